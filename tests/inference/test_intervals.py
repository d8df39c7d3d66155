import numpy as np
import pytest
import statsmodels.api as sm
from helpers import bootstrap, normal, regression
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
)
from skboot.exceptions import MonteCarloWarning, ReliabilityWarning

METHODS = [
    "normal",
    "t",
    "percentile",
    "basic",
    "bc",
    "bca",
    "widened",
    "studentized",
    "symmetric",
]
SKEWED = np.exp(normal(25))


def notes(fit):
    return " ".join(fit.summary().notes)


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_intervals_equal_scipy_on_the_same_replicates(method, alternative):
    data = SKEWED, np.exp(normal(9, 1))
    fit = bootstrap(lambda a, b: a.mean() / b.mean(), 9999).fit(Samples(*data))
    given = stats.bootstrap(
        data, lambda a, b: a.mean() / b.mean(), n_resamples=2, method="basic"
    )
    given.bootstrap_distribution = fit.replicates_[:, 0]
    theirs = stats.bootstrap(
        data, lambda a, b: a.mean() / b.mean(),
        n_resamples=0, bootstrap_result=given, method=method, alternative=alternative,
    )  # fmt: skip
    ours = fit.conf_int(method=method, alternative=alternative)
    # The two interpolate between neighbouring replicates in different ways.
    assert_allclose(ours.iloc[0], theirs.confidence_interval, rtol=0.005)


def test_studentized_interval_equals_the_textbook_one():
    fit = bootstrap(count=999).fit(SKEWED)
    both = bootstrap(lambda x: [x.mean(), stats.sem(x)], 999).fit(SKEWED).replicates_
    t = np.sort((both[:, 0] - SKEWED.mean()) / both[:, 1])
    expected = SKEWED.mean() - stats.sem(SKEWED) * t[[974, 24]]
    assert_allclose(fit.conf_int(method="studentized").iloc[0], expected)
    reach = stats.sem(SKEWED) * np.sort(np.abs(t))[949]
    assert_allclose(
        fit.conf_int(method="symmetric").iloc[0],
        SKEWED.mean() + np.array([-reach, reach]),
    )
    own = bootstrap(lambda x: x.mean(), 999, std_error=stats.sem).fit(SKEWED)
    assert_allclose(own.conf_int().iloc[0], expected)


def test_inner_resampling_comes_near_the_formula():
    function = bootstrap(lambda x: x.mean(), 400, interval="studentized").fit(SKEWED)
    formula = bootstrap(count=400).fit(SKEWED)
    ratio = (
        function.distribution_._inference.replication.pivots
        / formula.distribution_._inference.replication.pivots
    )
    # Fifty inner resamples give each standard error to a tenth.
    assert abs(np.log(ratio).mean()) < 0.06
    assert 0.07 < np.log(ratio).std() < 0.14


def test_studentizing_without_a_formula_says_to_fit_again():
    fit = bootstrap(lambda x: x.mean(), 200).fit(normal(200))
    with pytest.raises(ValueError, match='Set interval="studentized" and fit again'):
        fit.conf_int(method="studentized")


@pytest.mark.parametrize(
    ("wrapper", "cov_type"),
    [(BootstrapVariance, "HC3"), (ResidualBootstrapRegressor, "nonrobust")],
)
def test_regression_pivots_use_statsmodels_standard_errors(wrapper, cov_type):
    X, y = regression(40)
    own = (
        wrapper(LinearRegression(), n_resamples=5)
        .fit(X, y)
        .distribution_._inference.replication.studentizer
    )
    expected = sm.OLS(y, sm.add_constant(X)).fit(cov_type=cov_type)
    # Ours centres the influence values, and has the factor n / (n - 1).
    factor = 40 / 39 if cov_type == "HC3" else 1
    assert_allclose(own.covariances[0], factor * expected.cov_params(), atol=3e-5)


@pytest.mark.parametrize(
    "statistic", ["var", "std", "cv", "corr", "ratio", "trimmed_mean", "median"]
)
def test_each_formula_comes_near_the_bootstrap_standard_error(statistic):
    X = np.random.default_rng(0).gamma(9, size=(900, 2)) @ [[1, 0.5], [0, 1]]
    fit = bootstrap(statistic, 1000).fit(X)
    formula = fit.distribution_._inference.replication.std_errors[1:].mean(axis=0)
    assert_allclose(formula, fit.std_error_, rtol=0.3 if statistic == "median" else 0.09)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**31), st.sampled_from(["two-sided", "less", "greater"]))
def test_levels_nest_and_p_values_invert_the_interval(method, seed, alternative):
    fit = bootstrap("var", interval=method).fit(np.exp(normal(30, seed) / 3))
    ends = [
        fit.conf_int(confidence_level=c, alternative=alternative).iloc[0]
        for c in (0.5, 0.9, 0.99)
    ]
    lower, upper = np.transpose(ends)
    assert (lower[1:] <= lower[:-1]).all()
    assert (upper[1:] >= upper[:-1]).all()
    for end in ends[1][np.isfinite(ends[1])]:
        p = fit.p_values(null=end, alternative=alternative).item()
        # An end that was cut to the variance's range lies within the uncut interval.
        assert p == pytest.approx(0.1, abs=0.002) or (end == 0 and p > 0.1)


@pytest.mark.parametrize("method", METHODS)
def test_each_term_of_a_vector_equals_its_own_run(method):
    X = np.c_[SKEWED, normal(25, 1)]
    together = bootstrap().fit(X).conf_int(method=method)
    for j in range(2):
        assert_allclose(
            together.iloc[[j]], bootstrap().fit(X[:, j]).conf_int(method=method)
        )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [7, 0.1])
def test_constant_data(method, value):
    fit = bootstrap(interval=method).fit([value] * 12)
    assert fit.std_error_ == 0
    assert_allclose(fit.conf_int(), [[value, value]], rtol=1e-15)
    assert "standard error is 0" in notes(fit)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", ["ratio", lambda a, b: a.mean() / b.mean()])
def test_two_small_samples(method, target):
    data = Samples(normal(10) + 9, normal(6, 1) + 4)
    fit = bootstrap(target, 200, interval=method).fit(data)
    lower, upper = fit.conf_int().iloc[0]
    assert lower < data.samples[0].mean() / data.samples[1].mean() < upper
    # Student's interval on five degrees of freedom is 5.6 standard errors long.
    assert 3 < (upper - lower) / fit.std_error_[0] < 10


@pytest.mark.parametrize("target", ["median", lambda x: np.median(x)])
def test_a_median_with_equal_jackknife_values(target):
    x = [2, 4, 5, 5, 5, 5, 6, 8, 13]
    lower, upper = bootstrap(target, interval="bca").fit(x).conf_int().iloc[0]
    assert 2 <= lower <= 5 <= upper <= 13
    with pytest.warns(ReliabilityWarning, match="not smooth"):
        assert JackknifeSE(target).fit(x).std_error_ == 0


def test_a_boundary():
    with pytest.warns(ReliabilityWarning, match="boundary"):
        fit = bootstrap(lambda x: max(x.mean(), 0)).fit(
            normal(30) - normal(30).mean() - 0.1
        )
    lower, upper = fit.conf_int().iloc[0]
    assert lower == 0 < upper < 1


@pytest.mark.parametrize("extreme", [np.min, np.max])
def test_an_extreme_points_to_m_out_of_n(extreme):
    with pytest.warns(ReliabilityWarning, match="m out of n"):
        bootstrap(extreme).fit(normal(50))


def test_bca_with_fewer_resamples_than_rows():
    with pytest.warns(MonteCarloWarning, match="100 resamples are too few"):
        fit = bootstrap(lambda x: x.mean(), 100, interval="bca").fit(normal(200))
    assert_allclose(
        fit.conf_int(), [normal(200).mean() + np.array([-0.14, 0.14])], atol=0.08
    )
    with pytest.warns(MonteCarloWarning):
        bootstrap().fit(SKEWED).conf_int(confidence_level=0.999)


def test_bca_adds_a_tenth_to_the_refits_and_keeps_its_acceleration():
    calls, x = [], np.exp(normal(3000))
    fit = bootstrap(lambda x: calls.append(1) or x.mean(), 2000, interval="bca").fit(x)
    guards = 8  # The data's own rows, three shuffles, copies twice, and two for a kink.
    assert len(calls) == 1 + 2000 + 200 + guards
    exact = stats.skew(x) / 6 / len(x) ** 0.5
    assert fit.distribution_._inference.replication.acceleration == pytest.approx(
        exact, abs=4 * 0.41 / 200
    )
    closed = bootstrap().fit(x).distribution_._inference.replication.acceleration
    assert closed == pytest.approx(exact, abs=4 * 0.41 / 500)


def test_resamples_with_no_standard_error():
    x = [1.01, 1.01] + [0] * 18
    for interval in ("auto", "studentized"):
        fit = bootstrap(interval=interval).fit(x)
        lower, upper = fit.conf_int().iloc[0]
        assert -0.2 < lower < 0.1 < upper < 0.6
        assert "standard error of 0" in notes(fit)


@pytest.mark.parametrize("kind", [BootstrapVariance, JackknifeSE])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
def test_the_default_interval_stays_in_range(kind, seed):
    x = normal(12, seed)
    lower, upper = (
        kind("corr", random_state=0).fit(x, x + normal(12, seed + 9) / 4).conf_int().iloc[0]
    )
    assert -1 < lower < upper < 1
    assert kind("var", random_state=0).fit(np.exp(2 * x)).conf_int()["lower"].item() >= 0


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
@pytest.mark.parametrize("target", ["mean", "std", "median", "corr", LinearRegression()])
@pytest.mark.parametrize("kind", [BootstrapVariance, BlockBootstrap])
@pytest.mark.filterwarnings("ignore:With only . blocks")
def test_results_do_not_depend_on_units(shift, scale, target, kind):
    X, y = regression(40, 1)
    X, y = np.round(X * 2**20) / 2**20, np.round(y * 2**20) / 2**20
    model = kind(target, n_resamples=500, random_state=0)
    results = []
    for data in [(X, y), (shift + scale * X, shift + scale * y)]:
        model.fit(*data)
        relative = (model.conf_int().iloc[-1] - model.estimate_[-1]) / model.std_error_[-1]
        results.append((model.engine_, relative, model.std_error_[-1]))
    (engine, plain, error), (moved_engine, moved, moved_error) = results
    assert engine == moved_engine
    assert_allclose(moved, plain, rtol=1e-4)
    assert_allclose(
        moved_error / error,
        scale if target in ("mean", "std", "median") else 1,
        rtol=1e-4,
    )


def test_scales():
    fit = bootstrap().fit(SKEWED)
    logged = np.log(fit.replicates_[:, 0])
    expected = np.exp(
        np.log(fit.estimate_) + stats.norm.ppf([0.025, 0.975]) * logged.std(ddof=1)
    )
    for scale in (
        "log",
        (np.log, np.exp),
        (lambda x: -np.log(x), lambda x: np.exp(-x)),
    ):
        assert_allclose(fit.conf_int(method="normal", scale=scale).iloc[0], expected)
    assert fit.p_values(
        null=expected[0], method="normal", scale="log"
    ).item() == pytest.approx(0.05)
    assert_allclose(
        fit.conf_int(method="percentile", scale="log"),
        fit.conf_int(method="percentile"),
        rtol=1e-5,
    )
    by_hand = bootstrap(
        lambda x: np.log(x.mean()), std_error=lambda x: stats.sem(x) / x.mean()
    )
    assert_allclose(
        fit.conf_int(scale="log"), np.exp(by_hand.fit(SKEWED).conf_int()), rtol=1e-6
    )
    with pytest.raises(ValueError, match="does not undo"):
        fit.conf_int(scale=(np.log, np.square))
    with pytest.raises(ValueError, match="outside the domain"):
        bootstrap().fit(normal(20)).conf_int(scale="log")


@pytest.mark.parametrize("method", ["normal", "percentile", "symmetric", "studentized"])
@pytest.mark.slow
def test_simultaneous_intervals_follow_the_dependence(method):
    def widening(X):
        fit = bootstrap(count=10_000).fit(X)
        joint, each = (
            np.ptp(fit.conf_int(method=method, simultaneous=s).to_numpy(), axis=1)
            for s in (True, False)
        )
        return (joint / each).mean()

    X = normal(1500).reshape(300, 5)
    sidak = stats.norm.isf((1 - 0.95**0.2) / 2) / stats.norm.isf(0.025)
    assert widening(X) == pytest.approx(sidak, rel=0.03)
    assert widening(X[:, :1] + 1e-3 * X) == pytest.approx(1, rel=0.03)


def test_a_contrast_equals_the_reparametrized_model():
    X, y = regression(p=2)
    fit = bootstrap(LinearRegression()).fit(X, y)
    direct = bootstrap(LinearRegression()).fit(np.c_[X[:, 0], X.sum(axis=1)], y)
    for c in ([0, 1, -1], {"x0": 1, "x1": -1}):
        contrast = fit.distribution_.contrast(c)
        assert list(contrast.term_names) == ["x0 - x1"]
        for method in METHODS:
            assert_allclose(
                contrast.conf_int(method=method),
                direct.conf_int(method=method).iloc[[1]],
                rtol=1e-6,
            )
    with pytest.raises(ValueError, match="no term 'z'"):
        fit.distribution_.contrast({"z": 1})


def test_a_function_of_terms_equals_resampling_that_function():
    X = np.c_[SKEWED, 5 + normal(25, 1)]
    derived = bootstrap().fit(X).distribution_.apply(lambda m: m[0] / m["mean(x1)"])
    direct = bootstrap("ratio").fit(X)
    assert_allclose(derived.replicates, direct.replicates_)
    assert derived.interval == "widened"
    assert_allclose(derived.conf_int(), direct.conf_int(), rtol=0.005)


def test_cdf_and_quantile():
    result = bootstrap(count=999).fit(SKEWED).distribution_
    ordered = np.sort(result.replicates[:, 0])
    assert_allclose(result.quantile([0.1, 0.5]), ordered[[99, 499], None])
    assert_array_equal(result.cdf(ordered[99]), [100 / 999])
    assert_allclose(
        [result.bagged, result.mse],
        [
            [ordered.mean()],
            [ordered.var(ddof=1) + (ordered.mean() - SKEWED.mean()) ** 2],
        ],
    )
    assert result.p_values(null=-9).item() == 1 / 1000


def test_an_interval_that_one_row_makes_long_is_explained():
    X, y = regression(40, 1)
    wrapper = BootstrapVariance(LinearRegression(), random_state=0)
    assert not wrapper.fit(X, y).summary().notes
    X[0], y[0] = 12, 40
    assert "is far longer than its standard" in " ".join(wrapper.fit(X, y).summary().notes)
