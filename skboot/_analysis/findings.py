"""What a fit has to say about how it went."""

from collections.abc import Iterator

import numpy as np

from .._checks import listing
from .._data.numbers import numeric_columns
from .._notes import Note
from .._resamples.plan import Plan
from ..exceptions import (
    MissingTermWarning,
    ReliabilityWarning,
    ResampleError,
    ResampleWarning,
)
from ..inference._diagnostics import rough_jackknife
from ..inference._replication import Replication
from ..targets import Target
from .options import Options
from .progress import Progress
from .runner import Job, Outcome, run

TOO_FEW = {"clusters": 8, "blocks": 5}


def check_failures(outcome: Outcome, needed: int = 0) -> None:
    """Raise if most resamples ended in errors, or fewer than `needed` gave numbers."""
    if 2 * outcome.n_errors > outcome.size or outcome.size - outcome.n_failed < needed:
        raise ResampleError(
            f"{outcome.n_failed:,} of {outcome.size:,} resamples failed, too many for a "
            'result. Pass on_failure="raise" to see where, and strata= if a rare class '
            f"or level is to blame. The first cause: {outcome.cause}"
        )


def run_checked(job: Job, count: int, options: Options) -> Outcome:
    """Run a fixed number of resamples, and raise if too many of them fail."""
    with Progress(options.progress) as progress:
        outcome = run(job, count, n_jobs=options.n_jobs, progress=progress)
    check_failures(outcome, needed=2)
    return outcome


def failure_notes(outcome: Outcome, lost: float) -> Iterator[Note]:
    """`lost` is the failed resamples' share of the probability."""
    if outcome.n_failed:
        text = (
            f"{outcome.n_failed:,} of {outcome.size:,} resamples failed and are left "
            "out, which can make the intervals too narrow. The first cause: "
            f"{outcome.cause}"
        )
        yield Note(text, ResampleWarning if lost > 1e-4 else None)
    if outcome.warned:
        (commonest, _), *_ = outcome.warned.most_common(1)
        text = (
            f"Fitting the resamples raised {outcome.warned.total():,} warning(s). Mend "
            f"the cause, or filter it. The commonest: {commonest}"
        )
        yield Note(text, ResampleWarning)


def missing_notes(
    replication: Replication, target: Target, n_failed: int
) -> Iterator[Note]:
    names, unknown = np.array(target.names), np.isnan(replication.estimate)
    if unknown.any():
        text = (
            f"{listing(names[unknown])} cannot be estimated from the data. In a linear "
            "model the cause is constant, collinear or separated columns: drop one "
            '(drop="first" in a one-hot encoder), or use a penalty.'
        )
        yield Note(text, MissingTermWarning)
    absent = len(replication.replicates) - n_failed - replication.n_valid
    if (partly := (absent > 0) & ~unknown).any():
        text = (
            f"{listing(names[partly])} could not be estimated in up to "
            f"{absent[partly].max():,} of {len(replication.replicates):,} resamples, and "
            f"the results rest on the others. {target.missing_hint}"
        )
        yield Note(text, MissingTermWarning)


def scheme_notes(replication: Replication, plan: Plan, target: Target) -> Iterator[Note]:
    if target.expects_dependence and plan.unit == "rows":
        text = (
            "The result's cov_type allows for dependent rows, but single rows were "
            "resampled. Pass groups= to fit, or use BlockBootstrap."
        )
        yield Note(text, ReliabilityWarning)
    if plan.n_units < TOO_FEW.get(plan.unit, 0):
        remedy = "shorter blocks"
        if plan.unit == "clusters":
            remedy = "the cluster wild test of ResidualBootstrapRegressor"
        text = (
            f"With only {plan.n_units} {plan.unit}, standard errors are rough and "
            f"intervals may not keep their level. Get more data, or try {remedy}."
        )
        yield Note(text, ReliabilityWarning)
    if target.serial and not plan.serial:
        text = (
            f"This scheme takes the rows to be independent, which destroys what "
            f"{target.label} measures. Use BlockBootstrap or AutoregressiveBootstrap."
        )
        yield Note(text, ReliabilityWarning)
    if plan.leaves_out_one_row and not target.smooth and _looks_rough(replication, target):
        text = (
            "The statistic is not smooth, like a quantile, so leaving out one row gives "
            "an unreliable standard error (often 0). Use BootstrapVariance, or pass "
            f"delete={int(plan.data.n**0.5) + 1} or more."
        )
        yield Note(text, ReliabilityWarning)


def _looks_rough(replication: Replication, target: Target) -> bool:
    if target.smooth is not None:
        return not target.smooth
    if target.sparse_terms or not (rough := rough_jackknife(replication)).any():
        return False
    # A share or a count also has few values, but only if the data are as discrete.
    columns = [numeric_columns(part)[:2000] for part in target.data.arguments]
    varied = max(len(np.unique(part, axis=0)) for part in columns) > 4
    return varied and bool((rough & (replication.std_error > 0)).any() or rough.all())
