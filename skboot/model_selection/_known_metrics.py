"""A metric, given by name or as a function, and what is known of scikit-learn's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from .._checks import Array
from .._data.containers import is_pandas, n_rows, take_rows
from .._data.dataset import Data
from .._data.numbers import same_numbers
from .._data.originals import containers_for
from .._data.terms import name_of
from .._forms.metrics import RANKING_METRICS, MetricForm
from .._resamples.computable import NoEstimate
from ..targets.scikit_learn._metrics import metric_form, named_metric


@dataclass(frozen=True)
class Metric:
    label: str
    function: Callable[..., Any]
    sign: float
    keywords: dict[str, Any]
    options: dict[str, Any]
    """Those of the keywords that its name stands for."""
    n_classes: int = 0
    """The classes without which it means nothing."""

    @classmethod
    def of(cls, metric: Any, y: Any) -> Metric:
        function, sign, keywords = (
            named_metric(metric) if isinstance(metric, str) else (metric, 1, {})
        )
        if not callable(function) or hasattr(function, "set_score_request"):
            raise TypeError(
                f"metric={metric!r} is not a metric. Pass a name such as 'roc_auc', or a "
                "function of (y_true, y_pred); a scorer takes a model instead."
            )
        own = name_of(function)
        own = own if getattr(metrics, own, None) is function else ""
        options = dict(keywords)
        classes = np.unique(y) if own and y.ndim == 1 else np.empty(0)
        # Say what the classes are, since a resample may lack one.
        if own == "log_loss" and len(classes):
            keywords["labels"] = classes
        if own in ("precision_score", "recall_score", "f1_score") and not options:
            keywords["zero_division"] = np.nan
        needed = len(classes) if own in (*RANKING_METRICS, "balanced_accuracy_score") else 0
        return cls(name_of(metric), function, sign, keywords, options, needed)

    def scorer(
        self, given: tuple[Any, Any], arrays: tuple[Any, Any], weights: Array | None
    ) -> Callable[[Array, Array | None], float]:
        """The metric of some rows. A user's function may need the `given` objects."""

        def call(y: Any, predictions: Any) -> Array:
            return np.array([self._value(y, predictions, weights)])

        if all(map(is_pandas, given)):  # Rows are matched by position.
            given = given[0], given[1].set_axis(given[0].index)
        own = None if self.is_scikit_learns else containers_for(call, given, arrays)
        if own is None:
            return partial(self.on_rows, *arrays)
        # An index of row numbers travels with its rows only if the function reads it.
        rows, travels = np.arange(n_rows(arrays[0]))[::-1], True
        y, p = own
        shuffled = None if weights is None else weights[rows]
        with suppress(Exception):
            each = [
                self.on_rows(y, p, rows, shuffled, renumber) for renumber in (True, False)
            ]
            travels = not same_numbers(*np.c_[each])
        return partial(self.on_rows, y, p, renumber=not travels)

    @property
    def is_scikit_learns(self) -> bool:
        function = getattr(self.function, "func", self.function)
        return str(getattr(function, "__module__", "")).startswith("sklearn.")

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
    ) -> float:
        y = take_rows(y, rows, renumber)
        if self.n_classes and len(pd.unique(y)) < self.n_classes:
            raise NoEstimate(
                f"A class is absent, and {self.label} needs them all. Pass strata=y_true "
                "(with groups, whether a row's cluster has the rare class)."
            )
        return self._value(y, take_rows(predictions, rows, renumber), weights)

    def _value(self, y: Any, predictions: Any, weights: Array | None) -> float:
        keywords = (
            self.keywords
            if weights is None
            else {**self.keywords, "sample_weight": weights}
        )
        value = self.function(y, predictions, **keywords)
        if np.ndim(value):
            raise TypeError(
                f"{self.label} returned shape {np.shape(value)}, not one number. For "
                "several, pass it to BootstrapVariance(...).fit(y_true, y_pred)."
            )
        return self.sign * float(value)

    def form(self, y: Any, predictions: Sequence[Any], data: Data) -> MetricForm | None:
        form = metric_form(self.function, self.options, y, predictions, data.weights)
        return form and replace(form, sign=self.sign)
