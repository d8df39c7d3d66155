"""A term means the same in every resample, or the fit says that it does not."""

import numpy as np
import pandas as pd
import pytest
from helpers import drawn_rows, normal
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA, KernelPCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skboot import BootstrapVariance
from skboot.exceptions import MissingTermWarning, SkbootWarning
from skboot.schemes import Smoothed

# The two largest loadings tie, so scikit-learn's sign convention flips at random.
X = np.outer(3 * normal(200), [1, -1, 0]) + normal(600, 1).reshape(200, 3) * [1, 1, 0.3]
y = X[:, 0] + 0.3 * normal(200, 2)
LEVEL = pd.DataFrame({"level": np.tile(list("abc"), 40)})
BY_LEVEL = np.tile([0.0, 3, 1], 40) + normal(120)


def bootstrap(*steps, **options):
    options = {"n_resamples": 30, "interval": "t", "random_state": 0, **options}
    return BootstrapVariance(make_pipeline(*steps), **options)


# Where components rotate, their products match nothing well, and the fit says so.
ROTATING = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")


@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(),
        "passthrough",
        pytest.param(PolynomialFeatures(include_bias=False), marks=ROTATING),
    ],
)
def test_pandas_output_changes_nothing(step):
    Z = normal(600).reshape(200, 3) * [1, 0.97, 0.2]  # The first two swap often.
    plain = bootstrap(PCA(2), step, LinearRegression())
    framed = clone(plain)
    framed.estimator.set_output(transform="pandas")
    assert_allclose(framed.fit(Z, Z[:, 0]).replicates_, plain.fit(Z, Z[:, 0]).replicates_)


def test_a_component_picked_by_name_keeps_its_sign():
    by_name, by_position = (
        bootstrap(PCA(2), make_column_transformer((StandardScaler(), [key])), Ridge())
        for key in ("pca0", 0)
    )
    by_name.estimator.set_output(transform="pandas")
    assert_allclose(by_name.fit(X, y).replicates_, by_position.fit(X, y).replicates_)


@pytest.mark.parametrize("scheme", [None, Smoothed()])
def test_linear_kernel_pca_gives_pcas_errors(scheme):
    found, expected = (
        bootstrap(step, LinearRegression(), scheme=scheme).fit(X, y)
        for step in (KernelPCA(1), PCA(1))
    )
    assert_allclose(np.abs(found.replicates_), np.abs(expected.replicates_))
    assert_allclose(found.std_error_, expected.std_error_)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (PCA(2), PolynomialFeatures(include_bias=False)),
        (PCA(1), FunctionTransformer(np.square)),
        (FunctionTransformer(lambda Z: PCA(1).fit_transform(Z)), StandardScaler()),
    ],
)
def test_signs_are_followed_through_any_later_step(first, second):
    response = y + X[:, 0] ** 2 + X[:, 0] * X[:, :2].sum(axis=1)
    fit = bootstrap(first, second, LinearRegression()).fit(X, response)
    reference, expected = first.fit_transform(X), []
    for rows in drawn_rows(200, 30, 0):
        scores = first.fit_transform(X[rows])
        scores *= np.sign((scores * reference[rows]).sum(axis=0))
        expected.append(
            LinearRegression().fit(second.fit_transform(scores), response[rows])
        )
    assert_allclose(fit.replicates_[:, 1:], [model.coef_ for model in expected])


def test_an_intercept_whose_zero_moves_to_the_other_end_is_missing():
    with pytest.warns(MissingTermWarning, match="'intercept'"):
        fit = bootstrap(PCA(1), MinMaxScaler(), LinearRegression()).fit(X, y)
    assert np.ptp(np.sign(fit.replicates_[:, 1])) == 0
    assert np.nanstd(fit.replicates_[:, 0]) < 0.2 * abs(fit.estimate_[1])


class AsMet(TransformerMixin, BaseEstimator):
    """Numbers the levels in the order in which it meets them."""

    def __init__(self, one_hot=True):
        self.one_hot = one_hot

    def fit(self, X, y=None):
        self.levels_ = pd.Index(X["level"].unique())
        return self

    def transform(self, X):
        codes = self.levels_.get_indexer(X["level"])[:, None]
        return (codes == range(len(self.levels_))) * 1.0 if self.one_hot else codes


class NamedAsMet(AsMet):
    def get_feature_names_out(self, names=None):
        return [f"level_{i + 1}" for i in range(len(self.levels_))]


@pytest.mark.parametrize("encoder", [AsMet(), NamedAsMet()])
def test_columns_in_order_of_appearance_are_matched(encoder):
    found, expected = (
        bootstrap(step, Ridge()).fit(LEVEL, BY_LEVEL)
        for step in (encoder, OneHotEncoder(sparse_output=False))
    )
    assert_allclose(found.replicates_, expected.replicates_)


def test_a_mirrored_indicator_keeps_its_slope_and_intercept():
    two = LEVEL["level"] != "c"
    found, expected = (
        bootstrap(step, LinearRegression()).fit(LEVEL[two], BY_LEVEL[two])
        for step in (AsMet(one_hot=False), OneHotEncoder(drop="first", sparse_output=False))
    )
    assert_allclose(found.replicates_, expected.replicates_)


def test_codes_that_cannot_be_matched_are_warned_of_and_the_remedy_works():
    with pytest.warns(SkbootWarning, match="AsMet.*FrozenEstimator"):
        bootstrap(AsMet(one_hot=False), Ridge()).fit(LEVEL, BY_LEVEL)
    frozen = FrozenEstimator(AsMet(one_hot=False).fit(LEVEL))
    found = bootstrap(frozen, Ridge()).fit(LEVEL, BY_LEVEL)
    expected = bootstrap(Ridge()).fit(frozen.transform(LEVEL), BY_LEVEL)
    assert_allclose(found.replicates_, expected.replicates_)


@pytest.mark.parametrize("covariance", ["full", "tied", "diag"])
def test_a_mixtures_components_are_matched_for_a_statistic(covariance):
    points, _ = make_blobs([50, 100, 150], centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
    mixture = GaussianMixture(3, covariance_type=covariance)
    fit = bootstrap(mixture, statistic=lambda m: m.predict_proba(points).mean(axis=0))
    assert np.ptp(fit.fit(points).replicates_, axis=0).max() < 1e-3
    fit.set_params(statistic=lambda m: m[-1].means_).fit(points)
    assert fit.std_error_.max() < 2 * 50**-0.5
