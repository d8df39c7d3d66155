"""A linear model's coefficients, in units that mean something."""

from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.preprocessing import FunctionTransformer

from .._checks import check_flag, listing
from .._data.dataset import Data
from .._notes import Note
from ..targets import is_statsmodels
from ..targets._statistic import ModelStatistic, Presentation, Reading
from ..targets.scikit_learn._parameters import natural_attribute
from ..targets.scikit_learn._structure import nested, unwrap
from ..targets.statsmodels._builder import term_names

_NOT_UNDONE = Note("A function in the pipeline is not undone: the units are its result's.")


class Coefficients(ModelStatistic):
    """A linear model's coefficients, per unit of your own columns.

    Parameters
    ----------
    original_units : bool, default=True
        Take them back through each resample's own standard, min-max, max-abs and robust
        scalers, of the columns and of the response.
    exponentiate : bool, default=False
        Give odds ratios or rate ratios, which are tested against 1.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skboot import BootstrapVariance
    >>> from skboot.inspection import Coefficients
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = make_pipeline(StandardScaler(), LinearRegression())
    >>> fit = BootstrapVariance(model, statistic=Coefficients()).fit(X[["bmi"]], y)
    >>> fit.estimate_.round()
    array([-118.,   10.])
    """

    def __init__(self, original_units: bool = True, exponentiate: bool = False) -> None:
        self.original_units = original_units
        self.exponentiate = exponentiate

    def _reading(self, fitted: Any, data: Data) -> Reading:
        original = check_flag("original_units", self.original_units)
        ratios = check_flag("exponentiate", self.exponentiate)
        what = "exponentiated coefficients" if ratios else "coefficients"
        presentation = Presentation(what, null=float(ratios), exponentiate=ratios)
        if is_statsmodels(fitted):
            one_equation = np.ndim(fitted.params) == 1
            others = term_names(fitted)[data.X.shape[1] : len(fitted.params) * one_equation]
            text = (
                f"{listing(others)} is no coefficient, so its exponential is no ratio. "
                "Leave it out with terms=."
            )
            return Reading(presentation, notes=(Note(text),) * bool(ratios and others))
        if natural_attribute(last := unwrap(fitted)[1]) != "coef_":
            raise ValueError(
                f"{type(last).__name__} has no coefficients. Use MarginalEffects, which "
                "suits any model."
            )
        kinds = FunctionTransformer | TransformedTargetRegressor
        bent = any(isinstance(part, kinds) and part.func for part in nested(fitted))
        notes = (_NOT_UNDONE,) * (bent and original)
        return Reading(presentation, original_units=original, notes=notes)
