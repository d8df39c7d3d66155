"""What the schemes for series do with an index of dates."""

from typing import Any

import pandas as pd

from .._containers import n_rows
from .._data import Data
from .._notes import Note
from ..exceptions import ReliabilityWarning


def _dates(values: Any) -> Any:
    index = getattr(values, "index", None)
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    return index if dated else None


def order_notes(data: Data) -> tuple[Note, ...]:
    """Warn of dates that are out of order."""
    indexes = map(_dates, (data.X, data.y))
    if all(index is None or index.is_monotonic_increasing for index in indexes):
        return ()
    text = (
        "The date index is out of order, but rows are taken to be in time order. Call "
        "sort_index() on the data first."
    )
    return (Note(text, ReliabilityWarning),)


def on_calendar(resample: Data, data: Data) -> Data:
    """A resample is another history of the same dates, so give it those dates."""
    for new, old in ((resample.X, data.X), (resample.y, data.y)):
        if (dates := _dates(old)) is not None and n_rows(new) == len(dates):
            new.index = dates
    return resample
