"""The kernel for ROC, precision-recall and calibration curves."""

import numpy as np
from scipy import sparse

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import NUDGE, CurveForm
from .._resamples.batch import RowBatch, View
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ._base import Kernel, joined
from ._ranking import Ranking, running


def curve_kernel(form: Form, plan: Plan) -> Kernel | None:
    if not isinstance(form, CurveForm) or not plan.offers(View.COUNTS):
        return None
    return (BinsKernel if form.kind == "calibration" else ThresholdsKernel)(form, plan)


class CurveKernel(Kernel):
    name = "curves"
    tolerance = 1e-7

    def __init__(self, form: CurveForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form

    def under(self, plan: Plan) -> Kernel | None:
        return self if plan.offers(View.COUNTS) else None

    def __call__(self, batch: RowBatch) -> Array:
        pieces, weights = [], self.form.weights
        for part in parts(batch.size, self.plan.data.n):
            counts = batch.counts(part)
            pieces.append(self._curves(counts if weights is None else counts * weights))
        return joined(pieces)

    def _curves(self, mass: Array) -> Array:
        """From the mass of each row, (b, n), to the terms."""
        raise NotImplementedError


class ThresholdsKernel(CurveKernel):
    """Running sums of the sorted rows give each threshold's true and false positives.

    A point of the grid is then one binary search in them.
    """

    def __init__(self, form: CurveForm, plan: Plan) -> None:
        super().__init__(form, plan)
        self.rankings = [Ranking(scores, form.positive) for scores in form.scores.T]

    def _curves(self, mass: Array) -> Array:
        curve, each = _roc if self.form.kind == "roc" else _precision, []
        for own, grid in zip(self.rankings, self.form.grids):
            true, false = (
                running(mass.take(rows, axis=1)) for rows in (own.hits, own.misses)
            )
            both = (true[:, -1:] > 0) & (false[:, -1:] > 0)
            each.append(np.where(both, curve(own, grid, true, false), np.nan))
        return np.hstack(each)


def _roc(own: Ranking, grid: Array, true: Array, false: Array) -> Array:
    """Through rows that tie, the curve is a straight line."""
    wanted = (grid + NUDGE) * false[:, -1:]
    threshold = own.of_misses[_holding(false, wanted)]
    low, high = (_at(false, end) for end in own.span(own.of_misses, threshold))
    before, after = (_at(true, end) for end in own.span(own.of_hits, threshold))
    rates = (before + (after - before) * (wanted - low) / (high - low)) / true[:, -1:]
    return np.where((grid > 0) & (grid < 1), rates, grid)


def _precision(own: Ranking, grid: Array, true: Array, false: Array) -> Array:
    last = _holding(true, np.maximum(grid - NUDGE, 0) * true[:, -1:])
    found = _at(true, own.found[last])
    return found / (found + _at(false, own.level[last]))


def _holding(sums: Array, wanted: Array) -> Array:
    """The row whose own mass takes each running sum past each wanted value."""
    if sums.dtype.kind == "i":  # Or the search would first make floats of all the sums.
        wanted = wanted.astype(sums.dtype)
    ends = [own.searchsorted(values, "right") for own, values in zip(sums, wanted)]
    return np.minimum(np.array(ends) - 1, sums.shape[1] - 2)


def _at(sums: Array, places: Array) -> Array:
    return np.take_along_axis(sums, places, axis=1)


class BinsKernel(CurveKernel):
    """A bin that a resample lacks is masked, since a refit could say no more."""

    def __init__(self, form: CurveForm, plan: Plan) -> None:
        super().__init__(form, plan)
        n, self.marks = len(form.positive), []
        for bins, grid in zip(form.scores.T, form.grids):
            # Rows of no weight may lie in bins that are not terms.
            cells = 2 * np.minimum(grid.searchsorted(bins), len(grid) - 1) + form.positive
            marks = np.ones(n), cells, np.arange(n + 1)
            self.marks.append(sparse.csc_array(marks, shape=(2 * len(grid), n)))

    def _curves(self, mass: Array) -> Array:
        sums = np.vstack([marks @ mass.T for marks in self.marks]).T
        totals = sums[:, ::2] + sums[:, 1::2]
        return np.ma.masked_where(totals == 0, sums[:, 1::2] / totals)
