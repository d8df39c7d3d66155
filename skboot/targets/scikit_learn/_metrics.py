"""Recognizing scikit-learn's metrics, by name or as functions, and giving their forms."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context, metrics

from ..._checks import Array
from ..._data.ranges import Range
from ..._forms.metric_table import LOG_LOSS, OF_CONFUSION, OF_ROWS, Kind, known_metric
from ..._forms.metrics import MetricForm

_MEANS_OF_ROWS = (
    "ndcg_score",
    "dcg_score",
    "coverage_error",
    "label_ranking_loss",
    "label_ranking_average_precision_score",
)


def unwrapped(
    function: Callable[..., Any], keywords: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The name of scikit-learn's metric, or "" for any other, and all its keywords."""
    if isinstance(function, partial) and not function.args:
        keywords, function = {**function.keywords, **keywords}, function.func
    name = getattr(function, "__name__", "")
    return name if getattr(metrics, name, None) is function else "", dict(keywords)


def metric_range(
    function: Callable[..., Any], keywords: Mapping[str, Any], y: Any
) -> Range:
    """The values that a function can have on the truth y, if it is a known metric."""
    name, options = unwrapped(function, keywords)
    metric = known_metric(name)
    has_classes = metric.response == "probability" and np.ndim(y) == 1
    return metric.range_under(options, len(np.unique(y)) if has_classes else 0)


def metric_form(
    function: Callable[..., Any],
    keywords: dict[str, Any],
    y: Array,
    predictions: Sequence[Array],
    weights: Array | None,
) -> MetricForm | None:
    """The form of a metric of scikit-learn's, or of a partial of one, for one output.

    It is None for any other function, and for keywords that a form cannot carry.
    """
    name, options = unwrapped(function, keywords)
    metric = known_metric(name)
    if not name or y.ndim > 1 or set(options) - set(metric.options):
        return None
    columns = [c for p in predictions if (c := _one_column(name, y, p)) is not None]
    if len(columns) < len(predictions):
        return None
    table = np.column_stack([y, *columns])
    labelled = all(column.dtype.kind in "OUS" for column in columns)
    if labelled or metric.kind in OF_CONFUSION:
        labels, codes = np.unique(
            table.astype(str) if labelled else table, return_inverse=True
        )
        table = codes.reshape(table.shape)
        if (
            metric.kind is Kind.PER_CLASS
            and options.setdefault("average", "binary") == "binary"
        ):
            positive = options.get("pos_label", 1)
            found = np.flatnonzero(labels == (str(positive) if labelled else positive))
            options["positive"] = found[0] if len(found) else -1
        if options.get("average", "macro") not in ("binary", "micro", "macro", "weighted"):
            return None
    elif table.dtype.kind not in "biuf":
        table = np.column_stack([np.unique(y, return_inverse=True)[1], *columns])
    table = table.astype(float)
    return MetricForm(name, table[:, 0], table[:, 1:], weights, options=options)


def form_of_tables(
    function: Callable[..., Any],
    keywords: dict[str, Any],
    y: Array,
    predictions: Sequence[Array],
    weights: Array | None,
) -> MetricForm | None:
    """The form of a metric of several scores in each row, if it is of one of two kinds.

    One is the AUC of each class against the rest. The other is a mean over the rows of a
    ranking's quality, which the function itself is asked for, a row at a time.
    """
    name, options = unwrapped(function, keywords)
    if not all(isinstance(each, np.ndarray) and each.ndim == 2 for each in predictions):
        return None
    if name in _MEANS_OF_ROWS and isinstance(y, np.ndarray) and y.ndim == 2:
        with config_context(skip_parameter_validation=True, assume_finite=True):
            values = [
                [function(y[[i]], each[[i]], **keywords) for each in predictions]
                for i in range(len(y))
            ]
        return MetricForm(OF_ROWS, np.zeros(len(y)), np.array(values), weights)
    is_against_rest = name == "roc_auc_score" and options.pop("multi_class", "") == "ovr"
    if not is_against_rest or options not in (
        {},
        {"average": "macro"},
        {"average": "weighted"},
    ):
        return None
    classes, codes = np.unique(y, return_inverse=True)
    if y.ndim > 1 or {each.shape[1] for each in predictions} != {len(classes)}:
        return None
    scores = np.stack(predictions, axis=1, dtype=float)
    own = scores[np.arange(len(y)), :, codes]
    return MetricForm(
        "one_against_rest", codes * 1.0, own, weights, options=options, of_classes=scores
    )


def _one_column(name: str, y: Array, predictions: Array) -> Array | None:
    """One number a row: the second class's probability, or for the log loss its own's."""
    if predictions.ndim == 1 or predictions.shape[1:] == (2,):
        return predictions if predictions.ndim == 1 else predictions[:, 1]
    if known_metric(name) is not LOG_LOSS or predictions.ndim > 2:
        return None
    return predictions[np.arange(len(y)), np.unique(y, return_inverse=True)[1]]


def named_metric(label: str) -> tuple[Any, float, dict[str, Any]]:
    """The function, the sign and the keywords that a name such as "f1_macro" stands for."""
    name, keywords = label.removeprefix("neg_"), {}
    stem, _, suffix = name.rpartition("_")
    if suffix in ("macro", "micro", "weighted", "samples"):
        name, keywords["average"] = stem, suffix
        stem, _, suffix = name.rpartition("_")
    if suffix in ("ovr", "ovo"):
        name, keywords["multi_class"] = stem, suffix
    for candidate in (name, f"{name}_score", f"{name}_loss"):
        function = getattr(metrics, candidate, None)
        if inspect.isfunction(function) and _takes_truth_first(function):
            return function, -1 if label.startswith("neg_") else 1, keywords
    raise ValueError(
        f"metric={label!r} is not a metric of scikit-learn. Pass a name such as "
        "'accuracy', 'roc_auc' or 'mean_squared_error', or a function."
    )


def _takes_truth_first(function: Callable[..., Any]) -> bool:
    """`sklearn.metrics` has other functions too: its `auc` is the area under any curve."""
    first = next(iter(inspect.signature(function).parameters), None)
    return first in ("y_true", "labels_true", "y1")
