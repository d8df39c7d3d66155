"""Every public way to get numbers from data, in one list."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    GammaRegressor,
    Lasso,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

import skboot
from skboot import inspection, schemes, simulation, statistics
from skboot import model_selection as selection

BY_ROW = ("groups", "weights")
COMPUTED = ("engine", "n_jobs")
ALL = (*BY_ROW, *COMPUTED)
EXACT = {"tol": 1e-10, "solver": "newton-cholesky"}


@dataclass(frozen=True)
class Entry:
    name: str
    """The public name, and after a colon what tells its entries apart."""
    call: Callable
    takes: tuple = ()
    """Of "groups", "weights", "engine", "n_jobs", "model" and "metric", those that suit
    it. With "unpenalized", its result is in the columns' own units."""
    fixed_estimate: bool = True
    """Whether its estimate is free of random folds or draws."""
    bounds: tuple = (-np.inf, np.inf)

    def __call__(self, problem):
        with warnings.catch_warnings(action="ignore"):
            return self.call(problem)


def of_values(name, wrapper, takes=ALL, **options):
    return Entry(name, lambda p: wrapper(**p.seeded).fit(p.y, **p.by_row), takes, **options)


def of_statistic(name, statistic, takes=ALL, **settings):
    wrapper = partial(skboot.BootstrapVariance, statistic, **settings)
    return of_values(name, wrapper, takes)


def of_scheme(scheme, takes=ALL):
    def wrapper(n_resamples, **options):
        fixed = isinstance(scheme, schemes.Sectioning)
        count = "auto" if fixed else n_resamples
        return skboot.BootstrapVariance(scheme=scheme, n_resamples=count, **options)

    return of_values(type(scheme).__name__, wrapper, takes)


def of_model(name, wrapper, model, takes=ALL, **options):
    def call(p):
        response = p.label if isinstance(model, LogisticRegression) else p.y
        fit = wrapper(p.spell_model(model), **p.seeded)
        return fit.fit(p.X, response, **p.by_row, **p.params)

    return Entry(name, call, (*takes, "model"), **options)


def inspected(statistic, model, takes=(*ALL, "unpenalized"), **options):
    wrapper = partial(skboot.BootstrapVariance, statistic=statistic)
    name = f"{type(statistic).__name__}: {type(model).__name__}"
    return of_model(name, wrapper, model, takes, **options)


def of_metric(metric, predictions, **options):
    def call(p):
        truth = p.y if metric == "mean_absolute_error" else p.label
        return selection.bootstrap_metric(
            truth, getattr(p, predictions), p.spell_metric(metric), **p.by_row, **p.seeded
        )

    return Entry(f"bootstrap_metric: {metric}", call, (*ALL, "metric"), **options)


def of_curve(kind, **settings):
    def call(p):
        options = {"grid": 4, **settings, **p.by_row, **p.seeded}
        return selection.bootstrap_curve(p.label, p.score, kind, **options)

    return Entry(f"bootstrap_curve: {kind}", call, ALL, bounds=(0, 1))


def cross_validated(model, scoring, **options):
    def call(p):
        response = p.label if isinstance(model, LogisticRegression) else p.y
        return selection.cross_val_interval(
            p.spell_model(model), p.X, response, scoring=scoring, cv=3, n_repeats=1,
            params=p.params, **p.by_row, **p.seeded,
        )  # fmt: skip

    name = f"cross_val_interval: {scoring}"
    return Entry(name, call, (*ALL, "model"), fixed_estimate=False, **options)


def at_a_threshold(p):
    models, metric = {"a": p.score, "b": plain(p.score) ** 2}, p.spell_metric("accuracy")
    options = {"threshold": 0.4, "baseline": "b", **p.by_row, **p.seeded}
    return selection.bootstrap_metric(p.label, models, metric, **options)


def in_blocks(p):
    metric, options = p.spell_metric("mean_absolute_error"), {"block_length": 4, **p.seeded}
    return selection.bootstrap_metric(
        p.y, p.score, metric, sample_weight=p.weights, **options
    )


def backtested(p):
    return selection.cross_val_interval(
        p.spell_model(Ridge()), p.X, p.y, cv=TimeSeriesSplit(3), params=p.params,
        sample_weight=p.weights, **p.seeded,
    )  # fmt: skip


def of_frozen_model(p):
    model = FrozenEstimator(Ridge().fit(p.X, plain(p.y).ravel()))
    features = {"pair": [0, 1], "last": 2}
    fit = inspection.BootstrapImportance(model, features=features, n_repeats=2, **p.seeded)
    return fit.fit(p.X, p.y, **p.by_row)


def experiment(p, **options):
    return skboot.compare_samples(
        p.y, p.arm, sample_weight=p.weights, **options, **p.seeded
    )


def jackknife(model=None, n_resamples=None, **options):
    return skboot.JackknifeSE(model, **options)


def plain(values):
    """scikit-learn's own calls get what scikit-learn accepts."""
    return np.asarray(values, dtype=float)


def mean_square(values, weights=None):
    return np.average(plain(values).ravel() ** 2, weights=weights)


def out_of_bag(p):
    cv = selection.OutOfBag(3, random_state=0)
    return cross_val_score(Ridge(), plain(p.X), plain(p.y), groups=p.groups, cv=cv)


def candidates(p, **options):
    weights = {} if p.weights is None else {"sample_weight": plain(p.weights).ravel()}
    search = GridSearchCV(Ridge(), {"alpha": [1, 30]}, cv=3, **options)
    search.fit(plain(p.X), plain(p.y).ravel(), **weights)
    return selection.compare_candidates(search, p.X, p.y, **p.by_row, **p.seeded)


def residual(p):
    return skboot.ResidualBootstrapRegressor(**p.seeded).fit(p.X, p.y)


def counted(p):
    counts = np.ones(len(p.y)) if p.weights is None else p.weights
    fit = skboot.BootstrapVariance(scheme=schemes.Frequency(), **p.seeded)
    return fit.fit(p.y, sample_weight=counts)


def replicated(target, p):
    n = len(p.y)
    weights = np.ones(n) if p.weights is None else plain(p.weights).ravel()
    halves = np.where(np.sin(np.outer(np.arange(n), np.arange(1, 13))) > 0, 1.5, 0.5)
    scheme = schemes.ReplicateWeights("fay", rho=0.5)
    options = {name: value for name, value in p.seeded.items() if name != "n_resamples"}
    data = (p.y,) if isinstance(target, str) else (p.X, p.y)
    return skboot.BootstrapVariance(target, scheme=scheme, **options).fit(
        *data, sample_weight=p.weights, replicate_weights=weights[:, None] * halves
    )


def of_population(wrapper, p):
    return wrapper("total", **p.seeded).fit(p.y, population_size=500, **p.by_row)


def in_two_ways(wrapper, p):
    rows = np.arange(len(p.y))
    fit = wrapper(p.spell_model(Ridge()), **p.seeded)
    groups = np.c_[rows % 9, rows // 5]
    return fit.fit(p.X, p.y, groups=groups, sample_weight=p.weights, **p.params)


def fixed_effects(p):
    """Each row appears three times, and 70 levels reach across the copies."""
    X, y = np.tile(plain(p.X), (3, 1)), np.tile(plain(p.y).ravel(), 3)
    level = np.arange(len(y)) * 37 % 70
    by_row = {name: np.tile(np.ravel(values), 3) for name, values in p.by_row.items()}
    fit = skboot.BootstrapVariance(LinearRegression(), terms=["x0", "x1"], **p.seeded)
    return fit.fit(np.c_[X, np.eye(70)[level, 1:]], y, **by_row)


def in_buckets(model, p):
    """Each row appears nine times, which makes enough units for a hundred buckets."""
    X, y = np.tile(plain(p.X), (9, 1)), np.tile(plain(p.y).ravel(), 9)
    weights = None if p.weights is None else np.tile(plain(p.weights).ravel(), 9)
    fit = skboot.BootstrapVariance(model, scheme=schemes.Independent(100), **p.seeded)
    return fit.fit(X, y, sample_weight=weights)


def lazily(p, library, **columns):
    """A lazy table of these columns, and the argument that names any weights in it."""
    if p.weights is not None:
        columns["w"] = p.weights
    columns = {name: plain(values).ravel() for name, values in columns.items()}
    weights = {"sample_weight": None if p.weights is None else "w"}
    if library == "dask":
        return dd.from_pandas(pd.DataFrame(columns), npartitions=2), weights
    if not hasattr(pl.LazyFrame, "collect_batches"):
        pytest.skip("This version of polars cannot stream.")
    return pl.LazyFrame(columns), weights


def streamed(model, p, library="polars"):
    table, weights = lazily(p, library, **dict(zip("abc", plain(p.X).T)), y=p.y)
    return skboot.BootstrapVariance(model, **p.seeded).fit(table, "y", **weights)


def streamed_experiment(p):
    is_second = np.ravel(p.arm) == max(np.ravel(p.arm))
    table, weights = lazily(p, "polars", y=p.y, arm=is_second)
    return skboot.compare_samples(table, "arm", **weights, **p.seeded)


def streamed_metric(p):
    table, weights = lazily(p, "polars", y=p.y, score=p.score)
    return selection.bootstrap_metric("y", table, "r2", **weights, **p.seeded)


def of_positive_response(model):
    def call(p):
        fit = skboot.BootstrapVariance(p.spell_model(model), **p.seeded)
        return fit.fit(p.X, 1 + np.abs(plain(p.y)), **p.by_row, **p.params)

    return Entry(f"BootstrapVariance: {type(model).__name__}", call, (*ALL, "model"))


def probit(p):
    is_greater = np.ravel(p.label) == max(np.ravel(p.label))
    model = sm.Probit(is_greater * 1.0, sm.add_constant(plain(p.X)))
    return skboot.BootstrapVariance(model, **p.seeded).fit(groups=p.groups)


def redrawn_rows(p):
    fit = skboot.BootstrapVariance(Ridge(), **p.seeded).fit(p.X, p.y, **p.by_row)
    return np.concatenate(list(fit.resample_rows(p.X, p.y, **p.by_row)))


def combined(p):
    fits = {"ridge": (Ridge(), p.X, p.y), "square": (mean_square, p.y)}
    return skboot.combine(
        {
            name: skboot.BootstrapVariance(target, **p.seeded).fit(*data, **p.by_row)
            for name, (target, *data) in fits.items()
        }
    )


def tabled(p):
    fit = skboot.BootstrapVariance(Ridge(), **p.seeded).fit(p.X, p.y, **p.by_row)
    return skboot.summary_table({"(1)": fit}, stars=True).to_frame()[:12]


def warm_started(p):
    fit = skboot.BootstrapVariance(p.spell_model(Ridge()), warm_start=True, **p.seeded)
    count = fit.n_resamples
    for n_resamples in (count // 2, count):
        fit.set_params(n_resamples=n_resamples).fit(p.X, p.y, **p.by_row, **p.params)
    return fit


def simulated(p):
    methods = [skboot.BootstrapVariance(n_resamples=20)]
    options = {"n": 10, "n_samples": 4, "random_state": 0, **p.options}
    table = simulation.simulate(stats.norm(), 0, methods, **options)
    return table.select_dtypes("number").drop(columns="seconds", errors="ignore")


bootstrap, logistic = skboot.BootstrapVariance, LogisticRegression(C=np.inf, **EXACT)
ENTRIES = [
    *(of_statistic(f"BootstrapVariance: {s}", s) for s in ("mean", "median")),
    of_statistic("BootstrapVariance: std", "std", ("groups", *COMPUTED)),
    of_statistic("BootstrapVariance: function", mean_square),
    of_model("BootstrapVariance: ridge", bootstrap, Ridge()),
    of_model("BootstrapVariance: lasso", bootstrap, Lasso(0.05, tol=1e-12, max_iter=10**5)),
    of_model("BootstrapVariance: logistic", bootstrap, LogisticRegression(**EXACT)),
    of_values("JackknifeSE: mean", jackknife),
    of_model("JackknifeSE: ridge", jackknife, Ridge()),
    of_values("BlockBootstrap: mean", skboot.BlockBootstrap, ("weights", *COMPUTED)),
    of_model(
        "BlockBootstrap: least squares",
        partial(skboot.BlockBootstrap, block_length=4),
        LinearRegression(),
        ("weights", *COMPUTED),
    ),
    of_values("AutoregressiveBootstrap", skboot.AutoregressiveBootstrap, COMPUTED),
    of_model(
        "ResidualBootstrapRegressor: iid",
        skboot.ResidualBootstrapRegressor,
        LinearRegression(),
        ("weights", *COMPUTED),
    ),
    of_model(
        "ResidualBootstrapRegressor: wild",
        partial(skboot.ResidualBootstrapRegressor, errors="wild"),
        Ridge(),
    ),
    Entry(
        "ResidualBootstrapRegressor: inverted",
        lambda p: skboot.ResidualBootstrapRegressor(
            errors="wild", interval="inverted", **p.seeded
        ).fit(p.X, p.y, **p.by_row),
        ALL,
    ),
    of_statistic("Quantile", statistics.Quantile([0.3, 0.8]), ("groups", *COMPUTED)),
    of_statistic("TrimmedMean", statistics.TrimmedMean(), ("groups", *COMPUTED)),
    of_statistic("UStatistic", statistics.UStatistic(np.maximum), ("groups", "n_jobs")),
    of_statistic("Vectorized", statistics.Vectorized(np.var), ("groups", *COMPUTED)),
    of_statistic("Truncated", "mean", variance=skboot.Truncated()),
    of_statistic("QuantileSpread", "mean", variance=skboot.QuantileSpread()),
    *map(of_scheme, [schemes.Independent(), schemes.Bayesian(), schemes.Sectioning(4)]),
    *map(of_scheme, [schemes.MOutOfN(), schemes.Subsample()]),
    *(of_scheme(s, COMPUTED) for s in (schemes.Smoothed(), schemes.Parametric("norm"))),
    Entry("Frequency", counted, ("counts", *COMPUTED)),
    Entry(
        "Exhaustive",
        lambda p: bootstrap(scheme=schemes.Exhaustive(), **p.options).fit(p.y[:5]),
        COMPUTED,
    ),
    Entry(
        "Samples",
        lambda p: bootstrap(**p.seeded).fit(skboot.Samples(a=p.y, b=p.score[:30])),
        COMPUTED,
    ),
    inspected(inspection.Coefficients(), LinearRegression()),
    inspected(inspection.Coefficients(exponentiate=True), logistic, bounds=(0, np.inf)),
    inspected(inspection.MarginalEffects(), logistic),
    inspected(inspection.PartialDependence(1, [0, 1]), logistic, bounds=(0, 1)),
    inspected(inspection.Predictions(np.eye(3)), LinearRegression()),
    of_model(
        "BootstrapImportance",
        partial(inspection.BootstrapImportance, cv=3, n_repeats=1),
        LinearRegression(),
        (*ALL, "unpenalized"),
        fixed_estimate=False,
    ),
    *(of_metric(m, "guess", bounds=(0, 1)) for m in ("accuracy", "f1_macro")),
    of_metric("roc_auc", "score", bounds=(0, 1)),
    *(of_metric(m, "score") for m in ("log_loss", "mean_absolute_error")),
    *map(of_curve, ["roc", "precision_recall", "calibration"]),
    cross_validated(Ridge(), "r2"),
    cross_validated(LogisticRegression(**EXACT), "roc_auc", bounds=(0, 1)),
    Entry("compare_candidates", candidates, ALL, fixed_estimate=False),
    Entry(
        "OneStandardError",
        partial(candidates, refit=selection.OneStandardError("-alpha")),
        COMPUTED,
    ),
    of_model(
        "BootstrapScore",
        partial(selection.BootstrapScore, method=".632"),
        Ridge(),
        (*BY_ROW, "n_jobs"),
        fixed_estimate=False,
    ),
    of_model(
        "BootstrapSelector",
        selection.BootstrapSelector,
        Lasso(0.3, tol=1e-12),
        fixed_estimate=False,
    ),
    Entry("OutOfBag", out_of_bag, ("groups",)),
    Entry("IntervalScorer", lambda p: selection.IntervalScorer()(residual(p), p.X, p.y)),
    Entry("compare_samples", experiment, ("weights", *COMPUTED)),
    Entry(
        "compare_samples: adjusted",
        lambda p: experiment(p, covariates=p.X),
        ("weights", *COMPUTED),
    ),
    Entry(
        "compare_samples: by segment",
        lambda p: experiment(p, segments=p.label),
        ("weights", *COMPUTED),
    ),
    Entry("bootstrap_metric: at a threshold", at_a_threshold, (*ALL, "metric")),
    Entry("bootstrap_metric: in blocks", in_blocks, ("weights", "metric", *COMPUTED)),
    of_curve("threshold", metric="accuracy"),
    replace(
        of_curve("calibration", strategy="quantile"), name="bootstrap_curve: equal bins"
    ),
    Entry(
        "cross_val_interval: backtest",
        backtested,
        ("weights", "model", *COMPUTED),
        fixed_estimate=False,
    ),
    Entry("BootstrapImportance: frozen", of_frozen_model, ALL, fixed_estimate=False),
    Entry(
        "MarginalEffects: by subgroup",
        lambda p: bootstrap(
            Ridge(),
            statistic=inspection.MarginalEffects([0], by=np.ravel(p.arm)),
            **p.seeded,
        ).fit(p.X, p.y, **p.by_row),
        ALL,
    ),
    Entry(
        "bootstrap_test",
        lambda p: skboot.bootstrap_test(p.y, null=3, **p.by_row, **p.seeded),
        ("groups",),
    ),
    Entry("bagged_variances", lambda p: skboot.bagged_variances(p.y, **p.seeded)),
    Entry("optimal_block_length", lambda p: skboot.optimal_block_length(p.y)),
    Entry("simulate", simulated, ("n_jobs",)),
    Entry("BootstrapVariance: warm start", warm_started, (*ALL, "model")),
    *(
        Entry(
            f"ReplicateWeights: {target}",
            partial(replicated, target),
            ("weights", *COMPUTED),
        )
        for target in ("total", Ridge())
    ),
    Entry("JackknifeSE: finite", partial(of_population, jackknife), ALL),
    Entry("BootstrapVariance: finite", partial(of_population, bootstrap), ALL),
    of_statistic("BootstrapVariance: total", "total"),
    *(
        Entry(
            f"{name}: two ways",
            partial(in_two_ways, wrapper),
            ("weights", "model", *COMPUTED),
        )
        for name, wrapper in [
            ("BootstrapVariance", bootstrap),
            ("JackknifeSE", jackknife),
            (
                "ResidualBootstrapRegressor",
                partial(skboot.ResidualBootstrapRegressor, errors="wild"),
            ),
        ]
    ),
    Entry("BootstrapVariance: fixed effects", fixed_effects, ALL, fixed_estimate=False),
    *(
        Entry(
            f"BootstrapVariance: {call.__name__}, {model}",
            partial(call, model),
            ("weights", *COMPUTED),
        )
        for call in (in_buckets, streamed)
        for model in ("mean", Ridge())
    ),
    Entry(
        "BootstrapVariance: dask", partial(streamed, Ridge(), library="dask"), ("weights",)
    ),
    Entry("compare_samples: streamed", streamed_experiment, ("weights", *COMPUTED)),
    Entry("bootstrap_metric: streamed", streamed_metric, ("weights", *COMPUTED)),
    of_positive_response(GammaRegressor(**EXACT)),
    of_positive_response(TweedieRegressor(power=1.5, **EXACT)),
    Entry("BootstrapVariance: Probit", probit, ("groups", *COMPUTED)),
    Entry("BootstrapVariance: resample_rows", redrawn_rows, ALL, fixed_estimate=False),
    of_model("BootstrapVariance: RidgeCV", bootstrap, RidgeCV(), ("groups", *COMPUTED)),
    Entry(
        "Exhaustive: median",
        lambda p: bootstrap(
            "median", scheme=schemes.Exhaustive(), **p.options | {"n_resamples": "auto"}
        ).fit(p.y),
        COMPUTED,
    ),
    Entry("combine", combined, ALL),
    Entry("summary_table", tabled, ALL, fixed_estimate=False),
    Entry("Distribution", lambda p: skboot.Distribution.from_replicates([0, 1, 2], p.X)),
]
TAKE_NO_DATA = {
    *("Summary", "Comparison"),  # The results that the laws read.
    *("p_value_range", "required_resamples", "variance_cv", "gray_code"),
    *skboot.datasets.__all__,
    *skboot.exceptions.__all__,
    *skboot.plots.__all__,
}
