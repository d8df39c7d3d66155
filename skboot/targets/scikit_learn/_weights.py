"""Taking weights and other fit parameters into a scikit-learn model.

There are two kinds of weight. The user's `sample_weight` goes where scikit-learn would send
it: to the final model, or under metadata routing to the parts that request it. Weights that
stand for copies of rows, whether a scheme drew them or they are counts, must reach every
step that learns from the data, as the copies would.

`Refitter` calls each fit through a `Routing`. `model_data` asks which fit parameters hold
weights, and `ModelTarget` whether every step can take them.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, PolynomialFeatures
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..._checks import Array
from ..._data.dataset import Data
from ._structure import active_steps, is_search, nested


class Routing:
    """Passes weights and fit parameters to a model, by metadata routing or by steps' names.

    `routed` says whether metadata routing is used. If it is not, the user's weights are
    passed as `weight_name`, such as "ridge__sample_weight".
    """

    def __init__(self, model: Any, data: Data) -> None:
        self.model = model
        self.weight_name = None if data.weights is None else weight_name(model)
        request = _weight_request(model)
        if (
            request is False
            and data.weights is not None
            and not _asks(model, ["sample_weight"])
        ):
            raise ValueError(
                "The model has declined sample_weight with set_fit_request, so the weights "
                "would be ignored. Request them, or resample without weights."
            )
        aliased = isinstance(request, str) and request not in data.row_params
        self.routed_name = str(request) if aliased else "sample_weight"
        """The name under which metadata routing takes the weights to the final model."""
        wanted = [*data.params, *data.row_params]
        if data.weights is not None:
            wanted.append(self.routed_name)
        self.routed = _asks(model, wanted)

    def call(self, fit: Callable[..., Any], data: Data) -> Any:
        """Call `fit`, a fitting method of the model or of a copy, and return its result."""
        keywords, routed = {**data.params, **data.row_params}, self.routed
        if data.scheme_weights is not None or data.counted:
            keywords, routed = keywords | self._for_every_step(data), False
        elif data.weights is not None and self.weight_name is not None:
            keywords[self.routed_name if routed else self.weight_name] = data.weights
        if not keywords:
            return fit(data.X, data.y)
        with config_context(enable_metadata_routing=routed):
            return fit(data.X, data.y, **keywords)

    def _for_every_step(self, data: Data) -> dict[str, Array]:
        """The weights, (n,), of each step that learns, by the name of its fit parameter.

        They are the weights that stand for copies, times any that the step had anyway.
        """
        copies = data.total_weights if data.counted else data.scheme_weights
        steps, weights = weighted_steps(self.model), {}
        for name, step in steps.items():
            if self.routed:
                gets_users_weights = _asks(step, [self.routed_name])
            else:
                gets_users_weights = name == [*steps][-1]
            step_weights = data.total_weights if gets_users_weights else copies
            weights[name] = step_weights * np.asarray(data.row_params.get(name, 1))
        return weights


def _asks(model: Any, names: list[str]) -> bool:
    """Whether metadata routing is on, and some part of the model requests one of these."""
    if not (names and get_config()["enable_metadata_routing"]):
        return False
    return bool(get_routing_for_object(model).consumes("fit", names))


def _weight_request(model: Any) -> bool | str | None:
    """The final model's request for ``sample_weight``: True, False, or an alias.

    It is None if the model has made none, or if metadata routing is off.
    """
    if not get_config()["enable_metadata_routing"]:
        return None
    while isinstance(model, Pipeline) or is_search(model):
        model = model.estimator if is_search(model) else active_steps(model)[-1][1]
    requests = getattr(getattr(get_routing_for_object(model), "fit", None), "requests", {})
    return requests.get("sample_weight")


def other_weight_names(model: Any, routed: bool) -> list[str]:
    """The fit parameters that hold the final model's weights. `routed` adds its alias."""
    names = []
    with suppress(ValueError, AttributeError, TypeError, IndexError):  # It takes none.
        names.append(weight_name(model))
        if routed and isinstance(alias := _weight_request(model), str):
            names.append(alias)
    return [*dict.fromkeys(["sample_weight", *names])]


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


def weighted_steps(model: Any) -> dict[str, Any]:
    """Each step that learns from the data, by the fit parameter that gives it weights.

    It raises a ValueError if one of them takes no weights.
    """
    if is_search(model):
        return weighted_steps(model.estimator)
    if isinstance(model, TransformedTargetRegressor):
        if model.transformer is not None and _learns(model.transformer):
            raise ValueError(
                "TransformedTargetRegressor gives its transformer no weights, so it would "
                "ignore them. Pass func and inverse_func, or resample without weights."
            )
        if model.regressor is not None:
            return weighted_steps(model.regressor)
    if not isinstance(model, Pipeline):
        return {weight_name(model): model}
    *earlier, last = active_steps(model)
    learning = ((prefix, step) for prefix, step in earlier if _learns(step))
    return {
        f"{prefix}__{name}": inner
        for prefix, step in (*learning, last)
        for name, inner in weighted_steps(step).items()
    }


def _learns(step: Any) -> bool:
    """Whether some part of a step learns from the data anything that weights may change."""
    holders = Pipeline | ColumnTransformer | FeatureUnion
    fixed = OneHotEncoder | OrdinalEncoder | PolynomialFeatures | FrozenEstimator
    return any(
        (not isinstance(part, holders | fixed) and get_tags(part).requires_fit)
        # An encoder that pools rare levels counts their rows.
        or any(vars(part).get(name) for name in ("min_frequency", "max_categories"))
        for part in nested(step)
        if hasattr(part, "fit")
    )
