"""A candidate's out-of-fold outputs, stored so that any scorer can score them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import Tags, get_tags

from .._checks import Array
from .._data.containers import take_rows
from .._data.dataset import Data
from .._forms.metrics import MetricForm
from .._process import quietly
from ..targets.scikit_learn._refit import Refitter
from ._known_metrics import Metric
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
    each = []
    try:
        blank = clone(estimator).set_params(**clone(params, safe=False))
        classes = np.unique(data.y) if is_classifier(blank) else None
        for train, test in splits:
            model = Refitter(blank, data.take(train), seed).fitted
            each.append(outputs_of(model, take_rows(data.X, test), classes))
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    replay = Replay(joined_outputs(each), classes, get_tags(blank), scoring=scoring)
    # The last fold shows what the model's own score is, and what can be replayed.
    tested = np.concatenate([test for _, test in splits])
    rows, pooled = np.arange(len(tested))[-len(test) :], data.take(tested)
    again = partial(replay.score_rows, data=pooled, rows=rows, weights=None)
    held = take_rows(data.X, test), take_rows(data.y, test)
    if scoring is None:
        with quietly():
            replay.scoring = own_scoring(model, model.score(*held), again)
        if replay.scoring is None:
            return "Its score method needs more than predictions, so pass scoring=."
    elif callable(scoring):
        with suppress(Exception), quietly():  # Any error is met again, and reported.
            if not np.isclose(again(scoring), scoring(model, *held), 1e-6, equal_nan=True):
                return "The scorer changes the rows first. Use cross_val_interval."
    return replay


def outputs_of(model: Any, X: Any, classes: Array | None) -> dict[str, Array]:
    """What each of the model's methods gives, with a column for every class."""
    found = {name: getattr(model, name)(X) for name in _RESPONSES if hasattr(model, name)}
    whole = {
        name: _all_classes(np.asarray(output), name, model, classes)
        for name, output in found.items()
        if name == "predict" or not isinstance(output, list)  # An array for each output.
    }
    return {name: output for name, output in whole.items() if output is not None}


def joined_outputs(each: list[dict[str, Array]]) -> dict[str, Array]:
    """Those that every fold has, one fold after another."""
    shared = (name for name in each[0] if all(name in own for own in each))
    return {name: np.concatenate([own[name] for own in each]) for name in shared}


def form_of(replays: list[Replay], y: Any, rows: Data) -> MetricForm | None:
    """That of their scores, once each has been scored, if their scorer is a known one."""
    scoring, y = replays[0].scoring, np.asarray(y)
    if any(replay.scoring != scoring for replay in replays):
        return None
    metric = Metric.of_scorer(scoring, y)
    outputs = [replay.outputs[replay.asked] for replay in replays]
    return None if metric is None else metric.form(y, outputs, rows)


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
