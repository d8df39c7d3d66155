"""The test set that stands in for a lazy table, for the metrics that are sums.

A metric of labels depends only on the weight of each combination of them, so those
combinations stand in for the rows. Squared errors and R² depend only on the means and
variances of the truth and of the errors. Any other mean loss is computed row by row in each
partition, checked there against scikit-learn's function, and is then the mean of a column.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import mean_absolute_error, root_mean_squared_error

from .._checks import Array
from .._data.dataset import Data
from .._forms.metric_table import OF_CONFUSION, Kind, log_loss_of_rows, squared_error
from .._tables.engines import LazyTable, Partition
from .._tables.reduction import Products, Reduction
from .._tables.stand_ins import NOT_LAZY, StandIns, salt_of
from ..schemes._buckets import BUCKETS
from ..targets.scikit_learn._metrics import unwrapped
from ._known_metrics import Metric
from ._test_set import Predicted

CHECKED_ROWS = 100
"""The first rows of each partition that scikit-learn scores too, besides the extremes."""
SAME_LOSS = 1e-6
"""The share by which the two may differ, which allows for rounding near a loss of 0."""
_CLASSES = np.array([0.0, 1.0])


@dataclass(frozen=True, eq=False)
class LazyTest:
    """What `bootstrap_metric` needs of a lazy table."""

    test: Predicted
    metrics: list[tuple[Metric, Predicted]]
    by: pd.DataFrame | None
    header: tuple[tuple[str, str], ...]

    @classmethod
    def of(
        cls,
        table: Any,
        y_true: Any,
        y_pred: Any,
        metric: Any,
        by: Any,
        groups: Any,
        weights: Any,
        seed: int,
    ) -> LazyTest:
        """Read the table. If `y_true` or `y_pred` is None, it is the other columns."""
        table = LazyTable(table)
        parts = table.named("by", by)
        units = table.one("groups", groups), table.one("sample_weight", weights)
        truth, models = table.named("y_true", y_true), table.named("y_pred", y_pred)
        others = table.others(*truth, *models, *parts, *units)
        truth, models = truth or others, models or others
        if len(truth) > 1:
            raise ValueError(
                f"{len(truth)} columns of the table would be y_true. Pass the truth's name "
                "first, and then the table, whose other columns are the predictions."
            )
        metrics = Metric.all_of(metric, _CLASSES, [_CLASSES])
        of_labels = _are_of_labels(metrics)
        values = _Values([] if of_labels else metrics, truth[0], models)
        products = Products.SQUARES if values.has_errors else Products.NONE
        keys = (*parts, *truth, *models) if of_labels else tuple(parts)
        rows = StandIns.of(
            table, Reduction(values, products, BUCKETS, salt_of(seed), keys, *units)
        )

        def predicted(y: Any, predictions: list[Any]) -> Predicted:
            given = dict(zip(models, predictions)) if len(models) > 1 else predictions[0]
            test = Predicted(
                y, given, "y_pred", groups=rows.buckets, sample_weight=rows.weights
            )
            test.data = rows.marked(test.data)
            return test

        if of_labels:
            y, *predictions = map(np.asarray, rows.labels[len(parts) :])
            test = predicted(y, predictions)
            scored = [
                (each, test) for each in Metric.all_of(metric, test.y, test.predictions)
            ]
        else:
            scored = [
                (each, predicted(y, p)) for each, y, p in values.stand_ins(rows.values)
            ]
        subgroups = pd.concat(rows.labels[: len(parts)], axis=1) if parts else None
        header = (("Truth", str(truth[0])), ("Predicted", ", ".join(map(str, models))))
        return cls(scored[0][1], scored, subgroups, header)


def _are_of_labels(metrics: list[Metric]) -> bool:
    """Whether the metrics read labels, and not numbers. Raises unless all are sums."""
    of_labels = [each.known.kind in (Kind.HITS, *OF_CONFUSION) for each in metrics]
    for each, reads_labels in zip(metrics, of_labels):
        of_numbers = each.known.loss is not None and _form(each, _CLASSES, _CLASSES)
        # The buckets vary in size, and a count over them would seem to vary with that.
        is_total = not unwrapped(each.function, each.options)[1].get("normalize", True)
        if is_total or not (reads_labels or of_numbers):
            raise ValueError(
                f"A lazy table is reduced to sums over its rows, and {each.label} is not "
                "known to be a mean of those. It serves scikit-learn's mean losses, R², "
                f"and metrics of a confusion matrix. {NOT_LAZY}"
            )
    if any(of_labels) and not all(of_labels):
        raise ValueError(
            "Some of the metrics read labels, and others numbers. Pass them in two calls."
        )
    return all(of_labels)


def _form(metric: Metric, y: Array, predictions: Array) -> Any:
    return metric.form(y, [predictions], Data(y))


@dataclass(frozen=True, eq=False)
class _Values:
    """Reads the columns whose moments the metrics of numbers need.

    First come the truth and each model's errors, if any metric squares those. Then comes
    each model's loss under each of the other metrics.
    """

    metrics: list[Metric]
    truth: Hashable
    models: list[Hashable]

    @property
    def has_errors(self) -> bool:
        return any(each.known.loss is squared_error for each in self.metrics)

    def __call__(self, partition: Partition) -> list[Array]:
        if not self.metrics:
            return []
        y, predictions = (
            partition.numbers(self.truth),
            [*map(partition.numbers, self.models)],
        )
        columns = [y, *(y - each for each in predictions)] if self.has_errors else []
        for metric in self.metrics:
            if metric.known.loss is not squared_error:
                columns += [
                    self._losses(metric, y, each, partition.precision(name))
                    for name, each in zip(self.models, predictions)
                ]
        return columns

    def _losses(
        self, metric: Metric, y: Array, predictions: Array, precision: type
    ) -> Array:
        """Each row's loss. scikit-learn raises here for a value that the metric forbids.

        `precision` is the predictions' own, to which the log loss clips them.
        """
        known, added = metric.known, _CLASSES[:0]
        if known.response != "prediction":
            if not ((y == 0) | (y == 1)).all():
                raise ValueError(
                    f"On a lazy table, {metric.label} needs a truth of 0s and 1s. Recode "
                    f"the column {self.truth!r}, with 1 for the positive class."
                )
            added = _CLASSES  # A partition may lack a class.
        y, predictions = np.r_[added, y], np.r_[0 * added + 0.5, predictions]
        extremes = [
            find(each) for each in (y, predictions) for find in (np.argmin, np.argmax)
        ]
        rows = np.r_[: min(len(y), CHECKED_ROWS), extremes]
        given = predictions[rows].astype(
            precision if known.loss is log_loss_of_rows else float
        )
        expected = metric.call(y[rows], given, None) ** (1 + known.root)
        if known.loss is log_loss_of_rows:
            margin = np.finfo(given.dtype).eps
            predictions = predictions.clip(float(margin), 1 - float(margin))
        assert known.loss is not None
        losses = known.loss(
            y, predictions, **_form(metric, y[rows], predictions[rows]).options
        )
        if not np.isclose(losses[rows].mean(), expected, rtol=SAME_LOSS, atol=1e-12):
            raise ValueError(
                f"{metric.label} could not be reproduced row by row. {NOT_LAZY}"
            )
        return losses[len(added) :]

    def stand_ins(self, values: Array) -> list[tuple[Metric, Array, list[Array]]]:
        """For each metric: one that equals it on a truth and predictions, and those."""
        columns, each_model = iter(values.T), range(len(self.models))
        y = next(columns) if self.has_errors else np.empty(0)
        predictions = [y - next(columns) for _ in each_model] if self.has_errors else []
        results = []
        for metric in self.metrics:
            if metric.known.loss is squared_error:
                results.append((metric, y, predictions))
                continue
            # Against a truth of 0, these give the mean of the losses, or its root.
            root = metric.known.root
            function = root_mean_squared_error if root else mean_absolute_error
            losses = [next(columns) for _ in each_model]
            if self.has_errors:  # Of a cell's two rows, one may be negative.
                losses = [np.repeat(each.reshape(-1, 2).mean(axis=1), 2) for each in losses]
            losses = [each.clip(0) ** (0.5 if root else 1) for each in losses]
            of_losses = replace(metric, function=function, keywords={}, options={})
            results.append((of_losses, np.zeros(len(values)), losses))
        return results
