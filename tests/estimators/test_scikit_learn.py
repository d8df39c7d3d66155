"""The wrappers behave as the estimators inside them do."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import classification, diabetes, regression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
)
from skboot.exceptions import LeakageWarning
from skboot.model_selection import BootstrapScore, BootstrapSelector
from skboot.schemes import MOutOfN

KINDS = [BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor, BlockBootstrap]


def small(kind, model, count=20):
    return kind(
        model, random_state=0, **{} if kind is JackknifeSE else {"n_resamples": count}
    )


def waived(estimator):
    if isinstance(estimator, BootstrapSelector):
        reason = "A row of weight 2 is drawn as one, and two copies of it as two."
        names = ("dense", "sparse")
        return {f"check_sample_weight_equivalence_on_{n}_data": reason for n in names}
    return {}


@parametrize_with_checks(
    [
        *(small(kind, LinearRegression(), 6) for kind in KINDS),
        small(BootstrapVariance, LogisticRegression(tol=1e-10), 6),
        small(BootstrapVariance, StandardScaler(with_mean=False), 6).set_params(
            statistic="scale_"
        ),
        small(BootstrapScore, Ridge(solver="lsqr", tol=1e-12), 6).set_params(
            method="optimism"
        ),
        small(BootstrapSelector, Lasso(0.01), 6),
    ],
    expected_failed_checks=waived,
)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:The residuals. variance changes")  # Huge alpha.
@pytest.mark.filterwarnings("ignore:The replicates of .* lie several standard errors")
def test_pipeline_cross_validation_and_search_match_the_bare_model(kind):
    X, y = regression()
    wrapped = make_pipeline(StandardScaler(), small(kind, Ridge()))
    bare = make_pipeline(StandardScaler(), Ridge())
    assert is_regressor(wrapped)
    assert_array_equal(wrapped.fit(X, y).predict(X), bare.fit(X, y).predict(X))
    assert_allclose(
        *(cross_validate(model, X, y)["test_score"] for model in (wrapped, bare))
    )
    search = GridSearchCV(small(kind, Ridge()), {"estimator__alpha": [1e4, 0.1]}).fit(X, y)
    assert search.best_params_ == {"estimator__alpha": 0.1}
    assert len(search.best_estimator_.summary().to_frame()) == 4


def test_a_scheme_can_be_searched():
    model = small(BootstrapVariance, Ridge()).set_params(scheme=MOutOfN())
    search = GridSearchCV(model, {"scheme__m": [20]}).fit(*regression())
    assert "20 out of 60" in str(search.best_estimator_.summary())


@pytest.mark.parametrize("kind", [BootstrapVariance, JackknifeSE, BlockBootstrap])
@pytest.mark.filterwarnings("ignore:The series.* has a trend")  # Its rows are sorted.
def test_a_wrapped_classifier_is_a_classifier(kind):
    X, y = classification()
    order = np.argsort(y)  # Splits that were not stratified would lack a class.
    wrapped, bare = small(kind, LogisticRegression()), LogisticRegression()
    assert is_classifier(wrapped)
    assert not hasattr(wrapped, "transform")
    for scoring in ("roc_auc", "neg_log_loss", None):
        scores = [
            cross_validate(m, X[order], y[order], scoring=scoring, cv=2)["test_score"]
            for m in (clone(wrapped).set_params(interval="normal"), bare)
        ]
        assert_allclose(*scores)
    assert_array_equal(
        *(SelectFromModel(m).fit(X, y).get_support() for m in (wrapped, bare))
    )
    importances = (
        permutation_importance(m.fit(X, y), X, y, random_state=0).importances
        for m in (wrapped, bare)
    )
    assert_allclose(*importances)
    assert_array_equal(pickle.loads(pickle.dumps(wrapped)).classes_, [0, 1])
    assert "LogisticRegression" in estimator_html_repr(wrapped)


def test_a_wrapped_transformer_is_a_transformer():
    X, y = diabetes()
    wrapped = small(BootstrapVariance, PCA(2))
    assert not hasattr(wrapped, "predict")
    pipeline = clone(make_pipeline(wrapped, Ridge()).set_output(transform="pandas")).fit(
        X, y
    )
    expected = PCA(2).set_output(transform="pandas").fit_transform(X)
    pd.testing.assert_frame_equal(pipeline[:-1].transform(X), expected)
    assert list(pipeline[:-1].get_feature_names_out()) == ["pca0", "pca1"]


def test_a_statistic_has_no_model_methods_and_needs_a_fit():
    model = BootstrapVariance("median")
    assert not any(
        hasattr(model, name) for name in ("predict", "score", "coef_", "estimate_")
    )
    with pytest.raises(NotFittedError):
        model.summary()


def test_groups_reach_the_wrapper_in_a_search_only_when_routed():
    X, y = regression()
    groups, grid = np.arange(60) // 3, {"estimator__alpha": [1]}
    search = GridSearchCV(small(BootstrapVariance, Ridge()), grid, cv=GroupKFold(3))
    assert "bootstrap, 60 rows" in str(
        search.fit(X, y, groups=groups).best_estimator_.summary()
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, y, groups=groups)
    assert "20 clusters" in str(search.best_estimator_.summary())


@pytest.mark.parametrize("routing", [False, True])
def test_fit_transform_with_a_cross_fitted_encoder_keeps_the_weights(routing):
    rng = np.random.default_rng(0)
    X, y, weights = rng.integers(3, size=(60, 1)), rng.normal(size=60), rng.random(60)
    wrapper = BootstrapVariance(statistic="mean_", n_resamples=5, random_state=0)
    with warnings.catch_warnings(), sklearn.config_context(enable_metadata_routing=routing):
        warnings.simplefilter("ignore", LeakageWarning)  # Before scikit-learn 1.9.
        steps = [TargetEncoder(), StandardScaler()]
        if routing:  # The weights are for a step that is not the last.
            steps[1].set_fit_request(sample_weight=True)
            steps.append(
                StandardScaler(with_mean=False).set_fit_request(sample_weight=False)
            )
            try:
                TargetEncoder().fit_transform(X, y)
            except KeyError:
                pytest.skip("This scikit-learn's TargetEncoder fails under routing.")
        wrapper.set_params(estimator=make_pipeline(*steps))
        scaled = wrapper.fit_transform(X, y, sample_weight=weights)
    assert np.average(scaled[:, 0], weights=weights) == pytest.approx(0, abs=1e-12)
