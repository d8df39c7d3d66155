"""Matching the components or clusters of a resample to those of the full fit."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.mixture import GaussianMixture

from ..._checks import Array

_ROWS = (
    "components_",
    "cluster_centers_",
    "explained_variance_",
    "explained_variance_ratio_",
    "singular_values_",
    "means_",
    "weights_",
)
_SHAPES = ("covariances_", "precisions_", "precisions_cholesky_")


def components_of(model: Any) -> Array | None:
    """The rows that come in no fixed order, if it is a model that we can reorder."""
    decomposes = type(model).__module__.startswith("sklearn.decomposition")
    known = _has_centres(model) or (decomposes and hasattr(model, "components_"))
    return rows_of(model) if known else None


def _has_centres(model: Any) -> bool:
    return hasattr(model, "cluster_centers_") or isinstance(model, GaussianMixture)


def rows_of(model: Any) -> Array:
    """Any model's centres or components."""
    if isinstance(model, GaussianMixture):
        return model.means_
    rows = model.cluster_centers_ if _has_centres(model) else model.components_
    return rows.toarray() if sparse.issparse(rows) else np.atleast_2d(rows)


def match(model: Any, reference: Array) -> tuple[Array, Array]:
    """For each of the model's rows: the reference row (or -1), and the sign."""
    own = rows_of(model)
    if own.shape[1] != reference.shape[1]:
        raise ValueError(
            f"{type(model).__name__} got {own.shape[1]} columns in a resample but "
            f"{reference.shape[1]} on the data, so its components cannot be matched."
        )
    if _has_centres(model):
        cost = cdist(own, reference, "sqeuclidean")
        cosine = np.ones_like(cost)
    else:
        cosine = np.nan_to_num(1 - cdist(own, reference, "cosine"))
        cost = -np.abs(cosine)
    rows, columns = linear_sum_assignment(cost)
    index, sign = np.full(len(own), -1), np.ones(len(own))
    index[rows], sign[rows] = columns, np.where(cosine[rows, columns] < 0, -1, 1)
    return index, sign


def reorder(model: Any, reference: Array) -> None:
    """Give a fitted model the reference's order and signs, for a user's statistic."""
    index, sign = match(model, reference)
    if len(index) != len(reference):
        return
    order = np.argsort(index)
    if hasattr(model, "components_"):
        model.components_ = model.components_ * sign[:, None]
    if hasattr(model, "mixing_"):
        model.mixing_ = (model.mixing_ * sign)[:, order]
    if hasattr(model, "labels_"):
        model.labels_ = np.where(model.labels_ < 0, -1, index[model.labels_])
    own_shapes = getattr(model, "covariance_type", "tied") != "tied"
    for name in _ROWS + _SHAPES * own_shapes:
        if name in vars(model):
            setattr(model, name, getattr(model, name)[order])
