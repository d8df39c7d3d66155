"""Forest plots: one row for each estimate, with its interval as a horizontal line.

`ForestDisplay` shows the k terms of a fit, for `Distribution.plot`. `CandidatesDisplay`
shows a search's candidates, for `Comparison.plot`, and `RankDisplay` the terms' ranks. All
are drawn by `_IntervalRows`.

The rows share one axis, though coefficients may differ in size by powers of ten. So the
axis may be logarithmic, or show ``(value - null) / std_error`` for each row. The numbers
printed to the right of the rows are never rescaled.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._checks import Array, check_between
from .._data.numbers import ROUNDING
from ._display import Display, distinguishing, distribution_of, plot_label
from ._numbers import format_number, is_point, readable_spread
from ._summary import MOST_ROWS

LARGEST = 30
"""How many rows are drawn of a table that has more than `MOST_ROWS`."""
UNEVEN_RATIO = 50
"""Terms are of uneven size if the largest is this many times the lower quartile. On a
linear axis, the small ones would then be squeezed into a dot."""
NARROW_RATIO, WIDE_RATIO = 5, 1000
"""The spans, as largest over smallest, at which a ratio axis changes its ticks. Below the
first, ticks at 1, 2 and 5 times the powers of ten would be too few; from the second on,
too many."""


class _IntervalRows(Display):
    """The base of the forest plots: it chooses the axis, and draws the k rows."""

    _one_unit = False
    """Whether the rows are in the same unit, so that uneven sizes are not rescaled."""
    _rounding = ROUNDING
    """The share of a number's size below which a spread is rounding error."""

    def __init__(
        self,
        names: Sequence[str],
        estimate: Array,
        lower: Array,
        upper: Array,
        std_error: Array,
        label: str = "Estimate",
        null: float | None = 0.0,
    ) -> None:
        self.names, self.estimate, self.std_error = names, estimate, std_error
        self.lower, self.upper, self.label, self.null = lower, upper, label, null

    def _size(self) -> tuple[float, float]:
        longest = max(len(plot_label(name)) for name in self.names)
        return 6.4 + 0.075 * longest, 1.0 + 0.24 * max(len(self.names), 2)

    def _is_uneven(self) -> bool:
        """Whether the terms differ too much in size to share a linear axis."""
        if self._one_unit or np.isinf(self.std_error).any():
            return False
        sizes = np.fmax(np.abs(self.estimate), self.std_error)[self.std_error > 0]
        if len(sizes) <= 1:
            return False
        return bool(sizes.max() >= UNEVEN_RATIO * np.quantile(sizes, 0.25))

    def _set_axis(self, ax: Any) -> tuple[Array, float | None]:
        """Choose the horizontal scale, and return the values and the null on that scale.

        The values are the estimates, the lower ends and the upper ends: (3, k).
        """
        values = np.array([self.estimate, self.lower, self.upper])
        null = self.null
        ax.set_xlabel(self.label)
        ax.locator_params(axis="x", nbins=6)
        if null == 1 and not (values <= 0).any():  # Halving is as far as doubling.
            _use_ratio_axis(ax, values)
            return values, null
        if not self._is_uneven():
            return values, null
        positive = not (values[~np.isinf(values)] <= 0).any()
        if positive and (null is None or null > 0):
            ax.set_xscale("log")
            return values, null
        ax.set_xlabel(f"{self.label}, in standard errors from {null or 0:g}")
        # A term without a standard error is drawn at 0.
        unit = np.where(self.std_error > 0, self.std_error, np.inf)
        with np.errstate(invalid="ignore"):
            return (values - (null or 0)) / unit, 0.0

    def _draw(self, ax: Any) -> None:
        rows = np.arange(len(self.names))
        values, null = self._set_axis(ax)
        estimate, lower, upper = values
        ax.plot(estimate, rows, "o", color="C0", markersize=4.5, zorder=3)
        finite = values[np.isfinite(values)]
        low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
        span = high - low if high > low else 1.0
        # A one-sided interval runs on to the edge of the plot.
        left = low / 3 if ax.get_xscale() == "log" else low - span / 3
        right = high + span / 3
        ax.hlines(rows, np.maximum(lower, left), np.minimum(upper, right), color="C0")
        # A distant null is left out, since showing it would squeeze the intervals.
        if null is not None and low - span < null < high + span:
            ax.axvline(null, color="0.6", linewidth=0.8, zorder=0)
        ax.set_yticks(rows, [plot_label(name) for name in self.names])
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.grid(axis="y", color="0.94")
        ax.set_axisbelow(True)
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(
            rows, [self._row_text(row) for row in rows.tolist()], fontsize="small"
        )
        beside.tick_params(length=0, labelcolor="0.3")
        beside.spines["right"].set_visible(False)

    def _row_text(self, row: int) -> str:
        """The numbers printed to the right of a row: "estimate  (lower, upper)"."""
        estimate, lower, upper = self.estimate[row], self.lower[row], self.upper[row]
        if np.isnan(estimate):
            return "not estimated"
        spread = readable_spread(estimate, self.std_error[row], lower, upper)
        precision = 10 * spread  # One digit fewer than in the summary.
        if np.isnan(lower) or is_point(lower, upper, self._rounding):
            return f"{format_number(estimate, precision)}  (no interval)"
        shown = (
            format_number(v, precision, self._rounding) for v in (estimate, lower, upper)
        )
        return "{}  ({}, {})".format(*shown)


def _use_ratio_axis(ax: Any, values: Array) -> None:
    """Make the horizontal axis logarithmic, with ticks that suit the ratios' span."""
    from matplotlib import ticker

    ax.set_xscale("log")
    ratios = np.append(values[np.isfinite(values)], 1)
    if ratios.max() < WIDE_RATIO * ratios.min():
        if ratios.max() < NARROW_RATIO * ratios.min():
            ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        else:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())


class ForestDisplay(_IntervalRows):
    """Each term's estimate and interval, with the numbers beside them.

    If the terms differ in size by more than 50 times, each is drawn as its distance
    from `null` in its own standard errors. Where they are ratios (all positive, and
    with a `null` that is not 0), the axis is logarithmic instead, as it always is for
    a `null` of 1. Of more than 60 terms, `from_estimator` draws the 30 largest.

    Parameters
    ----------
    names : sequence of str
    estimate, lower, upper, std_error : ndarray of shape (k,)
    label : str
        What the horizontal axis shows.
    null : float or None, default=0
        Where to draw the line of no effect.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import ForestDisplay
    >>> fit = BootstrapVariance().fit(load_iris(as_frame=True).data)
    >>> len(ForestDisplay.from_estimator(fit).ax_.get_yticks())
    4
    """

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, null: float | None = None, ax: Any = None, **interval: Any
    ) -> Self:
        """Plot a fitted estimator or a `Distribution`; `interval` goes to `conf_int`.

        `null` is as in `Distribution.summary`: pass 1 for ratios.
        """
        result = distribution_of(estimator)
        inference = result._inference
        if null is not None:
            null = check_between("null", null, -np.inf, np.inf)
        elif np.any(inference.description.testable):
            nulls = np.unique(inference.nulls(None))
            nulls = nulls[~np.isnan(nulls)]
            null = float(nulls[0]) if len(nulls) == 1 else None
        lower, upper = result.conf_int(**interval).to_numpy().T
        level = inference.level(interval.get("confidence_level"))
        label = f"Estimate and {100 * level:g}% interval"
        rows = np.arange(len(lower))
        if len(rows) > MOST_ROWS:
            if null == 1 and (result.estimate > 0).all():
                sizes = np.abs(np.log(result.estimate))
            else:
                sizes = np.abs(result.estimate - (null or 0))
            label += f": the {LARGEST} largest of {len(rows):,}"
            rows = np.argsort(-np.nan_to_num(sizes), kind="stable")[:LARGEST]
        display = cls(
            result.term_names[rows].tolist(),
            result.estimate[rows],
            lower[rows],
            upper[rows],
            result.std_error[rows],
            label,
            null,
        )
        display._one_unit = inference.description.one_unit
        display._rounding = inference.replication.rounding
        return display.plot(ax)


class RankDisplay(_IntervalRows):
    """Each term's rank, and the ranks that it could truly have, best first.

    Of more than 60 terms, it draws the first 30.

    Parameters
    ----------
    table : DataFrame
        From `Distribution.ranks`, in the order in which to draw its rows.
    label : str
        What the horizontal axis shows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import RankDisplay
    >>> fit = BootstrapVariance().fit(load_iris(as_frame=True).data)
    >>> RankDisplay.from_estimator(fit).names[0]
    'mean(sepal length (cm))'
    """

    def __init__(self, table: Any, label: str = "Rank") -> None:
        if len(table) > MOST_ROWS:
            label += f": the first {LARGEST} of {len(table):,}"
            table = table[:LARGEST]
        self.table = table
        rank, lower, upper = table[["rank", "lower", "upper"]].to_numpy(float).T
        names = distinguishing(table.index)
        super().__init__(names, rank, lower, upper, np.ones(len(rank)), label, None)

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **ranks: Any) -> Self:
        """Plot a fitted estimator, a `Distribution` or a `Comparison`.

        `ranks` are the arguments of `Distribution.ranks`.
        """
        result = distribution_of(getattr(estimator, "scores", estimator))
        table, inference = result.ranks(**ranks), result._inference
        contests = inference.selected(inference.families()[0]).contests()
        level = inference.level(ranks.get("confidence_level"))
        ordered = table.iloc[np.lexsort([table["rank"], contests])]
        return cls(ordered, f"Rank and {100 * level:g}% interval").plot(ax)

    def _set_axis(self, ax: Any) -> tuple[Array, None]:
        from matplotlib.ticker import MaxNLocator

        last = np.nanmax(self.upper)
        ticks = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(1, last)
        ax.set_xticks([1, *(tick for tick in ticks if 1 < tick <= last)])
        ax.set_xlim(0.5, last + 0.5)
        ax.set_xlabel(self.label)
        return np.array([self.estimate, self.lower, self.upper]), None

    def _row_text(self, row: int) -> str:
        if np.isnan(self.estimate[row]):
            return "not estimated"
        return f"{self.estimate[row]:g}  ({self.lower[row]:g} to {self.upper[row]:g})"


class CandidatesDisplay(_IntervalRows):
    """Each candidate's difference from a search's winner, best first.

    An interval that reaches 0 belongs to a candidate that the data cannot tell from
    the winner. `Comparison.plot` makes one.

    Parameters
    ----------
    table : DataFrame
        From `Comparison.to_frame`.
    """

    _one_unit = True

    def __init__(self, table: Any) -> None:
        table = table.sort_values("estimate", ascending=False, kind="stable")
        if len(table) > MOST_ROWS:
            table = table[:LARGEST]
        self.table = table
        columns = ["difference", "diff_lower", "diff_upper", "std_error"]
        difference, lower, upper, error = table[columns].to_numpy().T
        super().__init__(
            distinguishing(table.index),
            difference,
            lower,
            upper,
            error,
            "Score less the winner's, without the variation of training",
        )

    @classmethod
    def from_comparison(cls, comparison: Any, *, ax: Any = None) -> Self:
        """Plot the result of `compare_candidates`."""
        return cls(comparison.to_frame()).plot(ax)

    def _row_text(self, row: int) -> str:
        """A candidate's score, and the share of the resamples in which it wins."""
        score, error, wins = self.table.iloc[row][["estimate", "std_error", "wins"]]
        if np.isnan(score):
            return "failed"
        return f"{format_number(score, error)}, wins {wins:.0%}"
