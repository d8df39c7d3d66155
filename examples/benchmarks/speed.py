"""Times for the whole call, with the default interval, as ratios to peers.

    python examples/benchmarks/speed.py [--quick] [part ...]

The parts are: least_squares, statistics, models, refitting and sizes. Each call is
warmed up and the best of several runs is kept; a peer is timed at each of its settings
and the fastest is kept. --quick times a twentieth of each refit loop and scales it up.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats
from sklearn.base import clone
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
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
    threads = min((1, None), key=lambda threads: timed(threads, 20))
    steps = max(20, count // 20) if QUICK else count
    return timed(threads, steps) * count / steps


def ours(estimator: Any, *data: Any) -> float:
    return best(lambda: estimator.fit(*data).summary())


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.0f}" if seconds >= 0.1 else f"{1000 * seconds:.3g}"


def row(job: str, own: float, peer: str, theirs: float, target: str) -> None:
    times = f"{milliseconds(own)} | {peer} | {milliseconds(theirs)}"
    print(f"| {job} | {times} | {theirs / own:,.2f} | {target} |", flush=True)


def pairs(model: Any, X: Any, y: Any) -> Callable[[int], Any]:
    def step(_: int) -> Any:
        rows = rng.integers(len(y), size=len(y))
        return clone(model).fit(X[rows], y[rows])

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
        ("mean", np.mean, "mean", ("3", "1")),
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


def refitting() -> None:
    """Targets with no kernel. Times are for each fit, the jackknife's among them."""

    def plain(function: Any) -> Callable[[int], Any]:
        return lambda _: function(SERIES[rng.integers(N, size=N)])

    def geometric_mean(x: Any) -> float:
        return np.exp(np.log(x).mean())

    lasso = make_pipeline(StandardScaler(), Lasso(0.01))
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
        ("scaler and lasso", lasso, (X, Y), pairs(lasso, X, Y), 200, 5),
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


PARTS = [least_squares, statistics, models, refitting, sizes]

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
