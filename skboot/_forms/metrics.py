"""The form of a metric of fixed predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .base import Form

RANKING_METRICS = ("roc_auc_score", "average_precision_score")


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

    @staticmethod
    def at_top(scores: Array) -> Array:
        """The models, along the last axis, that only rounding keeps from the top."""
        scores = np.nan_to_num(scores, nan=-np.inf)
        top = scores.max(axis=-1, keepdims=True)
        return scores >= top - 1e-12 * np.abs(top)

    @classmethod
    def best(cls, scores: Array) -> Array:
        return cls.at_top(scores).argmax(axis=-1)
