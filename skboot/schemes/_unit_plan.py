"""The base classes of the plans for independent rows or clusters.

`UnitPlan` gives them the jackknife for BCa, and the sandwich covariance for studentizing.
Let u_g be the sum of the influence values in unit g, and m_s the number of units in stratum
s. With the mean of u taken within each stratum, the covariance is ::

    sum_s m_s / (m_s - 1) sum_(g in s) (u_g - mean u)(u_g - mean u)'

`DrawnUnitsPlan` adds what holds if a resample is a list of the data's own units.
"""

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._resamples.batch import Table, View, totals_by
from .._resamples.covariances import SamplingUnits
from .._resamples.plan import Plan
from ._leave_out import LeaveOutPlan
from ._units import Units


class UnitPlan(Plan):
    """A plan for independent rows, or clusters of them, within strata.

    It reads these from the data as `units`, and gives the label, the degrees of freedom and
    the jackknife that BCa needs. `name` is what the summary calls the scheme.

    A subclass must implement `draw`. The simplest way is to draw how often each of the
    ``units.count`` units occurs in each resample, and return those as a `UnitCountBatch`
    (from `_units`). It is for `draw` to keep the size of each of ``units.strata()``; a
    scheme that does not must refuse strata and `Samples`.
    """

    def __init__(self, data: Data, name: str, units: Units | None = None) -> None:
        super().__init__(data)
        self.units = units = units or Units.of(data)
        self.unit, self.n_units = units.name, units.count
        self.df = units.df
        table = data.stands_for
        self.label = f"{name}, {table.description if table else units.describe()}"
        self.notes = units.notes()

    def jackknife(self, most: int, rng: np.random.Generator) -> Plan | None:
        return LeaveOutPlan(self.data, self.units.grouped(most, rng))

    def unit_influence(self, influence: Array) -> Array:
        """The units' totals of the rows' influence values: from (n, k) to (units, k).

        With strata, the totals are listed stratum by stratum, and centred within each.
        """
        if self.units.codes is not None:
            influence = totals_by(self.units.codes, self.units.count, Table(influence))
        if self.units.stratum is None:
            return influence
        return self._centred(influence[None, self.units.by_stratum])[0]

    def _sandwich(self, totals: Array) -> Array:
        """The covariances, (b, k, k), from the units' influence totals, (b, units, k)."""
        if self.units.stratum is None:
            return super()._sandwich(totals)
        sizes = self.units.stratum_sizes
        scale = np.repeat(np.sqrt(sizes / np.maximum(sizes - 1, 1)), sizes)
        scaled = self._centred(totals) * scale[:, None]
        return scaled.transpose(0, 2, 1) @ scaled

    def _centred(self, totals: Array) -> Array:
        """The totals, (b, units, k), listed stratum by stratum, less each one's mean."""
        sizes = self.units.stratum_sizes
        sums = np.add.reduceat(totals, np.cumsum(sizes) - sizes, axis=1)
        return totals - np.repeat(sums / sizes[:, None], sizes, axis=1)


class DrawnUnitsPlan(UnitPlan):
    """A plan whose batches are `UnitBatch`es: a fixed number of units from each stratum."""

    views = View.SUMS | View.COUNTS | View.STACK

    def prepare(self, table: Table) -> Table:
        return self.units.totals(table)

    def stacked_rows(self) -> int | None:
        return super().stacked_rows() if self.units.codes is None else None

    def sampling_units(self) -> SamplingUnits | None:
        return SamplingUnits(self.units.codes, self.units.count, self.units.stratum)
