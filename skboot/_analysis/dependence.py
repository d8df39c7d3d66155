"""The series from which a block length is chosen, for any target.

What matters is the dependence of the statistic's influence values, not of the data: returns
may be uncorrelated while their squares, which move a standard deviation, are not. A target
may know its own series. For any other, a jackknife of the periods gives the influence
values, and the data's numeric columns are added where those may mislead.

`stages.analyse` hands a `Dependence` to the scheme, which takes the longest block that any
of the series asks for. A period is a row, or in a panel the rows of one time.
"""

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._data.numbers import numeric_columns, same_numbers
from .._resamples.batch import Table, totals_by
from .._resamples.seeds import FIXED_SEED
from .engine import Engine
from .influence import of_runs

MOST_RUNS = 2048
"""A longer series is left out in runs of rows, so that this many fits suffice."""
FEWEST_INFLUENTIAL = 5
"""With fewer periods than this that move a term, as for an extreme, the influence values
are a few spikes, which show no autocorrelation."""
SAME_INFLUENCE = 1e-6
"""Influence values within this share of their median differ from it only by rounding."""
RUNS_PER_COLUMN = 4
"""A regression on the columns needs more runs than this for each, or it fits by chance."""
MOST_UNEXPLAINED = 0.01
"""Influence values count as linear in the columns if a regression leaves at most this share
of their sum of squares. The two then have nearly the same autocorrelations."""


class Dependence:
    """Answers a scheme's questions about a series, as a `schemes._base.SerialModel`."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.target, self.data = engine, engine.target, engine.target.data
        self.length = self.data.n_units

    def shortest_block(self) -> int:
        """The fewest neighbouring rows that the statistic needs to see together."""
        return self.target.shortest_block()

    def dependence(self) -> list[Array]:
        """The series that decide the block length, as arrays (periods or runs, series)."""
        if (known := self.target.dependence()) is not None:
            return [by_period(known, self.data)]
        n = self.length
        columns = by_period(numeric_columns(*self.data.arguments), self.data)
        run_length = -(-n // MOST_RUNS)  # Rounded up.
        influence = of_runs(self.engine, n // run_length)
        if self.target.of_predictions:
            return [np.hstack([influence, np.diff(influence, axis=1)])]
        if len(influence) < n and _is_linear(influence, columns):
            return [columns]  # They say the same, and row by row.
        series = [influence]
        if columns.shape[1] and not self._influence_suffices(influence):
            series.append(columns)
        return series

    def _influence_suffices(self, influence: Array) -> bool:
        """Whether the influence values show the dependence with no help from the columns.

        They do not for an extreme, which few rows move, nor for a statistic of the order.
        """
        median = np.median(influence, axis=0)
        influential = ~np.isclose(influence, median, rtol=SAME_INFLUENCE, atol=0)
        shuffled = self.data.take(
            np.random.default_rng(FIXED_SEED).permutation(self.data.n)
        )
        if influential.sum(axis=0).max() < FEWEST_INFLUENTIAL:
            return False
        return same_numbers(self.target.estimate, self.target.trial(shuffled))


def by_period(values: Array, data: Data) -> Array:
    """Sum values, (n, m), over each period of a panel. In a series, a row is a period."""
    if data.groups is None:
        return values
    return totals_by(data.groups, data.n_units, Table(values))


def _is_linear(influence: Array, columns: Array) -> bool:
    """Whether the runs' influence is that of a function of the columns' means."""
    n, runs = len(columns), len(influence)
    if not 0 < columns.shape[1] < runs // RUNS_PER_COLUMN:
        return False
    run_starts = -(-np.arange(runs) * n // runs)
    sums = np.add.reduceat(columns, run_starts)
    residuals = influence - sums @ np.linalg.lstsq(sums, influence, rcond=None)[0]
    unexplained = (residuals**2).sum(axis=0)
    return bool((unexplained <= MOST_UNEXPLAINED * (influence**2).sum(axis=0)).all())
