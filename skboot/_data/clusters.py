"""Reading `groups` that are given as two columns, such as firms and years.

If one column is nested in the other, the outer one is the clusters. If they cross, the
entry points that allow for that resample three times, by the `clusterings` of this module.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .containers import Samples, take_columns

CROSSED = (
    "Only BootstrapVariance, JackknifeSE, bootstrap_metric and the fit of the wild "
    "bootstrap allow for clusters that cross, such as firms and years, given as two "
    "columns of groups. Their combinations would allow for neither."
)


def clusterings(groups: Any) -> list[Any]:
    """The `groups` to resample by: one, or for crossed columns three.

    Those are the column with fewer clusters, the other, and their combinations. The last is
    None if each combination is a single row.
    """
    columns = _columns(groups)
    if len(columns) == 1:
        return [groups]
    if len(columns) > 2:
        raise ValueError(
            f"groups has {len(columns)} columns, but clusters can cross in at most two "
            "ways. Leave out any that is nested in another, or the one that matters least."
        )
    codes = [pd.factorize(np.asarray(column, dtype=object))[0] for column in columns]
    known = (codes[0] >= 0) & (codes[1] >= 0)  # statsmodels may have dropped the others.
    cells = np.where(known, codes[0] * (codes[1].max() + 1) + codes[1], np.nan)
    counts = [len(np.unique(values[known])) for values in (*codes, cells)]
    order = sorted((0, 1), key=lambda j: (counts[j], codes[j].tobytes()))
    outer, inner = (columns[j] for j in order)
    if counts[order[1]] == counts[2]:
        return [outer]
    return [outer, inner, None if counts[2] == known.sum() else cells]


def one_clustering(groups: Any) -> Any:
    """The labels of `groups`, or its outer column. Raises if two columns cross."""
    first, *others = clusterings(groups)
    if others:
        raise ValueError(f"The two columns of groups cross. {CROSSED}")
    return first


def _columns(groups: Any) -> list[Any]:
    """The columns of a table of labels, or else the labels themselves as the only one.

    The levels of a MultiIndex name one cluster together, as a stratum and a number within
    it do, unless that would make each row a cluster.
    """
    if isinstance(groups, pd.MultiIndex):
        is_panel = groups.nlevels == 2 and groups.is_unique and has_crossed_levels(groups)
        return [groups.get_level_values(i) for i in (0, 1)] if is_panel else [groups]
    if groups is None or isinstance(groups, str | Samples):
        return [groups]
    table = groups if hasattr(groups, "shape") else np.asarray(groups, dtype=object)
    if len(table.shape) != 2 or table.shape[1] < 2:
        return [groups]
    if table.shape[0] == 2 < table.shape[1]:
        raise ValueError(
            f"groups has the shape {table.shape}. Pass a row for each row of X, as "
            'df[["firm", "year"]] has.'
        )
    return [take_columns(table, j) for j in range(table.shape[1])]


def has_crossed_levels(index: pd.MultiIndex) -> bool:
    """Whether the levels cross, as firms and years do, instead of being nested.

    If they are nested, the finest level has as many labels as there are combinations.
    """
    levels = (index.get_level_values(i) for i in range(index.nlevels))
    return max(level.nunique() for level in levels) < index.nunique()
