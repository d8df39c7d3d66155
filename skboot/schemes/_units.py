"""The units that a scheme draws or leaves out: rows or clusters, within strata.

`Units` numbers them from 0, and translates between units and rows. A scheme can then draw
unit numbers, with no regard for whether the data are clustered. Each of several `Samples`
counts as a stratum, or as several.

A plan returns its draws as a `UnitBatch`, which lists the units drawn, or as a
`UnitCountBatch`, which counts them. Shapes use b resamples and n rows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.codes import order_by_code, stray_rows
from .._data.dataset import Data
from .._notes import Note
from .._resamples.batch import CountBatch, RowBatch, Table, tally, totals_by
from .._resamples.chunks import KEPT, parts
from .._resamples.stack import Arrays, Stack
from ..exceptions import ReliabilityWarning

TOTALS_PER_ROW = 32
"""Clusters' totals are kept, even beyond `KEPT`, if they take at most this many cells for
each row of the data. Their memory then grows no faster than the data's."""

_SINGLE_ROWS = Note(
    "Every cluster is one row, so groups allows for no dependence. Pass labels that "
    "related rows share, such as the firm and not the firm and year, or leave groups out.",
    ReliabilityWarning,
)


class Units:
    """Rows, or the clusters that `codes` name. Each lies in one stratum.

    There are `count` of them, numbered from 0, and `n` rows in all.
    """

    def __init__(self, n: int, codes: Array | None, strata: Array | None) -> None:
        self.n = n
        self.codes = None if codes is None else _compact(codes)
        """Each row's cluster, (n,), or None if the units are rows."""
        self.count = n if self.codes is None else int(self.codes.max()) + 1
        self.name = "rows" if codes is None else "clusters"
        self.stratum = None if strata is None else self._of_units(_compact(strata))
        """Each unit's stratum, (count,), or None if there are no strata."""
        self.stratum_sizes = (
            np.array([self.count]) if self.stratum is None else np.bincount(self.stratum)
        )
        """The number of units in each stratum. Without strata, one holds them all."""
        if self.stratum_sizes.max() < 2:
            raise ValueError(
                f"No stratum has 2 or more {self.name}, so every resample would equal "
                "the data. Pass coarser strata (bin a continuous variable), or none."
            )

    @classmethod
    def of(cls, data: Data) -> Units:
        """The data's clusters, or else their rows, within the data's strata."""
        return cls(data.n, data.groups, data.strata)

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance: the number of units less that of strata."""
        return self.count - len(self.stratum_sizes)

    def _of_units(self, strata: Array) -> Array:
        """Each unit's stratum, (count,), from each row's. Raises if a cluster has two."""
        if self.codes is None:
            return strata
        if (split := stray_rows(self.codes, strata)).size:
            raise ValueError(
                f"The cluster of row {split[0]} spans several strata or samples, so "
                "it cannot be drawn whole. Pass strata that are constant within each "
                "of the groups. If the clusters are numbered afresh in each stratum, make "
                'their labels unique: groups=df.groupby(["stratum", "cluster"]).ngroup().'
            )
        stratum = np.empty(self.count, dtype=np.intp)
        stratum[self.codes] = strata
        return stratum

    @cached_property
    def by_stratum(self) -> Array:
        """The units' numbers, one stratum after another: (count,)."""
        if self.stratum is None:
            return np.arange(self.count)
        return order_by_code(self.stratum)

    def strata(self) -> list[Array]:
        """The units of each stratum. Without strata, there is one that holds them all."""
        return np.split(self.by_stratum, np.cumsum(self.stratum_sizes)[:-1])

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each unit: (count,)."""
        return np.ones(self.n, np.intp) if self.codes is None else np.bincount(self.codes)

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The rows sorted by cluster, (n,), and where each cluster starts, (count,)."""
        assert self.codes is not None
        return order_by_code(self.codes), np.cumsum(self.sizes) - self.sizes

    def rows(self, units: Array) -> Array:
        """The positions of the given units' rows, one unit after another."""
        if self.codes is None:
            return units
        order, starts = self._members
        return order[ranges(starts[units], self.sizes[units])]

    def take(self, data: Data, units: Array) -> Data:
        """The data of the given units. A cluster that is given twice makes two clusters."""
        resample = data.take(self.rows(units))
        if data.groups is not None:
            resample.groups = np.repeat(np.arange(len(units)), self.sizes[units])
        return resample

    def spread(self, values: Array) -> Array:
        """Each row's copy of its unit's value: from the shape (b, count) to (b, n)."""
        return values if self.codes is None else values.take(self.codes, axis=1)

    def totals(self, table: Table) -> Table:
        """The table summed within each cluster, as a `UnitTable`.

        The table comes back unchanged if the units are rows, or the totals too large to
        keep.
        """
        # A table of outer products comes from about the root of twice as many columns.
        per_row = max(TOTALS_PER_ROW, (2 * table.width) ** 0.5)
        if self.codes is None or self.count * table.width > max(KEPT, table.n * per_row):
            return table
        return UnitTable(totals_by(self.codes, self.count, table))

    def are_rows_of(self, table: Table) -> bool:
        """Whether the table has a row for each unit, and not several for each cluster."""
        return self.codes is None or isinstance(table, UnitTable)

    def grouped(self, most: int, rng: np.random.Generator) -> Units:
        """The units, dealt at random into about `most` clusters, for a cheaper jackknife.

        Each stratum gets clusters in proportion to its size, and at least two if it has two
        units. If there are too many strata for that, they are ignored.
        """
        if self.count <= most:
            return self
        stratified = len(self.stratum_sizes) <= most // 2
        group, n_dealt = np.empty(self.count, np.intp), 0
        for members in self.strata() if stratified else [np.arange(self.count)]:
            n_groups = min(len(members), max(2, most * len(members) // self.count))
            group[members] = n_dealt + rng.permutation(len(members)) % n_groups
            n_dealt += n_groups
        strata = None
        if stratified and self.stratum is not None:
            strata = self.spread(self.stratum[None])[0]
        return Units(self.n, self.spread(group[None])[0], strata)

    def notes(self) -> tuple[Note, ...]:
        """Notes on strata of a single unit, and on clusters that are all single rows."""
        n_lone = int((self.stratum_sizes == 1).sum())
        text = (
            f"{n_lone} of the strata hold just one of the {self.name}, and so add nothing "
            "to the standard errors. Merge them with similar strata."
        )
        notes = (Note(text),) if n_lone else ()
        if self.codes is not None and self.count == self.n:
            return (*notes, _SINGLE_ROWS)
        return notes

    def describe(self) -> str:
        """The units in words, such as "12 clusters of 300 rows in 2 strata"."""
        text = f"{self.n:,} rows"
        if self.codes is not None:
            text = f"{self.count:,} clusters of {text}"
        if self.stratum is not None:
            text += f" in {len(self.stratum_sizes):,} strata"
        return text


class UnitTable(Table):
    """A table whose rows are clusters: each holds the totals of that cluster's rows."""


class UnitBatch(RowBatch):
    """Resamples given as the units drawn, shape (resamples, draws)."""

    def __init__(self, data: Data, units: Units, draws: Array) -> None:
        super().__init__(data, len(draws))
        self.units = units
        self.draws = draws

    def drawn(self, part: slice) -> Array:
        """The units drawn for the resamples in `part`: (b, draws)."""
        return self.draws[part]

    def rows(self, i: int) -> Array:
        return self.units.rows(self.drawn(slice(i, i + 1))[0])

    def matrix(self, part: slice) -> Array:
        return self.drawn(part)

    def resample(self, i: int) -> Data:
        return self.units.take(self.data, self.drawn(slice(i, i + 1))[0])

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        draws = self.drawn(part)
        if self.units.codes is None:
            return arrays.gather(draws)
        # Resamples of clusters differ in length. Pad them with row 0 to the longest, and
        # mark which rows are real.
        ends = np.cumsum(self.units.sizes[draws], axis=1)
        real = np.arange(ends.max()) < ends[:, -1:]
        rows = np.zeros(real.shape, dtype=np.intp)
        rows[real] = self.units.rows(draws.ravel())
        equal_sizes = np.ptp(self.units.sizes) == 0
        return arrays.gather(rows, real=None if equal_sizes else real, ends=ends)

    def counts(self, part: slice) -> Array:
        return self.units.spread(self.unit_draws(part))

    def unit_draws(self, part: slice, chosen: slice | Array = slice(None)) -> Array:
        return tally(self.draws[part], self.units.count)[:, chosen]

    def shared_counts(self, part: slice) -> tuple[Array, Array]:
        assert self.units.codes is not None
        return self.unit_draws(part), self.units.codes

    def sums(self, table: Table) -> Array:
        if not self.units.are_rows_of(table):
            return super().sums(table)  # The table is by row, so count the rows.
        pieces = parts(self.size, max(table.n, self.draws.shape[1]))
        if table.width == 1:
            # One column can be gathered and added, with no need to count the draws.
            column = table.tile(slice(None))[:, 0]
            sums = [column.take(self.draws[part]).sum(axis=1) for part in pieces]
            return np.concatenate(sums)[:, None]
        counts = np.empty((self.size, table.n))
        for part in pieces:
            counts[part] = tally(self.draws[part], table.n)
        return table.weigh(counts)

    def sizes(self) -> Array | int:
        if self.units.codes is None:
            return int(self.draws.shape[1])
        return self.units.sizes[self.draws].sum(axis=1)


class UnitCountBatch(CountBatch):
    """Resamples given as the number of copies of each unit: (resamples, units)."""

    def __init__(self, data: Data, units: Units, copies: Array) -> None:
        super().__init__(data, units.spread(copies))
        self.units, self.unit_copies = units, copies

    def resample(self, i: int) -> Data:
        drawn = np.repeat(np.arange(self.units.count), self.unit_copies[i])
        return self.units.take(self.data, drawn)


def ranges(starts: Array, lengths: Array) -> Array:
    """The integers of range(start, start + length) for each pair, in one array."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())


def _compact(codes: Array) -> Array:
    """The codes renumbered from 0 with no gaps, in the same order."""
    present = np.bincount(codes) > 0
    return codes if present.all() else (np.cumsum(present) - 1)[codes]
