"""Solving generalized linear models for many resamples, each starting near the full fit.

With n rows and q columns, a resample's Hessian costs n q^2, but its gradient only n q. So
the Hessian of the fit to all the data serves every resample, corrected by the gradients
seen so far (limited-memory BFGS; Nocedal 1980). A resample for which that does not settle,
or that may be separated, gets Newton's method with Hessians of its own. If that fails too,
it is left NaN, for refitting.

`ModelKernel` and `SearchTuner` call a `Newton` with b resamples. It steps through the
well-conditioned coordinates u of `_coordinates.py`, held in `at`, (b, free outputs, r),
using the derivatives in `_likelihood.py`. A step's *size* is sqrt(step'gradient), per unit
of weight and dispersion, which is its length in standard errors.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._forms.model import Objective
from ..._resamples.chunks import CHUNK, parts
from ..._resamples.gram import regularized, solve
from ._coordinates import Coordinates
from ._likelihood import Likelihood, Rows
from ._lost import RankCheck, unseen
from ._sample import Sample, Sampler

QUICK_STEPS, STEPS = 25, 40
"""The most steps of limited-memory BFGS, and of Newton's method, before giving up."""
CONVERGED = 1e-6
"""The size, in standard errors, below which a step of limited-memory BFGS is the last."""
NEWTON_CONVERGED = 100 * CONVERGED
"""The same for Newton's method, which converges quadratically and so can stop sooner."""
SETTLED_PREDICTOR = 1e-5
"""The most that Newton's last step may move the linear predictor. Under separation the
standard errors grow without bound, so a step can be small in them and yet go far."""
LARGE = 4096
"""From this many rows on, the first steps are in single precision, and the last may be a
hundred times longer. That is still far within the tolerance of any model's own solver."""
SHORT_ENOUGH = 3e-3
"""On that many rows, a resample whose first step was over a standard error is done with a
step of this share of it, in any precision. Steps shrink about tenfold, so that leaves some
0.001 standard errors, which is less than L-BFGS does."""
ROUGH_TOL = 1e-5
"""A model whose own tolerance is smaller asks for more digits, and is not stopped so."""
SINGLE_INFORMATION = 1e7
"""The most information, as rows times a row's variance, for single precision. With more, a
standard error is too small for it to resolve."""
SINGLE_STEPS, SINGLE_SIZE = 12, 1e-3
"""Double precision takes over after the step of this number, or once the median step is
this small, so that rounding cannot stall the descent."""
DIVERGING = 3
"""A step this many times the size of the first shows that the shared Hessian suits the
resample badly. Newton's method then takes over."""
FLAT = 0.01
"""A likelihood whose least curvature is below this share of the typical one may have no
maximum. A higher share would send more resamples to the slower Newton's method."""
COMPACT_BELOW = 0.75
"""Finished resamples are dropped from the arrays once less than this share is still going.
It trades the cost of copying the counts against that of needless gradients."""


class Newton:
    """Maximizes each resample's penalized likelihood, under one objective.

    When made, it solves for all the data, and keeps the quadratic approximation there.
    """

    def __init__(self, sampler: Sampler, objective: Objective, ranks: RankCheck) -> None:
        form, full = sampler.form, sampler.full.sample
        self.form, self.objective, self.ranks = form, objective, ranks
        self.rows, self.coordinates = Rows(form), Coordinates(sampler, objective)
        self.contrasts = self.rows.loss.contrasts
        likelihood = self._likelihood(full)
        # Start from the coordinates that give the model's own linear predictor.
        model_fit = self.contrasts.T @ np.nan_to_num(form.fit.coefficients[0])
        bases = sampler.design @ self.coordinates.to_terms
        start = np.linalg.lstsq(bases, sampler.design @ model_fit.T, rcond=1e-10)[0].T
        dispersion, self.curvature = self._scales(likelihood.in_basis(start[None]))
        self.unit = float(form.linear.row_weights.mean()) * dispersion
        """What the gradient's variance is a multiple of the Hessian by."""
        self.noise = (dispersion / self.curvature) ** 0.5
        """The change of a predictor that counts as large."""
        self.solution = self._newton(likelihood, full, start[None])
        """The coordinates of the exact fit to all the data, or NaN."""
        at = np.nan_to_num(self.solution)
        self.point = point = likelihood.in_basis(at)
        """The fit to all the data, expressed in the likelihood's basis."""
        self.total = likelihood.total[0]
        self.information = likelihood.information(at)
        self.variance = np.einsum("bkkqq->", self.information) / point.size
        """A typical row's variance, as the diagonal of the information shows it."""
        unpenalized = self._likelihood(replace(full, designs=None))
        unpenalized.penalties = np.zeros((1, len(bases), len(bases)))
        self.pull = unpenalized.gradient(point) + np.einsum(
            "bkmqs,bms->bkq", self.information, point
        )
        """Near the full fit, the log likelihood is pull'c - c'Ic / 2, for the information
        I and points c = B u of the basis."""

    def _likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(self.form, self.rows, self.coordinates, sample)

    def _scales(self, point: Array) -> tuple[float, float]:
        """The dispersion, and a typical row's curvature, at a point of the basis.

        Both carry the units of y, unless the loss is canonical. Then they count as 1.
        """
        rows, weights = self.rows, self.form.linear.row_weights
        if rows.loss.is_canonical:
            return 1.0, 1.0
        curvature = (
            next(rows.loss.curvatures(rows.predictor(point), rows.y))[2][0] @ weights
        )
        squares = rows.loss.score(rows.predictor(point), rows.y)[0, 0] ** 2 @ weights
        return squares / curvature, curvature / weights.sum()

    @cached_property
    def _witnesses(self) -> Rows:
        """The rows from which a resample's curvature is estimated."""
        positions, products = self.ranks.witnesses
        return Rows(self.form, positions, products.weights)

    def __call__(self, sample: Sample) -> Array:
        """The coefficients, (b, outputs, width), or NaN for those left to refitting."""
        likelihood = self._likelihood(sample)
        # Each resample starts at the maximum of the full fit's quadratic approximation,
        # scaled to its share of the data's weight, under its own design and penalty.
        share = np.maximum(likelihood.total / self.total, 1e-6)
        penalties = likelihood.penalties
        if likelihood.bases is None:  # Then one matrix serves them all.
            share, penalties = share.mean(keepdims=True), penalties.mean(0, keepdims=True)
        information = self.information * share.reshape(-1, 1, 1, 1, 1)
        hessians = likelihood.hessians(information, penalties)
        inverses = np.linalg.inv(regularized(hessians / self.curvature)) / self.curvature
        start = _times(inverses, likelihood.from_basis(self.pull * share[:, None, None]))
        solutions = self._quasi_newton(likelihood, inverses, start)
        start = np.broadcast_to(start, solutions.shape)
        if not self.objective.penalized:
            solutions[self._nearly_flat(likelihood, solutions)] = np.nan
        unsolved = np.flatnonzero(np.isnan(solutions[:, 0, 0]) & (likelihood.total > 0))
        for part in parts(len(unsolved), len(likelihood.rows.Z), 2 * CHUNK):
            which = unsolved[part]
            solutions[which] = self._newton(
                likelihood.take(which), sample.take(which), start[which]
            )
        solutions[likelihood.total == 0] = np.nan
        return self.coefficients(solutions)

    def coefficients(self, at: Array) -> Array:
        """The coefficients, (b, outputs, width), at these coordinates."""
        return self.coordinates.coefficients(self.contrasts @ at)

    def _size(self, step: Array, gradient: Array) -> Array:
        """The length of each resample's step in standard errors: (b,)."""
        return np.sqrt(np.abs(_dot(step, gradient)[:, 0, 0]) / self.unit)

    def _limited(self, likelihood: Likelihood, step: Array) -> tuple[Array, Array]:
        """The steps, shortened to a reach of at most 1, and their reach before that, (b,).

        A step's reach is the root mean square of its change to the linear predictor, in
        units of `noise`.
        """
        moved = likelihood.in_basis(step)
        reach = np.sqrt(_dot(moved, moved) / self.form.linear.design.total) / self.noise
        return step / np.maximum(reach, 1), reach[:, 0, 0]

    def _quasi_newton(self, likelihood: Likelihood, inverses: Array, start: Array) -> Array:
        """The coordinates that limited-memory BFGS reaches, or NaN if it does not settle.

        `inverses` are its first inverse Hessians. They and the `start` may each be one for
        all the resamples.
        """
        large = len(self.form.linear.y) >= LARGE
        is_rough = large and self.objective.tol >= ROUGH_TOL
        resolved = self.variance * self.total / self.unit < SINGLE_INFORMATION
        single_precision = large and resolved and self.rows.loss.suits_single
        single_precision &= likelihood.quadratics is None
        at = np.broadcast_to(start, (len(likelihood.total), *start.shape[1:])).copy()
        result = np.full(at.shape, np.nan)
        positions = np.arange(len(at))  # In the result, of the resamples in the arrays.
        going = likelihood.total > 0
        history: list[list[Array]] = []  # Each step, and then the fall of the gradient.
        gradient, first_size = np.empty(0), np.empty(0)
        for count in range(QUICK_STEPS):
            previous_gradient = gradient
            precision = np.float32 if single_precision else float
            gradient = likelihood.gradient(at if count else start, precision)
            if history:
                history[-1].append(previous_gradient - gradient)
            step = _corrected_step(gradient, inverses, history)
            size = self._size(step, gradient)
            if count == 0:
                first_size = size
            step = self._limited(likelihood, step)[0]
            at += step
            history.append([step])

            # A resample that starts near its solution, as in a jackknife, must come closer,
            # since its small change from the full fit is what matters.
            done = (
                is_rough & (first_size > 1) & (size < SHORT_ENOUGH * first_size.clip(max=3))
            )
            if not single_precision:
                loosening = 100 * np.clip(first_size, 0.01, 1) if large else 1
                done |= size < CONVERGED * loosening
            done &= going
            result[positions[done]] = at[done]
            going &= ~done
            going &= size < DIVERGING * first_size + CONVERGED
            if not going.any():
                break
            if single_precision:
                still_far = np.median(size[going]) > SINGLE_SIZE
                single_precision = count < SINGLE_STEPS and still_far
            if going.sum() < COMPACT_BELOW * len(going):
                likelihood = likelihood.take(going)
                inverses = inverses[going] if len(inverses) > 1 else inverses
                history = [[array[going] for array in pair] for pair in history]
                at, positions, gradient = at[going], positions[going], gradient[going]
                first_size, going = first_size[going], going[going]
        return result

    def _nearly_flat(self, likelihood: Likelihood, at: Array) -> Array:
        """A mask of the resamples whose likelihood is nearly flat in some direction: (b,).

        There a small gradient proves nothing, since the data may be separated. To save
        time, the curvature is estimated from a subset of the rows.
        """
        rough = likelihood.estimated_from(self._witnesses)
        information = rough.information(np.nan_to_num(at))
        hessians = np.nan_to_num(likelihood.hessians(information, likelihood.penalties))
        least_curvature = np.linalg.eigvalsh(hessians)[:, 0]
        return least_curvature < FLAT * self.variance * likelihood.total / self.total

    def _newton(self, likelihood: Likelihood, sample: Sample, start: Array) -> Array:
        """The coordinates that Newton's method reaches, or NaN if it does not converge.

        Under a canonical link this is iteratively reweighted least squares (McCullagh and
        Nelder 1989).
        """
        result = np.full(start.shape, np.nan)
        at = start.copy()
        positions = np.arange(len(start))  # In the result, of the resamples in the arrays.
        # Curvature is filled in along directions that a resample has lost, as by lacking a
        # level. A Hessian that is singular even so is then taken to show separation.
        filler = np.zeros((len(at), at.shape[2], at.shape[2]))
        if not self.objective.penalized:
            which, grams = self.ranks.singular(sample)
            filler[which] = unseen(self.coordinates, sample.take(which), grams)
        for _ in range(STEPS):
            gradient = likelihood.gradient(at)
            added = likelihood.penalties + filler * self.curvature
            hessians = (
                likelihood.hessians(likelihood.information(at), added) / self.curvature
            )
            solved, separated = solve(hessians, gradient.reshape(len(at), -1, 1))
            full_step = solved.reshape(at.shape) / self.curvature
            size = self._size(full_step, gradient)
            step, reach = self._limited(likelihood, full_step)
            at += step
            done = (size < NEWTON_CONVERGED) & (reach < SETTLED_PREDICTOR) & ~separated
            result[positions[done]] = at[done]
            going = ~done & ~separated & np.isfinite(size)
            if not going.any():
                break
            likelihood = likelihood if going.all() else likelihood.take(going)
            at, positions, filler = at[going], positions[going], filler[going]
        return result


def _dot(a: Array, b: Array) -> Array:
    """Each resample's inner product over outputs and coordinates: (b, 1, 1)."""
    return np.einsum("bkr,bkr->b", a, b)[:, None, None]


def _times(symmetric: Array, vectors: Array) -> Array:
    """Each resample's matrix, or one that all share, times its flattened vector."""
    flat = vectors.reshape(len(vectors), -1)
    product = flat @ symmetric[0] if len(symmetric) == 1 else symmetric @ flat[..., None]
    return product.reshape(-1, *vectors.shape[1:])


def _corrected_step(gradient: Array, inverses: Array, history: list[list[Array]]) -> Array:
    """The step of limited-memory BFGS, by its two-loop recursion.

    It is the gradient times `inverses`, as corrected by each pair in `history`: a past step
    and the fall of the gradient over it. A pair with no positive curvature is ignored.
    """
    step = gradient.copy()
    multipliers = []
    for past_step, fall in reversed(history):
        curvature = _dot(past_step, fall)
        rho = np.divide(1, curvature, out=np.zeros_like(curvature), where=curvature > 0)
        alpha = rho * _dot(past_step, step)
        multipliers.append((rho, alpha))
        step -= alpha * fall
    step = _times(inverses, step)
    for (past_step, fall), (rho, alpha) in zip(history, reversed(multipliers)):
        step += (alpha - rho * _dot(fall, step)) * past_step
    return step
