"""The ordinary bootstrap of many units, drawn a tile at a time to stay in a core's cache.

List the units stratum by stratum, and call a position in that list a *place*. A *tile* is
256 or 1,024 neighbouring places. A multinomial draw says how many of a resample's draws
fall in each tile. Within a tile, a draw is just 8 or 10 random bits, which need no
rejection step. The law is that of drawing each unit uniformly from its stratum.

A `TiledBatch` stores seeds, and makes the same draws again for each way of reading them.
Sums need only one tile of the table at a time, for all the resamples together.
`IndependentPlan` uses it where `suits_tiles` says so.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._resamples.batch import Table
from .._resamples.chunks import PIECE, parts
from ._uniform import random_words, uniform
from ._units import UnitBatch, Units, UnitTable

TILED_FROM = 4096
"""The fewest units that are drawn in tiles. Fewer stay in the cache as they are."""
FEWEST_PER_STRATUM = 128
"""Tiles need this many units to a stratum on average, since each stratum costs a loop."""
TILE = 1024
"""The units in a tile. It is a power of 2, so that masking random bits gives a draw."""
BYTE_TILE = 256
"""The units in a tile whose draws are single random bytes."""
PAIRED_FROM = 400
"""A chunk of this many resamples has tiles of `BYTE_TILE`. Two random bytes are then two
units, and there are enough draws to pay for a table of the sums of all pairs."""
RUN = 2**22
"""Draws that are made at once. Few long calls to NumPy let threads work side by side."""
MOST_TILES_IN_RUN = 16
"""A bound on a run's tiles, and so on the rows of a table that are read at once."""
HELD_DRAWS = 2**25
"""The most draws in a chunk. Refitting holds them all, in at most 128 MB."""
FEWEST_CHUNKS = 8
"""Resamples with paired draws are cut into about this many chunks or more, for workers."""
LARGEST_PAIRED_CHUNK = 4096
"""The most resamples in a chunk with paired draws. One tile's draws then fill `CHUNK`."""
LARGEST_UNPAIRED_CHUNK = 128
"""The most resamples in any other chunk. One tile's draws then fill `PIECE`."""
MOST_GATHERED = 2
"""Up to this many varying columns are summed by looking up each draw's value, which takes a
pass for each column. More share one count of the draws and a matrix product."""
WIDEST_GATHERED = 32
"""A wider table is always summed from counts, with no search for its constant columns."""


def suits_tiles(units: Units) -> bool:
    """Whether there are enough units, in large enough strata, to draw them in tiles."""
    return units.count >= max(TILED_FROM, FEWEST_PER_STRATUM * len(units.stratum_sizes))


def tiled_chunk_size(n: int, n_resamples: int) -> int:
    """The number of resamples in each chunk, when `n_resamples` are drawn from n units."""
    most_held = HELD_DRAWS // n
    size = min(most_held, -(-n_resamples // FEWEST_CHUNKS), LARGEST_PAIRED_CHUNK)
    if size >= PAIRED_FROM:
        return size
    return int(np.clip(most_held, 1, LARGEST_UNPAIRED_CHUNK))


class Run(NamedTuple):
    """The draws from some neighbouring tiles of one width."""

    start: int
    """The first unit's place, with one stratum after another."""
    width: int
    """The number of units in each tile."""
    lengths: Array
    """The number of draws from each tile in each resample: (tiles, resamples)."""
    draws: Array
    """The draws, by tile and then by resample, each counted from the start of its tile."""
    paired: bool = False
    """Whether the draws are bytes, and every length is even."""

    @property
    def places(self) -> slice:
        """The places that the run's tiles cover."""
        return slice(self.start, self.start + self.width * len(self.lengths))

    def tiles(self) -> Iterator[tuple[slice, Array, Array]]:
        """Each tile's places within the run, its lengths, (resamples,), and its draws."""
        ends = np.cumsum(self.lengths.sum(axis=1)).tolist()
        for t, (low, high) in enumerate(zip([0, *ends], ends)):
            places = slice(t * self.width, (t + 1) * self.width)
            yield places, self.lengths[t], self.draws[low:high]


class TiledBatch(UnitBatch):
    """Resamples given as two seeds: one for their draws, and one for the order of those."""

    def __init__(
        self, data: Data, units: Units, size: int, rng: np.random.Generator
    ) -> None:
        super().__init__(data, units, np.empty((size, 0), np.intp))
        self.entropy = rng.integers(2**63, size=2)
        ends = np.cumsum(units.stratum_sizes).tolist()
        self.strata = [slice(*pair) for pair in zip([0, *ends], ends)]
        """The places of each stratum."""

    def _runs(self) -> Iterator[Run]:
        """The batch's draws, a run of tiles at a time. Every call gives the same ones."""
        rng = np.random.Generator(np.random.SFC64(self.entropy[0]))
        width = BYTE_TILE if self.size >= PAIRED_FROM else TILE
        tiles_per_run = min(MOST_TILES_IN_RUN, RUN // (width * self.size) + 1)
        for stratum in self.strata:
            m = stratum.stop - stratum.start
            n_whole, remainder = divmod(m, width)
            widths = [width] * n_whole
            if remainder:
                widths.append(remainder)
            # The number of draws from each tile in each resample: (tiles, resamples).
            all_lengths = rng.multinomial(m, np.array(widths) / m, size=self.size).T.copy()
            for t in range(0, n_whole, tiles_per_run):
                start = stratum.start + t * width
                lengths = all_lengths[t : min(t + tiles_per_run, n_whole)]
                if width == TILE:
                    draws = random_words(rng, int(lengths.sum()), "<u2")
                    yield Run(start, width, lengths, np.bitwise_and(draws, TILE - 1, draws))
                else:
                    # An odd length leaves one draw unpaired. Those get a run of their own.
                    draws = random_words(rng, int(lengths.sum()), "u1")
                    odd = lengths & 1
                    n_paired = len(draws) - int(odd.sum())
                    yield Run(start, width, lengths - odd, draws[:n_paired], paired=True)
                    yield Run(start, width, odd, draws[n_paired:])
            if remainder:
                draws = uniform(rng, remainder, (1, int(all_lengths[-1].sum())))[0]
                yield Run(stratum.stop - remainder, remainder, all_lengths[-1:], draws)

    def sums(self, table: Table) -> Array:
        if not self.units.are_rows_of(table):
            return super().sums(table)
        # One stratum allows two columns. Each further one may be a sample that brings
        # columns of its own, so it allows four more.
        if table.width > min(WIDEST_GATHERED, MOST_GATHERED + 4 * (len(self.strata) - 1)):
            return self._sums_of_counts(table)
        sums, adder = np.zeros((self.size, table.width)), _Adder()
        for run in self._runs():
            values = table.tile(self._members(run.places))
            # Each of several samples has columns of its own, which are constant elsewhere.
            varying = (values != values[0]).any(axis=0)
            if varying.sum() > MOST_GATHERED:
                for places, lengths, draws in run.tiles():
                    sums += _tally(lengths, draws, run.width).astype(float) @ values[places]
                continue
            if not varying.all():
                # A constant column adds its value once for each draw.
                sums += np.outer(run.lengths.sum(axis=0), values[0] * ~varying)
            for j in np.flatnonzero(varying):
                sums[:, j] += adder(run, np.ascontiguousarray(values[:, j]))
        return sums

    def _sums_of_counts(self, table: Table) -> Array:
        """Each resample's sums, (b, width), as the product of its counts with the table."""
        sums, counts = np.zeros((self.size, table.width)), self._by_place
        for places in parts(table.n, self.size + table.width, 4 * PIECE):
            sums += counts[:, places].astype(float) @ table.tile(self._members(places))
        return sums

    def _members(self, places: slice) -> slice | Array:
        """The units at these places."""
        return places if self.units.stratum is None else self.units.by_stratum[places]

    @cached_property
    def _by_place(self) -> Array:
        """Each resample's count at each place: (b, units).

        A count is about Poisson with mean 1, so a byte holds it.
        """
        counts = np.zeros((self.size, self.units.count), np.uint8)
        for run in self._runs():
            for places, lengths, draws in run.tiles():
                counts[:, run.places][:, places] += _tally(lengths, draws, run.width)
        return counts

    @cached_property
    def _counts(self) -> Array:
        """Each resample's count of each unit, in the units' own order: (b, units)."""
        counts = self._by_place
        if self.units.stratum is None:
            return counts
        return counts.take(np.argsort(self.units.by_stratum), axis=1)

    def compact_counts(self, part: slice) -> Array:
        return self.units.spread(self._counts[part])

    def unit_draws(self, part: slice, chosen: slice | Array = slice(None)) -> Array:
        return self._counts[part, chosen].astype(np.intp)

    def sizes(self) -> Array | int:
        if self.units.codes is None:
            return self.units.count
        return self.sums(UnitTable(self.units.sizes[:, None] * 1.0))[:, 0]

    @cached_property
    def _by_tile(self) -> Array:
        """The places that each `wanted` resample draws, tile by tile: (wanted, units)."""
        n, wanted = self.units.count, range(self.size)[self.wanted]
        dtype = np.uint16 if n < 2**16 else np.uint32
        joined = np.empty(len(wanted) * n, dtype=dtype)
        cursors = np.arange(len(wanted)) * n  # Where each resample's next draws go.
        # Slices of memory views are copied with far less ado than those of arrays.
        destination = joined.data
        for run in self._runs():
            for places, all_lengths, draws in run.tiles():
                lengths = all_lengths[self.wanted]
                n_skipped = all_lengths[: wanted.start].sum()
                drawn = np.add(
                    draws[n_skipped : n_skipped + lengths.sum()],
                    dtype(run.start + places.start),
                    dtype=dtype,
                    casting="unsafe",
                )
                if lengths.max() <= 1:
                    joined[cursors[lengths > 0]] = drawn
                else:
                    at, source = 0, drawn.data
                    for start, size in zip(cursors.tolist(), lengths.tolist()):
                        destination[start : start + size] = source[at : at + size]
                        at += size
                cursors += lengths
        return joined.reshape(len(wanted), n)

    @cached_property
    def _shuffle(self) -> tuple[Array, Array]:
        """A permutation within strata, (units,), and a rotation for each resample, (b,).

        All the resamples share the permutation. Rotating each one first varies its effect.
        """
        rng = np.random.default_rng(self.entropy[1])
        orders = [s.start + rng.permutation(s.stop - s.start) for s in self.strata]
        return np.concatenate(orders), rng.integers(self.units.count, size=self.size)

    def drawn(self, part: slice) -> Array:
        return np.stack([self._drawn(i) for i in range(self.size)[part]])

    def _drawn(self, i: int) -> Array:
        """The units of resample i, shuffled within each stratum: (units,).

        A function may care about the order of its rows, so the tiles' order is undone.
        """
        permutation, rotations = self._shuffle
        places = self._by_tile[range(self.size)[self.wanted].index(i)]
        pieces = []
        for stratum in self.strata:
            stratum_places = places[stratum]
            rotation = rotations[i] % len(stratum_places)
            pieces += [stratum_places[rotation:], stratum_places[:rotation]]
        places = np.concatenate(pieces, dtype=np.intp).take(permutation, mode="clip")
        return places if self.units.stratum is None else self.units.by_stratum.take(places)


def _tally(lengths: Array, draws: Array, width: int) -> Array:
    """Each resample's count of each of one tile's units: (resamples, width)."""
    cells = np.repeat(np.arange(len(lengths)) * width, lengths)
    cells += draws
    return (
        np.bincount(cells, minlength=len(lengths) * width)
        .astype(np.uint8)
        .reshape(-1, width)
    )


class _Adder:
    """Sums a column over each resample's draws from a run, in buffers that it keeps.

    For a paired run it first tabulates v_i + v_j for all pairs of a tile's values. Two
    bytes, read as one 16-bit index, then fetch the sum of two draws in one look-up.
    """

    def __init__(self) -> None:
        self.buffers, self.pairs = np.empty((2, 0)), np.empty((BYTE_TILE, BYTE_TILE))
        self.factor = np.ones((BYTE_TILE, 2))

    def __call__(self, run: Run, column: Array) -> Array:
        """Each resample's sum, (b,), of `column`, the values at the run's places."""
        if run.paired:
            run = run._replace(lengths=run.lengths >> 1, draws=run.draws.view("<u2"))
        elif len(run.draws) <= run.lengths.size:  # The odd ones out are too few for tiles.
            tile, resample = np.divmod(
                np.repeat(np.arange(run.lengths.size), run.lengths.ravel()),
                run.lengths.shape[1],
            )
            return np.bincount(
                resample, column[tile * run.width + run.draws], run.lengths.shape[1]
            )
        ends = np.cumsum(run.lengths, axis=1)
        if (most_draws := int(ends[:, -1].max())) >= self.buffers.shape[1]:
            self.buffers = np.empty((2, most_draws + most_draws // 8 + 1))
        # The buffers are a little larger than needed, so that they are seldom replaced.
        indices, gathered = self.buffers[0].view(np.intp), self.buffers[1]
        starts, sums = ends - run.lengths, np.empty(ends.shape)
        for t, (places, _, draws) in enumerate(run.tiles()):
            values, count = column[places], len(draws)
            if run.paired:
                # [v, 1] [1, v]' holds the sums, and BLAS writes it faster than `add` does.
                self.factor[:, 0] = values
                values = np.matmul(self.factor, self.factor.T[::-1].copy(), out=self.pairs)
            indices[:count] = draws
            gathered[count] = 0  # A last resample with no draws starts here.
            values.take(indices[:count], out=gathered[:count], mode="clip")
            np.add.reduceat(gathered[: count + 1], starts[t], out=sums[t])
        # `reduceat` gives an empty stretch the next value and not 0, so skip those.
        return sums.sum(axis=0, where=run.lengths > 0)
