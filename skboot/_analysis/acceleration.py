"""The influence values behind BCa's acceleration, at a small share of the cost."""

from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._forms.base import Formula
from .._resamples.plan import Plan
from ..inference._quantiles import average
from ..inference._variance import JackknifeRule

EXACT_UP_TO = 100
"""Up to this many units, each is left out in turn."""
MOST_GROUPS = 500
"""Beyond this many, influence values are added up in random groups. That changes
the acceleration by about 0.001, and keeps a fitted object small."""


def influence_values(
    plan: Plan,
    formula: Formula | None,
    n_resamples: int,
    rng: np.random.Generator,
    evaluate: Callable[[Plan], Array],
) -> Array | None:
    """From the formula, or from the replicates that `evaluate` gives for a jackknife."""
    if formula is not None and (plan.n_units > EXACT_UP_TO or plan.moves == "responses"):
        influence = plan.unit_influence(np.nan_to_num(formula.data_influence))
        return _grouped(influence - influence.mean(axis=0), rng)
    most = max(n_resamples // 10, min(n_resamples, 20))
    if plan.n_units <= min(EXACT_UP_TO, n_resamples):
        most = plan.n_units
    jackknife = plan.jackknife(min(most, MOST_GROUPS), rng)
    if jackknife is None or jackknife.jackknife_factors is None:
        return None
    rule = JackknifeRule(*jackknife.jackknife_factors)
    sizes = np.bincount(rule.strata)[rule.strata, None]
    return np.nan_to_num(rule.influence(evaluate(jackknife)) / sizes)


def _grouped(influence: Array, rng: np.random.Generator) -> Array:
    if len(influence) <= MOST_GROUPS:
        return influence
    group = rng.permutation(len(influence)) % MOST_GROUPS
    return np.stack([np.bincount(group, column) for column in influence.T], axis=1)


def projected_scores(scores: Array, replicates: Array) -> Array:
    """The part of each term that is linear in a parametric family's scores.

    A sixth of its skewness is the acceleration. A parameter that marks the end of the
    family's range has no finite score, and is left out.
    """
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    scores = scores - scores.mean(axis=0)
    scores /= np.maximum(scores.std(axis=0), 1e-300)
    errors = np.nan_to_num(replicates - average(replicates))
    return scores @ np.linalg.lstsq(scores, errors, rcond=1e-6)[0]
