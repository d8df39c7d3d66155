"""The fourth stage: the facts from which the rules choose each term's interval.

`preparation.py` stated what was known before the run. This adds what the run has settled:
whether the resamples have usable standard errors, and whether the statistic's own scale can
be used. The result is a `Setting`, which gives the records of `inference/_defaults.py` for
the fit's replication, or for one that is built on it, as a cross-validation's is.
"""

from dataclasses import dataclass, replace

from .._data.ranges import Range
from .._forms.base import StatisticForm
from .._forms.statistics.moments import Ratio
from .._resamples.plan import Plan
from ..inference._defaults import Defaults, term_intervals
from ..inference._replication import Replication
from ..inference._rules import Facts, choose
from ..inference._thresholds import TINY_STRATUM
from ..inference.intervals import is_posterior, is_studentized
from ..targets import Target
from ..targets._model import BaseModelTarget
from .preparation import Preparation

ON_EDGE = 1e-12
"""An estimate this near to an end of its range is on it, and so not inside a scale."""
BEYOND_EDGE = 1e-9
"""An estimate further than this outside its supposed range shows the range to be wrong."""
_SUITED = {
    "dirichlet": "proportions and the metrics of a confusion matrix",
    "score": "the ROC AUC",
    "ranks": "unweighted quantiles",
    "padded": "the curves of bootstrap_curve",
}


@dataclass(frozen=True)
class Setting:
    """What the default intervals of all a fit's terms share. `Defaults` explains it."""

    facts: Facts
    level: float
    allowed: tuple[str, ...] | None
    scale: str | None = None
    positive: bool = False
    compares_samples: bool = False

    def defaults(self, replication: Replication, range: Range) -> Defaults:
        """Each term's record, from the rules. `range` is what is known of the terms."""
        estimate, (low, high) = replication.estimate, range
        wrong = (estimate < low - BEYOND_EDGE) | (estimate > high + BEYOND_EDGE)
        range = range.only_for(~wrong)
        return Defaults(
            term_intervals(self.facts, replication, range, self.scale),
            choose(self.facts),
            self.level,
            self.allowed,
            self.positive,
            self.compares_samples,
        )


def facts_after_run(
    preparation: Preparation, plan: Plan, replication: Replication
) -> Facts:
    """The facts, but for whether the standard errors are erratic: see `vetting`."""
    # Each stratum costs one degree of freedom.
    tiny = plan.df < (1 - 1 / TINY_STRATUM) * (plan.n_buckets or plan.n_units)
    return replace(
        preparation.facts,
        has_std_errors=replication.studentizer is not None,
        tiny_strata=replication.rescaled and tiny,
    )


def setting_of(
    target: Target,
    preparation: Preparation,
    facts: Facts,
    replication: Replication,
    level: float,
) -> Setting:
    """Raises if a posterior was asked for that does not suit the terms."""
    asked = "auto" if facts.asked is None else facts.asked.method
    if is_posterior(asked) and replication.posterior is None:
        raise ValueError(
            f"interval={asked!r} does not suit this statistic and scheme. It is for "
            f'{_SUITED[asked]} of independent rows. Pass interval="auto".'
        )
    # A comparison has a standard error even in resamples where one sample lacks any.
    compares = facts.of_samples and studentizes(replace(facts, erratic=False), replication)
    return Setting(
        facts,
        level,
        preparation.allowed,
        _natural_scale(preparation, facts, replication, compares),
        isinstance(target, BaseModelTarget)
        and target.is_importance(replication.replicates),
        compares,
    )


def studentizes(facts: Facts, replication: Replication) -> bool:
    """Whether the rules, and not the user, give some term a studentized interval."""
    posterior = replication.posterior
    all_from_posterior = posterior is not None and all(posterior.methods)
    chosen = facts.asked is None and is_studentized(choose(facts).method)
    return chosen and not all_from_posterior


def _natural_scale(
    preparation: Preparation, facts: Facts, replication: Replication, compares: bool
) -> str | None:
    """A built-in statistic's own scale, if it has one on which all the values lie.

    A method that was asked for is given in its plain form, and so is the cheap one.
    """
    form = preparation.form
    if not isinstance(form, StatisticForm) or form.outer is not None or facts.asked:
        return None
    if compares and isinstance(form.statistic, Ratio) and replication.is_positive:
        return "log"
    if choose(facts).method == "cheap":
        return None
    low, high = form.statistic.bounds
    estimate, replicates = replication.estimate, replication.replicates
    inside = ((estimate > low + ON_EDGE) & (estimate < high - ON_EDGE)).all()
    within = not ((replicates < low) | (replicates > high)).any()
    return form.statistic.scale if inside and within else None
