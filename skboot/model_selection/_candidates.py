"""Error bars for the candidates of a fitted search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from .._analysis.options import Options
from .._analysis.stages import analyse
from .._checks import listing
from .._data.arguments import make_data
from .._data.dataset import Data
from .._data.terms import unique_names
from .._forms.metrics import MetricForm
from .._notes import Note
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed, model_seed
from ..exceptions import ResampleWarning
from ..schemes import Independent
from ..targets.scikit_learn._folds import takes_groups
from ._comparison import Comparison
from ._known_metrics import Metric
from ._replay import Replay, out_of_fold
from ._score_target import ScoreTarget
from ._scoring import is_several


@leaves_process_unchanged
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
        delayed(out_of_fold)(search.estimator, params, data, splits, model_seed(seed))
        for params in candidates
    )
    pooled = data.take(np.concatenate([test for _, test in splits]))
    replays, scorer = _scorable(results, names, pooled, search.estimator, scoring)
    kept = list(replays)

    rows = replace(_positions(pooled), notes=data.notes)
    scores = [partial(replay.score_rows, scorer, pooled) for replay in replays.values()]
    form = _form(scoring, search, list(replays.values()), pooled, rows)
    target = ScoreTarget(rows, [names[i] for i in kept], scores, form, select=True)
    analysis = analyse(target, Independent(), options, seed)
    if failed := [i for i in range(len(names)) if i not in replays]:
        text = (
            f"{len(failed)} candidate(s) failed and are left out: "
            f"{listing((names[i] for i in failed), 2)}. "
            f"The first cause: {results[failed[0]]}"
        )
        analysis = analysis.with_notes(Note(text, ResampleWarning))
    chosen = getattr(search, "best_index_", None) if ranking else None
    winner = kept.index(chosen) if chosen in kept else MetricForm.best(target.estimate[:-1])
    inference = analysis.inference("Candidates of the search", testable=False)
    return Comparison(inference, names, int(winner))


def _positions(pooled: Data) -> Data:
    """What is resampled. A row that was tested several times is one observation."""
    assert pooled.source is not None
    repeated = len(np.unique(pooled.source)) < pooled.n
    return make_data(
        np.arange(pooled.n),
        groups=pooled.source if repeated and pooled.groups is None else pooled.groups,
        strata=pooled.strata,
        sample_weight=pooled.weights,
    )


def _scoring(search: Any, scoring: Any) -> tuple[Any, bool]:
    """The scorer, and whether it is the one by which the search ranked."""
    own = search.scoring
    if not is_several(own):
        return own if scoring is None else scoring, scoring is None or scoring == own
    key = search.refit if scoring is None else scoring
    if scoring is None and not isinstance(key, str):
        raise ValueError(
            f"The search has several scorers. Pass scoring=, one of {listing(own)}."
        )
    chosen = own.get(key, key) if isinstance(own, Mapping) and isinstance(key, str) else key
    return chosen, key == search.refit


def _label(params: Mapping[str, Any]) -> str:
    short = [name.rpartition("__")[2] for name in params]
    names = short if len(set(short)) == len(short) else list(params)
    values = (
        f"{v:.4g}" if isinstance(v, float) else " ".join(str(v).split())
        for v in params.values()
    )
    return ", ".join(f"{name}={value}" for name, value in zip(names, values)) or "defaults"


def _default_scoring(estimator: Any, scoring: Any) -> Any:
    if scoring is not None:
        return scoring
    return "accuracy" if is_classifier(estimator) else "r2"


def _scorable(
    results: list[Any], names: tuple[str, ...], pooled: Data, estimator: Any, scoring: Any
) -> tuple[dict[int, Replay], Any]:
    """The candidates that can be scored. The reason for any other replaces its result."""
    scorer = check_scoring(estimator, _default_scoring(estimator, scoring))
    replays = {}
    for i, result in enumerate(results):
        if isinstance(result, str):
            continue
        try:
            score = result.score_rows(scorer, pooled, np.arange(pooled.n), pooled.weights)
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
    scoring: Any, search: Any, replays: list[Replay], pooled: Data, rows: Data
) -> MetricForm | None:
    scoring, y = _default_scoring(search, scoring), np.asarray(pooled.y)
    try:
        metric = Metric.of(scoring, y) if isinstance(scoring, str) else None
    except ValueError:
        return None
    outputs = [replay.outputs[replay.asked] for replay in replays]
    return None if metric is None else metric.form(y, outputs, rows)
