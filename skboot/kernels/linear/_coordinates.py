"""Coordinates in which each resample's equations are well conditioned.

A model's columns may be nearly collinear, or differ much in scale. So the least squares and
Newton solvers do not solve for the `width` coefficients, but for r coordinates u::

    coefficients = T u,    linear predictor = Z B u

Z, (n, q), is an orthonormal basis of the fixed features. If every resample has the same
design, u are coordinates in that basis and B is the identity. If a pipeline's steps, such
as a scaler, give each resample a design Z A* of its own, then B = A* T. T is then chosen so
that, for the data themselves, B'B plus the ridge penalty is the identity.
"""

import numpy as np
from scipy.linalg import block_diag

from ..._checks import Array
from ..._forms.design import Design
from ..._forms.model import Objective
from ._sample import Sample, Sampler


class Coordinates:
    """The map T from coordinates to coefficients, and each resample's B and penalty."""

    def __init__(self, sampler: Sampler, objective: Objective) -> None:
        form, self.objective = sampler.form, objective
        self.to_terms = form.linear.to_terms
        """T: (width, r)."""
        if form.varies:
            scale = sampler.full.sample.mass[0] if objective.averaged else 1
            ridge = objective.ridge if objective.penalized else 0.0
            # A ridge penalty acts as one more row of the design for each slope.
            root = (ridge * scale) ** 0.5
            penalty = root * np.eye(sampler.design.shape[1])[form.intercept :]
            stacked = np.vstack([sampler.design, penalty])
            self.to_terms = Design(stacked, None, False).whitener()
        slopes = self.to_terms[form.intercept :]
        self._ridge = objective.ridge * slopes.T @ slopes
        self.allowed: Array | None = None
        """Where the loss has a shape, the projector on the coordinates of all the outputs
        that keeps that last output the same in every row."""
        if objective.loss is not None and objective.loss.has_shape:
            ones = form.linear.row_weights @ form.linear.Z  # The coordinates of a constant.
            self.allowed = block_diag(
                np.eye(len(ones)), np.outer(ones, ones) / (ones @ ones)
            )

    def bases(self, sample: Sample) -> Array | None:
        """Each resample's B, (b, q, r), or None if the design is fixed and B is I."""
        return None if sample.designs is None else sample.designs @ self.to_terms

    def penalties(self, mass: Array) -> Array:
        """P, such that u'Pu / 2 is the ridge penalty: (b or 1, r, r).

        If the objective averages its loss, P grows with a resample's total weight, `mass`.
        """
        if self.objective.averaged:
            return self._ridge * mass[:, None, None]
        return self._ridge * np.ones((1, 1, 1))

    def coefficients(self, coordinates: Array) -> Array:
        """The coefficients T u, (b, outputs, width), from coordinates (b, outputs, r)."""
        flat = coordinates.reshape(-1, coordinates.shape[2]) @ self.to_terms.T
        return flat.reshape(*coordinates.shape[:2], len(self.to_terms))


def in_coordinates(bases: Array | None, matrices: Array) -> Array:
    """Matrices M of the basis, (b, q, q), in the coordinates: B'MB, (b, r, r)."""
    return matrices if bases is None else bases.transpose(0, 2, 1) @ matrices @ bases
