"""A table of inputs, whatever its container, in which columns can be replaced.

The statistics of `inspection/`, such as partial dependence, ask what a model predicts when
one column of X is changed. `InputTable` holds X (n, p) as a pandas frame, so that they need
to handle only that. Its `stacked` puts several changed copies of some rows one below
another, in the container that the model knows, so that one prediction covers them all.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array, is_integer, unknown_name
from .containers import has_row_numbers, library_of, with_order
from .numbers import column_names


class InputTable:
    """A dense X (n, p) as a pandas `frame`, which remembers the container that it came in.

    `user` names, for the error, the statistic that needs such a table.
    """

    def __init__(self, X: Any, user: str) -> None:
        if sparse.issparse(X) or len(getattr(X, "shape", ())) != 2:
            raise ValueError(
                f"{user} needs X as a dense table of columns. Pass a data frame, and let "
                "the pipeline make any sparse features."
            )
        self.names = column_names(X)
        self.kind = type(X)
        self.schema = X.schema if library_of(X) == "polars" else None
        """The columns' types if X is a polars frame, and otherwise None."""
        self.with_nulls = [name for name in self.schema or () if X[name].null_count()]
        """The polars columns that have nulls, which polars tells from NaN."""
        if isinstance(X, np.ndarray):
            self.frame = pd.DataFrame(X).infer_objects()
        elif isinstance(X, pd.DataFrame):
            self.frame = X
        else:
            self.frame = pd.DataFrame({name: _as_pandas(X[name]) for name in self.names})

    def position(self, feature: Any) -> int:
        """The position of a column, which is given by its name or else by its position."""
        if str(feature) in self.names:
            return self.names.index(str(feature))
        if is_integer(feature) and 0 <= feature < len(self.names):
            return int(feature)
        raise unknown_name("column", feature, self.names)

    def positions(self, features: Any) -> list[int]:
        """The positions of one or several columns, in the order given, without repeats."""
        if not np.iterable(features) or isinstance(features, str):
            features = [features]
        positions = [self.position(feature) for feature in features]
        if not positions:
            raise ValueError("features is empty. Pass some columns' names, or None.")
        return list(dict.fromkeys(positions))

    def column(self, j: int) -> pd.Series:
        return self.frame.iloc[:, j]

    def stacked(self, rows: Array, changes: Sequence[Mapping[int, pd.Series]]) -> Any:
        """A copy of `rows` for each change, one below another: (changes * rows, p).

        A change holds new values, one for each of `rows`, by their columns' positions. The
        result is an array or a polars frame if X was one, and otherwise a pandas frame.
        """
        if issubclass(self.kind, np.ndarray) and (self.frame.dtypes == np.float64).all():
            copies = np.tile(self.frame.to_numpy()[rows], (len(changes), 1, 1))
            for copy, change in zip(copies, changes):
                for j, values in change.items():
                    copy[:, j] = values
            return copies.reshape(-1, len(self.names))
        frame = self.frame.take(np.tile(rows, len(changes)))
        index, frame = frame.index, frame.reset_index(drop=True)
        for j in {j for change in changes for j in change}:
            unchanged = self.column(j).take(rows)
            pieces = [change.get(j, unchanged) for change in changes]
            frame.isetitem(j, pd.concat(pieces, ignore_index=True))
        if not has_row_numbers(self.frame):  # A step may read the index, such as its dates.
            frame.index = index
        if self.schema is not None:
            table = self.kind({name: _with_nulls(frame[name]) for name in self.names})
            table = table.with_columns(
                table[name].fill_nan(None)
                for name in self.with_nulls
                if table[name].dtype.is_float()
            )
            # Numeric types are not restored, since integers may have become fractions.
            non_numeric_types = {
                name: kind for name, kind in self.schema.items() if not kind.is_numeric()
            }
            return table.cast(non_numeric_types)
        return frame.to_numpy() if issubclass(self.kind, np.ndarray) else frame


def _as_pandas(column: Any) -> Any:
    """A column as an array, or a polars Enum as a categorical in the same order."""
    ordered = with_order(column)
    return np.asarray(column) if ordered is column else ordered


def _with_nulls(column: pd.Series) -> Any:
    """A column for polars: an array, or a list of objects with None for a missing one."""
    if column.dtype.kind != "O":
        return column.to_numpy()
    return column.astype(object).where(column.notna(), None).tolist()
