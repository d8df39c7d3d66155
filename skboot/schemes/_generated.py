"""Batches of newly generated data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._checks import Array
from .._data.containers import Samples, like, like_samples, n_rows
from .._data.dataset import Data
from .._resamples.batch import Batch
from .._resamples.stack import Arrays, Stack


class ValueBatch(Batch):
    """New numbers in place of X and y, side by side: (resamples, n, columns).

    They may belong to the rows of another batch, which then brings the rest.
    """

    def __init__(self, data: Data, values: Array, rows: Array | None = None) -> None:
        super().__init__(data, len(values))
        self.values, self.rows = values, rows

    def resample(self, i: int) -> Data:
        data = self.data.copy() if self.rows is None else self.data.take(self.rows[i])
        values, data.generated = self.values[i].copy(), True
        if isinstance(data.X, Samples):
            cuts = np.cumsum([n_rows(sample) for sample in data.X])[:-1]
            samples = [like(*pair) for pair in zip(data.X, np.split(values, cuts))]
            return replace(data, X=like_samples(data.X, samples))
        width = int(np.prod(np.shape(data.X)[1:]))
        y = data.y if values.shape[1] == width else like(data.y, values[:, width:])
        return replace(data, X=like(data.X, values[:, :width]), y=y)

    def pooled(self) -> Data:
        """All these resamples as one data set."""
        n = self.data.n
        rows = np.tile(np.arange(n), (self.size, 1)) if self.rows is None else self.rows
        # Row by row, so that each of several samples stays in one piece.
        values = self.values.transpose(1, 0, 2).reshape(1, n * self.size, -1)
        return ValueBatch(self.data, values, rows.T.reshape(1, -1)).resample(0)

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        stack = arrays.gather(None if self.rows is None else self.rows[part])
        # Each of several samples has columns of its own, marked by the weights.
        copies = arrays.X.shape[1] // self.values.shape[2]
        return replace(stack, X=np.tile(self.values[part], copies))


class SampledBatch(Batch):
    """Data sets made one at a time, each from a seed of its own."""

    def __init__(
        self,
        data: Data,
        size: int,
        rng: np.random.Generator,
        make: Callable[[np.random.Generator], Data],
    ) -> None:
        super().__init__(data, size)
        self.seeds, self.make = rng.integers(2**63, size=size), make

    def resample(self, i: int) -> Data:
        return self.make(np.random.default_rng(self.seeds[i]))
