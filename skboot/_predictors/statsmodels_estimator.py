"""A statsmodels model as a scikit-learn estimator of the user's own columns.

`model_selection` fits a model to some rows and scores its predictions for others, in which
`BootstrapImportance` may have shuffled a column. All of that goes through scikit-learn's
interface, which `as_estimator` gives to a statsmodels model.

X gets one more column, `ROW`, which holds each row's position in the data. ``fit`` reads
only that column, and has the statsmodels target refit those rows. ``predict`` reads the
user's columns, which may have been shuffled, and takes each row's offset from its position.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import orth
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .._checks import Array
from .._data.dataset import Data
from .._data.tables import InputTable
from ..targets import Target
from ..targets.statsmodels._input import proportions, row_weights
from .models import Inspected, OfDesign

ROW = "skboot row"
"""The column that says which of the data's rows each is, for its offset and weights."""
FLAT = 1e-10
"""Standardized rows that spread less than this in some direction do so only by rounding."""


class _Source:
    """The target and the fit to all the data, which all clones of an estimator share.

    scikit-learn's ``clone`` deep-copies parameters, so the copy of this object is itself.
    """

    def __init__(self, target: Target, model: Inspected) -> None:
        self.target, self.model = target, model

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _Span:
    """The rows of a design that a fit to some rows can predict, if those lack a level.

    Any other row's prediction would depend on which redundant column the fit dropped. It is
    moved to the nearest that does not, and so lies among the known levels.
    """

    def __init__(self, training: Array) -> None:
        self.mean, sd = training.mean(axis=0), training.std(axis=0)
        self.varies = np.ptp(training, axis=0) > 0
        self.sd = np.where(self.varies, sd, 1)
        self.axes = orth(self._standardized(training).T, rcond=FLAT)

    def _standardized(self, design: Array) -> Array:
        return (design - self.mean) / self.sd * self.varies

    def nearest(self, design: Array) -> Array:
        return self.mean + self._standardized(design) @ self.axes @ self.axes.T * self.sd


class _Refitted(BaseEstimator):
    """The base of both estimators: it refits the statsmodels model to the rows of X."""

    def __init__(self, source: _Source) -> None:
        self.source = source

    def fit(self, X: pd.DataFrame, y: Any, sample_weight: Any = None) -> Self:
        """Refit the rows that X names. Their y and weights come from the target's data."""
        target = self.source.target
        training = target.data.take(X[ROW].to_numpy())
        self.fit_ = target.fit(training, 0)
        self.span_ = None if self.fit_.free is None else _Span(training.X)
        return self

    def _mean(self, X: pd.DataFrame) -> Array:
        """The refit's predicted mean for each row of X: (rows,)."""
        predict = self.source.model.predictor(X.drop(columns=ROW), X[ROW].to_numpy())
        if self.span_ is not None:
            assert isinstance(predict, OfDesign)
            predict = replace(predict, design=self.span_.nearest(predict.design))
        # A fit that lacks a level has dropped its column, but its coefficients have all.
        result = SimpleNamespace(
            model=self.fit_.result.model, params=self.fit_.coefficients
        )
        return predict(result)[:, 0]


class _Regressor(RegressorMixin, _Refitted):
    """A model that predicts the mean of its response."""

    usual_scoring = "neg_mean_squared_error"

    def predict(self, X: pd.DataFrame) -> Array:
        return self._mean(X)


class _Classifier(ClassifierMixin, _Refitted):
    """A binomial model of responses that are 0 or 1, whose mean is the probability of 1."""

    usual_scoring = "neg_brier_score"
    classes_ = np.array([0.0, 1.0])

    def predict_proba(self, X: pd.DataFrame) -> Array:
        mean = self._mean(X)
        return np.column_stack([1 - mean, mean])

    def predict(self, X: pd.DataFrame) -> Array:
        return (self._mean(X) > 0.5).astype(float)  # The likelier class.

    def as_regressor(self) -> _Regressor:
        return _Regressor(self.source)


def looks_ahead(estimator: Any, training_rows: Array) -> bool:
    """Whether the estimator has a formula that learned from more than these rows."""
    if not isinstance(estimator, _Refitted):
        return False
    formula = estimator.source.model.formula
    return formula is not None and formula.learns_from_others(training_rows)


def as_estimator(target: Target) -> tuple[_Regressor | _Classifier, Data, InputTable]:
    """An unfitted estimator for a statsmodels target, the data to fit, and their table.

    The data's X holds the columns that the model uses, then the others, then `ROW`. The
    table names only the first kind, so that only they are given an importance.
    """
    model = Inspected.of(target.fitted, target.data)
    y = proportions(target.data)
    if len(model.outputs) > 1:
        raise ValueError(
            "Only a statsmodels model of one mean can be scored. For several "
            "classes, pass a scikit-learn classifier."
        )
    table = model.inputs("Scoring")
    used = [j for j in range(len(table.names)) if model.uses(table, j)]
    names = [table.names[j] for j in used]
    # The unused columns stay, since the model may need a constant that is among them.
    unused = sorted(set(range(len(table.names))) - set(used))
    frame = table.frame.iloc[:, [*used, *unused]]
    frame = frame.assign(**{ROW: np.arange(len(frame))})
    table = InputTable(frame, "Scoring")
    table.names = names
    kind = _Classifier if model.of_shares and np.isin(y, (0, 1)).all() else _Regressor
    mass = row_weights(target.data)
    weighted = np.ptp(mass) != 0 or target.data.weights is not None
    weights = mass if weighted else None
    data = replace(target.data, X=frame, y=y, weights=weights, row_params={}, params={})
    return kind(_Source(target, model)), data, table
