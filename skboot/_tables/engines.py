"""Reading the partitions of a dask DataFrame or a polars LazyFrame, and joining results.

Neither library is imported unless the user has passed one of its tables.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from decimal import Decimal
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._checks import Array, unknown_name
from .._data.numbers import check_numbers, unboxed
from .._process import reuse_working_arrays

STREAMED_ROWS = 2**18
"""The rows in one batch from polars: many for each bucket, and yet few megabytes."""
MOST_THREADS = 4
"""The batches that are summarized at once. Each holds its rows and a summary."""
JOINED_AT_ONCE = 4
"""The results that one task of dask's joins, and so must hold."""

Result = TypeVar("Result")


class Coded(NamedTuple):
    """A column of labels: each row's position among the `levels`."""

    codes: Array
    levels: list[Hashable]
    order: tuple[Hashable, ...] | None
    """The categories, if the column has an order of its own."""


class Partition:
    """Neighbouring rows of a table, as a pandas frame. The first has the number `start`."""

    def __init__(self, frame: Any, start: int) -> None:
        self.frame, self.start, self.n = frame, start, len(frame)

    def numbers(self, name: Hashable) -> Array:
        """A column as finite floats, (n,), or an error that names it."""
        values = self.frame[name].to_numpy()
        try:
            return check_numbers(values, f"The column {name!r}", "a lazy table")[:, 0]
        except ValueError:
            # Its message counts the rows of one partition, and advises on pandas.
            raise ValueError(
                f"The column {name!r} holds something other than finite numbers, such as "
                "text, nulls or NaN. Every column that no argument names is used. Filter "
                "or fill those rows, select other columns, or pass an id's name as groups."
            ) from None

    def labels(self, name: Hashable) -> Array:
        """A column of labels, (n,), of which none is missing."""
        values = self._label_array(name)
        if values.dtype.kind not in "biu" and pd.isna(values).any():
            raise _missing_label(name)
        if values.dtype == object and isinstance(values[0], Decimal):
            return values.astype(str)  # As floats, long ids would be merged.
        return unboxed(values)

    def _label_array(self, name: Hashable) -> Array:
        return self.frame[name].to_numpy()

    def precision(self, name: Hashable) -> type[np.floating[Any]]:
        """The type of float that a column has, or else double precision."""
        kind = self.frame[name][:0].to_numpy().dtype
        return kind.type if kind.kind == "f" else np.float64

    def coded(self, name: Hashable) -> Coded:
        """A column that has few different labels."""
        column = self.frame[name]
        codes, levels = _factorized(column)
        if codes.min() < 0:
            raise _missing_label(name)
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        order = tuple(column.dtype.categories) if is_categorical else None
        return Coded(codes, list(levels), order)


class _PolarsPartition(Partition):
    def _label_array(self, name: Hashable) -> Array:
        column = self.frame[name]
        kind = type(column.dtype).__name__
        if column.dtype.is_nested():
            raise ValueError(
                f"The column {name!r} is a {kind}, which cannot be a label. Join its parts "
                "into one, as with polars.concat_str."
            )
        return (
            column.cast(str) if kind.endswith(("128", "Decimal")) else column
        ).to_numpy()

    def coded(self, name: Hashable) -> Coded:
        column, order = self.frame[name], None
        if column.null_count() or (column.dtype.is_float() and column.is_nan().any()):
            raise _missing_label(name)
        kind = type(column.dtype).__name__
        if kind == "Enum":
            order = tuple(column.dtype.categories)
        if kind in ("Enum", "Categorical"):
            codes = pd.factorize(column.to_physical().to_numpy())[0]
            return Coded(codes, column.unique(maintain_order=True).to_list(), order)
        if kind == "String":  # As objects, its values would take many times longer.
            levels = column.unique().sort()
            codes = levels.search_sorted(column).to_numpy().astype(np.intp)
            return Coded(codes, levels.to_list(), None)
        codes, levels = _factorized(column.to_numpy())
        return Coded(codes, list(pd.Index(levels)), None)


def _factorized(values: Any) -> tuple[Array, Any]:
    """As `pandas.factorize`, but far quicker for two neighbouring whole numbers."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        low, high = values.min(), values.max()
        if int(high) - int(low) == 1:
            return np.asarray(values - low, np.intp), [int(low), int(high)]
    return pd.factorize(values)


def _missing_label(name: Hashable) -> ValueError:
    return ValueError(
        f"The column {name!r} has missing labels. Drop those rows, or give them a label."
    )


def _summarized(summarize: Callable[[Partition], Result], frame: Any, start: int) -> Result:
    return summarize(Partition(frame, start))


class LazyTable:
    """A user's dask DataFrame or polars LazyFrame."""

    def __init__(self, table: Any) -> None:
        if hasattr(table, "to_frame") and hasattr(type(table), "dtype"):  # It is a series.
            table = table.to_frame()
        self.table, self.is_polars = table, hasattr(table, "collect_schema")
        self.columns: list[Hashable] = list(
            table.collect_schema() if self.is_polars else table.columns
        )

    def named(self, argument: str, value: Any) -> list[Hashable]:
        """The columns that an argument names: none, one, or a list of them."""
        names = [] if value is None else value if isinstance(value, list) else [value]
        for name in names:
            if not isinstance(name, str | int | np.integer):
                raise TypeError(
                    f"{argument} is a {type(value).__name__}, but the table is lazy. Make "
                    "it a column of the table, and pass that column's name."
                )
            if name not in self.columns:
                raise unknown_name(f"column for {argument} called", name, self.columns)
        return list(names)

    def one(self, argument: str, value: Any) -> Hashable | None:
        """The column that an argument names, if it is not None."""
        if len(names := self.named(argument, value)) > 1:
            raise ValueError(
                f"{argument} names {len(names)} columns, but a lazy table allows only one. "
                "Combine them into one, or load the table into memory."
            )
        return names[0] if names else None

    def others(self, *named: Hashable | None) -> list[Hashable]:
        """The columns that are not named. Raises if there is none."""
        if not (others := [name for name in self.columns if name not in named]):
            raise ValueError(
                "The arguments name every column of the table, which leaves none for the "
                "values. Select those too."
            )
        return others

    def reduced(
        self,
        summarize: Callable[[Partition], Result],
        join: Callable[[Result, Result], Result],
        needs_numbers: bool,
    ) -> Result:
        """All the partitions' summaries, joined. `needs_numbers` asks for their `start`."""
        reuse_working_arrays()
        if self.is_polars:
            return self._streamed(summarize, join)
        from dask import compute, delayed

        frames = self.table.to_delayed()
        lengths = (
            compute(*map(delayed(len), frames)) if needs_numbers else [0] * len(frames)
        )
        starts = (np.cumsum(lengths) - lengths).tolist()
        task = delayed(partial(_summarized, summarize))
        results = [task(frame, start) for frame, start in zip(frames, starts)]
        while len(results) > 1:
            cuts = range(0, len(results), JOINED_AT_ONCE)
            results = [delayed(reduce)(join, results[i : i + JOINED_AT_ONCE]) for i in cuts]
        return results[0].compute()

    def _streamed(
        self,
        summarize: Callable[[Partition], Result],
        join: Callable[[Result, Result], Result],
    ) -> Result:
        if not hasattr(self.table, "collect_batches"):
            raise ImportError(
                "Streaming a LazyFrame needs polars 1.34 or later. Upgrade it."
            )
        from polars import thread_pool_size

        result, start = summarize(_PolarsPartition((), 0)), 0
        n_threads, pending = min(thread_pool_size(), MOST_THREADS), deque[Future[Result]]()
        with ThreadPoolExecutor(n_threads) as pool:
            for frame in self.table.collect_batches(
                chunk_size=STREAMED_ROWS, engine="streaming"
            ):
                pending.append(pool.submit(summarize, _PolarsPartition(frame, start)))
                start += len(frame)
                if len(pending) > n_threads:
                    result = join(result, pending.popleft().result())
        return reduce(join, (each.result() for each in pending), result)
