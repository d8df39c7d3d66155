"""Targets: what turns one resample into named numbers, the terms.

The estimators call `gather_data` on the arguments of `fit`, and then `make_target`, which
picks a target by what the user passed as the estimator:

- a statsmodels model or result gets a `StatsmodelsTarget`;
- any other object with a `fit` method gets a `ModelTarget`;
- a built-in statistic, or its name, gets a `BuiltInTarget`, or on data that are nearly
  empty a `SparseMomentsTarget`;
- any other function gets a `FunctionTarget`.

This package is internal: import public names from `skboot` and its listed modules.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.arguments import make_data
from .._data.dataset import Data
from .._data.survey import with_survey
from .._data.terms import OfResample, with_resample
from .._forms.statistics import BUILT_IN, NUMPY_EQUIVALENTS
from .._forms.statistics.base import Statistic
from .._forms.statistics.moments import MomentStatistic
from .._forms.statistics.order import QuantileStatistic, SeveralQuantiles, TrimmedStatistic
from ..statistics import Quantile, TrimmedMean
from ._base import Target
from ._built_in import BuiltInTarget, suits_built_in
from ._function import FunctionTarget
from ._sparse import SparseMomentsTarget, suits_sparse_moments
from ._statistic import ModelStatistic
from .scikit_learn._input import model_data
from .scikit_learn._target import ModelTarget
from .statsmodels._builder import is_known
from .statsmodels._general import GeneralTarget
from .statsmodels._input import (
    is_statsmodels,
    model_of,
    order_notes,
    statsmodels_data,
    survey_weights,
    without_dropped_rows,
)
from .statsmodels._target import StatsmodelsTarget

_BuiltIn = Statistic | Quantile | TrimmedMean


def gather_data(estimator: Any, X: Any, y: Any, **arguments: Any) -> Data:
    """The arguments of `fit` as data, or the data that a statsmodels model brings."""
    if is_statsmodels(estimator):
        return statsmodels_data(estimator, X, y, **arguments)
    if hasattr(estimator, "get_params") and hasattr(estimator, "fit"):
        return model_data(estimator, X, y, **arguments)
    return make_data(X, y, **arguments)


def with_design(
    estimator: Any, data: Data, replicate_weights: Any, population_size: Any
) -> Data:
    """The data with what a survey says of its design, if `fit` was given any of that."""
    if replicate_weights is None and population_size is None:
        return data
    weights = data.weights
    if is_statsmodels(estimator):
        given = {"replicate_weights": replicate_weights, "population_size": population_size}
        data = replace(data, notes=data.notes + order_notes(model_of(estimator), given))
        weights = survey_weights(data)
        replicate_weights = without_dropped_rows(model_of(estimator), replicate_weights)
        population_size = without_dropped_rows(model_of(estimator), population_size)
    return with_survey(data, replicate_weights, population_size, weights)


def make_target(estimator: Any, statistic: Any, data: Data, seed: int) -> Target:
    """The target for these arguments, already fitted to all the data.

    `estimator` makes the fit, and `statistic`, if any, reads it. With no estimator, the
    statistic is computed from the data, and is the mean by default.
    """
    if not (
        statistic is None
        or isinstance(statistic, str | _BuiltIn | ModelStatistic)
        or callable(statistic)
    ):
        raise TypeError(
            f"statistic={statistic!r} is not allowed. Pass a function, the name of an "
            "attribute or of a built-in statistic, or None."
        )
    if isinstance(statistic, type) and issubclass(statistic, ModelStatistic):
        raise TypeError(
            f"statistic is a class. Pass an instance: {statistic.__name__}(...)."
        )
    is_model = is_statsmodels(estimator) or hasattr(estimator, "fit")
    misplaced = estimator
    if isinstance(statistic, ModelStatistic) and not is_model:
        misplaced = statistic
    if isinstance(misplaced, ModelStatistic):
        raise TypeError(
            f"{type(misplaced).__name__} reads a fitted model. Pass it as statistic=, with "
            "a scikit-learn or statsmodels model as the estimator."
        )
    if estimator is None:
        if hasattr(statistic, "fit"):
            raise TypeError("statistic is a model. Pass it as estimator instead.")
        estimator = "mean" if statistic is None else statistic
        statistic = None
    if isinstance(statistic, _BuiltIn):
        raise TypeError(
            f"statistic={statistic!r} is computed from data, not from a fit. Pass it "
            "as the estimator, or pass a function of the fit."
        )
    if isinstance(estimator, type) and hasattr(estimator, "fit"):
        raise TypeError(
            f"estimator is the class {estimator.__name__}. Pass an instance: "
            f"{estimator.__name__}(...)."
        )
    if is_statsmodels(estimator):
        kind = StatsmodelsTarget if is_known(model_of(estimator)) else GeneralTarget
        return kind(estimator, statistic, data, seed)
    if hasattr(estimator, "fit"):
        return ModelTarget(estimator, statistic, data, seed)
    if (built_in := built_in_for(estimator, data)) is not None:
        if isinstance(with_resample(statistic), OfResample):
            raise TypeError(
                "A statistic of a built-in gets only its value. To use the data too, pass "
                "one function of them as the estimator."
            )
        if statistic is None and suits_sparse_moments(built_in, data):
            assert isinstance(built_in, MomentStatistic)
            return SparseMomentsTarget(built_in, data, seed)
        return BuiltInTarget(built_in, statistic, data, seed)
    if callable(estimator):
        return FunctionTarget(estimator, with_resample(statistic), data, seed)
    raise TypeError(
        f"estimator is a {type(estimator).__name__}. Pass a scikit-learn estimator, a "
        "statsmodels model, a function or a built-in's name; the data go to fit."
    )


def built_in_for(estimator: Any, data: Data) -> Statistic | None:
    """The built-in statistic that `estimator` stands for, or None if there is none.

    A NumPy function such as `numpy.mean` stands for one only if the data are one finite
    column, on which the two agree.
    """
    if isinstance(estimator, Statistic):
        return estimator
    if isinstance(estimator, Quantile):
        q = np.ravel(estimator.q).tolist()
        return SeveralQuantiles(tuple(q)) if len(q) > 1 else QuantileStatistic(q[0])
    if isinstance(estimator, TrimmedMean):
        return TrimmedStatistic(estimator.p)
    if isinstance(estimator, str):
        if estimator not in BUILT_IN:
            raise ValueError(
                f"{estimator!r} is not a built-in statistic. Pass a function, or one "
                f"of {', '.join(map(repr, BUILT_IN))}."
            )
        return BUILT_IN[estimator]
    for function, statistic in NUMPY_EQUIVALENTS:
        if estimator is function and suits_built_in(data):
            return statistic
    return None
