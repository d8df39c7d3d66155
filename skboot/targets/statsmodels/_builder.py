"""Building a statsmodels model again on other rows, in one way for every kind.

Whatever its constructor names, and the model has kept, is either a setting or belongs to
the rows. `statsmodels_data` takes the second kind, and a `Builder` the first.
`StatsmodelsTarget` calls its builder on each resample, to get an unfitted model.
"""

import inspect
from copy import copy, deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._data.codes import occurrence
from ..._data.dataset import Data
from ..._resamples.computable import NoEstimate

OF_CLASSES = ("MNLogit", "OrderedModel")
"""The models whose response is one of several classes."""
GROUPED = ("GEE", "MixedLM")
"""The models that have groups of their own, which must be drawn whole."""
CHECKED = (*OF_CLASSES, *GROUPED, "PHReg")
"""A fit of these that does not converge is a failed resample. Any other gives a warning."""
WITHOUT_CONSTANT = ("OrderedModel", "PHReg")
"""Their thresholds, or their baseline hazard, take a constant's place."""
GROUP_LABEL_SHIFT = 10**9
"""Subtracted from a resample's group codes, so that no label is likely to be one of the
user's. A statistic that looks a group up then fails, and does not read the wrong one."""
CONVERGED_STEP = 1e-3
"""A hazard model has converged if Newton's next step would change no log hazard ratio, per
standard deviation of its column, by this much. That is 0.1% of the ratio."""

DISCRETE = ("Logit", "Probit", "Poisson", "NegativeBinomial")
KNOWN = ("OLS", "WLS", "GLM", *DISCRETE, "QuantReg", "RLM", *CHECKED)
"""The models whose parameters and failures we understand. Others get a `GeneralTarget`."""
_NOT_SETTINGS = ("endog", "exog", "missing", "hasconst", "check_rank")
"""The constructors' arguments that a refit does without, or gets from its data."""
_FOR_EACH_ROW = ("offset", "exposure", "weights", "freq_weights", "var_weights")
"""Arguments that belong to the rows even if one number was given for all."""
_NAMES = ("_param_names", "exog_re_names", "exog_re_names_full")
"""The attributes of a model's `data` that name its parameters."""


def is_known(model: Any) -> bool:
    """Whether the model is one of the `KNOWN`, and not merely derived from one."""
    kind = type(model)
    return kind.__name__ in KNOWN and kind.__module__.startswith("statsmodels.")


def _constructor_arguments(model: Any, of_rows: bool) -> dict[str, Any]:
    """The model's attributes that its constructor takes: those of the rows, or the rest."""
    names = list(inspect.signature(type(model)).parameters)
    if not is_known(model):  # Some take these among any further keywords.
        names += ["groups", "offset", "exposure"]
    values = {
        name: getattr(model, name, None) for name in names if name not in _NOT_SETTINGS
    }

    def belongs_to_rows(name: str, value: Any) -> bool:
        shape = np.shape(value) if isinstance(value, list) else getattr(value, "shape", ())
        return name in _FOR_EACH_ROW or shape[:1] == (len(model.exog),)

    return {
        name: value
        for name, value in values.items()
        if value is not None and belongs_to_rows(name, value) == of_rows
    }


def row_arguments(model: Any) -> dict[str, Array]:
    """The constructor's arguments that have an entry for each row, besides the design."""
    rows, n = _constructor_arguments(model, of_rows=True), len(model.exog)
    if "exposure" in rows:
        rows["exposure"] = np.exp(rows["exposure"])  # It is stored logged.
    if "time" in rows and hasattr(
        model, "time_li"
    ):  # A GEE stores its default times group by group, and not by row.
        places = np.concatenate(
            [model.group_indices[label] for label in model.group_labels]
        )
        rows["time"] = np.concatenate(model.time_li)[np.argsort(places)]
    if "groups" in rows:  # In sorted order, as the model lists its groups.
        rows["groups"] = pd.factorize(np.asarray(rows["groups"]), sort=True)[0]
    return {k: np.asarray(v) if np.ndim(v) else np.full(n, v) for k, v in rows.items()}


class Builder:
    """Makes unfitted models with the kind and settings of the user's, on other rows.

    It holds no formula and no fit, so that it can be sent to a worker.
    """

    def __init__(self, model: Any) -> None:
        self.kind, self.label = type(model), type(model).__name__
        self.settings = _constructor_arguments(model, of_rows=False)
        if "cov_struct" in self.settings:  # It remembers its model, and so the formula.
            self.settings["cov_struct"] = structure = copy(model.cov_struct)
            structure.model = None
            if hasattr(structure, "designx"):  # The gaps in time of its own data.
                structure.designx = None
        self.names = {k: vars(model.data)[k] for k in _NAMES if vars(model.data).get(k)}
        self.all_names = list(model.exog_names)
        self.n_classes = len(np.unique(model.endog)) if self.label in OF_CLASSES else 0

    def __call__(self, data: Data, exog: Any) -> Any:
        """An unfitted model of the resample `data`, with the design matrix `exog`.

        Each copy of a group becomes a group of its own. An OLS with weights becomes a WLS.
        """
        if self.n_classes and len(np.unique(data.y)) < self.n_classes:
            raise NoEstimate("A class is absent. Pass the response as strata=.")
        components = self.settings.get("exog_vc")
        settings = {k: v for k, v in self.settings.items() if k != "exog_vc"}
        kind, keywords = self.kind, {**deepcopy(settings), **data.row_params}
        if (original_groups := keywords.get("groups")) is not None:
            # The second copy of a group holds the second copy of each of its rows.
            copy_number = occurrence(data.positions)
            copies = original_groups + (original_groups.max() + 1) * copy_number
            _, first, codes = np.unique(copies, return_index=True, return_inverse=True)
            keywords["groups"] = codes - GROUP_LABEL_SHIFT
            if components is not None and components.names:
                keywords["exog_vc"] = _of_groups(components, original_groups[first])
        weights = data.total_weights
        if weights is not None and self.label == "GLM":
            name = "freq_weights" if data.counted else "var_weights"
            keywords[name] = keywords.get(name, 1) * weights
        elif weights is not None:
            from statsmodels.regression.linear_model import WLS

            kind, keywords["weights"] = WLS, weights
        model = kind(data.y, exog, **keywords)
        if self.label in CHECKED and isinstance(exog, pd.DataFrame):
            # A statistic may read the parameters by name.
            for name, names in self.names.items():
                setattr(model.data, name, copy(names))
            if self.label == "OrderedModel":
                model.data.xnames = list(self.all_names)
        return model

    def has_converged(self, result: Any) -> bool:
        """Whether a fit has converged. A `KNOWN` model that is not `CHECKED` always has."""
        if self.label not in KNOWN:
            verdict = getattr(result, "mle_retvals", None) or {}
            return bool(
                np.all(verdict.get("converged", getattr(result, "converged", True)))
            )
        if self.label == "PHReg":  # It keeps no verdict, but Newton's next step shows.
            model, params = result.model, np.asarray(result.params)
            step = np.linalg.lstsq(model.hessian(params), model.score(params), rcond=0)[0]
            return bool(np.abs(step * model.exog.std(axis=0)).max() < CONVERGED_STEP)
        if self.label in GROUPED:
            return bool(result.converged)
        return self.label not in CHECKED or bool(result.mle_retvals["converged"])


def _of_groups(components: Any, groups: Array) -> Any:
    """A mixed model's variance components, for the groups at these positions.

    Each component holds column names and a matrix for each of the model's groups.
    """
    colnames = [[by_group[g] for g in groups] for by_group in components.colnames]
    matrices = [[by_group[g] for g in groups] for by_group in components.mats]
    return type(components)(components.names, colnames, matrices)


def term_names(result: Any) -> list[str]:
    """The names of a result's parameters, in the order of `flat_params`.

    Most models get a last name, "alpha", which only a negative binomial has a parameter
    for. Callers cut the list to the number of parameters.
    """
    model, label = result.model, type(result.model).__name__
    if not is_known(model):
        count = np.size(result.params)
        for names in (getattr(result.params, "index", ()), model.exog_names):
            if not callable(names) and len(names) == count:
                return [str(name) for name in names]
        return [f"params[{j}]" for j in range(count)]
    if label == "MNLogit":
        classes = [str(name) for _, name in sorted(model._ynames_map.items())][1:]
        return [f"{outcome}: {name}" for outcome in classes for name in model.exog_names]
    if label == "MixedLM":
        return list(model.data.param_names)
    names = list(model.exog_names)
    return names if label == "OrderedModel" else [*names[: model.exog.shape[1]], "alpha"]


def flat_params(result: Any) -> Array:
    """A result's parameters as a vector, with one equation's after another's."""
    return np.asarray(result.params, dtype=float).ravel(order="F")
