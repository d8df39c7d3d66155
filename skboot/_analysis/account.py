"""What `explain` says of how a fit resampled, in sentences for a paper.

The summary's header names the scheme and counts the resamples, and the interval methods
describe themselves. This adds the source of the scheme's principle, where each resample's
standard error came from, the meaning of any weights, and any correction of the replicates.
What is ours is called so.
"""

import numpy as np

from .._resamples.facts import PlanFacts, Principle
from ..inference._explanation import Account
from ..inference._replication import Replication
from .preparation import Preparation, Studentizing

_RESAMPLING = {
    Principle.UNITS: "the nonparametric bootstrap (Efron 1979)",
    Principle.BLOCKS: "a block bootstrap (Künsch 1989)",
    Principle.AUTOREGRESSION: "a bootstrap of a fitted autoregression (Davison and Hinkley "
    "1997)",
    Principle.RESIDUALS: "a bootstrap of the fitted model's residuals (Davison and Hinkley "
    "1997)",
    Principle.SIMULATION: "simulation from a fitted or smoothed distribution (Davison and "
    "Hinkley 1997)",
    Principle.POSTERIOR: "the Bayesian bootstrap (Rubin 1981)",
    Principle.RESCALED: "resampling fewer units than the data have (Politis and Romano "
    "1994; Bickel, Götze and van Zwet 1997)",
    Principle.SURVEY: "the rescaled bootstrap of Rao, Wu and Yue (1992)",
    Principle.LEAVE_OUT: "recomputing the estimate on parts of the data or under replicate "
    "weights, as the jackknife does (Davison and Hinkley 1997)",
}
_FIXED_INFLUENCE = (
    "Each resample's standard error is skboot's own approximation from fixed influence "
    "values, which were computed once on the full data."
)
_STD_ERRORS = {
    Studentizing.FORMULA: "Each resample's standard error came from a formula in its own "
    "influence values, which allows for what the scheme resamples.",
    Studentizing.LEADING: "Each resample's standard error came from a formula in the "
    "influence values. On data of this size that may be skboot's own approximation, which "
    "follows only the most influential units.",
    Studentizing.REFITS: "Each resample's standard error came from an inner bootstrap.",
    Studentizing.LINEARIZED: _FIXED_INFLUENCE,
    None: _FIXED_INFLUENCE,  # Those that `vetting` adds after the run.
}
_USERS_STD_ERRORS = "Each resample's standard error came from a function that was supplied."
_EXTRAPOLATED = (
    " The data's standard error is extrapolated from blocks of twice the length, by a rule "
    "of skboot's own that can only widen the interval."
)
_RESCALED = (
    "Since the strata are small, the finished replicates' errors were enlarged. That is "
    "skboot's own variant of the rescaling within strata of Rao and Wu (1988)."
)
_COUNTED = "The weights were counts: each row stood for that many observations."
_BESIDES = " The rows had further weights, which were not counts."
_WEIGHTS_OF_STATSMODELS = ("freq_weights", "var_weights", "weights")
"""The fit parameters in which a statsmodels model keeps weights that are not counts."""
_WEIGHTED = (
    "The rows were weighted, and the weights were not taken for counts of observations."
)


def account_of(
    plan: PlanFacts, preparation: Preparation, replication: Replication
) -> Account:
    """The sentences on a finished run, which its result stores for `explain`."""
    std_errors = _STD_ERRORS[preparation.studentizing]
    if preparation.facts.users_std_errors:
        std_errors = _USERS_STD_ERRORS
    by_refits = preparation.studentizing is Studentizing.REFITS
    if plan.principle is Principle.BLOCKS and not by_refits:
        std_errors += _EXTRAPOLATED
    corrections = (_RESCALED,) if replication.rescaled else ()
    return Account(
        _RESAMPLING[plan.principle], std_errors, corrections, account_of_weights(plan)
    )


def account_of_weights(plan: PlanFacts) -> str:
    """A sentence on what the rows' weights were taken for, or none if there are none."""
    data = plan.data
    if data.stands_for is not None:
        return _WEIGHTED if data.stands_for.is_weighted else ""
    of_statsmodels = (data.row_params.get(name) for name in _WEIGHTS_OF_STATSMODELS)
    besides = any(map(_are_weights, of_statsmodels))
    if plan.honours_counts():
        return _COUNTED + _BESIDES * besides
    return _WEIGHTED if besides or _are_weights(data.weights) else ""


def _are_weights(values: object) -> bool:
    """Whether this is a vector of numbers, not all of which are 1."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        return False
    return values.ndim == 1 and bool((values != 1).any())
