"""Plots of the tables that `skboot.simulation.simulate` returns.

A study crosses estimators, terms, sample sizes n and numbers of resamples B, which are the
key columns of its tables. A *cell* is one combination of their values. `SimulationDisplay`
takes the table with one row for each cell, and draws a column such as the coverage against
n or B. `SimulationBoxDisplay` takes the table of the single samples, and draws one box for
each cell. Users call both through `skboot.plots`.
"""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import check_choice, listing
from ._display import Display, plot_label

_KEYS = ("estimator", "term", "n", "n_resamples")
"""The columns that identify a cell of the study."""
_AXES = {"n": "Sample size n", "n_resamples": "Resamples B"}
"""The keys that can be the horizontal axis, with their labels."""
LOG_RATIO = 30
"""Positive results get a logarithmic axis if the largest is over this many times the
smallest. A linear axis would flatten the small ones against 0."""


def _cells(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The table split by those of the keys that vary, with a label for each part."""
    varying = [key for key in keys if table[key].nunique(dropna=False) > 1]
    if not varying:
        return [("", table)]
    prefixes = {"n": "n = ", "n_resamples": "B = "}

    def label(values: tuple[Any, ...]) -> str:
        pieces = []
        for key, value in zip(varying, values):
            if not pd.isna(value):
                shown = f"{value:g}" if isinstance(value, float) else str(value)
                pieces.append(prefixes.get(key, "") + shown)
        return plot_label(", ".join(pieces), 60)

    groups = table.groupby(varying, sort=False, dropna=False)
    return [(label(values), part) for values, part in groups]


def _check_column(name: str, column: str, table: pd.DataFrame) -> None:
    """Raise a ValueError if the table lacks the `column` that the argument `name` gives."""
    if column not in table:
        others = [c for c in table if c not in _KEYS and not c.endswith("_error")]
        raise ValueError(
            f"{name}={column!r} is not a column. Pass one of {listing(others, 12)}."
        )


class SimulationDisplay(Display):
    """One column of `simulate`'s table against n or B, with 95% error bars.

    Parameters
    ----------
    table : DataFrame
    y : str, default="coverage"
        The column, such as "mse" or "bagged_mse".
    x : {"n", "n_resamples"}, default="n"
    reference : float, default=None
        Where to draw a level line, such as the nominal coverage.

    Examples
    --------
    >>> from scipy import stats
    >>> from skboot import JackknifeSE
    >>> from skboot.plots import SimulationDisplay
    >>> from skboot.simulation import simulate
    >>> table = simulate(stats.norm(), 0, JackknifeSE(), n=[5, 20], n_samples=50)
    >>> SimulationDisplay.from_results(table, y="mse").ax_.get_ylabel()
    'mse'
    """

    def __init__(
        self,
        table: pd.DataFrame,
        y: str = "coverage",
        x: str = "n",
        reference: float | None = None,
    ) -> None:
        _check_column("y", y, table)
        self.table, self.y, self.x = table, y, check_choice("x", x, _AXES)
        self.reference = reference

    @classmethod
    def from_results(cls, table: pd.DataFrame, *, ax: Any = None, **options: Any) -> Self:
        """Plot `simulate`'s table; `options` are those of the class."""
        return cls(table, **options).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 7.5, 4.0

    def _draw(self, ax: Any) -> None:
        table = self.table.dropna(subset=self.x)
        cells = _cells(table, [key for key in _KEYS if key != self.x])
        for i, (label, part) in enumerate(cells):
            part = part.sort_values(self.x)
            # A result's Monte Carlo standard error, if any, has a column of its own.
            errors = 1.96 * part.get(f"{self.y}_error", 0)
            # Lines are nudged apart, so that their error bars do not hide each other.
            x = part[self.x].astype(float) * 1.015 ** (i - (len(cells) - 1) / 2)
            marker = "os^D"[i // 10 % 4]  # The default colours repeat after ten lines.
            ax.errorbar(x, part[self.y], errors, marker=marker, ms=4, label=label)
        if self.reference is not None:
            ax.axhline(self.reference, color="0.6", linewidth=0.8, zorder=0)
        ax.set(xscale="log", xlabel=_AXES[self.x], ylabel=self.y.replace("_", " "))
        ticks = np.unique(table[self.x].astype(int))
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        ax.set_xticks([], minor=True)
        if 0 < LOG_RATIO * table[self.y].min() < table[self.y].max():
            ax.set_yscale("log")
        if len(cells) > 1:
            ax.legend(
                frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
            )


class SimulationBoxDisplay(Display):
    """Box plots of one result over the samples of a simulation.

    Parameters
    ----------
    samples : DataFrame
        The second result of ``simulate(..., return_samples=True)``.
    column : str, default="estimate"
        Such as "bagged" or "variance_estimate".

    Examples
    --------
    >>> from scipy import stats
    >>> from skboot import JackknifeSE
    >>> from skboot.plots import SimulationBoxDisplay
    >>> from skboot.simulation import simulate
    >>> _, samples = simulate(
    ...     stats.norm(), 0, JackknifeSE(), n=[5, 20], n_samples=50, return_samples=True
    ... )
    >>> len(SimulationBoxDisplay.from_results(samples).ax_.get_yticks())
    2
    """

    def __init__(self, samples: pd.DataFrame, column: str = "estimate") -> None:
        _check_column("column", column, samples)
        self.samples, self.column = samples, column

    @classmethod
    def from_results(cls, samples: pd.DataFrame, *, ax: Any = None, **options: Any) -> Self:
        """Plot `simulate`'s samples; `options` are those of the class."""
        return cls(samples, **options).plot(ax)

    def _size(self) -> tuple[float, float]:
        return 7.5, 1.2 + 0.3 * len(_cells(self.samples, list(_KEYS)))

    def _draw(self, ax: Any) -> None:
        from matplotlib import __version_info__ as version

        cells = _cells(self.samples, list(_KEYS))
        # matplotlib 3.10 replaces `vert` with `orientation`.
        sideways = {"orientation": "horizontal"} if version >= (3, 10) else {"vert": False}
        values = [part[self.column].dropna() for _, part in cells]
        ax.boxplot(values, widths=0.6, flierprops={"marker": ".", "ms": 2}, **sideways)
        ax.set_yticks(range(1, len(cells) + 1), [label for label, _ in cells])
        ax.invert_yaxis()
        ax.set_xlabel(self.column.replace("_", " "))
        if self.column in ("estimate", "bagged"):  # Mark the true value that they aim at.
            for row, (_, part) in enumerate(cells, start=1):
                ax.vlines(part["truth"].iloc[0], row - 0.5, row + 0.5, color="C0", lw=1)
