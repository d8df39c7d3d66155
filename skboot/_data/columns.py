"""Reading and replacing single columns of the data, whatever holds them.

A `Data` has several *tables*: X or each of its samples, y, and each fit parameter that has
rows. `columns_of` goes through the columns and index levels of them all, and gives each
with its `Place`. `with_column` puts new values in such a place.

So callers need not know the container. The targets use this to find and relabel columns
of ids, and `rarity.py`, `strata.py` and the guards to look for labels in any column.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from .containers import Samples, is_pandas, library_of, like_samples, split_rows
from .dataset import Data
from .numbers import as_floats

NARROW_RANGE = 1e-6
"""A column whose range is under this share of its size varies only in its last digits.
Real variation in a statistic of it could then be mistaken for rounding error."""


class Place(NamedTuple):
    """Where in a `Data` a column is."""

    table: int
    """The table's position in the list that `tables` returns."""
    kind: Literal["index", "column", "whole"]
    """A level of a pandas index, a column of a table, or all of a one-dimensional table."""
    key: Any = None
    """The level's or column's position. In polars or a record array, the column's name."""


def tables(data: Data) -> list[Any]:
    """The containers with rows: X or each sample, then any y, then the `row_params`."""
    return [*data.arguments, *data.row_params.values()]


def table_rows(original: Data, table: int, rows: Array) -> tuple[Array, int]:
    """The `rows` that lie in a table, as positions within it, and the table's first row.

    `rows` and the first row count through all of the original data. Only one of several
    `Samples` holds just a part of them. Any other table gives ``(rows, 0)``.
    """
    if not isinstance(original.X, Samples) or table >= len(original.samples):
        return rows, 0
    rows_by_sample = list(split_rows(original.X, np.arange(original.n)))
    start = sum(len(sample_rows) for sample_rows in rows_by_sample[:table])
    return list(split_rows(original.X, rows))[table], start


def columns_of(data: Data) -> Iterator[tuple[Place, Any]]:
    """The place and the values of each column, and of each level of a pandas index.

    The values are a Series, an Index or an array. Tables of other kinds, such as sparse
    matrices, are skipped, and so are the nested columns of polars.
    """
    for t, table in enumerate(tables(data)):
        if is_pandas(table):
            for level in range(table.index.nlevels):
                yield Place(t, "index", level), table.index.get_level_values(level)
        if isinstance(table, pd.DataFrame):
            for j, (_, column) in enumerate(table.items()):
                yield Place(t, "column", j), column
        elif library_of(table) == "polars" and hasattr(table, "columns"):
            for name in table.columns:
                if not table[name].dtype.is_nested():
                    yield Place(t, "column", name), table[name].to_numpy()
        elif isinstance(table, np.ndarray) and table.dtype.names:
            for name in table.dtype.names:
                yield Place(t, "column", name), table[name]
        elif isinstance(table, np.ndarray) and table.ndim == 2:
            for j in range(table.shape[1]):
                yield Place(t, "column", j), table[:, j]
        elif len(getattr(table, "shape", ())) == 1:
            yield Place(t, "whole"), table if is_pandas(table) else np.asarray(table)


def with_column(data: Data, place: Place, values: Any) -> Data:
    """A `Data` with new values in one place. The table in `data` may be overwritten."""
    new_tables = tables(data)
    new_tables[place.table] = _replaced(new_tables[place.table], place, values)
    n_arguments = len(data.arguments)
    X = new_tables[0]
    if isinstance(data.X, Samples):
        X = like_samples(data.X, new_tables[:n_arguments])
    y = None if data.y is None else new_tables[1]
    row_params = dict(zip(data.row_params, new_tables[n_arguments:]))
    return replace(data, X=X, y=y, row_params=row_params)


def _replaced(table: Any, place: Place, values: Any) -> Any:
    """The table with `values` at `place`. A data frame or an array may change in place."""
    if place.kind == "index":
        index = table.index
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        levels[place.key] = pd.Index(values, name=index.names[place.key])
        if len(levels) == 1:
            return table.set_axis(levels[0])
        return table.set_axis(pd.MultiIndex.from_arrays(levels))
    if isinstance(table, pd.DataFrame):
        table.isetitem(place.key, values)
        return table
    if isinstance(table, pd.Series):
        return pd.Series(values, table.index, name=table.name)
    if library_of(table) == "polars":
        old = table if place.kind == "whole" else table[place.key]
        new = type(old)(old.name, values.tolist() if values.dtype == object else values)
        return new if place.kind == "whole" else table.with_columns(new)
    if place.kind == "whole":
        return values
    if table.dtype.names:  # A record array, whose field must take the new values' type.
        fields = [
            (name, values.dtype if name == place.key else table.dtype[name])
            for name in table.dtype.names
        ]
        table = np.asarray(table).astype(fields).view(type(table))
        table[place.key] = values
        return table
    table = table.astype(np.result_type(table, values), copy=False)
    table[:, place.key] = values
    return table


def label_codes(values: Any) -> Array | None:
    """The values as codes 0, 1, ... in order of appearance.

    Returns None if a value is missing, or cannot be a label, as a list cannot.
    """
    try:
        codes = pd.factorize(values)[0]
    except (TypeError, ValueError, NotImplementedError):
        return None
    return codes if codes.ndim == 1 and codes.min(initial=0) >= 0 else None


def varies_in_last_digits(data: Data) -> bool:
    """Whether some numeric column's range is tiny beside its size, as with timestamps."""
    for place, values in columns_of(data):
        if place.kind != "index" and values.dtype.kind in "iuf":
            numbers = as_floats(values)
            numbers = numbers[np.isfinite(numbers)]
            if numbers.size and 0 < np.ptp(numbers) < NARROW_RANGE * np.abs(numbers).max():
                return True
    return False
