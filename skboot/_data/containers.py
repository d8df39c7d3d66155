"""The kinds of container that users pass: counting, slicing and refilling their rows.

A user's function or model should get each resample in the kind of container that it was
written for, with the same column names and types. So the data are not all converted to
arrays. `indexable` converts what it must, once, and `take_rows` then slices any container
by position. `like` wraps new numbers, such as a scheme makes up, in a given container.

`Samples` is skboot's own container, for several independent samples. Its rows are
numbered as if the samples were laid end to end. Optional libraries (polars, pyarrow and
xarray) are recognized by a module's name or an attribute, so none has to be imported.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from .._checks import Array


class Samples:
    """Several independent samples, of any lengths, to pass as ``X``.

    Each is resampled on its own and keeps its size. A function receives them as
    positional arguments, in the order given.

    Parameters
    ----------
    *samples : array-like
        The samples. They are named ``sample0``, ``sample1`` and so on, unless
        they are named Series.
    **named : array-like
        Samples with names of your choice.

    Attributes
    ----------
    names : tuple of str
    samples : tuple of array-like

    Examples
    --------
    >>> from skboot import BootstrapVariance, Samples
    >>> data = Samples(a=[3, 5, 4, 6, 7, 2, 8, 5], b=[1, 2, 4, 3, 5, 3, 2, 4, 3])
    >>> BootstrapVariance("mean", random_state=0).fit(data).estimate_
    array([5., 3.])
    """

    def __init__(self, *samples: Any, **named: Any) -> None:
        if not samples and not named:
            raise ValueError("Samples() is empty. Pass samples: Samples(a, b).")
        labels = [getattr(sample, "name", None) for sample in samples]
        if not all(labels) or len(set(labels)) < len(labels):
            labels = [f"sample{i}" for i in range(len(samples))]
        self.names = tuple(str(label) for label in (*labels, *named))
        self._given = (*samples, *named.values())
        self.samples = tuple(
            indexable(sample, f"Sample {name!r}")
            for name, sample in zip(self.names, self._given)
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.samples)

    def __repr__(self) -> str:
        sizes = (f"{name}: {n_rows(s)} rows" for name, s in zip(self.names, self))
        return f"Samples({', '.join(sizes)})"


def like_samples(template: Samples, parts: list[Any]) -> Samples:
    """New samples under the names of `template`, without checking them again."""
    samples = object.__new__(Samples)
    samples.names, samples.samples = template.names, tuple(parts)
    return samples


def n_rows(values: Any) -> int:
    """The number of rows in any container. For `Samples`, the total over the samples."""
    if isinstance(values, Samples):
        return sum(n_rows(sample) for sample in values)
    return int(values.shape[0]) if hasattr(values, "shape") else len(values)


def is_pandas(values: Any) -> bool:
    return isinstance(values, pd.DataFrame | pd.Series)


def library_of(value: Any) -> str:
    """The name of the package that defines a value's class. Nothing is imported."""
    return type(value).__module__.partition(".")[0]


def is_lazy(values: Any) -> bool:
    """Whether this is a dask DataFrame or a polars LazyFrame."""
    library = library_of(values)
    if library in ("dask", "dask_expr"):
        return hasattr(values, "columns")
    return library == "polars" and type(values).__name__ == "LazyFrame"


def with_order(labels: Any) -> Any:
    """A polars Enum as an ordered categorical. Other labels stay as they are."""
    if type(getattr(labels, "dtype", None)).__name__ != "Enum":
        return labels
    return pd.Categorical(labels.to_list(), list(labels.dtype.categories), ordered=True)


def has_row_numbers(values: Any) -> bool:
    """Whether a container has a pandas index of unnamed integers: mere row numbers."""
    return (
        is_pandas(values) and values.index.name is None and values.index.dtype.kind in "iu"
    )


def split_rows(samples: Iterable[Any], rows: Array) -> Iterator[Array]:
    """For each sample, the `rows` that fall in it, as positions within that sample.

    `rows` are positions in the samples laid end to end.
    """
    starts = np.cumsum([0, *map(n_rows, samples)])
    owners = np.searchsorted(starts, rows, "right") - 1
    if (np.diff(owners) < 0).any():
        order = np.argsort(owners, kind="stable")
        rows, owners = rows[order], owners[order]
    ends = np.searchsorted(owners, np.arange(len(starts))).tolist()
    for start, first, stop in zip(starts.tolist(), ends, ends[1:]):
        yield rows[first:stop] - start


def take_rows(values: Any, rows: Array, renumber: bool = True) -> Any:
    """A copy of the rows at the given positions, in the same kind of container.

    Positions may repeat. If `renumber`, a pandas index of mere row numbers starts afresh.
    """
    if values is None:
        return None
    if type(values) is np.ndarray:
        # `take` first copies all of an array that is not in C order.
        if values.flags.c_contiguous and values.ndim > 1:
            return values.take(rows, axis=0)
        return values[rows]
    if isinstance(values, pd.DataFrame | pd.Series):
        taken = values.take(rows)
        # Repeated row numbers would break alignment inside a user's function.
        # Any other index is data, and travels with its rows.
        if renumber and has_row_numbers(values):
            taken.index = pd.RangeIndex(len(rows))
        return taken
    if isinstance(values, Samples):
        parts = [
            take_rows(sample, sample_rows, renumber)
            for sample, sample_rows in zip(values, split_rows(values, rows))
        ]
        return like_samples(values, parts)
    if isinstance(values, list | tuple):
        taken = [values[i] for i in rows.tolist()]
        return tuple(taken) if isinstance(values, tuple) else taken
    if hasattr(values, "isel"):  # xarray
        return values.isel({values.dims[0]: rows})
    if library_of(values) == "pyarrow":
        return values.take(rows)
    if sparse.issparse(values) or library_of(values) == "polars":
        return _safe_indexing(values, rows)
    return values[rows]


def take_columns(table: Any, selection: Any) -> Any:
    """The columns that a `ColumnTransformer` would pick."""
    return _safe_indexing(table, selection, axis=1)


def like(template: Any, values: Array) -> Any:
    """New numbers in the container, and under the column names, of `template`.

    A pandas index is kept if the number of rows is the same. A template that is from
    neither pandas nor polars gives an array.
    """
    values = values.reshape(-1, *np.shape(template)[1:])
    if isinstance(template, pd.Series | pd.DataFrame):
        index = template.index if len(values) == len(template) else None
        if isinstance(template, pd.Series):
            return pd.Series(values, index=index, name=template.name)
        return pd.DataFrame(values, index=index, columns=template.columns)
    if library_of(template) == "polars":
        if values.ndim == 1:
            return type(template)(template.name, values)
        return type(template)(values, schema=template.columns, orient="row")
    return values


def indexable(values: Any, name: str) -> Any:
    """The values in a container that `take_rows` can slice. `name` is for the error.

    `Samples`, record arrays and the containers of pandas, polars and pyarrow stay as they
    are. A sparse matrix becomes CSR, and rows of unequal lengths a list. Anything else
    becomes an array, with NaN for masked values.
    """
    if isinstance(values, Samples | pd.DataFrame | pd.Series | np.recarray):
        return values
    if sparse.issparse(values):
        return values.tocsr()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        type_with_nan = float if values.dtype.kind in "biuf" else object
        return np.ma.filled(values.astype(type_with_nan), np.nan)
    polars_or_pyarrow = library_of(values) in ("polars", "pyarrow")
    if polars_or_pyarrow and hasattr(values, "shape"):
        return values
    if polars_or_pyarrow and is_lazy(values):
        raise ValueError(
            f"{name} is a LazyFrame, which only BootstrapVariance, compare_samples and "
            "bootstrap_metric can stream. Load it into memory, with its collect()."
        )
    try:
        array = np.asarray(values)
    except ValueError:  # Rows of unequal length, such as lists of tokens.
        return list(values)
    if array.ndim == 0:
        raise ValueError(
            f"{name} is a {type(values).__name__}, which has no rows. Pass an array, "
            "a list or a data frame."
        )
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        # NumPy would turn numbers and NaN that stand beside text into text.
        all_text = array.ndim == 1 and all(
            isinstance(value, str | bytes) for value in values
        )
        return array if all_text else np.asarray(values, dtype=object)
    return array


def streams(table: Any, *by_row: Any) -> bool:
    """Whether a table is to be streamed. A dask frame beside arrays is loaded as one."""
    has_arrays = any(isinstance(each, np.ndarray) or is_pandas(each) for each in by_row)
    return is_lazy(table) and not (has_arrays and hasattr(table, "__array__"))
