"""How a model's prediction changes with its inputs: marginal effects, partial dependence.

Users pass either class as ``statistic=``. For a fit f and a column j, a term is a mean
over the rows i of ::

    df/dx_j at x_i                                    marginal effect of a number
    f(x_i with j at a level) - f(x_i at the first)    marginal effect of a level
    f(x_i with j at a grid's value)                   partial dependence

The target calls `_reading` once, with the fit to all the data. That fixes the columns, the
levels, the steps (`_columns.py`) and the grid, so that every resample estimates the same
terms. `AverageEffects` (`_averages.py`) then computes the means for each refit.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats.mstats import mquantiles

from .._checks import Array, check_integer, is_integer, listing, unknown_name
from .._data.arguments import subgroup_codes
from .._data.dataset import Data
from .._data.numbers import check_numbers
from .._data.tables import InputTable
from .._data.terms import point_labels
from .._notes import Note
from .._predictors.models import Inspected
from ..model_selection._scorecard import check_subgroups
from ..report._curve import Curve
from ..report._summary import Facets
from ..targets._statistic import ModelStatistic, Presentation, Reading
from ._averages import AverageEffects, Effect, pairs_of
from ._columns import InputColumn, level_name
from ._predictions import by_output

GRID_POINTS = 20
"""The size of the default grid. More points give a smoother curve, and cost more
predictions."""


class MarginalEffects(ModelStatistic):
    """The average change in the prediction per unit of each input, through the pipeline.

    A column of numbers gets its mean slope over the rows in which it is not missing. Where
    the model moves in steps, as trees do, the slope is taken over half a standard deviation
    on each side, within the column's range. Text, categories, booleans and numbers that the
    model encodes get each level's difference from the first. For a classifier, the
    prediction is the probability.

    Parameters
    ----------
    features : list of str or int, default=None
        The columns of X. None is all that reach the model.
    by : str, int, list of them, or array of shape (n,), default=None
        Columns of X that define subgroups, or each row's label. The terms are then each
        subgroup's mean effect, and each pair's difference.

    References
    ----------
    Williams, R. (2012). Using the margins command to estimate and interpret adjusted
    predictions and marginal effects. The Stata Journal, 12, 308-331.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skboot import BootstrapVariance
    >>> from skboot.inspection import MarginalEffects
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> effects = MarginalEffects()
    >>> fit = BootstrapVariance(LogisticRegression(), statistic=effects, n_resamples=20)
    >>> fit.fit(X[["bmi", "bp"]], y > 140).estimate_.round(2)
    array([0.04, 0.01])
    """

    by = None  # For the pickles of a release that had no such parameter.

    def __init__(self, features: Any = None, *, by: Any = None) -> None:
        self.features = features
        self.by = by

    def _reading(self, fitted: Any, data: Data) -> Reading:
        model = Inspected.of(fitted, data)
        table = model.inputs("MarginalEffects")
        if self.features is None:
            used = (j for j in range(len(table.names)) if model.uses(table, j))
            columns = [InputColumn(model, table, j) for j in used]
        else:
            columns = [
                _used_column(model, table, j) for j in table.positions(self.features)
            ]
        effects, labels, stepwise_names = [], [], []
        for column in columns:
            name = column.name
            if column.has_levels():
                (first, baseline), *others = column.levels().items()
                for level, effect in others:
                    both_levels = effect.levels + baseline.levels
                    effects.append(effect._replace(low=baseline.high, levels=both_levels))
                    labels.append(f"{name}[{level} - {first}]")
                continue
            step = column.smooth_step()
            effects.append(column.slope(column.wide_step if step is None else step))
            labels.append(name)
            if step is None:
                stepwise_names.append(name)
        if not effects:
            raise ValueError("No column that varies reaches the model. Check features.")
        names = by_output(model.outputs, labels)
        shown = Presentation(f"marginal effects on the {model.quantity}")
        subgroups, by, notes = None, self.by, tuple[Note, ...]()
        if by is not None and np.ndim(by) > 0 and len(by) > len(table.names):
            by, notes = model.row_labels("by", by)
        elif by is not None:
            by = table.frame.iloc[:, table.positions(by)]
        if by is not None:
            subgroups, names, shown = _by_subgroup(by, len(table.frame), names, shown)
        averages = AverageEffects(model, table, effects, subgroups)
        notes += averages.notes
        if stepwise_names:
            text = (
                f"The model is flat or moves in steps along {listing(stepwise_names)}, so "
                "the slope is taken over half a standard deviation on each side of a row."
            )
            notes += (Note(text),)
        return Reading(shown, averages, names, averages.thin(data), notes=notes)


class PartialDependence(ModelStatistic):
    """The mean prediction if one input had each value of a grid in every row.

    The grid is fixed by the full data. ``plot()`` draws a column of numbers as a curve in
    its band. For a classifier, the prediction is the probability.

    Parameters
    ----------
    feature : str or int
        A column of X.
    grid : int or array-like, default=None
        The values, or their number. None is 20, evenly spaced from the 5th to the 95th
        percentile; or the column's own values if they are no more, or are levels.

    References
    ----------
    Friedman, J. H. (2001). Greedy function approximation: a gradient boosting machine. The
    Annals of Statistics, 29, 1189-1232.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import BootstrapVariance
    >>> from skboot.inspection import PartialDependence
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> curve = PartialDependence("bmi", grid=[20, 30])
    >>> fit = BootstrapVariance(LinearRegression(), statistic=curve, n_resamples=20)
    >>> list(fit.fit(X, y).term_names_), fit.estimate_.round()
    (['bmi=20', 'bmi=30'], array([116., 172.]))
    """

    def __init__(self, feature: Any, grid: Any = None) -> None:
        self.feature = feature
        self.grid = grid

    def _reading(self, fitted: Any, data: Data) -> Reading:
        model = Inspected.of(fitted, data)
        table = model.inputs("PartialDependence")
        column = _used_column(model, table, table.position(self.feature))
        name, outputs = column.name, model.outputs
        curve = None  # Levels are drawn as a forest plot.
        points: list[Any]
        if column.has_levels():
            levels = column.levels()
            grid_names_levels = self.grid is not None and not is_integer(self.grid)
            points = labels = [*map(level_name, self.grid if grid_names_levels else levels)]
            unknown = [label for label in labels if label not in levels]
            if unknown:
                raise unknown_name(f"level of {name!r} called", unknown[0], levels)
            effects = [levels[label] for label in labels]
        else:
            points = _grid(column.numbers, self.grid).tolist()
            labels = point_labels(points, 5)
            effects = [
                Effect(column.j, pd.Series(np.full(data.n, point))) for point in points
            ]
            lines = tuple(output for output in outputs for _ in points)
            quantity = model.quantity[0].upper() + model.quantity[1:]
            curve = Curve(tuple(points * len(outputs)), lines, name, quantity)
        # The facets become the first columns of the summary's data frame.
        facets: Facets = ((name, tuple(points * len(outputs))),)
        if len(outputs) > 1:
            facets = (("output", tuple(o for o in outputs for _ in points)), *facets)
        what = f"partial dependence of the {model.quantity}"
        return Reading(
            Presentation(what, None, of_shares=model.of_shares, facets=facets, curve=curve),
            averages := AverageEffects(model, table, effects),
            by_output(outputs, [f"{name}={label}" for label in labels]),
            averages.thin(data),
            notes=averages.notes,
        )


def _by_subgroup(
    by: Any, n: int, names: Sequence[str], shown: Presentation
) -> tuple[Array, tuple[str, ...], Presentation]:
    """Each row's subgroup as a code, and the names and presentation of all the terms."""
    codes, labels = subgroup_codes(by, "by", n)
    check_subgroups(labels, n)
    differences = [f"{labels[i]} - {labels[j]}" for i, j in pairs_of(len(labels))]
    keys = [*product(names, labels), *product(names, differences)]
    facets = tuple(zip(("term", "subgroup"), zip(*keys)))
    shown = replace(shown, facets=facets, n_comparisons=len(names) * len(differences))
    return codes, tuple(map(", ".join, keys)), shown


def _used_column(model: Inspected, table: InputTable, j: int) -> InputColumn:
    """Column j, which the user has named. It raises if the model does not use it."""
    column = InputColumn(model, table, j)
    if not model.uses(table, j):
        raise ValueError(
            f"The column {column.name!r} does not vary, or never reaches the model. Name "
            "one that the model uses."
        )
    return column


def _grid(x: Array, grid: Any) -> Array:
    """The values at which to hold the column x, from `PartialDependence`'s `grid`."""
    if grid is not None and not is_integer(grid):
        if not np.size(grid):
            raise ValueError("grid is empty. Pass some values, their number, or None.")
        return check_numbers(np.ravel(grid), "grid", "PartialDependence")[:, 0]
    count = GRID_POINTS if grid is None else check_integer("grid", grid, 2)
    x = x[~np.isnan(x)]
    distinct = np.unique(x)
    if len(distinct) <= count:
        return distinct
    low, high = mquantiles(x, [0.05, 0.95])  # As in scikit-learn.
    if low == high:  # Nearly all the rows hold one value.
        low, high = distinct[[0, -1]]
    return np.linspace(low, high, count)
