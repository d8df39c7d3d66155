"""Checking what a survey says of its design: replicate weights, and population sizes."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .arguments import misalignment_notes, per_row
from .containers import indexable, n_rows
from .dataset import Data
from .numbers import check_numbers

MOST_IMBALANCE = 3
"""Replicate weights add up to about what the full weights do, on average. If they differ by
more than this factor, they are not weights of the same kind."""


def with_survey(
    data: Data, replicate_weights: Any, population_size: Any, full_weights: Array | None
) -> Data:
    """The data with these two arguments of `fit`, either of which may be None.

    `full_weights`, (n,), are the weights of the fit to all the data.
    """
    index = getattr(data.X, "index", None)
    given = {"replicate_weights": replicate_weights, "population_size": population_size}
    data = replace(data, notes=data.notes + misalignment_notes(index, given))
    if replicate_weights is not None:
        full = np.ones(data.n) if full_weights is None else full_weights
        data = replace(data, replicate_factors=_factors(replicate_weights, full))
    if population_size is not None:
        data = replace(data, sampled_shares=_sampled_shares(population_size, data))
    return data


def _factors(replicate_weights: Any, full: Array) -> Array:
    """Each replicate weight over its row's full weight: (replicates, n)."""
    table = indexable(replicate_weights, "replicate_weights")
    weights = check_numbers(table, "replicate_weights", "a survey")
    if n_rows(weights) != len(full) or weights.shape[1] < 2:
        raise ValueError(
            f"replicate_weights has the shape {np.shape(table)}. Pass a row for each of "
            f"the {len(full):,} rows of the data, and a column for each of 2 or more "
            "replicates."
        )
    if weights.min() < 0:
        row, column = np.argwhere(weights < 0)[0]
        raise ValueError(
            f"replicate_weights holds a negative value, {weights[row, column]:g}, in row "
            f"{row} and column {column}. Pass weights of zero or more."
        )
    if (empty := np.flatnonzero(~weights.any(axis=0))).size:
        raise ValueError(f"Column {empty[0]} of replicate_weights is all zero. Drop it.")
    if (strays := np.flatnonzero((full == 0) & weights.any(axis=1))).size:
        raise ValueError(
            f"Row {strays[0]} has no weight, but has replicate_weights. To leave rows out, "
            "set both to zero, or drop the rows."
        )
    imbalance = weights.sum(axis=0).mean() / full.sum()
    if not 1 / MOST_IMBALANCE < imbalance < MOST_IMBALANCE:
        raise ValueError(
            f"replicate_weights add up to {imbalance:.3g} times the full weights. Pass the "
            "survey's full weights as sample_weight, or to a statsmodels model itself. If "
            "the replicates are only factors, multiply them by those weights."
        )
    return weights.T / np.where(full > 0, full, np.inf)


def _sampled_shares(population_size: Any, data: Data) -> Array:
    """For each row, the share of its stratum's units that are in the sample: (n,)."""
    if np.ndim(population_size) == 0 and not isinstance(population_size, str):
        population_size = np.full(data.n, population_size)
    given = per_row(population_size, "population_size", data.n)
    sizes = check_numbers(given, "population_size", "a survey")[:, 0]
    strata = data.stratum_codes
    first_rows = np.unique(strata, return_index=True)[1]
    if (differing := np.flatnonzero(sizes != sizes[first_rows][strata])).size:
        raise ValueError(
            f"population_size differs within the stratum of row {differing[0]}. Pass the "
            "number of units in each row's stratum, and the strata as strata=."
        )
    sampled, unit = units_in_stratum(data), "rows" if data.groups is None else "clusters"
    if (short := np.flatnonzero(sizes < sampled)).size:
        raise ValueError(
            f"population_size is {sizes[short[0]]:g} at row {short[0]}, which is smaller "
            f"than its sample of {sampled[short[0]]:,} {unit}. Pass the number of {unit} "
            "in the population, and not the share that was sampled."
        )
    refuse_lone_units((sampled == 1) & (sizes > 1), unit)
    return sampled / sizes


def units_in_stratum(data: Data) -> Array:
    """The number of rows, or of clusters, in each row's stratum: (n,)."""
    strata = data.stratum_codes
    if data.groups is None:
        return np.bincount(strata)[strata]
    first_rows = np.unique(data.groups, return_index=True)[1]
    return np.bincount(strata[first_rows], minlength=strata.max() + 1)[strata]


def refuse_lone_units(is_lone: Array, unit: str) -> None:
    """Raise if any row of this mask is in a stratum of one unit."""
    if is_lone.any():
        raise ValueError(
            f"The stratum of row {is_lone.argmax()} holds just one of the {unit}, so it "
            "shows no variance. Merge it with a similar stratum, or if it was certain to "
            "be sampled, give it a population_size of 1."
        )
