"""The built-in statistics, and wrappers that describe a statistic of your own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from ._batch import Stack, parts
from ._checks import Array, check_between

__all__ = ["Quantile", "TrimmedMean", "UStatistic", "Vectorized"]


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


@dataclass(frozen=True)
class Moments:
    """Means, and variances and covariances with divisor n, along the last axis."""

    count: Any
    mean: Array
    var: Any = None
    cov: Any = None


class MomentStatistic(Statistic):
    """A function of means, so that sums over a resample are all that it needs."""

    uses_var = True
    uses_cov = False

    def of(self, moments: Moments) -> Array:
        raise NotImplementedError

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        raise NotImplementedError

    def evaluate(self, stack: Stack) -> Array:
        if not self.uses_var:
            return self.of(Moments(stack.count, stack.mean(stack.X)))[:, 0]
        return self.of(self._moments(stack)[0])[:, 0]

    def influence(self, stack: Stack) -> Array:
        return self.gradient(*self._moments(stack), stack)

    def _moments(self, stack: Stack) -> tuple[Moments, Array]:
        # Measured from a first value, a constant column has a variance of exactly 0.
        first = stack.X[:, :1]
        centred = stack.X - first
        shift = stack.mean(centred)
        centred = centred - shift
        cov = stack.mean(pair_products(centred)) if self.uses_cov else None
        var = stack.mean(centred**2) if self.uses_var else None
        return Moments(stack.count, first + shift, var, cov), centred


def pair_products(values: Array) -> Array:
    """The product of each pair of columns."""
    if values.shape[-1] == 2:
        return values[..., :1] * values[..., 1:]
    i, j = np.triu_indices(values.shape[-1], 1)
    return values[..., i] * values[..., j]


class Mean(MomentStatistic):
    name = "mean"
    uses_var = False

    def of(self, moments: Moments) -> Array:
        return moments.mean

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        return centred * stack.share


class Variance(MomentStatistic):
    name = "var"
    bounds = (0.0, np.inf)

    def __init__(self, ddof: int = 1) -> None:
        self.ddof = ddof

    def _variance(self, moments: Moments) -> Array:
        return moments.var * np.divide(moments.count, moments.count - self.ddof)

    def of(self, moments: Moments) -> Array:
        return self._variance(moments)

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        return self._variance(replace(moments, var=centred**2 - moments.var)) * (
            stack.share
        )


class StandardDeviation(Variance):
    name = "std"

    def of(self, moments: Moments) -> Array:
        return np.sqrt(self._variance(moments))

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        sd = np.sqrt(self._variance(moments))
        return super().gradient(moments, centred, stack) / np.where(sd > 0, 2 * sd, 1)


class CoefficientOfVariation(StandardDeviation):
    name = "cv"
    bounds = (-np.inf, np.inf)

    def of(self, moments: Moments) -> Array:
        return super().of(moments) / moments.mean

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        of_sd = super().gradient(moments, centred, stack)
        return (of_sd - self.of(moments) * centred * stack.share) / moments.mean


class Correlation(MomentStatistic):
    name = "corr"
    scale = "fisher"
    bounds = (-1.0, 1.0)
    columnwise = False
    uses_cov = True

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) < 2:
            raise ValueError('"corr" needs two columns. Pass them as X, or as X and y.')
        if len(columns) == 2:
            return [self.name]
        return [f"corr({a}, {b})" for a, b in combinations(columns, 2)]

    def of(self, moments: Moments) -> Array:
        return np.clip(moments.cov / np.sqrt(pair_products(moments.var)), -1, 1)

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        # The change on leaving each row out. The derivative is too small for rows
        # of high leverage, which makes studentized intervals erratic.
        odds = stack.share / (1 - stack.share)
        var = moments.var - odds * centred**2
        cov = moments.cov - odds * pair_products(centred)
        var = np.where(var > 1e-12 * moments.var, var, np.nan)
        return self.of(moments) - self.of(replace(moments, var=var, cov=cov))


class Ratio(MomentStatistic):
    name = "ratio"
    interval = "widened"
    uses_var = False

    def terms(self, columns: list[str]) -> list[str]:
        if len(columns) != 2:
            raise ValueError(
                f'"ratio" divides one mean by another, but got {len(columns)} '
                "column(s). Pass two columns, X and y, or Samples(a, b)."
            )
        return [self.name]

    def of(self, moments: Moments) -> Array:
        return moments.mean[..., :1] / moments.mean[..., 1:]

    def gradient(self, moments: Moments, centred: Array, stack: Stack) -> Array:
        each = centred * stack.share / moments.mean[..., 1:]
        return each[..., :1] - self.of(moments) * each[..., 1:]


class Autocorrelation(Statistic):
    """The lag-one autocorrelation. Pairs that span two blocks are left out."""

    name = "autocorr"
    interval = "symmetric"
    bounds = (-1.0, 1.0)

    def evaluate(self, stack: Stack) -> Array:
        products, squares = self._parts(stack)
        return products.sum(axis=1) / squares.sum(axis=1)

    def influence(self, stack: Stack) -> Array:
        products, squares = self._parts(stack)
        total = squares.sum(axis=1, keepdims=True)
        r = products.sum(axis=1, keepdims=True) / total
        return (products - r * squares) / total

    def _parts(self, stack: Stack) -> tuple[Array, Array]:
        centred = stack.X - stack.mean(stack.X)
        if stack.weights is not None:
            centred = centred * (stack.weights > 0)
        pairs = centred[:, 1:] * centred[:, :-1]
        if stack.adjacent is not None:
            kept = stack.adjacent[..., None]
            share = kept.mean(axis=1, keepdims=True)
            pairs = pairs * kept / np.where(share > 0, share, 1)
        # Each pair is split between its rows.
        products = np.zeros_like(centred)
        products[:, 1:] += pairs / 2
        products[:, :-1] += pairs / 2
        return products, centred**2


class OrderStatistic(Statistic):
    """A function of the sorted values and of the mass that each one carries."""

    def of_sorted(self, values: Array, mass: Array, weighted: bool) -> Array:
        """Shape (b,), from values (b or 1, m) and mass (b, m)."""
        raise NotImplementedError

    def evaluate(self, stack: Stack) -> Array:
        if stack.weights is None:
            return self.of_plain(stack.X)
        values, mass = np.broadcast_arrays(stack.X, stack.weights)
        order = np.argsort(values, axis=1)
        values = np.take_along_axis(values, order, axis=1)
        mass = np.take_along_axis(mass, order, axis=1)
        columns = [
            self.of_sorted(values[..., j], mass[..., j], stack.weighted)
            for j in range(values.shape[2])
        ]
        return np.stack(columns, axis=1)

    def of_plain(self, values: Array) -> Array:
        """Shape (b, columns), from unsorted and unweighted values (b, m, columns)."""
        raise NotImplementedError


def _quantiles(stack: Stack, *levels: float) -> list[Array]:
    return [Quantile(float(q)).evaluate(stack)[:, None] for q in levels]


@dataclass(frozen=True)
class Quantile(OrderStatistic):
    """The quantile of each column, interpolated as `numpy.quantile` does.

    With weights it is the value at which the cumulative weight passes `q`.

    Parameters
    ----------
    q : float
        The level, from 0 to 1.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.statistics import Quantile
    >>> BootstrapVariance(Quantile(0.75), random_state=0).fit(range(101)).estimate_
    array([75.])
    """

    q: float

    interval = "percentile"
    smooth = False

    def __post_init__(self) -> None:
        check_between("q", self.q, 0, 1, closed=True)
        name = "median" if self.q == 0.5 else f"quantile_{self.q:g}"
        object.__setattr__(self, "name", name)

    def of_plain(self, values: Array) -> Array:
        return np.quantile(values, self.q, axis=1)

    def of_sorted(self, values: Array, mass: Array, weighted: bool) -> Array:
        reached = np.cumsum(mass, axis=1)
        total = reached[:, -1:]
        if weighted:
            low, high = (self.q - 1e-12) * total, (self.q + 1e-12) * total
            last, fraction = total * (1 - 1e-14), 0.5
        else:
            rank = (total - 1) * self.q
            low = np.floor(rank)
            high, last, fraction = low + 1, total - 1, rank - low

        def beyond(level: Array) -> Array:
            at = (reached > np.clip(level, 0, last)).argmax(axis=1)[:, None]
            return np.take_along_axis(np.broadcast_to(values, mass.shape), at, axis=1)

        below = beyond(low)
        quantile = below + fraction * (beyond(high) - below)
        return np.where(total > 0, quantile, np.nan)[:, 0]

    def influence(self, stack: Stack) -> Array:
        # 1 / density is a difference quotient, over Hall and Sheather's bandwidth.
        z = ndtri(np.clip(self.q, 1e-6, 1 - 1e-6))
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi * (2 * z**2 + 1))
        width = (1.96**2 * shape / stack.X.shape[1]) ** (1 / 3)
        left, right = max(self.q - width, 0), min(self.q + width, 1)
        low, centre, high = _quantiles(stack, left, self.q, right)
        side = np.sign(stack.X - centre) / 2
        return (side - stack.mean(side)) * (high - low) / (right - left) * stack.share


@dataclass(frozen=True)
class TrimmedMean(OrderStatistic):
    """The mean of each column without its extremes, as `scipy.stats.trim_mean`.

    Parameters
    ----------
    p : float, default=0.05
        The share cut from each end, from 0 to below 0.5. The number of rows cut is
        rounded down. With weights, exactly this share of the weight is cut.

    Examples
    --------
    >>> from skboot import JackknifeSE
    >>> from skboot.statistics import TrimmedMean
    >>> x = [1, 2, 3, 4, 5, 6, 7, 8, 9, 1000]
    >>> JackknifeSE(TrimmedMean(0.2)).fit(x).estimate_
    array([5.5])
    """

    p: float = 0.05

    name = "trimmed_mean"
    interval = "symmetric"

    def __post_init__(self) -> None:
        if self.p != 0:
            check_between("p", self.p, 0, 0.5)

    def of_plain(self, values: Array) -> Array:
        m = values.shape[1]
        cut = int(self.p * m)
        return np.sort(values, axis=1)[:, cut : m - cut].mean(axis=1)

    def of_sorted(self, values: Array, mass: Array, weighted: bool) -> Array:
        reached = np.cumsum(mass, axis=1)
        total = reached[:, -1:]
        cut = (
            self.p * total if weighted else np.floor(self.p * total).astype(total.dtype)
        )
        kept = np.diff(np.clip(reached, cut, total - cut), axis=1, prepend=cut)
        return (kept * values).sum(axis=1) / (total - 2 * cut)[:, 0]

    def influence(self, stack: Stack) -> Array:
        m = stack.X.shape[1]
        cut = int(self.p * m)
        level = self.p if stack.weights is not None else cut / (m - 1)
        winsorized = np.clip(stack.X, *_quantiles(stack, level, 1 - level))
        return (winsorized - stack.mean(winsorized)) * stack.share / (1 - 2 * cut / m)


class Autoregression(Statistic):
    """The least-squares intercept and lag coefficients of one series."""

    name = "autoregression"
    interval = "symmetric"
    columnwise = False

    def __init__(self, order: int) -> None:
        self.order = order

    def terms(self, columns: list[str]) -> list[str]:
        return ["intercept", *(f"lag{j}" for j in range(1, self.order + 1))]

    def evaluate(self, stack: Stack) -> Array:
        return self.solve(stack)[0]

    def influence(self, stack: Stack) -> Array:
        _, residuals, sensitivity = self.solve(stack)
        return np.pad(sensitivity * residuals, ((0, 0), (self.order, 0), (0, 0)))

    def solve(self, stack: Stack) -> tuple[Array, Array, Array]:
        """The coefficients, the residuals, and X (X'X)^-1."""
        windows = np.lib.stride_tricks.sliding_window_view(
            stack.X[..., 0], self.order + 1, axis=1
        )[..., ::-1]
        means = windows.mean(axis=1, keepdims=True)
        centred = windows - means
        y, lags = centred[..., :1], centred[..., 1:]
        slopes = lags @ np.linalg.pinv(lags.transpose(0, 2, 1) @ lags, hermitian=True)
        phi = slopes.transpose(0, 2, 1) @ y
        intercept = means[..., :1] - means[..., 1:] @ phi
        level = 1 / y.shape[1] - slopes @ means[..., 1:].transpose(0, 2, 1)
        return (
            np.concatenate([intercept, phi], axis=1)[..., 0],
            y - lags @ phi,
            np.concatenate([level, slopes], axis=2),
        )


BUILT_IN: dict[str, Statistic] = {
    "mean": Mean(),
    "var": Variance(),
    "std": StandardDeviation(),
    "median": Quantile(0.5),
    "cv": CoefficientOfVariation(),
    "trimmed_mean": TrimmedMean(),
    "corr": Correlation(),
    "autocorr": Autocorrelation(),
    "ratio": Ratio(),
}

NUMPY_EQUIVALENTS: tuple[tuple[Callable[..., Any], Statistic], ...] = (
    (np.mean, Mean()),
    (np.median, Quantile(0.5)),
    (np.var, Variance(ddof=0)),
    (np.std, StandardDeviation(ddof=0)),
)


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
