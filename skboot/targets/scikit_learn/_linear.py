"""Recognizing kinds of scikit-learn model: linear, sparse, unpenalized or random.

These questions are answered from a model's class and settings, with no refit. `ModelTarget`
checks an unpenalized model's refits for collinearity and separation, and takes a sparse
model's zeros for terms that were not selected. `algebra` and `_responses` ask whether the
design stays fixed when only y is resampled. `Refitter` asks whether a fit is random.
"""

from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    QuantileRegressor,
)
from sklearn.pipeline import FeatureUnion, Pipeline

from ._structure import active_steps, nested

_BLIND_TO_Y = (
    Pipeline,
    ColumnTransformer,
    FeatureUnion,
    FrozenEstimator,
    SimpleImputer,
    preprocessing.Binarizer,
    preprocessing.FunctionTransformer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.Normalizer,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.RobustScaler,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
)
"""The steps, and holders of steps, whose output does not depend on y."""

_LINEAR = ("sklearn.linear_model", "sklearn.svm")
"""The modules whose classes' names and settings tell whether they are sparse."""

_SEED_STEERS_SOLVER = (
    "Ridge",
    "RidgeClassifier",
    "Lasso",
    "ElasticNet",
    "PCA",
    "LogisticRegression",
)
"""The classes whose seed, at most, only steers a solver to the one solution."""

UNPENALIZED_C = 1e8
"""From this C, the inverse of its strength, a logistic regression's penalty counts as none.
A huge C is a common way to turn it off."""


def plain_steps(model: Any) -> tuple[list[Any], Any]:
    """The steps and last model of a pipeline, looking inside nothing else."""
    if type(model) is not Pipeline:
        return [], model
    *steps, last = (step for _, step in active_steps(model))
    return steps, last


def is_fixed(steps: list[Any]) -> bool:
    """Whether the steps would give the same design whatever y is."""
    return all(type(part) in _BLIND_TO_Y for part in nested(steps))


def is_linear(model: Any) -> bool:
    """Whether the model, or a pipeline's last step, is from `sklearn.linear_model`."""
    last = model.steps[-1][1] if type(model) is Pipeline and model.steps else model
    return type(last).__module__.startswith("sklearn.linear_model")


def draws_at_random(part: Any) -> bool:
    """Whether an estimator or splitter has a seed on which its result may depend."""
    return "random_state" in vars(part) and type(part).__name__ not in _SEED_STEERS_SOLVER


def is_unpenalized(model: Any) -> bool:
    """Whether the model is one of scikit-learn's linear models, with no penalty."""
    if isinstance(model, LogisticRegression) and hasattr(model, "C"):
        return model.penalty is None or model.C >= UNPENALIZED_C
    has_zero_alpha = is_linear(model) and not np.any(getattr(model, "alpha", 1))
    return has_zero_alpha or isinstance(model, LinearRegression)


def selects_terms(model: Any) -> bool:
    """Whether the model sets coefficients to exactly zero."""
    linear_bases = [
        kind for kind in type(model).__mro__ if kind.__module__.startswith(_LINEAR)
    ]
    if not linear_bases:  # Of any other, only its fit can tell.
        return _has_exact_zeros(model)
    penalty = getattr(model, "penalty", "deprecated")
    if penalty != "deprecated":
        return penalty in ("l1", "elasticnet")
    if isinstance(model, QuantileRegressor):
        return bool(model.alpha > 0)
    sparse_by_name = any(
        word in linear_bases[0].__name__ for word in ("Lasso", "Lars", "Pursuit", "ARD")
    )
    return sparse_by_name or bool(np.any(getattr(model, "l1_ratio", None)))


def _has_exact_zeros(model: Any) -> bool:
    """Whether a fitted model from another library has a coefficient of exactly 0."""
    coefficients = getattr(model, "coef_", None)
    foreign = not type(model).__module__.startswith("sklearn.")
    return foreign and isinstance(coefficients, np.ndarray) and not coefficients.all()
