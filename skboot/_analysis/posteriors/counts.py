"""Few successes or few failures: proportions, and the metrics of a confusion matrix.

The rows fall in a few cells, and the terms are functions of the cells' shares, as
`tabulations.py` finds. The shares get a Dirichlet posterior, drawn as an independent gamma
mass for each cell. Its prior is one row that would raise the term and one that would lower
it, which for a proportion is the uniform prior, and gives nearly Wilson's interval.

Several tabulations, such as those of two models, may divide the same rows. The data's
masses are then drawn for the *joint* cells, in which rows agree under every tabulation, so
that the terms keep their correlation. `posterior_of` calls `dirichlet`.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._data.codes import first_rows
from ..._data.containers import Samples
from ..._resamples.plan import Plan
from ...inference._replication import Replication
from ...inference._thresholds import FEW_COUNTS
from ...targets import Target
from .tabulations import MOST_CELLS, Tabulation, tabulated

DRAWN_CELLS = 10**6
"""Draws times cells. With many cells the draws are cut to this, to bound the cost."""
FEWEST_DRAWS = 2000
"""That cut stops here, where a 2.5% tail still holds 50 draws."""
SHARED_PRIOR = 1 / 4
"""The share of the prior that models of the same rows have in common. With none, the
interval of their difference covers 99%; with half, its test rejects 8% of the time."""
MOST_COMPARED = 10
"""Only this many models are compared in pairs, since the pairs grow as their square."""
DISCORDANT = 0.1
"""A row tells two models apart if its slopes under them differ by over this share of the
slopes' range. Rows on which they agree differ a little too, unless the metric is linear."""


def _slopes(tabulation: Tabulation, masses: Array, weights: Array) -> Array:
    """How far one more row in each cell moves each term: (cells, terms).

    `masses` and the rows' `weights` have shape (cells,). Two rows are first spread evenly
    over the cells, so that none is empty.
    """
    # First no further row, and then one in each cell in turn.
    added_rows = np.eye(tabulation.size + 1, tabulation.size, -1)
    values = tabulation.evaluate(masses + weights * (2 / tabulation.size + added_rows))
    return np.nan_to_num(values[1:] - values[0])


def _row_weights(tabulation: Tabulation, sums: Array, squares: Array) -> Array:
    """The typical weight of each cell's rows, sum w^2 / sum w: (cells,).

    An empty cell takes that of its kin, or if they are empty too, that of all the rows.
    """
    weights = np.full(tabulation.size, squares.sum() / sums.sum())
    for run in (tabulation.kin or tabulation.size, 1):
        run_squares, run_sums = (
            np.repeat(v.reshape(-1, run).sum(axis=1), run) for v in (squares, sums)
        )
        weights = np.divide(run_squares, run_sums, out=weights, where=run_sums > 0)
    return weights


def _sides(slopes: Array) -> list[Array]:
    """How much each cell raises the terms, and then how much it lowers them.

    Each array, (cells, terms), holds squared slopes as shares of the term's steepest. Terms
    that no cell moves that way are left out, and so is a direction with no terms.
    """
    sides = []
    for sign in (1, -1):
        squares = np.maximum(sign * slopes, 0) ** 2
        squares = squares[:, squares.any(axis=0)]
        if squares.size:
            sides.append(squares / squares.max(axis=0))
    return sides


def dirichlet(
    target: Target,
    plan: Plan,
    replication: Replication,
    asked: bool,
    rng: np.random.Generator,
) -> Array | None:
    """Draws of the terms from the posterior of the cells' shares, (draws, k), or None."""
    data = plan.data
    tables = tabulated(target)
    parts = tables.parts
    # Clusters share their luck, which only the bootstrap knows. But it may show nothing.
    lazy = data.stands_for
    needed = replication.constant | (lazy.keeps_patterns if lazy else data.groups is None)
    if not parts or not needed.any():
        return None
    # Each row's joint cell, numbered in order of appearance, and each one's first row.
    joint = np.zeros(data.n, np.intp)
    for part in parts:
        joint = pd.factorize(joint * (part.size + 1) + part.cells + 1)[0]
    firsts = first_rows(joint)
    if len(firsts) > MOST_CELLS:
        return None
    # With weights, a cell's mass is like that of fewer rows of one greater weight.
    weights = np.ones(data.n) if data.weights is None else data.weights / data.weights.max()
    sums = np.bincount(joint, weights)
    unit_weights = weights * (data.n / data.n_units)
    if lazy and data.weights is not None:
        unit_weights = lazy.unit_weights / data.weights.max()
    squares: Array = np.bincount(joint, weights * unit_weights)
    if plan.draws_counts:
        squares = sums * sums.sum() / plan.n_units
    typical_weights = squares / np.maximum(sums, 1e-300)
    counts = sums / np.maximum(typical_weights, 1e-300)
    members, row_weights, slopes = [], [], []
    for part in parts:
        membership = part.cells[firsts, None] == np.arange(part.size)
        members.append(membership)
        row_weights.append(_row_weights(part, sums @ membership, squares @ membership))
        slopes.append(_slopes(part, sums @ membership, row_weights[-1]))
    if not (asked or _is_hard(counts, members, slopes)):
        return None

    n_cells = max(len(firsts), parts[0].size)
    n_draws = min(parts[0].draws, max(FEWEST_DRAWS, DRAWN_CELLS // n_cells))
    masses = rng.standard_gamma(counts, (n_draws, len(counts))) * typical_weights
    priors = [_prior(part_slopes) for part_slopes in slopes]
    paired = not isinstance(data.X, Samples) and len({part.size for part in parts}) == 1
    common_prior = np.min(priors, axis=0) * SHARED_PRIOR if paired else np.zeros(1)
    shared = rng.standard_gamma(common_prior, (n_draws, len(common_prior)))
    values = []
    for part, membership, prior, weight in zip(parts, members, priors, row_weights):
        alone = rng.standard_gamma(prior - common_prior, (n_draws, part.size))
        values.append(part.evaluate(masses @ membership + weight * (shared + alone)))
    return np.where(needed, tables.finish(np.hstack(values)), np.nan)


def _prior(slopes: Array) -> Array:
    """The prior's rows in each cell: (cells,).

    One row is divided among the cells that raise a term, and one among those that lower it,
    by their squared slopes. Several terms' divisions are averaged.
    """
    shares = [(side / side.sum(axis=0)).mean(axis=1) for side in _sides(slopes)]
    return sum(shares, np.zeros(len(slopes)))


def _is_hard(counts: Array, members: list[Array], slopes: list[Array]) -> bool:
    """Whether few rows move some term one way, or tell two models of the same rows apart.

    `counts` holds the effective rows of each joint cell. For each tabulation, `members` has
    a mask, (joint cells, cells), and `slopes` an array, (cells, terms).
    """
    for membership, part_slopes in zip(members, slopes):
        for side in _sides(part_slopes):
            if (counts @ membership @ side).min() < FEW_COUNTS:
                return True
    of_all_rows = [
        (membership, part_slopes)
        for membership, part_slopes in zip(members, slopes)
        if membership.any(axis=1).all()
    ]
    for (in_a, slopes_a), (in_b, slopes_b) in combinations(of_all_rows[:MOST_COMPARED], 2):
        slope_range = max(np.ptp(slopes_a), np.ptp(slopes_b), 1e-300)
        gaps = (in_a @ slopes_a - in_b @ slopes_b)[:, 0] / slope_range
        if counts[np.abs(gaps) > DISCORDANT].sum() < 2 * FEW_COUNTS:
            return True
    return False
