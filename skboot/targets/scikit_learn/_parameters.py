"""A fitted model's natural parameters, as a grid with labelled rows and columns.

The natural parameters are the first of `ATTRIBUTES` that a model has. Their rows are
classes, outputs or components, and their columns are features. A resample's fit may lack a
class or a column, or hold them in another order, so values are matched by their labels.

`ModelTarget` has a `ParameterReader` read each fit as a `Grid`, and aligns that to the full
fit's. The terms are the grid's values, row after row.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier, MultiOutputRegressor
from sklearn.svm import SVC, NuSVC

from ..._checks import Array
from ..._data.terms import unique_names
from ._columns import Columns, Tracer, entering

ATTRIBUTES = ("coef_", "feature_importances_", "components_", "cluster_centers_")
"""The fitted attributes that can serve as a model's terms, in order of preference."""
_PER_OUTPUT = MultiOutputRegressor | MultiOutputClassifier | OneVsRestClassifier
"""The wrappers that hold a model for each output or class, in ``estimators_``."""


@dataclass(frozen=True)
class Grid:
    """One fit's parameters: `values`, of shape (rows, columns), and their labels."""

    rows: list[str]
    """Classes, outputs or components; one empty label if there is just one row."""
    columns: list[str | None]
    """The features' names. None is the intercept."""
    values: Array

    def names(self, inputs: Sequence[str] = ()) -> tuple[str, ...]:
        """The terms' names, row after row, as "row: column" if the rows have labels.

        A column made from one of `inputs` loses the prefixes of its branches, provided that
        its name stays unique.
        """
        columns = ["intercept" if c is None else c for c in self.columns]
        if inputs := tuple(inputs):
            plain = [_without_branches(c, inputs) if "__" in c else c for c in columns]
            uses = Counter(plain)
            columns = [new if uses[new] == 1 else old for old, new in zip(columns, plain)]
        return unique_names(f"{r}: {c}" if r else c for r in self.rows for c in columns)

    def aligned(self, to: Grid) -> Array:
        """The values under another grid's labels, NaN where they are absent."""
        if self.rows == to.rows and self.columns == to.columns:
            return self.values
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        return padded[np.ix_(_find(to.rows, self.rows), _find(to.columns, self.columns))]


def _without_branches(name: str, inputs: tuple[str, ...]) -> str:
    """A column's name without prefixes such as "num__", if the rest names an input.

    An input's name may itself contain "__". So the longest ending that is an input is
    taken, or else the shortest that starts with one, as "city_Rome" does with "city".
    """
    parts = name.split("__")
    endings = ["__".join(parts[start:]) for start in range(len(parts))]
    exact = [ending for ending in endings if ending in inputs]
    if exact:
        return exact[0]
    derived = [ending for ending in endings if ending.startswith(inputs)]
    return derived[-1] if derived else name


def _find(wanted: list[Any], labels: list[Any]) -> list[int]:
    """The position among `labels` of each `wanted` label, or -1 if it is absent."""
    position = {label: i for i, label in enumerate(labels)}
    return [position.get(label, -1) for label in wanted]


def natural_attribute(model: Any) -> str | None:
    """The name of the attribute that holds a fitted model's parameters, or None."""
    if isinstance(model, _PER_OUTPUT):
        return "coef_" if all(hasattr(m, "coef_") for m in model.estimators_) else None
    return next((name for name in ATTRIBUTES if hasattr(model, name)), None)


def has_intercept(model: Any) -> bool:
    """Whether a fitted model has an ``intercept_`` that it was asked to estimate."""
    model = model.estimators_[0] if isinstance(model, _PER_OUTPUT) else model
    return hasattr(model, "intercept_") and getattr(model, "fit_intercept", True)


def matrix_of(model: Any, attribute: str) -> Array:
    """A fitted attribute as a dense matrix, with a row for each output."""
    models = model.estimators_ if isinstance(model, _PER_OUTPUT) else [model]
    blocks = [getattr(m, attribute) for m in models]
    dense = [value.toarray() if sparse.issparse(value) else value for value in blocks]
    return np.vstack(dense, dtype=float)


class ParameterReader:
    """Reads one attribute of any fit, under labels that mean the same in every resample.

    `model` is the full fit's last step, and `outputs` names the columns of y. With
    `intercept`, that is read too. The first fit read sets the order of any components.
    """

    def __init__(
        self, model: Any, attribute: str, intercept: bool, outputs: list[str]
    ) -> None:
        self.attribute, self.intercept, self.outputs = attribute, intercept, outputs
        self.tracer = Tracer()
        self._direct: Columns | None = None
        """The features of a model with no steps, which are the same in every fit."""
        classes = getattr(model, "classes_", ()) if len(outputs) == 1 else ()
        self.multiclass = attribute == "coef_" and len(classes) > 2

    def features(self, steps: list[Any], model: Any, inputs: list[str]) -> Columns:
        """The columns that reach `model` through `steps`, given the names of X's columns.

        Names that repeat are made unique.
        """
        if steps:
            return self._traced(steps, model, inputs)
        width = getattr(model, "n_features_in_", len(inputs))
        if self._direct is None or len(self._direct.names or ()) != width:
            self._direct = self._traced(steps, model, inputs)
        return self._direct

    def _traced(self, steps: list[Any], model: Any, inputs: list[str]) -> Columns:
        columns = entering(model, self.tracer.trace(steps, Columns(inputs)))
        if columns.names is not None and len(set(columns.names)) < len(columns.names):
            unique = list(unique_names(columns.names))
            anonymous = {
                new for old, new in zip(columns.names, unique) if old in columns.anonymous
            }
            return replace(columns, names=unique, anonymous=frozenset(anonymous))
        return columns

    def read(self, model: Any, features: Columns) -> Grid:
        """The grid of a fitted last step, whose input columns are `features`.

        Its columns are any intercept, then the features with the full fit's signs, and last
        those that a selector dropped, which are 0.
        """
        values = matrix_of(model, self.attribute)
        features = features.filled(values.shape[1])
        columns: list[str | None] = list(features.names or [])
        # b (a - x) is b a, which belongs to the intercept, and -b times x.
        shift: Array | int = 0
        if features.offsets:
            shift = values @ [features.offsets.get(c or "", 0) for c in columns]
        if features.flipped and self.attribute != "feature_importances_":
            values = values * [-1 if c in features.flipped else 1 for c in columns]
        if self.intercept:
            intercepts = matrix_of(model, "intercept_").reshape(-1, 1)
            intercepts = intercepts + np.reshape(shift, (-1, 1))
            values = np.hstack([np.broadcast_to(intercepts, (len(values), 1)), values])
            columns.insert(0, None)
        if features.dropped:
            values = np.pad(values, ((0, 0), (0, len(features.dropped))))
            columns += features.dropped
        rows, values = self._labelled(model, values)
        return Grid(rows, columns, values)

    def _labelled(self, model: Any, values: Array) -> tuple[list[str], Array]:
        """The rows' labels, and `values` with the rows and signs that those imply."""
        if self.attribute in ("components_", "cluster_centers_"):
            stem = "component" if self.attribute == "components_" else "cluster"
            index, sign = self.tracer.match(model, ("last",))
            return [f"{stem}{i}" for i in index], values * sign[:, None]
        if self.multiclass:
            return _by_class(model, values)
        if len(values) == 1:
            return [""], values
        if len(values) == len(self.outputs):
            return list(unique_names(self.outputs)), values
        return [f"output{i}" for i in range(len(values))], values


def is_softmax(model: Any) -> bool:
    """Whether only the differences between the classes' coefficients matter."""
    if isinstance(model, LogisticRegression):
        ovr = getattr(model, "multi_class", "") == "ovr"
        return not ovr and model.solver != "liblinear"
    return isinstance(model, LinearDiscriminantAnalysis)


def _by_class(model: Any, values: Array) -> tuple[list[str], Array]:
    """The rows' labels and values for a model of three or more classes.

    A support vector machine has a row for each pair of classes, and others a row for each
    class. A resample left with two classes has a single row, for the second against the
    first, which is rewritten in that layout.
    """
    classes = [str(label) for label in model.classes_]
    if isinstance(model, SVC | NuSVC):
        pairs = [f"{a} vs {b}" for a, b in combinations(classes, 2)]
        return pairs, -values if len(classes) == 2 else values
    if len(classes) == 2:
        values = np.vstack([-values, values]) / (2 if is_softmax(model) else 1)
    return classes, values
