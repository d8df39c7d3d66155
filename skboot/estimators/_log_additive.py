"""The noise model that "auto" stands for: smooth, small, and for any table."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from .._checks import Array
from .._data.numbers import as_floats, finite

DEGREE, MOST_TERMS, MOST_LEVELS, MOST_ROWS = 4, 30, 20, 20_000


class _Feature(NamedTuple):
    """A column as a number from -1 to 1, which stays there beyond the range of the data."""

    column: int
    knots: Array | None
    """The values that go to evenly spaced numbers. Without them, it marks `level`."""
    level: Any = None

    def __call__(self, table: pd.DataFrame) -> Array:
        values = table[self.column]
        if self.knots is None:
            marked = values.isna() if self.level is None else values.isin([self.level])
            return np.where(marked, 1.0, -1.0)
        x = finite(as_floats(values)[:, 0])
        return np.nan_to_num(np.interp(x, self.knots, np.linspace(-1, 1, len(self.knots))))


Term = tuple[_Feature, int]
"""A feature, and the degree of its Legendre polynomial."""


def _features(table: pd.DataFrame) -> list[_Feature]:
    """A number counts both as it is and by its rank."""
    found = []
    for j, values in enumerate(own for _, own in table.items()):
        found += [_Feature(j, None)] * bool(values.isna().any())
        if values.dtype.kind in "biuf":
            x = as_floats(values)[:, 0]
            if len(x := x[np.isfinite(x)]) and np.ptp(x) > 0:
                ranks = np.unique(np.quantile(x, np.linspace(0, 1, 21)))
                found += [_Feature(j, ranks[[0, -1]]), _Feature(j, ranks)]
        elif values.dtype.kind == "O":
            counts = values.value_counts().iloc[:MOST_LEVELS]
            found += [_Feature(j, None, level) for level in counts.index[counts >= 5]]
    return found


def _design(table: pd.DataFrame, terms: list[Term]) -> Array:
    features = {id(f): f for f, _ in terms}
    powers = {key: legvander(f(table), DEGREE) for key, f in features.items()}
    return np.column_stack([np.ones(len(table)), *(powers[id(f)][:, d] for f, d in terms)])


class LogAdditive:
    """The log of the mean size is a sum of polynomials of a few of the inputs.

    It is fitted by the gamma likelihood, whose iterations are all plain least squares.
    Terms enter one at a time by their score tests, so that noise of one size gets a
    constant.
    """

    def fit(self, table: pd.DataFrame, sizes: Array) -> Self:
        step = 1 + len(sizes) // MOST_ROWS
        table, sizes = table[::step], sizes[::step] + 1e-300
        features = _features(table)
        options = [
            (f, d) for f in features for d in range(1, 2 if f.knots is None else DEGREE + 1)
        ]
        columns, self.terms = _design(table, options), list[Term]()
        chosen, log_mean = [0], np.full(len(sizes), np.log(sizes.mean()))
        while True:
            basis = np.linalg.qr(columns[:, chosen])[0]
            for _ in range(25):
                change = basis @ (basis.T @ np.minimum(sizes / np.exp(log_mean) - 1, 10))
                log_mean += change
                if np.abs(change).max() < 1e-3:
                    break
            errors = sizes / np.exp(log_mean) - 1
            left = columns[:, 1:] - basis @ (basis.T @ columns[:, 1:])
            # The first guards against outliers, and the second against a few zeros.
            variance = np.maximum(errors**2 @ left**2, errors.var() * (left**2).sum(axis=0))
            scores = (errors @ left) ** 2 / np.maximum(variance, 1e-9)
            # A new input must beat the best of many by chance. A further bend need not.
            entered = [any(f is own for own, _ in self.terms) for f, _ in options]
            excess = scores - np.where(entered, 3, 3 + 2 * np.log(max(len(options), 1)))
            if excess.max(initial=0) <= 0 or len(chosen) > min(MOST_TERMS, len(sizes) / 15):
                break
            chosen.append(1 + int(excess.argmax()))
            self.terms.append(options[chosen[-1] - 1])
        self.coefficients = np.linalg.lstsq(columns[:, chosen], log_mean, rcond=None)[0]
        return self

    def predict(self, table: pd.DataFrame) -> Array:
        return np.exp(_design(table, self.terms) @ self.coefficients)
