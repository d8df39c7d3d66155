"""How a fitted search split, scored and chose, so that all three can be done again.

`compare_candidates` reads a search through these functions, which use only its public
attributes. A halving search needs more care, since its ``cv_results_`` has a row for each
candidate in each round that it survived. `RefitRule` lets a callable ``refit`` choose a
winner on each resample.

A search with ``scoring=None`` uses the model's own ``score`` method. `own_scoring`, which
`_scorer_trials` calls, finds a scoring that gives the same value from stored outputs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn import metrics
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from .._checks import Array, is_integer, listing
from .._data.dataset import Data
from .._forms.metrics import MetricForm
from .._notes import Note
from .._process import quietly
from ..targets.scikit_learn._folds import takes_groups
from ..targets.scikit_learn._structure import is_search, unwrap
from ._in_time import as_positions
from ._scoring import is_several

SAME_METRIC = 1e-9
"""Two scorings are taken for one metric if they agree to this relative tolerance, which
allows only for rounding."""
TWEEDIE_POWERS = {"PoissonRegressor": 1, "GammaRegressor": 2}
"""The power of the deviance in the ``score`` of these models, which have no parameter for
it."""


def splits_of(
    search: Any, data: Data, groups: Any, seed: int
) -> tuple[list[tuple[Array, Array]], tuple[Note, ...]]:
    """The positions of each split's training and test rows, and any note on them.

    A splitter that shuffles with no integer seed cannot repeat the search's splits. It is
    given `seed`, and the note says so.
    """
    cv = check_cv(search.cv, data.y, classifier=is_classifier(search))
    notes: tuple[Note, ...] = ()
    if getattr(cv, "shuffle", True) and not is_integer(getattr(cv, "random_state", 0)):
        cv = copy(cv)
        cv.random_state = seed
        notes = (
            Note(
                f"The search's {type(cv).__name__} has no seed, so these folds are not the "
                "search's own. Give it a random_state to compare on the same ones."
            ),
        )
    splits = list(cv.split(data.X, data.y, groups if takes_groups(cv) else None))
    if not splits:
        raise ValueError(
            "The search's cv is a generator, which its fit has used up. Give the search "
            "the splitter itself, or a list of the splits."
        )
    if len(splits) != search.n_splits_:
        raise ValueError(
            f"These data give {len(splits)} splits, but the search had {search.n_splits_}. "
            "Pass the X, y and groups that it was fitted to."
        )
    return as_positions(splits, data.n), notes


def candidates_of(search: Any) -> tuple[list[dict[str, Any]], int | None, tuple[Note, ...]]:
    """Each candidate's parameters, the winner's position among them, and any note.

    Only a halving search has a note. Its candidates are those of the first round, with the
    last round's value of the resource.
    """
    results, best = search.cv_results_, getattr(search, "best_index_", None)
    if "n_resources" not in results:
        return results["params"], best, ()
    budget, last_resource = "all the rows", {}
    if search.resource != "n_samples":
        last_resource = {search.resource: int(results["n_resources"][-1])}
        budget = f"{search.resource}={last_resource[search.resource]}"
    candidates = [
        {**params, **last_resource}
        for params in results["params"][: search.n_candidates_[0]]
    ]
    winner = [last_row(search, params) for params in candidates].index(search.best_index_)
    text = f"Here every candidate had {budget}, so one that lost early may beat the winner."
    return candidates, winner, (Note(text),)


def last_row(search: Any, params: dict[str, Any]) -> int:
    """The row of ``cv_results_`` for the last round of a halving search's candidate.

    If the search's ``best_index_`` is one of the candidate's rows, that is returned.
    """

    def text(candidate: dict[str, Any]) -> str:
        return repr({name: v for name, v in candidate.items() if name != search.resource})

    wanted, recorded = text(params), search.cv_results_["params"]
    rows = [i for i, candidate in enumerate(recorded) if text(candidate) == wanted]
    return int(search.best_index_) if search.best_index_ in rows else rows[-1]


def scoring_of(search: Any, scoring: Any) -> tuple[Any, str | None]:
    """The scoring to compare by, and its name in ``cv_results_`` or None.

    The name is given only if the search chose by that scoring, or has several and a
    callable ``refit``, which may have read it.
    """
    searched = search.scoring
    if not is_several(searched):
        if scoring is None:
            return searched, "score"
        return scoring, ("score" if scoring == searched else None)
    key = search.refit if scoring is None else scoring
    if scoring is None and not isinstance(key, str):
        raise ValueError(
            f"The search has several scorers. Pass scoring=, one of {listing(searched)}."
        )
    if not (isinstance(key, str) and key in searched):
        return key, None
    chosen = searched[key] if isinstance(searched, Mapping) else key
    if key == search.refit or callable(search.refit):
        return chosen, key
    return chosen, None


def score_names(cv_results: Iterable[str]) -> list[str]:
    """The names of the scores in a search's ``cv_results_``."""
    stem = "mean_test_"
    return [key.removeprefix(stem) for key in cv_results if key.startswith(stem)]


def checked_score(search: Any, metric: str | None) -> str:
    """The name in ``cv_results_`` of the score that is compared, or else of its first."""
    names = score_names(search.cv_results_)
    return metric if metric is not None and metric in names else names[0]


def own_scoring(model: Any, score: float, stand_in: Callable[[Any], float]) -> Any:
    """A scoring that gives the model's own `score` from stored outputs alone, or None.

    `stand_in` applies a scorer to those outputs, on the rows of that score.
    """
    for scoring in _likely_scorings(model):
        with suppress(Exception), quietly():
            replayed_score = stand_in(metrics.check_scoring(model, scoring))
            if np.isclose(replayed_score, score, rtol=SAME_METRIC, equal_nan=True):
                return scoring
    return None


def _likely_scorings(model: Any) -> Iterator[Any]:
    """Yield the scorings that the model's ``score`` method may compute, likeliest first."""
    last = unwrap(model)[1]
    usual = "accuracy" if is_classifier(model) else "r2"
    if is_search(model) and isinstance(model.scoring, str):
        yield model.scoring
    if type(last).score.__module__ == "sklearn.base":
        yield usual
    # Some call nothing but predict, and so can score stored outputs themselves.
    yield _OwnScore(type(last).score)
    if not is_classifier(model):
        power = getattr(last, "power", TWEEDIE_POWERS.get(type(last).__name__, 0))
        yield metrics.make_scorer(metrics.d2_tweedie_score, power=power)
    yield usual


@dataclass(frozen=True)
class _OwnScore:
    """A scorer that calls a class's ``score`` method with a `Replay` as its ``self``."""

    method: Callable[..., float]

    def __call__(self, stand_in: Any, X: Any, y: Any, **weights: Array) -> float:
        return self.method(stand_in, X, y, **weights)


@dataclass(frozen=True, eq=False)
class RefitRule:
    """A search's callable ``refit``, shown its results as each resample would move them.

    A candidate's mean and its score on every split all move by the same amount: its score
    on the resample less its score on all the rows. The ranks are computed again.
    """

    rule: Callable[[dict[str, Any]], int]
    results: Mapping[str, Any]
    """The search's ``cv_results_``."""
    metric: str
    """The name in `results` of the score that moves."""
    kept: list[int]
    """The rows of `results` for the candidates that have scores."""
    scores: Array
    """The scores of those candidates on all the rows: (candidates,)."""

    def __call__(self, scores: Array) -> Array:
        """Each resample's winner, (b,), as a column of its scores, (b, candidates)."""
        return np.array([self._choice(row) for row in scores])

    def _choice(self, scores: Array) -> int:
        """The rule's choice as a position in `kept`, or else the best score's."""
        shift = np.full(len(self.results["params"]), np.nan)
        shift[self.kept] = scores - self.scores
        if np.isnan(shift).all():
            return 0
        moved, ending = dict(self.results), f"_test_{self.metric}"
        for key, values in self.results.items():
            if key.startswith(("split", "mean")) and key.endswith(ending):
                moved[key] = values + shift
        means = np.nan_to_num(moved[f"mean{ending}"], nan=-np.inf)
        moved[f"rank{ending}"] = rankdata(-means, method="min")
        chosen = self.rule(moved)
        if chosen in self.kept:
            return self.kept.index(chosen)
        return int(MetricForm.best(scores))
