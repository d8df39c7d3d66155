"""Bootstrap estimates of how well a model will score on new data."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils.validation import check_is_fitted

from .._checks import Array, check_choice, listing
from .._computable import Computable, NoEstimate
from .._containers import take_rows
from .._data import Data
from .._notes import Note, warn_once
from .._seeds import Stream, generator
from .._stored import plain_index
from ..estimators._delegation import ROUTED, Wrapper
from ..exceptions import MissingTermWarning
from ..inference._distribution import Defaults, Description, Distribution
from ..inference._quantiles import average
from ..inference._sample import Sample
from ..report._summary import Summary
from ..targets._refit import Refitter
from ._refits import Refits
from ._split import out_of_bag

METHODS = ("oob", ".632", ".632+", "optimism")
SHIFTS = 100

_COVERS = (
    "lower and upper hold the middle of the estimates that single resamples give, and "
    "spread is their standard deviation. They show how much one training and test split "
    "can differ from another, and are not a confidence interval for the true score. For "
    "that, use bootstrap_metric on a test set."
)


class BootstrapScore(Wrapper):
    """Estimate a model's score on new data, without holding any data out.

    Parameters
    ----------
    estimator : estimator
        A scikit-learn model, pipeline or search. It is cloned.
    scoring : str, callable, list or dict, default=None
        One or several scorers, as in `cross_validate`. None is the model's own.
    method : {".632+", ".632", "oob", "optimism"}, default=".632+"
        "oob" is the mean score on the rows that each resample left out, which is
        pessimistic. ".632" mixes in 36.8% of the apparent (training) score, which
        flatters a model that overfits; ".632+" mixes in less, the more it does
        (Efron and Tibshirani 1997). "optimism" takes from the apparent score the mean
        excess of each refit's score on its resample over its score on the data.
    n_resamples : int, default=200
    confidence_level : float, default=0.95
        The share of single resamples' estimates between ``lower`` and ``upper`` in
        the summary. That range is not a confidence interval for the true score.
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

    def fit(
        self,
        X: Any,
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
        model, scorers = refits.refitter.fitted, _scorers(self.estimator, self.scoring)
        target = _Scores(refits.refitter, refits.data, scorers, method == "optimism")
        apparent = target.estimate
        chance = target.no_information(refits.seed) if method == ".632+" else None
        values = refits.replicates(target)
        each = _estimates(method, apparent, values, chance)

        names, sample = list(scorers), Sample(average(each), each)
        if (short := sample.n_valid < len(each) - refits.n_failed).any():
            text = (
                f"{listing(np.array(names)[short])} could not be computed on some "
                "resamples, most often for want of a class. Pass strata=y."
            )
            refits.notes.append(Note(text, MissingTermWarning))
        warn_once(refits.notes)
        header = (
            ("Scheme", refits.plan.label),
            ("Resamples", f"{len(each):,}"),
            ("Method", method),
        )
        notes = (*(note.text for note in refits.notes), _COVERS)
        about = Description(
            f"BootstrapScore of {type(model).__name__}", header, notes, False
        )
        defaults = Defaults("percentile", self.confidence_level, allowed=("percentile",))
        several = isinstance(self.scoring, list | tuple | set | Mapping)

        def present(scores: Array) -> Any:
            return pd.Series(scores, plain_index(names)) if several else float(scores[0])

        self.estimator_ = model
        self.distribution_ = Distribution(sample, names, defaults, about)
        self.score_, self.apparent_score_ = present(sample.estimate), present(apparent)
        self.n_resamples_, self.n_failed_ = len(each), refits.n_failed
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
        about = scores._description
        level = ("Range", f"middle {100 * scores._level():g}% of the resamples")
        return Summary(about.title, (*about.header, level), frame, about.notes)


def _scorers(estimator: Any, scoring: Any) -> dict[str, Callable[..., float]]:
    if isinstance(scoring, list | tuple | set):
        scoring = {
            name: name
            for name in (sorted(scoring) if isinstance(scoring, set) else scoring)
        }
    elif not isinstance(scoring, Mapping):
        scoring = {scoring if isinstance(scoring, str) else "score": scoring}
    if not scoring or not all(isinstance(name, str) for name in scoring):
        raise ValueError("scoring must be a scorer, a list of names, or a dict by name.")
    return {name: check_scoring(estimator, each) for name, each in scoring.items()}


def _estimates(method: str, apparent: Array, values: Array, chance: Array | None) -> Array:
    """The estimate that each resample gives. Their mean is the method's estimate."""
    if method == "optimism":
        return apparent - values
    if method == "oob":
        return values
    plain = 0.368 * apparent + 0.632 * values
    if chance is None:
        return plain
    held_out = np.maximum(average(values), chance)
    overfits = (apparent > held_out) & (apparent > chance)
    rate = np.where(
        overfits, (apparent - held_out) / np.where(overfits, apparent - chance, 1), 0
    )
    return plain + (held_out - apparent) * 0.368 * 0.632 * rate / (1 - 0.368 * rate)


class _Scores(Computable):
    """A target: each refit's out-of-bag score, or its optimism."""

    def __init__(
        self, refitter: Refitter, data: Data, scorers: dict[str, Any], optimism: bool
    ) -> None:
        self.refitter, self.data, self.scorers = refitter, data, scorers
        self.optimism = optimism
        self.estimate = np.empty(len(scorers))
        for j, (name, scorer) in enumerate(scorers.items()):
            try:
                self.estimate[j] = _score(scorer, refitter.fitted, data.copy())
            except AttributeError as error:
                raise ValueError(
                    f"The scorer {name!r} needs an output that the model lacks. Choose "
                    "another scorer, or a model with predict_proba (CalibratedClassifierCV "
                    f"adds it). The cause: {error}"
                ) from error
        if not np.isfinite(self.estimate).all():
            raise ValueError("A score is not finite on the full data. Check the scorer.")

    def fit(self, data: Data, seed: int) -> Any:
        return self.refitter.fit(data.copy() if self.optimism else data, seed).model

    def terms(self, fit: Any, data: Data) -> Array:
        if self.optimism:
            return self._scores(fit, data) - self._scores(fit, self.data.copy())
        assert data.source is not None
        if not len(rows := out_of_bag(data.source, self.data.n)):
            raise NoEstimate("The resample left nothing out of bag.")
        return self._scores(fit, self.data.take(rows))

    def _scores(self, model: Any, data: Data) -> Array:
        scores = np.full(len(self.scorers), np.nan)
        for j, scorer in enumerate(self.scorers.values()):
            try:
                scores[j] = _score(scorer, model, data)
            except ValueError:
                if not self._lacks_a_class(model, data):
                    raise
        if np.isnan(scores).all() and self._lacks_a_class(model, data):
            raise NoEstimate(
                "A class is absent from the training or test rows. Pass strata=y."
            )
        return scores

    def _lacks_a_class(self, model: Any, data: Data) -> bool:
        if not is_classifier(model):
            return False
        return min(len(np.unique(data.y)), len(model.classes_)) < len(
            np.unique(self.data.y)
        )

    def no_information(self, seed: int) -> Array:
        """The score if y were independent of X: the mean over cyclic shifts of y.

        All n shifts pair every y with every prediction, with no n by n array. Beyond
        `SHIFTS` rows, that many shuffles take their place.
        """
        n, rng = self.data.n, generator(seed, Stream.AUXILIARY)
        order, scores = rng.permutation(n), []
        for shift in range(min(n, SHIFTS)):
            mixed = self.data.copy()
            rows = np.roll(order, shift) if n <= SHIFTS else rng.permutation(n)
            mixed.y = take_rows(mixed.y, rows)
            scores.append(self._scores(self.refitter.fitted, mixed))
        return average(np.array(scores))


def _score(scorer: Callable[..., float], model: Any, data: Data) -> float:
    weights = {} if data.weights is None else {"sample_weight": data.weights}
    arguments = (data.X,) if data.y is None else (data.X, data.y)
    with config_context(enable_metadata_routing=False):
        return scorer(model, *arguments, **weights)
