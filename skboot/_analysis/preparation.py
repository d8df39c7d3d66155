"""The first stage: what must be computed beside the replicates, for the interval to come.

Before any resample is drawn, this decides whether each will get a standard error of its own
and from where, where BCa's influence values come from, and whether a posterior may be
needed. It chooses no interval. It states the `Facts` that are known so far, and `choice.py`
completes them after the run. All of it depends on the data and the options alone.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from .._checks import Array, is_auto
from .._data.containers import Samples
from .._data.rarity import LEAST_UNITS
from .._data.terms import chosen_terms
from .._forms.absorbed import AbsorbedForm
from .._forms.base import Form, Formula, StatisticForm
from .._forms.likelihood import GeneralizedLinear
from .._forms.metrics import CurveForm, MetricForm, ScorecardForm
from .._forms.model import ModelForm, least_squares
from .._forms.restricted import RestrictedT
from .._forms.statistics.moments import Mean, MomentStatistic, Ratio
from .._resamples.batch import View
from .._resamples.capabilities import HasLikelihood, TooManyToKeep
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from ..inference._monte_carlo import FEWEST_AUTO
from ..inference._rules import Choice, Facts, choose
from ..inference._thresholds import (
    EXACT_JACKKNIFE_UP_TO,
    FEW_EFFECTIVE_UNITS,
    FEW_TERMS,
    FEW_TERMS_TO_LINEARIZE,
    FEW_UNITS,
    SMALL_ROWS,
    VERY_FEW_RESAMPLES,
    WEAK_DENOMINATOR,
)
from ..inference._variance import JackknifeRule, VarianceRule
from ..inference._variance_choices import check_variance
from ..inference.intervals import METHODS, check_method, is_posterior, is_studentized
from ..targets import Target, make_target
from ..targets._capabilities import metric_of
from ..targets._model import BaseModelTarget
from .dependence import MOST_RUNS
from .difficulty import effective_units, is_hard
from .engine import form_under
from .options import Options

_UNADJUSTED = ("normal", "t", "percentile", "basic", "cheap")
_ALLOWED = {
    Principle.POSTERIOR: (*_UNADJUSTED, "bc", "widened"),
    Principle.RESCALED: _UNADJUSTED,
    Principle.SURVEY: ("t", "normal", "percentile", "basic"),
    Principle.LEAVE_OUT: ("t", "normal"),
}
"""The principles under which only some methods make sense."""
CROSS_VALIDATED = (*_UNADJUSTED, "bc", "bca", "widened")
"""The methods that make sense for a cross-validated score."""


class Studentizing(Enum):
    """Where each resample's own standard error comes from."""

    FORMULA = auto()
    LINEARIZED = auto()
    """The formula of a mean of pseudo-values, which cost a fit for each period."""
    LEADING = auto()
    """The formula, but on large data only for the rows of most influence."""
    REFITS = auto()
    """The user's function, or else an inner bootstrap."""


class Acceleration(Enum):
    """Where the influence values behind BCa's acceleration come from."""

    FORMULA = auto()
    JACKKNIFE = auto()
    SCORES = auto()
    """The likelihood scores of a fitted family."""
    NONE = auto()
    """It is taken to be 0."""


@dataclass(frozen=True, eq=False)
class Preparation:
    """All that is decided before any resample is drawn."""

    facts: Facts
    chosen: Array | None
    """The positions of the terms of interest, unless all are. Only they have a say."""
    allowed: tuple[str, ...] | None
    """The only methods that make sense, if not all do."""
    studentizing: Studentizing | None
    acceleration: Acceleration | None
    variance: VarianceRule
    form: Form | None
    formula: Formula | None
    """The form's influence function, if it has one that the plan accepts."""
    likelihood: GeneralizedLinear | None
    """A generalized linear model's sandwich, if that gives the standard errors."""
    restricted: RestrictedT | None
    """What inverts the restricted wild test, if that is to give the interval."""
    posterior: str | None
    """The posterior method that was asked for, "auto" if the data may call for one, or
    None."""
    may_linearize: bool
    """Whether to studentize by the jackknife afterwards, if the problem proves hard."""


def prepare(target: Target, plan: Plan, options: Options) -> Preparation:
    """Raises if the options ask for something that has no meaning under this plan."""
    _check_design(target, plan)
    allowed = _allowed(plan, options)
    if not is_auto(options.interval):
        check_method("interval", options.interval, allowed)
    if options.std_error is not None:
        check_method("interval", "studentized", allowed)
    form = form_under(plan, target)
    formula = None if form is None else form.formula()
    if formula is not None and not plan.accepts(formula):
        formula = None

    chosen = chosen_terms(options.terms, target.names)
    terms = np.arange(len(target.names)) if chosen is None else chosen
    studentizing = acceleration = likelihood = None
    restricted = None
    if options.interval == "inverted":
        restricted = _restricted(target, plan, form, terms)
    elif allowed is None or "studentized" in allowed:
        likelihood = _likelihood(target, plan, form, terms, options)
        studentizing = Studentizing.FORMULA
        if likelihood is None:
            studentizing = _studentizing(plan, form, formula, terms, options)
    if options.accelerate and (allowed is None or "widened" in allowed):
        acceleration = _acceleration(plan, form, formula, options)
    facts = _facts(target, plan, form, formula, studentizing, options)
    if _is_worth_inverting(plan, facts):
        with suppress(ValueError):  # Not every model has such a test.
            restricted = _restricted(target, plan, form, terms)
    posterior = _posterior(plan, options)
    may_linearize = (
        posterior == "auto"
        and formula is None
        and choose(facts).method == "widened"
        and len(terms) <= FEW_TERMS_TO_LINEARIZE
        and _is_smooth_enough(target, form)
    )
    variance = _variance_rule(plan, options, len(target.names))
    return Preparation(
        facts,
        chosen,
        allowed,
        studentizing,
        acceleration,
        variance,
        form,
        formula,
        likelihood,
        restricted,
        posterior,
        may_linearize,
    )


def _check_design(target: Target, plan: Plan) -> None:
    """Raise if the plan would ignore a survey's design, or does not suit the target."""
    data = plan.data
    if data.replicate_factors is not None and "replicate_weights" not in plan.honours:
        raise ValueError(
            "This scheme would ignore replicate_weights. Pass BootstrapVariance a scheme "
            'that says how they were made, such as ReplicateWeights("fay", rho=0.5).'
        )
    if data.sampled_shares is not None and "population_size" not in plan.honours:
        raise ValueError(
            "This scheme would ignore population_size. Use JackknifeSE, or the default "
            "scheme of BootstrapVariance. Replicate weights take it through their scale."
        )
    target.check_plan(plan)


def _facts(
    target: Target,
    plan: Plan,
    form: Form | None,
    formula: Formula | None,
    studentizing: Studentizing | None,
    options: Options,
) -> Facts:
    """What the choice of an interval method needs to know of the problem."""
    statistic = form.statistic if isinstance(form, StatisticForm) else None
    is_model = isinstance(target, BaseModelTarget)
    selects = isinstance(target, BaseModelTarget) and target.selects
    of_samples = isinstance(plan.data.X, Samples)
    of_rows = not plan.serial and plan.unit != "clusters"
    is_ratio = formula is not None and isinstance(statistic, Ratio)
    if formula is None:
        like_a_mean = not (is_model or of_samples)
    else:
        like_a_mean = isinstance(statistic, MomentStatistic) and not is_ratio
    return Facts(
        asked=None
        if is_auto(options.interval)
        else Choice(options.interval, options.reason),
        principle=plan.principle,
        n_resamples=_random_resamples(plan, options),
        serial=plan.serial,
        generates_values=plan.offers(View.VALUES),
        cross_validated=options.cross_validated,
        two_way=plan.data.crossed is not None,
        rough=selects or (statistic is not None and not statistic.smooth),
        like_a_mean=like_a_mean and of_rows,
        ratio_of_rows=is_ratio and of_rows and not of_samples,
        of_samples=of_samples,
        has_std_errors=studentizing is not None,
        users_std_errors=options.std_error is not None,
    )


def _random_resamples(plan: Plan, options: Options) -> float:
    """The number that was asked for, or inf if "auto" or the plan will see to enough."""
    if plan.size is not None or options.requested is None:
        return np.inf
    return options.requested


def _allowed(plan: Plan, options: Options) -> tuple[str, ...] | None:
    if options.cross_validated:
        return CROSS_VALIDATED
    if plan.data.crossed is not None:
        return _ALLOWED[Principle.LEAVE_OUT]
    # Binned replicates lose their standard errors, and stand-ins have none of any use.
    if isinstance(plan, TooManyToKeep) or plan.merges_resamples:
        return tuple(method for method in METHODS if not is_studentized(method))
    return _ALLOWED.get(plan.principle)


def _posterior(plan: Plan, options: Options) -> str | None:
    """`Preparation.posterior`. Only the bootstrap of independent units can have one."""
    is_listed = plan.exact and not plan.merges_resamples
    if plan.principle is not Principle.UNITS or is_listed or options.cross_validated:
        return None
    if plan.data.crossed is not None:
        return None
    if is_auto(options.interval):
        return "auto" if options.std_error is None else None
    return options.interval if is_posterior(options.interval) else None


def _is_smooth_enough(target: Target, form: Form | None) -> bool:
    """Whether studentizing by fixed influence values may help. BCa serves the others."""
    if (metric := metric_of(target)) is not None:
        return metric.is_mean_loss
    if isinstance(form, ScorecardForm):
        return all(entry.form is None or entry.form.is_mean_loss for entry in form.entries)
    if isinstance(form, AbsorbedForm):
        return True
    if isinstance(form, ModelForm):
        return not (form.objective.is_glm or form.objective.lasso or form.tuning)
    return not isinstance(target, BaseModelTarget)


def _is_worth_inverting(plan: Plan, facts: Facts) -> bool:
    """Whether the clusters are few, but enough for the restricted test to reject."""
    few = plan.data.groups is not None and LEAST_UNITS <= plan.n_units <= FEW_UNITS
    return few and choose(replace(facts, has_test=True)) != choose(facts)


def _restricted(target: Target, plan: Plan, form: Form | None, terms: Array) -> RestrictedT:
    """The restricted wild test of these terms. Raises unless the fit allows one."""
    linear, units = least_squares(form), plan.sampling_units()
    if units is None or units.wild is None:
        raise ValueError(
            'interval="inverted" inverts the wild bootstrap test. Use '
            'ResidualBootstrapRegressor(errors="wild").'
        )
    if (
        linear is None
        or linear.penalty
        or linear.y.shape[1] > 1
        or target.presentation.exponentiate
    ):
        raise ValueError(
            'interval="inverted" needs the coefficients of unpenalized least squares with '
            'one output. For other models and statistics, pass interval="auto".'
        )
    return RestrictedT(linear, units, terms)


def _likelihood(
    target: Target, plan: Plan, form: Form | None, terms: Array, options: Options
) -> GeneralizedLinear | None:
    """A generalized linear model's sandwich, if it is asked for or the units are few."""
    units = plan.sampling_units()
    if plan.principle is not Principle.UNITS or units is None or options.std_error:
        return None
    asked = is_studentized(options.interval)
    small = plan.data.n <= SMALL_ROWS or plan.n_units <= FEW_UNITS
    if not (asked or (is_auto(options.interval) and small and len(terms) <= FEW_TERMS)):
        return None
    sandwich = GeneralizedLinear.of(form, units, target.estimate)
    if sandwich is None or asked:
        return sandwich
    # It costs about as much as the fits, which is worth it only if few units carry a term.
    few = effective_units(sandwich.influence)[terms].min() < FEW_EFFECTIVE_UNITS
    return sandwich if few else None


def _studentizing(
    plan: Plan, form: Form | None, formula: Formula | None, terms: Array, options: Options
) -> Studentizing | None:
    """The source of each resample's standard errors, if these terms will have any."""
    if options.std_error is not None:
        return Studentizing.REFITS
    if is_studentized(options.interval):
        return Studentizing.REFITS if formula is None else Studentizing.FORMULA
    if len(terms) > FEW_TERMS:
        return None
    if formula is not None:
        if plan.data.n <= SMALL_ROWS or plan.n_units <= FEW_UNITS:
            return Studentizing.FORMULA
        units = plan.sampling_units()
        draws_units = units is not None and units.wild is None
        rough = isinstance(formula, StatisticForm) and not formula.statistic.smooth
        if draws_units and not rough and is_hard(plan, formula, terms):
            return Studentizing.LEADING
    if plan.principle is Principle.BLOCKS and is_auto(options.interval):
        # Blocks cover far too seldom unless studentized. This at most doubles any fits.
        count = options.requested or FEWEST_AUTO
        needs_fits = not isinstance(form, MetricForm | ScorecardForm)
        most = min(SMALL_ROWS, count) if needs_fits else MOST_RUNS
        if count >= VERY_FEW_RESAMPLES and plan.data.n_units <= most:
            return Studentizing.LINEARIZED
    return None


def _acceleration(
    plan: Plan, form: Form | None, formula: Formula | None, options: Options
) -> Acceleration:
    if isinstance(plan, HasLikelihood):
        return Acceleration.SCORES
    # Random weights are skewed twice as far as counts, which BC alone allows for.
    if plan.principle is Principle.POSTERIOR:
        return Acceleration.NONE
    needs_fits = not isinstance(
        form, StatisticForm | MetricForm | ScorecardForm | CurveForm
    )
    very_few = _random_resamples(plan, options) < VERY_FEW_RESAMPLES
    if needs_fits and very_few and is_auto(options.interval):
        return Acceleration.NONE if formula is None else Acceleration.FORMULA
    # Leaving rows out changes X, which a residual scheme holds fixed.
    keeps_design = plan.principle is Principle.RESIDUALS
    if formula is None or (plan.n_units <= EXACT_JACKKNIFE_UP_TO and not keeps_design):
        return Acceleration.JACKKNIFE
    return Acceleration.FORMULA


def _variance_rule(plan: Plan, options: Options, k: int) -> VarianceRule:
    floors = getattr(options.variance, "floor", None)
    if isinstance(floors, tuple) and len(floors) != k:
        raise ValueError(
            f"floor has {len(floors)} number(s), but there are {k} terms, counting any "
            "that terms= leaves out. Pass one for each, or one for all."
        )
    if plan.jackknife_factors is None:
        return check_variance(options.variance)
    if options.variance != "ordinary":
        raise ValueError(
            f"variance={options.variance!r} has no meaning for {plan.label}. Pass "
            'variance="ordinary".'
        )
    return JackknifeRule(*plan.jackknife_factors)


def weak_means(target: Target, plan: Plan, preparation: Preparation) -> Target | None:
    """The means behind the built-in "ratio", if a denominator may be near 0.

    Fieller's interval then needs their own replicates.
    """
    form, facts = preparation.form, preparation.facts
    if not (isinstance(form, StatisticForm) and isinstance(form.statistic, Ratio)):
        return None
    if (
        form.outer
        or facts.asked
        or facts.users_std_errors
        or isinstance(plan, TooManyToKeep)
    ):
        return None
    if preparation.formula is not None:  # It can show at once that none is near 0.
        of_means = StatisticForm(Mean(), form.arrays)
        estimate = of_means.statistic.evaluate(form.arrays.gather())[0]
        std_error = np.sqrt(np.diag(plan.data_covariance(of_means)))
        if not (np.abs(estimate) < WEAK_DENOMINATOR * std_error)[1::2].any():
            return None
    return make_target("mean", None, target.data, target.seed)


def interval_for_test(target: Target) -> str:
    """The method that `bootstrap_test` asks for: studentized, except on large data and for
    a quantile.
    """
    form = target.form()
    rough = isinstance(form, StatisticForm) and not form.statistic.smooth
    return "percentile" if rough or target.data.n > SMALL_ROWS else "symmetric"
