"""Repeating `RidgeCV`'s choice of penalty by leave-one-out, within each resample.

A resample gives row i the weight W_i = N_i w_i. Under the penalty alpha, let the row have
the residual e_i and the leverage h_i. Its error, had all its copies been left out, is
e_i / (1 - h_i). The resample takes the penalty with the least sum of W_i times its square.

One decomposition serves all the penalties. In the notation of `_coordinates.py`, it finds
axes V in which both V'B'GBV = diag(seen) and V'PV = diag(penalized). The matrix to invert
under any alpha is then diagonal too.
"""

from collections.abc import Callable

import numpy as np

from ..._checks import Array
from ..._forms.model import LeaveOneOut, Objective
from ..._resamples.gram import regularized
from ._coordinates import Coordinates, in_coordinates
from ._least_squares import FULL_LEVERAGE
from ._sample import Sample, Sampler
from ._tuning import Solver, Tuner, fit_chosen

SAME_ERROR = 1e-4
"""The share by which the least error may differ from the model's own, which may have been
computed in single precision."""


class LeaveOneOutTuner(Tuner):
    """Chooses among ridge penalties by their leave-one-out errors."""

    def __init__(
        self,
        sampler: Sampler,
        tuning: LeaveOneOut,
        solver_of: Callable[[Objective], Solver],
    ) -> None:
        self.sampler, self.tuning = sampler, tuning
        self.solvers = [solver_of(candidate) for candidate in tuning.candidates]
        objective = sampler.form.objective
        self.coordinates = Coordinates(sampler, objective)
        self.ratios = np.array([c.ridge for c in tuning.candidates]) / objective.ridge
        """Each candidate's penalty, as a multiple of the one chosen for all the data."""

    def __call__(self, sample: Sample, seeds: Array) -> tuple[Array, Array]:
        errors = self._errors(sample)
        chosen, scored = errors.argmin(axis=1), np.isfinite(errors.sum(axis=1))
        shape = self.sampler.form.fit.coefficients.shape[1:]
        return fit_chosen(self.solvers, sample, chosen, scored, shape), chosen

    def reproduces(self) -> bool:
        errors = self._errors(self.sampler.full.sample)[0] / self.sampler.form.linear.y.size
        return bool(np.isclose(errors.min(), self.tuning.least_error, SAME_ERROR, atol=0))

    def _errors(self, sample: Sample) -> Array:
        """The weighted sums of squared errors, (b, candidates), or NaN where unsure."""
        assert sample.counts is not None
        linear, (grams, scores, _) = self.sampler.form.linear, sample.sums()
        axes, inverses = self._diagonalized(sample)
        # Z'Wy along the axes, and from that every fit: (b, outputs, candidates, r).
        along = (scores + grams @ linear.solution).transpose(0, 2, 1) @ axes
        fits = along[:, :, None] * inverses[:, None]
        errors = np.full((len(sample), len(self.ratios)), np.nan)
        for i in np.flatnonzero(sample.mass > 0):
            rows = np.flatnonzero(sample.counts[i] > 0)
            mass = sample.counts[i, rows] * linear.row_weights[rows]
            rotated = axes[i].T @ linear.Z.take(rows, axis=0).T
            residuals = linear.y[rows].T[:, None] - fits[i] @ rotated
            leverage = inverses[i] @ np.square(rotated, out=rotated) * mass
            if leverage.max() < FULL_LEVERAGE:
                errors[i] = (np.square(residuals / (1 - leverage)) @ mass).sum(axis=0)
        return errors

    def _diagonalized(self, sample: Sample) -> tuple[Array, Array]:
        """The axes B V, (b, q, r), and the diagonal inverses, (b, candidates, r)."""
        bases, penalty = (
            self.coordinates.bases(sample),
            self.coordinates.penalties(sample.mass),
        )
        factors = np.linalg.cholesky(
            regularized(in_coordinates(bases, sample.sums()[0]) + penalty)
        )
        whiteners = np.linalg.inv(factors).transpose(0, 2, 1)
        penalized, rotations = np.linalg.eigh(in_coordinates(whiteners, penalty))
        penalized = penalized.clip(0, 1)[:, None]
        axes = whiteners @ rotations
        inverses = 1 / (1 - penalized + self.ratios[:, None] * penalized)
        return axes if bases is None else bases @ axes, inverses
