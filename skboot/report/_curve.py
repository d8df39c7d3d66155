"""The plot of terms that are the heights of a curve, inside their confidence band.

`bootstrap_curve` and `PartialDependence` report a curve as k terms, one for each point of a
grid. They attach a `Curve` to the result, which says where on the horizontal axis each term
belongs, and on which line. `Distribution.plot` then uses `CurveDisplay`, which joins the
estimates into lines and the ends of the k intervals into bands.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._checks import Array
from ._display import Display, distribution_of, plot_label

Point = tuple[float, float]


@dataclass(frozen=True)
class Curve:
    """The layout of k terms as one or several curves: where each is drawn."""

    x: tuple[float, ...]
    """Each term's position on the horizontal axis."""
    lines: tuple[str, ...]
    """The name of each term's line, which is empty if there is only one."""
    x_label: str
    y_label: str
    reference: tuple[str, Point, Point] | None = None
    """A straight line to compare with: its name and its ends."""
    of_shares: bool = False
    """Whether both axes run from 0 to 1."""
    marked: bool = False
    """Whether the points are separate measurements, which get markers."""


class CurveDisplay(Display):
    """One or several curves, each in its confidence band.

    ``plot()`` of a result of `bootstrap_curve` makes one.

    Attributes
    ----------
    x, estimate, lower, upper : ndarray of shape (k,)
    lines_, bands_ : list of matplotlib artists
        One for each curve.

    Examples
    --------
    >>> from skboot.model_selection import bootstrap_curve
    >>> from skboot.plots import CurveDisplay
    >>> roc = bootstrap_curve([0, 0, 1, 0, 1, 1] * 9, range(54), "roc", random_state=0)
    >>> CurveDisplay.from_estimator(roc, simultaneous=True).ax_.get_xlabel()
    'False positive rate'
    """

    def __init__(
        self, curve: Curve, estimate: Array, lower: Array, upper: Array, label: str
    ) -> None:
        self._curve, self.x, self.label = curve, np.array(curve.x), label
        self.estimate, self.lower, self.upper = estimate, lower, upper

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **interval: Any) -> Self:
        """Plot a fitted estimator or a `Distribution`; `interval` goes to `conf_int`."""
        result = distribution_of(estimator)
        curve = result._inference.description.curve
        if curve is None:
            raise ValueError(
                "These terms are not the values of a curve. Use ForestDisplay instead."
            )
        lower, upper = result.conf_int(**interval).to_numpy().T
        level = result._inference.level(interval.get("confidence_level"))
        kind = "simultaneous" if interval.get("simultaneous") else "pointwise"
        label = f"{100 * level:g}% {kind} band"
        return cls(curve, result.estimate, lower, upper, label).plot(ax)

    def _size(self) -> tuple[float, float]:
        return (5.2, 5.0) if self._curve.of_shares else super()._size()

    def _draw(self, ax: Any) -> None:
        curve = self._curve
        self.lines_, self.bands_ = [], []
        lower, upper = self._closed_ends()
        for name in dict.fromkeys(curve.lines):
            terms = np.flatnonzero(np.array(curve.lines) == name)
            terms = terms[np.argsort(self.x[terms], kind="stable")]
            style = "o-" if curve.marked or len(terms) == 1 else "-"
            (line,) = ax.plot(self.x[terms], self.estimate[terms], style, markersize=4)
            # A legend leaves out a label that begins with an underscore.
            line.set_label(
                f" {plot_label(name)}" if name.startswith("_") else plot_label(name)
            )
            band = ax.fill_between(self.x[terms], lower[terms], upper[terms], alpha=0.2)
            # One point's band has no width, and shows only by a thick edge.
            band.set(color=line.get_color(), linewidth=8 if len(terms) == 1 else 0)
            self.lines_.append(line)
            self.bands_.append(band)
        self.bands_[-1].set_label(self.label if len(self.bands_) == 1 else None)
        # Displays that share the axes draw their reference line only once.
        drawn = [line.get_label() for line in ax.lines]
        if curve.reference is not None and curve.reference[0] not in drawn:
            name, start, end = curve.reference
            ax.plot(*zip(start, end), "--", color="0.5", lw=0.9, label=name, zorder=0)
        ax.set(xlabel=plot_label(curve.x_label, 70), ylabel=plot_label(curve.y_label, 70))
        if curve.of_shares:
            ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect="equal")
        title = f"With {self.label}s" if len(self.bands_) > 1 else None
        ax.legend(title=title, framealpha=0.85, edgecolor="none")

    def _closed_ends(self) -> Array:
        """The band's lower and upper ends, made finite so that they can be drawn: (2, k).

        Shares are clipped to [0, 1]. Otherwise the open end of a one-sided band is put
        beyond all the finite values, by a third of their range.
        """
        values = np.array([self.lower, self.upper, self.estimate])
        if self._curve.of_shares:
            return np.clip(values[:2], 0, 1)
        finite = values[np.isfinite(values)]
        margin = np.ptp(finite) / 3
        return np.clip(values[:2], finite.min() - margin, finite.max() + margin)
