"""The form of a statsmodels model: least squares, or a smooth loss of its predictor.

`StatsmodelsTarget` calls `form_of`, so that a kernel can replace its refits. A GLM's loss
is made from the model's own family and link, whatever those are. Like any form, this one is
used only if it reproduces the fit to all the data, and then some refits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._forms.linear import LinearForm
from ..._forms.losses import Logistic, LogTweedie, Loss, NegativeBinomial, OfFamily, Probit
from ..._forms.model import Fits, ModelForm, Objective, coefficient_terms
from ._builder import Builder
from ._edges import domain_of
from ._input import proportions, row_weights

GLM_SLACK = 0.1
"""How many standard errors from the maximum a GLM's solver may stop: `Objective.slack`."""

_OF_MODELS = {"Logit": Logistic(), "Probit": Probit(), "Poisson": LogTweedie(1)}
_POWERS = {"Gaussian": 0, "Poisson": 1, "Gamma": 2, "InverseGaussian": 3}
"""The families whose variance is a power of their mean."""


def form_of(build: Builder, data: Data, params: Array) -> ModelForm | None:
    """The form of a model whose fit to `data` has these parameters, or None if unknown."""
    if build.label in ("OLS", "WLS"):
        linear = LinearForm(data.X, as_floats(data.y), data.weights, False)
        return ModelForm(linear, Objective(), False, Fits(params[None, None]))
    if (loss := _loss_of(build.label, build.settings)) is None:
        return None
    linear = LinearForm(data.X, proportions(data)[:, None], row_weights(data), False)
    objective, fit = Objective(loss, slack=GLM_SLACK), Fits(params[None, None])
    form = ModelForm(linear, objective, False, fit, offset_of(data.row_params))
    if not loss.has_shape:
        return form
    # The log of alpha is a second output, whose coefficients give every row that value.
    constant = linear.to_terms @ (linear.row_weights @ linear.Z)
    if params[-1] <= 0 or not np.allclose(data.X @ constant, 1):
        return None
    form.fit = Fits(np.array([[params[:-1], np.log(params[-1]) * constant]]))
    form.read = _WithAlpha(data.X.mean(axis=0))
    return form


def offset_of(row_params: Any) -> Array | None:
    """What the rows' offsets and exposures add to their predictors, or None if nothing."""
    offset = row_params.get("offset", 0) + np.log(row_params.get("exposure", 1))
    return offset if np.any(offset) else None


def _loss_of(label: str, settings: dict[str, Any]) -> Loss | None:
    """The loss of the model of this name and these settings, or None if it is unknown."""
    if label == "NegativeBinomial":
        if power := {"nb1": 1, "nb2": 2}.get(settings["loglike_method"]):
            return NegativeBinomial(power)
        from statsmodels.genmod import families

        return OfFamily(families.NegativeBinomial(alpha=1.0), 0, np.inf)  # The geometric.
    if label != "GLM":
        return _OF_MODELS.get(label)
    family = settings["family"]
    name, link = _own_name(family), _own_name(family.link)
    # The commonest pairs have losses of their own, which are several times quicker.
    if (name, link) == ("Binomial", "Logit"):
        return Logistic()
    if link == "Log" and name in (*_POWERS, "Tweedie"):
        return LogTweedie(family.var_power if name == "Tweedie" else _POWERS[name])
    return OfFamily(family, *domain_of(family))


def _own_name(part: Any) -> str | None:
    """The name of a family's or a link's class, or None if it is a user's."""
    kind = type(part)
    return kind.__name__ if kind.__module__.startswith("statsmodels.") else None


@dataclass(frozen=True, eq=False)
class _WithAlpha:
    """A `ModelForm.read` that gives a negative binomial's coefficients, and then alpha."""

    mean_row: Array

    def __call__(self, fits: Fits) -> Array:
        alpha = np.exp(fits.coefficients[:, 1] @ self.mean_row)
        slopes = coefficient_terms(fits)[:, : len(self.mean_row)]
        return np.ma.column_stack([slopes, alpha])
