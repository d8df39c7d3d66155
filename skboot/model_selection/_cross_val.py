"""A confidence interval for the score that a model will have on new data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, StratifiedKFold

from .._analysis.options import Options
from .._analysis.posteriors.padding import FEWEST, effective_sizes, pad
from .._analysis.stages import analyse
from .._checks import Array, check_integer, is_auto
from .._data.arguments import make_data
from .._data.dataset import Data
from .._data.terms import unique_names
from .._forms.metrics import AVERAGED_METRICS, RANKING_METRICS
from .._process import leaves_process_unchanged
from .._resamples.seeds import Stream, check_seed, generator
from ..inference._distribution import Distribution
from ..inference._intervals import check_method
from ..inference._replication import Posterior, Replication
from ..schemes import Independent
from ._partitions import CrossFits, Scored, partition
from ._score_target import ScoreTarget, mean_over_folds
from ._scorecard import Key, ScorecardTarget, tabulated
from ._scoring import is_several, named_scorings
from ._training import with_training

FEW_ERRORS = 5
"""A share that fewer rows than this keep from 0 or 1 gets a padded interval."""
_ALLOWED = ("normal", "t", "percentile", "basic", "bc", "bca", "widened", "cheap")
_SHARES = ("accuracy_score", "balanced_accuracy_score", *AVERAGED_METRICS, *RANKING_METRICS)


@leaves_process_unchanged
def cross_val_interval(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    scoring: Any = None,
    cv: Any = 10,
    n_repeats: int = 3,
    groups: Any = None,
    strata: Any = None,
    sample_weight: Any = None,
    n_resamples: int | str = "auto",
    interval: str = "auto",
    confidence_level: float = 0.95,
    on_failure: str = "warn",
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Distribution:
    """A confidence interval for the score that a model trained on X will have on new rows.

    The estimate is that of repeated cross-validation. Its error has two parts: which rows
    were there to be scored, found by resampling the out-of-fold predictions, and which were
    there to train on, found by training on random halves.

    Each model is fitted ``1 + cv * n_repeats + 2 * (n_repeats + 2)`` times, which is 41 by
    default, and 12 with ``cv=5, n_repeats=1``. Resamples need no fits.

    Parameters
    ----------
    estimator : estimator, or dict of estimators by name
        A scikit-learn model, pipeline or search. For a dict, the terms are each model's
        score, and then each pair's difference on the same folds.
    X, y : array-like
    scoring : str, callable, list or dict, default=None
        One or several scorers, as in `cross_validate`. None is each model's own.
    cv : int, default=10
        The number of folds. They are shuffled, and for a classifier stratified. Of a
        ``KFold``, or its stratified or grouped kind, only that number is used.
    n_repeats : int, default=3
        The number of cross-validations. Fewer give a slightly longer interval.
    groups : array-like of shape (n,), default=None
        Labels of clusters, which stay whole in folds and in resamples. The score is then
        that on new clusters.
    strata, sample_weight : array-like of shape (n,), default=None
        As in `BootstrapVariance.fit`. Weights are used both to fit and to score.
    n_resamples : int or "auto", default="auto"
        "auto" is 2,000, or 400 for a scorer that must be called on each.
    interval, confidence_level, on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`, except that no interval can be studentized.

    Returns
    -------
    Distribution
        Greater scores are better, as for every scorer.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skboot.model_selection import cross_val_interval
    >>> X, y = load_diabetes(return_X_y=True)
    >>> models = {"light": Ridge(0.1), "heavy": Ridge(10)}
    >>> result = cross_val_interval(models, X, y, scoring="r2", random_state=0)
    >>> list(result.term_names), result.estimate.round(1)
    (['light', 'heavy', 'light - heavy'], array([0.5, 0.2, 0.3]))
    """
    options = Options(
        n_resamples, interval, confidence_level,
        on_failure=on_failure, engine=engine, n_jobs=n_jobs, progress=progress,
    )  # fmt: skip
    if not is_auto(interval):
        check_method("interval", interval, _ALLOWED)
    seed, repeats = check_seed(random_state), check_integer("n_repeats", n_repeats, 1)
    data = make_data(X, y, groups=groups, strata=strata, sample_weight=sample_weight)
    count, scorings = _count_folds(cv, data), named_scorings(scoring)
    names, models = _named(estimator)
    fits = [CrossFits(model, data, list(scorings.values()), seed) for model in models]
    by_class = any(own.classes is not None for own in fits) and np.ndim(data.y) == 1
    classes = np.unique(data.y, return_inverse=True)[1] if by_class else None
    rng, halvings = generator(seed, Stream.PLAN), repeats + 2
    partitions = [
        partition(data, classes, k, rng) for k in [count] * repeats + [2] * halvings
    ]
    for own in fits:
        own.run(partitions, options)

    rows = Data(
        np.arange(data.n), None, data.weights, data.groups, data.strata, notes=data.notes
    )
    keys = [Key(metric, None, model) for metric in scorings for model in names]
    scored = [own.scored(i, rows) for i in range(len(scorings)) for own in fits]
    labels = [key.name(len(scorings) > 1) for key in keys]
    cells = [
        ScoreTarget(rows, [label] * len(partitions), own.scores, own.form)
        for label, own in zip(labels, scored)
    ]
    target = _PartitionScores(
        rows, [n for c in cells for n in c.names], [(c, None) for c in cells]
    )
    resamples = options.requested or (2000 if all(own.form for own in scored) else 400)
    if is_auto(interval):
        options = replace(options, interval="widened" if resamples >= FEWEST else "cheap")
    analysis = analyse(target, Independent(), replace(options, n_resamples=resamples), seed)

    result = with_training(analysis.replication, repeats, halvings)
    shifts = [
        _pooling_bias(c, own, partitions[:repeats], classes)
        for c, own in zip(cells, scored)
    ]
    result = replace(
        result, estimate=result.estimate - shifts, replicates=result.replicates - shifts
    )
    shares = np.array(
        [bool(s.form and s.form.name in _SHARES and s.form.sign > 0) for s in scored]
    )
    if is_auto(interval) and classes is not None:
        result = _padded(
            result, scored, shares, classes, rows, generator(seed, Stream.AUXILIARY, 2)
        )
    cost = f"{count} folds {repeats} time(s) and halves {halvings} times: "
    cost += f"{1 + count * repeats + 2 * halvings} for each model"
    analysis = replace(
        analysis.with_notes(*dict.fromkeys(note for own in fits for note in own.notes)),
        names=unique_names(labels),
        replication=result,
        header=(("Fits", cost), *analysis.header),
        defaults=replace(analysis.defaults, allowed=_ALLOWED),
    )
    what = next(iter(scorings)) if len(scorings) == 1 else f"{len(scorings)} scores"
    inference = analysis.inference(
        f"Cross-validated {what}, counting training", testable=False
    )
    inference = tabulated(inference, keys, is_several(scoring))
    if shares.all():
        low = np.where(inference.description.testable, -1.0, 0.0)
        inference = replace(
            inference, defaults=replace(inference.defaults, bounds=(low, 1.0))
        )
    return Distribution(inference)


class _PartitionScores(ScorecardTarget):
    def unselected(self, replicates: Array) -> Array:
        # One partition's score is not shown, so its replicates' looks need no remark.
        return np.ones(len(self.names), dtype=bool)


def _named(estimator: Any) -> tuple[tuple[str | None, ...], list[Any]]:
    if not isinstance(estimator, Mapping):
        return (None,), [estimator]
    if not estimator:
        raise ValueError("estimator is an empty dict. Pass each model by name.")
    return unique_names(map(str, estimator)), list(estimator.values())


def _count_folds(cv: Any, data: Data) -> int:
    if isinstance(cv, GroupKFold | StratifiedGroupKFold) and data.groups is None:
        raise ValueError(
            f"cv is a {type(cv).__name__}, but there are no groups. Pass groups=."
        )
    if isinstance(cv, KFold | StratifiedKFold | GroupKFold | StratifiedGroupKFold):
        cv = cv.n_splits
    elif hasattr(cv, "split") or np.iterable(cv):
        raise ValueError(
            f"cv is a {type(cv).__name__}, but this interval needs random folds of its "
            "own. Pass their number, with groups= for rows that belong together. For a "
            "time series, use BlockBootstrap on the losses of a backtest."
        )
    if data.n_units < 4:
        raise ValueError(
            f"{data.n_units} rows or clusters are too few to train on half of them. Pass "
            "at least 4."
        )
    return min(check_integer("cv", cv, 2), data.n_units)


def _pooling_bias(
    cell: ScoreTarget, own: Scored, partitions: list[Array], classes: Array | None
) -> float:
    """How far the pooled folds' score exceeds their mean, where that mean is the better.

    Each fold's model has its own scale, which a metric of ranks feels. But only the AUC is
    unbiased in a fold that has few rows of some class.
    """
    if not own.of_scores or classes is None:
        return 0.0
    large = np.bincount(classes).min() >= 30 * (partitions[0].max() + 1)
    if not (large or (own.form and own.form.name == "roc_auc_score")):
        return 0.0
    rows = cell.data
    means = [
        mean_over_folds(*pair, rows.X, rows.weights) for pair in zip(own.scores, partitions)
    ]
    return float(np.nan_to_num(np.mean(cell.estimate[: len(means)] - means)))


def _padded(
    result: Replication,
    scored: list[Scored],
    shares: Array,
    classes: Array,
    rows: Data,
    rng: np.random.Generator,
) -> Replication:
    """With few errors, the replicates cannot show those that the data happen to lack."""
    rarest = classes == np.bincount(classes).argmin()
    of_all = [bool(own.form and own.form.name == "accuracy_score") for own in scored]
    sizes = np.array([effective_sizes(rarest | whole, rows) for whole in of_all])
    hard = shares & (
        sizes[:, 1] * np.minimum(result.estimate, 1 - result.estimate) < FEW_ERRORS
    )
    if not hard.any() or len(result.replicates) < FEWEST:
        return result
    draws = np.where(hard, pad(result, sizes, np.arange(len(hard)), rng), result.replicates)
    return replace(result, posterior=Posterior("padded", draws, hard))
