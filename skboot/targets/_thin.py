"""The coefficients of a linear model that rest on too few rows or clusters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.rarity import FEW, count_units, marked_rows
from .._forms.design import Design
from .._forms.linear import LinearForm


def thin_columns(design: Any, groups: Array | None, classes: Array | None) -> Array:
    """A mask for the intercept and then each column. `classes` are a classifier's codes."""
    n, p = design.shape
    shares = None if classes is None else np.bincount(classes) / n

    def is_thin(rows: Array) -> bool:
        count = count_units(rows, groups)
        if count <= FEW or classes is None or shares is None:
            return 0 < count <= FEW
        # If chance could well have kept a class out of these rows, so do all resamples.
        absent = np.bincount(classes[rows], minlength=len(shares)) == 0
        alike = absent.sum() == len(shares) - 1
        return bool(alike and shares[~absent][0] ** count > 0.01)

    thin, marked = np.zeros(1 + p, dtype=bool), dict(marked_rows(design))
    for j, rows in marked.items():
        thin[1 + j] = is_thin(rows)
    for columns, baseline in _baselines(design, marked):
        if is_thin(baseline):  # Each level is measured against it.
            thin[0] = thin[1 + columns] = True
    return thin


def thin_directions(X: Array) -> Array:
    """The terms that a few rows alone decide, however their level is coded."""
    basis = LinearForm(X, np.empty((len(X), 0)), None, False)
    high = basis.leverage >= 1 / FEW - 1e-9  # Such rows' leverages add up to at least 1.
    if not 0 < high.mean() < 0.25:
        return np.zeros(X.shape[1], dtype=bool)
    rest = Design(X[~high], None, False)
    touched = np.abs(X @ rest.null_direction) > 1e-9 * (
        np.abs(X) @ np.abs(rest.null_direction)
    )
    return (rest.null_direction != 0) & (touched.sum() <= FEW * (X.shape[1] - rest.rank))


def _baselines(design: Any, marked: dict[int, Array]) -> Iterator[tuple[Array, Array]]:
    """Each run of indicators that exclude each other, and the rows that have none."""
    n, run = design.shape[0], list[int]()
    covered = np.zeros(n, dtype=bool)
    for j in [*marked, None]:
        rows = None if j is None else _higher(design, j, marked[j])
        if rows is None or j != (run or [0])[-1] + 1 or covered[rows].any():
            if len(run) > 1 and 2 * covered.sum() > n:
                yield np.array(run), np.flatnonzero(~covered)
            if run:
                run, covered[:] = [], False
        if j is not None and rows is not None:
            run.append(j)
            covered[rows] = True


def _higher(design: Any, j: int, rows: Array) -> Array | None:
    """The rows where a column of two values has the higher; None if it has more."""
    if sparse.issparse(design) and 3 * len(rows) < design.shape[0]:
        return rows
    column = design[:, [j]].toarray()[:, 0] if sparse.issparse(design) else design[:, j]
    if np.ptp(column[rows]) > 0:
        return None
    return np.flatnonzero(column == column.max())
