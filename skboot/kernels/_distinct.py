"""A shortcut for statistics of sums, on data with few distinct rows, such as 0s and 1s.

Suppose that m rows are drawn independently from a *pool*, which is a stratum or all the
data. If the pool has d kinds of equal rows, in shares p, a resample holds Multinomial(m, p)
rows of each kind. Its sums of a table are those counts, (b, d), times one row of the table
for each kind, (d, width). So a replicate costs d random numbers in place of m.

The kernels for moments, metrics and scorecards call `distinct_values` for their shortcut.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.codes import first_rows
from .._resamples.batch import Table
from .._resamples.capabilities import pools_of
from .._resamples.plan import Plan
from ._base import Shortcut

Pool = tuple[int, Array, Array]
"""A stratum's number of draws, its kinds' shares, (d,), and table rows, (d, width)."""
PREVIEW_ROWS = 512
"""At least this many evenly spaced rows are read first, to reject continuous data without a
pass over all the rows."""
ROWS_PER_KIND = 32
"""About the fewest rows for each kind, on average. Drawing a kind's count costs more than
drawing a row, so the shortcut pays only if kinds are far fewer than rows."""
ROWS_PER_POOL = 256
"""The fewest rows for each pool, on average, since each pool needs a draw of its own."""
MOST_KINDS = 256
"""About the most kinds in a pool, which bounds the size of the counts, (b, d)."""


def distinct_values(
    plan: Plan, keys: Array, table: Table, finish: Callable[[Array, int], Array]
) -> Shortcut | None:
    """The shortcut, or None if the draws are dependent or the kinds or pools are too many.

    Rows that are equal in `keys`, (n, columns), must be equal in `table`. `finish` takes
    the table's sums, (b, width), and the rows in a resample to the replicates, (b, k).
    """
    n = len(keys)
    if len(np.unique(keys[:: n // PREVIEW_ROWS, 0])) > n // ROWS_PER_KIND:
        return None
    if (pools := pools_of(plan)) is None or len(pools) > n // ROWS_PER_POOL:
        return None
    distinct = []
    for rows, drawn in pools:
        # Number the kinds in order of appearance, splitting them by each column in turn.
        kind = np.zeros(len(rows), dtype=np.intp)
        for column in keys[rows].T:
            codes, uniques = pd.factorize(column)
            kind = pd.factorize(kind * len(uniques) + codes)[0]
            if kind.max() > max(1, min(len(rows) // ROWS_PER_KIND, MOST_KINDS)):
                return None
        first = first_rows(kind)
        distinct.append((drawn, np.bincount(kind) / len(rows), table.tile(rows[first])))
    return Shortcut("distinct_values", partial(_sample, distinct, finish))


def _sample(
    pools: list[Pool],
    finish: Callable[[Array, int], Array],
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Draw `size` replicates, from multinomial counts of the kinds in each pool."""
    pool_sums = [
        rng.multinomial(drawn, shares, size) @ values for drawn, shares, values in pools
    ]
    return finish(np.sum(pool_sums, axis=0), sum(drawn for drawn, _, _ in pools))
