"""The score of a backtest, whose folds follow one another in time.

Each fold's model is trained on earlier rows, and so the folds must stay as the user's
splitter makes them. The tested rows are scored together, and resampled in blocks. Nothing
is added for the variation of training: the models' own errors are part of the losses, and
random halves of a series are no sample of its history.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.options import Options
from .._analysis.stages import Analysis, analyse
from .._data.dataset import Data
from .._notes import Note
from .._predictors.statsmodels_estimator import looks_ahead
from ..exceptions import ReliabilityWarning
from ..targets import Target
from ..targets.scikit_learn._folds import takes_groups
from ._cross_validation import RANDOM_FOLDS, CrossValidation
from ._in_time import Split, as_positions, is_backtest, of_backtest
from ._partitions import CrossFits

_LOOKS_AHEAD = Note(
    "The formula's transforms, such as a spline's knots, were fitted to all the rows, so "
    "the backtest has seen the future, and its score is not that of a forecaster. Fix "
    "them in the formula, or use a scikit-learn pipeline, which is fitted to each fold.",
    ReliabilityWarning,
)


class Backtest(CrossValidation):
    """One partition, of the rows that `splits` test. See `CrossValidation` for the rest."""

    def __init__(
        self, data: Data, splits: list[Split], options: Options, seed: int
    ) -> None:
        self.options, self.seed, self.splits = options, seed, splits
        self.count, self.repeats = len(splits), 1
        self.tested = np.concatenate([test for _, test in splits])
        if (np.diff(self.tested) <= 0).any():
            raise ValueError(
                "The folds of this backtest overlap, or are out of order. Pass ones that "
                "test each row at most once, as TimeSeriesSplit does."
            )
        if len({train.tobytes() for train, _ in splits}) < len(splits):
            raise ValueError("Some folds have the same training rows. Pass them as one.")
        self.data = data.take(self.tested)
        self.rows, self.scheme = of_backtest(self._positions(self.data, data.notes), data)

    def _fit(self, fits: Sequence[CrossFits]) -> None:
        sizes = [len(test) for _, test in self.splits]
        self.partitions = [np.repeat(np.arange(self.count), sizes)]
        for model_fits in fits:
            model_fits.run([self.splits], self.options)
            if looks_ahead(model_fits.refitter.fitted, self.splits[0][0]):
                model_fits.notes += (_LOOKS_AHEAD,)

    def _resampled(self, target: Target, options: Options) -> Analysis:
        analysis = analyse(target, self.scheme, options, self.seed)
        cost = f"{self.count} folds in time order; {1 + self.count} for each model"
        method = (
            f"What was resampled is the predictions of a backtest of {self.count} folds. "
            "The interval is for the score of those folds' models over such a period."
        )
        return self._described(analysis, cost, method)


def folds_for(
    data: Data, cv: Any, n_repeats: Any, options: Options, seed: int
) -> CrossValidation:
    """A `Backtest` if `cv` splits these data in time order, and otherwise random folds."""
    splits = []
    if hasattr(cv, "split") and not isinstance(cv, RANDOM_FOLDS):
        splits = list(cv.split(data.X, data.y, data.groups if takes_groups(cv) else None))
    elif np.iterable(cv) and not isinstance(cv, str):
        splits = list(cv)
    splits = as_positions(splits, data.n)
    if is_backtest(splits):
        return Backtest(data, splits, options, seed)
    return CrossValidation(data, cv, n_repeats, options, seed)
