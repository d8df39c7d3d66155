"""One chunk of resamples: the seam between schemes and whatever consumes their draws.

A `Batch` can be read in three ways: one `Data` at a time, for refitting; as counts or
sums over rows, for kernels; or as a `Stack` of arrays, for vectorized statistics and
standard error formulas.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .chunks import CHUNK, parts
from .stack import Arrays, Stack


def tally(draws: Array, n: int) -> Array:
    """How often each of 0, ..., n - 1 occurs in each row of `draws`."""
    cells = draws + n * np.arange(len(draws))[:, None]
    return np.bincount(cells.ravel(), minlength=len(draws) * n).reshape(-1, n)


class Table:
    """Features of each row, of which a kernel needs the sums over a resample."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.n, self.width = values.shape

    def tile(self, rows: slice | Array) -> Array:
        return self.values[rows]

    def weigh(self, counts: Array) -> Array:
        """The sums for counts of shape (resamples, n)."""
        return np.asarray(counts, dtype=float) @ self.values

    @cached_property
    def total(self) -> Array:
        return self.weigh(np.ones((1, self.n)))[0]


class Batch:
    """One chunk of resamples."""

    def __init__(self, data: Data, size: int) -> None:
        self.data = data
        self.size = size

    def resample(self, i: int) -> Data:
        raise NotImplementedError

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        raise NotImplementedError

    def probabilities(self) -> Array | None:
        """The probability of each resample, where they are not equally likely."""
        return None


class RowBatch(Batch):
    """Resamples made of the data's own rows."""

    def rows(self, i: int) -> Array:
        raise NotImplementedError

    def matrix(self, part: slice) -> Array:
        """The rows of resamples that are all of one length."""
        return np.stack([self.rows(i) for i in range(self.size)[part]])

    def resample(self, i: int) -> Data:
        return self.data.take(self.rows(i))

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        return arrays.gather(self.matrix(part))

    def counts(self, part: slice) -> Array:
        """How often each row occurs in each resample, shape (resamples, n)."""
        return tally(self.matrix(part), self.data.n)

    def sums(self, table: Table) -> Array:
        """Each resample's column sums of a table that the plan has prepared."""
        pieces = parts(self.size, self.data.n, CHUNK)
        return np.concatenate([table.weigh(self.counts(part)) for part in pieces])

    def sizes(self) -> Array | int:
        """The number of rows of each resample."""
        return self.data.n

    def left_out(self) -> Array:
        """The row that each resample lacks, if the plan `leaves_out_one_row`."""
        raise NotImplementedError


class CountBatch(RowBatch):
    """Resamples given as the number of copies of each row, which keep their order."""

    def __init__(self, data: Data, copies: Array) -> None:
        super().__init__(data, len(copies))
        self.copies = copies

    def rows(self, i: int) -> Array:
        return np.repeat(np.arange(self.data.n), self.copies[i])

    def counts(self, part: slice) -> Array:
        return self.copies[part]

    def sizes(self) -> Array:
        return self.copies.sum(axis=1)


class FullSample(CountBatch):
    """The data themselves, as a batch of one."""

    def __init__(self, data: Data) -> None:
        super().__init__(data, np.ones((1, data.n), dtype=np.intp))

    def sums(self, table: Table) -> Array:
        return table.total[None]


class ResponseBatch(Batch):
    """Resamples that keep X and replace y by ``fitted + noise``."""

    fitted: Array
    """Shape (n, outputs)."""

    def sums(self, table: Table) -> Array:
        """The noise's products with the columns of a table that the plan has prepared.

        Shape (resamples, outputs * columns).
        """
        raise NotImplementedError
