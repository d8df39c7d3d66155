"""`bootstrap_metric`: intervals for metrics of fixed predictions.

The rows, or clusters, of a test set are resampled, and nothing is refitted. All the models
are scored on the same resamples, so their differences are paired.

One metric in one subgroup is a *cell*: a `ScoreTarget` with a term for each model. Several
cells are joined in a `ScorecardTarget`. After the analysis, `tabulated` adds the
differences between models and between subgroups.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.options import Options
from .._analysis.stages import analyse
from .._analysis.two_way import across_clusterings, crossed
from .._checks import listing
from .._data.clusters import clusterings
from .._data.containers import is_lazy, streams, take_rows
from .._data.dataset import Data
from .._forms.metric_table import Kind
from .._notes import Note
from .._process import leaves_process_unchanged, quietly
from .._resamples.seeds import check_seed, separate_seed
from .._tables.stand_ins import refuse_for_lazy
from ..exceptions import MissingTermWarning
from ..inference._distribution import Distribution
from ..schemes import Independent
from ..schemes._base import Scheme
from ..targets import Target
from ._in_time import in_blocks
from ._known_metrics import Metric
from ._lazy import LazyTest
from ._score_target import ScoreTarget, needing_classes
from ._scorecard import (
    MOST_COMPARED,
    NOT_COMPARED,
    Baseline,
    Key,
    ScorecardTarget,
    Subgroup,
    subgroups,
    tabulated,
)
from ._scoring import is_several
from ._test_set import Predicted
from ._thresholds import Classifiers


@leaves_process_unchanged
def bootstrap_metric(
    y_true: Any,
    y_pred: Any,
    metric: Any,
    *,
    by: Any = None,
    baseline: Any = None,
    threshold: Any = None,
    block_length: int | str | None = None,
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
    """The distribution of metrics on a test set, for one model or several.

    The models are fixed: the interval covers their scores on the population that the
    test set came from, and says nothing of training them again.

    Parameters
    ----------
    y_true : array-like of shape (n,) or (n, outputs)
    y_pred : array-like, or dict of array-like
        What the metric takes: labels, scores or probabilities. For scikit-learn's
        metrics, columns that are named after the classes are matched by name. For a dict,
        the terms are each model's metric, and then each pair's difference on the same rows.
        It may be a dask DataFrame or a polars LazyFrame, with a column for each model.
        Then `y_true`, `by`, `groups` and `sample_weight` name its other columns.
    metric : str or callable, or a list or dict of them
        ``metric(y_true, y_pred)``, or a name such as "roc_auc", "f1_macro" or
        "mean_squared_error". A name that begins with ``neg_`` is negated. A function may
        return a dict, a Series or an array. All are computed on the same resamples.
    by : array-like of shape (n,), or DataFrame, default=None
        Labels of subgroups. The terms are each one's metric, in sorted order, and then
        each pair's difference. A data frame gives the combinations of its columns. A metric
        that is undefined in a subgroup is NaN there.
    baseline : label, default=None
        A model or a subgroup. The differences are then of each other one from it.
    threshold : float, or dict of them by model, default=None
        For scores of two classes. Metrics of labels, such as "f1", take a score of at least
        this for the positive class, while metrics of scores still get the scores.
    block_length : int or str, default=None
        For rows in time order, which are then resampled as by `BlockBootstrap`. "auto"
        chooses the length. In a panel, `groups` gives each row's period.
    groups, strata, sample_weight : array-like of shape (n,), default=None
        As in `BootstrapVariance.fit`. ``strata=y_true`` keeps each class's size.
    n_resamples, interval, confidence_level
        As in `BootstrapVariance`.
    on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Returns
    -------
    Distribution
        With several metrics or with `by`, its ``to_frame()`` has the columns ``metric``,
        ``subgroup`` and ``model``, as far as they apply.

    References
    ----------
    Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and
    Hall.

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
    seed = check_seed(random_state)
    lines: tuple[tuple[str, str], ...] = ()
    notes: tuple[Note, ...] = ()
    if streams(y_true, y_pred) or streams(y_pred, y_true):
        refuse_for_lazy(threshold=threshold, block_length=block_length, strata=strata)
        named: tuple[Any, Any, Any] = (
            (y_true, None, y_pred) if is_lazy(y_true) else (y_pred, y_true, None)
        )
        lazy = LazyTest.of(*named, metric, by, groups, sample_weight, seed)
        tests, by, lines = [lazy.test], lazy.by, lazy.header
        metrics = [(_tried(each, test), test) for each, test in lazy.metrics]
    else:
        by_row = {"strata": strata, "sample_weight": sample_weight}
        ways = [groups] if block_length is not None else clusterings(groups)
        tests = [Predicted(y_true, y_pred, "y_pred", by, groups=w, **by_row) for w in ways]
        metrics, notes = _with_inputs(metric, tests[0], threshold)
    test = tests[0]
    lines += _positive_class([each for each, _ in metrics], test)
    first = metrics[0][0]
    is_scorecard = (
        by is not None or is_several(metric) or bool(first.terms) or first.of_one_class
    )
    analyses = []
    for way, data in enumerate(crossed([each.data for each in tests])):
        scheme: Scheme = Independent()
        if block_length is not None:
            data, scheme = in_blocks(
                data, block_length, groups, y_true, *test.given.values()
            )
        parts, part_notes = subgroups(by, data)
        base = Baseline.of(baseline, parts, test.models)
        if len(parts) > MOST_COMPARED and base.subgroup is None:
            part_notes += (NOT_COMPARED,)
        target: Target
        if is_scorecard:
            target, keys, undefined = _scorecard(metrics, parts, data)
        else:
            (target, keys), undefined = cell(*metrics[0], parts[0], alone=True), []
        analysis = analyse(target, scheme, options, separate_seed(seed, way))
        analyses.append(analysis.with_notes(*notes, *part_notes))
    analysis = across_clusterings(analyses)
    if threshold is not None:
        lines += (("Threshold", str(threshold)),)
    analysis = replace(analysis, header=(*analysis.header, *lines))
    subject = first.label if len(metrics) == 1 else f"{len(metrics)} metrics"
    title = f"Bootstrap of {subject}"
    if by is not None:
        title += ", by subgroup"
    scores = analysis.inference(title, testable=False)
    return Distribution(tabulated(scores, keys, is_scorecard, base, undefined))


def _with_inputs(
    metric: Any, test: Predicted, threshold: Any
) -> tuple[list[tuple[Metric, Predicted]], tuple[Note, ...]]:
    """Each metric with the predictions that it is to score, and any note on that choice."""
    if threshold is None:
        metrics = Metric.all_of(metric, test.y, test.predictions)
        return [(_tried(each, test), test) for each in metrics], ()
    classifiers = Classifiers(test, Metric.all_of(metric, test.y, [test.y]))
    labelled, metrics = classifiers.at(threshold), classifiers.metrics
    reads_labels, notes = classifiers.reading_labels()
    inputs = [labelled if reads else test for reads in reads_labels]
    return [(_tried(each, given), given) for each, given in zip(metrics, inputs)], notes


def _tried(metric: Metric, test: Predicted) -> Metric:
    """The metric with the names of its numbers, found by a trial on the predictions.

    Raises ValueError if it cannot score predictions that have several columns.
    """
    test = test if metric.is_scikit_learns else test.as_given()
    y = test.y
    for name, values in zip(test.given, test.predictions):
        if values.ndim > y.ndim:  # Some metrics take a column for each class.
            try:
                metric.call(y, values, None)
            except ValueError as error:
                raise ValueError(
                    f"{metric.label} cannot score the {values.shape[1]} columns of {name}. "
                    "Of two classes' probabilities pass the column [:, 1]; for more "
                    'classes, name a metric such as "roc_auc_ovr"; and pass '
                    f"several models' predictions as a dict by name. The cause: {error}"
                ) from error
    if metric.gives_one_number:
        return metric
    given = [(test.y_true, y_pred) for y_pred in test.given.values()]
    return metric.with_terms(given, [(y, p) for p in test.predictions], test.data.weights)


def _positive_class(metrics: list[Metric], test: Predicted) -> tuple[tuple[str, str], ...]:
    """The summary's line on the positive class, if the metrics agree on one."""
    labels = {metric.positive_label(test.y) for metric in metrics} - {None}
    if (named := test.class_in_name()) is not None and labels - {named}:
        raise ValueError(
            f"The scores are named after the class {named!r}, but the metric takes "
            f"{listing(labels - {named})} for the positive one. Pass y_true == {named!r}."
        )
    if len(labels) != 1:
        return ()
    return (("Positive", str(labels.pop())),)


def cell(
    metric: Metric,
    test: Predicted,
    part: Subgroup,
    alone: bool = True,
    partly: bool = False,
) -> tuple[ScoreTarget, list[Key]]:
    """The target for one metric of each model in one subgroup, and its terms' keys.

    `alone` says that the result has no other metric, which shortens the labels. With
    `partly`, a term may be undefined.
    """

    def in_subgroup(values: Any) -> Any:
        return values if part.rows is None else take_rows(values, part.rows, renumber=False)

    test = test if metric.is_scikit_learns else test.as_given()
    y, data = in_subgroup(test.y), part.data
    if part.rows is not None and metric.known.kind is Kind.SKILL and (y == y[0]).all():
        raise ValueError("y_true is constant there.")  # scikit-learn gives 0 in its place.
    predictions = [in_subgroup(predicted) for predicted in test.predictions]
    scores = [
        metric.scorer(
            (in_subgroup(test.y_true), in_subgroup(given)), (y, predicted), data.weights
        )
        for given, predicted in zip(test.given.values(), predictions)
    ]
    form = None if metric.terms else metric.form(y, predictions, data, of_tables=True)
    if not metric.is_of_numbers and (form is None or form.needs_every_class):
        scores = [
            needing_classes(score, y, predicted, data)
            for score, predicted in zip(scores, predictions)
        ]
    keys = _keys(metric, test, part, alone)
    partly = partly or metric.has_several_numbers
    names = [key.name(with_metric=False) for key in keys]
    target = ScoreTarget(data, names, scores, form, partly=partly, range=metric.range(y))
    if form is None and data.weights is None and data.groups is None:
        target.of_labels = metric.of_labels(y, predictions)
    return target, keys


def _keys(metric: Metric, test: Predicted, part: Subgroup, alone: bool) -> list[Key]:
    labels = metric.labels(alone)
    return [Key(label, part.label, model) for model in test.models for label in labels]


def _scorecard(
    metrics: list[tuple[Metric, Predicted]], parts: list[Subgroup], data: Data
) -> tuple[Target, list[Key], list[Key]]:
    """The target that joins each metric's cell in each subgroup, and the keys of the table.

    Last come those of the keys that are undefined in their subgroup, and so have no term.
    Of a metric's several numbers, such as each class's recall, such a one is left out.
    """
    cells, keys, undefined, causes = [], list[Key](), list[Key](), list[str]()
    alone, left_out = len(metrics) == 1, list[Key]()
    for (metric, test), part in product(metrics, parts):
        own_keys = _keys(metric, test, part, alone)
        defined = np.zeros(len(own_keys), bool)
        try:
            with quietly():
                target = cell(metric, test, part, alone, part.rows is not None)[0]
            defined = np.isfinite(target.estimate)
        except ValueError as error:
            _check_whole(metric, test, data)
            causes.append(_cause(metric, part, test.y, error))
        if defined.any():
            cells.append((target, part.rows))
        several = metric.has_several_numbers
        keys += compress(own_keys, defined | (not several))
        (left_out if several else undefined).extend(compress(own_keys, ~defined))
    known = [key for key in keys if key not in undefined]
    if not known:
        cause = causes[0] if causes else "Check that it is not NaN."
        raise ValueError(f"No metric is defined on these data. {cause}")
    with_metric = len({key.metric for key in known}) > 1
    scorecard = ScorecardTarget(data, [key.name(with_metric) for key in known], cells)
    for lacking, outcome in ((undefined, "NaN"), (left_out, "left out")):
        if lacking:
            text = (
                f"{listing(key.name(with_metric=True) for key in lacking)} is undefined on "
                "the data, most often because a class is absent or never predicted, and is "
                f"{outcome}."
            )
            scorecard.notes += (Note(" ".join([text, *causes[:1]]), MissingTermWarning),)
    return scorecard, keys, undefined


def _check_whole(metric: Metric, test: Predicted, data: Data) -> None:
    """Raise if the metric fails on all the rows, so that no subgroup is to blame."""
    try:
        with quietly():
            cell(metric, test, Subgroup(None, None, data), alone=True)
    except ValueError as error:
        raise ValueError(
            f"{metric.label} cannot score these predictions. The cause: {error}"
        ) from error


def _cause(metric: Metric, part: Subgroup, y: Any, error: Exception) -> str:
    """A sentence on why a metric fails on the rows of a subgroup."""
    assert part.rows is not None
    where = f"The subgroup {part.label!r} has {len(part.rows):,} row(s)"
    of_classes = not metric.is_of_numbers and y.ndim == 1
    if of_classes and len(classes := pd.unique(y[part.rows])) == 1:
        return f"{where}, of only one class, {classes[0]}."
    return f"{where}, on which {metric.label} fails: {error}"
