"""Knowing which of the rows that an inner estimator is given are copies of each other.

Copies in both a training and a test fold would inflate its score. But an estimator deep
inside a model gets no positions, only transformed values, and perhaps only the rows that an
outer split trains on. So where splitters are nested, each records its training sets in one
shared `Provenance`, and an inner one looks up the set whose size and responses fit the rows
that it was given. Failing that, rows with equal values are taken for copies.

`Refitter` and `algebra._tuning` make a `Provenance` for `CopiesTogether` to read.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._checks import Array
from ..._data.codes import lies_within, occurrence
from ..._data.containers import n_rows
from ..._data.numbers import generic_vector

TOO_MANY_COPIES = 4
"""Equal rows that outnumber the most copies of any row by more than this factor are taken
for different rows with equal values. Kept together, they would unbalance the folds."""


class Provenance:
    """The original row (`source`) and cluster (`origin`) of each row of one resample.

    `responses` codes the distinct values of y. `subsets` holds the sets of positions that
    an inner estimator may be given: the whole resample, then each recorded training set.
    """

    def __init__(self, source: Array, origin: Array | None, y: Any = None) -> None:
        self.source, self.origin = source, origin
        self.responses = None if y is None else _row_codes(y)
        self.subsets = [np.arange(len(source))]

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Clones of an estimator must see what is recorded after they are made.

    def record(self, positions: Array) -> None:
        """Remember a training set, by its rows' positions in the resample."""
        self.subsets.append(positions)

    def find(self, X: Any, y: Any) -> Array | None:
        """The positions in the resample of the rows of X, or None if no known set fits."""
        candidates = [rows for rows in self.subsets if len(rows) == n_rows(X)]
        if y is None:
            return candidates[0] if len(candidates) == 1 else None
        codes = _row_codes(y)
        if self.responses is not None:
            for rows in candidates:
                if np.array_equal(pd.factorize(self.responses[rows])[0], codes):
                    return rows
        # y has been recoded, as in one class against the rest. Copies must still agree.
        return next(
            (rows for rows in candidates if lies_within(self.source[rows], codes)), None
        )

    def by_value(self, X: Any, y: Any) -> Array:
        """A code for each row, which rows of equal values share, for when `find` fails.

        A very large set of equal rows is cut into runs, each with a code of its own.
        """
        codes = _row_codes(X) if y is None else _row_codes(X, y)
        most_copies = np.bincount(self.source).max()
        too_common = np.bincount(codes)[codes] > TOO_MANY_COPIES * most_copies
        run = np.where(too_common, occurrence(codes) // most_copies, 0)
        return pd.factorize(codes * len(codes) + run)[0]


def _row_codes(*tables: Any) -> Array:
    """A code for each row of the tables side by side, numbered as they first appear.

    Equal rows share a code. A sparse table is compared through two generic projections.
    """
    if len(tables) == 1 and np.ndim(tables[0]) == 1:
        return pd.factorize(np.asarray(tables[0]), use_na_sentinel=False)[0]
    hashed = np.zeros(n_rows(tables[0]), dtype=np.uint64)
    for table in tables:
        if sparse.issparse(table):
            table = table.tocsr() @ generic_vector(2 * table.shape[1]).reshape(-1, 2)
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(np.asarray(table).reshape(len(hashed), -1))
        table_hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
        hashed = hashed * np.uint64(31) + table_hashes
    return pd.factorize(hashed)[0]
