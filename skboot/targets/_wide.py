"""The null direction of a wide design, by iteration and with no decomposition.

A decomposition of p columns costs p^3, and makes a sparse design dense. Conjugate gradients
on the normal equations (Hestenes and Stiefel 1952) need only products with the design. From
a generic vector, they remove every part that the design can see, and what is left is a
generic change of the coefficients that alters no fitted value.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.numbers import generic_vector

MOST_STEPS = 500
"""A design that needs more is ill conditioned, and must be decomposed."""
UNSEEN = 1e-12
"""A vector of unit columns is null once its fitted values are this share of its length."""
GONE = 1e-6
"""An entry that has fallen from about 1 to below this has no part in the null space."""


def null_by_iteration(X: Any, weights: Array | None, intercept: bool) -> Array | None:
    """`Design.null_direction` of a dense or CSR matrix, or None if it does not settle."""
    n, p = X.shape
    mass, transposed = np.ones(n) if weights is None else weights, X.T
    mean = transposed @ mass / mass.sum() if intercept else np.zeros(p)
    if sparse.issparse(X):
        squares = np.bincount(
            X.indices, X.data**2.0 * np.repeat(mass, np.diff(X.indptr)), p
        )
    else:
        squares = np.einsum("i,ij,ij->j", mass, X, X)
    centred = squares - mass.sum() * mean**2
    varies = centred > UNSEEN * squares
    if not varies.all() and _varies_after_all(X, mass, ~varies & (squares > 0)):
        return None
    scales = np.where(varies, 1 / np.sqrt(np.where(varies, centred, 1)), 0)
    roots = np.sqrt(mass)

    def fitted(vector: Array) -> Array:
        slopes = vector * scales
        return roots * (X @ slopes - mean @ slopes)

    def gradient(values: Array) -> Array:
        weighted = roots * values
        return (transposed @ weighted - mean * weighted.sum()) * scales

    left = np.copysign(1, generic_vector(p)) + generic_vector(p)
    values, least = fitted(left), UNSEEN**2 * p
    direction = slope = gradient(values)
    norm = slope @ slope
    for _ in range(MOST_STEPS):
        if values @ values <= least or np.abs(left[varies]).max() < GONE:
            break
        change = fitted(direction)
        length = norm / (change @ change)
        left, values = left - length * direction, values - length * change
        slope, earlier = gradient(values), norm
        norm = slope @ slope
        direction = slope + norm / earlier * direction
    else:
        return None
    slopes = np.where(np.abs(left) < GONE, 0, left) * np.where(varies, scales, 1)
    # The intercept must cancel what the slopes add at the columns' means.
    level = -mean @ slopes
    if abs(level) <= GONE * (np.abs(mean) @ np.abs(slopes)):
        level = 0.0
    return np.concatenate([[level], slopes]) if intercept else slopes


def _varies_after_all(X: Any, mass: Array, suspects: Array) -> bool:
    """Whether a column only seems constant, since it lies so far from 0."""
    if not suspects.any():
        return False
    columns = X[:, np.flatnonzero(suspects)][np.flatnonzero(mass)]
    return bool(np.ptp(columns.toarray() if sparse.issparse(X) else columns, axis=0).any())
