"""Plots with one interval to a row."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._checks import Array
from ._display import Display, distribution_of, text
from ._summary import format_number


class ForestDisplay(Display):
    """Each term's estimate and interval, with the numbers beside them.

    If the terms differ in size by more than 50 times, each is drawn in units of its
    own standard error.

    Parameters
    ----------
    names : sequence of str
    estimate, lower, upper, std_error : ndarray of shape (k,)
    label : str
        What the horizontal axis shows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import ForestDisplay
    >>> fit = BootstrapVariance().fit(load_iris(as_frame=True).data)
    >>> len(ForestDisplay.from_estimator(fit).ax_.get_yticks())
    4
    """

    def __init__(
        self,
        names: Sequence[str],
        estimate: Array,
        lower: Array,
        upper: Array,
        std_error: Array,
        label: str = "Estimate",
    ) -> None:
        self.names, self.estimate, self.std_error = names, estimate, std_error
        self.lower, self.upper, self.label = lower, upper, label

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **interval: Any) -> Self:
        """Plot a fitted estimator or a `Distribution`; `interval` goes to `conf_int`."""
        result = distribution_of(estimator)
        lower, upper = result.conf_int(**interval).to_numpy().T
        level = result._inference.level(interval.get("confidence_level"))
        label = f"Estimate and {100 * level:g}% interval"
        numbers = result.estimate, lower, upper, result.std_error
        return cls(result.term_names, *numbers, label).plot(ax)

    def _size(self) -> tuple[float, float]:
        longest = max(len(text(name)) for name in self.names)
        return 6.4 + 0.075 * longest, 1.0 + 0.24 * max(len(self.names), 2)

    def _unit(self) -> Array | None:
        reach = np.fmax(np.abs(self.estimate), self.std_error)[self.std_error > 0]
        if len(reach) < 2 or reach.max() < 50 * np.quantile(reach, 0.25):
            return None
        return np.where(self.std_error > 0, self.std_error, np.inf)

    def _draw(self, ax: Any) -> None:
        rows, unit = np.arange(len(self.names)), self._unit()
        values = np.array([self.estimate, self.lower, self.upper])
        estimate, lower, upper = values if unit is None else values / unit
        ax.plot(estimate, rows, "o", color="C0", markersize=4.5, zorder=3)
        finite = np.array([estimate, lower, upper])[np.isfinite(values)]
        low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
        span = high - low if high > low else 1.0
        # A one-sided interval runs on to the edge of the plot.
        ax.hlines(
            rows,
            np.maximum(lower, low - span / 3),
            np.minimum(upper, high + span / 3),
            color="C0",
        )
        if low - span < 0 < high + span:
            ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
        ax.set_yticks(rows, [text(name) for name in self.names])
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.set_xlabel(self.label + ("" if unit is None else ", in standard errors"))
        ax.locator_params(axis="x", nbins=6)
        ax.grid(axis="y", color="0.94")
        ax.set_axisbelow(True)
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(
            rows, [self._beside(row) for row in rows.tolist()], fontsize="small"
        )
        beside.tick_params(length=0, labelcolor="0.3")
        beside.spines["right"].set_visible(False)

    def _beside(self, row: int) -> str:
        if np.isnan(self.estimate[row]):
            return "not estimated"
        values = self.estimate[row], self.lower[row], self.upper[row]
        shown = (format_number(value, 10 * self.std_error[row]) for value in values)
        return "{}  ({}, {})".format(*shown)


class CandidatesDisplay(ForestDisplay):
    """Each candidate's difference from a search's winner, best first.

    An interval that reaches 0 belongs to a candidate that the data cannot tell from
    the winner. `Comparison.plot` makes one.

    Parameters
    ----------
    table : DataFrame
        From `Comparison.to_frame`.
    """

    def __init__(self, table: Any) -> None:
        self.table = table = table.sort_values("estimate", ascending=False, kind="stable")
        columns = ["difference", "diff_lower", "diff_upper", "std_error"]
        difference, lower, upper, error = table[columns].to_numpy().T
        super().__init__(
            table.index, difference, lower, upper, error, "Score less the winner's"
        )

    @classmethod
    def from_comparison(cls, comparison: Any, *, ax: Any = None) -> Self:
        """Plot the result of `compare_candidates`."""
        return cls(comparison.to_frame()).plot(ax)

    def _unit(self) -> None:
        return None

    def _beside(self, row: int) -> str:
        score, error, wins = self.table.iloc[row][["estimate", "std_error", "wins"]]
        if np.isnan(score):
            return "failed"
        return f"{format_number(score, error)}, wins {wins:.0%}"
