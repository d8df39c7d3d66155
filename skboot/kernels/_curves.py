"""The kernels for ROC, precision-recall and calibration curves, of fixed predictions.

The terms are each model's curve at the points of its grid, one model after another. A
resample changes only each row's *mass*: its count, times any weight. From the masses of b
resamples, (b, n), the kernels compute:

- for ROC, the true positive rate at each false positive rate of the grid;
- for precision-recall, the precision at the threshold that reaches each recall;
- for calibration, the share of positives in each bin.

The first two use one sort of the scores, and the last one sparse product. `find_kernel`
calls `curve_kernel`.
"""

import numpy as np
from scipy import sparse

from .._checks import Array
from .._forms.base import Form
from .._forms.metrics import NUDGE, CurveForm
from .._resamples.batch import RowBatch, View
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ._base import Kernel, concatenated
from ._ranking import Ranking, running


def curve_kernel(form: Form, plan: Plan) -> Kernel | None:
    """A kernel if the form is a curve and the plan gives counts, or else None."""
    if not isinstance(form, CurveForm) or not plan.offers(View.COUNTS):
        return None
    if form.kind == "calibration":
        return BinsKernel(form, plan)
    return ThresholdsKernel(form, plan)


class CurveKernel(Kernel):
    """Reads a batch as masses of the rows. A subclass turns them into curves."""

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
        return concatenated(pieces)

    def _curves(self, mass: Array) -> Array:
        """The terms, (b, k), from the mass of each row, (b, n)."""
        raise NotImplementedError


class ThresholdsKernel(CurveKernel):
    """Computes ROC and precision-recall curves.

    Running sums of the sorted rows give each threshold's true and false positives. A point
    of the grid is then one binary search in them. A resample that lacks a class gets NaN.
    """

    def __init__(self, form: CurveForm, plan: Plan) -> None:
        super().__init__(form, plan)
        self.rankings = [Ranking(scores, form.positive) for scores in form.scores.T]

    def _curves(self, mass: Array) -> Array:
        curve = _roc if self.form.kind == "roc" else _precision
        curves = []
        for ranking, grid in zip(self.rankings, self.form.grids):
            true = running(mass.take(ranking.hits, axis=1))
            false = running(mass.take(ranking.misses, axis=1))
            both_classes = (true[:, -1:] > 0) & (false[:, -1:] > 0)
            curves.append(np.where(both_classes, curve(ranking, grid, true, false), np.nan))
        return np.hstack(curves)


def _roc(ranking: Ranking, grid: Array, true: Array, false: Array) -> Array:
    """The true positive rate at each false positive rate of the grid: (b, points).

    `true` and `false` are the running masses of the positives and of the negatives, from
    the highest score down. The curve's ends are fixed at 0 and 1.
    """
    wanted = (grid + NUDGE) * false[:, -1:]
    threshold = ranking.of_misses[_crossing_rows(false, wanted)]
    # The curve is a straight line through the rows that tie at the threshold. Along it the
    # false positives go from low to high, and the true positives from before to after.
    low, high = (_at(false, end) for end in ranking.span(ranking.of_misses, threshold))
    before, after = (_at(true, end) for end in ranking.span(ranking.of_hits, threshold))
    rates = (before + (after - before) * (wanted - low) / (high - low)) / true[:, -1:]
    return np.where((grid > 0) & (grid < 1), rates, grid)


def _precision(ranking: Ranking, grid: Array, true: Array, false: Array) -> Array:
    """The precision at the highest threshold that reaches each recall: (b, points).

    `true` and `false` are running masses, as in `_roc`.
    """
    last_positive = _crossing_rows(true, np.maximum(grid - NUDGE, 0) * true[:, -1:])
    true_positives = _at(true, ranking.found[last_positive])
    false_positives = _at(false, ranking.level[last_positive])
    return true_positives / (true_positives + false_positives)


def _crossing_rows(sums: Array, wanted: Array) -> Array:
    """The sorted row whose mass takes a running sum past each wanted value: (b, points).

    For a value that the sum never passes, it is the last row.
    """
    if sums.dtype.kind == "i":  # Or the search would first make floats of all the sums.
        wanted = wanted.astype(sums.dtype)
    ends = [row.searchsorted(values, "right") for row, values in zip(sums, wanted)]
    return np.minimum(np.array(ends) - 1, sums.shape[1] - 2)


def _at(sums: Array, places: Array) -> Array:
    """Each resample's running sums at its own places: (b, points)."""
    return np.take_along_axis(sums, places, axis=1)


class BinsKernel(CurveKernel):
    """Computes calibration curves: the share of positives in each bin.

    A bin that a resample lacks is masked, since a refit could say no more.
    """

    def __init__(self, form: CurveForm, plan: Plan) -> None:
        super().__init__(form, plan)
        n = len(form.positive)
        self.marks = []
        """For each model, indicators of the rows, (2 * bins, n). Line 2j marks the
        negatives of bin j, and line 2j + 1 its positives."""
        for bins, grid in zip(form.scores.T, form.grids):
            # Rows of no weight may lie in bins that are not terms.
            cells = 2 * np.minimum(grid.searchsorted(bins), len(grid) - 1) + form.positive
            marks = np.ones(n), cells, np.arange(n + 1)
            self.marks.append(sparse.csc_array(marks, shape=(2 * len(grid), n)))

    def _curves(self, mass: Array) -> Array:
        sums = np.vstack([marks @ mass.T for marks in self.marks]).T
        totals = sums[:, ::2] + sums[:, 1::2]
        return np.ma.masked_where(totals == 0, sums[:, 1::2] / totals)
