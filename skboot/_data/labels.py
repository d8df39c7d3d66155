"""Reading responses and predictions: their shape, their classes and the positive one.

True values and predictions may come as vectors, as tables of one column, or as tables with
a column of scores for each class. The tools of `model_selection` and the targets read them
here, so that all agree on the shape, on the order of the classes and on which is positive.

The conventions are scikit-learn's: a single column is a vector (n,), and the classes are
in sorted order. Of two classes, the greater is positive, unless `pos_label` or the name of
a column of scores picks the other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array, listing
from .containers import indexable, is_lazy
from .numbers import column_names, unboxed


def flattened(values: Any) -> Any:
    """A table of one column as a vector, which is how scikit-learn's metrics read it."""
    if getattr(values, "shape", ())[1:] != (1,) or sparse.issparse(values):
        return values
    return (
        values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
    )


def as_responses(values: Any, name: str) -> Any:
    """True values or predictions as an array, in one form whatever their container.

    Rows of unequal lengths become a vector of objects, and a sparse matrix stays one.
    """
    values = indexable(values, name)
    if isinstance(values, list):
        return np.fromiter(values, object, len(values))
    return values if sparse.issparse(values) else unboxed(flattened(np.asarray(values)))


def classes_of(y: Any) -> Array | None:
    """The distinct labels of y in sorted order, or None if y has several columns."""
    y = flattened(y)
    return np.unique(y) if np.ndim(y) == 1 else None


def in_class_order(scores: Any, y: Any) -> Any:
    """The scores with columns that are named after y's classes put in sorted order.

    scikit-learn reads such columns by position. Any other scores are returned as they are.
    """
    if is_lazy(scores) or not hasattr(scores, "columns"):
        return scores
    if scores.shape[1] < 2 or np.ndim(y) != 1:
        return scores
    try:
        classes = [_spelling(label) for label in np.sort(pd.unique(y))]
    except TypeError:  # The values of y cannot be hashed or sorted, so are not classes.
        return scores
    names = [_spelling(name) for name in column_names(scores)]
    if names == classes or sorted(names) != sorted(classes):
        return scores
    if list(scores.columns) == list(range(len(classes))):
        raise ValueError(
            "The scores' columns count from 0, as unnamed ones do, but the classes are "
            "those numbers in another order. Name the columns by text, or pass an array "
            "whose columns follow the sorted classes."
        )
    return scores[[scores.columns[names.index(label)] for label in classes]]


def _spelling(label: Any) -> str:
    """A label as text, with 1.0 written as 1, to compare classes with columns' names."""
    return str(label).removesuffix(".0")


def class_named_by(scores: Any, y: Any) -> str | None:
    """The class of y that a single column of scores is named after, or else None.

    Only text counts. A number proves nothing, since pandas numbers columns without names.
    """
    if getattr(scores, "shape", ())[1:] not in ((), (1,)) or np.ndim(y) != 1:
        return None
    if hasattr(scores, "columns"):
        name = next(iter(scores.columns))
    else:
        name = getattr(scores, "name", None)
    is_text = isinstance(name, str) and y.dtype.kind in "OU"
    return name if is_text and (y == name).any() else None


@dataclass(frozen=True, eq=False)
class TwoClasses:
    """The two classes of some labels, and which of them is the positive one."""

    positive: Array
    """A mask of the rows of the positive class."""
    label: Any
    """The positive class's label."""
    place: int
    """The positive class's position among the sorted labels."""

    @classmethod
    def of(cls, y: Any, pos_label: Any, weights: Array, user: str) -> TwoClasses:
        """Read the labels y (n,), which must hold two classes, each with some weight.

        A `pos_label` of None means the greater label. `user` names, for the error, what
        needs two classes, such as "A curve".
        """
        if y.ndim > 1 or pd.isna(y).any():
            raise ValueError("y_true must hold one label for each row, with none missing.")
        codes, classes = pd.factorize(y, sort=True)
        labels = classes.tolist()
        if len(labels) != 2 or not np.bincount(codes, weights).all():
            found = classes[np.bincount(codes, weights) > 0].tolist()
            remedy = "Pass rows of both."
            if len(labels) > 2:
                found = labels
                remedy = (
                    "For one class against the rest, pass y_true == label and its scores."
                )
            raise ValueError(
                f"{user} needs two classes, but y_true has {len(found)}: "
                f"{listing(found)}. {remedy}"
            )
        if pos_label is not None and pos_label not in labels:
            raise ValueError(
                f"pos_label={pos_label!r} is not in y_true. Pass one of {listing(labels)}."
            )
        place = 1 if pos_label is None else labels.index(pos_label)
        return cls(codes == place, labels[place], place)
