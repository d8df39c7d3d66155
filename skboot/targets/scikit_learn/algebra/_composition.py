"""Following the varying columns through pipelines, column transformers and unions."""

from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from ...._data.containers import take_columns
from ...._forms.preprocessing.column import Column
from ...._forms.preprocessing.features import NoForm
from ...._process import quietly
from .._columns import selected_names
from .._structure import active_steps, is_skipped, nested
from ._inputs import Inputs, Ledger, Varying
from ._steps import STEPS, row_by_row

_HOLDERS = (Pipeline, ColumnTransformer, FeatureUnion, FrozenEstimator)


def check_known(steps: list[Any]) -> None:
    """Before any work is spent on them."""
    for part in nested(steps):
        if type(part) not in (*STEPS, *_HOLDERS):
            raise NoForm(f"{type(part).__name__} is not among the steps that have one")


def through(steps: list[Any], X: Any, varying: Varying, ledger: Ledger) -> Varying:
    """The varying columns after these fitted steps, from those of X before them."""
    for i, step in enumerate(steps):
        X = steps[i - 1].transform(_spare(steps[i - 1], X)) if i else X
        varying = _step(step, Inputs(X, varying, ledger))
    return varying


def _spare(step: Any, X: Any) -> Any:
    overwrites = any(vars(part).get("copy") is False for part in nested(step))
    return X.copy() if overwrites and hasattr(X, "copy") else X


def _step(step: Any, inputs: Inputs) -> Varying:
    if is_skipped(step):
        return inputs.varying
    if type(step) is Pipeline:
        inner = [each for _, each in active_steps(step)]
        return through(inner, inputs.X, inputs.varying, inputs.ledger)
    if type(step) is ColumnTransformer:
        return _by_columns(step, inputs)
    if type(step) is FeatureUnion:
        return _side_by_side(step, inputs)
    inputs.ledger.clips |= vars(step).get("clip") is True
    try:
        return STEPS.get(type(step), row_by_row)(step, inputs)
    except NoForm as reason:
        raise NoForm(f"{type(step).__name__} cannot be followed where {reason}") from None


def _by_columns(step: Any, inputs: Inputs) -> Varying:
    outputs: Varying = {}
    positions = [str(j) for j in range(step.n_features_in_)]
    for name, branch, selection in step.transformers_:
        where = step.output_indices_[name]
        if branch == "drop" or where.start == where.stop:
            continue
        with quietly():  # Older versions warn of the remainder's type.
            chosen = [int(j) for j in selected_names(positions, step, selection)]
        X = take_columns(inputs.X, chosen[0] if np.isscalar(selection) else chosen)
        own = {k: inputs.varying[j] for k, j in enumerate(chosen) if j in inputs.varying}
        outputs |= _placed(
            step, name, where.start, _step(branch, Inputs(X, own, inputs.ledger))
        )
    return outputs


def _side_by_side(step: Any, inputs: Inputs) -> Varying:
    outputs: Varying = {}
    start = 0
    for name, branch in step.transformer_list:
        if branch != "drop":
            own = _step(branch, Inputs(inputs.X, inputs.varying, inputs.ledger))
            outputs |= _placed(step, name, start, own)
            X = (
                inputs.X
                if is_skipped(branch)
                else branch.transform(_spare(branch, inputs.X))
            )
            start += np.shape(X)[1]
    return outputs


def _placed(step: Any, name: str, start: int, outputs: Varying) -> Varying:
    if (weight := (step.transformer_weights or {}).get(name, 1)) <= 0:
        raise NoForm(f"{type(step).__name__} has a weight that is not positive")
    return {
        start + j: column * weight if isinstance(column, Column) else column
        for j, column in outputs.items()
    }
