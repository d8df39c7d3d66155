"""Recognizing the scikit-learn models that have a `LinearForm`."""

from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
)
from sklearn.pipeline import FeatureUnion, Pipeline

from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._forms.linear import LinearForm
from .._estimable import dense_design
from ._structure import active_steps, nested, transform

_BLIND_TO_Y = (
    Pipeline,
    ColumnTransformer,
    FeatureUnion,
    FrozenEstimator,
    SimpleImputer,
    preprocessing.FunctionTransformer,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
    preprocessing.RobustScaler,
    preprocessing.SplineTransformer,
    preprocessing.StandardScaler,
)

_LINEAR = ("sklearn.linear_model", "sklearn.svm")

_KNOWN_PARAMETERS = {
    "alpha", "C", "class_weight", "copy_X", "dual", "fit_intercept",
    "intercept_scaling", "l1_ratio", "max_iter", "multi_class", "n_jobs", "penalty",
    "positive", "random_state", "solver", "tol", "verbose", "warm_start",
}  # fmt: skip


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


def linear_form(model: Any, data: Data, fixed_design: bool) -> LinearForm | None:
    steps, last = plain_steps(model)
    if data.params or data.row_params or (settings := _settings(last, data)) is None:
        return None
    X, scaler = data.X, None
    if steps and fixed_design and is_fixed(steps):
        X = transform(steps, data.copy().X)
    elif [type(step) for step in steps] == [preprocessing.StandardScaler]:
        scaler = steps[0].with_mean, steps[0].with_std
        if data.weights is not None:
            return None
    elif steps:
        return None
    if (design := dense_design(X)) is None:
        return None
    y = data.y
    if isinstance(last, LogisticRegression):
        y = np.asarray(y) == last.classes_[1]
    return LinearForm(
        design, as_floats(y), data.weights, last.fit_intercept, scaler=scaler, **settings
    )


def _settings(model: Any, data: Data) -> dict[str, Any] | None:
    """The penalty and family, if the model is of an exact type that we know."""
    kind = type(model)
    if kind not in (LinearRegression, Ridge, LogisticRegression, PoissonRegressor):
        return None
    params = model.get_params()
    if set(params) - _KNOWN_PARAMETERS or params.get("positive"):
        return None
    if kind is LinearRegression:
        return {}
    if kind is PoissonRegressor:
        return {"penalty": float(model.alpha), "family": "poisson", "averaged": True}
    if kind is Ridge:
        alphas = np.unique(model.alpha)
        exact = model.solver in ("auto", "cholesky", "svd") and len(alphas) == 1
        return {"penalty": float(alphas[0])} if exact else None
    plain = model.class_weight is None and params.get("multi_class") != "multinomial"
    smooth = model.solver in ("lbfgs", "newton-cg", "newton-cholesky")
    if not (plain and smooth) or is_sparse(model) or len(model.classes_) != 2:
        return None
    return {"penalty": 0.0 if model.penalty is None else 1 / model.C, "family": "binomial"}
