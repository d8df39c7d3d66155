"""New replications from old: of fewer resamples, of fewer terms, or of functions of them.

Nothing is drawn or fitted again. A function g of the terms is applied to the estimate and
to each replicate. Influence values follow by the chain rule. What each term has as a whole,
such as its degrees of freedom or a posterior, passes to the results of g that depend on it,
which are found by moving the term a little.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._checks import Array
from .._data.numbers import GROWTH, generic_vector, limit_of
from ._replication import Posterior, Replication, Studentizer, WeakRatios

RowFunction = Callable[[Array], Array]
"""A function of the terms, for b rows of them at once: from (b, k) to (b, results)."""
ByTerm = TypeVar("ByTerm", bound="Array | float | None")

SHORT_STEP = 1e-3
"""A step of this many standard errors gives a derivative, well clear of rounding."""


def first_resamples(replication: Replication, count: int) -> Replication:
    """The replication as it was after `count` random resamples."""
    studentizer = replication.studentizer
    if studentizer is not None:
        studentizer = Studentizer(studentizer.std_errors[: count + 1])
    replicates = replication.replicates[:count]
    return replace(
        replication, replicates=replicates, studentizer=studentizer, diverged=None
    )


def selected(replication: Replication, terms: Array) -> Replication:
    """The replication of the terms at these positions."""

    def cut(values: ByTerm) -> ByTerm:
        return values[..., terms] if isinstance(values, np.ndarray) else values  # type: ignore[return-value]

    def square(matrices: Array) -> Array:
        return matrices[..., terms][..., terms, :]

    studentizer, posterior = replication.studentizer, replication.posterior
    if studentizer is not None:
        studentizer = studentizer.selected(terms)
    if posterior is not None:
        posterior = Posterior(cut(posterior.methods), cut(posterior.draws))
    if (weak := replication.weak_ratios) is not None:
        weak = WeakRatios(weak.quotients.selected(terms), selected(weak.differences, terms))
    if (moments := replication.moments) is not None:
        moments = cut(moments[0]), square(moments[1])
    by_term = [
        "estimate",
        "replicates",
        "centre",
        "df",
        "influence",
        "diverged",
        "withheld",
        "carriers",
    ]
    return replace(
        replication,
        **{name: cut(getattr(replication, name)) for name in by_term},
        studentizer=studentizer,
        posterior=posterior,
        moments=moments,
        rule=replication.rule.of_terms(terms),
        weak_ratios=weak,
        inversion=replication.inversion and replication.inversion.selected(terms),
    )


def muted(replication: Replication, terms: Array) -> Replication:
    """The replication with the terms of this mask made constant, to draw no remark."""
    if not terms.any():
        return replication
    centre, diverged = replication.centre, replication.diverged
    estimate = np.where(terms, np.nan_to_num(replication.estimate), replication.estimate)
    return replace(
        replication,
        estimate=estimate,
        replicates=np.where(terms, estimate, replication.replicates),
        centre=None if centre is None else np.where(terms, estimate, centre),
        diverged=None if diverged is None else diverged * ~terms,
        withheld=None if replication.withheld is None else replication.withheld & ~terms,
    )


def blanked(replication: Replication, terms: Array) -> Replication:
    """The replication with no estimate and no replicates for the terms of this mask."""
    posterior, weak = replication.posterior, replication.weak_ratios
    if posterior is not None:
        draws = np.where(terms, np.nan, posterior.draws)
        posterior = Posterior(np.where(terms, "", posterior.methods), draws)
    diverged = replication.diverged
    return replace(
        replication,
        estimate=np.where(terms, np.nan, replication.estimate),
        replicates=np.where(terms, np.nan, replication.replicates),
        diverged=None if diverged is None else diverged * ~terms,
        posterior=posterior,
        weak_ratios=weak and replace(weak, differences=blanked(weak.differences, terms)),
    )


def mapped(replication: Replication, g: RowFunction) -> Replication:
    """The replication of g(terms). It has no studentizer, which the caller may add."""
    replicates, diverged = _mapped_replicates(replication, g)
    df, carriers = replication.df, replication.carriers
    if isinstance(df, np.ndarray):
        df = _least(replication, df, g)
    if carriers is not None:
        carriers = _least(replication, carriers, g)
        df = np.minimum(df, carriers - 1)
    centre, withheld = replication.centre, replication.withheld
    return replace(
        replication,
        estimate=g(replication.estimate[None])[0],
        replicates=replicates,
        diverged=diverged,
        withheld=None if withheld is None else depends_on(replication, withheld, g),
        df=df,
        centre=None if centre is None else g(centre[None])[0],
        influence=_mapped_influence(replication, g),
        studentizer=None,
        posterior=_mapped_posterior(replication, g),
        carriers=carriers,
        moments=None,
        rule=replication.rule.of_terms(None),
        weak_ratios=None,
        inversion=None,
    )


def probing(g: RowFunction, n_results: int) -> RowFunction:
    """g, for trials at points of our own choosing: it gives NaN where g refuses one."""

    def at_one(point: Array) -> Array:
        try:
            return g(point[None])[0]
        except Exception:  # A user's function may raise outside its domain.
            return np.full(n_results, np.nan)

    return lambda points: np.reshape([*map(at_one, points)], (len(points), n_results))


def depends_on(replication: Replication, terms: Array, g: RowFunction) -> Array:
    """A mask of the results of g that depend on any of the terms in this mask."""
    estimate = replication.estimate
    size = np.nan_to_num(replication.spread + SHORT_STEP * np.abs(estimate)) + 1e-9
    # Steps in generic proportions cannot cancel, as equal ones would in a difference.
    step = terms * size * generic_vector(len(size))
    return ~np.isclose(g((estimate + step)[None])[0], g(estimate[None])[0], 1e-12, 0)


def _least(replication: Replication, values: Array, g: RowFunction) -> Array:
    """For each result of g, the least of `values` among the terms on which it depends."""
    levels = np.unique(values)
    reached = [depends_on(replication, values == level, g) for level in levels]
    return np.select(reached, levels.tolist(), levels[-1])


def _mapped_influence(replication: Replication, g: RowFunction) -> Array | None:
    """The influence values of g(terms), up to a factor, on which BCa does not depend."""
    if (influence := replication.influence) is None:
        return None
    spread = np.where(replication.spread > 0, replication.spread, np.inf)
    largest = np.nan_to_num(np.abs(influence).max(axis=0) / spread).max()
    steps = SHORT_STEP / max(largest, 1e-300) * influence
    return np.nan_to_num(g(replication.estimate + steps) - g(replication.estimate - steps))


def _mapped_posterior(replication: Replication, g: RowFunction) -> Posterior | None:
    """A result of terms with different methods is named after the first of those."""
    if (posterior := replication.posterior) is None:
        return None
    draws, names = g(posterior.draws), sorted(set(posterior.methods))
    methods = np.full(draws.shape[1], names[0], dtype=object)
    for name in reversed(names if len(names) > 1 else []):
        if name:
            methods[depends_on(replication, posterior.methods == name, g)] = name
    return Posterior(methods, draws)


def _mapped_replicates(
    replication: Replication, g: RowFunction
) -> tuple[Array, Array | None]:
    """The replicates of g(terms), and their `Replication.diverged`.

    Where a term has no bound, as under separation, the replicate is the limit of g as the
    term goes far. That may be finite, as exp(-inf) is, or unbounded, or unknown.
    """
    replicates, estimate = g(replication.replicates), replication.estimate
    if replication.diverged is None:
        return replicates, None
    rows = replication.diverged.any(axis=1)
    start = replication.replicates[rows]
    start = np.where(np.isnan(start), estimate, start)
    far = (np.abs(estimate) + np.nan_to_num(replication.spread)) * replication.diverged[
        rows
    ]
    # How fast each term goes is unknown, so a finite limit must hold at any speeds.
    first, second = (
        limit_of(*(g(start + times * speeds * far) for times in GROWTH))
        for speeds in (1, 2 + generic_vector(far.shape[1]))
    )
    tolerance = np.nan_to_num(1e-3 * np.abs(g(estimate[None]))) + 1e-6 * np.abs(second)
    with np.errstate(invalid="ignore"):
        close = np.abs(first - second) <= tolerance
    agree = np.where(np.isfinite(second), close, first == second)
    limits = np.full(replicates.shape, np.nan)
    limits[rows] = np.where(agree & np.isnan(replicates[rows]), second, np.nan)
    signs = np.isposinf(limits).astype(np.int8) - np.isneginf(limits)
    return np.where(np.isfinite(limits), limits, replicates), signs
