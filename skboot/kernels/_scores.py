"""Metrics of fixed predictions, as functions of how often each row is counted."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from .._checks import Array
from .._forms.metrics import CONFUSION_METRICS, RANKING_METRICS, MetricForm
from .._resamples.batch import Table
from ._confusion import Margins, confusion_metric
from ._ranking import Ranking, running

EPSILON = np.finfo(float).eps


def _log_loss(y: Array, p: Array) -> Array:
    """With more than two classes, p is the probability of each row's own."""
    own = p if np.ptp(y) > 1 and len(np.unique(y)) > 2 else np.where(y == y.max(), p, 1 - p)
    return -np.log(np.clip(own, EPSILON, 1 - EPSILON))


def _pinball(y: Array, p: Array, alpha: float = 0.5) -> Array:
    return np.maximum(alpha * (y - p), (alpha - 1) * (y - p))


_LOSSES: dict[str, Callable[..., Array]] = {
    "accuracy_score": lambda y, p: y == p,
    "zero_one_loss": lambda y, p: y != p,
    "hamming_loss": lambda y, p: y != p,
    "log_loss": _log_loss,
    "brier_score_loss": lambda y, p: ((y == y.max()) - p) ** 2,
    "hinge_loss": lambda y, p: np.maximum(1 - np.where(y == y.max(), p, -p), 0),
    "mean_squared_error": lambda y, p: (y - p) ** 2,
    "mean_absolute_error": lambda y, p: np.abs(y - p),
    "mean_absolute_percentage_error": lambda y, p: abs(y - p) / np.maximum(abs(y), EPSILON),
    "mean_squared_log_error": lambda y, p: (np.log1p(y) - np.log1p(p)) ** 2,
    "mean_pinball_loss": _pinball,
    "mean_poisson_deviance": lambda y, p: 2 * (xlogy(y, y / p) - y + p),
    "mean_gamma_deviance": lambda y, p: 2 * (np.log(p / y) + y / p - 1),
}
_OF_TWO_CLASSES = (*RANKING_METRICS, "brier_score_loss", "hinge_loss", "log_loss")
_SKILLS = ("r2_score", "explained_variance_score", "poisson_skill")


def scores_of(form: MetricForm) -> Scores | None:
    """None for a metric that is not known here."""
    if form.folds is not None:
        return MeanOverFolds.of(form)
    if form.name in _OF_TWO_CLASSES:
        classes = len(np.unique(form.y))
        if classes < 2 or (classes > 2 and form.name != "log_loss"):
            return None
    if form.name in CONFUSION_METRICS:
        return Confusion(form)
    if form.name.removeprefix("root_") in _LOSSES:
        return MeanLoss(form)
    if form.name in _SKILLS:
        return Skill(form)
    return Ranks(form) if form.name in RANKING_METRICS else None


class Scores:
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
        """These columns and then a column of ones, times the weights."""
        values = np.hstack([*blocks, np.ones((len(blocks[0]), 1))], dtype=float)
        weights = self.form.weights
        self.table = Table(values if weights is None else values * weights[:, None])

    def _means(self, sums: Array) -> Array:
        total = sums[:, -1:]
        return sums[:, :-1] / np.where(total > 1e-12 * total.max(), total, np.nan)


class MeanLoss(FromSums):
    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        loss = _LOSSES[form.name.removeprefix("root_")]
        self._tabulate(loss(form.y[:, None], form.predictions, **form.options))

    def of_sums(self, sums: Array) -> Array:
        means = self._means(sums)
        return np.sqrt(means) if self.form.name.startswith("root_") else means

    def is_always_known(self) -> bool:
        return self.form.weights is None


class Skill(FromSums):
    """1 less the mean loss as a share of that of the best constant."""

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        y, p = form.y[:, None], form.predictions
        self.centre, self.poisson = y.mean(), form.name == "poisson_skill"
        loss = _LOSSES["mean_poisson_deviance" if self.poisson else "mean_squared_error"]
        self.loss, losses = (
            loss,
            [loss(y, p), y - p][: 1 + form.name.startswith("explained")],
        )
        self._tabulate(*losses, loss(y, self.centre), y - self.centre)

    def of_sums(self, sums: Array) -> Array:
        means, models = self._means(sums), self.form.predictions.shape[1]
        losses, about_centre, shift = means[:, :models], means[:, -2:-1], means[:, -1:]
        if means.shape[1] > models + 2:  # Explained variance forgives a constant error.
            losses = losses - means[:, models:-2] ** 2
        # For these losses, that about any constant exceeds the least by the mean's own.
        least = about_centre - (
            self.loss(self.centre + shift, self.centre) if self.poisson else shift**2
        )
        return 1 - losses / np.where(least > 1e-10 * about_centre, least, np.nan)


class Confusion(FromSums):
    table: Margins

    def __init__(self, form: MetricForm) -> None:
        super().__init__(form)
        self.table = Margins(form)

    def of_sums(self, sums: Array) -> Array:
        return confusion_metric(self.form, self.table.split(sums), self.table.full)

    def is_always_known(self) -> bool:
        sizes = np.concatenate([self.table.full.true, self.table.full.predicted], axis=1)
        return self.form.weights is None and bool((sizes[sizes > 0] >= 30).all())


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
        own, theirs = self.form, other.form
        return all(
            np.array_equal(getattr(own, name), getattr(theirs, name))
            for name in ("y", "predictions", "weights")
        )

    def several(self, counts: Array, names: list[str]) -> Array:
        """Each of these metrics, from the same running sums: (metrics, b, models)."""
        mass = counts if self.form.weights is None else counts * self.form.weights
        scores = np.empty((len(names), len(mass), len(self.rankings)))
        for j, own in enumerate(self.rankings):
            positives = mass.take(own.hits, axis=1)
            negatives = running(mass.take(own.misses, axis=1))
            level, total = negatives.take(own.level, axis=1), positives.sum(axis=1)
            for score, name in zip(scores, names):
                if name == "average_precision_score":
                    true = running(positives).take(own.found, axis=1)
                    precision = true / np.maximum(true + level, 1e-300)
                    score[:, j] = np.einsum("bi,bi->b", positives, precision) / total
                    continue
                ahead = level
                if own.has_ties:
                    ahead = (level + negatives.take(own.above, axis=1)) / 2
                wrong = np.einsum("bi,bi->b", positives, ahead)
                score[:, j] = 1 - wrong / (total * negatives[:, -1])
        return scores


class MeanOverFolds(Scores):
    """A fold in which the metric has no value, for want of a class, is left out."""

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
        each = np.array([scores(counts[:, rows]) for rows, scores in self.folds])
        return np.nansum(each, axis=0) / (~np.isnan(each)).sum(axis=0)
