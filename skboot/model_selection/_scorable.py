"""A model of either library and its data, in the form that scikit-learn's scorers take."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
from joblib import parallel_config
from sklearn.base import is_classifier

from .._data.dataset import Data
from .._data.tables import InputTable
from .._predictors.statsmodels_estimator import as_estimator
from ..targets import gather_data, is_statsmodels, make_target
from ..targets.scikit_learn._input import model_data
from ._known_metrics import Metric
from ._scoring import named_scorings


@dataclass(frozen=True)
class Scorable:
    """A scikit-learn estimator, which may stand in for a statsmodels model."""

    estimator: Any
    data: Data
    result: Any = None
    """For statsmodels: its own fit to all the data."""
    table: InputTable | None = None
    """For statsmodels: the columns that it uses."""

    @classmethod
    def of(cls, model: Any, X: Any, y: Any, seed: int, **arguments: Any) -> Self:
        """From the arguments of `fit`. A statsmodels model brings its own X and y."""
        if not is_statsmodels(model):
            return cls(model, model_data(model, X, y, **arguments))
        target = make_target(model, None, gather_data(model, X, y, **arguments), seed)
        if target.data.counted:
            raise ValueError(
                "The model's freq_weights count identical rows, which a split would hold "
                "out all together. Repeat each row that many times, as with "
                "frame.loc[frame.index.repeat(counts)], and fit the model to those."
            )
        estimator, data, table = as_estimator(target)
        if isinstance(data.unit_labels, pd.Index) and data.groups is None:
            with_dates = data.X.set_axis(data.unit_labels)
            data = replace(data, given=(with_dates,))
        return cls(estimator, data, target.fitted, table)

    def scoring(self, given: Any) -> Any:
        """The user's scoring, or one for a statsmodels model, which has no own score."""
        if given is None and self.result is not None:
            return self.estimator.usual_scoring
        return given

    def scored_by(self, scoring: Any) -> Self:
        """The same, but a binomial model predicts its mean for the metrics of numbers."""
        if self.result is None or not is_classifier(self.estimator):
            return self
        metrics = [
            Metric.of_scorer(s, self.data.y) for s in named_scorings(scoring).values()
        ]
        of_numbers = [metric is not None and metric.is_of_numbers for metric in metrics]
        if any(of_numbers) and not all(of_numbers):
            raise ValueError(
                "A binomial model is scored either as a classifier or by its mean. In "
                'place of the mean squared error, pass "neg_brier_score".'
            )
        return (
            replace(self, estimator=self.estimator.as_regressor())
            if all(of_numbers)
            else self
        )

    def workers(self) -> AbstractContextManager[Any]:
        """Where to refit. A formula may name functions that another process cannot find."""
        return nullcontext() if self.result is None else parallel_config("threading")
