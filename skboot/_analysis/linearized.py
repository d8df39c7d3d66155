"""Studentizing a target that has no formula, once its resamples are done.

The jackknife gives each unit's influence. Drawing the same resamples again, with no fit,
then gives each the standard error that a mean of those values would have. That is worth its
cost only if a few units carry some term, which `influence_if_hard` decides from the data
alone. It is valid only if the terms are nearly linear in the counts, which `linearized`
measures, and `vetting.py` judges.
"""

import numpy as np

from .._checks import Array
from .._forms.model import ModelForm
from .._forms.sandwiches import FOLLOWED, FixedInfluence
from .._resamples.batch import Batch
from .._resamples.chunks import parts
from .._resamples.computable import Computable
from .._resamples.covariances import SamplingUnits
from .._resamples.plan import Plan
from .._resamples.seeds import FIXED_SEED, Stream, generator
from ..inference._monte_carlo import FEWEST_AUTO
from ..inference._replication import Replication, Studentizer
from ..inference._thresholds import WORTH_LINEARIZING
from ..inference._transformations import selected
from ..kernels import Kernel
from .difficulty import effective_units
from .engine import Engine
from .influence import by_jackknife, of_chosen_units
from .resampling import Run
from .runner import Job, run

OUTLYING = 60
"""Of more than `FOLLOWED` units, this many of the most unusual are left out in turn."""
TELLING_GROUPS = 60
"""With this many random groups, those of a hard problem never look even by chance."""


def influence_if_hard(
    engine: Engine, plan: Plan, replication: Replication, terms: Array
) -> Array | None:
    """Each unit's influence on these terms, if few units carry one of them. Otherwise None.

    Of many units only the most unusual have a value, and the others 0.
    """
    replication = selected(replication, terms)
    units, groups = plan.sampling_units(), replication.influence
    varying = replication.std_error > 0
    bounded = np.isfinite(replication.spread[varying]).all()
    if units is None or groups is None or not (varying.any() and bounded):
        return None
    influence = groups
    if len(groups) != units.count:
        if len(groups) >= TELLING_GROUPS and _are_even(groups):
            return None
        # The run's own groups depend on the seed, which must not decide a close case.
        count = min(engine.options.requested or FEWEST_AUTO, FEWEST_AUTO)
        fixed, _ = by_jackknife(
            engine, plan, count, generator(FIXED_SEED, Stream.AUXILIARY)
        )
        if fixed is None or _are_even(groups := fixed[:, terms]):
            return None
        left_out = _worth_leaving_out(engine, plan, units)
        influence = of_chosen_units(engine, units, left_out)[:, terms]
    squares = (influence**2).sum(axis=0)
    rest = _rest_of_variance((groups**2).sum(axis=0), influence, units)
    effective = effective_units(influence) * (1 + rest / np.maximum(squares, 1e-100)) ** 2
    return influence if (effective < WORTH_LINEARIZING).any() else None


def _are_even(groups: Array) -> bool:
    """Whether no group of units stands out in its influence on any term.

    Normal values have a third of their number in effect. The groups of a hard problem have
    fewer than `WORTH_LINEARIZING`, give or take chance, for which twice that allows.
    """
    return bool(effective_units(groups).min() > min(2 * WORTH_LINEARIZING, len(groups) / 4))


def _worth_leaving_out(engine: Engine, plan: Plan, units: SamplingUnits) -> Array:
    """The positions of all the units, or of many, those of the most unusual."""
    if units.count <= FOLLOWED:
        return np.arange(units.count)
    distances = plan.unit_influence(engine.target.unusual_rows()[:, None])
    return np.argsort(-np.abs(units.in_order(distances)[:, 0]))[:OUTLYING]


def _rest_of_variance(variance: Array, influence: Array, units: SamplingUnits) -> Array:
    """The part of each term's variance that comes from the units that are not followed."""
    if units.count <= FOLLOWED:
        return np.zeros(len(variance))
    return np.maximum(np.nan_to_num(variance) - (influence**2).sum(axis=0), 0)


def linearized(
    engine: Engine, plan: Plan, done: Run, replication: Replication, influence: Array
) -> tuple[Studentizer, float]:
    """Each resample's standard errors, and how far the terms are from linear.

    The second is the largest share of a term's variance that the influence values should
    explain, but do not. It is taken to be 0 for a model that is known to be smooth.
    """
    units = plan.sampling_units()
    assert units is not None
    k, squares = influence.shape[1], (influence**2).sum(axis=0)
    rest = _rest_of_variance(replication.variance, influence, units)
    sandwich = FixedInfluence(influence, units, np.diag(rest))
    values = _again(engine, plan, done, _Sums(plan, sandwich, influence))
    errors = replication.errors
    linear = np.where(np.isnan(errors), np.nan, values[:, :k])
    covariances = values[:, k:].reshape(-1, k, k)
    if units.count <= FOLLOWED:
        slopes = np.column_stack([_slopes(*pair) for pair in zip(linear.T, errors.T)])
        covariances = covariances * slopes[:, :, None] * slopes[:, None, :]
    studentizer = Studentizer.of(np.concatenate([sandwich(None), covariances]))
    form = engine.target.form()
    if isinstance(form, ModelForm) and not form.runs_users_code:
        return studentizer, 0.0
    with np.errstate(all="ignore"):
        explained = 1 - np.nanvar(errors - linear, axis=0) / np.nanvar(errors, axis=0)
        expected = np.where(rest > 0, squares / (squares + rest), 1)
    shortfall = np.nan_to_num(expected - explained, nan=1)[replication.std_error > 0]
    return studentizer, float(shortfall.max(initial=0))


def _slopes(linear: Array, errors: Array) -> Array:
    """How much more one term responds to its units in each resample than in the data.

    A term that bends, as the log of a mean does, has errors of about L + cL^2 for a linear
    part L. Its influence values then grow by 1 + 2cL, here exp(2cL) so as to stay positive.
    """
    known = np.isfinite(linear)
    size = linear[known].std()
    if not size > 0:
        return np.ones(len(linear))
    scaled = np.nan_to_num(linear / size)
    powers = np.vander(scaled[known], 3)
    bend, slope, _ = np.linalg.lstsq(powers, errors[known] / size, rcond=None)[0]
    return np.exp(np.clip(2 * bend / max(slope, 0.5) * scaled, -1, 1))


class _Sums(Kernel):
    """Gives each resample's linear part, and then its covariances."""

    def __init__(self, plan: Plan, sandwich: FixedInfluence, influence: Array) -> None:
        super().__init__(plan)
        self.sandwich, self.influence = sandwich, influence

    def __call__(self, batch: Batch) -> Array:
        each = []
        for part in parts(batch.size, self.sandwich.cells):
            counts = batch.unit_draws(part, self.sandwich.chosen)
            linear = (counts - 1) @ self.sandwich.influence
            each.append(np.hstack([linear, self.sandwich(counts).reshape(len(counts), -1)]))
        return np.nan_to_num(np.concatenate(each))


def _again(engine: Engine, plan: Plan, done: Run, kernel: _Sums) -> Array:
    """The kernel's values on the run's own resamples."""
    blank, k = Computable(), kernel.influence.shape[1]
    blank.estimate = np.zeros(k + k * k)
    job = Job(plan, blank, engine.seed, kernel, begun=done.chunks)
    return np.vstack(run(job, done.outcome.size).values)
