"""Intervals for metrics of fixed predictions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

from .._analysis import Analysis
from .._checks import Array, check_seed
from .._data import Data, make_data, n_rows, take_rows
from .._forms import MetricForm
from .._options import Options
from .._terms import name_of, unique_names
from ..exceptions import NoEstimate
from ..inference._distribution import Distribution
from ..schemes import Independent
from ..targets import Target
from ._split import out_of_bag

Score = Callable[[Array, Array | None], float]
"""One model's score on the given rows, with their weights."""

_RANKING = ("roc_auc_score", "average_precision_score")


def bootstrap_metric(
    y_true: Any,
    y_pred: Any,
    metric: Any,
    *,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    n_resamples: int | str = "auto",
    interval: str = "auto",
    confidence_level: float = 0.95,
    on_failure: str = "warn",
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Distribution:
    """The distribution of a metric on a test set, for one model or several.

    The models are fixed: the interval covers their scores on the population that the
    test set came from, and says nothing of training them again.

    Parameters
    ----------
    y_true : array-like of shape (n,) or (n, outputs)
    y_pred : array-like, or dict of array-like
        What the metric takes: labels, scores or probabilities. For a dict, the terms
        are each model's metric, and then each pair's difference on the same rows.
    metric : str or callable
        ``metric(y_true, y_pred)``, or a name such as "roc_auc", "f1_macro" or
        "mean_squared_error". A name that begins with ``neg_`` is negated.
    groups, strata, sample_weight : array-like of shape (n,), default=None
        As in `BootstrapVariance.fit`. ``strata=y_true`` keeps each class's size.
    n_resamples, interval, confidence_level
        As in `BootstrapVariance`.
    on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> from skboot.model_selection import bootstrap_metric
    >>> y = [0, 1] * 50
    >>> models = {"a": y[:90] + [1] * 10, "b": y[:70] + [1] * 30}
    >>> result = bootstrap_metric(y, models, "accuracy", random_state=0)
    >>> list(result.term_names), result.estimate.round(2)
    (['a', 'b', 'a - b'], array([0.95, 0.85, 0.1 ]))
    """
    options = Options(
        n_resamples, interval, confidence_level,
        on_failure=on_failure, engine=engine, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    seed, y = check_seed(random_state), _array(make_data(y_true).X)
    known = Metric.of(metric, y)
    given = y_pred if isinstance(y_pred, Mapping) else {known.label: y_pred}
    if not given:
        raise ValueError("y_pred is an empty dict. Pass each model's predictions by name.")
    predictions = [_predictions(name, each, len(y)) for name, each in given.items()]
    data = make_data(
        np.arange(len(y)), groups=groups, strata=strata, sample_weight=sample_weight
    )
    scores = [partial(known.on_rows, y, each) for each in predictions]
    names = unique_names(map(str, given))
    target = ScoreTarget(data, names, scores, known.form(y, predictions, data))
    analysis = Analysis(target, Independent(), options, seed)
    result = analysis.distribution(f"Bootstrap of {known.label}", testable=False)
    if len(names) == 1:
        return result
    eye, pairs = np.eye(len(names)), list(combinations(range(len(names)), 2))
    rows = [*eye, *(eye[i] - eye[j] for i, j in pairs)]
    labels = [*names, *(f"{names[i]} - {names[j]}" for i, j in pairs)]
    paired = result.contrast(pd.DataFrame(rows, index=labels, columns=names))
    tested = tuple(np.arange(len(labels)) >= len(names))
    paired._description = replace(result._description, testable=tested)
    return paired


def _array(values: Any) -> Any:
    return values if hasattr(values, "tocsr") else np.asarray(values)


def _predictions(name: Any, values: Any, n: int) -> Any:
    values = _array(make_data(values).X)
    if n_rows(values) != n:
        raise ValueError(
            f"The predictions {name!r} have {n_rows(values)} rows but y_true has {n}. "
            "Pass one prediction for each row."
        )
    return values


@dataclass(frozen=True)
class Metric:
    label: str
    function: Callable[..., Any]
    sign: float
    keywords: dict[str, Any]
    name: str | None
    """The function's name in scikit-learn, if it is that function at its defaults."""
    n_classes: int = 0
    """The classes without which it means nothing."""

    @classmethod
    def of(cls, metric: Any, y: Any) -> Metric:
        function, sign, keywords = (
            _named(metric) if isinstance(metric, str) else (metric, 1, {})
        )
        if not callable(function) or hasattr(function, "set_score_request"):
            raise TypeError(
                f"metric={metric!r} is not a metric. Pass a name such as 'roc_auc', or a "
                "function of (y_true, y_pred); a scorer takes a model instead."
            )
        own = name_of(function)
        own = own if getattr(metrics, own, None) is function else ""
        name = own if own and not keywords else None
        classes = np.unique(y) if own and y.ndim == 1 else np.empty(0)
        # Say what the classes are, since a resample may lack one.
        if own == "log_loss" and len(classes):
            keywords["labels"] = classes
        if name in ("precision_score", "recall_score", "f1_score"):
            keywords["zero_division"] = np.nan
        needed = len(classes) if own in (*_RANKING, "balanced_accuracy_score") else 0
        return cls(name_of(metric), function, sign, keywords, name, needed)

    def on_rows(
        self, y: Any, predictions: Any, rows: Array, weights: Array | None
    ) -> float:
        y = take_rows(y, rows)
        if self.n_classes and len(pd.unique(y)) < self.n_classes:
            raise NoEstimate(
                f"A class is absent, and {self.label} needs them all. Pass strata=y_true."
            )
        keywords = (
            self.keywords
            if weights is None
            else {**self.keywords, "sample_weight": weights}
        )
        value = self.function(y, take_rows(predictions, rows), **keywords)
        if np.ndim(value):
            raise TypeError(
                f"{self.label} returned shape {np.shape(value)}, not one number. For "
                "several, pass it to BootstrapVariance(...).fit(y_true, y_pred)."
            )
        return self.sign * float(value)

    def form(self, y: Any, predictions: Sequence[Any], data: Data) -> MetricForm | None:
        if self.name is None or y.ndim > 1:
            return None
        columns = [p[:, 1] if p.shape[1:] == (2,) else p for p in predictions]
        if any(column.ndim > 1 for column in columns):
            return None
        table = np.column_stack([y, *columns])
        if table.dtype.kind not in "biuf":  # Labels are coded in their sorted order.
            labelled = all(column.dtype.kind in "OUS" for column in columns)
            coded = np.unique(table.astype(str) if labelled else y, return_inverse=True)[1]
            table = (
                coded.reshape(table.shape)
                if labelled
                else np.column_stack([coded, *columns])
            )
        table = table.astype(float)
        return MetricForm(self.name, table[:, 0], table[:, 1:], data.weights, self.sign)


def _named(label: str) -> tuple[Any, float, dict[str, Any]]:
    name, keywords = label.removeprefix("neg_"), {}
    stem, _, suffix = name.rpartition("_")
    if suffix in ("macro", "micro", "weighted", "samples"):
        name, keywords["average"] = stem, suffix
        stem, _, suffix = name.rpartition("_")
    if suffix in ("ovr", "ovo"):
        name, keywords["multi_class"] = stem, suffix
    for candidate in (name, f"{name}_score", f"{name}_loss"):
        function = getattr(metrics, candidate, None)
        if inspect.isfunction(function):
            return function, -1 if label.startswith("neg_") else 1, keywords
    raise ValueError(
        f"metric={label!r} is not a metric of scikit-learn. Pass a name such as "
        "'accuracy', 'roc_auc' or 'mean_squared_error', or a function."
    )


class ScoreTarget(Target):
    """Scores of fixed predictions. Its data are the rows' positions.

    With `select`, a last term is the out-of-bag score of the resample's best model.
    """

    label = "the metric"
    missing_hint = "Pass strata= with the true classes to keep each in every resample."

    def __init__(
        self,
        data: Data,
        names: Sequence[str],
        scores: Sequence[Score],
        form: MetricForm | None,
        select: bool = False,
    ) -> None:
        super().__init__(data, 0)
        self.scores, self.select = scores, select
        self._form = form and replace(form, select=select)
        self.estimate = self._scores(data)
        if not np.isfinite(self.estimate).all():
            raise ValueError(
                "The metric is not defined on the full data. Check that each class is "
                "both present and predicted."
            )
        self.names = (*names, "selected") if select else tuple(names)
        if select:
            self.estimate = np.append(self.estimate, self.estimate.max())

    def _scores(self, data: Data) -> Array:
        return np.array([score(data.X, data.weights) for score in self.scores])

    def fit(self, data: Data, seed: int) -> Array:
        return self._scores(data)

    def terms(self, fit: Array, data: Data) -> Array:
        if not self.select:
            return fit
        rest = self.data.take(out_of_bag(data.X, self.data.n))
        try:
            score = (
                self.scores[int(MetricForm.best(fit))](rest.X, rest.weights)
                if rest.n
                else np.nan
            )
        except ValueError:  # Too few rows, or classes, are left to score.
            score = np.nan
        return np.append(fit, score)

    def form(self, fixed_design: bool = False) -> MetricForm | None:
        return self._form
