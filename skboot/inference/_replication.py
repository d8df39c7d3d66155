"""An estimate and its replicates, as the plain arrays that all inference reads.

A `Replication` of k terms holds the estimate, B replicates, and whatever else the interval
methods need: influence values for BCa, each resample's standard errors, or a posterior. It
knows nothing of data or models. Its properties are the summaries that several readers
share, such as the errors and the variance. `_transformations.py` makes new replications
from it.

A replicate may be missing (NaN) or infinite. Missing ones are left out term by term.
Infinite ones count in the tails, and make the variance infinite.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._data.numbers import ROUNDING, finite
from ._inversion import Inversion
from ._quantiles import Quantiles, average
from ._quotients import Quotients
from ._thresholds import ZERO_STD_ERROR
from ._variance import VarianceRule

TIE = 1e-11
"""An error below this share of a large error is rounding: the replicate ties with the
estimate. That matters to BCa, which counts the replicates on each side."""
NO_INFLUENCE = 1e-9
"""Influence values below this share of the standard error are rounding, with no skewness.
"""


@dataclass(frozen=True, eq=False)
class Studentizer:
    """Standard errors of the estimate (first) and of each replicate: (1 + B, k)."""

    std_errors: Array
    covariances: Array | None = None
    """Shape (1 + B, k, k), where a formula gave them and they are small. They are NaN
    between the terms of different fits."""
    covered: Array | None = None
    """If only some terms have standard errors, their positions, which `covariances` follow.
    A result is cut down to those terms before anything is derived from it."""

    @classmethod
    def of(cls, covariances: Array) -> Studentizer:
        """From the covariances of the estimate and of each replicate: (1 + B, k, k)."""
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        several = covariances.shape[1] > 1
        return cls(np.sqrt(np.maximum(variances, 0)), covariances if several else None)

    @property
    def is_whole(self) -> bool:
        """Whether the covariance of every two terms is known."""
        return self.covariances is not None and not np.isnan(self.covariances[0]).any()

    def among(self, k: int, positions: Array | None) -> Studentizer:
        """The same for k terms, of which its own have these positions, or None for all."""
        if positions is None:
            return self
        std_errors = np.full((len(self.std_errors), k), np.nan)
        std_errors[:, positions] = self.std_errors
        return Studentizer(std_errors, self.covariances, positions)

    def selected(self, terms: Array) -> Studentizer:
        """The standard errors of the terms at these positions, which it must cover."""
        std_errors = self.std_errors[:, terms]
        if self.covariances is None:
            return Studentizer(std_errors)
        if self.covered is not None:
            terms = (terms[:, None] == self.covered).argmax(axis=1)
        return Studentizer(std_errors, self.covariances[:, terms[:, None], terms])

    def rescaled(self, factors: Array) -> Studentizer:
        """With each term's standard error times its factor, in the resamples alone."""
        scales = np.ones(self.std_errors.shape)
        scales[1:] = factors
        std_errors, covariances = self.std_errors * scales, self.covariances
        if covariances is not None:
            scales = scales if self.covered is None else scales[:, self.covered]
            covariances = covariances * scales[:, :, None] * scales[:, None]
        return Studentizer(std_errors, covariances, self.covered)

    def combined(self, matrix: Array) -> Studentizer | None:
        """The standard errors of ``matrix @ terms``, or None if too little was kept."""
        if self.covariances is not None:
            unknown, used = np.isnan(self.covariances[0]), matrix != 0
            covariances = matrix @ np.where(unknown, 0, self.covariances) @ matrix.T
            return Studentizer.of(np.where(used @ unknown @ used.T, np.nan, covariances))
        if (np.count_nonzero(matrix, axis=1) > 1).any():
            return None
        which = np.abs(matrix).argmax(axis=1)
        return Studentizer(self.std_errors[:, which] * np.abs(matrix).max(axis=1))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Values that the true terms may have, (draws, k), whose quantiles are the interval.

    They stand in for the replicates where those cannot show what the data happen to lack.
    """

    methods: Array
    """The name of each term's method, or "" for a term that needs no posterior: (k,)."""
    draws: Array
    """A term that needs none has its replicates here, for functions of both kinds."""


@dataclass(frozen=True, eq=False)
class WeakRatios:
    """What Fieller's interval reads, for the terms that are ratios of a weak
    denominator."""

    quotients: Quotients
    differences: Replication
    """The same terms, but with its difference in the place of each such ratio."""


@dataclass(frozen=True, eq=False)
class Replication:
    """An estimate, shape (k,), and its replicates, shape (B, k)."""

    estimate: Array
    replicates: Array
    weights: Array | None = None
    centre: Array | None = None
    """The truth of the resampling world, where that is not the estimate."""
    rule: VarianceRule = field(default_factory=VarianceRule)
    df: Array | float = np.inf
    """The degrees of freedom of the variance, of all terms or of each."""
    exact: bool = False
    """Whether there is no Monte Carlo error."""
    influence: Array | None = None
    """The part of each unit, or group of units, in the estimate's error."""
    influence_strata: tuple[Array, Array] | None = None
    """If those groups were dealt within strata: each one's stratum, and the number of units
    in each stratum."""
    skew_factor: float = 1.0
    """Turns the skewness of the sum of `influence` into that of the estimate. With 0,
    BCa has no acceleration, and needs no influence values."""
    studentizer: Studentizer | None = None
    moments: tuple[Array, Array] | None = None
    """The exact mean and covariance, where replicates are each term's quantiles."""
    diverged: Array | None = None
    """1 or -1 where a replicate is missing because it has no bound above, or below."""
    withheld: Array | None = None
    """The terms that rest on too little for any interval or p-value: (k,)."""
    rescaled: bool = False
    """Whether the errors have been enlarged for small strata."""
    posterior: Posterior | None = None
    carriers: Array | None = None
    """The number of units that have each term's indicator if they are few, or inf: (k,)."""
    rounding: float = ROUNDING
    """The share of a term's size below which its spread is taken for rounding error."""
    weak_ratios: WeakRatios | None = None
    inversion: Inversion | None = None
    from_format_2: bool = False
    """Whether it was stored in format 1 or 2. Its widened interval then stays what it was:
    BCa's, or for lopsided replicates Student's quantile times their root mean square."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_distribution(self) -> bool:
        """Whether the replicates vary as the estimate does, unlike a jackknife's."""
        return self.rule.is_distribution

    @property
    def is_joint(self) -> bool:
        """Whether a row of replicates is one resample, so that terms can be combined."""
        return self.moments is None or len(self.estimate) == 1

    @property
    def is_random_sample(self) -> bool:
        """Whether the rows are equally likely draws of all the terms' joint error."""
        return self.is_distribution and self.weights is None and self.is_joint

    @property
    def supported(self) -> Array:
        """The terms that can have an interval."""
        enough = self.n_valid > 1
        return enough if self.withheld is None else enough & ~self.withheld

    @property
    def is_positive(self) -> bool:
        """Whether it can be put on the log scale."""
        return bool((self.estimate > 0).all() and not (self.replicates < 0).any())

    @property
    def constant(self) -> Array:
        """The terms whose replicates differ by no more than rounding."""
        return self.std_error <= self.rounding * np.abs(self.estimate)

    @property
    def negligible(self) -> Array:
        """The terms that are constant, or are 0 but for the rounding of larger terms."""
        spread = np.nan_to_num(self.spread)
        return self.constant | (np.abs(self.estimate) + spread <= ROUNDING * spread.max())

    @cached_property
    def errors(self) -> Array:
        """Finite replicates less the centre. What is only rounding is 0."""
        centre = self.estimate if self.centre is None else self.centre
        errors = finite(self.replicates - centre)
        size = np.abs(errors)
        sample = np.sort(np.nan_to_num(size[:: 1 + len(size) // 64]), axis=0)
        large = sample[-len(sample) // 8]  # An eighth of the errors are at least as large.
        rounding = np.maximum(8 * np.spacing(np.abs(centre)), TIE * large)
        errors[size <= rounding] = 0
        return errors

    @cached_property
    def infinite(self) -> Array:
        """1 or -1 for each replicate that lies beyond all finite ones, else 0: (B, k)."""
        signs = np.isposinf(self.replicates).astype(np.int8) - np.isneginf(self.replicates)
        return signs if self.diverged is None else signs + self.diverged

    def extended(self, values: Array) -> Array:
        """Values for the finite replicates, with infinities in the others' places."""
        if not self.infinite.any():
            return values
        return np.where(self.infinite != 0, np.copysign(np.inf, self.infinite), values)

    @cached_property
    def infinite_shares(self) -> tuple[Array, Array]:
        """How much of the distribution lies at -inf, and at inf."""
        known = self.extended(0 * self.errors)
        below, above = (
            np.nan_to_num(average(np.where(np.isnan(known), np.nan, side), self.weights))
            for side in (known < 0, known > 0)
        )
        return below, above

    @cached_property
    def share_below(self) -> Array:
        """The share of each term's replicates below the estimate, with ties halved."""
        return average((1 - np.sign(self.extended(self.errors))) / 2, self.weights)

    @cached_property
    def quantiles(self) -> Quantiles:
        """The quantiles of the estimate plus the errors."""
        values = self.replicates if self.centre is None else self.estimate + self.errors
        values = np.where(self.errors == 0, self.estimate, values)
        return Quantiles(self.extended(values), self.weights)

    @cached_property
    def n_valid(self) -> Array:
        return (~np.isnan(self.replicates)).sum(axis=0)

    @cached_property
    def variance(self) -> Array:
        if self.moments is not None and type(self.rule) is VarianceRule:
            return np.diag(self.moments[1])
        factor, unbounded = self._factor()
        variance = np.where(unbounded, np.inf, np.nansum(factor**2, axis=0))
        has_factor = unbounded | ~np.isnan(factor).all(axis=0)
        return np.where((self.n_valid > 1) & has_factor, variance, np.nan)

    @cached_property
    def factor(self) -> Array:
        """F, (B, k), with F'F the covariance. It is NaN where a replicate is missing."""
        return self._factor()[0]

    def _factor(self) -> tuple[Array, Array]:
        """F, (B, k), with F'F the covariance; and a mask of the terms that have none.

        A term has none if it has infinite replicates that the rule does not clip.
        """
        errors, infinite = self.errors, np.isinf(self.replicates)
        if not infinite.any():
            return self.rule.factor(errors, self.estimate, self.weights), infinite[0]
        errors = np.where(infinite, self.replicates, errors)
        with np.errstate(invalid="ignore"):
            factor = finite(self.rule.factor(errors, self.estimate, self.weights))
        unbounded = (np.isnan(factor) & infinite).sum(axis=0) > 0
        return np.where(unbounded, np.nan, factor), unbounded

    @cached_property
    def spread(self) -> Array:
        """The standard error, but of the finite replicates alone, to measure steps by."""
        if not np.isinf(self.std_error).any():
            return self.std_error
        return replace(self, replicates=finite(self.replicates)).std_error

    @cached_property
    def std_error(self) -> Array:
        return np.sqrt(self.variance)

    @property
    def root_mean_square(self) -> Array:
        """The root of the mean squared error, which counts the bias too."""
        return np.sqrt(average(self.errors**2, self.weights))

    @cached_property
    def covariance(self) -> Array:
        """Each entry uses the resamples in which both of its terms are present."""
        if self.moments is not None:
            sd = np.sqrt(np.diag(self.moments[1]))
            scale = self.std_error / np.where(sd > 0, sd, 1)
            return self.moments[1] * np.outer(scale, scale)
        return self.rule.covariance(self._of_factor(), self.errors, self.estimate)

    def _of_factor(self) -> Array:
        """F'F, (k, k), allowing for missing replicates."""
        factor, unbounded = self._factor()
        valid = ~np.isnan(factor)
        if valid.all():
            return factor.T @ factor
        factor, present = np.nan_to_num(factor), valid * 1.0
        weighted = present if self.weights is None else present * self.weights[:, None]
        # The factor is scaled for each term's own resamples, of which a pair shares fewer.
        shared = present.T @ weighted
        alone = np.sqrt(np.diag(shared))
        shared = np.where(present.T @ present > 1, shared, np.nan)
        covariance = factor.T @ factor * np.outer(alone, alone) / shared
        return np.where(np.diag(unbounded), np.inf, covariance)

    @cached_property
    def bias(self) -> Array:
        if self.moments is not None:
            return self.moments[0] - self.estimate
        errors = np.where(np.isinf(self.replicates), self.replicates, self.errors)
        with np.errstate(invalid="ignore"):
            return self.rule.bias(errors, self.weights)

    @cached_property
    def variance_noise(self) -> Array:
        """The relative Monte Carlo standard error of the variance."""
        if self.exact:
            return 0 * self.spread
        noise = self.rule.noise(self.errors, self.estimate)
        return np.sqrt(noise / np.maximum(self.n_valid, 1))

    @property
    def mc_error(self) -> Array:
        """The Monte Carlo standard error of `std_error`."""
        return finite(self.std_error) * self.variance_noise / 2

    @property
    def bagged(self) -> Array:
        """The replicates' mean."""
        if self.moments is not None:
            return self.moments[0]
        with np.errstate(invalid="ignore"):
            return average(self.replicates, self.weights)

    @cached_property
    def acceleration(self) -> Array:
        """BCa's a, which is sum u^3 / (6 (sum u^2)^1.5) for influence values u."""
        if self.influence is None and self.skew_factor == 0:
            return 0 * self.estimate
        if self.influence is None:
            raise ValueError(
                "BCa needs jackknife values, and these replicates have none. Pass "
                'method="bc" or "percentile".'
            )
        size = np.sqrt((self.influence**2).sum(axis=0))
        unit = self.influence / np.where(size > NO_INFLUENCE * self.spread, size, np.inf)
        return self.skew_factor * (unit * unit**2).sum(axis=0) / 6

    @property
    def std_errors(self) -> Array:
        """The studentizer's standard errors, (1 + B, k). Raises if none were kept."""
        if self.studentizer is None:
            raise ValueError(
                "Studentizing needs each resample's standard error, which was not "
                'kept. Set interval="studentized" and fit again.'
            )
        return self.studentizer.std_errors

    @cached_property
    def degenerate(self) -> Array:
        """The replicates that have no usable standard error of their own."""
        std_errors = self.std_errors
        usable = std_errors[1:] > ZERO_STD_ERROR * std_errors[0]
        usable &= np.isfinite(std_errors[1:])
        return ~usable & ~np.isnan(self.errors) & (self.std_error > 0)

    @cached_property
    def pivots(self) -> Array:
        """Each error over its resample's standard error, or the data's if it has none."""
        std_errors = self.std_errors
        divisor = np.where(self.degenerate, std_errors[0], std_errors[1:])
        return self.extended(self.errors / np.where(divisor > 0, divisor, 1))
