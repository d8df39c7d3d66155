"""Times for the whole call, with the default interval, as ratios to peers.

    python examples/benchmarks/speed.py [--quick] [part ...]

The parts are: least_squares, statistics, models, pipelines, cliffs, refitting and sizes.
Each call is warmed up and the best of several runs is kept; a peer is timed at each of its
settings and the fastest is kept. --quick times two seconds of each refit loop and scales
them up.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    Lasso,
    LassoCV,
    LassoLars,
    LinearRegression,
    LogisticRegression,
    Ridge,
)
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
)
from skboot.model_selection import bootstrap_metric

N, P, B = 10_000, 20, 2000
rng = np.random.default_rng(0)
X = rng.normal(size=(N, P))
SIGNAL = X @ rng.normal(scale=0.3, size=P)
Y = SIGNAL + rng.normal(size=N)
LABELS = (rng.random(N) < special.expit(SIGNAL)).astype(int)
SERIES = rng.lognormal(size=N)
OURS = {"n_jobs": -1, "random_state": 0, "progress": False}
QUICK = False


def best(*calls: Callable[[], Any], budget: float = 2.0) -> float:
    """The least time of any of the calls, over about `budget` seconds each."""
    times = []
    for call in calls:
        call()
        started = time.perf_counter()
        while time.perf_counter() - started < budget:
            times.append(once(call))
    return min(times)


def once(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def loop(step: Callable[[int], Any], count: int) -> float:
    """A plain loop's time, with whichever number of BLAS threads suits it."""

    def timed(threads: int | None, steps: int) -> float:
        with threadpool_limits(threads):
            return once(lambda: [step(i) for i in range(steps)])

    step(0)
    each = once(lambda: step(0))
    trial = int(np.clip(0.5 / each, 2, 20))
    threads = min((1, None), key=lambda threads: timed(threads, trial))
    steps = min(count, max(5, int(2 / each))) if QUICK else count
    return timed(threads, steps) * count / steps


def ours(estimator: Any, *data: Any) -> float:
    return best(lambda: estimator.fit(*data).summary())


def rounded(value: float) -> str:
    """Timings are good to two digits at most."""
    return f"{float(f'{value:.2g}'):,g}"


def row(job: str, own: float, peer: str, theirs: float, target: str) -> None:
    times = f"{rounded(1000 * own)} | {peer} | {rounded(1000 * theirs)}"
    print(f"| {job} | {times} | {rounded(theirs / own)} | {target} |", flush=True)


def pairs(model: Any, X: Any, y: Any) -> Callable[[int], Any]:
    def step(_: int) -> Any:
        rows = rng.integers(len(y), size=len(y))
        return clone(model).fit(X.take(rows, axis=0), y[rows])

    return step


def least_squares() -> None:
    ols = LinearRegression()
    fitted = ols.fit(X, Y).predict(X)
    errors = Y - fitted
    residual = partial(ResidualBootstrapRegressor, n_resamples=B, **OURS)
    jobs = [
        (
            "pairs",
            BootstrapVariance(ols, n_resamples=B, **OURS),
            pairs(ols, X, Y),
            B,
            25,
        ),
        (
            "residual",
            residual(),
            lambda _: ols.fit(X, fitted + rng.choice(errors, N)),
            B,
            60,
        ),
        (
            "wild",
            residual(errors="wild"),
            lambda _: ols.fit(X, fitted + errors * rng.choice([-1, 1], N)),
            B,
            100,
        ),
        (
            "jackknife",
            JackknifeSE(ols, **OURS),
            lambda i: ols.fit(np.delete(X, i, 0), np.delete(Y, i)),
            N,
            1000,
        ),
    ]
    for name, estimator, step, count, target in jobs:
        own = ours(estimator, X, Y)
        row(
            f"least squares, {name}",
            own,
            "refit loop",
            loop(step, count),
            f"{target:,}",
        )


def scipy_calls(statistic: Any, batches: Iterable[int]) -> list[Callable[[], Any]]:
    return [partial(stats.bootstrap, (SERIES,), statistic, batch=size) for size in batches]


def statistics() -> None:
    import tsbootstrap
    from arch.bootstrap import MovingBlockBootstrap
    from foostrap import foostrap

    for name, function, kind, targets in [
        ("mean", np.mean, "mean", ("3", "1.3")),
        ("median", np.median, "quantile", ("100", "40")),
    ]:
        own = ours(BootstrapVariance(name, n_resamples=9999, **OURS), SERIES)
        scipy = best(*scipy_calls(function, (4, 16, 64, 256)), budget=1)
        row(name, own, "SciPy", scipy, targets[0])
        call = partial(foostrap, SERIES, statistic=kind, boot_samples=9999)
        theirs = best(*(partial(call, ci_method=m) for m in ("BCa", "percentile")))
        row(name, own, "foostrap", theirs, targets[1])

    blocks = BlockBootstrap(
        "mean", kind="moving", block_length=25, n_resamples=9999, **OURS
    )
    job, own = "mean, moving blocks of 25", ours(blocks, SERIES)
    theirs = best(lambda: MovingBlockBootstrap(25, SERIES).conf_int(np.mean, 9999))
    row(job, own, "arch", theirs, "10")
    compiled = partial(
        tsbootstrap.bootstrap_reduce,
        SERIES,
        method=tsbootstrap.MovingBlock(block_length=25),
        statistic="mean",
        n_bootstraps=9999,
        backend="compiled",
    )
    row(job, own, "tsbootstrap", best(lambda: compiled().quantile([0.025, 0.975])), "5")


def models() -> None:
    import rapidstats

    def auc(_: int) -> float:
        rows = rng.integers(N, size=N)
        return roc_auc_score(LABELS[rows], SIGNAL[rows])

    metric = partial(bootstrap_metric, LABELS, SIGNAL, "roc_auc", n_resamples=B, **OURS)
    own = best(lambda: metric().summary())
    row("ROC AUC", own, "loop", loop(auc, B), "30")
    theirs = best(partial(rapidstats.Bootstrap(B).roc_auc, LABELS.astype(bool), SIGNAL))
    row("ROC AUC", own, "rapidstats", theirs, "5")
    for job, model, y, target in [
        ("logistic regression", LogisticRegression(), LABELS, "10"),
        ("scaler and ridge", make_pipeline(StandardScaler(), Ridge()), Y, "25"),
    ]:
        own = ours(BootstrapVariance(model, n_resamples=B, **OURS), X, y)
        row(job, own, "refit loop", loop(pairs(model, X, y), B), target)


def table(n: int, levels: Iterable[int], gaps: float) -> tuple[pd.DataFrame, Any]:
    """Eight numeric columns, a text column for each number of levels, and a signal."""
    numbers = rng.normal(size=(n, 8))
    signal = numbers @ rng.normal(scale=0.3, size=8)
    numbers[rng.random((n, 8)) < gaps] = np.nan
    frame = pd.DataFrame(numbers).add_prefix("x")
    for count in levels:
        codes = rng.integers(count, size=n)
        frame[f"text{count}"] = np.char.add("level ", codes.astype(str))
        signal += rng.normal(scale=0.3, size=count)[codes]
    return frame, signal


def everyday(frame: pd.DataFrame, last: Any) -> Any:
    numbers, labels = list(frame.columns[:8]), list(frame.columns[8:])
    scaled = make_pipeline(SimpleImputer(), StandardScaler())
    scaled = scaled if frame.isna().any(axis=None) else scaled[-1]
    columns = make_column_transformer((scaled, numbers), (OneHotEncoder(), labels))
    return make_pipeline(columns, last)


def pipelines() -> None:
    count = 1000
    frame, signal = table(5000, (3, 5, 8), 0.05)
    y, label = signal + rng.normal(size=5000), signal + rng.logistic(size=5000) > 0
    wide, signal = table(30_000, (12, 30, 50), 0)
    wide_label = signal + rng.logistic(size=30_000) > 0
    bare, signal = table(5000, (), 0)
    bare, bare_y = bare.to_numpy(), signal + rng.normal(size=5000)
    three = np.digitize(bare_y, [-0.6, 0.6])
    ridge, logistic = everyday(frame, Ridge()), everyday(frame, LogisticRegression())
    grid = [0.01, 0.1, 1, 10, 100]
    for job, model, X, response, target in [
        ("imputer, scaler, one-hot, ridge", ridge, frame, y, 100),
        ("the same, least squares", everyday(frame, LinearRegression()), frame, y, 100),
        ("the same, logistic", logistic, frame, label, 35),
        (
            "logistic, 30,000 x 100",
            everyday(wide, LogisticRegression()),
            wide,
            wide_label,
            20,
        ),
        ("lasso", Lasso(0.01), bare, bare_y, 25),
        ("LassoCV", LassoCV(), bare, bare_y, 60),
        (
            "search of the ridge pipeline",
            GridSearchCV(ridge, {"ridge__alpha": grid}),
            frame,
            y,
            60,
        ),
        (
            "search of the logistic pipeline",
            GridSearchCV(logistic, {"logisticregression__C": grid}),
            frame,
            label,
            20,
        ),
        ("logistic, three classes", LogisticRegression(), bare, three, 5),
    ]:
        own = ours(BootstrapVariance(model, n_resamples=count, **OURS), X, response)
        row(job, own, "refit loop", loop(pairs(model, X, response), count), str(target))

    new, refit = bare[:5], pairs(LinearRegression(), bare, bare_y)
    predicting = BootstrapVariance(
        LinearRegression(), statistic=lambda m: m.predict(new), n_resamples=count, **OURS
    )
    theirs = loop(lambda i: refit(i).predict(new), count)
    row(
        "least squares' predictions",
        ours(predicting, bare, bare_y),
        "refit loop",
        theirs,
        "10",
    )

    guesses = np.digitize(signal, [-0.4, 0.4])

    def f1(_: int) -> float:
        rows = rng.integers(5000, size=5000)
        return f1_score(three[rows], guesses[rows], average="macro")

    metric = partial(
        bootstrap_metric, three, guesses, "f1_macro", n_resamples=count, **OURS
    )
    row("macro F1", best(lambda: metric().summary()), "loop", loop(f1, count), "100")


def cliffs() -> None:
    """Pairs of jobs that should take about as long. The target is the least ratio."""
    n, settings = 100_000, {"n_resamples": 1000, **OURS}
    X, y = rng.normal(size=(n, 8)), rng.normal(size=n)
    ols = BootstrapVariance(LinearRegression(), **settings)
    wild = ResidualBootstrapRegressor(errors="wild", **settings)
    mean = BootstrapVariance("mean", **settings)

    def test(groups: Any) -> Callable[[], Any]:
        return partial(clone(wild).fit(X, y, groups=groups).test, "x0", X, y, groups=groups)

    def fit(estimator: Any, *data: Any, **arguments: Any) -> Callable[[], Any]:
        return lambda: estimator.fit(*data, **arguments).summary()

    for job, call in [
        ("least squares", lambda groups: fit(ols, X, y, groups=groups)),
        ("wild", lambda groups: fit(wild, X, y, groups=groups)),
        ("wild test", test),
        ("mean", lambda groups: fit(mean, y, groups=groups)),
    ]:
        few, more = (best(call(rng.integers(count, size=n))) for count in (40, 60))
        row(f"{job}, 40 clusters", few, "60 clusters", more, "0.5")
    one, halves = best(fit(mean, y)), Samples(y[: n // 2], y[n // 2 :])
    row("mean, two samples", best(fit(mean, halves)), "one", one, "0.67")
    for count in (2, 20):
        strata = rng.integers(count, size=n)
        row(f"mean, {count} strata", best(fit(mean, y, strata=strata)), "none", one, "0.67")
    small, larger = (best(fit(ols, X[:rows], y[:rows])) for rows in (1000, 1001))
    row("least squares, 1,000 rows", small, "1,001 rows", larger, "0.25")


def refitting() -> None:
    """Targets with no kernel. Times are for each fit, the jackknife's among them."""

    def plain(function: Any) -> Callable[[int], Any]:
        return lambda _: function(SERIES[rng.integers(N, size=N)])

    def geometric_mean(x: Any) -> float:
        return np.exp(np.log(x).mean())

    lasso = make_pipeline(StandardScaler(), LassoLars(0.01))
    tree = DecisionTreeRegressor(max_depth=3)
    for job, target, data, step, count, rounds in [
        (
            "a quick function",
            geometric_mean,
            (SERIES,),
            plain(geometric_mean),
            2000,
            15,
        ),
        ("scipy.stats.skew", stats.skew, (SERIES,), plain(stats.skew), 2000, 5),
        ("scaler and LassoLars", lasso, (X, Y), pairs(lasso, X, Y), 200, 5),
        ("a tree", tree, (X, Y), pairs(tree, X, Y), 200, 2),
    ]:
        estimator = BootstrapVariance(target, n_resamples=count, progress=False)
        # The two take turns, so that both meet the same load on the machine.
        turns = [
            (once(partial(estimator.fit, *data)), loop(step, count)) for _ in range(rounds)
        ]
        own, theirs = np.min(turns, axis=0) / [1 + count + count // 10, count]
        row(f"{job}, each fit", own, "loop", theirs, "0.91")
    serial = min(seconds for seconds, _ in turns)
    parallel = best(partial(estimator.set_params(n_jobs=2).fit, X, Y))
    row("a tree, two workers", parallel, "one worker", serial, "1.6")


def sizes() -> None:
    small, wide = X[:30, :3], rng.normal(size=(2000, 500))
    for job, model, data, count in [
        ("least squares, n = 30", LinearRegression(), (small, Y[:30]), 1000),
        ("logistic, n = 30", LogisticRegression(), (small, LABELS[:30]), 1000),
        ("median, n = 30", "median", (SERIES[:30],), 1000),
        ("least squares, 2,000 x 500", LinearRegression(), (wide, Y[:2000]), 200),
        ("ridge, 2,000 x 500", Ridge(), (wide, Y[:2000]), 200),
    ]:
        estimator = BootstrapVariance(model, n_resamples=count, **OURS)
        own = ours(estimator, *data)
        row(
            job,
            own,
            'engine="refit"',
            ours(estimator.set_params(engine="refit"), *data),
            "1",
        )
    own = best(lambda: BootstrapVariance("mean").fit(SERIES[:50]))
    row("default fit, mean of 50", own, "the limit", 0.010, "1")


PARTS = [least_squares, statistics, models, pipelines, cliffs, refitting, sizes]

if __name__ == "__main__":
    del sys.path[0]  # Or numba, in the peers, takes coverage.py for the package.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    QUICK = arguments.quick
    warnings.simplefilter("ignore")
    print("| Job | skboot, ms | Peer | Peer, ms | Times faster | Target |")
    print("|---|--:|---|--:|--:|--:|")
    for part in PARTS:
        if part.__name__ in arguments.parts or not arguments.parts:
            part()
