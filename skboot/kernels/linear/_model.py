"""The kernels of a `ModelForm`: linear and generalized linear models, and their pipelines.

`find_kernel` calls `model_kernel`. Least squares and ridge regression get `ClosedForm` if
only y changes or one row is left out. Otherwise `ModelKernel` takes b resamples through
these steps, in an orthonormal basis Z, (n, q), of the fixed features:

1. Reduce them to sums or counts of rows, and learn any pipeline's steps (`_sample.py`).
2. Choose each one's penalty, if the model cross-validates it (`_tuning.py`).
3. Solve for the coefficients, (b, outputs, width), by least squares, lasso or Newton.
4. Move them to where the model's own solver would have stopped (`_stopping.py`).
5. Mark those that a resample cannot estimate (`_lost.py`).
6. Read the terms, (b, k): the coefficients, or whatever the form's `read` makes of them.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from ..._checks import Array
from ..._forms.base import Form
from ..._forms.model import (
    TOO_WIDE,
    Fits,
    LeaveOneOut,
    ModelForm,
    Objective,
    PenaltyPath,
    Search,
    coefficient_terms,
    least_squares,
)
from ..._forms.preprocessing.composed import Lessons
from ..._resamples.batch import Batch, FullSample, ResponseBatch, RowBatch, Table, View
from ..._resamples.chunks import CHUNK, parts
from ..._resamples.gram import NARROW
from ..._resamples.plan import Plan
from .._base import Kernel, concatenated
from ._coordinates import Coordinates
from ._expansion import SLACK, Expansion, suits_expansion
from ._lasso import Lasso
from ._least_squares import LeastSquares, with_new_responses, without_rows
from ._leave_one_out import LeaveOneOutTuner
from ._lost import RankCheck, free_direction, lost_terms
from ._newton import Newton
from ._sample import NoiseScores, Sample, Sampler, SharedCounts
from ._stopping import Stopping
from ._tuning import PathTuner, SearchTuner, Solver, Tuner

WIDEST = 150
"""Beyond this many columns, a penalized model's own solver is as quick as making a Gram
matrix, as is any model's on a sparse design. Twice as many are allowed if a refit would
also have to fit a pipeline's steps to a dense one."""
MOST_GLM_TERMS = 600
"""The widest generalized linear model. Its Hessians grow with the square of the terms, and
the time to invert them with the cube."""
NARROW_GLM = 60
"""With up to this many terms, even a Hessian for each resample is quicker than a refit."""
GLM_ROWS_PER_TERM = 25
"""With fewer rows than this for each term, most resamples need Hessians of their own."""
ROWS_PER_TERM = 1.6
"""A bootstrap resample holds about 63% of the rows, or one in 1.6. With fewer rows than
this for each term, most resamples are singular."""
TERMS_RTOL, TERMS_ATOL = 1e-5, 1e-6
"""How far terms read from the model's own coefficients may lie from the estimate, as shares
of each term and of the largest. That leaves room for single precision."""
NO_MASS = 1e-12
"""A resample with at most this share of the data's weight is empty, but for rounding."""
EXACT_IN_SINGLE = 2**23
"""On fewer rows, counts are held in single precision, which takes half the memory and is
exact for whole numbers up to twice this."""


def model_kernel(form: Form, plan: Plan) -> Kernel | None:
    """A kernel if the form is a linear model that the plan allows, or else None."""
    if not isinstance(form, ModelForm):
        return None
    is_closed = _has_closed_form(form, plan)
    if (not is_closed and _why_unsupported(form, plan)) or not form.linear.to_terms.size:
        return None
    return ClosedForm(form, plan) if is_closed else ModelKernel(form, plan)


def _has_closed_form(form: ModelForm, plan: Plan) -> bool:
    """Whether the model is least squares or ridge, with new responses or one row out."""
    linear = least_squares(form)
    if linear is None:
        return False
    if plan.offers(View.LEFT_OUT):
        return len(linear.y) > linear.to_terms.shape[1]
    return plan.offers(View.RESPONSES)


def model_obstacle(form: ModelForm, plan: Plan) -> str:
    """Why this model has no kernel under this plan, as a clause of `refit_reason_`."""
    not_reproduced = (
        "the fit to all the data could not be reproduced: its solver may not have converged"
    )
    if isinstance(form.tuning, Search):
        not_reproduced += ", or the search's metric has no kernel"
    if form.runs_users_code:
        not_reproduced += (
            ", or the statistic reads an attribute that only a refit has, such as n_iter_"
        )
    return _why_unsupported(form, plan) or not_reproduced


def _why_unsupported(form: ModelForm, plan: Plan) -> str | None:
    """Why a `ModelKernel` cannot serve this model and plan, or None if it can."""
    objective = form.objective
    n, p = form.linear.X.shape
    views = View.COUNTS if form.needs_whole_rows else View.COUNTS | View.WEIGHTS
    if plan.offers(View.RESPONSES) and not (objective.is_glm or form.tuning):
        return None
    if not plan.offers(views):
        return "none computes this model under this scheme"
    # The shape decides where it can, since the rank costs a decomposition.
    if form.is_sparse or (objective.penalized and not objective.is_glm):
        if p > (2 * WIDEST if form.varies and not form.is_sparse else WIDEST):
            return TOO_WIDE
        if objective.penalized and not objective.is_glm:
            return None
    if objective.is_glm and (terms := p * max(1, form.n_classes - 1)) > NARROW_GLM:
        # One Hessian must suit all the resamples, and those for their ranks cost terms^3.
        enough_rows = n >= terms * max(GLM_ROWS_PER_TERM, terms / 8)
        if terms > MOST_GLM_TERMS or not (enough_rows or plan.leaves_one_row):
            return TOO_WIDE
    rows_per_term = ROWS_PER_TERM if plan.repeats_rows else 1
    enough_rows = n > rows_per_term * (form.linear.design.rank + form.intercept)
    return None if enough_rows else TOO_WIDE


class ModelKernel(Kernel):
    """Fits a linear or generalized linear model to all the resamples of a batch at once."""

    def __init__(self, form: ModelForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form
        objective, linear = form.objective, form.linear
        if objective.is_glm:
            self.name = "glm"
        elif objective.lasso:
            self.name = "lasso"
        else:
            self.name = "least_squares"
        self.releases_lock = not (
            form.runs_users_code or isinstance(form.tuning, PenaltyPath | LeaveOneOut)
        )
        self.solver_slack = objective.slack
        self.sampler, self.ranks = Sampler(form), RankCheck(linear)
        self.solver = self._solver(objective)
        self.tuner: Tuner | None = None
        if isinstance(form.tuning, Search):
            self.tuner = SearchTuner(self.sampler, form.tuning, self._solver)
        elif isinstance(form.tuning, PenaltyPath):
            self.tuner = PathTuner(self.sampler, form.tuning)
        elif isinstance(form.tuning, LeaveOneOut):
            self.tuner = LeaveOneOutTuner(self.sampler, form.tuning, self._solver)
        self.coordinates = Coordinates(self.sampler, objective)
        self.stopping = self._stopping()
        self.expansion: Expansion | None = None
        self._prepare(plan)

    def under(self, plan: Plan) -> Kernel | None:
        if _why_unsupported(self.form, plan) or _has_closed_form(self.form, plan):
            return None
        kernel = copy(self)
        kernel._prepare(plan)
        return kernel

    def _prepare(self, plan: Plan) -> None:
        """Settle how this plan's batches will be read. Nothing else depends on the plan."""
        form, objective, linear = self.form, self.form.objective, self.form.linear
        self.plan = plan
        self.table: Table | None = None
        """What batches add up, unless their counts are read."""
        self.in_bytes = (
            objective.is_glm and plan.offers(View.COUNTS) and not form.needs_whole_rows
        )
        """Whether counts are only read a tile at a time, and so need no wider type."""
        earlier, self.expansion = self.expansion, None
        if plan.offers(View.RESPONSES):
            self.noise = NoiseScores(linear, plan)
        elif form.needs_whole_rows:
            return
        elif not isinstance(self.solver, Newton):
            is_narrow = linear.Z.shape[1] <= NARROW
            if is_narrow or plan.n_buckets:
                table = plan.prepare(self.sampler.table)
                self.table = table if is_narrow or table is not self.sampler.table else None
        elif self.stopping is not None and suits_expansion(plan):
            if earlier is None:
                self.expansion = Expansion.of(
                    form, self.solver, self.sampler.full.sample, plan
                )
            else:
                self.expansion = earlier.under(plan)
            if self.expansion is not None:
                self.table = plan.prepare(self.sampler.table)
                self.solver_slack = max(objective.slack, SLACK)

    def _solver(self, objective: Objective) -> Solver:
        """The solver for the model's objective, or for that of a search's candidate."""
        if objective.is_glm:
            return Newton(self.sampler, objective, self.ranks)
        if objective.lasso:
            return Lasso(self.sampler, objective)
        return LeastSquares(self.sampler, objective)

    def _stopping(self) -> Stopping | None:
        """Solve for all the data, and learn how far from that the model's solver stopped.

        Returns None if there is no solution, or if the model's fit is too far from it.
        """
        linear, solver = self.form.linear, self.solver
        if isinstance(solver, Newton):
            exact = solver.coefficients(solver.solution)
            noise = np.full(exact.shape[1], (solver.unit / solver.variance) ** 0.5)
        else:
            exact = solver(self.sampler.full.sample)
            weights = linear.row_weights
            noise = np.sqrt(weights @ linear.residuals**2 / len(weights))
            # A perfect fit has no residuals, but still has rounding.
            noise += 1e-7 * np.sqrt(weights @ linear.y**2)
        return Stopping.of(self.sampler, exact, noise) if np.isfinite(exact).all() else None

    def reproduces(self, estimate: Array) -> bool:
        """Whether the kernel matches the model's coefficients, tuning scores and terms."""
        if self.stopping is None:
            return False
        if self.tuner and (self.ranks.has_outliers or not self.tuner.reproduces()):
            return False
        # The coefficients agree, so what is left to check is how terms are read from them.
        lessons = self.sampler.full.lessons
        terms = self._read(self.form.fit, lessons, FullSample(self.plan.data), slice(0, 1))[
            0
        ]
        known = ~np.isnan(estimate)
        if terms.shape != estimate.shape or not known.any():
            return False
        atol = TERMS_ATOL * np.abs(estimate[known]).max()
        computed = np.ma.getdata(terms)[known]
        return bool(np.allclose(computed, estimate[known], rtol=TERMS_RTOL, atol=atol))

    def _read(
        self, fits: Fits, lessons: Lessons | None, batch: Batch, part: slice
    ) -> Array:
        """The terms, (b, k), of the fits to a part of a batch: by default, coefficients."""
        if self.form.read is None:
            return coefficient_terms(fits)
        fits = replace(
            fits,
            resample=lambda i: batch.resample(part.start + i),
            counts=partial(_counts, batch, part),
        )
        if lessons is not None:
            fits = replace(fits, reported=lessons.reported(), mixing=lessons.mixing)
        return self.form.read(fits)

    def __call__(self, batch: Batch) -> Array:
        pieces = []
        for part, sample, lessons in self._samples(batch):
            if self.tuner is None:
                coefficients, chosen = self.solver(sample), None
            else:
                coefficients, chosen = self.tuner(sample, batch.model_seeds[part])
            fits = self._fits(coefficients, chosen, sample)
            pieces.append(self._read(fits, lessons, batch, part))
        return concatenated(pieces)

    def near_ties(self, batch: Batch, i: int) -> list[Array]:
        if not (isinstance(self.tuner, SearchTuner) and self.form.objective.is_glm):
            return []
        assert isinstance(batch, RowBatch)
        part = slice(i, i + 1)
        results = []
        sample, lessons = self.sampler.of_counts(batch.counts(part).astype(float))
        for coefficients, chosen in self.tuner.near_ties(sample, batch.model_seeds[part]):
            terms = self._read(
                self._fits(coefficients, chosen, sample), lessons, batch, part
            )
            results.append(np.ma.filled(terms, np.nan)[0])
        return results

    def _samples(self, batch: Batch) -> Iterator[tuple[slice, Sample, Lessons | None]]:
        """Read the batch in parts that fit in memory, in the cheapest way that serves.

        Yields each part's slice, its resamples, and what any steps learn from them.
        """
        n, q = self.form.linear.Z.shape
        matrix_cells = (q * max(1, self.form.n_classes - 1)) ** 2
        if isinstance(batch, ResponseBatch):
            # X is fixed, so each resample is the data themselves with other scores.
            scores, full = self.noise(batch), self.sampler.full.sample
            for part in parts(batch.size, matrix_cells, CHUNK // 4):
                copies = full.take(np.zeros(part.stop - part.start, np.intp), counted=False)
                yield part, replace(copies, scores=scores[part]), None
            return
        assert isinstance(batch, RowBatch)
        if self.table is not None and self.expansion is not None:
            sums, totals = batch.sums(self.table), self.expansion.sums(batch)
            cells = len(self.expansion.scale) + 4 * matrix_cells
            for part in parts(batch.size, cells, 2 * CHUNK):
                shared = SharedCounts(*batch.shared_counts(part))
                sample, lessons = self.sampler.of_sums(sums[part], shared)
                own = {key: values[part] for key, values in totals.items()}
                yield part, self.expansion.expanded(sample, own), lessons
            return
        if self.table is not None:
            sums = batch.sums(self.table)
            for part in parts(batch.size, matrix_cells, CHUNK // 4):
                yield part, *self.sampler.of_sums(sums[part])
            return
        if self.in_bytes:
            # Each pass over the rows should serve many resamples, however large n is.
            budget = max(8 * CHUNK, 2 * n * q)
            for part in parts(batch.size, n + 32 * matrix_cells, budget):
                yield part, *self.sampler.of_counts(batch.compact_counts(part))
            return
        cells = (n + 4 * matrix_cells) * (self.tuner.n_splits if self.tuner else 1)
        for part in parts(batch.size, cells, 4 * CHUNK):
            counts = batch.counts(part)
            fits_single = counts.dtype.kind in "iu" and n < EXACT_IN_SINGLE
            precision = np.float32 if fits_single else float
            yield part, *self.sampler.of_counts(counts.astype(precision))

    def _fits(self, coefficients: Array, chosen: Array | None, sample: Sample) -> Fits:
        """Turn exact solutions into the fits that refits would give, or NaN if unsure."""
        coefficients = self._stopped(coefficients, chosen, sample)
        free = self._free(sample)
        coefficients[sample.mass <= NO_MASS * self.form.linear.design.total] = np.nan
        if free is not None:
            coefficients[np.isnan(free).any(axis=1)] = np.nan
        return Fits(coefficients, free, chosen=chosen)

    def _stopped(self, exact: Array, chosen: Array | None, sample: Sample) -> Array:
        """The coefficients as the model's own solver would leave them."""
        assert self.stopping is not None
        if self.plan.magnification() > 1:  # A jackknife.
            return self.stopping.like_the_full_fit(exact, sample)
        search = self.form.tuning
        if chosen is None or not isinstance(search, Search):
            return self.stopping(exact, sample, self.form.objective)
        for candidate in np.unique(chosen):
            which = chosen == candidate
            objective = search.candidates[candidate]
            exact[which] = self.stopping(exact[which], sample.take(which), objective)
        return exact

    def _free(self, sample: Sample) -> Array | None:
        """`Fits.free`, (b, width): nonzero at the coefficients that a resample has lost.

        It is NaN where a refit must decide, and None if no resample has lost any.
        """
        form, penalized = self.form, self.form.objective.penalized
        if penalized and form.identification is None and not self.ranks.has_outliers:
            return None
        which, grams = self.ranks.singular(sample)
        if not len(which):
            return None
        free = np.zeros((len(sample), form.fit.coefficients.shape[2]))
        singular = sample.take(which, counted=False)
        if self.ranks.has_outliers:  # These resamples may only look singular.
            free[which] = np.nan
        elif penalized and form.identification is not None:
            designs = singular.designs
            if designs is None:
                designs = np.tile(self.sampler.design, (len(which), 1, 1))
            free[which] = lost_terms(form.identification, form.intercept, designs, grams)
        else:
            free[which] = free_direction(self.coordinates, singular, grams)
        return free


def _counts(batch: Batch, part: slice, piece: slice) -> Array:
    """The copies of each row, (resamples, n), in a piece of this part of the batch."""
    if not isinstance(batch, RowBatch):
        return np.ones((piece.stop - piece.start, batch.data.n))
    return batch.counts(slice(part.start + piece.start, part.start + piece.stop))


class ClosedForm(Kernel):
    """Least squares and ridge regression, where only y changes or one row is left out.

    Both cases reuse the full fit's inverse, so no resample needs a solver.
    """

    name = "least_squares"

    def __init__(self, form: ModelForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = linear = form.linear
        self.solver_slack = form.objective.slack
        # The estimate may differ by the solver's slack, in standard errors, and rounding.
        weights = linear.row_weights
        noise = np.sqrt(weights @ linear.residuals**2 / len(weights))
        allowed = form.objective.slack * noise + 1e-9 * np.sqrt(weights @ linear.y**2)
        self.tolerance = np.outer(allowed, np.linalg.norm(linear.to_terms, axis=1)).ravel()
        if plan.offers(View.RESPONSES):
            self.noise = NoiseScores(linear, plan)
        # The solver's distance from the optimum is added to a jackknife's values, whose
        # estimate of bias would otherwise multiply it by n.
        self.distance = form.fit.coefficients.ravel() - self.estimate()

    def estimate(self) -> Array:
        return self.form.terms(self.form.solution[None])[0]

    def __call__(self, batch: RowBatch | ResponseBatch) -> Array:
        if isinstance(batch, ResponseBatch):
            return with_new_responses(self.form, self.noise(batch))
        return without_rows(self.form, batch.left_out()) + self.distance
