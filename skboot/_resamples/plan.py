"""A scheme applied to data: what it draws, and what inference must know of it."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._notes import Note
from .batch import Batch, Table
from .chunks import CHUNK


class JackknifeFactors(NamedTuple):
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
    block_length: int | None = None
    has_scores = False
    """Whether it draws from a fitted family, and so has likelihood `scores`."""
    jackknife_factors: JackknifeFactors | None = None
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
        return not (padded or self.moves == "data" or self.binned or self.jackknife_factors)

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
