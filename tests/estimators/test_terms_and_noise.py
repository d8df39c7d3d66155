"""Keeping some terms, giving a statistic the resample, and noise that varies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import bootstrap, drawn_rows, normal, regression
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
)
from skboot.exceptions import ReliabilityWarning
from skboot.model_selection import compare_candidates
from skboot.schemes import Bayesian


@pytest.mark.parametrize(
    "wrapper", [BootstrapVariance, JackknifeSE, BlockBootstrap, ResidualBootstrapRegressor]
)
@pytest.mark.parametrize("terms", [["x2", "x0"], lambda name: name in ("x0", "x2")])
def test_the_kept_terms_are_as_in_the_whole_table(wrapper, terms):
    options = {"random_state": 0} | ({} if wrapper is JackknifeSE else {"n_resamples": 200})
    whole, some = (
        wrapper(LinearRegression(), terms=t, **options).fit(*regression())
        for t in (None, terms)
    )
    names = terms if isinstance(terms, list) else ["x0", "x2"]
    pd.testing.assert_frame_equal(
        some.summary().to_frame(), whole.summary().to_frame().loc[names]
    )
    assert_allclose(
        *(
            fit.distribution_.contrast({"x0": 1, "x2": -1}).conf_int()
            for fit in (whole, some)
        )
    )


def test_other_terms_set_nothing_and_draw_no_warning():
    def both(x):
        return {"mean": x.mean(), "most": x.max(), "wild": 1 / x.mean()}

    fit = BootstrapVariance(both, terms="mean", random_state=0).fit(normal(200))
    assert (fit.n_resamples_, fit.summary().notes) == (1000, [])


def test_predictions_and_tests_do_not_need_the_other_terms():
    X, y = regression()
    whole, some = (
        ResidualBootstrapRegressor(terms=t, n_resamples=200, random_state=0).fit(X, y)
        for t in (None, ["x1"])
    )
    assert_allclose(some.predict_interval(X), whole.predict_interval(X))
    assert some.test("x1", X, y) == whole.test("x1", X, y)
    assert bootstrap(Lasso(0.1), 20, terms=["x2"]).fit(X, y).selection_frequency_ == [1]
    with pytest.raises(ValueError, match="no term 'Intercept'. Did you mean 'intercept'"):
        bootstrap(Ridge(), terms=["Intercept"]).fit(X, y)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.MissingTermWarning")
def test_a_term_that_is_constant_up_to_rounding_drives_nothing():
    def parts(x):
        return {"mean": x.mean(), "one": (x / x.sum()).sum(), "zero": (x - x.mean()).mean()}

    fit = BootstrapVariance(parts, random_state=0).fit(normal(96) + 0.5)
    assert fit.n_resamples_ < 2000
    assert str(fit.summary()).splitlines()[8].split()[:3] == ["one", "1", "0"]


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_a_statistic_may_require_the_resample(engine):
    X, y = regression()
    fit = bootstrap(Ridge(), 5, statistic=lambda m, X, y: m.score(X, y), engine=engine).fit(
        X, y
    )
    scores = [
        Ridge().fit(X[rows], y[rows]).score(X[rows], y[rows])
        for rows in drawn_rows(60, 5, 0)
    ]
    assert_allclose(fit.replicates_[:, 0], scores)
    assert (fit.engine_ == "refit") == (engine == "refit")
    result = smf.ols("y ~ x", pd.DataFrame({"x": X[:, 0], "y": y})).fit()
    means = bootstrap(result, 5, statistic=lambda fit, X, y: y.mean()).fit()
    assert_allclose(means.replicates_, bootstrap("mean", 5).fit(y).replicates_)
    assert (
        bootstrap(Ridge(), 5, statistic=lambda m, X=X: m.predict(X[:1])).fit(X, y).n_failed_
        == 0
    )


def test_a_statistic_that_ignores_random_weights_is_warned_of():
    fit = bootstrap(Ridge(), 5, statistic=lambda m, X, y: m.score(X, y), scheme=Bayesian())
    with pytest.warns(ReliabilityWarning, match="sample_weight parameter"):
        fit.fit(*regression())


def test_a_long_table_and_plot_show_a_screenful():
    fit = bootstrap("mean", 20).fit(normal(3000).reshape(10, 300) + np.arange(300))
    summary = fit.summary()
    assert len(str(summary).splitlines()) < 40
    assert "to_frame() has them all" in " ".join(str(summary).split())
    assert summary._repr_html_().count("<tr>") == 26
    assert summary.to_latex().count("mean") > 300
    assert list(fit.plot().names) == list(fit.term_names_[np.argsort(-fit.estimate_)[:30]])
    pyplot.close("all")


def test_names_of_ordinary_length_stay_on_their_rows():
    X, y = regression()
    fit = bootstrap(LinearRegression(), 200).fit(
        pd.DataFrame(1e3 * X, columns=["a", "b", "onehotencoder__Job_freelance"]), y
    )
    (line,) = (line for line in str(fit.summary()).splitlines() if "Job" in line)
    assert line.endswith(("1", "5"))
    search = GridSearchCV(
        Ridge(), {"fit_intercept": [True], "alpha": [1, 9], "solver": ["cholesky"]}
    )
    comparison = compare_candidates(search.fit(X, y), X, y, random_state=0)
    assert comparison.plot().names == ["alpha=1", "alpha=9"]
    pyplot.close("all")


def fanning(n=3000):
    x = np.random.default_rng(0).random(n)
    side = np.where(normal(n, 1) > 0, "calm", "rough")
    X = pd.DataFrame({"x": x, "rough": side == "rough", "idle": normal(n, 3)})
    return X, x, (0.2 + 1.8 * x) * (1 + X.rough)


@pytest.mark.parametrize("errors", ["iid", "wild"])
def test_intervals_widen_as_the_noise_does(errors):
    X, mean, sd = fanning()
    model = ResidualBootstrapRegressor(errors=errors, noise_model="auto", random_state=0)
    fit = pickle.loads(pickle.dumps(model.fit(X, mean + sd * normal(len(X), 2))))
    inner = (mean > 0.05) & (mean < 0.95)
    assert_allclose(
        np.diff(fit.predict_interval(X[inner]))[:, 0], 2 * 1.96 * sd[inner], rtol=0.2
    )
    sandwich = np.linalg.pinv(np.c_[np.ones(len(X)), X.astype(float)]) ** 2 @ sd**2
    assert_allclose(fit.std_error_, np.sqrt(sandwich), rtol=0.12)


@pytest.mark.slow
def test_a_regressor_can_model_the_noise_and_constant_noise_stays_constant():
    X, mean, _ = fanning()
    sd, options = 0.2 + 1.8 * mean, {"n_resamples": 200, "random_state": 0}
    fit = ResidualBootstrapRegressor(noise_model=LinearRegression(), **options).fit(
        X, sd * normal(len(X), 2)
    )
    sizes = (
        LinearRegression()
        .fit(X, np.abs(sd * normal(len(X), 2) - fit.predict(X)))
        .predict(X)
    )
    # The mean size of a normal error is 0.8 of its standard deviation.
    spread = np.hypot(sizes / 0.8, fit.predict(X, return_std=True)[1])
    assert_allclose(np.diff(fit.predict_interval(X))[:, 0], 3.92 * spread, rtol=0.08)
    flat = ResidualBootstrapRegressor(noise_model="auto", **options).fit(
        X, normal(len(X), 2)
    )
    assert_allclose(np.diff(flat.predict_interval(X)), 3.92, rtol=0.06)
    with pytest.warns(ReliabilityWarning, match='noise_model="auto"'):
        ResidualBootstrapRegressor(**options).fit(X, sd * normal(len(X), 2))


def test_dummies_that_are_left_out_do_not_choose_the_method():
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(70 * 6), 6)
    x = rng.normal(size=len(state)) * rng.lognormal(size=70)[state]
    y = rng.normal(size=70)[state] + rng.normal(size=len(state))
    X = np.c_[x, np.eye(70)[state][:, 1:], np.eye(6)[year][:, 1:]]
    few = {"n_resamples": 200, "random_state": 0, "terms": ["x0"]}
    fit = BootstrapVariance(LinearRegression(), **few).fit(X, y, groups=state)

    def within(values):
        table = values.reshape(70, 6)
        return (table - table.mean(axis=1, keepdims=True)).ravel()

    demeaned = np.column_stack([within(column) for column in X.T[[0, *range(70, 75)]]])
    plain = BootstrapVariance(LinearRegression(), **few).fit(
        demeaned, within(y), groups=state
    )
    assert fit.interval_ == plain.interval_ == "symmetric"
    assert_allclose(fit.conf_int(), plain.conf_int(), rtol=1e-4)
