"""Intervals for metrics of fixed predictions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from .._analysis import Analysis
from .._arguments import make_data
from .._containers import n_rows
from .._options import Options
from .._seeds import check_seed
from .._terms import unique_names
from ..inference._derived import combine
from ..inference._distribution import Distribution
from ..inference._inference import Inference
from ..schemes import Independent
from ._known_metrics import Metric
from ._score_target import ScoreTarget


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
