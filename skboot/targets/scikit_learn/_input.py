"""Gathering the data of a scikit-learn model, for every entry point that fits one.

`model_data` builds the `Data`, with the weights in one place however the user spelled them.
The other functions deal with fit parameters that resampling rows does not suit: `Refitter`
refuses a ranker's sizes of queries, and whoever predicts from a fit asks `offsets_of` which
of the rows' offsets the prediction can take.
"""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import column_or_1d, get_tags

from ..._checks import listing
from ..._data.arguments import make_data
from ..._data.dataset import Data
from ..._data.labels import flattened
from ..._data.numbers import unboxed
from ..._notes import Note
from ...exceptions import ReliabilityWarning
from ._structure import unwrap
from ._weights import other_weight_names

_OFFSETS = ("base_margin", "init_score", "baseline", "offset")
"""Fit parameters of XGBoost, LightGBM and others that shift each row's prediction."""


def model_data(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    params: Mapping[str, Any] | None = None,
    **labels: Any,
) -> Data:
    """The checked `Data` for a model: as `make_data`, with y and the weights in one form.

    Weights that are passed under the last step's name become the data's own, so that
    averages, scores and residuals know of them too. A classifier's column of labels becomes
    a vector. `labels`, such as groups and strata, go to `make_data`.
    """
    params = dict(params or {})
    for name in other_weight_names(model, routed=sample_weight is None):
        if np.ndim(params.get(name, 1)) != 1:
            continue
        if sample_weight is not None:
            raise ValueError(
                f"sample_weight and {name} are both the model's weights. Pass one of them."
            )
        sample_weight = params.pop(name)
    data = make_data(X, y, sample_weight=sample_weight, params=params, **labels)
    # A regressor's predictions take the shape of y, so its column stays one.
    if _is_single_output_classifier(model) and flattened(data.y) is not data.y:
        column_or_1d(data.y, warn=True)  # Once, and not for each resample.
        data = replace(data, y=flattened(data.y))
    return replace(data, y=unboxed(data.y))


def _is_single_output_classifier(model: Any) -> bool:
    """Whether the model is a classifier whose tags say that it takes a single output."""
    if isinstance(model, type) or not hasattr(model, "__sklearn_tags__"):
        return False
    return is_classifier(model) and get_tags(model).target_tags.single_output


def refuse_run_lengths(data: Data) -> None:
    """Raise if a fit parameter holds the sizes of runs of rows, as a ranker's does."""
    for name, value in data.params.items():
        listed = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
        if not listed or not all(isinstance(size, int | np.number) for size in value):
            continue
        sizes = np.asarray(value)
        if len(sizes) > 1 and (sizes > 0).all() and sizes.sum() == data.n:
            raise ValueError(
                f"{name} seems to hold the sizes of runs of rows, which would not follow "
                "the rows of a resample. Put each row's query in a column of X, pass that "
                "column as groups= too, and wrap a function that sorts by it, counts the "
                "sizes and fits the model."
            )


def offsets_of(
    fitted: Any, data: Data, method: str
) -> tuple[dict[str, Any], tuple[Note, ...]]:
    """The rows' offsets that the model's `method` takes, and a warning of any others.

    An offset is a fit parameter with a value for each row, which has a name in `_OFFSETS`
    or which the method names too, as with XGBoost's ``base_margin``. They are returned as
    keywords for the method. With a `method` of "", the caller has no way to pass them.
    """
    last = unwrap(fitted)[1]
    row_params = {
        name.rpartition("__")[2]: values for name, values in data.row_params.items()
    }
    row_params.pop("sample_weight", None)
    # A search's methods take nothing but X, and a pipeline's pass the rest on.
    passes_on = fitted is last or (isinstance(fitted, Pipeline) and fitted[-1] is last)
    method_params = (
        signature(getattr(last, method)).parameters if hasattr(last, method) else ()
    )
    offsets = {
        name: v
        for name, v in row_params.items()
        if name in method_params or name in _OFFSETS
    }
    accepted = {
        name: v for name, v in offsets.items() if name in method_params and passes_on
    }
    text = (
        f"The predictions leave out {listing(offsets.keys() - accepted.keys())}, which "
        "reaches only the fit. They are for an offset of 0."
    )
    if len(accepted) < len(offsets):
        return accepted, (Note(text, ReliabilityWarning),)
    return accepted, ()
