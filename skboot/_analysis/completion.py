"""The third stage: what intervals need besides the replicates.

That is the centre of the resampling world, the terms that rest on too little, and the
influence values behind BCa's acceleration. All come at a small share of the resamples'
cost.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._data.rarity import LEAST_UNITS
from .._forms.base import Formula
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from ..inference._quantiles import average
from ..inference._replication import Replication
from ..inference._variance import JackknifeRule
from ..targets import Target
from .choice import EXACT_JACKKNIFE_UP_TO, SMALL_ROWS, Acceleration, Method
from .engine import Engine
from .resampling import Run

MOST_GROUPS = 500
"""Beyond this many, influence values are added up in random groups. That changes
the acceleration by about 0.001, and keeps a fitted object small."""


def complete(engine: Engine, plan: Plan, method: Method, run: Run) -> Replication:
    replication = replace(
        run.replication,
        centre=_centre(engine, plan, method.formula),
        withheld=_withheld(engine.target, plan),
    )
    count = len(replication.replicates)
    if method.acceleration is None:
        return replication
    if method.acceleration is Acceleration.SCORES:
        linear = _projected_scores(run.outcome.auxiliary("scores"), replication.replicates)
        return replace(replication, influence=linear, skew_factor=np.sqrt(count))
    rng = generator(engine.seed, Stream.AUXILIARY)
    if method.acceleration is Acceleration.JACKKNIFE or method.formula is None:
        return replace(replication, influence=_by_jackknife(engine, plan, count, rng))
    influence = plan.unit_influence(np.nan_to_num(method.formula.data_influence))
    return replace(replication, influence=_grouped(influence - influence.mean(axis=0), rng))


def _withheld(target: Target, plan: Plan) -> Array | None:
    if plan.pools_errors or plan.n_units < LEAST_UNITS:
        return None
    thin = target.thin_terms() & ~np.isnan(target.estimate)
    return thin if thin.any() else None


def _centre(engine: Engine, plan: Plan, formula: Formula | None) -> Array | None:
    """The terms when each row has its expected frequency, unless that is the estimate."""
    if (frequencies := plan.frequencies()) is None:
        return None
    if formula is None or plan.data.n <= SMALL_ROWS:
        return average(engine.values(plan.centring(frequencies)))
    influence = np.nan_to_num(formula.data_influence)
    return engine.target.estimate + (frequencies - 1) @ influence


def _by_jackknife(
    engine: Engine, plan: Plan, n_resamples: int, rng: np.random.Generator
) -> Array | None:
    """Leaves out each of a few units, or groups of them for a tenth more fits."""
    most = max(n_resamples // 10, min(n_resamples, 20))
    if plan.n_units <= min(EXACT_JACKKNIFE_UP_TO, n_resamples):
        most = plan.n_units
    jackknife = plan.jackknife(min(most, MOST_GROUPS), rng)
    if jackknife is None or jackknife.jackknife_factors is None:
        return None
    rule = JackknifeRule(*jackknife.jackknife_factors)
    sizes = np.bincount(rule.strata)[rule.strata, None]
    return np.nan_to_num(rule.influence(engine.values(jackknife)) / sizes)


def _grouped(influence: Array, rng: np.random.Generator) -> Array:
    if len(influence) <= MOST_GROUPS:
        return influence
    group = rng.permutation(len(influence)) % MOST_GROUPS
    return np.stack([np.bincount(group, column) for column in influence.T], axis=1)


def _projected_scores(scores: Array, replicates: Array) -> Array:
    """The part of each term that is linear in a parametric family's scores.

    A sixth of its skewness is the acceleration. A parameter that marks the end of the
    family's range has no finite score, and is left out.
    """
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    scores = scores - scores.mean(axis=0)
    scores /= np.maximum(scores.std(axis=0), 1e-300)
    errors = np.nan_to_num(replicates - average(replicates))
    return scores @ np.linalg.lstsq(scores, errors, rcond=1e-6)[0]
