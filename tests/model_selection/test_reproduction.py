"""A search's candidates, fitted again, score as they did in the search."""

import warnings

import numpy as np
import pytest
import sklearn
from helpers import regression
from lightgbm import LGBMRegressor, early_stopping
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import ResidualBootstrapRegressor
from skboot.model_selection import IntervalScorer, compare_candidates, cross_val_interval

X, y = regression(120)
weights = np.exp(X[:, 0])
MSE, FEW = "neg_mean_squared_error", {"n_resamples": 20, "random_state": 0}


def assert_reproduced(search, y=y, rtol=1e-7, **arguments):
    """The folds are of one size, so a pooled mean loss is the mean over them."""
    found = compare_candidates(search, X, y, **FEW, **arguments).scores.estimate
    assert_allclose(found, search.cv_results_["mean_test_score"], rtol)


@pytest.mark.filterwarnings("ignore:.*eval_set")
def test_a_search_with_early_stopping_needs_its_fit_parameters():
    params = {
        "eval_set": [regression(50, seed=1)],
        "callbacks": [early_stopping(2, verbose=False)],
    }
    model = LGBMRegressor(min_child_samples=2, verbose=-1, n_jobs=1, n_estimators=40)
    search = GridSearchCV(model, {"learning_rate": [0.3, 1.5]}, scoring=MSE, cv=3)
    assert_reproduced(search.fit(X, y, **params), params=params)
    with pytest.raises(ValueError, match="in cv_results_.*params="):
        compare_candidates(search, X, y)


@pytest.mark.parametrize(
    ("given", "again"),
    [
        ({"sample_weight": weights}, {}),
        ({}, {"sample_weight": weights}),
        ({}, {"groups": np.arange(120) % 12}),
    ],
)
def test_other_weights_or_folds_than_the_searchs_are_refused(given, again):
    search = GridSearchCV(Ridge(), {"alpha": [1, 30]}, cv=GroupKFold(3))
    groups = {"groups": np.arange(120) // 10}
    with pytest.raises(ValueError, match="in cv_results_"):
        compare_candidates(search.fit(X, y, **groups, **given), X, y, **groups | again)


def test_an_unseeded_forest_need_only_agree_as_chance_allows():
    search = GridSearchCV(RandomForestRegressor(5), {"max_depth": [2, 4]}, scoring=MSE)
    assert_reproduced(search.fit(X, y), rtol=0.5)
    with pytest.raises(ValueError, match="in cv_results_"):
        compare_candidates(search, X, 0.01 * y)


@pytest.mark.parametrize("named", [False, True])
def test_weights_that_a_pipelines_search_did_not_score_by_stay_out_of_the_scores(named):
    model = make_pipeline(StandardScaler(), Ridge())
    search = GridSearchCV(model, {"ridge__alpha": [0.1, 30]}, scoring=MSE, cv=3)
    params = {"ridge__sample_weight": weights}
    arguments = {"params": params} if named else {"sample_weight": weights}
    assert_reproduced(search.fit(X, y, **params), **arguments)


class Penalized(Ridge):
    def score(self, X, y):
        return super().score(X, y) - np.abs(self.coef_).sum()


@pytest.mark.parametrize(
    ("model", "grid", "scoring"),
    [
        (Penalized(), {"alpha": [1, 9]}, None),
        (Ridge(), {"alpha": [1, 9]}, lambda m, X, y: metrics.r2_score(y, m.predict(X / 2))),
        (Ridge(), {"alpha": [1, 9]}, lambda m, X, y: -np.abs(y - m.predict(X)).sum()),
        (ResidualBootstrapRegressor(**FEW), {"errors": ["iid", "wild"]}, IntervalScorer()),
    ],
)
def test_a_scorer_may_need_more_than_pooled_predictions(model, grid, scoring):
    assert_reproduced(GridSearchCV(model, grid, scoring=scoring, cv=3).fit(X, y))


def test_a_search_of_several_labels():
    labels, model = (
        (X + regression(120, seed=1)[0] > 0) * 1,
        OneVsRestClassifier(LogisticRegression()),
    )
    search = GridSearchCV(model, {"estimator__C": [0.01, 1]}, scoring="accuracy", cv=3)
    assert_reproduced(search.fit(X, labels), labels)


def test_splits_that_the_search_has_used_up_are_named():
    search = GridSearchCV(Ridge(), {"alpha": [1]}, cv=KFold(3).split(X)).fit(X, y)
    with pytest.raises(ValueError, match="used up"):
        compare_candidates(search, X, y)


def test_cross_validation_passes_fit_parameters_with_their_rows():
    class Shifted(Ridge):
        def fit(self, X, y, shift, factor):
            return super().fit(X, y - factor * shift)

    def error(model, X, y):
        return -np.mean((model.coef_ - [1, 2, 3]) ** 2)

    params = {"shift": X[:, 0], "factor": 5}
    found = cross_val_interval(
        Shifted(), X, y + 5 * X[:, 0], scoring=error, params=params, **FEW
    )
    assert_allclose(
        found.estimate, cross_val_interval(Ridge(), X, y, scoring=error, **FEW).estimate
    )


@pytest.mark.skipif(
    sklearn.__version__.startswith("1.6"), reason="Its searches do score without weights."
)
@pytest.mark.parametrize("seed", range(6))
def test_noise_in_unseeded_folds_is_not_taken_for_unweighted_scoring(seed):
    folds = KFold(5, shuffle=True, random_state=np.random.RandomState(seed))
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=folds, scoring=MSE)
    search.fit(X, y, sample_weight=weights)
    with warnings.catch_warnings(action="ignore"):
        found = compare_candidates(search, X, y, sample_weight=weights, **FEW)
    assert "not the scores" not in str(found.summary())


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
@pytest.mark.parametrize("wrap", [lambda search: search, make_pipeline])
@pytest.mark.slow
def test_a_searchs_own_score_takes_the_weights(scoring, wrap):
    search = GridSearchCV(Ridge(), {"alpha": [3.0]}, scoring=scoring)
    found, plain = (
        cross_val_interval(model, X, y, sample_weight=weights, scoring=name, **FEW)
        for model, name in [(wrap(search), None), (Ridge(3.0), scoring)]
    )
    assert_allclose(found.estimate, plain.estimate)
