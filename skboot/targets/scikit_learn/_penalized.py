"""Which coefficients of a penalized model the data say nothing about."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import Array
from ..._data.numbers import as_floats
from ..._forms.model import Identification
from .._estimable import dense_design, null_direction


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
    return constant, bool((np.abs(level[constant]) > 1e-9).any())


class IdentificationCheck:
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

    def rules(self, labels: list[str | None]) -> Identification:
        """The same check for a kernel, whose terms have these labels."""
        sets = self.varying, self.indicators, self.anchored
        varying, indicators, anchored = (
            np.array([label in each for label in labels]) for each in sets
        )
        return Identification(varying, indicators, anchored, self.mimicked)

    def _unanchored(self, X: Any, names: list[str]) -> set[str | None]:
        chosen = [j for j, name in enumerate(names) if name in self.indicators]
        if not chosen:
            return set()
        block = as_floats(X.tocsr()[:, chosen] if sparse.issparse(X) else X[:, chosen])
        labels = [None, *(names[j] for j in chosen)]
        return {labels[j] for j in np.flatnonzero(null_direction(block, None, True))}
