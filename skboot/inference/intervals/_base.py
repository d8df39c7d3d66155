"""What every interval method is: one increasing function from a normal score to a bound.

The 95% interval is that function at -1.96 and 1.96. One-sided bounds, simultaneous
intervals and p-values all come from the same function, and so always agree. A method holds
no data. It reads a `Replication` of k terms, and answers for all k at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, stdtrit
from scipy.stats import rankdata

from ..._checks import Array
from ...exceptions import SkbootWarning
from .._monte_carlo import score_error, tail_range
from .._replication import Replication

Bound = Callable[[Array], Array]
"""From normal scores, (..., k), to the k terms' bounds, of the same shape."""


class StandIn(NamedTuple):
    """Another method that some terms get in place of the one that was chosen."""

    method: str
    terms: Array
    """A mask of those terms."""
    reason: str


class Remark(NamedTuple):
    """What the user should know of some terms' intervals."""

    terms: Array
    """A mask of those terms. Their names take the place of "{}" in the text."""
    text: str
    category: type[SkbootWarning] | None = None


@dataclass(frozen=True)
class IntervalMethod:
    """A way to turn a replication into intervals. A subclass implements `bound`.

    The other methods' defaults suit an interval whose ends are quantiles of the replicates.
    """

    label: str
    """Its name in the summary's header."""
    description: str
    """What it is, with its source, to follow "the interval is" in `explain`."""
    suits: str = ""
    """If only some terms get it, what marks them, to follow "where" in the header."""

    reads_tails: ClassVar[bool] = True
    """Whether its ends count replicates in a tail, so that it needs many of them."""
    reflects: ClassVar[bool] = False
    """Whether high replicates give the lower end, as errors to be taken off the estimate.
    """

    def bound(self, replication: Replication, two_sided: bool) -> Bound:
        raise NotImplementedError

    def depends_on_scale(self, replication: Replication) -> Array | bool:
        """Whether the interval of g(term) differs from g of the term's, for monotone g."""
        return True

    def is_prepared(self, replication: Replication, name: str) -> Array | bool:
        """Whether the fit kept what this method, called `name`, needs for each term."""
        return True

    def stand_in(self, replication: Replication) -> StandIn | None:
        """The method that takes its place for terms that it cannot serve, if any."""
        return None

    def remarks(self, replication: Replication) -> Iterator[Remark]:
        """Where it is doubtful, or departs from its plain form."""
        return iter(())

    def supported(self, replication: Replication) -> Array:
        """A mask of the terms that can have this interval."""
        return replication.supported

    def is_informative(self, replication: Replication) -> Array | bool:
        """Whether each term's interval says how far away the truth may be.

        It does not if it rests on replicates that never vary.
        """
        return ~replication.constant

    def open_tails(self, replication: Replication) -> tuple[Array, Array] | None:
        """Each term's probabilities of -inf and of inf, or None if all are 0.

        An end is open if these fill its tail.
        """
        if not replication.infinite.any():
            return None
        below, above = replication.infinite_shares
        if not replication.is_distribution:  # One infinite leave-out leaves no variance.
            below = above = (below + above > 0) / 2
        return below, above

    # Monte Carlo error.

    def n_draws(self, replication: Replication) -> Array | int:
        """The number of values that each term's quantiles are taken from."""
        return np.maximum(replication.n_valid, 1)

    def ends_on_extreme(self, replication: Replication, z: Array) -> Array | bool:
        """Whether a term's bound at either score, (2, k), is merely its outermost
        replicate."""
        return False

    def least_p_value(self, replication: Replication) -> Array | float:
        return 1 / (self.n_draws(replication) + 1)

    def score_error(self, replication: Replication, z: Array) -> Array:
        """The Monte Carlo standard error of the bound at z, as a change in z."""
        return score_error(z, self.n_draws(replication))

    def bound_range(self, replication: Replication, bound: Bound, z: Array) -> Array:
        """The bounds at z, two Monte Carlo standard errors down and up: (2, *z.shape)."""
        step = 2 * self.score_error(replication, z)
        return np.array([bound(z - step), bound(z + step)])

    def p_value_range(self, replication: Replication, p: Array) -> tuple[Array, Array]:
        """The range that holds each two-sided p-value for about 95% of seeds."""
        step = 2 / self.n_draws(replication)
        return tail_range(p, step, lambda z: self.score_error(replication, z))

    # Simultaneous intervals.

    def tail_areas(self, replication: Replication, side: str) -> Array | None:
        """The least error rate at which each replicate lies beyond its term's ends: (B, k).

        None if the replicates cannot tell, so that Bonferroni's rule must serve.
        """
        return self.tail_of(rank_levels(replication.errors), side)

    def tail_of(self, levels: Array, side: str) -> Array:
        """The tail areas of values that have these shares of their distribution below."""
        if side == "two-sided":
            return 2 * np.minimum(levels, 1 - levels)
        return 1 - levels if (side == "greater") == self.reflects else levels


def rank_levels(values: Array) -> Array:
    """Each value's rank in its column, as a share of one more than their number."""
    ranks = rankdata(values, axis=0, nan_policy="omit")
    return ranks / ((~np.isnan(values)).sum(axis=0) + 1)


SPLINE_FROM = 2000
"""From this many scores on, Student's quantiles are read from a spline, which is far
quicker and has eight digits."""
SPLINE_REACH = 20
"""The spline ends at this score, before any quantile is too large for a float."""


def student(z: Array, df: Array | float) -> Array:
    """The quantile of Student's t that matches the normal score z."""
    if np.all(np.isinf(df)):
        return z
    if np.size(z) >= SPLINE_FROM and np.ndim(df) and np.ptp(df) == 0:
        df = float(np.max(df))
    if np.size(z) < SPLINE_FROM or np.ndim(df) or not df >= 1:
        return _inverted(z, df)
    far = ~(np.abs(z) <= SPLINE_REACH)
    quantiles = z * np.exp(_log_ratios(float(df))(np.abs(np.where(far, 0, z))))
    # Terms that never vary, as most of a lasso's, all ask for the same far scores.
    distinct, places = np.unique(z[far], return_inverse=True)
    quantiles[far] = _inverted(distinct, df)[places]
    return quantiles


@lru_cache(maxsize=4)
def _log_ratios(df: float) -> CubicSpline:
    """The log of Student's quantile over the normal one, as a function of the latter."""
    z = np.linspace(0, SPLINE_REACH, 2001)[1:]
    return CubicSpline(z, np.log(_inverted(z, df) / z))


def _inverted(z: Array, df: Array | float) -> Array:
    return np.sign(z) * np.minimum(np.abs(stdtrit(df, ndtr(-np.abs(z)))), 1e100)


def widening(replication: Replication) -> Array | float:
    """The factor by which the replicates' spread falls short of the standard error.

    A bootstrap's variance has the divisor n, where n - 1 would be unbiased.
    """
    return 1.0 if replication.rescaled else np.sqrt(1 + 1 / replication.df)
