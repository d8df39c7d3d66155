"""Finding out by trial how a scorer can be applied to the folds of a cross-validation.

A scorer is an opaque function of (model, X, y). Two things must be known of it before the
folds are pooled. The first is whether it gives the same score from a `Replay` of the
model's stored outputs. If not, each fold's own model must be kept and called. The second is
whether it ignores the outputs' level and scale, as an AUC does. Such a score can be
distorted by pooling, because each fold's model has a level and scale of its own.

`CrossFits` and `Reproduction` make a `TriedScorer` for each scoring. `BootstrapScore` makes
one only to learn the score's range.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils import get_tags

from .._checks import Array
from .._data.containers import take_rows
from .._data.dataset import Data
from .._data.numbers import as_floats, generic_vector, same_numbers
from .._data.ranges import Range
from .._process import quietly
from .._resamples.seeds import FIXED_SEED
from ._known_metrics import Metric
from ._replay import Replay, outputs_of
from ._scoring import apply_scorer
from ._searches import own_scoring

IGNORED = 0.05
"""A score ignores a change that all the rows share if that moves it by less than this share
of what the same change does with alternating signs."""
LEAST_STEP = 0.1
"""The least size of a trial's shift of probabilities or decision values. It is a tenth of a
probability's range, so that the score feels it even if the model is nearly flat."""


@dataclass(frozen=True)
class TriedScorer:
    """A scorer, and what it needs of a model."""

    scorer: Callable[..., float]
    replayed: Any = None
    """The scoring that gives the same score from stored outputs, if any does."""
    reads_model: bool = False
    """Whether the replayed scoring also reads the model's attributes, though not X."""
    ignores_level: bool = False
    """Whether it is blind to a shift of all the outputs, as a correlation or an AUC is."""
    ignores_scale: bool = False
    """Whether it is also blind to a stretch of the outputs about their mean."""

    @property
    def needs_models(self) -> bool:
        """Whether each fold's fitted model must be kept, and not only its outputs."""
        return self.replayed is None or self.reads_model

    def range(self, y: Any) -> Range:
        """The values that the scorer can give on the truth y, as far as that is known."""
        return Metric.range_of_scorer(self.replayed or self.scorer, y)

    @classmethod
    def of(cls, scoring: Any, model: Any, data: Data, classes: Array | None) -> TriedScorer:
        """Try a scoring on any fitted `model`. `classes` are those of all the data.

        If a trial raises an error, the result holds what was learned before it.
        """
        tried = cls(check_scoring(model, scoring))
        data = with_mixed_responses(data)
        with suppress(Exception), quietly():
            outputs = outputs_of(model, data.X, classes, [scoring])
            replay = Replay(outputs, replayed_classes(model, classes), get_tags(model))
            tried = tried._with_replay(scoring, model, replay, data)
            return tried._with_invariances(model, replay, data)
        return tried

    def _with_replay(
        self, scoring: Any, model: Any, replay: Replay, data: Data
    ) -> TriedScorer:
        """A copy with `replayed` and `reads_model` set, if a replay scores the same."""
        if isinstance(scoring, str):  # scikit-learn's named scorers read nothing else.
            return replace(self, replayed=scoring)
        rows = np.arange(data.n)
        score = apply_scorer(self.scorer, model, data.copy())

        def score_replay(scorer: Any) -> float:
            return replay.score_rows(scorer, data, rows, data.weights)

        def agrees(stand_in: Replay, data: Data) -> bool:
            with suppress(Exception):
                replayed_score = stand_in.score_rows(self.scorer, data, rows, data.weights)
                return same_numbers(np.r_[score], np.r_[replayed_score])
            return False

        if scoring is None:
            return replace(self, replayed=own_scoring(model, score, score_replay))
        if agrees(replay, data):
            return replace(self, replayed=scoring)
        # Lend the replay the model's attributes. A fold's coefficients must never meet the
        # rows that it was trained on, so the score must also stay the same with another X.
        other_rows = replace(data, X=take_rows(data.X, np.roll(rows, 1)))
        with_model = replace(replay, model=model)
        if agrees(with_model, data) and agrees(with_model, other_rows):
            return replace(self, replayed=scoring, reads_model=True)
        return self

    def _with_invariances(self, model: Any, replay: Replay, data: Data) -> TriedScorer:
        """A copy with `ignores_level` and `ignores_scale` set, by moving the outputs.

        The yardstick is the change in the score when alternate rows move up and down by one
        step. A shift of all the rows by that step, and a stretch, are compared with it.
        """
        if self.replayed is None:
            return self
        scorer, rows = check_scoring(model, self.replayed), np.arange(data.n)
        replay = replace(replay, model=model if self.reads_model else None)
        score = replay.score_rows(scorer, data, rows, data.weights)
        method = replay.asked
        outputs = replay.outputs[method]
        if method == "predict" and is_classifier(model):
            return self

        def change(moved: Array) -> float:
            moved_replay = replace(replay, outputs={**replay.outputs, method: moved})
            return abs(moved_replay.score_rows(scorer, data, rows, data.weights) - score)

        # The step must be large beside the errors, even if the model is nearly flat.
        spread = float(outputs.std(axis=0).max())
        least = as_floats(data.y).std() if method == "predict" else LEAST_STEP
        size = max(spread, least)
        step = size * _direction(outputs.shape[1:])
        signs = np.where(rows % 2, 1, -1).reshape(-1, *[1] * (outputs.ndim - 1))
        limit = IGNORED * change(outputs + signs * step)
        if not max(change(outputs + step), change(outputs - step)) < limit:
            return self
        stretch = (outputs - outputs.mean(axis=0)) * size / (spread or 1)
        return replace(
            self, ignores_level=True, ignores_scale=change(outputs + stretch) < limit
        )


def _direction(shape: tuple[int, ...]) -> Array | float:
    """A shift of one row's outputs that keeps their sum, as probabilities must."""
    if np.prod(shape) == 1:
        return 1.0
    direction = generic_vector(int(np.prod(shape))).reshape(shape)
    return (direction - direction.mean()) / direction.std()


def with_mixed_responses(data: Data) -> Data:
    """The data with every second row's y shuffled among those rows.

    Trials use such data, since many different scores agree on a perfect fit.
    """
    mixed = np.arange(data.n)
    mixed[::2] = np.random.default_rng(FIXED_SEED).permutation(mixed[::2])
    return replace(data, y=take_rows(data.y, mixed))


def replayed_classes(model: Any, classes: Array | None) -> Any:
    """The ``classes_`` for a `Replay`: those of all the data, or else the model's own.

    The data give none for a model of several labels.
    """
    return getattr(model, "classes_", None) if classes is None else classes
