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
from ..._data.numbers import equal_terms, generic_vector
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


def moved_only_by(model: Any, thin: Array, read: Callable[[Any], Array]) -> Array:
    """The terms that the `thin` coefficients change, and that the others do not."""

    def moved_by(chosen: Array) -> Array:
        other = deepcopy(model)
        last = unwrap(other)[1]
        shift = chosen * generic_vector(chosen.size).reshape(chosen.shape)
        last.coef_ = last.coef_ + shift[:, 1:].reshape(np.shape(last.coef_))
        if hasattr(last, "intercept_"):
            level = last.intercept_ + shift[:, 0]
            last.intercept_ = level if np.ndim(last.intercept_) else level[0]
        return ~equal_terms(read(deepcopy(model)), read(other))

    return moved_by(thin) & ~moved_by(~thin)
