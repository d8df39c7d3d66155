"""The seam between schemes, which draw resamples, and whatever consumes them.

A scheme applied to data is a `Plan`. A plan draws a `Batch`, one chunk of
resamples, which can be read in three ways: one `Data` at a time, for refitting;
as counts or sums over rows, for kernels; or as a `Stack` of arrays, for
vectorized statistics and standard error formulas.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ._checks import Array
from ._data import Data
from .exceptions import Note

PIECE = 2**17
"""Cells in one working array: a megabyte, which stays in a core's cache."""

CHUNK = 2**20
"""Cells that the draws of one chunk may occupy."""

KEPT = 2**23
"""Cells of a derived table that may be kept for a whole fit."""


def parts(size: int, cells_each: int, budget: int = PIECE) -> Iterator[slice]:
    """Cut range(size) into slices of about `budget` cells."""
    step = max(1, budget // max(1, cells_each))
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))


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


@dataclass(frozen=True)
class Stack:
    """b resamples of m rows as arrays. A first axis of 1 is shared by them all."""

    X: Array
    """Shape (b, m, columns)."""
    y: Array | None = None
    weights: Array | None = None
    """Shape (b, m, 1 or columns). Zero marks padding, or another sample's row."""
    ends: Array | None = None
    """Where each cluster or block ends, shape (b, units). None for single rows."""
    adjacent: Array | None = None
    """As in `Data`, shape (b, m - 1)."""
    weighted: bool = False
    """Whether the weights are more than marks of zero and one."""

    @cached_property
    def share(self) -> Array | float:
        """Each row's share of its resample."""
        if self.weights is None:
            return 1 / self.X.shape[1]
        return self.weights / self.weights.sum(axis=1, keepdims=True)

    @cached_property
    def count(self) -> Array | int:
        if self.weights is None:
            return self.X.shape[1]
        return (self.weights > 0).sum(axis=1, keepdims=True)

    def mean(self, values: Array) -> Array:
        if self.weights is None:
            return values.mean(axis=1, keepdims=True)
        return (values * self.share).sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Arrays:
    """The numeric columns of the full data that a `Stack` is gathered from."""

    X: Array
    y: Array | None = None
    weights: Array | None = None
    weighted: bool = False

    def gather(
        self,
        rows: Array | None = None,
        *,
        real: Array | None = None,
        ends: Array | None = None,
        adjacent: Array | None = None,
    ) -> Stack:
        """Stack the given rows, or all as they are. `real` is False on padding."""

        def pick(values: Array) -> Array:
            return values[None] if rows is None else values[rows]

        weights = None if self.weights is None else pick(self.weights)
        if real is not None:
            weights = real[..., None] * (1.0 if weights is None else weights)
        y = None if self.y is None else pick(self.y)
        return Stack(pick(self.X), y, weights, ends, adjacent, self.weighted)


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


class Whole(CountBatch):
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


@dataclass(frozen=True)
class Combination:
    """How the replicates of a jackknife, or of sections, give variance and bias.

    Within each stratum, the replicates' mean square about their mean is multiplied
    by `variance`, and their mean distance from the estimate by `bias`.
    """

    strata: Array
    variance: Array
    bias: Array


class Plan:
    """A scheme applied to one data set."""

    label = ""
    """The scheme, for the summary's header."""
    unit = "rows"
    moves: Literal["rows", "weights", "responses", "values", "data"] = "rows"
    """What differs between resamples. "values" are new numbers that can be stacked;
    "data" can only be refitted."""
    size: int | None = None
    """The number of resamples, if the scheme fixes it."""
    interval: str | None = None
    """The only method that ``interval="auto"`` may choose, if there is one."""
    methods: tuple[str, ...] | None = None
    """The only interval methods that make sense, if not all do."""
    serial = False
    """Whether neighbouring rows are dependent."""
    pooled = False
    """Whether all errors are taken to have one variance."""
    exact = False
    """Whether the resamples are all that there are."""
    binned = False
    """Whether they are too many to keep."""
    takes_n_resamples = False
    """Whether its `size` already allows for the user's ``n_resamples``."""
    leaves_out_one_row = False
    has_scores = False
    combination: Combination | None = None
    notes: tuple[Note, ...] = ()

    def __init__(self, data: Data) -> None:
        self.data = data
        self.n_units = data.n
        self.df: float = data.n - 1
        self.chunk_size = self.chunk_for(data.n)

    @property
    def stackable(self) -> bool:
        """Whether its batches stack into arrays without padding."""
        padded = self.unit == "clusters" and self.moves == "rows"
        return not (padded or self.moves == "data" or self.binned or self.combination)

    @staticmethod
    def chunk_for(cells_each: int) -> int:
        return int(np.clip(CHUNK // cells_each, 1, 1024))

    def chunks(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The start and size of each chunk. They depend on the problem alone."""
        step = self.chunk_size
        return [(at, min(step, stop - at)) for at in range(start, stop, step)]

    def draw(self, start: int, size: int, rng: np.random.Generator) -> Batch:
        raise NotImplementedError

    def prepare(self, table: Table) -> Table:
        """Whatever form of the table lets this plan's batches sum it fastest."""
        return table

    def pools(self) -> list[tuple[Array, int]] | None:
        """If rows are drawn independently: each stratum's rows and number drawn."""
        return None

    def finish(self, replicates: Array, estimate: Array) -> Array:
        """Turn the statistic's values on the resamples into replicates."""
        return replicates

    def frequencies(self) -> Array | None:
        """How often each row is drawn on average, unless all are drawn equally often.

        The truth of the resampling world is then not the estimate.
        """
        return None

    def centring(self, frequencies: Array) -> Plan:
        """Resamples whose mean statistic is that at the given `frequencies`."""
        raise NotImplementedError

    def jackknife(self, most: int, rng: np.random.Generator) -> Plan | None:
        """A plan that leaves out what this one draws, in about `most` fits."""
        return None

    def scores(self, batch: Batch, part: slice) -> Array:
        """Each resample's likelihood score, if the plan `has_scores`."""
        raise NotImplementedError

    def unit_influence(self, influence: Array) -> Array:
        """Add the rows' influence values, shape (n, k), up within each unit."""
        return influence

    def covariance(self, influence: Array) -> Array:
        """The estimate's covariance, from its rows' influence values."""
        return self.resample_covariance(self.unit_influence(influence)[None])[0]

    def resample_covariance(self, totals: Array) -> Array:
        """Each resample's covariance, from its units' influence: (b, units, k)."""
        count = totals.shape[1]
        centred = totals - totals.mean(axis=1, keepdims=True)
        return centred.transpose(0, 2, 1) @ centred * (count / (count - 1))


class Computable:
    """All that the runner asks of a target."""

    estimate: Array

    def fit(self, data: Data, seed: int) -> Any:
        raise NotImplementedError

    def terms(self, fit: Any, data: Data) -> Array:
        """The terms' values, in the order of `estimate`, and NaN where missing."""
        raise NotImplementedError

    def nothing_estimated(self) -> Exception:
        """The cause to report when every term of a resample is missing."""
        return ValueError("The statistic is NaN or infinite.")
