"""Rules for the length of a block."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, check_choice, check_integer
from .._data.arguments import make_data
from .._data.numbers import check_numbers, column_names
from .._notes import Note
from ..exceptions import ReliabilityWarning
from ._base import SerialModel

RULES = ("politis_white", "hall_horowitz_jing")


def optimal_block_length(X: Any, *, method: str = "politis_white") -> pd.DataFrame:
    """The block length that best estimates the variance of each column's mean.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, columns)
        Stationary series, in time order.
    method : {"politis_white", "hall_horowitz_jing"}, default="politis_white"
        The plug-in rule of Politis and White (2004) with its 2009 correction, or
        the subsampling rule of Hall, Horowitz and Jing (1995).

    Returns
    -------
    DataFrame of shape (columns, 2)
        The lengths, not rounded and at least 1, for ``stationary`` and ``circular``
        blocks. Moving blocks take the circular length.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> from skboot import optimal_block_length
    >>> optimal_block_length(nile.load().data["volume"]).round(2)
            stationary  circular
    volume       12.33     14.12
    """
    check_choice("method", method, RULES)
    X = make_data(X).X
    series = check_numbers(X, "X", "optimal_block_length")
    return pd.DataFrame(
        [_lengths(column, method) for column in series.T],
        index=column_names(X),
        columns=["stationary", "circular"],
    )


def choose_block_length(
    block_length: Any, kind: str, model: SerialModel
) -> tuple[int, tuple[Note, ...]]:
    """The user's length, checked, or the longest that any of the series asks for."""
    least, n = model.shortest_block(), model.length
    if isinstance(block_length, str):
        rule = check_choice("block_length", block_length, ("auto", *RULES))
        # Non-overlapping blocks share the stationary bootstrap's variance constant.
        which = 0 if kind in ("stationary", "nonoverlapping") else 1
        longest, notes = least, tuple[Note, ...]()
        for series in model.dependence():
            length = max(_lengths(column, rule)[which] for column in series.T)
            longest = max(longest, round(length * n / len(series)))
            notes = notes or _persistence_notes(series)
        return longest, notes
    h = check_integer("block_length", block_length, least, auto=True)
    if h >= n:
        unit = "rows" if model.data.groups is None else "periods"
        raise ValueError(
            f"block_length={h} must be less than the {n} {unit} of X. Pass a "
            'shorter length, or "auto".'
        )
    return h, ()


def near_unit_root(roots: Array, n: int) -> bool:
    """14 is the 5% point of Dickey and Fuller's n (1 - root), with an intercept."""
    return bool(np.abs(1 - roots).min(initial=1) < min(0.2, 14 / n))


def _persistence_notes(series: Array) -> tuple[Note, ...]:
    centred = series - series.mean(axis=0)
    squares = (centred[:-1] ** 2).sum(axis=0)
    roots = (centred[1:] * centred[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1)
    if not near_unit_root(roots, len(series)):
        return ()
    text = (
        "The series, or a column of it, has a trend or is near a unit root, so no block "
        "is long enough and the intervals are unreliable. Difference it, or remove its "
        "trend. If that column only marks periods, wrap a regression on it instead."
    )
    return (Note(text, ReliabilityWarning),)


def _lengths(x: Array, rule: str) -> Array:
    n = len(x)
    if n < 8 or np.ptp(x) == 0:
        return np.ones(2)
    x = (x - x.mean()) / np.ptp(x)
    circular = _politis_white(x)
    longest = np.ceil(min(3 * np.sqrt(n), n / 3))
    if rule == "hall_horowitz_jing":
        circular = _hall_horowitz_jing(x, float(np.clip(circular, 1, longest)))
    return np.clip([circular * (2 / 3) ** (1 / 3), circular], 1, longest)


def _politis_white(x: Array) -> float:
    """(1.5 n G^2 / g^2)^(1/3), with flat-top estimates of sum |k| R(k) and sum R(k)."""
    n = len(x)
    run = max(5, int(np.log10(n)))
    lags = min(int(np.ceil(np.sqrt(n))) + run, n - 2)
    band = 2 * np.sqrt(np.log10(n) / n)
    # Stop at the first run of negligible autocorrelations. Each is measured against
    # the variance of the rows that enter it.
    squares = np.cumsum(x**2)
    quiet, window = 0, lags
    for k in range(1, lags):
        scale = np.sqrt((squares[-1] - squares[k]) * squares[n - k - 2])
        quiet = quiet + 1 if abs(x[k:] @ x[:-k]) < band * scale else 0
        if quiet == run:
            window = min(2 * (k - run + 1), lags)
            break
    lag = np.arange(1, window + 1)
    acov = np.array([x[k:] @ x[:-k] for k in lag])
    tapered = np.minimum(1, 2 * (1 - lag / window)) * acov
    spectrum = squares[-1] + 2 * tapered.sum()
    if spectrum == 0:
        return np.inf
    return float((1.5 * n * (2 * lag @ tapered / spectrum) ** 2) ** (1 / 3))


def _hall_horowitz_jing(x: Array, pilot: float) -> float:
    """Find the length at which subseries of m rows best match the whole series.

    That length is scaled up by (n / m)^(1/3), and the search is repeated with it.
    """
    n = len(x)
    m = int(np.clip(4 * np.sqrt(n), 4, n // 2))
    candidates = np.unique(np.geomspace(1, m // 2, 40).round().astype(int))
    for _ in range(5):
        target = _block_variances(x, n, round(pilot))[0]
        errors = [((_block_variances(x, m, h) - target) ** 2).mean() for h in candidates]
        previous, pilot = pilot, candidates[np.argmin(errors)] * (n / m) ** (1 / 3)
        if round(pilot) == round(previous):
            break
    return float(pilot)


def _block_variances(x: Array, m: int, h: int) -> Array:
    """m times the moving-block variance of the mean, for each subseries of m rows."""

    def windows(values: Array, width: int) -> Array:
        running = np.concatenate([[0], np.cumsum(values)])
        return (running[width:] - running[:-width]) / width

    means = windows(x, h)
    return h * (windows(means**2, m - h + 1) - windows(means, m - h + 1) ** 2)
