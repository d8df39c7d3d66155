"""Metrics of fixed predictions, as functions of how often each row is counted.

Each class here takes the counts of b resamples, (b, n), to each model's score, (b, models).
Most metrics need only sums over the rows, which are one matrix product. The kernels of
`bootstrap_metric`, and those of searches, are built on these.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._checks import Array
from .._forms.metric_table import (
    LOG_LOSS,
    OF_CONFUSION,
    OF_RANKS,
    Kind,
    known_metric,
    squared_error,
)
from .._forms.metrics import MetricForm
from .._resamples.batch import Table
from ._confusion import NO_WEIGHT, Margins, confusion_metric
from ._ranking import Ranking, running

COMMON_CLASS = 30
"""A resample lacks a class of this many rows with a chance of exp(-30), which is never."""
NO_VARIATION = 1e-10
"""A resample whose y keeps less than this share of its loss is constant, and has no
skill."""


def scores_of(form: MetricForm) -> Scores | None:
    """What computes the form's metric from counts, or None if it has no formula."""
    if form.folds is not None:
        return MeanOverFolds.of(form)
    if form.of_classes is not None:
        return OneAgainstRest(form)
    metric = form.known
    if metric.response != "prediction":
        classes = len(np.unique(form.y))
        if classes < 2 or (classes > 2 and metric is not LOG_LOSS):
            return None
    if metric.kind in OF_CONFUSION:
        return Confusion(form)
    if metric.kind in OF_RANKS:
        return Ranks(form)
    if metric.kind is Kind.SKILL:
        return Skill(form)
    return None if metric.loss is None else MeanLoss(form)


class Scores:
    """One metric of each of the form's models."""

    def __init__(self, form: MetricForm) -> None:
        self.form = form

    def __call__(self, counts: Array) -> Array:
        """From (b, n) to (b, models), before the form's sign. NaN where it is unsure."""
        raise NotImplementedError


class FromSums(Scores):
    """A function of the sums of a table over the rows."""

    table: Table

    def __call__(self, counts: Array) -> Array:
        return self.of_sums(self.table.weigh(counts))

    def of_sums(self, sums: Array) -> Array:
        raise NotImplementedError

    def is_always_known(self) -> bool:
        """Whether, for all purposes, no bootstrap resample leaves it NaN."""
        return False

    def _tabulate(self, *blocks: Array) -> None:
        """Set the table to these columns and a column of ones, times the weights."""
        values = np.hstack([*blocks, np.ones((len(blocks[0]), 1))], dtype=float)
        weights = self.form.weights
        self.table = Table(values if weights is None else values * weights[:, None])

    def _means(self, sums: Array) -> Array:
        total = sums[:, -1:]
        return sums[:, :-1] / np.where(total > NO_WEIGHT * total.max(), total, np.nan)


class MeanLoss(FromSums):
    """The mean of each row's loss, or the root of that."""

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        loss = form.known.loss
        assert loss is not None
        self._tabulate(loss(form.y[:, None], form.predictions, **form.options))

    def of_sums(self, sums: Array) -> Array:
        means = self._means(sums)
        return np.sqrt(means) if self.form.known.root else means

    def is_always_known(self) -> bool:
        return self.form.weights is None


class Skill(FromSums):
    """1 less the mean loss as a share of that of the best constant."""

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        y, p = form.y[:, None], form.predictions
        loss = form.known.loss
        assert loss is not None
        self.centre, self.loss = y.mean(), loss
        by_model = [loss(y, p), y - p] if form.known.forgives_shift else [loss(y, p)]
        self._tabulate(*by_model, loss(y, self.centre), y - self.centre)

    def of_sums(self, sums: Array) -> Array:
        means, models = self._means(sums), self.form.predictions.shape[1]
        losses, about_centre, shift = means[:, :models], means[:, -2:-1], means[:, -1:]
        if self.form.known.forgives_shift:
            losses = losses - means[:, models:-2] ** 2
        # The best constant is the resample's mean. The loss about any other constant
        # exceeds the least by the loss between the two.
        if self.loss is squared_error:
            least = about_centre - shift**2
        else:
            least = about_centre - self.loss(self.centre + shift, self.centre)
        return 1 - losses / np.where(least > NO_VARIATION * about_centre, least, np.nan)


class Confusion(FromSums):
    """A metric of the confusion matrix, from its margins and its diagonal."""

    table: Margins

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        self.table = Margins(form)

    def of_sums(self, sums: Array) -> Array:
        return confusion_metric(self.form, self.table.split(sums), self.table.full)

    def is_always_known(self) -> bool:
        sizes = np.concatenate([self.table.full.true, self.table.full.predicted], axis=1)
        return self.form.weights is None and bool((sizes[sizes > 0] >= COMMON_CLASS).all())


class Ranks(Scores):
    """Sorts each model's scores once. Ties are found by searching that order.

    With N_i copies of positive i, A_i negatives ahead of it and T_i positives ahead of or
    level with it, each a running sum of a resample's counts::

        AUC = 1 - sum_i N_i A_i / (positives * negatives)
        average precision = sum_i N_i T_i / (T_i + A_i) / positives

    A tied negative counts a half in the first (Mann and Whitney), and fully in the second.
    """

    @cached_property
    def rankings(self) -> list[Ranking]:
        positive = self.form.y == self.form.y.max()
        return [Ranking(score, positive) for score in self.form.predictions.T]

    def __call__(self, counts: Array) -> Array:
        return self.several(counts, [self.form.name])[0]

    def ranks_as(self, other: Ranks) -> bool:
        """Whether the two have the same classes, scores and weights."""
        return all(
            np.array_equal(getattr(self.form, name), getattr(other.form, name))
            for name in ("y", "predictions", "weights")
        )

    def several(self, counts: Array, names: list[str]) -> Array:
        """Each of these metrics, from the same running sums: (metrics, b, models)."""
        mass = counts if self.form.weights is None else counts * self.form.weights
        scores = np.empty((len(names), len(mass), len(self.rankings)))
        for j, ranking in enumerate(self.rankings):
            positives = mass.take(ranking.hits, axis=1)
            negatives = running(mass.take(ranking.misses, axis=1))
            level, total = negatives.take(ranking.level, axis=1), positives.sum(axis=1)
            for score, name in zip(scores, names):
                if known_metric(name).kind is Kind.AVERAGE_PRECISION:
                    true = running(positives).take(ranking.found, axis=1)
                    precision = true / np.maximum(true + level, 1e-300)
                    score[:, j] = np.einsum("bi,bi->b", positives, precision) / total
                    continue
                ahead = level
                if ranking.has_ties:
                    ahead = (level + negatives.take(ranking.above, axis=1)) / 2
                wrong = np.einsum("bi,bi->b", positives, ahead)
                score[:, j] = 1 - wrong / (total * negatives[:, -1])
        return scores


class OneAgainstRest(Scores):
    """The mean of each class's AUC against the others, perhaps weighted by its size."""

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        assert form.of_classes is not None
        self.members = form.y[:, None] == np.arange(form.of_classes.shape[2])
        self.aucs = [
            Ranks(MetricForm("roc_auc_score", positive, scores, form.weights))
            for positive, scores in zip(self.members.T, form.of_classes.transpose(2, 0, 1))
        ]

    def __call__(self, counts: Array) -> Array:
        aucs = np.stack([auc(counts) for auc in self.aucs], axis=2)
        if self.form.options.get("average", "macro") == "macro":
            return aucs.mean(axis=2)
        mass = counts if self.form.weights is None else counts * self.form.weights
        sizes = (mass @ (self.members * 1.0))[:, None]
        return (aucs * sizes).sum(axis=2) / sizes.sum(axis=2)


class MeanOverFolds(Scores):
    """The mean of each fold's score. A fold with none, for want of a class, is left out."""

    def __init__(self, form: MetricForm, folds: list[tuple[Array, Scores]]) -> None:
        super().__init__(form)
        self.folds = folds

    @classmethod
    def of(cls, form: MetricForm) -> MeanOverFolds | None:
        folds = []
        for fold in np.unique(np.asarray(form.folds)):
            rows = np.flatnonzero(form.folds == fold)
            if (scores := scores_of(form.of_rows(rows, form.predictions[rows]))) is None:
                return None
            folds.append((rows, scores))
        return cls(form, folds)

    def __call__(self, counts: Array) -> Array:
        by_fold = np.array([scores(counts[:, rows]) for rows, scores in self.folds])
        return np.nansum(by_fold, axis=0) / (~np.isnan(by_fold)).sum(axis=0)
