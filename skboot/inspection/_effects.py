"""How a model's prediction changes with each of its inputs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats.mstats import mquantiles

from .._checks import Array, check_integer, is_integer, listing, unknown_name
from .._data.dataset import Data
from .._data.numbers import as_floats, check_numbers, finite
from .._data.tables import InputTable
from .._notes import Note
from ..report._curve import Curve
from ..report._summary import Facets
from ..targets._statistic import ModelStatistic, Presentation, Reading
from ._averages import AverageEffects, Effect
from ._models import Inspected
from ._predictions import by_output

MOST_LEVELS = 100
TINY, WIDE = 1e-5, 0.5
"""How far a column is moved each way for a slope, in standard deviations."""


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

    def __init__(self, features: Any = None) -> None:
        self.features = features

    def _reading(self, fitted: Any, data: Data) -> Reading:
        model = Inspected.of(fitted, data)
        table = model.inputs("MarginalEffects")
        if self.features is None:
            columns = [j for j in range(len(table.names)) if model.uses(table, j)]
        else:
            columns = table.positions(self.features)
        effects, labels, coarse = [], [], []
        for j in columns:
            name = table.names[j]
            if _has_levels(model, table, j):
                (first, baseline), *others = _levels(table, j).items()
                effects += [Effect(j, values, baseline) for _, values in others]
                labels += [f"{name}[{level} - {first}]" for level, _ in others]
                continue
            smooth = _is_smooth(model, table, j)
            effects.append(_slope(table, j, TINY if smooth else WIDE))
            labels.append(name)
            coarse += [name] * (not smooth)
        if not effects:
            raise ValueError("No column that varies reaches the model. Check features.")
        text = (
            f"The model is flat or moves in steps along {listing(coarse)}, so the slope is "
            "taken over half a standard deviation on each side of a row."
        )
        return Reading(
            Presentation(f"marginal effects on the {model.quantity}"),
            AverageEffects(model, table, effects),
            by_output(model.outputs, labels),
            notes=(Note(text),) if coarse else (),
        )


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
        j = table.position(self.feature)
        name, outputs, curve = table.names[j], model.outputs, None
        points: list[Any]
        if _has_levels(model, table, j):
            levels = _levels(table, j)
            given = self.grid is not None and not is_integer(self.grid)
            points = labels = [*map(str, self.grid if given else levels)]
            if unknown := [label for label in labels if label not in levels]:
                raise unknown_name(f"level of {name!r} called", unknown[0], levels)
            effects = [Effect(j, levels[label]) for label in labels]
        else:
            points = _grid(_numbers(table, j), self.grid).tolist()
            labels = _distinct_texts(points)
            effects = [Effect(j, pd.Series(np.full(data.n, point))) for point in points]
            lines = tuple(output for output in outputs for _ in points)
            quantity = model.quantity[0].upper() + model.quantity[1:]
            curve = Curve(tuple(points * len(outputs)), lines, name, quantity)
        facets: Facets = ((name, tuple(points * len(outputs))),)
        if len(outputs) > 1:
            facets = (("output", tuple(o for o in outputs for _ in points)), *facets)
        what = f"partial dependence of the {model.quantity}"
        return Reading(
            Presentation(what, None, of_shares=model.of_shares, facets=facets, curve=curve),
            AverageEffects(model, table, effects),
            by_output(outputs, [f"{name}={label}" for label in labels]),
        )


def _has_levels(model: Inspected, table: InputTable, j: int) -> bool:
    kind = table.column(j).dtype.kind
    if kind in "mM":
        raise ValueError(
            f"The column {table.names[j]!r} holds dates or durations, which have no unit. "
            "Turn it into numbers before the pipeline, or name the other columns."
        )
    return kind not in "iuf" or model.encodes(table, j)


def _levels(table: InputTable, j: int) -> dict[str, pd.Series]:
    """In sorted order, or a categorical's own: a column that holds each in every row."""
    column = table.column(j)
    codes, levels = pd.factorize(column, sort=True)
    if not 0 < len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"The column {table.names[j]!r} has {len(levels):,} levels, and the limit is "
            f"from 1 to {MOST_LEVELS}. Name the other columns, or merge its levels first."
        )
    rows = (np.full(len(codes), np.argmax(codes == code)) for code in range(len(levels)))
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in levels)
    return {str(level): column.take(own) for level, own in zip(whole, rows)}


def _numbers(table: InputTable, j: int) -> Array:
    x = finite(as_floats(table.column(j))[:, 0])
    if len(np.unique(x[~np.isnan(x)])) < 2:
        raise ValueError(
            f"The column {table.names[j]!r} does not vary, so the data cannot show its "
            "effect. Leave it out."
        )
    return x


def _slope(table: InputTable, j: int, reach: float) -> Effect:
    """Each row moves up and down, but not beyond the column's range."""
    x = _numbers(table, j)
    distinct, step = np.unique(x[~np.isnan(x)]), reach * np.nanstd(x)
    if reach == WIDE:  # It must get as far as the next value.
        step = max(step, np.median(np.diff(distinct)))
    high, low = np.minimum(x + step, distinct[-1]), np.maximum(x - step, distinct[0])
    return Effect(j, pd.Series(high), pd.Series(low), high - low)


def _is_smooth(model: Inspected, table: InputTable, j: int) -> bool:
    """Whether two tiny steps give the same slopes, and not far less than a wide one."""
    rows = np.flatnonzero(table.column(j).notna())
    rows = rows[:: 1 + len(rows) // 500]
    tiny, small, wide = (
        np.nan_to_num(_slope(table, j, reach).at(model, table, rows))
        for reach in (TINY, 10 * TINY, WIDE)
    )
    size = np.abs(tiny).mean()
    # A model that ignores the column may use it in a resample, and in steps.
    return bool(
        np.abs(tiny - small).mean() < 0.05 * size and size > 0.5 * np.abs(wide).mean()
    )


def _grid(x: Array, grid: Any) -> Array:
    if grid is not None and not is_integer(grid):
        if not np.size(grid):
            raise ValueError("grid is empty. Pass some values, their number, or None.")
        return check_numbers(np.ravel(grid), "grid", "PartialDependence")[:, 0]
    count, x = 20 if grid is None else check_integer("grid", grid, 2), x[~np.isnan(x)]
    if len(distinct := np.unique(x)) <= count:
        return distinct
    low, high = mquantiles(x, [0.05, 0.95])  # As in scikit-learn.
    if low == high:
        low, high = distinct[[0, -1]]
    return np.linspace(low, high, count)


def _distinct_texts(points: list[float]) -> list[str]:
    each = ([f"{point:.{digits}g}" for point in points] for digits in range(5, 18))
    return next(own for own in each if len(set(own)) == len(set(points)))
