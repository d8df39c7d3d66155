"""Indicators that `terms` leaves out are partialled out, and change no result."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import normal
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, OneHotEncoder, StandardScaler

from skboot import BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor, schemes
from skboot.inspection import Coefficients
from skboot.targets import _absorbed, gather_data, make_target

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.MissingTermWarning")
FIRMS, YEARS = 64, 9
firm, year = np.divmod(np.arange(FIRMS * YEARS), YEARS)
PANEL = pd.DataFrame({"firm": firm, "year": year, "size": normal(FIRMS, 1)[firm]})
PANEL["x"], PANEL["z"], noise = PANEL["size"].to_numpy() + normal((3, len(PANEL)))
PANEL["y"] = PANEL.x + 3 * PANEL["size"] + year / 3 + noise * (1 + np.abs(PANEL.z))
PANEL["weight"] = np.exp(normal(len(PANEL), 2) / 3)
PANEL = PANEL[np.random.default_rng(0).random(len(PANEL)) < 0.5].reset_index(drop=True)
FEW = {"n_resamples": 40, "random_state": 0}


def pipeline(numbers="passthrough", columns=("x", "z"), **encoding):
    encoder = OneHotEncoder(**{"sparse_output": False, "drop": "first"} | encoding)
    steps = make_column_transformer(
        (numbers, list(columns)),
        (encoder, ["firm", "year"]),
        verbose_feature_names_out=False,
    )
    return make_pipeline(steps, LinearRegression())


def fitted(wrapper, groups=None, **by_row):
    data = () if hasattr(wrapper.estimator, "formula") else (PANEL, PANEL.y)
    labels = None if groups is None else PANEL[groups]
    return clone(wrapper).fit(*data, groups=labels, **by_row)


def with_every_indicator(monkeypatch, *arguments, **by_row):
    with monkeypatch.context() as patch:
        patch.setattr(_absorbed, "MANY_LEVELS", 10**6)
        return fitted(*arguments, **by_row)


@pytest.mark.parametrize("groups", [None, "firm", "year"])
@pytest.mark.parametrize(
    "wrapper",
    [
        BootstrapVariance(terms=["z", "x"], **FEW),
        JackknifeSE(terms=["z", "x"]),
        ResidualBootstrapRegressor(errors="wild", terms=["z", "x"], **FEW),
    ],
)
@pytest.mark.parametrize(
    "model",
    [pipeline(), smf.wls("y ~ x + z + C(firm) + C(year)", PANEL, weights=PANEL.weight)],
)
@pytest.mark.slow
def test_the_replicates_are_those_of_the_whole_design(monkeypatch, model, wrapper, groups):
    wrapper = clone(wrapper).set_params(estimator=model)
    found, right = (
        fitted(wrapper, groups),
        with_every_indicator(monkeypatch, wrapper, groups),
    )
    is_studentized = groups == "year" and hasattr(wrapper, "errors")
    assert (found.engine_ == "fixed_effects") != is_studentized
    assert right.engine_ != "fixed_effects"
    assert list(found.term_names_) == ["z", "x"]
    assert_allclose(found.replicates_, right.replicates_, atol=1e-6)
    if (
        groups == "firm" or is_studentized
    ):  # Nested indicators leave the same formula for each resample.
        assert_allclose(found.conf_int(), right.conf_int(), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "by_row"),
    [
        (pipeline(sparse_output=True, drop=None), {}, {"sample_weight": PANEL.weight}),
        (pipeline(StandardScaler()), {"statistic": Coefficients()}, {}),
        (pipeline(), {"scheme": schemes.Bayesian()}, {}),
        (pipeline(), {}, {"strata": PANEL.firm % 2}),
        (pipeline().set_params(linearregression__fit_intercept=False), {}, {}),
        (smf.ols("y ~ 0 + C(firm) + x", PANEL), {}, {}),
    ],
)
def test_other_spellings_and_schemes_equal_refitting(model, options, by_row):
    if "scheme" in options:  # The encoder takes no weights.
        model = smf.ols("y ~ x + C(firm)", PANEL)
    wrapper = BootstrapVariance(model, terms="x", n_resamples=8, random_state=0, **options)
    found = fitted(wrapper, **by_row)
    right = fitted(wrapper.set_params(engine="refit"), **by_row)
    assert found.engine_ == "fixed_effects"
    assert_allclose(found.replicates_, right.replicates_, atol=0.01 * right.std_error_[0])


@pytest.mark.parametrize(
    "numbers", [StandardScaler(), SimpleImputer(), MinMaxScaler(), MaxAbsScaler()]
)
def test_steps_that_learn_the_columns_of_interest_are_not_passed_over(numbers):
    gaps = PANEL.assign(
        x=PANEL.x.mask((PANEL.index % 9 == 0) & isinstance(numbers, SimpleImputer))
    )
    target = make_target(pipeline(numbers), None, gather_data(pipeline(), gaps, PANEL.y), 0)
    assert _absorbed.absorbing(target, "x") is target


def test_levels_of_no_weight_change_nothing():
    weights = PANEL.weight * (PANEL.firm > 50)
    whole = smf.wls("y ~ x + C(firm)", PANEL, weights=weights)
    found = JackknifeSE(whole, terms="x").fit()
    right = JackknifeSE(whole, terms="x", engine="refit").fit()
    assert_allclose(found.replicates_, right.replicates_, atol=1e-9)


@pytest.mark.parametrize("std_error", [None, lambda result: result.bse])
def test_studentizing_that_is_asked_for_keeps_the_indicators(monkeypatch, std_error):
    wrapper = BootstrapVariance(
        smf.ols("y ~ x + C(firm)", PANEL), terms="x", interval="studentized", **FEW
    ).set_params(std_error=std_error)
    with warnings.catch_warnings(action="ignore"):
        found = fitted(wrapper, strata=PANEL.firm)
        right = with_every_indicator(monkeypatch, wrapper, strata=PANEL.firm)
        assert_allclose(found.conf_int(), right.conf_int())


def test_a_column_that_is_constant_within_the_levels_has_no_estimate():
    model = pipeline(columns=["x", "size"], sparse_output=True)
    fit = fitted(BootstrapVariance(model, terms=["x", "size"], **FEW), "firm")
    assert (
        np.isnan(fit.estimate_).tolist()
        == np.isnan(fit.std_error_).tolist()
        == [False, True]
    )


@pytest.mark.slow
def test_a_treatment_of_few_firms_keeps_its_degrees_of_freedom(monkeypatch):
    table = PANEL.assign(treated=1.0 * ((PANEL.firm < 5) & (PANEL.year > 4)))
    wrapper = BootstrapVariance(
        smf.ols("y ~ treated + C(firm) + C(year)", table), terms="treated", **FEW
    )
    found, right = (
        fitted(wrapper, "firm"),
        with_every_indicator(monkeypatch, wrapper, "firm"),
    )
    assert found.interval_ == "jackknife_t"
    assert_allclose(found.replicates_, right.replicates_, atol=1e-6)
    assert_allclose(found.conf_int(), right.conf_int(), rtol=1e-3)


def test_the_wild_test_its_inversion_and_predictions_allow_for_the_indicators(monkeypatch):
    wrapper = ResidualBootstrapRegressor(
        pipeline(),
        errors="wild",
        terms="x",
        interval="inverted",
        n_resamples=499,
        random_state=0,
    )
    found, right = (
        fitted(wrapper, "firm"),
        with_every_indicator(monkeypatch, wrapper, "firm"),
    )
    assert_allclose(found.conf_int(), right.conf_int(), rtol=1e-3)
    test = found.test("x", PANEL, PANEL.y, groups=PANEL.firm, null=1)
    assert_allclose(test.pvalue, right.p_values(null=1), atol=1 / 500)
    wrapper.set_params(interval="auto")
    found, right = fitted(wrapper), with_every_indicator(monkeypatch, wrapper)
    ratios = (
        found.predict(PANEL, return_std=True)[1] / right.predict(PANEL, return_std=True)[1]
    )
    assert_allclose(np.median(ratios), 1, atol=0.05)  # From 100 resamples.


def test_without_terms_a_note_suggests_them():
    fit = fitted(JackknifeSE(smf.ols("y ~ x + C(firm)", PANEL)), "year")
    assert any("pass terms= with only" in note for note in fit.summary().notes)
