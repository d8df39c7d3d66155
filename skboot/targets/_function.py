"""A user's function of the data."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from .._data.containers import Samples, n_rows
from .._data.dataset import Data
from .._data.numbers import as_floats
from .._data.terms import apply_statistic, name_of
from .._forms.base import Form, VectorizedForm
from .._notes import Note
from .._resamples.stack import Arrays
from ..statistics import Vectorized
from ._base import Target


class FunctionTarget(Target):
    def __init__(
        self, function: Callable[..., Any], statistic: Any, data: Data, seed: int
    ) -> None:
        super().__init__(data, seed)
        self.function, self.statistic = function, statistic
        self.label = name_of(function)
        self.weight_name = _weight_parameter(function)
        if data.weights is not None:
            self.check_reweighting()
        _check_call(function, data)
        self.fitted = self.fit(data.copy(), seed)
        if statistic is None and "pvalue" in getattr(self.fitted, "_fields", ()):
            text = (
                f"{self.label} also returns a p-value, which is resampled like any term "
                "and seldom wanted. Name the field that you want, as in "
                f'statistic="{self.fitted._fields[0]}".'
            )
            self.notes = (Note(text),)
        self.name_terms(
            apply_statistic(statistic, self.fitted),
            name_of(statistic or function),
            "Drop or impute missing values, or use a function that handles them, such as "
            "numpy.nanmean.",
        )

    def fit(self, data: Data, seed: int) -> Any:
        keywords = {**data.params, **data.row_params}
        if (weights := data.total_weights) is not None and self.weight_name:
            keywords[self.weight_name] = weights
        return self.function(*data.arguments, **keywords)

    def terms(self, fit: Any, data: Data) -> Array:
        return self.aligner.align(apply_statistic(self.statistic, fit))

    def arguments(self, fit: Any, data: Data) -> tuple[Any, ...]:
        return data.arguments if self.statistic is None else (fit,)

    def check_reweighting(self) -> None:
        if self.weight_name is None:
            raise ValueError(
                f"{self.label} takes no weights, so they would be ignored. Give it a "
                "parameter named sample_weight or weights, or resample without weights."
            )

    def form(self, fixed_design: bool = False) -> Form | None:
        if not isinstance(self.function, Vectorized) or self.statistic is not None:
            return None
        arguments = self.data.arguments
        if any(np.ndim(argument) > 2 for argument in arguments):
            return None
        columns = [as_floats(argument) for argument in arguments]
        several = isinstance(self.data.X, Samples)
        if several and len({column.shape[1] for column in columns}) > 1:
            return None
        layout: list[tuple[slice, slice | int]] = []
        row = column = 0
        for argument, values in zip(arguments, columns):
            rows = slice(row, row + n_rows(argument)) if several else slice(None)
            width = values.shape[1]
            flat = np.ndim(argument) == 1
            layout.append((rows, column if flat else slice(column, column + width)))
            row, column = (rows.stop, 0) if several else (0, column + width)
        joined = np.vstack(columns) if several else np.hstack(columns)
        return VectorizedForm(self.function.function, Arrays(joined), layout)


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def _weight_parameter(function: Callable[..., Any]) -> str | None:
    signature = _signature(function)
    parameters = signature.parameters if signature else {}
    return next((n for n in ("sample_weight", "weights") if n in parameters), None)


def _check_call(function: Callable[..., Any], data: Data) -> None:
    signature, given = _signature(function), len(data.arguments)
    if signature is None:
        return
    try:
        bound = signature.bind_partial(*data.arguments).arguments
    except TypeError:
        bound = None
    if bound is None or "axis" in bound:
        raise TypeError(
            f"{name_of(function)} would be called with {given} data arguments (X and y, "
            "or each of the Samples), which it does not take. Pass a function of "
            f"{given} arguments, or fit it to one."
        )
