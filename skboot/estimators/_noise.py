"""A model of how large a regressor's errors are at each X."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_regressor

from .._checks import Array, is_auto
from .._data.containers import take_rows
from .._data.dataset import Data
from .._process import quietly
from ..targets.scikit_learn._refit import Refitter
from ._log_additive import LogAdditive

FLOOR = 0.05
"""No error is expected to be smaller than this share of the mean."""
FOLDS = 10


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean absolute error as a function of X, for each output."""

    models: list[Any]
    floors: Array
    reads_predictions: bool
    labels: list[Any] | None
    """The columns of X, if they had labels, since a pipeline may take them in any order."""

    def __call__(self, X: Any, predictions: Array) -> Array:
        """Shape (rows, outputs)."""
        if (
            self.labels is not None
            and isinstance(X, pd.DataFrame)
            and self.labels != list(X)
        ):
            X = X.reindex(columns=self.labels)
        each = [
            model.predict(_inputs(X, own) if self.reads_predictions else X)
            for model, own in zip(self.models, predictions.T)
        ]
        return np.maximum(np.column_stack(each), self.floors)


class FittedNoise:
    """Fits a `Spread` to residuals. It has `at_rows`, and `held_out` for the same rows.

    That is what a fit without each row expects, and so scales its residual as a new row's
    error will be scaled.
    """

    def __init__(
        self, noise_model: Any, seed: int, data: Data, fitted: Array, residuals: Array
    ) -> None:
        regressor = hasattr(noise_model, "__sklearn_tags__") and not isinstance(
            noise_model, type
        )
        if not (is_auto(noise_model) or (regressor and is_regressor(noise_model))):
            raise TypeError(
                f'noise_model={noise_model!r} is not allowed. Pass "auto" or a regressor.'
            )
        self.model, self.seed, self.X = noise_model, seed, data.X
        self.fitted, self.sizes = fitted, np.abs(residuals)
        rows = np.arange(data.n) if data.weights is None else np.flatnonzero(data.weights)
        self.spread = self._fit(rows)
        self.at_rows = self.spread(data.X, fitted)
        self.held_out = self.at_rows.copy()
        unit = rows if data.groups is None else data.groups[rows]
        codes = np.unique(unit, return_inverse=True)[1]
        folds = np.random.default_rng(seed).permutation(codes.max() + 1)[codes] % FOLDS
        for fold in np.unique(folds):
            test = rows[folds == fold]
            # The first fit has warned, and serves where a rare level makes this fail.
            with suppress(ValueError), quietly():
                self.held_out[test] = self._fit(rows[folds != fold])(
                    take_rows(data.X, test), fitted[test]
                )

    def _fit(self, rows: Array) -> Spread:
        X, own, models = take_rows(self.X, rows), is_auto(self.model), []
        for predictions, sizes in zip(self.fitted[rows].T, self.sizes[rows].T):
            if own:
                models.append(LogAdditive().fit(_inputs(X, predictions), sizes))
                continue
            try:
                models.append(Refitter(self.model, Data(X, sizes), self.seed).fitted)
            except ValueError as error:
                raise ValueError(
                    "noise_model cannot be fitted to X. Give it the same preprocessing as "
                    "the "
                    f'estimator, or pass "auto". The cause: {error}'
                ) from error
        return Spread(
            models,
            np.maximum(FLOOR * self.sizes[rows].mean(axis=0), 1e-300),
            own,
            list(X) if isinstance(X, pd.DataFrame) else None,
        )


def _inputs(X: Any, predictions: Array) -> pd.DataFrame:
    """The predictions, and the columns of X if it is a dense table."""
    columns = [pd.Series(predictions)]
    if isinstance(X, pd.DataFrame):
        columns += [own.reset_index(drop=True) for _, own in X.items()]
    elif not sparse.issparse(X) and np.ndim(X) == 2:
        columns += [own for _, own in pd.DataFrame(np.asarray(X)).infer_objects().items()]
    return pd.concat(columns, axis=1, ignore_index=True)
