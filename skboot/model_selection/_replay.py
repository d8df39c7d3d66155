"""A candidate's out-of-fold outputs, stored so that any scorer can score them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import Tags, get_tags

from .._checks import Array
from .._data.containers import take_rows
from .._data.dataset import Data
from .._process import quietly
from ..targets.scikit_learn._refit import Refitter
from ._scoring import apply_scorer
from ._searches import own_scoring

_RESPONSES = ("predict", "predict_proba", "decision_function")


def out_of_fold(
    estimator: Any,
    params: dict[str, Any],
    data: Data,
    splits: list[Any],
    seed: int,
    scoring: Any,
) -> Replay | str:
    """A candidate's pooled outputs, or the reason why it has none."""
    outputs: dict[str, list[Array]] = {}
    try:
        blank = clone(estimator).set_params(**clone(params, safe=False))
        classes = np.unique(data.y) if is_classifier(blank) else None
        for train, test in splits:
            model = Refitter(blank, data.take(train), seed).fitted
            for name in (name for name in _RESPONSES if hasattr(model, name)):
                output = np.asarray(getattr(model, name)(take_rows(data.X, test)))
                outputs.setdefault(name, []).append(
                    _all_classes(output, name, model, classes)
                )
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    whole = {
        k: np.concatenate(v) for k, v in outputs.items() if all(o is not None for o in v)
    }
    replay = Replay(whole, classes, get_tags(blank), scoring=scoring)
    if scoring is None:  # The last fold shows what the model's own score is.
        tested = np.concatenate([test for _, test in splits])
        rows, pooled = np.arange(len(tested))[-len(test) :], data.take(tested)
        with quietly():
            score = model.score(take_rows(data.X, test), take_rows(data.y, test))
        replay.scoring = own_scoring(
            model, score, lambda scorer: replay.score_rows(scorer, pooled, rows, None)
        )
        if replay.scoring is None:
            return "Its score method needs more than predictions, so pass scoring=."
    return replay


def _all_classes(output: Array, name: str, model: Any, classes: Array | None) -> Any:
    """A class that a fold never saw has probability 0, and no decision value."""
    if name == "predict" or classes is None or len(model.classes_) == len(classes):
        return output
    if name == "decision_function" or output.ndim != 2:
        return None
    full = np.zeros((len(output), len(classes)))
    full[:, np.searchsorted(classes, model.classes_)] = output
    return full


@dataclass(eq=False, repr=False)
class Replay(BaseEstimator):
    """Stands in for a fitted candidate, so that any scorer can score stored outputs."""

    outputs: dict[str, Array]
    classes_: Array | None
    tags: Tags
    rows: Any = None
    scoring: Any = None
    """What the candidate is scored by."""
    asked: str = "predict"
    """The output that the scorer last asked for."""

    def __sklearn_tags__(self) -> Tags:
        return self.tags

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("outputs", ()):
            raise AttributeError(f"The candidate's stored outputs have no {name}.")

        def respond(X: Any) -> Array:
            self.asked = name
            return self.outputs[name][self.rows]

        respond.__name__ = name
        return respond

    def fit(self) -> None:
        """Scorers take only what has this method for an estimator."""
        raise NotImplementedError("A replay is never fitted.")

    def score_rows(
        self, scorer: Any, data: Data, rows: Array, weights: Array | None
    ) -> float:
        own = Replay(self.outputs, self.classes_, self.tags, rows)
        scored = Data(take_rows(data.X, rows), take_rows(data.y, rows), weights)
        score = apply_scorer(scorer, own, scored)
        self.asked = own.asked
        return score
