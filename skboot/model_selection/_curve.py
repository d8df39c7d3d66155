"""`bootstrap_curve`: confidence bands for a classifier's curves.

A curve is read at a fixed grid, so that its heights are ordinary terms. A pointwise band is
their intervals, and a simultaneous band is their simultaneous intervals. A calibration
curve's grid gives the bins: each row goes to the point nearest its probability, once,
before any resampling.

This module checks the arguments, and describes the curve for `CurveDisplay`. The heights
are computed in `_curve_target`, or against the threshold in `_threshold_curve`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.options import Options
from .._analysis.stages import analyse
from .._checks import Array, check_choice, check_integer, is_auto, is_integer
from .._data.labels import TwoClasses
from .._data.numbers import check_numbers, is_whole
from .._data.terms import point_labels, unique_names
from .._forms.metrics import CurveForm
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed
from ..inference._distribution import Distribution
from ..report._curve import Curve
from ..schemes import Independent
from ..targets import Target
from ._curve_target import GRID_DECIMALS, CurveTarget
from ._test_set import Predicted
from ._threshold_curve import threshold_target

RESAMPLES = 2000
"""Enough for the tails of a simultaneous band."""
DEFAULT_POINTS = {"roc": 51, "precision_recall": 49, "calibration": 10}
"""Steps of 0.02, with the ends for a ROC curve and without them for precision; ten bins."""
FEWEST_ROC_POINTS = 3
"""A ROC curve's two ends are fixed, so a third point is the first that can vary."""
_KINDS = {
    "roc": ("the ROC curve", "fpr", "False positive rate", "True positive rate"),
    "precision_recall": ("the precision-recall curve", "recall", "Recall", "Precision"),
    "calibration": (
        "the calibration curve",
        "probability",
        "Mean predicted probability",
        "Share of positives",
    ),
    "threshold": ("", "threshold", "Threshold", ""),
}
"""The title, the name of the grid's variable, and the labels of the axes. A curve against
the threshold takes the missing ones from its metric."""


@leaves_process_unchanged
def bootstrap_curve(
    y_true: Any,
    y_score: Any,
    curve: str = "roc",
    *,
    metric: Any = None,
    grid: Any = None,
    strategy: str = "uniform",
    pos_label: Any = None,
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
    """A classifier's curve on a test set, with its band.

    The terms are the curve's values at the points of `grid`, for one model after another.
    ``plot()`` draws it in a pointwise band, and ``plot(simultaneous=True)`` in one that
    holds all the points together. As in `bootstrap_metric`, the models are fixed.

    Parameters
    ----------
    y_true : array-like of shape (n,)
        Labels of two classes.
    y_score : array-like of shape (n,) or (n, 2), or a dict of them by model
        Higher for the positive class. For calibration, its probabilities. Two columns are
        in the classes' sorted order, unless they are named after them.
    curve : {"roc", "precision_recall", "calibration", "threshold"}, default="roc"
        The true positive rate at each false positive rate; the precision at the highest
        threshold that reaches each recall; the share of positives among the rows whose
        probability is nearest to each point; or a metric, if a score of at least each point
        is taken for the positive class. A point that has no value is left out.
    metric : str or callable, default=None
        For "threshold": one metric of labels, as in `bootstrap_metric`.
    grid : int or array-like, default=None
        Points from 0 to 1, or their number. None gives steps of 0.02, and for
        calibration the middles of ten equal bins. Thresholds may be any numbers. For scores
        that are not probabilities, they are spread over the scores' range.
    strategy : {"uniform", "quantile"}, default="uniform"
        Whether the bins of a calibration curve have equal widths or equal counts.
    pos_label : label, default=None
        The positive class. None is the greater label, or the one that the scores are named
        after.
    groups, strata, sample_weight : array-like of shape (n,), default=None
        As in `bootstrap_metric`.
    n_resamples : int or "auto", default="auto"
        "auto" is 2,000.
    interval, confidence_level, on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Returns
    -------
    Distribution
        Its ``to_frame()`` has the grid as the column ``fpr``, ``recall``, ``probability``
        or ``threshold``, and for a dict the column ``model``. For calibration,
        ``mean_prediction`` is the bin's mean probability, to compare with its estimate.

    References
    ----------
    Fawcett, T. (2006). An introduction to ROC analysis. Pattern Recognition Letters, 27,
    861-874.

    Examples
    --------
    >>> from skboot.model_selection import bootstrap_curve
    >>> y, scores = [0, 0, 1, 0, 1, 1] * 20, [1, 2, 3, 4, 5, 6] * 20
    >>> roc = bootstrap_curve(y, scores, "roc", grid=[0.1, 0.5], random_state=0)
    >>> list(roc.term_names), roc.estimate.round(2)
    (['fpr=0.1', 'fpr=0.5'], array([0.67, 1.  ]))
    """
    options = Options(
        RESAMPLES if is_auto(n_resamples) else n_resamples, interval, confidence_level,
        on_failure=on_failure, engine=engine, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    title, variable, x_label, y_label = _KINDS[check_choice("curve", curve, _KINDS)]
    seed = check_seed(random_state)
    _check_options(curve, metric, strategy, grid)
    by_row = {"groups": groups, "strata": strata, "sample_weight": sample_weight}
    test = Predicted(y_true, y_score, "y_score", **by_row)
    weights = test.data.weights_or_ones

    target: Target
    if curve == "threshold":
        target, classifiers, named = threshold_target(metric, grid, test, pos_label)
        classes, y_label = classifiers.classes, classifiers.metrics[0].label
        drawn, title = named, f"{y_label} against the threshold"
    else:
        classes, scores = test.scores_of_positive(pos_label, "A curve")
        form, named, drawn = _form(curve, grid, strategy, test, classes, scores)
        target = CurveTarget(test.data, form)
    models = [model for model, points in zip(test.models, named) for _ in points]
    term_points = np.concatenate(named).tolist()
    target.names = unique_names(
        f"{'' if model is None else model + ', '}{variable}={x}"
        for model, x in zip(models, point_labels(term_points, 4))
    )
    analysis = analyse(target, Independent(), options, seed)
    inference = analysis.inference(f"Bootstrap of {title}", testable=False)

    prevalence = float(np.average(classes.positive, weights=weights))
    reference = {
        "roc": ("chance", (0.0, 0.0), (1.0, 1.0)),
        "precision_recall": ("chance", (0.0, prevalence), (1.0, prevalence)),
        "calibration": ("calibrated", (0.0, 0.0), (1.0, 1.0)),
    }.get(curve)
    lines = tuple(model or "" for model in models)
    facets: tuple[tuple[str, tuple[Any, ...]], ...] = ((variable, tuple(term_points)),)
    if models[0] is not None:
        facets = (("model", lines), *facets)
    layout = Curve(
        tuple(np.concatenate(drawn).tolist()),
        lines,
        x_label,
        y_label,
        reference,
        of_shares=curve != "threshold",
        marked=curve == "calibration",
    )
    about = replace(
        inference.description,
        header=(*inference.description.header, ("Positive", str(classes.label))),
        facets=facets,
        curve=layout,
    )
    return Distribution(replace(inference, description=about))


def _check_options(curve: str, metric: Any, strategy: str, grid: Any) -> None:
    """Raise if an option does not go with the kind of curve."""
    if (metric is None) == (curve == "threshold"):
        raise ValueError(
            f"metric={metric!r} does not go with curve={curve!r}. Pass one metric of "
            'labels, such as "f1", for curve="threshold" and for no other.'
        )
    has_points = grid is not None and not is_integer(grid)
    by_quantiles = check_choice("strategy", strategy, ("uniform", "quantile")) == "quantile"
    if by_quantiles and (curve != "calibration" or has_points):
        raise ValueError(
            'strategy="quantile" makes the bins of a calibration curve. Pass '
            'curve="calibration", and their number as grid.'
        )


def _form(
    curve: str,
    grid: Any,
    strategy: str,
    test: Predicted,
    classes: TwoClasses,
    scores: Array,
) -> tuple[CurveForm, list[Array], list[Array]]:
    """The curves' form, and each model's points that name its terms and that are drawn.

    Only for calibration do those differ from each other, and from the form's grids.
    """
    points, weights = _points(grid, curve), test.data.weights
    if curve != "calibration":
        grids = [points] * len(test.models)
        return CurveForm(curve, classes.positive, scores, grids, weights), grids, grids
    mass = np.ones(test.data.n) if weights is None else weights
    bins, grids, means = [], [], []
    for name, probabilities in zip(test.given, scores.T):
        _check_probabilities(name, probabilities)
        if strategy == "quantile":
            bins.append(_equal_counts(probabilities, len(points), mass))
        else:
            bins.append(_nearest_points(probabilities, points))
        occupied, mean = _occupied(bins[-1], probabilities, mass)
        grids.append(occupied)
        means.append(mean)
    form = CurveForm(curve, classes.positive, np.column_stack(bins), grids, weights)
    return form, means if strategy == "quantile" else [points[g] for g in grids], means


def _points(grid: Any, curve: str) -> Array:
    """The points from 0 to 1 that the user's `grid` stands for: (points,)."""
    if grid is None:
        grid = DEFAULT_POINTS[curve]
    if is_integer(grid):
        count = check_integer("grid", grid, FEWEST_ROC_POINTS if curve == "roc" else 1)
        if curve == "calibration":
            steps = (np.arange(count) + 0.5) / count
        elif curve == "roc":
            steps = np.linspace(0, 1, count)
        else:
            # A precision at either end rests on the one highest or lowest positive.
            steps = np.linspace(0, 1, count + 2)[1:-1]
        return steps.round(GRID_DECIMALS)
    points = None
    if np.size(grid):
        points = check_numbers(np.ravel(grid), "grid", "a curve")[:, 0]
    if points is None or points.min() < 0 or points.max() > 1:
        raise ValueError("grid must hold points from 0 to 1. Pass those, or their number.")
    if len(np.unique(points)) < len(points):
        raise ValueError("grid holds a point twice. Pass each once.")
    return points


def _check_probabilities(name: str, scores: Array) -> None:
    if scores.min() < 0 or scores.max() > 1:
        raise ValueError(
            f"A calibration curve needs probabilities, but {name} runs from "
            f"{scores.min():.3g} to {scores.max():.3g}. Pass predict_proba's, not those of "
            "decision_function; CalibratedClassifierCV gives them to any model."
        )


def _nearest_points(probabilities: Array, points: Array) -> Array:
    """Each row's bin, (n,): the position in `points` of the nearest one."""
    order = np.argsort(points)
    edges = ((points[order][1:] + points[order][:-1]) / 2).round(GRID_DECIMALS)
    return order[edges.searchsorted(probabilities)]


def _equal_counts(probabilities: Array, count: int, weights: Array) -> Array:
    """Each row's bin, (n,), of `count` with about equal weights. Ties stay together."""
    order = np.argsort(probabilities)
    copies = weights if is_whole(weights) else weights / weights[weights > 0].mean()
    ends = np.cumsum(copies[order])
    ranks = np.arange(1, count) * (ends[-1] - 1) // count
    edges = probabilities[order][ends.searchsorted(ranks, "right")]
    return edges.searchsorted(probabilities)


def _occupied(bins: Array, probabilities: Array, weights: Array) -> tuple[Array, Array]:
    """The bins that have any weight, and the mean probability in each of them."""
    mass, totals = np.bincount(bins, weights), np.bincount(bins, weights * probabilities)
    occupied = np.flatnonzero(mass)
    return occupied, totals[occupied] / mass[occupied]
