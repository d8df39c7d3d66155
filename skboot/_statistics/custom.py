"""Wrappers that describe a user's own statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._pieces import parts


@dataclass(frozen=True)
class UStatistic:
    """The mean of a symmetric kernel over all pairs of different rows.

    Parameters
    ----------
    kernel : callable
        ``kernel(a, b)`` gets two arrays of rows, of equal length, and returns one
        number for each pair.

    Examples
    --------
    Gini's mean difference:

    >>> from skboot.statistics import UStatistic
    >>> UStatistic(lambda a, b: abs(a - b))([1, 2, 4])
    2.0
    """

    kernel: Callable[[Array, Array], Any]

    def __call__(self, x: Any) -> float:
        """Compute the statistic, in bounded memory."""
        values = np.asarray(x, dtype=float)
        n = len(values)
        total = 0.0
        for part in parts(n - 1, values.size):
            i, j = np.nonzero(np.arange(n - 1)[part, None] < np.arange(n))
            pairs = np.asarray(self.kernel(values[i + part.start], values[j]))
            if pairs.shape != i.shape:
                raise ValueError(
                    f"The kernel returned shape {pairs.shape} for {len(i)} pairs of "
                    "rows. It must return one number for each pair."
                )
            total += float(pairs.sum())
        return total / (n * (n - 1) / 2)


@dataclass(frozen=True)
class Vectorized:
    """Declare that a function works along an ``axis``, so that it gets whole chunks.

    Parameters
    ----------
    function : callable
        ``function(*arrays, axis=-1)``, as `scipy.stats.bootstrap` calls it. Rows
        run along the last axis, so a table of n rows and d columns arrives with
        shape (d, n), or (d, resamples, n). The result has resamples along its last
        axis.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skboot import BootstrapVariance
    >>> from skboot.statistics import Vectorized
    >>> x = np.random.default_rng(0).normal(size=200)
    >>> BootstrapVariance(Vectorized(stats.skew), random_state=0).fit(x).engine_
    'vectorized'
    """

    function: Callable[..., Any]

    def __call__(self, *data: Any) -> Any:
        """Compute the statistic on one data set."""
        return self.function(*(np.asarray(x, dtype=float).T for x in data), axis=-1)
