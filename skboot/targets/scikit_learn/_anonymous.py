"""Matching columns by their values, where their names prove nothing.

A step may number its columns as it meets their levels, or give them an arbitrary order and
sign. Whatever the step, the full fit and a resample's fit have both transformed the
resample's rows. So a column's counterpart is the one that it correlates with on those rows.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from ..._checks import Array
from ...exceptions import ReliabilityWarning
from ._columns import Columns

ALIKE = 0.6
"""The least correlation of two columns that are taken to mean the same."""
AKIN = 0.2
"""Enough for a column's own namesake, as when the edges of a bin have moved."""
MOST_COLUMNS = 500
GLANCE, MOST_ROWS = 128, 4096


class ValueMatcher:
    """Holds the anonymous columns of the design in the fit to all the data."""

    def __init__(self, design: Any, columns: Columns, makers: str) -> None:
        where, self.names = _anonymous(columns)
        self.reference, self.makers = design[:, where], makers

    @staticmethod
    def suits(design: Any, columns: Columns) -> bool:
        count = len(_anonymous(columns)[0])
        fits = design is not None and design.shape[1] == len(columns.names or ())
        return fits and 0 < count <= MOST_COLUMNS

    def match(self, design: Any, positions: Array, columns: Columns) -> Columns:
        """Rename and flip a resample's columns. `positions` are its rows in the data."""
        where, names = _anonymous(columns)
        if design is None or not where or design.shape[0] != len(positions):
            return columns

        def pair(rows: slice) -> tuple[Array, Array]:
            return _dense(design[rows][:, where]), _dense(self.reference[positions[rows]])

        if names == self.names and _agree(
            *pair(slice(None, None, 1 + len(positions) // GLANCE))
        ):
            return columns
        own, reference = pair(slice(None, None, 1 + len(positions) // MOST_ROWS))
        correlation = _unit(own).T @ _unit(reference)
        # Between equally good matches, as of columns that mirror each other, the name and
        # the sign are kept.
        same_name = np.array(names, object)[:, None] == np.array(self.names, object)
        merit = np.abs(correlation) + 0.02 * same_name + 0.05 * (correlation > 0)
        matched = {
            i: j
            for i, j in zip(*linear_sum_assignment(-merit))
            if abs(correlation[i, j]) >= ALIKE
            or (same_name[i, j] and correlation[i, j] >= AKIN)
        }
        renamed, offsets = list(columns.names or ()), {}
        taken = {self.names[j] for j in matched.values()}
        for i, (at, name) in enumerate(zip(where, names)):
            if i in matched:
                renamed[at] = self.names[matched[i]]
                if correlation[i, matched[i]] < 0:
                    offsets[renamed[at]] = _mirror(own[:, i], reference[:, matched[i]])
            elif name in taken:
                renamed[at] = f"{name}, unmatched"
            elif name in self.names and np.ptp(own[:, i]) > 0:
                self._warn_of(name)
        dropped = [name for name in (*columns.dropped, *names) if name not in renamed]
        return replace(
            columns,
            names=renamed,
            dropped=dropped[: len(columns.dropped)],
            flipped=columns.flipped | set(offsets),
            offsets=offsets,
        )

    def _warn_of(self, name: str) -> None:
        warnings.warn(
            f"Column {name!r}, made by {self.makers}, is unlike its namesake in the fit to "
            "all the data, so its term changes its meaning. Fit that step once and wrap it "
            "in FrozenEstimator, or pass a statistic such as predictions.",
            ReliabilityWarning,
            stacklevel=1,
        )


def _anonymous(columns: Columns) -> tuple[list[int], list[str]]:
    names = columns.names or []
    where = [j for j, name in enumerate(names) if name in columns.anonymous]
    return where, [names[j] for j in where]


def _dense(block: Any) -> Array:
    return np.nan_to_num(block.toarray() if sparse.issparse(block) else block)


def _unit(block: Array) -> Array:
    """Centred columns of length 1, or 0 if constant, whose products are correlations."""
    centred = block - block[0]
    centred = centred - centred.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    return centred / np.where(length > 0, length, 1)


def _agree(own: Array, reference: Array) -> bool:
    return bool((np.einsum("ij,ij->j", _unit(own), _unit(reference)) > 0.99).all())


def _mirror(own: Array, reference: Array) -> float:
    """a, where own is about a - reference. It matters to the intercept alone."""
    total, spread = own + reference, reference.std()
    if total.std() <= 1e-8 * spread:
        return float(total.mean())
    return 0.0 if abs(total.mean()) < spread else np.nan
