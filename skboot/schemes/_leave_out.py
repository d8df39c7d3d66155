"""The plans of the jackknife: leave out units, subsets of units, or blocks of rows.

If d of a stratum's m units are left out, that stratum adds to the variance ::

    (m - d) / d * the mean square of its replicates about their mean

For d = 1 this is the usual jackknife. Blocks of h out of n rows have the factor (n - h) /
h. A plan states its factors as `JackknifeFactors`, and the inference applies them.
`JackknifeSE` uses these plans, and the bootstraps use `LeaveOutPlan` for BCa's
acceleration.
"""

from __future__ import annotations

from itertools import combinations
from math import comb

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._resamples.batch import RowBatch, Table, View, tally
from .._resamples.chunks import parts
from .._resamples.facts import JackknifeFactors, Principle
from .._resamples.plan import Plan
from ._units import Units


class LeaveOutPlan(Plan):
    """Leaves out d units of one stratum at a time.

    It takes every such subset if d is 1, or if there are at most `most`. Otherwise it draws
    `most` of them at random, from the strata in turn, and at least two from each.
    """

    principle = Principle.LEAVE_OUT
    repeats_rows = False
    honours = ("population_size",)
    jackknife_factors: JackknifeFactors

    def __init__(self, data: Data, units: Units, d: int = 1, most: int = 0) -> None:
        super().__init__(data)
        self.units, self.d = units, d
        self.unit, self.n_units = units.name, units.count
        self.df, self.notes = units.df, units.notes()
        self.label = f"leave {d} out of {units.describe()}"
        # A stratum of one unit adds no variance, as under the bootstrap.
        self.strata = [members for members in units.strata() if len(members) > 1]
        sizes = np.array([len(members) for members in self.strata])
        if d >= sizes.min():
            raise ValueError(
                f"delete={d} must be less than the {sizes.min()} {units.name} of "
                f"{'X' if len(sizes) == 1 else 'the smallest stratum'}. Pass a "
                "smaller number."
            )
        self.subsets, stratum = self._enumerate(sizes, most)
        self.exact = self.subsets is not None
        self.size = len(stratum)
        self.leaves_one_row = d == 1 and units.codes is None
        if self.leaves_one_row:
            self.views |= View.LEFT_OUT
        self.chunk_size = self.chunk_for(d if self.exact else units.count)
        factor = (sizes - d) / d
        if data.sampled_shares is not None:  # The finite population correction.
            first_rows = [units.rows(members[:1])[0] for members in self.strata]
            factor = factor * (1 - data.sampled_shares[first_rows])
            self.label += ", of a finite population"
            self.notes = ()  # A stratum of one unit is known to have been taken whole.
        self.jackknife_factors = JackknifeFactors(stratum, factor, factor)

    def _enumerate(self, sizes: Array, most: int) -> tuple[Array | None, Array]:
        """The subsets to leave out, (resamples, d), and each one's stratum, (resamples,).

        The subsets are None if they are to be drawn. `sizes` counts each stratum's units.
        """
        strata = np.arange(len(sizes))
        if self.d == 1:
            units = np.concatenate(self.strata)
            order = np.argsort(units)
            return units[order, None], np.repeat(strata, sizes)[order]
        n_subsets = [comb(int(size), self.d) for size in sizes]
        if sum(n_subsets) > most:
            return None, np.arange(max(most, 2 * len(sizes))) % len(sizes)
        subsets = [s for members in self.strata for s in combinations(members, self.d)]
        return np.array(subsets), np.repeat(strata, n_subsets)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        if self.subsets is not None:
            dropped = self.subsets[start : start + size]
        else:
            strata = self.jackknife_factors.strata[start : start + size]
            dropped = np.array(
                [rng.choice(self.strata[s], self.d, replace=False) for s in strata]
            )
        return LeaveOutBatch(self.data, self.units, dropped, self.serial)

    def n_resamples(self, requested: int | None) -> int | None:
        return self.size  # `most` has already allowed for the request.

    def prepare(self, table: Table) -> Table:
        return self.units.totals(table)

    def left_out(self) -> Array | None:
        """The unit that each resample lacks, (resamples,), or None if it lacks several."""
        return self.subsets[:, 0] if self.d == 1 and self.subsets is not None else None


class LeaveBlockOutPlan(Plan):
    """The moving-block jackknife of Künsch (1989).

    Blocks that wrap round the end are left out too, but count only towards the
    bias. Without them the first and last rows would be left out less often than
    the others, and even a mean would seem biased.
    """

    unit = "blocks"
    principle = Principle.LEAVE_OUT
    repeats_rows = False
    serial = exact = True

    def __init__(self, data: Data, h: int) -> None:
        super().__init__(data)
        n = self.size = data.n
        self.block_length = h
        self.n_units = n // h
        self.df = block_df(n, h)
        self.chunk_size = self.chunk_for(h)
        self.label = f"leave a block of {h} out of {n:,} rows"
        # The blocks that wrap act as a second stratum, with a variance factor of 0. The
        # bias is a mean over all n blocks, so each stratum gets its share of that factor.
        wraps = (np.arange(n) > n - h).astype(np.intp)
        factor = (n - h) / h
        share = np.bincount(wraps) / n
        self.jackknife_factors = JackknifeFactors(
            wraps, np.array([factor, 0]), factor * share
        )

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        n = self.data.n
        rows = np.arange(start, start + size)[:, None] + np.arange(self.block_length)
        return LeaveOutBatch(self.data, Units(n, None, None), rows % n, serial=True)

    def left_out(self) -> Array:
        """The first row that each resample lacks."""
        return np.arange(self.data.n)


def block_df(n: int, h: int) -> float:
    """The degrees of freedom of a variance from overlapping blocks of length h in n rows.

    Such a variance weights the autocovariances by Bartlett's triangular window. The result
    is n - h over the sum of the squared weights. That sum is (2 h^2 + 1) / (3 h), so the
    result is n - 1 for h = 1, and about 1.5 (n / h - 1) for long blocks.
    """
    return max(1.0, 3 * h / (2 * h + 1 / h) * (n / h - 1))


class LeaveOutBatch(RowBatch):
    """Resamples given as the units that they lack, shape (resamples, d)."""

    def __init__(self, data: Data, units: Units, dropped: Array, serial: bool) -> None:
        super().__init__(data, len(dropped))
        self.units, self.dropped, self.serial = units, dropped, serial

    def rows(self, i: int) -> Array:
        remains = np.ones(self.data.n, dtype=bool)
        remains[self.units.rows(self.dropped[i])] = False
        return np.flatnonzero(remains)

    def resample(self, i: int) -> Data:
        rows = self.rows(i)
        resample = self.data.take(rows)
        if self.serial:
            resample.adjacent = np.diff(rows) == 1
        return resample

    def counts(self, part: slice) -> Array:
        return self.units.spread(1 - tally(self.dropped[part], self.units.count))

    def shared_counts(self, part: slice) -> tuple[Array, Array]:
        dropped = self.dropped[part]
        if self.units.codes is not None:
            return 1 - tally(dropped, self.units.count), self.units.codes
        # Each row that some resample lacks is a group of its own, and the rest are group 0.
        codes = np.zeros(self.data.n, np.intp)
        codes[dropped] = 1 + np.arange(dropped.size).reshape(dropped.shape)
        return 1 - tally(codes[dropped], 1 + dropped.size), codes

    def sums(self, table: Table) -> Array:
        if not self.units.are_rows_of(table):
            return super().sums(table)  # The table is by row, so count the rows.
        return table.total - self.totals(table, self.dropped)

    def totals(self, table: Table, units: Array) -> Array:
        """The sums of a table over each resample's `units`: from (b, d) to (b, width)."""
        d = units.shape[1]
        pieces = [
            table.tile(units[part].ravel()).reshape(-1, d, table.width).sum(axis=1)
            for part in parts(self.size, d * table.width)
        ]
        return np.concatenate(pieces)

    def sizes(self) -> Array:
        return self.data.n - self.units.sizes[self.dropped].sum(axis=1)

    def left_out(self) -> Array:
        return self.dropped[:, 0]
