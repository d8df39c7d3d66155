"""Quantiles and modes of one fixed column, in each resample, from the counts."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._checks import Array


class Ordering:
    """Sorts a column once. `missing` marks the rows that have no value."""

    def __init__(self, values: Array, missing: Array | None) -> None:
        self.values, self.missing = values, missing

    @cached_property
    def order(self) -> Array:
        order = np.argsort(self.values * 1.0)
        return order if self.missing is None else order[~self.missing[order]]

    def quantile(self, counts: Array, q: float, fill: Array | float | None) -> Array:
        """As `numpy.quantile` gives it. The missing rows hold `fill`, or are left out.

        If m rows hold the fill value, the k-th smallest of all is that value, clipped to
        lie between the (k - m)-th and the k-th of the others.
        """
        size = counts.sum(axis=1)
        gaps = 0 * size if self.missing is None else counts[:, self.missing].sum(axis=1)
        present = size - gaps
        rank = ((present if fill is None else size) - 1) * q
        ranks = np.array([np.floor(rank), np.ceil(rank)])
        low, high = values = self._at(counts, ranks, present)
        if fill is not None:
            low, high = np.clip(fill, self._at(counts, ranks - gaps, present), values)
        return np.where(present > 0, low + (rank - ranks[0]) * (high - low), np.nan)

    def _at(self, counts: Array, ranks: Array, present: Array) -> Array:
        """The values of these ranks, (2, b), from a window of the sorted rows."""
        order, n = self.order, len(self.order)
        inside = (ranks >= 0) & (ranks < present)
        values = np.where(ranks < 0, -np.inf, np.inf)
        if not inside.any():
            return values
        guess, reach = (ranks * n / np.maximum(present, 1))[inside], 3 * int(n**0.5) + 8
        while True:
            start = max(0, int(guess.min()) - reach)
            window = order[start : int(guess.max()) + reach]
            before = np.zeros(counts.shape[1], counts.dtype)
            before[order[:start]] = 1
            below = counts @ before
            reached = below[:, None] + np.cumsum(counts[:, window], axis=1)
            if reach > n or ((below <= ranks) & (ranks < reached[:, -1]))[inside].all():
                at = (reached > ranks[..., None]).argmax(axis=2)
                return np.where(inside, self.values[window[at]], values)
            reach *= 4


class Mode:
    """Finds a row that holds each resample's commonest value, or the least of several."""

    def __init__(self, codes: Array) -> None:
        """The codes rise with the values, and are -1 where one is missing."""
        rows = np.flatnonzero(codes >= 0)
        self.marks = sparse.csr_array(
            (np.ones(len(rows), np.float32), (codes[rows], rows)),
            (codes.max() + 1, len(codes)),
        )
        self.examples = self.marks.indices[self.marks.indptr[:-1]]
        self.dense = self.marks.T.toarray() if len(self.examples) <= 16 else None

    def __call__(self, counts: Array) -> Array:
        tallies = (self.marks @ counts.T).T if self.dense is None else counts @ self.dense
        return self.examples[tallies.argmax(axis=1)]
