"""One chunk of resamples: the interface between schemes and whatever reads their draws.

A plan's `draw` returns a `Batch`. The runner can read any batch one `Data` at a time, for
refitting. Kernels and standard error formulas can read most of them faster, in the ways
that `View` lists. Every way shows the same draws.

The main fast way is by sums. If b resamples hold the n rows with counts of shape (b, n),
their sums of a `Table` of features, (n, width), are the matrix product counts @ table.
"""

from __future__ import annotations

from dataclasses import replace
from enum import Flag, auto
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .._data.dataset import Data
from .._data.fingerprints import fingerprint
from .chunks import CHUNK, parts
from .stack import Arrays, Stack

BINCOUNT_UP_TO = 4
"""`totals_by` makes one pass for each of up to this many columns. More share a sparse
product, which costs more to set up."""


class View(Flag):
    """The faster ways to read a batch. A plan declares those that its batches offer."""

    NONE = 0
    SUMS = auto()
    """`RowBatch.sums` and `sizes`: each resample's sums of any features of the rows."""
    COUNTS = auto()
    """`RowBatch.counts`, as the whole number of copies of each row."""
    WEIGHTS = auto()
    """`RowBatch.counts`, as weights. No row is there more than once."""
    LEFT_OUT = auto()
    """`RowBatch.left_out`: each resample is the data without one row."""
    RESPONSES = auto()
    """As a `ResponseBatch`: X is the data's own, and y is fitted values plus noise."""
    STACK = auto()
    """`Batch.stack`, as rows gathered from any arrays that have the data's rows."""
    VALUES = auto()
    """`Batch.stack`, as new numbers in place of the data's own columns."""


def tally(draws: Array, n: int) -> Array:
    """How often each of 0, ..., n - 1 occurs in each row of `draws`."""
    # Offsetting each resample's draws lets one bincount tally them all.
    cells = draws + n * np.arange(len(draws))[:, None]
    return np.bincount(cells.ravel(), minlength=len(draws) * n).reshape(-1, n)


class Table:
    """Features of each row, (n, width), whose sums over each resample a kernel needs."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.n, self.width = values.shape

    def tile(self, rows: slice | Array) -> Array:
        """The features of these rows: (rows, width)."""
        return self.values[rows]

    def weigh(self, counts: Array) -> Array:
        """Each resample's sums, (b, width), from its counts of the rows, (b, n)."""
        if counts.dtype == float or counts.size <= CHUNK:
            return np.asarray(counts, dtype=float) @ self.values
        return self._weigh_by_tiles(counts)

    def _weigh_by_tiles(self, counts: Array) -> Array:
        """`weigh`, a tile of rows at a time, so that no large array of floats is made."""
        pieces = parts(self.n, self.width + len(counts), CHUNK)
        partial_sums = [
            np.asarray(counts[:, r], dtype=float) @ self.tile(r) for r in pieces
        ]
        return np.sum(partial_sums, axis=0)

    def totals(self, codes: Array, count: int) -> Array:
        """`totals_by`, for a table of more than a few columns."""
        totals = np.zeros((count, self.width))
        for part in parts(self.n, self.width, 2 * CHUNK):
            tile_codes, present = codes[part], slice(None)
            if (n_rows := len(tile_codes)) < count:
                tile_codes, present = pd.factorize(tile_codes)
            # One column for each row of the tile, with a 1 at that row's group.
            membership = sparse.csc_array(
                (np.ones(n_rows), tile_codes, np.arange(n_rows + 1)),
                shape=(count if n_rows >= count else tile_codes.max() + 1, n_rows),
            )
            totals[present] += membership @ self.tile(part)
        return totals

    @cached_property
    def total(self) -> Array:
        """The sums over the original data: (width,)."""
        return self.weigh(np.ones((1, self.n)))[0]


class ComputedTable(Table):
    """A table too large to keep. A subclass sets `n` and `width`, and implements `tile`."""

    def weigh(self, counts: Array) -> Array:
        return self._weigh_by_tiles(counts)


class ScaledRows(ComputedTable):
    """Each row of a matrix, times its number in `scales`, as of a model's gradients."""

    def __init__(self, matrix: Array, scales: Array) -> None:
        self.matrix, self.scales = matrix, scales
        self.n, self.width = matrix.shape

    def tile(self, rows: slice | Array) -> Array:
        return self.matrix[rows] * self.scales[rows, None]

    def totals(self, codes: Array, count: int) -> Array:
        entries = (self.scales, codes, np.arange(self.n + 1))
        return sparse.csc_array(entries, shape=(count, self.n)) @ self.matrix


def totals_by(codes: Array, count: int, table: Table) -> Array:
    """The sums of a table within each of `count` groups of rows: (count, width).

    `codes` gives each row's group, from 0 to count - 1.
    """
    if table.width <= BINCOUNT_UP_TO:
        columns = table.tile(slice(None)).T
        return np.stack([np.bincount(codes, column, count) for column in columns], axis=1)
    return table.totals(codes, count)


class Batch:
    """One chunk of `size` resamples of `data`. A `part` is a slice of them."""

    model_seeds: Array
    """A seed for whatever is random in each resample's fit. The runner sets them."""
    wanted = slice(None)
    """The resamples that will be read, so that a batch need not lay out the others."""

    def __init__(self, data: Data, size: int) -> None:
        self.data = data
        self.size = size

    def resample(self, i: int) -> Data:
        """Resample i of the batch, as a new object that a target may change."""
        raise NotImplementedError

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        """The resamples in `part`, gathered from `arrays` and laid side by side."""
        raise NotImplementedError

    def unit_draws(self, part: slice, chosen: slice | Array = slice(None)) -> Array:
        """The chosen units' counts or multipliers, if the plan has `sampling_units`."""
        raise NotImplementedError

    def fingerprint(self, i: int) -> bytes:
        """A digest of what was drawn for resample i, whatever the target makes of it."""
        return fingerprint([np.asarray(values) for values in self.resample(i).arguments])

    def probabilities(self) -> Array | None:
        """The probability of each resample, or None if they are equally likely."""
        return None


class RowBatch(Batch):
    """Resamples made of the data's own rows. A subclass must implement `rows`."""

    def rows(self, i: int) -> Array:
        """The position in the data of each row of resample i."""
        raise NotImplementedError

    def matrix(self, part: slice) -> Array:
        """The `rows` of the resamples in `part`, which must be of one length: (b, m)."""
        return np.stack([self.rows(i) for i in range(self.size)[part]])

    def resample(self, i: int) -> Data:
        return self.data.take(self.rows(i))

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        return arrays.gather(self.matrix(part))

    def fingerprint(self, i: int) -> bytes:
        return fingerprint(self.counts(slice(i, i + 1)))

    def counts(self, part: slice) -> Array:
        """How often each row occurs in each resample, shape (resamples, n)."""
        return tally(self.matrix(part), self.data.n)

    def compact_counts(self, part: slice) -> Array:
        """Whole `counts` in the least type that holds them, which is most often a byte."""
        pieces = []
        for piece in parts(part.stop - part.start, self.data.n):
            counts = self.counts(slice(part.start + piece.start, part.start + piece.stop))
            pieces.append(counts.astype(np.min_scalar_type(counts.max())))
        return np.concatenate(pieces)

    def shared_counts(self, part: slice) -> tuple[Array, Array]:
        """Under buckets or a jackknife: the counts of groups of rows, and their codes."""
        raise NotImplementedError

    def sums(self, table: Table) -> Array:
        """Each resample's column sums of a table that the plan has prepared."""
        pieces = parts(self.size, self.data.n, CHUNK)
        return np.concatenate([table.weigh(self.counts(part)) for part in pieces])

    def sizes(self) -> Array | int:
        """The number of rows of each resample."""
        return self.data.n

    def masses(self) -> Array | int:
        """The sum of each resample's `counts`: its size, unless they are weights."""
        return self.sizes()

    def left_out(self) -> Array:
        """The row that each resample lacks, under `View.LEFT_OUT`."""
        raise NotImplementedError


class CountBatch(RowBatch):
    """Resamples given as the number of copies of each row, which keep their order.

    `copies` holds integers, in the shape (resamples, n). Its rows may have different sums;
    an empty resample fails, unless the target can take it. It offers `View.SUMS` and
    `View.COUNTS`. For clusters, see `schemes._units.UnitCountBatch`.
    """

    def __init__(self, data: Data, copies: Array) -> None:
        super().__init__(data, len(copies))
        self.copies = copies

    def rows(self, i: int) -> Array:
        return np.repeat(np.arange(self.data.n), self.copies[i])

    def counts(self, part: slice) -> Array:
        return self.copies[part]

    def sizes(self) -> Array:
        return self.copies.sum(axis=1)


class WeightBatch(RowBatch):
    """Resamples given as a weight for each of the data's rows: (resamples, n)."""

    def __init__(self, data: Data, weights: Array) -> None:
        super().__init__(data, len(weights))
        self.weights = weights

    def resample(self, i: int) -> Data:
        rows = np.flatnonzero(self.weights[i])  # Not every model ignores a weight of 0.
        resample = self.data.take(rows, renumber=len(rows) < self.data.n)
        return replace(resample, scheme_weights=self.weights[i, rows])

    def sizes(self) -> Array:
        return np.count_nonzero(self.weights, axis=1)

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        stack = arrays.gather()
        weights = self.weights[part, :, None]
        if stack.weights is not None:
            weights = weights * stack.weights
        return replace(stack, weights=weights, weighted=True)

    def counts(self, part: slice) -> Array:
        return self.weights[part]

    def masses(self) -> Array:
        return self.weights.sum(axis=1)


class FullSample(CountBatch):
    """The original data as a batch of one, on which a kernel can repeat the full fit."""

    def __init__(self, data: Data) -> None:
        super().__init__(data, np.ones((1, data.n), dtype=np.intp))

    def sums(self, table: Table) -> Array:
        return table.total[None]


class ResponseBatch(Batch):
    """Resamples that keep X and replace y by ``fitted + noise``."""

    fitted: Array
    """Shape (n, outputs)."""

    def fingerprint(self, i: int) -> bytes:
        return fingerprint(self.unit_draws(slice(i, i + 1)))

    def sums(self, table: Table) -> Array:
        """The noise's products with the columns of a table that the plan has prepared.

        Shape (resamples, outputs * columns).
        """
        raise NotImplementedError
