"""The user's data: checked once, then sliced by position and otherwise untouched."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from ._checks import Array
from ._numbers import check_numbers
from .exceptions import Note, ReliabilityWarning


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
        self.samples = tuple(
            _indexable(sample, f"Sample {name!r}")
            for name, sample in zip(self.names, (*samples, *named.values()))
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
    if isinstance(values, Samples):
        return sum(n_rows(sample) for sample in values)
    return int(values.shape[0]) if hasattr(values, "shape") else len(values)


def take_rows(values: Any, rows: Array) -> Any:
    """A copy of the given rows, in the same kind of container."""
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
        if values.index.name is None and values.index.dtype.kind in "iu":
            taken.index = pd.RangeIndex(len(rows))
        return taken
    if isinstance(values, Samples):
        parts, start = [], 0
        for sample in values:
            stop = start + n_rows(sample)
            own = rows[(rows >= start) & (rows < stop)]
            parts.append(take_rows(sample, own - start))
            start = stop
        return like_samples(values, parts)
    return _safe_indexing(values, rows)


def like(template: Any, values: Array) -> Any:
    """New numbers in the container, and under the column names, of `template`."""
    values = values.reshape(-1, *np.shape(template)[1:])
    if isinstance(template, pd.Series | pd.DataFrame):
        index = template.index if len(values) == len(template) else None
        if isinstance(template, pd.Series):
            return pd.Series(values, index=index, name=template.name)
        return pd.DataFrame(values, index=index, columns=template.columns)
    if type(template).__module__.startswith("polars"):
        if values.ndim == 1:
            return type(template)(template.name, values)
        return type(template)(values, schema=template.columns, orient="row")
    return values


@dataclass(slots=True)
class Data:
    """A data set, or one resample of it. Treated as immutable."""

    X: Any
    y: Any = None
    weights: Array | None = None
    groups: Array | None = None
    """Cluster codes. Two copies of a cluster in a resample get different codes."""
    strata: Array | None = None
    row_params: Mapping[str, Any] = field(default_factory=dict)
    params: Mapping[str, Any] = field(default_factory=dict)
    source: Array | None = None
    """In a resample, the position of each row in the original data."""
    origin: Array | None = None
    """The cluster of the original data that each row comes from."""
    emphasis: Array | None = None
    """Weights drawn by a scheme. Unlike `weights`, every step must honour them."""
    notes: tuple[Note, ...] = ()
    adjacent: Array | None = None
    """In a resample of blocks, whether each row truly follows the one before."""

    @property
    def n(self) -> int:
        return n_rows(self.X)

    @property
    def total_weights(self) -> Array | None:
        if self.emphasis is None or self.weights is None:
            return self.weights if self.emphasis is None else self.emphasis
        return self.weights * self.emphasis

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What a function of the data is called with."""
        if isinstance(self.X, Samples):
            return self.X.samples
        return (self.X,) if self.y is None else (self.X, self.y)

    def take(self, rows: Array) -> Data:
        return Data(
            take_rows(self.X, rows),
            take_rows(self.y, rows),
            None if self.weights is None else self.weights[rows],
            None if self.groups is None else self.groups[rows],
            None if self.strata is None else self.strata[rows],
            {name: take_rows(value, rows) for name, value in self.row_params.items()},
            self.params,
            rows if self.source is None else self.source[rows],
            None if self.origin is None else self.origin[rows],
        )

    def copy(self) -> Data:
        """The same data, safe to hand to code that changes its input."""
        copy = self.take(np.arange(self.n))
        copy.source, copy.adjacent = self.source, self.adjacent
        copy.emphasis = self.emphasis
        return copy


def make_data(
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    params: Mapping[str, Any] | None = None,
) -> Data:
    """Check the arguments of `fit` and gather them."""
    if X is None:
        raise ValueError(
            "X is None. Pass the data to fit; only a statsmodels model brings its own."
        )
    X = _indexable(X, "X")
    n = n_rows(X)
    _check_size(X)
    labelled = {"y": y, "groups": groups, "strata": strata, "sample_weight": sample_weight}
    notes = misalignment_notes(getattr(X, "index", None), labelled)
    if y is not None:
        y = _response(X, y)
    group_codes = _codes(groups, "groups", n)
    strata_codes = _codes(strata, "strata", n)
    if isinstance(X, Samples):
        sample = np.repeat(np.arange(len(X.samples)), [n_rows(s) for s in X])
        if isinstance(groups, Samples):
            group_codes = _cross(sample, group_codes)
        strata_codes = _cross(sample, strata_codes)
    if group_codes is not None and group_codes.max() == 0:
        raise ValueError(
            "groups holds a single cluster, so there is nothing to resample. Pass "
            "labels of at least 2 clusters, or leave groups out to resample rows."
        )
    params = params or {}
    by_row = {k: _indexable(v, k) for k, v in params.items() if _has_rows(v, n)}
    return Data(
        X,
        y,
        _weights(sample_weight, n),
        group_codes,
        strata_codes,
        by_row,
        {name: value for name, value in params.items() if name not in by_row},
        origin=group_codes,
        notes=notes,
    )


def misalignment_notes(index: Any, arguments: Mapping[str, Any]) -> tuple[Note, ...]:
    """Point out Series that have the rows' labels, but in another order."""
    if not isinstance(index, pd.Index):
        return ()
    notes = []
    for name, values in arguments.items():
        own = values.index if isinstance(values, pd.Series | pd.DataFrame) else index
        if own.equals(index) or len(own) != len(index) or not index.is_unique:
            continue
        if own.is_unique and own.isin(index).all():
            text = (
                f"{name} has the rows' index in another order, and was matched by "
                f"position. To match by label, pass {name}.loc[X.index]."
            )
            # For y that is scikit-learn's own rule, so it gets no more than a note.
            notes.append(Note(text, None if name == "y" else ReliabilityWarning))
    return tuple(notes)


def refuse(data: Data, who: str, remedy: str, *arguments: str) -> None:
    """Raise if the data carry one of the `arguments` that `who` cannot honour."""
    given = {
        "Samples": isinstance(data.X, Samples),
        "y": data.y is not None,
        "groups": data.groups is not None,
        "strata": data.strata is not None and not isinstance(data.X, Samples),
        "sample_weight": data.weights is not None,
        "fit parameters": bool(data.params or data.row_params),
    }
    for argument in arguments:
        if given[argument]:
            raise ValueError(f"{who} cannot honour {argument}. {remedy}")


def _indexable(values: Any, name: str) -> Any:
    if isinstance(values, Samples | pd.DataFrame | pd.Series):
        return values
    if sparse.issparse(values):
        return values.tocsr()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan)
    if type(values).__module__.startswith(("polars", "pyarrow")) and hasattr(
        values, "shape"
    ):
        return values
    try:
        array = np.asarray(values)
    except ValueError:  # Rows of unequal length, such as lists of tokens.
        return list(values)
    if array.ndim == 0:
        raise ValueError(
            f"{name} is a {type(values).__name__}, which has no rows. Pass an array, "
            "a list or a data frame."
        )
    if array.dtype.kind == "U" and array.ndim == 2 and isinstance(values, list):
        return np.asarray(values, dtype=object)  # Numbers beside text stay numbers.
    return array


def _check_size(X: Any) -> None:
    parts = zip(X.names, X) if isinstance(X, Samples) else [("X", X)]
    for name, part in parts:
        if (n := n_rows(part)) < 2:
            raise ValueError(
                f"{name} has {n} row(s) (n_samples={n}), so there is nothing to "
                "resample. Pass at least 2 rows."
            )


def _check_length(name: str, length: int, n: int) -> None:
    if length != n:
        raise ValueError(
            f"{name} has {length} rows but X has {n}: inconsistent numbers of samples. "
            "Pass one value for each row; for independent samples of different "
            "lengths, pass Samples(a, b) as X."
        )


def _response(X: Any, y: Any) -> Any:
    if isinstance(X, Samples):
        raise ValueError("y cannot go with Samples. Make it a column of each sample.")
    y = _indexable(y, "y")
    _check_length("y", n_rows(y), n_rows(X))
    frames = pd.DataFrame | pd.Series
    if isinstance(X, frames) and isinstance(y, frames):
        return y.set_axis(X.index)
    return y


def _per_row(values: Any, name: str, n: int) -> Array:
    if isinstance(values, Samples):
        values = np.concatenate([np.asarray(part) for part in values])
    if isinstance(values, str):
        raise ValueError(
            f"{name}={values!r} is a name. Pass the column itself: df[{values!r}]."
        )
    array = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one value for each row of X."
        )
    _check_length(name, len(array), n)
    return array


def _codes(labels: Any, name: str, n: int) -> Array | None:
    """Labels as 0, 1, ... in order of appearance, so that renaming changes nothing."""
    if labels is None:
        return None
    codes = pd.factorize(_per_row(labels, name, n))[0]
    if (missing := np.flatnonzero(codes < 0)).size:
        raise ValueError(
            f"{name} has {missing.size} missing label(s), the first at position "
            f"{missing[0]}. Drop those rows, or give them a label."
        )
    return np.asarray(codes, dtype=np.intp)


def _cross(outer: Array, inner: Array | None) -> Array:
    if inner is None:
        return outer
    return pd.factorize(outer * (inner.max() + 1) + inner)[0]


def _weights(sample_weight: Any, n: int) -> Array | None:
    if sample_weight is None:
        return None
    values = _per_row(sample_weight, "sample_weight", n)
    weights = check_numbers(values, "sample_weight", "a weighted fit")[:, 0].copy()
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight holds the negative value {weights.min():g}. Pass weights "
            "of zero or more."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. Give some rows a non-zero weight.")
    return weights


def _has_rows(value: Any, n: int) -> bool:
    sized = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
    return sized and n_rows(value) == n
