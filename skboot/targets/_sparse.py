"""The target for a moment statistic of data that would be far too large as a dense table.

`BuiltInTarget` lays all the columns side by side, and gives each sample columns of its own.
For a wide sparse matrix, or for hundreds of samples, that table is nearly empty. This
target keeps it sparse. It has no formula for influence values, which so many terms would
not use.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .._data.containers import Samples
from .._data.dataset import Data
from .._data.numbers import as_floats, check_numbers, column_names
from .._data.ranges import Range
from .._data.rarity import FEW, MOST_PROPORTIONS, count_units
from .._data.terms import unique_names
from .._forms.statistics.base import Statistic
from .._forms.statistics.moments import Mean, MomentStatistic, Variance
from .._forms.statistics.sparse import SparseMomentsForm
from .._stored import plain_index
from ._base import Target
from ._built_in import checked_columns

DENSE_UP_TO = 2**22
"""A dense table of up to this many cells takes little time and memory."""
FULLEST = 1 / 60
"""Products with a table of which a larger share is filled are quicker if it is dense."""


def suits_sparse_moments(built_in: Statistic, data: Data) -> bool:
    """Whether the statistic is of each column's moments, in a nearly empty table."""
    if not isinstance(built_in, Mean | Variance) or data.y is not None:
        return False
    if data.params or data.row_params:
        return False
    if sparse.issparse(data.X) and data.X.ndim == 2 and data.X.dtype.kind in "biuf":
        width, filled = data.X.shape[1], data.X.nnz
    elif isinstance(data.X, Samples) and data.strata is not None:
        if data.strata.max() >= len(data.samples):  # Small strata need influence values.
            return False
        width = sum(len(column_names(sample)) for sample in data.samples)
        filled = data.n * width / len(data.samples)
    else:
        return False
    return width > MOST_PROPORTIONS and data.n * width > max(DENSE_UP_TO, filled / FULLEST)


class SparseMomentsTarget(Target):
    """Each column's mean, variance or the like, of a sparse matrix or of many samples."""

    def __init__(self, built_in: MomentStatistic, data: Data, seed: int) -> None:
        super().__init__(data, seed)
        self.built_in, self.label = built_in, built_in.name
        if sparse.issparse(data.X):
            check_numbers(np.append(data.X.data, 0), "X", f'"{self.label}"')
            columns = column_names(data.X)
        else:
            columns = checked_columns(data, f'"{self.label}"')
        self.names = unique_names(built_in.terms(columns))
        self._form = self._form_of(data)
        self.estimate = self.fit(data, seed)
        self.fitted = pd.Series(self.estimate, plain_index(self.names))

    def _form_of(self, data: Data) -> SparseMomentsForm:
        if sparse.issparse(data.X):
            deviations = sparse.csr_array(data.X, dtype=float, copy=True)
            deviations.sum_duplicates()
            # Only a column with no zeros can lie far from 0, and it is centred in place.
            is_full = np.bincount(deviations.indices, minlength=data.X.shape[1]) == data.n
            centre = is_full * deviations[[0]].toarray()[0]
            deviations.data -= centre[deviations.indices]
            shapes = [deviations.shape]
        else:
            blocks = [as_floats(sample) for sample in data.samples]
            centre = np.concatenate([block[0] for block in blocks])
            deviations = sparse.csr_array(sparse.block_diag([b - b[0] for b in blocks]))
            shapes = [block.shape for block in blocks]
        of_row, of_column = (np.repeat(np.arange(len(shapes)), n) for n in zip(*shapes))
        weights = np.ones(data.n) if data.total_weights is None else data.total_weights
        return SparseMomentsForm(
            self.built_in, deviations, centre, of_row, of_column, weights, data.counted
        )

    def fit(self, data: Data, seed: int) -> Array:
        with np.errstate(all="ignore"):
            return self._form_of(data).of_counts(np.ones((1, data.n)))[0]

    def terms(self, fit: Array, data: Data) -> Array:
        return fit

    def form(self, fixed_design: bool = False) -> SparseMomentsForm:
        return self._form

    def weighs_as_copies(self) -> bool:
        return self.data.counted or isinstance(self.built_in, Mean)

    def term_range(self) -> Range:
        if not self.built_in.is_average:
            return Range(*self.built_in.bounds)
        entries, centre = self._form.deviations, self._form.centre
        others = ~np.isin(entries.data + centre[entries.indices], (0, 1))
        binary = np.isin(centre, (0, 1)) & (
            np.bincount(entries.indices, others, len(centre)) == 0
        )
        return Range(np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf))

    def thin_terms(self) -> Array:
        """A mask (k,) of the terms that are computed from a sample of a few units."""
        form = self._form
        rows = np.flatnonzero(form.weights)
        ends = np.searchsorted(
            form.sample_of_row[rows], np.arange(1, len(self.data.samples))
        )
        sizes = [count_units(own, self.data.groups) for own in np.split(rows, ends)]
        return (np.array(sizes) <= FEW)[form.sample_of_column]
