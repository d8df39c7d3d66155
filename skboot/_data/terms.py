"""Reading named numbers out of whatever a user's function returns."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from datetime import date, timedelta
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array, listing, unknown_name
from .containers import is_pandas
from .dataset import Data


class Terms:
    """The names found on the full data, to which each resample's values are aligned."""

    def __init__(self, value: Any, stem: str) -> None:
        self.keys, values = _read(value)
        self.shape = values.shape
        self.estimate = np.where(np.isfinite(values), values, np.nan).ravel()
        if self.estimate.size == 0:
            raise ValueError("The statistic returned no numbers. Return at least one.")
        if self.keys is not None:
            labels = self.keys
        elif values.size == 1:
            labels = [stem]
        else:
            labels = [f"{stem}{list(index)}" for index in np.ndindex(values.shape)]
        self.names = unique_names(labels)

    def align(self, value: Any, absent: Array | None = None) -> Array:
        """`absent` is each term's value if its name is not there, in place of NaN."""
        if isinstance(value, float) and self.shape == ():
            return np.array([value])
        keys, values = _read(value)
        if keys is None or self.keys is None or keys == self.keys:
            if values.size != self.estimate.size:
                raise ValueError(
                    f"The statistic has shape {values.shape} on a resample, but "
                    f"{self.shape} on the data. Return a dict or a Series, so that "
                    "terms can be aligned by name."
                )
            return values.ravel()
        found = dict(zip(unique_names(keys), values.tolist()))
        # If another name has come in its place, it was only left out of a ranking.
        plain = absent is None or not found.keys() <= set(self.names)
        defaults = np.full(len(self.names), np.nan) if plain else np.asarray(absent)
        return np.array([found.get(*pair) for pair in zip(self.names, defaults)])


def unique_names(labels: Iterable[str]) -> tuple[str, ...]:
    """Tell repeated names apart as pandas does: a, a.1, a.2."""
    names: dict[str, None] = {}
    for label in labels:
        name, copy = label, 0
        while name in names:
            copy += 1
            name = f"{label}.{copy}"
        names[name] = None
    return tuple(names)


def chosen_terms(terms: Any, names: tuple[str, ...]) -> Array | None:
    """The positions that ``terms=`` keeps: by name, or by a function of a name."""
    if terms is None:
        return None
    if callable(terms):
        wanted = [name for name in names if terms(name)]
    elif isinstance(terms, set | frozenset):
        wanted = sorted(terms, key=str)
    else:
        wanted = (
            [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
        )
    if not wanted:
        raise ValueError(f"terms keeps no term. Pass some of {listing(names, 8)}.")
    position = {name: j for j, name in enumerate(names)}
    for name in wanted:
        if str(name) not in position:
            raise unknown_name("term", name, names)
    return np.array([*dict.fromkeys(position[str(name)] for name in wanted)])


def name_of(function: Any) -> str:
    if isinstance(function, str):
        return function
    inner = getattr(function, "func", getattr(function, "function", function))
    name = getattr(inner, "__name__", "")
    return name if name.isidentifier() else "statistic"


class OfResample:
    """A statistic of a fit and of the data that it was fitted to."""

    honours_weights = True

    def __call__(self, fit: Any, data: Data) -> Any:
        raise NotImplementedError


class _GivenData(OfResample):
    def __init__(self, function: Callable[..., Any], count: int, weighted: bool) -> None:
        self.function, self.count, self.honours_weights = function, count, weighted

    def __call__(self, fit: Any, data: Data) -> Any:
        data, weights = data.copy(), data.total_weights
        weighted = self.honours_weights and weights is not None
        arguments = (*data.arguments, None)[: self.count]
        return self.function(
            fit, *arguments, **{"sample_weight": weights} if weighted else {}
        )


def with_resample(statistic: Any) -> Any:
    """The same statistic, marked if it requires X, or X and y, after the fit."""
    if isinstance(statistic, OfResample | np.ufunc) or not callable(statistic):
        return statistic
    try:
        parameters = inspect.signature(statistic).parameters
    except (TypeError, ValueError):
        return statistic
    required = [
        own
        for name, own in parameters.items()
        if own.default is own.empty
        and own.kind <= own.POSITIONAL_OR_KEYWORD
        and name != "sample_weight"
    ]
    if len(required) < 2:
        return statistic
    return _GivenData(statistic, len(required) - 1, "sample_weight" in parameters)


def apply_statistic(statistic: Any, fit: Any, data: Data | None = None) -> Any:
    """Apply a statistic, a function or an attribute's name, to a fit of the data."""
    if statistic is None:
        return fit
    if isinstance(statistic, OfResample):
        assert data is not None
        return statistic(fit, data)
    if not isinstance(statistic, str):
        return statistic(fit)
    try:
        return attrgetter(statistic)(fit)
    except AttributeError as error:
        raise ValueError(
            f"statistic={statistic!r} is not an attribute of the fitted "
            f"{type(fit).__name__}. Pass the name of one, or a function of the fit."
        ) from error


def _read(value: Any) -> tuple[list[str] | None, Array]:
    if hasattr(value, "isel") and value.indexes:  # xarray, with coordinates.
        value = value.to_series()
    if isinstance(value, pd.DataFrame):
        keys = [f"{label_of(r)}: {label_of(c)}" for r in value.index for c in value.columns]
        return keys, _numbers(value).ravel()
    if isinstance(value, pd.Series):
        return [label_of(key) for key in value.index], _numbers(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        value = dict(zip(value._fields, value))
    if not isinstance(value, Mapping):
        return None, _numbers(value)
    keys, numbers = [], [np.empty(0)]
    for key, part in value.items():
        inner, values = _read(part)
        if inner is None and values.size == 1:
            keys.append(label_of(key))
        else:
            keys += [f"{label_of(key)}[{i}]" for i in inner or range(values.size)]
        numbers.append(values.ravel())
    return keys, np.concatenate(numbers)


def label_of(key: Any) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _numbers(value: Any) -> Array:
    _refuse_times(value)
    try:
        if is_pandas(value) and "c" not in _kinds(value):
            return value.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(
        f"The statistic returned a {type(value).__name__} that does not hold real "
        "numbers. Return a number, an array, a Series or a dict of numbers; if this is "
        "a fitted model, pass statistic= to say which numbers to take from it."
    )


def _kinds(value: Any) -> set[str]:
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
    return {dtype.kind for dtype in dtypes}


def _refuse_times(value: Any) -> None:
    """As floats they would be counts of whatever unit they happen to be stored in."""
    if is_pandas(value) and not _kinds(value) & {"m", "M", "O"}:
        return
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return
    objects = array.ravel() if array.dtype.kind == "O" else ()
    times = date | timedelta | np.datetime64 | np.timedelta64
    if array.dtype.kind in "mM" or any(isinstance(each, times) for each in objects):
        raise TypeError(
            "The statistic returned durations or dates, which are no plain numbers. "
            'Choose a unit and divide by it, as in duration / pandas.Timedelta("1h"); '
            "from a date, first subtract another."
        )
