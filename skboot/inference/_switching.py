"""Recognizing replicates in which terms trade places, or change their signs.

A principal component has no fixed sign, and a mixture's groups have no fixed order. A
term's replicates then fall in tight clumps, each at some term's estimate or its negative,
and the standard error measures the distance between the clumps. This module splits the
sorted replicates at wide gaps, and tests the clumps for that pattern. `_analysis.guards`
turns the result into a warning.
"""

import numpy as np

from .._checks import Array
from .._data.numbers import finite
from ._replication import Replication

FEWEST_REPLICATES = 20
"""Fewer replicates than this have wide gaps and clumps by chance."""
REPLICATES_PER_MEMBER = 100
"""A clump counts if it holds one in this many replicates, and two at least. A smaller one
may be only outliers."""
WIDE_GAP = 1 / 2
"""A gap of over this many standard errors divides two clumps. Among many replicates of a
smooth term, only the far tails have such gaps."""
NEAR = 3
"""A clump lies at a value if its mean is within this many of its standard deviations, which
is the range of nearly all its members."""
TIGHTNESS = 5
"""The standard error must be over this many times the spread within clumps. The jumps
between them then make up 96% of the variance."""


def switching_terms(replication: Replication) -> Array:
    """A mask of the terms whose replicates seem to switch sign or place: (k,)."""
    ordered = np.sort(finite(replication.replicates), axis=0)
    count = len(replication.replicates)
    switching = np.zeros(ordered.shape[1], dtype=bool)
    if count < FEWEST_REPLICATES:
        return switching
    least_size = max(2, count // REPLICATES_PER_MEMBER)
    with np.errstate(invalid="ignore"):
        wide_gaps = np.diff(ordered, axis=0) > WIDE_GAP * replication.std_error
    places = np.concatenate([replication.estimate, -replication.estimate])
    # Only a gap with room for a clump on each side is worth a closer look.
    has_inner_gap = wide_gaps[least_size - 1 : count - least_size].any(axis=0)
    places = np.sort(places[~np.isnan(places)])
    if not has_inner_gap.any():
        return switching
    pooled_sds = np.full(len(switching), np.inf)
    pooled_sds[has_inner_gap] = _spread_within_clumps(
        ordered[:, has_inner_gap], wide_gaps[:, has_inner_gap]
    )
    has_inner_gap &= pooled_sds < replication.std_error / TIGHTNESS
    for j in np.flatnonzero(has_inner_gap):
        values = ordered[~np.isnan(ordered[:, j]), j]
        if len(np.unique(values)) < len(values) / 2:  # A discrete term has gaps anyway.
            continue
        clumps = np.split(values, np.flatnonzero(wide_gaps[:, j]) + 1)
        large = [clump for clump in clumps if len(clump) >= least_size]
        at_a_place = [
            _distance(places, clump.mean()) < NEAR * max(clump.std(), pooled_sds[j])
            for clump in large
        ]
        switching[j] = len(large) > 1 and all(at_a_place)
    return switching


def _spread_within_clumps(ordered: Array, wide_gaps: Array) -> Array:
    """The standard deviation of each term's sorted replicates within clumps: (k,)."""
    known = ~np.isnan(ordered)
    starts = np.vstack([np.ones(ordered.shape[1], bool), wide_gaps])
    # The clumps are numbered through all the terms, one term after another.
    clump = (np.cumsum(starts.T) - 1)[known.T.ravel()]
    values, term = ordered.T[known.T], np.nonzero(known.T)[0]
    means = np.bincount(clump, values) / np.maximum(np.bincount(clump), 1)
    squares = np.bincount(term, (values - means[clump]) ** 2, ordered.shape[1])
    return np.sqrt(squares / np.maximum(known.sum(axis=0) - starts.sum(axis=0), 1e-9))


def _distance(ascending: Array, value: float) -> float:
    """How far the value lies from the nearest of some sorted numbers."""
    after = int(np.searchsorted(ascending, value))
    return float(
        np.abs(ascending[max(after - 1, 0) : after + 1] - value).min(initial=np.inf)
    )
