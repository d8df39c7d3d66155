"""One model's scores, sorted once, for all that depends on their order alone."""

from functools import cached_property

import numpy as np

from .._checks import Array


class Ranking:
    """`hits` are the positive rows from the highest score down, and `misses` the negative.

    For each positive, `above` counts the negatives that outscore it, and `level` those that
    do so or tie with it.
    """

    def __init__(self, scores: Array, positive: Array) -> None:
        order = np.argsort(-scores)
        self.hits, self.misses = order[positive[order]], order[~positive[order]]
        self.of_hits, self.of_misses = -scores[self.hits], -scores[self.misses]
        self.above, self.level = self.span(self.of_misses, self.of_hits)
        self.has_ties = bool((self.above != self.level).any())

    @staticmethod
    def span(ascending: Array, values: Array) -> tuple[Array, Array]:
        """Where each of the values begins and ends."""
        return ascending.searchsorted(values, "left"), ascending.searchsorted(
            values, "right"
        )

    @cached_property
    def found(self) -> Array:
        """For each positive, the positives that outscore it or tie with it."""
        return self.of_hits.searchsorted(self.of_hits, "right")


def running(mass: Array) -> Array:
    """Each row's running sums, from 0 to its total."""
    sums = np.empty((len(mass), mass.shape[1] + 1), dtype=mass.dtype)
    sums[:, 0] = 0
    np.cumsum(mass, axis=1, out=sums[:, 1:])
    return sums
