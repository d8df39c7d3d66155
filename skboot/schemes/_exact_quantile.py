"""The exact bootstrap of a quantile, which needs no list of all the resamples.

A resample's quantile lies between its order statistics of ranks r and r + 1. So all the
resamples that agree in those two give one value, and one of them can stand for the rest: r
copies of one row, and n - r of another. With the data sorted, and i <= j::

    P(X*_(r) <= x_i) = P(Binomial(n, i / n) >= r)
    P(X*_(r) <= x_i and X*_(r+1) > x_j) = C(n, r) (i / n)^r (1 - j / n)^(n - r)

The first is all that the median of an odd n needs (Efron 1979).
"""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from .._checks import Array
from .._data.dataset import Data
from .._data.numbers import as_floats
from .._resamples.batch import CountBatch, View
from ._unit_plan import UnitPlan

MOST_ROWS = 20_000
"""More rows would take minutes, and their random resamples are nearly as good."""
NEGLIGIBLE = 1e-16
"""Stand-ins that are less likely than this are left out, as rounding would lose them."""
WIDEST_GAP = 60
"""Two neighbouring order statistics lie more ranks apart with a chance under exp(-59)."""


class QuantilePlan(UnitPlan):
    """Lists a resample for each value that one column's quantile at `level` can take."""

    exact = merges_resamples = True
    views = View.COUNTS

    def __init__(self, data: Data, level: float) -> None:
        super().__init__(data, "exact bootstrap")
        below, fraction = divmod((data.n - 1) * level, 1)
        self.rank = int(below) + 1
        lower, upper, chances = _pairs(data.n, self.rank, needs_next=fraction > 0)
        order, kept = np.argsort(as_floats(data.X)[:, 0]), chances > NEGLIGIBLE
        self.rows = order[lower[kept]], order[upper[kept]]
        self.chances, self.size = chances[kept] / chances[kept].sum(), int(kept.sum())

    def accepts(self, formula: object) -> bool:
        return False

    def draw(self, start: int, size: int, rng: np.random.Generator) -> CountBatch:
        part, copies = slice(start, start + size), np.zeros((size, self.data.n), np.intp)
        for rows, count in zip(self.rows, (self.rank, self.data.n - self.rank)):
            copies[np.arange(size), rows[part]] += count
        return _StandIns(self.data, copies, self.chances[part])


class _StandIns(CountBatch):
    def __init__(self, data: Data, copies: Array, chances: Array) -> None:
        super().__init__(data, copies)
        self.chances = chances

    def probabilities(self) -> Array:
        return self.chances


def _pairs(n: int, r: int, needs_next: bool) -> tuple[Array, Array, Array]:
    """The positions, from 0, of a resample's r-th and next values, and the chances.

    Unless `needs_next`, the two are taken to be the same.
    """
    first, shares = np.arange(n), np.arange(n + 1) / n
    of_first = np.diff(stats.binom.sf(r - 1, n, shares))
    if not needs_next:
        return first, first, of_first
    second = first[:, None] + np.arange(1, min(WIDEST_GAP, n))
    # Just r draws are at most the first, with one on it, and the least of the rest is next.
    with np.errstate(divide="ignore", invalid="ignore"):
        up_to = r * np.log(shares[1:]) + np.log1p(-((first / (first + 1)) ** r))
        left = np.maximum(n - second, 0)
        beyond = (n - r) * np.log(left / n) + np.log1p(
            -((1 - 1 / np.maximum(left, 1)) ** (n - r))
        )
    apart = np.exp(
        -np.log(n + 1) - special.betaln(r + 1, n - r + 1) + up_to[:, None] + beyond
    )
    chances = np.column_stack([of_first - apart.sum(axis=1), apart])
    second = np.column_stack([first, second.clip(max=n - 1)])
    return np.repeat(first, second.shape[1]), second.ravel(), chances.ravel()
