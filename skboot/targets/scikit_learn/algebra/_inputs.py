"""The columns that enter a step, and where it leaves what it learns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...._checks import Array
from ...._data.numbers import as_floats
from ...._forms.preprocessing.column import Column
from ...._forms.preprocessing.features import ONE, Features
from ...._forms.preprocessing.learned import Learned, Number


@dataclass(frozen=True, eq=False)
class Borrowed:
    """A column, of numbers or labels, whose `missing` rows copy the row `donor`."""

    missing: Array
    donor: Learned


Varying = dict[int, Column | Borrowed]


@dataclass(eq=False)
class Ledger:
    """What all the steps of one model add to."""

    features: Features
    attributes: dict[tuple[int, str], list[Number]] = field(default_factory=dict)
    """Each learned attribute's entries, by the `id` of its step and its name."""
    required: list[Number] = field(default_factory=list)
    """What must be positive for the fit to exist."""
    shaping: list[Number] = field(default_factory=list)
    """What must be positive for the steps to have the full fit's number of columns."""
    lifts_zeros: bool = False
    """Whether a column of zeros may become another constant, and so matter if it is gone.
    """
    clips: bool = False
    """Whether a step treats new rows otherwise than those that it was fitted to."""


@dataclass(eq=False)
class Inputs:
    """X is what the step got in the full fit, which holds the columns that do not vary."""

    X: Any
    varying: Varying
    ledger: Ledger
    _columns: dict[int, Column] = field(default_factory=dict)

    @property
    def features(self) -> Features:
        return self.ledger.features

    def dense(self) -> Any:
        return self.X.toarray() if sparse.issparse(self.X) else self.X

    @cached_property
    def _table(self) -> Any:
        if sparse.issparse(self.X):
            return self.X.tocsc()
        return self.X if isinstance(self.X, pd.DataFrame) else np.asarray(self.X)

    def values(self, j: int) -> Array:
        """Column j of X."""
        if isinstance(table := self._table, pd.DataFrame):
            return table.iloc[:, j].to_numpy()
        return table[:, [j]].toarray()[:, 0] if sparse.issparse(table) else table[:, j]

    def column(self, j: int, missing: Array | None = None) -> Column:
        """Column j as numbers. `missing` marks rows to take as NaN, if it is fixed."""
        if isinstance(known := self.varying.get(j, self._columns.get(j)), Column):
            return known
        missing, values = missing if known is None else known.missing, self.values(j)
        if values.dtype == object:
            values = np.where(
                pd.isna(values) | (missing is not None and missing), np.nan, values
            )
        values = as_floats(values)[:, 0]
        gapped = values if missing is None else np.where(missing, np.nan, values)
        column = Column.of(self.features, gapped)
        if known is not None:
            column = column.filled(Learned(np.take, values, known.donor))
        return self._columns.setdefault(j, column)

    def each(self, function: Callable[[Column], Column]) -> Varying:
        return {j: function(self.column(j)) for j in range(self._table.shape[1])}

    def report(self, step: Any, **attributes: Number) -> None:
        """The next column's entry in each of these fitted attributes."""
        for name, number in attributes.items():
            if getattr(step, name) is not None:
                self.ledger.attributes.setdefault((id(step), name), []).append(number)

    def count_on(self, missing: Array, present: bool) -> None:
        """An imputer needs some value in the column, and to mark gaps, some gap too."""
        gaps = self.features.total(self.features.add(missing))
        self.ledger.required.append(self.features.total(ONE) - gaps - 1e-9)
        if present:
            self.ledger.shaping.append(gaps - 1e-9)
