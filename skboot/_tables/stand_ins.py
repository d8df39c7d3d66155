"""A few weighted rows for each cell of a table, which have just that cell's moments.

- For means alone, they are the means themselves. Columns of 0s and 1s stay so, in rows
  that are weighted to give their shares, so that such a term keeps its range.
- For variances, they are two rows, a standard deviation to either side of the means.
- For all products of q columns, they are the q + 1 corners of a simplex about the means.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from .._checks import Array
from .._data.dataset import Data, ReducedTable
from .._resamples.seeds import Stream, generator
from .engines import LazyTable, Partition
from .reduction import NO_UNIT, ROUNDING, Key, Moments, Products, Reduction, Summary

NOT_LAZY = "Load the table into memory, with its compute() or collect(), or a sample of it."


@dataclass(frozen=True, eq=False)
class Columns:
    """Reads these columns of numbers from a partition."""

    names: list[Hashable]

    def __call__(self, partition: Partition) -> list[Array]:
        return [partition.numbers(name) for name in self.names]


def salt_of(seed: int) -> np.uint64:
    """What makes the buckets depend on a fit's seed."""
    return generator(seed, Stream.PLAN, 1).integers(2**64, dtype=np.uint64)


def refuse_for_lazy(**arguments: Any) -> None:
    """Raise if any of these arguments was passed, which a lazy table cannot honour."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(
                f"A lazy table is reduced to sums, which cannot honour {name}. {NOT_LAZY}"
            )


@dataclass(frozen=True, eq=False)
class StandIns:
    """The rows that stand in for a table, in the order of their buckets."""

    values: Array
    weights: Array
    buckets: Array
    labels: list[pd.Series]
    """The rows' labels in each column of the key."""
    counts: Array
    """The weights, scaled so that each key's add up to its number of rows."""
    table: ReducedTable

    @classmethod
    def of(cls, table: LazyTable, reduction: Reduction) -> StandIns:
        """Read the table."""
        summary = table.reduced(
            reduction.summarize, reduction.join, reduction.groups is None
        )
        _check(summary, reduction)
        keys = sorted(summary.moments, key=lambda key: [*map(str, key)])
        pieces = []
        for number, key in enumerate(keys):
            moments = summary.moments[key]
            values, weights, buckets = _rows(moments, reduction.products, summary.binary)
            counts = weights * (moments.n_rows / (weights.sum() or 1))
            pieces.append((values, weights, buckets, counts, np.full(len(buckets), number)))
        values, weights, buckets, counts, numbers = map(np.concatenate, zip(*pieces))
        rows = np.argsort(buckets, kind="stable")
        # Partitions that disagree on their categories give no order.
        orders = next(iter(summary.orders)) if len(summary.orders) == 1 else None
        labels = []
        for j, levels in enumerate(zip(*keys)):
            dtype = pd.CategoricalDtype(orders[j]) if orders and orders[j] else None
            labels.append(
                pd.Series(levels, dtype=dtype).take(numbers[rows]).reset_index(drop=True)
            )
        by = "" if reduction.groups is None else f" by {reduction.groups}"
        count = len(np.unique(buckets))
        description = f"{summary.n_rows:,} rows, dealt at random{by} into {count:,} buckets"
        reduced = ReducedTable(
            description,
            summary.n_rows,
            _unit_weights(summary, reduction, keys)[numbers[rows]],
            reduction.groups is None and np.sum(summary.binary) <= 1,
            summary.has_whole_weights,
            reduction.weights is not None,
        )
        return cls(
            values[rows], weights[rows], buckets[rows], labels, counts[rows], reduced
        )

    def marked(self, data: Data, counted: bool = False) -> Data:
        """Data that were made of these rows, with what they must know of the table."""
        if counted:
            data = replace(data, weights=self.counts, counted=True)
        return replace(data, stands_for=self.table)


def _unit_weights(summary: Summary, reduction: Reduction, keys: list[Key]) -> Array:
    """For each key, the weight of a typical row, times the rows in a group: (keys,)."""
    moments = [summary.moments[key] for key in keys]
    of_rows = np.array([m.squared_weights / (m.weights.sum() or 1) for m in moments])
    if reduction.groups is None:
        return of_rows
    return of_rows * max(summary.n_rows / reduction.n_groups(summary), 1)


def _check(summary: Summary, reduction: Reduction) -> None:
    """Raise if the table has too few units, or if a group has two keys and must not."""
    cells = list(summary.moments.values())
    if np.count_nonzero(sum(each.weights for each in cells)) < 2:
        units = "rows" if reduction.groups is None else "groups"
        raise ValueError(
            f"The table has fewer than 2 {units} with any weight, so there is nothing to "
            "resample. Check its filters."
        )
    if reduction.groups is not None and not reduction.keys_split_groups:
        witnesses = np.concatenate([np.asarray(each.witnesses) for each in cells])
        if not pd.Index(witnesses[witnesses != NO_UNIT]).is_unique:
            raise ValueError(
                f"A group of {reduction.groups!r} is in two arms, which are then not "
                "independent. Drop such groups. If each arm numbers its own, make the "
                "labels unique."
            )


def _rows(moments: Moments, products: Products, binary: Any) -> tuple[Array, Array, Array]:
    """The values, weights and buckets of the rows that stand for one key's cells."""
    buckets = np.flatnonzero(moments.weights)
    if not buckets.size:  # Labels count even without weight, as in scikit-learn's metrics.
        return np.zeros((2, moments.means.shape[1])), np.zeros(2), np.zeros(2, np.intp)
    weights, means = moments.weights[buckets, None], moments.means[buckets, None]
    if products is Products.NONE:
        values, shares = _steps(means[:, 0], binary)
    else:
        deviations = _deviations(moments.products[buckets] / weights, means[:, 0], products)
        values = means + deviations
        shares = np.full(values.shape[:2], 1 / values.shape[1])
    # Each row is split in two, if need be, so that no bucket is a cluster of one row.
    copies = (
        1 + (np.count_nonzero(shares, axis=1) == 1)[:, None] * (shares > 0) - (shares == 0)
    )
    cell, row = np.divmod(
        np.repeat(np.arange(copies.size), copies.ravel()), copies.shape[1]
    )
    return (
        values[cell, row],
        (weights * shares)[cell, row] / copies[cell, row],
        buckets[cell],
    )


def _steps(means: Array, binary: Array) -> tuple[Array, Array]:
    """Rows with these means, (cells, rows, columns), and their shares of a cell's weight.

    A binary column is 1 up to the share of the weight that its mean gives, and then 0.
    """
    ones = means[:, binary].clip(0, 1)
    ends = np.column_stack([np.sort(ones, axis=1), np.ones(len(ones))])
    values = np.repeat(means[:, None], ends.shape[1], axis=1)
    values[..., binary] = ends[..., None] <= ones[:, None]
    return values, np.diff(ends, axis=1, prepend=0)


def _deviations(covariances: Array, means: Array, products: Products) -> Array:
    """Rows about 0 with each cell's covariances: (cells, rows, columns)."""
    n_cells, width = means.shape
    first, second = products.pairs(width)
    variances = covariances[:, first == second]
    if products is Products.SQUARES:
        return np.sqrt(variances)[:, None] * [[1], [-1]]
    # Rounding is a share of the squares that were added up, which these scales stand for.
    offsets = means - np.median(means, axis=0)
    scales = np.sqrt(variances + offsets**2 + np.median(variances, axis=0)) * (
        variances > 0
    )
    inverse = 1 / np.where(scales > 0, scales, np.inf)
    scaled = np.empty((n_cells, width, width))
    scaled[:, first, second] = scaled[:, second, first] = (
        covariances * inverse[:, first] * inverse[:, second]
    )
    # The symmetric root changes little with rounding, unlike the eigenvectors themselves.
    values, axes = np.linalg.eigh(scaled)
    lengths = np.sqrt(np.where(values > ROUNDING, values, 0))
    roots = (axes * lengths[:, None]) @ axes.transpose(0, 2, 1)
    return (width + 1) ** 0.5 * helmert(width + 1).T @ roots * scales[:, None]
