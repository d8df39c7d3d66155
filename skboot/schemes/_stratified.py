"""The jackknife within strata, each of which must keep its weight.

Leaving d of a stratum's m units out would also lighten the stratum. So the rest count
m / (m - d) times: the JKn of survey sampling (Krewski and Rao 1981). A target that takes no
weights gets copies of the stratum's other units in the empty places instead. For a linear
statistic the two give the same variance.

`ReweightedPlan` uses the weights. `SwapPlan` uses copies for d = 1, and `RefilledPlan` for
larger d, and both then convert their values to JKn's replicates. `_jackknife` picks one.
"""

from __future__ import annotations

from functools import cached_property
from itertools import permutations

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.dataset import Data
from .._data.numbers import finite
from .._resamples.batch import Table, View, tally
from .._resamples.chunks import parts
from .._resamples.seeds import FIXED_SEED
from ._leave_out import LeaveOutBatch, LeaveOutPlan
from ._units import Units, UnitTable

ALL_SWAPS_UP_TO = 3
"""A stratum of up to this many units tries all its m (m - 1) swaps. That is at most two
fits for each unit, about what a larger stratum spends on its 2m - 1."""


class ReweightedPlan(LeaveOutPlan):
    """Leaves out d of a stratum's m units, and weights the rest by m / (m - d)."""

    def __init__(self, data: Data, units: Units, d: int, most: int) -> None:
        super().__init__(data, units, d, most)
        self.views = View.SUMS | View.WEIGHTS

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        dropped = super().draw(start, size, rng).dropped
        return _Reweighted(self.data, self.units, dropped, serial=False)

    def moves_rows(self) -> bool:
        return True


class _Reweighted(LeaveOutBatch):
    """Resamples given as the units they lack. The rest of that stratum is weighted up."""

    @cached_property
    def _strata(self) -> Array:
        """Each unit's stratum."""
        assert self.units.stratum is not None
        return self.units.stratum

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """Each resample's stratum, and the weight d / (m - d) that its other units gain."""
        stratum, d = self._strata[self.dropped[:, 0]], self.dropped.shape[1]
        return stratum, d / (self.units.stratum_sizes[stratum] - d)

    def counts(self, part: slice) -> Array:
        stratum, gain = self._gains
        weights = 1 + gain[part, None] * (self._strata == stratum[part, None])
        return super().counts(part) * self.units.spread(weights)

    def resample(self, i: int) -> Data:
        resample = super().resample(i)
        resample.scheme_weights = self.counts(slice(i, i + 1))[0, self.rows(i)]
        return resample

    def sums(self, table: Table) -> Array:
        """Each resample's sums, (b, width): its stratum's remaining units count extra."""
        unweighted = super().sums(table)
        if not self.units.are_rows_of(table):
            return unweighted  # These sums came from `counts`, and so are complete.
        stratum, gain = self._gains
        batch_strata, stratum_index = np.unique(stratum, return_inverse=True)
        members = np.flatnonzero(np.isin(self._strata, batch_strata))
        stratum_totals = np.zeros((len(batch_strata), table.width))
        for part in parts(len(members), table.width):
            member_strata = np.searchsorted(batch_strata, self._strata[members[part]])
            np.add.at(stratum_totals, member_strata, table.tile(members[part]))
        dropped_sums = table.total - unweighted
        return unweighted + gain[:, None] * (stratum_totals[stratum_index] - dropped_sums)

    def masses(self) -> Array:
        return self.sums(UnitTable(self.units.sizes[:, None] * 1.0))[:, 0]


class _Refilled(LeaveOutBatch):
    """Resamples in which copies of the `added` units replace the `dropped`, both (b, d)."""

    def __init__(self, data: Data, units: Units, dropped: Array, added: Array) -> None:
        super().__init__(data, units, dropped, serial=False)
        self.added = added

    def _drawn(self, i: int) -> Array:
        """The unit in each place of resample i: (units,)."""
        drawn = np.arange(self.units.count)
        drawn[self.dropped[i]] = self.added[i]
        return drawn

    def rows(self, i: int) -> Array:
        return self.units.rows(self._drawn(i))

    def resample(self, i: int) -> Data:
        return self.units.take(self.data, self._drawn(i))

    def counts(self, part: slice) -> Array:
        extra = tally(self.added[part], self.units.count)
        return super().counts(part) + self.units.spread(extra)

    def sums(self, table: Table) -> Array:
        sums = super().sums(table)
        if not self.units.are_rows_of(table):
            return sums  # These sums came from `counts`, and so are complete.
        return sums + self.totals(table, self.added)

    def sizes(self) -> Array:
        return super().sizes() + self.units.sizes[self.added].sum(axis=1)


class SwapPlan(LeaveOutPlan):
    """Puts a copy of unit j in the place of unit i, which changes a term by u_j - u_i.

    Here u is a unit's influence. JKn's replicate i is the mean of that change over all
    other j in the stratum, so a small stratum tries them all. In a larger one, a single j
    serves for every i, which gives the linear part or *slope*. A second round swaps each
    unit for its neighbour in a random cycle. The linear parts of those swaps cancel, so
    their mean gives the *curvature*, from which the bias comes.
    """

    repeats_rows = True

    def __init__(self, data: Data, units: Units) -> None:
        super().__init__(data, units)
        self.views = View.SUMS | View.COUNTS
        rng = np.random.default_rng(FIXED_SEED)
        # A swap is (dropped unit, added unit, serves the slope, serves the curvature).
        swaps = []
        for members in self.strata:
            if len(members) <= ALL_SWAPS_UP_TO:
                swaps.append([(i, j, 1, 1) for i, j in permutations(members, 2)])
                continue
            order = rng.permutation(members)
            swaps.append([(i, order[0], 1, 0) for i in order[1:]])
            swaps.append([(i, j, 0, 1) for i, j in zip(order, np.roll(order, 1))])
        columns = np.concatenate(swaps).T
        self.dropped, self.added = columns[:2]
        self.for_slope, self.for_curvature = columns[2:]
        self.size = len(self.dropped)
        self.replicate = np.searchsorted(np.sort(np.concatenate(self.strata)), self.dropped)
        """For each swap, the number of the JKn replicate that lacks its dropped unit."""

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        part = slice(start, start + size)
        return _Refilled(
            self.data, self.units, self.dropped[part, None], self.added[part, None]
        )

    def finish(self, values: Array, estimate: Array) -> Array:
        """JKn's replicates, (units, k), from the values on the swaps, (swaps, k)."""
        stratum = self.jackknife_factors.strata
        errors = values - estimate
        m = np.bincount(stratum)[stratum, None]
        slopes = _means(errors, self.replicate, self.for_slope, len(stratum))
        slopes -= _means(finite(slopes), stratum, 1, len(self.strata))[stratum]
        bends = _means(
            finite(errors), stratum[self.replicate], self.for_curvature, len(self.strata)
        )
        # A swap moves two units, so it bends 2 (m - 1) / m times as much as JKn's step.
        curvature = np.nan_to_num(bends)[stratum] * m / (2 * (m - 1))
        # With a single j, a centred slope is mean u - u_i. JKn's is m / (m - 1) times that.
        slope_factor = np.where(m > ALL_SWAPS_UP_TO, m / (m - 1), 1)
        return estimate + slopes * slope_factor + curvature

    def finish_signs(self, diverged: Array) -> Array:
        """The direction in which each replicate diverges, by the majority of its swaps."""
        count = len(self.jackknife_factors.strata)
        return np.sign(_means(diverged * 1.0, self.replicate, 1, count)).astype(np.int8)


def _means(values: Array, codes: Array, used: Array | int, count: int) -> Array:
    """The mean of the `used` rows of `values` for each of `count` codes: (count, k).

    NaNs are skipped. A mean is NaN if all its values are, and 0 if its code has no used
    row.
    """
    rows = np.flatnonzero(np.broadcast_to(used, codes.shape))
    membership = sparse.csr_array(
        (np.ones(len(rows)), (codes[rows], rows)), (count, len(codes))
    )
    n_known = membership @ ~np.isnan(values)
    means = (
        membership
        @ np.where(np.isnan(values), 0, values)
        / np.where(n_known > 0, n_known, np.nan)
    )
    return np.where(membership.sum(axis=1)[:, None] > 0, means, 0)


class RefilledPlan(LeaveOutPlan):
    """Leaves out d units at random, and fills their places evenly from the others."""

    repeats_rows = True

    def _enumerate(self, sizes: Array, most: int) -> tuple[None, Array]:
        """No list of subsets, since they are always drawn, and each resample's stratum."""
        return None, np.arange(max(most, 2 * len(sizes))) % len(sizes)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        strata, d = self.jackknife_factors.strata[start : start + size], self.d
        orders = [rng.permutation(self.strata[s]) for s in strata]
        dropped, added = zip(*((order[:d], np.resize(order[d:], d)) for order in orders))
        return _Refilled(self.data, self.units, np.array(dropped), np.array(added))

    def finish(self, values: Array, estimate: Array) -> Array:
        """The replicates, (B, k), with their errors scaled to those of reweighting.

        A linear statistic's variance follows the sum of the squared changes in the units'
        weights. Reweighting makes that d m / (m - d), and whole copies make it no less.
        """
        m, d = np.array([len(members) for members in self.strata]), self.d
        # Each remaining unit gains `copies` copies, and `n_extra` of them gain one more.
        copies, n_extra = np.divmod(d, m - d)
        squares = d + (m - d - n_extra) * copies**2 + n_extra * (copies + 1) ** 2
        shrink = np.sqrt(d * m / (m - d) / squares)[self.jackknife_factors.strata, None]
        return estimate + shrink * (values - estimate)
