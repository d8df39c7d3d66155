"""Reading and calling scikit-learn's scorers."""

from collections.abc import Callable, Mapping
from typing import Any

from sklearn import config_context
from sklearn.metrics import check_scoring

from .._data.dataset import Data


def is_several(scoring: Any) -> bool:
    return isinstance(scoring, list | tuple | set | Mapping)


def named_scorings(scoring: Any) -> Mapping[str, Any]:
    if not is_several(scoring):
        scoring = {scoring if isinstance(scoring, str) else "score": scoring}
    elif not isinstance(scoring, Mapping):
        names = sorted(scoring) if isinstance(scoring, set) else scoring
        scoring = {name: name for name in names}
    if not scoring or not all(isinstance(name, str) for name in scoring):
        raise ValueError("scoring must be a scorer, a list of names, or a dict by name.")
    return dict(scoring)


def named_scorers(estimator: Any, scoring: Any) -> dict[str, Callable[..., float]]:
    return {k: check_scoring(estimator, v) for k, v in named_scorings(scoring).items()}


def apply_scorer(scorer: Callable[..., float], model: Any, data: Data) -> float:
    """The data's weights reach the scorer, whether or not it has requested them."""
    weights = {} if data.weights is None else {"sample_weight": data.weights}
    with config_context(enable_metadata_routing=False):
        score = scorer(model, *data.arguments, **weights)
    if isinstance(score, Mapping):
        raise TypeError("The scorer returned a dict. Pass a dict of scorers, one for each.")
    return float(score)
