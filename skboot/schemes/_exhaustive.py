"""The exact bootstrap: every distinct resample, with its probability.

A resample of n units is a vector of counts N_1, ..., N_n that add up to n. There are C(2n -
1, n) such vectors, and each has the multinomial probability ::

    n! / n^n * 1 / (N_1! ... N_n!)

`EnumeratedPlan` lists them all, and combines those of different strata. `HalvesPlan`
reaches more rows, for a function of sums, by listing the counts of each half of the rows
apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from math import comb, lgamma, log, prod

import numpy as np
from scipy.special import gammaln

from .._checks import Array, check_integer
from .._data.dataset import Data
from .._resamples.batch import RowBatch, Table, View
from .._resamples.chunks import PIECE, parts
from .._resamples.plan import Plan
from ._base import Model, Scheme
from ._exact_quantile import MOST_ROWS, QuantilePlan
from ._independent import IndependentPlan
from ._unit_plan import DrawnUnitsPlan
from ._units import UnitBatch, Units

MOST_KEPT = comb(21, 10)
"""The resamples of 11 rows. Up to this many, every replicate is kept."""
MOST_SUMMED = comb(31, 15)
"""The resamples of 16 rows. Up to this many, a function of sums is binned as it goes."""
TOO_LARGE = 17
"""A stratum of this many units exceeds `MOST_SUMMED` alone. A larger one is counted as if
it had this many, since its true number of resamples would be slow to compute."""
MOST_STRATA = 1000
"""More strata are refused without counting their resamples, which would be slow."""
PILOT_SIZE = 2000
"""The random resamples that place the bins. They need only show the replicates' spread."""


class Exhaustive(Scheme):
    """Enumerate every distinct resample, so that there is no Monte Carlo error.

    The n ** n resamples of n rows or clusters collapse to C(2n - 1, n) vectors of
    counts, whose probabilities are in ``distribution_.weights``. The statistic must
    not depend on the order of the rows.

    Up to 352,716 vectors (11 rows), any statistic works and all replicates are
    kept. Up to 16 rows, without groups or strata, it must be a function of sums
    (a built-in moment statistic). The moments are then exact, and ``replicates_``
    holds 65,536 quantiles of each term. The median, or another quantile, of one
    unweighted column may have 20,000 rows. Its replicates are the values that it can take.
    Anything larger is refused.

    References
    ----------
    Diaconis, P. and Holmes, S. (1994). Gray codes for randomization procedures. Statistics
    and Computing, 4, 287-302.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import Exhaustive
    >>> fit = BootstrapVariance(scheme=Exhaustive()).fit(range(1, 9))
    >>> fit.n_resamples_, fit.variance_
    (6435, array([0.65625]))
    """

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        units = Units.of(data)
        sizes = units.stratum_sizes.tolist()
        capped_sizes = [min(n, TOO_LARGE) for n in sizes[:MOST_STRATA]]
        n_resamples = prod(comb(2 * n - 1, n) for n in capped_sizes)
        if n_resamples <= MOST_KEPT and len(sizes) <= MOST_STRATA:
            return EnumeratedPlan(data, units, n_resamples)
        level = model.quantile_level()
        if (
            level is not None
            and units.codes is units.stratum is None
            and data.n <= MOST_ROWS
        ):
            return QuantilePlan(data, level)
        if n_resamples <= MOST_SUMMED and units.codes is None and units.stratum is None:
            return HalvesPlan(data, units, n_resamples)
        raise ValueError(
            f"Exhaustive cannot enumerate the resamples of {units.describe()}. The "
            f"limit is {MOST_KEPT:,} resamples (11 rows), or {MOST_SUMMED:,} (16 rows) "
            f"for a function of sums, or {MOST_ROWS:,} rows for one column's quantile. Use "
            "the default scheme."
        )


def gray_code(n_draws: int, n_items: int | None = None) -> Iterator[tuple[int, ...]]:
    """Every way to share draws among items, each one moved draw from the last.

    Parameters
    ----------
    n_draws : int
        The sum of each vector of counts.
    n_items : int, default=n_draws
        Its length.

    Yields
    ------
    tuple of int

    References
    ----------
    Diaconis, P. and Holmes, S. (1994). Gray codes for randomization procedures. Statistics
    and Computing, 4, 287-302.

    Examples
    --------
    >>> from skboot.schemes import gray_code
    >>> list(gray_code(2, 3))
    [(2, 0, 0), (1, 1, 0), (0, 2, 0), (0, 1, 1), (1, 0, 1), (0, 0, 2)]
    """
    n_draws = check_integer("n_draws", n_draws, 0)
    n_items = check_integer("n_items", n_draws if n_items is None else n_items, 1)
    return _reflected(n_draws, n_items, forward=True)


def _reflected(draws: int, items: int, forward: bool) -> Iterator[tuple[int, ...]]:
    """The vectors of counts in the order of `gray_code`, or in reverse if not `forward`.

    The last count rises in steps of one. At each step the other counts run through their
    own code, forwards and backwards in turn, so that one run ends next to the start of the
    next.
    """
    if items == 1 or draws == 0:
        yield (draws,) + (0,) * (items - 1)
        return
    last_counts = range(draws + 1) if forward else range(draws, -1, -1)
    for last in last_counts:
        for rest in _reflected(draws - last, items - 1, forward == (last % 2 == 0)):
            yield (*rest, last)


def _count_vectors(draws: int, items: int) -> tuple[Array, Array]:
    """All vectors of counts, (vectors, items), and their 1 / prod N_i!, (vectors,)."""
    counts = np.fromiter(gray_code(draws, items), dtype=(np.int8, (items,)))
    return counts, np.exp(-gammaln(np.arange(draws + 1) + 1)[counts].sum(axis=1))


def _normalizer(n: int) -> float:
    """The factor n! / n^n, which turns 1 / prod N_i! into a resample's probability."""
    return float(np.exp(lgamma(n + 1) - n * log(n)))


class _ExactPlan(DrawnUnitsPlan):
    """A plan that lists all `size` distinct resamples, and so uses no randomness."""

    exact = True

    def __init__(self, data: Data, units: Units, size: int) -> None:
        super().__init__(data, "exhaustive bootstrap", units)
        self.size = size


class EnumeratedPlan(_ExactPlan):
    """Lists every combination of one vector of counts from each stratum."""

    def __init__(self, data: Data, units: Units, size: int) -> None:
        super().__init__(data, units, size)
        self.vectors = [_count_vectors(n, n) for n in units.stratum_sizes.tolist()]

    def draw(self, start: int, size: int, rng: np.random.Generator) -> UnitBatch:
        # A resample's number has one digit for each stratum, which picks its vector.
        index = np.arange(start, start + size)
        probability = np.ones(size)
        stratum_counts = []
        for counts, weight in self.vectors:
            index, digit = np.divmod(index, len(counts))
            stratum_counts.append(counts[digit])
            probability *= weight[digit] * _normalizer(counts.shape[1])
        units = np.tile(self.units.by_stratum, size)
        draws = np.repeat(units, np.hstack(stratum_counts).ravel()).reshape(size, -1)
        return _Enumerated(self.data, self.units, draws, probability)


class _Enumerated(UnitBatch):
    """Resamples given as their units, with their probabilities in `weights`."""

    def __init__(self, data: Data, units: Units, draws: Array, weights: Array) -> None:
        super().__init__(data, units, draws)
        self.weights = weights

    def probabilities(self) -> Array:
        return self.weights


class HalvesPlan(_ExactPlan):
    """Pairs each count vector of the first half of the rows with each of the second.

    A resample's sums are then one addition of two partial sums.
    """

    views = View.SUMS

    def pilot(self) -> Plan:
        """A plan of a few ordinary resamples, by which to place the histogram's bins."""
        pilot = IndependentPlan(self.data)
        pilot.size = PILOT_SIZE
        return pilot

    @cached_property
    def halves(self) -> list[tuple[Array, Array, Array, Array]]:
        """The halves' vectors of counts, for each number t of draws from the first half.

        Item t holds the `_count_vectors` of the first half, and then those of the second.
        """
        n = self.data.n
        return [
            (*_count_vectors(t, n // 2), *_count_vectors(n - t, n - n // 2))
            for t in range(n + 1)
        ]

    @cached_property
    def layout(self) -> dict[int, tuple[int, slice, slice]]:
        """For each chunk's start: its t, and a slice of each half's vectors in `halves`.

        A chunk is every pair from its two slices, and has at most `PIECE` / 4 resamples.
        """
        layout, at = {}, 0
        for t, (first, _, second, _) in enumerate(self.halves):
            for right in parts(len(second), 1, PIECE // 32):
                for left in parts(len(first), right.stop - right.start, PIECE // 4):
                    layout[at] = t, left, right
                    at += (left.stop - left.start) * (right.stop - right.start)
        return layout

    def chunks(self, start: int, stop: int) -> list[tuple[int, int]]:
        sizes = np.diff([*self.layout, self.size]).tolist()
        return [(at, size) for at, size in zip(self.layout, sizes) if start <= at < stop]

    def draw(self, start: int, size: int, rng: np.random.Generator) -> RowBatch:
        t, left, right = self.layout[start]
        first, first_weight, second, second_weight = self.halves[t]
        scaled = first_weight[left] * _normalizer(self.data.n)
        weights = np.outer(scaled, second_weight[right]).ravel()
        return _Halves(self.data, first[left], second[right], weights)


class _Halves(RowBatch):
    """Resamples given as every pair of a row of counts in `first` and one in `second`.

    The second varies faster. `weights` holds the pairs' probabilities.
    """

    def __init__(self, data: Data, first: Array, second: Array, weights: Array) -> None:
        super().__init__(data, len(weights))
        self.first, self.second, self.weights = first, second, weights

    def rows(self, i: int) -> Array:
        left, right = divmod(i, len(self.second))
        return np.repeat(np.arange(self.data.n), [*self.first[left], *self.second[right]])

    def sums(self, table: Table) -> Array:
        top, bottom = np.split(table.tile(slice(None)), [self.first.shape[1]])
        sums = (top.T @ self.first.T)[:, :, None] + (bottom.T @ self.second.T)[:, None]
        return sums.reshape(table.width, -1).T

    def probabilities(self) -> Array:
        return self.weights
