"""What every form is, and the forms of built-in and vectorized statistics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from .._resamples.batch import View
from .._resamples.stack import Arrays, Stack
from .statistics.base import Statistic
from .statistics.series import Autoregression


class Form:
    """A target's mathematics. A kernel recognizes the kinds of form that it can compute."""

    runs_users_code = False
    """Whether its terms still come from a function of which we can assume nothing."""

    def formula(self) -> Formula | None:
        """The influence function of the terms, if it is known."""
        return None


class Formula(Form):
    """A form that knows its influence function, and so each resample's standard error."""

    arrays: Arrays
    """What is stacked for it."""
    views = View.STACK
    """The kinds of stack that it can read."""
    serially_uncorrelated = False
    """Whether its influence values are so even in a dependent series."""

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

    views = View.STACK | View.VALUES

    def __init__(
        self,
        statistic: Statistic,
        arrays: Arrays,
        outer: Callable[[Array], Array] | None = None,
    ) -> None:
        self.statistic, self.arrays, self.outer = statistic, arrays, outer
        self.serially_uncorrelated = isinstance(statistic, Autoregression)

    def formula(self) -> Formula | None:
        return self if self.outer is None else None

    def influence(self, stack: Stack) -> Array:
        return self.statistic.influence(stack)

    def bounds(self) -> tuple[Array | float, Array | float]:
        """The range of each term's possible values. A mean of 0s and 1s is a share."""
        if not self.statistic.is_average:
            return self.statistic.bounds
        binary = self.binary_columns()
        return np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf)

    def binary_columns(self) -> Array:
        """A mask of those that hold only 0s and 1s."""
        X = self.arrays.X
        binary = np.array(np.isin(X[:64], (0, 1)).all(axis=0))
        binary[binary] = ((X[:, binary] == 0) | (X[:, binary] == 1)).all(axis=0)
        return binary


@dataclass(eq=False)
class VectorizedForm(Form):
    """A function of arrays that works along their last axis."""

    runs_users_code = True

    function: Callable[..., Any]
    arrays: Arrays
    layout: list[tuple[slice, slice | int]]
    """The rows and columns of the arrays that make each argument."""
