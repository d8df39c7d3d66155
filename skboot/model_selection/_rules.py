"""`OneStandardError`: a rule for choosing among a search's candidates.

The best mean score is partly luck. So the rule treats as tied all the candidates whose mean
is within one standard error of the best, and takes the simplest of them. The standard error
is that of the best candidate, from its scores on the splits.

A search calls the rule with its ``cv_results_``. `compare_candidates` calls it again on
each resample, through `_searches.RefitRule`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._checks import listing
from ._searches import score_names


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

    References
    ----------
    Breiman, L., Friedman, J. H., Olshen, R. A. and Stone, C. J. (1984). Classification and
    Regression Trees. Wadsworth.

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
            names = score_names(cv_results)
            raise ValueError(
                f"There are {len(splits)} test score(s) for metric={self.metric!r}. Use at "
                f"least two splits, and one of the metrics {listing(names)}."
            )
        means = splits.mean(axis=0)
        if np.isnan(means).all():
            raise ValueError('Every candidate failed. Pass error_score="raise" to see why.')
        best = int(np.nanargmax(means))
        error = splits[:, best].std(ddof=1)
        if not self.resampled:
            error = error / len(splits) ** 0.5
        close = np.flatnonzero(means >= means[best] - error)
        # Of equally simple candidates, the one with the higher mean wins.
        return int(min(close, key=lambda i: (self._of(cv_results["params"][i]), -means[i])))

    def _of(self, params: dict[str, Any]) -> Any:
        """The complexity of the candidate with these parameters. Smaller is simpler."""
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
