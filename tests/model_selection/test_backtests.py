"""Folds in time order, and statsmodels fits, in the scores of models."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import normal, se_tolerance
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

from skboot.exceptions import ReliabilityWarning
from skboot.inspection import BootstrapImportance
from skboot.model_selection import (
    BootstrapScore,
    bootstrap_metric,
    compare_candidates,
    cross_val_interval,
)

N, MSE = 360, "neg_mean_squared_error"
X = normal((N, 2))
Y = X[:, 0] + signal.lfilter([1], [1, -0.8], normal(N, 1))
TABLE = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y, "up": 1 * (Y > 0)})
MODELS = {"light": Ridge(1), "heavy": Ridge(100)}
FEW = {"n_resamples": 400, "random_state": 0}
backtest = partial(cross_val_interval, scoring=MSE, **FEW)


def by_hand(cv, **options):
    """The same interval from a loop over the folds."""
    splits = list(cv.split(X))
    forecasts = {
        name: np.concatenate(
            [
                clone(model).fit(X[train], Y[train]).predict(X[test])
                for train, test in splits
            ]
        )
        for name, model in MODELS.items()
    }
    tested = np.concatenate([test for _, test in splits])
    by_row = {name: values[tested] for name, values in options.items()}
    return bootstrap_metric(Y[tested], forecasts, MSE, block_length="auto", **by_row, **FEW)


@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(), TimeSeriesSplit(4, max_train_size=50, test_size=60, gap=7)]
)
@pytest.mark.parametrize("by_row", [{}, {"groups": np.arange(N) // 2}])
def test_a_backtest_keeps_its_folds_and_draws_blocks(cv, by_row):
    found, right = backtest(MODELS, X, Y, cv=cv, **by_row), by_hand(cv, **by_row)
    assert_allclose(
        found.estimate[0], cross_val_score(Ridge(), X, Y, cv=cv, scoring=MSE).mean()
    )
    assert_allclose(found.replicates, right.replicates)
    assert_allclose(found.conf_int(), right.conf_int())
    listed = backtest(MODELS, X, Y, cv=list(cv.split(X)), **by_row)
    assert_allclose(listed.replicates, found.replicates)


def test_a_search_in_time_order_draws_blocks():
    search = GridSearchCV(Ridge(), {"alpha": [1, 100]}, cv=TimeSeriesSplit(), scoring=MSE)
    found, right = compare_candidates(search.fit(X, Y), X, Y, **FEW), by_hand(search.cv)
    assert "blocks" in str(found.summary())
    assert_allclose(found.scores.std_error, right.std_error[:2], rtol=2 * se_tolerance(400))
    assert found.differences.term_intervals.iloc[1 - found.best_index] == "symmetric"


def test_a_classifiers_backtest_and_importances():
    cv = TimeSeriesSplit(3)
    found = backtest(LogisticRegression(), X, Y > 0, cv=cv, scoring="roc_auc")
    right = cross_val_score(LogisticRegression(), X, Y > 0, cv=cv, scoring="roc_auc")
    assert_allclose(found.estimate, right.mean())
    importance = BootstrapImportance(Ridge(), cv=cv, **FEW).fit(X, Y)
    assert (importance.conf_int()["lower"] > 0).tolist() == [True, False]


def test_groups_that_are_no_periods_get_a_warning():
    with pytest.warns(ReliabilityWarning, match="drawn as clusters"):
        backtest(Ridge(), X, Y, cv=TimeSeriesSplit(), groups=np.arange(N) % 20)


def test_folds_that_overlap_are_refused():
    folds = [(np.arange(end), np.arange(end, end + 100)) for end in (100, 150)]
    with pytest.raises(ValueError, match="overlap"):
        backtest(Ridge(), X, Y, cv=folds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "peer", "response", "scoring"),
    [
        (smf.ols("y ~ a + b", TABLE).fit(), LinearRegression(), "y", MSE),
        (
            smf.logit("up ~ a + b", TABLE),
            LogisticRegression(C=np.inf, tol=1e-9),
            "up",
            "roc_auc",
        ),
    ],
)
def test_a_statsmodels_fit_scores_as_its_twin_does(model, peer, response, scoring):
    for cv in (4, TimeSeriesSplit()):
        call = partial(cross_val_interval, scoring=scoring, cv=cv, n_repeats=1, **FEW)
        assert_allclose(
            call(model).conf_int(), call(peer, X, TABLE[response]).conf_int(), rtol=1e-3
        )
    score = partial(BootstrapScore, scoring=scoring, n_resamples=10, random_state=0)
    found, right = score(model).fit(), score(peer).fit(X, TABLE[response])
    assert_allclose(found.score_, right.score_, rtol=1e-4)
    assert len(found.predict(TABLE)) == N


def test_statsmodels_fits_are_compared_only_on_the_same_rows():
    short, long = smf.ols("y ~ a", TABLE), smf.ols("y ~ a + b", TABLE)
    call = partial(cross_val_interval, cv=3, n_repeats=1, **FEW)
    found, mixed = (
        call({"s": short, "l": long}),
        call({"s": short, "l": LinearRegression()}, X, Y),
    )
    assert_allclose(found.replicates, mixed.replicates, atol=1e-9)
    with pytest.raises(ValueError, match="differ in their rows"):
        call({"s": short, "l": smf.ols("y ~ b", TABLE[1:])})


@pytest.mark.parametrize("formula", ["y ~ a + level", "y ~ 0 + level + a"])
@pytest.mark.parametrize("rare", ["a", "z"])
def test_a_level_that_training_lacks_is_predicted_among_the_others(formula, rare):
    table = TABLE.assign(y=Y + 100, level=[rare, *["b", "c"] * (N // 2 - 1), "b"])
    call = partial(cross_val_interval, cv=3, n_repeats=1, **FEW)
    with warnings.catch_warnings(action="ignore"):
        found, right = call(smf.ols(formula, table)), call(smf.ols("y ~ a", table))
    assert_allclose(found.estimate, right.estimate, rtol=0.03)


def test_a_logit_is_scored_by_its_mean_beside_least_squares():
    models = {"logit": smf.logit("up ~ a", TABLE), "ols": smf.ols("up ~ a", TABLE)}
    call = partial(cross_val_interval, cv=3, n_repeats=1, **FEW)
    assert_allclose(call(models).estimate[:2], call(models["logit"]).estimate[0], rtol=0.03)


def test_a_backtest_that_runs_backwards_gets_a_warning():
    dates = pd.date_range("2020", periods=N)[::-1]
    with pytest.warns(ReliabilityWarning, match="do not follow one another"):
        backtest(Ridge(), X, Y, cv=TimeSeriesSplit(), groups=dates[::4].repeat(4))
    with pytest.warns(ReliabilityWarning, match="out of order"):
        backtest(smf.ols("y ~ a", TABLE.set_axis(dates)), cv=TimeSeriesSplit())


def squared(values):
    return values**2


TRENDING = TABLE.assign(year=1700.0 + np.arange(N), era=np.arange(N) // 30 % 5)


@pytest.mark.parametrize(
    ("terms", "looks_ahead"),
    [
        ("cr(year, df=4) - 1", True),
        ("bs(a, df=5)", True),
        ("bs(a, knots=[0], lower_bound=-9, upper_bound=9)", False),
        ("center(year) + I(center(year) ** 2) + standardize(a)", False),
        ("year + I(year**2) + squared(a) + np.exp(b)", False),
        ("a + C(era)", False),
    ],
)
def test_a_backtest_warns_if_its_formula_has_seen_the_future(terms, looks_ahead):
    model = smf.ols(f"y ~ {terms}", TRENDING)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cross_val_interval(model, cv=TimeSeriesSplit(3), n_resamples=200)
    assert any("seen the future" in str(each.message) for each in caught) == looks_ahead
