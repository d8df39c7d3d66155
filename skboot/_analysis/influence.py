"""Influence values: the part that each unit has in the estimate's error.

To first order the error is their sum. Their skewness gives BCa's acceleration, their
squares show how few units carry a term, and their sums over a resample give its standard
error. A form with a formula knows them. For any other target they come from leaving units
out, and `_left_out` is the one place where that is done. The functions here differ in what
is left out: each unit, random groups of units, runs of periods, or only the most unusual
units.
"""

import numpy as np

from .._checks import Array
from .._forms.base import Formula
from .._resamples.batch import Table, totals_by
from .._resamples.covariances import SamplingUnits
from .._resamples.plan import Plan
from ..inference._quantiles import average
from ..inference._thresholds import EXACT_JACKKNIFE_UP_TO
from ..inference._variance import JackknifeRule
from ..schemes._leave_out import LeaveOutPlan
from ..schemes._units import Units
from .engine import Engine

MOST_GROUPS = 500
"""Beyond this many, influence values are added up in random groups. That changes the
acceleration by about 0.001, and keeps a fitted object small."""
FEWEST_GROUPS = 20
"""Fewer groups would say next to nothing of the skewness."""


def by_formula(plan: Plan, formula: Formula) -> Array:
    """Each unit's influence, in the order of the strata: (units, k)."""
    influence = formula.data_influence
    is_finite = np.isfinite(influence.sum())  # That saves a copy.
    return plan.unit_influence(influence if is_finite else np.nan_to_num(influence))


def by_jackknife(
    engine: Engine, plan: Plan, n_resamples: int, rng: np.random.Generator
) -> tuple[Array, Array] | tuple[None, None]:
    """The influence of each of a few units, or of random groups for a tenth more fits.

    The second value is the stratum of each.
    """
    jackknife = jackknife_for(plan, n_resamples, rng)
    if jackknife is None or jackknife.jackknife_factors is None:
        return None, None
    strata = JackknifeRule(*jackknife.jackknife_factors).strata
    return _left_out(engine, jackknife), strata


def jackknife_for(plan: Plan, n_resamples: int, rng: np.random.Generator) -> Plan | None:
    """The plan that `by_jackknife` runs. The same generator gives the same groups again."""
    most = max(n_resamples // 10, min(n_resamples, FEWEST_GROUPS))
    if plan.n_units <= min(EXACT_JACKKNIFE_UP_TO, n_resamples):
        most = plan.n_units
    return plan.jackknife(min(most, MOST_GROUPS), rng)


def of_runs(engine: Engine, runs: int) -> Array:
    """The influence of each of so many runs of periods, times their number: (runs, k).

    These are the jackknife's pseudo-values less their mean. They are computed once for a
    fit.
    """
    if runs not in engine.run_influences:
        data = engine.target.data
        periods = data.unit_codes
        codes = None if runs == data.n else periods * runs // data.n_units
        jackknife = LeaveOutPlan(data, Units(data.n, codes, None))
        engine.run_influences[runs] = runs * _left_out(engine, jackknife)
    return engine.run_influences[runs]


def of_chosen_units(engine: Engine, units: SamplingUnits, chosen: Array) -> Array:
    """The influence of the units at these positions, and 0 for the others: (units, k)."""
    data = engine.target.data
    jackknife = LeaveOutPlan(data, Units(data.n, units.codes, None))
    jackknife.subsets, jackknife.size = chosen[:, None], len(chosen)
    influence = np.zeros((units.count, len(engine.target.estimate)))
    influence[chosen] = _left_out(engine, jackknife, out_of=units.count)
    return influence


def _left_out(engine: Engine, jackknife: Plan, out_of: int | None = None) -> Array:
    """The influence of whatever each resample of a jackknife lacks.

    Of m parts in a stratum, it is (m - 1) / m times the fall in the terms from their mean.
    If only some are left out, `out_of` is m, and the estimate must stand in for that mean.
    """
    values = engine.values(jackknife)
    if out_of is not None:
        return np.nan_to_num(engine.target.estimate - values) * (1 - 1 / out_of)
    assert jackknife.jackknife_factors is not None
    rule = JackknifeRule(*jackknife.jackknife_factors)
    sizes = np.bincount(rule.strata)[rule.strata, None]
    return np.nan_to_num(rule.influence(values) / sizes)


def by_scores(scores: Array, replicates: Array) -> Array:
    """The part of each replicate that is linear in a parametric family's scores: (B, k).

    A sixth of its skewness is the acceleration. A parameter that marks the end of the
    family's range has no finite score, and is left out.
    """
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    scores = scores - scores.mean(axis=0)
    scores /= np.maximum(scores.std(axis=0), 1e-300)
    errors = np.nan_to_num(replicates - average(replicates))
    return scores @ np.linalg.lstsq(scores, errors, rcond=1e-6)[0]


def in_groups(influence: Array, rng: np.random.Generator) -> Array:
    """The values less their mean, added up in random groups if the units are many."""
    if len(influence) <= MOST_GROUPS:
        return influence - influence.mean(axis=0)
    group = rng.permutation(len(influence)) % MOST_GROUPS
    totals = totals_by(group, MOST_GROUPS, Table(influence))
    return totals - np.outer(np.bincount(group) / len(group), totals.sum(axis=0))
