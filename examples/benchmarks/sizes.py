"""Time and memory on wide data, on smooth models and on many rows, as ratios to a peer.

    python examples/benchmarks/sizes.py [part ...] [--only TEXT]

The parts are: widths, smooth, rows and agreement. Each job of `widths` runs in a process of
its own, so that its peak memory is its own. `tables.py` has the tables on disk.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import sparse, special
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import (
    GammaRegressor,
    Lasso,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.metrics import ndcg_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from speed import best, loop, once, rounded

from skboot import BootstrapVariance, JackknifeSE, compare_samples
from skboot.inspection import MarginalEffects
from skboot.model_selection import BootstrapSelector, bootstrap_metric
from skboot.schemes import Independent

OURS = {"random_state": 0, "progress": False}
MODELS = {"least squares": LinearRegression(), "ridge": Ridge(), "lasso": Lasso(0.05)}
MODELS["logistic"] = LogisticRegression()
LOOP_SECONDS = 3
"""Each width has the resamples, from 10 to 1,000, that its loop does in this time."""

Job = tuple[Callable[[int], Any], Callable[[np.ndarray], Any], int]
"""Our call for a number of resamples, a loop's step on given rows, and the rows' number."""


def design(layout: str, width: int, rng: np.random.Generator) -> Any:
    """A dense matrix, a sparse one like a text's, or two numbers and a factor."""
    if layout == "dense":
        return rng.normal(size=(3000 if width <= 1000 else 300, width))
    if layout == "sparse":
        return sparse.random(3000, width, min(0.3, 30 / width), "csr", random_state=rng)
    table = pd.DataFrame(rng.normal(size=(5000, 2)), columns=["a", "b"])
    return table.assign(level=rng.integers(width, size=5000))


def model_job(name: str, layout: str, width: int) -> Job:
    rng, model = np.random.default_rng(0), MODELS[name]
    X = design(layout, width, rng)
    if layout == "factor":
        encoder = OneHotEncoder(drop="first", handle_unknown="ignore")
        columns = make_column_transformer((encoder, ["level"]), remainder="passthrough")
        model, signal = make_pipeline(columns, model), X["a"].to_numpy()
    else:
        signal = X[:, :5] @ np.ones(5)
    y = signal - signal.mean() + rng.normal(size=len(signal))
    y = y > 0 if name == "logistic" else y
    return (
        lambda count: (
            BootstrapVariance(model, n_resamples=count, **OURS).fit(X, y).summary()
        ),
        lambda rows: clone(model).fit(
            X.iloc[rows] if layout == "factor" else X[rows], y[rows]
        ),
        len(y),
    )


def selector() -> Job:
    X = np.random.default_rng(0).normal(size=(300, 15_000))
    y, model = X[:, :5].sum(axis=1), Lasso(0.3)
    return (
        lambda count: BootstrapSelector(model, n_resamples=count, **OURS).fit(X, y),
        lambda rows: clone(model).fit(X[rows], y[rows]),
        300,
    )


def mean_of(layout: str, width: int) -> Job:
    X = design(layout, width, np.random.default_rng(0))
    return (
        lambda count: BootstrapVariance("mean", n_resamples=count, **OURS).fit(X).summary(),
        lambda rows: X[rows].mean(axis=0),
        X.shape[0],
    )


def many_arms() -> Job:
    x, arm = np.random.default_rng(0).normal(size=20_000), np.arange(20_000) // 10
    return (
        lambda count: compare_samples(x, arm, n_resamples=count, **OURS).summary(),
        lambda rows: pd.Series(x[arm * 10 + rows % 10]).groupby(arm).mean(),
        len(x),
    )


def metric_job(name: str) -> Job:
    rng, n, by = np.random.default_rng(0), 5000, None
    scores = special.softmax(rng.normal(size=(n, 4)), axis=1)
    y = (scores.cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    metric, function = name, partial(roc_auc_score, multi_class="ovr")
    if name == "ndcg":
        y, metric, function = np.eye(4)[y], ndcg_score, ndcg_score
    elif name == "roc_auc":
        y, scores, by = y == 0, scores[:, 0], np.minimum(np.arange(n) // 12, 1)
    return (
        lambda count: bootstrap_metric(y, scores, metric, by=by, n_resamples=count, **OURS),
        lambda rows: function(y[rows], scores[rows]),
        n,
    )


def width_jobs() -> Iterator[tuple[str, Callable[[], Job]]]:
    sizes = {
        "dense": (10, 100, 400, 1000, 5000, 20_000),
        "sparse": (10, 100, 400, 1000, 5000, 20_000),
        "factor": (20, 100, 300, 590, 2000),
    }
    for layout, widths in sizes.items():
        for width in widths:
            for name in MODELS:
                yield f"{name}, {layout}, {width}", partial(model_job, name, layout, width)
            if layout != "factor":
                yield f"mean, {layout}, {width}", partial(mean_of, layout, width)
    yield "selector, dense, 15000", selector
    yield "2,000 arms", many_arms
    for name in ("roc_auc", "roc_auc_ovr", "ndcg"):
        yield f"metric {name}", partial(metric_job, name)


def summarized(results: list[Any]) -> Any:
    """The standard errors and percentile intervals with which a plain loop ends."""
    models = [each[-1] if hasattr(each, "steps") else each for each in results]
    values = [np.ravel(getattr(each, "coef_", each)) for each in models]
    width = min(map(len, values))  # A resample may lack a level.
    replicates = np.array([each[:width] for each in values])
    return replicates.std(axis=0), np.percentile(replicates, [2.5, 97.5], axis=0)


def measured(make: Callable[[], Job], count: int | None) -> tuple[int, float, float]:
    """The resamples, seconds and peak MB of our call, or with no count of the loop."""
    warnings.simplefilter("ignore")
    ours, step, n = make()
    rng = np.random.default_rng(1)
    if count is None:
        step(np.arange(n))
        count = int(
            np.clip(LOOP_SECONDS / once(lambda: step(rng.integers(n, size=n))), 10, 1000)
        )
        rows = (rng.integers(n, size=n) for _ in range(count))
        seconds = once(lambda: summarized([step(np.arange(n)), *map(step, rows)]))
    else:
        seconds = once(lambda: ours(count))
    return count, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, from a process of its own."""
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def widths(only: str) -> None:
    print("| Job | Resamples | s | Loop, s | Share of allowance | MB | Loop, MB | Share |")
    for name, make in width_jobs():
        if only in name:
            count, their_time, their_peak = apart(measured, make, None)
            _, seconds, peak = apart(measured, make, count)
            times = (
                f"{seconds:.2f} | {their_time:.2f} | {seconds / (1.5 * their_time + 1):.2f}"
            )
            peaks = f"{peak:.0f} | {their_peak:.0f} | {peak / (3 * their_peak + 300):.2f}"
            print(f"| {name} | {count} | {times} | {peaks} |", flush=True)
    for name, model in {"median": "median", "logistic": LogisticRegression()}.items():
        if only in f"jackknife, {name}":
            times = []
            for n in (20_000, 80_000):
                X = np.random.default_rng(0).normal(size=(n, 5))
                data = (
                    (X[:, 0],) if name == "median" else (X[:, 1:], X[:, :2].sum(axis=1) > 0)
                )
                times.append(once(partial(JackknifeSE(model, **OURS).fit, *data)))
            print(f"Jackknife, {name}, on 4 times the rows: {times[1] / times[0]:.1f}")


def smooth(only: str) -> None:
    rng, n, count = np.random.default_rng(0), 5000, 1000
    X = rng.normal(size=(n, 8))
    signal, ones = X @ rng.normal(scale=0.15, size=8), sm.add_constant(X)
    amounts = rng.gamma(2, np.exp(signal))
    counts, events = rng.poisson(amounts), 1.0 * (signal + rng.normal(size=n) > 0)
    jobs = {
        "Gamma": (GammaRegressor(alpha=0), amounts),
        "Tweedie": (TweedieRegressor(power=1.5, alpha=0), amounts * (counts > 0)),
        "logistic": (LogisticRegression(), events),
        "Probit": (sm.Probit, events),
        "NegativeBinomial": (sm.NegativeBinomial, counts),
        "RidgeCV": (RidgeCV(), amounts),
    }

    def refit(model: Any, y: np.ndarray, _: int) -> Any:
        rows = rng.integers(n, size=n)
        if isinstance(model, type):
            return model(y[rows], ones[rows]).fit(disp=0)
        return clone(model).fit(X[rows], y[rows])

    def ours(model: Any, y: np.ndarray, statistic: Any = None) -> Any:
        model, data = (model(y, ones), ()) if isinstance(model, type) else (model, (X, y))
        fit = BootstrapVariance(
            model, statistic=statistic, n_resamples=count, n_jobs=-1, **OURS
        )
        return fit.fit(*data).summary()

    print("| Model | skboot, s | Loop, s | Times faster | Effects over coefficients |")
    for name, (model, y) in jobs.items():
        if only in name:
            own, theirs = best(partial(ours, model, y)), loop(partial(refit, model, y), 200)
            theirs *= count / 200
            effects = best(partial(ours, model, y, MarginalEffects()))
            figures = map(rounded, (own, theirs, theirs / own, effects / own))
            print(f"| {name} | {' | '.join(figures)} |", flush=True)


LARGE = {
    "least squares": LinearRegression(),
    "scaler and ridge": make_pipeline(StandardScaler(), Ridge()),
    "logistic": LogisticRegression(),
}


def many_rows(name: str, n: int, awkward: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """20 columns. If `awkward`, with levels of 30 and 300 rows, and heavy tails."""
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(n, 20)), rng.logistic(size=n)
    if awkward:
        X[:, 0], X[:, 1] = np.arange(n) < 30, np.arange(n) >= n - 300
        X[:, 2] = rng.lognormal(sigma=1.5, size=n) / 10
        noise = noise if name == "logistic" else rng.standard_t(2.5, size=n)
    y = X @ rng.normal(scale=0.3, size=20) + noise
    return X, y > 0 if name == "logistic" else y


def rows(only: str) -> None:
    print("| A million rows | skboot, s | One fit, s | Plain fits |")
    for name, model in LARGE.items():
        if only in name:
            X, y = many_rows(name, 10**6)
            fit = BootstrapVariance(model, n_resamples=1000, n_jobs=-1, **OURS)
            own = best(lambda: fit.fit(X, y).summary(), budget=5)  # noqa: B023
            plain = best(partial(clone(model).fit, X, y))
            print(
                f"| {name} | {' | '.join(map(rounded, (own, plain, own / plain)))} |",
                flush=True,
            )


def agreement(only: str) -> None:
    """Two runs of 1,000 resamples differ by about 3% from Monte Carlo error alone."""
    print("| A million rows | Standard errors over the plain bootstrap's | Times sooner |")
    for name, model in LARGE.items():
        if only in name:
            X, y = many_rows(name, 10**6, awkward=True)
            if name == "logistic":  # The default solver would leave the rare levels near 0.
                model = LogisticRegression(solver="newton-cholesky", tol=1e-10)
            std_errors, seconds = [], []
            for scheme in (Independent(), Independent(n_buckets=None)):
                fit = BootstrapVariance(
                    model, scheme=scheme, n_resamples=1000, n_jobs=-1, **OURS
                )
                started = time.perf_counter()
                std_errors.append(fit.fit(X, y).std_error_)
                seconds.append(time.perf_counter() - started)
            ratios = np.divide(*std_errors)
            spread = f"{ratios.min():.2f} to {ratios.max():.2f}, mean {ratios.mean():.3f}"
            print(f"| {name} | {spread} | {rounded(seconds[1] / seconds[0])} |", flush=True)


PARTS = {part.__name__: part for part in (widths, smooth, rows, agreement)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--only", default="", help="run the jobs with this in their name")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        PARTS[part](arguments.only)
