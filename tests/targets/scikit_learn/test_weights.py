"""A model's weights and other fit parameters, however they are spelled."""

import numpy as np
import pytest
import sklearn
from helpers import regression
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

from skboot import BootstrapVariance, ResidualBootstrapRegressor
from skboot.inspection import PartialDependence, Predictions
from skboot.model_selection import BootstrapScore
from skboot.schemes import Bayesian

X, y = regression(80)
weights = np.exp(X[:, 1] / 2)
SEEDED = {"n_resamples": 100, "random_state": 0}


def scaled_ridge(scaler_request=None, ridge_request=None):
    scaler, ridge = StandardScaler(), Ridge(10)
    if ridge_request is not None:
        scaler.set_fit_request(sample_weight=scaler_request)
        ridge.set_fit_request(sample_weight=ridge_request)
    return make_pipeline(scaler, ridge)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize(
    "wrapper",
    [
        BootstrapVariance(scaled_ridge(), statistic=PartialDependence(0, [1]), **SEEDED),
        ResidualBootstrapRegressor(scaled_ridge().set_params(ridge__alpha=1), **SEEDED),
        BootstrapScore(scaled_ridge(), n_resamples=10, random_state=0),
    ],
)
def test_weights_named_by_their_step_are_the_weights(wrapper):
    right = wrapper.fit(X, y, sample_weight=weights).summary().to_frame()
    assert_allclose(
        wrapper.fit(X, y, ridge__sample_weight=weights).summary().to_frame(), right
    )
    with pytest.raises(ValueError, match="both the model's weights"):
        wrapper.fit(X, y, sample_weight=weights, ridge__sample_weight=weights)


@pytest.mark.slow
def test_weights_under_an_alias_are_the_weights(routing):
    fit = BootstrapVariance(
        scaled_ridge(False, "mass"), statistic=PartialDependence(0, [1]), **SEEDED
    ).fit(X, y, mass=weights)
    at_one = fit.estimator_.predict(np.c_[np.ones(80), X[:, 1:]])
    assert_allclose(fit.estimate_, np.average(at_one, weights=weights))
    assert_allclose(
        fit.estimator_[-1].coef_,
        scaled_ridge(False, "mass").fit(X, y, mass=weights)[-1].coef_,
    )


def test_weights_that_the_model_has_declined_are_refused(routing):
    with pytest.raises(ValueError, match="declined sample_weight"):
        BootstrapVariance(scaled_ridge(False, False)).fit(X, y, sample_weight=weights)


def assert_scaler_is_weighted(model, **arguments):
    fit = BootstrapVariance(
        model, statistic=lambda m: m[0].mean_[1], scheme=Bayesian(), **SEEDED
    ).fit(X, y, **arguments)
    assert_allclose(fit.estimate_, np.average(X[:, 1], weights=weights))
    assert abs(fit.bias_[0]) < 4 * fit.std_error_[0] / 100**0.5


def test_random_weights_multiply_those_that_a_step_was_given():
    assert_scaler_is_weighted(scaled_ridge(), standardscaler__sample_weight=weights)


def test_random_weights_multiply_those_that_a_step_requested(routing):
    assert_scaler_is_weighted(scaled_ridge(True, True), sample_weight=weights)


def test_the_sizes_of_a_rankers_queries_are_refused_with_a_remedy():
    ranker = pytest.importorskip("lightgbm").LGBMRanker(n_estimators=2, verbose=-1)
    fit = BootstrapVariance(ranker, **SEEDED)
    for groups in (None, np.arange(80) // 10):
        with pytest.raises(ValueError, match="group seems to hold the sizes"):
            fit.fit(X, (y > 0) * 1, group=[10] * 8, groups=groups)


@pytest.mark.skipif(
    not has_fit_parameter(HistGradientBoostingRegressor(), "X_val"), reason="Too old."
)
def test_early_stopping_on_rows_of_its_own_does_not_leak():
    model = HistGradientBoostingRegressor(early_stopping=True, max_iter=2)
    fit = BootstrapVariance(model, statistic=Predictions(X[:1]), n_resamples=3)
    fit.fit(X[:60], y[:60], X_val=X[60:], y_val=y[60:])
    assert not any("Copies" in note for note in fit.summary().notes)
