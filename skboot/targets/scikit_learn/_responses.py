"""What schemes need to know of a fitted scikit-learn model's responses.

The residual and wild schemes need leverages, to adjust the residuals. The parametric scheme
needs a way to simulate y from the fit. Schemes for time series need the series whose
dependence decides the variance. `ModelTarget` answers each of them with a function from
here, which gives None where the model does not allow an answer.
"""

from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.base import is_classifier, is_regressor

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import as_floats, column_names
from ..._forms.linear import LinearForm
from .._estimable import dense_design
from .._model import score_products
from .._responses import ClassSampler, FamilySampler
from ._linear import is_fixed, is_linear, plain_steps
from ._parameters import has_intercept
from ._structure import transform, transform_copy, unwrap

_FAMILIES = {
    linear_model.LinearRegression: "gaussian",
    linear_model.Ridge: "gaussian",
    linear_model.PoissonRegressor: "poisson",
    linear_model.GammaRegressor: "gamma",
}
"""The distribution of y that each regressor is simulated from."""

ROWS_PER_TERM = 2
"""The fewest rows for each term under which least squares may stand in for another model.
With fewer, its mean leverage exceeds 1/2, which may far overstate a penalized fit's."""


def least_squares_stand_in(model: Any, data: Data) -> LinearForm | None:
    """Least squares on a linear model's design, whose leverages stand in for the model's.

    It is None for any other model, for steps that may read y, and for too few rows.
    """
    steps, last = plain_steps(model)
    if not (is_linear(last) and hasattr(last, "coef_") and is_fixed(steps)):
        return None
    X = dense_design(transform(steps, data.copy().X))
    if X is None or len(X) < ROWS_PER_TERM * (X.shape[1] + 1):
        return None
    return LinearForm(X, as_floats(data.y), data.weights, has_intercept(last))


def sampler_of(model: Any, data: Data) -> ClassSampler | FamilySampler | None:
    """What draws new responses from the fit, or None if their distribution is unknown."""
    if _classifies_one_column(model, data) and hasattr(model, "predict_proba"):
        return ClassSampler(data.y, model.classes_, model.predict_proba(data.copy().X))
    # Only a search and a pipeline are looked into: other wrappers may change y.
    last = plain_steps(getattr(model, "best_estimator_", model))[1]
    if (family := _FAMILIES.get(type(last))) is None:
        return None
    mean = model.predict(data.copy().X)
    n_terms = last.n_features_in_ + has_intercept(last)
    return FamilySampler(family, data.y, mean, data.weights, n_terms)


def dependence_of(model: Any, data: Data) -> Array | None:
    """The series, (n, columns), whose dependence decides the variance of a model's terms.

    They are the residuals and their products with the regressors, and also y for a model
    without coefficients. A classifier's y is the indicators of its classes. It is None for
    anything but a regressor, or a classifier of one column.
    """
    if is_regressor(model):
        observed, fitted = as_floats(data.y), as_floats(model.predict(data.copy().X))
    elif _classifies_one_column(model, data):
        observed = (np.asarray(data.y).reshape(-1, 1) == model.classes_) * 1.0
        if hasattr(model, "predict_proba"):
            fitted = model.predict_proba(data.copy().X)
        else:
            fitted = model.predict(data.copy().X)[:, None] == model.classes_
    else:
        return None
    steps, last = unwrap(model)
    if hasattr(last, "coef_"):
        design = transform_copy(steps, data)
        return score_products(design, observed - fitted)
    # A flexible model can absorb the dependence that its residuals should show.
    return np.hstack([score_products(data.X, observed - fitted), observed])


def _classifies_one_column(model: Any, data: Data) -> bool:
    """Whether the model is a classifier, and its y a single column."""
    return is_classifier(model) and len(column_names(data.y)) == 1
