"""The gradients and Hessians of a generalized linear model, for many resamples at once.

`_newton.py` steps through r coordinates u for each output. The linear predictor is Z B u,
plus any offset, where Z, (n, q), is an orthonormal basis and B, (q, r), is the identity
unless each resample has a design of its own. The ridge penalty is u'Pu / 2. The model's
`Loss` gives each row's score s and curvature v. For a resample with counts N and weights w,
the penalized log likelihood then has::

    gradient = B'Z' diag(N w) s - P u
    -Hessian = B'Z' diag(N w v) Z B + P

The methods call that last, positive matrix the Hessian, and Z' diag(N w v) Z the
*information*. Any class weights are part of w, and may differ between resamples.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._forms.model import ModelForm, Objective
from ..._resamples.chunks import PIECE, parts
from ..._resamples.gram import OuterProducts
from ._coordinates import Coordinates
from ._sample import Sample


class Rows:
    """Some of a model's rows, as its loss reads them. Each stands for `scale` rows."""

    def __init__(
        self,
        form: ModelForm,
        positions: slice | Array = slice(None),
        scale: Array | float = 1,
    ) -> None:
        linear, loss = form.linear, form.objective.loss
        assert loss is not None
        self.positions, self.scale, self.loss = positions, scale, loss
        self.Z, self.y = linear.Z[positions], loss.responses(linear.y[positions])
        self.weights = None if linear.weights is None else linear.weights[positions]
        self.offset = None if form.offset is None else form.offset[positions]
        self.classes = linear.y[positions, 0].astype(np.intp) if form.n_classes else None

    @cached_property
    def products(self) -> OuterProducts:
        """The rows' outer products z z', times their scale."""
        return OuterProducts(self.Z, self.scale * np.ones(len(self.Z)))

    def predictor(self, points: Array, part: slice = slice(None)) -> Array:
        """The predictors, (b, outputs, rows), at points of the basis, (b, outputs, q)."""
        tile = self.Z[part].astype(points.dtype, copy=False)
        predictor = points.reshape(-1, tile.shape[1]) @ tile.T
        predictor = predictor.reshape(*points.shape[:2], len(tile))
        if self.offset is not None:  # It is no part of a shape.
            predictor[:, 0] += self.offset[part].astype(tile.dtype)
        return predictor

    def mass(self, counts: Array, factors: Array | None, part: slice, kind: type) -> Array:
        """N w with any class weights, (b, rows), from the counts of this part's rows."""
        mass: Array = counts.astype(kind)
        if self.weights is not None:
            mass *= self.weights[part].astype(kind)
        if factors is not None and self.classes is not None:
            mass *= factors.astype(kind).take(self.classes[part], axis=1)
        return mass


@dataclass(frozen=True, eq=False)
class Quadratics:
    """The log likelihoods of b resamples, as those of some `rows` plus a quadratic.

    At a point c of the basis, that is pull'c - c'Ic / 2, for the information I.
    """

    rows: Rows
    counts: Array
    """How many times each of those rows counts: (b, rows)."""
    pull: Array
    """Shape (b, free outputs, q)."""
    information: Array
    """Shape (b, free outputs, free outputs, q, q)."""

    def __getitem__(self, which: Array) -> Quadratics:
        arrays = (self.counts, self.pull, self.information)
        return Quadratics(self.rows, *(values[which] for values in arrays))

    def gradient(self, points: Array) -> Array:
        """The quadratic's gradient, at each resample's point or at a shared one."""
        return (
            self.pull - (self.information @ points[:, None, :, :, None]).sum(axis=2)[..., 0]
        )


class Likelihood:
    """The penalized log likelihoods of b resamples, as functions of coordinates.

    The coordinates, `at`, have the shape (b, free outputs, r). The sample's counts are
    those of `rows`. `factors` are the resamples' class weights, and `total` their total
    weights.
    """

    def __init__(
        self, form: ModelForm, rows: Rows, coordinates: Coordinates, sample: Sample
    ) -> None:
        assert sample.counts is not None
        self.rows, self.counts, self.contrasts = rows, sample.counts, rows.loss.contrasts
        self.all_counts, self.quadratics = sample.counts, sample.quadratics
        if self.quadratics is not None:
            self.rows, self.counts = self.quadratics.rows, self.quadratics.counts
        self.factors, self.total = class_factors(form, coordinates.objective, sample)
        self.bases = coordinates.bases(sample)
        self.penalties = coordinates.penalties(self.total)
        self.allowed = coordinates.allowed

    def take(self, which: Array) -> Likelihood:
        """The likelihoods of some of the resamples, given by positions or a mask."""
        subset = copy(self)
        subset.all_counts = subset.counts = self.all_counts[which]
        subset.total = self.total[which]
        if self.quadratics is not None:
            subset.quadratics = self.quadratics[which]
            subset.counts = subset.quadratics.counts
        if self.factors is not None:
            subset.factors = self.factors[which]
        if self.bases is not None:
            subset.bases = self.bases[which]
        if len(self.penalties) > 1:  # Otherwise one penalty serves all the resamples.
            subset.penalties = self.penalties[which]
        return subset

    def estimated_from(self, rows: Rows) -> Likelihood:
        """The same likelihoods, roughly, from some rows that stand for them all."""
        rough = copy(self)
        rough.rows, rough.counts = rows, self.all_counts[:, rows.positions]
        rough.quadratics = None
        return rough

    def in_basis(self, at: Array) -> Array:
        """The coordinates u as points of the basis Z, B u: (b, free outputs, q)."""
        return at if self.bases is None else at @ self.bases.transpose(0, 2, 1)

    def from_basis(self, vectors: Array) -> Array:
        """Gradients g in the basis Z as those in coordinates, B'g: (b, free outputs, r)."""
        if self.allowed is not None:
            return (vectors.reshape(len(vectors), -1) @ self.allowed).reshape(vectors.shape)
        return vectors if self.bases is None else vectors @ self.bases

    def gradient(self, at: Array, precision: type = float) -> Array:
        """Each resample's gradient, (b, free outputs, r), at its own point or a shared one.

        It works on a tile of rows at a time, which stays in a core's cache. `precision` is
        the type of the arithmetic within a tile.
        """
        rows, (b, n) = self.rows, self.counts.shape
        points: Array = (self.contrasts @ self.in_basis(at)).astype(precision)
        total = np.zeros((b, *points.shape[1:]))
        for part in parts(n, b * points.shape[1] + points.shape[2], PIECE):
            y: Array = rows.y[:, part].astype(precision)
            scores = rows.loss.score(rows.predictor(points, part), y)
            mass = rows.mass(self.counts[:, part], self.factors, part, precision)[:, None]
            scores = np.multiply(scores, mass, out=scores if len(scores) == b else None)
            tile: Array = rows.Z[part].astype(precision, copy=False)
            total += (scores.reshape(-1, len(tile)) @ tile).reshape(total.shape)
        total = self.contrasts.T @ total
        if self.quadratics is not None:
            total += self.quadratics.gradient(self.in_basis(at))
        return self.from_basis(total) - at @ self.penalties

    def information(self, at: Array) -> Array:
        """Z' diag(N w v) Z, in blocks: (b, free outputs, free outputs, q, q)."""
        rows, (b, outputs, _) = self.rows, at.shape
        predictor = rows.predictor(self.contrasts @ self.in_basis(at))
        mass = rows.mass(self.counts, self.factors, slice(None), float)
        blocks = np.empty((b, outputs, outputs, *[rows.Z.shape[1]] * 2))
        for k, m, curvature in rows.loss.curvatures(predictor, rows.y):
            blocks[:, k, m] = blocks[:, m, k] = rows.products.grams(mass * curvature)
        return blocks if self.quadratics is None else blocks + self.quadratics.information

    def hessians(self, information: Array, added: Array) -> Array:
        """Each resample's Hessian, as one square matrix of side free outputs * r.

        Each block I of the information becomes B'IB. `added`, (b or 1, r, r), such as the
        penalty, is added to the blocks on the diagonal.
        """
        if self.bases is not None:
            bases = self.bases[:, None, None]
            information = bases.swapaxes(-1, -2) @ information @ bases
        _, outputs, _, r, _ = information.shape
        blocks = information + np.eye(outputs)[:, :, None, None] * added[:, None, None]
        hessians = blocks.swapaxes(2, 3).reshape(-1, outputs * r, outputs * r)
        if self.allowed is None:
            return hessians
        # The gradient is 0 in the other directions, so any usual curvature serves there.
        usual = np.einsum("bjj->b", hessians)[:, None, None] / (outputs * r)
        barred = np.eye(outputs * r) - self.allowed
        return self.allowed @ hessians @ self.allowed + usual * barred


def class_factors(
    form: ModelForm, objective: Objective, sample: Sample
) -> tuple[Array | None, Array]:
    """Each resample's class weights, (b, classes) or None if all are 1, and total weight.

    Both are 0 for a resample that lacks a class, which leaves it to refitting.
    """
    if not form.n_classes:
        return None, sample.mass
    assert sample.responses is not None
    masses, sizes = np.split(sample.responses, 2, axis=1)
    complete, factors = masses.all(axis=1, keepdims=True), objective.class_weights
    if isinstance(factors, str):
        # Balancing gives each class the mean size of a class, divided by its own.
        sizes = masses if factors == "by weights" else sizes
        factors = np.divide(sizes.mean(axis=1, keepdims=True), np.where(complete, sizes, 1))
    if factors is None and complete.all():
        return None, masses.sum(axis=1)
    if factors is None:
        factors = np.ones(form.n_classes)
    factors = complete * factors
    return factors, (masses * factors).sum(axis=1)
