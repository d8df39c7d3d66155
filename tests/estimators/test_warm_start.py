"""A warm start adds to the last run, and repeats no refit."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.tree import DecisionTreeRegressor

from skboot import (
    AutoregressiveBootstrap,
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    schemes,
)
from skboot.exceptions import ResampleError, ResampleWarning

X, y = regression(60)


class Counted:
    """A mean that counts its calls, and is interrupted at one of them."""

    def __init__(self, interrupted_at=None):
        self.calls, self.interrupted_at = 0, interrupted_at

    def __call__(self, values):
        self.calls += 1
        if self.calls == self.interrupted_at:
            raise KeyboardInterrupt
        return np.mean(values)


def warm(target, count=100, wrapper=BootstrapVariance, **options):
    return wrapper(target, n_resamples=count, warm_start=True, **options)


@pytest.mark.parametrize("seed", [0, None, np.random.default_rng(0)])
@pytest.mark.parametrize("n", [60, 5000])
def test_more_resamples_cost_only_their_own_fits_also_after_pickling(seed, n):
    values = normal(n)
    first = warm(Counted(), 200, random_state=seed).fit(values)
    second = pickle.loads(pickle.dumps(first)).set_params(n_resamples=300)
    second.estimator.calls = 0
    second.fit(values)
    assert_array_equal(second.replicates_[:200], first.replicates_)
    assert len(np.unique(second.replicates_)) == second.n_resamples_ == 300
    # Of many rows, up to two jackknifes leave out 30 new groups. The guards try again.
    assert 100 < second.estimator.calls <= 100 + 60 * (n > 100) + 15


@pytest.mark.parametrize("wrapper", [BootstrapVariance, BlockBootstrap, JackknifeSE])
@pytest.mark.parametrize("at", [40, 150])
def test_an_interrupted_fit_goes_on_to_the_result_of_a_whole_one(wrapper, at):
    values, count = normal(200), "auto" if wrapper is JackknifeSE else 130
    whole = wrapper(Counted(), n_resamples=count, random_state=0).fit(values)
    fit = warm(Counted(at), count, wrapper, random_state=0)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit.fit(values)
    assert "has kept" in caught.value.__notes__[0]
    fit = pickle.loads(pickle.dumps(fit)).fit(values)
    assert_frame_equal(fit.summary().to_frame(), whole.summary().to_frame())
    assert fit.estimator.calls <= whole.estimator.calls + 15


@pytest.mark.parametrize("n", [200, 5000])
def test_after_an_interruption_the_finished_resamples_can_be_used_alone(n):
    whole = BootstrapVariance(Counted(), n_resamples=1000, random_state=0).fit(normal(n))
    fit = warm(Counted(45), 1000, random_state=0)
    with pytest.raises(KeyboardInterrupt):
        fit.fit(normal(n))
    fit.set_params(n_resamples=30).fit(normal(n))
    assert_array_equal(fit.replicates_, whole.replicates_[:30])
    assert fit.estimator.calls < 45 + 15


def test_an_interruption_leaves_the_last_result_whole():
    fit = warm(Counted(250), random_state=0).fit(y)
    before = fit.summary().to_frame()
    with pytest.raises(KeyboardInterrupt):
        fit.set_params(n_resamples=500).fit(y)
    assert_frame_equal(fit.summary().to_frame(), before)


@pytest.mark.parametrize(
    ("fit", "data"),
    [
        (warm(Ridge()), (X, y)),
        (warm("median"), (normal(3000),)),
        (warm("mean", scheme=schemes.Bayesian()), (y,)),
        (warm(np.std, scheme=schemes.Parametric("norm"), engine="refit"), (y,)),
        (warm(None, wrapper=ResidualBootstrapRegressor, errors="wild"), (X, y)),
        (warm(None, wrapper=AutoregressiveBootstrap, order=1), (y,)),
        (warm(smf.ols("y ~ x", pd.DataFrame({"x": X[:, 0], "y": y})), engine="refit"), ()),
    ],
)
def test_any_target_and_scheme_keeps_its_first_replicates(fit, data):
    fit = clone(fit)
    first = fit.fit(*data).replicates_
    for count in (250, "auto"):
        replicates = fit.set_params(n_resamples=count, engine="auto").fit(*data).replicates_
        assert_allclose(replicates[: len(first)], first, rtol=1e-8)
        first = replicates
    assert len(first) >= 1000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skboot.exceptions.ReliabilityWarning")
def test_workers_enter_their_refits_and_kept_models_stay():
    def extended(n_jobs):
        tree = DecisionTreeRegressor(max_depth=2)
        fit = warm(tree, 30, ResidualBootstrapRegressor, random_state=0, n_jobs=n_jobs)
        assert len(fit.fit(X, y)._warm_start.ledgers[0].refits) >= 30
        return fit.set_params(n_resamples=60).fit(X, y).predict_interval(X[:3])

    assert_array_equal(extended(2), extended(1))


def test_failures_are_remembered_and_can_be_allowed_afterwards():
    def fragile(values):
        return values.mean() if values.mean() < y.mean() + 0.7 else 1 / 0

    fit = warm(fragile, random_state=0, on_failure="raise")
    with pytest.raises(ResampleError):
        fit.fit(y)
    with pytest.warns(ResampleWarning):
        failed = fit.set_params(on_failure="warn").fit(y).n_failed_
    with pytest.warns(ResampleWarning, match=f"{failed} of 100"):
        fit.fit(y)


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"estimator__alpha": 2}, {}, "'estimator' has changed"),
        ({"estimator": LinearRegression()}, {}, "'estimator' has changed"),
        ({"random_state": 1}, {}, "'random_state' has changed"),
        ({"scheme": schemes.Bayesian()}, {}, "'scheme' has changed"),
        ({"n_resamples": 50}, {}, "n_resamples=50 is too few"),
        ({}, {"X": X[::-1], "y": y[::-1]}, "'X', 'y' has changed"),
        ({}, {"groups": np.arange(60) // 3}, "'groups' has changed"),
        ({}, {"sample_weight": np.arange(60)}, "'sample_weight' has changed"),
    ],
)
def test_other_data_or_settings_are_refused_and_nothing_is_lost(
    settings, arguments, message
):
    fit = warm(Ridge(), random_state=0).fit(X, y)
    first, before = fit.replicates_, clone(fit).get_params(deep=False)
    with pytest.raises(ValueError, match=message):
        fit.set_params(**settings).fit(**{"X": X, "y": y} | arguments)
    fit.set_params(**before | {"n_resamples": 150}).fit(X, y)
    assert_array_equal(fit.replicates_[:100], first)


def quantile(level):
    return lambda x: np.quantile(x, level)


def shifted(centre, by):
    return lambda x: centre(x) + by


@pytest.mark.parametrize(
    ("original", "other", "message"),
    [
        (quantile(0.5), quantile(0.5001), "'estimator' has changed"),
        (lambda x: np.mean(x), lambda x: np.median(x), "'estimator' has changed"),
        (shifted(np.mean, 1), shifted(np.mean, 2), "estimate is not the same"),
        (shifted(np.mean, 10**9), shifted(np.median, 10**9), "first resample"),
    ],
)
def test_another_function_of_the_same_name_is_noticed(original, other, message):
    fit = warm(original, random_state=0).fit(np.arange(61.0))
    with pytest.raises(ValueError, match=message):
        fit.set_params(estimator=other).fit(np.arange(61.0))


def test_a_fit_that_kept_nothing_is_not_silently_started_afresh():
    fit = BootstrapVariance(n_resamples=20).fit(y)
    with pytest.raises(ValueError, match="without warm_start=True"):
        fit.set_params(warm_start=True).fit(y)
    assert "_warm_start" not in vars(
        warm("mean").fit(y).set_params(warm_start=False).fit(X)
    )
