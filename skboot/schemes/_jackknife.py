"""The scheme of `JackknifeSE`, which picks the plan that suits the data and the statistic.

- A series leaves out blocks of rows: `LeaveBlockOutPlan`.
- Independent units with no strata are simply left out: `LeaveOutPlan`.
- A stratum must keep its weight when it loses units, and so must the data of a total. The
  other units are then weighted up (`ReweightedPlan`). If weights do not act as copies,
  other units fill the empty places (`SwapPlan` for one unit, `RefilledPlan` for several).

The first two plans are in `_leave_out`, and the rest in `_stratified`.
"""

from __future__ import annotations

import numpy as np

from .._checks import check_integer, is_auto
from .._data.dataset import Data, refuse
from .._notes import Note
from .._resamples.plan import Plan
from ._base import Model, Scheme, SerialModel
from ._block_length import choose_block_length
from ._calendar import calendar_notes
from ._leave_out import LeaveBlockOutPlan, LeaveOutPlan
from ._stratified import RefilledPlan, ReweightedPlan, SwapPlan
from ._units import Units

SUBSETS = 2000
"""The most subsets that ``n_resamples="auto"`` takes for delete-d."""


class LeaveOut(Scheme):
    """Leaves out `delete` units at a time, or a block of rows if `block_length` is given.

    `n_subsets` is the user's `n_resamples`. `notes` holds any remarks from choosing a
    length.
    """

    def __init__(
        self,
        delete: int,
        block_length: int | str | None,
        n_subsets: int | str,
        notes: tuple[Note, ...] = (),
    ) -> None:
        self.delete = delete
        self.block_length = block_length
        self.n_subsets = n_subsets
        self.notes = notes

    def _settled(self, model: SerialModel) -> LeaveOut:
        d = check_integer("delete", self.delete, 1)
        if d == 1 and not is_auto(self.n_subsets):
            raise ValueError(
                f"n_resamples={self.n_subsets!r} counts the subsets of a delete-d "
                "jackknife, but delete=1 leaves out each unit once. Pass "
                'n_resamples="auto", or raise delete.'
            )
        if self.block_length is None:
            return self
        if d > 1:
            raise ValueError(
                f"delete={d} cannot go with block_length={self.block_length!r}. Pass "
                "block_length for a series, or delete for independent rows."
            )
        remedy = "Leave it out, or pass block_length=None."
        refuse(model.data, "The block jackknife", remedy, "Samples", "groups", "strata")
        h, notes = choose_block_length(self.block_length, "moving", model)
        return LeaveOut(d, h, self.n_subsets, notes)

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        if self.block_length is not None:
            plan = LeaveBlockOutPlan(data, int(self.block_length))
            plan.notes = (*calendar_notes(data), *self.notes)
            return plan
        units, d = Units.of(data), int(self.delete)
        most_subsets = SUBSETS if is_auto(self.n_subsets) else int(self.n_subsets)
        if model.grows_with_weights():  # The rest must make up for the lost weight.
            strata = data.stratum_codes
            return ReweightedPlan(data, Units(data.n, data.groups, strata), d, most_subsets)
        # A statistic of several samples already gives each its own weight.
        if len(units.stratum_sizes) <= len(data.samples):
            return LeaveOutPlan(data, units, d, most_subsets)
        if model.weighs_as_copies():
            return ReweightedPlan(data, units, d, most_subsets)
        if d == 1:
            return SwapPlan(data, units)
        return RefilledPlan(data, units, d, most_subsets)
