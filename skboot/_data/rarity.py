"""Finding the columns and labels that only a few units carry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .columns import columns_of, label_codes
from .dataset import Data

FEW = 3
"""Resampling so few units says next to nothing of how they might have differed."""
LEAST_UNITS = 8
"""In smaller data everything rests on a few, and Student's t must do what it can."""


def count_units(rows: Array, groups: Array | None) -> int:
    return len(rows) if groups is None else len(np.unique(groups[rows]))


def rows_of_rare_codes(codes: Array, data: Data) -> Array:
    if data.groups is None:
        return np.bincount(codes)[codes] <= FEW
    return np.bincount(np.unique(codes * data.n + data.groups) // data.n)[codes] <= FEW


def rows_of_rare_labels(data: Data) -> Array:
    """A mask of the rows with a label, in any column or the strata, that few units have."""
    rare = np.zeros(data.n, dtype=bool)
    if (
        data.strata is not None
        and (own := rows_of_rare_codes(data.strata, data)).mean() < 0.5
    ):
        rare |= own
    for _, values in columns_of(data):
        glance = label_codes(np.asarray(values)[:256]) if len(values) == data.n else None
        numbers = values.dtype.kind == "f"
        if glance is None or glance.max() >= len(glance) * (0.5 if numbers else 0.98):
            continue
        codes = label_codes(values)
        if codes is not None and (own := rows_of_rare_codes(codes, data)).mean() < 0.5:
            rare |= own
    return rare


def marked_rows(design: Any) -> Iterator[tuple[int, Array]]:
    """Each column that mostly holds one value, and the rows where it holds another."""
    n = design.shape[0]
    if sparse.issparse(design):
        design = design.tocsc(copy=True)
        design.eliminate_zeros()
        for j, rows in enumerate(np.split(design.indices, design.indptr[1:-1])):
            if 2 * len(rows) > n:
                column = design[:, [j]].toarray()[:, 0]
                rows = np.flatnonzero(column != np.median(column))
            if 0 < 2 * len(rows) <= n:
                yield j, rows
        return
    glance = np.sort(design[:: 1 + n // 64], axis=0)
    for j in np.flatnonzero((np.diff(glance, axis=0) == 0).mean(axis=0) > 0.35).tolist():
        rows = np.flatnonzero(design[:, j] != glance[len(glance) // 2, j])
        if 2 * len(rows) > n and np.ptp(design[rows, j]) == 0:
            rows = np.flatnonzero(design[:, j] == glance[len(glance) // 2, j])
        if 0 < 2 * len(rows) <= n:
            yield j, rows
