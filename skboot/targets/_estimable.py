"""Which coefficients of a linear model a resample cannot estimate.

There are two causes. If columns are collinear, as when a level is absent, some change of
the coefficients alters no fitted value: see `null_direction`. If the data are *separated*,
the likelihood of a binomial or Poisson model keeps rising as some rows' means go to 0 or 1,
and some coefficients go to infinity: see `separated_rows` and `diverging_direction`.

A solver often returns finite numbers in both cases, so the targets of scikit-learn and
statsmodels check their refits here. A direction is 0 at the coefficients that are sound.
"""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._checks import Array
from .._data.numbers import as_floats
from .._forms.design import QUICK_TO_DECOMPOSE, Design, is_decomposable
from .._resamples.chunks import KEPT
from ._wide import null_by_iteration

SEPARATED = (
    "The data are separated: the predictors decide the response perfectly, so an "
    "unpenalized fit has no finite coefficients. Use a penalized model."
)
ABSENT_OR_SEPARATED = (
    "A class or level was absent, or a column was constant, collinear or separated."
)
ITERATED_SPARSE = 60
"""With more columns, a design that is sparse or has fewer rows is quicker to iterate on."""
SCALER_RESIDUE = 1e-9
"""A constant column below this size, both absolutely and beside the largest entry of the
first row, is taken for the rounding that a scaler leaves in place of zeros."""
TINY = 1e-300
"""A floor for a divisor that may be 0. It is too small to alter any ordinary one."""
MEAN_MARGIN = 1e-9
"""How far fitted means are kept from their bounds, so that every variance is positive."""
NEWTON_RCOND = 1e-14
"""The Newton step ignores only directions whose relative curvature is near rounding. Those
that separate the data have little curvature, and must not be ignored."""
LEAST_RESIDUAL_LEFT = 0.5
"""The share of each residual that must remain after the Newton step. Any positive share
would prove that there is no separation, and a half leaves room for rounding."""


def dense_design(X: Any) -> Array | None:
    """The design as floats, (n, p), or None if it is not numeric, or sparse and large."""
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > KEPT:
        return None
    try:
        return as_floats(X)
    except (TypeError, ValueError):
        return None


def as_design(X: Any) -> Any:
    """The design as a sparse CSR matrix or as floats, or None if it is not numeric."""
    return X.tocsr() if sparse.issparse(X) else dense_design(X)


def null_direction(X: Any, weights: Array | None, intercept: bool) -> Array | None:
    """A change of any intercept and the slopes that alters no fitted value.

    X is dense or CSR. Returns None if it is ill conditioned and too large to decompose.
    """
    n, p = X.shape
    if p > (
        ITERATED_SPARSE
        if sparse.issparse(X)
        else min(max(n, ITERATED_SPARSE), QUICK_TO_DECOMPOSE)
    ):
        direction = null_by_iteration(X, weights, intercept)
        if direction is not None or not is_decomposable(n, p):
            return direction
    if (X := dense_design(X)) is None:
        return None
    # A scaler turns a constant column into 0, but for rounding.
    residue = (X[0] != 0) & (np.abs(X[0]) < SCALER_RESIDUE * min(1, np.abs(X[0]).max()))
    if residue.any():
        X = np.where(residue & (X[0] == X).all(axis=0), 0, X)
    return Design(X, weights, intercept).null_direction


def diverging_direction(
    X: Array, weights: Array | None, intercept: bool, separated: Array
) -> Array | None:
    """A change of the coefficients that alters the fit of only the `separated` rows.

    It has shape (p + intercept,), and is nonzero at the coefficients that the other rows do
    not fix. Returns None if they fix none.
    """
    weights = ~separated * (1.0 if weights is None else weights)
    if not weights.any():
        return None
    direction = null_direction(X, weights, intercept)
    return None if direction is None or direction.all() else direction


def limits(stopped: Array, estimate: Array) -> Array:
    """Each term's limit, inf or -inf: the side of `estimate` where a solver `stopped`."""
    return np.where(np.isnan(stopped), np.nan, np.copysign(np.inf, stopped - estimate))


def separated_rows(
    X: Array, intercept: bool, y: Array, mean: Array, bounded: bool
) -> Array:
    """A mask (n,) of the rows whose fitted mean goes to 0, or to 1 if `bounded`.

    `mean` holds the fitted means where a solver stopped. One Newton step from there usually
    proves that there are no such rows: it leaves residuals that are orthogonal to X and
    keep their signs, which is impossible under separation (Stiemke's lemma). Otherwise a
    linear program finds them.
    """
    # +1 where y is at its upper bound, -1 at its lower bound, and 0 in between.
    side = (bounded & (y == 1)) * 1.0 - (y == 0)
    if intercept:
        X = X - X.mean(axis=0)
    X = X / np.maximum(np.abs(X).max(axis=0), TINY)
    if intercept:
        X = np.column_stack([np.ones(len(X)), X])
    mean = np.clip(mean, MEAN_MARGIN, 1 - MEAN_MARGIN if bounded else np.inf)
    variance = mean * (1 - mean) if bounded else mean
    residual = y - mean
    information = X.T @ (X * variance[:, None])
    step = np.linalg.lstsq(information, X.T @ residual, rcond=NEWTON_RCOND)[0]
    residual_left = residual - variance * (X @ step)
    if (side * residual_left >= LEAST_RESIDUAL_LEFT * side * residual).all():
        return np.zeros(len(y), dtype=bool)
    return _separated_by_linear_program(X, side)


def _separated_by_linear_program(X: Array, side: Array) -> Array:
    """A mask (n,) of the rows that some direction b moves toward their bound, at no cost.

    The program has a variable t_i in [0, 1] for each of the m distinct rows at a bound::

        maximize sum t_i, subject to  t_i <= side_i x_i'b  for those rows,
                                      x_i'b = 0            for the others.

    As b may grow freely, t_i ends at 1 for a separated row, and at 0 for any other.
    """
    rows, inverse = np.unique(np.column_stack([side, X]), axis=0, return_inverse=True)
    at_bound = rows[:, 0] != 0
    m, p = int(at_bound.sum()), X.shape[1]
    signed = rows[at_bound, :1] * rows[at_bound, 1:]
    inner = rows[~at_bound, 1:]
    solution = optimize.linprog(
        np.concatenate([np.zeros(p), -np.ones(m)]),
        A_ub=sparse.hstack([sparse.csr_array(-signed), sparse.eye(m)]),
        b_ub=np.zeros(m),
        A_eq=sparse.hstack([sparse.csr_array(inner), sparse.csr_array((len(inner), m))]),
        b_eq=np.zeros(len(inner)),
        bounds=[(None, None)] * p + [(0, 1)] * m,
    )
    separated = np.zeros(len(rows), dtype=bool)
    if solution.success:
        separated[at_bound] = solution.x[p:] > 0.5  # Each t_i is 0 or 1 but for rounding.
    return separated[inverse.ravel()]
