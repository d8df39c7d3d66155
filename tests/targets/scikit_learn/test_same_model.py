"""A resample's model is the user's model, whatever protects its folds and levels."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import classification, drawn_rows, normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import StackingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LassoCV,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeClassifier,
    RidgeClassifierCV,
    RidgeCV,
)
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RepeatedKFold,
    RepeatedStratifiedKFold,
    TunedThresholdClassifierCV,
    cross_val_predict,
)
from sklearn.multioutput import ClassifierChain, RegressorChain
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, TargetEncoder
from sklearn.svm import SVC, NuSVC

from skboot import BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor
from skboot.exceptions import LeakageWarning
from skboot.model_selection import BootstrapScore
from skboot.schemes import Subsample

COUNT = 12


def bootstrap(model, statistic=None, **options):
    options = {"n_resamples": COUNT, "interval": "t", "random_state": 0, **options}
    return BootstrapVariance(model, statistic=statistic, **options)


def loop(model, statistic, X, y, count=COUNT):
    each = [statistic(clone(model).fit(X[r], y[r])) for r in drawn_rows(len(y), count, 0)]
    return np.reshape(each, (count, -1))


def binary_data():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(400, 2)) * 1.0
    return X, (rng.random(400) < 0.3 + 0.3 * X[:, 0]) * 1.0


RIDGE = RidgeCV(alphas=np.logspace(-2, 4, 13))


@pytest.mark.parametrize(
    ("model", "slope"),
    [
        (RIDGE, lambda m: m.coef_[0]),
        (GridSearchCV(RIDGE, {"fit_intercept": [True]}, cv=2), lambda m: m.best_score_),
        (StackingRegressor([("r", RIDGE)], cv=2), lambda m: m.final_estimator_.coef_),
    ],
)
def test_different_rows_with_equal_values_are_not_taken_for_copies(model, slope):
    X, y = binary_data()
    jittered = X + 1e-9 * normal(800).reshape(400, 2)
    found, expected = (bootstrap(model, slope).fit(x, y) for x in (X, jittered))
    assert_allclose(found.replicates_, expected.replicates_, atol=1e-6)


def test_ridge_cv_on_binary_data_is_near_least_squares():
    X, y = binary_data()
    found, plain = (bootstrap(m).fit(X, y) for m in (RIDGE, LinearRegression()))
    assert_allclose(found.replicates_[:, 1], plain.replicates_[:, 1], rtol=0.3)


def test_balanced_class_weights_count_the_copies():
    X, y = classification()
    found = bootstrap(RidgeClassifierCV([1.0], class_weight="balanced"), "coef_").fit(X, y)
    expected = loop(RidgeClassifier(class_weight="balanced"), lambda m: m.coef_, X, y)
    assert_allclose(found.replicates_, expected)


def test_ridge_cv_with_an_alpha_for_each_output_takes_clusters():
    X, y = regression()
    model = RidgeCV([1.0, 1.0], alpha_per_target=True)
    found, expected = (
        bootstrap(m).fit(X, np.c_[y, -y], groups=np.arange(60) // 5)
        for m in (model, Ridge())
    )
    assert_allclose(found.replicates_, expected.replicates_)


@pytest.mark.parametrize("kind", ["regressor", "classifier"])
def test_a_chain_without_cv_gets_none(kind):
    X, y = regression()
    Y, chain = np.c_[y, 2 * y + normal(60, 1)], RegressorChain(LinearRegression())
    if kind == "classifier":
        Y, chain = (Y > 0) * 1, ClassifierChain(LogisticRegression())

    def link(model):
        return model.estimators_[1].coef_.ravel()[-1]

    assert_allclose(bootstrap(chain, link).fit(X, Y).replicates_, loop(chain, link, X, Y))


class Calibrated(RegressorMixin, BaseEstimator):
    """Its `cv` is no splitter: 0 or None holds nothing out, and a number shuffles."""

    def __init__(self, cv=None):
        self.cv = cv

    def fit(self, X, y):
        self.model_ = Ridge().fit(X, y)
        fitted = self.model_.predict(X)
        if self.cv:
            folds = (
                KFold(self.cv, shuffle=True, random_state=0) if self.cv == 3 else self.cv
            )
            fitted = cross_val_predict(Ridge(), X, y, cv=folds)
        self.coef_ = np.polyfit(fitted, y, 1)[:1]
        return self

    def predict(self, X):
        return self.coef_ * self.model_.predict(X)


@pytest.mark.parametrize("cv", [None, 0, 3])
def test_an_unknown_models_cv_is_replaced_only_if_that_keeps_its_fit(cv):
    X, y = regression()
    with pytest.warns(LeakageWarning, match="cv in Calibrated") if cv else np.errstate():
        fit = bootstrap(Calibrated(cv), lambda m: m.coef_).fit(X, y)
    assert_allclose(fit.replicates_, loop(Calibrated(cv), lambda m: m.coef_, X, y))


def test_bootstrap_score_keeps_the_users_model_too():
    X, y = regression()
    found, expected = (
        BootstrapScore(Calibrated(cv), n_resamples=5, random_state=0).fit(X, y).score_
        for cv in (None, 0)
    )
    assert found == expected


@pytest.mark.parametrize(
    "encoder",
    [
        OneHotEncoder(handle_unknown="ignore"),
        OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1),
    ],
)
def test_a_level_that_an_imputer_makes_is_each_resamples_own(encoder):
    X = np.tile([1.0, 2, 4, np.nan], 20)[:, None]
    y = 5 * np.isnan(X[:, 0]) + normal(80)
    model = make_pipeline(SimpleImputer(), encoder, Ridge())

    def prediction(m):
        return m.predict([[np.nan], [4.0]])

    found = bootstrap(model, prediction).fit(X, y)
    assert_allclose(found.replicates_, loop(model, prediction, X, y), rtol=1e-4)


def test_an_encoder_after_a_selector_encodes_the_columns_that_it_gets():
    rng = np.random.default_rng(0)
    X, y = rng.integers(3, size=(90, 3)) + np.array([0.0, 10, 20]), normal(90, 1)
    model = make_pipeline(SelectKBest(f_regression, k=1), OneHotEncoder(), Ridge())

    def prediction(m):
        return m.predict(X[:2])

    found = bootstrap(model, prediction).fit(X, y)
    assert_allclose(found.replicates_, loop(model, prediction, X, y), atol=1e-4)


@pytest.mark.parametrize(
    "encoder",
    [
        OrdinalEncoder(min_frequency=10),
        OrdinalEncoder(max_categories=3),
        OneHotEncoder(min_frequency=10, drop="first", sparse_output=False),
    ],
)
def test_infrequent_levels_are_those_of_the_data(encoder):
    X = np.repeat(list("abcd"), [12, 60, 60, 68])[:, None]
    codes = clone(encoder).fit_transform(X)
    y = codes.sum(axis=1) + normal(200)
    found = bootstrap(make_pipeline(encoder, LinearRegression()), n_resamples=40).fit(X, y)
    expected = bootstrap(LinearRegression(), n_resamples=40).fit(codes, y)
    assert_allclose(found.replicates_, expected.replicates_, atol=1e-9)


def test_a_search_over_an_encoders_settings_still_tries_them():
    X = np.repeat(list("abc"), 20)[:, None][np.random.default_rng(0).permutation(60)]
    y = 3.0 * (X[:, 0] == "a") - 3.0 * (X[:, 0] == "c") + normal(60)
    model = make_pipeline(OneHotEncoder(), Ridge())
    search = GridSearchCV(model, {"onehotencoder__max_categories": [1, None]}, cv=2)
    fit = bootstrap(search, lambda m: np.diff(m.cv_results_["mean_test_score"])).fit(X, y)
    assert (fit.replicates_ > 0.5).all()


def test_refits_that_hold_encoders_can_be_pickled():
    X, y = pd.DataFrame({"level": list("abc") * 20}), normal(60)
    search = GridSearchCV(make_pipeline(OneHotEncoder(), Ridge()), {}, cv=2)
    fit = ResidualBootstrapRegressor(search, n_resamples=5, interval="t").fit(X, y)
    assert_array_equal(
        pickle.loads(pickle.dumps(fit)).predict_interval(X[:2]), fit.predict_interval(X[:2])
    )


@pytest.mark.parametrize("spelling", ["masks", "from the end"])
def test_listed_folds_mean_the_same_however_they_are_spelled(spelling):
    X, y = regression()
    folds = list(KFold(3).split(X))
    spell = (lambda r: np.isin(range(60), r)) if spelling == "masks" else (lambda r: r - 60)
    spelled = [(spell(train), spell(test)) for train, test in folds]
    found, expected = (bootstrap(LassoCV(cv=cv)).fit(X, y) for cv in (spelled, folds))
    assert_allclose(found.replicates_, expected.replicates_)


def overlap(model, X, y):
    return -float(np.isin(X[:, 0], model.seen_).sum())


class Memory(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.seen_ = X[:, 0]
        return self


class BySign:
    """A splitter that reads X."""

    def get_n_splits(self, X=None, y=None, groups=None):
        return 1

    def split(self, X, y=None, groups=None):
        yield np.flatnonzero(X[:, 1] < 0), np.flatnonzero(X[:, 1] >= 0)


@pytest.mark.parametrize(
    "cv",
    [
        RepeatedKFold(n_splits=2, n_repeats=2),
        RepeatedStratifiedKFold(n_splits=2, n_repeats=2),
        BySign(),
    ],
)
def test_other_splitters_keep_copies_together(cv):
    search = GridSearchCV(Memory(), {}, scoring=overlap, cv=cv)
    fit = bootstrap(search, "best_score_").fit(*classification())
    assert (fit.replicates_ == 0).all()


def test_clusters_stay_whole_in_a_search_inside_a_search():
    inner = GridSearchCV(Memory(), {}, scoring=overlap, cv=2)
    outer = GridSearchCV(inner, {}, scoring=lambda m, X, y: m.best_score_, cv=2)
    groups = np.arange(60) // 5
    fit = bootstrap(outer, "best_score_").fit(groups[:, None], normal(60), groups=groups)
    assert (fit.replicates_ == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_a_threshold_tuned_on_a_share_of_the_rows(refit):
    X, y = classification()
    model = TunedThresholdClassifierCV(
        LogisticRegression(), cv=0.3, refit=refit, random_state=0
    )
    fit = bootstrap(model, "best_threshold_").fit(X, y)
    assert fit.estimate_ == clone(model).fit(X, y).best_threshold_
    assert fit.n_valid_ == COUNT
    assert fit.estimator_.cv == 0.3


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("kind", [SVC, partial(NuSVC, nu=0.2)])
def test_platt_scaling_leaks_unless_the_advice_is_taken(kind):
    X, y = classification(40)
    model = kind(kernel="linear", probability=True)
    with pytest.warns(LeakageWarning, match=r"probability=True.*scheme=Subsample\(\)"):
        bootstrap(model).fit(X, y)
    for quiet in (bootstrap(model, scheme=Subsample(30)), JackknifeSE(model)):
        assert "Copies" not in str(quiet.fit(X, y).summary())


@pytest.mark.skipif(sklearn.__version__ < "1.9", reason="It takes a splitter from 1.9 on.")
def test_an_unseeded_target_encoder_gives_one_answer_for_one_seed():
    X, y = np.c_[np.arange(60) % 6], np.arange(60) % 6 + normal(60)
    model = make_pipeline(TargetEncoder(), Ridge())
    first, second = (bootstrap(model).fit(X, y) for _ in range(2))
    assert_array_equal(first.estimate_, second.estimate_)
    assert_array_equal(first.replicates_, second.replicates_)


def test_ridge_cv_scores_a_resample_by_its_mean_error():
    X, y = regression(40)
    fit = BootstrapVariance(
        RidgeCV([2.0]), statistic="best_score_", n_resamples=2, interval="t"
    )
    (rows, _), errors = drawn_rows(40, 2, 0), []
    for row in rows:
        rest = rows[rows != row]
        errors.append(Ridge(2).fit(X[rest], y[rest]).predict(X[[row]])[0] - y[row])
    assert_allclose(
        fit.set_params(random_state=0).fit(X, y).replicates_[0], -np.mean(np.square(errors))
    )
