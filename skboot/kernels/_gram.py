"""What the linear kernels share: Gram matrices from counts, and the scaler.

A resample that holds row i N_i times has the Gram matrix ::

    G = sum_i N_i w_i z_i z_i'

which is linear in the counts. So one matrix product, of the counts (b, n) with a table of
the rows' outer products (n, q (q + 1) / 2), gives the G of b resamples at once. The
notation is that of `LinearForm`.
"""

from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.numbers import generic_vector
from .._forms.linear import LinearForm
from .._resamples.batch import Table, View
from .._resamples.chunks import CHUNK, KEPT, parts
from .._resamples.plan import Plan
from ._base import Kernel

NARROW = 48
"""Up to this many columns, a table of the rows' outer products pays for itself."""


class OuterProducts(Table):
    """For each row: the upper triangle of w z z', then its `ScoreColumns`.

    It is kept if it is small. Otherwise it is made again a tile at a time.
    """

    def __init__(self, Z: Array, weights: Array, score_columns: "ScoreColumns") -> None:
        self.Z, self.weights, self.score_columns = Z, weights, score_columns
        self.n, self.q = Z.shape
        self.upper = np.triu_indices(self.q)
        self.width = len(self.upper[0]) + score_columns.width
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
        tile[at:] = self.score_columns.tile(rows).T
        return tile.T

    def weigh(self, counts: Array) -> Array:
        counts = np.asarray(counts, dtype=float)
        if self.kept is not None:
            return counts @ self.kept
        if self.q <= NARROW and len(counts) >= 8:
            pieces = parts(self.n, self.width, CHUNK // 2)
            return np.sum([counts[:, rows] @ self.tile(rows) for rows in pieces], axis=0)
        grams = [self._gram(row)[self.upper] for row in counts]
        pieces = parts(self.n, self.score_columns.width)
        others = np.sum([counts[:, r] @ self.score_columns.tile(r) for r in pieces], axis=0)
        return np.hstack([grams, others])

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
        """The Gram matrices, and the sums of the `ScoreColumns`."""
        return sums.take(self._positions, axis=1), sums[:, len(self.upper[0]) :]


class ScoreColumns:
    """For each row: its scores z w e, and for a scaler 1, x - mean and (x - mean)^2.

    The scores are q for each column of `weighted_residuals`, (n, outputs). Their sums over
    a resample are the right-hand side of its normal equations. The other sums give its
    columns' means and standard deviations.
    """

    def __init__(self, form: LinearForm, weighted_residuals: Array) -> None:
        self.form, self.weighted_residuals = form, weighted_residuals
        self.n_scores = form.Z.shape[1] * weighted_residuals.shape[1]
        self.width = self.n_scores + (0 if form.scaler is None else 2 * form.X.shape[1] + 1)

    def tile(self, rows: slice | Array) -> Array:
        form = self.form
        weighted_residuals = self.weighted_residuals[rows]
        scores = (form.Z[rows][:, :, None] * weighted_residuals[:, None]).reshape(
            len(weighted_residuals), -1
        )
        if form.scaler is None:
            return scores
        centred = form.X[rows] - form.design.mean
        return np.hstack(
            [scores, np.ones((len(weighted_residuals), 1)), centred, centred**2]
        )


class LinearKernel(Kernel):
    """A kernel for a linear model whose rows are resampled."""

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form
        self.q = form.Z.shape[1]

    @staticmethod
    def suits(form: LinearForm, plan: Plan) -> bool:
        """With too few rows, most resamples would be singular and refitted anyway."""
        if not plan.offers(View.COUNTS | View.WEIGHTS) or not form.to_terms.size:
            return False
        if form.scaler is not None and (form.design.deficient or not form.intercept):
            return False
        # A bootstrap resample has about 63% of the rows.
        return len(form.X) > (1.6 if plan.repeats_rows else 1) * form.to_terms.shape[1]

    def penalties(self, moments: Array) -> Array:
        """Each resample's P, (b, q, q), from its sums of 1, x and x squared.

        After a scaler the slopes are sd times those of the raw columns, so with S for
        the form's `slopes`, P = penalty S' diag(sd^2) S.
        """
        form = self.form
        if form.scaler is None or not form.scaler[1]:
            return form.ridge
        _, sd = self._scaling(moments)
        scaled = sd[:, :, None] * form.slopes
        return form.penalty * scaled.transpose(0, 2, 1) @ scaled

    def terms(self, coordinates: Array, moments: Array) -> Array:
        """From coordinates (b, q, outputs) to terms (b, k), in the scaler's units.

        b0 + x'b = (b0 + mean'b) + ((x - mean) / sd)'(sd b).
        """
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
        """About each term's standard error: each output's noise times |rows of T|."""
        to_terms = self.form.to_terms.copy()
        if moments is not None and self.form.scaler is not None and self.form.scaler[1]:
            to_terms[1:] *= self._scaling(moments)[1].T
        return np.outer(noise, np.linalg.norm(to_terms, axis=1)).ravel()


def solve(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Solve each system, and say which are too near singular to be trusted.

    The shapes are (b, q, q) and (b, q, columns). The matrices are near the identity
    unless a resample has lost a direction, which two fixed probes reveal at no extra
    factorization.
    """
    b, q, _ = matrices.shape
    probes = np.broadcast_to(generic_vector(2 * q).reshape(q, 2), (b, q, 2))
    right = np.concatenate([vectors, probes], axis=2)
    solved = np.linalg.solve(matrices + 1e-13 * np.eye(q), right)
    return solved[..., :-2], ~(np.abs(solved[..., -2:]).max(axis=(1, 2)) < 1e5)
