"""Quantiles of each term's replicates, some of which may be missing or weighted."""

import numpy as np

from .._checks import Array


class Quantiles:
    """Sorts once. Levels have shape (..., k), one for each term."""

    def __init__(self, values: Array, weights: Array | None = None) -> None:
        self.terms = np.arange(values.shape[1])
        self.count = (~np.isnan(values)).sum(axis=0)
        self.reached = None
        if weights is None:
            self.sorted = np.sort(values, axis=0)
            return
        order = np.argsort(values, axis=0)
        self.sorted = np.take_along_axis(values, order, axis=0)
        reached = np.cumsum(weights[order] * ~np.isnan(self.sorted), axis=0)
        self.reached = reached / np.where(reached[-1] > 0, reached[-1], np.nan)

    def at(self, level: Array | float) -> Array:
        """Of B draws, the ((B + 1) level)-th, which a new draw falls below with that
        probability. Of an exact distribution, the inverse of its CDF.
        """
        last = np.maximum(self.count - 1, 0)
        level = np.where(np.isnan(level), 0.5, level) + 0 * last
        if self.reached is not None:
            found = [
                np.searchsorted(column, level[..., j] - 1e-12)
                for j, column in enumerate(self.reached.T)
            ]
            return self.sorted[np.minimum(np.stack(found, axis=-1), last), self.terms]
        rank = np.minimum(np.maximum((self.count + 1) * level - 1, 0), last)
        low = rank.astype(np.intp)
        below = self.sorted[low, self.terms]
        above = self.sorted[np.minimum(low + 1, last), self.terms]
        with np.errstate(invalid="ignore"):
            between = below + (rank - low) * (above - below)
        return np.where((rank == low) | np.isinf(below), below, between)


def average(values: Array, weights: Array | None = None) -> Array:
    """The mean of each column's values that are not missing."""
    valid = ~np.isnan(values)
    if weights is None and valid.all():
        return values.mean(axis=0)
    mass = valid if weights is None else valid * weights[:, None]
    total = mass.sum(axis=0)
    return (mass * np.where(valid, values, 0)).sum(0) / np.where(total > 0, total, np.nan)


def predictive_quantiles(residuals: Array, levels: Array) -> Array:
    """Quantiles, interpolated to reach as far into the tails as a new error would."""
    return np.quantile(residuals, levels, axis=0, method="weibull")
