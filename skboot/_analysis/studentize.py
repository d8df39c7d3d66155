"""Each resample's own standard error: by formula, user's function or inner loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._data.terms import Terms
from .._forms.base import Formula, StatisticForm
from .._forms.statistics.moments import Mean
from .._resamples.batch import Batch
from .._resamples.chunks import parts
from .._resamples.computable import Computable
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from .._resamples.stack import Arrays, Stack
from ..inference._quantiles import average
from ..inference._replication import Replication
from ..schemes._base import Scheme
from ..targets import Target
from .runner import Job, run

INNER_RESAMPLES = 50
MOST_COVARIANCES = 30
"""Up to this many terms, each resample's whole covariance is kept for contrasts."""


@dataclass(frozen=True)
class ByFormula:
    """Covariances from influence values, added up over what the scheme resamples.

    They are the same whichever engine computes the replicates.
    """

    formula: Formula
    plan: Plan
    contrast: Array | None = None

    def __call__(self, batch: Batch, part: slice) -> Array:
        arrays, wanted = self.formula.arrays, range(batch.size)[part]
        each = []
        for piece in parts(
            len(wanted), max(arrays.X.size, self.formula.data_influence.size)
        ):
            chosen = slice(wanted.start + piece.start, wanted.start + piece.stop)
            each.append(self._kept(self._covariances(batch.stack(chosen, arrays))))
        return np.concatenate(each)

    def of_data(self) -> Array:
        """Like one resample's row, for the data themselves."""
        if self.plan.pooled:
            return self._kept(self.formula.pooled_covariance(self.formula.arrays.gather()))
        return self._kept(self.plan.covariance(self.formula.data_influence)[None])

    def _covariances(self, stack: Stack) -> Array:
        if self.plan.pooled:
            return self.formula.pooled_covariance(stack)
        influence = self.formula.influence(stack)
        if stack.ends is not None:
            influence = _unit_totals(influence, stack.ends)
        return self.plan.resample_covariance(influence)

    def _kept(self, covariances: Array) -> Array:
        if self.contrast is not None:
            return self.contrast @ covariances @ self.contrast.T
        if covariances.shape[1] <= MOST_COVARIANCES:
            return covariances
        return np.diagonal(covariances, axis1=1, axis2=2).copy()


def linearized(left_out: Array) -> Formula:
    """The formula of the mean that approximates a statistic, from its jackknife."""
    pseudo_values = np.nan_to_num(average(left_out) - left_out) * (len(left_out) - 1)
    return StatisticForm(Mean(), Arrays(pseudo_values))


def _unit_totals(influence: Array, ends: Array) -> Array:
    b, m, k = influence.shape
    ends = np.broadcast_to(ends, (b, ends.shape[1]))
    lengths = np.diff(ends, axis=1, prepend=0)
    starts = ends - lengths + m * np.arange(b)[:, None]
    totals = np.zeros((*ends.shape, k))
    totals[lengths > 0] = np.add.reduceat(influence.reshape(-1, k), starts[lengths > 0])
    return totals


class WithStandardErrors(Computable):
    """A target whose terms are followed by their standard errors."""

    def __init__(
        self, target: Target, scheme: Scheme, function: Callable[..., Any] | None
    ) -> None:
        self.target, self.scheme, self.function = target, scheme, function
        self.estimate = np.tile(target.estimate, 2)
        self.std_error = None
        if function is not None:
            fit = target.fit(target.data.copy(), target.seed)
            self.aligner = Terms(function(*target.arguments(fit, target.data.copy())), "")
            self.std_error = self._in_order(self.aligner.estimate)
            if len(self.std_error) != len(target.names) or (self.std_error < 0).any():
                raise ValueError(
                    f"std_error must return {len(target.names)} non-negative number(s), "
                    f"one for each term, but returned {self.std_error}."
                )

    def nothing_estimated(self) -> Exception:
        return self.target.nothing_estimated()

    def _in_order(self, values: Array) -> Array:
        names = self.aligner.names
        if set(names) != set(self.target.names):
            return values
        return values[[names.index(name) for name in self.target.names]]

    def fit(self, data: Data, seed: int) -> tuple[Any, int]:
        # The resample is used again, so a function must not get the chance to sort it.
        return self.target.fit(data.copy(), seed), seed

    def terms(self, fit: tuple[Any, int], data: Data) -> Array:
        fit, seed = fit
        values = self.target.terms(fit, data)
        if not np.isfinite(values).any():
            return np.tile(values, 2)
        if self.function is not None:
            own = self.function(*self.target.arguments(fit, data))
            return np.concatenate([values, self._in_order(self.aligner.align(own))])
        plan = self.scheme._plan(data, self.target, generator(seed, Stream.PLAN))
        inner = run(Job(plan, self.target, seed), INNER_RESAMPLES)
        return np.concatenate(
            [values, Replication(values, np.vstack(inner.values)).std_error]
        )
