"""Diagnostic plots of one term's replicates.

- `HistogramDisplay` shows the B replicates, with the estimate and its interval.
- `QQDisplay` shows how far their distribution is from normal.
- `ConvergenceDisplay` shows how the standard error settles as resamples are added.
- `InfluenceDisplay` shows how much each of the jackknife's n units moves the estimate.

Users call them through `skboot.plots`. `Distribution.plot` also makes the first, and
`JackknifeSE.plot` the last.
"""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._checks import Array
from ._display import Display, distribution_of, plot_label, term_position

MOST_SPIKES, LEAST_REPEATS = 60, 4
"""Replicates are drawn as a spike at each distinct value if there are at most this many
values, which occur more than this often on average. Bins would hide that a distribution is
discrete, as a median's is, but many spikes would run together."""
LEAST_HIDDEN_SHARE = 0.0005
"""The label mentions hidden replicates from this share on. Less would print as 0.0%."""
MOST_QUANTILES = 2000
"""The most points in a Q-Q plot. More would overlap, and only slow the drawing."""
FEW_UNITS = 100
"""Up to this many units, an influence plot has room for large markers."""
LABEL_HEIGHT, LABEL_WIDTH = 0.08, 1 / 3
"""The room that a unit's label is given, as shares of the influence plot's ranges. No other
unit within it is labelled."""
NEIGHBOURHOOD = 1 / 25
"""Among many units, none within this share of the axis from a labelled one is labelled,
whatever its height: their stems are too close to tell apart."""
LAST_QUARTER = 0.75
"""Beyond this share of the axis a label goes to the left of its point, to stay inside."""


class HistogramDisplay(Display):
    """The histogram of a term's replicates, with its estimate and interval.

    Parameters
    ----------
    name : str
    replicates : ndarray of shape (B,)
    estimate, lower, upper : float
    weights : ndarray of shape (B,), default=None

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import HistogramDisplay
    >>> HistogramDisplay.from_estimator(BootstrapVariance().fit(range(30))).estimate
    14.5
    """

    def __init__(
        self,
        name: str,
        replicates: Array,
        estimate: float,
        lower: float,
        upper: float,
        weights: Array | None = None,
    ) -> None:
        self.name, self.replicates, self.weights = name, replicates, weights
        self.estimate, self.lower, self.upper = estimate, lower, upper

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        term: int | str | None = None,
        ax: Any = None,
        **interval: Any,
    ) -> Self:
        """Plot a term of a fitted estimator or of a `Distribution`.

        `interval` goes to `conf_int`.
        """
        result = distribution_of(estimator)
        result._inference.check_is_distribution("histogram")
        j = term_position(result, term)
        estimate = float(result.estimate[j])
        lower, upper = map(float, result.conf_int(**interval).iloc[j])
        values, name = result.replicates[:, j], result.term_names[j]
        return cls(name, values, estimate, lower, upper, result.weights).plot(ax)

    def _draw(self, ax: Any) -> None:
        present = ~np.isnan(self.replicates)
        values = self.replicates[present]
        mass = np.ones(len(values)) if self.weights is None else self.weights[present]
        share = mass / mass.sum()
        # A few wild replicates must not squeeze the rest into one bar. If the interval
        # has no width or is missing, all the finite ones are shown.
        reach = 1.5 * (self.upper - self.lower) or np.inf
        wild = (values < self.lower - reach) | (values > self.upper + reach)
        shown = ~wild & np.isfinite(values)
        # Values that differ only by rounding error count as one.
        scaled = values[shown] / (np.abs(values[shown]).max(initial=0) or 1)
        _, first, codes = np.unique(
            scaled.round(13), return_index=True, return_inverse=True
        )
        distinct = values[shown][first]
        repeated = len(distinct) < len(values) / LEAST_REPEATS
        if repeated and 0 < len(distinct) <= MOST_SPIKES:
            heights = np.bincount(codes, share[shown])
            ax.vlines(distinct, 0, heights, color="#8fb8d8", linewidth=4)
        else:
            ax.hist(values[shown], 40, weights=share[shown], color="#8fb8d8")
        ends = np.array([self.lower, self.upper])
        if not np.isnan(ends).any():  # An open end runs to the edge.
            ends = np.where(np.isinf(ends), ax.get_xlim(), ends)
            ax.axvspan(*ends, color="0.93", zorder=0, label="interval")
        ax.axvline(self.estimate, color="0.1", linewidth=1.2, label="estimate")
        label = plot_label(self.name)
        hidden_share = share[~shown].sum()
        if hidden_share >= LEAST_HIDDEN_SHARE:
            label += f" ({hidden_share:.1%} of replicates not shown)"
        ax.set(xlabel=label, ylabel="Share of replicates")
        ax.set_ylim(0, 1.18 * ax.get_ylim()[1])  # Room for the legend.
        ax.legend(loc="best", framealpha=0.9, edgecolor="none")


class QQDisplay(Display):
    """A term's replicates against normal quantiles. A straight line is normal.

    Parameters
    ----------
    name : str
    levels, quantiles : ndarray of shape (m,)
    mean, std_error : float
        They give the reference line.

    References
    ----------
    Wilk, M. B. and Gnanadesikan, R. (1968). Probability plotting methods for the analysis
    of data. Biometrika, 55, 1-17.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import QQDisplay
    >>> QQDisplay.from_estimator(BootstrapVariance().fit(range(30))).name
    'mean'
    """

    def __init__(
        self, name: str, levels: Array, quantiles: Array, mean: float, std_error: float
    ) -> None:
        self.name, self.levels, self.quantiles = name, levels, quantiles
        self.mean, self.std_error = mean, std_error

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, term: int | str | None = None, ax: Any = None
    ) -> Self:
        """Plot a term of a fitted estimator or of a `Distribution`."""
        result = distribution_of(estimator)
        j = term_position(result, term)
        count = min(result.n_valid[j], MOST_QUANTILES)
        levels = np.arange(1, count + 1) / (count + 1)
        quantiles, name = result.quantile(levels)[:, j], result.term_names[j]
        return cls(name, levels, quantiles, result.bagged[j], result.std_error[j]).plot(ax)

    def _draw(self, ax: Any) -> None:
        z = ndtri(self.levels)
        if np.isfinite(self.std_error):
            ax.plot(z, self.mean + self.std_error * z, color="0.5", linewidth=1)
        ax.plot(z, self.quantiles, ".", markersize=3)
        ax.set(xlabel="Normal quantile", ylabel=plot_label(self.name))


class ConvergenceDisplay(Display):
    """The standard error from the first B resamples, in its Monte Carlo band.

    Parameters
    ----------
    name : str
    counts, std_errors, mc_errors : ndarray of shape (m,)

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.plots import ConvergenceDisplay
    >>> fit = BootstrapVariance(n_resamples=500).fit(range(30))
    >>> print(ConvergenceDisplay.from_estimator(fit).counts[-1])
    500
    """

    def __init__(
        self, name: str, counts: Array, std_errors: Array, mc_errors: Array
    ) -> None:
        self.name, self.counts = name, counts
        self.std_errors, self.mc_errors = std_errors, mc_errors

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, term: int | str | None = None, ax: Any = None
    ) -> Self:
        """Plot a term of a fitted estimator or of a `Distribution`."""
        result = distribution_of(estimator)
        j = term_position(result, term)
        return cls(result.term_names[j], *result._inference.convergence(j)).plot(ax)

    def _draw(self, ax: Any) -> None:
        # The band is centred on the standard error from all the resamples, which is the
        # best guess at the limit.
        final = self.std_errors[-1]
        margin = 1.96 * self.mc_errors
        low = np.maximum(final - margin, 0)
        label = "range of 95% of seeds"
        ax.fill_between(self.counts, low, final + margin, color="0.9", label=label)
        ax.plot(self.counts, self.std_errors, label="this seed")
        ax.set(xscale="log", xlabel="Resamples", ylabel="Standard error")
        ax.set_title(plot_label(self.name), fontsize="medium")
        ax.legend(frameon=False)


class InfluenceDisplay(Display):
    """Each row's, or cluster's, jackknife influence. The largest are labelled.

    Parameters
    ----------
    name : str
    influence : ndarray of shape (n,)
    labels : array-like of shape (n,), default=None
        What was left out. None is its position.

    Examples
    --------
    >>> from skboot import JackknifeSE
    >>> from skboot.plots import InfluenceDisplay
    >>> InfluenceDisplay.from_estimator(JackknifeSE().fit([1, 2, 6])).influence.round(6)
    array([-2., -1.,  3.])
    """

    def __init__(self, name: str, influence: Array, labels: Any = None) -> None:
        self.name, self.influence = name, influence
        self.labels = np.arange(len(influence)) if labels is None else labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, term: int | str | None = None, ax: Any = None
    ) -> Self:
        """Plot a term of a fitted `JackknifeSE`."""
        result = distribution_of(estimator)
        if not hasattr(estimator, "influence_"):
            raise TypeError(
                "Influence comes from the jackknife. Pass a fitted JackknifeSE."
            )
        j = term_position(result, term)
        influence = estimator.influence_[:, j]
        return cls(result.term_names[j], influence, estimator.left_out_).plot(ax)

    def _rows_to_label(self) -> Iterator[int]:
        """Up to three rows of the largest influence, whose labels would not overlap."""
        values = np.nan_to_num(self.influence)
        sizes = np.abs(values)
        rows = np.arange(len(values))
        for _ in range(3):
            row = int(sizes.argmax())
            if sizes[row] == 0:
                return
            yield row
            same_height = np.abs(values - values[row]) <= LABEL_HEIGHT * np.ptp(values)
            distance = np.abs(rows - row) / len(rows)
            too_near = same_height & (distance < LABEL_WIDTH)
            if len(rows) > FEW_UNITS:
                too_near |= distance < NEIGHBOURHOOD
            sizes[too_near] = 0  # The row itself is among them.

    def _draw(self, ax: Any) -> None:
        rows = np.arange(len(self.influence))
        few = len(rows) <= FEW_UNITS
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.vlines(rows, 0, self.influence, linewidth=1 if few else 0.4)
        ax.plot(rows, self.influence, "o", markersize=4 if few else 1.5)
        for row in self._rows_to_label():
            label = str(pd.Series(self.labels).iloc[row]).removesuffix(" 00:00:00")
            on_left = row > LAST_QUARTER * len(rows)
            ax.annotate(
                plot_label(label, 24),
                (row, self.influence[row]),
                xytext=(-5 if on_left else 5, 0),
                textcoords="offset points",
                ha="right" if on_left else "left",
                va="center",
                bbox={"color": "white", "alpha": 0.8, "pad": 0},
            )
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Position of what was left out", ylabel="Influence")
        ax.set_title(plot_label(self.name), fontsize="medium")
