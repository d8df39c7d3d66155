"""Which of a scikit-learn model's coefficients rest on too few rows or clusters."""

from collections.abc import Callable
from copy import deepcopy
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.svm import SVC, NuSVC

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import as_floats, equal_terms, generic_vector
from ..._data.rarity import FEW, count_units
from .._thin import thin_columns
from ._structure import unwrap


def thin_coefficients(last: Any, design: Any, data: Data) -> Array:
    """A mask with a row for each row of ``coef_``; the first column is the intercept."""
    classes = None
    if is_classifier(last) and np.ndim(data.y) == 1:
        classes = pd.factorize(np.asarray(data.y), sort=True)[0]
    count = (
        len(np.atleast_2d(last.coef_))
        if not sparse.issparse(last.coef_)
        else last.coef_.shape[0]
    )
    thin = np.tile(thin_columns(design, data.groups, classes), (count, 1))
    if classes is not None:
        sizes = [
            count_units(np.flatnonzero(classes == c), data.groups)
            for c in np.unique(classes)
        ]
        rare = np.array(sizes) <= FEW
        if isinstance(last, SVC | NuSVC) or len(rare) == 2:  # A row for each pair.
            rare = np.array([a or b for a, b in combinations(rare, 2)])
        if len(rare) == count:
            thin[rare] = True
    return thin


def with_coefficients_moved(model: Any, shift: Array) -> Any:
    """A copy. `shift` has one row, or those of ``coef_``, with the intercept first."""
    other = deepcopy(model)
    last = unwrap(other)[1]
    last.coef_ = last.coef_ + (shift[:, 1:] if np.ndim(last.coef_) > 1 else shift[0, 1:])
    if hasattr(last, "intercept_"):
        level = last.intercept_ + shift[:, 0]
        last.intercept_ = level if np.ndim(last.intercept_) else level[0]
    return other


def resting_on(model: Any, thin: Array, design: Any, read: Callable[[Any], Array]) -> Array:
    """The terms that only the `thin` coefficients change, or that they mostly decide."""

    def change(shift: Array) -> Array:
        values = read(with_coefficients_moved(model, shift))
        return np.where(equal_terms(estimate, values), 0, np.abs(values - estimate))

    estimate = read(deepcopy(model))
    generic = generic_vector(thin.size).reshape(thin.shape)
    only = (change(thin * generic) > 0) & (change(~thin * generic) == 0)
    # A prediction for the rare level moves as far with its coefficient as with the
    # intercept, and an average over all rows hardly at all.
    spans = as_floats((design.max(axis=0) - design.min(axis=0)).reshape(1, -1))
    step = np.zeros(thin.shape)
    step[-1, 0] = 1e-3
    by_all = change(step)
    step[-1] = np.append(0, 1e-3 * thin[-1, 1:] / np.where(spans[0] > 0, spans[0], 1))
    return only | ((by_all > 0) & (change(step) > by_all / 2) & ~thin[-1, 0])
