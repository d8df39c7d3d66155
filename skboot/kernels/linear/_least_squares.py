"""Solving least squares and ridge regression, for the change from the full fit."""

import numpy as np

from ..._checks import Array
from ..._forms.linear import LinearForm
from ..._forms.model import Objective
from ..._resamples.gram import solve
from ._coordinates import Coordinates, inner
from ._lost import unseen
from ._sample import Sample, Sampler


class LeastSquares:
    """(B'GB + P) u = B'(G c + sum N w z e), in the notation of `Sample`."""

    def __init__(self, sampler: Sampler, objective: Objective) -> None:
        self.linear, self.objective = sampler.form.linear, objective
        self.coordinates = Coordinates(sampler, objective)

    def __call__(self, sample: Sample) -> Array:
        (grams, right, _), start = sample.sums(), self.linear.solution
        bases = self.coordinates.bases(sample)
        penalties = self.coordinates.penalties(sample.mass)
        if bases is None:
            right = right - penalties @ start
        else:
            right, start = bases.transpose(0, 2, 1) @ (right + grams @ start), np.zeros(1)
        matrices = inner(bases, grams) + penalties
        step, singular = solve(matrices, right)
        if singular.any() and not self.objective.penalized:
            # Any solution gives the terms that are not lost. This is the shortest step.
            which = np.flatnonzero(singular)
            filler = unseen(self.coordinates, sample.take(which), grams[which])
            step[which], singular[which] = solve(matrices[which] + filler, right[which])
        step[singular] = np.nan
        return self.coordinates.coefficients((start + step).transpose(0, 2, 1))


def with_new_responses(form: LinearForm, scores: Array) -> Array:
    """With X fixed, c* = (I + P)^-1 (c + scores), for scores (b, q, outputs)."""
    return form.terms(form.inverse @ (form.solution + scores))


def without_rows(form: LinearForm, rows: Array) -> Array:
    """Without row i, c* = c - (I + P)^-1 z_i w_i e_i / (1 - h_i) (Sherman-Morrison)."""
    Z, mass = form.Z[rows], form.row_weights[rows]
    moved = Z @ form.inverse
    unfitted = 1 - mass * np.einsum("ij,ij->i", moved, Z)
    deleted = form.residuals[rows] * (mass / unfitted)[:, None]
    terms = form.terms(form.solution - moved[:, :, None] * deleted[:, None])
    terms[mass * np.einsum("ij,ij->i", Z, Z) > 1 - 1e-5] = np.nan
    return terms
