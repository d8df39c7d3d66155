"""Separation in scikit-learn's logistic and Poisson regressions."""

from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn import linear_model

from ..._checks import Array
from .._estimable import separated_rows
from ._parameters import has_intercept


def separated_in(model: Any, X: Array, y: Array) -> Array | None:
    """The separated rows of a logistic or Poisson fit. Classes are tried in turn."""
    intercept = has_intercept(model)
    tweedie = isinstance(model, linear_model.TweedieRegressor) and model.link != "identity"
    if isinstance(model, linear_model.PoissonRegressor) or (tweedie and model.power >= 1):
        mean = np.exp(X @ model.coef_ + model.intercept_)
        return separated_rows(X, intercept, y.ravel(), mean, bounded=False)
    if not isinstance(model, linear_model.LogisticRegression):
        return None
    scores = X @ model.coef_.T + model.intercept_
    if len(model.classes_) == 2:
        hits = y.ravel() == model.classes_[1]
        return separated_rows(X, intercept, hits, expit(scores[:, 0]), bounded=True)
    means = softmax(scores, axis=1).T
    each = [
        separated_rows(X, intercept, y.ravel() == label, mean, bounded=True)
        for label, mean in zip(model.classes_, means)
    ]
    return np.any(each, axis=0)
