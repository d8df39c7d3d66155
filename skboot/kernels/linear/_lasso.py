"""The lasso and the elastic net: coordinate descent on many Gram matrices at once.

It starts, sweeps and stops as scikit-learn's does (Friedman, Hastie and Tibshirani 2010).
So the two agree even where collinear columns leave a choice of solutions.
"""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._forms.model import Objective
from ._sample import Sample, Sampler


class Lasso:
    def __init__(self, sampler: Sampler, objective: Objective) -> None:
        self.sampler, self.objective = sampler, objective

    def __call__(self, sample: Sample, penalties: Array | None = None) -> Array:
        """`penalties` are each resample's own lasso and ridge: (2, b)."""
        objective = self.objective
        lasso, ridge = (
            (objective.lasso, objective.ridge) if penalties is None else penalties
        )
        each = []
        for output in range(self.sampler.form.linear.y.shape[1]):
            problem = Centred(self.sampler, sample, output)
            slopes = problem.descend(objective, lasso, ridge)
            each.append(problem.coefficients(slopes.T[:, None]))
        return np.concatenate(each, axis=1)


class Centred:
    """Each resample's X'X, X'y and y'y, with X and y centred if there is an intercept.

    Resamples run along the last axis, so that one coordinate of them all is contiguous.
    """

    def __init__(self, sampler: Sampler, sample: Sample, output: int = 0) -> None:
        grams, scores, squares = sample.sums()
        self.intercept, self.mass = sampler.form.intercept, sample.mass
        self.designs = sampler.design[None] if sample.designs is None else sample.designs
        self.fit = sampler.form.linear.solution[:, output]
        # y = Z c + e. The first coordinate is the constant, which centring removes anyway.
        c, X = self.fit.copy(), self.designs[:, :, self.intercept :].copy()
        if self.intercept:
            c[0] = X[:, 0] = 0
        scores = scores[..., output]
        Zy = scores + grams @ c
        self.yy = squares[:, output] + (scores + Zy) @ c
        if self.intercept:
            self.through, self.level = (
                grams[:, 0] / grams[:, 0, :1],
                Zy[:, 0] / grams[:, 0, 0],
            )
            self.yy -= Zy[:, 0] * self.level
            Zy = Zy - self.through * Zy[:, :1]
            grams = grams - grams[:, :, :1] * self.through[:, None]
        self.XX = np.ascontiguousarray(
            (X.transpose(0, 2, 1) @ grams @ X).transpose(1, 2, 0)
        )
        self.Xy = np.ascontiguousarray((Zy[:, None] @ X)[:, 0].T)

    def coefficients(self, slopes: Array) -> Array:
        """With the intercept before the slopes, which have shape (b, fits, p)."""
        if not self.intercept:
            return slopes
        means = (self.through[:, None] @ self.designs)[:, 0]
        level = (self.level + self.fit[0])[:, None, None] - slopes @ means[:, 1:, None]
        return np.concatenate([level / means[:, :1, None], slopes], axis=2)

    def descend(
        self,
        objective: Objective,
        lasso: Array | float,
        ridge: Array | float,
        start: Array | None = None,
    ) -> Array:
        """The slopes, (p, b). NaN where they have not settled after `max_iter` sweeps."""
        XX, Xy, yy, l1, l2 = self.XX, self.Xy, self.yy, lasso * self.mass, ridge * self.mass
        slopes = np.zeros_like(Xy) if start is None else start.copy()
        result, active = np.full_like(Xy, np.nan), np.arange(len(yy))
        going, steady = np.isfinite(slopes[0] + yy + l1), np.ones(len(yy), dtype=bool)
        for _ in range(objective.max_iter):
            if (steady & going).any():
                gap = _duality_gap(XX, Xy, yy, slopes, l1, l2, objective.positive)
                done = going & steady & (gap <= objective.tol * yy)
                result[:, active[done]] = slopes[:, done]
                going &= ~done
            if not going.any():
                break
            if 2 * going.sum() < len(going):
                XX, Xy, yy, l1, l2, slopes, active, going = (
                    np.compress(going, each, axis=-1)
                    for each in (XX, Xy, yy, l1, l2, slopes, active, going)
                )
            before = slopes.copy()
            _sweep(XX, Xy, slopes, l1, l2, objective.positive)
            largest = np.abs(slopes).max(axis=0)
            steady = np.abs(slopes - before).max(axis=0) <= objective.tol * largest
            steady |= largest == 0
        return result


def _sweep(
    XX: Array, Xy: Array, slopes: Array, l1: Array, l2: Array, positive: bool
) -> None:
    """Each slope in turn becomes its soft-thresholded product with the others' residual."""
    curvature = np.diagonal(XX).T + l2
    curvature[curvature <= 0] = np.inf
    floor = -np.inf if positive else -l1
    for j, row in enumerate(XX):
        slopes[j] = 0
        pull = Xy[j] - np.einsum("pb,pb->b", row, slopes)
        pull -= np.minimum(np.maximum(pull, floor), l1)
        np.divide(pull, curvature[j], out=slopes[j])


def _duality_gap(
    XX: Array, Xy: Array, yy: Array, slopes: Array, l1: Array, l2: Array, positive: bool
) -> Array:
    """A bound on the distance from the least objective (Kim and others 2007).

    The dual point is the residual, shrunk until no column's product with it exceeds l1.
    """
    pull = Xy - np.einsum("jpb,pb->jb", XX, slopes) - l2 * slopes
    residual_y = yy - np.einsum("pb,pb->b", slopes, Xy)
    squares = residual_y - np.einsum("pb,pb->b", slopes, pull)  # With the ridge's part.
    shrink = l1 / np.maximum((pull if positive else np.abs(pull)).max(axis=0), l1)
    primal = squares / 2 + l1 * np.abs(slopes).sum(axis=0)
    return primal - (shrink * residual_y - shrink**2 * squares / 2)
