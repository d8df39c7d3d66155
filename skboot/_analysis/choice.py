"""What ``interval="auto"`` and ``n_resamples="auto"`` choose.

Both depend on the problem alone. The interval rule is checked by the study in
examples/benchmarks/coverage.py, and is tabled in docs/intervals.md.
"""

import numpy as np

from .._checks import Array, is_auto
from .._forms.base import Form, Formula, StatisticForm
from .._resamples.plan import Plan
from ..inference._monte_carlo import FEWEST_AUTO, required_resamples
from ..inference._quantiles import average
from ..inference._replication import Replication
from .options import Options

SMALL_ROWS = 1000
FEW_UNITS = 50
FEW_TERMS = 60


def is_small(plan: Plan, k: int) -> bool:
    """Whether studentizing by formula is cheap, or needed whatever it costs."""
    return (plan.data.n <= SMALL_ROWS or plan.n_units <= FEW_UNITS) and k <= FEW_TERMS


def linearizes(plan: Plan, k: int, options: Options) -> bool:
    """Whether to spend a fit on each row, to studentize blocks that have no formula.

    Without studentizing they cover far too seldom. It at most doubles the fits.
    """
    count = FEWEST_AUTO if is_auto(options.n_resamples) else options.n_resamples
    blocks = plan.unit == "blocks" and plan.jackknife_factors is None
    cheap = plan.data.n <= min(SMALL_ROWS, count) and k <= FEW_TERMS
    return blocks and cheap and is_auto(options.interval)


def choose_interval(
    plan: Plan, form: Form | None, formula: Formula | None, supplied: bool
) -> str:
    """`formula` is given only if the resamples are studentized by it, and
    `supplied` says whether they are by the user's function.
    """
    if supplied:
        return "symmetric" if plan.serial else "studentized"
    if plan.interval is not None:
        return plan.interval
    if isinstance(form, StatisticForm) and not form.statistic.smooth and not plan.serial:
        return "percentile"
    if formula is None:
        return plain_interval(plan)
    return "symmetric" if plan.serial or plan.unit == "clusters" else formula.interval


def plain_interval(plan: Plan) -> str:
    """The best that needs no standard error for each resample."""
    # These schemes' replicates lack the skewness, or the centre, that BCa relies on.
    return "t" if plan.moves == "responses" or plan.serial else "widened"


def is_erratic(replication: Replication) -> bool:
    """Whether so many resamples lack a standard error that studentizing misleads."""
    own = replication.std_errors[0]
    unusable = (replication.std_error > 0) & ~(own > 1e-6 * replication.std_error)
    share = average(replication.degenerate * 1.0, replication.weights)
    return bool(unusable.any() or share.max() > 0.005)


def first_resamples(k: int) -> int:
    return _rounded(max(FEWEST_AUTO, required_resamples(n_terms=k)))


def needed_resamples(replication: Replication, skipped: Array) -> int:
    """Enough for the term with the heaviest tails, allowing for missing replicates."""
    count, k = replication.replicates.shape
    usable = (replication.n_valid > 1) & ~skipped
    noise = np.nan_to_num(replication.variance_noise**2 * count)[usable].max(initial=0)
    # The kurtosis is itself estimated, and more often too low than too high.
    excess = max(0.0, noise - 2.2)
    return _rounded(required_resamples(n_terms=k, kurtosis=1 + noise + 0.75 * excess))


def _rounded(count: int) -> int:
    return -(-count // 100) * 100
