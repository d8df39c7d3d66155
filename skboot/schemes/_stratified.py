"""The jackknife within strata, each of which must keep its weight.

Leaving d of a stratum's m units out would also lighten the stratum. So the rest count
m / (m - d) times: the JKn of survey sampling (Krewski and Rao 1981). A target that takes no
weights gets copies of the stratum's other units in the empty places instead. For a linear
statistic the two give the same variance.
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
from ._leave_out import LeaveOutBatch, LeaveOutPlan
from ._units import Units, UnitTable


class ReweightedPlan(LeaveOutPlan):
    def __init__(self, data: Data, units: Units, d: int, most: int) -> None:
        super().__init__(data, units, d, most)
        self.views = View.SUMS | View.WEIGHTS

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        dropped = super().draw(start, size, rng).dropped
        return _Reweighted(self.data, self.units, dropped, serial=False)

    def moves_rows(self) -> bool:
        return True


class _Reweighted(LeaveOutBatch):
    @cached_property
    def _strata(self) -> Array:
        """Each unit's stratum."""
        assert self.units.stratum is not None
        return self.units.stratum

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """Each resample's stratum, and the weight that is added to the rest of it."""
        own, d = self._strata[self.dropped[:, 0]], self.dropped.shape[1]
        return own, d / (self.units.stratum_sizes[own] - d)

    def counts(self, part: slice) -> Array:
        own, gain = (each[part, None] for each in self._gains)
        weights = 1 + gain * (self._strata == own)
        return super().counts(part) * self.units.spread(weights)

    def resample(self, i: int) -> Data:
        resample = super().resample(i)
        resample.scheme_weights = self.counts(slice(i, i + 1))[0, self.rows(i)]
        return resample

    def sums(self, table: Table) -> Array:
        plain = super().sums(table)
        if self.units.codes is not None and not isinstance(table, UnitTable):
            return plain  # It has been through `counts`.
        own, gain = self._gains
        wanted, which = np.unique(own, return_inverse=True)
        members = np.flatnonzero(np.isin(self._strata, wanted))
        totals = np.zeros((len(wanted), table.width))
        for part in parts(len(members), table.width):
            where = np.searchsorted(wanted, self._strata[members[part]])
            np.add.at(totals, where, table.tile(members[part]))
        return plain + gain[:, None] * (totals[which] - (table.total - plain))

    def masses(self) -> Array:
        return self.sums(UnitTable(self.units.sizes[:, None] * 1.0))[:, 0]


class _Refilled(LeaveOutBatch):
    """Each of the `dropped` units gives its place to a copy of one of the `added`."""

    def __init__(self, data: Data, units: Units, dropped: Array, added: Array) -> None:
        super().__init__(data, units, dropped, serial=False)
        self.added = added

    def _drawn(self, i: int) -> Array:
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
        plain = super().sums(table)
        if self.units.codes is not None and not isinstance(table, UnitTable):
            return plain  # It has been through `counts`.
        return plain + self.totals(table, self.added)

    def sizes(self) -> Array:
        return super().sizes() + self.units.sizes[self.added].sum(axis=1)


class SwapPlan(LeaveOutPlan):
    """Puts a copy of unit j in the place of unit i, which changes a term by u_j - u_i.

    JKn's replicate i is the mean of that over all j. In a stratum of more than three, one j
    serves for every i, and a second round, each unit for the next, gives the curvature.
    """

    repeats_rows = True

    def __init__(self, data: Data, units: Units) -> None:
        super().__init__(data, units)
        self.views = View.SUMS | View.COUNTS
        rng, each = np.random.default_rng(0), []
        for members in self.strata:
            if len(members) <= 3:
                each.append([(i, j, 1, 1) for i, j in permutations(members, 2)])
                continue
            order = rng.permutation(members)
            each.append([(i, order[0], 1, 0) for i in order[1:]])
            each.append([(i, j, 0, 1) for i, j in zip(order, np.roll(order, 1))])
        self.dropped, self.added, self.for_slope, self.for_curvature = np.concatenate(
            each
        ).T
        self.size = len(self.dropped)
        self.replicate = np.searchsorted(np.sort(np.concatenate(self.strata)), self.dropped)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        part = slice(start, start + size)
        return _Refilled(
            self.data, self.units, self.dropped[part, None], self.added[part, None]
        )

    def finish(self, values: Array, estimate: Array) -> Array:
        stratum, errors = self.jackknife_factors.strata, values - estimate
        m = np.bincount(stratum)[stratum, None]
        slopes = _means(errors, self.replicate, self.for_slope, len(stratum))
        slopes -= _means(finite(slopes), stratum, 1, len(self.strata))[stratum]
        bends = _means(
            finite(errors), stratum[self.replicate], self.for_curvature, len(self.strata)
        )
        # A swap moves two units, so it bends 2 (m - 1) / m times as much as JKn's step.
        curvature = np.nan_to_num(bends)[stratum] * m / (2 * (m - 1))
        return estimate + slopes * np.where(m > 3, m / (m - 1), 1) + curvature

    def finish_signs(self, diverged: Array) -> Array:
        count = len(self.jackknife_factors.strata)
        return np.sign(_means(diverged * 1.0, self.replicate, 1, count)).astype(np.int8)


def _means(values: Array, codes: Array, used: Array | int, count: int) -> Array:
    """Each code's mean of its used values: NaN if all are missing, 0 if it has none."""
    rows = np.flatnonzero(np.broadcast_to(used, codes.shape))
    marks = sparse.csr_array((np.ones(len(rows)), (codes[rows], rows)), (count, len(codes)))
    known = marks @ ~np.isnan(values)
    means = (
        marks @ np.where(np.isnan(values), 0, values) / np.where(known > 0, known, np.nan)
    )
    return np.where(marks.sum(axis=1)[:, None] > 0, means, 0)


class RefilledPlan(LeaveOutPlan):
    """Leaves out d units at random, and fills their places evenly from the others."""

    repeats_rows = True

    def _enumerate(self, sizes: Array, most: int) -> tuple[None, Array]:
        return None, np.arange(max(most, 2 * len(sizes))) % len(sizes)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> LeaveOutBatch:
        strata, d = self.jackknife_factors.strata[start : start + size], self.d
        orders = [rng.permutation(self.strata[s]) for s in strata]
        dropped, added = zip(*((order[:d], np.resize(order[d:], d)) for order in orders))
        return _Refilled(self.data, self.units, np.array(dropped), np.array(added))

    def finish(self, values: Array, estimate: Array) -> Array:
        """Scale the errors to those of reweighting, by how far each moves the weights."""
        m, d = np.array([len(members) for members in self.strata]), self.d
        each, more = np.divmod(d, m - d)
        moved = d + (m - d - more) * each**2 + more * (each + 1) ** 2
        shrink = np.sqrt(d * m / (m - d) / moved)[self.jackknife_factors.strata, None]
        return estimate + shrink * (values - estimate)
