"""Making a wrapper look, to scikit-learn, like the model inside it.

A fitted `Wrapper` holds the fit to all the data as ``estimator_``. It forwards methods such
as `predict` and attributes such as ``coef_`` to that fit, and has them only if the model
does. It also takes on the model's tags and metadata requests, so it can stand in a pipeline
or a search. `BaseResampler` and `BootstrapScore` derive from it.
"""

from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any

from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.preprocessing import TargetEncoder
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._data.arguments import make_data
from .._data.containers import is_lazy
from .._stored import Stored
from ..targets import is_statsmodels
from ..targets.scikit_learn._structure import nested
from ..targets.scikit_learn._weights import Routing

ROUTED = dict.fromkeys(("groups", "strata", "sample_weight"), True)
"""The arguments of `fit` that metadata routing passes on without being asked. Dropping any
of them in silence would change the result."""
SURVEY = dict.fromkeys(("replicate_weights", "population_size"), True)
"""The same for a survey's design, which only the resampling estimators take."""


def inner_has(method: str) -> Callable[[Any], bool]:
    """A check for `available_if`: whether a wrapper's model has this method.

    It asks the fitted model if there is one. Of statsmodels, only `predict` is offered.
    """

    def check(wrapper: Any) -> bool:
        inner = wrapper.estimator_ if hasattr(wrapper, "estimator_") else wrapper._model()
        if is_statsmodels(inner):
            return method == "predict"
        return hasattr(inner, "fit") and hasattr(inner, method)

    return check


def _delegated_method(name: str) -> Any:
    """A method that calls the method `name` of ``estimator_``, if the model has it."""

    def method(self: Any, X: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, name)(X, **params)

    method.__name__ = name
    method.__doc__ = f"Call ``{name}`` on ``estimator_``, the fit to all the data."
    return available_if(inner_has(name))(method)


def _delegated_attribute(name: str) -> Any:
    """A property that reads the attribute `name` of ``estimator_``."""
    return property(
        lambda self: getattr(self.estimator_, name),
        doc=f"The ``{name}`` of ``estimator_``, the fit to all the data.",
    )


class Wrapper(Stored, MetaEstimatorMixin, BaseEstimator):
    """A meta-estimator that acts as its model. A subclass's `fit` sets ``estimator_``."""

    estimator: Any
    estimator_: Any
    fit: Callable[..., Any]

    def _model(self) -> Any:
        """The estimator that `fit` will use."""
        return self.estimator

    predict = _delegated_method("predict")
    predict_proba = _delegated_method("predict_proba")
    predict_log_proba = _delegated_method("predict_log_proba")
    decision_function = _delegated_method("decision_function")
    score_samples = _delegated_method("score_samples")
    transform = _delegated_method("transform")
    inverse_transform = _delegated_method("inverse_transform")

    coef_ = _delegated_attribute("coef_")
    intercept_ = _delegated_attribute("intercept_")
    classes_ = _delegated_attribute("classes_")
    labels_ = _delegated_attribute("labels_")
    feature_importances_ = _delegated_attribute("feature_importances_")
    n_features_in_ = _delegated_attribute("n_features_in_")
    feature_names_in_ = _delegated_attribute("feature_names_in_")

    @available_if(inner_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Call ``score`` on ``estimator_``, the fit to all the data."""
        check_is_fitted(self)
        if is_lazy(X) and isinstance(y, str):
            raise ValueError(
                "score cannot stream a lazy table. Load its columns into memory, or add "
                "the predictions to it as a column and pass it to bootstrap_metric."
            )
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self.estimator_.score(X, y, **weights)

    @available_if(inner_has("transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, and transform X as the wrapped transformer's own method would."""
        self.fit(X, y, **params)
        if any(isinstance(part, TargetEncoder) for part in nested(self.estimator_)):
            # A cross-fitted encoder treats its training rows differently.
            model_params = {k: v for k, v in params.items() if k not in ROUTED | SURVEY}
            data = make_data(
                X, y, sample_weight=params.get("sample_weight"), params=model_params
            )
            model = clone(self.estimator_)
            return Routing(model, data).call(model.fit_transform, data)
        return self.transform(X)

    @available_if(inner_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Call ``get_feature_names_out`` on ``estimator_``."""
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out(input_features)

    @available_if(inner_has("set_output"))
    def set_output(self, *, transform: str | None = None) -> Any:
        """Set the container that `transform` returns, as scikit-learn does."""
        self.estimator = clone(self.estimator).set_output(transform=transform)
        if hasattr(self, "estimator_"):
            self.estimator_.set_output(transform=transform)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """The wrapper's own metadata, and what its estimator asks for."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self._model(), "get_metadata_routing"):
            mapping = MethodMapping().add(caller="fit", callee="fit")
            router.add(estimator=self._model(), method_mapping=mapping)
        return router

    def __sklearn_tags__(self) -> Tags:
        """The model's tags, or if it has none, the defaults with 1-D input allowed."""
        model = self._model()
        if isinstance(model, type) or not hasattr(model, "__sklearn_tags__"):
            tags = super().__sklearn_tags__()
            tags.input_tags.one_d_array = True
            return tags
        tags = deepcopy(get_tags(model))
        tags.array_api_support = False
        tags.requires_fit = True
        return tags

    def __sklearn_clone__(self) -> Any:
        """An unfitted copy, which shares a statsmodels model with the original."""
        if not is_statsmodels(self.estimator):
            return super().__sklearn_clone__()
        # The model is never changed, and copying it would evaluate its formula again.
        without_model = copy(self)
        without_model.estimator = None
        cloned = clone(without_model)
        cloned.estimator = self.estimator
        return cloned
