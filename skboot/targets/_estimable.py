"""Which coefficients of a linear model a resample cannot estimate."""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._checks import Array
from .._computable import NoEstimate
from .._design import Design
from .._numbers import as_floats
from .._pieces import KEPT

SEPARATED = (
    "The data are separated: the predictors decide the response perfectly, so an "
    "unpenalized fit has no finite coefficients. Use a penalized model."
)


def dense_design(X: Any) -> Array | None:
    """The design as floats, unless it is too large or not numeric."""
    if sparse.issparse(X) and X.shape[0] * X.shape[1] > KEPT:
        return None
    try:
        return as_floats(X)
    except (TypeError, ValueError):
        return None


def free_direction(
    X: Array, weights: Array | None, intercept: bool, separated: Array | None = None
) -> Array:
    """A change of the terms that the fit cannot see, or that improves it for ever."""
    if separated is not None and separated.any():
        weights = ~separated * (1.0 if weights is None else weights)
        if not weights.any():
            raise NoEstimate(SEPARATED)
    direction = Design(X, weights, intercept).free_direction
    if separated is not None and separated.any() and direction.all():
        raise NoEstimate(SEPARATED)
    return direction


def separated_rows(
    X: Array, intercept: bool, y: Array, mean: Array, bounded: bool
) -> Array:
    """The rows whose fitted mean goes to 0, or to 1 if `bounded`, at the optimum.

    One Newton step from the fit usually proves that there are none: it leaves
    residuals that are orthogonal to X and keep their signs, which is impossible under
    separation (Stiemke's lemma). Otherwise a linear program finds them.
    """
    side = (bounded & (y == 1)) * 1.0 - (y == 0)
    X = X - X.mean(axis=0) if intercept else X
    X = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    X = np.column_stack([np.ones(len(X)), X]) if intercept else X
    mean = np.clip(mean, 1e-9, 1 - 1e-9 if bounded else np.inf)
    variance, residual = mean * (1 - mean) if bounded else mean, y - mean
    step = np.linalg.lstsq(X.T @ (X * variance[:, None]), X.T @ residual, rcond=1e-14)[0]
    left = residual - variance * (X @ step)
    if (side * left >= 0.5 * side * residual).all():
        return np.zeros(len(y), dtype=bool)

    rows, inverse = np.unique(np.column_stack([side, X]), axis=0, return_inverse=True)
    edge, p = rows[:, 0] != 0, X.shape[1]
    m, inner = int(edge.sum()), rows[~edge, 1:]
    solution = optimize.linprog(
        np.concatenate([np.zeros(p), -np.ones(m)]),
        A_ub=sparse.hstack(
            [sparse.csr_array(-rows[edge, :1] * rows[edge, 1:]), sparse.eye(m)]
        ),
        b_ub=np.zeros(m),
        A_eq=sparse.hstack([sparse.csr_array(inner), sparse.csr_array((len(inner), m))]),
        b_eq=np.zeros(len(inner)),
        bounds=[(None, None)] * p + [(0, 1)] * m,
    )
    found = np.zeros(len(rows), dtype=bool)
    if solution.success:
        found[edge] = solution.x[p:] > 0.5
    return found[inverse.ravel()]


def constant_columns(X: Any, intercept: bool) -> tuple[Array, bool]:
    """The columns that carry no information, and whether one mimics the intercept."""
    if sparse.issparse(X):
        X = X.tocsr()
        high, low = X.max(axis=0).toarray().ravel(), X.min(axis=0).toarray().ravel()
        constant, level = high == low, high
    else:
        # A glance at a few rows clears nearly every column.
        level = X[0]
        constant = (X[:: max(1, len(X) // 16)] == level).all(axis=0)
        constant[constant] = (X[:, constant] == level[constant]).all(axis=0)
    if not intercept:
        constant &= level == 0
    return constant, bool(level[constant].any())


class PenalizedWatch:
    """A penalty gives every coefficient a value, even where the data say nothing.

    That happens when a column turns constant, or when indicator columns lose their
    baseline. Such a value is the penalty's, and is counted as missing.
    """

    def __init__(self, X: Any, names: list[str], intercept: bool) -> None:
        self.intercept = intercept
        constant, self.mimicked = constant_columns(X, intercept)
        self.varying = {name for name, flat in zip(names, constant) if not flat}
        self.indicators: set[str] = set()
        self.anchored: set[str | None] = set()
        dense = dense_design(X)
        if dense is not None and intercept:
            binary = ((dense == dense.min(axis=0)) | (dense == dense.max(axis=0))).all(0)
            binary &= ~constant
            if 1 < binary.sum() <= min(200, len(dense) // 4):
                self.indicators = {name for name, two in zip(names, binary) if two}
                self.anchored = {None, *self.indicators} - self._unanchored(X, names)

    def lost(self, X: Any, names: list[str]) -> set[str | None]:
        constant, mimicked = constant_columns(X, self.intercept)
        flat = (names[j] for j in np.flatnonzero(constant))
        lost: set[str | None] = {name for name in flat if name in self.varying}
        if mimicked and not self.mimicked:
            lost.add(None)
        if self.anchored:
            lost |= self._unanchored(X, names) & self.anchored
        return lost

    def _unanchored(self, X: Any, names: list[str]) -> set[str | None]:
        chosen = [j for j, name in enumerate(names) if name in self.indicators]
        if not chosen:
            return set()
        block = as_floats(X.tocsr()[:, chosen] if sparse.issparse(X) else X[:, chosen])
        labels = [None, *(names[j] for j in chosen)]
        return {labels[j] for j in np.flatnonzero(free_direction(block, None, True))}
