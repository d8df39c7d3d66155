"""Checking a kernel against true refits of the run's own resamples.

To reproduce the fit to all the data proves little, since a kernel solves for the change
from that fit. So two of its replicates are refitted, or one if the plan has buckets. If the
solver is iterative and just one disagrees, another decides. They are chosen by their values
alone, so the verdict does not depend on the workers. If any term differs by more than a
small share of its standard error, the whole run is done again by refitting.

`Engine.start` calls `run_verified` for a fit's first pass. Entry points that need no
`Engine` call `run_checked`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._data.numbers import finite
from .._resamples.chunks import CHUNK
from ..kernels import Kernel, Shortcut
from .options import Options
from .progress import Progress
from .runner import Job, Outcome, check_failures, draw_again, refit_again, run

AGREEMENT = 0.02
"""The standard errors by which an exact kernel may differ from a refit. That leaves room
for a model that works in single precision."""
FEWEST_COMPARED = 100
"""The fewest replicates behind the spreads of a check. It gives each to about 7%."""
ROUNDING_OF_FIT = 1e-13
"""The share of the largest term that any term may lose to rounding. It decides only for
terms that do not vary, as under a perfect fit."""


def run_verified(
    job: Job, count: int, n_jobs: int | None, progress: Progress
) -> tuple[Outcome, str | None]:
    """Run the first `count` resamples, and refit them all if the kernel is found wrong.

    Returns the outcome, and a clause on how the kernel differed, or None. If it differed,
    the caller must go on without it.
    """
    outcome = run(job, count, n_jobs=n_jobs, progress=progress)
    if job.kernel is None or (disagreement := _disagreement(job, outcome)) is None:
        return outcome, None
    refitting = replace(job, kernel=None)
    return run(refitting, count, n_jobs=n_jobs, progress=progress), disagreement


def run_checked(job: Job, count: int, options: Options) -> Outcome:
    """Run a fixed number of resamples, and raise if too many of them fail."""
    with Progress(options.progress) as progress:
        outcome, _ = run_verified(job, count, options.n_jobs, progress)
    check_failures(outcome, needed=2)
    return outcome


def _disagreement(job: Job, outcome: Outcome) -> str | None:
    """How the job's kernel differs from refitting, as a clause, or None if it agrees."""
    kernel = job.kernel.kernel if isinstance(job.kernel, Shortcut) else job.kernel
    assert kernel is not None
    replicates = outcome.values
    if kernel is not job.kernel or job.accumulate is not None:
        # The run has kept no resamples, so the kernel computes two for the purpose.
        job = Job(job.plan, job.target, job.seed, kernel)
        outcome = run(job, 2)
    # Of very many terms, the first resamples are enough to choose from.
    k = len(job.target.estimate)
    first = slice(FEWEST_COMPARED if k * FEWEST_COMPARED > CHUNK // 4 else None)
    spread = _spread(
        np.vstack([job.target.estimate, *(replicates or outcome.values)])[first]
    )
    check = _Check(job, kernel, outcome.size, np.vstack(outcome.values)[first], spread)
    untried = np.concatenate(outcome.by_kernel)[first]

    # With buckets, one refit costs more than all the kernel's resamples.
    gaps = check.gaps(
        check.most_telling(untried)[: 1 if job.plan.n_buckets else 2], untried
    )
    wrong = gaps > check.tolerance
    is_iterative = kernel.solver_slack > AGREEMENT
    if is_iterative and wrong.any(axis=1).sum() == 1 and untried.any():
        # An iterative solver now and then stops elsewhere. A fault of the kernel
        # would show again in the resample that moves that term the most.
        worst_term = gaps.max(axis=0).argmax()
        moves = check.moves()[:, worst_term]
        furthest = int(np.where(untried, moves, -1).argmax())
        gaps = check.gaps([furthest], untried)
    if not (gaps > check.tolerance).any():
        return None
    if np.isinf(worst := gaps.max()):
        return "it and a refit of the same resample did not give the same terms"
    return (
        f"it differed from a refit of the same resample by {worst:.2g} standard errors. "
        "The columns may differ much in scale, or the solver may stop short of its optimum"
    )


def _spread(values: Array) -> Array:
    """The standard deviation of each column's finite values, or 0 if it has none."""
    if np.isfinite(values).all():
        return values.std(axis=0)
    return np.ma.masked_invalid(values).std(axis=0).filled(0)


@dataclass(frozen=True, eq=False)
class _Check:
    """Compares a kernel's replicates, (B, k), with refits, in units of `spread`, (k,)."""

    job: Job
    kernel: Kernel
    n_resamples: int
    replicates: Array
    """The kernel's replicates of the run's first resamples, which may be all of them."""
    spread: Array

    @property
    def tolerance(self) -> float:
        """The standard errors by which the kernel may differ from a refit."""
        return max(AGREEMENT, self.kernel.solver_slack)

    def moves(self) -> Array:
        """How far each replicate lies from the estimate, in units of its spread: (B, k)."""
        distances = np.abs(finite(self.replicates) - self.job.target.estimate)
        return np.nan_to_num(distances / np.where(self.spread > 0, self.spread, np.inf))

    def most_telling(self, untried: Array) -> list[int]:
        """The positions of the two resamples in the mask `untried` that best test a kernel.

        A fault shows only in a term that moves. The first is the most outlying replicate.
        The second is chosen so that the term which the pair moves least is moved the most.
        """
        if len(candidates := np.flatnonzero(untried)) <= 2:
            return candidates.tolist()
        moves = self.moves()[candidates]
        outlying = int(moves.max(axis=1).argmax())
        pair_moves = np.maximum(moves, moves[outlying])[:, self.spread > 0]
        least_move = pair_moves.min(axis=1, initial=np.inf)
        least_move[outlying] = -1
        return candidates[[outlying, least_move.argmax()]].tolist()

    def gaps(self, positions: list[int], untried: Array) -> Array:
        """Refit the resamples at these positions, and strike them from the mask `untried`.

        Returns the distance of each of their terms from the kernel's, in standard errors:
        (positions, k). It is infinite where only one of the two has a value.
        """
        untried[positions] = False
        refitted = refit_again(self.job, self.n_resamples, positions)
        gaps = self._distances(self.replicates[positions], refitted)
        for row in np.flatnonzero(gaps.max(axis=1) > self.tolerance):
            if self._is_near_tie(positions[row], refitted[row]):
                gaps[row] = 0
        return gaps

    def _is_near_tie(self, position: int, refitted: Array) -> bool:
        """Whether kernel and refit agree but for a choice that the solver's noise tips."""
        batch, i = draw_again(self.job, self.n_resamples, position)
        with np.errstate(all="ignore"):
            rivals = self.kernel.near_ties(batch, i)
        return all(
            any(self._distances(rival, terms).max() <= self.tolerance for rival in rivals)
            for terms in (self.replicates[position], refitted)
        )

    def _distances(self, by_kernel: Array, refitted: Array) -> Array:
        """The gaps between two sets of terms in standard errors, or 0 if only rounding."""
        largest = np.abs(np.nan_to_num(self.job.target.estimate)).max()
        std_error = self.spread * self.job.plan.magnification()
        with np.errstate(all="ignore"):
            gaps = np.abs(by_kernel - refitted) / std_error
        same = np.isclose(
            by_kernel, refitted, rtol=0, atol=ROUNDING_OF_FIT * largest, equal_nan=True
        )
        return np.where(same, 0, np.nan_to_num(gaps, nan=np.inf, posinf=np.inf))
