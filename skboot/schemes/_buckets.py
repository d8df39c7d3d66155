"""Buckets: random groups of units, which the bootstrap of very many units draws whole.

The units of each stratum are dealt at random into K buckets. These are independent, as the
units are, so to draw them as clusters is a valid bootstrap. Whatever is made of sums then
needs one pass over the rows, for the buckets' totals, and a resample costs K draws and not
n. The price is a relative error of about 1 / sqrt(2K) in a standard error.

The buckets of a stratum differ in size by at most one unit. The two sizes are drawn apart,
so that a resample has just as many units as the data, which matters to a total.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._resamples.batch import Table, totals_by
from ._units import UnitBatch, Units, UnitTable, ranges

BUCKETS_FROM = 200_000
"""The fewest units that get buckets by default. Fewer are drawn in well under a second."""
BUCKETS = 8000
"""The default number. Its error is a third of the Monte Carlo error of 1,000 resamples."""
FEWEST_BUCKETS = 100
"""Fewer would leave an error of over 7% in a standard error."""
LEAST_STRATUM_SHARE = 1 / 4
"""A stratum gets at least this share of the number, since a term may rest on it alone."""
LEAST_SIZE_SHARE = 1 / 10
"""Each of the two sizes should have this share of a stratum's buckets. A size that few
buckets have would vary too little, and one of them may hold an outlier."""


def bucket_counts(stratum_sizes: Array, wanted: int) -> Array | None:
    """The number of buckets for each stratum, or None if they would not halve the units."""
    shares = np.maximum(stratum_sizes / stratum_sizes.sum(), LEAST_STRATUM_SHARE)
    counts = np.minimum(stratum_sizes, np.ceil(wanted * shares).astype(np.intp))
    if 2 * counts.sum() > stratum_sizes.sum():
        return None
    for stratum in np.flatnonzero(counts < stratum_sizes):
        counts[stratum] = _balanced(stratum_sizes[stratum], counts[stratum])
    return counts


def _balanced(n_units: int, least: int) -> int:
    """The first number of buckets, from `least` on, that leaves neither size rare."""
    counts = np.arange(least, min(n_units, least + least // 4) + 1)
    larger = n_units % counts / counts
    rarer = np.where(larger == 0, 1, np.minimum(larger, 1 - larger))
    return int(counts[np.minimum(rarer, LEAST_SIZE_SHARE).argmax()])


class Buckets(Units):
    """The `units`, dealt into `counts` buckets for each stratum, which act as clusters."""

    def __init__(self, units: Units, counts: Array, rng: np.random.Generator) -> None:
        self.dealt = np.concatenate([rng.permutation(each) for each in units.strata()])
        """The units, one bucket after another."""
        stratum = np.repeat(np.arange(len(counts)), counts)
        least_size, n_larger = np.divmod(units.stratum_sizes, counts)
        is_larger = ranges(0 * counts, counts) < n_larger[stratum]
        self.lengths = least_size[stratum] + is_larger
        """The number of units in each bucket."""
        self.by_size = Units(len(stratum), None, 2 * stratum + is_larger)
        """The buckets as units, in a stratum for each size within each true stratum."""
        self.of_unit = np.empty(units.count, np.intp)
        self.of_unit[self.dealt] = np.repeat(np.arange(len(stratum)), self.lengths)
        codes = units.spread(self.of_unit[None])[0]
        super().__init__(units.n, codes, None if units.stratum is None else stratum[codes])
        self._totals: list[tuple[Table, Table]] = []

    def members(self, buckets: Array) -> Array:
        """The units of the given buckets, one bucket after another."""
        starts = np.cumsum(self.lengths) - self.lengths
        return self.dealt[ranges(starts[buckets], self.lengths[buckets])]

    def totals(self, table: Table) -> Table:
        """As for any units, but kept, so that a jackknife needs no pass over the rows."""
        if not any(known is table for known, _ in self._totals):
            self._totals.append((table, super().totals(table)))
        return next(totals for known, totals in self._totals if known is table)

    def grouped(self, most: int, rng: np.random.Generator) -> Units:
        groups = super().grouped(most, rng)
        return self if groups is self else _GroupsOfBuckets(groups, self)


class _GroupsOfBuckets(Units):
    """Clusters of whole buckets, whose totals come from those of the buckets."""

    def __init__(self, groups: Units, buckets: Buckets) -> None:
        vars(self).update(vars(groups))
        self.buckets = buckets
        self.of_bucket = np.empty(buckets.count, np.intp)
        self.of_bucket[buckets.codes] = np.asarray(groups.codes)

    def totals(self, table: Table) -> Table:
        if not isinstance(finer := self.buckets.totals(table), UnitTable):
            return super().totals(table)
        return UnitTable(totals_by(self.of_bucket, self.count, finer))


class BucketBatch(UnitBatch):
    """Resamples of the `units`, given as the buckets drawn: (resamples, buckets)."""

    def __init__(self, data: Data, units: Units, buckets: Buckets, draws: Array) -> None:
        super().__init__(data, units, draws)
        self.buckets, self.whole = buckets, UnitBatch(data, buckets, draws)

    def drawn(self, part: slice) -> Array:
        return np.stack([self.buckets.members(draws) for draws in self.draws[part]])

    def unit_draws(self, part: slice, chosen: slice | Array = slice(None)) -> Array:
        return self.whole.unit_draws(part, self.buckets.of_unit[chosen])

    def counts(self, part: slice) -> Array:
        return self.whole.counts(part)

    def shared_counts(self, part: slice) -> tuple[Array, Array]:
        return self.whole.shared_counts(part)

    def compact_counts(self, part: slice) -> Array:
        copies, codes = self.shared_counts(part)
        return copies.astype(np.min_scalar_type(copies.max())).take(codes, axis=1)

    def sums(self, table: Table) -> Array:
        return self.whole.sums(table)

    def sizes(self) -> Array | int:
        return self.units.count if self.units.codes is None else self.whole.sizes()
