"""What every form is, and the forms of built-in and vectorized statistics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._resamples.plan import Plan
from .._resamples.stack import Arrays, Stack
from .statistics.base import Statistic
from .statistics.series import Autoregression


class Form:
    def formula(self, plan: Plan) -> Formula | None:
        """The influence function, if one is known that suits the plan."""
        return None


class Formula(Form):
    interval: str
    """The default interval on small samples."""
    arrays: Arrays

    def influence(self, stack: Stack) -> Array:
        """Each row's first-order part in each term's error: (b, m, k)."""
        raise NotImplementedError

    def pooled_covariance(self, stack: Stack) -> Array:
        """The terms' covariance if all errors have one variance: (b, k, k)."""
        raise NotImplementedError

    @cached_property
    def data_influence(self) -> Array:
        """The influence of the data's own rows: (n, k)."""
        with np.errstate(all="ignore"):
            return self.influence(self.arrays.gather())[0]


class StatisticForm(Formula):
    """A built-in statistic, perhaps followed by a function of its value."""

    def __init__(
        self,
        statistic: Statistic,
        arrays: Arrays,
        outer: Callable[[Array], Array] | None = None,
    ) -> None:
        self.statistic, self.arrays, self.outer = statistic, arrays, outer
        self.interval = statistic.interval

    def formula(self, plan: Plan) -> Formula | None:
        # Rows of a simulated series are dependent, and come in no blocks.
        unblocked = plan.serial and plan.moves == "values"
        if unblocked and not isinstance(self.statistic, Autoregression):
            return None
        return self if self.outer is None and plan.moves in ("rows", "values") else None

    def influence(self, stack: Stack) -> Array:
        return self.statistic.influence(stack)


@dataclass(eq=False)
class VectorizedForm(Form):
    """A function of arrays that works along their last axis."""

    function: Callable[..., Any]
    arrays: Arrays
    layout: list[tuple[slice, slice | int]]
    """The rows and columns of the arrays that make each argument."""
