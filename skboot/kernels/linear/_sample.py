"""What the solvers read of some resamples: their sums, their counts and their designs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._forms.linear import LinearForm
from ..._forms.model import ModelForm
from ..._forms.preprocessing.composed import Lessons
from ..._resamples.batch import ComputedTable, ResponseBatch, Table
from ..._resamples.chunks import KEPT
from ..._resamples.gram import OuterProducts
from ..._resamples.plan import Plan


@dataclass(frozen=True, eq=False)
class Sample:
    """b resamples. e are the residuals of the basis's own fit, whose coordinates are c."""

    mass: Array
    """sum N w: (b,)."""
    counts: Array | None = None
    """N: (b, n)."""
    grams: Array | None = None
    """G = sum N w z z': (b, q, q). This and the next two are only for least squares."""
    scores: Array | None = None
    """sum N w z e: (b, q, outputs)."""
    squares: Array | None = None
    """sum N w e^2: (b, outputs)."""
    designs: Array | None = None
    """A*, such that the design is Z A*, if that varies: (b, q, width)."""

    def __len__(self) -> int:
        return len(self.mass)

    def take(self, which: Array, *, counted: bool = True) -> Sample:
        """Some of the resamples. The counts are large, and are kept only if `counted`."""
        own = self if counted else replace(self, counts=None)
        each = {k: v[which] for k, v in vars(own).items() if v is not None}
        return replace(own, **each)

    def sums(self) -> tuple[Array, Array, Array]:
        assert not (self.grams is None or self.scores is None or self.squares is None)
        return self.grams, self.scores, self.squares


class _Summands(ComputedTable):
    """For each row: w; for least squares z w e and w e^2; and what the steps add up."""

    def __init__(self, form: ModelForm) -> None:
        self.form, self.n = form, len(form.linear.y)
        outputs = 0 if form.objective.is_glm else form.linear.y.shape[1]
        self.cuts = np.cumsum([1, outputs * form.linear.Z.shape[1], outputs])
        self.width = self.cuts[-1] + (form.steps.summed.shape[1] if form.steps else 0)

    def tile(self, rows: slice | Array) -> Array:
        linear, steps = self.form.linear, self.form.steps
        weights = linear.row_weights[rows, None]
        blocks = [weights]
        if not self.form.objective.is_glm:
            residuals = linear.residuals[rows]
            scores = linear.Z[rows][:, :, None] * (weights * residuals)[:, None]
            blocks += [scores.reshape(len(weights), -1), weights * residuals**2]
        return np.hstack([*blocks, steps.summed[rows]] if steps else blocks)


class Sampler:
    """Makes a `Sample` from each resample's sums of one table."""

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
        return self.of_sums(self.table.weigh(counts), counts)

    def of_sums(
        self, sums: Array, counts: Array | None = None, *, learning: bool = True
    ) -> tuple[Sample, Lessons | None]:
        """Unless `learning`, the steps are not fitted, and it has no designs."""
        grams, form = None, self.form
        if isinstance(self.table, OuterProducts):
            grams, sums = self.table.split(sums)
        mass, scores, squares, totals = np.split(sums, self.summands.cuts, axis=1)
        sample = Sample(mass[:, 0], counts)
        if grams is not None:
            scores = scores.reshape(len(sums), grams.shape[1], -1)
            sample = replace(sample, grams=grams, scores=scores, squares=squares)
        if form.steps is None or not learning:
            return sample, None
        lessons = form.steps.learn(totals, counts)
        sound = lessons.sound()
        if form.varies:
            mixing = lessons.mixing()
            sound &= np.isfinite(mixing).all(axis=(1, 2))
            mixing[~sound] = 0
            if form.intercept:
                mixing = np.pad(mixing, ((0, 0), (0, 0), (1, 0)))
                mixing[:, 0, 0] = 1
            sample = replace(sample, designs=form.linear.from_terms @ mixing)
        return replace(sample, mass=np.where(sound, sample.mass, 0)), lessons

    @cached_property
    def full(self) -> tuple[Sample, Lessons | None]:
        """The data themselves. Their Gram matrix is the identity, which saves its sums."""
        linear, ones = self.form.linear, np.ones((1, self.summands.n))
        sums = self.summands.weigh(ones)
        if isinstance(self.table, OuterProducts):
            sums = np.hstack([np.eye(linear.Z.shape[1])[self.table.upper][None], sums])
        return self.of_sums(sums, ones)

    @property
    def design(self) -> Array:
        """A* for the data themselves: (q, width)."""
        designs = self.full[0].designs
        return self.form.linear.from_terms if designs is None else designs[0]


class NoiseScores:
    """`Sample.scores` where X is fixed and y is new: Z'W (fitted + noise) - c."""

    def __init__(self, linear: LinearForm, plan: Plan) -> None:
        self.solution, Z = linear.solution, linear.Z
        self.weighted = Z if linear.weights is None else Z * linear.weights[:, None]
        self.table = plan.prepare(Table(self.weighted))

    def __call__(self, batch: ResponseBatch) -> Array:
        noise = batch.sums(self.table).reshape(batch.size, -1, len(self.solution))
        return noise.transpose(0, 2, 1) + (self.weighted.T @ batch.fitted - self.solution)
