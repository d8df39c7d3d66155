"""Measures of what makes a problem hard. They depend on the data alone.

However many units there are, a standard error is unsure if a few of them carry most of a
term's variance. That comes of heavy tails, high leverage, or a treatment that few units
have. `preparation.py` asks `is_hard` to decide whether a large problem is worth
studentizing, and `linearized.py` applies `effective_units` to a jackknife. `completion.py`
stores the `carriers` for the intervals.
"""

import numpy as np

from .._checks import Array
from .._data.rarity import count_units, marked_rows
from .._forms.base import Formula
from .._forms.linear import LinearForm
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ..inference._thresholds import (
    FEW_CARRIERS,
    FEW_EFFECTIVE_UNITS,
    SMALL_SHARE_OF_UNITS,
    UNITS_PER_CARRIER,
)


def effective_units(influence: Array) -> Array:
    """The number of units that carry each term's variance, in effect: (k,).

    For influence values u, (units, k), it is (sum u^2)^2 / sum u^4. That is n if all units
    matter alike, 1 if one does, and n / 3 for a normal mean. It says how sure a standard
    error is, as the degrees of freedom of Satterthwaite do. A term that no unit moves gets
    inf.
    """
    second, fourth = np.zeros((2, influence.shape[1]))
    # The ratio does not depend on the scale, and fourth powers could overflow.
    pieces = [influence[rows].T for rows in parts(*influence.shape)]
    largest = np.fmax.reduce([np.fmax.reduce(np.abs(p, order="C"), axis=1) for p in pieces])
    for piece in pieces:
        squares = np.square(piece / np.fmax(largest, 1e-300)[:, None])
        squares[np.isnan(squares)] = 0
        second += squares @ np.ones(piece.shape[1])
        fourth += np.einsum("ji,ji->j", squares, squares)
    return np.where(fourth > 0, second**2 / np.maximum(fourth, 1e-300), np.inf)


def is_hard(plan: Plan, formula: Formula, terms: Array) -> bool:
    """Whether a few of the units, and a small share of them, carry any of these terms."""
    effective = effective_units(plan.unit_influence(formula.data_influence))[terms].min()
    if effective < min(FEW_EFFECTIVE_UNITS, SMALL_SHARE_OF_UNITS * plan.n_units):
        return True
    counts = carriers(plan, formula)
    return counts is not None and bool(np.isfinite(counts[terms]).any())


def carriers(plan: Plan, formula: Formula | None) -> Array | None:
    """The number of units with each coefficient's treatment or level, if few: (k,).

    A coefficient whose column is not such a rare indicator gets inf. Returns None if none
    is, or if the model is not linear, or if the plan pools errors or is for a series.
    """
    if not isinstance(formula, LinearForm) or plan.pools_errors or plan.serial:
        return None
    groups, X = plan.data.groups, formula.term_columns()
    counts = np.full(formula.intercept + X.shape[1], np.inf)
    for j, rows in marked_rows(X):
        count = count_units(rows, groups)
        if 1 < count < min(FEW_CARRIERS, plan.n_units / UNITS_PER_CARRIER):
            counts[formula.intercept + j] = count
            if formula.intercept and not X[rows, j].any():  # The few are the baseline.
                counts[0] = min(counts[0], count)
    return np.tile(counts, formula.y.shape[1]) if np.isfinite(counts).any() else None
