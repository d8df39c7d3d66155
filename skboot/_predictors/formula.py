"""A statsmodels formula's data frame, and the design that the formula makes of new rows.

A model such as ``y ~ age + I(age**2)`` is fitted to a design matrix, (n, p), but its
effects are wanted for the user's columns. So `models.py` changes a column of the frame,
and asks `FormulaFrame` for the design of the changed rows.

A formula is arbitrary code, and evaluating it again can go wrong without an error: the
frame may have been edited since the fit, or a term such as ``x - x.mean()`` may depend on
the other rows. So the rebuilt design is compared with the model's own. If it depends on the
other rows, new rows are appended to the data and evaluated with them, which is accepted
only if the data's own design stays the same.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.containers import library_of
from .._data.numbers import as_floats, generic_vector
from .._data.tables import InputTable
from .._process import quietly
from ..targets.statsmodels._input import kept_positions

SIZE_TOLERANCE, SPREAD_TOLERANCE = 1e-12, 1e-7
"""Two designs agree if they differ by at most these shares of an entry's size and of its
column's standard deviation, added. The second allows for rounding in entries near 0."""
SPAN_TOLERANCE = 1e-6
"""A column lies in the span of others if regressing on them leaves at most this share of
its length. That allows for the rounding of a polynomial in years."""

_CHANGED = (
    "The data frame, or something that the formula uses, has changed since the model was "
    "built, and no longer gives its design. Build and fit the model again."
)
_NOT_BY_ROW = (
    "The formula gives some of the rows another design than it gives them among all, as "
    "x - x.mean() does. Use center() or standardize(), and the data's own columns."
)


class FormulaFrame:
    """The rows that a model was fitted to, in the user's own columns.

    The constructor raises unless they reproduce the model's design, whole and in another
    order.
    """

    def __init__(self, result: Any, design: Array) -> None:
        self.result, self.expected = result, design
        given = result.model.data.frame
        tabular = hasattr(given, "columns")
        self.whole = (
            InputTable(given, "A formula").frame if tabular else pd.DataFrame(given)
        )
        """The user's frame, with any rows that the model dropped."""
        self.rows = kept_positions(result.model, self.whole)
        """The positions in `whole` of the n rows that the model kept."""
        if len(self.rows) != len(design) or self.rows.min() < 0:
            raise ValueError(_CHANGED)
        self.frame = self.whole.take(self.rows)
        # Pieces of sorted rows differ from the whole in their means and extremes, which
        # exposes a formula that uses those.
        order = np.argsort(design @ generic_vector(design.shape[1]), kind="stable")
        pieces = [np.arange(len(design)), order[:1], order[-1:], *np.array_split(order, 3)]
        self.by_row = all(self._reproduces(rows) for rows in pieces if len(rows))
        """Whether each row's design follows from that row alone."""
        if self.by_row:
            return
        of_data, _ = self._among_all(self.frame[:0])
        if not self._same(of_data, design):
            raise ValueError(_CHANGED)
        # Copies of the data's rows, appended as new ones, must get their known design.
        _, of_copies = self._among_all(self.frame.take(order))
        if not self._same(of_copies, design[order]):
            raise ValueError(_NOT_BY_ROW)

    def design(self, X: Any) -> Array:
        """The design of new rows, as the formula would have made it among the data's."""
        if self.by_row:
            return self._evaluated(X)
        of_data, of_new = self._among_all(X)
        if not self._same(of_data, self.expected):
            raise ValueError(_NOT_BY_ROW)
        return of_new

    def learns_from_others(self, rows: Array) -> bool:
        """Whether these rows' model would differ, had the formula seen no other rows.

        A spline's knots make it differ. Centring, scaling and absent levels do not, since
        they leave the span of the columns as it is.
        """
        try:
            with quietly():
                afresh = as_floats(_made_afresh(self.result.model, self.frame.take(rows)))
        except Exception:  # It needs the other rows, as for knots that lie among them.
            return True
        kept = self.expected[rows]
        return not (_spans(afresh, kept) and _spans(kept, afresh))

    def _evaluated(self, X: Any) -> Array:
        """The design that the formula makes of X alone: (rows, p)."""
        return as_floats(self.result._transform_predict_exog(X)[0])

    def _among_all(self, X: Any) -> tuple[Array, Array]:
        """The designs of the data and of X, from one frame that holds them both."""
        both = pd.concat([self.whole, InputTable(X, "A formula").frame], ignore_index=True)
        try:
            with quietly():
                design = self._evaluated(both)
        except Exception as error:
            raise ValueError(_NOT_BY_ROW) from error
        if len(design) != len(both):
            raise ValueError(_NOT_BY_ROW)
        return design[self.rows], design[len(self.whole) :]

    def _reproduces(self, rows: Array) -> bool:
        """Whether these rows of the data, evaluated alone, get the model's own design."""
        try:
            with quietly():
                return self._same(
                    self._evaluated(self.frame.take(rows)), self.expected[rows]
                )
        except Exception:  # It may need the other rows, or a variable outside the frame.
            return False

    def _same(self, rebuilt: Array, expected: Array) -> bool:
        """Whether two designs have one shape, and are equal up to rounding error."""
        rounding = SPREAD_TOLERANCE * self.expected.std(axis=0)
        return rebuilt.shape == expected.shape and np.allclose(
            rebuilt, expected, rtol=SIZE_TOLERANCE, atol=rounding
        )


def _made_afresh(model: Any, frame: pd.DataFrame) -> Any:
    """The design of a model's formula, with its transforms fitted to this frame alone."""
    spec = getattr(model.data, "model_spec", None) or model.data.design_info
    if library_of(spec) == "formulaic":
        return spec.formula.get_model_matrix(frame)
    import patsy

    namespaces = [info.state["eval_env"].namespace for info in spec.factor_infos.values()]
    terms = patsy.ModelDesc([], spec.terms)
    return patsy.dmatrix(terms, frame, patsy.EvalEnvironment(namespaces))


def _spans(basis: Array, columns: Array) -> bool:
    """Whether each of the `columns` is a combination of those of `basis`."""
    lengths = np.linalg.norm(basis, axis=0)
    basis = basis / np.where(lengths > 0, lengths, 1)
    residuals = columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
    allowed = SPAN_TOLERANCE * np.linalg.norm(columns, axis=0)
    return bool((np.linalg.norm(residuals, axis=0) <= allowed).all())
