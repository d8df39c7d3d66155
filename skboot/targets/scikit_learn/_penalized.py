"""Which coefficients of a penalized model the data say nothing about.

A penalty gives every coefficient a value, even if its column has turned constant in a
resample, or if a set of indicators has lost the rows of its baseline level. Such a value is
the penalty's and not the data's, so it is counted as missing. Only what the full data do
identify can be lost.

`ModelTarget` applies an `IdentificationCheck` to each refit, and hands its rules to
kernels. Sets of terms hold the columns' names, with None for the intercept.
"""

from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import Array
from ..._data.numbers import as_floats
from ..._data.rarity import PREVIEW_ROWS
from ..._forms.model import Identification
from .._estimable import dense_design, null_direction

GLANCE = 16
"""About how many rows are compared first. So few already show that most columns vary."""
ROUNDED_ZERO = 1e-9
"""A constant column no larger than this is taken for a 0 with a scaler's rounding error."""
MOST_INDICATORS = 200
"""The most two-valued columns to check for a lost baseline, which costs a decomposition of
them in each resample."""
ROWS_PER_INDICATOR = 4
"""The fewest rows for each indicator under which baselines are checked. The fewer the
rows, the likelier it is that a resample's indicators are collinear by mere chance."""


def constant_columns(X: Any, intercept: bool) -> tuple[Array, bool]:
    """A mask of the uninformative columns, (p,), and whether one mimics the intercept.

    With an intercept these are the constant columns, and a nonzero one mimics it. Without
    an intercept, only a column of zeros is uninformative.
    """
    if sparse.issparse(X):
        X = X.tocsr()
        # Only a column that is all zeros, or has none, can be constant.
        filled = np.bincount(X.indices[X.data != 0], minlength=X.shape[1])
        constant, level = filled == 0, np.zeros(X.shape[1])
        if len(full := np.flatnonzero(filled >= X.shape[0])):
            values = X[:, full].toarray()
            constant[full], level[full] = (values == values[0]).all(axis=0), values[0]
    else:
        # A glance at a few rows clears nearly every column.
        level = X[0]
        constant = (X[:: max(1, len(X) // GLANCE)] == level).all(axis=0)
        constant[constant] = (X[:, constant] == level[constant]).all(axis=0)
    if not intercept:
        constant &= level == 0
    return constant, bool((np.abs(level[constant]) > ROUNDED_ZERO).any())


class IdentificationCheck:
    """Finds the terms that the full design X identifies and a resample's does not.

    In the full design, `varying` names the columns that carry information, and `indicators`
    those with two values. `anchored` holds the terms that can be estimated in a regression
    on the intercept and the indicators alone. `mimicked` says whether a constant column
    stands in for the intercept. `indicators` is empty, and baselines go unchecked, if there
    is no intercept, or if the indicators are fewer than two or too many.
    """

    def __init__(self, X: Any, names: list[str], intercept: bool) -> None:
        self.intercept = intercept
        constant, self.mimicked = constant_columns(X, intercept)
        self.varying = {name for name, flat in zip(names, constant) if not flat}
        self.indicators: set[str] = set()
        self.anchored: set[str | None] = set()
        dense = dense_design(X)
        if dense is not None and intercept:
            # The first rows rule out most columns, which saves reading them in full.
            binary = _has_two_values(dense[:PREVIEW_ROWS]) & ~constant
            binary[binary] = _has_two_values(dense[:, binary])
            if 1 < binary.sum() <= min(MOST_INDICATORS, len(dense) // ROWS_PER_INDICATOR):
                self.indicators = {name for name, two in zip(names, binary) if two}
                self.anchored = {None, *self.indicators} - self._unanchored(X, names)

    def lost(self, X: Any, names: list[str]) -> set[str | None]:
        """The terms that a resample's design X, with these columns, does not identify."""
        constant, mimicked = constant_columns(X, self.intercept)
        lost: set[str | None] = {
            *self.varying.intersection(compress(names, constant.tolist()))
        }
        if mimicked and not self.mimicked:
            lost.add(None)
        if self.anchored:
            lost |= self._unanchored(X, names) & self.anchored
        return lost

    def rules(self, labels: list[str | None]) -> Identification:
        """The check as masks for a kernel, whose terms have these labels."""
        return Identification(
            varying=np.array([label in self.varying for label in labels]),
            indicators=np.array([label in self.indicators for label in labels]),
            anchored=np.array([label in self.anchored for label in labels]),
            mimicked=self.mimicked,
        )

    def _unanchored(self, X: Any, names: list[str]) -> set[str | None]:
        """The terms that are collinear among the intercept and the indicators in X."""
        chosen = [j for j, name in enumerate(names) if name in self.indicators]
        if not chosen:
            return set()
        block = X.tocsr()[:, chosen] if sparse.issparse(X) else as_floats(X[:, chosen])
        labels = [None, *(names[j] for j in chosen)]
        direction = null_direction(block, None, True)
        return set() if direction is None else set(compress(labels, direction))


def _has_two_values(X: Array) -> Array:
    """A mask of the columns that have no more than two values."""
    return ((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0)
