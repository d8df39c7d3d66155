"""Reducing resamples to what a linear model's solver reads: sums, counts and designs.

Z, (n, q), is an orthonormal basis of the fixed features. The least squares fit to all the
data in that basis has coordinates c and residuals e. A resample holds row i N_i times, with
weight w_i. Least squares and the lasso need only its sums of w, w z z', w z e and w e^2,
which are one product of the counts, (b, n), with a table of the rows. A generalized linear
model needs the counts themselves.

What a pipeline's steps learn, such as a scaler's means, comes from further columns of the
table, or from the counts. It gives each resample a small matrix A*, such that its design
is Z A*. `ModelKernel` and the tuners have a `Sampler` gather all this as a `Sample`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..._forms.linear import LinearForm
from ..._forms.model import ModelForm
from ..._forms.preprocessing.composed import Lessons
from ..._resamples.batch import ComputedTable, ResponseBatch, ScaledRows, Table
from ..._resamples.chunks import KEPT
from ..._resamples.gram import OuterProducts
from ..._resamples.plan import Plan

if TYPE_CHECKING:
    from ._likelihood import Quadratics


class SharedCounts:
    """The counts of the rows, (b, n), held as the `copies` of their groups, (b, groups).

    It is indexed as an array is, and lays out only the rows that are asked for.
    """

    def __init__(self, copies: Array, codes: Array) -> None:
        self.copies, self.codes = copies, codes

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self.copies[key[0]].take(self.codes[key[1]], axis=1)
        copies = self.copies[key]
        return copies[self.codes] if copies.ndim == 1 else SharedCounts(copies, self.codes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:, :], dtype)


@dataclass(frozen=True, eq=False)
class Sample:
    """A batch of b resamples, as a solver reads them. Each array's first axis is b."""

    mass: Array
    """The total weight, sum N w: (b,). It is 0 where the steps must be refitted."""
    counts: Any = None
    """The copies of each row, N: (b, n), as an array or as `SharedCounts`. None if the
    batch was read only as sums."""
    grams: Array | None = None
    """G = sum N w z z': (b, q, q). A generalized linear model lacks this and the next two.
    """
    scores: Array | None = None
    """sum N w z e: (b, q, outputs)."""
    squares: Array | None = None
    """sum N w e^2: (b, outputs)."""
    responses: Array | None = None
    """For a generalized linear model, sum N w y: (b, 1). A classifier has each class's sum
    of N w, and then each one's sum of N: (b, 2 classes)."""
    designs: Array | None = None
    """A*, such that the design is Z A*, if that varies: (b, q, width)."""
    quadratics: Quadratics | None = None
    """For a generalized linear model, what stands in for most of the rows."""

    def __len__(self) -> int:
        return len(self.mass)

    def take(self, which: Array, *, counted: bool = True) -> Sample:
        """Some of the resamples. The counts are large, and are kept only if `counted`."""
        source = self if counted else replace(self, counts=None, quadratics=None)
        taken = {k: v[which] for k, v in vars(source).items() if v is not None}
        return replace(source, **taken)

    def sums(self) -> tuple[Array, Array, Array]:
        """The `grams`, `scores` and `squares` of a model with squared error."""
        assert not (self.grams is None or self.scores is None or self.squares is None)
        return self.grams, self.scores, self.squares


class _Summands(ComputedTable):
    """The table to sum over a resample, apart from the outer products.

    Its blocks of columns, which `cuts` divides, are w, w z e, w e^2, the terms of
    `Sample.responses`, and the features that the steps add up. Each model lacks either the
    second and third, or the fourth.
    """

    def __init__(self, form: ModelForm) -> None:
        self.form, self.n = form, len(form.linear.y)
        outputs = 0 if form.objective.is_glm else form.linear.y.shape[1]
        responses = max(1, 2 * form.n_classes) if form.objective.is_glm else 0
        self.cuts = np.cumsum([1, outputs * form.linear.Z.shape[1], outputs, responses])
        self.width = self.cuts[-1] + (form.steps.summed.shape[1] if form.steps else 0)

    def tile(self, rows: slice | Array) -> Array:
        linear, steps = self.form.linear, self.form.steps
        weights = linear.row_weights[rows, None]
        blocks = [weights, *self._of_responses(rows)]
        if not self.form.objective.is_glm:
            scores = (
                linear.Z[rows][:, :, None] * (weights * linear.residuals[rows])[:, None]
            )
            blocks.insert(1, scores.reshape(len(weights), -1))
        if steps:
            blocks.append(steps.summed[rows])
        return np.hstack(blocks)

    def _of_responses(self, rows: slice | Array) -> list[Array]:
        """The third block or the fourth, in these rows."""
        linear = self.form.linear
        weights = linear.row_weights[rows, None]
        if not self.form.objective.is_glm:
            return [weights * linear.residuals[rows] ** 2]
        if not self.form.n_classes:
            return [weights * linear.y[rows]]
        members = linear.y[rows] == np.arange(self.form.n_classes)
        return [weights * members, members]

    def totals(self, codes: Array, count: int) -> Array:
        """Each column is added up on its own, so that no tile need be laid out."""
        linear, steps = self.form.linear, self.form.steps

        def added(column: Array) -> Array:
            return (
                np.bincount(codes, column, count)
                if count > 1
                else column.sum(keepdims=True)
            )

        blocks = [added(linear.row_weights)]
        if not self.form.objective.is_glm:
            scores = [
                ScaledRows(linear.Z, linear.row_weights * residuals).totals(codes, count)
                for residuals in linear.residuals.T
            ]
            blocks.append(np.stack(scores, axis=2).reshape(count, -1))
        for block in self._of_responses(slice(None)):
            blocks += map(added, block.T)
        if steps:
            blocks += map(added, map(steps.features.values, steps.summed.columns))
        return np.column_stack(blocks)


class WholeData(NamedTuple):
    """The data themselves as a sample of one, and what any steps learn from them."""

    sample: Sample
    lessons: Lessons | None


class Sampler:
    """Makes a `Sample` from each resample's sums of one table. It draws nothing."""

    def __init__(self, form: ModelForm) -> None:
        self.form, self.summands = form, _Summands(form)
        self.table: Table = self.summands
        if not form.objective.is_glm:
            self.table = OuterProducts(
                form.linear.Z, form.linear.row_weights, self.summands
            )
        elif self.summands.n * self.summands.width <= KEPT:
            self.table = Table(self.summands.tile(slice(None)))

    def of_counts(self, counts: Array) -> tuple[Sample, Lessons | None]:
        """The resamples with these counts, (b, n), and what any steps learn from them."""
        return self.of_sums(self.table.weigh(counts), counts)

    def of_sums(
        self, sums: Array, counts: Any = None, *, learning: bool = True
    ) -> tuple[Sample, Lessons | None]:
        """The resamples with these sums of `table`, and what any steps learn from them.

        With ``learning=False`` the steps are not fitted, and the sample has no designs.
        """
        form = self.form
        grams = None
        if isinstance(self.table, OuterProducts):
            grams, sums = self.table.split(sums)
        mass, scores, squares, responses, step_sums = np.split(
            sums, self.summands.cuts, axis=1
        )
        sample = Sample(mass[:, 0], counts, grams, responses=responses)
        if grams is not None and not form.objective.is_glm:
            scores = scores.reshape(len(sums), grams.shape[1], -1)
            sample = replace(sample, scores=scores, squares=squares)
        if form.steps is None or not learning:
            return sample, None
        lessons = form.steps.learn(step_sums, counts)
        sound = lessons.sound()
        if form.varies:
            # The design is the fixed features, after a column of ones, times this matrix.
            mixing = lessons.mixing()
            sound &= np.isfinite(mixing).all(axis=(1, 2))
            mixing[~sound] = 0
            if form.intercept:
                mixing = np.pad(mixing, ((0, 0), (0, 0), (1, 0)))
                mixing[:, 0, 0] = 1
            sample = replace(sample, designs=form.linear.from_terms @ mixing)
        # A mass of 0 leaves the resample to refitting.
        return replace(sample, mass=np.where(sound, sample.mass, 0)), lessons

    @cached_property
    def full(self) -> WholeData:
        """The resample in which every row counts once."""
        linear, ones = self.form.linear, np.ones((1, self.summands.n))
        sums = self.summands.totals(np.zeros(self.summands.n, np.intp), 1)
        if isinstance(self.table, OuterProducts):
            # Z is orthonormal, so the Gram matrix is the identity and needs no sums.
            sums = np.hstack([np.eye(linear.Z.shape[1])[self.table.upper][None], sums])
        return WholeData(*self.of_sums(sums, ones))

    @property
    def design(self) -> Array:
        """A* for the data themselves: (q, width)."""
        designs = self.full.sample.designs
        return self.form.linear.from_terms if designs is None else designs[0]


class NoiseScores:
    """Computes `Sample.scores` for the residual and wild schemes, which keep X.

    The new y is fitted values plus noise, so the scores are Z'W (fitted + noise) - c, of
    shape (b, q, outputs). Only the noise's part differs between resamples.
    """

    def __init__(self, linear: LinearForm, plan: Plan) -> None:
        self.solution, Z = linear.solution, linear.Z
        self.weighted = Z if linear.weights is None else Z * linear.weights[:, None]
        self.table = plan.prepare(Table(self.weighted))

    def __call__(self, batch: ResponseBatch) -> Array:
        noise = batch.sums(self.table).reshape(batch.size, -1, len(self.solution))
        return noise.transpose(0, 2, 1) + (self.weighted.T @ batch.fitted - self.solution)
