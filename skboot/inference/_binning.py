"""A distribution too large to keep: its exact moments, and a fine histogram."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array

BINS = 2**16


@dataclass(frozen=True)
class Bins:
    """Equal bins for each term. What lies beyond them falls in the outermost."""

    estimate: Array
    low: Array
    width: Array

    @classmethod
    def around(cls, estimate: Array, pilot: Array) -> "Bins":
        low, high = np.nanquantile(pilot, [0.001, 0.999], axis=0)
        span = np.where(high > low, high - low, 1e-9 * np.abs(estimate) + 1e-300)
        return cls(estimate, low - span, 3 * span / BINS)

    def __call__(self, values: Array, probabilities: Array) -> Array:
        """Totals that add up over chunks: histogram, then sums of errors and products."""
        if not np.isfinite(values).all():
            complete = np.isfinite(values).all(axis=1)
            values, probabilities = values[complete], probabilities[complete]
        k = values.shape[1]
        totals = np.zeros((k, BINS + 1 + k))
        for j, column in enumerate(values.T):
            at = np.clip((column - self.low[j]) / self.width[j], 0, BINS - 1)
            totals[j, :BINS] = np.bincount(at.astype(np.intp), probabilities, BINS)
        errors = values - self.estimate
        weighted = errors.T * probabilities
        totals[:, BINS], totals[:, BINS + 1 :] = weighted.sum(axis=1), weighted @ errors
        return totals

    def read(self, totals: Array) -> tuple[Array, tuple[Array, Array], float]:
        """Evenly spaced quantiles, the mean and covariance, and the mass counted."""
        reached = np.cumsum(totals[:, :BINS], axis=1)
        mass = float(reached[0, -1])
        levels = np.arange(1, BINS + 1) / (BINS + 1) * mass
        at = np.stack([np.searchsorted(row, levels) for row in reached], axis=1)
        quantiles = self.low + (at + 0.5) * self.width
        # An atom at the estimate must remain a tie.
        own = np.floor((self.estimate - self.low) / self.width)
        quantiles = np.where(at == own, self.estimate, quantiles)
        bias = totals[:, BINS] / mass
        covariance = totals[:, BINS + 1 :] / mass - np.outer(bias, bias)
        return quantiles, (self.estimate + bias, covariance), mass
