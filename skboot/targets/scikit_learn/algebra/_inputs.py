"""The columns that enter a step, and where it leaves what it learns.

A column *varies* if its values depend on the resample, as they do after a scaler or an
imputer. It is then a `Column`, which is a formula in fixed features and learned numbers, or
a `Borrowed`. Any other column is read from the step's input in the full fit.

`_composition` hands each function in `_steps` its `Inputs`. The steps of one model add to
one `Gathered`, from which `_form` builds the model's `Preprocessing`.
"""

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

COUNT_MARGIN = 1e-9
"""Taken off a count that must be positive, so that rounding cannot pass for a row."""


@dataclass(frozen=True, eq=False)
class Borrowed:
    """A column, of numbers or labels, whose `missing` rows copy the row `donor`."""

    missing: Array
    donor: Learned


Varying = dict[int, Column | Borrowed]
"""The columns that differ between resamples, by position."""


@dataclass(eq=False)
class Gathered:
    """The features, learned attributes and conditions that one model's steps gather."""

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
    """The columns that enter one step.

    X is what the step got in the full fit. It supplies the columns that are not `varying`.
    """

    X: Any
    varying: Varying
    gathered: Gathered
    _columns: dict[int, Column] = field(default_factory=dict)

    @property
    def features(self) -> Features:
        return self.gathered.features

    def dense(self) -> Any:
        """X, as an array if it is sparse."""
        return self.X.toarray() if sparse.issparse(self.X) else self.X

    @cached_property
    def _table(self) -> Any:
        """X in a container whose columns are quick to read."""
        if sparse.issparse(self.X):
            return self.X.tocsc()
        return self.X if isinstance(self.X, pd.DataFrame) else np.asarray(self.X)

    def values(self, j: int) -> Array:
        """Column j of X, as it was in the full fit: (n,)."""
        if isinstance(table := self._table, pd.DataFrame):
            return table.iloc[:, j].to_numpy()
        return table[:, [j]].toarray()[:, 0] if sparse.issparse(table) else table[:, j]

    def column(self, j: int, missing: Array | None = None) -> Column:
        """Column j as a `Column`. If it is fixed, `missing` marks rows to take as NaN."""
        known = self.varying.get(j, self._columns.get(j))
        if isinstance(known, Column):
            return known
        if known is not None:  # It is `Borrowed`, and its gaps are filled below.
            missing = known.missing
        values = self.values(j)
        if values.dtype == object:
            gaps = pd.isna(values)
            if missing is not None:
                gaps = gaps | missing
            values = np.where(gaps, np.nan, values)
        values = as_floats(values)[:, 0]
        gapped = values if missing is None else np.where(missing, np.nan, values)
        column = Column.of(self.features, gapped)
        if known is not None:
            column = column.filled(Learned(np.take, values, known.donor))
        return self._columns.setdefault(j, column)

    def each(self, function: Callable[[Column], Column]) -> Varying:
        """The outputs of a step that applies `function` to every column in turn."""
        return {j: function(self.column(j)) for j in range(self._table.shape[1])}

    def report(self, step: Any, **attributes: Number) -> None:
        """Record the next column's entry in each of these fitted attributes of `step`."""
        for name, number in attributes.items():
            if getattr(step, name) is not None:
                self.gathered.attributes.setdefault((id(step), name), []).append(number)

    def count_on(self, missing: Array, present: bool) -> None:
        """Record that an imputer needs some value in a column with these `missing` rows.

        If it adds an indicator of the gaps, `present` is true, and it needs some gap too.
        """
        gaps = self.features.total(self.features.add(missing))
        self.gathered.required.append(self.features.total(ONE) - gaps - COUNT_MARGIN)
        if present:
            self.gathered.shaping.append(gaps - COUNT_MARGIN)
