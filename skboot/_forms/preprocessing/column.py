"""One column on its way through a pipeline's steps, and what a step can learn from it.

A `Column` stands for the n values sum_j multiplier_j * feature_j. The features are the
same in every resample, and the multipliers may be `Learned` from each. The steps in
`targets.scikit_learn.algebra` are written as arithmetic on columns, so that standardizing
is in essence ::

    (column - column.mean()) / standard_deviation

Nothing is computed for any resample here. A mean or variance is an expression in the
resample's sums of features, and a quantile is one in its counts of rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array
from .features import ONE, Feature, Features, NoForm
from .learned import Learned, Number
from .order import Ordering

ROUNDING = 1e-12
"""A variance within this share of the mean square is the rounding of a constant column."""


@dataclass(frozen=True, eq=False)
class _Line:
    """A record that a column is scale * x + shift, for a fixed x and a positive scale.

    The column then sorts as x does in every resample, so its quantiles follow from x's.
    """

    x: Ordering
    scale: Number
    shift: Number
    fill: Number | None = None
    """What stands in for x where it is missing."""


@dataclass(frozen=True, eq=False)
class Column:
    """The sum of some fixed features, each times a multiplier that may be learned."""

    features: Features
    multipliers: dict[Feature, Number]
    missing: Feature | None = None
    """The indicator of the rows where it is NaN. The sum means nothing there."""
    line: _Line | None = None
    """How the column follows from a fixed one, or None for a product of columns."""

    @classmethod
    def of(cls, features: Features, values: Array) -> Column:
        """The column of these fixed values, shape (n,), with NaN where one is missing.

        Two distinct values become an indicator, which is its own square. More are centred,
        so that their squares keep their digits.
        """
        values = np.ascontiguousarray(values)
        gaps = np.isnan(values)
        present = values[~gaps] if gaps.any() else values
        if not len(present):
            raise NoForm("a column has no values at all")
        low, high = float(present.min()), float(present.max())
        if ((present == low) | (present == high)).all():
            shift, scale = low, (high - low) or 1.0
            factor: Array = values > low
        else:
            shift, scale = float(present.mean()), 1.0
            factor = values - shift
            factor[gaps] = 0
        feature = features.add(factor)
        missing = features.add(gaps) if gaps.any() else None
        multipliers: dict[Feature, Number] = {ONE: shift}
        if high > low:
            multipliers[feature] = scale
        x = Ordering(
            features.values(feature), features.values(missing) if missing else None
        )
        return cls(features, multipliers, missing, _Line(x, scale, shift))

    def __add__(self, number: Number) -> Column:
        multipliers = {**self.multipliers, ONE: self.multipliers.get(ONE, 0.0) + number}
        line = self.line
        if line is not None:
            line = replace(line, shift=line.shift + number)
        return replace(self, multipliers=multipliers, line=line)

    def __sub__(self, number: Number) -> Column:
        return self + -number

    def __mul__(self, number: Number) -> Column:
        """Scale by a number, which must be positive so that the rows keep their order."""
        line = self.line
        if line is not None:
            line = replace(line, scale=line.scale * number, shift=line.shift * number)
        multipliers = {f: m * number for f, m in self.multipliers.items()}
        return replace(self, multipliers=multipliers, line=line)

    def __truediv__(self, number: Number) -> Column:
        return self * (1 / number)

    def times(self, other: Column) -> Column:
        """The product of two columns, row by row. `other` may be NaN only where this is."""
        multipliers: dict[Feature, Number] = {}
        for a, first in self.multipliers.items():
            for b, second in other.multipliers.items():
                feature = self.features.product(a, b)
                if feature is not None:
                    multipliers[feature] = multipliers.get(feature, 0.0) + first * second
        return Column(self.features, multipliers, self.missing)

    def filled(self, number: Number) -> Column:
        """The column with this number in place of NaN."""
        if self.missing is None:
            return self
        multipliers = self._where_present().multipliers
        multipliers[self.missing] = multipliers.get(self.missing, 0.0) + number
        line = self.line
        if line is not None:
            line = replace(line, fill=(number - line.shift) / line.scale)
        return Column(self.features, multipliers, None, line)

    def _where_present(self) -> Column:
        """The column with 0 in place of NaN: its product with 1 - missing."""
        if self.missing is None:
            return self
        return self.times(Column(self.features, {ONE: 1.0, self.missing: -1.0}))

    def _sum(self) -> Number:
        """Each resample's sum of the column, over the rows where it is not NaN."""
        present = self._where_present().multipliers
        totals = [self.features.total(feature) for feature in present]
        return Learned(_dot, *present.values(), *totals)

    def size(self) -> Number:
        """Each resample's number of rows in which the column is not NaN."""
        return Column(self.features, {ONE: 1.0}, self.missing)._sum()

    def mean(self) -> Number:
        """Each resample's mean of the column, ignoring NaN."""
        level = self.multipliers.get(ONE, 0.0)
        return level + self._varying()._sum() / self.size()

    def variance(self) -> Number:
        """Each resample's variance, with divisor `size`. One that is only rounding is 0."""
        varying = self._varying()
        return Learned(_variance, varying.mean(), varying.times(varying).mean())

    def _varying(self) -> Column:
        """The column without its constant term."""
        multipliers = {f: m for f, m in self.multipliers.items() if f != ONE}
        return Column(self.features, multipliers, self.missing)

    def quantile(self, q: float) -> Number:
        """Each resample's quantile at level q, ignoring NaN."""
        line = self.line
        if line is None:
            raise NoForm("a quantile of a product of scaled or imputed columns is needed")
        x = Learned(line.x.quantile, self.features.counts, q, line.fill)
        return line.scale * x + line.shift


def _dot(*numbers: Array) -> Array:
    """The sum of a_i * b_i, from the arguments a_1, ..., a_r, b_1, ..., b_r."""
    half = len(numbers) // 2
    return np.asarray(sum(a * b for a, b in zip(numbers[:half], numbers[half:])))


def _variance(mean: Array, square: Array) -> Array:
    """The variance, from the mean and the mean square."""
    variance = square - mean**2
    return np.where(variance <= ROUNDING * square, 0, variance)
