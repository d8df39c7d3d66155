"""Results that are tables with the names of their rows in columns, as `group_by` gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .numbers import column_names


class RowKeys:
    """Finds such columns in the result on the full data, and indexes results by them."""

    def __init__(self, value: Any, arguments: Sequence[Any]) -> None:
        table, self.keys = _table(value), []
        self.numbered: pd.Index | None = None
        if table is None or not table.columns.is_unique:
            return
        self.keys = [name for name in table if not _is_numeric(table[name])]
        for name in table.columns.difference(self.keys, sort=False)[:-1]:
            if len(table) < 2:
                break
            # Other libraries have no index, and may return their groups in any order.
            whole = table[name].dtype.kind in "biu" and table is not value
            # If the rows have names already, this is a value unless it labels them too.
            named = self.keys and not table.duplicated(self.keys).any()
            if named and not (whole and _labels_data(table[name], arguments)):
                break
            if not (whole or _labels_data(table[name], arguments)):
                break
            self.keys.append(name)
        if self.keys and (
            table.duplicated(self.keys).any() or len(self.keys) == table.shape[1]
        ):
            self.keys = []
        self.keys.sort(key=table.columns.get_loc)
        if self.keys and table is value and all(_is_numeric(table[k]) for k in self.keys):
            self.numbered = table.set_index(self.keys).index

    def __call__(self, value: Any) -> Any:
        if not self.keys or (table := _table(value)) is None:
            return value
        indexed = table.set_index(self.keys)
        if self.numbered is not None:  # Such terms go by row numbers, and include the keys.
            return table.set_axis(self.numbered.get_indexer(indexed.index))
        indexed = indexed if table is value else indexed.sort_index()
        return indexed.iloc[:, 0] if indexed.shape[1] == 1 else indexed


def _table(value: Any) -> pd.DataFrame | None:
    """The value as a pandas table, if it is a table whose rows have no names."""
    if isinstance(value, pd.DataFrame):
        numbered = value.index.name is None and value.index.equals(
            pd.RangeIndex(len(value))
        )
        return value if numbered else None
    library = type(value).__module__.partition(".")[0]
    if library in ("polars", "pyarrow") and hasattr(value, "columns"):
        return pd.DataFrame({name: np.asarray(value[name]) for name in column_names(value)})
    return None


def _is_numeric(column: pd.Series) -> bool:
    # Durations are values, to be refused, but dates can name rows.
    return column.infer_objects().dtype.kind in "biufcm"


def _labels_data(column: pd.Series, arguments: Sequence[Any]) -> bool:
    """Whether it lists labels that a column of the data, of the same name, repeats."""
    for table in arguments:
        if hasattr(table, "columns") and column.name in column_names(table):
            labels = pd.unique(np.asarray(table[column.name]).ravel())
            return 2 * len(labels) <= len(table) and bool(column.isin(labels).all())
    return False
