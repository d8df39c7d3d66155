"""A kernel changes the time and nothing else."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import classification, normal, regression
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.base import clone
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from statsmodels.datasets import longley

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
)
from skboot.model_selection import bootstrap_metric
from skboot.model_selection._score_target import ScoreTarget
from skboot.schemes import Bayesian, MOutOfN, Sectioning, Smoothed, Subsample
from skboot.statistics import Quantile, TrimmedMean, Vectorized

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**31)
FEW = {"n_resamples": 12}

ROW_SCHEMES = {
    "rows": (BootstrapVariance(**FEW), {}),
    "clusters": (BootstrapVariance(**FEW), {"groups": 11}),
    "strata": (BootstrapVariance(**FEW), {"strata": 3}),
    "clusters in strata": (BootstrapVariance(**FEW), {"groups": 12, "strata": 2}),
    "circular": (BlockBootstrap(block_length=4, **FEW), {}),
    "moving": (BlockBootstrap(kind="moving", block_length=7, **FEW), {}),
    "nonoverlapping": (
        BlockBootstrap(kind="nonoverlapping", block_length=7, **FEW),
        {},
    ),
    "stationary": (BlockBootstrap(kind="stationary", block_length=3, **FEW), {}),
    "jackknife": (JackknifeSE(), {}),
    "cluster jackknife": (JackknifeSE(), {"groups": 9}),
    "delete-d": (JackknifeSE(delete=5, **FEW), {}),
    "block jackknife": (JackknifeSE(block_length=4), {}),
    "m out of n": (BootstrapVariance(scheme=MOutOfN(30), **FEW), {}),
    "subsample": (BootstrapVariance(scheme=Subsample(30), **FEW), {"strata": 2}),
    "sections": (BootstrapVariance(scheme=Sectioning(2)), {}),
    "bayesian": (BootstrapVariance(scheme=Bayesian(), **FEW), {"groups": 13}),
}
RESPONSE_SCHEMES = {
    "residual": (ResidualBootstrapRegressor(**FEW), {}),
    "residual in strata": (ResidualBootstrapRegressor(**FEW), {"strata": 2}),
    "wild": (ResidualBootstrapRegressor(errors="wild", multiplier="mammen", **FEW), {}),
    "cluster wild": (ResidualBootstrapRegressor(errors="wild", **FEW), {"groups": 10}),
}
SCHEMES = {**ROW_SCHEMES, **RESPONSE_SCHEMES}


def agree(wrapper, engine, *data, tolerance=1e-7, **arguments):
    fast = clone(wrapper).fit(*data, **arguments)
    slow = clone(wrapper).set_params(engine="refit").fit(*data, **arguments)
    assert (fast.engine_, slow.engine_) == (engine, "refit")
    assert fast.interval_ == slow.interval_
    assert_allclose(fast.replicates_, slow.replicates_, rtol=tolerance, atol=tolerance)
    assert_allclose(
        fast.conf_int(), slow.conf_int(), rtol=100 * tolerance, atol=100 * tolerance
    )
    return fast


def wrapped(scheme, target, seed, n, weighted):
    wrapper, labels = SCHEMES[scheme]
    arguments = {name: np.arange(n) % count for name, count in labels.items()}
    if weighted:
        arguments["sample_weight"] = np.random.default_rng(seed).integers(4, size=n) * 0.7
    return clone(wrapper).set_params(estimator=target, random_state=seed), arguments


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(seeded, max_examples=6)
@given(
    seeds,
    st.sampled_from([0, 0.3, 30]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 2),
)
def test_least_squares(scheme, seed, alpha, intercept, weighted, outputs):
    X, y = regression(41 + seed % 5, 1 + seed % 3, seed)
    y = np.column_stack([y, y**2][:outputs]) if outputs else y
    model = Ridge(alpha) if alpha else LinearRegression()
    model.set_params(fit_intercept=intercept)
    wrapper, arguments = wrapped(scheme, model, seed, len(X), weighted)
    agree(wrapper, "least_squares", X * [1, 10, 0.1][: X.shape[1]] + 2, y, **arguments)


@pytest.mark.slow
@seeded
@given(seeds, st.sampled_from(list(SCHEMES)), st.booleans(), st.booleans())
def test_scaler_and_ridge(seed, scheme, centre, scale):
    X, y = regression(44, 2, seed)
    model = make_pipeline(StandardScaler(with_mean=centre, with_std=scale), Ridge(5))
    wrapper, arguments = wrapped(scheme, model, seed, len(X), False)
    agree(wrapper, "least_squares", X * [5, 0.2] + 3, y, **arguments)


@pytest.mark.slow
@settings(seeded, max_examples=40)
@given(seeds, st.sampled_from(list(ROW_SCHEMES)), st.integers(0, 3), st.integers(0, 2))
def test_logistic_and_poisson(seed, scheme, which, extra):
    X, y = classification(100, 2, seed)
    tight = {"tol": 1e-12, "solver": "newton-cholesky"}
    model = [
        LogisticRegression(C=0.3, **tight),
        LogisticRegression(C=1e12, fit_intercept=extra == 2, **tight),
        PoissonRegressor(alpha=0.2, **tight),
        PoissonRegressor(alpha=0, **tight),
    ][which]
    if which > 1:
        y = np.random.default_rng(seed).poisson(np.exp(1 + X[:, 0] / 2))
    if extra == 2:
        model = make_pipeline(StandardScaler(), model)
    wrapper, arguments = wrapped(scheme, model, seed, len(X), extra == 1)
    if scheme == "jackknife":
        arguments["groups"] = np.arange(100) // 5
    agree(wrapper, "glm", X * [3, 1] + 1, y, tolerance=2e-5, **arguments)


@settings(seeded, max_examples=20)
@given(seeds, st.integers(0, 3))
def test_statsmodels_glms(seed, which):
    rng = np.random.default_rng(seed)
    X, y = classification(80, 2, seed)
    X, exposure = sm.add_constant(X), rng.uniform(1, 3, 80)
    counts, weights = rng.poisson(2 * exposure), rng.integers(1, 4, 80)
    model = [
        lambda: sm.Logit(y, X, offset=exposure / 9),
        lambda: sm.Poisson(counts, X, exposure=exposure),
        lambda: sm.GLM(
            counts, X, sm.families.Poisson(), exposure=exposure, var_weights=weights
        ),
        lambda: sm.GLM(np.c_[counts, weights], X, sm.families.Binomial()),
    ][which]()
    agree(BootstrapVariance(model, random_state=seed, **FEW), "glm", tolerance=1e-6)


BUILT_INS = {
    "mean": "moments", "var": "moments", "std": "moments", "cv": "moments",
    "corr": "moments", "ratio": "moments", "median": "order_statistics",
    Quantile(0.13): "order_statistics", TrimmedMean(0.2): "order_statistics",
}  # fmt: skip


@pytest.mark.slow
@settings(seeded, max_examples=250)
@given(
    seeds,
    st.sampled_from(list(ROW_SCHEMES)),
    st.sampled_from(list(BUILT_INS)),
    st.booleans(),
    st.booleans(),
)
def test_built_in_statistics(seed, scheme, statistic, weighted, tied):
    X = np.random.default_rng(seed).gamma(3, size=(45, 2))
    wrapper, arguments = wrapped(scheme, statistic, seed, 45, weighted)
    ordered = BUILT_INS[statistic] == "order_statistics"
    engine = "vectorized" if ordered and scheme == "bayesian" else BUILT_INS[statistic]
    agree(wrapper, engine, X.round() + 1 if tied else X, **arguments)


@pytest.mark.parametrize(
    ("built_in", "function"),
    [
        ("mean", lambda x: x.mean()),
        ("var", lambda x: x.var(ddof=1)),
        ("std", lambda x: x.std(ddof=1)),
        ("cv", lambda x: stats.variation(x, ddof=1)),
        ("median", lambda x: np.median(x)),
        ("trimmed_mean", lambda x: stats.trim_mean(x, 0.05)),
        ("autocorr", lambda x: sm.tsa.acf(x, nlags=1)[1]),
        (Quantile(0.9), lambda x: np.quantile(x, 0.9)),
        (np.mean, lambda x: x.mean()),
        (np.median, lambda x: np.median(x)),
        (np.var, lambda x: x.var()),
        (np.std, lambda x: x.std()),
        (Vectorized(stats.skew), lambda x: stats.skew(x)),
    ],
)
@pytest.mark.parametrize("scheme", [None, Smoothed()])
def test_built_ins_equal_numpy_and_scipy(built_in, function, scheme):
    x = np.exp(normal(53))
    options = {"scheme": scheme, "random_state": 0, **FEW}
    fast = BootstrapVariance(built_in, **options).fit(x)
    slow = BootstrapVariance(function, **options).fit(x)
    assert fast.engine_ != "refit"
    assert_allclose(fast.estimate_, slow.estimate_)
    assert_allclose(fast.replicates_, slow.replicates_)


@pytest.mark.parametrize("statistic", ["mean", "var", "median", "trimmed_mean", "ratio"])
def test_several_samples(statistic):
    data = Samples(normal(10) + 5, 3 * normal(26, 1) + 90)
    agree(
        BootstrapVariance(statistic, random_state=0, **FEW),
        BUILT_INS.get(statistic, "order_statistics"),
        data,
    )


@seeded
@given(seeds, st.integers(0, 2))
def test_vectorized_functions(seed, layout):
    X, y = regression(20, 2, seed)
    function, data = [
        (lambda a, b, axis: a.mean(axis) - b.std(axis), [Samples(y[:7], y[7:])]),
        (lambda x, y, axis: (x * y).mean(axis), [X, y]),
        (np.ptp, [X]),
    ][layout]
    agree(
        BootstrapVariance(Vectorized(function), random_state=seed, **FEW),
        "vectorized",
        *data,
    )


def test_a_function_that_mixes_resamples_is_refitted():
    function = Vectorized(lambda x, axis: x.mean(axis) / x.std())
    assert BootstrapVariance(function, **FEW).fit(normal(30)).engine_ == "refit"


METRICS = ["accuracy", "precision", "recall", "f1", "neg_log_loss", "brier_score"]
METRICS += [
    "roc_auc",
    "average_precision",
    "mean_squared_error",
    "mean_absolute_error",
    "r2",
]


@pytest.mark.parametrize("metric", METRICS)
@settings(seeded, max_examples=5)
@given(seeds, st.booleans(), st.sampled_from([1, 9]), st.sampled_from(["groups", "strata"]))
def test_metrics(metric, seed, weighted, digits, label):
    rng = np.random.default_rng(seed)
    y = np.arange(24) % 3 == 0
    scores = {name: rng.uniform(0.05, 0.95, 24).round(digits) for name in "ab"}
    if metric in METRICS[:4]:
        scores = {name: (score > 0.4) * 1 for name, score in scores.items()}
    options = {"random_state": seed, label: np.arange(24) // 4, **FEW}
    options["sample_weight"] = rng.uniform(0.5, 2, 24) if weighted else None
    fast = bootstrap_metric(y * 1, scores, metric, **options)
    slow = bootstrap_metric(y * 1, scores, metric, engine="refit", **options)
    assert_allclose(fast.replicates, slow.replicates, atol=1e-10)
    assert_allclose(fast.conf_int(), slow.conf_int(), atol=1e-8)


@pytest.mark.parametrize("metric", METRICS)
def test_metrics_need_no_call_for_each_resample(metric, monkeypatch):
    calls, fit = [], ScoreTarget.fit
    monkeypatch.setattr(ScoreTarget, "fit", lambda *given: calls.append(1) or fit(*given))
    y = np.arange(200) % 2
    bootstrap_metric(y, np.arange(200) % 3 % 2, metric, **FEW)
    assert len(calls) == 2  # Those that check the kernel.


OF_CLASSES = ["f1_macro", "precision_weighted", "recall_micro", "jaccard_macro", "accuracy"]
OF_CLASSES += [
    "matthews_corrcoef",
    "cohen_kappa",
    "balanced_accuracy",
    partial(metrics.balanced_accuracy_score, adjusted=True),
    partial(metrics.cohen_kappa_score, weights="quadratic"),
    partial(metrics.fbeta_score, beta=2, average="weighted"),
]
OF_NUMBERS = ["neg_root_mean_squared_error", "mean_absolute_percentage_error"]
OF_NUMBERS += ["root_mean_squared_log_error", "mean_gamma_deviance", "explained_variance"]
OF_NUMBERS += ["mean_poisson_deviance", partial(metrics.mean_pinball_loss, alpha=0.9)]


@pytest.mark.parametrize("metric", [*OF_CLASSES, *OF_NUMBERS, "log_loss"])
@settings(seeded, max_examples=4)
@given(seeds, st.booleans(), st.booleans())
@pytest.mark.slow
def test_metrics_of_several_classes_and_other_losses(metric, seed, weighted, rare):
    rng = np.random.default_rng(seed)
    y = rng.gamma(3, size=90)
    predictions = {name: y * rng.gamma(9, 1 / 9, 90) for name in "ab"}
    if metric not in OF_NUMBERS:
        names, cuts = np.array(list("wxyz")), [2, 3, np.sort(y)[-2] if rare else 4]
        y = names[np.digitize(y, cuts)]
        predictions = {k: names[np.digitize(p, cuts)] for k, p in predictions.items()}
    if metric == "log_loss":
        predictions = rng.dirichlet([1] * 4, 90)
    options = {"random_state": seed, "interval": "t", **FEW}
    options["sample_weight"] = rng.uniform(0.5, 2, 90) if weighted else None
    fast = bootstrap_metric(y, predictions, metric, **options)
    slow = bootstrap_metric(y, predictions, metric, engine="refit", **options)
    assert_allclose(fast.replicates, slow.replicates, atol=1e-10)
    if not rare:
        counted = {"autospec": True, "side_effect": ScoreTarget.fit}
        with mock.patch.object(ScoreTarget, "fit", **counted) as calls:
            bootstrap_metric(y, predictions, metric, **options)
        assert calls.call_count == 2  # Those that check the kernel.


@pytest.mark.slow
def test_a_large_confusion_matrix_is_drawn_by_its_cells():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=4200)
    guesses = np.where(rng.random(4200) < 0.7, y, rng.integers(3, size=4200))
    fast, slow = (
        bootstrap_metric(
            y, guesses, "f1_macro", n_resamples=500, engine=engine, random_state=0
        )
        for engine in ("auto", "refit")
    )
    assert stats.ks_2samp(fast.replicates[:, 0], slow.replicates[:, 0]).pvalue > 0.001


@pytest.mark.parametrize(
    ("target", "engine", "n", "p"),
    [
        ("var", "moments", 5000, 1),
        ("mean", "moments", 4097, 1),
        ("trimmed_mean", "order_statistics", 70_000, 1),
        (LinearRegression(), "least_squares", 5000, 3),
        (Ridge(), "least_squares", 300, 70),
        (Ridge(), "least_squares", 11_000, 40),
    ],
)
@pytest.mark.parametrize("kind", [BootstrapVariance, BlockBootstrap])
def test_tall_and_wide_data(target, engine, n, p, kind):
    agree(kind(target, random_state=0, n_resamples=9), engine, *regression(n, p))


def test_longley_loses_no_accuracy():
    data = longley.load()
    fit = agree(JackknifeSE(LinearRegression()), "least_squares", data.exog, data.endog)
    # NIST's certified values.
    certified = [-3482258.63459582, 15.0618722713733, -0.358191792925910e-01]
    assert_allclose(fit.estimate_[:3], certified, rtol=1e-8)
    pairs = BootstrapVariance(LinearRegression(), n_resamples=100, random_state=0)
    agree(pairs, "least_squares", data.exog, data.endog, tolerance=1e-6)


def test_splines_use_the_kernel_only_when_x_is_fixed():
    X, y = regression()
    model = make_pipeline(SplineTransformer(n_knots=3), StandardScaler(), Ridge())
    agree(ResidualBootstrapRegressor(model, random_state=0, **FEW), "least_squares", X, y)
    assert BootstrapVariance(model, **FEW).fit(X, y).engine_ == "refit"


class Shrunk(LinearRegression):
    pass


@pytest.mark.parametrize(
    "model",
    [
        Shrunk(),
        LinearRegression(positive=True),
        Ridge(solver="sag"),
        LogisticRegression(solver="liblinear"),
        LogisticRegression(max_iter=1),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_what_a_kernel_does_not_know_or_reproduce_is_refitted(model):
    assert BootstrapVariance(model, **FEW).fit(*classification()).engine_ == "refit"


@pytest.mark.parametrize(
    ("statistic", "engine", "x"),
    [
        ("median", "beta_draws", normal(1200)),
        (Quantile(0.993), "beta_draws", normal(1201)),
        ("median", "beta_draws", Samples(normal(600), normal(701, 1))),
        ("var", "distinct_values", normal(1500).round()),
    ],
)
def test_shortcuts_have_the_law_of_refitting(statistic, engine, x):
    model = BootstrapVariance(statistic, n_resamples=2000, random_state=0)
    fast, slow = clone(model).fit(x), model.set_params(engine="refit").fit(x)
    assert fast.engine_ == engine
    for a, b in zip(fast.replicates_.T, slow.replicates_.T):
        assert stats.ks_2samp(a.round(10), b.round(10)).pvalue > 0.001


def test_dependent_columns_are_not_drawn_as_order_statistics():
    x = normal(1500)
    fit = BootstrapVariance("median", **FEW).fit(np.c_[x, x])
    assert_allclose(*fit.replicates_.T)
