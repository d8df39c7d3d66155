"""One method, on one scale and side: its interval and its p-values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._checks import Array
from .._data.numbers import finite
from ._intervals import (
    FROM_VARIANCE,
    LABELS,
    Bound,
    bound_function,
    tail_probabilities,
)
from ._monte_carlo import score_error, tail_range, variance_range
from ._replication import Replication
from ._scales import Scale

Bounds = tuple[Array | float, Array | float]


@dataclass(frozen=True)
class ConfidenceProcedure:
    """What gives an interval at any level, and so, by inversion, a p-value."""

    replication: Replication
    """Already on the scale."""
    method: str
    alternative: str = "two-sided"
    scale: Scale | None = None
    bounds: Bounds = (-np.inf, np.inf)
    positive: bool = False
    """Whether noise alone makes the terms positive, so that 0 cannot be tested."""

    def label(self, alpha: float) -> str:
        scale = "" if self.scale is None else f", on the {self.scale.label} scale"
        label, own = f"{LABELS[self.method]}{scale}", self.replication.posterior
        if own is not None and own.terms is not None and own.terms.any():
            hard = " or ".join(LABELS[method] for method in own.method.split())
            label = hard if own.terms.all() else f"{label}; where counts are few, {hard}"
        return f"{100 * (1 - alpha):g}% {label}"

    @property
    def _from_posterior(self) -> Array:
        return self.replication.from_posterior(self.method)

    def _bound(self) -> Bound:
        return bound_function(
            self.replication, self.method, self.alternative == "two-sided"
        )

    @property
    def _count(self) -> Array | int:
        """The number of values that each term's quantiles are taken from."""
        own, count = self.replication.posterior, np.maximum(self.replication.n_valid, 1)
        return (
            count if own is None else np.where(self._from_posterior, len(own.draws), count)
        )

    @property
    def _supported(self) -> Array:
        """A posterior allows for how few units a term rests on."""
        known, own = ~np.isnan(self.replication.estimate), self.replication.posterior
        known &= own is None or ~np.isnan(own.draws).all(axis=0)
        return np.where(self._from_posterior, known, self.replication.supported)

    def ends(self, alpha: float) -> Array:
        """The lower and upper ends, shape (2, k)."""
        z = ndtri(alpha / 2 if self.alternative == "two-sided" else alpha)
        ends = self._bound()(np.outer([z, -z], np.ones(len(self.replication.estimate))))
        ends = np.where(self._supported, ends, np.nan)
        if self.scale is not None:
            ends = self._mapped_back(ends, self.scale)
        if self.alternative != "two-sided":
            open_end = int(self.alternative == "greater")
            ends[open_end] = np.where(
                np.isnan(ends[0]), np.nan, [-np.inf, np.inf][open_end]
            )
        return np.where(np.isinf(ends), ends, np.clip(ends, *self.bounds))

    @np.errstate(invalid="ignore")  # An open end has none.
    def end_errors(self, alpha: float) -> Array:
        """The Monte Carlo standard errors of the two-sided ends, shape (2, k)."""
        replication, bound = self.replication, self._bound()
        z = np.outer([1, -1], np.full(len(replication.estimate), ndtri(alpha / 2)))
        if self.method in FROM_VARIANCE:
            ends = bound(z)
            step = (ends - replication.estimate) * replication.variance_noise
            moved = np.array([ends - step, ends + step])
        else:
            step = 2 * score_error(z, self._count, self.method)
            moved = np.array([bound(z - step), bound(z + step)])
        moved = moved if self.scale is None else self.scale.inverse(moved)
        errors = np.abs(moved[1] - moved[0]) / 4 * (not replication.exact)
        return np.where(self._supported, errors, np.nan)

    def _mapped_back(self, ends: Array, scale: Scale) -> Array:
        with np.errstate(all="ignore"):
            back = scale.inverse(ends)
            again = scale.forward(back)
        # An inverse that saturates, as tanh does, stays on its side and does no harm.
        ends = finite(ends)
        tolerance = 0.01 * np.nan_to_num(ends[1] - ends[0]) + 1e-9 * np.abs(ends)
        strayed = ~(np.abs(again - ends) <= tolerance) & ~np.isinf(again)
        if scale.label == "transformed" and (strayed & ~np.isnan(ends)).any():
            raise ValueError(
                "An end of the interval lies outside the range of the scale, and cannot "
                'be mapped back. Use another scale, or method="bca", which needs none.'
            )
        return back

    def least_p_value(self) -> Array | float:
        if self.method in FROM_VARIANCE or self.replication.exact:
            return 0.0
        return 1 / (self._count + 1)

    def p_values(self, null: Array) -> Array:
        impossible = null < self.bounds[0], null > self.bounds[1]
        on_edge = null == self.bounds[0], null == self.bounds[1]
        less, greater = tail_probabilities(self._bound(), self._on_scale(null))
        less = np.select(impossible, [1.0, 0.0], less)
        greater = np.select(impossible, [0.0, 1.0], greater)
        less, greater = np.where(on_edge[0], 1, less), np.where(on_edge[1], 1, greater)
        p = {"less": less, "greater": greater}.get(self.alternative)
        p = 2 * np.minimum(less, greater) if p is None else p
        p = np.clip(p, self.least_p_value(), 1)
        return np.where(self._can_test(null), p, np.nan)

    def _can_test(self, null: Array) -> Array:
        """Replicates that never vary say nothing of how far away the truth may be."""
        replication = self.replication
        attained = np.isclose(self._on_scale(null), replication.estimate, 1e-12, 0)
        varies = ~replication.constant | self._from_posterior
        informative = self._supported & (varies | attained)
        return informative & ~(self.positive & (null <= 0)) & ~np.isnan(null)

    def _on_scale(self, null: Array) -> Array:
        if self.scale is None:
            return null
        with np.errstate(all="ignore"):
            mapped = self.scale.forward(null)
            estimate = self.scale.inverse(self.replication.estimate)
        # A value outside the scale's domain is beyond every interval.
        return np.where(
            np.isnan(mapped), np.where(null < estimate, -np.inf, np.inf), mapped
        )

    def p_value_range(self, p: Array) -> tuple[Array, Array]:
        if self.replication.exact:
            return p, p
        if self.method in FROM_VARIANCE:
            return variance_range(p, 1.96 * self.replication.variance_noise)
        return tail_range(p, self._count, self.method)
