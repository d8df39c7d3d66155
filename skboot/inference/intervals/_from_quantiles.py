"""Intervals whose ends are quantiles of the replicates.

The percentile interval takes them at the nominal levels. BCa (Efron 1987) moves the levels
by two numbers: the bias correction z0, which is the normal score of the share of replicates
below the estimate, and the acceleration a, which is a sixth of the estimate's skewness.
Quantiles follow any monotone function, so these intervals need no choice of scale.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from ..._checks import Array
from ...exceptions import ReliabilityWarning
from .._monte_carlo import Z_95
from .._quantiles import average
from .._replication import Replication
from .._thresholds import BIAS_ERROR, DOUBTFUL_BIAS, HARMLESS_BIAS, LOPSIDED
from ._base import Bound, IntervalMethod, Remark, student, widening


def bias_correction(replication: Replication) -> Array:
    """The normal score of the share of replicates below the estimate, ties halved."""
    least = 0.5 / len(replication.errors)
    return ndtri(np.clip(replication.share_below, least, 1 - least))


def bca_level(z: Array, z0: Array, a: Array | float) -> Array:
    """Efron's (1987) adjusted level. Past its pole it stays at 0 or 1."""
    shifted = z0 + z
    return ndtr(z0 + shifted / np.maximum(1 - a * shifted, 1e-12))


def is_lopsided(replication: Replication) -> Array:
    """A mask of the terms that have nearly all their replicates to one side."""
    lopsided = np.abs(bias_correction(replication)) >= LOPSIDED
    return lopsided & ~replication.infinite.any(axis=0)


class FromQuantiles(IntervalMethod):
    """The family. A member implements `levels`."""

    def levels(self, replication: Replication) -> Bound:
        """The function from a normal score to the level of each term's quantile."""
        raise NotImplementedError

    def bound(self, replication: Replication, two_sided: bool) -> Bound:
        levels = self.levels(replication)
        return lambda z: replication.quantiles.at(levels(z))

    def depends_on_scale(self, replication: Replication) -> Array | bool:
        return False

    def ends_on_extreme(self, replication: Replication, z: Array) -> Array:
        levels, quantiles = self.levels(replication)(z), replication.quantiles
        step = 1 / (self.n_draws(replication) + 1)
        outermost = quantiles.at(np.where(z < 0, step, 1 - step))
        # Where several replicates share the extreme value, it is a true end of their range.
        alone = outermost != quantiles.at(np.where(z < 0, 2 * step, 1 - 2 * step))
        beyond = np.minimum(levels, 1 - levels) < step
        on_it = np.isclose(self.bound(replication, True)(z), outermost, 1e-12, 0)
        return (beyond & alone & on_it).sum(axis=0) > 0


class Percentile(FromQuantiles):
    def levels(self, replication: Replication) -> Bound:
        return ndtr


class Basic(Percentile):
    """The percentile interval, reflected about the estimate."""

    reflects = True

    def bound(self, replication: Replication, two_sided: bool) -> Bound:
        percentile = super().bound(replication, two_sided)
        return lambda z: 2 * replication.estimate - percentile(-z)

    def depends_on_scale(self, replication: Replication) -> bool:
        return True


class BCa(FromQuantiles):
    """Efron's interval as he defines it, even where it fails. It then warns."""

    def acceleration(self, replication: Replication) -> Array | float:
        return replication.acceleration

    def levels(self, replication: Replication) -> Bound:
        z0, a = bias_correction(replication), self.acceleration(replication)
        return lambda z: bca_level(z, z0, a)

    def score_error(self, replication: Replication, z: Array) -> Array:
        # z0 counts twice in the level, and is itself a score with variance pi / (2 B).
        of_correction = np.sqrt(2 * np.pi / self.n_draws(replication))
        return np.hypot(super().score_error(replication, z), of_correction)

    def collapses(self, replication: Replication) -> Array:
        """A mask of the terms that vary, but whose two 95% quantiles are the same."""
        z = np.outer([-Z_95, Z_95], np.ones(len(replication.estimate)))
        low, high = replication.quantiles.at(self.levels(replication)(z))
        return (low == high) & (replication.std_error > 0)

    def remarks(self, replication: Replication) -> Iterator[Remark]:
        yield Remark(
            is_lopsided(replication) | self.collapses(replication),
            "Nearly all the replicates of {} equal the estimate or lie to one side of it, "
            f"so its {self.label} interval rests on the most extreme few, and is far too "
            'short. Use "widened", which allows for that.',
            ReliabilityWarning,
        )


class BiasCorrected(BCa):
    def acceleration(self, replication: Replication) -> float:
        return 0.0


class Widened(BCa):
    """BCa with Hesterberg's (2014) allowance for few units, and ours for a doubtful bias.

    For few units, the normal score gives way to Student's quantile, times `widening`.

    BCa takes lopsided replicates for a bias, and moves the interval by twice z0. For a tree
    they are mostly noise, and no move is right. For R^2 the bias is real, but the move
    takes an end beyond the replicates. One run cannot tell which it has. So as the
    replicates grow lopsided, the interval grows from BCa's into the least that also holds
    Student's, both about the estimate and about the estimate less its bias.
    """

    def levels(self, replication: Replication) -> Bound:
        plain, factor = super().levels(replication), widening(replication)
        return lambda z: plain(factor * student(z, replication.df))

    def doubt(self, replication: Replication) -> Array:
        """How far each term's interval has grown from BCa's, from 0 to 1."""
        if replication.from_format_2:
            return is_lopsided(replication) * 1.0
        z0 = bias_correction(replication)
        # Skewness alone gives an unbiased estimate a z0 of a, and BCa is made for that.
        unexplained = np.minimum(np.abs(z0), np.abs(z0 - replication.acceleration))
        if not replication.exact:  # Two Monte Carlo standard errors of z0 are no evidence.
            unexplained = unexplained - np.sqrt(2 * np.pi / self.n_draws(replication))
        share = (unexplained - HARMLESS_BIAS) / (DOUBTFUL_BIAS - HARMLESS_BIAS)
        bounded = ~replication.infinite.any(axis=0) & (replication.std_error > 0)
        return np.where(bounded, np.clip(share, 0, 1), 0)

    def bound(self, replication: Replication, two_sided: bool) -> Bound:
        adjusted = super().bound(replication, two_sided)
        doubt = self.doubt(replication)
        by_percentiles = self.collapses(replication) & (doubt < 1)
        if not (by_percentiles.any() or doubt.any()):
            return adjusted
        bias = average(replication.errors, replication.weights)
        limits = _range_shown(replication)

        @np.errstate(invalid="ignore")  # Infinite ends have no doubt, and stay as they are.
        def guarded(z: Array) -> Array:
            end = np.where(by_percentiles, replication.quantiles.at(ndtr(z)), adjusted(z))
            grown = np.clip(_holding_students(replication, bias, z, end), *limits)
            return np.where(doubt > 0, end + doubt * (grown - end), end)

        return guarded

    def depends_on_scale(self, replication: Replication) -> Array:
        return self.doubt(replication) > 0

    def remarks(self, replication: Replication) -> Iterator[Remark]:
        doubt = self.doubt(replication)
        yield Remark(
            doubt > 0,
            "The replicates of {} lie mostly to one side of the estimate. That may be a "
            "bias or mere roughness, so skboot's own rule enlarges the interval to allow "
            "for both.",
        )
        yield Remark(
            self.collapses(replication) & (doubt < 1),
            "BCa's interval for {} would be a point, so it gives way to the percentile "
            "one.",
        )


def _range_shown(replication: Replication) -> tuple[Array, Array]:
    """Each term's least and greatest value: 0 where replicates pile up on it from one side.

    Such a term cannot change its sign, though its target may not say so.
    """
    values = np.vstack([replication.estimate, replication.replicates])
    piled = ((values == 0).sum(axis=0) > 1) & (not replication.from_format_2)
    low = np.where(piled & ~(values < 0).any(axis=0), 0, -np.inf)
    return low, np.where(piled & ~(values > 0).any(axis=0), 0, np.inf)


def _holding_students(replication: Replication, bias: Array, z: Array, end: Array) -> Array:
    """The outermost of an end and Student's two, with and without a correction for bias."""
    estimate, quantile = replication.estimate, student(z, replication.df)
    if replication.from_format_2:
        return estimate + quantile * replication.root_mean_square
    reach = quantile * np.hypot(replication.spread, BIAS_ERROR * bias)
    ends = np.array([end, estimate + reach, estimate - bias + reach])
    return np.where(z < 0, ends.min(axis=0), ends.max(axis=0))
