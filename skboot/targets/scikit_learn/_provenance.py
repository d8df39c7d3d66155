"""Knowing which of the rows that an inner estimator is given are copies of each other."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._checks import Array
from ..._data.containers import n_rows
from ..._data.numbers import generic_vector, occurrence


class Provenance:
    """The original row (`source`) and cluster (`origin`) of each row of one resample.

    An estimator deep inside a model gets no positions, only transformed values, and perhaps
    only the rows that an outer split trains on. So every splitter records its training sets
    here, and an inner one looks up the set that fits the rows that it was given.
    """

    def __init__(self, source: Array, origin: Array | None, y: Any = None) -> None:
        self.source, self.origin = source, origin
        self.responses = None if y is None else _row_codes(y)
        self.subsets = [np.arange(len(source))]

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Clones of an estimator must see what is recorded after they are made.

    def record(self, positions: Array) -> None:
        self.subsets.append(positions)

    def find(self, X: Any, y: Any) -> Array | None:
        """The rows' positions in the resample, unless some other step has picked them."""
        sets = [rows for rows in self.subsets if len(rows) == n_rows(X)]
        if y is None:
            return sets[0] if len(sets) == 1 else None
        codes = _row_codes(y)
        if self.responses is not None:
            for rows in sets:
                if np.array_equal(pd.factorize(self.responses[rows])[0], codes):
                    return rows
        # y has been recoded, as in one class against the rest. Copies must still agree.
        return next((rows for rows in sets if _decides(self.source[rows], codes)), None)

    def by_value(self, X: Any, y: Any) -> Array:
        """Where `find` fails: a code for each row, which its likely copies share."""
        codes = _row_codes(X) if y is None else _row_codes(X, y)
        # Far more equal rows than any row has copies are different rows with equal values.
        most = np.bincount(self.source).max()
        run = np.where(np.bincount(codes)[codes] > 4 * most, occurrence(codes) // most, 0)
        return pd.factorize(codes * len(codes) + run)[0]


def _decides(keys: Array, values: Array) -> bool:
    """Whether equal keys always have equal values."""
    one = np.zeros(keys.max() + 1, dtype=values.dtype)
    one[keys] = values
    return bool((one[keys] == values).all())


def _row_codes(*tables: Any) -> Array:
    """One code for each distinct row, in order of appearance."""
    if len(tables) == 1 and np.ndim(tables[0]) == 1:
        return pd.factorize(np.asarray(tables[0]), use_na_sentinel=False)[0]
    hashed = np.zeros(n_rows(tables[0]), dtype=np.uint64)
    for table in tables:
        if sparse.issparse(table):
            table = table.tocsr() @ generic_vector(2 * table.shape[1]).reshape(-1, 2)
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(np.asarray(table).reshape(len(hashed), -1))
        own = pd.util.hash_pandas_object(table, index=False).to_numpy()
        hashed = hashed * np.uint64(31) + own
    return pd.factorize(hashed)[0]
