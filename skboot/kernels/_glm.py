"""The kernel for logistic and Poisson regression: batched Newton steps."""

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.linear import LinearForm
from .._resamples.batch import RowBatch
from .._resamples.chunks import PIECE, parts
from .._resamples.plan import Plan
from ._base import Kernel
from ._gram import LinearKernel, OuterProducts, ScoreColumns, solve

STEPS = 40
CONVERGED = 1e-6
"""The last step, in standard errors."""


def glm_kernel(form: Form, plan: Plan) -> Kernel | None:
    if not isinstance(form, LinearForm) or form.family == "gaussian":
        return None
    # Each Newton step costs n q^2, which on wide data is more than a whole refit.
    if not LinearKernel.suits(form, plan) or form.to_terms.shape[1] > 100:
        return None
    return Newton(form, plan)


class Newton(LinearKernel):
    """Starts every resample from the full fit, and keeps a Hessian while it serves.

    With counts N, means mu = g^-1(Zc + offset) and the family's variances v, each step is
    that of iteratively reweighted least squares (McCullagh and Nelder 1989)::

        c <- c + (Z' diag(N w v) Z + P)^-1 (Z' diag(N w) (y - mu) - P c)

    The Hessians, (b, q, q), are the costly part, and are made again only when the steps
    stop shrinking fast. The notation is that of `LinearForm`.
    """

    name = "glm"

    def __init__(self, form: LinearForm, plan: Plan) -> None:
        super().__init__(form, plan)
        n, y = len(form.X), form.y[:, 0]
        self.y, self.transposed = y, np.ascontiguousarray(form.Z.T)
        score_columns = ScoreColumns(form, np.empty((n, 0)))
        self.products = OuterProducts(form.Z, np.ones(n), score_columns)
        self.moments = score_columns.tile(slice(None))
        # Begin with a least-squares fit to the linked responses.
        guess = 4 * y - 2
        if form.family == "poisson":
            guess = np.log((y + np.average(y, weights=form.row_weights)) / 2)
        if form.offset is not None:
            guess = guess - form.offset
        self.start = form.Z.T @ (form.row_weights * guess)
        self.start = self._newton(np.ones((1, n)))[0]
        variance = self._mean_and_variance(self.start[None], True)[1]
        noise = np.average(variance[0], weights=form.row_weights) ** -0.5
        # L-BFGS, as scikit-learn runs it, stops well within this of the optimum.
        self.tolerance = 0.1 * self.rough_errors(noise, self.moments.sum(0)[None])

    def __call__(self, batch: RowBatch) -> Array:
        each = []
        for part in parts(batch.size, len(self.y) + self.q**2, 2 * PIECE):
            counts = batch.counts(part).astype(float)
            each.append(self.terms(self._newton(counts)[..., None], counts @ self.moments))
        return np.concatenate(each)

    def _mean_and_variance(self, at: Array, wanted: bool) -> tuple[Array, Array]:
        mean = at @ self.transposed
        if self.form.offset is not None:
            mean += self.form.offset
        np.exp(mean, out=mean)
        if self.form.family == "poisson":
            return mean, mean
        mean += 1
        np.reciprocal(mean, out=mean)
        np.subtract(1, mean, out=mean)
        return mean, mean * (1 - mean) if wanted else mean

    def _newton(self, counts: Array) -> Array:
        """Each resample's coordinates, or NaN where Newton's method does not settle."""
        form, b = self.form, len(counts)
        mass = counts if form.weights is None else counts * form.weights
        ridge = np.broadcast_to(self.penalties(counts @ self.moments), (b, self.q, self.q))
        if form.averaged:
            ridge = ridge * mass.sum(axis=1)[:, None, None]
        result = np.full((b, self.q), np.nan)
        at, active = np.tile(self.start, (b, 1)), np.arange(b)
        refresh, previous = True, np.full(b, np.inf)
        inverse, hard = np.empty(0), np.empty(0, dtype=bool)
        for _ in range(STEPS):
            mean, variance = self._mean_and_variance(at, refresh)
            if refresh:
                inverse, hard = self._inverse_hessians(mass * variance, ridge)
            np.subtract(self.y, mean, out=mean)
            mean *= mass
            gradient = mean @ form.Z - (ridge @ at[..., None])[..., 0]
            step = (inverse @ gradient[..., None])[..., 0]
            size = np.sqrt(np.abs((step * gradient).sum(axis=1)))
            # No step moves the linear predictor by more than 1, on average.
            reach = np.linalg.norm(step, axis=1) / np.sqrt(form.design.total)
            at += step / np.maximum(reach, 1)[:, None]
            done = (size < CONVERGED) & (reach < 1e-5) & ~hard
            result[active[done]] = at[done]
            going = ~done & ~hard & np.isfinite(size)
            if not going.any():
                break
            refresh, previous = bool((size > 0.3 * previous)[going].any()), size
            if not going.all():
                at, active, mass, ridge, inverse, hard, previous = (
                    each[going] for each in (at, active, mass, ridge, inverse, hard, size)
                )
        return result

    def _inverse_hessians(self, mass: Array, ridge: Array) -> tuple[Array, Array]:
        """Also says which resamples have lost a direction, or are nearly separated."""

        hessians = self.products.split(self.products.weigh(mass))[0]
        identity = np.broadcast_to(np.eye(self.q), hessians.shape)
        inverse, singular = solve(hessians, identity)
        if self.form.penalty:
            inverse, _ = solve(hessians + ridge, identity)
        return inverse, singular
