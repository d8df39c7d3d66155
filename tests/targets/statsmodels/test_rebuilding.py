"""A statsmodels model is rebuilt with all that it knows of its rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import drawn_rows
from numpy.testing import assert_allclose
from statsmodels.datasets import grunfeld
from statsmodels.genmod.cov_struct import Autoregressive

from skboot import BootstrapVariance, JackknifeSE
from skboot.exceptions import (
    MissingTermWarning,
    ReliabilityWarning,
    ResampleError,
    SkbootWarning,
)

FIRMS = grunfeld.load().data
quiet = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")


def bootstrap(model, count=30, **options):
    return BootstrapVariance(model, n_resamples=count, random_state=0, **options)


@quiet
@pytest.mark.parametrize(
    "model",
    [
        smf.ols("invest ~ value + C(firm)", FIRMS),
        smf.glm("invest ~ value + C(firm)", FIRMS, family=sm.families.Poisson()),
        smf.negativebinomial("np.round(invest) ~ np.log(value) + C(firm)", FIRMS),
    ],
)
def test_a_statistic_survives_the_loss_of_a_dummy_that_it_does_not_read(model):
    result = (
        model.fit(disp=0, maxiter=500) if hasattr(model, "loglike_method") else model.fit()
    )
    name, dummy = result.params.index[11], result.params.index[3]
    right = JackknifeSE(result, terms=[name], engine="refit").fit(groups=FIRMS.firm)
    fit = JackknifeSE(
        result, statistic=lambda r: [r.params[name], r.bse[name], r.bse[dummy]]
    ).fit(groups=FIRMS.firm)
    assert_allclose(fit.std_error_[0], right.std_error_[0], 1e-4)
    assert fit.n_valid_[:2].tolist() == [*right.n_valid_] * 2
    assert np.isnan(fit.replicates_[:, 2]).sum() == 2  # Its own firm, and the baseline.


def test_a_fit_of_which_every_resample_fails_raises():
    result = smf.ols("invest ~ C(firm)", FIRMS).fit()
    summed = JackknifeSE(
        result, statistic=lambda r: r.params.sum() if r.nobs > 210 else np.nan
    )
    with pytest.raises(ResampleError, match="11 of 11 resamples failed"):
        summed.fit(groups=FIRMS.firm)


def test_a_statistic_that_writes_over_the_parameters_gets_a_copy():
    def in_percent(result):
        params = result.params
        params *= 100
        return params

    result = sm.OLS(FIRMS.invest.to_numpy(), FIRMS.value.to_numpy()).fit()
    plain = bootstrap(result).fit()
    fit = bootstrap(result, statistic=in_percent).fit()
    assert_allclose(fit.replicates_, 100 * plain.replicates_)
    assert_allclose(result.params, plain.estimate_)


@pytest.mark.slow
def test_a_column_that_is_constant_within_a_hazard_models_strata_is_missing():
    rng = np.random.default_rng(0)
    x, centre = rng.normal(size=90), np.arange(90) % 3
    time, marker = rng.exponential(np.exp(-x)), centre * 1.0
    carriers = np.flatnonzero(centre == 1)[np.argsort(time[centre == 1])[[10, 20]]]
    marker[carriers] += 1
    with pytest.warns(Warning) as caught:
        fit = bootstrap(sm.PHReg(time, np.c_[x, marker], strata=centre).fit(), 40).fit()
    assert MissingTermWarning in [warning.category for warning in caught]
    lacking = [not np.isin(carriers, rows).any() for rows in drawn_rows(90, 40, 0)]
    assert any(lacking)
    assert np.isnan(fit.replicates_[lacking, 1]).all()


@quiet
def test_the_default_times_of_estimating_equations_follow_their_rows():
    rng, (wave, person) = np.random.default_rng(0), np.divmod(np.arange(120), 30)
    x = rng.normal(size=120)
    y = 20 + 9 * x + rng.normal(size=120) + 0.7 * rng.normal(size=30)[person]
    default, given = (
        sm.GEE(
            y, sm.add_constant(x), person, time, cov_struct=Autoregressive(grid=False)
        ).fit()
        for time in (None, wave)
    )
    assert_allclose(*(bootstrap(r, 3).fit().replicates_ for r in (default, given)))


@quiet
@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize("family", [sm.families.Binomial, sm.families.Poisson])
def test_a_level_without_events_is_no_separation_under_the_identity_link(family):
    frame = pd.DataFrame({"treated": np.repeat([0, 1], 50)})
    frame["event"] = np.r_[np.arange(50) < 2, np.arange(50) < 20] * 1
    model = smf.glm("event ~ treated", frame, family=family(sm.families.links.Identity()))
    fit = bootstrap(model.fit(), 40).fit()
    loop = [
        frame.take(r).groupby("treated").event.mean().diff()[1]
        for r in drawn_rows(100, 40, 0)
    ]
    found = ~np.isnan(fit.replicates_[:, 1])
    assert_allclose(fit.replicates_[found, 1], np.array(loop)[found], atol=1e-4)
    assert np.isfinite(fit.conf_int(method="percentile").loc["treated"]).all()


def test_the_clusters_of_a_robust_covariance_follow_their_rows():
    frame = FIRMS.sample(frac=1, random_state=0)
    codes = pd.factorize(frame.firm)[0]

    def by_hand(frame):
        options = {"groups": pd.factorize(frame.firm)[0]}
        return smf.ols("invest ~ 1", frame).fit(cov_type="cluster", cov_kwds=options).bse

    right = bootstrap(by_hand).fit(frame, groups=codes)
    fit = bootstrap(smf.ols("invest ~ 1", frame), statistic="bse").fit(
        groups=codes, cov_type="cluster", cov_kwds={"groups": codes}
    )
    assert_allclose(fit.replicates_, right.replicates_)


def test_a_result_that_is_clustered_otherwise_than_the_resamples_gets_a_warning():
    firm, year = (pd.factorize(FIRMS[name])[0] for name in ("firm", "year"))

    def fit(clusters):
        model = smf.ols("invest ~ value", FIRMS)
        return bootstrap(model.fit(cov_type="cluster", cov_kwds={"groups": clusters}))

    fit(firm).fit(groups=firm)
    for clusters in (np.c_[firm, year], year, firm // 2):
        with pytest.warns(
            ReliabilityWarning, match="clustered in two ways, or more widely"
        ):
            fit(clusters).fit(groups=firm)


@quiet
def test_a_mixed_model_that_dropped_rows_takes_groups_for_the_whole_frame():
    frame = FIRMS.assign(value=FIRMS.value.mask(FIRMS.index % 50 == 3), id=FIRMS.index // 4)
    model = smf.mixedlm(
        "np.log(invest) ~ np.log(value)", frame, groups="id", missing="drop"
    )
    whole, kept = (
        bootstrap(model.fit(), 3).fit(groups=own.firm) for own in (frame, frame.dropna())
    )
    assert_allclose(whole.replicates_, kept.replicates_)


@quiet
def test_a_mixed_model_that_does_not_converge_tries_a_second_optimizer(monkeypatch):
    result = smf.mixedlm("np.log(invest) ~ np.log(value)", FIRMS, groups="firm").fit()
    right, fit = bootstrap(result, 3).fit().replicates_, sm.MixedLM.fit

    def failing(model, method=None, **options):
        found = fit(model, method=method, **options)
        found._results.converged = method == "powell"
        return found

    monkeypatch.setattr(sm.MixedLM, "fit", failing)
    assert_allclose(bootstrap(result, 3).fit().replicates_[:, :2], right[:, :2], 0.01, 0.01)


def test_counts_that_look_like_a_surveys_weights_get_a_warning():
    weights = np.random.default_rng(0).integers(2000, 90_000, 220)
    survey = smf.glm("invest ~ value", FIRMS, freq_weights=weights)
    with pytest.warns(ReliabilityWarning, match="look like a survey's weights"):
        bootstrap(survey).fit()
    table = pd.DataFrame({"dose": [0, 0, 1, 1], "dead": [0, 1, 0, 1]})
    bootstrap(smf.glm("dead ~ dose", table, freq_weights=weights[:4])).fit()


def test_robust_errors_keep_their_columns_where_a_resample_lacks_a_dummy():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(120), np.arange(120) < 3, rng.normal(size=(120, 2)) * [1, 100]]
    y = X[:, 2] + rng.normal(size=120)

    def statistic(result):
        return {"t": result.params[2] / result.HC1_se[2], "dummy": result.HC1_se[1]}

    with pytest.warns(SkbootWarning):
        fit = bootstrap(sm.OLS(y, X), 100, statistic=statistic).fit()
    drawn = drawn_rows(120, 100, 0)
    lacking = np.array([X[rows, 1].sum() == 0 for rows in drawn])
    loop = [statistic(sm.OLS(y[rows], X[rows]).fit())["t"] for rows in drawn]
    found = np.asarray(fit.replicates_)
    assert lacking.any()
    assert_allclose(found[:, 0], loop)
    assert (np.isnan(found[:, 1]) == lacking).all()


@quiet
def test_influence_measures_of_a_collinear_design_are_those_of_statsmodels():
    frame = FIRMS.assign(twice=2 * FIRMS["value"])
    model = smf.ols("invest ~ value + twice + capital", frame)

    def statistic(result):
        return [result.get_influence().cooks_distance[0].max(), result.HC1_se.iloc[-1]]

    found = bootstrap(model, 10, statistic=statistic).fit().replicates_
    drawn = drawn_rows(len(frame), 10, 0)
    loop = [statistic(smf.ols(model.formula, frame.iloc[rows]).fit()) for rows in drawn]
    assert_allclose(found, loop, 1e-6)
