"""Finding the columns and labels that only a few units carry.

A unit is a cluster if the data have groups, and otherwise a row. If only two units have
some level of a factor, many resamples lack that level, and the rest only repeat those two.
The spread of its effect over the resamples then says little of its true uncertainty.

The targets and `_analysis/` use this module to find such cases. `rows_of_rare_labels`
looks through the user's own columns, and `marked_rows` through a numeric design matrix,
for columns such as dummies. Both look at a few rows first, to skip continuous columns.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .columns import columns_of, label_codes
from .dataset import Data

FEW = 3
"""A label is rare if at most this many units have it. Resampling so few says next to
nothing of how they might have differed."""
LEAST_UNITS = 8
"""The fewest units among which a few can stand out. In smaller data every term rests on a
few units, and Student's t must do what it can."""
MOST_PROPORTIONS = 100
"""The most columns of 0s and 1s that get an interval for few counts, since each needs draws
of its own."""
MOST_RARE_ROWS = 0.5
"""If this share of the rows have rare labels, the column is more like ids or measurements
than a factor with some rare levels, and is ignored."""
PREVIEW_ROWS = 256
"""The leading rows that decide whether a column may hold labels. It spares the cost of
coding all of a long column of measurements."""
MOST_DISTINCT_FLOATS = 0.5
"""Floats are taken for measurements if more than this share of the preview is distinct."""
MOST_DISTINCT_LABELS = 0.98
"""The limit on that share for other types, which are likelier to be labels. It rules out
only a column that hardly repeats, as row ids do not."""
DESIGN_PREVIEW_ROWS = 64
"""The most rows, evenly spaced, that decide whether a dense column may be mostly one value.
It spares a pass over every continuous column."""
LEAST_TIES = 0.35
"""The share of ties in that preview above which a column is read in full. One value in half
the rows gives about 0.5, and the margin allows for an unrepresentative preview."""


def count_units(rows: Array, groups: Array | None) -> int:
    """The number of clusters among the rows at these positions, or else of rows."""
    return len(rows) if groups is None else len(np.unique(groups[rows]))


def rows_of_rare_codes(codes: Array, data: Data) -> Array:
    """A mask (n,) of the rows whose code at most `FEW` units have."""
    if data.groups is None:
        return np.bincount(codes)[codes] <= FEW
    # Each distinct pair of a code and a cluster, packed into one integer.
    pairs = np.unique(codes * data.n + data.groups)
    clusters_per_code = np.bincount(pairs // data.n)
    return clusters_per_code[codes] <= FEW


def rows_of_rare_labels(data: Data) -> Array:
    """A mask of the rows with a label, in any column or the strata, that few units have."""
    rare = np.zeros(data.n, dtype=bool)
    for codes in _coded_labels(data):
        rare_in_column = rows_of_rare_codes(codes, data)
        if rare_in_column.mean() < MOST_RARE_ROWS:
            rare |= rare_in_column
    return rare


def _coded_labels(data: Data) -> Iterator[Array]:
    """The codes (n,) of the strata, and of each column that seems to hold labels."""
    if data.strata is not None:
        yield data.strata
    for _, values in columns_of(data):
        if len(values) != data.n:  # The column belongs to one of several samples.
            continue
        preview = label_codes(np.asarray(values)[:PREVIEW_ROWS])
        is_float = values.dtype.kind == "f"
        most_distinct = MOST_DISTINCT_FLOATS if is_float else MOST_DISTINCT_LABELS
        if preview is None or preview.max() >= len(preview) * most_distinct:
            continue
        codes = label_codes(values)
        if codes is not None:
            yield codes


def marked_rows(design: Any) -> Iterator[tuple[int, Array]]:
    """The position of each column that mostly holds one value, and of its other rows.

    `design` is a dense or sparse matrix (n, p). The *marked* rows are those that differ
    from the column's usual value: at least one, and at most half. For a dummy, they are the
    rows of its less common value.
    """
    n = design.shape[0]
    if sparse.issparse(design):
        design = design.tocsc(copy=True)
        design.eliminate_zeros()
        nonzero_rows = np.split(design.indices, design.indptr[1:-1])
        for j, rows in enumerate(nonzero_rows):
            if 2 * len(rows) > n:  # The usual value is not zero. If any, it is the median.
                column = design[:, [j]].toarray()[:, 0]
                rows = np.flatnonzero(column != np.median(column))
            if 0 < 2 * len(rows) <= n:
                yield j, rows
        return
    preview = np.sort(design[:: 1 + n // DESIGN_PREVIEW_ROWS], axis=0)
    share_of_ties = (np.diff(preview, axis=0) == 0).mean(axis=0)
    for j in np.flatnonzero(share_of_ties > LEAST_TIES).tolist():
        median = preview[len(preview) // 2, j]
        rows = np.flatnonzero(design[:, j] != median)
        if 2 * len(rows) > n and np.ptp(design[rows, j]) == 0:
            # The column has two values, and the preview's median is the less common one.
            rows = np.flatnonzero(design[:, j] == median)
        if 0 < 2 * len(rows) <= n:
            yield j, rows
