"""Recognizing terms that depend only on how many rows fall in each of a few cells.

A proportion has two cells, and a metric of c classes has the c^2 of its confusion matrix.
`tabulated` gives each row's cell, and a function from the cells' masses to the terms, which
`counts.py` evaluates on draws from a Dirichlet posterior. Built-in statistics and metrics
are recognized by their form. A user's function of 0s and 1s is recognized by trial, and is
evaluated on rows that are made up to have the drawn shares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._checks import Array
from ..._data.containers import Samples, like, like_samples
from ..._data.dataset import Data
from ..._data.numbers import same_numbers
from ..._data.rarity import MOST_PROPORTIONS
from ..._forms.base import StatisticForm
from ..._forms.metric_table import OF_CONFUSION, Kind
from ..._forms.metrics import MetricForm
from ..._forms.statistics.moments import Mean, Ratio
from ...kernels import scores_of
from ...targets import Target
from ...targets._capabilities import MayReadLabels, metric_of

MOST_CELLS = 1000
"""Every draw needs a mass for each cell. This allows a confusion matrix of 31 classes."""
DRAWS_BY_TRIAL = 1000
"""A user's function is called once for each draw, so it gets fewer draws."""
MADE_ROWS_PER_ROW = 8
"""Made-up data are this many times the size of the real, so that rounding the drawn shares
to whole rows changes little."""
MADE_ROWS = (2000, 40_000)
"""The range of that size: fine enough for small data, and affordable for large. It gives
way if the made-up data would be under twice the size of the real."""


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Some of the terms, as a function of the mass in each of `size` cells."""

    cells: Array
    """Each row's cell, or -1 if it belongs to another sample: (n,)."""
    size: int
    evaluate: Callable[[Array], Array]
    """From the cells' masses, (b, size), to the terms, (b, terms)."""
    draws: int = 10_000
    """The most draws that are worth evaluating."""
    kin: int = 0
    """Runs of this many cells have the same true class, and so like weights. 0 is all."""


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A target's tabulations, one for each column or model. It may have none."""

    parts: list[Tabulation]
    finish: Callable[[Array], Array] = np.asarray
    """From the parts' values, side by side, to all k terms, with NaN for any others."""


def tabulated(target: Target) -> Tabulated:
    """The target's terms as functions of cells' masses, as far as they are that."""
    form = metric_of(target) or target.form()
    with np.errstate(all="ignore"):
        if isinstance(form, MetricForm):
            return Tabulated(_of_metric(form))
        if isinstance(form, StatisticForm):
            return _of_proportions(form)
        return Tabulated(_of_labels(target) or _of_function(target))


def _of_proportions(form: StatisticForm) -> Tabulated:
    """The means of columns of 0s and 1s, or the ratio of two separate samples' means."""
    X, membership = form.arrays.X, form.arrays.weights
    is_ratio = isinstance(form.statistic, Ratio)
    ratio_of_samples = (
        is_ratio
        and membership is not None
        and not membership.all(axis=1).any()
        and membership.shape[1] == 2
    )
    if not (ratio_of_samples or isinstance(form.statistic, Mean)):
        return Tabulated([])
    if form.outer or X.shape[1] > MOST_PROPORTIONS:
        return Tabulated([])
    binary = form.binary_columns()
    cells = X if membership is None else np.where(membership > 0, X, -1)
    parts = [Tabulation(column, 2, _share) for column in cells[:, binary].T.astype(np.intp)]
    if is_ratio:
        if not binary.all():
            return Tabulated([])
        return Tabulated(parts, lambda shares: shares[:, :1] / shares[:, 1:])
    part_of_column = np.cumsum(binary) - 1
    return Tabulated(
        parts, lambda shares: np.where(binary, shares[:, part_of_column], np.nan)
    )


def _share(masses: Array) -> Array:
    """The share of 1s, (b, 1), from the masses of 0s and of 1s, (b, 2)."""
    return masses[:, 1:] / masses.sum(axis=1, keepdims=True)


def _of_metric(form: MetricForm) -> list[Tabulation]:
    """One tabulation for each model, if the metric is a function of a confusion matrix.

    A row's cell is its true class times the number of classes, plus its predicted class.
    The metric is evaluated on one row for each cell, weighted by the cell's mass.
    """
    if (
        form.known.kind not in (*OF_CONFUSION, Kind.HITS)
        or form.choose
        or form.folds is not None
    ):
        return []
    y = form.y.astype(np.intp)
    by_model = form.predictions.T.astype(np.intp)
    if form.known.kind is Kind.HITS:  # Only right and wrong matter.
        y = np.zeros_like(y)
        by_model = (form.y != form.predictions.T).astype(np.intp)
    classes = max(2, y.max() + 1, by_model.max() + 1)
    if form.options.get("positive") == -1 or classes * classes > MOST_CELLS:
        return []
    size = 2 if form.known.kind is Kind.HITS else classes**2
    true, predicted = np.divmod(np.arange(size), classes)
    form_of_cells = replace(
        form, y=true * 1.0, predictions=predicted[:, None] * 1.0, weights=None
    )
    scores = scores_of(form_of_cells)
    assert scores is not None
    return [
        Tabulation(
            y * classes + predictions,
            len(true),
            lambda masses: form.sign * scores(masses),
            kin=classes,
        )
        for predictions in by_model
    ]


def _of_labels(target: Target) -> list[Tabulation]:
    """One tabulation for each model, if a user's metric reads labels of two classes."""
    if not isinstance(target, MayReadLabels) or (metric := target.of_labels) is None:
        return []

    def compute(cells: Array) -> Array:
        return metric.compute(cells // 2, cells % 2)

    estimates = np.split(target.estimate, metric.predicted.shape[1])
    parts = [
        _by_trial(2 * metric.true + predicted, 4, compute, estimate)
        for predicted, estimate in zip(metric.predicted.T, estimates)
    ]
    return [part for part in parts if part] if all(parts) else []


def _of_function(target: Target) -> list[Tabulation]:
    """A list of one tabulation, if a user's function reads one or two vectors of 0s and 1s.

    Paired vectors have a cell for each pair of values. Separate samples have two cells
    each.
    """
    data = target.data
    if not target.runs_users_code or data.row_params:
        return []
    columns = [np.asarray(part) for part in data.arguments if np.ndim(part) == 1]
    only_vectors = len(columns) == len(data.arguments) <= 2
    if not only_vectors or data.weights is not None or data.groups is not None:
        return []
    if not all(c.dtype.kind in "biuf" and ((c == 0) | (c == 1)).all() for c in columns):
        return []
    if isinstance(data.X, Samples):
        cells = np.concatenate([2 * i + c for i, c in enumerate(columns)])
    elif len(columns) == 1:
        cells = columns[0]
    else:
        cells = 2 * columns[0] + columns[1]
    compute = partial(_on_made_data, target)
    tabulation = _by_trial(
        cells.astype(np.intp), 2 * len(columns), compute, target.estimate
    )
    return [tabulation] if tabulation else []


def _by_trial(
    cells: Array, size: int, compute: Callable[[Array], Array], estimate: Array
) -> Tabulation | None:
    """The tabulation of `compute`, a function from the rows' cells to the terms.

    Returns None unless it depends on the shares alone, and not on the rows' number or
    order.
    """

    def of_counts(counts: Array) -> Array:
        return compute(np.repeat(np.arange(size), counts))

    # A total of 0 is the same for any number of rows, so other shares are tried too.
    trial_counts = 5 + np.arange(size) ** 2
    if not (
        same_numbers(of_counts(trial_counts), of_counts(2 * trial_counts))
        and same_numbers(estimate, of_counts(np.bincount(cells, minlength=size)))
    ):
        return None
    n_rows = max(np.clip(MADE_ROWS_PER_ROW * len(cells), *MADE_ROWS), 2 * len(cells))

    def evaluate(masses: Array) -> Array:
        counts = np.rint(masses * n_rows / masses.sum(axis=1, keepdims=True))
        return np.array([of_counts(draw) for draw in counts.astype(np.intp)])

    return Tabulation(cells, size, evaluate, draws=DRAWS_BY_TRIAL)


def _on_made_data(target: Target, cells: Array) -> Array:
    """The terms, (k,), of made-up rows in these cells, held in the user's containers."""
    data, count = target.data, len(target.data.arguments)
    columns = [cells] if count == 1 else [cells // 2, cells % 2]
    if isinstance(data.X, Samples):
        columns = [cells[cells // 2 == i] % 2 for i in range(count)]
    made = [
        like(old, new.astype(np.asarray(old).dtype))
        for old, new in zip(data.arguments, columns)
    ]
    if isinstance(data.X, Samples):
        made = [like_samples(data.X, made)]
    return target.trial(replace(Data(*made), params=data.params, generated=True))
