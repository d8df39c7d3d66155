"""Less common ways to build a model, against the same model built plainly."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import classification, drawn_rows, regression, se_tolerance
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.datasets import load_iris, make_blobs
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import (
    GammaRegressor,
    Lasso,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeClassifierCV,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skboot import BootstrapVariance, ResidualBootstrapRegressor
from skboot.exceptions import LeakageWarning, SkbootWarning
from skboot.schemes import Bayesian, Parametric

X, y = regression()
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
FEW = {"n_resamples": 8, "interval": "normal", "random_state": 0}


@pytest.mark.parametrize(
    ("columns", "style", "names"),
    [
        (slice("a", "b"), True, ["keep__a", "keep__b"]),
        (slice(0, 2), "{feature_name} of {transformer_name}", ["a of keep", "b of keep"]),
        ([True, True, False], lambda branch, name: name.upper(), ["A", "B"]),
    ],
)
def test_each_way_to_pick_and_name_columns(columns, style, names):
    step = ColumnTransformer(
        [("keep", "passthrough", columns)], verbose_feature_names_out=style
    )
    fit = BootstrapVariance(make_pipeline(step, Ridge()), **FEW).fit(FRAME, y)
    assert list(fit.term_names_) == ["intercept", *names]
    plain = BootstrapVariance(Ridge(), **FEW).fit(X[:, :2], y)
    assert_allclose(fit.replicates_, plain.replicates_)


def test_a_feature_union_equals_its_columns_side_by_side():
    union = FeatureUnion([("raw", "passthrough"), ("sq", FunctionTransformer(np.square))])
    fit = BootstrapVariance(make_pipeline(union, Ridge()), **FEW).fit(FRAME, y)
    assert list(fit.term_names_[[1, 6]]) == ["raw__a", "sq__c"]
    plain = BootstrapVariance(Ridge(), **FEW).fit(np.c_[X, X**2], y)
    assert_allclose(fit.replicates_, plain.replicates_)


def test_an_attribute_named_as_the_statistic_is_the_default_less_the_intercept():
    model = make_pipeline(StandardScaler(), Ridge())
    named = BootstrapVariance(model, statistic="coef_", **FEW).fit(FRAME, y)
    assert list(named.term_names_) == ["a", "b", "c"]
    whole = BootstrapVariance(model, **FEW).fit(FRAME, y)
    assert_allclose(named.replicates_, whole.replicates_[:, 1:])


def test_weights_pass_through_a_target_transformer_and_a_search():
    weights = np.arange(1.0, 61)
    wrapped = TransformedTargetRegressor(make_pipeline(Ridge()))
    found, expected = (
        BootstrapVariance(model, **FEW).fit(X, y, sample_weight=weights)
        for model in (wrapped, Ridge())
    )
    assert_allclose(found.replicates_, expected.replicates_)
    found, expected = (
        BootstrapVariance(model, scheme=Bayesian(), **FEW).fit(X, y)
        for model in (GridSearchCV(Ridge(), {"alpha": [1.0]}), Ridge())
    )
    assert_allclose(found.replicates_, expected.replicates_)


def test_cluster_labels_are_matched_for_a_users_statistic():
    points, _ = make_blobs([20, 40, 80], cluster_std=0.3, random_state=0)
    sizes = BootstrapVariance(KMeans(3), statistic=lambda m: np.bincount(m.labels_), **FEW)
    order = np.argsort(sizes.fit(points).estimate_)
    assert (np.argsort(sizes.replicates_) == order).all()


def test_one_separated_class_leaves_no_coefficient():
    with pytest.raises(ValueError, match="separated"):
        BootstrapVariance(LogisticRegression(C=1e9, max_iter=5000), **FEW).fit(
            *load_iris(return_X_y=True)
        )


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (RandomForestRegressor(30, oob_score=True), "oob_score"),
        (GradientBoostingRegressor(n_estimators=3, n_iter_no_change=2), "early stopping"),
    ],
)
def test_rows_held_out_beyond_our_reach_are_warned_of(model, cause):
    with pytest.warns(LeakageWarning, match=cause):
        BootstrapVariance(model, **FEW | {"n_resamples": 2}).fit(X, y)


@pytest.mark.parametrize("count", [4, 20])
def test_a_classifiers_search_keeps_clusters_whole(count):
    groups = np.arange(120) % count
    labels = np.arange(120) // count % 2

    def shared(model, X, y):
        return -float(np.isin(X[:, 0], model._fit_X[:, 0]).sum())

    search = GridSearchCV(KNeighborsClassifier(1), {}, scoring=shared, cv=2)
    fit = BootstrapVariance(search, statistic="best_score_", **FEW)
    with pytest.warns(SkbootWarning) if count < 8 else np.errstate():
        fit.fit(groups[:, None] * 1.0, labels, groups=groups)
    assert set(fit.replicates_[~np.isnan(fit.replicates_)]) == {0}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_ridge_classifier_leaves_copies_out_together(container):
    X, y = classification(50)
    model = RidgeClassifierCV(np.logspace(-2, 3, 20))
    fit = BootstrapVariance(model, statistic="alpha_", **FEW).fit(container(X), y)
    for rows, alpha in zip(drawn_rows(50, 8, 0), fit.replicates_[:, 0]):
        distinct, copies = np.unique(rows, return_counts=True)
        assert model.fit(container(X[distinct]), y[distinct], copies).alpha_ == alpha


def test_ridge_with_one_alpha_and_clusters_is_plain_ridge():
    found, expected = (
        BootstrapVariance(model, **FEW).fit(X, y, groups=np.arange(60) // 5)
        for model in (RidgeCV([1.0]), Ridge())
    )
    assert_allclose(found.replicates_, expected.replicates_)


def test_a_lasso_with_next_to_no_penalty_gets_the_leverages_of_least_squares():
    lasso, plain = (
        ResidualBootstrapRegressor(model, **FEW).fit(FRAME, pd.Series(y))
        for model in (Lasso(1e-9, tol=1e-12), LinearRegression())
    )
    assert lasso.residuals_kind_ == "leverage"
    assert_allclose(lasso.replicates_, plain.replicates_, atol=1e-6)


def test_statsmodels_and_scikit_learn_get_the_same_cross_validated_residuals():
    design, options = sm.add_constant(X), {"residuals": "cv", "errors": "wild", **FEW}
    theirs = ResidualBootstrapRegressor(sm.OLS(y, design), **options).fit()
    ours = ResidualBootstrapRegressor(**options).fit(X, y)
    assert_allclose(theirs.replicates_, ours.replicates_)
    assert_allclose(theirs.predict_interval(design[:3]), ours.predict_interval(X[:3]))


@pytest.mark.parametrize("family", ["binomial", "counts", "gamma"])
@pytest.mark.slow
def test_simulated_responses_give_the_models_standard_errors(family):
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.normal(size=400))
    mean = np.exp(design @ [0.2, 0.5])
    options = {"scheme": Parametric(), "n_resamples": 300, "random_state": 0}
    if family == "gamma":
        y = rng.gamma(4, mean / 4)
        result = sm.GLM(y, design, sm.families.Gamma(sm.families.links.Log())).fit()
        fit = BootstrapVariance(GammaRegressor(alpha=0), **options).fit(design[:, 1:], y)
    else:
        trials = 5 if family == "counts" else 1
        hits = rng.binomial(trials, mean / (1 + mean))
        y = np.c_[hits, trials - hits] if family == "counts" else hits
        result = sm.GLM(y, design, sm.families.Binomial()).fit()
        fit = BootstrapVariance(result, **options).fit()
    assert_allclose(fit.std_error_, result.bse, rtol=se_tolerance(300))


def test_a_glm_takes_bayesian_weights_as_least_squares_does():
    design, options = sm.add_constant(X), {"scheme": Bayesian(), **FEW}
    glm, ols = (
        BootstrapVariance(model(y, design), **options).fit() for model in (sm.GLM, sm.OLS)
    )
    assert_allclose(glm.replicates_, ols.replicates_)
