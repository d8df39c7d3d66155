"""What all plots share."""

import re
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from .._checks import is_integer, unknown_name


class Display:
    """Holds computed numbers, and draws them. `plot` sets ``ax_`` and ``figure_``."""

    def _size(self) -> tuple[float, float]:
        return 6.4, 4.0

    def _draw(self, ax: Any) -> None:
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
    if hasattr(result, "fit") and not hasattr(result, "distribution_"):
        raise ValueError(f"This {type(result).__name__} has no results. Call fit first.")
    return getattr(result, "distribution_", result)


def term_position(distribution: Any, term: int | str | None) -> int:
    """None is the first term that has a standard error and is not an intercept."""
    names = list(distribution.term_names)
    if term is None:
        usable = np.flatnonzero(~np.isnan(distribution.std_error))
        return int(min(usable, key=lambda j: names[j].endswith("intercept"), default=0))
    if isinstance(term, str) and term in names:
        return names.index(term)
    if is_integer(term) and -len(names) <= int(term) < len(names):
        return int(term) % len(names)
    raise unknown_name("term", term, names)


def text(name: Any, most: int = 44) -> str:
    """A label that is not read as mathematics. A long one loses its middle."""
    label = " ".join(str(name).split())
    if len(label) > most:
        label = f"{label[: most // 2 - 1]}…{label[-(most // 2) :]}"
    return label.replace("$", r"\$")


def distinguishing(names: Iterable[str]) -> list[str]:
    """Candidates' names without the parameters that are the same for all of them."""
    settings = [re.split(r", (?=\w+=)", name) for name in names]
    shared = set.intersection(*map(set, settings))
    whole = [{s for s in own if s.count("(") == s.count(")")} for own in settings]
    shared &= set.intersection(*whole)
    return [
        ", ".join(s for s in own if s not in shared) or ", ".join(own) for own in settings
    ]
