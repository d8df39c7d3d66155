"""Following a user's function along its steepest path through the data, to find a kink.

BCa's jackknife has left out each unit, or random groups of them. To raise a term, the
groups of least influence are replaced by copies of those of most, and to lower it the
reverse. The sum of their influence values predicts the move. `inference/_kinks.py` judges
the moves that are found, as one of the guards. It costs two to four evaluations for each
term.
"""

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .._notes import Note
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from ..inference._kinks import MOST_TERMS, REACH, has_kink, kink_notes
from ..inference._replication import Replication
from ..schemes._leave_out import LeaveOutPlan
from ..targets import Target
from .influence import jackknife_for

FEWEST_SWAPS = 3
"""If fewer groups suffice for the whole path, outliers carry the term, and bend it by
themselves."""
MOST_SWAPPED = 0.25
"""The largest share of the groups that may be replaced. More would leave few of the
data."""
FEW_TERMS, RESAMPLES_PER_TERM = 4, 20
"""Beyond the first few, a term is tried for so many resamples, to add a tenth more fits."""
FEWEST_UNITS = 30
"""On fewer units, even a smooth statistic bends sharply within its interval."""


def kinks(
    target: Target, plan: Plan, replication: Replication, seed: int
) -> Iterator[Note]:
    """Yield a warning if some terms lie near a kink. `seed` is the fit's."""
    influence = replication.influence
    if plan.principle is not Principle.UNITS or influence is None:
        return
    if replication.withheld is not None and replication.withheld.any():
        return  # One swap can take a rare level out, which bends the other terms too.
    rng = generator(seed, Stream.AUXILIARY)
    jackknife = jackknife_for(plan, len(replication.replicates), rng)
    if not isinstance(jackknife, LeaveOutPlan) or plan.n_units < FEWEST_UNITS:
        return
    if (groups := jackknife.left_out()) is None or len(groups) != len(influence):
        return
    varying = np.flatnonzero((replication.std_error > 0) & replication.supported)
    most_terms = int(
        np.clip(len(replication.replicates) // RESAMPLES_PER_TERM, FEW_TERMS, MOST_TERMS)
    )
    kinked = [
        j
        for j in varying[:most_terms].tolist()
        if _is_kinked(target, jackknife, groups, influence[:, j], j)
    ]
    yield from kink_notes(target.names, kinked)


def _is_kinked(
    target: Target, jackknife: LeaveOutPlan, groups: Array, influence: Array, term: int
) -> bool:
    """Whether one term has a kink. `influence` is that of each of the `groups` on it."""
    order, std_error = np.argsort(influence), float(np.linalg.norm(influence))
    # The rise that is predicted for one swap, for two, and so on.
    rises = np.cumsum(influence[order[::-1]] - influence[order])
    rises = rises[: int(MOST_SWAPPED * len(groups))]
    if not FEWEST_SWAPS <= 1 + np.sum(rises < REACH * std_error) <= len(rises):
        return False
    data, codes = target.data, jackknife.units.codes

    def achieved(z: float) -> float:
        swaps = 1 + int(np.sum(rises < abs(z) * std_error))
        ranked = groups[order if z > 0 else order[::-1]]
        counts = np.ones(jackknife.units.count, np.intp)
        counts[ranked[:swaps]], counts[ranked[-swaps:]] = 0, 2
        rows = np.repeat(np.arange(data.n), counts if codes is None else counts[codes])
        move = target.trial(data.take(rows))[term] - target.estimate[term]
        return move / (np.sign(z) * rises[swaps - 1])

    return has_kink(achieved)
