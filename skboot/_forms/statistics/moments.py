"""Statistics that are functions of means."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._checks import Array
from ..._resamples.stack import Stack
from .base import Statistic


@dataclass(frozen=True)
class Moments:
    """Means, and variances and covariances with divisor n, along the last axis."""

    count: Any
    mean: Array
    var: Any = None
    cov: Any = None


class MomentStatistic(Statistic):
    """A function of means, so that sums over a resample are all that it needs."""

    uses_var = True
    uses_cov = False
    divides_by_mean = False

    def of(self, moments: Moments) -> Array:
        raise NotImplementedError

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        raise NotImplementedError

    def evaluate(self, stack: Stack) -> Array:
        if not self.uses_var:
            return self.of(Moments(stack.count, stack.mean(stack.X)))[:, 0]
        return self.of(self._moments(stack)[0])[:, 0]

    def influence(self, stack: Stack) -> Array:
        return self.gradient(*self._moments(stack), stack)

    def _moments(self, stack: Stack) -> tuple[Moments, Array]:
        # Measured from a first value, a constant column has a variance of exactly 0.
        first = stack.X[:, :1]
        centred = stack.X - first
        shift = stack.mean(centred)
        centred = centred - shift
        cov = stack.mean(pair_products(centred)) if self.uses_cov else None
        var = stack.mean(centred**2) if self.uses_var else None
        return Moments(stack.count, first + shift, var, cov), centred


def pair_products(values: Array) -> Array:
    """The product of each pair of columns."""
    if values.shape[-1] == 2:
        return values[..., :1] * values[..., 1:]
    i, j = np.triu_indices(values.shape[-1], 1)
    return values[..., i] * values[..., j]


class Mean(MomentStatistic):
    name = "mean"
    is_average = True
    uses_var = False

    def of(self, moments: Moments) -> Array:
        return moments.mean

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        return centred * stack.share


class Variance(MomentStatistic):
    name = "var"
    bounds = (0.0, np.inf)

    def __init__(self, ddof: int = 1) -> None:
        self.ddof = ddof

    def _variance(self, moments: Moments) -> Array:
        return moments.var * np.divide(moments.count, moments.count - self.ddof)

    def of(self, moments: Moments) -> Array:
        return self._variance(moments)

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        return self._variance(replace(moments, var=centred**2 - moments.var)) * (
            stack.share
        )


class StandardDeviation(Variance):
    name = "std"

    def of(self, moments: Moments) -> Array:
        return np.sqrt(self._variance(moments))

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        sd = np.sqrt(self._variance(moments))
        return super().gradient(moments, centred, stack) / np.where(sd > 0, 2 * sd, 1)


class CoefficientOfVariation(StandardDeviation):
    name = "cv"
    divides_by_mean = True
    bounds = (-np.inf, np.inf)

    def of(self, moments: Moments) -> Array:
        return super().of(moments) / moments.mean

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        of_sd = super().gradient(moments, centred, stack)
        return (of_sd - self.of(moments) * centred * stack.share) / moments.mean


class Correlation(MomentStatistic):
    name = "corr"
    scale = "fisher"
    bounds = (-1.0, 1.0)
    columnwise = False
    uses_cov = True

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) < 2:
            raise ValueError('"corr" needs two columns. Pass them as X, or as X and y.')
        if len(columns) == 2:
            return [self.name]
        return [f"corr({a}, {b})" for a, b in combinations(columns, 2)]

    def of(self, moments: Moments) -> Array:
        return np.clip(moments.cov / np.sqrt(pair_products(moments.var)), -1, 1)

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        # The change on leaving each row out. The derivative is too small for rows
        # of high leverage, which makes studentized intervals erratic.
        odds = stack.share / (1 - stack.share)
        var = moments.var - odds * centred**2
        cov = moments.cov - odds * pair_products(centred)
        var = np.where(var > 1e-12 * moments.var, var, np.nan)
        return self.of(moments) - self.of(replace(moments, var=var, cov=cov))


class Ratio(MomentStatistic):
    """Of each pair of columns. There are several only for samples of two columns each."""

    name = "ratio"
    divides_by_mean = True
    uses_var = False

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) != 2:
            raise ValueError(
                f'"ratio" divides one mean by another, but got {len(columns)} '
                "column(s). Pass two columns, X and y, Samples(a, b), or Samples of two "
                "columns each."
            )
        return [self.name]

    def of(self, moments: Moments) -> Array:
        return moments.mean[..., ::2] / moments.mean[..., 1::2]

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        each = centred * stack.share
        return (each[..., ::2] - self.of(moments) * each[..., 1::2]) / moments.mean[
            ..., 1::2
        ]
