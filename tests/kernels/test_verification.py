"""A kernel answers to true refits of the run's own resamples."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import classification, regression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skboot import BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor
from skboot._analysis import runner
from skboot.kernels._metrics import MetricKernel
from skboot.kernels.linear._tuning import SearchTuner
from skboot.model_selection import BootstrapSelector, bootstrap_metric
from skboot.targets.scikit_learn._refit import Refitter

X, y = regression(200)
SEEDED = {"n_resamples": 200, "random_state": 0}


@pytest.fixture
def fault(monkeypatch):
    """Call it with a function that spoils every kernel's replicates in place."""

    def install(spoil):
        sound = runner._by_kernel

        def faulty(kernel, batch, known):
            values, vouched = sound(kernel, batch, known)
            spoil(values)
            return values, vouched

        monkeypatch.setattr(runner, "_by_kernel", faulty)

    return install


def shrunk(values):
    values[:, -1] = values[:, -1].mean() + 0.2 * (values[:, -1] - values[:, -1].mean())


def stretched(values):
    values[:, -1] = values[:, -1].mean() + 2 * (values[:, -1] - values[:, -1].mean())


def shifted(values):
    values[:, 0] += np.ptp(values[:, 0])


def wild_now_and_then(values):
    values[7::20] += 5 * np.ptp(values, axis=0)


@pytest.mark.parametrize("spoil", [shrunk, stretched, shifted, wild_now_and_then])
@pytest.mark.parametrize(
    ("wrapper", "data"),
    [
        (BootstrapVariance(Ridge(), **SEEDED), (X, y)),
        (BootstrapVariance(LogisticRegression(), **SEEDED), classification()),
        (BootstrapVariance(sm.OLS(y, X), **SEEDED), ()),
        (BootstrapVariance("var", **SEEDED), (X,)),
        (ResidualBootstrapRegressor(errors="wild", **SEEDED), (X, y)),
        (JackknifeSE(LinearRegression()), (X, y)),
    ],
)
def test_a_faulty_kernel_gives_way_to_refitting(fault, spoil, wrapper, data):
    refitted = clone(wrapper).set_params(engine="refit").fit(*data)
    fault(spoil)
    fit = clone(wrapper).fit(*data)
    assert fit.engine_ == "refit"
    assert "differed from a refit of the same resample" in fit.refit_reason_
    assert_allclose(fit.summary().to_frame(), refitted.summary().to_frame(), 1e-7, 1e-10)


def test_a_test_and_a_selector_check_their_kernels_too(fault):
    wild = ResidualBootstrapRegressor(errors="wild", **SEEDED).fit(X, y)
    selector = BootstrapSelector(Lasso(0.9), n_resamples=30, random_state=0)
    right = wild.test("x2", X, y, null=3), clone(selector).fit(X, y).selection_frequency_
    fault(lambda values: np.subtract(1, values, out=values))
    assert_allclose(wild.test("x2", X, y, null=3), right[0])
    assert_array_equal(selector.fit(X, y).selection_frequency_, right[1])


def test_a_shortcut_falls_with_the_kernel_that_offered_it(monkeypatch):
    true, predicted = np.random.default_rng(0).integers(2, size=(2, 5000))
    options = {"metric": "accuracy", "n_resamples": 50, "random_state": 0}
    right = bootstrap_metric(true, predicted, engine="refit", **options).replicates
    assert (bootstrap_metric(true, predicted, **options).replicates != right).any()
    monkeypatch.setattr(
        MetricKernel, "_of_sums", lambda self, sums, size=0: self.sums.of_sums(sums) + 0.01
    )
    assert_array_equal(bootstrap_metric(true, predicted, **options).replicates, right)


def test_a_kernel_whose_algebra_fails_leaves_its_resamples_to_refitting(monkeypatch):
    def singular(self, batch):
        raise np.linalg.LinAlgError("Singular matrix")

    right = BootstrapVariance(Ridge(), **SEEDED).fit(X, y).replicates_
    monkeypatch.setattr("skboot.kernels.linear._model.ModelKernel.__call__", singular)
    assert_allclose(BootstrapVariance(Ridge(), **SEEDED).fit(X, y).replicates_, right)


@pytest.mark.parametrize(
    ("model", "data"), [(Ridge(), (X, y)), (LogisticRegression(), classification())]
)
def test_the_check_costs_two_fits_beside_the_one_to_all_the_data(monkeypatch, model, data):
    fits, fit = [], Refitter._fit
    monkeypatch.setattr(Refitter, "_fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    assert BootstrapVariance(model, **SEEDED).fit(*data).refit_reason_ is None
    assert len(fits) == 3


def test_one_stray_stop_of_an_iterative_solver_is_excused_by_a_third_fit(monkeypatch):
    fits, fit = [], Refitter.fit

    def astray_once(self, *arguments, **options):
        fits.append(found := fit(self, *arguments, **options))
        if len(fits) == 1:
            found.model.coef_ += 1
        return found

    monkeypatch.setattr(Refitter, "fit", astray_once)
    result = BootstrapVariance(LogisticRegression(), **SEEDED).fit(*classification())
    assert (result.engine_, len(fits)) == ("glm", 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "engine"), [([10, 20, 40], "glm"), ([1e-6, 1e-5, 10], "refit")]
)
def test_a_refit_may_choose_another_candidate_only_if_it_nearly_ties(
    monkeypatch, grid, engine
):
    choose = SearchTuner.__call__

    def always_the_first(self, sample, seeds):
        if len(sample) == 1:
            return choose(self, sample, seeds)
        return self.solvers[0](sample), np.zeros(len(sample), dtype=int)

    monkeypatch.setattr(SearchTuner, "__call__", always_the_first)
    search = GridSearchCV(LogisticRegression(), {"C": grid}, cv=3, scoring="neg_log_loss")
    fit = BootstrapVariance(
        search, statistic=lambda fit: fit.best_params_["C"], n_resamples=20, random_state=0
    )
    rng = np.random.default_rng(0)
    features = rng.normal(size=(1000, 2))
    labels = features[:, 0] + rng.logistic(size=1000) > 0
    with warnings.catch_warnings(action="ignore"):
        assert fit.fit(features, labels).engine_ == engine
