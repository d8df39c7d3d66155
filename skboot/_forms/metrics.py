"""The form of a metric of fixed predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array
from .base import Form

RANKING_METRICS = ("roc_auc_score", "average_precision_score")
AVERAGED_METRICS = (
    "precision_score",
    "recall_score",
    "f1_score",
    "fbeta_score",
    "jaccard_score",
)
CONFUSION_METRICS = (
    *AVERAGED_METRICS,
    "balanced_accuracy_score",
    "matthews_corrcoef",
    "cohen_kappa_score",
)
"""Their labels are coded as 0, 1, ... in sorted order."""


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

    @property
    def averages_classes(self) -> bool:
        """Whether it gives each class the same weight, however few rows that has."""
        return self.options.get("average") == "macro" or self.name.startswith("balanced")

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
        return scores >= top - 1e-12 * np.abs(top)

    @classmethod
    def best(cls, scores: Array) -> Array:
        return cls.at_top(scores).argmax(axis=-1)
