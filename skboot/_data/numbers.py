"""Reading numbers and column names out of any kind of table, and comparing numbers.

Three functions turn a container into a float array of shape (rows, columns):

- `check_numbers` is for a user's input, and raises an error that names a bad column.
- `as_floats` is for input that is known to be numeric.
- `numeric_columns` is for diagnostics, and drops the columns that are not numeric.

The rest are small operations on arrays that several parts of the package share. Among them
are `same_numbers` and `equal_terms`, by which trial runs tell a change from rounding error.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .containers import library_of

ROUNDING = 1e-12
"""A spread of this share of a number's size is taken to be rounding error."""
FINEST_ROUNDING = 8 * np.finfo(float).eps
"""The share that replaces `ROUNDING` if the data differ only in their last digits."""
GROWTH = (4, 16, 64)
"""The multiples of an input from whose values `limit_of` guesses whether a term has a
bound. It needs three that grow geometrically."""
RELATIVE_TOLERANCE = 1e-8
"""The share by which two terms may differ and be equal. That is half the digits of a
float, which leaves room for a computation that takes its rows in another order."""
TOLERANCE_NEAR_ZERO = 1e-13
"""The share of the largest term by which any two may differ besides. A term that should be
zero holds only rounding error, which no relative tolerance would accept."""
MOST_SPARSE_COLUMNS = 100
"""The columns of a sparse matrix that `numeric_columns` makes dense, to bound memory."""
_BOXED = {
    "boolean": bool,
    "integer": np.int64,
    **dict.fromkeys(("floating", "mixed-integer-float", "decimal"), float),
}
"""The type that holds each kind of number that pandas can find among objects."""


def column_names(values: Any, stem: str = "x") -> list[str]:
    """Each column's name as text. Without names they are x0, x1, ..., or x for a vector.

    `stem` takes the place of x.
    """
    if library_of(values) == "pyarrow" and hasattr(values, "column_names"):
        return list(values.column_names)
    if hasattr(values, "columns"):
        return [str(column) for column in values.columns]
    if len(getattr(values, "shape", ())) < 2:
        name = getattr(values, "name", None)
        return [stem if name is None or name == "" else str(name)]
    return [f"{stem}{j}" for j in range(values.shape[1])]


def as_floats(values: Any) -> Array:
    """Numbers known to be valid, as a float64 array of shape (rows, columns)."""
    if sparse.issparse(values):
        values = values.toarray()
    elif isinstance(values, pd.DataFrame | pd.Series):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    array = np.asarray(values, dtype=float)
    return array if array.ndim == 2 else array.reshape(len(array), -1)


def numeric_columns(*tables: Any) -> Array:
    """The numeric columns of the tables side by side, each centred: (n, columns).

    A missing or infinite value becomes zero, which is its column's mean.
    """
    blocks = []
    for table in tables:
        if sparse.issparse(table):  # The fullest columns stand for a wide matrix.
            n_stored = np.diff(table.tocsc().indptr)
            table = table[:, np.argsort(-n_stored)[:MOST_SPARSE_COLUMNS]].toarray()
        if isinstance(table, np.ndarray) and table.dtype.names:
            table = pd.DataFrame(table)
        if isinstance(table, list):  # Rows of unequal lengths have no columns.
            table = np.empty((len(table), 0))
        if not isinstance(table, pd.DataFrame | pd.Series):
            table = np.asarray(table).reshape(len(table), -1)
        if not isinstance(table, np.ndarray) or table.dtype.kind not in "biuf":
            table = pd.DataFrame(table).infer_objects().select_dtypes(["number", bool])
        blocks.append(as_floats(table))
    values = np.hstack(blocks)
    is_finite = np.isfinite(values)
    values[~is_finite] = 0
    means = values.sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
    return (values - means) * is_finite


def check_numbers(values: Any, name: str, user: str, other_way: str = "") -> Array:
    """Finite real numbers as floats (rows, columns), or an error that names the bad column.

    The other arguments are for the message. `name` is the argument's, and `user` is what
    needs the numbers, such as "a weighted fit". `other_way` is a further remedy for NaN,
    and begins with a space.
    """
    table = values.toarray() if sparse.issparse(values) else values
    if not isinstance(table, pd.DataFrame | pd.Series):
        table = np.asarray(table)
    if table.ndim > 2:
        raise ValueError(
            f"{name} has {table.ndim} dimensions, but {user} needs rows and columns. "
            "Reshape it, or pass a function that handles this shape."
        )

    def where(j: int) -> str:
        label = column_names(values, name.lower())[j]
        return name if label == name.lower() else f"Column {label!r} of {name}"

    if not isinstance(table, np.ndarray) or table.dtype.kind not in "biuf":
        for j, (_, column) in enumerate(pd.DataFrame(table).items()):
            if (kind := _non_numeric_kind(column)) is not None:
                raise ValueError(
                    f"{where(j)} holds {kind} values, but {user} needs real numbers. "
                    "Convert it, for example with pandas.to_numeric, or leave it out."
                )
        table = pd.DataFrame(table).astype("Float64")
    array = as_floats(table)
    if array.shape[1] == 0:
        raise ValueError(f"{name} has no columns. Pass at least one.")
    if not np.isfinite(array).all():
        n_bad = (~np.isfinite(array)).sum(axis=0)
        j = int(np.flatnonzero(n_bad)[0])
        if other_way and not np.isnan(array).any():
            other_way = " If infinity is a value, pass a function, such as numpy.median."
        raise ValueError(
            f"{where(j)} holds {n_bad[j]} NaN or infinite value(s), which {user} cannot "
            f"use. Drop or impute them; in a series, fill the gaps.{other_way}"
        )
    return array


def _non_numeric_kind(column: pd.Series) -> str | None:
    """What a column holds, such as "text", or None if it holds real numbers."""
    if column.dtype.kind in "biuf":
        return None
    kind = pd.api.types.infer_dtype(column.astype(object), skipna=True)
    return None if kind in (*_BOXED, "empty") else kind.replace("string", "text")


def unboxed(values: Any) -> Any:
    """Numbers or booleans that an array or pandas holds as objects, in a NumPy type.

    Decimals become floats, as do whole numbers with gaps. All else is returned as it is.
    """
    if isinstance(values, pd.DataFrame):
        if not any(dtype.kind == "O" for dtype in values.dtypes):
            return values
        return pd.concat([unboxed(column) for _, column in values.items()], axis=1)
    if not isinstance(values, np.ndarray | pd.Series) or values.dtype != object:
        return values
    flat = np.asarray(values).ravel()
    kind = _BOXED.get(pd.api.types.infer_dtype(flat, skipna=True))
    gaps = pd.isna(flat)
    if kind is None or (kind is bool and gaps.any()):
        return values
    try:
        numbers = np.where(gaps, np.nan, flat).astype(float if gaps.any() else kind)
    except OverflowError:
        return values
    if isinstance(values, pd.Series):
        return pd.Series(numbers, values.index, name=values.name)
    return numbers.reshape(values.shape)


def finite(values: Array) -> Array:
    """The values, with NaN in place of infinities."""
    return np.where(np.isinf(values), np.nan, values)


def limit_of(near: Array, far: Array, farther: Array) -> Array:
    """Each term's limit as some input grows without bound, guessed from three values.

    The values are taken at the multiples `GROWTH` of that input. A term whose second step
    is under half its first is settling, and its limit is taken to be its last value. Any
    other term goes to infinity, in the direction in which it has moved.
    """
    with np.errstate(invalid="ignore"):
        first_step, second_step = np.abs(far - near), np.abs(farther - far)
        settles = (second_step < first_step / 2) | equal_terms(far, farther)
        return np.where(settles | np.isinf(farther), farther, (farther - near) * np.inf)


def outlyingness(centred: Array) -> Array:
    """How far each row lies from the centre: (n,), from centred columns (n, p).

    Row i gets ``sum_j x_ij^2 / sum_l x_lj^2``, which would be its leverage if the columns
    were orthogonal. A column of zeros adds nothing.
    """
    squares = centred**2
    return squares @ (1 / np.maximum(squares.sum(axis=0), 1e-300))


def is_whole(values: Array) -> bool:
    """Whether every value is a whole number."""
    return bool((np.floor(values) == values).all())


def generic_vector(count: int) -> Array:
    """A fixed vector in general position: real data are orthogonal to it only by fluke."""
    return np.sin(np.arange(1, count + 1) ** 2)


def same_numbers(a: Array, b: Array) -> bool:
    """Whether two results differ by no more than rounding."""
    return a.shape == b.shape and bool(equal_terms(a, b).all())


def equal_terms(a: Array, b: Array) -> Array:
    """A mask of the terms in which two results agree up to rounding, or are both NaN."""
    largest = np.abs(a[np.isfinite(a)]).max(initial=0)
    return np.isclose(
        a, b, rtol=RELATIVE_TOLERANCE, atol=TOLERANCE_NEAR_ZERO * largest, equal_nan=True
    )
