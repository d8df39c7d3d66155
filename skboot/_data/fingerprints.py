"""Short digests by which a result can recognize its data again, without keeping them.

`fingerprint` stands for some values, such as the data of a fit or the rows of a resample.
`RowMarks` shows whether two data sets with different columns have their rows in one order.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from numbers import Number
from types import FunctionType

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .columns import columns_of
from .containers import Samples, is_pandas
from .dataset import Data
from .numbers import is_whole

MARKED_COLUMNS = 8
"""The columns at each end of the data that are marked. Each costs a few passes over them,
and two fits nearly always share their first or their last."""


def fingerprint(*values: object) -> bytes:
    """A digest that is the same for equal values, in any process.

    An estimator counts by its class and parameters. A function counts only by the names
    and numbers in it, and an object of an unknown kind by its repr.
    """
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(piece)
    return digest.digest()[:16]


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if value is None or isinstance(value, str | bytes | Number | np.generic):
        plain = value.item() if isinstance(value, np.generic) else value
        yield f"{plain!r};".encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).data
    else:
        yield b"("
        for part in _parts(value):
            yield from _pieces(part)
        yield b")"


def _parts(value: object) -> list[object]:
    """The simpler values that make up a container, an estimator or another object."""
    if isinstance(value, list | tuple | Samples):
        return list(value)
    if isinstance(value, Mapping):
        return [(key, value[key]) for key in sorted(value, key=str)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if isinstance(value, pd.DataFrame):
        return [value.index, *((name, column.array) for name, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.index, value.array]
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if sparse.issparse(value):
        rows = sparse.csr_array(value)
        return [rows.shape, rows.data, rows.indices.astype(int), rows.indptr.astype(int)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType):
        return [value.__qualname__, value.__code__.co_names, _constants(value)]
    if hasattr(value, "__qualname__"):  # A class, or a compiled function.
        return [value.__qualname__]
    kind = type(value).__qualname__
    if hasattr(value, "get_params"):
        return [kind, value.get_params(deep=False)]
    if is_dataclass(value):
        return [kind, *(getattr(value, field.name) for field in fields(value))]
    if hasattr(value, "__array__"):
        return [np.asarray(value)]
    # The default repr shows where the object lies in memory, and nothing else.
    return [kind if " at 0x" in repr(value) else repr(value)]


def _constants(function: FunctionType) -> list[object]:
    """The numbers in a function's code and defaults, and the floats that it encloses.

    Anything else that it encloses may be a counter or a cache, which changes as it runs.
    """
    fixed = [*function.__code__.co_consts, *(function.__defaults__ or ())]
    numbers: list[object] = [value for value in fixed if isinstance(value, Number)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            if isinstance(cell.cell_contents, float):
                numbers.append(cell.cell_contents)
    return numbers


def _in_one_type(index: pd.Index) -> pd.Index:
    """The index in a type that equal labels share, since a hash depends on the type."""
    if not isinstance(index, pd.MultiIndex):
        index = index.infer_objects()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index.as_unit("us")
    if (
        index.dtype.kind == "f"
        and is_whole(index.to_numpy(float))
        and np.isfinite(index).all()
    ):
        return index.astype(np.int64)
    return index


@dataclass(frozen=True)
class RowMarks:
    """Evidence of the order of a data set's rows."""

    columns: dict[bytes, tuple[int, int]]
    """For some columns of measurements, the rows of the least and the greatest value. The
    key is a digest of the column that does not depend on the order."""
    index: bytes | None
    """A digest of the pandas index, unless there is none or it just counts the rows."""
    is_shuffled: bool
    """Whether that index holds the numbers of the rows in another order."""

    @classmethod
    def of(cls, data: Data) -> RowMarks:
        tables = data.given or data.arguments
        columns = [
            column
            for table in tables
            for place, column in columns_of(Data(table))
            if place.kind != "index"
        ]
        ends = [*columns[:MARKED_COLUMNS], *columns[MARKED_COLUMNS:][-MARKED_COLUMNS:]]
        marks = dict(filter(None, map(_mark, ends)))
        labels = data.unit_labels
        if data.groups is not None and labels is not None:
            labels = pd.Index(labels)[data.groups]
        index = next((table.index for table in data.given if is_pandas(table)), labels)
        if not isinstance(index, pd.Index) or index.equals(
            numbers := pd.RangeIndex(len(index))
        ):
            return cls(marks, None, False)
        is_shuffled = index.dtype.kind in "iu" and index.sort_values().equals(numbers)
        try:
            hashes = pd.util.hash_pandas_object(_in_one_type(index)).to_numpy()
        except (TypeError, ValueError):  # The labels are lists, or cannot be encoded.
            return cls(marks, None, False)
        return cls(marks, fingerprint(hashes), is_shuffled)

    def contradicts(self, other: RowMarks) -> bool:
        """Whether the two data sets are known to have other rows, or another order."""
        if shared := self.columns.keys() & other.columns.keys():
            return all(self.columns[key] != other.columns[key] for key in shared)
        if self.index is None or other.index is None:
            return self.is_shuffled or other.is_shuffled
        return self.index != other.index


def _mark(column: Array | pd.Series) -> tuple[bytes, tuple[int, int]] | None:
    """An entry of `RowMarks.columns`, if the column is one that no other could pass for.

    Whole numbers and evenly spread ones, such as ranks, match others by chance. Extremes
    that are tied do not show where a row has gone.
    """
    if column.ndim != 1 or column.dtype.kind != "f":
        return None
    values = np.nan_to_num(np.asarray(column, dtype=float), posinf=0, neginf=0)
    least, greatest = int(values.argmin()), int(values.argmax())
    low, high = values[least], values[greatest]
    are_tied = np.count_nonzero(values == low) > 1 and np.count_nonzero(values == high) > 1
    with np.errstate(all="ignore"):
        balance = (values.mean() - low) / (high - low)
    if are_tied or np.isclose(balance, 0.5) or is_whole(values[:: 1 + len(values) // 1000]):
        return None
    return fingerprint(low, high, f"{balance:.6f}"), (least, greatest)
