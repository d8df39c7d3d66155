"""Error bars for the candidates of a fitted search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, get_tags
from sklearn.utils.parallel import Parallel, delayed

from .._analysis import Analysis
from .._checks import Array, check_seed, listing
from .._data import Data, make_data, take_rows
from .._forms import MetricForm
from .._options import Options
from .._stored import Stored
from .._terms import unique_names
from ..exceptions import Note, ResampleWarning
from ..inference._distribution import Distribution
from ..inference._quantiles import Quantiles, average
from ..report._summary import Summary
from ..schemes import Independent
from ..targets._folds import takes_groups
from ..targets._refit import Refitter
from ._metric import Metric, ScoreTarget

_RESPONSES = ("predict", "predict_proba", "decision_function")


class Comparison(Stored):
    """What `compare_candidates` returns. It prints as its summary.

    Attributes
    ----------
    best_index : int
        The search's winner, as a row of ``cv_results_``.
    corrected_score : float
        The winner's score, corrected for its having been chosen.
    corrected_interval : tuple of float
        The middle of the out-of-bag scores that are averaged for it. As a
        confidence interval it is conservative, since each uses a third of the rows.
    scores, differences : Distribution
        Of each candidate that could be fitted, and of it less the winner.
    """

    def __init__(
        self,
        summary: Summary,
        best_index: int,
        corrected: tuple[float, float, float],
        scores: Distribution,
        differences: Distribution,
    ) -> None:
        self._table = summary.to_frame()
        self._about = summary._title, summary._header, summary.notes
        self.best_index, self.scores, self.differences = best_index, scores, differences
        self.corrected_score, self.corrected_interval = corrected[0], corrected[1:]

    def to_frame(self) -> pd.DataFrame:
        """A row for each candidate, in the order of ``cv_results_``.

        ``estimate``, ``std_error``, ``lower`` and ``upper`` are of its score;
        ``difference``, ``diff_lower`` and ``diff_upper`` of that less the winner's;
        and ``wins`` is the share of resamples in which it is best.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The same table, best first, with the corrected score."""
        title, header, notes = self._about
        ranked = self._table.sort_values("estimate", ascending=False, kind="stable")
        return Summary(title, header, ranked, notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot each candidate's difference from the winner; see `CandidatesDisplay`."""
        from ..plots import CandidatesDisplay

        return CandidatesDisplay.from_comparison(self, ax=ax)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compare_candidates(
    search: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    scoring: Any = None,
    n_resamples: int = 2000,
    confidence_level: float = 0.95,
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Is a search's winner really better, and how much did the search flatter it?

    Each candidate is fitted once more on the search's folds. Its out-of-fold
    predictions are pooled and resampled, with no further fit. Choosing the best on
    each resample and scoring it on the rows left out gives the corrected score
    (bootstrap bias-corrected cross-validation; Tsamardinos et al. 2018).

    Parameters
    ----------
    search : fitted GridSearchCV or RandomizedSearchCV
    X, y : array-like
        The data that it was fitted to.
    groups, strata, sample_weight : array-like of shape (n,), default=None
        As in `BootstrapVariance.fit`. `groups` also go to the search's splitter.
    scoring : str or callable, default=None
        None is the scorer by which the search chose.
    n_resamples : int, default=2000
    confidence_level, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skboot.model_selection import compare_candidates
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = GridSearchCV(Ridge(), {"alpha": [0.01, 10]}).fit(X, y)
    >>> compare_candidates(search, X, y, random_state=0).to_frame()["wins"].tolist()
    [1.0, 0.0]
    """
    options = Options(
        n_resamples, "percentile", confidence_level,
        engine=engine, n_jobs=n_jobs, progress=progress, accelerate=False,
    )  # fmt: skip
    seed = check_seed(random_state)
    if not hasattr(search, "cv_results_") or "n_resources" in search.cv_results_:
        raise ValueError(
            "search must be a fitted GridSearchCV or RandomizedSearchCV. Call its fit "
            "first; a halving search does not give its candidates the same data."
        )
    data = make_data(X, y, groups=groups, strata=strata, sample_weight=sample_weight)
    if data.y is None:
        raise ValueError("y is None. Pass the responses that the candidates predict.")
    scoring, ranking = _scoring(search, scoring)
    candidates = search.cv_results_["params"]
    names = unique_names(_label(params) for params in candidates)
    cv = check_cv(search.cv, data.y, classifier=is_classifier(search))
    splits = list(cv.split(data.X, data.y, groups if takes_groups(cv) else None))
    results = Parallel(n_jobs=n_jobs)(
        delayed(_out_of_fold)(search.estimator, params, data, splits, seed % 2**30)
        for params in candidates
    )
    pooled = data.take(np.concatenate([test for _, test in splits]))
    replays, scorer = _scorable(results, names, pooled, search.estimator, scoring)
    kept = list(replays)

    # A row that was tested several times is still one observation.
    assert pooled.source is not None
    repeated = len(np.unique(pooled.source)) < pooled.n
    units = pooled.source if repeated and data.groups is None else pooled.groups
    rows = make_data(
        np.arange(pooled.n),
        groups=units,
        strata=pooled.strata,
        sample_weight=pooled.weights,
    )
    scores = [partial(replay.score_rows, scorer, pooled) for replay in replays.values()]
    form = _form(scoring, search, list(replays.values()), pooled, rows)
    target = ScoreTarget(rows, [names[i] for i in kept], scores, form, select=True)
    analysis = Analysis(target, Independent(), options, seed)
    if failed := [i for i in range(len(names)) if i not in replays]:
        text = (
            f"{len(failed)} candidate(s) failed and are left out: "
            f"{listing((names[i] for i in failed), 2)}. "
            f"The first cause: {results[failed[0]]}"
        )
        analysis.notes.append(Note(text, ResampleWarning))
    winner = getattr(search, "best_index_", None) if ranking else None
    winner = (
        kept.index(winner)
        if winner in kept
        else int(MetricForm.best(target.estimate[:-1]))
    )
    return _comparison(analysis, names, kept, winner)


def _comparison(
    analysis: Analysis, names: tuple[str, ...], kept: list[int], winner: int
) -> Comparison:
    whole = analysis.distribution("Candidates of the search", testable=False)
    own, eye = [names[i] for i in kept], np.eye(len(kept) + 1)
    frame = partial(pd.DataFrame, index=own, columns=whole.term_names)
    scores = whole.contrast(frame(eye[:-1]))
    differences = whole.contrast(frame(eye[:-1] - eye[winner]))
    values = scores.replicates[~np.isnan(scores.replicates).all(axis=1)]
    top = np.nanmax(values, axis=1, keepdims=True)
    best = values >= top - 1e-12 * np.abs(top)
    table = scores.summary().to_frame()[["estimate", "std_error", "lower", "upper"]]
    table["difference"] = differences.estimate
    table[["diff_lower", "diff_upper"]] = differences.conf_int().to_numpy()
    table["wins"] = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)

    selected, alpha = whole.replicates[:, -1:], 1 - analysis.options.confidence_level
    low, high = Quantiles(selected).at(np.array([[alpha / 2], [1 - alpha / 2]])).ravel()
    corrected = float(average(selected)[0]), float(low), float(high)
    header = (
        *whole._description.header,
        ("Interval", f"{100 * (1 - alpha):g}% percentile"),
        (
            "Winner",
            f"{own[winner]}, scoring {scores.estimate[winner]:.4g} on pooled folds",
        ),
        (
            "Corrected",
            "{:.4g} ({:.4g} to {:.4g}), allowing for the choice".format(*corrected),
        ),
    )
    summary = Summary(
        whole._description.title, header, table.reindex(names), whole._description.notes
    )
    return Comparison(summary, kept[winner], corrected, scores, differences)


def _scoring(search: Any, scoring: Any) -> tuple[Any, bool]:
    """The scorer, and whether it is the one by which the search ranked."""
    own = search.scoring
    if not isinstance(own, list | tuple | set | Mapping):
        return own if scoring is None else scoring, scoring is None or scoring == own
    key = search.refit if scoring is None else scoring
    if scoring is None and not isinstance(key, str):
        raise ValueError(
            f"The search has several scorers. Pass scoring=, one of {listing(own)}."
        )
    chosen = (
        own.get(key, key) if isinstance(own, Mapping) and isinstance(key, str) else key
    )
    return chosen, key == search.refit


def _label(params: Mapping[str, Any]) -> str:
    short = [name.rpartition("__")[2] for name in params]
    names = short if len(set(short)) == len(short) else list(params)
    values = (
        f"{v:.4g}" if isinstance(v, float) else " ".join(str(v).split())
        for v in params.values()
    )
    return (
        ", ".join(f"{name}={value}" for name, value in zip(names, values)) or "defaults"
    )


def _out_of_fold(
    estimator: Any, params: dict[str, Any], data: Data, splits: list[Any], seed: int
) -> _Replay | str:
    """A candidate's pooled outputs, or the reason why it has none."""
    outputs: dict[str, list[Array]] = {}
    try:
        blank = clone(estimator).set_params(**clone(params, safe=False))
        classes = np.unique(data.y) if is_classifier(blank) else None
        for train, test in splits:
            model = Refitter(blank, data.take(train), seed).fitted
            for name in (name for name in _RESPONSES if hasattr(model, name)):
                output = np.asarray(getattr(model, name)(take_rows(data.X, test)))
                outputs.setdefault(name, []).append(
                    _all_classes(output, name, model, classes)
                )
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    whole = {
        k: np.concatenate(v)
        for k, v in outputs.items()
        if all(o is not None for o in v)
    }
    return _Replay(whole, classes, get_tags(blank))


def _all_classes(output: Array, name: str, model: Any, classes: Array | None) -> Any:
    """A class that a fold never saw has probability 0, and no decision value."""
    if name == "predict" or classes is None or len(model.classes_) == len(classes):
        return output
    if name == "decision_function" or output.ndim != 2:
        return None
    full = np.zeros((len(output), len(classes)))
    full[:, np.searchsorted(classes, model.classes_)] = output
    return full


@dataclass(eq=False, repr=False)
class _Replay(BaseEstimator):
    """Stands in for a fitted candidate, so that any scorer can score stored outputs."""

    outputs: dict[str, Array]
    classes_: Array | None
    tags: Tags
    rows: Any = None
    asked: str = "predict"

    def __sklearn_tags__(self) -> Tags:
        return self.tags

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("outputs", ()):
            raise AttributeError(f"The candidate's stored outputs have no {name}.")

        def respond(X: Any) -> Array:
            self.asked = name
            return self.outputs[name][self.rows]

        respond.__name__ = name
        return respond

    def fit(self) -> None:
        raise NotImplementedError("A replay is never fitted.")

    def score_rows(
        self, scorer: Any, data: Data, rows: Array, weights: Array | None
    ) -> float:
        own = _Replay(self.outputs, self.classes_, self.tags, rows)
        keywords = {} if weights is None else {"sample_weight": weights}
        with config_context(enable_metadata_routing=False):
            score = scorer(
                own, take_rows(data.X, rows), take_rows(data.y, rows), **keywords
            )
        self.asked = own.asked
        return float(score)


def _default_scoring(estimator: Any, scoring: Any) -> Any:
    if scoring is not None:
        return scoring
    return "accuracy" if is_classifier(estimator) else "r2"


def _scorable(
    results: list[Any],
    names: tuple[str, ...],
    pooled: Data,
    estimator: Any,
    scoring: Any,
) -> tuple[dict[int, _Replay], Any]:
    """The candidates that can be scored. The reason for any other replaces its result."""
    scorer = check_scoring(estimator, _default_scoring(estimator, scoring))
    replays = {}
    for i, result in enumerate(results):
        if isinstance(result, str):
            continue
        try:
            score = result.score_rows(
                scorer, pooled, np.arange(pooled.n), pooled.weights
            )
            results[i] = f"Its score is {score}."
        except (AttributeError, ValueError) as error:
            score, results[i] = np.nan, f"{type(error).__name__}: {error}"
        if np.isfinite(score):
            replays[i] = result
    if not replays:
        raise ValueError(
            "No candidate could be fitted and scored. The scorer may use only predict, "
            "predict_proba or decision_function, and the candidates must have the one "
            f"that it needs. The first cause: {results[0]}"
        )
    return replays, scorer


def _form(
    scoring: Any, search: Any, replays: list[_Replay], pooled: Data, rows: Data
) -> MetricForm | None:
    scoring, y = _default_scoring(search, scoring), np.asarray(pooled.y)
    try:
        metric = Metric.of(scoring, y) if isinstance(scoring, str) else None
    except ValueError:
        return None
    return metric and metric.form(y, [r.outputs[r.asked] for r in replays], rows)
