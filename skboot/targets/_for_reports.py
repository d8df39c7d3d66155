"""What the guards and the report ask of a target: which terms deserve a remark, and why."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .._checks import Array
from .._data.containers import Samples
from .._data.numbers import numeric_columns, outlyingness
from .._data.rarity import rows_of_rare_labels
from .._data.terms import OfResample
from .._notes import Note
from .._resamples.batch import View
from .._resamples.facts import PlanFacts
from ..exceptions import ReliabilityWarning
from ._core import TargetCore
from ._statistic import Presentation

LEAST_DF = 7
"""With fewer degrees of freedom, even a smooth statistic has few leave-one-out values."""
QUANTILE_VALUES = 3
"""Leaving out one row gives a quantile at most this many different values."""
DISCRETE_ROWS = 4
"""Data with at most this many different rows, as two 0-1 columns have, are discrete."""
SAME_VALUE = 1e-9
"""Leave-one-out values within this share of a standard error differ only by rounding."""
GLANCE = 2000
"""The rows that suffice to count different values."""


class Replicates(Protocol):
    """What a target may look at once the resamples are done."""

    @property
    def errors(self) -> Array:
        """The replicates less the estimate: (B, k)."""

    @property
    def std_error(self) -> Array: ...

    @property
    def n_valid(self) -> Array: ...


class AnswersReports(TargetCore):
    """The role of a target that the guards and the report use."""

    notes: tuple[Note, ...] = ()
    """What the user should know of the fit to all the data."""
    missing_hint = ""
    """Why some resamples may lack a term. The scheme's remedy follows it."""
    presentation = Presentation()

    def order_remedy(self) -> str | None:
        """What to do if shuffling the rows moves the terms; None if that is only noise."""
        return None

    def thin_terms(self) -> Array:
        """A mask of the terms that rest on a few units: without those, they are gone."""
        data, rare = self.data, self.rare_rows()
        gone = np.zeros(len(self.names), dtype=bool)
        if 0 < rare.mean() < 0.5:
            gone = np.isnan(self.trial(data.take(np.flatnonzero(~rare))))
        if gone.all():  # It may only need all of its rows, so try without others instead.
            others = np.flatnonzero(~rare)[:: (~rare).sum() // rare.sum()]
            gone = ~np.isnan(self.trial(data.take(np.delete(np.arange(data.n), others))))
        return gone

    def rare_rows(self) -> Array:
        """A mask of the rows with a label that few units have, if labels can matter."""
        if not self.runs_users_code:
            return np.zeros(self.data.n, dtype=bool)
        return rows_of_rare_labels(self.data)

    def unusual_rows(self) -> Array:
        """How far each row lies from the rest, to guess which are influential: (n,)."""
        data = self.data
        if isinstance(data.X, Samples):
            return np.concatenate([outlyingness(numeric_columns(part)) for part in data.X])
        return outlyingness(numeric_columns(*data.arguments))

    def unselected(self, replicates: Array) -> Array:
        """A mask of the terms whose replicates look odd by design, and need no remark.

        A coefficient that a lasso often leaves out is one.
        """
        return np.zeros(len(self.names), dtype=bool)

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        """Notes on whether this plan suits this target."""
        ignores = (
            isinstance(self.statistic, OfResample) and not self.statistic.honours_weights
        )
        if ignores and (plan.offers(View.WEIGHTS) or self.data.weights is not None):
            text = (
                "The statistic gets the rows, but not their weights. To weight them, give "
                "it a sample_weight parameter."
            )
            yield Note(text, ReliabilityWarning if plan.offers(View.WEIGHTS) else None)
        if plan.offers(View.WEIGHTS) and not replicates.std_error.any():
            self._refuse_unmoved_by_weights()
        if self.data.counted and not plan.honours_counts():
            text = (
                "The weights count observations, but this scheme takes each row for one, "
                "so the standard errors are too large. Use BootstrapVariance's default "
                "scheme."
            )
            yield Note(text, ReliabilityWarning)
        if plan.leaves_one_row and self._is_unsmooth(replicates, plan.df):
            text = (
                "The statistic is not smooth, like a quantile, so leaving out one row "
                "gives an unreliable standard error (often 0). Use BootstrapVariance, or "
                f"pass delete={int(plan.data.n**0.5) + 1} or more."
            )
            yield Note(text, ReliabilityWarning)

    def _refuse_unmoved_by_weights(self) -> None:
        raise ValueError(
            f"{self.label} gives the same result under any weights, so it ignores "
            "them. Use the default scheme, which repeats rows instead."
        )

    def _is_unsmooth(self, left_out: Replicates, df: float) -> bool:
        """Whether some term's leave-one-out values are as few as a quantile's are."""
        if df < LEAST_DF:
            return False
        ordered = np.sort(left_out.errors[:GLANCE], axis=0)
        gaps = np.diff(ordered, axis=0) > SAME_VALUE * np.nan_to_num(left_out.std_error)
        stepwise = (gaps.sum(axis=0) < QUANTILE_VALUES) & (left_out.n_valid > 0)
        if not ((stepwise & (left_out.std_error > 0)).any() or stepwise.all()):
            return False
        # A share or a count also has few values, but only if the data are as discrete.
        columns = [numeric_columns(part)[:GLANCE] for part in self.data.arguments]
        return max(len(np.unique(part, axis=0)) for part in columns) > DISCRETE_ROWS
