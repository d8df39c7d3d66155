"""The kernel for scikit-learn's common metrics."""

from functools import cached_property

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import MetricForm
from .._resamples.batch import RowBatch, Table, View
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ._base import Kernel, Shortcut
from ._distinct import distinct_values
from ._scores import FromSums, Scores, scores_of

SHORTCUTS_FROM = 4096
"""On fewer rows a seed keeps the draws that it has always had."""


def metric_kernel(form: Form, plan: Plan) -> Kernel | None:
    if not isinstance(form, MetricForm) or not plan.offers(View.COUNTS):
        return None
    scores = scores_of(form)
    return None if scores is None else MetricKernel(scores, plan)


class MetricKernel(Kernel):
    name = "metrics"
    tolerance = 1e-7

    def __init__(self, scores: Scores, plan: Plan) -> None:
        super().__init__(plan)
        self.scores, self.form = scores, scores.form
        self.sums = (
            scores if isinstance(scores, FromSums) and not self.form.choose else None
        )

    @cached_property
    def table(self) -> Table:
        assert self.sums is not None
        return self.plan.prepare(self.sums.table)

    def __call__(self, batch: RowBatch) -> Array:
        if self.sums is not None:
            return self._of_sums(batch.sums(self.table))
        pieces = parts(batch.size, len(self.form.y))
        return np.concatenate([self._terms(batch.counts(part)) for part in pieces])

    def _of_sums(self, sums: Array, size: int = 0) -> Array:
        assert self.sums is not None
        return self.form.sign * self.sums.of_sums(sums)

    def estimate(self) -> Array:
        scores = self.form.sign * self.scores(np.ones((1, len(self.form.y)), np.intp))[0]
        choose = self.form.choose
        return scores if choose is None else np.append(scores, scores[choose(scores[None])])

    def _terms(self, counts: Array) -> Array:
        scores = self.form.sign * self.scores(counts)
        if self.form.choose is None:
            return scores
        out_of_bag = self.form.sign * self.scores((counts == 0).astype(np.intp))
        chosen = self.form.choose(scores)[:, None]
        return np.hstack([scores, np.take_along_axis(out_of_bag, chosen, axis=1)])

    def shortcut(self) -> Shortcut | None:
        form, sums = self.form, self.sums
        if sums is None or len(form.y) < SHORTCUTS_FROM or not sums.is_always_known():
            return None
        keys = np.column_stack([form.predictions, form.y])
        return distinct_values(self.plan, keys, sums.table, self._of_sums)
