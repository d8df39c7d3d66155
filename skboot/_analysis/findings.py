"""The last stage: what a fit has to say about how it went.

`stages.analyse` calls `header` for the summary's first lines, and `report` for its notes.
This module words the notes on failed resamples, on missing terms, and on data that hold too
little evidence. It gathers the others from the plan, the target, and the diagnosis of the
replicates. A note with a warning class is also given as a warning. Nothing here changes a
result.
"""

from collections.abc import Iterator

import numpy as np

from .._checks import Array, listing
from .._data.rarity import FEW, LEAST_UNITS
from .._notes import Note, Symptom
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from ..exceptions import (
    MissingTermWarning,
    ReliabilityWarning,
    ResampleWarning,
)
from ..inference._defaults import Defaults
from ..inference._diagnostics import Diagnosis, length_notes
from ..inference._replication import Replication
from ..inference._variance import VarianceRule
from ..inference.intervals import is_posterior
from ..targets import Target
from .choice import Setting, studentizes
from .posteriors.ranks import quantile_of
from .preparation import Preparation
from .resampling import Run
from .runner import Outcome

NEGLIGIBLE_LOSS = 1e-4
"""Failed resamples with at most this share of the probability get a note but no warning.
An exhaustive bootstrap includes some that random draws would hardly ever meet."""

_BURSTY = Note(
    "One stretch of the series holds most of its variance. The data cannot show how often "
    "such a burst comes, so the interval may be too short. Report the burst apart from the "
    "rest, or use a statistic that it moves less, such as a median.",
    ReliabilityWarning,
)


def header(plan: Plan, run: Run) -> tuple[tuple[str, str], ...]:
    """The summary's first lines, as pairs of a label and a text."""
    outcome, rule = run.outcome, run.replication.rule
    count = f"{outcome.size:,}"
    if plan.exact:
        count += " (all)"
    if outcome.n_failed:
        count += f", of which {outcome.n_failed:,} failed"
    scheme = plan.label
    if plan.n_buckets and not run.by_shortcut:
        scheme += f", dealt at random into {plan.n_buckets:,} buckets"
    lines = (("Scheme", scheme), ("Resamples", count))
    return lines if rule.label == VarianceRule.label else (*lines, ("Variance", rule.label))


def report(
    target: Target,
    plan: Plan,
    preparation: Preparation,
    run: Run,
    replication: Replication,
    setting: Setting,
    ignored: Array,
) -> list[Note]:
    """The notes on a finished run, in the order in which the summary prints them.

    The terms of the mask `ignored`, (k,), have been made constant, and get no remark.
    """
    defaults = setting.defaults(replication, target.term_range())
    procedure = defaults.procedure(replication)
    from_posterior = procedure.terms_of(is_posterior)
    notes = []
    gave_way = setting.facts.erratic and not studentizes(setting.facts, replication)
    if gave_way and not (preparation.may_linearize or preparation.likelihood):
        notes.append(
            Note("Some resamples have a standard error of 0, so none is studentized.")
        )
    if setting.facts.bursty and not studentizes(setting.facts, replication):
        notes.append(_BURSTY)
    notes += failure_notes(run.outcome, run.lost)
    if replication.moments is None:  # Otherwise the replicates are only quantiles.
        notes += _missing_notes(
            replication, target, plan, run.outcome.n_failed, from_posterior
        )
    notes += [*plan.review(), *target.review(plan, replication)]
    notes += _evidence_notes(replication, target, plan, defaults, from_posterior)
    runs_users_code = preparation.form is None or preparation.form.runs_users_code
    notes += Diagnosis(
        replication,
        target.names,
        explained=target.unselected(replication.replicates) | ignored,
        from_posterior=from_posterior,
        expects=plan.expects,
        may_use_time=plan.serial and runs_users_code,
        cause_of_bias=_cause_of_bias(plan),
    ).notes()
    if not plan.expects(Symptom.LONG_INTERVAL):
        notes += length_notes(replication, target.names, procedure)
    return [*notes, *procedure.tail_notes(target.names, 1 - defaults.level)]


def _cause_of_bias(plan: Plan) -> str:
    """Why this plan's replicates may lie far from the estimate, and what to do."""
    if plan.repeats_rows:
        return (
            "The statistic may be overfitted, or may treat copies of a row or cluster "
            "unlike new ones, as a count of distinct values or a nearest neighbour does. "
            "JackknifeSE makes no copies."
        )
    if plan.pools_errors or plan.principle is Principle.RESIDUALS:
        return (
            "The resamples are drawn from the fitted model, so whatever biases the fit, as "
            "a penalty does, acts a second time. Weaken the penalty, or use "
            "BootstrapVariance with its default scheme."
        )
    return "The statistic may be overfitted, or may change with the number of rows."


def failure_notes(outcome: Outcome, lost: float) -> Iterator[Note]:
    """Yield notes on the resamples that failed, and on the warnings that refits raised.

    `lost` is the failed resamples' share of the probability, or 1 if all are equally
    likely.
    """
    if outcome.n_failed:
        text = (
            f"{outcome.n_failed:,} of {outcome.size:,} resamples failed and are left "
            "out, which can make the intervals too narrow. The first cause: "
            f"{outcome.cause}"
        )
        yield Note(text, ResampleWarning if lost > NEGLIGIBLE_LOSS else None)
    if outcome.warned:
        commonest, _ = outcome.warned.most_common(1)[0]
        text = (
            f"Fitting the resamples raised {outcome.warned.total():,} warning(s). Mend "
            f"the cause, or filter it. The commonest: {commonest}"
        )
        yield Note(text, ResampleWarning)


def _evidence_notes(
    replication: Replication,
    target: Target,
    plan: Plan,
    defaults: Defaults,
    from_posterior: Array,
) -> Iterator[Note]:
    """Yield notes on what the data cannot show, however many resamples are drawn.

    `from_posterior`, (k,), marks the terms that get an interval from a posterior.
    """
    if defaults.method == "ranks" and (quantiles := quantile_of(target)) is not None:
        # The chance that every value lies to one side of the true quantile.
        chances = np.array([max(q, 1 - q) ** len(x) for q, x in zip(*quantiles)])
        if (unbounded := chances > (1 - defaults.level) / 2).any():
            yield Note(
                "The sample is too small to bound "
                f"{listing(np.array(target.names)[unbounded])}: "
                f"with a chance of {chances.max():.0%}, the true value lies beyond all "
                "of the data. Get more rows, or fit a family with scheme=Parametric(...).",
                ReliabilityWarning,
            )
    if replication.withheld is None:
        withheld = np.zeros_like(from_posterior)
    else:
        withheld = replication.withheld & ~from_posterior
    if withheld.any():
        units = "clusters" if plan.unit == "clusters" else "rows"
        yield Note(
            f"There is no interval or p-value for "
            f"{listing(np.array(target.names)[withheld])}. It rests on at most "
            f"{FEW} {units}, or on a few that share one class, and resampling cannot show "
            "how else they might have been. If it is a rare level, merge it, as "
            "min_frequency does in an encoder."
        )
    if (
        defaults.compares_samples
        and replication.withheld is None
        and plan.n_units < LEAST_UNITS
    ):
        yield Note(
            "The samples are so small that their comparisons' intervals are too short. "
            "If the values are nearly normal, use Welch's test, scipy.stats.ttest_ind."
        )
    if defaults.positive:
        yield Note(
            "Importances are above 0 even for pure noise, so they are not tested against "
            "0. Add a column of noise, and compare with it by distribution_.contrast."
        )


def _missing_notes(
    replication: Replication,
    target: Target,
    plan: Plan,
    n_failed: int,
    from_posterior: Array,
) -> Iterator[Note]:
    """Yield notes on terms with no estimate, or with no value in some resamples."""
    names, no_estimate = np.array(target.names), np.isnan(replication.estimate)
    if no_estimate.any():
        text = (
            f"{listing(names[no_estimate])} cannot be estimated from the data. In a linear "
            "model the cause is constant, collinear or separated columns: drop one "
            '(drop="first" in a one-hot encoder), or use a penalty.'
        )
        yield Note(text, MissingTermWarning)
    n_missing = len(replication.replicates) - n_failed - replication.n_valid
    if (partly_missing := (n_missing > 0) & ~no_estimate).any():
        text = (
            f"{listing(names[partly_missing])} could not be estimated in up to "
            f"{n_missing[partly_missing].max():,} of {len(replication.replicates):,} "
            "resamples, and "
        )
        if from_posterior[partly_missing].all():
            yield Note(f"{text}its interval allows for that. {target.missing_hint}")
        else:
            text += (
                f"the results rest on the others. {target.missing_hint} {_keeping(plan)}"
            )
            yield Note(text, MissingTermWarning)


def _keeping(plan: Plan) -> str:
    """Advice on how to keep a rare level or class in every resample of this plan."""
    if plan.serial:
        return (
            "Blocks cannot keep a rare level in every resample, so merge it with another."
        )
    if plan.data.strata is not None:
        return (
            "The strata do not keep what these resamples lack, such as a rare level or a "
            "stratum's few events. Merge the rare levels, or use a penalty."
        )
    if plan.unit == "clusters":
        return (
            "To keep a rare level or class in every resample, pass as strata= whether a "
            "row's cluster has it. A term of one cluster alone can have no interval."
        )
    return (
        "To keep a rare level or class in every resample, pass its column as strata= "
        "(strata=y for a class). Against separation, merge levels or use a penalty."
    )
