"""Every interval method, as one increasing function from a normal score to a bound.

The 95% interval is that function at -1.96 and 1.96. One-sided bounds, simultaneous
intervals and p-values all come from the same function, and so always agree.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import rankdata

from .._checks import Array, check_choice
from ._quantiles import Quantiles, average

if TYPE_CHECKING:
    from ._replication import Replication

Bound = Callable[[Array], Array]

LABELS = {
    "normal": "normal",
    "t": "Student's t",
    "percentile": "percentile",
    "basic": "basic",
    "bc": "bias-corrected",
    "bca": "BCa",
    "widened": "widened BCa",
    "studentized": "studentized",
    "symmetric": "symmetric studentized",
    "cheap": "cheap bootstrap",
    "dirichlet": "Dirichlet posterior",
    "score": "Newcombe's score",
    "ranks": "fractional ranks",
    "padded": "padded percentile",
}
FROM_VARIANCE = ("normal", "t", "cheap")
FROM_POSTERIOR = ("dirichlet", "score", "ranks", "padded")
STUDENTIZED = ("studentized", "symmetric")


def check_method(name: str, method: str, allowed: tuple[str, ...] | None) -> str:
    check_choice(name, method, LABELS)
    if allowed is not None and method not in allowed:
        raise ValueError(
            f"{name}={method!r} has no meaning for these replicates. Pass one of "
            f"{', '.join(map(repr, allowed))}."
        )
    return method


HOPELESS_BIAS = 1.6
"""From this z0 on, nearly all replicates lie to one side of the estimate."""


def bound_function(replication: Replication, method: str, two_sided: bool) -> Bound:
    """An end is open if infinite replicates fill its tail, whatever the method."""
    bound, own = _bound(replication, method, two_sided), replication.posterior
    if own is not None and (terms := own.terms) is not None:
        usual, hard = bound, _from_posterior(replication, own.method)

        def bound(z: Array) -> Array:
            return np.where(terms, hard(z), usual(z))

    if not replication.infinite.any() or method in FROM_POSTERIOR:
        return bound
    below, above = replication.infinite_shares
    if not replication.is_distribution:  # One infinite leave-out leaves no variance.
        below = above = (below + above > 0) / 2

    def opened(z: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.select(
                [ndtr(z) < below, ndtr(-z) < above], [-np.inf, np.inf], bound(z)
            )

    return opened


def _bound(replication: Replication, method: str, two_sided: bool) -> Bound:
    estimate, df = replication.estimate, replication.df
    if method == "normal":
        return lambda z: estimate + z * replication.std_error
    if method == "t":
        return lambda z: estimate + student(z, df) * replication.std_error
    if method == "cheap":
        return _cheap(replication)
    if method in FROM_POSTERIOR:
        return _from_posterior(replication, method)
    if method in STUDENTIZED:
        return _studentized(replication, symmetric=two_sided and method == "symmetric")
    quantiles = replication.quantiles
    if method == "percentile":
        return lambda z: quantiles.at(ndtr(z))
    if method == "basic":
        return lambda z: 2 * estimate - quantiles.at(ndtr(-z))
    return _corrected(replication, method)


def _widening(replication: Replication) -> Array | float:
    """A bootstrap's variance has the divisor n, where n - 1 would be unbiased."""
    return 1.0 if replication.rescaled else np.sqrt(1 + 1 / replication.df)


def _cheap(replication: Replication) -> Bound:
    """The estimate's error is like each of B replicates' errors, so its ratio to their root
    mean square is Student's t with B degrees of freedom, for any B (Lam 2022).

    The data's own degrees of freedom lower those further.
    """
    df = replication.df
    reach = np.sqrt(average(replication.errors**2, replication.weights)) * _widening(
        replication
    )
    joint = 1 / (1 / np.maximum(replication.n_valid, 1) + 1 / df)
    return lambda z: replication.estimate + student(z, joint) * reach


def _from_posterior(replication: Replication, method: str) -> Bound:
    if replication.posterior is None or replication.posterior.method != method:
        raise ValueError(
            f"method={method!r} was not prepared for these terms. If they are of its kind, "
            f"set interval={method!r} and fit again."
        )
    quantiles, estimate = Quantiles(replication.posterior.draws), replication.estimate

    def bound(z: Array) -> Array:
        # An estimate on the edge of its range, as 0 of 50 is, stays in its interval.
        value = quantiles.at(ndtr(z))
        return np.where(z < 0, np.minimum(value, estimate), np.maximum(value, estimate))

    return bound


def _corrected(replication: Replication, method: str) -> Bound:
    """BCa and its kin, except where their levels leave the replicates' range."""
    z0, quantiles, df = bias_correction(replication), replication.quantiles, replication.df
    a = 0.0 if method == "bc" else replication.acceleration

    def adjusted(z: Array) -> Array:
        z = _widening(replication) * student(z, df) if method == "widened" else z
        return quantiles.at(bca_level(z, z0, a))

    low, high = adjusted(np.outer([-1.96, 1.96], np.ones(len(z0))))
    collapsed, hopeless = low == high, is_hopelessly_biased(replication)
    if not (hopeless | collapsed & (replication.std_error > 0)).any():
        return adjusted
    # The root mean squared error reaches both the replicates and their mirror image.
    reach = np.sqrt(average(replication.errors**2, replication.weights))
    return lambda z: np.select(
        [hopeless, collapsed],
        [replication.estimate + student(z, df) * reach, quantiles.at(ndtr(z))],
        adjusted(z),
    )


def is_hopelessly_biased(replication: Replication) -> Array:
    lopsided = np.abs(bias_correction(replication)) >= HOPELESS_BIAS
    return lopsided & ~replication.infinite.any(axis=0)


def student(z: Array, df: Array | float) -> Array:
    """The quantile of Student's t that matches the normal score z."""
    if np.all(np.isinf(df)):
        return z
    return np.sign(z) * np.minimum(np.abs(stdtrit(df, ndtr(-np.abs(z)))), 1e100)


def bias_correction(replication: Replication) -> Array:
    """The normal score of the share of replicates below the estimate, ties halved."""
    sides = np.sign(replication.extended(replication.errors))
    share = average((1 - sides) / 2, replication.weights)
    least = 0.5 / len(replication.errors)
    return ndtri(np.clip(share, least, 1 - least))


def bca_level(z: Array, z0: Array, a: Array | float) -> Array:
    """Efron's (1987) adjusted level. Past its pole it stays at 0 or 1."""
    shifted = z0 + z
    return ndtr(z0 + shifted / np.maximum(1 - a * shifted, 1e-12))


def _studentized(replication: Replication, symmetric: bool) -> Bound:
    estimate, std_error, t = (
        replication.estimate,
        replication.std_errors[0],
        replication.pivots,
    )
    if symmetric:
        sizes = Quantiles(np.abs(t), replication.weights)

        def reach(z: Array) -> Array:
            own = sizes.at(1 - 2 * ndtr(-np.abs(z)))
            return (
                own
                if replication.carriers is None
                else _carried(replication.carriers, z, own)
            )

        return lambda z: estimate + np.sign(z) * std_error * reach(z)
    quantiles = Quantiles(t, replication.weights)
    return lambda z: estimate - std_error * quantiles.at(ndtr(-z))


def _carried(carriers: Array, z: Array, others: Array) -> Array:
    """A term that m units carry is like their mean, with m - 1 degrees of freedom.

    That is about what Bell and McCaffrey (2002) give it, and its resamples, which often
    hold one or two of those units, say less. The root takes the jackknife's standard error
    to their unbiased one.
    """
    m = np.where(np.isfinite(carriers), carriers, 2)
    reach = np.abs(student(z, m - 1)) * np.sqrt(1 - 1 / m)
    return np.where(np.isfinite(carriers), reach, others)


def tail_probabilities(bound: Bound, null: Array) -> tuple[Array, Array]:
    """The one-sided p-values, for "less" and "greater", by bisection."""
    low, high = np.full((2, len(null)), -37.0), np.full((2, len(null)), 37.0)
    for _ in range(42):
        middle = (low + high) / 2
        value = bound(middle)
        below = np.stack([value[0] < null, value[1] <= null])
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return ndtr(-low[0]), ndtr(high[1])


def simultaneous_alpha(
    replication: Replication, method: str, alpha: float, side: str
) -> float:
    """The error rate for each term at which, in the replicates, all hold together.

    Bonferroni's rate is the floor, and serves where replicates are no distribution.
    """
    if method in FROM_POSTERIOR and replication.posterior is not None:
        return simultaneous_alpha(
            type(replication)(replication.estimate, replication.posterior.draws),
            "percentile", alpha, side,
        )  # fmt: skip
    varying = (replication.std_error > 0) & replication.supported
    floor = alpha / max(1, int(varying.sum()))
    if (
        method == "cheap"
        or replication.weights is not None
        or not replication.is_distribution
        or not replication.is_joint
    ):
        return floor
    if not varying.any():
        return alpha
    values = (replication.pivots if method in STUDENTIZED else replication.errors)[
        :, varying
    ]
    if method in FROM_VARIANCE:
        below = ndtr((values - average(values)) / replication.spread[varying])
    else:
        if method == "symmetric" and side == "two-sided":
            values, side = np.abs(values), "greater"
        ranks = rankdata(values, axis=0, nan_policy="omit")
        below = ranks / ((~np.isnan(values)).sum(axis=0) + 1)
    reflected = method in ("basic", *STUDENTIZED, *FROM_VARIANCE)
    tail = 1 - below if (side == "greater") == reflected else below
    if side == "two-sided":
        tail = 2 * np.minimum(below, 1 - below)
    most_extreme = np.nan_to_num(tail, nan=1).min(axis=1)
    return float(np.clip(np.quantile(most_extreme, alpha), floor, alpha))
