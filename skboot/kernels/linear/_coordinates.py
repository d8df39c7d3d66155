"""Coordinates in which each resample's equations are near the identity."""

import numpy as np

from ..._checks import Array
from ..._forms.design import Design
from ..._forms.model import Objective
from ._sample import Sample, Sampler


class Coordinates:
    """The coefficients are T u, and the linear predictor is Z B u, for r coordinates u.

    With a fixed design, they are those of the basis, and B is the identity. Otherwise
    B = A* T, and T makes B'B plus the penalty the identity for the data themselves.
    """

    def __init__(self, sampler: Sampler, objective: Objective) -> None:
        form, self.objective = sampler.form, objective
        self.to_terms = form.linear.to_terms
        """T: (width, r)."""
        if form.varies:
            scale = sampler.full[0].mass[0] if objective.averaged else 1
            root = (objective.penalized * objective.ridge * scale) ** 0.5
            penalty = root * np.eye(sampler.design.shape[1])[form.intercept :]
            stacked = np.vstack([sampler.design, penalty])
            self.to_terms = Design(stacked, None, False).whitener()
        slopes = self.to_terms[form.intercept :]
        self._ridge = objective.ridge * slopes.T @ slopes

    def bases(self, sample: Sample) -> Array | None:
        """B: (b, q, r), or None for the identity."""
        return None if sample.designs is None else sample.designs @ self.to_terms

    def penalties(self, mass: Array) -> Array:
        """P, such that u'Pu / 2 is the ridge penalty: (b or 1, r, r)."""
        return self._ridge * (mass[:, None, None] if self.objective.averaged else [[[1]]])

    def coefficients(self, coordinates: Array) -> Array:
        """From shape (b, outputs, r) to (b, outputs, width)."""
        flat = coordinates.reshape(-1, coordinates.shape[2]) @ self.to_terms.T
        return flat.reshape(*coordinates.shape[:2], len(self.to_terms))


def inner(bases: Array | None, matrices: Array) -> Array:
    """B'MB."""
    return matrices if bases is None else bases.transpose(0, 2, 1) @ matrices @ bases
