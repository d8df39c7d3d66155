"""The kernel for several metrics or subgroups on the same resamples."""

from contextlib import suppress
from copy import copy

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import Entry, ScorecardForm
from .._resamples.batch import FullSample, RowBatch, Table, View
from .._resamples.chunks import KEPT, parts
from .._resamples.plan import Plan
from ._base import Kernel, Shortcut
from ._distinct import distinct_values
from ._metrics import SHORTCUTS_FROM
from ._scores import FromSums, Ranks, Scores, scores_of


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
        # Column by column in memory, for which a product with few resamples is quicker.
        super().__init__(np.stack([np.frombuffer(column) for column in found]).T)


def _ranked_alike(
    entries: list[Entry], scores: list[Scores | None]
) -> list[dict[int, Ranks]]:
    """The metrics of ranks, by their positions, in sets that share rows and scores."""
    found: list[dict[int, Ranks]] = []
    for i, own in enumerate(scores):
        if not isinstance(own, Ranks):
            continue
        for alike in found:
            first = next(iter(alike))
            if entries[first].rows is entries[i].rows and alike[first].ranks_as(own):
                alike[i] = own
                break
        else:
            found.append({i: own})
    return found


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
        self.ranked = _ranked_alike(entries, scores)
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
        return self._of_counts(FullSample(self.plan.data))[0]

    def __call__(self, batch: RowBatch) -> Array:
        if len(self.summed) == len(self.entries):
            return self._of_sums(batch.sums(self.prepared))
        return self._of_counts(batch)

    def _summed(self, sums: Array) -> dict[int, Array]:
        return {
            i: own.form.sign * own.of_sums(sums[:, columns])[:, self.entries[i].kept]
            for (i, own), columns in zip(self.summed.items(), self.table.columns)
        }

    def _of_sums(self, sums: Array, size: int = 0) -> Array:
        return np.hstack(list(self._summed(sums).values()))

    def _of_counts(self, batch: RowBatch) -> Array:
        sums, others = [], []
        for part in parts(batch.size, self.plan.data.n):
            counts = batch.counts(part)
            others.append(self._others(batch, part, counts))
            if self.summed:
                sums.append(self.table.weigh(counts))
        values = {i: np.concatenate([each[i] for each in others]) for i in others[0]}
        if self.summed:
            values |= self._summed(np.concatenate(sums))
        return np.hstack([values[i] for i in range(len(self.entries))])

    def _others(self, batch: RowBatch, part: slice, counts: Array) -> dict[int, Array]:
        """The metrics that are not read from the table's sums."""
        values = {}
        resamples = [] if all(self.scores) else [*map(batch.rows, range(batch.size)[part])]
        for alike in self.ranked:
            first, names = next(iter(alike)), [own.form.name for own in alike.values()]
            each = alike[first].several(_own_counts(self.entries[first], counts), names)
            for (i, ranks), scores in zip(alike.items(), each):
                values[i] = ranks.form.sign * scores[:, self.entries[i].kept]
        for i, (entry, own) in enumerate(zip(self.entries, self.scores)):
            if own is None:
                values[i] = np.array([_called(entry, rows) for rows in resamples])
            elif i not in values and i not in self.summed:
                values[i] = own.form.sign * own(_own_counts(entry, counts))[:, entry.kept]
        return values

    def shortcut(self) -> Shortcut | None:
        known = [own.is_always_known() for own in self.summed.values()]
        if self.plan.data.n < SHORTCUTS_FROM or sum(known) < len(self.entries):
            return None
        return distinct_values(self.plan, self.table.values, self.table, self._of_sums)


def _own_counts(entry: Entry, counts: Array) -> Array:
    return counts if entry.rows is None else counts.take(entry.rows, axis=1)


def _called(entry: Entry, rows: Array) -> Array:
    with suppress(Exception):  # Refitting meets the error again, and reports it.
        return entry.compute(rows)
    return np.full(entry.kept.sum(), np.nan)
