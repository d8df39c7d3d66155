"""Taking coefficients back to the original units, and checking that they predict alike.

If scalers turn each column x into s x + o, then a + sum b (s x + o) has slopes b s and the
intercept a + sum b o. If y is scaled too, its offset is subtracted from the intercept and
all are divided by its slope. `_scalers` reads s and o from each fit, since every resample
learns its own.

For `Coefficients`, `ModelTarget` calls `original_units` once. That checks the conversion:
on the design as it would be without scalers, the new coefficients must give the model's
linear predictor. The `OriginalUnits` that it returns then converts every fit.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr
from scipy.special import logit

from ..._checks import Array, listing
from ..._data.containers import like, n_rows
from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._data.tables import InputTable
from ..._notes import Note
from ..._process import quietly
from ...exceptions import ReliabilityWarning
from .._estimable import as_design
from ._parameters import has_intercept, matrix_of
from ._scalers import of_scaler, response_transformer, scaling_of
from ._structure import fitted_parts, transform, unwrap

SAME_PREDICTION = 1e-4
"""The share of their spread to which predictions must agree; float32 keeps little more."""
ROUNDING = 1e-6
"""The share of a prediction's summands that may be rounding: about 8 float32 epsilons."""
SOLVER_TOLERANCE = 1e-14
"""The tolerance in solving for a combination of ones, near the precision of float64."""
ITERATIONS_PER_COLUMN = 50
"""The solver's limit for each column. One would do in exact arithmetic, but rounding slows
it on an ill-conditioned design."""
NEGLIGIBLE_SHARE = 1e-8
"""A multiplier below this share of the largest is the solver's error, and is set to 0."""
NEARLY_ONE = 1e-6
"""How far from 1 a combination of ones may be in any row, to allow for float32 columns."""
AFFINE_CORRELATION = 1 - 1e-9
"""Above this absolute correlation, one column is a rescaling of another, up to rounding."""
_CANNOT = (
    "Taken back to the original units, the coefficients do not reproduce the model's "
    "predictions, so some step or the model itself changes the columns in an unknown way. "
    "Pass Coefficients(original_units=False), or use MarginalEffects."
)
_HIDDEN_LEVEL = Note(
    "The model has no intercept, but centring the columns adds a constant that no term "
    "shows."
)


@dataclass(frozen=True)
class LinearPredictor:
    """One way to get a model's linear predictor, shape (rows, outputs), by calling it."""

    method: str
    link: Callable[[Array], Array] = np.asarray

    def __call__(self, model: Any, design: Any) -> Array:
        values = as_floats(getattr(model, self.method)(design))
        return self.link(values[:, -1:] if self.method == "predict_proba" else values)


_OF_CLASSIFIERS = (
    LinearPredictor("decision_function"),
    LinearPredictor("predict_proba", logit),
)
_OF_REGRESSORS = (LinearPredictor("predict"), LinearPredictor("predict", np.log))


@dataclass(frozen=True, eq=False)
class OriginalUnits:
    """Converts the coefficients of any fit of one model."""

    intercept: bool
    ones: Array | None = None
    """With no intercept: the unscaled columns' combination that is 1 in every row."""
    predictor: LinearPredictor | None = None
    """How to ask a fit for its intercept, if ``intercept_`` is not its linear predictor at
    0, as in partial least squares."""

    def __call__(self, values: Array, model: Any) -> Array:
        """The coefficients `values` of a fitted model's last step, in the original units.

        Both have shape (outputs, terms), with any intercept first. The intercept is NaN if
        it depends on a coefficient that is NaN.
        """
        steps, last = unwrap(model)
        level, slopes = values[:, : self.intercept], values[:, self.intercept :]
        if self.predictor is not None:
            origin: Any = np.zeros((1, slopes.shape[1]))
            if hasattr(last, "feature_names_in_"):
                origin = pd.DataFrame(origin, columns=last.feature_names_in_)
            # The product with 0 keeps a missing intercept missing.
            level = 0 * level + self.predictor(last, origin).T
        shift = np.zeros((len(values), 1))
        if (x_scaling := scaling_of(steps)) is not None:
            products = np.where(x_scaling.offset == 0, 0, slopes * x_scaling.offset)
            shift = products.sum(axis=1, keepdims=True)
            slopes = slopes * x_scaling.slope
        outer = response_transformer(model)
        y_scaling = None if outer is None else scaling_of([outer.transformer_])
        divisor = np.ones((1, 1))
        if y_scaling is not None:
            shift = shift - y_scaling.offset[:, None]
            divisor = y_scaling.slope[:, None]
        if self.ones is not None and len(self.ones) == slopes.shape[1]:
            # With no intercept, the columns that add up to 1 take the constant.
            slopes = slopes + np.where(self.ones == 0, 0, shift * self.ones)
        return np.hstack([level + shift, slopes]) / divisor


def original_units(
    model: Any, data: Data, names: list[str] | None
) -> tuple[OriginalUnits | None, tuple[Note, ...]]:
    """A fitted model's conversion to original units, or None if it needs none, and notes.

    `names` are those of the design's columns. It raises a ValueError unless the converted
    coefficients give the model's own predictions, up to a constant if it has no intercept.
    """
    steps, last = unwrap(model)
    outer = response_transformer(model)
    scales_y = outer is not None and scaling_of([outer.transformer_]) is not None
    scaled = scaling_of(steps) is not None or scales_y
    intercept = has_intercept(last)
    values = matrix_of(last, "coef_")
    if intercept:
        level = np.broadcast_to(
            matrix_of(last, "intercept_").reshape(-1, 1), (len(values), 1)
        )
        values = np.hstack([level, values])
    with quietly():
        design = transform(steps, data.copy().X)
        rows: Array | slice
        if scaled:
            unscaled, rows = _without_scalers(steps, data.copy().X)
        else:
            unscaled, rows = design, slice(None)
        if (unscaled := as_design(unscaled)) is None:  # The model takes more than numbers.
            return OriginalUnits(intercept) if scaled else None, ()
        scores, predictor = _linear_predictor(last, design, values, intercept)
        if outer is not None and scales_y:
            responses = outer.transformer_.inverse_transform(scores)
            scores = as_floats(_without_scalers([outer.transformer_], responses)[0])
    notes = _changed_columns(unscaled, rows, names or [], data.X)

    ones = _combination_of_ones(unscaled[rows]) if scaled and not intercept else None
    units = OriginalUnits(intercept, ones, predictor if intercept else None)
    gaps, allowed = _gaps(scores[rows], unscaled[rows], units(values, model), intercept)
    if (np.abs(gaps) <= allowed).all():
        return units if scaled or units.predictor else None, notes
    if not intercept and (np.abs(gaps - gaps[:1]) <= allowed).all():
        return units, (*notes, _HIDDEN_LEVEL)
    raise ValueError(_CANNOT)


def _gaps(
    scores: Array, columns: Any, values: Array, intercept: bool
) -> tuple[Array, Array]:
    """The scores less the coefficients' predictions, and how far rounding may part them.

    The shapes are (rows, outputs) and (outputs,). `values` are the coefficients.
    """
    slopes = values[:, intercept:].T
    predictions = columns @ slopes + values[:, :intercept].sum(axis=1)
    # Far from 0, the terms of a prediction cancel, and their rounding does not.
    rounding = ROUNDING * (abs(columns) @ abs(slopes) + abs(predictions)).max(initial=0)
    return scores - predictions, SAME_PREDICTION * scores.std(axis=0) + rounding


def _linear_predictor(
    last: Any, design: Any, values: Array, intercept: bool
) -> tuple[Array, LinearPredictor | None]:
    """The model's linear predictor, (rows, outputs), and how to get its true intercept.

    The second is None unless the model's outputs are a constant away from what its
    coefficients, `values`, give. If the model predicts through another link, or by votes,
    the coefficients' result is returned. With one output, the model's predictions must then
    be monotone in that, or a ValueError is raised.
    """
    columns = as_design(design)
    implied = columns @ values[:, intercept:].T + values[:, :intercept].sum(axis=1)
    ways = _OF_CLASSIFIERS if hasattr(last, "classes_") else _OF_REGRESSORS
    outputs = {way: way(last, design) for way in ways if hasattr(last, way.method)}
    outputs = {
        way: scores for way, scores in outputs.items() if scores.shape == implied.shape
    }
    gaps = {way: _gaps(outputs[way], columns, values, intercept) for way in outputs}
    for way, (gap, allowed) in gaps.items():
        if (np.abs(gap) <= allowed).all():
            return outputs[way], None
    for way, (gap, allowed) in gaps.items():
        # Predictions that hardly vary are a constant away under any link.
        if (np.abs(gap - gap[:1]) <= allowed).all() and (
            implied.std(axis=0) > allowed
        ).all():
            return outputs[way], way
    if outputs and implied.shape[1] == 1:
        way = next(iter(outputs))
        increments = np.diff(outputs[way][np.argsort(implied[:, 0]), 0])
        if (
            min(increments.max(), -increments.min()) > gaps[way][1][0]
        ):  # No link rises and falls.
            raise ValueError(_CANNOT)
    return implied, None


def _without_scalers(steps: list[Any], X: Any) -> tuple[Any, Array]:
    """The design that the steps make if no scaler acts, and the rows in which it is known.

    An imputer that follows a scaler has learned its values in the scaled units.
    """
    steps, complete = deepcopy(steps), np.ones(n_rows(X), dtype=bool)
    for part in fitted_parts(steps):
        if hasattr(part, "n_features_in_") and of_scaler(part) is not None:
            part.transform = partial(_unchanged, part.transform, complete)
        elif vars(part).get("transformer_weights"):
            part.transformer_weights = None
    return transform(steps, X), complete


def _unchanged(scale: Callable[[Any], Any], complete: Array, X: Any) -> Any:
    """X unscaled, in the container that `scale` gives.

    Rows with a missing value are cleared in the mask `complete`, in place.
    """
    if sparse.issparse(X):
        return X
    values = as_floats(X).copy()
    complete &= ~np.isnan(values).any(axis=1)
    return like(scale(X), values)


def _combination_of_ones(columns: Any) -> Array | None:
    """Multipliers c, (p,), such that ``columns @ c`` is 1 in every row, or None.

    A full set of indicators has such a combination: their sum.
    """
    size = np.ravel(abs(columns).sum(axis=0))
    normalizer = sparse.diags(1 / np.where(size > 0, size, 1))
    solution = lsqr(
        columns @ normalizer,
        np.ones(columns.shape[0]),
        atol=SOLVER_TOLERANCE,
        btol=SOLVER_TOLERANCE,
        iter_lim=ITERATIONS_PER_COLUMN * len(size),
    )[0]
    matters = np.abs(solution) > NEGLIGIBLE_SHARE * np.abs(solution).max()
    multipliers = normalizer @ np.where(matters, solution, 0)
    if np.allclose(columns @ multipliers, 1, rtol=0, atol=NEARLY_ONE):
        return multipliers
    return None


def _changed_columns(
    design: Any, rows: Array | slice, names: list[str], X: Any
) -> tuple[Note, ...]:
    """A warning of any columns that bear an input's name, but that a step has rescaled.

    `design` is the one without scalers, and is known only in `rows`.
    """
    if sparse.issparse(X) or len(getattr(X, "shape", ())) != 2:
        return ()
    table, changed = InputTable(X, "Coefficients"), []
    design = design.tocsc() if sparse.issparse(design) else design
    for j, name in enumerate(name.rpartition("__")[2] for name in names):
        given = table.column(table.names.index(name)) if name in table.names else None
        if given is None or given.dtype.kind not in "iuf" or len(names) != design.shape[1]:
            continue
        pair = np.hstack([as_floats(given), as_floats(design[:, [j]])])[rows]
        before, after = pair[np.isfinite(pair).all(axis=1)].T
        # Any coding of two values is affine, and an encoder's needs no remark.
        if (
            len(np.unique(before)) > 2
            and not np.allclose(before, after)
            and after.std() > 0
            and abs(np.corrcoef(before, after)[0, 1]) > AFFINE_CORRELATION
        ):
            changed.append(name)
    text = (
        f"A step that is not one of scikit-learn's scalers rescales {listing(changed)}, "
        "and is not undone: the units are its result's. Use MarginalEffects for your own."
    )
    return (Note(text, ReliabilityWarning),) if changed else ()
