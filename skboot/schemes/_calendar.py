"""What the schemes for series do with an index of dates."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.containers import is_pandas, n_rows
from .._data.dataset import Data
from .._notes import Note
from .._process import quietly
from ..exceptions import ReliabilityWarning


def _dates(values: Any) -> Any:
    index = getattr(values, "index", None)
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return index if dated else None


def _restarting_time(X: Any) -> str | None:
    """The column or level whose times repeat in several rising stretches, if any."""
    if not is_pandas(X):
        return None
    levels = [X.index.get_level_values(i) for i in range(X.index.nlevels)]
    columns = [column for _, column in X.items()] if X.ndim == 2 else []
    times = [values for values in (*levels, *columns) if _is_time(values)]
    if not times and len(levels) > 1 and levels[0].dtype.kind == "O":
        times = levels[-1:]  # Names, and under each a count of periods.
    if any(values.is_monotonic_increasing for values in times):
        return None
    for values in times:
        codes = pd.factorize(values, sort=True)[0]
        if 2 * (codes.max() + 1) <= len(X) and 0 < (np.diff(codes) < 0).mean() <= 1 / 3:
            return "the index" if values.name is None else repr(str(values.name))
    return None


def _is_time(values: pd.Index | pd.Series) -> bool:
    named = str(values.name).lower() in ("date", "year", "period", "time", "t", "wave")
    return named or values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def calendar_notes(data: Data) -> tuple[Note, ...]:
    """Warn of dates that are stacked or out of order, and point out a long gap in them."""
    if (where := _restarting_time(data.X)) is not None:
        text = (
            f"The time in {where} starts again and again, as in a panel of stacked "
            "series, but the rows are taken for one long series. Shocks that the series "
            "share are then missed. Give each series a column (unstack or pivot), or sort "
            "the rows by time and pass a block_length that spans several periods' rows."
        )
        return (Note(text, ReliabilityWarning),)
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
