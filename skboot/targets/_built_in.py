"""The target for a built-in statistic of numeric columns, such as "mean".

The statistics' mathematics is in `_forms.statistics`. This module checks the user's data,
lays them out as the `Arrays` that those statistics read, and names the terms. A user's
`statistic`, if there is one, is a function of the built-in's value.

`make_target` builds a `BuiltInTarget`, which always has a form. Several samples become
columns of one array, each with weights that are 0 outside its own sample's rows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array
from .._data.containers import Samples
from .._data.dataset import Data, refuse
from .._data.numbers import as_floats, check_numbers, column_names
from .._data.ranges import UNBOUNDED, Range
from .._data.rarity import FEW, count_units
from .._data.survey import refuse_lone_units, units_in_stratum
from .._data.terms import apply_statistic, name_of, unique_names
from .._forms.base import Form, StatisticForm
from .._forms.statistics.base import Statistic
from .._forms.statistics.moments import Correlation, Mean, Ratio
from .._forms.statistics.order import quantile_levels
from .._forms.statistics.total import Total
from .._notes import Note
from .._resamples.capabilities import TooManyToKeep
from .._resamples.facts import PlanFacts, Principle
from .._resamples.plan import Plan
from .._resamples.stack import Arrays, Stack
from .._stored import plain_index
from ..exceptions import ReliabilityWarning
from ._base import Target
from ._for_reports import Replicates

MOST_CELLS = 25 * 10**7
"""The most numbers in a table that the data do not already fill: 2 GB, for each copy."""
USUAL_RESAMPLES = 1000
_NAN_AWARE = " Or pass a function, such as lambda X: numpy.nanmean(X, axis=0)."


def suits_built_in(data: Data) -> bool:
    """Whether a NumPy reduction of these data is a built-in of one finite column."""
    X = data.X
    if data.y is not None or data.params or data.row_params:
        return False
    flat = isinstance(X, np.ndarray | pd.Series) and X.ndim == 1
    return flat and X.dtype.kind in "biuf" and bool(np.isfinite(as_floats(X)).all())


class BuiltInTarget(Target):
    """A `built_in` statistic of the data. Any `statistic` is a function of its value."""

    def __init__(self, built_in: Statistic, statistic: Any, data: Data, seed: int) -> None:
        super().__init__(data, seed)
        self.built_in, self.statistic = built_in, statistic
        self.label = built_in.name
        who = f'"{built_in.name}"'
        refuse(data, who, "Pass a function that takes them.", "fit parameters")
        if not built_in.columnwise:
            refuse(data, who, "It needs columns of the same rows.", "Samples")
        if data.weights is not None:
            self.check_reweighting()
        _check_size(built_in, data, who)
        columns, samples = checked_columns(data, who), data.samples
        all_are_pairs = len(samples) > 1 and all(
            np.shape(sample)[1:] == (2,) for sample in samples
        )
        if isinstance(built_in, Ratio) and all_are_pairs:
            orders = {tuple(column_names(sample)) for sample in samples}
            if any(order[::-1] in orders - {order} for order in orders):
                raise ValueError(
                    "The samples have the same columns in another order. Put the "
                    "numerator first in each."
                )
            names = [f"ratio({name})" for name in data.X.names]
        else:
            names = built_in.terms(columns)
        self.inner_names = plain_index(unique_names(names))
        """The names of the built-in's own values, before any `statistic` reads them."""
        self.arrays = built_in.arranged(_arrays(data))
        self.fitted = self._present(self._evaluate(self.arrays.gather()))
        self.name_terms(
            apply_statistic(statistic, self.fitted.copy()),
            f"{name_of(statistic)}({built_in.name})" if statistic else built_in.name,
            "Check for a constant column, or a mean of zero in a denominator.",
        )
        outer = None if statistic is None else self._apply_statistic
        self._form = StatisticForm(built_in, self.arrays, outer)

    def _evaluate(self, stack: Stack) -> Array:
        """The built-in's values for a stack of one data set."""
        with np.errstate(all="ignore"):
            return self.built_in.evaluate(stack)[0]

    def _present(self, values: Array) -> Any:
        """The built-in's value as the user sees it: a number, or a named Series."""
        if len(values) == 1:
            return values[0]
        return pd.Series(values, index=self.inner_names)

    def fit(self, data: Data, seed: int) -> Array:
        adjacent = None if data.adjacent is None else data.adjacent[None]
        return self._evaluate(
            self.built_in.arranged(_arrays(data)).gather(adjacent=adjacent)
        )

    def terms(self, fit: Array, data: Data | None) -> Array:
        if self.statistic is None:
            return fit
        return self.aligner.align(apply_statistic(self.statistic, self._present(fit)))

    def _apply_statistic(self, replicates: Array) -> Array:
        """The user's `statistic` of each row of the built-in's values: (b, k).

        A row on which it fails is NaN, so that refitting reports the cause.
        """
        values = np.full((len(replicates), len(self.names)), np.nan)
        for i in np.flatnonzero(~np.isnan(replicates).any(axis=1)):
            try:
                values[i] = self.terms(replicates[i], None)
            except Exception:
                continue
        return values

    def form(self, fixed_design: bool = False) -> Form:
        return self._form

    def term_range(self) -> Range:
        return Range(*self._form.bounds()) if self.statistic is None else UNBOUNDED

    def shortest_block(self) -> int:
        return 2 if self.built_in.serial else 1

    def check_reweighting(self) -> None:
        if self.built_in.serial:
            raise ValueError('"autocorr" takes no weights. Resample without them.')

    def weighs_as_copies(self) -> bool:
        # The ranks of a quantile, and the n - 1 of a variance, count rows and not weights.
        return self.data.counted or isinstance(
            self.built_in, Mean | Ratio | Correlation | Total
        )

    def grows_with_weights(self) -> bool:
        return isinstance(self.built_in, Total)

    def quantile_level(self) -> float | None:
        levels = quantile_levels(self.built_in, self.arrays.X.shape[1])
        is_plain = self.arrays.weights is None and not isinstance(self.data.X, Samples)
        return levels[0] if levels and len(levels) == 1 and is_plain else None

    def check_plan(self, plan: Plan) -> None:
        if not isinstance(self.built_in, Total):
            return
        smaller = plan.only_drops_rows() and plan.principle is Principle.LEAVE_OUT
        if (
            smaller
            or plan.principle is Principle.RESCALED
            or isinstance(plan, TooManyToKeep)
        ):
            raise ValueError(
                f'"total" does not suit this scheme ({plan.label}), whose resamples are '
                'smaller than the data or not kept. Use "mean", or another scheme.'
            )
        data = self.data
        if data.strata is not None and data.sampled_shares is None:
            refuse_lone_units(units_in_stratum(data) == 1, plan.unit)

    def dependence(self) -> Array:
        influence = np.nan_to_num(self._form.data_influence)
        return np.hstack([influence, self.arrays.X]) if self.built_in.serial else influence

    def thin_terms(self) -> Array:
        """A mask (k,) of the terms that are computed from a sample of a few units."""
        data, marks = self.data, self.arrays.weights
        if not isinstance(data.X, Samples) or marks is None:
            return super().thin_terms()
        thin = np.array(
            [count_units(np.flatnonzero(m), data.groups) <= FEW for m in marks.T]
        )
        if isinstance(self.built_in, Ratio):  # Each term has a pair of columns.
            thin = thin[::2] | thin[1::2]
        if self.statistic is None and len(thin) == len(self.names):
            return thin
        return np.full(len(self.names), thin.any())  # Any term may depend on any sample.

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        if self.built_in.serial and not plan.serial:
            text = (
                f"This scheme takes the rows to be independent, which destroys what "
                f"{self.label} measures. Use BlockBootstrap or AutoregressiveBootstrap."
            )
            yield Note(text, ReliabilityWarning)
        yield from super().review(plan, replicates)

    def _refuse_unmoved_by_weights(self) -> None:
        """Raise nothing: a built-in honours weights, so the data must be constant."""

    def _is_unsmooth(self, left_out: Replicates, df: float) -> bool:
        return not self.built_in.smooth


def checked_columns(data: Data, who: str) -> list[str]:
    """Check that all columns hold numbers, and name them."""
    if not isinstance(data.X, Samples):
        check_numbers(data.X, "X", who, _NAN_AWARE)
        if data.y is None:
            return column_names(data.X)
        check_numbers(data.y, "y", who)
        return column_names(data.X) + column_names(data.y, "y")
    names = []
    for name, sample in zip(data.X.names, data.X):
        width = check_numbers(sample, f"sample {name!r}", who).shape[1]
        names += [name] if width == 1 else [f"{name}: {c}" for c in column_names(sample)]
    return names


def _check_size(built_in: Statistic, data: Data, who: str) -> None:
    """Raise if the statistic's table of the rows, or its replicates, cannot be held."""
    k = sum(len(column_names(argument)) for argument in data.arguments)
    k = k * (k - 1) // 2 if isinstance(built_in, Correlation) else k
    grows = isinstance(built_in, Correlation) or isinstance(data.X, Samples)
    if (grows or sparse.issparse(data.X)) and k * max(data.n, USUAL_RESAMPLES) > MOST_CELLS:
        raise ValueError(
            f"{who} of these data has {k:,} terms. Their table, for {data.n:,} rows or "
            f"{USUAL_RESAMPLES:,} resamples, is above the limit of {MOST_CELLS:,} numbers. "
            "Pass fewer columns or samples, or a function that returns what you need."
        )


def _arrays(data: Data) -> Arrays:
    """All the data's columns side by side, with their weights.

    Each of several samples has its own columns. Their weights, (n, columns), are 0 in the
    other samples' rows, which are filled with the sample's first row.
    """
    blocks = [as_floats(argument) for argument in data.arguments]
    row_weights = data.total_weights
    weights = None if row_weights is None else row_weights[:, None]
    if not isinstance(data.X, Samples):
        X = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return Arrays(X, None, weights, weights is not None, data.counted)
    sample_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    sample_of_column = np.repeat(
        np.arange(len(blocks)), [block.shape[1] for block in blocks]
    )
    marks = (sample_of_row[:, None] == sample_of_column).astype(float)
    X = np.tile(np.concatenate([block[0] for block in blocks]), (len(sample_of_row), 1))
    for i, block in enumerate(blocks):
        X[np.ix_(sample_of_row == i, sample_of_column == i)] = block
    return Arrays(
        X,
        None,
        marks if weights is None else marks * weights,
        row_weights is not None,
        data.counted,
    )
