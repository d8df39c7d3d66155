"""The moments of columns that are mostly empty, with no dense table of the rows.

Such columns come from a sparse matrix, or from very many samples, each of which has columns
of its own. A resample's sums are then its counts times a sparse table.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._checks import Array
from ..base import Form
from .moments import Moments, MomentStatistic
from .sums import ROUNDING


@dataclass(eq=False)
class SparseMomentsForm(Form):
    """A statistic of each column's own mean and variance."""

    statistic: MomentStatistic
    deviations: sparse.csr_array
    """The values less their column's `centre`: (n, columns). Other samples' rows hold 0."""
    centre: Array
    sample_of_row: Array
    sample_of_column: Array
    weights: Array
    counted: bool
    """Whether the weights are numbers of copies."""

    @cached_property
    def _members(self) -> sparse.csc_array:
        """A 1 at each sample's rows: (samples, n)."""
        n = len(self.weights)
        return sparse.csc_array((np.ones(n), self.sample_of_row, np.arange(n + 1)))

    @cached_property
    def _squares(self) -> sparse.csr_array:
        return self.deviations.power(2)

    def of_counts(self, counts: Array, are_weights: bool = False) -> Array:
        """The terms, (b, k), of resamples with these copies, or weights, of the rows."""

        def by_column(values: Array) -> Array:
            return (self._members @ values).T.take(self.sample_of_column, axis=1)

        mass = np.ascontiguousarray((counts * self.weights).T)
        total = by_column(mass)
        shift = (self.deviations.T @ mass).T / total
        if not self.statistic.uses_var:
            return self.statistic.of(Moments(total, self.centre + shift))
        squares = (self._squares.T @ mass).T / total
        var = np.where(squares - shift**2 > ROUNDING * squares, squares - shift**2, 0)
        copies = (mass > 0) * (1.0 if are_weights else counts.T)
        count = total if self.counted else by_column(copies)
        return self.statistic.of(Moments(count, self.centre + shift, var))
