"""Taking weights and other fit parameters into a scikit-learn model."""

from collections.abc import Callable
from typing import Any

from sklearn import config_context, get_config
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, PolynomialFeatures
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..._data.dataset import Data
from ._structure import active_steps, is_search, nested


class Routing:
    """How they reach this model: by metadata routing, or under their steps' names."""

    def __init__(self, model: Any, data: Data) -> None:
        self.model = model
        self.weight_name = None if data.weights is None else weight_name(model)
        wanted = [*data.params, *data.row_params]
        wanted += [] if data.weights is None else ["sample_weight"]
        self.routed = bool(
            wanted
            and get_config()["enable_metadata_routing"]
            and get_routing_for_object(model).consumes("fit", wanted)
        )

    def call(self, fit: Callable[..., Any], data: Data) -> Any:
        """Call `fit` or `fit_transform` of the model, or of a copy of it."""
        keywords = {**data.params, **data.row_params}
        routed = self.routed and data.scheme_weights is None
        if data.scheme_weights is not None:
            *earlier, last = every_weight_name(self.model)
            keywords |= dict.fromkeys(earlier, data.scheme_weights)
            keywords[last] = data.total_weights * keywords.get(last, 1)
        elif data.counted:  # Copies would reach every step.
            keywords |= dict.fromkeys(every_weight_name(self.model), data.weights)
            routed = False
        elif data.weights is not None and self.weight_name is not None:
            keywords["sample_weight" if routed else self.weight_name] = data.weights
        if not keywords:
            return fit(data.X, data.y)
        with config_context(enable_metadata_routing=routed):
            return fit(data.X, data.y, **keywords)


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
