"""Recognizing replicates in which terms trade places, or change their signs."""

import numpy as np

from .._checks import Array
from .._data.numbers import finite
from ._replication import Replication


def switching_terms(replication: Replication) -> Array:
    """The terms whose replicates form tight clumps, each at some estimate or its negative.

    That is what unmatched components, and groups taken by position, leave behind.
    """
    ordered, count = (
        np.sort(finite(replication.replicates), axis=0),
        len(replication.replicates),
    )
    found = np.zeros(ordered.shape[1], dtype=bool)
    if count < 20:
        return found
    least = max(2, count // 100)
    with np.errstate(invalid="ignore"):
        wide = np.diff(ordered, axis=0) > replication.std_error / 2
    places = np.concatenate([replication.estimate, -replication.estimate])
    for j in np.flatnonzero(wide[least - 1 : count - least].any(axis=0)):
        values = ordered[~np.isnan(ordered[:, j]), j]
        if len(np.unique(values)) < len(values) / 2:  # A discrete term has gaps anyway.
            continue
        clumps = np.split(values, np.flatnonzero(wide[:, j]) + 1)
        within = np.sqrt(
            sum(len(c) * c.var() for c in clumps) / (len(values) - len(clumps) + 1e-9)
        )
        large = [clump for clump in clumps if len(clump) >= least]
        reach = [3 * max(clump.std(), within) for clump in large]
        placed = [np.nanmin(np.abs(places - c.mean())) < r for c, r in zip(large, reach)]
        found[j] = len(large) > 1 and all(placed) and within < replication.std_error[j] / 5
    return found
