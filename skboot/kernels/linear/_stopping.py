"""Allowing for where a model's own solver stops, which is not quite at the minimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._forms.design import Design
from ..._forms.model import Objective
from ._sample import Sample, Sampler

STOPS_BELOW = 1.2
"""In tolerances, the pull at which scikit-learn's L-BFGS stops as often as it goes on."""
UNNOTICED = 0.1
"""A distance, in standard errors, that is left as it is."""


@dataclass(frozen=True, eq=False)
class Stopping:
    """Moves exact solutions to where that solver would have left them.

    A full set of indicators makes the intercept and their coefficients collinear, so only
    the penalty divides the level among them. A solver that starts from zero first finds the
    shortest solution. If the penalty's pull there is within its tolerance, as on many rows,
    it stops, perhaps several standard errors from the minimum.
    """

    null: Array
    """The changes of the coefficients that the data cannot see: (width, d)."""
    whitener: Array
    objective: Objective
    shift: Array | float = 0.0

    @classmethod
    def of(cls, sampler: Sampler, exact: Array, noise: Array) -> Stopping | None:
        """None if the model's fit is too far from the `exact` one to be of this form.

        `noise` is each output's standard deviation, as a standard error is reckoned.
        """
        form, design = sampler.form, Design(sampler.design, None, False)
        own, objective, whitener = form.fit.coefficients, form.objective, design.whitener()
        null, distance = np.empty((len(whitener), 0)), own - exact
        if design.deficient and objective.gradient_tol and objective.penalized:
            null = linalg.orth(design.vectors[:, design.rank :] / design.norms[:, None])
            # Near the threshold the full fit may have gone any share of the way.
            flat = exact @ null @ null.T
            share = -np.vdot(distance, flat) / max(np.vdot(flat, flat), 1e-300)
            distance = distance + np.clip(share, 0, 1) * flat
        if not objective.penalized:
            distance = np.where(design.null_direction != 0, 0 * exact, distance)
        errors = np.outer(noise, np.linalg.norm(whitener, axis=1)) + 1e-7 * np.abs(own)
        worst = (np.abs(distance) / (errors + 1e-12 * np.abs(own).max() + 1e-300)).max()
        if not worst <= objective.slack:
            return None
        shift = distance if worst > UNNOTICED and not objective.lasso else 0.0
        return cls(null, whitener, objective, shift)

    def __call__(self, coefficients: Array, sample: Sample) -> Array:
        if self.null.size:
            null, objective = self._null(sample), self.objective
            along = np.linalg.solve(
                null.swapaxes(1, 2) @ null, (coefficients @ null).swapaxes(1, 2)
            )
            flat = (null @ along).swapaxes(1, 2)
            pull = objective.ridge * np.abs(flat).max(axis=(1, 2))
            pull = pull if objective.averaged else pull / sample.mass
            stops = pull < STOPS_BELOW * objective.gradient_tol
            coefficients = coefficients - stops[:, None, None] * flat
        return coefficients + self.shift

    def _null(self, sample: Sample) -> Array:
        """Where indicators are scaled, each resample has such changes of its own."""
        if sample.designs is None:
            return self.null[None]
        seen = sample.designs @ self.null
        if np.abs(seen).max() <= 1e-9 * np.abs(sample.designs).max():
            return self.null[None]
        bases = sample.designs @ self.whitener
        jitter = 1e-13 * np.eye(bases.shape[2])
        undone = np.linalg.solve(
            bases.swapaxes(1, 2) @ bases + jitter, bases.swapaxes(1, 2) @ seen
        )
        return self.null - self.whitener @ undone
