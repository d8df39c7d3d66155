"""The fixed features of the rows: products of centred columns and of indicators.

A *factor* is an array of n values that is the same in every resample, such as a centred
input column or the indicator of its gaps. A *feature* is a product of factors, named by
their positions: (0, 0, 2) is the square of factor 0, times factor 2.

All the `Column` objects of one pipeline share one `Features`, which stores the factors
alone. The linear kernels read the products through a `FeatureMatrix`, a tile at a time.
"""

from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .learned import Learned

Feature = tuple[int, ...]
"""The sorted positions of a feature's factors. The empty product is the constant, `ONE`."""
ONE: Feature = ()
MOST_PRODUCTS = 5000
"""Each product of factors costs a pass over the rows. Beyond this many, we refit."""


class NoForm(Exception):
    """Some part of a model is beyond the algebra. The message names it, for the user."""


class Features:
    """The distinct factors of one pipeline, and the inputs that a resample must supply."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.factors: list[Array] = []
        self.counts = Learned()
        """How often each row occurs in each resample: (b, n)."""
        self.totals: dict[Feature, Learned] = {}
        """Each resample's sums of those features whose sums were asked for."""
        self._probe = np.sqrt(np.arange(n))
        self._by_sums: dict[tuple[str, float, float], int] = {}
        self._vanishes: dict[Feature, bool] = {}

    def add(self, values: Array) -> Feature:
        """Store a factor, unless an equal one is held, and return it as a feature.

        The values are floats, or booleans for an indicator.
        """
        # The sums tell most factors apart, and a clash only stores one factor twice.
        key = values.dtype.kind, float(values.sum()), float(values @ self._probe)
        index = self._by_sums.setdefault(key, len(self.factors))
        if index == len(self.factors) or not np.array_equal(self.factors[index], values):
            index = len(self.factors)
            self.factors.append(values)
        return (index,)

    def product(self, a: Feature, b: Feature) -> Feature | None:
        """The product of two features, or None if it is found to be zero in every row.

        An indicator is its own square, so it is not repeated.
        """
        new_factors = [i for i in b if i not in a or self.factors[i].dtype != bool]
        feature = tuple(sorted([*a, *new_factors]))
        if len(set(feature)) > 1 and feature not in self._vanishes:
            if len(self._vanishes) > MOST_PRODUCTS:
                raise NoForm("the steps make too many products of columns")
            self._vanishes[feature] = not self.values(feature).any()
        return None if self._vanishes.get(feature) else feature

    def total(self, feature: Feature) -> Learned:
        """The input that stands for each resample's sum of this feature."""
        return self.totals.setdefault(feature, Learned())

    def values(self, feature: Feature, rows: slice | Array = slice(None)) -> Array:
        """The feature's values in these rows, by multiplying its factors."""
        if not feature:
            return np.broadcast_to(True, self.n)[rows]
        values = self.factors[feature[0]][rows]
        for index in feature[1:]:
            values = values * self.factors[index][rows]
        return values


class FeatureMatrix:
    """Some features side by side, as an (n, features) matrix computed as it is read."""

    def __init__(self, features: Features, columns: Sequence[Feature]) -> None:
        self.features, self.columns = features, columns
        self.shape = (features.n, len(columns))

    def __getitem__(self, rows: slice | Array) -> Array:
        tile = np.empty((len(self.columns), len(self.features.values(ONE, rows))))
        for values, feature in zip(tile, self.columns):
            values[:] = self.features.values(feature, rows)
        return tile.T
