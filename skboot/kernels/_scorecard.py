"""The kernel for several metrics or subgroups on the same resamples."""

from contextlib import suppress
from copy import copy

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import Entry, ScorecardForm
from .._resamples.batch import CountBatch, RowBatch, Table, View
from .._resamples.chunks import KEPT, parts
from .._resamples.plan import Plan
from ._base import Kernel, Shortcut
from ._distinct import distinct_values
from ._metrics import SHORTCUTS_FROM
from ._scores import FromSums, Scores, scores_of


def scorecard_kernel(form: Form, plan: Plan) -> Kernel | None:
    if not isinstance(form, ScorecardForm) or not plan.offers(View.COUNTS):
        return None
    scores = [None if e.form is None else scores_of(e.form) for e in form.entries]
    return ScorecardKernel(form.entries, scores, plan) if any(scores) else None


class _SharedTable(Table):
    """The distinct columns of several tables. `columns` are each one's among them."""

    def __init__(self, tables: list[Table]) -> None:
        found: dict[bytes, int] = {}
        self.columns = [
            [found.setdefault(c.tobytes(), len(found)) for c in table.tile(slice(None)).T]
            for table in tables
        ]
        super().__init__(np.column_stack([np.frombuffer(column) for column in found]))


class ScorecardKernel(Kernel):
    """Sums of one table serve the metrics that allow it, and counts the other known ones.

    A metric that it does not know is called on each resample's rows.
    """

    name = "metrics"
    tolerance = 1e-7

    def __init__(
        self, entries: list[Entry], scores: list[Scores | None], plan: Plan
    ) -> None:
        super().__init__(plan)
        self.entries, self.scores, self.releases_lock = entries, scores, all(scores)
        self.summed = {
            i: own
            for i, (entry, own) in enumerate(zip(entries, scores))
            if isinstance(own, FromSums) and entry.rows is None
        }
        tables = [own.table for own in self.summed.values()]
        if not tables or sum(t.n * t.width for t in tables) > max(KEPT, 32 * plan.data.n):
            self.summed = {}
        else:
            self.table = _SharedTable(tables)
            self.prepared = plan.prepare(self.table)

    def under(self, plan: Plan) -> Kernel | None:
        if not plan.offers(View.COUNTS):
            return None
        other = copy(self)
        other.plan = plan
        if self.summed:
            other.prepared = plan.prepare(self.table)
        return other

    def estimate(self) -> Array:
        n = self.plan.data.n
        return self._of_counts(
            CountBatch(self.plan.data, np.ones((1, n), np.intp)), slice(1)
        )[0]

    def __call__(self, batch: RowBatch) -> Array:
        if len(self.summed) == len(self.entries):
            return self._of_sums(batch.sums(self.prepared))
        pieces = parts(batch.size, self.plan.data.n)
        return np.concatenate([self._of_counts(batch, part) for part in pieces])

    def _summed(self, sums: Array) -> dict[int, Array]:
        return {
            i: own.form.sign * own.of_sums(sums[:, columns])[:, self.entries[i].kept]
            for (i, own), columns in zip(self.summed.items(), self.table.columns)
        }

    def _of_sums(self, sums: Array, size: int = 0) -> Array:
        return np.hstack(list(self._summed(sums).values()))

    def _of_counts(self, batch: RowBatch, part: slice) -> Array:
        counts = batch.counts(part)
        values = self._summed(self.table.weigh(counts)) if self.summed else {}
        resamples = [] if all(self.scores) else [*map(batch.rows, range(batch.size)[part])]
        for i, (entry, own) in enumerate(zip(self.entries, self.scores)):
            if own is None:
                values[i] = np.array([_called(entry, rows) for rows in resamples])
            elif i not in values:
                mine = counts if entry.rows is None else counts.take(entry.rows, axis=1)
                values[i] = own.form.sign * own(mine)[:, entry.kept]
        return np.hstack([values[i] for i in range(len(self.entries))])

    def shortcut(self) -> Shortcut | None:
        known = [own.is_always_known() for own in self.summed.values()]
        if self.plan.data.n < SHORTCUTS_FROM or sum(known) < len(self.entries):
            return None
        return distinct_values(self.plan, self.table.values, self.table, self._of_sums)


def _called(entry: Entry, rows: Array) -> Array:
    with suppress(Exception):  # Refitting meets the error again, and reports it.
        return entry.compute(rows)
    return np.full(entry.kept.sum(), np.nan)
