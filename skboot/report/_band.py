"""The plot of m predictions or forecasts as a line, inside the band of their intervals.

Users call `BandDisplay` through `skboot.plots`, with a fitted `ResidualBootstrapRegressor`
or with the table from `AutoregressiveBootstrap.forecast`. The intervals come from those
estimators; this module only chooses the horizontal axis, and draws. A band for the terms
of a fit, such as an ROC curve's, is in `_curve.py`.
"""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import Array, listing
from .._data.numbers import as_floats, column_names
from ._display import Display, plot_label


class BandDisplay(Display):
    """A line in a band, with observations beside it if there are any.

    Parameters
    ----------
    x, centre, lower, upper : ndarray of shape (m,)
    observed : (ndarray, ndarray), default=None
        The observations' positions and values.
    labels : (str, str), default=("x", "prediction")
        The labels of the horizontal axis and of the line.

    Examples
    --------
    >>> import numpy as np
    >>> from skboot import ResidualBootstrapRegressor
    >>> from skboot.plots import BandDisplay
    >>> X = np.arange(40.0)[:, None]
    >>> y = X[:, 0] + np.random.default_rng(0).normal(size=40)
    >>> model = ResidualBootstrapRegressor().fit(X, y)
    >>> BandDisplay.from_estimator(model, X, y).lower.shape
    (40,)
    """

    def __init__(
        self,
        x: Array,
        centre: Array,
        lower: Array,
        upper: Array,
        observed: tuple[Array, Array] | None = None,
        labels: tuple[str, str] = ("x", "prediction"),
    ) -> None:
        self.x, self.centre, self.lower, self.upper = x, centre, lower, upper
        self.observed, self.labels = observed, labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        feature: int | str | None = None,
        ax: Any = None,
        **interval: Any,
    ) -> Self:
        """Plot a `ResidualBootstrapRegressor`'s predictions for X.

        They are drawn against the column `feature`. If X has several and none is
        named, they are drawn against themselves. `interval` goes to
        `predict_interval`.
        """
        if not hasattr(estimator, "predict_interval"):
            raise TypeError(
                f"{type(estimator).__name__} has no predict_interval. Pass a "
                "ResidualBootstrapRegressor; for a forecast, use "
                "from_forecast(fit.forecast(12), series)."
            )
        ends = estimator.predict_interval(X, **interval)
        if ends.ndim > 2:
            raise ValueError(
                "The model has several outputs. Plot one with BandDisplay(...)."
            )
        table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))
        names = column_names(X if hasattr(X, "shape") else table)
        centre = np.ravel(estimator.predict(X))
        if feature is None and len(names) > 1:
            x, label = centre, "Prediction"
        elif feature is None or feature in names or feature in range(len(names)):
            j = names.index(feature) if isinstance(feature, str) else feature or 0
            x, label = as_floats(table.iloc[:, j])[:, 0], names[j]
        else:
            raise ValueError(f"X has no column {feature!r}. Pass one of {listing(names)}.")
        observed = None if y is None else (x, as_floats(y)[:, 0])
        order = np.argsort(x)
        lower, upper = ends[order].T
        return cls(
            x[order], centre[order], lower, upper, observed, (label, "prediction")
        ).plot(ax)

    @classmethod
    def from_forecast(cls, forecast: Any, history: Any = None, *, ax: Any = None) -> Self:
        """Plot the table from `AutoregressiveBootstrap.forecast`, after its `history`.

        The axis shows dates if both have them, and otherwise steps ahead.
        """
        if not isinstance(forecast, pd.DataFrame):
            raise TypeError(
                f"forecast is a {type(forecast).__name__}. Pass the table, as in "
                "from_forecast(fit.forecast(12), series)."
            )
        x, label = _positions(forecast, history)
        observed = None
        if history is not None:
            observed = x[: len(history)], as_floats(history)[:, 0]
        centre, lower, upper = forecast[["forecast", "lower", "upper"]].to_numpy().T
        ahead = x[-len(forecast) :]
        return cls(ahead, centre, lower, upper, observed, (label, "forecast")).plot(ax)

    def _draw(self, ax: Any) -> None:
        is_series = self.labels[1] == "forecast"
        # One point's band has no width, and shows only by a thick edge.
        single = len(self.x) == 1
        band = {"color": "#c9dded", "label": "interval", "linewidth": 8 if single else 0}
        ax.fill_between(self.x, self.lower, self.upper, **band)
        if self.observed is not None:
            style = "-" if is_series else "."
            ax.plot(*self.observed, style, color="0.35", lw=1, ms=4, label="observed")
        ax.plot(
            self.x, self.centre, "o" if single else "-", color="C0", label=self.labels[1]
        )
        ax.set_xlabel(plot_label(self.labels[0]))
        ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))


def _positions(forecast: pd.DataFrame, history: Any) -> tuple[Array, str]:
    """The horizontal positions of the history and then the forecast, and the axis' label.

    They are dates if both are indexed by the same kind of date. Otherwise they are steps
    ahead, with the last observation at 0.
    """
    past = forecast.index[:0] if history is None else getattr(history, "index", None)
    same_kind = type(past) is type(forecast.index)
    if not (same_kind and isinstance(past, pd.DatetimeIndex | pd.PeriodIndex)):
        n_past = 0 if history is None else len(history)
        has_steps = forecast.index.name == "step"
        ahead = forecast.index if has_steps else np.arange(1, len(forecast) + 1)
        return np.concatenate([np.arange(1 - n_past, 1), ahead]), "Steps ahead"
    dates = past.append(forecast.index)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    return dates.tz_localize(None).to_numpy(), str(dates.name or "Date")
