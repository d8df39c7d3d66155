"""Separation in scikit-learn's logistic and Poisson regressions.

Rows are separated if the likelihood keeps rising as their fitted means go to 0, or for a
probability to 1. Some unpenalized coefficients then have no finite estimate, and the solver
reports wherever it stopped. This module computes a model's fitted means for
`separated_rows`, which makes the test. `ModelTarget` applies it to unpenalized fits.
"""

from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn import linear_model

from ..._checks import Array
from ..._forms.design import MOST_DECOMPOSED
from .._estimable import dense_design, separated_rows
from ._parameters import has_intercept


def separated_in(model: Any, X: Any, y: Array) -> Array | None:
    """A mask of the separated rows of the design X, (n,), or None for other models.

    It is None too if X is too large to be checked.
    A Tweedie regression with a log link and a power of at least 1 is treated as Poisson.
    With more than two classes, each is tried against the rest.
    """
    intercept = has_intercept(model)
    tweedie = isinstance(model, linear_model.TweedieRegressor) and model.link != "identity"
    counts = isinstance(model, linear_model.PoissonRegressor) or (
        tweedie and model.power >= 1
    )
    if not (counts or isinstance(model, linear_model.LogisticRegression)):
        return None
    if X.shape[1] > MOST_DECOMPOSED or (X := dense_design(X)) is None:
        return None
    if counts:
        mean = np.exp(X @ model.coef_ + model.intercept_)
        return separated_rows(X, intercept, y.ravel(), mean, bounded=False)
    scores = X @ model.coef_.T + model.intercept_
    if len(model.classes_) == 2:
        is_positive = y.ravel() == model.classes_[1]
        return separated_rows(X, intercept, is_positive, expit(scores[:, 0]), bounded=True)
    means = softmax(scores, axis=1).T
    by_class = [
        separated_rows(X, intercept, y.ravel() == label, mean, bounded=True)
        for label, mean in zip(model.classes_, means)
    ]
    return np.any(by_class, axis=0)
