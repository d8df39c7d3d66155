from collections import Counter
from itertools import pairwise, product
from math import comb

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import classification, drawn_rows, normal, regression, se_tolerance
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from skboot import BootstrapVariance, Samples, bagged_variances
from skboot.datasets import load_law_school
from skboot.schemes import (
    Bayesian,
    Exhaustive,
    MOutOfN,
    Parametric,
    Sectioning,
    Smoothed,
    Subsample,
    gray_code,
)
from skboot.simulation import simulate
from skboot.statistics import UStatistic

B = 4000


def bootstrap(target, scheme, count=B, **options):
    return BootstrapVariance(
        target, scheme=scheme, n_resamples=count, random_state=0, **options
    )


@settings(max_examples=30, derandomize=True, database=None)
@given(st.integers(0, 6), st.integers(1, 6))
def test_gray_code_lists_each_vector_once_and_moves_one_draw(draws, items):
    vectors = list(gray_code(draws, items))
    assert len(set(vectors)) == len(vectors) == comb(draws + items - 1, draws)
    assert all(sum(v) == draws and len(v) == items for v in vectors)
    assert all(np.abs(np.subtract(a, b)).sum() == 2 for a, b in pairwise(vectors))


def masses(values, weights):
    total = Counter()
    for value, weight in zip(np.round(values, 9), weights):
        total[value] += weight
    return pd.Series(total).sort_index()


@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.parametrize("target", [np.var, np.median, np.ptp])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.ReliabilityWarning")
def test_exhaustive_equals_brute_force(n, target):
    x = normal(n)
    every = [target(np.array(draw)) for draw in product(x, repeat=n)]
    result = BootstrapVariance(target, scheme=Exhaustive()).fit(x).distribution_
    expected = masses(every, np.full(n**n, n ** -float(n)))
    pd.testing.assert_series_equal(
        masses(result.replicates[:, 0], result.weights), expected
    )
    assert_allclose(
        [result.variance, result.bagged, result.mc_error],
        [[np.var(every)], [np.mean(every)], [0]],
    )
    assert_allclose(
        result.quantile(0.3), np.quantile(every, 0.3, method="inverted_cdf"), atol=1e-12
    )


@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_exhaustive_over_clusters_and_samples():
    exact = BootstrapVariance(scheme=Exhaustive())
    assert_allclose(exact.fit([1, 3, 2, 4, 6, 8], groups=list("aabbcc")).variance_, 14 / 9)
    a, b = normal(4), normal(3, 1)
    assert_allclose(
        exact.fit(Samples(a, b)).covariance_,
        np.diag([a.var() / 4, b.var() / 3]),
        atol=1e-15,
    )


@pytest.mark.slow
def test_exhaustive_law_school():
    fit = BootstrapVariance("corr", scheme=Exhaustive()).fit(load_law_school())
    assert fit.n_resamples_ == 77_558_760
    assert_allclose(
        [fit.std_error_, fit.distribution_.bagged], [[0.133560], [0.770645]], atol=5e-7
    )
    assert_allclose(fit.conf_int(method="percentile"), [[0.460, 0.962]], atol=0.002)
    assert_allclose(fit.conf_int(method="bca"), [[0.332, 0.942]], atol=0.004)


def test_binned_means_have_their_exact_covariance():
    X = normal(24).reshape(12, 2)
    fit = BootstrapVariance(scheme=Exhaustive()).fit(X)
    assert_allclose(fit.covariance_, np.cov(X.T, ddof=0) / 12)
    assert_allclose(fit.replicates_.std(axis=0), fit.std_error_, rtol=1e-3)
    with pytest.raises(ValueError, match="joint"):
        fit.distribution_.contrast([1, -1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skboot.exceptions.ReliabilityWarning")
def test_m_out_of_n_covers_a_uniform_maximum_where_the_bootstrap_never_does():
    estimators = {
        "m": bootstrap(np.max, MOutOfN(rate=1), 200),
        "n": bootstrap(np.max, None, 20, interval="percentile"),
    }
    table = simulate(stats.uniform(), 1, estimators, n=200, n_samples=300, random_state=0)
    assert table["coverage"][0] >= 0.9
    assert table["coverage"][1] == 0


@pytest.mark.parametrize("scheme", [MOutOfN(), MOutOfN(150), Subsample(), Subsample(150)])
def test_rescaled_errors_give_the_standard_error_of_a_mean(scheme):
    x = normal(200)
    assert_allclose(
        bootstrap("mean", scheme).fit(x).std_error_, stats.sem(x), rtol=se_tolerance(B)
    )


def test_subsamples_repeat_no_row():
    assert {len(set(rows)) for rows in drawn_rows(30, 20, 0, scheme=Subsample(25))} == {25}


@pytest.mark.parametrize("target", ["mean", np.average])
def test_bayesian_variance_of_a_mean(target):
    x = normal(9)
    assert_allclose(
        bootstrap(target, Bayesian()).fit(x).std_error_,
        x.std() / 10**0.5,
        rtol=se_tolerance(B),
    )


def test_bayesian_never_loses_a_level():
    X = np.repeat(["a", "b", "c"], [10, 1, 9])[:, None]
    model = make_pipeline(OneHotEncoder(drop="first"), Ridge())
    assert (bootstrap(model, Bayesian(), 30).fit(X, normal(20)).n_valid_ == 30).all()


def test_smoothing_keeps_the_covariance():
    X, y = regression(50, 1)
    fit = bootstrap("mean", Smoothed(2.0)).fit(X, y)
    assert_allclose(
        fit.covariance_, np.cov(X[:, 0], y, ddof=0) / 50, rtol=2.5 * se_tolerance(B)
    )
    labelled = bootstrap(LogisticRegression(), Smoothed(), 10).fit(*classification())
    assert (np.abs(labelled.bias_) < 2 * labelled.std_error_).all()


@pytest.mark.parametrize(
    ("scheme", "population", "sd"),
    [
        (Parametric(stats.norm), stats.norm(3, 2), np.std),
        (Parametric(stats.expon, fixed={"loc": 0}), stats.expon(), np.mean),
        (Parametric("poisson"), stats.poisson(4), lambda x: x.mean() ** 0.5),
        (Parametric("geom"), stats.geom(0.3), lambda x: stats.geom(1 / x.mean()).std()),
        (
            Parametric("binom", fixed={"n": 9}),
            stats.binom(9, 0.3),
            lambda x: stats.binom(9, x.mean() / 9).std(),
        ),
        (
            Parametric(lambda x, rng: rng.normal(x.mean(), 5, len(x))),
            stats.norm(),
            lambda x: 5,
        ),
    ],
)
def test_parametric_standard_error_of_a_mean(scheme, population, sd):
    x = population.rvs(40, random_state=0)
    fit = bootstrap("mean", scheme).fit(x)
    assert_allclose(fit.std_error_, sd(x) / 40**0.5, rtol=se_tolerance(B))
    assert abs(fit.bias_[0]) < 4 * fit.std_error_[0] / B**0.5


def test_parametric_bca_and_t_match_the_exact_exponential_interval():
    x = stats.expon.rvs(size=10, random_state=0)
    fit = bootstrap("mean", Parametric("expon", fixed={"loc": 0}), 100_000).fit(x)
    assert_allclose(
        fit.distribution_._inference.replication.acceleration, 2 / 10**0.5 / 6, rtol=0.07
    )
    exact = x.sum() / stats.gamma(10).ppf([0.975, 0.025])
    assert_allclose(fit.conf_int(method="bca").iloc[0], exact, rtol=0.04)


@pytest.mark.parametrize("which", ["sklearn logistic", "sklearn poisson", "glm", "ols"])
@pytest.mark.slow
def test_simulated_responses_give_the_model_based_errors(which):
    X, y = classification(400, 1)
    if "poisson" in which or which == "glm":
        y = np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2))
    family = {"sklearn logistic": "Binomial", "ols": "Gaussian"}.get(which, "Poisson")
    result = sm.GLM(y, sm.add_constant(X), getattr(sm.families, family)()).fit()
    model, data = {
        "sklearn logistic": (LogisticRegression(C=1e6), (X, y)),
        "sklearn poisson": (PoissonRegressor(alpha=1e-9), (X, y)),
        "glm": (result, ()),
        "ols": (LinearRegression(), (X, y)),
    }[which]
    assert_allclose(
        bootstrap(model, Parametric(), 250).fit(*data).std_error_,
        result.bse,
        rtol=se_tolerance(250),
    )


def test_sectioning_is_students_interval_on_the_sections():
    x = normal(60)
    fit = BootstrapVariance("median", scheme=Sectioning(5, shuffle=False)).fit(x)
    error = stats.sem(np.median(x.reshape(5, 12), axis=1))
    assert_allclose(fit.conf_int().iloc[0], stats.t.interval(0.95, 4, np.median(x), error))


def test_u_statistics():
    x = normal(700)
    assert UStatistic(lambda a, b: (a - b) ** 2 / 2)(x) == pytest.approx(x.var(ddof=1))
    pairs = np.c_[x, x + normal(700, 1)][:40]
    tau = UStatistic(lambda a, b: np.sign((a - b).prod(axis=1)))
    assert_allclose(
        bootstrap(tau, None, 10).fit(pairs).estimate_, stats.kendalltau(*pairs.T)[0]
    )


def test_bagged_variances_reach_their_expectations():
    x = normal(10)
    found = bagged_variances(x, n_resamples=100_000, random_state=0)
    assert_allclose(found, [x.var(), x.var(ddof=1), x.var()], rtol=0.006)


x30, (X, y) = np.exp(normal(30)), regression(30)


@pytest.mark.parametrize(
    ("target", "scheme", "data", "message"),
    [
        ("mean", MOutOfN(31), {}, "m=31 must be at most the 30 rows"),
        ("mean", Subsample(30), {}, "m=30 must be less than"),
        ("mean", MOutOfN(0), {}, "m=0"),
        ("mean", MOutOfN(rate=0), {}, "rate=0"),
        ("mean", Smoothed(-1), {}, "bandwidth=-1"),
        ("mean", Smoothed(), {"groups": np.arange(30) % 9}, "cannot honour groups"),
        ("mean", Sectioning(31), {}, "n_sections=31"),
        ("mean", Parametric("poisson"), {}, "poisson cannot be fitted"),
        ("mean", Parametric("binom"), {"X": np.arange(30) % 4}, "'n' is an integer"),
        ("mean", Parametric("gamma", fixed={"loc": 1}), {}, "gamma cannot be fitted"),
        ("mean", Parametric("norm", fixed={"mu": 1}), {}, "no parameter 'mu'"),
        ("mean", Parametric("gauss"), {}, "not a distribution"),
        ("mean", Parametric(stats.norm(0, 1)), {}, "family without parameters"),
        ("mean", Parametric("norm"), {"X": X}, "one column"),
        ("mean", Parametric(), {}, "cannot simulate responses"),
        ("mean", Parametric(lambda x, rng: x[:5]), {}, "returned 5 rows"),
        (np.ptp, Exhaustive(), {"X": x30[:13]}, "limit is 11 rows"),
        (np.ptp, Bayesian(), {}, "takes no weights"),
        (lambda x, weights=None: x.mean(), Bayesian(), {}, "ignores them"),
        (
            make_pipeline(PCA(), Ridge()),
            Bayesian(),
            {"X": X, "y": y},
            "PCA does not accept",
        ),
        (DecisionTreeRegressor(), Parametric(), {"X": X, "y": y}, "cannot simulate"),
    ],
)
def test_what_a_scheme_cannot_handle(target, scheme, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BootstrapVariance(target, scheme=scheme).fit(**{"X": x30, **data})


def test_settings_that_a_scheme_cannot_honour():
    for options, message in [
        ({"scheme": Exhaustive(), "n_resamples": 99}, "this scheme has 126"),
        ({"scheme": MOutOfN(), "interval": "bca"}, "no meaning"),
        ({"scheme": Sectioning(2), "variance": "truncated"}, "no meaning"),
    ]:
        with pytest.raises(ValueError, match=message):
            BootstrapVariance(**options).fit(x30[:5])
    with pytest.raises(ValueError, match="does not accept sample_weight"):
        bootstrap(KNeighborsRegressor(), Bayesian(), statistic="n_samples_fit_").fit(X, y)


def test_binned_exhaustive_result_is_the_same_for_any_seed():
    a, b = (
        BootstrapVariance(scheme=Exhaustive(), random_state=seed).fit(normal(12))
        for seed in (0, 1)
    )
    assert a.conf_int().equals(b.conf_int())


def test_a_multivariate_normal_gives_the_normal_theory_error_of_a_correlation():
    X = np.random.default_rng(0).normal(size=(300, 2)) @ [[1, 1], [0, 1]]
    scheme = Parametric(stats.multivariate_normal)
    fit = BootstrapVariance("corr", scheme=scheme, n_resamples=1000).fit(X)
    assert_allclose(fit.std_error_, (1 - fit.estimate_**2) / 300**0.5, se_tolerance(1000))
    with pytest.raises(TypeError, match="cannot be fitted"):
        BootstrapVariance("corr", scheme=Parametric(stats.multivariate_t)).fit(X)
