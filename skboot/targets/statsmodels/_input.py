"""Reading a user's statsmodels model or result: its data, settings and design.

`gather_data` calls `statsmodels_data`, which makes a `Data` from the model's own arrays. X
is the design matrix, after any formula and without the rows dropped as missing. Offsets,
exposures and other arguments with an entry for each row become its `row_params`.

The other functions answer questions that `StatsmodelsTarget`, `inspection` and the
estimators have about such a model, such as its family and how it was fitted.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..._data.arguments import make_data, misalignment_notes
from ..._data.clusters import one_clustering
from ..._data.codes import lies_within
from ..._data.containers import is_pandas
from ..._data.dataset import Data
from ..._notes import Note
from ..._process import quietly
from .._estimable import TINY
from ._builder import KNOWN, OF_CLASSES, is_known, row_arguments

SERIES = (
    "For a series, pass BlockBootstrap a function that builds and fits the model, or use "
    "AutoregressiveBootstrap. Otherwise pass such a function to this estimator."
)
"""The remedy for a model whose rows cannot be resampled."""
FAR_PREDICTOR = 1e9
"""A linear predictor that stands in for infinity, to find the limits of an inverse link."""
NEAR_BOUND = 1e-3
"""A mean within this of 0 or 1, at `FAR_PREDICTOR`, has that limit. The margin is for links
that approach it slowly."""


def is_statsmodels(value: Any) -> bool:
    """Whether the value's class, or one of its bases, comes from statsmodels."""
    modules = (kind.__module__ for kind in type(value).__mro__)
    return any(module.startswith("statsmodels.") for module in modules)


def model_of(estimator: Any) -> Any:
    """The model of a statsmodels result, or the model itself."""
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
    """The model's own data, with the user's `groups`, `strata` and options for its `fit`.

    The weights are those of a WLS, or a GLM's `freq_weights` if they are whole numbers. The
    clusters of a GEE or a MixedLM are its own groups, unless `groups` gives larger ones.
    """
    model = model_of(estimator)
    name = type(model).__name__
    of_series = any(".tsa." in kind.__module__ for kind in type(model).__mro__)
    has_rows = all(getattr(model, part, None) is not None for part in ("endog", "exog"))
    if of_series or not has_rows or (name in KNOWN and not is_known(model)):
        raise TypeError(f"The rows of statsmodels' {name} cannot be resampled. {SERIES}")
    if any(word in type(estimator).__name__ for word in ("Regularized", "L1")):
        raise ValueError(
            "Refitting does not reproduce a result of fit_regularized, which does not "
            "record its penalty. Pass a function that fits the model, such as lambda X, y: "
            f"{name}(y, X).fit_regularized(...).params, and pass X and y to fit."
        )
    if X is not None or y is not None or sample_weight is not None:
        raise ValueError(
            f"The {name} model brings its own data and weights. Call fit() without X, "
            "y or sample_weight; for weights, build a WLS, or a GLM with var_weights."
        )
    if getattr(model, "constraint", None) is not None:
        raise ValueError(
            f"A constrained {name} cannot be rebuilt. Pass a function that fits it."
        )
    row_params = row_arguments(model)
    weights = row_params.pop("weights") if name == "WLS" else None
    counts = row_params.get("freq_weights", np.ones(1)) if name == "GLM" else np.ones(1)
    if counted := bool((counts != 1).any() and (counts == np.rint(counts)).all()):
        weights = row_params.pop("freq_weights")
    groups, model_groups = one_clustering(groups), row_params.get("groups")
    exog = np.asarray(model.exog, dtype=float)
    # A GLM turns successes and failures into shares. Some models recode, or drop rows.
    recoded = name in OF_CLASSES or len(model.endog) != len(model.data.endog)
    endog = np.asarray(model.endog if recoded else model.data.endog, dtype=float)
    if groups is None and model_groups is not None:
        clusters = model.groups
    else:
        clusters = without_dropped_rows(model, groups)
    data = make_data(
        exog,
        endog,
        groups=clusters,
        strata=without_dropped_rows(model, strata),
        sample_weight=weights,
    )
    # A missing label of the model's has the code -1.
    if model_groups is not None and not lies_within(model_groups + 1, data.unit_codes):
        raise ValueError(
            f"groups cuts through the {name}'s own groups, which must be drawn whole. "
            "Leave it out, or pass larger clusters."
        )
    notes = order_notes(model, {"groups": groups, "strata": strata})
    if data.groups is None:
        data = replace(data, unit_labels=model.data.row_labels)
    return replace(
        data, row_params=row_params, params=dict(params or {}), notes=notes, counted=counted
    )


def order_notes(model: Any, arguments: Mapping[str, Any]) -> tuple[Note, ...]:
    """A note for each pandas argument that has the model's rows in another order."""
    return misalignment_notes(model.data.row_labels, arguments) or misalignment_notes(
        getattr(getattr(model.data, "frame", None), "index", None), arguments
    )


def without_dropped_rows(model: Any, labels: Any) -> Any:
    """Labels for a whole frame, less those of the rows that the model dropped as missing.

    Any other labels are returned as they are.
    """
    if np.ndim(labels) == 0 or len(labels) <= len(model.exog):
        return labels
    dropped = getattr(model.data, "missing_row_idx", None) or ()
    if len(labels) == len(model.exog) + len(dropped):
        return np.delete(np.asarray(labels), dropped, axis=0)
    # A mixed model drops them without a record, but keeps the other rows' labels.
    used_index = model.data.row_labels
    if used_index is not None and is_pandas(labels) and labels.index.is_unique:
        return labels.loc[used_index] if used_index.isin(labels.index).all() else labels
    return labels


def kept_positions(model: Any, frame: Any) -> Array:
    """The positions in a formula's frame of the rows that the model has kept, or -1."""
    if frame.index.is_unique and model.data.row_labels is not None:
        return frame.index.get_indexer(model.data.row_labels)
    rows = without_dropped_rows(model, np.arange(len(frame)))
    if len(rows) > len(model.exog):  # It dropped incomplete rows without a record.
        words = re.findall(r"\w+", str(getattr(model, "formula", "")))
        rows = rows[frame.loc[:, frame.columns.isin(words)].notna().all(axis=1).to_numpy()]
    return rows


def fit_options(result: Any) -> dict[str, Any]:
    """What a result remembers of the arguments of its `fit`."""
    name, options = type(result.model).__name__, {}
    if name == "QuantReg":
        options["q"] = result.q
    elif name == "RLM":
        options = {k: result.fit_options[k] for k in ("scale_est", "conv")}
        options["cov"] = result.fit_options["cov"]
    elif name == "MixedLM":
        return {"reml": result.reml}
    elif name == "GEE":
        return {"cov_type": result.cov_type}
    settings = getattr(result, "mle_settings", None) or {}
    if settings.get("optimizer", "IRLS") != "IRLS":
        options["method"] = settings["optimizer"]
        options |= {k: settings[k] for k in ("maxiter", "tol", "gtol") if k in settings}
    if getattr(result, "cov_type", "").startswith("HC"):
        options["cov_type"] = result.cov_type
    return options


def family_of(model: Any) -> str | None:
    """The response's family: "gaussian", "binomial", "poisson", "gamma", or else None."""
    name = type(vars(model).get("family", model)).__name__
    if name in ("OLS", "WLS", "Gaussian"):
        return "gaussian"
    if name in ("Logit", "Probit", "Binomial"):
        return "binomial"
    return name.lower() if name in ("Poisson", "Gamma") else None


def unreachable_means(model: Any) -> tuple[bool, bool]:
    """Whether a fitted mean gets to 0, and to 1, only as the coefficients diverge.

    Responses at such a bound can be separated. Under an identity link there is none.
    """
    family = vars(model).get("family")
    binomial = family_of(model) == "binomial"
    name = type(family or model).__name__
    if not (binomial or name in ("Poisson", "NegativeBinomial", "Tweedie")):
        return False, False
    if family is None:
        return True, binomial
    with quietly():
        limits = family.link.inverse(np.array([-FAR_PREDICTOR, FAR_PREDICTOR]))
    at_0 = bool((np.abs(limits) < NEAR_BOUND).any())
    at_1 = bool((np.abs(limits - 1) < NEAR_BOUND).any())
    return at_0, at_1 and binomial


def row_weights(data: Data) -> Array:
    """Each row's weight in the likelihood, (n,): its trials times all kinds of weights."""
    trials = data.y.sum(axis=1) if data.y.ndim == 2 else 1
    return trials * survey_weights(data)


def survey_weights(data: Data) -> Array:
    """The product of all kinds of weights of each row: (n,)."""
    mass = np.ones(data.n)
    for name in ("freq_weights", "var_weights", "weights"):
        mass = mass * data.row_params.get(name, 1)
    return mass if data.weights is None else mass * data.weights


def proportions(data: Data) -> Array:
    """The responses, (n,), with successes and failures as the share of successes."""
    return data.y if data.y.ndim == 1 else data.y[:, 0] / np.maximum(data.y.sum(1), TINY)


def design_for(result: Any, X: Any) -> Array:
    """The design matrix, (rows, p), that a linear result's own `predict` builds from X.

    Column j is the prediction of a result whose only nonzero coefficient is a 1 at j.
    """
    model = result.model
    columns = [
        type(getattr(result, "_results", result))(model, unit_vector).predict(X)
        for unit_vector in np.eye(model.exog.shape[1])
    ]
    return np.column_stack(columns)
