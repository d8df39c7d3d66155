"""One input column: whether a model takes it for levels or numbers, and how to move it."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.numbers import as_floats, finite
from .._data.tables import InputTable
from .._process import quietly
from ._averages import Effect
from ._models import Inspected

MOST_LEVELS = 100
TINY, WIDE = 1e-5, 0.5
"""How far a column is moved each way for a slope, in standard deviations."""


def level_name(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


class InputColumn:
    def __init__(self, model: Inspected, table: InputTable, j: int) -> None:
        self.model, self.table, self.j = model, table, j
        self.name, self.values = table.names[j], table.column(j)
        if self.values.dtype.kind in "mM":
            raise ValueError(
                f"The column {self.name!r} holds dates or durations, which have no unit. "
                "Turn it into numbers before the pipeline, or name the other columns."
            )

    @cached_property
    def numbers(self) -> Array:
        """NaN where it is missing."""
        x = finite(as_floats(self.values)[:, 0])
        return np.where(np.isin(x, self.model.missing_codes()), np.nan, x)

    @cached_property
    def distinct(self) -> Array:
        if len(found := np.unique(self.numbers[~np.isnan(self.numbers)])) < 2:
            raise ValueError(
                f"The column {self.name!r} does not vary, so the data cannot show its "
                "effect. Leave it out."
            )
        return found

    def has_levels(self) -> bool:
        """Numbers do if the prediction jumps at their own values, as under an encoder."""
        if self.values.dtype.kind not in "iuf":
            return True
        x, distinct = self.numbers, self.distinct
        if len(distinct) > len(x) / 2 and (distinct != np.rint(distinct)).any():
            return False
        place = np.minimum(distinct.searchsorted(x), len(distinct) - 1)
        step, previous = 1e-3 * np.diff(distinct).min(), distinct[np.abs(place - 1)]
        # The ends move inwards, since a step may be undefined beyond them.
        ends = (
            x + np.where(place == len(distinct) - 1, -step, step),
            x - np.where(place, step, -step),
        )
        with suppress(Exception), quietly():  # An encoder may refuse a new value.
            up, down, far = (self._change(end) for end in (*ends, previous))
            inner = (place[self._some] > 0) & (place[self._some] < len(distinct) - 1)
            jumps = np.minimum(up, down)[inner if inner.any() else slice(None)]
            if jumps.mean() > 0.25 * far.mean() and (
                inner.any() or jumps.max() > 0.9 * far.max()
            ):
                return True
            # Some cut a code down to a whole number. Bins do too, but at few edges.
            cut = np.unique(place[self._some][down > 0.9 * far + 1e-12 * far.max()])
            return bool(
                down.mean() > 0.5 * far.mean() > 0 and len(cut) >= len(distinct) / 2 > 1
            )
        return True

    @cached_property
    def _some(self) -> Array:
        """The rows for a trial."""
        rows = np.flatnonzero(~np.isnan(self.numbers))
        return rows[:: 1 + len(rows) // 500]

    def _change(self, to: Array) -> Array:
        """How far the prediction of each of those rows moves if the column does."""
        effect = Effect(self.j, pd.Series(to), pd.Series(self.numbers))
        return np.abs(effect.at(self.model, self.table, self._some)).sum(axis=1)

    def levels(self) -> dict[str, Effect]:
        """In sorted order, or a categorical's own: the prediction if every row had each."""
        codes, levels = pd.factorize(self.values, sort=True)
        if not 0 < len(levels) <= MOST_LEVELS:
            raise ValueError(
                f"The column {self.name!r} has {len(levels):,} levels, and the limit is "
                f"{MOST_LEVELS}. Name the other columns, or merge its levels; if it holds "
                "numbers, convert it with astype(float)."
            )
        members = (np.flatnonzero(codes == code) for code in range(len(levels)))
        return {
            level_name(level): Effect(
                self.j, self.values.take(np.full(len(codes), rows[0])), levels=(rows,)
            )
            for level, rows in zip(levels, members)
        }

    def slope(self, reach: float) -> Effect:
        """Each row moves up and down, but not beyond the column's range."""
        x, distinct = self.numbers, self.distinct
        step = reach * np.nanstd(x)
        if reach == WIDE:  # It must get as far as the next value.
            step = max(step, np.median(np.diff(distinct)))
        ends = np.minimum(x + step, distinct[-1]), np.maximum(x - step, distinct[0])
        high, low = (
            pd.Series(np.where(np.isnan(x), as_floats(self.values)[:, 0], end))
            for end in ends
        )
        return Effect(self.j, high, low, ends[0] - ends[1])

    def is_smooth(self) -> bool:
        """Whether two tiny steps give the same slopes, and not far less than a wide one."""
        tiny, small, wide = (
            self.slope(reach).at(self.model, self.table, self._some)
            for reach in (TINY, 10 * TINY, WIDE)
        )
        size = np.abs(tiny).mean()
        # A model that ignores the column may use it in a resample, and in steps.
        return bool(
            np.abs(tiny - small).mean() < 0.05 * size and size > 0.5 * np.abs(wide).mean()
        )
