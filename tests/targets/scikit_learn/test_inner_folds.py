"""Cross-validation inside a resample must keep the copies of a row together."""

import numpy as np
import pytest
import sklearn
from helpers import bootstrap, drawn_rows, normal, regression
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import (
    LassoCV,
    Ridge,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    StandardScaler,
)

from skboot import BlockBootstrap, BootstrapVariance
from skboot.exceptions import (
    LeakageWarning,
)


def test_a_search_inside_scores_random_labels_at_chance():
    X, y = normal(600).reshape(200, 3), np.arange(200) % 2
    search = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1]}, cv=3)
    for model in (search, make_pipeline(StandardScaler(), search)):
        statistic = (
            (lambda m: m.best_score_) if model is search else (lambda m: m[-1].best_score_)
        )
        fit = bootstrap(model, 15, statistic=statistic).fit(X, y)
        assert abs(fit.replicates_.mean() - 0.5) < 0.1


@pytest.mark.slow
def test_lasso_cv_keeps_few_noise_columns():
    X, y = normal(2000).reshape(100, 20), normal(100, 1)
    model = LassoCV(cv=KFold(5, shuffle=True), eps=0.02)
    fit = bootstrap(model, 12, interval="t").fit(X, y)
    leaky = [
        np.count_nonzero(LassoCV(eps=0.02).fit(X[rows], y[rows]).coef_)
        for rows in drawn_rows(100, 12, 0)
    ]
    assert fit.selection_frequency_[1:].sum() < np.mean(leaky) / 2


def test_ridge_cv_leaves_all_copies_of_a_row_out_together():
    X, y, alphas = normal(300).reshape(30, 10), normal(30, 1), [0.01, 1, 10, 100]
    fit = bootstrap(RidgeCV(alphas), 4, statistic="alpha_").fit(X, y)
    for alpha, rows in zip(fit.replicates_[:, 0], drawn_rows(30, 4, 0)):

        def error(a, rows=rows):
            fits = {
                i: Ridge(a).fit(X[rows[rows != i]], y[rows[rows != i]]) for i in set(rows)
            }
            return sum((fits[i].predict(X[[i]]) - y[i]) ** 2 for i in rows)

        assert alpha == min(alphas, key=error)


class Honest(RegressorMixin, BaseEstimator):
    """Its score is 1 unless it is tested on an identity, in column 0, that it has seen."""

    def __init__(self, dummy=0):
        self.dummy = dummy

    def fit(self, X, y):
        self.seen_, self.coef_ = set(X[:, 0]), np.ones(X.shape[1])
        return self

    def predict(self, X):
        return X[:, 0]

    def score(self, X, y):
        return float(self.seen_.isdisjoint(X[:, 0]))


@pytest.mark.parametrize("kind", [BootstrapVariance, BlockBootstrap])
@pytest.mark.parametrize("cv", [3, KFold(3, shuffle=True), list(KFold(3).split(range(36)))])
def test_copies_of_a_row_never_straddle_folds(kind, cv):
    search = GridSearchCV(Honest(), {"dummy": [0]}, cv=cv)
    options = {"block_length": 3} if kind is BlockBootstrap else {}
    model = kind(search, statistic="best_score_", n_resamples=8, **options)
    assert (model.fit(np.c_[:36.0], normal(36)).replicates_ == 1).all()


def test_nor_in_a_search_nested_in_a_search():
    inner = GridSearchCV(Honest(), {"dummy": [0]}, cv=2)
    outer = GridSearchCV(
        inner, {"refit": [True]}, cv=2, scoring=lambda m, X, y: m.best_score_
    )
    fit = bootstrap(outer, 5, statistic="best_score_").fit(np.c_[:36.0], normal(36))
    assert (fit.replicates_ == 1).all()


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
@pytest.mark.parametrize("routing", [False, True])
def test_copies_of_a_cluster_never_straddle_folds(cv, routing):
    groups = np.arange(40) % 10
    search = GridSearchCV(Honest(), {"dummy": [0]}, cv=cv)
    with sklearn.config_context(enable_metadata_routing=routing):
        fit = bootstrap(search, 8, statistic="best_score_", interval="t")
        fit.fit(groups[:, None] * 1.0, normal(40), groups=groups)
    assert (fit.replicates_ == 1).all()
    assert type(fit.estimator_.cv) is type(cv)


@pytest.mark.filterwarnings("ignore:The replicates of .ridge__alpha. pile up")
def test_a_search_is_tuned_again_and_read_through_its_best_estimator():
    X, y = regression(30)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [0.1, 1]}, cv=3
    )
    fit = bootstrap(search, 10).fit(X, y)
    assert_allclose(fit.estimate_[1:], clone(search).fit(X, y).best_estimator_[-1].coef_)
    chosen = bootstrap(search, 15, statistic=lambda m: m.best_params_).fit(X, y)
    assert set(chosen.replicates_.ravel()) == {0.1, 1}


def test_early_stopping_is_warned_of():
    model = GradientBoostingRegressor(n_estimators=2, n_iter_no_change=1)
    with pytest.warns(LeakageWarning, match="early stopping"):
        bootstrap(model, 3).fit(*regression())
