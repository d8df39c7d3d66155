"""What each known preprocessing step does to its columns, as algebra.

A step gets its `Inputs`, and returns those of its output columns that differ from one
resample to the next, by position. Any other column is as it was in the full fit.

The arithmetic here is on `Column` and `Learned` objects, so it builds formulas, which a
kernel later evaluates for whole batches. A step also reports its fitted attributes, for
`_replicas`. `_composition` looks each step up in `STEPS`. A `NoForm` raised here completes
the sentence "<step> cannot be followed where ...".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn import preprocessing
from sklearn.impute import MissingIndicator, SimpleImputer

from ...._checks import Array
from ...._data.containers import take_rows
from ...._data.numbers import as_floats
from ...._forms.preprocessing.column import Column
from ...._forms.preprocessing.features import NoForm
from ...._forms.preprocessing.learned import Learned, Number
from ...._forms.preprocessing.order import Mode
from ._inputs import Borrowed, Inputs, Varying

LEAST_SCALE = 10 * np.finfo(float).eps
"""scikit-learn's scalers take a smaller scale for that of a constant column."""
TRIAL_ROWS = 100
"""About the most rows on which `row_by_row` tries a step, to keep the trial cheap."""
TRIAL_RTOL, TRIAL_ATOL = 1e-6, 1e-12
"""How closely that trial must agree. It allows for rounding, even in single precision."""


def _standard_scaler(step: Any, inputs: Inputs) -> Varying:
    def scale(column: Column) -> Column:
        mean, variance = column.mean(), column.variance()
        sd = _nonzero(Learned(np.sqrt, variance))
        inputs.report(step, mean_=mean, var_=variance, scale_=sd)
        if step.with_mean:
            column = column - mean
        return column / sd if step.with_std else column

    return inputs.each(scale)


def _min_max_scaler(step: Any, inputs: Inputs) -> Varying:
    def scale(column: Column) -> Column:
        low, high = column.quantile(0), column.quantile(1)
        start, end = step.feature_range
        inputs.gathered.lifts_zeros |= start != 0
        factor = (end - start) / _nonzero(high - low)
        inputs.report(step, data_min_=low, data_max_=high, data_range_=high - low)
        inputs.report(step, scale_=factor, min_=start - low * factor)
        return (column - low) * factor + start

    return inputs.each(scale)


def _max_abs_scaler(step: Any, inputs: Inputs) -> Varying:
    def scale(column: Column) -> Column:
        largest = Learned(np.maximum, column.quantile(1), -column.quantile(0))
        inputs.report(step, max_abs_=largest, scale_=_nonzero(largest))
        return column / _nonzero(largest)

    return inputs.each(scale)


def _robust_scaler(step: Any, inputs: Inputs) -> Varying:
    def scale(column: Column) -> Column:
        low, high = np.divide(step.quantile_range, 100)
        median = column.quantile(0.5)
        spread = _nonzero(column.quantile(high) - column.quantile(low))
        if step.unit_variance:
            spread = spread / float(ndtri(high) - ndtri(low))
        inputs.report(step, center_=median, scale_=spread)
        if step.with_centering:
            column = column - median
        return column / spread if step.with_scaling else column

    return inputs.each(scale)


def _nonzero(scale: Number) -> Number:
    """The scale, or 1 where it is 0: a scaler leaves a constant column unscaled."""
    return Learned(_or_one, scale)


def _or_one(scale: Array) -> Array:
    return np.where(scale < LEAST_SCALE, 1, scale)


def _imputer(step: Any, inputs: Inputs) -> Varying:
    """A SimpleImputer's varying outputs. Its indicators of gaps, if any, are fixed."""
    if step.strategy not in ("mean", "median", "most_frequent", "constant"):
        raise NoForm("its strategy is a function")
    indicator = MissingIndicator(missing_values=step.missing_values, features="all")
    gaps = as_floats(indicator.fit_transform(inputs.dense())) > 0
    if gaps.all(axis=0).any():
        raise NoForm("it meets a column with no values at all")
    outputs: Varying = {}
    filled: Column | Borrowed
    for j, missing in enumerate(gaps.T):
        if j in inputs.varying and not pd.isna(step.missing_values):
            raise NoForm("it looks for a number in a scaled or imputed column")
        if step.strategy == "most_frequent":
            filled, value = _by_mode(inputs, j, missing)
        elif step.strategy == "constant" and j not in inputs.varying:
            inputs.report(step, statistics_=step.statistics_[j])
            continue
        else:
            filled, value = _by_number(step, inputs.column(j, missing), j)
        inputs.report(step, statistics_=value)
        if missing.any():
            inputs.count_on(missing, present=step.add_indicator)
        if missing.any() or j in inputs.varying:
            outputs[j] = filled
    return outputs


def _by_number(step: Any, column: Column, j: int) -> tuple[Column, Number]:
    """Column j with its gaps filled by the mean, median or constant; and that value."""
    value = column.mean() if step.strategy == "mean" else column.quantile(0.5)
    value = float(step.statistics_[j]) if step.strategy == "constant" else value
    return column.filled(value), value


def _by_mode(inputs: Inputs, j: int, missing: Array) -> tuple[Borrowed, Number]:
    """Column j with its gaps filled from a row that has the mode; and the mode."""
    if j in inputs.varying:
        raise NoForm("it needs the mode of a scaled or imputed column")
    values, codes = inputs.values(j), np.full(len(missing), -1)
    codes[~missing] = pd.factorize(values[~missing], sort=True)[0]
    donor = Learned(Mode(codes), inputs.features.counts)
    return Borrowed(missing, donor), Learned(np.take, values, donor)


def _encoder(step: Any, inputs: Inputs) -> Varying:
    """The varying outputs of a one-hot or ordinal encoder.

    It keeps the full fit's levels, so a row's codes follow from that row's own value. Only
    a `Borrowed` input varies, and its gaps then copy the donor row's codes.
    """
    outputs: Varying = {}
    start = 0
    for j, width in enumerate(_widths(step)):
        if isinstance(column := inputs.varying.get(j), Borrowed):
            outputs |= dict.fromkeys(range(start, start + width), column)
        elif column is not None:
            raise NoForm("its levels are scaled or imputed numbers")
        start += width
    return outputs


def _widths(encoder: Any) -> list[int]:
    """How many output columns an encoder makes of each input column."""
    count = len(encoder.categories_)
    if isinstance(encoder, preprocessing.OrdinalEncoder):
        return [1] * count
    rare = getattr(encoder, "infrequent_categories_", [None] * count)
    dropped = [None] * count if encoder.drop_idx_ is None else encoder.drop_idx_
    widths = []
    for levels, rare_levels, dropped_index in zip(encoder.categories_, rare, dropped):
        width = len(levels)
        if rare_levels is not None:  # They share one column.
            width -= len(rare_levels) - 1
        if dropped_index is not None:
            width -= 1
        widths.append(width)
    return widths


def _polynomial(step: Any, inputs: Inputs) -> Varying:
    """The products of PolynomialFeatures that have a varying factor."""
    outputs: Varying = {}
    for k, powers in enumerate(step.powers_):
        factors = np.repeat(np.arange(len(powers)), powers).tolist()
        if any(j in inputs.varying for j in factors):
            product, *others = map(inputs.column, factors)
            for other in others:
                product = product.times(other)
            outputs[k] = product
    return outputs


def _function(step: Any, inputs: Inputs) -> Varying:
    """The varying outputs of a FunctionTransformer: the identity, or a NumPy ufunc."""
    if step.func is None:
        return inputs.varying
    if not isinstance(step.func, np.ufunc) or step.func.signature:
        raise NoForm("its function may learn from the rows that it is given")
    if all(isinstance(column, Borrowed) for column in inputs.varying.values()):
        return inputs.varying
    return row_by_row(step, inputs)


def row_by_row(step: Any, inputs: Inputs) -> Varying:
    """No varying outputs, for a step that learns nothing and has only fixed inputs.

    A trial checks that some rows, transformed alone, come out as they do among all.
    """
    if inputs.varying:
        raise NoForm("it follows a scaler or an imputer")
    rows = np.arange(1, inputs.features.n, 2 + inputs.features.n // TRIAL_ROWS)
    whole = take_rows(step.transform(inputs.X), rows)
    alone = step.transform(take_rows(inputs.X, rows))
    try:
        same = np.allclose(
            as_floats(alone), as_floats(whole), TRIAL_RTOL, TRIAL_ATOL, equal_nan=True
        )
    except (TypeError, ValueError):
        same = np.array_equal(np.asarray(alone, dtype=str), np.asarray(whole, dtype=str))
    if not same:
        raise NoForm("its output for a row depends on the other rows")
    return {}


STEPS: dict[type, Callable[[Any, Inputs], Varying]] = {
    SimpleImputer: _imputer,
    preprocessing.StandardScaler: _standard_scaler,
    preprocessing.MinMaxScaler: _min_max_scaler,
    preprocessing.MaxAbsScaler: _max_abs_scaler,
    preprocessing.RobustScaler: _robust_scaler,
    preprocessing.OneHotEncoder: _encoder,
    preprocessing.OrdinalEncoder: _encoder,
    preprocessing.PolynomialFeatures: _polynomial,
    preprocessing.FunctionTransformer: _function,
    preprocessing.Binarizer: row_by_row,
    preprocessing.Normalizer: row_by_row,
}
