"""Strata that fix what a model is meant to estimate."""

import numpy as np

from .._checks import Array
from .columns import columns_of, label_codes
from .dataset import Data


def fixes_response_by_level(data: Data) -> bool:
    """Whether the strata fix how many rows of some level of X have each response."""
    strata = data.strata
    if strata is None or data.y is None or np.ndim(data.y) != 1:
        return False
    classes = label_codes(np.asarray(data.y))
    if classes is None or classes.max() >= strata.max() or _mixed(classes, strata).any():
        return False
    for place, values in columns_of(data):
        levels = label_codes(values) if len(values) == data.n else None
        if levels is None or place.kind == "index" or not levels.any():
            continue
        shares_a_stratum = np.bincount(levels, _mixed(levels, strata)[strata]) > 0
        if (_mixed(classes, levels) & ~shares_a_stratum).any():
            return True
    return False


def _mixed(values: Array, sets: Array) -> Array:
    """A mask of the sets whose rows have more than one value. Both are codes."""
    one = np.zeros(sets.max() + 1, dtype=values.dtype)
    one[sets] = values
    return np.bincount(sets, values != one[sets]) > 0
