"""Error bars for the candidates of a fitted search."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from .._analysis.options import Options
from .._analysis.stages import analyse
from .._checks import Array, listing
from .._data.arguments import make_data
from .._data.dataset import Data
from .._data.terms import unique_names
from .._forms.metrics import MetricForm
from .._notes import Note
from .._process import leaves_process_unchanged
from .._resamples.seeds import check_seed, model_seed
from ..exceptions import ResampleWarning
from ..schemes import Independent
from ._comparison import Comparison
from ._replay import form_of, out_of_fold
from ._score_target import Score, ScoreTarget, fold_scores, mean_over_folds
from ._searches import RefitRule, candidates_of, last_row, scoring_of, splits_of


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
    (bootstrap bias-corrected cross-validation; Tsamardinos et al. 2018). If the search
    has a callable ``refit``, that rule chooses. Where pooling would distort a metric of
    scores, such as the AUC, it is averaged over the folds instead.

    The intervals leave out the variation of training; `cross_val_interval` counts it.

    Parameters
    ----------
    search : fitted grid, randomized or halving search
        Every candidate of a halving search is fitted on all the rows, and with the last
        round's value of any other resource.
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
    if not hasattr(search, "cv_results_"):
        raise ValueError(
            "search must be a fitted search, such as GridSearchCV. Call its fit first."
        )
    data = make_data(X, y, groups=groups, strata=strata, sample_weight=sample_weight)
    if data.y is None:
        raise ValueError("y is None. Pass the responses that the candidates predict.")
    scoring, metric = scoring_of(search, scoring)
    candidates, best, remarks = candidates_of(search)
    names = unique_names(_label(params) for params in candidates)
    splits, notes = splits_of(search, data, groups, model_seed(seed))
    results = Parallel(n_jobs=n_jobs)(
        delayed(out_of_fold)(
            search.estimator, params, data, splits, model_seed(seed), scoring
        )
        for params in candidates
    )
    pooled = data.take(np.concatenate([test for _, test in splits]))
    scores = _scorable(results, pooled, search.estimator)
    kept, replays = list(scores), [results[i] for i in scores]

    rows = replace(_positions(pooled), notes=(*data.notes, *notes, *remarks))
    folds = np.repeat(np.arange(len(splits)), [len(test) for _, test in splits])
    form = form_of(replays, pooled.y, rows)
    unpooled = any(r.asked != "predict" for r in replays) and any(
        _pooling_misleads(score, folds, rows) for score in scores.values()
    )
    # Each fold's model numbers its clusters in its own way.
    unpooled |= get_tags(search.estimator).estimator_type in (
        "clusterer",
        "density_estimator",
    )
    if unpooled:
        scores = {i: partial(mean_over_folds, score, folds) for i, score in scores.items()}
        form = form and replace(form, folds=folds)
    choose: Callable[[Array], Array] = MetricForm.best
    if metric is not None and callable(search.refit) and not remarks:
        whole = np.array([score(rows.X, rows.weights) for score in scores.values()])
        choose = RefitRule(search.refit, search.cv_results_, metric, kept, whole)
    target = ScoreTarget(rows, [names[i] for i in kept], [*scores.values()], form, choose)
    analysis = analyse(target, Independent(), options, seed)
    if failed := [i for i in range(len(names)) if i not in scores]:
        text = (
            f"{len(failed)} candidate(s) failed and are left out: "
            f"{listing((names[i] for i in failed), 2)}. "
            f"The first cause: {results[failed[0]]}"
        )
        analysis = analysis.with_notes(Note(text, ResampleWarning))
    chosen = best if metric else None
    winner = kept.index(chosen) if chosen in kept else MetricForm.best(target.estimate[:-1])
    inference = analysis.inference("Candidates of the search", testable=False)
    comparison = Comparison(inference, names, int(winner), pooled=not unpooled)
    if remarks:  # In a halving search's results, a candidate has a row for each round.
        comparison.best_index = last_row(search, candidates[kept[winner]])
    return comparison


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


def _label(params: Mapping[str, Any]) -> str:
    short = [name.rpartition("__")[2] for name in params]
    names = short if len(set(short)) == len(short) else list(params)
    values = (
        f"{v:.4g}" if isinstance(v, float) else " ".join(str(v).split())
        for v in params.values()
    )
    return ", ".join(f"{name}={value}" for name, value in zip(names, values)) or "defaults"


def _scorable(results: list[Any], pooled: Data, estimator: Any) -> dict[int, Score]:
    """The candidates that can be scored. The reason for any other replaces its result."""
    scores: dict[int, Score] = {}
    for i, result in enumerate(results):
        if isinstance(result, str):
            continue
        score = partial(result.score_rows, check_scoring(estimator, result.scoring), pooled)
        try:
            value = score(np.arange(pooled.n), pooled.weights)
        except (AttributeError, ValueError) as error:
            results[i] = f"{type(error).__name__}: {error}"
            continue
        if np.isfinite(value):
            scores[i] = score
        else:
            results[i] = f"Its score is {value}."
    if not scores:
        raise ValueError(
            "No candidate could be fitted and scored. The scorer may use only predict, "
            "predict_proba or decision_function, and the candidates must have the one "
            f"that it needs. The first cause: {results[0]}"
        )
    return scores


def _pooling_misleads(score: Score, folds: Array, rows: Data) -> bool:
    """Each fold's model has its own scale, so ranks across folds may mean little."""
    if np.bincount(folds).min() < 4:
        return False
    each = fold_scores(score, folds, rows.X, rows.weights)
    each = each[~np.isnan(each)]
    if len(each) < 2:
        return False
    gap = abs(score(rows.X, rows.weights) - each.mean())
    return bool(
        gap > max(each.std(ddof=1) / len(each) ** 0.5 / 2, 0.005 * abs(each.mean()))
    )
