"""Rules that turn replicates into a variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._checks import Array, is_auto
from ._quantiles import Quantiles, average


class VarianceRule:
    """The ordinary covariance, with divisor B - 1, and the base of the other rules."""

    label = "ordinary"

    def limited(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        """The replicates' errors as far as this rule lets them count."""
        return errors

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        """F such that F'F is the covariance. A missing replicate stays NaN."""
        errors = self.limited(errors, estimate, weights)
        centred, valid = errors - average(errors, weights), ~np.isnan(errors)
        if weights is None:
            return centred / np.sqrt(np.maximum(valid.sum(axis=0) - 1, 1))
        return centred * np.sqrt(weights[:, None] / np.maximum(weights @ valid, 1e-300))

    def bias(self, errors: Array, weights: Array | None) -> Array:
        return average(errors, weights)

    def noise(self, errors: Array, estimate: Array) -> Array:
        """B times the squared relative Monte Carlo error of the variance."""
        squares = self.factor(errors, estimate, None) ** 2
        mean = average(squares)
        return np.maximum(average((squares / np.where(mean > 0, mean, 1)) ** 2) - 1, 0)


@dataclass(frozen=True)
class TruncatedRule(VarianceRule):
    """See `skboot.Truncated`."""

    rho: float
    floor: float | str
    label = "truncated"

    def limited(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        floor: Any = self.floor
        if is_auto(floor):
            quantiles = Quantiles(errors, weights)
            # Where most replicates tie, the quartiles say nothing of the spread.
            spread = np.full(errors.shape[1], np.inf)
            for alpha in (0.01, 0.1, 0.25):
                inner = _normal_spread(quantiles, alpha)
                spread = np.where(inner > 0, inner, spread)
            floor = 4 * spread + np.abs(quantiles.at(0.5))
        threshold = np.maximum(self.rho * np.abs(estimate), floor)
        return np.clip(errors, -threshold, threshold)


@dataclass(frozen=True)
class SpreadRule(VarianceRule):
    """See `skboot.QuantileSpread`."""

    alpha: float
    label = "quantile spread"

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        factor = TruncatedRule(0, "auto").factor(errors, estimate, weights)
        sd = np.sqrt(np.nansum(factor**2, axis=0))
        spread = _normal_spread(Quantiles(errors, weights), self.alpha)
        return factor * spread / np.where(sd > 0, sd, 1)

    def noise(self, errors: Array, estimate: Array) -> Array:
        z = ndtri(self.alpha)
        noise = 4 * np.pi * self.alpha * (1 - 2 * self.alpha) * np.exp(z**2) / z**2
        return np.full(errors.shape[1], noise)


def _normal_spread(quantiles: Quantiles, alpha: float) -> Array:
    return (quantiles.at(1 - alpha) - quantiles.at(alpha)) / (2 * ndtri(1 - alpha))


@dataclass(frozen=True, eq=False)
class JackknifeRule(VarianceRule):
    """Within each stratum: multiples of the mean square, and of the mean error."""

    strata: Array
    variance_factors: Array
    bias_factors: Array

    def _means(self, errors: Array) -> tuple[Array, Array]:
        if len(self.bias_factors) == 1:
            return average(errors)[None], (~np.isnan(errors)).sum(axis=0)[None]
        sums = np.zeros((2, len(self.bias_factors), errors.shape[1]))
        np.add.at(sums[0], self.strata, np.nan_to_num(errors))
        np.add.at(sums[1], self.strata, ~np.isnan(errors))
        return sums[0] / np.where(sums[1] > 0, sums[1], np.nan), sums[1]

    def factor(self, errors: Array, estimate: Array, weights: Array | None) -> Array:
        means, counts = self._means(errors)
        factors = self.variance_factors[: len(counts), None]
        scale = np.sqrt(factors / np.maximum(counts, 1))
        return (errors - means[self.strata]) * scale[self.strata]

    def bias(self, errors: Array, weights: Array | None) -> Array:
        return self.bias_factors @ self._means(errors)[0]

    def pseudo_errors(self, errors: Array) -> Array:
        """The pseudo-values less the estimate."""
        return -self._magnification() * errors

    def influence(self, errors: Array) -> Array:
        centre = self._means(errors)[0][self.strata]
        if not self.variance_factors.all():  # The strata only mark wrapping blocks.
            centre = average(errors)
        return self._magnification() * (centre - errors)

    def _magnification(self) -> Array:
        factors = self.variance_factors
        return np.where(factors > 0, factors, factors[0])[self.strata, None]
