"""Reading a user's statsmodels model or result: its data, settings and design."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..._data.arguments import make_data, misalignment_notes
from ..._data.dataset import Data

DISCRETE = ("Logit", "Probit", "Poisson", "NegativeBinomial")
MODELS = ("OLS", "WLS", "GLM", *DISCRETE, "QuantReg", "RLM")


_BY_ROW = ("offset", "exposure", "freq_weights", "var_weights")


def is_statsmodels(value: Any) -> bool:
    modules = (kind.__module__ for kind in type(value).__mro__)
    return any(module.startswith("statsmodels.") for module in modules)


def model_of(estimator: Any) -> Any:
    return estimator.model if hasattr(estimator, "params") else estimator


def statsmodels_data(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    params: Mapping[str, Any] | None = None,
) -> Data:
    model = model_of(estimator)
    name = type(model).__name__
    if name not in MODELS or not type(model).__module__.startswith("statsmodels."):
        raise TypeError(
            f"statsmodels' {name} is not supported; {', '.join(MODELS)} are. Pass a "
            "function that builds and fits it from the data instead (or, for AutoReg, "
            "use AutoregressiveBootstrap)."
        )
    if any(word in type(estimator).__name__ for word in ("Regularized", "L1")):
        raise ValueError(
            "Refitting does not reproduce a result of fit_regularized, which does not "
            "record its penalty. Pass a function that fits the model, such as lambda X, y: "
            f"{name}(y, X).fit_regularized(...).params, and pass X and y to fit."
        )
    if X is not None or y is not None or sample_weight is not None:
        raise ValueError(
            f"The {name} model brings its own data and weights. Call fit() without X, "
            "y or sample_weight."
        )
    by_row = {key: getattr(model, key, None) for key in _BY_ROW}
    if by_row["exposure"] is not None:
        by_row["exposure"] = np.exp(by_row["exposure"])  # It is stored logged.
    data = make_data(
        np.asarray(model.exog, dtype=float),
        np.asarray(model.data.endog, dtype=float),
        groups=_used_rows(model, groups),
        strata=_used_rows(model, strata),
        sample_weight=np.ones(len(model.exog)) * model.weights if name == "WLS" else None,
    )
    rows = {k: np.ones(data.n) * v for k, v in by_row.items() if v is not None}
    labels = {"groups": groups, "strata": strata}
    notes = misalignment_notes(model.data.row_labels, labels) or misalignment_notes(
        getattr(getattr(model.data, "frame", None), "index", None), labels
    )
    if groups is None:
        data = replace(data, unit_labels=model.data.row_labels)
    return replace(data, row_params=rows, params=dict(params or {}), notes=notes)


def _used_rows(model: Any, labels: Any) -> Any:
    """Labels for the whole frame lose the rows that the model dropped as missing."""
    dropped = getattr(model.data, "missing_row_idx", None)
    if labels is None or isinstance(labels, str) or not dropped:
        return labels
    if len(labels) != len(model.exog) + len(dropped):
        return labels
    return np.delete(np.asarray(labels), dropped, axis=0)


def rows_used(model: Any, frame: Any) -> Array:
    """The positions in a formula's frame of the rows that the model has kept."""
    if frame.index.is_unique:
        return frame.index.get_indexer(model.data.row_labels)
    return _used_rows(model, np.arange(len(frame)))


def init_keywords(model: Any) -> dict[str, Any]:
    """The constructor's arguments that do not belong to rows."""
    keywords = model._get_init_kwds()
    kept = {k: keywords[k] for k in ("family", "loglike_method") if k in keywords}
    return {**kept, "M": model.M} if hasattr(model, "M") else kept


def fit_options(result: Any) -> dict[str, Any]:
    """What a result remembers of the arguments of its `fit`."""
    name, options = type(result.model).__name__, {}
    if name == "QuantReg":
        options["q"] = result.q
    elif name == "RLM":
        options = {k: result.fit_options[k] for k in ("scale_est", "conv")}
        options["cov"] = result.fit_options["cov"]
    settings = getattr(result, "mle_settings", None) or {}
    if settings.get("optimizer", "IRLS") != "IRLS":
        options["method"] = settings["optimizer"]
        options |= {k: settings[k] for k in ("maxiter", "tol", "gtol") if k in settings}
    if getattr(result, "cov_type", "").startswith("HC"):
        options["cov_type"] = result.cov_type
    return options


def family_of(model: Any) -> str | None:
    name = type(vars(model).get("family", model)).__name__
    if name in ("OLS", "WLS", "Gaussian"):
        return "gaussian"
    if name in ("Logit", "Probit", "Binomial"):
        return "binomial"
    return name.lower() if name in ("Poisson", "Gamma") else None


def has_log_mean_of_zeros(model: Any) -> bool:
    """Whether responses of 0 can pull a fitted mean's logarithm down without end."""
    name = type(vars(model).get("family", model)).__name__
    return name in ("Poisson", "NegativeBinomial", "Tweedie")


def fit_copy(model: Any, options: dict[str, Any]) -> Any:
    """Fitting leaves state on a model, and `copy` would evaluate its formula again."""
    twin = object.__new__(type(model))
    vars(twin).update(vars(model))
    if "family" in vars(model):
        twin.family = deepcopy(model.family)
    return twin.fit(**options)


def design_for(result: Any, X: Any) -> Array:
    """The design matrix that a linear result's own `predict` would build from X."""
    model = result.model
    columns = [
        type(getattr(result, "_results", result))(model, unit).predict(X)
        for unit in np.eye(model.exog.shape[1])
    ]
    return np.column_stack(columns)
