"""What every built-in statistic is."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._resamples.stack import Arrays, Stack


class Statistic:
    """A statistic that is computed on a whole `Stack`, and knows its influence."""

    name = ""
    scale: str | None = None
    """A scale on which its variance is nearly constant, if one is known."""
    bounds = (-np.inf, np.inf)
    """The range of its possible values."""
    is_average = False
    """Whether each term lies within the range of its column."""
    smooth = True
    """Whether it has a derivative in the data, unlike a quantile."""
    columnwise = True
    """Whether each term depends on one column."""
    serial = False
    """Whether it measures the dependence of neighbouring rows."""

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) == 1:
            return [self.name]
        return [f"{self.name}({column})" for column in columns]

    def arranged(self, arrays: Arrays) -> Arrays:
        """The data's columns as it takes them."""
        return arrays

    def evaluate(self, stack: Stack) -> Array:
        """Shape (b, k)."""
        raise NotImplementedError

    def influence(self, stack: Stack) -> Array:
        """Each row's first-order part in the statistic's error: (b, m, k)."""
        raise NotImplementedError
