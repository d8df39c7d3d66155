"""Checking the arguments of `fit`, once, and gathering them as `Data`.

The estimators and the tools of `model_selection` begin by calling `make_data`. X and y
become containers whose n rows can be taken by position. The labels in `groups` and
`strata` become integer codes of shape (n,), and `sample_weight` becomes floats (n,).

Arguments are matched by position, never by a pandas index. Input that cannot be used
raises an error. Input that can be used but looks like a mistake, such as a Series in
another order than X, leaves a note on the `Data`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._notes import Note
from ..exceptions import ReliabilityWarning
from .clusters import CROSSED, has_crossed_levels, one_clustering
from .codes import first_rows
from .containers import Samples, indexable, n_rows, with_order
from .dataset import Data
from .numbers import check_numbers
from .terms import unique_names

_COMBINE_COLUMNS = "To combine columns of labels, pass df.groupby(columns).ngroup()."


def make_data(
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    params: Mapping[str, Any] | None = None,
) -> Data:
    """Check the arguments of `fit`, and gather them as a `Data`.

    `params` are further keywords for the user's model or function. Any that has one value
    for each row is resampled with the rows, and the rest are passed on whole.
    """
    if X is None:
        raise ValueError(
            "X is None. Pass the data to fit; only a statsmodels model brings its own."
        )
    given = (X,) if y is None else (X, y)
    if isinstance(X, Samples):
        # Samples from a pickle of format 1 lack the containers as they were given.
        given = getattr(X, "_given", X.samples)
    X = indexable(X, "X")
    n = n_rows(X)
    _check_size(X)

    groups = one_clustering(groups)
    index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
    by_row = {"groups": groups, "strata": strata, "sample_weight": sample_weight}
    # To match y by position is scikit-learn's own rule, so it gets no more than a note.
    notes = misalignment_notes(index, {"y": y}, warn=False)
    notes += misalignment_notes(index, by_row)
    if y is not None:
        y = _response(X, y)

    group_codes = _codes(groups, "groups", n)
    if isinstance(groups, pd.MultiIndex) and has_crossed_levels(groups):
        text = f"Each combination of the levels of groups is a cluster. {CROSSED}"
        notes += (Note(text, ReliabilityWarning),)
    strata_codes = _codes(strata, "strata", n)
    if isinstance(X, Samples):
        sample_of_row = np.repeat(np.arange(len(X.samples)), [n_rows(s) for s in X])
        if isinstance(groups, Samples):  # One label in two samples is two clusters.
            group_codes = _combined_codes(sample_of_row, group_codes)
        # As a stratum, each sample is resampled separately and keeps its size.
        strata_codes = _combined_codes(sample_of_row, strata_codes)
    if group_codes is not None and group_codes.max() == 0:
        raise ValueError(
            "groups holds a single cluster, so there is nothing to resample. Pass "
            "labels of at least 2 clusters, or leave groups out to resample rows."
        )

    params = params or {}
    row_params = {
        name: indexable(value, name)
        for name, value in params.items()
        if _has_rows(value, n)
    }
    return Data(
        X,
        y,
        weights=_weights(sample_weight, n),
        groups=group_codes,
        strata=strata_codes,
        row_params=row_params,
        params={name: value for name, value in params.items() if name not in row_params},
        origin=group_codes,
        notes=notes,
        given=given,
        unit_labels=index if group_codes is None else _cluster_labels(groups, group_codes),
    )


def misalignment_notes(
    index: Any, arguments: Mapping[str, Any], owner: str = "X", *, warn: bool = True
) -> tuple[Note, ...]:
    """A note for each pandas argument that has the labels of `index` in another order.

    Such an argument was probably meant to be matched by label. `owner` names the argument
    that `index` belongs to, and `warn` makes each note a warning too.
    """
    if not isinstance(index, pd.Index):
        return ()
    notes = []
    for name, values in arguments.items():
        if not isinstance(values, pd.Series | pd.DataFrame):
            continue
        labels = values.index
        if labels.equals(index) or len(labels) != len(index) or not index.is_unique:
            continue
        if labels.is_unique and labels.isin(index).all():
            text = (
                f"{name} has the rows' index in another order, and was matched by "
                f"position. To match by label, pass {name}.loc[{owner}.index]."
            )
            notes.append(Note(text, ReliabilityWarning if warn else None))
    return tuple(notes)


def _check_size(X: Any) -> None:
    """Raise a ValueError unless X, or each of its samples, has at least 2 rows."""
    parts = zip(X.names, X) if isinstance(X, Samples) else [("X", X)]
    for name, part in parts:
        if (n := n_rows(part)) < 2:
            raise ValueError(
                f"{name} has {n} row(s) (n_samples={n}), so there is nothing to "
                "resample. Pass at least 2 rows."
            )


def _check_length(name: str, length: int, n: int) -> None:
    """Raise a ValueError unless the argument's `length` is the n rows of X."""
    if length != n:
        raise ValueError(
            f"{name} has {length} rows but X has {n}: inconsistent numbers of samples. "
            "Pass one value for each row; for independent samples of different "
            "lengths, pass Samples(a, b) as X."
        )


def _response(X: Any, y: Any) -> Any:
    """The checked y. If both are pandas objects it gets X's index, so that they align."""
    if isinstance(X, Samples):
        raise ValueError("y cannot go with Samples. Make it a column of each sample.")
    y = indexable(y, "y")
    _check_length("y", n_rows(y), n_rows(X))
    frames = pd.DataFrame | pd.Series
    if isinstance(X, frames) and isinstance(y, frames):
        return y.set_axis(X.index)
    return y


def per_row(values: Any, name: str, n: int) -> Array:
    """An argument with one value for each row, as an array (n,), or else a ValueError."""
    if isinstance(values, Samples):
        values = np.concatenate([np.asarray(part) for part in values])
    if isinstance(values, str):
        raise ValueError(
            f"{name}={values!r} is a name. Pass the column itself: df[{values!r}]."
        )
    # A list stays objects, or NumPy would turn numbers and NaN beside text into text.
    array = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one value for each row of X. "
            f"{_COMBINE_COLUMNS if name == 'strata' else ''}".strip()
        )
    _check_length(name, len(array), n)
    return array


def _codes(labels: Any, name: str, n: int) -> Array | None:
    """Labels as codes 0, 1, ..., of shape (n,). A missing label raises a ValueError.

    The codes go by order of appearance, so that renaming the labels changes no result.
    """
    if labels is None:
        return None
    codes = pd.factorize(per_row(labels, name, n))[0]
    if (missing := np.flatnonzero(codes < 0)).size:
        raise ValueError(
            f"{name} has {missing.size} missing label(s), the first at position "
            f"{missing[0]}. Drop those rows, or give them a label."
        )
    return np.asarray(codes, dtype=np.intp)


def subgroup_codes(labels: Any, name: str, n: int) -> tuple[Array, tuple[str, ...]]:
    """Each row's subgroup as a code (n,), and the subgroups' names, for a ``by=`` argument.

    The codes follow the sorted labels, or the order of a categorical's categories. The
    subgroups of a data frame are the combinations of its columns that occur, with names
    such as "female & urban".
    """
    if hasattr(labels, "columns"):
        columns = [labels[column_name] for column_name in labels.columns]
    else:
        columns = [labels]
    level_codes, level_names = [], []
    for column in map(with_order, columns):
        _codes(column, name, n)  # Only to check the length, and that no label is missing.
        categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
        values = pd.Series(column if categorical else per_row(column, name, n))
        codes, levels = pd.factorize(values, sort=True)
        level_codes.append(codes)
        level_names.append([str(level) for level in levels])
    # Number the cells of the columns' cross table, and keep those that have rows.
    shape = [len(names) for names in level_names]
    codes, cells = pd.factorize(np.ravel_multi_index(level_codes, shape), sort=True)
    subgroup_names = (
        " & ".join(names[level] for names, level in zip(level_names, cell))
        for cell in zip(*np.unravel_index(cells, shape))
    )
    return codes, unique_names(subgroup_names)


def label_position(label: Any, names: Sequence[str | None]) -> int | None:
    """A label's position among subgroups' names, if any. 0, 0.0 and False find each other.

    A tuple stands for a combination of several columns' labels.
    """
    spellings = [" & ".join(map(str, label)) if isinstance(label, tuple) else str(label)]
    if isinstance(label, int | float | np.number) and float(label).is_integer():
        spellings += [
            str(kind(label)) for kind in (int, float, bool) if kind(label) == label
        ]
    return next((names.index(text) for text in spellings if text in names), None)


def _cluster_labels(groups: Any, codes: Array) -> Array:
    """The user's label of each cluster, in the order of the codes."""
    return per_row(groups, "groups", len(codes))[first_rows(codes)]


def _combined_codes(outer: Array, inner: Array | None) -> Array:
    """A code for each combination of two codes, or `outer` if there is no `inner`."""
    if inner is None:
        return outer
    return pd.factorize(outer * (inner.max() + 1) + inner)[0]


def _weights(sample_weight: Any, n: int) -> Array | None:
    """The checked weights as a new float array (n,): finite, not negative, not all zero."""
    if sample_weight is None:
        return None
    values = per_row(sample_weight, "sample_weight", n)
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
    """Whether a fit parameter has n rows, and so is taken to belong to the rows of X."""
    sized = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
    return sized and n_rows(value) == n
