"""Joint tests from a result's covariance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import bootstrap, classification, normal, regression
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from skboot import JackknifeSE, ResidualBootstrapRegressor, compare_samples
from skboot.inspection import Coefficients

SLOPES = ["x0", "x1", "x2"]


def test_the_jackknife_of_light_tailed_means_gives_hotellings_test():
    X = np.random.default_rng(0).choice([-1.0, 1.0], (20, 3)) + 0.3
    squared = 20 * X.mean(axis=0) @ np.linalg.solve(np.cov(X.T), X.mean(axis=0))
    fit = JackknifeSE().fit(X)
    statistic, p = fit.joint_test(fit.term_names_)
    assert_allclose(statistic, squared / 3)
    assert_allclose(p, stats.f.sf(squared * 17 / (19 * 3), 3, 17))


def test_a_function_of_the_names_picks_the_terms():
    fit = JackknifeSE(LinearRegression()).fit(normal((40, 3)), normal(40))
    assert fit.joint_test(lambda name: name.startswith("x")) == fit.joint_test(SLOPES)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(
    ("fit", "tolerance"),
    [
        (JackknifeSE(LinearRegression()), 0.02),
        (bootstrap(LinearRegression(), 8000), 4 * (2 / 8000) ** 0.5),
        (
            ResidualBootstrapRegressor(errors="wild", n_resamples=8000),
            4 * (2 / 8000) ** 0.5,
        ),
    ],
)
def test_on_large_data_it_is_statsmodels_robust_wald_test(fit, tolerance, clustered):
    X = normal((4000, 3))
    y = 0.03 * X.sum(axis=1) + (0.5 + np.abs(X[:, 0])) * normal(4000, 1)
    groups = np.arange(4000) // 4 if clustered else None
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clustered else {}
    peer = sm.OLS(y, sm.add_constant(X)).fit(**robust or {"cov_type": "HC1"})
    fit.fit(X, y, groups=groups)
    for restrictions, matrix in [
        (SLOPES, np.eye(4)[1:]),
        ([{"x0": 1, "x1": -1}, "x2"], [[0, 1, -1, 0], [0, 0, 0, 1]]),
    ]:
        right = peer.wald_test(np.array(matrix), use_f=True, scalar=True)
        found = fit.joint_test(restrictions)
        assert_allclose(found.statistic, right.statistic, rtol=tolerance)
        assert_allclose(np.log(found.pvalue), np.log(right.pvalue), rtol=2 * tolerance)


def test_it_does_not_depend_on_how_the_restrictions_are_written():
    fit = bootstrap(LinearRegression(), 500).fit(*regression())
    mixed = np.array([[0, 1, 1, 0], [0, 1e6, -1e6, 0], [0, 1, 2, 3]])
    right = fit.joint_test(SLOPES, null=[1, 2, 3])
    assert_allclose(fit.joint_test(mixed, null=mixed @ [0, 1, 2, 3]), right, rtol=1e-6)
    assert fit.joint_test(fit.term_names_[1:], null=[1, 2, 3]) == right
    assert fit.joint_test(SLOPES, null=pd.Series({"x2": 3, "x1": 2, "x0": 1})) == right


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_one_restriction_has_the_terms_own_p_value(alternative):
    fit = bootstrap(LinearRegression(), 500).fit(*regression())
    t, p = fit.joint_test("x1", null=2.2, alternative=alternative)
    assert t == (fit.estimate_[2] - 2.2) / fit.std_error_[2]
    assert p == fit.p_values(null=2.2, alternative=alternative)["x1"]


@pytest.mark.parametrize("n", [150, 3000])
def test_odds_ratios_are_tested_against_one_as_their_logarithms_are_against_zero(n):
    X, y = classification(n)
    plain, odds = (
        bootstrap(LogisticRegression(), 500, statistic=Coefficients(exponentiate=flag))
        .fit(X, y)
        .joint_test(SLOPES)
        for flag in (False, True)
    )
    assert_allclose(odds.statistic, plain.statistic, rtol=4 / 500**0.5)


def test_all_the_comparisons_of_an_experiment_give_an_analysis_of_variance():
    values, arm = 20 + normal(3000), np.arange(3000) % 3
    right = stats.f_oneway(*(values[arm == j] for j in range(3))).statistic
    for contrast in ("difference", "lift", "ratio"):
        result = compare_samples(values, arm, contrast=contrast, n_resamples=8000)
        found = result.joint_test(result.comparisons.term_names)
        assert_allclose(found.statistic, right, rtol=0.15)
    with pytest.raises(ValueError, match="'0', '1' has no natural value"):
        result.joint_test(["0", "1"])
    assert result.joint_test([{"0": 1, "1": -1}, {"0": 1, "2": -1}]).pvalue > 0


@pytest.mark.slow
def test_the_level_holds_with_twenty_clusters():
    rng, groups, rejected = np.random.default_rng(), np.arange(200) // 10, []
    for _ in range(400):
        X = rng.normal(size=(200, 3)) + rng.normal(size=(20, 3))[groups]
        y = rng.normal(size=200) + rng.normal(size=20)[groups]
        fit = JackknifeSE(LinearRegression()).fit(X, y, groups=groups)
        rejected.append(fit.joint_test(SLOPES).pvalue < 0.05)
    assert abs(np.mean(rejected) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 400)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        (["a", "nope"], "no term 'nope'"),
        (
            ["a", "b", {"a": 1, "b": 1}],
            "'a', 'b', 'a \\+ b' follow from each other. Drop 1",
        ),
        (["a", "b", "a"], "'a', 'a' follow from each other"),
        (["a", "rare"], "'rare' has no interval"),
        (["a", "empty"], "'empty' has no interval"),
        (["a", {"b": 0}], "'0' cannot be tested"),
    ],
)
def test_what_cannot_be_tested_is_named(restrictions, message):
    X, y = regression(80, 2)
    table = pd.DataFrame(X, columns=["a", "b"]).assign(rare=np.arange(80) < 2, empty=0)
    with pytest.raises(ValueError, match=message):
        bootstrap(LinearRegression(), 200).fit(table, y).joint_test(restrictions)


def test_more_restrictions_than_units_are_refused():
    fit = JackknifeSE().fit(normal((9, 12)))
    with pytest.raises(ValueError, match="too few for 12 restrictions"):
        fit.joint_test(fit.term_names_)
