"""The forms of metrics and curves of fixed predictions.

Such a target refits nothing: a resample only changes how often each row counts. A form
holds the truth, each model's predictions and the name of the metric, from which the kernels
compute every resample's score, and the posteriors find the counts that it rests on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._data.numbers import ROUNDING
from .base import Form
from .metric_table import Kind, KnownMetric, known_metric

NUDGE = 1e-11
"""A rate this close to a point of a grid has reached it, whatever the rounding."""


@dataclass(eq=False)
class MetricForm(Form):
    """A scikit-learn metric, named as its function is, of each of several models."""

    name: str
    y: Array
    predictions: Array
    """Shape (n, models)."""
    weights: Array | None
    sign: float = 1.0
    choose: Callable[[Array], Array] | None = None
    """Picks a model from each row of scores. Its out-of-bag score is then a last term."""
    folds: Array | None = None
    """Each row's fold, if the metric is computed within each and then averaged."""
    options: dict[str, Any] = field(default_factory=dict)
    """The function's keywords. For ``pos_label`` there is "positive", which is its code."""
    of_classes: Array | None = None
    """For a mean of each class's AUC against the rest, its scores: (n, models, classes)."""

    @property
    def known(self) -> KnownMetric:
        """Its row in the table of metrics."""
        return known_metric(self.name)

    @property
    def needs_every_class(self) -> bool:
        """Whether it averages over the classes, or weighs them by their order."""
        return (
            self.options.get("average") == "macro"
            or self.of_classes is not None
            or self.known.kind is Kind.BALANCED_ACCURACY
            or self.options.get("weights") is not None
        )

    @property
    def is_mean_loss(self) -> bool:
        """Whether it is a mean loss of numbers or probabilities, or the root of one."""
        return self.known.kind is Kind.MEAN_LOSS and self.known.response != "decision"

    def of_rows(self, rows: Array, predictions: Array) -> MetricForm:
        """The same metric of some of the rows, with these predictions for them."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self, y=self.y[rows], predictions=predictions, weights=weights, folds=None
        )

    @staticmethod
    def at_top(scores: Array) -> Array:
        """The models, along the last axis, that only rounding keeps from the top."""
        scores = np.nan_to_num(scores, nan=-np.inf)
        top = scores.max(axis=-1, keepdims=True)
        return scores >= top - ROUNDING * np.abs(top)

    @classmethod
    def best(cls, scores: Array) -> Array:
        """The first of the best models in each row of scores, as a search picks it."""
        return cls.at_top(scores).argmax(axis=-1)


@dataclass(frozen=True, eq=False)
class Entry:
    """One metric of each model, on all the rows or on a subgroup's."""

    form: MetricForm | None
    rows: Array | None
    """The subgroup's, to which the rows of `form` belong."""
    kept: Array
    """A mask of those of its values that are terms."""
    compute: Callable[[Array], Array]
    """Calls the metric on the rows of a resample of all the data. It gives the terms, or
    raises `NoEstimate`."""


class ScorecardForm(Form):
    """Several metrics or subgroups, whose terms follow one another."""

    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.runs_users_code = any(entry.form is None for entry in entries)


@dataclass(eq=False)
class CurveForm(Form):
    """Each model's curve at some points. Every value is a share of some of the rows."""

    kind: str
    """One of "roc", "precision_recall" or "calibration"."""
    positive: Array
    """A mask of the rows of the positive class."""
    scores: Array
    """Shape (n, models). For calibration, the number of each row's bin."""
    grids: list[Array]
    """Each model's false positive rates, recalls, or numbers of bins that hold rows."""
    weights: Array | None

    def denominators(self) -> Iterator[Array]:
        """For each term, a mask of the rows of which it is a share; none if it is fixed."""
        mass = self.positive * (1.0 if self.weights is None else self.weights)
        for scores, grid in zip(self.scores.T, self.grids):
            if self.kind == "roc":
                none = np.zeros_like(self.positive)
                yield from (self.positive if 0 < point < 1 else none for point in grid)
            elif self.kind == "calibration":
                yield from (scores == number for number in grid)
            else:
                order = np.argsort(-scores[mass > 0])
                reached = np.cumsum(mass[mass > 0][order])
                last = np.searchsorted(reached, (grid - NUDGE) * reached[-1])
                yield from (scores >= cut for cut in scores[mass > 0][order[last]])
