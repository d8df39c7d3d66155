"""Schemes that keep X and rebuild y: the residual, wild and cluster wild bootstraps.

A resample's response is the fitted value plus an error made from the residuals e:

- `ResidualPlan` draws each row's error from all the centred residuals of its stratum. It
  assumes that they have one distribution, once any weights or noise model have scaled them.
- `WildPlan` gives row i the error v e_i, for a random v of mean 0 and variance 1.
  So each row keeps its own variance. A cluster's rows share v, and keep their dependence.

`ResidualBootstrapRegressor` uses these plans for its intervals, predictions and tests.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._checks import Array, check_choice
from .._data.containers import like
from .._data.dataset import Data, refuse
from .._data.numbers import numeric_columns
from .._notes import Note
from .._resamples.batch import ResponseBatch, Table, View
from .._resamples.chunks import PIECE, parts
from .._resamples.covariances import Influence, SamplingUnits
from .._resamples.facts import Principle
from .._resamples.stack import Arrays, Stack
from ..exceptions import ReliabilityWarning
from ._base import Model, Scheme
from ._tiles import TILED_FROM
from ._uniform import signs, uniform
from ._unit_plan import UnitPlan
from ._units import Units

Shape = tuple[int, int]

WEBB_UP_TO = 12
"""With up to this many units, "auto" takes Webb's multipliers. Signs alone would give at
most 2^12 = 4,096 distinct resamples."""
LARGEST_WILD_CHUNK = 256
"""The most wild resamples in a chunk, from `TILED_FROM` rows on. The multipliers of a
few clusters take little room, so their number alone would not limit a chunk's work."""

# The check for unequal variance, in `_unequal_variance`.
CHECKED_ROWS = 1000
"""The check reads at most this many evenly spaced rows, which bounds its cost."""
CHECKED_COLUMNS = 30
"""The check reads only this many of the first numeric columns, which bounds its cost."""
N_BINS = 5
"""The rows are cut into fifths along each predictor."""
FEWEST_PER_BIN = 5
"""The usual least group for the chi-squared approximation to Kruskal and Wallis's test."""
EXACT_FIT = 1e-9
"""Residuals up to this share of the largest fitted value are taken for rounding error."""
FALSE_ALARMS = 0.001
"""The level of all the tests together. It is low because every fit is checked unasked."""
WIDE_RATIO = 1.8
"""The bins' mean absolute residuals must differ by over this factor. With many rows, the
test alone would also find differences too slight to matter."""


def _mammen(rng: np.random.Generator, shape: Shape) -> Array:
    """Mammen's multipliers, (1 ± sqrt(5)) / 2, whose second and third moments are 1."""
    root = np.sqrt(5)
    return (1 - root) / 2 + root * (rng.random(shape) < (root - 1) / (2 * root))


def _webb(rng: np.random.Generator, shape: Shape) -> Array:
    """Webb's multipliers: six equally likely values, the ± roots of 1/2, 1 and 3/2."""
    values = np.sqrt([0.5, 1, 1.5])
    return np.concatenate([values, -values]).take(uniform(rng, 6, shape))


def _normal(rng: np.random.Generator, shape: Shape) -> Array:
    """Standard normal multipliers."""
    return rng.standard_normal(shape)


MULTIPLIERS: dict[str, Callable[[np.random.Generator, Shape], Array]] = {
    "rademacher": signs,
    "mammen": _mammen,
    "webb": _webb,
    "normal": _normal,
}


class Noise(Protocol):
    """A fitted model of the errors' size."""

    at_rows: Array
    """The size that it expects of each row's error: (n, outputs)."""


FitNoise = Callable[[Data, Array, Array], Noise]
"""Fits a `Noise` to the data, the fitted values, and the residuals. The last are scaled to
be those of a row of average weight."""


class Residuals(Scheme):
    """The scheme of `ResidualBootstrapRegressor`, which documents the parameters."""

    def __init__(
        self,
        errors: str,
        residuals: str,
        multiplier: str,
        fit_noise: FitNoise | None = None,
    ) -> None:
        self.fit_noise = fit_noise
        self.errors = errors
        self.residuals = residuals
        self.multiplier = multiplier

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> ErrorPlan:
        return self.plan_around(data, model.residuals)

    def plan_around(
        self, data: Data, fit: Callable[[Data, str], tuple[Array, Array, str]]
    ) -> ErrorPlan:
        """The plan that adds errors to the fitted values which `fit` gives.

        `fit` has the signature of `Model.residuals`. A test passes the fit under its null
        hypothesis.
        """
        check_choice("errors", self.errors, ("iid", "wild"))
        check_choice("residuals", self.residuals, ("auto", "raw", "leverage", "cv"))
        check_choice("multiplier", self.multiplier, ("auto", *MULTIPLIERS))
        if self.errors == "wild":
            return WildPlan(
                data, *fit(data, self.residuals), self.multiplier, self.fit_noise
            )
        remedy = 'Pass errors="wild" for the cluster wild bootstrap.'
        refuse(data, 'errors="iid"', remedy, "groups")
        if self.multiplier != "auto":
            raise ValueError(
                f"multiplier={self.multiplier!r} belongs to the wild bootstrap. Pass "
                'errors="wild", or leave multiplier out.'
            )
        return ResidualPlan(data, *fit(data, self.residuals), self.fit_noise)


class ErrorPlan(UnitPlan):
    """Adds errors, made from the residuals, to fixed fitted values."""

    principle = Principle.RESIDUALS
    views = View.RESPONSES | View.STACK
    repeats_rows = False

    def __init__(
        self,
        data: Data,
        name: str,
        fitted: Array,
        residuals: Array,
        kind: str,
        fit_noise: FitNoise | None,
    ) -> None:
        units = Units(data.n, data.groups, None)
        super().__init__(data, f"{name}, {kind} residuals", units)
        self.fitted = fitted
        self.residuals = residuals
        self.kind = kind
        weights = data.weights_or_ones
        self.used = np.flatnonzero(weights)
        """The rows whose weight is not 0."""
        self.root = np.sqrt(weights / weights[self.used].mean())[:, None]
        """The root of each row's relative precision, which its weight states: (n, 1)."""
        self.standardized = residuals * self.root
        """The residuals, scaled to the variance of a row of average weight."""
        self.fitted_noise = (
            None if fit_noise is None else fit_noise(data, fitted, self.standardized)
        )

    def noise(self, draws: Array) -> Array:
        """The errors that a batch's `draws` stand for: (resamples, n, outputs)."""
        raise NotImplementedError

    def sums(self, draws: Array, table: Table) -> Array:
        """The errors' products with a prepared table: (resamples, outputs * columns)."""
        raise NotImplementedError


class ResidualPlan(ErrorPlan):
    """The residual bootstrap. A draw names the row whose residual each row gets.

    Residuals are multiplied by `root` to give them one variance, and centred within strata,
    to form the `pool`. A drawn one is divided by the `root` of the row that gets it.
    """

    def __init__(
        self,
        data: Data,
        fitted: Array,
        residuals: Array,
        kind: str,
        fit_noise: FitNoise | None,
    ) -> None:
        super().__init__(data, "residual bootstrap", fitted, residuals, kind, fit_noise)
        self.scaled = data.weights is not None or self.fitted_noise is not None
        if self.fitted_noise is not None:
            self.root = self.root / self.fitted_noise.at_rows
            self.label += ", scaled by a noise model"
        equalized = residuals * self.root
        strata = data.stratum_codes
        self.pools_errors = data.strata is None and self.fitted_noise is None
        self.strata = Units(len(self.used), None, strata[self.used]).strata()
        self.strata = [self.used[members] for members in self.strata]
        self.pool = np.zeros_like(residuals)
        for rows in self.strata:
            self.pool[rows] = equalized[rows] - equalized[rows].mean(0)
        checked = self.used[:: 1 + len(self.used) // CHECKED_ROWS]
        if self.pools_errors and _unequal_variance(
            data.take(checked), fitted[checked], self.pool[checked]
        ):
            text = (
                "The residuals' variance changes with the predictors, which "
                'errors="iid" assumes away, so the intervals may be wrong. Pass '
                'errors="wild", and for prediction intervals noise_model="auto".'
            )
            self.notes = (Note(text, ReliabilityWarning),)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> ResponseBatch:
        n = self.data.n
        if len(self.strata[0]) == n:  # One stratum holds every row.
            return _Errors(self, uniform(rng, n, (size, n)))
        # A row of weight 0 is in no stratum. It gets its own entry of the pool, 0.
        draws = np.tile(np.arange(n), (size, 1))
        for rows in self.strata:
            draws[:, rows] = rng.choice(rows, (size, len(rows)))
        return _Errors(self, draws)

    def noise(self, draws: Array) -> Array:
        noise = self.pool.take(draws, axis=0, mode="clip")
        if self.scaled:
            noise /= np.where(self.root > 0, self.root, 1)
        return noise

    def sums(self, draws: Array, table: Table) -> Array:
        noise = self.noise(draws).transpose(0, 2, 1).reshape(-1, table.n)
        return table.weigh(noise).reshape(len(draws), -1)

    def data_covariance(self, formula: Influence) -> Array:
        """The estimate's covariance, (k, k): the classical one if the errors are pooled."""
        if not self.pools_errors:
            return super().data_covariance(formula)
        return formula.pooled_covariance(formula.arrays.gather())[0]

    def resample_covariances(self, formula: Influence, stack: Stack) -> Array:
        if not self.pools_errors:
            return super().resample_covariances(formula, stack)
        return formula.pooled_covariance(stack)


class WildPlan(ErrorPlan):
    """The wild bootstrap. A draw is the multiplier of each row's or cluster's residuals."""

    def __init__(
        self,
        data: Data,
        fitted: Array,
        residuals: Array,
        kind: str,
        multiplier: str,
        fit_noise: FitNoise | None,
    ) -> None:
        if multiplier == "auto":
            n_units = data.n_units
            multiplier = "webb" if n_units <= WEBB_UP_TO else "rademacher"
        name = f"wild bootstrap ({multiplier.title()})"
        super().__init__(data, name, fitted, residuals, kind, fit_noise)
        self.multiplier = multiplier
        if data.n >= TILED_FROM:  # On fewer rows, the cap would change a seed's draws.
            self.chunk_size = min(self.chunk_for(self.n_units), LARGEST_WILD_CHUNK)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> ResponseBatch:
        return _Errors(self, MULTIPLIERS[self.multiplier](rng, (size, self.n_units)))

    def noise(self, draws: Array) -> Array:
        return self.units.spread(draws)[..., None] * self.residuals

    def prepare(self, table: Table) -> Table:
        """Each unit's sum of residuals times the table's columns: (units, outputs * width).

        A resample's `sums` are then its multipliers times this table.
        """
        products = self.residuals[:, :, None] * table.values[:, None]
        return Table(self.unit_influence(products.reshape(table.n, -1)))

    def sums(self, draws: Array, table: Table) -> Array:
        return table.weigh(draws)

    def sampling_units(self) -> SamplingUnits:
        wild = self.fitted, self.residuals
        return SamplingUnits(self.units.codes, self.units.count, None, wild)


class _Errors(ResponseBatch):
    """Resamples given as the draws from which their plan makes the errors."""

    def __init__(self, plan: ErrorPlan, draws: Array) -> None:
        super().__init__(plan.data, len(draws))
        self.plan = plan
        self.draws = draws
        self.fitted = plan.fitted

    def sums(self, table: Table) -> Array:
        pieces = parts(self.size, table.n, 4 * PIECE)
        return np.concatenate([self.plan.sums(self.draws[p], table) for p in pieces])

    def resample(self, i: int) -> Data:
        y = like(self.data.y, self.fitted + self.plan.noise(self.draws[i : i + 1])[0])
        return replace(self.data.copy(), y=y)

    def stack(self, part: slice, arrays: Arrays) -> Stack:
        return replace(arrays.gather(), y=self.fitted + self.plan.noise(self.draws[part]))

    def unit_draws(self, part: slice, chosen: slice | Array = slice(None)) -> Array:
        return self.draws[part, chosen]


def _unequal_variance(data: Data, fitted: Array, residuals: Array) -> bool:
    """Whether the residuals' size differs clearly, and widely, along some predictor.

    Rows are cut into bins by the fitted values, and by each of the first columns. The bins'
    absolute residuals are compared by Kruskal and Wallis's test, which uses ranks and so is
    not misled by outliers. Bonferroni's rule shares the level among predictors and outputs.
    """
    n = len(fitted)
    if n < N_BINS * FEWEST_PER_BIN:
        return False
    if np.abs(residuals).max() <= EXACT_FIT * np.abs(fitted).max():
        return False
    predictors = np.hstack([fitted, numeric_columns(data.X)[:, :CHECKED_COLUMNS]]).T
    edges = np.sort(predictors, axis=1)[:, np.arange(1, N_BINS) * n // N_BINS]
    # Each row's bin along each predictor: (predictors, n). Ties can leave a bin empty.
    binnings = (predictors[:, :, None] > edges[:, None]).sum(axis=2)
    level = FALSE_ALARMS / len(binnings) / residuals.shape[1]
    for magnitudes in np.abs(residuals).T:
        centred_ranks = rankdata(magnitudes) - (n + 1) / 2
        for bins in binnings:
            counts = np.bincount(bins)
            rank_sums = np.bincount(bins, centred_ranks)[counts > 0]
            between_bins = rank_sums**2 @ (1 / counts[counts > 0])
            statistic = 12 * between_bins / (n * (n + 1))
            p_value = chdtrc(max(1, np.count_nonzero(counts) - 1), statistic)
            large_enough = counts >= FEWEST_PER_BIN
            means = np.bincount(bins, magnitudes)[large_enough] / counts[large_enough]
            if p_value < level and means.max() > WIDE_RATIO * means.min():
                return True
    return False
