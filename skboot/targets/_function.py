"""The target for a user's function of the data.

`make_target` builds a `FunctionTarget` for any callable that is no model or built-in. It
calls the function on each resample, and lines up the result with the full data's terms.

Nothing can be assumed of such a function, so what matters is found by trials on the full
data: which containers it needs, whether a label that is absent from its result means 0 or
unknown, and whether it is a total. Only a `Vectorized` function has a form, and so a
kernel.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from .._checks import Array, listing
from .._data.columns import Place, columns_of, with_column
from .._data.containers import Samples, n_rows, split_rows, take_rows
from .._data.dataset import Data
from .._data.keys import RowKeys
from .._data.numbers import GROWTH, as_floats, equal_terms, limit_of, same_numbers
from .._data.originals import containers_for
from .._data.ranges import NON_NEGATIVE, UNBOUNDED, Range
from .._data.terms import OfResample, Terms, apply_statistic, name_of
from .._forms.base import Form, VectorizedForm
from .._forms.metrics import MetricForm
from .._notes import Note
from .._resamples.facts import PlanFacts
from .._resamples.plan import Plan
from .._resamples.stack import Arrays
from ..exceptions import ReliabilityWarning
from ..statistics import UStatistic, Vectorized
from ._base import Target, spare_copy
from ._classes import ClassCheck, class_labels
from ._for_reports import Replicates
from ._identifiers import with_copies
from .scikit_learn._metrics import metric_form, metric_range

HUGE = 1e150
"""A stand-in for infinity, whose square is still finite."""
SPREADS = (
    np.std,
    np.var,
    np.nanstd,
    np.nanvar,
    np.ptp,
    stats.iqr,
    stats.median_abs_deviation,
)
"""Functions that are never negative."""
SAME_TOTAL = 1e-12
"""Shares whose sum is within this relative distance of their total miss it by rounding."""
PART_EVERY = 7
"""To test that a sum's parts add up, one part takes one unit in this many. It is small, so
that a function which drops small groups is likely to drop some of that part's."""


class FunctionTarget(Target):
    """A function of X, of X and y, or of each sample. Any `statistic` reads its result."""

    runs_users_code = True
    missing_hint = (
        "If a label is absent and its term is then 0, as a share is, return that 0, as "
        "reindex(labels, fill_value=0) does."
    )

    def __init__(
        self, function: Callable[..., Any], statistic: Any, data: Data, seed: int
    ) -> None:
        super().__init__(data, seed)
        self.function, self.statistic = function, statistic
        self.label = name_of(function)
        self.weight_name = weight_parameter(function)
        if data.weights is not None:
            self.check_reweighting()
        _check_call(function, data)
        self.classes: ClassCheck | None = None
        """Rejects a resample that lacks a class, if the function needs them all."""
        self.absent: Array | None = None
        """Each term's value when a result lacks its label: 0, or NaN if unknown. (k,)."""
        self.total: float | None = None
        """What the terms always add up to, if they are shares."""
        self.originals = None
        """The user's own containers, if the function needs them in place of arrays."""
        self.infinite: list[Place] = []
        """The columns that hold infinities."""
        if not isinstance(function, Vectorized | UStatistic):
            self.originals = containers_for(self._try, data.given, data.arguments)
        self.fitted = self.fit(data.copy(), seed)
        if statistic is None and "pvalue" in getattr(self.fitted, "_fields", ()):
            text = (
                f"{self.label} also returns a p-value, which is resampled like any term "
                "and seldom wanted. Name the field that you want, as in "
                f'statistic="{self.fitted._fields[0]}".'
            )
            self.notes = (Note(text),)
        value = self.fitted
        if statistic is not None:
            value = apply_statistic(statistic, spare_copy(value), data)
        self.keyed = RowKeys(value, data.arguments)
        self.name_terms(
            self.keyed(value),
            name_of(statistic or function),
            "Drop or impute missing values, or use a function that handles them, such as "
            "numpy.nanmean.",
        )

    def _try(self, *arguments: Any) -> Array:
        """The terms of the full data, when given as these arguments."""
        value = apply_statistic(
            self.statistic, self._call(arguments, self.data.copy()), self.data
        )
        return Terms(RowKeys(value, arguments)(value), "").estimate

    def _call(self, arguments: tuple[Any, ...], data: Data) -> Any:
        """The function's result on `arguments`, with the keywords and weights of `data`."""
        keywords = {**data.params, **data.row_params}
        if (weights := data.total_weights) is not None and self.weight_name:
            keywords[self.weight_name] = weights
        return self.function(*arguments, **keywords)

    def _presented(self, data: Data) -> tuple[Any, ...]:
        """The arguments, in the user's own containers if the function needs those."""
        if self.originals is None or data.generated:
            return data.arguments
        rows = [data.positions] * len(self.originals)
        if isinstance(data.X, Samples):
            rows = list(split_rows(self.data.samples, data.positions))
        by_argument = zip(self.originals, self.data.arguments, data.arguments, rows)
        return tuple(
            resampled if original is converted else take_rows(original, positions)
            for original, converted, resampled, positions in by_argument
        )

    def fit(self, data: Data, seed: int) -> Any:
        if self.classes is not None:
            self.classes.verify(data.positions)
        if isinstance(self.statistic, OfResample):
            # A statistic that reads the data must find them as they were.
            data = data.copy()
        return self._call(self._presented(data), data)

    def terms(self, fit: Any, data: Data) -> Array:
        values = self._read(fit, data)
        if self.infinite and np.isnan(values).any():
            values = np.where(np.isnan(values), self._in_the_limit(data), values)
        if self.total is not None and np.isclose(
            np.nansum(values), self.total, rtol=SAME_TOTAL, atol=0
        ):
            return np.nan_to_num(values)  # The shares that are there leave nothing over.
        return values

    def _read(self, fit: Any, data: Data) -> Array:
        """The terms (k,) in one result of the function, in the full data's order."""
        return self.aligner.align(
            self.keyed(apply_statistic(self.statistic, fit, data)), self.absent
        )

    def _in_the_limit(self, data: Data) -> Array:
        """The terms (k,) with `HUGE` in place of each infinity in the data.

        NumPy's quantiles are NaN next to an infinity, though they have a limit. A term that
        comes out beyond the square root of `HUGE` is returned as infinite.
        """
        data = data.copy()
        for place, values in list(columns_of(data)):
            if place in self.infinite:
                data = with_column(data, place, np.clip(np.asarray(values), -HUGE, HUGE))
        values = self._read(self._call(data.arguments, data), data)
        return np.where(np.abs(values) > HUGE**0.5, values * np.inf, values)

    def arguments(self, fit: Any, data: Data) -> tuple[Any, ...]:
        return self._presented(data) if self.statistic is None else (fit,)

    def rehearse(self, plan: Plan) -> None:
        super().rehearse(plan)
        data = self.data
        self.infinite = [
            place
            for place, values in columns_of(data)
            if values.dtype.kind == "f" and np.isinf(np.asarray(values, dtype=float)).any()
        ]
        if self.aligner.keys is not None and len(self.names) > 1:
            self._find_what_absence_means()
        labels = class_labels(data.X, data.y)
        if labels is not None and labels.max() > 1:  # It may be a metric of many classes.
            self.classes = ClassCheck(
                data.X, data.y, data.groups, lambda rows: self.trial(data.take(rows))
            )

    def _find_what_absence_means(self) -> None:
        """Set `absent` or `total`, if trials show the terms to be sums or shares.

        A label that is absent has no mean, but its count, sum or share is 0. Sums double
        when the data do. Shares keep their total when only some of the rows are repeated.
        """
        data, estimate = self.data, self.estimate
        doubled = self.trial(data.take(with_copies(data, every=1)))
        doubles = equal_terms(2 * estimate, doubled)
        # A term of 0 doubles whatever it is, so it counts only if all the others do.
        is_sum = doubles & ((estimate != 0) | doubles.all())
        if is_sum.any():
            self.absent = np.where(is_sum, 0, np.nan)
            # The parts of a sum add up to it, unless small ones are left out of the result.
            unit = data.unit_codes
            in_part = unit % PART_EVERY == 0
            part, rest = np.flatnonzero(in_part), np.flatnonzero(~in_part)
            sum_of_parts = self.trial(data.take(part)) + self.trial(data.take(rest))
            self.absent[~equal_terms(estimate, sum_of_parts)] = np.nan
        elif (estimate >= 0).all() and np.isclose(estimate.sum(), round(estimate.sum())):
            uneven = self.trial(data.take(with_copies(data, every=3)))
            if same_numbers(estimate.sum(keepdims=True), uneven.sum(keepdims=True)):
                self.total = float(estimate.sum())

    def order_remedy(self) -> str:
        return (
            "If it lists groups as it meets them, sort them or return a dict or a Series, "
            "so that terms go by name. If the rows are a series, use BlockBootstrap."
        )

    def check_reweighting(self) -> None:
        if self.weight_name is None:
            raise ValueError(
                f"{self.label} takes no weights, so they would be ignored. Give it a "
                "parameter named sample_weight or weights, or resample without weights."
            )

    def grows_with_weights(self) -> bool:
        data = self.data
        if data.weights is None:
            return False
        weights = data.weights

        def heavier(factor: float) -> Array:
            return self.trial(replace(data.copy(), weights=factor * weights))

        slightly = heavier(1 + 1 / data.n)
        if not (np.isfinite(slightly) & ~equal_terms(self.estimate, slightly)).any():
            return False
        # A variance's n - 1, or a penalty, moves a term too, but not without end.
        return bool(np.isinf(limit_of(*map(heavier, GROWTH))).any())

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        if plan.only_drops_rows() and plan.magnification() > 1:
            doubled = self.trial(self.data.take(with_copies(self.data, every=1)))
            totals = equal_terms(2 * self.estimate, doubled) & (np.abs(doubled) > 0)
            if totals.any():
                text = (
                    f"{listing(np.array(self.names)[totals])} is a total, which falls "
                    "whenever rows are left out. Its bias then means nothing, and its "
                    "standard error is too small. Return a mean times the data's size."
                )
                yield Note(text, ReliabilityWarning)
        yield from super().review(plan, replicates)

    def as_metric(self) -> MetricForm | None:
        """The function's form as one of scikit-learn's metrics of X and y, or None."""
        data = self.data
        inner = getattr(self.function, "func", self.function)  # It may be a `partial`.
        if not str(getattr(inner, "__module__", "")).startswith("sklearn.metrics"):
            return None
        if self.statistic is not None or data.y is None or data.row_params:
            return None
        y, predictions = np.asarray(data.X), [np.asarray(data.y)]
        return metric_form(self.function, dict(data.params), y, predictions, data.weights)

    def term_range(self) -> Range:
        if self.statistic is not None:
            return UNBOUNDED
        inner = getattr(self.function, "func", self.function)
        if any(inner is spread for spread in SPREADS):
            return NON_NEGATIVE
        return metric_range(self.function, self.data.params, self.data.X)

    def form(self, fixed_design: bool = False) -> Form | None:
        """A `Vectorized` function's form, which holds its arguments in one array; or None.

        Several samples lie one below another, and X and y side by side. The layout gives
        each argument's rows and columns there, with an integer for a flat argument's
        column.
        """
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
            if several:
                row = rows.stop
            else:
                column += width
        joined = np.vstack(columns) if several else np.hstack(columns)
        return VectorizedForm(self.function.function, Arrays(joined), layout)


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    """The function's signature, or None if it hides that, as compiled functions may."""
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):
        return None


def weight_parameter(function: Callable[..., Any]) -> str | None:
    """The name of the parameter by which a function takes weights, or None."""
    signature = _signature(function)
    parameters = signature.parameters if signature else {}
    return next((n for n in ("sample_weight", "weights") if n in parameters), None)


def _check_call(function: Callable[..., Any], data: Data) -> None:
    """Raise a TypeError if the function cannot take the data's arguments by position.

    An argument that would land on `axis`, as y would in ``numpy.mean(X, y)``, is not taken.
    """
    signature, n_arguments = _signature(function), len(data.arguments)
    if signature is None:
        return
    try:
        bound = signature.bind_partial(*data.arguments).arguments
    except TypeError:
        bound = None
    if bound is None or "axis" in bound:
        raise TypeError(
            f"{name_of(function)} would be called with {n_arguments} data arguments (X and "
            "y, or each of the Samples), which it does not take. Pass a function of "
            f"{n_arguments} arguments, or fit it to one."
        )
