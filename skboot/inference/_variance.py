"""Rules that turn replicates into a variance.

A rule reads the `errors`, (B, k), which are the replicates less their centre, and any
`weights`, (B,), which are the resamples' probabilities. It gives a factor F, (B, k), such
that F'F is the covariance. `Replication` holds one rule, and gets from it the variance, the
bias and the variance's Monte Carlo error.

The ordinary rule is the sample covariance. Two others resist heavy tails, by clipping the
errors or by measuring between quantiles; users choose them through `_variance_choices.py`.
The jackknife's rule scales up errors that are far smaller than the estimate's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._checks import Array, is_auto
from ._quantiles import Quantiles, average

AUTO_FLOOR = 4
"""The automatic floor in robust standard deviations. It clips 0.006% of a normal law."""
SPREAD_LEVELS = (0.01, 0.1, 0.25)
"""A robust standard deviation is read at the last of these tail levels that gives one above
0. That is the quartiles, unless most replicates tie."""


class VarianceRule:
    """The ordinary covariance, with divisor B - 1, and the base of the other rules."""

    label = "ordinary"
    is_distribution = True
    """Whether the replicates that it reads vary as the estimate does."""

    def of_terms(self, positions: Array | None) -> "VarianceRule":
        """The rule for the terms at these positions, or with None for new terms."""
        return self

    def limited(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        """The replicates' errors as far as this rule lets them count: (B, k)."""
        return errors

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        """F, (B, k), such that F'F is the covariance. A missing replicate stays NaN."""
        errors = self.limited(errors, estimate, weights)
        centred, valid = errors - average(errors, weights), ~np.isnan(errors)
        if weights is None:
            return centred / np.sqrt(np.maximum(valid.sum(axis=0) - 1, 1))
        return centred * np.sqrt(weights[:, None] / np.maximum(weights @ valid, 1e-300))

    def covariance(self, of_factor: Array, errors: Array, estimate: Array) -> Array:
        """The covariance, given F'F. Only a rule that F cannot express alters it."""
        return of_factor

    def bias(self, errors: Array, weights: Array | None) -> Array:
        """The estimated bias of each term: (k,)."""
        return average(errors, weights)

    def noise(self, errors: Array, estimate: Array) -> Array:
        """B times the squared relative Monte Carlo error of each variance: (k,).

        For a mean of squares it is the errors' kurtosis less 1, which is 2 for normal
        replicates.
        """
        squares = self.factor(errors, estimate, None) ** 2
        mean = average(squares)
        return np.maximum(average((squares / np.where(mean > 0, mean, 1)) ** 2) - 1, 0)


@dataclass(frozen=True)
class TruncatedRule(VarianceRule):
    """The covariance of clipped errors. `skboot.Truncated` explains the parameters."""

    rho: float
    floor: float | Sequence[float] | str
    label = "truncated"

    def of_terms(self, positions: Array | None) -> "VarianceRule":
        if not isinstance(self.floor, tuple):
            return self
        floor = (
            "auto" if positions is None else tuple(np.take(self.floor, positions).tolist())
        )
        return TruncatedRule(self.rho, floor)

    def limited(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        floor: Any = self.floor
        if is_auto(floor):
            quantiles = Quantiles(errors, weights)
            # Where most replicates tie, the quartiles say nothing of the spread.
            spread = np.full(errors.shape[1], np.inf)
            for alpha in SPREAD_LEVELS:
                inner = _normal_spread(quantiles, alpha)
                spread = np.where(inner > 0, inner, spread)
            floor = AUTO_FLOOR * spread + np.abs(quantiles.at(0.5))
        threshold = np.maximum(self.rho * np.abs(estimate), floor)
        return np.clip(errors, -threshold, threshold)


@dataclass(frozen=True)
class SpreadRule(VarianceRule):
    """The variance of a normal law with the errors' quantiles: `skboot.QuantileSpread`.

    The correlations are those of the clipped errors.
    """

    alpha: float
    label = "quantile spread"

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        factor = TruncatedRule(0, "auto").factor(errors, estimate, weights)
        sd = np.sqrt(np.nansum(factor**2, axis=0))
        spread = _normal_spread(Quantiles(errors, weights), self.alpha)
        return factor * spread / np.where(sd > 0, sd, 1)

    def noise(self, errors: Array, estimate: Array) -> Array:
        """The noise of a squared quantile spread, if the replicates are normal: (k,)."""
        z = ndtri(self.alpha)
        noise = 4 * np.pi * self.alpha * (1 - 2 * self.alpha) * np.exp(z**2) / z**2
        return np.full(errors.shape[1], noise)


def _normal_spread(quantiles: Quantiles, alpha: float) -> Array:
    """The sd of a normal law whose `alpha` and 1 - `alpha` quantiles are as far apart."""
    return (quantiles.at(1 - alpha) - quantiles.at(alpha)) / (2 * ndtri(1 - alpha))


@dataclass(frozen=True, eq=False)
class JackknifeRule(VarianceRule):
    """A jackknife's variance and bias, as sums over the strata.

    A stratum adds its variance factor times the mean square of its errors about their mean,
    and its bias factor times that mean. If each of m units is left out in turn, both
    factors are m - 1.
    """

    strata: Array
    """Each replicate's stratum, (B,), by which the two arrays of factors are indexed."""
    variance_factors: Array
    bias_factors: Array
    shares: Array | None = None
    about_estimate: bool = False
    """These two are for replicate weights, as `JackknifeFactors` describes them."""
    is_distribution = False

    def _means(self, errors: Array) -> tuple[Array, Array]:
        """Each stratum's mean error and number of valid replicates: both (strata, k)."""
        if len(self.bias_factors) == 1:
            return average(errors)[None], (~np.isnan(errors)).sum(axis=0)[None]
        shape = (len(self.bias_factors), errors.shape[1])
        sums, counts = np.zeros(shape), np.zeros(shape)
        np.add.at(sums, self.strata, np.nan_to_num(errors))
        np.add.at(counts, self.strata, ~np.isnan(errors))
        return sums / np.where(counts > 0, counts, np.nan), counts

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        if self.shares is not None:
            counted = np.where(self.shares[:, None] > 0, errors, np.nan)
            centre = 0 if self.about_estimate else average(counted)
            shares = self.shares[:, None] / np.maximum(
                self.shares @ ~np.isnan(errors), 1e-300
            )
            return (errors - centre) * np.sqrt(self.variance_factors * shares)
        means, counts = self._means(errors)
        factors = self.variance_factors[: len(counts), None]
        scale = np.sqrt(factors / np.maximum(counts, 1))
        return (errors - means[self.strata]) * scale[self.strata]

    def bias(self, errors: Array, weights: Array | None) -> Array:
        if self.shares is not None:
            return self.bias_factors * average(errors, self.shares)
        return self.bias_factors @ self._means(errors)[0]

    def pseudo_errors(self, errors: Array) -> Array:
        """The pseudo-values less the estimate: (B, k)."""
        return -self._magnification() * errors

    def influence(self, errors: Array) -> Array:
        """The pseudo-values less their stratum's mean: (B, k)."""
        centre = self._means(errors)[0][self.strata]
        if not self.variance_factors.all():  # The strata only mark wrapping blocks.
            centre = average(errors)
        return self._magnification() * (centre - errors)

    def _magnification(self) -> Array:
        """Each replicate's variance factor, or the first stratum's if that is 0: (B, 1)."""
        factors = self.variance_factors
        return np.where(factors > 0, factors, factors[0])[self.strata, None]
