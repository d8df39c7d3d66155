"""Allowing for where a model's own solver stops, which is not quite at the minimum.

The kernel's solvers find each resample's minimum, but the replicates should be those that
refitting gives. So `ModelKernel` has a `Stopping` move the coefficients, of shape
(b, outputs, width). One move is the distance by which the fit to all the data missed its
minimum. The other is along the *unseen* directions, which change no fitted value.

A full set of indicators has such a direction: the intercept and their coefficients are
collinear, so only the penalty divides the level among them. L-BFGS first finds the solution
that is nearest to its starting point. If the penalty's gradient there, its *pull*, is well
within the solver's tolerance, as on many rows, it stops, perhaps several standard errors
from the minimum. If the pull is strong, it goes on to the minimum. In between, only running
it can tell, which `_lbfgs.py` does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ..._forms.design import Design
from ..._forms.model import Objective
from ..._resamples.gram import regularized
from ._lbfgs import as_lbfgs_leaves_it, starting_points
from ._sample import Sample, Sampler

STOPS_BELOW, GOES_ON_ABOVE = 0.3, 2.0
"""The pull, in tolerances. Of 1,080 logistic fits to 200 to 20,000 rows, L-BFGS reached
the minimum in none below the first, and in all above the second."""
UNNOTICED = 0.1
"""A distance, in standard errors, that is left as it is."""
UNSEEN = 1e-3
"""The data cannot see a direction whose singular value is this share of the penalty's."""
STOPPED_EARLY = 0.5
"""A full fit that is short by more than this share of the unseen way is nearer the early
stop than the minimum, and is taken to have stopped there."""
STILL_UNSEEN = 1e-9
"""A direction that a resample's design takes to less than this share of its largest entry
is unseen by that resample too, but for rounding."""


@dataclass(frozen=True, eq=False)
class Stopping:
    """Moves exact solutions to where the model's own solver would have left them."""

    sampler: Sampler
    null: Array
    """The changes of the coefficients that the data cannot see: (width, d)."""
    whitener: Array
    """The other changes, scaled so that their fitted values are orthonormal."""
    std_errors: Array
    """Approximate standard errors of the coefficients: (outputs, width)."""
    share: float
    """How much of the way along `null` the fit to all the data has stopped short."""
    distance: Array
    """The rest of the full fit's difference from the minimum: (1, outputs, width)."""

    @classmethod
    def of(cls, sampler: Sampler, exact: Array, noise: Array) -> Stopping | None:
        """Compare the model's fit to all the data with the `exact` one.

        Returns None if they differ by more than the solver's slack, in the directions that
        the data can see. The form then does not describe the model. `noise` is each
        output's standard deviation, as a standard error is reckoned.
        """
        form, objective = sampler.form, sampler.form.objective
        design = Design(sampler.design, None, False)
        whitener = design.whitener()
        null = np.empty((len(whitener), 0))
        model_fit = form.fit.coefficients
        distance = model_fit - exact
        share = 0.0
        if objective.gradient_tol and objective.penalized:
            null, whitener = _unseen_and_seen(sampler)
            unseen_way = (
                (exact - starting_points(form, sampler.full.sample)) @ null @ null.T
            )
            squared_length = max(np.vdot(unseen_way, unseen_way), 1e-300)
            share = float(np.clip(-np.vdot(distance, unseen_way) / squared_length, 0, 1))
            distance = distance + share * unseen_way
        if not objective.penalized:
            # The values of terms that cannot be estimated are arbitrary, so may differ.
            distance = np.where(design.null_direction != 0, 0 * exact, distance)
        # The small additions allow for rounding, and keep each standard error above 0.
        std_errors = np.outer(noise, np.linalg.norm(whitener, axis=1))
        std_errors = std_errors + 1e-7 * np.abs(model_fit[0])
        std_errors += 1e-12 * np.abs(model_fit).max() + 1e-300
        seen_distance = distance - distance @ null @ null.T
        if not (np.abs(seen_distance) / std_errors).max() <= objective.slack:
            return None
        if objective.lasso:
            # A lasso's kernel runs the model's own algorithm, and its zeros must stay.
            distance = 0 * distance
        return cls(sampler, null, whitener, std_errors, share, distance)

    def like_the_full_fit(self, coefficients: Array, sample: Sample) -> Array:
        """The exact coefficients, moved just as the fit to all the data was.

        This is for a jackknife, which would multiply any difference from that fit by n.
        """
        unseen_way = self._unseen_way(coefficients, sample)
        return coefficients - self.share * unseen_way + self.distance

    def __call__(self, coefficients: Array, sample: Sample, objective: Objective) -> Array:
        """The exact coefficients, moved to where refits under `objective` would stop."""
        # On many rows the solver misses the minimum in much the same way each time.
        shift = self.distance - self.distance @ self.null @ self.null.T
        if not self._is_noticed(shift)[0]:
            shift *= 0
        if not (self.null.size and objective.gradient_tol and objective.penalized):
            return coefficients + shift

        # The penalty's pull at the early stop, in units of the solver's tolerance.
        unseen_way = self._unseen_way(coefficients, sample)
        slopes = coefficients - unseen_way
        slopes[..., : self.sampler.form.intercept] = 0
        pull = objective.ridge * np.abs(self._along_null(slopes, sample)).max(axis=(1, 2))
        pull /= objective.gradient_tol * (1 if objective.averaged else sample.mass)

        # Even a solver that stops early drifts a little of the way in its first steps. If
        # the full fit stopped early, it shows how much of the way is then left.
        share_left = self.share if self.share > STOPPED_EARLY else 1
        shortfall = np.where(pull < 1, share_left, 0)
        stopped = coefficients - shortfall[:, None, None] * unseen_way + shift
        unsure = (pull > STOPS_BELOW) & (pull < GOES_ON_ABOVE)
        for i in np.flatnonzero(unsure & self._is_noticed(unseen_way)):
            stopped[i] = as_lbfgs_leaves_it(self.sampler, objective, sample.take(np.r_[i]))
        return stopped

    def _is_noticed(self, changes: Array) -> Array:
        """Whether each change moves a coefficient by over `UNNOTICED` standard errors."""
        return (np.abs(changes) / self.std_errors).max(axis=(1, 2)) > UNNOTICED

    def _unseen_way(self, coefficients: Array, sample: Sample) -> Array:
        """The part of the way from the solver's starting point that the data cannot see."""
        if not self.null.size:
            return np.zeros_like(coefficients)
        starts = starting_points(self.sampler.form, sample)
        return self._along_null(coefficients - starts, sample)

    def _along_null(self, coefficients: Array, sample: Sample) -> Array:
        """The projection of the coefficients on each resample's unseen directions."""
        null = self._null(sample)
        along = np.linalg.solve(
            null.swapaxes(1, 2) @ null, (coefficients @ null).swapaxes(1, 2)
        )
        return (null @ along).swapaxes(1, 2)

    def _null(self, sample: Sample) -> Array:
        """Each resample's unseen directions: (b, width, d), or (1, width, d) if shared.

        They differ between resamples where a pipeline scales the indicators.
        """
        if sample.designs is None:
            return self.null[None]
        seen = sample.designs @ self.null
        if np.abs(seen).max() <= STILL_UNSEEN * np.abs(sample.designs).max():
            return self.null[None]
        # Cancel what a resample sees of the data's unseen directions, using the seen ones.
        bases = sample.designs @ self.whitener
        undone = np.linalg.solve(
            regularized(bases.swapaxes(1, 2) @ bases), bases.swapaxes(1, 2) @ seen
        )
        return self.null - self.whitener @ undone


def _unseen_and_seen(sampler: Sampler) -> tuple[Array, Array]:
    """`Stopping.null` and `Stopping.whitener`, in the units in which the penalty acts."""
    objective, mass = sampler.form.objective, sampler.full.sample.mass[0]
    penalty = objective.ridge * (mass if objective.averaged else 1)
    _, singular, axes = np.linalg.svd(sampler.design)
    seen = int((singular > UNSEEN * penalty**0.5).sum())
    return axes[seen:].T, axes[:seen].T / singular[:seen]
