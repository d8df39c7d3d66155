"""A metric, given by name or as a function, and what is known of scikit-learn's.

A `Metric` is a function of (y_true, y_pred), with the keywords that keep its meaning the
same on every resample. For example, it is told all the classes, since a resample may lack
one. It gives a function that scores any rows. If it is in the table of
`_forms.metric_table`, it also gives its range, and a form from which a kernel can score a
whole batch.

`bootstrap_metric` makes one for each metric that the user asks for. `_replay` and
`_scorer_trials` make one from a scorer, to find its form and its range.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics
from sklearn.utils.multiclass import unique_labels

from .._checks import Array
from .._data.columns import label_codes
from .._data.containers import is_pandas, n_rows, take_rows
from .._data.dataset import Data
from .._data.labels import classes_of
from .._data.numbers import same_numbers
from .._data.originals import containers_for
from .._data.ranges import UNBOUNDED, Range
from .._data.terms import Terms, name_of, unique_names
from .._forms.metric_table import (
    CONFUSION_MATRIX,
    OF_RANKS,
    Kind,
    KnownMetric,
    known_metric,
)
from .._forms.metrics import MetricForm
from .._process import quietly
from .._resamples.computable import NoEstimate
from ..targets._capabilities import FunctionOfLabels
from ..targets.scikit_learn._metrics import (
    form_of_tables,
    metric_form,
    metric_range,
    named_metric,
    unwrapped,
)
from ._scoring import is_several

SCREENED_ROWS = 99
"""The first rows, in which a third label is looked for before all the rows are coded. The
number affects only the speed."""


@dataclass(frozen=True)
class Metric:
    """A function of (y_true, y_pred), with the keywords and the sign to apply to it."""

    label: str
    """The name under which it is reported."""
    function: Callable[..., Any]
    sign: float
    """-1 if the function's value is negated, as for a name that begins with ``neg_``."""
    keywords: dict[str, Any]
    """The keywords of each call, including any that name the classes."""
    options: dict[str, Any]
    """The keywords that define the metric, such as the average in "f1_macro". A form gets
    these."""
    n_classes: int = 0
    """The number of classes that the rows must hold, or 0 if any rows will do."""
    terms: Terms | None = None
    """The names of its numbers, if it gives several."""
    of_one_class: bool = False
    """Whether it is one class's entry of a metric with ``average=None``."""

    @classmethod
    def of(cls, metric: Any, y: Any) -> Metric:
        """The metric that a name or a function stands for, given the true values y."""
        if isinstance(metric, str):
            function, sign, keywords = named_metric(metric)
        else:
            function, sign, keywords = metric, 1, {}
        if not callable(function) or hasattr(function, "set_score_request"):
            raise TypeError(
                f"metric={metric!r} is not a metric. Pass a name such as 'roc_auc', or a "
                "function of (y_true, y_pred); a scorer takes a model instead."
            )
        # A partial keeps the keywords that the user gave it.
        name = "" if isinstance(function, partial) else unwrapped(function, {})[0]
        known, options = known_metric(name), dict(keywords)
        classes = np.unique(y) if name and y.ndim == 1 else np.empty(0)
        # Say what the classes are, since a resample may lack one.
        if known.names_classes == "labels" and len(classes):
            keywords["labels"] = classes
        if known.names_classes == "pos_label" and len(classes) == 2:
            keywords["pos_label"] = classes[1]
        if known.may_be_undefined and not options:
            keywords["zero_division"] = np.nan
        needs_all = known.kind in (*OF_RANKS, Kind.BALANCED_ACCURACY)
        n_classes = len(classes) if needs_all else 0
        return cls(name_of(metric), function, sign, keywords, options, n_classes)

    @classmethod
    def of_scorer(cls, scoring: Any, y: Any) -> Metric | None:
        """The metric behind a scorer's name or a result of ``make_scorer``, or None.

        The second is read from private attributes of the scorer, and so is only a guess.
        """
        with suppress(ValueError, AttributeError, TypeError):
            if isinstance(scoring, str):
                return cls.of(scoring, y)
            function = partial(scoring._score_func, **scoring._kwargs)
            return replace(cls.of(function, y), sign=scoring._sign)
        return None

    @classmethod
    def range_of_scorer(cls, scoring: Any, y: Any) -> Range:
        """The values that a scorer can give on the truth y, if its metric is known."""
        metric = cls.of_scorer(scoring, y)
        return UNBOUNDED if metric is None else metric.range(y)

    @classmethod
    def all_of(cls, given: Any, y: Any, predictions: Sequence[Any]) -> list[Metric]:
        """The metrics in the user's argument, which is one metric or a list or dict.

        Their labels are made unique. One with ``average=None`` is split by class.
        """
        if isinstance(given, Mapping):
            chosen = [replace(cls.of(m, y), label=str(name)) for name, m in given.items()]
        elif is_several(given):
            listed = sorted(given, key=name_of) if isinstance(given, set) else given
            chosen = [cls.of(metric, y) for metric in listed]
        else:
            chosen = [cls.of(given, y)]
        if not chosen:
            raise ValueError("metric is empty. Pass at least one, such as 'accuracy'.")
        labels = unique_names(metric.label for metric in chosen)
        chosen = [replace(metric, label=label) for metric, label in zip(chosen, labels)]
        return [part for metric in chosen for part in metric._by_class(y, predictions)]

    def _by_class(self, y: Any, predictions: Sequence[Any]) -> list[Metric]:
        """One metric for each class if this one has ``average=None``, or else itself.

        Each names its class, so its value keeps its place when a resample lacks another
        class.
        """
        function, user_keywords = self.function, dict[str, Any]()
        if isinstance(function, partial) and not function.args:
            user_keywords, function = dict(function.keywords), function.func
        if (
            self.known.kind is not Kind.PER_CLASS
            or user_keywords.pop("average", "binary") is not None
            or y.shape[1:] not in ((), (1,))
        ):
            return [self]
        if (classes := user_keywords.pop("labels", None)) is None:
            classes = unique_labels(y, *predictions)
        nan_if_undefined = {"zero_division": np.nan} if self.known.may_be_undefined else {}
        defaults = {**nan_if_undefined, **user_keywords}
        return [
            Metric(
                f"{self.label}[{label}]",
                function,
                self.sign,
                # The average over a list of one class is that class's value.
                keywords={**defaults, "labels": [label], "average": "macro"},
                options={**user_keywords, "pos_label": label},
                of_one_class=True,
            )
            for label in classes
        ]

    @property
    def has_several_numbers(self) -> bool:
        """Whether it gives several numbers, or is one class's entry among several."""
        return self.of_one_class or self.terms is not None

    @property
    def named_class(self) -> Any:
        """The ``pos_label`` of the user's partial, if there is one."""
        return getattr(self.function, "keywords", {}).get("pos_label")

    def for_class(self, label: Any, y: Any) -> Metric:
        """The same metric with this positive class, if it takes one that was not named."""
        if self.named_class is not None or self.positive_label(y) is None:
            return self
        parameter = inspect.signature(self._unwrapped()[0]).parameters.get("pos_label")
        if parameter is None or self.keywords.get("pos_label", parameter.default) == label:
            return self
        named = {"pos_label": label}
        return replace(self, keywords=self.keywords | named, options=self.options | named)

    def with_terms(
        self,
        given: Sequence[tuple[Any, Any]],
        arrays: Sequence[tuple[Any, Any]],
        weights: Array | None,
    ) -> Metric:
        """The same metric, with the names of its numbers if it gives several.

        It is called on all the rows to find out. `given` holds each model's (y_true,
        y_pred) as the user passed them, and `arrays` holds the same pairs as arrays.
        """
        if self.known is CONFUSION_MATRIX and not isinstance(self.function, partial):
            labels = unique_labels(*(array for pair in arrays for array in pair))
            self = replace(self, keywords={**self.keywords, "labels": labels})
        values = []
        for given_pair, array_pair in zip(given, arrays):
            with quietly():
                try:
                    values.append(self.call(*_copies(array_pair), weights))
                except Exception:  # It may need the user's own containers.
                    values.append(self.call(*_copies(given_pair), weights))
        by_model = [Terms(value, self.label) for value in values]
        if by_model[0].keys is None:
            return self if by_model[0].shape == () else replace(self, terms=by_model[0])
        # The models may give different names, and the terms are the union of those.
        keys = dict.fromkeys((name for terms in by_model for name in terms.names), 0.0)
        return replace(self, terms=Terms(keys, self.label))

    def labels(self, alone: bool) -> tuple[str, ...]:
        """The label of each number that the metric gives.

        A number that the function names is labelled "metric[name]", or just "name" if the
        metric is `alone` in the result.
        """
        if self.terms is None:
            return (self.label,)
        if self.terms.keys is None or alone:
            return self.terms.names
        return tuple(f"{self.label}[{name}]" for name in self.terms.names)

    def scorer(
        self, given: tuple[Any, Any], arrays: tuple[Any, Any], weights: Array | None
    ) -> Callable[[Array, Array | None], Any]:
        """A function that gives one model's metric from rows' positions and weights.

        `given` is (y_true, y_pred) as the user passed them, and `arrays` is the same pair
        as arrays. The arrays are used unless a trial shows that a user's function needs the
        original containers.
        """
        keywords = self._unwrapped()[1]
        if self.known.kind is Kind.KAPPA and keywords.get("labels") is None:
            # Its weights go by the grades' positions, which must not close up.
            self = replace(
                self, keywords={**self.keywords, "labels": unique_labels(*arrays)}
            )

        def call(y: Any, predictions: Any) -> Array:
            return np.ravel(self._value(y, predictions, weights))

        if all(map(is_pandas, given)):  # Rows are matched by position.
            given = given[0], given[1].set_axis(given[0].index)
        containers = None if self.is_scikit_learns else containers_for(call, given, arrays)
        if containers is None:
            return partial(self.on_rows, *arrays)
        # An index of row numbers travels with its rows only if the function reads it.
        # To find out, score the rows in reverse, with a new index and with the old one.
        y, predictions = containers
        rows = np.arange(n_rows(arrays[0]))[::-1]
        row_weights = None if weights is None else weights[rows]
        reads_index = True
        with suppress(Exception):
            renumbered = self.on_rows(y, predictions, rows, row_weights, renumber=True)
            indexed = self.on_rows(y, predictions, rows, row_weights, renumber=False)
            reads_index = not same_numbers(np.ravel(renumbered), np.ravel(indexed))
        return partial(self.on_rows, y, predictions, renumber=not reads_index)

    def _unwrapped(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        """The function inside any partial, and all the keywords that it gets."""
        if isinstance(self.function, partial):
            return self.function.func, {**self.function.keywords, **self.keywords}
        return self.function, self.keywords

    def positive_label(self, y: Any) -> Any:
        """The class of y that the metric treats as positive, or None if it has none."""
        function, keywords = self._unwrapped()
        per_class = self.known.kind is Kind.PER_CLASS
        binary = per_class and keywords.get("average", "binary") == "binary"
        if not binary and self.known.response == "prediction":
            return None
        if (classes := classes_of(y)) is None or len(classes) != 2:
            return None
        parameter = inspect.signature(function).parameters.get("pos_label")
        label = keywords.get("pos_label", parameter and parameter.default)
        labels = classes.tolist()
        if label in labels:
            return labels[labels.index(label)]  # As y spells it: True, say, for 1.
        return labels[1]

    @property
    def is_scikit_learns(self) -> bool:
        """Whether the function, or the one inside a partial, comes from scikit-learn."""
        function = getattr(self.function, "func", self.function)
        return str(getattr(function, "__module__", "")).startswith("sklearn.")

    @property
    def gives_one_number(self) -> bool:
        """Whether the function's name shows that it gives one number, with no trial."""
        name = getattr(self.function, "__name__", "")
        scalar = name.endswith(("_score", "_loss", "_error", "_deviance", "_corrcoef"))
        return scalar and self.is_scikit_learns

    @property
    def known(self) -> KnownMetric:
        """The metric's row in the table of `_forms.metric_table`, or a blank row."""
        return known_metric(unwrapped(self.function, {})[0])

    def range(self, y: Any) -> Range:
        """The values that the metric can have on the truth y, with its sign applied."""
        return metric_range(self.function, self.keywords, y).signed(self.sign)

    @property
    def is_of_numbers(self) -> bool:
        """Whether it is known to be a metric of regression, even if y is whole numbers."""
        return getattr(self.function, "__module__", "") == metrics.r2_score.__module__

    def on_rows(
        self,
        y: Any,
        predictions: Any,
        rows: Array,
        weights: Array | None,
        renumber: bool = True,
    ) -> Any:
        """The metric on the rows at these positions. `weights` are those rows' own.

        Raises `NoEstimate` if the rows lack a class that the metric needs. With `renumber`,
        a pandas index of row numbers starts afresh.
        """
        y = take_rows(y, rows, renumber)
        if self.n_classes and len(pd.unique(y)) < self.n_classes:
            raise NoEstimate(
                f"A class is absent, and {self.label} needs them all. Pass strata=y_true "
                "(with groups, whether a row's cluster has the rare class)."
            )
        return self._value(y, take_rows(predictions, rows, renumber), weights)

    def call(self, y: Any, predictions: Any, weights: Array | None) -> Any:
        """The function's result as it comes, without the sign."""
        weighted = {} if weights is None else {"sample_weight": weights}
        return self.function(y, predictions, **self.keywords, **weighted)

    def _value(self, y: Any, predictions: Any, weights: Array | None) -> Array | float:
        """The signed metric: a float, or a vector in the order of `terms`."""
        value = self.call(y, predictions, weights)
        if self.terms is None:
            return self.sign * float(value)
        if self.terms.keys is None and np.shape(value) != self.terms.shape:
            raise NoEstimate(
                f"{self.label} returned shape {np.shape(value)} on some of the rows, but "
                f"{self.terms.shape} on all. Return a dict or a Series, to match by name."
            )
        return self.sign * self.terms.align(value)

    def of_labels(self, y: Any, predictions: Sequence[Any]) -> FunctionOfLabels | None:
        """The metric as a function of true and predicted classes, coded 0 and 1.

        A posterior can then call it on counts that the data lack. Returns None unless y and
        all the predictions are labels of the same two classes.
        """
        for column in (y, *predictions):
            first_codes = (
                label_codes(column[:SCREENED_ROWS]) if np.ndim(column) == 1 else None
            )
            if first_codes is None or first_codes.max() > 1:
                return None
        codes, classes = pd.factorize(np.concatenate([y, *predictions]))
        if len(classes) != 2 or codes.min() < 0:
            return None
        table = codes.reshape(-1, len(y)).T
        return FunctionOfLabels(table[:, 0], table[:, 1:], partial(self._of_codes, classes))

    def _of_codes(self, classes: Array, true: Array, predicted: Array) -> Array:
        """The metric's numbers from positions in `classes`, or NaN if the call fails."""
        with suppress(Exception), quietly():
            return np.ravel(self._value(classes[true], classes[predicted], None))
        return np.full(len(self.labels(alone=True)), np.nan)

    def form(
        self, y: Any, predictions: Sequence[Any], data: Data, of_tables: bool = False
    ) -> MetricForm | None:
        """The form of the metric of each model's predictions, or None if it has none.

        `of_tables` admits the forms that suit only these very predictions.
        """
        arguments = (self.function, self.options, y, predictions, data.weights)
        form = (form_of_tables(*arguments) if of_tables else None) or metric_form(
            *arguments
        )
        return None if form is None else replace(form, sign=self.sign)


def _copies(arguments: tuple[Any, Any]) -> tuple[Any, Any]:
    """Copies of (y_true, y_pred), on y_true's index if both are pandas objects."""
    y, predictions = (take_rows(a, np.arange(n_rows(a)), renumber=False) for a in arguments)
    if is_pandas(y) and is_pandas(predictions):
        predictions = predictions.set_axis(y.index)
    return y, predictions
