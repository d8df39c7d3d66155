"""Recognizing kinds of scikit-learn model: linear, sparse, unpenalized or random."""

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

_LINEAR = ("sklearn.linear_model", "sklearn.svm")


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
    """Whether it is, or is a pipeline that ends in, one of scikit-learn's linear models."""
    last = model.steps[-1][1] if type(model) is Pipeline and model.steps else model
    return type(last).__module__.startswith("sklearn.linear_model")


def draws_at_random(part: Any) -> bool:
    """Some have a seed that, at most, only steers a solver to the one solution."""
    name = type(part).__name__
    settled = name in (
        "Ridge",
        "RidgeClassifier",
        "Lasso",
        "ElasticNet",
        "PCA",
        "LogisticRegression",
    )
    return "random_state" in vars(part) and not settled


def is_unpenalized(model: Any) -> bool:
    if isinstance(model, LogisticRegression) and hasattr(model, "C"):
        return model.penalty is None or model.C >= 1e8
    free = is_linear(model) and not np.any(getattr(model, "alpha", 1))
    return free or isinstance(model, LinearRegression)


def is_sparse(model: Any) -> bool:
    """Whether the model sets coefficients to exactly zero."""
    own = [kind for kind in type(model).__mro__ if kind.__module__.startswith(_LINEAR)]
    if not own:  # Of any other, only its fit can tell.
        return _has_exact_zeros(model)
    penalty = getattr(model, "penalty", "deprecated")
    if penalty != "deprecated":
        return penalty in ("l1", "elasticnet")
    if isinstance(model, QuantileRegressor):
        return bool(model.alpha > 0)
    named = any(word in own[0].__name__ for word in ("Lasso", "Lars", "Pursuit", "ARD"))
    return named or bool(np.any(getattr(model, "l1_ratio", 0) or 0))


def _has_exact_zeros(model: Any) -> bool:
    coefficients = getattr(model, "coef_", None)
    foreign = not type(model).__module__.startswith("sklearn.")
    return foreign and isinstance(coefficients, np.ndarray) and not coefficients.all()
