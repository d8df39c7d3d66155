import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import classification, drawn_rows, normal, regression
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    RepeatedKFold,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from skboot import ResidualBootstrapRegressor
from skboot.exceptions import ResampleWarning
from skboot.model_selection import (
    BootstrapSelector,
    IntervalScorer,
    OneStandardError,
    compare_candidates,
)

FEW = {"n_resamples": 30, "random_state": 0}


class Guesser(ClassifierMixin, BaseEstimator):
    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return (X[:, self.column] > 0) * 1


@pytest.mark.slow
def test_on_noise_the_best_score_flatters_and_the_corrected_one_does_not():
    best, corrected, y = [], [], np.arange(100) % 2
    for seed in range(12):
        X = normal(3000, seed).reshape(100, 30)
        search = GridSearchCV(Guesser(), {"column": range(30)}, cv=2).fit(X, y)
        best.append(search.best_score_)
        result = compare_candidates(search, X, y, n_resamples=300, random_state=seed)
        corrected.append(result.corrected_score)
    assert np.mean(best) > 0.58
    assert stats.ttest_1samp(corrected, 0.5).pvalue > 0.003
    assert abs(np.mean(corrected) - 0.5) < 0.03


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_the_comparison_equals_one_made_by_hand(engine):
    X, y = regression(40)
    alphas = [0.1, 3, 30]
    search = GridSearchCV(Ridge(), {"alpha": alphas}, scoring="neg_mean_squared_error").fit(
        X, y
    )
    errors = np.array([(y - cross_val_predict(Ridge(a), X, y)) ** 2 for a in alphas])
    rows = drawn_rows(40, 30, 0)
    scores = -np.array([errors[:, r].mean(axis=1) for r in rows])
    held_out = [-np.delete(errors[s.argmax()], r).mean() for s, r in zip(scores, rows)]
    result = pickle.loads(
        pickle.dumps(compare_candidates(search, X, y, engine=engine, **FEW))
    )
    table = result.to_frame()
    assert list(table.index) == ["alpha=0.1", "alpha=3", "alpha=30"]
    assert_allclose(table["estimate"], search.cv_results_["mean_test_score"])
    assert_allclose(
        result.differences.replicates,
        scores - scores[:, [search.best_index_]],
        atol=1e-12,
    )
    assert_allclose(table["wins"], np.bincount(scores.argmax(axis=1), minlength=3) / 30)
    assert_allclose(result.corrected_score, np.mean(held_out))
    assert max(map(len, str(result).splitlines())) <= 80


@pytest.mark.parametrize(
    "scoring",
    [
        "roc_auc",
        "neg_log_loss",
        "f1_macro",
        metrics.make_scorer(metrics.fbeta_score, beta=2),
    ],
)
def test_any_scorer_scores_the_pooled_predictions(scoring):
    X, y = classification()
    search = RandomizedSearchCV(
        LogisticRegression(),
        {"C": stats.loguniform(0.1, 9)},
        n_iter=2,
        scoring=scoring,
        random_state=0,
    )
    result = compare_candidates(search.fit(X, y), X, y, **FEW)
    assert_allclose(
        result.to_frame()["estimate"], search.cv_results_["mean_test_score"], atol=0.03
    )


def test_repeated_and_grouped_folds_resample_the_right_unit():
    X, y = regression()
    groups, grid = np.arange(60) // 5, {"alpha": [1, 2]}
    repeated = GridSearchCV(Ridge(), grid, cv=RepeatedKFold(n_splits=2, n_repeats=3)).fit(
        X, y
    )
    assert "60 clusters of 180 rows" in str(compare_candidates(repeated, X, y, **FEW))
    grouped = GridSearchCV(Ridge(), grid, cv=GroupKFold(3)).fit(X, y, groups=groups)
    assert "12 clusters" in str(compare_candidates(grouped, X, y, groups=groups, **FEW))


@pytest.mark.filterwarnings("ignore::UserWarning:sklearn", "ignore::RuntimeWarning:sklearn")
def test_failed_candidates_and_missing_outputs():
    X, y = classification()
    search = GridSearchCV(LinearSVC(), {"C": [-1, 1]}).fit(X, y)
    with pytest.warns(ResampleWarning, match="1 candidate.*'C=-1'"):
        result = compare_candidates(search, X, y, **FEW)
    assert result.best_index == 1
    assert result.to_frame().isna().all(axis=1).tolist() == [True, False]
    assert "n/a" in str(result)
    with pytest.raises(ValueError, match="No candidate could be"):
        compare_candidates(search, X, y, scoring="neg_log_loss")
    with pytest.raises(ValueError, match="must be a fitted"):
        compare_candidates(GridSearchCV(LinearSVC(), {}), X, y)


def test_one_standard_error_rule():
    results = {
        "params": [{"depth": d} for d in (1, 2, 3, None, 0)],
        "split0_test_score": np.array([0.5, 0.71, 0.72, 0.7, np.nan]),
        "split1_test_score": np.array([0.5, 0.71, 0.72, 0.8, np.nan]),
    }
    assert OneStandardError("depth")(results) == 1
    assert OneStandardError("-depth")(results) == 3
    assert OneStandardError(lambda p: abs((p["depth"] or 9) - 3))(results) == 2
    with pytest.raises(ValueError, match="numeric parameter"):
        OneStandardError("size")(results)
    X, y = regression(100)
    grid = {"max_depth": [1, 3, 5, None]}
    search = GridSearchCV(
        DecisionTreeRegressor(random_state=0), grid, refit=OneStandardError("max_depth")
    )
    assert search.fit(X, y).best_params_["max_depth"] in (3, 5)


def test_interval_scorers_equal_their_definitions_and_tune_the_wrapper():
    X, y = regression(80)
    model = make_pipeline(StandardScaler(), ResidualBootstrapRegressor(**FEW)).fit(X, y)
    lower, upper = model[-1].predict_interval(model[0].transform(X), confidence_level=0.8).T
    pinball = metrics.mean_pinball_loss(y, lower, alpha=0.1) + metrics.mean_pinball_loss(
        y, upper, alpha=0.9
    )
    assert_allclose(IntervalScorer(confidence_level=0.8)(model, X, y), -10 * pinball)
    assert IntervalScorer("coverage", 0.8)(model, X, y) == np.mean(
        (lower <= y) & (y <= upper)
    )
    tree = ResidualBootstrapRegressor(
        DecisionTreeRegressor(),
        statistic=lambda m: m.predict(X[:1]),
        n_resamples=4,
        random_state=0,
    )
    search = GridSearchCV(
        tree, {"residuals": ["raw", "cv"]}, scoring=IntervalScorer(), cv=KFold(2)
    )
    assert search.fit(X, y).best_params_ == {"residuals": "cv"}


@pytest.mark.parametrize(
    "inner",
    [
        Lasso(0.6),
        make_pipeline(StandardScaler(), Lasso(0.6)),
        SelectKBest(f_regression, k=3),
        Ridge(),
    ],
)
def test_the_selector_keeps_the_real_features_in_a_pipeline(inner):
    X = pd.DataFrame(normal(800).reshape(100, 8)).add_prefix("f")
    y = 3 * X["f2"] - 3 * X["f5"] + normal(100, 1)
    model = make_pipeline(BootstrapSelector(inner, threshold=1, **FEW), Ridge()).fit(X, y)
    assert list(model[0].get_feature_names_out()) == ["f2", "f5"]
    assert model.score(X, y) > 0.9


def test_selection_frequency_equals_a_count_by_hand():
    X, y = regression(30, 4)
    expected = np.mean(
        [Lasso(1).fit(X[r], y[r]).coef_ != 0 for r in drawn_rows(30, 30, 0)], axis=0
    )
    assert_allclose(
        BootstrapSelector(Lasso(1), **FEW).fit(X, y).selection_frequency_, expected
    )
    with pytest.raises(ValueError, match="makes new columns"):
        BootstrapSelector(make_pipeline(PCA(), Lasso())).fit(X, y)
