"""Uniform draws from many rows, in pieces that fit a core's cache.

A multinomial draw says how many of a resample's rows fall in each tile of `TILE`
rows. Within a tile, a row is ten random bits. This is exactly uniform at every n,
needs no rejection step, and lets a kernel finish with one tile before the next.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._batch import RowBatch, Table
from .._checks import Array
from .._data import Data

TILE = 1024
TILED_FROM = 4 * TILE


def tiled_chunk_size(n: int) -> int:
    """Refitting holds a chunk's draws, two bytes each: at most 64 MB of them."""
    return int(np.clip(2**25 // n, 1, 128))


class TiledBatch(RowBatch):
    def __init__(self, data: Data, size: int, rng: np.random.Generator) -> None:
        super().__init__(data, size)
        self.n = data.n
        self.seeds = rng.integers(2**63, size=2)

    def _tiles(self) -> Iterator[tuple[slice, Array, Array]]:
        """Each tile's rows, its number of draws in each resample, and those draws."""
        rng = np.random.Generator(np.random.SFC64(self.seeds[0]))
        starts = np.arange(0, self.n, TILE)
        widths = np.minimum(TILE, self.n - starts)
        lengths = rng.multinomial(self.n, widths / self.n, size=self.size).T.copy()
        for start, width, length in zip(starts.tolist(), widths.tolist(), lengths):
            total = int(length.sum())
            if width == TILE:
                bits = rng.bit_generator.random_raw(-(-total // 4))
                draws = bits.astype("<u8", copy=False).view("<u2")[:total]
                draws &= TILE - 1
            else:
                draws = rng.integers(width, size=total, dtype=np.uint32)
            yield slice(start, start + width), length, draws

    def sums(self, table: Table) -> Array:
        sums = np.zeros((self.size, table.width))
        for rows, length, draws in self._tiles():
            tile = table.tile(rows)
            if table.width > 2:
                cells = np.repeat(np.arange(self.size) * len(tile), length)
                cells += draws
                counts = np.bincount(cells, minlength=self.size * len(tile))
                sums += counts.reshape(self.size, -1).astype(float) @ tile
            elif draws.size:
                drawn = length > 0
                first = (np.cumsum(length) - length)[drawn]
                values = tile.take(draws, axis=0, mode="wrap")
                sums[drawn] += np.add.reduceat(values, first)
        return sums

    @cached_property
    def _by_resample(self) -> tuple[Array, Array]:
        """Each resample's draws, tile after tile, and the number in each tile."""
        joined = np.empty((self.size, self.n), dtype=np.uint16)
        filled = np.zeros(self.size, dtype=np.intp)
        lengths = []
        for _, length, draws in self._tiles():
            at = 0
            for row, start, size in zip(joined, filled.tolist(), length.tolist()):
                row[start : start + size] = draws[at : at + size]
                at += size
            filled += length
            lengths.append(length)
        return joined, np.stack(lengths, axis=1)

    def _sorted_rows(self, i: int) -> Array:
        joined, lengths = self._by_resample
        rows = np.repeat(np.arange(0, self.n, TILE), lengths[i])
        rows += joined[i]
        return rows

    @cached_property
    def _shuffle(self) -> tuple[Array, Array]:
        rng = np.random.default_rng(self.seeds[1])
        return rng.permutation(self.n), rng.integers(self.n, size=self.size)

    def rows(self, i: int) -> Array:
        # A function may care about the order of its rows, so undo the tiles' order.
        permutation, turns = self._shuffle
        rows, turn = self._sorted_rows(i), turns[i]
        return np.concatenate((rows[turn:], rows[:turn])).take(permutation, mode="wrap")

    def counts(self, part: slice) -> Array:
        chosen = range(self.size)[part]
        counts = np.empty((len(chosen), self.n), dtype=np.intp)
        for row, i in zip(counts, chosen):
            row[:] = np.bincount(self._sorted_rows(i), minlength=self.n)
        return counts
