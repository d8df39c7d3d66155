"""The interval for a cross-validated score, against closed forms and scikit-learn."""

import numpy as np
import pytest
from helpers import classification, normal, regression
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    LeaveOneOut,
    ShuffleSplit,
    cross_val_score,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

from skboot.model_selection import compare_candidates, cross_val_interval

MSE = "neg_mean_squared_error"
QUICK = {"cv": 3, "n_repeats": 1, "n_resamples": 20, "random_state": 0}


def test_with_a_fold_for_each_row_it_is_leave_one_out():
    X, y = regression(24)
    result = cross_val_interval(Ridge(), X, y, scoring=MSE, cv=24, n_repeats=1)
    assert_allclose(
        result.estimate,
        cross_val_score(Ridge(), X, y, scoring=MSE, cv=LeaveOneOut()).mean(),
    )


def test_training_doubles_the_variance_of_the_cost_of_useless_columns():
    # Their cost is about (2p - chi-squared(p)) / n, and the true cost chi-squared(p) / n.
    # The error has the variance 8p / n^2, of which resampling the losses shows half.
    n, p = 2000, 100
    X, y = normal(n * p).reshape(n, p), normal(n, 1)
    models = {"all": LinearRegression(), "none": DummyRegressor()}
    result = cross_val_interval(models, X, y, scoring=MSE, random_state=0)
    assert result.std_error[2] == pytest.approx(np.sqrt(8 * p) / n, rel=0.2)


def test_the_cost_is_as_stated():
    sizes = []

    class Counted(Ridge):
        def fit(self, X, y):
            sizes.append(len(X))
            return super().fit(X, y)

    result = cross_val_interval(Counted(), *regression(60), cv=5, n_repeats=1)
    assert sizes == [60] + [48] * 5 + [30] * 6
    assert "12 for each model" in str(result)


def test_clusters_stay_whole():
    rng, groups = np.random.default_rng(0), np.arange(600) // 5
    X, y = rng.normal(size=(120, 4))[groups], rng.integers(2, size=120)[groups]
    model = KNeighborsClassifier(1)
    leaked = cross_val_interval(model, X, y, **QUICK)
    honest = cross_val_interval(model, X, y, groups=groups, random_state=0)
    lower, upper = honest.conf_int().iloc[0]
    assert lower < 0.5 < upper < 0.9 < leaked.estimate[0]
    assert honest.std_error[0] == pytest.approx(0.5 / 120**0.5, rel=0.3)


def test_any_scorer_agrees_with_its_named_twin():
    X, y = classification()
    scoring = {
        "named": "f1",
        "made": make_scorer(f1_score),
        "function": lambda model, X, y: f1_score(y, model.predict(X)),
        "accuracy": "accuracy",
        "own": None,
        "coefficients": lambda m, X, y: np.mean((X @ m.coef_[0] + m.intercept_ > 0) == y),
    }
    values = cross_val_interval(
        LogisticRegression(), X, y, scoring=scoring, **QUICK
    ).replicates
    assert_allclose(values[:, [1, 2, 4, 5]], values[:, [0, 0, 3, 3]])


def test_a_scorer_that_changes_the_rows_is_not_replayed():
    X, y = classification()
    result = cross_val_interval(
        GaussianNB(), X, y, scoring=lambda m, X, y: m.score(-X, y), **QUICK
    )
    assert result.estimate[0] < 0.5


def test_the_auc_ignores_each_folds_own_scale():
    class Shifted(LogisticRegression):
        def decision_function(self, X):
            return super().decision_function(X) + 1e3 * self.intercept_

    models = {"plain": LogisticRegression(), "shifted": Shifted()}
    result = cross_val_interval(models, *classification(), scoring="roc_auc", **QUICK)
    assert result.estimate[2] == pytest.approx(0, abs=1e-12)


def test_a_perfect_score_has_about_the_rule_of_three():
    y = np.arange(100) % 2
    result = cross_val_interval(
        GaussianNB(), (normal(100) + 30 * y)[:, None], y, random_state=0
    )
    assert_allclose(result.conf_int().iloc[0], [1 - 3.69 / 103.69, 1], atol=0.005)


def test_one_seed_gives_one_answer():
    first, second = (
        cross_val_interval(
            RandomForestClassifier(3),
            *classification(),
            n_jobs=jobs,
            engine=engine,
            **QUICK,
        )
        for jobs, engine in [(1, "auto"), (2, "refit")]
    )
    assert_allclose(first.replicates, second.replicates)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Ridge(), {"cv": ShuffleSplit()}, "random folds of its own"),
        (Ridge(), {"n_repeats": 0}, "n_repeats"),
        (Ridge(), {"interval": "studentized"}, "no meaning"),
        (Ridge(), {"groups": np.arange(120) % 3}, "too few"),
        ({}, {}, "empty dict"),
        (
            {"a": GaussianNB(), "b": GridSearchCV(GaussianNB(), {}, scoring="f1")},
            {},
            "different metrics",
        ),
        (KMeans(2), {}, "is a total"),
        (KNeighborsClassifier(70), {}, "half of the rows"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        cross_val_interval(model, *classification(), **options)


def test_a_halving_search_is_compared_as_the_whole_grid_would_be():
    X, y = regression(120)
    grid = {"alpha": [300, 100, 0.1, 30]}
    halving = HalvingGridSearchCV(Ridge(), grid, factor=2, random_state=0).fit(X, y)
    searches = halving, GridSearchCV(Ridge(), grid).fit(X, y)
    own, whole = (compare_candidates(search, X, y, random_state=0) for search in searches)
    assert own.to_frame().equals(whole.to_frame())
    assert own.best_index == halving.best_index_
    assert "leave out the variation of training" in " ".join(str(own).split())


def test_a_halving_search_over_trees_gives_each_candidate_the_most():
    X, y = classification()
    search = HalvingGridSearchCV(
        RandomForestClassifier(random_state=0), {"max_depth": [1, 2, 3]}, cv=2,
        resource="n_estimators", min_resources=2, max_resources=6,
    ).fit(X, y)  # fmt: skip
    table = compare_candidates(search, X, y).to_frame()
    assert list(table.index) == [f"max_depth={d}, n_estimators=6" for d in (1, 2, 3)]
    assert table.estimate.max() >= search.best_score_ - 1e-12


@pytest.mark.slow
def test_each_fold_may_number_its_clusters_in_its_own_way():
    y = np.random.default_rng(0).integers(3, size=90)
    X, scoring = (normal(90) + 30 * y)[:, None], "adjusted_rand_score"
    result = cross_val_interval(
        KMeans(3), X, y, scoring=scoring, **QUICK | {"n_resamples": 2}
    )
    search = GridSearchCV(KMeans(), {"n_clusters": [2, 3]}, scoring=scoring, cv=3).fit(X, y)
    comparison = compare_candidates(search, X, y, n_resamples=200, random_state=0)
    assert result.estimate[0] == comparison.scores.estimate[1] == 1


def test_several_labels_at_once():
    X = normal(480).reshape(120, 4)
    model, y = KNeighborsClassifier(), (X[:, :2] > 0) * 1
    result = cross_val_interval(model, X, y, **QUICK)
    assert (
        abs(result.estimate[0] - cross_val_score(model, X, y, cv=3).mean())
        < 2 * result.std_error[0]
    )
