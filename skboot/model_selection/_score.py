"""`BootstrapScore`: bootstrap estimates of how well a model will score on new data.

Let A be the apparent score, which is that of the full fit on its own training rows. Let O
be the mean score of the refits on the rows that their resamples left out. ::

    oob        O
    .632       0.368 A + 0.632 O
    .632+      the same, but O's weight rises towards 1 the more the model overfits
    optimism   A - mean(a refit's score on its resample - its score on the data)

`Refits` runs the resamples, and `HeldOutScores` scores each refit.
"""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from .._analysis.account import account_of_weights
from .._analysis.choice import Setting
from .._checks import Array, check_choice, listing
from .._data.labels import classes_of
from .._data.ranges import Range
from .._notes import Note, warn_once
from .._process import leaves_process_unchanged
from .._stored import plain_index
from ..estimators._delegation import ROUTED, Wrapper
from ..exceptions import MissingTermWarning
from ..inference._description import Description
from ..inference._distribution import Distribution
from ..inference._explanation import Account
from ..inference._inference import Inference
from ..inference._quantiles import average
from ..inference._replication import Replication
from ..inference._rules import Choice, Facts
from ..report._summary import Summary
from ..targets.scikit_learn._input import offsets_of
from ._held_out import HeldOutScores
from ._refits import Refits
from ._scorer_trials import TriedScorer
from ._scoring import is_several, named_scorers, named_scorings

METHODS = ("oob", ".632", ".632+", "optimism")
IN_BAG, OUT_OF_BAG = 0.632, 0.368
"""The chances that a given row is in a resample, and that it is not. For large n they are
1 - 1/e and 1/e, which the .632 estimators round to three digits."""

_RESAMPLING = (
    'the "{}" bootstrap estimate of a score on new data (Efron and Tibshirani 1993, 1997)'
)
_MIDDLE = Choice("percentile", "it shows the range of the estimates from single resamples")
_COVERS = (
    "lower and upper hold the middle of the estimates that single resamples give, and "
    "spread is their standard deviation. They show how much one training and test split "
    "can differ from another, and are not a confidence interval for the true score. For "
    "that, use cross_val_interval, or bootstrap_metric on a test set."
)


class BootstrapScore(Wrapper):
    """Estimate a model's score on new data, without holding any data out.

    Parameters
    ----------
    estimator : estimator
        A scikit-learn model, pipeline or search, which is cloned; or a statsmodels model
        or result, which brings its own data.
    scoring : str, callable, list or dict, default=None
        One or several scorers, as in `cross_validate`. None is the model's own, and for
        statsmodels the mean squared error.
    method : {".632+", ".632", "oob", "optimism"}, default=".632+"
        "oob" is the mean score on the rows that each resample left out, which is
        pessimistic. ".632" mixes in 36.8% of the apparent (training) score, which
        flatters a model that overfits; ".632+" mixes in less, the more it does
        (Efron and Tibshirani 1997). "optimism" takes from the apparent score the mean
        excess of each refit's score on its resample over its score on the data.
    n_resamples : int, default=200
    confidence_level : float, default=0.95
        The share of single resamples' estimates between ``lower`` and ``upper`` in
        the summary. That range is not a confidence interval for the true score;
        `cross_val_interval` gives one.
    on_failure, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Attributes
    ----------
    score_ : float, or Series for several scorers
        The estimate. Greater is better.
    apparent_score_ : float or Series
        The score of ``estimator_`` on its own training data.
    distribution_ : Distribution
        The estimate that each resample gives.
    n_resamples_, n_failed_ : int
        A resample that leaves nothing out of bag counts as failed.
    estimator_ : estimator
        The fit to all the data.

    References
    ----------
    Efron, B. (1983). Estimating the error rate of a prediction rule: improvement on
    cross-validation. Journal of the American Statistical Association, 78 (382).

    Efron, B. and Tibshirani, R. J. (1997). Improvements on cross-validation: the .632+
    bootstrap method. Journal of the American Statistical Association, 92, 548-560.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skboot.model_selection import BootstrapScore
    >>> X, y = load_iris(return_X_y=True)
    >>> round(BootstrapScore(GaussianNB(), random_state=0).fit(X, y).score_, 1)
    1.0
    """

    __metadata_request__fit: ClassVar = ROUTED

    def __init__(
        self,
        estimator: Any,
        *,
        scoring: Any = None,
        method: str = ".632+",
        n_resamples: int = 200,
        confidence_level: float = 0.95,
        on_failure: str = "warn",
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.scoring = scoring
        self.method = method
        self.n_resamples = n_resamples
        self.confidence_level = confidence_level
        self.on_failure = on_failure
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @leaves_process_unchanged
    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        sample_weight: Any = None,
        **params: Any,
    ) -> Self:
        """Fit and score on each resample. The arguments are `BootstrapVariance.fit`'s.

        Weights are used both to fit and to score.
        """
        method = check_choice("method", self.method, METHODS)
        refits = Refits(
            self,
            X,
            y,
            groups=groups,
            strata=strata,
            sample_weight=sample_weight,
            params=params,
        )
        model = refits.refitter.fitted
        scorings, result = refits.model.scoring(self.scoring), refits.model.result
        scorers = named_scorers(refits.model.estimator, scorings)
        target = HeldOutScores(refits.refitter, refits.data, scorers, method == "optimism")
        refits.notes += offsets_of(model, refits.data, "")[1]
        apparent = target.estimate
        chance = target.no_information(refits.seed) if method == ".632+" else None
        values = refits.replicates(target)
        estimates = _estimates(method, apparent, values, chance)

        names, replication = tuple(scorers), Replication(average(estimates), estimates)
        incomplete = replication.n_valid < len(estimates) - refits.n_failed
        if incomplete.any():
            text = (
                f"{listing(np.array(names)[incomplete])} could not be computed on some "
                "resamples, most often for want of a class. Pass strata=y."
            )
            refits.notes.append(Note(text, MissingTermWarning))
        warn_once(refits.notes)
        header = (
            ("Scheme", refits.plan.label),
            ("Resamples", f"{len(estimates):,}"),
            ("Method", method),
        )
        notes = (*(note.text for note in refits.notes), _COVERS)
        account = Account(
            _RESAMPLING.format(method),
            corrections=(f"The columns {_COVERS}",),
            weights=account_of_weights(refits.plan),
        )
        title = (
            f"BootstrapScore of {type(model if result is None else result.model).__name__}"
        )
        about = Description(title, header, notes, False, account=account)
        classes = classes_of(refits.data.y) if is_classifier(model) else None
        ranges = (
            TriedScorer.of(scoring, model, refits.data, classes).range(refits.data.y)
            for scoring in named_scorings(scorings).values()
        )
        setting = Setting(Facts(_MIDDLE), self.confidence_level, allowed=("percentile",))
        defaults = setting.defaults(replication, Range.joined(ranges))
        inference = Inference(replication, names, defaults, about)

        def present(scores: Array) -> Any:
            if is_several(self.scoring):
                return pd.Series(scores, plain_index(names))
            return float(scores[0])

        self.estimator_ = model if result is None else result
        self.distribution_ = Distribution(inference)
        self.score_ = present(replication.estimate)
        self.apparent_score_ = present(apparent)
        self.n_resamples_, self.n_failed_ = len(estimates), refits.n_failed
        return self

    def summary(self) -> Summary:
        """A table of the scores, whose ``mc_error`` is that of the estimate."""
        check_is_fitted(self)
        scores = self.distribution_
        frame = scores.conf_int()
        frame.insert(0, "estimate", scores.estimate)
        frame.insert(1, "apparent", np.ravel(self.apparent_score_))
        frame.insert(2, "spread", scores.std_error)
        frame["mc_error"] = scores.std_error / np.sqrt(np.maximum(scores.n_valid, 1))
        about = scores._inference.description
        level = ("Range", f"middle {100 * scores._inference.level():g}% of the resamples")
        return Summary(about.title, (*about.header, level), frame, about.notes)


def _estimates(method: str, apparent: Array, values: Array, chance: Array | None) -> Array:
    """The estimate that each resample gives, (B, k). Their mean is the method's estimate.

    `values`, (B, k), holds each refit's out-of-bag score or its optimism. `apparent` and
    `chance` have shape (k,). `chance` is the no-information score, which only ".632+" has.
    """
    if method == "optimism":
        return apparent - values
    if method == "oob":
        return values
    plain = OUT_OF_BAG * apparent + IN_BAG * values
    if chance is None:
        return plain
    held_out = np.maximum(average(values), chance)
    overfits = (apparent > held_out) & (apparent > chance)
    # The relative overfitting rate is 0 if the out-of-bag score is as good as the apparent
    # one, and 1 if it is no better than chance.
    greatest_fall = np.where(overfits, apparent - chance, 1)
    rate = np.where(overfits, (apparent - held_out) / greatest_fall, 0)
    correction = (held_out - apparent) * OUT_OF_BAG * IN_BAG * rate
    return plain + correction / (1 - OUT_OF_BAG * rate)
