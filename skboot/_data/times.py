"""Reading the order of time from labels, for every scheme that resamples a series.

Blocks of a series or a panel make sense only in the order of time, which need not be that
of the rows. `places_in_time` turns n labels into their ranks (n,) among the distinct times.
`stated_times` does so only for an index or a column whose type or name says it is time.

Numbers, dates and ordered categoricals have an order already. Text is read only where its
order is unambiguous, as in "2020-03", "2020Q1" or "wave 9". For other text, such as
"03/04/2020", the answer is None and not a guess.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._process import quietly
from .containers import with_order

_NAMES_OF_TIME = ("date", "year", "period", "time", "t", "wave", "timestamp")
"""An index or a column with one of these names, in any case, is taken to hold times."""
_DATES = ("datetime64", "datetime", "date", "period")
"""The results of pandas' `infer_dtype` that mean dates."""
_LEAST_YEAR = 1000
"""A label's first number is taken for a year from here up, as no day or month can be."""
_MONTHS = 12
_HALF_CENTURY = 50
"""A longer gap between two-digit years is more likely the other way round the century."""


def places_in_time(labels: Any) -> Array | None:
    """Each label's rank among the distinct times, from 0: shape (n,).

    Returns None if a label is missing, or if the labels are text of no clear order.
    """
    labels = with_order(labels)
    if getattr(getattr(labels, "dtype", None), "ordered", False):
        return np.unique(pd.Categorical(labels).codes, return_inverse=True)[1]
    codes, distinct = pd.factorize(pd.Index(labels))
    if codes.min() < 0:
        return None
    times = pd.Index(list(distinct), tupleize_cols=False)
    if times.inferred_type == "string":
        times = _from_text(times)
        if times is None:
            return None
    ranks = np.argsort(np.argsort(times))
    return ranks[codes]


def _from_text(labels: pd.Index) -> pd.Index | Array | None:
    """Values that sort text labels in the order of time, or None if that is unclear.

    Text itself sorts "10" before "9". So it is read as numbers, as ISO dates, or by the
    numbers within a pattern that all the labels share, as in "wave 9" and "2020Q1".
    """
    if labels.str.fullmatch(r"0|-?[1-9]\d*").all() or _are_decimals(labels):
        return pd.to_numeric(labels)
    if labels.str.match(r"\d{4}-\d\d").all():
        with suppress(ValueError), quietly():
            return pd.to_datetime(labels, format="ISO8601", utc=True)
    numbers = [[*map(int, re.findall(r"\d+", label))] for label in labels]
    patterns = {re.sub(r"\d+", "0", label) for label in labels}
    # Six or more bare digits may be a month and then a year, as in "032020".
    if len(patterns) != 1 or labels.str.fullmatch(r"\d{6,}").any():
        return None
    if not all(map(_sorts_by_time, numbers)) or _may_mislead(labels, numbers):
        return None
    # Rank by the first number, then by the second. `lexsort` begins with its last key.
    return np.argsort(np.lexsort(np.transpose(numbers)[::-1]))


def _sorts_by_time(numbers: list[int]) -> bool:
    """Whether the numbers in a label give its order: there is one, or a year is first."""
    return len(numbers) == 1 or (len(numbers) > 1 and numbers[0] >= _LEAST_YEAR)


def _may_mislead(labels: pd.Index, numbers: list[list[int]]) -> bool:
    """Whether the `numbers` in each label may not rise with time, though they could.

    "2020.25" and "2020.5" may be fractions, "FY99" and "FY00" may span a new century, and
    "1119" and "0120" may be months and years.
    """
    first, last = (np.unique([each[j] for each in numbers]) for j in (0, -1))
    if labels.str.fullmatch(r"\d+\.\d+").all():
        return bool(np.diff(last).max(initial=1) > 1 and last.max() > _MONTHS)
    if labels.str.fullmatch(r"\D*\d\d\D*").all():
        return bool(np.diff(first).max(initial=1) > _HALF_CENTURY)
    is_month = (first // 100 >= 1) & (first // 100 <= _MONTHS)
    return bool(
        labels.str.fullmatch(r"\D*\d{4}\D*").all()
        and is_month.all()
        and np.diff(first).max(initial=1) > _HALF_CENTURY
    )


def _are_decimals(labels: pd.Index) -> bool:
    """Whether text labels are decimal numbers, such as "2000.0", "2000.25" and "2000.5".

    They could also be years and months, where "2000.10" follows "2000.9". But no month is
    0, so a label that ends in ".0" settles it.
    """
    return bool(labels.str.fullmatch(r"\d+\.\d+").all() and labels.str.endswith(".0").any())


def holds_dates(values: pd.Index | Array) -> bool:
    """Whether these are dates or periods, whose order in time is beyond doubt."""
    return pd.api.types.infer_dtype(values) in _DATES


def stated_times(values: pd.Index | pd.Series) -> Array | None:
    """The ranks in time (n,) of an index or a column whose type or name says it is time.

    Returns None for any other, or if `places_in_time` finds no order.
    """
    if isinstance(values, pd.MultiIndex):
        return None
    kind = pd.api.types.infer_dtype(values)
    has_time_type = kind in _DATES or isinstance(values, pd.TimedeltaIndex)
    # The first label begins like "2020-03", "2020Q1" or "2020 M3".
    looks_like_dates = kind == "string" and re.match(
        r"\d{4}(-\d\d|[- ]?[QM]\d)", str(values.array[0])
    )
    if has_time_type or looks_like_dates or str(values.name).lower() in _NAMES_OF_TIME:
        with suppress(TypeError):  # Labels of mixed types have no order.
            return places_in_time(values)
    return None
