"""The form of least squares, ridge, and logistic and Poisson regression."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .._checks import Array
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from .._resamples.stack import Arrays, Stack
from .base import Form, Formula
from .design import Design


@dataclass(eq=False)
class LinearForm(Formula):
    """Minimizes the weighted deviance plus ``penalty * |coefficients|^2``.

    The terms are the intercept and coefficients of each output in turn. The work is
    done in an orthonormal basis Z of the design, so that ill-conditioned data lose no
    accuracy; `back` leads from its coordinates to the terms.
    """

    X: Array
    y: Array
    """Shape (n, outputs)."""
    weights: Array | None
    intercept: bool
    penalty: float = 0.0
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    offset: Array | None = None
    averaged: bool = False
    """Whether the deviance is divided by the sum of the weights."""
    scaler: tuple[bool, bool] | None = None
    """Whether each resample's columns are first (centred, scaled)."""

    interval = "symmetric"

    @cached_property
    def design(self) -> Design:
        return Design(self.X, self.weights, self.intercept)

    @cached_property
    def back(self) -> Array:
        T = self.design.whitener()
        if not self.intercept:
            return T
        level = np.concatenate([[self.design.total**-0.5], -self.design.mean @ T])
        return np.vstack([level, np.pad(T, ((0, 0), (1, 0)))])

    @property
    def slopes(self) -> Array:
        """The rows of `back` that give the coefficients."""
        return self.back[int(self.intercept) :]

    @cached_property
    def Z(self) -> Array:
        Z = np.empty((len(self.X), self.back.shape[1]))
        for rows in parts(*self.X.shape):
            np.matmul(self.design.centred(rows), self.slopes, out=Z[rows])
        if self.intercept:
            Z[:, 0] = self.back[0, 0]
        return Z

    @cached_property
    def mass(self) -> Array:
        return np.ones(len(self.X)) if self.weights is None else self.weights

    @cached_property
    def ridge(self) -> Array:
        """The penalty matrix, in the basis."""
        return self.penalty * self.slopes.T @ self.slopes

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(np.eye(len(self.ridge)) + self.ridge)

    @cached_property
    def solution(self) -> Array:
        """The least-squares coordinates, shape (rank, outputs)."""
        solution = np.zeros((len(self.ridge), self.y.shape[1]))
        for _ in range(2):  # The second pass removes the rounding of the first.
            residuals = self.mass[:, None] * (self.y - self.Z @ solution)
            solution += self.inverse @ (self.Z.T @ residuals - self.ridge @ solution)
        return solution

    @cached_property
    def residuals(self) -> Array:
        return self.y - self.Z @ self.solution

    def leverage(self, inverse: Array) -> Array:
        each = [
            np.einsum("ij,ij->i", self.Z[rows] @ inverse, self.Z[rows])
            for rows in parts(*self.Z.shape)
        ]
        return self.mass * np.concatenate(each)

    def terms(self, coordinates: Array) -> Array:
        """From shape (b, rank, outputs) to (b, k)."""
        b, q, _ = coordinates.shape
        return (coordinates.transpose(0, 2, 1).reshape(-1, q) @ self.back.T).reshape(b, -1)

    def formula(self, plan: Plan) -> Formula | None:
        plain = self.family == "gaussian" and self.scaler is None
        usable = plain and plan.moves in ("rows", "responses") and self.back.size
        return self if usable else None

    @cached_property
    def arrays(self) -> Arrays:  # type: ignore[override]
        weights = None if self.weights is None else self.weights[:, None]
        return Arrays(self.Z, self.y, weights)

    def influence(self, stack: Stack) -> Array:
        """The change on leaving each row out, whose squares add up to HC3."""
        sensitivity, residuals, leverage = self._fit(stack)
        pull = residuals * np.where(leverage < 1 - 1e-6, 1 / (1 + 1e-300 - leverage), 0)
        if stack.weights is not None:
            pull *= stack.weights
        influence = pull[..., None] * sensitivity[:, :, None]
        return influence.reshape(*pull.shape[:2], -1)

    @cached_property
    def data_influence(self) -> Array:
        """As `influence` gives it, but in pieces: the data may be large."""
        spare = 1 - self.leverage(self.inverse)
        scale = np.divide(self.mass, spare, out=np.zeros(len(spare)), where=spare > 1e-6)
        pull, through = self.residuals * scale[:, None], self.inverse @ self.back.T
        influence = np.empty((len(pull), pull.shape[1], len(self.back)))
        for rows in parts(*self.Z.shape):
            influence[rows] = pull[rows, :, None] * (self.Z[rows] @ through)[:, None]
        return influence.reshape(len(pull), -1)

    def pooled_covariance(self, stack: Stack) -> Array:
        sensitivity, residuals, leverage = self._fit(stack)
        weights = 1.0 if stack.weights is None else stack.weights
        df = np.maximum(stack.count - leverage.sum(axis=1, keepdims=True), 1)
        errors = residuals.transpose(0, 2, 1) @ (weights * residuals) / df
        shape = sensitivity.transpose(0, 2, 1) @ (weights * sensitivity)
        k = errors.shape[1] * shape.shape[1]
        product = errors[:, :, None, :, None] * shape[:, None, :, None, :]
        return product.reshape(-1, k, k)

    def _fit(self, stack: Stack) -> tuple[Array, Array, Array]:
        """Each resample's rows of X (X'WX)^-1, residuals and leverages."""
        Z = stack.X
        weighted = Z if stack.weights is None else Z * stack.weights
        across = weighted.transpose(0, 2, 1)
        # The jitter keeps a singular resample from stopping the whole stack.
        inverse = np.linalg.inv(across @ Z + self.ridge + 1e-9 * np.eye(Z.shape[2]))
        residuals = stack.y - Z @ self.solution
        step = inverse @ (across @ residuals - self.ridge @ self.solution)
        leverage = np.einsum("bmq,bmq->bm", Z @ inverse, weighted)[..., None]
        return Z @ (inverse @ self.back.T), residuals - Z @ step, leverage


def least_squares(form: Form | None) -> LinearForm | None:
    """The form, if it is that of least squares or of ridge regression."""
    return form if isinstance(form, LinearForm) and form.family == "gaussian" else None
