"""What the linear kernels share: Gram matrices from counts, and the scaler."""

from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.numbers import patternless
from .._forms.linear import LinearForm
from .._resamples.batch import Table
from .._resamples.chunks import CHUNK, KEPT, parts
from .._resamples.plan import Plan
from ._base import Kernel

NARROW = 48
"""Up to this many columns, a table of the rows' outer products pays for itself."""


class OuterProducts(Table):
    """For each row: the upper triangle of w z z', then any further columns.

    It is kept if it is small. Otherwise it is made again a tile at a time.
    """

    def __init__(self, Z: Array, weights: Array, further: "Further") -> None:
        self.Z, self.weights, self.further = Z, weights, further
        self.n, self.q = Z.shape
        self.upper = np.triu_indices(self.q)
        self.width = len(self.upper[0]) + further.width
        self.kept = None
        if self.q <= NARROW and self.n * self.width <= KEPT:
            self.kept = self.tile(slice(None))

    def tile(self, rows: slice | Array) -> Array:
        if self.kept is not None:
            return self.kept[rows]
        Z = np.ascontiguousarray(self.Z[rows].T)
        weighted, at = Z * self.weights[rows], 0
        tile = np.empty((self.width, Z.shape[1]))
        for j in range(self.q):
            np.multiply(Z[j:], weighted[j], out=tile[at : at + self.q - j])
            at += self.q - j
        tile[at:] = self.further.tile(rows).T
        return tile.T

    def weigh(self, counts: Array) -> Array:
        counts = np.asarray(counts, dtype=float)
        if self.kept is not None:
            return counts @ self.kept
        if self.q <= NARROW and len(counts) >= 8:
            pieces = parts(self.n, self.width, CHUNK // 2)
            return np.sum([counts[:, rows] @ self.tile(rows) for rows in pieces], axis=0)
        grams = [self._gram(row)[self.upper] for row in counts]
        pieces = parts(self.n, self.further.width)
        further = np.sum([counts[:, r] @ self.further.tile(r) for r in pieces], axis=0)
        return np.hstack([grams, further])

    def _gram(self, counts: Array) -> Array:
        drawn, gram = np.flatnonzero(counts), np.zeros((self.q, self.q))
        for part in parts(len(drawn), self.q, CHUNK):
            rows = drawn[part]
            scaled = self.Z.take(rows, axis=0)
            scaled *= np.sqrt(counts[rows] * self.weights[rows])[:, None]
            gram += scaled.T @ scaled
        return gram

    @cached_property
    def _positions(self) -> Array:
        positions = np.empty((self.q, self.q), dtype=np.intp)
        positions[self.upper] = positions.T[self.upper] = np.arange(len(self.upper[0]))
        return positions

    def split(self, sums: Array) -> tuple[Array, Array]:
        """The Gram matrices, and the sums of the further columns."""
        return sums.take(self._positions, axis=1), sums[:, len(self.upper[0]) :]


class Further:
    """For each row: z times each of the `pulls`, then what a scaler needs."""

    def __init__(self, form: LinearForm, pulls: Array) -> None:
        self.form, self.pulls = form, pulls
        self.scores = form.Z.shape[1] * pulls.shape[1]
        self.width = self.scores + (0 if form.scaler is None else 2 * form.X.shape[1] + 1)

    def tile(self, rows: slice | Array) -> Array:
        form = self.form
        pulls = self.pulls[rows]
        scores = (form.Z[rows][:, :, None] * pulls[:, None]).reshape(len(pulls), -1)
        if form.scaler is None:
            return scores
        centred = form.X[rows] - form.design.mean
        return np.hstack([scores, np.ones((len(pulls), 1)), centred, centred**2])


class LinearKernel(Kernel):
    """A kernel for a linear model whose rows are resampled."""

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form
        self.q = form.Z.shape[1]

    @staticmethod
    def suits(form: LinearForm, plan: Plan) -> bool:
        """With too few rows, most resamples would be singular and refitted anyway."""
        if plan.moves not in ("rows", "weights") or plan.binned or not form.back.size:
            return False
        if form.scaler is not None and (form.design.deficient or not form.intercept):
            return False
        spare = 1 if plan.combination or plan.moves == "weights" else 1.6
        return len(form.X) > spare * form.back.shape[1]

    def penalties(self, moments: Array) -> Array:
        """Each resample's penalty matrix, from its sums of 1, x and x squared."""
        form = self.form
        if form.scaler is None or not form.scaler[1]:
            return form.ridge
        _, sd = self._scaling(moments)
        scaled = sd[:, :, None] * form.slopes
        return form.penalty * scaled.transpose(0, 2, 1) @ scaled

    def terms(self, coordinates: Array, moments: Array) -> Array:
        terms = self.form.terms(coordinates)
        if self.form.scaler is None:
            return terms
        mean, sd = self._scaling(moments)
        centred, scaled = self.form.scaler
        terms = terms.reshape(len(terms), coordinates.shape[2], -1)
        if centred:
            terms[:, :, 0] += np.einsum("bop,bp->bo", terms[:, :, 1:], mean)
        if scaled:
            terms[:, :, 1:] *= sd[:, None]
        return terms.reshape(len(terms), -1)

    def _scaling(self, moments: Array) -> tuple[Array, Array]:
        shift, square = np.split(moments[:, 1:] / moments[:, :1], 2, axis=1)
        return self.form.design.mean + shift, np.sqrt(np.maximum(square - shift**2, 0))

    def rough_errors(self, noise: Array | float, moments: Array | None = None) -> Array:
        """About each term's standard error, given each output's noise."""
        back = self.form.back.copy()
        if moments is not None and self.form.scaler is not None and self.form.scaler[1]:
            back[1:] *= self._scaling(moments)[1].T
        return np.outer(noise, np.linalg.norm(back, axis=1)).ravel()


def solve(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Solve each system, and say which are too near singular to be trusted.

    The matrices are near the identity unless a resample has lost a direction, which
    two fixed probes reveal at no extra factorization.
    """
    b, q, _ = matrices.shape
    probes = np.broadcast_to(patternless(2 * q).reshape(q, 2), (b, q, 2))
    right = np.concatenate([vectors, probes], axis=2)
    solved = np.linalg.solve(matrices + 1e-13 * np.eye(q), right)
    return solved[..., :-2], ~(np.abs(solved[..., -2:]).max(axis=(1, 2)) < 1e5)
