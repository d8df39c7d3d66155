"""Describing how a search, or a model with a path of penalties, chooses its penalty.

To repeat the choice on a resample, a kernel needs the candidates, the metric, and the very
folds that a refit would get. `search_of` gives those for a grid or randomized search,
`path_of` for LassoCV and ElasticNetCV, and `ridge_tuning_of` for RidgeCV. Each also passes
on the full fit's scores.

Copies of a row or cluster stay on one side of every split, so a resample's folds are masks
over the original n rows. `Description`, in `_form`, calls this module.
"""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.linear_model import PoissonRegressor, Ridge, RidgeCV
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    check_cv,
)

from ...._checks import Array, is_integer
from ...._data.dataset import Data
from ...._forms.metric_table import POISSON_SKILL
from ...._forms.metrics import MetricForm
from ...._forms.model import LeaveOneOut, Objective, PenaltyPath, Search
from ...._forms.preprocessing.features import NoForm
from ...._process import quietly
from .._folds import RIDGE_FOLDS, CopiesTogether, takes_groups
from .._linear import plain_steps
from .._metrics import metric_form, named_metric
from .._provenance import Provenance
from .._refit import Refitter
from ._objectives import PATHS, objective_of

SEARCHES = (GridSearchCV, RandomizedSearchCV)
_TUNABLE = (
    "alpha",
    "C",
    "l1_ratio",
    "class_weight",
    "penalty",
    "solver",
    "max_iter",
    "tol",
)
"""The parameters of the last step over which a search may range."""
_COUNTING = (KFold, RepeatedKFold, ShuffleSplit, TimeSeriesSplit)
"""Splitters that need to know only how many rows there are."""
MOST_CACHED_CELLS = 2**25
"""About the most cells of fold masks that are kept for reuse. They take 32 MiB."""


@dataclass(eq=False)
class _Splits:
    """A `Splits`: the folds that a refit of the resample would get."""

    cv: Any
    classifier: bool
    y: Array
    clusters: Array | None
    offset: int | None
    """What is added to a resample's seed, if the splitter has none of its own."""
    seed: int
    """The seed of the fit to all the data."""
    _by_size: dict[int, Array] = field(default_factory=dict)
    """The masks that `_by_counting` has made, by the number of distinct rows."""

    def __call__(self, counts: Array | None, seed: int) -> tuple[Array, Array]:
        """Training and test masks, each (splits, n), for the resample with these counts.

        None stands for the full data. A resample that must be refitted gets no splits.
        """
        cv, n = self.cv, len(self.y)
        if self.offset is not None:
            cv = copy(cv)
            cv.random_state = int(self.seed if counts is None else seed) + self.offset
        plain = cv if self.offset is not None else self._plain
        if counts is None and not (self.clusters is not None and takes_groups(cv)):
            return self._masks(plain.split(self.y, self.y), np.arange(n), n)
        counts = np.ones(n) if counts is None else counts
        with suppress(ValueError):  # The refit will say what is wrong.
            if type(plain) in _COUNTING and self.clusters is None and self.offset is None:
                return self._by_counting(plain, counts > 0)
            rows = np.repeat(np.arange(n), counts.astype(np.intp))
            provenance = Provenance(
                rows, None if self.clusters is None else self.clusters[rows]
            )
            with quietly():
                together = CopiesTogether(cv, self.classifier, provenance, n)
                return self._masks(together.split_whole(self.y[rows]), rows, n)
        return self._masks([], np.arange(n), n)

    @cached_property
    def _plain(self) -> Any:
        """The splitter that scikit-learn makes of `cv`, which may be a number or None."""
        return check_cv(self.cv, self.y, classifier=self.classifier)

    def _by_counting(self, cv: Any, present: Array) -> tuple[Array, Array]:
        """The masks from a `_COUNTING` splitter, for a resample with the `present` rows.

        Such folds depend only on the number of distinct rows, so they are cached. An absent
        row gets a neighbour's entries, which its count of 0 makes harmless.
        """
        place = np.cumsum(present) - 1
        size = int(place[-1]) + 1
        if (masks := self._by_size.get(size)) is None:
            if size < 2 * cv.get_n_splits() + 2:  # Too few rows: leave it to a refit.
                return self._masks([], place, len(present))
            masks = np.array(self._masks(cv.split(place[:size]), np.arange(size), size))
            if len(self._by_size) * masks.size < MOST_CACHED_CELLS:
                self._by_size[size] = masks
        train, test = masks.take(place, axis=2, mode="clip")
        return train, test

    @staticmethod
    def _masks(splits: Any, rows: Array, n: int) -> tuple[Array, Array]:
        """Splits of positions in `rows`, as training and test masks, each (splits, n)."""
        splits = list(splits)
        train, test = np.zeros((2, len(splits), n), dtype=bool)
        for i, (training, testing) in enumerate(splits):
            train[i, rows[training]] = test[i, rows[testing]] = True
        return train, test


def _splits(tuned: Any, refitter: Refitter, data: Data) -> _Splits:
    """The folds of a search or a path, or `NoForm` if they cannot be repeated."""
    if len(refitter.splitting) != 1:
        raise NoForm("the model is tuned at more than one level")
    cv = refitter.splitting[0].cv
    if cv is None and isinstance(refitter.splitting[0], RidgeCV):
        cv = RIDGE_FOLDS
    from_sklearn = type(cv).__module__.startswith("sklearn.")
    if not (from_sklearn or cv is None or is_integer(cv) or isinstance(cv, list | tuple)):
        raise NoForm(f"{type(cv).__name__} is not among the splitters that have one")
    state = getattr(cv, "random_state", None)
    if not (state is None or is_integer(state)):
        raise NoForm(f"{type(cv).__name__} has a generator for its seed")
    if data.weights is not None and not data.weights.all():
        raise NoForm("the model is tuned on rows of which some have no weight")
    unseeded = [i for i, part in enumerate(refitter.unseeded) if part is cv]
    offset = unseeded[0] if unseeded and getattr(cv, "shuffle", True) else None
    y = np.unique(data.y, return_inverse=True)[1] if is_classifier(tuned) else data.y
    y = np.asarray(y)
    return _Splits(cv, is_classifier(tuned), y, data.origin, offset, refitter.seed)


def path_of(model: Any, refitter: Refitter, data: Data) -> PenaltyPath:
    """How a fitted LassoCV or ElasticNetCV chooses its penalty."""
    ratios = np.atleast_1d(getattr(model, "l1_ratio", 1.0)).astype(float)
    if not ratios.all():
        raise NoForm(f"{type(model).__name__} has an l1_ratio of 0")
    relative = np.ndim(model.alphas) == 0  # With no list given, the data set the grid.
    alphas = np.atleast_2d(model.alphas_)[0]
    errors = np.reshape(model.mse_path_, (len(ratios), len(alphas), -1)).mean(axis=2)
    if not alphas.all():
        raise NoForm(f"{type(model).__name__} has an alpha of 0")
    if relative:
        alphas = alphas / alphas[0]
    return PenaltyPath(_splits(model, refitter, data), ratios, alphas, relative, errors)


def ridge_tuning_of(model: Any, refitter: Refitter, design: Any) -> Search | LeaveOneOut:
    """How the refits of a fitted RidgeCV choose their penalty. `design` is its input."""
    data, alphas = refitter.data, np.atleast_1d(model.alphas).astype(float)
    if not alphas.all():
        raise NoForm("RidgeCV has an alpha of 0")
    if model.cv is None and (data.origin is None or model.store_cv_results):
        if model.scoring is not None or data.origin is not None:
            raise NoForm("RidgeCV leaves out clusters, or scores by a metric of its own")
        return LeaveOneOut([Objective(ridge=alpha) for alpha in alphas], -model.best_score_)
    # With folds it runs this search, but does not keep the scores.
    scoring = model.scoring or ("neg_mean_squared_error" if model.cv is None else None)
    folds = _splits(model, refitter, data)(None, 0)
    search = GridSearchCV(
        Ridge(fit_intercept=model.fit_intercept),
        {"alpha": alphas},
        scoring=scoring,
        refit=False,
        cv=[(np.flatnonzero(train), np.flatnonzero(test)) for train, test in zip(*folds)],
    )
    weights = {} if data.weights is None else {"sample_weight": data.weights}
    with quietly():
        search.fit(design, data.y, **weights)
    return search_of(search, refitter, data, None, sparse.issparse(design))


def search_of(
    search: Any, refitter: Refitter, data: Data, classes: Array | None, iterative: bool
) -> Search:
    """How a fitted grid or randomized search chooses among its candidates.

    `classes` and `iterative` are as in `objective_of`.
    """
    name, results = type(search).__name__, search.cv_results_
    unfitted = refitter.splitting[0] if refitter.splitting else search
    if type(search) is RandomizedSearchCV and not is_integer(unfitted.random_state):
        raise NoForm(f"{name} draws new candidates each time, unless it has a random_state")
    if callable(search.refit):
        raise NoForm(f"{name} chooses by a function")
    key = search.refit if isinstance(search.refit, str) and search.multimetric_ else "score"
    scores = np.transpose(
        [results[f"split{i}_test_{key}"] for i in range(search.n_splits_)]
    )
    if not np.isfinite(scores).all():
        raise NoForm(f"some candidates of {name} fail")
    steps, last = plain_steps(search.estimator)
    candidates = [
        _candidate(search.estimator, params, classes, iterative)
        for params in results["params"]
    ]
    if isinstance(search.scoring, dict):
        scoring = search.scoring[key]
    elif key == "score":
        scoring = search.scoring
    else:  # One of a list of metrics' names.
        scoring = key
    metric = _metric(scoring, last, data, classes)
    splits = _splits(search, refitter, data)
    return Search(splits, candidates, metric, metric.known.response, bool(steps), scores)


def _candidate(
    estimator: Any, params: dict[str, Any], classes: Array | None, iterative: bool
) -> Objective:
    """The objective of the estimator's last step, under one candidate's `params`."""
    last = plain_steps(estimator)[1]
    prefix = "" if last is estimator else f"{estimator.steps[-1][0]}__"
    for name in params:
        if not name.startswith(prefix) or name.removeprefix(prefix) not in _TUNABLE:
            raise NoForm(f"the search is over {name}, which is not the last step's penalty")
    if isinstance(last, (*PATHS, RidgeCV)):
        raise NoForm("the model is tuned at more than one level")
    last_params = {name.removeprefix(prefix): value for name, value in params.items()}
    return objective_of(clone(last).set_params(**last_params), classes, iterative)


def _metric(scoring: Any, last: Any, data: Data, classes: Array | None) -> MetricForm:
    """The form of a search's metric, which holds the responses but no real predictions.

    With no `scoring`, it is the metric of the last step's own `score` method.
    """
    y = np.asarray(data.y)
    y = y.ravel() if y.shape[1:] == (1,) else y
    if y.ndim > 1:
        raise NoForm("the search scores several outputs")
    if scoring is None and isinstance(last, PoissonRegressor):
        return MetricForm(POISSON_SKILL, y * 1.0, y[:, None], data.weights)
    scoring = scoring or ("r2" if classes is None else "accuracy")
    if isinstance(scoring, str):
        with suppress(ValueError):
            function, sign, keywords = named_metric(scoring)
            if form := metric_form(function, keywords, y, [y], data.weights):
                codes = form.y if classes is None else np.searchsorted(classes, y) * 1.0
                return replace(form, y=codes, sign=sign)
    raise NoForm(f"the search's scoring={scoring!r} is not among the metrics that have one")
