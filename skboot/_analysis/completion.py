"""The third stage: what intervals need besides the replicates.

`stages.analyse` calls `complete`, which adds these to the run's replication:

- the centre: the true terms of the world that the resamples are drawn from;
- the terms that rest on too few units for an interval, and the degrees of freedom;
- the influence values behind BCa's acceleration;
- a rescaling of the replicates, where small strata shrink their variance;
- a posterior, where counts or ranks are few.

On all but small data they come at a small share of the resamples' cost.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._data.columns import varies_in_last_digits
from .._data.numbers import FINEST_ROUNDING
from .._data.rarity import LEAST_UNITS
from .._resamples.capabilities import DrawsFromLaw, DrawsUnevenly, DrawsWithinStrata
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from ..inference._inversion import Inversion
from ..inference._quantiles import average
from ..inference._replication import Replication
from ..inference._thresholds import FEW_RESAMPLES, SMALL_ROWS
from ..targets import Target
from ..targets._capabilities import parts_of
from ..targets._model import BaseModelTarget
from .difficulty import carriers
from .engine import Engine
from .influence import by_formula, by_jackknife, by_scores, in_groups
from .posteriors import posterior_of
from .preparation import Acceleration, Preparation
from .resampling import Run

POPULATION = 40_000
"""The rows that stand for a fitted law."""
AT_ONCE = 2000
"""A function gets at most this many of them in a call, since its cost may be quadratic."""
FEWEST_COPIES = 10
"""A sample stands for the law only if it is this many times the data's size. A bias of
order 1 / n is then at most a tenth of the replicates'."""
FEWEST_COPIES_IN_ALL = 100
"""With this many times the data's size in all such samples, their mean is good to a tenth
of a standard error."""
CHANCE_GAP = 2.5
"""A simulated centre within this many Monte Carlo standard errors of the estimate is taken
to equal it. Chance alone goes further about 1% of the time."""


def complete(engine: Engine, plan: Plan, preparation: Preparation, run: Run) -> Replication:
    """The run's replication, with all that the interval methods will read from it."""
    replication = replace(
        run.replication,
        centre=_centre(engine, plan, preparation, run.replication),
        withheld=_withheld(engine.target, plan),
        df=_degrees_of_freedom(engine.target, plan),
    )
    if replication.constant.any() and varies_in_last_digits(plan.data):
        replication = replace(replication, rounding=FINEST_ROUNDING)
    replication, unit_influence = _with_influence(
        engine, plan, preparation, run, replication
    )
    variance_shares = (
        plan.shrinkage(unit_influence) if isinstance(plan, DrawsWithinStrata) else 1.0
    )
    if np.any(variance_shares != 1):
        replication = _rescaled(replication, np.asarray(variance_shares) ** -0.5)
    if preparation.posterior is not None:
        rng = generator(engine.seed, Stream.AUXILIARY, 2)
        posterior = posterior_of(
            engine.target, plan, replication, preparation.posterior, rng
        )
        replication = replace(replication, posterior=posterior)
    if preparation.restricted is not None:
        replication = replace(replication, inversion=_inversion(preparation, run))
    if replication.studentizer is None:
        return replication
    likelihood = preparation.likelihood
    design = preparation.formula if likelihood is None else likelihood.form.linear
    return replace(replication, carriers=carriers(plan, design))


def _inversion(preparation: Preparation, run: Run) -> Inversion:
    """The restricted test's numbers for all the terms, with NaN for those left out."""
    assert preparation.restricted is not None
    count, k = run.replication.replicates.shape
    terms = slice(None) if preparation.chosen is None else preparation.chosen
    coefficients, std_error = np.full((5, count, k), np.nan), np.full(k, np.nan)
    coefficients[..., terms] = run.outcome.auxiliary("restricted").transpose(1, 0, 2)
    std_error[terms] = preparation.restricted.std_error
    return Inversion(coefficients, std_error)


def _with_influence(
    engine: Engine, plan: Plan, preparation: Preparation, run: Run, replication: Replication
) -> tuple[Replication, Array | None]:
    """The replication with what BCa's acceleration needs, and each unit's influence.

    The second value, (units, k), is in the order of the strata. It is None unless the
    acceleration's source gives it at no further cost.
    """
    count = len(replication.replicates)
    rng = generator(engine.seed, Stream.AUXILIARY)
    if preparation.acceleration is None:
        return replication, None
    if preparation.acceleration is Acceleration.NONE:
        return replace(replication, skew_factor=0.0), None
    if preparation.acceleration is Acceleration.SCORES:
        linear = by_scores(run.outcome.auxiliary("scores"), replication.replicates)
        return replace(replication, influence=linear, skew_factor=np.sqrt(count)), None
    if preparation.acceleration is Acceleration.JACKKNIFE or preparation.formula is None:
        influence, strata = by_jackknife(engine, plan, count, rng)
        units = plan.sampling_units()
        if influence is None or units is None:
            return replace(replication, influence=influence), None
        if len(influence) != units.count:
            if strata is not None and strata.any() and units.stratum is not None:
                within = strata, np.bincount(units.stratum)
                replication = replace(replication, influence_strata=within)
            return replace(replication, influence=influence), None
        by_stratum = influence
        if units.stratum is not None:
            by_stratum = influence[np.argsort(units.stratum, kind="stable")]
        return replace(replication, influence=influence), by_stratum
    influence = by_formula(plan, preparation.formula)
    return replace(replication, influence=in_groups(influence, rng)), influence


def _rescaled(replication: Replication, factors: Array) -> Replication:
    """The replication with each term's errors enlarged by its factor, for small strata.

    Rao and Wu (1988) rescale within each stratum. This rescales the finished replicates.
    """
    studentizer, estimate = replication.studentizer, replication.estimate
    if studentizer is not None:
        studentizer = studentizer.rescaled(factors)
    replicates = estimate + factors * (replication.replicates - estimate)
    return replace(
        replication, replicates=replicates, studentizer=studentizer, rescaled=True
    )


def _degrees_of_freedom(target: Target, plan: Plan) -> Array | float:
    """The plan's degrees of freedom, or each term's, (k,), if some have fewer.

    A subgroup's terms have only those of its own units.
    """
    df = np.full(len(target.names), float(plan.df))
    for part in parts_of(target):
        df[part.columns] = np.clip(part.target.data.n_units - 1, 1, plan.df)
    return df if (df < plan.df).any() else plan.df


def _withheld(target: Target, plan: Plan) -> Array | None:
    """A mask of the terms that rest on too few units for an interval, (k,), or None."""
    if plan.pools_errors or plan.draws_counts or plan.n_units < LEAST_UNITS:
        return None
    thin = target.thin_terms()
    if isinstance(target, BaseModelTarget):
        thin = thin | target.known_thin
    thin = thin & ~np.isnan(target.estimate)
    return thin if thin.any() else None


def _centre(
    engine: Engine, plan: Plan, preparation: Preparation, replication: Replication
) -> Array | None:
    """The true terms of the resampling world, (k,), or None if they are the estimate.

    They can differ if the resamples come from a fitted law, or draw some rows more often
    than others, as moving blocks do.
    """
    if isinstance(plan, DrawsFromLaw):
        return _of_fitted_law(engine, plan, preparation, replication)
    if not isinstance(plan, DrawsUnevenly) or (frequencies := plan.frequencies()) is None:
        return None
    # The terms when each row has its expected frequency: computed, or to first order.
    formula = preparation.formula
    if formula is None or plan.data.n <= SMALL_ROWS:
        return average(engine.values(plan.centring(frequencies)))
    influence = np.nan_to_num(formula.data_influence)
    return engine.target.estimate + (frequencies - 1) @ influence


def _of_fitted_law(
    engine: Engine, plan: DrawsFromLaw, preparation: Preparation, replication: Replication
) -> Array | None:
    """The true terms of a fitted law, (k,), or None if they seem to be the estimate.

    They are the terms of far larger samples from the law, or else the replicates' mean. The
    mean serves if the data are large already, if fits are dear, or if a term changes with
    the data's size.
    """
    rng = generator(engine.seed, Stream.AUXILIARY, 3)
    n = plan.population(rng, 1).n
    mean, spread = replication.bagged, replication.spread
    centre, count = mean, len(replication.replicates)
    rows = AT_ONCE if preparation.form is None else POPULATION
    copies = rows // n
    calls = POPULATION // rows
    fits_are_dear = preparation.form is None and isinstance(engine.target, BaseModelTarget)
    far_larger = copies >= FEWEST_COPIES and copies * calls >= FEWEST_COPIES_IN_ALL
    if far_larger and count >= FEW_RESAMPLES and not fits_are_dear:
        samples = (plan.population(rng, copies) for _ in range(calls))
        of_large_samples = average(
            np.array([engine.target.trial(sample) for sample in samples])
        )
        centre = np.where(np.abs(of_large_samples - mean) < spread, of_large_samples, mean)
        count = min(count, copies * calls)
    # Often the law has just the estimate's value, as it does for a mean.
    at_estimate = np.abs(centre - replication.estimate) < CHANCE_GAP * spread / count**0.5
    return (
        None if at_estimate.all() else np.where(at_estimate, replication.estimate, centre)
    )
