"""One way to ask a scikit-learn or a statsmodels fit for predictions.

The rest of `skboot.inspection` wraps the fit to all the data with `Inspected.of`, and so
need not know the model's library. The wrapper says what is predicted, gives the user's
input columns, and finds out by trial which of them reach the model.

Its `predictor` fixes some inputs, and returns a function from any refit to the predictions
for them, of shape (rows, outputs). The outputs are the responses or the classes; of two
classes, only the second is kept. The *design* is what the inputs become after a pipeline's
transformers or a statsmodels formula.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier

from .._checks import Array
from .._data.arguments import misalignment_notes
from .._data.containers import n_rows, take_rows
from .._data.dataset import Data
from .._data.numbers import as_floats, column_names
from .._data.tables import InputTable
from .._notes import Note
from .._process import quietly
from .._resamples.computable import NoEstimate
from ..targets import is_statsmodels
from ..targets.scikit_learn._input import offsets_of
from ..targets.scikit_learn._structure import fitted_parts, transform, unwrap
from ..targets.statsmodels._builder import OF_CLASSES, is_known
from ..targets.statsmodels._input import (
    family_of,
    order_notes,
    row_weights,
    without_dropped_rows,
)
from .formula import FormulaFrame

TRIAL_ROWS = 200
"""The most rows that test whether a column reaches the model, which bounds the cost."""


class Predict(Protocol):
    """From any fit of the model to its predictions for certain rows: (rows, outputs)."""

    @property
    def X(self) -> Any:
        """The rows, as the model's own method gets them."""

    @property
    def by_row(self) -> dict[str, Any]:
        """The method's further arguments, such as an offset."""

    def __call__(self, fit: Any, /) -> Array: ...


class Inspected:
    """A fit to all the data, from which a statistic is prepared.

    Each library's subclass implements `inputs`, `predictor` and `design`.
    """

    quantity: str
    """What is predicted, as an axis would call it."""
    outputs: list[str]
    """The classes or responses, or one empty name."""
    of_shares = False
    """Whether the predictions are probabilities."""
    own_weights: Array | float = 1.0
    """The weights that the model gives its rows, such as trials, besides the data's."""
    shifted = False
    """Whether its rows have an offset or an exposure."""
    notes: tuple[Note, ...] = ()
    """Notes on what the predictions leave out."""
    formula: FormulaFrame | None = None
    """The data frame of a statsmodels formula, if the model has one."""

    def __init__(self, fitted: Any, data: Data) -> None:
        self.fitted, self.data = fitted, data

    @staticmethod
    def of(fitted: Any, data: Data) -> "Inspected":
        """Wrap a fit in the subclass for its library."""
        if is_statsmodels(fitted) and not is_known(fitted.model):
            raise ValueError(
                f"skboot cannot tell what {type(fitted.model).__name__} needs to predict "
                "for other rows. Pass a function of the result as the statistic."
            )
        if is_statsmodels(fitted):
            return _Statsmodels(fitted, data)
        return _ScikitLearn(fitted, data)

    def inputs(self, user: str) -> InputTable:
        """The data's rows in the user's own columns. `user` names the caller in errors."""
        raise NotImplementedError

    def predictor(self, X: Any, rows: Array | None = None) -> Predict:
        """A function from any fit of the model to its predictions for the inputs X.

        If X was made from the data's rows, `rows` says from which, and each keeps its
        offset and exposure.
        """
        raise NotImplementedError

    def design(self, X: Any) -> Any:
        """The inputs X after the pipeline's transformers, or after the formula."""
        raise NotImplementedError

    def missing_codes(self, table: InputTable, j: int) -> list[float]:
        """The numbers in this column that the model takes for missing values."""
        return []

    def row_labels(self, name: str, labels: Any) -> tuple[Any, tuple[Note, ...]]:
        """An argument's labels of the model's rows, and a note if those are shuffled."""
        return labels, misalignment_notes(
            getattr(self.data.X, "index", None), {name: labels}
        )

    def uses(self, table: InputTable, j: int) -> bool:
        """Whether the column reaches the model: moving its values changes the design."""
        column = table.column(j)
        keys = column.astype(str) if column.dtype == object else column
        codes = pd.factorize(keys, use_na_sentinel=False)[0]
        value_rows = np.unique(codes, return_index=True)[1]  # One row for each value.
        if len(value_rows) < 2:
            return False
        n_trials = min(TRIAL_ROWS, len(column))
        value_rows = np.resize(value_rows[:: 1 + len(value_rows) // TRIAL_ROWS], n_trials)
        trial_rows = np.linspace(0, len(column) - 1, n_trials).astype(np.intp)
        # The trial rows get those values twice, the second time shifted by one row.
        values, rolled = column.take(value_rows), column.take(np.roll(value_rows, 1))
        with quietly():
            before = self.design(table.stacked(trial_rows, [{j: values}]))
            after = self.design(table.stacked(trial_rows, [{j: rolled}]))
        if sparse.issparse(before):
            return bool((before != after).nnz)
        # Unlike ==, a frame's `equals` takes NaN to equal NaN.
        return not pd.DataFrame(np.asarray(before)).equals(pd.DataFrame(np.asarray(after)))


@dataclass(frozen=True, eq=False)
class _Method:
    """A `Predict` for scikit-learn: it calls a fit's method `name` on the fixed X."""

    X: Any
    name: str
    classes: Any
    """The classes of the fit to all the data, or None for a regressor."""
    copies: bool
    """Whether to pass a copy of X, since a transformer may change its input in place."""
    by_row: dict[str, Any]
    """Further arguments of the method, such as a booster's ``base_margin``."""

    def __call__(self, model: Any) -> Array:
        if self.classes is not None and len(model.classes_) < len(self.classes):
            raise NoEstimate("A class is absent, which changes the others. Pass strata=y.")
        X = self.X.copy() if self.copies and hasattr(self.X, "copy") else self.X
        values = as_floats(getattr(model, self.name)(X, **self.by_row))
        binary = self.classes is not None and len(self.classes) == 2
        return values[:, -1:] if binary else values


class _ScikitLearn(Inspected):
    """A fitted regressor or classifier, which may be in a pipeline or a search.

    A classifier gives probabilities if it can, and otherwise decision values.
    """

    def __init__(self, fitted: Any, data: Data) -> None:
        super().__init__(fitted, data)
        self.steps, self.last = unwrap(fitted)
        names = ["y"] if data.y is None else column_names(data.y, "y")
        self.classes = fitted.classes_ if is_classifier(fitted) else None
        if self.classes is None:
            methods = ["predict"]
        else:
            methods = ["predict_proba", "decision_function"]
        available = [name for name in methods if hasattr(fitted, name)]
        if not available or (self.classes is not None and len(names) > 1):
            raise ValueError(
                f"{type(self.last).__name__} gives no numbers to inspect. Pass a "
                "regressor, or a classifier of one output that has predict_proba or "
                "decision_function."
            )
        self.method = available[0]
        self.of_shares = self.method == "predict_proba"
        self.quantity = "probability" if self.of_shares else "decision value"
        self.outputs = [""]
        if self.classes is None and len(names) > 1:
            self.quantity, self.outputs = "prediction", names
        elif self.classes is None:
            self.quantity = f"predicted {names[0]}"
        elif len(self.classes) == 2:
            self.quantity += f" of {names[0]}={self.classes[1]}"
        elif self.method == "decision_function" and _decides_by_pairs(self.last):
            self.outputs = [f"{a} vs {b}" for a, b in combinations(self.classes, 2)]
        else:
            self.outputs = [str(label) for label in self.classes]
        self.offsets, self.notes = offsets_of(fitted, data, self.method)
        self.shifted = bool(self.offsets)

    def inputs(self, user: str) -> InputTable:
        return InputTable(self.data.X, user)

    def predictor(self, X: Any, rows: Array | None = None) -> Predict:
        by_row = {}
        if rows is not None:
            by_row = {name: take_rows(v, rows) for name, v in self.offsets.items()}
        return _Method(X, self.method, self.classes, bool(self.steps), by_row)

    def design(self, X: Any) -> Any:
        return transform(self.steps, X)

    def missing_codes(self, table: InputTable, j: int) -> list[float]:
        values = as_floats(table.column(j))[:, 0]
        declared = {_missing_code(part) for part in fitted_parts([self.steps, self.last])}
        codes = [code for code in declared if code is not None and (values == code).any()]
        ordinary_row = np.flatnonzero(~np.isin(values, codes) & ~np.isnan(values))[:1]
        if not (codes and len(ordinary_row)):
            return []
        # An imputer may be given only other columns, so that its code is a true value here.
        # A code is this column's if putting it there brings it to a step that looks for it.
        ordinary = table.column(j).take(ordinary_row)
        confirmed = []
        for code in codes:
            coded = table.column(j).take(np.flatnonzero(values == code)[:1])
            before = self._codes_met(table.stacked(ordinary_row, [{j: ordinary}]), code)
            after = self._codes_met(table.stacked(ordinary_row, [{j: coded}]), code)
            if after > before:
                confirmed.append(code)
        return confirmed

    def _codes_met(self, X: Any, code: float) -> int:
        """How many cells hold the code as they enter a part that takes it for missing."""
        steps = deepcopy(self.steps)  # A copy, since its parts are patched to record.
        entered: list[Any] = []
        for part in fitted_parts(steps):
            if _missing_code(part) == code and hasattr(part, "transform"):
                part.transform = partial(_recorded, part.transform, entered)
        with quietly():
            design = transform(steps, X)
        if _missing_code(self.last) == code:
            entered.append(design.toarray() if sparse.issparse(design) else design)
        return sum(int((np.asarray(table) == code).sum()) for table in entered)


def _decides_by_pairs(model: Any) -> bool:
    """Whether the decision function has a column for each pair of classes, as SVC's can."""
    return getattr(model, "decision_function_shape", None) == "ovo"


def _missing_code(part: Any) -> float | None:
    """The number that an imputer's ``missing_values``, or a booster's ``missing``, is."""
    code = vars(part).get("missing_values", vars(part).get("missing"))
    return float(code) if isinstance(code, Real) and not np.isnan(float(code)) else None


def _recorded(transform: Callable[[Any], Any], entered: list[Any], X: Any) -> Any:
    """Call `transform` on X, after appending a dense copy of X to `entered`."""
    entered.append(X.toarray() if sparse.issparse(X) else np.array(X))
    return transform(X)


@dataclass(frozen=True, eq=False)
class OfDesign:
    """A `Predict` for statsmodels: it applies a result's parameters to a fixed design."""

    design: Array
    by_row: dict[str, Array]
    """The rows' offset and exposure, if any."""

    @property
    def X(self) -> Array:
        return self.design

    def __call__(self, result: Any) -> Array:
        params = np.asarray(result.params)
        return as_floats(result.model.predict(params, self.design, **self.by_row))


class _Statsmodels(Inspected):
    """A statsmodels result, which predicts a mean or each class's probability.

    Here `data.X` is the design. With a formula, the inputs are the columns of its data
    frame; without one, they are the design's own.
    """

    def __init__(self, fitted: Any, data: Data) -> None:
        super().__init__(fitted, data)
        model = fitted.model
        self.of_shares = family_of(model) == "binomial"
        name = np.ravel(model.endog_names)[0]
        self.quantity = f"probability of {name}" if self.of_shares else f"predicted {name}"
        self.outputs = [""]
        self.names = list(model.exog_names)[: data.X.shape[1]]
        self.own_weights = row_weights(replace(data, weights=None))
        self.shifted = "offset" in data.row_params or "exposure" in data.row_params
        kind = type(model).__name__
        if kind == "PHReg":
            raise ValueError(
                "A PHReg predicts no mean. For its hazard ratios, use "
                "Coefficients(exponentiate=True)."
            )
        self.formula = FormulaFrame(fitted, data.X) if hasattr(model, "formula") else None
        if kind in OF_CLASSES:
            if kind == "OrderedModel":
                classes = model.labels
            else:
                classes = [label for _, label in sorted(model._ynames_map.items())]
            self.of_shares = True
            self.quantity = "probability"
            self.outputs = [str(label) for label in classes]

    def row_labels(self, name: str, labels: Any) -> tuple[Any, tuple[Note, ...]]:
        model = self.fitted.model
        return without_dropped_rows(model, labels), order_notes(model, {name: labels})

    def inputs(self, user: str) -> InputTable:
        if self.formula is None:
            return InputTable(pd.DataFrame(self.data.X, columns=self.names), user)
        return InputTable(self.formula.frame, user)

    def predictor(self, X: Any, rows: Array | None = None) -> Predict:
        shifts = {
            k: v for k, v in self.data.row_params.items() if k in ("offset", "exposure")
        }
        design = self.design(X)
        if len(design) != n_rows(X) or np.isnan(design).any():
            raise ValueError("Some of the rows have missing values. Drop or fill them.")
        return OfDesign(
            design, {} if rows is None else {k: v[rows] for k, v in shifts.items()}
        )

    def design(self, X: Any) -> Array:
        if self.formula is not None:
            return self.formula.design(X)
        if isinstance(X, pd.DataFrame) and set(self.names) <= set(X):
            X = X[self.names]  # Its own predict would go by position.
        return as_floats(self.fitted._transform_predict_exog(X)[0])
