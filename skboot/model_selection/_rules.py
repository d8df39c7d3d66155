"""A rule for choosing among a search's candidates, and scorers for intervals."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import check_choice, check_level, listing
from .._numbers import as_floats


@dataclass(frozen=True)
class OneStandardError:
    """A ``refit=`` rule: the simplest candidate within a standard error of the best.

    Parameters
    ----------
    complexity : str or callable
        The name of the searched parameter that measures complexity, or a function of
        a candidate's parameters. Put "-" before a name if larger is simpler, as in
        ``"-alpha"``. None, as in ``max_depth=None``, counts as infinite.
    metric : str, default="score"
        The scorer's name, if the search has several.
    resampled : bool, default=False
        The standard error is that of the mean over folds. Pass True for `OutOfBag`
        or other splits that reuse the rows many times, where that would shrink with
        their number: the standard deviation over the splits is then used.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skboot.model_selection import OneStandardError
    >>> grid, rule = {"alpha": [0.001, 0.01, 0.1, 10]}, OneStandardError("-alpha")
    >>> search = GridSearchCV(Ridge(), grid, refit=rule)
    >>> search.fit(*load_diabetes(return_X_y=True)).best_params_
    {'alpha': 0.1}
    """

    complexity: str | Callable[[dict[str, Any]], Any]
    metric: str = "score"
    resampled: bool = False

    def __call__(self, cv_results: Mapping[str, Any]) -> int:
        """Return the chosen row of ``cv_results_``."""
        pattern = re.compile(rf"split\d+_test_{re.escape(self.metric)}")
        splits = np.array([v for key, v in cv_results.items() if pattern.fullmatch(key)])
        if len(splits) < 2:
            names = [key[10:] for key in cv_results if key.startswith("mean_test_")]
            raise ValueError(
                f"There are {len(splits)} test score(s) for metric={self.metric!r}. Use at "
                f"least two splits, and one of the metrics {listing(names)}."
            )
        means = splits.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError('Every candidate failed. Pass error_score="raise" to see why.')
        best = int(np.nanargmax(means))
        error = splits[:, best].std(ddof=1) / (1 if self.resampled else len(splits) ** 0.5)
        close = np.flatnonzero(means >= means[best] - error)
        return int(min(close, key=lambda i: (self._of(cv_results["params"][i]), -means[i])))

    def _of(self, params: dict[str, Any]) -> Any:
        if callable(self.complexity):
            return self.complexity(params)
        name = self.complexity.removeprefix("-")
        value = np.inf if params.get(name, 0) is None else params.get(name)
        if not isinstance(value, Real):
            raise ValueError(
                f"complexity={self.complexity!r} must name a numeric parameter of every "
                f"candidate, such as one of {listing(params)}. Or pass a function."
            )
        return float(value) if name == self.complexity else -float(value)


@dataclass(frozen=True)
class IntervalScorer:
    """A scorer of prediction intervals, for ``scoring=``.

    It scores a `ResidualBootstrapRegressor`, or a pipeline that ends in one.

    Parameters
    ----------
    kind : {"interval_score", "coverage", "coverage_error"}, default="interval_score"
        "interval_score" is minus the mean of the width plus ``2 / alpha`` times any
        miss, and rewards intervals that are both short and honest. "coverage" is the
        share covered: report it, but do not tune by it, since the widest would win.
        "coverage_error" is minus its distance from the level.
    confidence_level : float, default=0.95

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skboot import ResidualBootstrapRegressor
    >>> from skboot.model_selection import IntervalScorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ResidualBootstrapRegressor(errors="wild", random_state=0).fit(X, y)
    >>> round(IntervalScorer("coverage", 0.8)(model, X, y), 1)
    0.8
    """

    kind: str = "interval_score"
    confidence_level: float = 0.95

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("interval_score", "coverage", "coverage_error"))
        check_level(self.confidence_level)

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score the estimator's intervals for X against y."""
        while isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not hasattr(estimator, "predict_interval"):
            raise TypeError(
                f"{type(estimator).__name__} has no predict_interval. Wrap it in "
                "ResidualBootstrapRegressor."
            )
        y, level = as_floats(y), self.confidence_level
        ends = estimator.predict_interval(X, confidence_level=level).reshape(*y.shape, 2)
        lower, upper = ends[..., 0], ends[..., 1]
        miss = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        each = miss == 0
        if self.kind == "interval_score":
            each = lower - upper - 2 / (1 - level) * miss
        mean = float(np.average(each.mean(axis=1), weights=sample_weight))
        return -abs(mean - level) if self.kind == "coverage_error" else mean
