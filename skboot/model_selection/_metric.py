"""Intervals for metrics of fixed predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from .._analysis.options import Options
from .._analysis.stages import analyse
from .._data.arguments import make_data, misalignment_notes
from .._data.containers import indexable, n_rows
from .._data.terms import unique_names
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed
from ..inference._derived import combine
from ..inference._distribution import Distribution
from ..inference._inference import Inference
from ..schemes import Independent
from ._known_metrics import Metric
from ._score_target import ScoreTarget, needing_classes


@leaves_process_unchanged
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
    seed, y = check_seed(random_state), _array(y_true, "y_true")
    known = Metric.of(metric, y)
    if isinstance(y_pred, Mapping):
        names = unique_names(map(str, y_pred))
        given = {f"y_pred[{name!r}]": each for name, each in y_pred.items()}
    else:
        names, given = (known.label,), {"y_pred": y_pred}
    if not given:
        raise ValueError("y_pred is an empty dict. Pass each model's predictions by name.")
    predictions = [_predictions(name, each, y, known) for name, each in given.items()]

    by_row = {"groups": groups, "strata": strata, "sample_weight": sample_weight}
    index = getattr(y_true, "index", None)
    notes = misalignment_notes(index, given, "y_true", warn=False)
    notes += misalignment_notes(index, by_row, "y_true")
    data = replace(make_data(np.arange(n_rows(y)), **by_row), notes=notes)
    scores = [
        known.scorer((y_true, own), (y, each), data.weights)
        for own, each in zip(given.values(), predictions)
    ]
    form = known.form(y, predictions, data)
    if not known.is_of_numbers and (form is None or form.averages_classes):
        scores = [needing_classes(s, y, each, data) for s, each in zip(scores, predictions)]
    target = ScoreTarget(data, names, scores, form)
    analysis = analyse(target, Independent(), options, seed)
    inference = analysis.inference(f"Bootstrap of {known.label}", testable=False)
    return Distribution(_with_differences(inference) if len(names) > 1 else inference)


def _with_differences(scores: Inference) -> Inference:
    """Add each pair's difference. Only those are tested against zero."""
    names, eye = scores.names, np.eye(len(scores.names))
    pairs = list(combinations(range(len(names)), 2))
    matrix = np.array([*eye, *(eye[i] - eye[j] for i, j in pairs)])
    labels = unique_names([*names, *(f"{names[i]} - {names[j]}" for i, j in pairs)])
    tested = (False,) * len(names) + (True,) * len(pairs)
    paired = scores.derived(combine(scores.replication, matrix), labels, testable=True)
    return replace(paired, description=replace(scores.description, testable=tested))


def _array(values: Any, name: str) -> Any:
    values = indexable(values, name)
    return values if sparse.issparse(values) else np.asarray(values)


def _predictions(name: str, values: Any, y: Any, metric: Metric) -> Any:
    if hasattr(values, "fit"):
        raise TypeError(f"{name} is a model. Pass its predictions for the test rows.")
    values, several = _array(values, name), "several models' predictions as a dict by name"
    if n_rows(values) != n_rows(y):
        raise ValueError(
            f"{name} has {n_rows(values)} rows but y_true has {n_rows(y)}. Pass one "
            f"prediction for each row, and {several}."
        )
    if values.ndim > y.ndim:  # Some metrics take a column for each class.
        try:
            metric.on_rows(y, values, np.arange(n_rows(y)), None)
        except ValueError as error:
            raise ValueError(
                f"{metric.label} cannot score the {values.shape[1]} columns of {name}. Of "
                f"two classes' probabilities pass the column [:, 1], and pass {several}. "
                f"The cause: {error}"
            ) from error
    return values
