"""Ratios whose denominator may be near 0, against Fieller's quadratic."""

import math
import pickle
import warnings

import numpy as np
import pytest
from helpers import bootstrap, normal, regression
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import JackknifeSE, compare_samples
from skboot.exceptions import ReliabilityWarning

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
N = 400
ARM = np.repeat(["control", "new"], N)


def sample(z, seed):
    """Its mean is exactly z standard errors."""
    x = normal(N, seed)
    return (x - x.mean()) / x.std(ddof=1) + z / np.sqrt(N)


def compared(z_control, z_new, contrast):
    values = np.r_[sample(z_control, 0), sample(z_new, 1)]
    return compare_samples(values, ARM, contrast=contrast, n_resamples=4000, random_state=0)


def fieller(means, covariance, critical=1.97):
    """The roots of (a - r b)^2 = critical^2 Var(a - r b)."""
    (aa, ab), (_, bb) = np.outer(means, means) - critical**2 * np.asarray(covariance)
    return np.sort(np.roots([bb, -2 * ab, aa]))


@pytest.mark.parametrize(("contrast", "shift"), [("ratio", 0), ("lift", -1)])
def test_the_ends_are_the_roots_of_fiellers_quadratic(contrast, shift):
    ends = compared(4, 10, contrast).conf_int().iloc[-1]
    assert_allclose(ends - shift, fieller([10, 4], np.eye(2)), rtol=0.08)


def test_a_negative_denominator_has_fiellers_interval_too():
    ratio = compared(-4, 10, "difference").apply(lambda t: t["new"] / t["control"])
    assert_allclose(ratio.conf_int().iloc[0], fieller([10, -4], np.eye(2)), rtol=0.08)


@pytest.mark.parametrize(
    ("z_control", "z_new"),
    [(3, 6), (1, 4), (2, -1), (0.3, 1), (5, 5.5), (0.5, -1), (0.2, -1.5)],
)
@pytest.mark.slow
def test_a_lift_has_the_p_value_of_the_difference(z_control, z_new):
    with warnings.catch_warnings(action="ignore"):
        lift, difference = (compared(z_control, z_new, c) for c in ("lift", "difference"))
    assert_allclose(lift.p_values().iloc[-1], difference.p_values().iloc[-1], rtol=1e-6)
    lower, upper = lift.conf_int().iloc[-1]
    assert (lift.p_values().iloc[-1] < 0.05) == (not lower <= 0 <= upper)


def test_an_end_is_open_if_the_baseline_may_be_zero():
    with pytest.warns(ReliabilityWarning, match="may be 0"):
        result = compared(1, 8, "ratio")
    lower, upper = result.conf_int().iloc[-1]
    assert_allclose(lower, fieller([8, 1], np.eye(2))[1], rtol=0.05)
    assert upper == np.inf
    assert "Fieller" in result.explain()
    assert f"{lower:.2f}" in str(result)
    assert_allclose(pickle.loads(pickle.dumps(result)).conf_int(), result.conf_int())


def test_a_strong_baseline_keeps_the_interval_of_its_own_replicates():
    assert "Fieller" not in compared(20, 25, "lift").explain()


def test_a_ratio_of_coefficients_is_recognized_however_it_is_written():
    X, y = regression(500, 2)
    fit = bootstrap(LinearRegression(), 4000).fit(X, y - 0.85 * X[:, 0])
    expected = fieller(fit.estimate_[[2, 1]], fit.covariance_[np.ix_([2, 1], [2, 1])])
    plain = fit.distribution_.apply(lambda b: b["x1"] / b["x0"]).conf_int().iloc[0]
    assert_allclose(1 / plain, 1 / expected, atol=0.1 / expected[0])
    percent = fit.distribution_.apply(lambda b: 100 * (b["x0"] - b["x1"]) / b["x0"])
    assert_allclose(percent.conf_int().iloc[0], 100 * (1 - plain[::-1]), rtol=1e-6)


def test_the_built_in_ratio_has_fiellers_interval():
    top, bottom = sample(10, 0) + sample(0, 1) / 2, sample(4, 1)
    fit = bootstrap("ratio", 4000).fit(top, bottom)
    expected = fieller([top.mean(), bottom.mean()], np.cov(top, bottom) / N)
    assert_allclose(fit.conf_int().iloc[0], expected, rtol=0.08)
    assert "Fieller" in fit.explain()


def test_a_method_that_is_asked_for_stays_that_of_the_ratios_replicates():
    result = compared(3, 10, "ratio")
    with warnings.catch_warnings(action="ignore"):
        ends = result.conf_int(method="percentile").iloc[-1]
    assert_allclose(ends, np.quantile(result.replicates[:, -1], [0.025, 0.975]), rtol=0.01)


def test_a_ratio_of_variances_cannot_have_a_denominator_of_zero():
    x, arm = normal(40, 1) * np.repeat([1, 3], 20), np.repeat(["a", "b"], 20)
    for statistic in ("var", lambda x: x.var(ddof=1)):
        result = compare_samples(x, arm, statistic, contrast="ratio", random_state=0)
        by_f = result.estimate[-1] / stats.f(19, 19).ppf([0.975, 0.025])
        assert_allclose(np.log(result.conf_int().iloc[-1]), np.log(by_f), atol=0.5)


def test_a_lift_of_revenue_stays_above_minus_one():
    rng = np.random.default_rng(0)
    for _ in range(5):
        revenue = (rng.random(2 * N) < 0.05) * rng.lognormal(size=2 * N)
        lower, upper = compare_samples(revenue, ARM, contrast="lift").conf_int().iloc[-1]
        assert -1 < lower < upper < np.inf


def test_fiellers_interval_does_not_depend_on_the_units():
    columns = np.c_[np.exp(normal(N)) - 1, sample(4, 1)]

    def ends(unit):
        means = bootstrap().fit(columns * [unit, 1]).distribution_
        ratio = means.apply(lambda t: t[0] / t[1] / unit)
        assert "Fieller" in ratio.explain()
        return ratio.conf_int()

    assert_allclose(ends(100), ends(0.01), rtol=1e-5)


@pytest.mark.parametrize("factor", [1, 2])
def test_a_ratio_that_never_varies_is_a_point(factor):
    bottom = sample(4, 0)
    assert_allclose(bootstrap("ratio").fit(factor * bottom, bottom).conf_int(), factor)


def test_a_function_may_refuse_terms_outside_its_domain():
    means = bootstrap().fit(np.exp(normal((30, 2)))).distribution_
    strict, lenient = (
        means.apply(lambda t, log=log: log(t[0] / t[1])) for log in (math.log, np.log)
    )
    assert_allclose(strict.conf_int(), lenient.conf_int())


def test_the_jackknife_of_a_ratio_has_fiellers_interval():
    top, bottom = sample(10, 0), sample(3, 1)
    expected = fieller([top.mean(), bottom.mean()], np.cov(top, bottom) / N)
    assert_allclose(
        JackknifeSE("ratio").fit(top, bottom).conf_int().iloc[0], expected, 0.01
    )


def test_a_function_of_a_weak_ratio_warns_that_it_loses_fiellers_interval():
    lift = compared(3, 10, "lift")
    for derive in (lambda: lift.contrast([0, 0, 100]), lambda: lift.apply(lambda t: -t[2])):
        with pytest.warns(ReliabilityWarning, match="lacks that ratio's Fieller's"):
            derive()
    assert "Fieller" not in str(lift.contrast([1, -1, 0]))
