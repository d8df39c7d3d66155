"""The arguments that say what a test set holds, checked once.

`bootstrap_metric` and `bootstrap_curve` take true values, and either one model's
predictions or a dict of them. `Predicted` turns both cases into a list of arrays, with any
columns that are named after the classes put in the classes' order. It also keeps the
objects that the user passed, since a user's own metric may need them.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, listing
from .._data.arguments import make_data, misalignment_notes
from .._data.containers import indexable, is_pandas, n_rows
from .._data.labels import TwoClasses, as_responses, class_named_by, in_class_order
from .._data.numbers import check_numbers
from .._data.terms import unique_names

SUM_TOLERANCE = 0.02
"""Two columns are probabilities if they add up to 1 within this. It admits probabilities
that were rounded to two decimals."""


class Predicted:
    """True values, and one or several models' predictions of them.

    `name` is what errors call the argument `y_pred`. `by_row` holds the groups, strata and
    weights. `by` is only checked for an index that differs from that of `y_true`.
    """

    def __init__(
        self, y_true: Any, y_pred: Any, name: str, by: Any = None, **by_row: Any
    ) -> None:
        self.y_true, self.y = y_true, as_responses(y_true, "y_true")
        self.models: tuple[str | None, ...] = (None,)
        """The models' names, or one None if `y_pred` is not a dict."""
        self.given = {name: y_pred}
        """Each model's predictions as they were passed, by what an error calls them."""
        if isinstance(y_pred, Mapping):
            self.models = unique_names(map(str, y_pred))
            self.given = {f"{name}[{key!r}]": values for key, values in y_pred.items()}
        if not self.given:
            raise ValueError(
                f"{name} is an empty dict. Pass each model's predictions by name."
            )
        self.predictions = [
            self._checked(key, in_class_order(values, self.y))
            for key, values in self.given.items()
        ]
        """Each model's predictions as an array of n rows."""

        index = getattr(y_true, "index", None)
        notes = misalignment_notes(index, self.given, "y_true", warn=False)
        notes += misalignment_notes(index, {**by_row, "by": by}, "y_true")
        positions = make_data(np.arange(n_rows(self.y)), **by_row)
        self.data = replace(positions, notes=notes, given=(y_true, *self.given.values()))
        """What is resampled: the rows' positions, with their groups, strata and weights."""

    def _checked(self, name: str, values: Any) -> Any:
        """One model's predictions as an array, checked to have as many rows as y."""
        if hasattr(values, "fit"):
            raise TypeError(f"{name} is a model. Pass its predictions for the test rows.")
        values = as_responses(values, name)
        if n_rows(values) != n_rows(self.y):
            raise ValueError(
                f"{name} has {n_rows(values)} rows but y_true has {n_rows(self.y)}. Pass "
                "one prediction for each row, and several models' predictions as a dict "
                "by name."
            )
        return values

    def as_given(self) -> Predicted:
        """A copy whose arrays keep the columns that were passed, for a user's function."""

        def unchanged(given: Any) -> Any:
            values = as_responses(given, "")
            shape = getattr(indexable(given, ""), "shape", ())
            return values[:, None] if values.ndim < len(shape) else values

        test = copy(self)
        test.y = unchanged(self.y_true)
        test.predictions = [unchanged(given) for given in self.given.values()]
        return test

    def with_predictions(self, predictions: list[Array]) -> Predicted:
        """A copy in which the models have made these predictions instead.

        They count as given in the pandas container that the real ones came in.
        """
        test = copy(self)
        test.predictions, test.given = predictions, {}
        for (name, given), values in zip(self.given.items(), predictions):
            if is_pandas(given) and values.ndim == 1:
                values = pd.Series(values, given.index)
            elif is_pandas(given):
                values = pd.DataFrame(values, given.index, given.columns)
            test.given[name] = values
        return test

    def with_one_model(self, predictions: Array) -> Predicted:
        """A copy that has these predictions alone."""
        test = self.with_predictions([predictions])
        test.models = (None,)
        return test

    def scores_of_positive(self, pos_label: Any, user: str) -> tuple[TwoClasses, Array]:
        """The two classes, and each model's scores for the positive one: (n, models).

        `user` names, for an error, what needs them.
        """
        named_class = self.class_in_name()
        if pos_label is not None and named_class not in (None, pos_label):
            raise ValueError(
                f"The scores are named after the class {named_class!r}, but "
                f"pos_label={pos_label!r}. Pass the positive class's scores, or rename "
                "them."
            )
        weights = self.data.weights_or_ones
        classes = TwoClasses.of(self.y, named_class or pos_label, weights, user)
        columns = []
        for name, values in zip(self.given, self.predictions):
            table = check_numbers(values, name, user.lower())
            add_up = np.allclose(table.sum(axis=1), 1, rtol=0, atol=SUM_TOLERANCE)
            if table.shape[1] > 2 or (table.shape[1] == 2 and not add_up):
                raise ValueError(
                    f"{name} has {table.shape[1]} columns that are not two classes' "
                    "probabilities. Pass the positive class's scores, and several models' "
                    "as a dict by name."
                )
            columns.append(table[:, classes.place if table.shape[1] == 2 else 0])
        return classes, np.column_stack(columns)

    def class_in_name(self) -> str | None:
        """The class that the models' columns of scores are named after, if there is one."""
        named = {
            class_named_by(given, self.y)
            for given, values in zip(self.given.values(), self.predictions)
            if values.dtype.kind == "f"  # Predicted labels are of all the classes.
        }
        if len(named - {None}) > 1:
            raise ValueError(
                f"The models' scores are named after different classes, "
                f"{listing(sorted(map(str, named - {None})))}. Pass those of one class."
            )
        return next(iter(named - {None}), None)
