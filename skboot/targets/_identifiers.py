"""Keeping the copies of a row or cluster apart inside the user's own code.

A function that groups by a user's id sees one user where a resample has drawn two copies.
So the copies need ids of their own. But a function may also look an id up, or slice by
date, and then the ids must stay. The full data tell the two apart: if renaming a column's
labels leaves the result as it is, they serve only as labels.

`TargetCore.rehearse` calls `find_labelling` once. The `Labelling` that it returns is then
applied to each resample, before the user's code sees it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.codes import occurrence
from .._data.columns import Place, columns_of, label_codes, table_rows, tables, with_column
from .._data.containers import has_row_numbers, take_rows
from .._data.dataset import Data
from .._data.numbers import is_whole, same_numbers
from .._resamples.plan import Plan
from .._resamples.seeds import FIXED_SEED

MOST_TRIED = 4
"""The most columns that are tried as ids, since each costs calls of the user's code."""
GLANCE = 256
"""The leading rows that can rule a column out as an id, which spares coding all of it."""
HIGHEST_START = 10**6
"""New numeric labels start above the old ones, but from no higher than this. They must stay
small, since a function may count them with `numpy.bincount`."""


@dataclass(frozen=True, eq=False)
class _Identifier:
    """A column that tells units apart, at each place where it stands."""

    places: list[Place]
    numbers: Array
    """For each row, a new label: jumbled, unevenly spaced, and unlike the old ones."""
    dtype: Any

    def renamed(self, resample: Data, original: Data) -> Data:
        """The resample with new labels in this column, which differ between copies."""
        for place in self.places:
            rows, _ = table_rows(original, place.table, resample.positions)
            # The second copy of a cluster holds the second copy of each of its rows.
            numbers = self.numbers[rows] + occurrence(rows) * (np.ptp(self.numbers) + 1)
            resample = with_column(resample, place, _as_labels(numbers, self.dtype))
        return resample


def _as_labels(numbers: Array, dtype: Any) -> Any:
    """Whole numbers as labels of the same kind as `dtype`: numbers, dates or text."""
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
    """The columns of ids, in which each copy of a unit gets a label of its own."""

    def __call__(self, resample: Data) -> Data:
        if resample.source is None:
            return resample
        if self.keeps_index:
            resample = self._with_index(resample)
        for identifier in self.identifiers:
            resample = identifier.renamed(resample, self.original)
        return resample

    def _with_index(self, resample: Data) -> Data:
        """The resample with the original index, in place of fresh row numbers."""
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
    """The labelling that the user's code needs, found by trials on the full data.

    `evaluate` gives the terms for a data set, and `estimate` is that of `data`. A column is
    relabelled if new labels leave the estimate as it is, and yet change the terms of data
    in which some units are repeated.
    """
    labelling = Labelling(data, _reads_index(data, plan, estimate, evaluate))
    if not plan.repeats_rows:
        return labelling
    everything, repeated = np.arange(data.n), with_copies(data)
    merged = None  # The terms of the repeated rows under the labelling so far.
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
    """The positions of all the rows, and then of some units' rows again.

    One unit in `every` is repeated, starting with unit number `first`.
    """
    unit = data.unit_codes
    return np.concatenate([np.arange(data.n), np.flatnonzero(unit % every == first)])


def _reads_index(
    data: Data, plan: Plan, estimate: Array, evaluate: Callable[[Data], Array]
) -> bool:
    """Whether the terms depend on a pandas index that looks like mere row numbers.

    They do if shuffling the rows changes them, and it matters whether the index goes along.
    """
    indexes = [table.index for table in tables(data) if has_row_numbers(table)]
    if plan.serial:  # In a series, 0, 1, 2... is the time, and is numbered afresh anyway.
        indexes = [
            index for index in indexes if not index.equals(pd.RangeIndex(len(index)))
        ]
    if not indexes:
        return False
    rows = np.random.default_rng(FIXED_SEED).permutation(data.n)
    renumbered = evaluate(data.take(rows))
    return (
        not same_numbers(estimate, renumbered)
        and not same_numbers(renumbered, evaluate(data.take(rows, renumber=False)))
        and same_numbers(estimate, evaluate(data.copy()))  # Or it is just random.
    )


def _candidates(data: Data, keeps_index: bool) -> list[_Identifier]:
    """The columns most like an id of the units, likeliest first: at most `MOST_TRIED`.

    Equal columns of the same rows, such as the indexes of X and y, make one candidate.
    """
    unit = data.unit_codes
    # Each entry holds a likeness, its table's first row, its labels and the identifier.
    candidates: list[tuple[int, int, Array, _Identifier]] = []
    columns = list(columns_of(data))
    if len(columns) <= 1:  # An only column is the data, and no id.
        return []
    for place, values in columns:
        table = tables(data)[place.table]
        if place.kind == "index" and has_row_numbers(table) and not keeps_index:
            continue
        rows, start = table_rows(data, place.table, np.arange(data.n))
        table_units = unit[start + rows]
        last_level = place.kind == "index" and place.key == table.index.nlevels - 1
        glance = take_rows(values, rows[:GLANCE])
        if _likeness(glance, table_units[:GLANCE], data, last_level) == 0:
            continue
        if (likeness := _likeness(values, table_units, data, last_level)) == 0:
            continue
        labels = np.asarray(values)
        twins = (
            identifier
            for _, other_start, other_labels, identifier in candidates
            if other_start == start and np.array_equal(other_labels, labels)
        )
        if (twin := next(twins, None)) is not None:
            twin.places.append(place)
        else:
            candidates.append(
                (likeness, start, labels, _identifier(place, values, table_units))
            )
    candidates.sort(key=lambda entry: -entry[0])
    return [identifier for *_, identifier in candidates[:MOST_TRIED]]


def _likeness(values: Any, unit: Array, data: Data, last_level: bool) -> int:
    """How much a column is like an id of the units, from 0 to 3.

    It scores 2 if no two units share a label. It scores 1 more if it is constant within
    each cluster, or is the `last_level` of an index, either of which may be part of an id.
    """
    if values.dtype.kind in "bc" or (codes := label_codes(values)) is None:
        return 0
    n_labels, n_units = codes.max() + 1, len(np.unique(unit))
    n_pairs = len(np.unique(unit * n_labels + codes))
    constant = n_pairs == n_units and data.groups is not None
    unshared = n_pairs == n_labels
    is_float = values.dtype.kind == "f"
    if is_float and not constant and not is_whole(np.asarray(values, float)):
        return 0  # Measurements are all different too.
    score = 2 if unshared else 0
    if constant or last_level:
        score += 1
    return score


def _identifier(place: Place, values: Any, unit: Array) -> _Identifier:
    """An `_Identifier` with a new label for each pair of a unit and an old label."""
    codes = pd.factorize(values)[0]
    codes = pd.factorize(unit * (codes.max() + 1) + codes)[0]
    rng, count = np.random.default_rng(FIXED_SEED), codes.max() + 1
    first = (
        int(np.clip(values.max(), 0, HIGHEST_START)) if values.dtype.kind in "iuf" else 0
    )
    numbers = first + rng.permutation(np.cumsum(rng.integers(1, 4, count)))
    return _Identifier([place], numbers[codes], values.dtype)
