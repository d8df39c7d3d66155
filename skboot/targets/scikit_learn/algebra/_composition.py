"""Following the varying columns through pipelines, column transformers and unions.

A column varies if its values depend on what a step learns from the resample. `through`
walks the fitted steps in order, and keeps track of which positions hold such columns. A
step that holds others only routes columns to them and places their outputs. Each plain step
is handed to its function in `_steps`. `Description`, in `_form`, calls `check_known` and
`through`.
"""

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
from ._inputs import Gathered, Inputs, Varying
from ._steps import STEPS, row_by_row

_HOLDERS = (Pipeline, ColumnTransformer, FeatureUnion, FrozenEstimator)


def check_known(steps: list[Any]) -> None:
    """Raise `NoForm` if a step, at any depth, is of a type that has no algebra.

    Its message follows "There is no kernel, because".
    """
    for part in nested(steps):
        if type(part) not in (*STEPS, *_HOLDERS):
            raise NoForm(f"{type(part).__name__} is not among the steps that have one")


def through(steps: list[Any], X: Any, varying: Varying, gathered: Gathered) -> Varying:
    """The varying columns after these fitted steps, from those of X before them."""
    for i, step in enumerate(steps):
        if i > 0:
            previous = steps[i - 1]
            X = previous.transform(_spare(previous, X))
        varying = _step(step, Inputs(X, varying, gathered))
    return varying


def _spare(step: Any, X: Any) -> Any:
    """X, or a copy of it if the step may write over its input."""
    overwrites = any(vars(part).get("copy") is False for part in nested(step))
    return X.copy() if overwrites and hasattr(X, "copy") else X


def _step(step: Any, inputs: Inputs) -> Varying:
    """The varying outputs of one fitted step, of any kind."""
    if is_skipped(step):
        return inputs.varying
    if type(step) is Pipeline:
        inner = [part for _, part in active_steps(step)]
        return through(inner, inputs.X, inputs.varying, inputs.gathered)
    if type(step) is ColumnTransformer:
        return _by_columns(step, inputs)
    if type(step) is FeatureUnion:
        return _side_by_side(step, inputs)
    inputs.gathered.clips |= vars(step).get("clip") is True
    try:
        return STEPS.get(type(step), row_by_row)(step, inputs)
    except NoForm as reason:
        raise NoForm(f"{type(step).__name__} cannot be followed where {reason}") from None


def _by_columns(step: Any, inputs: Inputs) -> Varying:
    """The varying outputs of a ColumnTransformer."""
    outputs: Varying = {}
    positions = [str(j) for j in range(step.n_features_in_)]
    for name, branch, selection in step.transformers_:
        output_slice = step.output_indices_[name]
        if branch == "drop" or output_slice.start == output_slice.stop:
            continue
        with quietly():  # Older versions warn of the remainder's type.
            chosen = [int(j) for j in selected_names(positions, step, selection)]
        X = take_columns(inputs.X, chosen[0] if np.isscalar(selection) else chosen)
        varying = {
            k: inputs.varying[j] for k, j in enumerate(chosen) if j in inputs.varying
        }
        outputs |= _placed(
            step,
            name,
            output_slice.start,
            _step(branch, Inputs(X, varying, inputs.gathered)),
        )
    return outputs


def _side_by_side(step: Any, inputs: Inputs) -> Varying:
    """The varying outputs of a FeatureUnion."""
    outputs: Varying = {}
    start = 0
    for name, branch in step.transformer_list:
        if branch != "drop":
            branch_outputs = _step(
                branch, Inputs(inputs.X, inputs.varying, inputs.gathered)
            )
            outputs |= _placed(step, name, start, branch_outputs)
            X = inputs.X
            if not is_skipped(branch):
                X = branch.transform(_spare(branch, X))
            start += np.shape(X)[1]
    return outputs


def _placed(step: Any, name: str, start: int, outputs: Varying) -> Varying:
    """The `outputs` of the branch `name`, times its weight, at positions from `start`."""
    if (weight := (step.transformer_weights or {}).get(name, 1)) <= 0:
        raise NoForm(f"{type(step).__name__} has a weight that is not positive")
    return {
        start + j: column * weight if isinstance(column, Column) else column
        for j, column in outputs.items()
    }
