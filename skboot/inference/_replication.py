"""The arrays that all inference reads, and how they change under a transformation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from ._quantiles import Quantiles, average
from ._variance import JackknifeRule, VarianceRule


@dataclass(frozen=True, eq=False)
class Studentizer:
    """Standard errors of the estimate (first) and of each replicate: (1 + B, k)."""

    std_errors: Array
    covariances: Array | None = None
    """Shape (1 + B, k, k), where a formula gave them and they are small."""

    @classmethod
    def of(cls, covariances: Array) -> Studentizer:
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        several = covariances.shape[1] > 1
        return cls(np.sqrt(np.maximum(variances, 0)), covariances if several else None)

    def combined(self, matrix: Array) -> Studentizer | None:
        """That of ``matrix @ terms``, if enough was kept."""
        if self.covariances is not None:
            return Studentizer.of(matrix @ self.covariances @ matrix.T)
        if (np.count_nonzero(matrix, axis=1) > 1).any():
            return None
        which = np.abs(matrix).argmax(axis=1)
        return Studentizer(self.std_errors[:, which] * np.abs(matrix).max(axis=1))


@dataclass(frozen=True, eq=False)
class Replication:
    """An estimate, shape (k,), and its replicates, shape (B, k)."""

    estimate: Array
    replicates: Array
    weights: Array | None = None
    centre: Array | None = None
    """The truth of the resampling world, where that is not the estimate."""
    rule: VarianceRule = field(default_factory=VarianceRule)
    df: float = np.inf
    exact: bool = False
    """Whether there is no Monte Carlo error."""
    influence: Array | None = None
    """The part of each unit, or group of units, in the estimate's error."""
    skew_factor: float = 1.0
    """Turns the skewness of the sum of `influence` into that of the estimate."""
    studentizer: Studentizer | None = None
    moments: tuple[Array, Array] | None = None
    """The exact mean and covariance, where replicates are each term's quantiles."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_distribution(self) -> bool:
        """Whether the replicates vary as the estimate does, unlike a jackknife's."""
        return not isinstance(self.rule, JackknifeRule)

    @property
    def is_joint(self) -> bool:
        return self.moments is None or len(self.estimate) == 1

    @cached_property
    def errors(self) -> Array:
        """Replicates less the centre. What differs from it only by rounding is 0."""
        centre = self.estimate if self.centre is None else self.centre
        errors = self.replicates - centre
        size = np.abs(errors)
        some = np.sort(np.nan_to_num(size[:: 1 + len(size) // 64]), axis=0)
        rounding = np.maximum(8 * np.spacing(np.abs(centre)), 1e-11 * some[-len(some) // 8])
        errors[size <= rounding] = 0
        return errors

    @cached_property
    def quantiles(self) -> Quantiles:
        values = self.replicates if self.centre is None else self.estimate + self.errors
        return Quantiles(np.where(self.errors == 0, self.estimate, values), self.weights)

    @cached_property
    def n_valid(self) -> Array:
        return (~np.isnan(self.replicates)).sum(axis=0)

    @cached_property
    def variance(self) -> Array:
        if self.moments is not None and type(self.rule) is VarianceRule:
            return np.diag(self.moments[1])
        factor = self.rule.factor(self.errors, self.estimate, self.weights)
        return np.where(self.n_valid > 1, np.nansum(factor**2, axis=0), np.nan)

    @cached_property
    def std_error(self) -> Array:
        return np.sqrt(self.variance)

    @cached_property
    def covariance(self) -> Array:
        """Each entry uses the resamples in which both of its terms are present."""
        if self.moments is not None:
            sd = np.sqrt(np.diag(self.moments[1]))
            scale = self.std_error / np.where(sd > 0, sd, 1)
            return self.moments[1] * np.outer(scale, scale)
        factor = self.rule.factor(self.errors, self.estimate, self.weights)
        valid = ~np.isnan(factor)
        if valid.all():
            return factor.T @ factor
        factor, mass = np.nan_to_num(factor), valid * 1.0
        both = mass.T @ (mass if self.weights is None else mass * self.weights[:, None])
        each = np.sqrt(np.diag(both))
        both = np.where(mass.T @ mass > 1, both, np.nan)
        return factor.T @ factor * np.outer(each, each) / both

    @cached_property
    def bias(self) -> Array:
        if self.moments is not None:
            return self.moments[0] - self.estimate
        return self.rule.bias(self.errors, self.weights)

    @cached_property
    def variance_noise(self) -> Array:
        """The relative Monte Carlo standard error of the variance."""
        if self.exact:
            return 0 * self.variance
        noise = self.rule.noise(self.errors, self.estimate)
        return np.sqrt(noise / np.maximum(self.n_valid, 1))

    @property
    def mc_error(self) -> Array:
        """The Monte Carlo standard error of `std_error`."""
        return self.std_error * self.variance_noise / 2

    @property
    def bagged(self) -> Array:
        if self.moments is not None:
            return self.moments[0]
        return average(self.replicates, self.weights)

    @cached_property
    def acceleration(self) -> Array:
        if self.influence is None:
            raise ValueError(
                "BCa needs jackknife values, and these replicates have none. Pass "
                'method="bc" or "percentile".'
            )
        size = np.sqrt((self.influence**2).sum(axis=0))
        unit = self.influence / np.where(size > 1e-9 * self.std_error, size, np.inf)
        return self.skew_factor * (unit**3).sum(axis=0) / 6

    @property
    def std_errors(self) -> Array:
        """Those of the studentizer, with an error if there is none."""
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
        usable = (std_errors[1:] > 1e-6 * std_errors[0]) & np.isfinite(std_errors[1:])
        return ~usable & ~np.isnan(self.replicates) & (self.std_error > 0)

    @cached_property
    def pivots(self) -> Array:
        """t*. A replicate with no standard error of its own borrows the estimate's."""
        std_errors = self.std_errors
        divisor = np.where(self.degenerate, std_errors[0], std_errors[1:])
        return self.errors / np.where(divisor > 0, divisor, 1)

    def first(self, count: int) -> Replication:
        """As it was after `count` random resamples."""
        own = self.studentizer
        own = None if own is None else Studentizer(own.std_errors[: count + 1])
        return replace(self, replicates=self.replicates[:count], studentizer=own)

    def mapped(self, g: Callable[[Array], Array]) -> Replication:
        """That of g(terms), for a g that maps rows: (b, k) to (b, terms)."""
        estimate, influence = g(self.estimate[None])[0], self.influence
        if influence is not None:
            # A short step gives the derivative, whatever the influence's own scale.
            size = np.abs(influence).max(axis=0)
            reach = np.nan_to_num(
                size / np.where(self.std_error > 0, self.std_error, np.inf)
            )
            step = 1e-3 / max(reach.max(), 1e-300) * influence
            influence = np.nan_to_num(g(self.estimate + step) - g(self.estimate - step))
        return replace(
            self,
            estimate=estimate,
            replicates=g(self.replicates),
            centre=None if self.centre is None else g(self.centre[None])[0],
            influence=influence,
            studentizer=None,
            moments=None,
        )
