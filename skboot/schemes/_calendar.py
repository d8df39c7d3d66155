"""What the schemes for series do with an index of dates."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.containers import n_rows
from .._data.dataset import Data
from .._notes import Note
from .._process import quietly
from ..exceptions import ReliabilityWarning


def _dates(values: Any) -> Any:
    index = getattr(values, "index", None)
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return index if dated else None


def calendar_notes(data: Data) -> tuple[Note, ...]:
    """Warn of dates that are out of order, and point out a long gap in them."""
    indexes = [index for index in map(_dates, (data.X, data.y)) if index is not None]
    if not all(index.is_monotonic_increasing for index in indexes):
        text = (
            "The date index is out of order, but rows are taken to be in time order. Call "
            "sort_index() on the data first."
        )
        return (Note(text, ReliabilityWarning),)
    for index in indexes:
        gaps = np.diff(index.asi8)
        if gaps.any() and gaps.max() > 10 * np.median(gaps[gaps > 0]):
            text = (
                f"The dates have a long gap after {index[[gaps.argmax()]].astype(str)[0]}, "
                "but the rows on either side are taken to be neighbours."
            )
            return (Note(text),)
    return ()


def on_calendar(resample: Data, data: Data) -> Data:
    """A resample is another history of the same dates, so give it those dates."""
    for new, old in ((resample.X, data.X), (resample.y, data.y)):
        if (dates := _dates(old)) is not None and n_rows(new) == len(dates):
            new.index = dates
    return resample


def last_date(series: Any) -> pd.Index | None:
    """The last date, as an index with a frequency, if the dates are evenly spaced."""
    dates = _dates(series)
    if dates is None or not dates.is_monotonic_increasing:
        return None
    if isinstance(dates, pd.PeriodIndex):
        freq = dates.freq if dates[1:].equals(dates[:-1] + 1) else None
    else:
        with quietly():  # pandas is changing its type, and either serves.
            freq = dates.freq or dates.inferred_freq
    return None if freq is None else _range(dates, 1, freq)


def dates_after(last: pd.Index, count: int) -> pd.Index:
    return _range(last, count + 1, last.freq)[1:]


def _range(dates: pd.Index, count: int, freq: Any) -> pd.Index:
    """Evenly spaced dates of the same kind, beginning with the last of these."""
    make = {
        pd.DatetimeIndex: pd.date_range,
        pd.PeriodIndex: pd.period_range,
        pd.TimedeltaIndex: pd.timedelta_range,
    }[type(dates)]
    return make(dates[-1], periods=count, freq=freq, name=dates.name)
