"""The first stage: which interval a fit gives, and what must be computed for it.

Nothing else chooses an interval. Plans and forms state facts about themselves, and the
rule here depends on those alone: never on the engine, the workers or the clock. It is
tabled in docs/intervals.md, and checked by examples/benchmarks/coverage.py.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

from .._checks import is_auto
from .._forms.base import Form, Formula, StatisticForm
from .._forms.statistics.base import Statistic
from .._forms.statistics.moments import MomentStatistic, Ratio
from .._notes import Note
from .._resamples.plan import Plan, Principle
from ..inference._inference import Defaults
from ..inference._intervals import LABELS, STUDENTIZED, check_method
from ..inference._monte_carlo import FEWEST_AUTO
from ..inference._quantiles import average
from ..inference._replication import Replication
from ..inference._variance import JackknifeRule, VarianceRule
from ..inference._variance_choices import check_variance
from ..targets import Target
from .engine import form_under
from .options import Options

SMALL_ROWS = 1000
FEW_UNITS = 50
FEW_TERMS = 60
EXACT_JACKKNIFE_UP_TO = 100
"""Up to this many units, BCa's jackknife leaves each out in turn."""


@dataclass(frozen=True)
class _Intervals:
    """What one principle of resampling allows."""

    plain: str
    """The best that needs no standard error for each resample."""
    fixed: str | None = None
    """The default whatever the target, if there is one."""
    allowed: tuple[str, ...] | None = None
    """The only methods that make sense, if not all do."""


_UNADJUSTED = ("normal", "t", "percentile", "basic")
_INTERVALS = {
    Principle.UNITS: _Intervals("widened"),
    # The replicates of these three lack the skewness, or the centre, that BCa relies on.
    Principle.BLOCKS: _Intervals("t"),
    Principle.AUTOREGRESSION: _Intervals("t"),
    Principle.RESIDUALS: _Intervals("t"),
    Principle.SIMULATION: _Intervals("widened", "percentile"),
    Principle.POSTERIOR: _Intervals("percentile", "percentile", _UNADJUSTED),
    Principle.RESCALED: _Intervals("basic", "basic", _UNADJUSTED),
    Principle.LEAVE_OUT: _Intervals("t", "t", ("t", "normal")),
}


class Studentizing(Enum):
    """Where each resample's own standard error comes from."""

    FORMULA = auto()
    LINEARIZED = auto()
    """The formula of a mean of pseudo-values, which cost a fit for each row."""
    REFITS = auto()
    """The user's function, or else an inner bootstrap."""


class Acceleration(Enum):
    """Where the influence values behind BCa's acceleration come from."""

    FORMULA = auto()
    JACKKNIFE = auto()
    SCORES = auto()
    """The likelihood scores of a fitted family."""


@dataclass(frozen=True, eq=False)
class Method:
    """All that is decided before any resample is drawn."""

    interval: str
    fallback: str
    """What "auto" takes instead if the resamples' standard errors prove erratic."""
    allowed: tuple[str, ...] | None
    studentizing: Studentizing | None
    acceleration: Acceleration | None
    variance: VarianceRule
    form: Form | None
    formula: Formula | None
    """The form's influence function, if it has one that the plan accepts."""


def choose_method(target: Target, plan: Plan, options: Options) -> Method:
    """Raises if the options ask for something that has no meaning under this plan."""
    intervals, allowed = _INTERVALS[plan.principle], _allowed(plan)
    if not is_auto(options.interval):
        check_method("interval", options.interval, allowed)
    if options.std_error is not None:
        check_method("interval", "studentized", allowed)
    form = form_under(plan, target)
    formula = None if form is None else form.formula()
    formula = formula if formula is not None and plan.accepts(formula) else None

    studentizing = acceleration = None
    if allowed is None or "studentized" in allowed:
        studentizing = _studentizing(plan, formula, len(target.names), options)
    if options.accelerate and (allowed is None or "bca" in allowed):
        acceleration = _acceleration(plan, formula)
    interval = options.interval
    if is_auto(interval):
        interval = _automatic(plan, form, studentizing)
    variance = _variance_rule(plan, options)
    return Method(
        interval,
        intervals.plain,
        allowed,
        studentizing,
        acceleration,
        variance,
        form,
        formula,
    )


def _allowed(plan: Plan) -> tuple[str, ...] | None:
    if plan.pilot() is not None:  # Binned replicates lose their standard errors.
        return tuple(method for method in LABELS if method not in STUDENTIZED)
    return _INTERVALS[plan.principle].allowed


def _studentizing(
    plan: Plan, formula: Formula | None, k: int, options: Options
) -> Studentizing | None:
    asked, n = options.interval in STUDENTIZED, plan.data.n
    if options.std_error is not None or (asked and formula is None):
        return Studentizing.REFITS
    # A formula is cheap on small data, and with few units is needed whatever it costs.
    small = (n <= SMALL_ROWS or plan.n_units <= FEW_UNITS) and k <= FEW_TERMS
    if formula is not None and (asked or small):
        return Studentizing.FORMULA
    # Blocks cover far too seldom unless studentized. This at most doubles the fits.
    cheap = n <= min(SMALL_ROWS, options.requested or FEWEST_AUTO) and k <= FEW_TERMS
    if plan.principle is Principle.BLOCKS and cheap and is_auto(options.interval):
        return Studentizing.LINEARIZED
    return None


def _acceleration(plan: Plan, formula: Formula | None) -> Acceleration:
    if plan.likelihood_scores() is not None:
        return Acceleration.SCORES
    # Leaving rows out changes X, which a residual scheme holds fixed.
    exact = (
        plan.n_units <= EXACT_JACKKNIFE_UP_TO and plan.principle is not Principle.RESIDUALS
    )
    return Acceleration.JACKKNIFE if exact or formula is None else Acceleration.FORMULA


def _automatic(plan: Plan, form: Form | None, studentizing: Studentizing | None) -> str:
    """The manual's table, from top to bottom."""
    intervals = _INTERVALS[plan.principle]
    statistic = form.statistic if isinstance(form, StatisticForm) else None
    if studentizing is Studentizing.REFITS:
        return "symmetric" if plan.serial else "studentized"
    if intervals.fixed is not None:
        return intervals.fixed
    if statistic is not None and not statistic.smooth and not plan.serial:
        return "percentile"
    if studentizing is None:
        return intervals.plain
    if plan.serial or plan.unit == "clusters" or not isinstance(statistic, MomentStatistic):
        return "symmetric"
    return "widened" if isinstance(statistic, Ratio) else "studentized"


def _variance_rule(plan: Plan, options: Options) -> VarianceRule:
    if plan.jackknife_factors is None:
        return check_variance(options.variance)
    if options.variance != "ordinary":
        raise ValueError(
            f"variance={options.variance!r} has no meaning for {plan.label}. Pass "
            'variance="ordinary".'
        )
    return JackknifeRule(*plan.jackknife_factors)


def interval_for_test(target: Target) -> str:
    """A test is studentized, except on large data and for a quantile."""
    form = target.form()
    rough = isinstance(form, StatisticForm) and not form.statistic.smooth
    return "percentile" if rough or target.data.n > SMALL_ROWS else "symmetric"


def default_interval(
    target: Target, method: Method, replication: Replication, options: Options
) -> tuple[Defaults, tuple[Note, ...]]:
    """The chosen interval, with what only the replicates can settle."""
    defaults = Defaults(
        method.interval,
        options.confidence_level,
        allowed=method.allowed,
        positive=target.is_importance(replication.replicates),
    )
    notes: tuple[Note, ...] = ()
    if not is_auto(options.interval):
        return defaults, notes
    if method.interval in STUDENTIZED and _is_erratic(replication):
        defaults = replace(defaults, method=method.fallback)
        notes = (
            Note("Some resamples have a standard error of 0, so none is studentized."),
        )
    if isinstance(form := method.form, StatisticForm) and form.outer is None:
        scale = _scale(form.statistic, defaults.method, replication)
        defaults = replace(defaults, scale=scale, bounds=form.bounds())
    return defaults, notes


def _is_erratic(replication: Replication) -> bool:
    """Whether so many resamples lack a standard error that studentizing misleads."""
    own = replication.std_errors[0]
    unusable = (replication.std_error > 0) & ~(own > 1e-6 * replication.std_error)
    share = average(replication.degenerate * 1.0, replication.weights)
    return bool(unusable.any() or share.max() > 0.005)


def _scale(statistic: Statistic, interval: str, replication: Replication) -> str | None:
    """The statistic's own scale, if the method depends on it and all values lie on it."""
    low, high = statistic.bounds
    estimate, replicates = replication.estimate, replication.replicates
    inside = (estimate > low + 1e-12) & (estimate < high - 1e-12)
    within = not ((replicates < low) | (replicates > high)).any()
    depends = interval in (*STUDENTIZED, "t", "basic")
    return statistic.scale if depends and inside.all() and within else None
