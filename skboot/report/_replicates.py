"""Plots of one term's replicates."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._checks import Array
from ._display import Display, distribution_of, term_position, text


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
        numbers = map(float, (result.estimate[j], *result.conf_int(**interval).iloc[j]))
        estimate, lower, upper = numbers
        values, name = result.replicates[:, j], result.term_names[j]
        return cls(name, values, estimate, lower, upper, result.weights).plot(ax)

    def _draw(self, ax: Any) -> None:
        present = ~np.isnan(self.replicates)
        values = self.replicates[present]
        mass = np.ones(len(values)) if self.weights is None else self.weights[present]
        # A few wild replicates must not squeeze the rest into one bar.
        reach = 1.5 * (self.upper - self.lower) or np.inf
        shown = ~((values < self.lower - reach) | (values > self.upper + reach))
        shown &= np.isfinite(values)
        share = mass / mass.sum()
        scaled = values[shown] / (np.abs(values[shown]).max(initial=0) or 1)
        _, first, which = np.unique(
            scaled.round(13), return_index=True, return_inverse=True
        )
        distinct = values[shown][first]
        if 0 < len(distinct) <= 60 and len(distinct) < len(values) / 4:
            heights = np.bincount(which, share[shown])
            ax.vlines(distinct, 0, heights, color="#8fb8d8", linewidth=4)
        else:
            ax.hist(values[shown], 40, weights=share[shown], color="#8fb8d8")
        ends = np.array([self.lower, self.upper])
        if not np.isnan(ends).any():  # An open end runs to the edge.
            ends = np.where(np.isinf(ends), ax.get_xlim(), ends)
            ax.axvspan(*ends, color="0.93", zorder=0, label="interval")
        ax.axvline(self.estimate, color="0.1", linewidth=1.2, label="estimate")
        beyond = share[~shown].sum()
        outside = f" ({beyond:.1%} of replicates not shown)" if beyond >= 0.0005 else ""
        ax.set(xlabel=text(self.name) + outside, ylabel="Share of replicates")
        ax.set_ylim(0, 1.18 * ax.get_ylim()[1])
        ax.legend(loc="best", framealpha=0.9, edgecolor="none")


class QQDisplay(Display):
    """A term's replicates against normal quantiles. A straight line is normal.

    Parameters
    ----------
    name : str
    levels, quantiles : ndarray of shape (m,)
    mean, std_error : float
        They give the reference line.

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
        count = min(result.n_valid[j], 2000)
        levels = np.arange(1, count + 1) / (count + 1)
        quantiles, name = result.quantile(levels)[:, j], result.term_names[j]
        return cls(name, levels, quantiles, result.bagged[j], result.std_error[j]).plot(ax)

    def _draw(self, ax: Any) -> None:
        z = ndtri(self.levels)
        if np.isfinite(self.std_error):
            ax.plot(z, self.mean + self.std_error * z, color="0.5", linewidth=1)
        ax.plot(z, self.quantiles, ".", markersize=3)
        ax.set(xlabel="Normal quantile", ylabel=text(self.name))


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
        last, reach = self.std_errors[-1], 1.96 * self.mc_errors
        label = "range of 95% of seeds"
        low = np.maximum(last - reach, 0)
        ax.fill_between(self.counts, low, last + reach, color="0.9", label=label)
        ax.plot(self.counts, self.std_errors, label="this seed")
        ax.set(xscale="log", xlabel="Resamples", ylabel="Standard error")
        ax.set_title(text(self.name), fontsize="medium")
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

    def _largest(self) -> Iterator[int]:
        """Up to three rows, none so near another that their labels would overlap."""
        values = np.nan_to_num(self.influence)
        size, rows = np.abs(values), np.arange(len(values))
        for _ in range(3):
            if size[row := int(size.argmax())] == 0:
                return
            yield row
            level = np.abs(values - values[row]) <= 0.08 * np.ptp(values)
            apart = np.abs(rows - row) / len(rows)
            size[(level & (apart < 1 / 3)) | ((apart < 1 / 25) & (len(rows) > 100))] = 0

    def _draw(self, ax: Any) -> None:
        rows, few = np.arange(len(self.influence)), len(self.influence) <= 100
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.vlines(rows, 0, self.influence, linewidth=1 if few else 0.4)
        ax.plot(rows, self.influence, "o", markersize=4 if few else 1.5)
        for row in self._largest():
            label = str(pd.Series(self.labels).iloc[row]).removesuffix(" 00:00:00")
            late = row > 0.75 * len(rows)
            ax.annotate(
                text(label, 24),
                (row, self.influence[row]),
                xytext=(-5 if late else 5, 0),
                textcoords="offset points",
                ha="right" if late else "left",
                va="center",
                bbox={"color": "white", "alpha": 0.8, "pad": 0},
            )
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Position of what was left out", ylabel="Influence")
        ax.set_title(text(self.name), fontsize="medium")
