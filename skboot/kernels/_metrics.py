"""Kernels for scikit-learn's common metrics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import RANKING_METRICS, MetricForm
from .._resamples.batch import RowBatch, Table, View
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ._base import Kernel

Rows = Callable[[Array, Array], list[Array]]


def _hits(y: Array, p: Array) -> Array:
    return (y == 1) & (p == 1)


def _log_loss(y: Array, p: Array) -> list[Array]:
    eps = np.finfo(float).eps
    return [-np.log(np.clip(np.where(y == y.max(), p, 1 - p), eps, 1 - eps)), p * 0 + 1]


# Each metric is the ratio of two sums over the rows.
_RATIOS: dict[str, Rows] = {
    "accuracy_score": lambda y, p: [y == p, p * 0 + 1],
    "precision_score": lambda y, p: [_hits(y, p), p == 1],
    "recall_score": lambda y, p: [_hits(y, p), y == 1],
    "f1_score": lambda y, p: [2 * _hits(y, p), 1 * (y == 1) + (p == 1)],
    "log_loss": _log_loss,
    "brier_score_loss": lambda y, p: [((y == y.max()) - p) ** 2, p * 0 + 1],
    "mean_squared_error": lambda y, p: [(y - p) ** 2, p * 0 + 1],
    "mean_absolute_error": lambda y, p: [np.abs(y - p), p * 0 + 1],
}


def metric_kernel(form: Form, plan: Plan) -> _MetricKernel | None:
    if not isinstance(form, MetricForm) or not plan.offers(View.COUNTS):
        return None
    if form.folds is not None:
        return MeanOverFolds.of(form, plan)
    if form.name in _RATIOS or form.name == "r2_score":
        return Sums(form, plan)
    ranked = form.name in RANKING_METRICS
    return Ranks(form, plan) if ranked and len(np.unique(form.y)) == 2 else None


class _MetricKernel(Kernel):
    name = "metrics"
    tolerance = 1e-7

    def __init__(self, form: MetricForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form

    def of_counts(self, counts: Array) -> Array:
        raise NotImplementedError

    def __call__(self, batch: RowBatch) -> Array:
        pieces = parts(batch.size, len(self.form.y))
        return np.concatenate([self._terms(batch.counts(part)) for part in pieces])

    def estimate(self) -> Array:
        scores = self.form.sign * self.of_counts(np.ones((1, len(self.form.y)), np.intp))[0]
        choose = self.form.choose
        return scores if choose is None else np.append(scores, scores[choose(scores[None])])

    def _terms(self, counts: Array) -> Array:
        scores = self.form.sign * self.of_counts(counts)
        if self.form.choose is None:
            return scores
        out_of_bag = self.form.sign * self.of_counts((counts == 0).astype(np.intp))
        chosen = self.form.choose(scores)[:, None]
        return np.hstack([scores, np.take_along_axis(out_of_bag, chosen, axis=1)])


class Sums(_MetricKernel):
    def __init__(self, form: MetricForm, plan: Plan) -> None:
        super().__init__(form, plan)
        y, p = form.y[:, None], form.predictions
        if form.name == "r2_score":
            centred = y - y.mean()
            blocks = [(y - p) ** 2, np.ones_like(y), centred, centred**2]
        else:
            blocks = _RATIOS[form.name](y, p)
        values = np.hstack(blocks, dtype=float)
        self.rows = Table(
            values if form.weights is None else values * form.weights[:, None]
        )

    @cached_property
    def table(self) -> Table:
        return self.plan.prepare(self.rows)

    def __call__(self, batch: RowBatch) -> Array:
        if self.form.choose is not None:
            return super().__call__(batch)
        return self.form.sign * self._of_sums(batch.sums(self.table))

    def of_counts(self, counts: Array) -> Array:
        return self._of_sums(self.rows.weigh(counts))

    def _of_sums(self, sums: Array) -> Array:
        models = self.form.predictions.shape[1]
        top, bottom = sums[:, :models], sums[:, models:]
        scale = self.rows.total[-1]
        if self.form.name != "r2_score":
            return top / np.where(bottom > 1e-12 * scale, bottom, np.nan)
        spread = bottom[:, 2:] - bottom[:, 1:2] ** 2 / bottom[:, :1]
        return 1 - top / np.where(spread > 1e-10 * scale, spread, np.nan)


class Ranks(_MetricKernel):
    """Sorts each model's scores once. Ties are found by searching that order.

    With N_i copies of positive i, A_i negatives ahead of it and T_i positives ahead of or
    level with it, each a running sum of a resample's counts::

        AUC = 1 - sum_i N_i A_i / (positives * negatives)
        average precision = sum_i N_i T_i / (T_i + A_i) / positives

    A tied negative counts a half in the first (Mann and Whitney), and fully in the second.
    """

    def __init__(self, form: MetricForm, plan: Plan) -> None:
        super().__init__(form, plan)
        positive = form.y == form.y.max()
        self.models = []
        for score in -form.predictions.T:
            order = np.argsort(score)
            hits, misses = order[positive[order]], order[~positive[order]]
            # For each positive: the negatives that outscore it, those that do so or
            # tie with it, and the positives that do so or tie with it.
            above = np.searchsorted(score[misses], score[hits], "left")
            level = np.searchsorted(score[misses], score[hits], "right")
            found = np.searchsorted(score[hits], score[hits], "right")
            tied = bool((above != level).any())
            self.models.append((hits, misses, above if tied else None, level, found))

    def of_counts(self, counts: Array) -> Array:
        mass = counts if self.form.weights is None else counts * self.form.weights
        scores = np.empty((len(mass), len(self.models)))
        for j, (hits, misses, above, level, found) in enumerate(self.models):
            positives = mass.take(hits, axis=1)
            negatives = _running(mass.take(misses, axis=1))
            ahead, total = negatives.take(level, axis=1), positives.sum(axis=1)
            if self.form.name == "average_precision_score":
                true = _running(positives).take(found, axis=1)
                precision = true / np.maximum(true + ahead, 1e-300)
                scores[:, j] = np.einsum("bi,bi->b", positives, precision) / total
                continue
            if above is not None:
                ahead = (ahead + negatives.take(above, axis=1)) / 2
            wrong = np.einsum("bi,bi->b", positives, ahead)
            scores[:, j] = 1 - wrong / (total * negatives[:, -1])
        return scores


class MeanOverFolds(_MetricKernel):
    """A fold in which the metric has no value, for want of a class, is left out."""

    def __init__(
        self, form: MetricForm, plan: Plan, folds: list[tuple[Array, _MetricKernel]]
    ) -> None:
        super().__init__(form, plan)
        self.folds = folds

    @classmethod
    def of(cls, form: MetricForm, plan: Plan) -> MeanOverFolds | None:
        folds = []
        for fold in np.unique(np.asarray(form.folds)):
            rows = np.flatnonzero(form.folds == fold)
            weights = None if form.weights is None else form.weights[rows]
            own = replace(
                form,
                y=form.y[rows],
                predictions=form.predictions[rows],
                weights=weights,
                folds=None,
            )
            if (kernel := metric_kernel(own, plan)) is None:
                return None
            folds.append((rows, kernel))
        return cls(form, plan, folds)

    def of_counts(self, counts: Array) -> Array:
        each = np.array([kernel.of_counts(counts[:, rows]) for rows, kernel in self.folds])
        return np.nansum(each, axis=0) / (~np.isnan(each)).sum(axis=0)


def _running(mass: Array) -> Array:
    running = np.zeros((len(mass), mass.shape[1] + 1), dtype=mass.dtype)
    np.cumsum(mass, axis=1, out=running[:, 1:])
    return running
