import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import grunfeld_firms, normal, regression, se_tolerance
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skboot import ResidualBootstrapRegressor, Samples, bootstrap_test
from skboot.exceptions import ReliabilityWarning
from skboot.schemes._residuals import MULTIPLIERS


def regressor(model=None, count=2000, **options):
    return ResidualBootstrapRegressor(model, n_resamples=count, random_state=0, **options)


@pytest.mark.parametrize(
    ("name", "third"), [("rademacher", 0), ("mammen", 1), ("webb", 0), ("normal", 0)]
)
def test_multipliers_have_their_moments(name, third):
    v = MULTIPLIERS[name](np.random.default_rng(0), (100, 4000)).astype(float)
    assert_allclose([v.mean(), (v**2).mean(), (v**3).mean()], [0, 1, third], atol=0.025)


def test_cluster_leverage_tends_to_cr2():
    X, y, firm = grunfeld_firms()
    design, meat = sm.add_constant(X.to_numpy()), 0
    bread = np.linalg.inv(design.T @ design)
    residuals = sm.OLS(y.to_numpy(), design).fit().resid
    for name in set(firm):
        rows = design[firm == name]
        root = linalg.sqrtm(np.linalg.inv(np.eye(20) - rows @ bread @ rows.T))
        score = rows.T @ root @ residuals[firm == name]
        meat = meat + np.outer(score, score)
    fit = regressor(count=20_000, errors="wild").fit(X, y, groups=firm)
    assert_allclose(
        fit.std_error_, np.diag(bread @ meat @ bread) ** 0.5, rtol=se_tolerance(20_000)
    )
    assert "Webb" in str(fit.summary())


def test_weighted_residuals_tend_to_weighted_least_squares():
    X, _ = regression(300, 1)
    w = np.exp(normal(300, 3))
    y = X[:, 0] + normal(300, 4) / w**0.5
    fit = regressor(count=5000).fit(X, y, sample_weight=w)
    assert_allclose(
        fit.std_error_,
        sm.WLS(y, sm.add_constant(X), w).fit().bse,
        rtol=se_tolerance(5000),
    )


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_intervals_come_near_normal_theory(engine):
    X = normal(200)[:, None]
    y = X[:, 0] + np.random.default_rng(0).permutation(
        stats.norm.ppf((np.arange(200) + 0.5) / 200)
    )
    new = np.array([[0.0], [3], [30]])
    fit = regressor(engine=engine).fit(X, y)
    theory = sm.OLS(y, sm.add_constant(X)).fit().get_prediction(sm.add_constant(new))
    assert_allclose(
        fit.predict(new, return_std=True),
        [theory.predicted_mean, theory.se_mean],
        rtol=se_tolerance(2000),
    )
    for kind in ("confidence", "prediction"):
        expected = theory.conf_int(obs=kind == "prediction", alpha=0.1)
        found = fit.predict_interval(new, kind=kind, confidence_level=0.9)
        assert (np.abs(found - expected) < 0.06 * np.ptp(expected, axis=1)[:, None]).all()


def test_a_pipeline_predicts_as_its_last_step_does_on_the_design():
    X, y = regression(p=1)
    expand = PolynomialFeatures(include_bias=False)
    piped = regressor(make_pipeline(expand, Ridge())).fit(X, y)
    design = expand.fit_transform(X)
    assert_allclose(
        piped.predict_interval(X),
        regressor(Ridge()).fit(design, y).predict_interval(design),
    )


@pytest.mark.parametrize("model", [RandomForestRegressor(8), KNeighborsRegressor(1)])
def test_a_flexible_model_gets_cross_validated_residuals_and_covers(model):
    X, y = regression(2400, 2)
    fit = regressor(model, 10).fit(X[:400], y[:400])
    assert fit.residuals_kind_ == "cv"
    lower, upper = pickle.loads(pickle.dumps(fit)).predict_interval(X[400:]).T
    # Three standard errors, from 400 residuals and 2,000 new rows.
    assert np.mean((lower < y[400:]) & (y[400:] < upper)) == pytest.approx(0.95, abs=0.036)


def test_several_outputs_equal_each_alone():
    X, y = regression()
    both = regressor(errors="wild").fit(X, np.c_[y, -2 * y])
    alone = regressor(errors="wild").fit(X, y)
    assert_allclose(
        both.predict_interval(X, kind="confidence")[:, 0],
        alone.predict_interval(X, kind="confidence"),
    )
    assert both.predict(X, return_std=True)[1].shape == (60, 2)


def test_collinear_columns_still_predict():
    X, y = regression(p=1)
    with pytest.warns(UserWarning, match="cannot be estimated"):
        fit = regressor(count=100).fit(np.c_[X, X], y)
    assert_allclose(
        fit.predict(np.c_[X, X], return_std=True),
        regressor(count=100).fit(X, y).predict(X, return_std=True),
    )


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"estimator": LogisticRegression()}, {}, "not a regressor"),
        ({"estimator": "mean"}, {}, "not a regressor"),
        ({}, {"groups": np.arange(60) % 9}, 'errors="wild" for the cluster'),
        ({"multiplier": "webb"}, {}, "belongs to the wild"),
        ({"errors": "pairs"}, {}, "errors='pairs'"),
        (
            {"estimator": KNeighborsRegressor(), "residuals": "leverage"},
            {},
            "needs a linear",
        ),
    ],
)
def test_bad_arguments(options, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ResidualBootstrapRegressor(**options).fit(*regression(), **arguments)


def test_restrictions_come_near_the_t_and_f_tests():
    X, y = normal(150).reshape(50, 3), normal(50, 1)
    fit, theory = regressor(count=20_000).fit(X, y), sm.OLS(y, sm.add_constant(X)).fit()
    for ours, theirs in [
        (fit.test("x1", X, y), theory.t_test("x2 = 0")),
        (fit.test({"x0": 1, "x1": -1}, X, y, null=0.2), theory.t_test("x1 - x2 = 0.2")),
        (
            fit.test(["x0", "x2"], X, y, null=[0.1, -0.2]),
            theory.f_test("x1 = 0.1, x3 = -0.2"),
        ),
        (fit.test(np.eye(4), X, y), theory.f_test(np.eye(4))),
    ]:
        assert_allclose(ours.statistic, np.ravel(theirs.statistic)[0], rtol=1e-6)
        assert ours.pvalue == pytest.approx(float(theirs.pvalue), abs=0.025)
    less, greater = (
        fit.test("x1", X, y, alternative=a).pvalue for a in ("less", "greater")
    )
    assert less + greater == pytest.approx(1, abs=1e-3)
    assert less == pytest.approx(stats.t(46).cdf(theory.tvalues[2]), abs=0.025)


def test_restrictions_guard_against_other_data():
    X, y = regression()
    groups = np.arange(60) % 15
    fit = regressor(count=20, errors="wild").fit(X, y, groups=groups)
    assert fit.test("x2", X, y, groups=groups).pvalue == 1 / 21
    for call, message in [
        (lambda: fit.test("x0", X, y), "Pass groups"),
        (lambda: fit.test("x0", X, y + 1, groups=groups), "not the data of the fit"),
        (
            lambda: fit.test(["x0", "x0"], X, y, groups=groups),
            "follows from the others",
        ),
        (lambda: regressor(Ridge(), 20).fit(X, y).test("x0", X, y), "unpenalized"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_the_wild_cluster_test_keeps_its_level():
    rng, groups, rejected = np.random.default_rng(0), np.arange(100) // 10, []
    for _ in range(400):
        x, y = rng.normal(size=(2, 10))[:, groups] + rng.normal(size=(2, 100))
        data = {"X": x[:, None], "y": y, "groups": groups}
        model = regressor(count=99, errors="wild").set_params(random_state=rng)
        rejected.append(model.fit(**data).test("x0", **data).pvalue <= 0.1)
    assert stats.binomtest(sum(rejected), 400, 0.1).pvalue > 0.003


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_bootstrap_test_comes_near_scipy_on_normal_scores(alternative):
    x = stats.norm.ppf((np.arange(60) + 0.5) / 60) + 0.2
    y = 2 * np.random.default_rng(0).permutation(x) - 0.5
    options = {"alternative": alternative}
    for ours, theirs in [
        (
            bootstrap_test(x, null=0.05, random_state=0, **options),
            stats.ttest_1samp(x, 0.05, **options),
        ),
        (
            bootstrap_test(x, y[:40], random_state=0, **options),
            stats.ttest_ind(x, y[:40], equal_var=False, **options),
        ),
        (
            bootstrap_test(x, y, paired=True, random_state=0, **options),
            stats.ttest_rel(x, y, **options),
        ),
    ]:
        assert_allclose(ours.statistic, theirs.statistic)
        assert ours.pvalue == pytest.approx(theirs.pvalue, abs=0.025)


@pytest.mark.parametrize("statistic", ["median", "trimmed_mean", lambda x: x.mean()])
def test_bootstrap_test_of_other_statistics(statistic):
    x, options = (
        normal(40),
        {"statistic": statistic, "n_resamples": 199, "random_state": 0},
    )
    assert bootstrap_test(x + 3, normal(30, 1), **options).pvalue == 1 / 200
    assert bootstrap_test(x + 3, x, null=3, **options).pvalue > 0.9


def test_bootstrap_test_of_pairs_and_clusters():
    x, y = normal(40), normal(40, 1)
    assert bootstrap_test(x, x + y, statistic="corr", paired=True).pvalue < 0.01
    copies, groups = np.repeat(x, 5), np.repeat(np.arange(40), 5)
    clustered = bootstrap_test(
        copies, np.repeat(y, 5), groups=Samples(groups, groups), random_state=0
    )
    assert_allclose(clustered, bootstrap_test(x, y, random_state=0))
    with pytest.raises(ValueError, match="standard error is 0"):
        bootstrap_test([1.0] * 9)
    with pytest.raises(ValueError, match="needs two samples"):
        bootstrap_test(x, paired=True)


@pytest.mark.parametrize("errors", ["iid", "wild"])
def test_the_bias_of_a_heavy_penalty_is_not_blamed_on_copies(errors):
    fit = ResidualBootstrapRegressor(Ridge(100), errors=errors, random_state=0)
    with pytest.warns(ReliabilityWarning, match="as a penalty does") as caught:
        fit.fit(*regression(200))
    assert "copies" not in str(caught[0].message)


def test_a_level_beyond_the_residuals_is_widened_and_warns():
    X, y = regression(20, 1)
    fit = ResidualBootstrapRegressor(random_state=0).fit(X, y)
    lengths = [np.ptp(fit.predict_interval(X[:1]))]
    for level in (0.99, 0.999):
        with pytest.warns(ReliabilityWarning, match="20 residuals support"):
            lengths.append(np.ptp(fit.predict_interval(X[:1], confidence_level=level)))
    normal_theory = 2 * stats.t(18).isf([0.025, 0.005, 0.0005])
    assert (np.diff(np.log(lengths)) > np.diff(np.log(normal_theory))).all()
