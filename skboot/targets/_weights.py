"""The fit parameters that take weights into a scikit-learn model."""

from typing import Any

from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, PolynomialFeatures
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from ._structure import active_steps, is_search, nested


def weight_name(model: Any) -> str:
    """The fit parameter that takes weights to the final model, with routing off."""
    if isinstance(model, Pipeline):
        name, last = active_steps(model)[-1]
        return f"{name}__{weight_name(last)}"
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    if isinstance(model, TransformedTargetRegressor):
        return "sample_weight" if model.regressor is None else weight_name(model.regressor)
    if has_fit_parameter(model, "params") or has_fit_parameter(model, "fit_params"):
        inner = getattr(model, "estimator", None)
        return "sample_weight" if inner is None else weight_name(inner)
    raise ValueError(
        f"{type(model).__name__} does not accept sample_weight, so the weights would "
        "be ignored. Choose a model that does, or resample without weights."
    )


def every_weight_name(model: Any) -> list[str]:
    """The fit parameters that take weights to each step that learns from the data."""
    if is_search(model):
        return every_weight_name(model.estimator)
    if not isinstance(model, Pipeline):
        return [weight_name(model)]
    *earlier, last = active_steps(model)
    steps = [step for step in earlier if _learns(step[1])]
    return [
        f"{n}__{name}" for n, step in (*steps, last) for name in every_weight_name(step)
    ]


def _learns(step: Any) -> bool:
    holders = Pipeline | ColumnTransformer | FeatureUnion
    fixed = OneHotEncoder | OrdinalEncoder | PolynomialFeatures | FrozenEstimator
    return any(
        not isinstance(part, holders | fixed) and get_tags(part).requires_fit
        for part in nested(step)
        if hasattr(part, "fit")
    )
