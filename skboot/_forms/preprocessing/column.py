"""One column on its way through the steps, and what a step can learn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import Array
from .features import ONE, Feature, Features, NoForm
from .learned import Learned, Number
from .order import Ordering


@dataclass(frozen=True, eq=False)
class _Line:
    """Says that a column is scale * x + shift, for a fixed x and a positive scale."""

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
    """The indicator of the rows where it is NaN. Its sum means nothing there."""
    line: _Line | None = None

    @classmethod
    def of(cls, features: Features, values: Array) -> Column:
        """Fixed values. They are centred, so that their squares keep their digits."""
        gaps = np.isnan(values)
        present = values[~gaps]
        if not len(present):
            raise NoForm("a column has no values at all")
        low, high = float(present.min()), float(present.max())
        if ((present == low) | (present == high)).all():
            shift, scale, factor = low, (high - low) or 1.0, values > low
        else:
            shift, scale = float(present.mean()), 1.0
            factor = np.where(gaps, 0, values - shift)
        feature, missing = features.add(factor), features.add(gaps) if gaps.any() else None
        multipliers: dict[Feature, Number] = {ONE: shift}
        if high > low:
            multipliers[feature] = scale
        x = Ordering(
            features.values(feature), features.values(missing) if missing else None
        )
        return cls(features, multipliers, missing, _Line(x, scale, shift))

    def __add__(self, number: Number) -> Column:
        multipliers = {**self.multipliers, ONE: self.multipliers.get(ONE, 0.0) + number}
        line = self.line and replace(self.line, shift=self.line.shift + number)
        return replace(self, multipliers=multipliers, line=line)

    def __sub__(self, number: Number) -> Column:
        return self + -number

    def __mul__(self, number: Number) -> Column:
        """The number must be positive."""
        line = self.line and replace(
            self.line, scale=self.line.scale * number, shift=self.line.shift * number
        )
        multipliers = {f: m * number for f, m in self.multipliers.items()}
        return replace(self, multipliers=multipliers, line=line)

    def __truediv__(self, number: Number) -> Column:
        return self * (1 / number)

    def times(self, other: Column) -> Column:
        """Row by row. The other may be missing only where this one is."""
        multipliers: dict[Feature, Number] = {}
        for a, first in self.multipliers.items():
            for b, second in other.multipliers.items():
                if (feature := self.features.product(a, b)) is not None:
                    multipliers[feature] = multipliers.get(feature, 0.0) + first * second
        return Column(self.features, multipliers, self.missing)

    def filled(self, number: Number) -> Column:
        """With this number in place of NaN."""
        if self.missing is None:
            return self
        multipliers = self._where_present().multipliers
        multipliers[self.missing] = multipliers.get(self.missing, 0.0) + number
        line = self.line and replace(
            self.line, fill=(number - self.line.shift) / self.line.scale
        )
        return Column(self.features, multipliers, None, line)

    def _where_present(self) -> Column:
        """With 0 in place of NaN."""
        if self.missing is None:
            return self
        return self.times(Column(self.features, {ONE: 1.0, self.missing: -1.0}))

    def _sum(self) -> Number:
        present = self._where_present().multipliers
        totals = [self.features.total(feature) for feature in present]
        return Learned(_dot, *present.values(), *totals)

    def size(self) -> Number:
        """The number of rows in which it is not NaN."""
        return Column(self.features, {ONE: 1.0}, self.missing)._sum()

    def mean(self) -> Number:
        level = self.multipliers.get(ONE, 0.0)
        return level + self._varying()._sum() / self.size()

    def variance(self) -> Number:
        """With divisor n. It is exactly 0 where only rounding would keep it from that."""
        varying = self._varying()
        return Learned(_variance, varying.mean(), varying.times(varying).mean())

    def _varying(self) -> Column:
        multipliers = {f: m for f, m in self.multipliers.items() if f != ONE}
        return Column(self.features, multipliers, self.missing)

    def quantile(self, q: float) -> Number:
        if (line := self.line) is None:
            raise NoForm("a quantile of a product of scaled or imputed columns is needed")
        x = Learned(line.x.quantile, self.features.counts, q, line.fill)
        return line.scale * x + line.shift


def _dot(*numbers: Array) -> Array:
    half = len(numbers) // 2
    return np.asarray(sum(a * b for a, b in zip(numbers[:half], numbers[half:])))


def _variance(mean: Array, square: Array) -> Array:
    variance = square - mean**2
    return np.where(variance <= 1e-12 * square, 0, variance)
