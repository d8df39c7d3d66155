"""A score of pooled folds means what the mean over the folds does."""

import numpy as np
import pytest
from helpers import classification, regression
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

from skboot.exceptions import ReliabilityWarning
from skboot.inspection import BootstrapImportance
from skboot.model_selection import BootstrapScore, compare_candidates, cross_val_interval

QUICK = {"n_repeats": 1, "n_resamples": 100, "random_state": 0}
X, y = regression(60)
CORRELATIONS = [
    metrics.make_scorer(lambda a, b: np.corrcoef(a, b)[0, 1]),
    metrics.make_scorer(lambda a, b: stats.spearmanr(a, b)[0]),
]


@pytest.mark.parametrize("cv", [10, 60])
@pytest.mark.parametrize("scorer", CORRELATIONS)
def test_a_correlation_does_not_feel_how_far_a_penalty_shrinks_the_predictions(scorer, cv):
    # Both models rank the rows alike, but the second's folds differ mostly by their means.
    light, heavy = (
        cross_val_interval(Ridge(alpha), X, y, scoring=scorer, cv=cv, **QUICK)
        for alpha in (200, 1e6)
    )
    assert abs(heavy.estimate - light.estimate) < light.std_error
    assert_allclose(heavy.std_error, light.std_error, 0.5)


@pytest.mark.parametrize("scorer", CORRELATIONS)
def test_candidates_that_are_scored_by_correlation_score_as_in_the_search(scorer):
    search = GridSearchCV(Ridge(), {"alpha": [1, 1e5]}, scoring=scorer).fit(X, y)
    found = compare_candidates(search, X, y, n_resamples=20, random_state=0)
    assert_allclose(found.scores.estimate, search.cv_results_["mean_test_score"])


def test_importances_by_auc_do_not_feel_it_either():
    X, y = classification(205)
    light, heavy = (
        BootstrapImportance(LogisticRegression(C=C), scoring="roc_auc", **QUICK).fit(X, y)
        for C in (1e-2, 1e-6)
    )
    right = cross_val_score(LogisticRegression(C=1e-6), X, y, scoring="roc_auc").mean()
    assert abs(heavy.score_ - right) < 0.03
    assert (np.abs(heavy.estimate_ - light.estimate_) < light.std_error_ / 2).all()
    assert_allclose(heavy.std_error_, light.std_error_, 0.25)


@pytest.mark.slow
def test_a_scorer_that_reads_the_models_attributes_still_pools_its_predictions():
    def penalized(model, X, y):
        return metrics.r2_score(y, model.predict(X)) - 0.01 * np.count_nonzero(
            model[-1].coef_
        )

    model = make_pipeline(StandardScaler(), Ridge())
    plain, found = (
        cross_val_interval(model, X, y, scoring=s, **QUICK) for s in ("r2", penalized)
    )
    assert_allclose(found.replicates, plain.replicates - 0.03)


def test_a_folds_coefficients_never_score_its_training_rows():
    def by_hand(model, X, y):
        return -np.mean((y - X @ model.coef_ - model.intercept_) ** 2)

    each = (
        cross_val_interval(Ridge(), X, y, scoring=scoring, **QUICK).replicates
        for scoring in (by_hand, "neg_mean_squared_error")
    )
    assert_allclose(*each)


def test_a_score_that_must_be_taken_on_tiny_folds_gets_a_warning():
    def by_hand(model, X, y):
        return 1 - np.var(y - X @ model.coef_) / (np.var(y) + 0.1)

    with pytest.warns(ReliabilityWarning, match="unsteady on folds of 6 rows"):
        cross_val_interval(Ridge(), X, y, scoring=by_hand, **QUICK)


def test_a_score_that_changes_with_the_number_of_rows_gets_a_warning():
    rooted = metrics.make_scorer(lambda a, b: np.sqrt(np.sum((a - b) ** 2)))
    with pytest.warns(ReliabilityWarning, match="The folds' own values of 'score' average"):
        cross_val_interval(Ridge(), *regression(400), scoring=rooted, **QUICK)


def test_a_boosters_margin_reaches_the_scores_or_is_said_not_to():
    model, margin = XGBRegressor(n_estimators=5, n_jobs=1), 20 * X[:, 0]
    options = {"scoring": "neg_mean_squared_error", "cv": 3, **QUICK}
    found, right = (
        cross_val_interval(model, X, y + own, params={"base_margin": own}, **options)
        for own in (margin, 0 * margin)
    )
    assert_allclose(found.estimate, right.estimate, 0.05)
    with pytest.warns(ReliabilityWarning, match="leave out 'base_margin'"):
        BootstrapScore(model, method="oob", n_resamples=2).fit(X, y, base_margin=margin)
