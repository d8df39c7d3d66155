"""The range of values that terms can have, and how it carries over to functions of them.

No interval leaves its term's range. An infinite end means that nothing is known there.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._checks import Array


class Range(NamedTuple):
    """The least and the greatest possible value, of all terms alike or of each: (k,)."""

    low: Array | float = -np.inf
    high: Array | float = np.inf

    @classmethod
    def joined(cls, ranges: Iterable[Range]) -> Range:
        """The range of several runs of terms, one run after another."""
        lows, highs = zip(*ranges)
        return cls(np.hstack(lows), np.hstack(highs))

    def of_each(self, k: int) -> Array:
        """The two ends for each of k terms: (2, k)."""
        return np.array([np.broadcast_to(end, k) for end in self], dtype=float)

    def selected(self, k: int, terms: Array) -> Range:
        """The range of those of k terms that these positions, or this mask, pick."""
        return Range(*self.of_each(k)[:, terms])

    def only_for(self, terms: Array) -> Range:
        """The same range for the terms of this mask, and none for the others."""
        return Range(np.where(terms, self.low, -np.inf), np.where(terms, self.high, np.inf))

    def signed(self, sign: float) -> Range:
        """The range of the terms times 1 or -1."""
        return self if sign > 0 else Range(0 - self.high, 0 - self.low)

    def combined(self, matrix: Array) -> Range:
        """The range of ``matrix @ terms``, by interval arithmetic."""
        low, high = self.of_each(matrix.shape[1])
        rows, columns = np.nonzero(matrix)
        factors = matrix[rows, columns]
        ends = np.sort(factors * [low[columns], high[columns]], axis=0)
        return Range(*(np.bincount(rows, end, len(matrix)) * 1.0 for end in ends))


UNBOUNDED = Range()
SHARE = Range(0.0, 1.0)
NON_NEGATIVE = Range(0.0, np.inf)
AT_MOST_ONE = Range(-np.inf, 1.0)
CORRELATION = Range(-1.0, 1.0)
