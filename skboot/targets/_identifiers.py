"""Keeping the copies of a row or cluster apart inside the user's own code.

A function that groups by a user's id sees one user where a resample has drawn two copies.
So the copies need ids of their own. But a function may also look an id up, or slice by
date, and then the ids must stay. The full data tell the two apart: if renaming a column's
labels leaves the result as it is, they serve only as labels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.columns import Place, columns_of, label_codes, table_rows, tables, with_column
from .._data.containers import has_row_numbers, take_rows
from .._data.dataset import Data
from .._data.numbers import is_whole, occurrence, same_numbers
from .._resamples.plan import Plan

MOST_TRIED = 4
GLANCE = 256


@dataclass(frozen=True, eq=False)
class _Identifier:
    """A column that tells units apart, at each place where it stands."""

    places: list[Place]
    numbers: Array
    """For each row, a new label: jumbled, unevenly spaced, and unlike the old ones."""
    dtype: Any

    def renamed(self, resample: Data, original: Data) -> Data:
        for place in self.places:
            rows, _ = table_rows(original, place.table, resample.positions)
            # The second copy of a cluster holds the second copy of each of its rows.
            numbers = self.numbers[rows] + occurrence(rows) * (np.ptp(self.numbers) + 1)
            resample = with_column(resample, place, _as_labels(numbers, self.dtype))
        return resample


def _as_labels(numbers: Array, dtype: Any) -> Any:
    if isinstance(dtype, pd.CategoricalDtype):
        labels = _as_labels(numbers, dtype.categories.dtype)
        return pd.Categorical(labels, ordered=dtype.ordered)
    if dtype.kind in "iuf":
        return numbers.astype(float if dtype.kind == "f" else np.int64)
    if dtype.kind == "M":
        return (np.datetime64("2300-01-01") + numbers).astype("datetime64[us]")
    return numbers.astype(str).astype(object)


@dataclass(frozen=True, eq=False)
class Labelling:
    """How a resample's rows are labelled before the user's code sees them."""

    original: Data
    keeps_index: bool = False
    """Whether an index that seems only to number the rows is read as data."""
    identifiers: list[_Identifier] = field(default_factory=list)

    def __call__(self, resample: Data) -> Data:
        if resample.source is None:
            return resample
        if self.keeps_index:
            resample = self._with_index(resample)
        for identifier in self.identifiers:
            resample = identifier.renamed(resample, self.original)
        return resample

    def _with_index(self, resample: Data) -> Data:
        # Blocks are another history of the same periods, as with dates.
        in_place = resample.adjacent is not None and resample.n == self.original.n
        for t, table in enumerate(tables(self.original)):
            if has_row_numbers(table):
                rows, _ = table_rows(self.original, t, resample.positions)
                index = table.index if in_place else table.index[rows]
                resample = with_column(resample, Place(t, "index", 0), index)
        return resample


def find_labelling(
    data: Data, plan: Plan, estimate: Array, evaluate: Callable[[Data], Array]
) -> Labelling:
    """`evaluate` gives the terms for a data set, and `estimate` is that of `data`."""
    labelling = Labelling(data, _reads_index(data, plan, estimate, evaluate))
    if not plan.repeats_rows:
        return labelling
    everything, repeated, merged = np.arange(data.n), with_copies(data), None
    for identifier in _candidates(data, labelling.keeps_index):
        trial = replace(labelling, identifiers=[*labelling.identifiers, identifier])
        if not same_numbers(estimate, evaluate(trial(data.take(everything)))):
            continue
        if merged is None:
            merged = evaluate(labelling(data.take(repeated)))
        apart = evaluate(trial(data.take(repeated)))
        if not same_numbers(merged, apart):
            labelling, merged = trial, apart
    return labelling


def with_copies(data: Data, every: int = 2, first: int = 0) -> Array:
    """All the rows, and then those of every other unit again."""
    unit = np.arange(data.n) if data.groups is None else data.groups
    return np.concatenate([np.arange(data.n), np.flatnonzero(unit % every == first)])


def _reads_index(
    data: Data, plan: Plan, estimate: Array, evaluate: Callable[[Data], Array]
) -> bool:
    indexes = [table.index for table in tables(data) if has_row_numbers(table)]
    if plan.serial:  # In a series, 0, 1, 2... is the time, and is numbered afresh anyway.
        indexes = [
            index for index in indexes if not index.equals(pd.RangeIndex(len(index)))
        ]
    if not indexes:
        return False
    rows = np.random.default_rng(0).permutation(data.n)
    renumbered = evaluate(data.take(rows))
    return (
        not same_numbers(estimate, renumbered)
        and not same_numbers(renumbered, evaluate(data.take(rows, renumber=False)))
        and same_numbers(estimate, evaluate(data.copy()))  # Or it is just random.
    )


def _candidates(data: Data, keeps_index: bool) -> list[_Identifier]:
    """The columns most like an id of the units."""
    unit = np.arange(data.n) if data.groups is None else data.groups
    found: list[tuple[int, int, Array, _Identifier]] = []
    each = list(columns_of(data))
    for place, values in each if len(each) > 1 else []:
        table = tables(data)[place.table]
        if place.kind == "index" and has_row_numbers(table) and not keeps_index:
            continue
        rows, start = table_rows(data, place.table, np.arange(data.n))
        own = unit[start + rows]
        last_level = place.kind == "index" and place.key == table.index.nlevels - 1
        glance = take_rows(values, rows[:GLANCE])
        if _likeness(glance, own[:GLANCE], data, last_level) == 0:
            continue
        if (likeness := _likeness(values, own, data, last_level)) == 0:
            continue
        labels = np.asarray(values)
        twins = (i for _, s, old, i in found if s == start and np.array_equal(old, labels))
        if (twin := next(twins, None)) is not None:
            twin.places.append(place)
        else:
            found.append((likeness, start, labels, _identifier(place, values, own)))
    found.sort(key=lambda entry: -entry[0])
    return [identifier for *_, identifier in found[:MOST_TRIED]]


def _likeness(values: Any, unit: Array, data: Data, last_level: bool) -> int:
    """3 for one label to each unit; 2 if no two units share one; 1 for a part of an id."""
    if values.dtype.kind in "bc" or (codes := label_codes(values)) is None:
        return 0
    labels, units = codes.max() + 1, len(np.unique(unit))
    pairs = len(np.unique(unit * labels + codes))
    constant, unshared = pairs == units and data.groups is not None, pairs == labels
    if (
        values.dtype.kind == "f"
        and not constant
        and not is_whole(np.asarray(values, float))
    ):
        return 0
    return 2 * unshared + (constant or last_level)


def _identifier(place: Place, values: Any, unit: Array) -> _Identifier:
    codes = pd.factorize(values)[0]
    codes = pd.factorize(unit * (codes.max() + 1) + codes)[0]
    rng, count = np.random.default_rng(0), codes.max() + 1
    # They stay small, since a function may count them with numpy.bincount.
    first = int(np.clip(values.max(), 0, 10**6)) if values.dtype.kind in "iuf" else 0
    numbers = first + rng.permutation(np.cumsum(rng.integers(1, 4, count)))
    return _Identifier([place], numbers[codes], values.dtype)
