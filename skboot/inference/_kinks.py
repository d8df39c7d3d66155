"""Telling a kink from a curve, for a statistic such as an absolute value or a maximum.

Near a kink the estimate's error is not normal on any scale, and no bootstrap interval
holds. The replicates alone do not show it, since the estimate may lie well clear of the
kink while the truth is on it. So the statistic is followed from the estimate along its
steepest path, down and up, about as far as an interval reaches. A straight statistic moves
as its slope predicts. A curved one falls short on one side and overshoots on the other. One
with a kink is straight on one side, and stalls or turns back on the other.

`_analysis/kinks.py` makes that path by changing the data. `function_kinks`, which serves
`Distribution.apply`, makes it by changing the terms that a function is applied to.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._checks import listing
from .._notes import Note
from ..exceptions import ReliabilityWarning
from ._replication import Replication
from ._transformations import SHORT_STEP, RowFunction

REACH = 2.5
"""The standard errors by which the path should move the term: a little past a 95%
interval."""
STALLED = 0.75
"""A side has stalled if it moves less than this share of what its slope predicts. A maximum
does so if the runner-up is within 1.9 standard errors."""
STRAIGHT = 0.12
"""A side is straight if it moves as predicted to within this share. A smooth curve that
stalls on one side overshoots on the other by over twice as much."""
LAST_PART_FROM, FLAT = 0.7, 0.3
"""From the first share of the path on, a side that has passed a kink has less than the
second share of the slope left. An S-shaped curve, such as R^2, flattens more slowly."""
MOST_TERMS = 20
"""The terms that are followed. Each costs up to four evaluations."""


def has_kink(achieved: Callable[[float], float]) -> bool:
    """Whether a path is straight on one side, and stalls on the other.

    `achieved` gives the term's move as a share of the predicted one, at the point of the
    path that is predicted to lie so many standard errors from the estimate. The straight
    side must be straight halfway too, and the other must end flat or turn back.
    """
    down, up = achieved(-REACH), achieved(REACH)
    for stalling, other, side in ((down, up, 1), (up, down, -1)):
        if stalling < STALLED and abs(other - 1) < STRAIGHT:
            before = LAST_PART_FROM * achieved(-side * LAST_PART_FROM * REACH)
            is_flat = (stalling - before) / (1 - LAST_PART_FROM) < FLAT
            return is_flat and abs(achieved(side * REACH / 2) - 1) < STRAIGHT
    return False


def kink_notes(names: Sequence[str], kinked: Sequence[int]) -> Iterator[Note]:
    """A warning of the terms at these positions, if there are any."""
    if kinked:
        yield Note(
            f"{listing(names[j] for j in kinked)} lies near a kink, as an absolute value "
            "does near 0, or a maximum near a tie. No bootstrap interval or p-value holds "
            "there, and a gap that cannot be negative often looks significant. Return the "
            "signed differences, or each of the candidates, as terms of their own, and use "
            "conf_int(simultaneous=True). A plain median or quantile can also set this off "
            "by chance, and then its interval does hold.",
            ReliabilityWarning,
        )


@np.errstate(all="ignore")
def function_kinks(terms: Replication, g: RowFunction) -> list[int]:
    """The positions of the results of g that have a kink near the estimate of the terms."""
    estimate, covariance = terms.estimate, np.nan_to_num(terms.covariance, posinf=0)
    values = g(estimate[None])[0]
    sizes = SHORT_STEP * np.sqrt(np.diag(covariance))
    steps = np.diag(sizes)[sizes > 0]
    slopes = np.zeros((len(estimate), len(values)))
    slopes[sizes > 0] = (g(estimate + steps) - values) / sizes[sizes > 0, None]

    def is_kinked(j: int) -> bool:
        # Along V g', the terms move the result by one standard error at the least distance.
        std_error = np.sqrt(slopes[:, j] @ covariance @ slopes[:, j])
        path = covariance @ slopes[:, j] / std_error

        def achieved(z: float) -> float:
            return (g((estimate + z * path)[None])[0, j] - values[j]) / (z * std_error)

        return std_error > 0 and has_kink(achieved)

    return [j for j in range(min(len(values), MOST_TERMS)) if is_kinked(j)]
