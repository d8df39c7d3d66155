"""Results that are tables with the names of their rows in columns, as `group_by` gives.

A user's function may return a table such as ::

    region  year  mean
    north   2020   1.3
    south   2020   2.1

Here `region` and `year` are *keys*: they say which group a row is about. A resample may
lack a group, or give the groups in another order, so its rows must be matched by key and
not by position. `FunctionTarget` makes a `RowKeys` from the result on the full data, and
passes every result through it before `Terms` reads the numbers.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .containers import library_of
from .numbers import column_names


class RowKeys:
    """Finds the key columns of the result on the full data, and indexes results by them.

    `value` is that result, and `arguments` are the data that the function was called with.
    """

    def __init__(self, value: Any, arguments: Sequence[Any]) -> None:
        self.keys: list[Hashable] = []
        """The names of the key columns. If there are none, results pass unchanged."""
        self.numbered: pd.Index | None = None
        """The keys of each row of the full result, if it is from pandas and all its keys
        are numbers. Its terms are then named by row number, and include the keys."""
        table = _unindexed_table(value)
        if table is None or not table.columns.is_unique:
            return
        from_pandas = table is value
        self.keys = _key_columns(table, arguments, from_pandas)
        if self.keys and from_pandas and all(_is_numeric(table[key]) for key in self.keys):
            self.numbered = table.set_index(self.keys).index

    def __call__(self, value: Any) -> Any:
        """A result as a pandas object whose index identifies its rows, if it has keys."""
        if not self.keys:
            return value
        table = _unindexed_table(value)
        if table is None:
            return value
        indexed = table.set_index(self.keys)
        if self.numbered is not None:
            # Each row gets the number that its keys have in the full result.
            return table.set_axis(self.numbered.get_indexer(indexed.index))
        if table is not value:  # Other libraries may return their groups in any order.
            indexed = indexed.sort_index()
        return indexed.iloc[:, 0] if indexed.shape[1] == 1 else indexed


def _key_columns(
    table: pd.DataFrame, arguments: Sequence[Any], from_pandas: bool
) -> list[Hashable]:
    """The names of the columns that identify the table's rows, in the table's order.

    Every column that is not numeric is a key. Numeric columns join them from the left, for
    as long as they look like labels, but the last is always a value. The list is empty if
    the keys do not tell the rows apart, or leave no column of values.
    """
    keys = [name for name in table if not _is_numeric(table[name])]
    for name in table.columns.difference(keys, sort=False)[:-1]:
        if len(table) < 2:
            break
        # Other libraries have no index, so their leading integers are likely to be keys.
        likely_key = table[name].dtype.kind in "biu" and not from_pandas
        rows_are_identified = bool(keys) and not table.duplicated(keys).any()
        if rows_are_identified:  # No further key is needed, so it takes both signs.
            is_key = likely_key and _holds_labels_of_data(table[name], arguments)
        else:
            is_key = likely_key or _holds_labels_of_data(table[name], arguments)
        if not is_key:
            break
        keys.append(name)
    if keys and (table.duplicated(keys).any() or len(keys) == table.shape[1]):
        return []
    return sorted(keys, key=table.columns.get_loc)


def _unindexed_table(value: Any) -> pd.DataFrame | None:
    """A table whose rows are only numbered, as a pandas frame. Any other value gives None.

    A pandas frame is returned itself, and one of polars or pyarrow is converted.
    """
    if isinstance(value, pd.DataFrame):
        numbered = value.index.name is None and value.index.equals(
            pd.RangeIndex(len(value))
        )
        return value if numbered else None
    library = library_of(value)
    if library in ("polars", "pyarrow") and hasattr(value, "columns"):
        return pd.DataFrame({name: np.asarray(value[name]) for name in column_names(value)})
    return None


def _is_numeric(column: pd.Series) -> bool:
    """Whether a column could hold the statistic's values.

    Durations count, so that `Terms` refuses them. Dates do not, since they can name rows.
    """
    return column.infer_objects().dtype.kind in "biufcm"


def _holds_labels_of_data(column: pd.Series, arguments: Sequence[Any]) -> bool:
    """Whether a result's column holds only labels from the data's column of that name.

    The data's values count as labels if they occur at least twice on average.
    """
    for table in arguments:
        if hasattr(table, "columns") and column.name in column_names(table):
            labels = pd.unique(np.asarray(table[column.name]).ravel())
            return 2 * len(labels) <= len(table) and bool(column.isin(labels).all())
    return False
