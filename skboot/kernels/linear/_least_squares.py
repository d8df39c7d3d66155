"""Solving least squares and ridge regression for many resamples at once.

Z, (n, q), is an orthonormal basis of the fixed features. The fit to all the data in that
basis has coordinates c, (q, outputs), and residuals e. A resample that holds row i N_i
times, with weight w_i, enters only through its Gram matrix and its *scores*::

    G = sum N w z z',    s = sum N w z e

With a fixed design and a ridge penalty P, its coordinates are c + (G + P)^-1 (s - Pc).
`LeastSquares` solves this for `ModelKernel`. The two functions serve `ClosedForm`, in the
cases that need no new matrix: only y changes, or one row is left out.
"""

import numpy as np

from ..._checks import Array
from ..._forms.linear import LinearForm
from ..._forms.model import Objective
from ..._resamples.gram import solve
from ._coordinates import Coordinates, in_coordinates
from ._lost import unseen
from ._sample import Sample, Sampler

FULL_LEVERAGE = 1 - 1e-5
"""Above this leverage a row alone all but determines some direction. Without it a term may
be lost, and 1 - h is too small to divide by, so that resample is refitted."""


class LeastSquares:
    """Solves each resample's normal equations, (B'GB + P) u = B'(G c + s).

    The linear predictor is Z B u, as in `Coordinates`. For a fixed design, B is I.
    """

    def __init__(self, sampler: Sampler, objective: Objective) -> None:
        self.linear, self.objective = sampler.form.linear, objective
        self.coordinates = Coordinates(sampler, objective)

    def __call__(self, sample: Sample) -> Array:
        """The coefficients, (b, outputs, width), or NaN for those left to refitting."""
        grams, scores, _ = sample.sums()
        full_fit = self.linear.solution
        bases = self.coordinates.bases(sample)
        penalties = self.coordinates.penalties(sample.mass)
        if bases is None:
            # Solving for the change from the full fit loses fewer digits.
            start = full_fit
            right = scores - penalties @ full_fit
        else:
            start = np.zeros(1)
            right = bases.transpose(0, 2, 1) @ (scores + grams @ full_fit)
        matrices = in_coordinates(bases, grams) + penalties
        step, singular = solve(matrices, right)
        if singular.any() and not self.objective.penalized:
            # Any solution gives the terms that are not lost. This is the shortest step.
            which = np.flatnonzero(singular)
            filler = unseen(self.coordinates, sample.take(which), grams[which])
            step[which], singular[which] = solve(matrices[which] + filler, right[which])
        step[singular] = np.nan
        return self.coordinates.coefficients((start + step).transpose(0, 2, 1))


def with_new_responses(form: LinearForm, scores: Array) -> Array:
    """The terms, (b, k), of resamples that keep X and have new responses y*.

    Their coordinates are (I + P)^-1 (c + scores), for scores Z'Wy* - c, (b, q, outputs).
    """
    return form.terms(form.inverse @ (form.solution + scores))


def without_rows(form: LinearForm, rows: Array) -> Array:
    """The terms, (b, k), with each of `rows` left out in turn.

    Without row i, of leverage h_i, c* = c - (I + P)^-1 z_i w_i e_i / (1 - h_i), by the
    Sherman-Morrison formula.
    """
    Z, weights = form.Z[rows], form.row_weights[rows]
    directions = Z @ form.inverse
    leverage = weights * np.einsum("ij,ij->i", directions, Z)
    deleted_residuals = form.residuals[rows] * (weights / (1 - leverage))[:, None]
    terms = form.terms(form.solution - directions[:, :, None] * deleted_residuals[:, None])
    unpenalized_leverage = weights * np.einsum("ij,ij->i", Z, Z)
    terms[unpenalized_leverage > FULL_LEVERAGE] = np.nan
    return terms
