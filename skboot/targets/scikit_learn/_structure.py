"""Finding the way through pipelines, searches and other nested estimators.

There are four walks. `nested` follows a model's parameters, so it needs no fit.
`fitted_parts` follows the attributes that are estimators or lists of them, and so reaches
the copies that a fit has made.
`unwrap` follows the columns of X to the last model, whose parameters are the terms.
`counterparts` walks an unfitted model and its fitted copy together. The rest of this
folder uses them, as do the entry points that look inside a user's model.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from ..._data.dataset import Data


def nested(value: Any) -> Iterator[Any]:
    """Every estimator and splitter that a fit may fit or call, those in grids too."""
    if isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from nested(item)
    elif isinstance(value, type):
        return
    elif hasattr(value, "get_params"):
        yield value
        if not isinstance(value, FrozenEstimator):
            yield from nested(value.get_params(deep=False))
    elif hasattr(value, "get_n_splits"):
        yield value


def is_foreign(part: Any) -> bool:
    """Whether a part runs code of which we can assume nothing.

    Only scikit-learn's classes, ours, and NumPy's ufuncs as a step's `func` are known.
    """
    function = vars(part).get("func")
    known_class = type(part).__module__.startswith(("sklearn.", "skboot."))
    return not known_class or not (function is None or isinstance(function, np.ufunc))


def is_skipped(step: Any) -> bool:
    """Whether a step is a placeholder: None, or a word such as "passthrough" or "drop"."""
    return step is None or isinstance(step, str)


def active_steps(pipeline: Pipeline) -> list[tuple[str, Any]]:
    """A pipeline's (name, step) pairs, without the placeholders."""
    return [(name, step) for name, step in pipeline.steps if not is_skipped(step)]


def is_search(model: Any) -> bool:
    """Whether the model has `refit` and `estimator`, as `GridSearchCV` does."""
    return hasattr(model, "refit") and hasattr(model, "estimator")


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """The fitted steps that the columns pass through, and the model at their end."""
    steps: list[Any] = []
    while True:
        if isinstance(model, FrozenEstimator):
            return steps, model
        if isinstance(model, Pipeline):
            *before, model = (step for _, step in active_steps(model))
            steps += before
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif isinstance(model, TransformedTargetRegressor):
            model = model.regressor_
        elif isinstance(model, RFE):
            steps.append(model)
            model = model.estimator_
        else:
            return steps, model


def transform(steps: list[Any], X: Any) -> Any:
    """X after each of the fitted steps has transformed it in turn."""
    for step in steps:
        if hasattr(step, "transform"):  # A sampler acts only while fitting.
            X = step.transform(X)
    return X


def transform_copy(steps: list[Any], data: Data) -> Any:
    """The data's X after the fitted steps, which get a copy since they may overwrite it."""
    return transform(steps, data.copy().X) if steps else data.X


def fitted_parts(value: Any) -> Iterator[Any]:
    """Every estimator that a fitted model holds, at any depth, and the model itself."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from fitted_parts(item)
    elif isinstance(value, BaseEstimator):
        yield value
        yield from fitted_parts(list(vars(value).values()))


def counterparts(template: Any, fitted: Any) -> Iterator[tuple[Any, Any]]:
    """Each unfitted part of a model beside the same part of its fitted copy."""
    if type(template) is not type(fitted) or isinstance(template, FrozenEstimator):
        return
    yield template, fitted
    pairs: list[tuple[Any, Any]] = []
    if isinstance(template, Pipeline):
        pairs = [(a[1], b[1]) for a, b in zip(template.steps, fitted.steps)]
    elif isinstance(template, ColumnTransformer):
        fitted_branches = fitted.named_transformers_
        pairs = [(part[1], fitted_branches.get(part[0])) for part in template.transformers]
        pairs.append((template.remainder, fitted_branches.get("remainder")))
    elif isinstance(template, FeatureUnion):
        parts = zip(template.transformer_list, fitted.transformer_list)
        pairs = [(a[1], b[1]) for a, b in parts]
    elif isinstance(template, TransformedTargetRegressor):
        pairs = [(template.regressor, fitted.regressor_)]
    elif hasattr(fitted, "best_estimator_"):
        pairs = [(template.estimator, fitted.best_estimator_)]
    for pair in pairs:
        yield from counterparts(*pair)
