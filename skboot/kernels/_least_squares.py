"""Kernels for least squares and ridge regression.

Each solves for the change from the full fit, in the form's orthonormal basis. The
notation is that of `LinearForm`.
"""

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.linear import LinearForm, least_squares
from .._resamples.batch import FullSample, ResponseBatch, RowBatch, Table, View
from .._resamples.chunks import CHUNK, parts
from .._resamples.plan import Plan
from ._base import Kernel
from ._gram import NARROW, LinearKernel, OuterProducts, ScoreColumns, solve


def least_squares_kernel(given: Form, plan: Plan) -> Kernel | None:
    if (form := least_squares(given)) is None:
        return None
    if plan.offers(View.RESPONSES) and form.to_terms.size:
        return NewResponses(form, plan)
    # Ridge's own solver also works from a Gram matrix, and on wide data is as quick.
    if form.penalty and form.X.shape[1] > 150 and not plan.offers(View.LEFT_OUT):
        return None
    return NewRows(form, plan) if LinearKernel.suits(form, plan) else None


class _LeastSquares(LinearKernel):
    name = "least_squares"

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(form, plan)
        # Single precision and iterative solvers stop this far from the solution.
        noise = np.sqrt(form.row_weights @ form.residuals**2 / len(form.X))
        self.allowance = 0.01 * noise + 1e-9 * np.sqrt(form.row_weights @ form.y**2)
        self.tolerance = self.rough_errors(self.allowance)

    def estimate(self) -> Array:
        return self.form.terms(self.form.solution[None])[0]


class NewResponses(_LeastSquares):
    """With X fixed, c* = (I + P)^-1 Z'W (fitted + noise), so only Z'W noise varies."""

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(form, plan)
        self.weighted = form.Z if form.weights is None else form.Z * form.weights[:, None]
        self.table = plan.prepare(Table(self.weighted))

    def __call__(self, batch: ResponseBatch) -> Array:
        noise = batch.sums(self.table).reshape(batch.size, -1, self.q).transpose(0, 2, 1)
        return self.form.terms(self.form.inverse @ (self.weighted.T @ batch.fitted + noise))


class NewRows(_LeastSquares):
    """c* = c + (G + P)^-1 (sum_i N_i z_i w_i e_i - P c), for a resample's counts N.

    G is its Gram matrix (see `_gram`), and e are the full fit's residuals.
    """

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(form, plan)
        self.weighted_residuals = form.residuals * form.row_weights[:, None]
        self.closed_form = plan.offers(View.LEFT_OUT) and form.scaler is None
        if not self.closed_form:
            self.products = OuterProducts(
                form.Z, form.row_weights, ScoreColumns(form, self.weighted_residuals)
            )
            self.table: Table = self.products
            if self.q <= NARROW:
                self.table = plan.prepare(self.products)

    def estimate(self) -> Array:
        if self.form.scaler is None:
            return super().estimate()
        sums = FullSample(self.plan.data).sums(self.table)
        moments = self.products.split(sums)[1][:, self.products.score_columns.n_scores :]
        self.tolerance = self.rough_errors(self.allowance, moments)
        return self._from_sums(sums)[0]

    def __call__(self, batch: RowBatch) -> Array:
        if self.closed_form:
            return self._without(batch.left_out())
        if self.q <= NARROW:
            sums = batch.sums(self.table)
            pieces = [sums[part] for part in parts(batch.size, self.q**2)]
            return np.concatenate([self._from_sums(piece) for piece in pieces])
        wide = parts(batch.size, self.table.n + 4 * self.table.width, CHUNK)
        return np.concatenate(
            [self._from_sums(self.table.weigh(batch.counts(part))) for part in wide]
        )

    def _from_sums(self, sums: Array) -> Array:
        grams, others = self.products.split(sums)
        scores, moments = np.split(others, [self.products.score_columns.n_scores], axis=1)
        scores, solution = scores.reshape(len(sums), self.q, -1), self.form.solution
        step, singular = solve(grams, scores)
        if self.form.penalty:
            # A penalty hides a lost direction, so that was sought without it.
            ridge = self.penalties(moments)
            step, _ = solve(grams + ridge, scores - ridge @ solution)
        terms = self.terms(solution + step, moments)
        terms[singular] = np.nan
        return terms

    def _without(self, rows: Array) -> Array:
        """Without row i, c* = c - (I + P)^-1 z_i w_i e_i / (1 - h_i) (Sherman-Morrison)."""
        form = self.form
        Z, mass = form.Z[rows], form.row_weights[rows]
        moved = Z @ form.inverse
        unfitted = 1 - mass * np.einsum("ij,ij->i", moved, Z)
        change = (
            moved[:, :, None] * (self.weighted_residuals[rows] / unfitted[:, None])[:, None]
        )
        terms = form.terms(form.solution - change)
        terms[mass * np.einsum("ij,ij->i", Z, Z) > 1 - 1e-5] = np.nan
        return terms
