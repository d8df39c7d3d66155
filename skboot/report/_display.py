"""The base class of all plots, and helpers that choose a term and tidy its label.

A display works in two steps, as scikit-learn's do. A class method such as `from_estimator`
takes the numbers from a result and passes them to the constructor; `plot` then draws them.
matplotlib is optional, so it is imported only when something is drawn.

This package lies below `inference/` and cannot import `Distribution`, so results are typed
as `Any` here.
"""

import re
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from .._checks import is_integer, unknown_name


class Display:
    """Holds computed numbers, and draws them. `plot` sets ``ax_`` and ``figure_``."""

    def _size(self) -> tuple[float, float]:
        """The width and height of a new figure, in inches."""
        return 6.4, 4.0

    def _draw(self, ax: Any) -> None:
        """Draw the stored numbers on the axes. Each subclass implements this."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    "Plots need matplotlib. Run `pip install matplotlib`, or install "
                    "skboot with its plot extra."
                ) from error
            ax = pyplot.subplots(figsize=self._size(), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        ax.spines[["top", "right"]].set_visible(False)
        return self


def distribution_of(result: Any) -> Any:
    """The `Distribution` of a fitted estimator. A `Distribution` is returned as it is."""
    if hasattr(result, "fit") and not hasattr(result, "distribution_"):
        raise ValueError(f"This {type(result).__name__} has no results. Call fit first.")
    return getattr(result, "distribution_", result)


def term_position(distribution: Any, term: int | str | None) -> int:
    """The position of a term that is given by its name or by a position, even negative.

    For None, it is the first term that has a standard error, preferring any other to an
    intercept.
    """
    names = list(distribution.term_names)
    if term is None:
        usable = np.flatnonzero(~np.isnan(distribution.std_error))
        return int(min(usable, key=lambda j: names[j].endswith("intercept"), default=0))
    if isinstance(term, str) and term in names:
        return names.index(term)
    if is_integer(term) and -len(names) <= int(term) < len(names):
        return int(term) % len(names)
    raise unknown_name("term", term, names)


def plot_label(name: Any, most: int = 44) -> str:
    """A name as a plot's label, on one line.

    A name of more than `most` characters loses its middle. Dollar signs are escaped, or
    matplotlib would read them as mathematics.
    """
    label = " ".join(str(name).split())
    if len(label) > most:
        label = f"{label[: most // 2 - 1]}…{label[-(most // 2) :]}"
    return label.replace("$", r"\$")


def distinguishing(names: Iterable[str]) -> list[str]:
    """Candidates' names without the parameters that are the same for all of them.

    "C=1, kernel=rbf" and "C=10, kernel=rbf" become "C=1" and "C=10". A name of which
    nothing would be left is kept whole.
    """
    candidates = [re.split(r", (?=\w+=)", name) for name in names]
    # The split also cuts inside a value such as "SVC(C=1, tol=0.1)". A piece whose
    # parentheses do not balance is never dropped, so that the name's still do.
    balanced = [
        {setting for setting in settings if setting.count("(") == setting.count(")")}
        for settings in candidates
    ]
    shared = set.intersection(*balanced)
    short_names = []
    for settings in candidates:
        differing = ", ".join(setting for setting in settings if setting not in shared)
        short_names.append(differing or ", ".join(settings))
    return short_names
