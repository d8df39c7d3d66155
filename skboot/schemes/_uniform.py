"""Exactly uniform draws, made from fewer random bits than NumPy spends on them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._resamples.batch import RowBatch, Table

TILE = 1024
TILED_FROM = 4 * TILE


def uniform(rng: np.random.Generator, n: int, shape: tuple[int, int]) -> Array:
    """Integers from 0 to n - 1, several from each random 32-bit word where they fit."""
    digits = int(28 / np.log2(max(n, 2)))
    count = shape[0] * shape[1]
    if digits < 2 or count < 4096:
        return rng.integers(n, size=shape)
    span, size = n**digits, -(-count // digits)
    words = _words(rng, size, "<u4")
    # Words past the last whole multiple of the span would favour small values.
    rejected = np.flatnonzero(words > 2**32 // span * span - 1)
    words[rejected] = rng.integers(span, size=len(rejected))
    draws = np.empty((digits, size), dtype=np.intp)
    for row in draws:
        rest = words // np.uint32(n)
        words -= rest * np.uint32(n)
        row[:], words = words, rest
    return draws.ravel()[:count].reshape(shape)


def signs(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """-1 or 1, from one bit each."""
    count = shape[0] * shape[1]
    bits = np.unpackbits(_words(rng, -(-count // 8), "u1"), count=count).view(np.int8)
    bits += bits - 1
    return bits.reshape(shape)


def _words(rng: np.random.Generator, count: int, kind: str) -> Array:
    bits = rng.bit_generator.random_raw(-(-count * np.dtype(kind).itemsize // 8))
    return bits.astype("<u8", copy=False).view(kind)[:count]


def tiled_chunk_size(n: int) -> int:
    """Refitting holds a chunk's draws, at most 128 MB of them."""
    return int(np.clip(2**25 // n, 1, 128))


class TiledBatch(RowBatch):
    """Draws from many rows, in pieces that fit a core's cache.

    A multinomial draw says how many of a resample's rows fall in each tile of `TILE`
    rows. Within a tile, a row is ten random bits. This needs no rejection step, and
    lets a kernel finish with one tile before the next.
    """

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
                draws = _words(rng, total, "<u2")
                draws &= TILE - 1
            else:
                draws = uniform(rng, width, (1, total))[0]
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
                values = tile.take(draws, axis=0, mode="clip")
                sums[drawn] += np.add.reduceat(values, first)
        return sums

    @cached_property
    def _by_tile(self) -> Array:
        """Each resample's rows, one tile after another."""
        kind = np.uint16 if self.n < 2**16 else np.uint32
        joined = np.empty(self.size * self.n, dtype=kind)
        filled = np.arange(self.size) * self.n
        # Slices of memory views are copied with far less ado than those of arrays.
        into = joined.data
        for rows, length, draws in self._tiles():
            drawn = np.add(draws, kind(rows.start), dtype=kind, casting="unsafe").data
            at = 0
            for start, size in zip(filled.tolist(), length.tolist()):
                into[start : start + size] = drawn[at : at + size]
                at += size
            filled += length
        return joined.reshape(self.size, self.n)

    @cached_property
    def _shuffle(self) -> tuple[Array, Array]:
        rng = np.random.default_rng(self.seeds[1])
        return rng.permutation(self.n), rng.integers(self.n, size=self.size)

    def rows(self, i: int) -> Array:
        # A function may care about the order of its rows, so undo the tiles' order.
        permutation, turns = self._shuffle
        rows, turn = self._by_tile[i], turns[i]
        turned = np.concatenate((rows[turn:], rows[:turn]), dtype=np.intp)
        return turned.take(permutation, mode="clip")

    def counts(self, part: slice) -> Array:
        return np.array([np.bincount(r, minlength=self.n) for r in self._by_tile[part]])
