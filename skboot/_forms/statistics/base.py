"""What every built-in statistic is."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._resamples.stack import Stack


class Statistic:
    """A statistic that is computed on a whole `Stack`, and knows its influence."""

    name = ""
    interval = "studentized"
    """The default interval on small samples."""
    scale: str | None = None
    bounds = (-np.inf, np.inf)
    """The scale that the default interval works on, and the range it keeps to."""
    smooth = True
    columnwise = True
    serial = False
    """Whether it measures the dependence of neighbouring rows."""

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) == 1:
            return [self.name]
        return [f"{self.name}({column})" for column in columns]

    def evaluate(self, stack: Stack) -> Array:
        """Shape (b, k)."""
        raise NotImplementedError

    def influence(self, stack: Stack) -> Array:
        """Each row's first-order part in the statistic's error: (b, m, k)."""
        raise NotImplementedError
