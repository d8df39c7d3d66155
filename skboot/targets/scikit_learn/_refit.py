"""Fitting a scikit-learn model to a resample exactly as it was fitted to the data."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder
from sklearn.utils import get_tags

from ..._data.dataset import Data, refuse
from ..._notes import Note
from ...exceptions import LeakageWarning
from ._folds import protect, splits_inside, takes_groups, unprotected
from ._structure import counterparts, nested, unwrap
from ._weights import Routing


@dataclass(frozen=True)
class Fit:
    model: Any
    design: Any = None
    """What the last step of a pipeline was given, if that was asked for."""


class Refitter:
    """Holds an unfitted copy of the user's model, and the fit to all the data."""

    def __init__(self, estimator: Any, data: Data, seed: int) -> None:
        self.name = type(estimator).__name__
        refuse(data, self.name, "Pass X and y, with strata= for the samples.", "Samples")
        if not hasattr(estimator, "get_params"):
            raise TypeError(
                f"{self.name} has no get_params, so it cannot be cloned. Derive it "
                "from sklearn.base.BaseEstimator, or pass a function that fits it."
            )
        if (
            hasattr(estimator, "__sklearn_tags__")
            and get_tags(estimator).input_tags.pairwise
        ):
            raise ValueError(
                f"{self.name} takes a precomputed matrix, whose columns would not follow "
                "its resampled rows. Pass the features, with the kernel or metric as a "
                "parameter."
            )
        self.template = clone(estimator)
        parts = list(nested(self.template))
        self.frozen = {id(p): p for p in parts if isinstance(p, FrozenEstimator)}
        parts = [part for part in parts if id(part) not in self.frozen]
        self.unseeded = [p for p in parts if vars(p).get("random_state", 0) is None]
        self.splitting = [part for part in parts if splits_inside(part)]
        self.routing = Routing(self.template, data)
        self.notes = _leakage_notes(self.template, data)

        copies = ("copy", "copy_X", "copy_x")
        overwrites = any(vars(p).get(name) is False for p in parts for name in copies)
        own = not all(type(p).__module__.startswith("sklearn.") for p in parts)
        own = own or any("func" in vars(part) for part in parts)
        self.fitted = self.fit(
            data.copy() if overwrites or own else data, seed, full=True
        ).model
        if isinstance(unwrap(self.fitted)[1], FrozenEstimator):
            raise ValueError(
                "A FrozenEstimator ignores fit, so every resample would give the same "
                "answer and a standard error of 0. Pass the estimator inside it."
            )
        for blank, fitted in counterparts(self.template, self.fitted):
            if isinstance(blank, OneHotEncoder | OrdinalEncoder):
                # With the data's own levels, codes and baselines cannot shift.
                blank.categories = list(fitted.categories_)

    def fit(
        self, data: Data, seed: int, *, full: bool = False, record: bool = False
    ) -> Fit:
        model, unseeded, splitting = deepcopy(
            (self.template, self.unseeded, self.splitting), dict(self.frozen)
        )
        for offset, part in enumerate(unseeded):
            part.random_state = seed + offset
        # The full fit is the user's own, except that a splitter gets its groups.
        replaced = [
            (part, part.cv)
            for part in splitting
            if (data.origin is not None and takes_groups(part.cv))
            or not (full or data.source is None)
        ]
        for part, _ in replaced:
            protect(part, data)
        recorder = _DesignRecorder() if record and type(model) is Pipeline else None
        if recorder is not None and model.memory is None:
            model.steps = [
                *model.steps[:-1],
                ("skboot-recorder", recorder),
                model.steps[-1],
            ]
        self.routing.call(model.fit, data)
        for part, cv in replaced:
            part.cv = cv
        if recorder is None or recorder.seen is None:
            return Fit(model)
        del model.steps[-2]
        return Fit(model, recorder.seen)


class _DesignRecorder(BaseEstimator):
    """A step that remembers what passed through it."""

    seen: Any = None

    def fit(self, X: Any, y: Any = None) -> _DesignRecorder:
        self.seen = X
        return self

    def transform(self, X: Any) -> Any:
        return X


def _leakage_notes(model: Any, data: Data) -> tuple[Note, ...]:
    if not (found := unprotected(model, data)):
        return ()
    text = (
        f"Copies of one row or cluster cannot be kept together for {found[0]}, so "
        "held-out scores inside a resample are too good. Turn it off, or draw with "
        "scheme=Subsample(), which repeats no row."
    )
    return (Note(text, LeakageWarning),)
