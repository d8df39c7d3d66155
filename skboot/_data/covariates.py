"""Reading the covariates of an experiment, as numbers to regress on."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, listing
from .._notes import Note
from .containers import indexable, n_rows
from .numbers import as_floats, unboxed
from .tables import InputTable
from .times import holds_dates

MOST_COLUMNS = 200
"""Each resample decomposes a matrix of this size for each arm. More columns than this come
mostly from an id or a date that was passed as text."""
COLLINEAR = 1e-10
"""A direction with less than this share of a standardized column's variance is dropped."""


def read_covariates(given: Any, n: int) -> tuple[Array, tuple[Note, ...]]:
    """The covariates as finite numbers, (n, p), and a note if any value is missing.

    A column of labels becomes indicators. A missing number becomes its column's mean, with
    an indicator that it was missing. That is valid whatever made it so, if it happened
    before the arms were assigned.
    """
    if not isinstance(given, pd.Categorical):
        given = indexable(given, "covariates")
    if n_rows(given) != n:
        raise ValueError(
            f"covariates has {n_rows(given):,} rows but X has {n:,}. Pass a row for each, "
            "with NaN where nothing is known."
        )
    if isinstance(given, pd.Series | pd.Categorical):
        given = pd.Series(given).to_frame()
    elif np.ndim(given) == 1:
        given = np.asarray(given)[:, None]
    table = InputTable(given, "covariates")
    blocks, with_gaps = [], []
    for j, name in enumerate(table.names):
        column = table.column(j)
        missing = column.isna().to_numpy()
        if missing.any():
            with_gaps.append(name)
            blocks.append(missing[:, None])
        if not missing.all():
            known = _as_numbers(name, column[~missing] if missing.any() else column)
            blocks.append(np.tile(known.mean(axis=0), (n, 1)))
            blocks[-1][~missing] = known
    if not blocks or sum(block.shape[1] for block in blocks) > MOST_COLUMNS:
        raise ValueError(
            f"covariates must make from 1 to {MOST_COLUMNS} columns. Pass fewer."
        )
    text = (
        f"The covariate {listing(with_gaps)} has missing values. Those rows are kept, and "
        "adjusted for its being missing."
    )
    return np.hstack(blocks, dtype=float), (Note(text),) if with_gaps else ()


def _as_numbers(name: str, column: pd.Series) -> Array:
    """A column with no missing value as numbers, or as its labels' indicators: (n, p)."""
    values = unboxed(np.asarray(column))
    if values.dtype.kind in "mM" or holds_dates(values):
        raise ValueError(
            f"The covariate {name!r} holds times. Pass a number of days instead."
        )
    if values.dtype.kind in "biuf" and not isinstance(column.dtype, pd.CategoricalDtype):
        if not np.isfinite(values).all():
            raise ValueError(
                f"The covariate {name!r} is infinite in some row. Pass NaN there."
            )
        return as_floats(values)
    codes, levels = pd.factorize(values)
    if len(levels) > MOST_COLUMNS:
        raise ValueError(
            f"The covariate {name!r} has {len(levels):,} different labels. Merge the rare "
            "ones, or leave it out."
        )
    return (codes[:, None] == np.arange(1, len(levels))) * 1.0


def whitened(X: Array, weights: Array) -> Array:
    """Uncorrelated columns of mean 0 and variance 1, which span X's centred ones."""
    shares = weights / weights.sum()
    centred = X - X[weights.argmax()]  # So a constant column becomes exactly 0.
    centred -= shares @ centred
    covariance = (centred.T * shares) @ centred
    sd = np.sqrt(np.diag(covariance))
    sd[sd == 0] = np.inf
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    kept = variances > COLLINEAR
    return centred @ (axes[:, kept] / np.sqrt(variances[kept]) / sd[:, None])
