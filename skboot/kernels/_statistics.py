"""Kernels for the built-in statistics, such as the mean, the correlation and quantiles.

`find_kernel` calls `statistic_kernel`, which takes the first of these that the statistic
and the plan allow. Each gives the terms of b resamples, (b, k).

- `MomentKernel` needs only each resample's sums of the centred values and their products.
- `OrderKernel` sorts each column once, and reads each resample's counts in that order.
- `StackKernel` lays the resamples out as (b, rows, columns), and evaluates them together.

On many rows the first two may offer a shortcut: counts of the distinct values for moments,
and Beta draws of order statistics for quantiles.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._checks import Array
from .._forms.base import Form, StatisticForm
from .._forms.statistics.moments import MomentStatistic
from .._forms.statistics.order import OrderStatistic, quantile_levels
from .._forms.statistics.sparse import SparseMomentsForm
from .._forms.statistics.sums import MomentSums
from .._forms.statistics.total import Total
from .._resamples.batch import Batch, FullSample, RowBatch, Table, View
from .._resamples.capabilities import pools_of
from .._resamples.chunks import CHUNK, parts
from .._resamples.plan import Plan
from ._base import RELATIVE_ROUNDING, Kernel, Shortcut, data_tolerance
from ._distinct import distinct_values

SHORTCUTS_ABOVE = 1000
"""Up to this many rows the exact draws are quick enough."""
NEAR_ZERO = 1e-9
"""A variance below this share of the data's, or a mean below this share of their standard
deviation, may be a zero that rounding in the sums has hidden."""


def statistic_kernel(form: Form, plan: Plan) -> Kernel | None:
    """A kernel if the form is a built-in statistic that the plan allows, or else None."""
    if isinstance(form, SparseMomentsForm) and plan.offers(View.COUNTS | View.WEIGHTS):
        return SparseMomentKernel(form, plan)
    if not isinstance(form, StatisticForm):
        return None
    kernel = _inner_kernel(form, plan)
    if kernel is None or form.outer is None:
        return kernel
    return Composed(kernel, form.outer)


def _inner_kernel(form: StatisticForm, plan: Plan) -> Kernel | None:
    """The kernel of the statistic itself, before any `outer` function of its value."""
    statistic = form.statistic
    if isinstance(statistic, MomentStatistic) and plan.offers(View.SUMS):
        return MomentKernel(form, statistic, plan)
    if isinstance(statistic, Total) and plan.offers(View.SUMS):
        return TotalKernel(form, plan)
    order_views = View.COUNTS | View.WEIGHTS if form.arrays.counted else View.COUNTS
    if isinstance(statistic, OrderStatistic) and plan.offers(order_views):
        return OrderKernel(form, statistic, plan)
    return StackKernel(form, plan) if plan.stacked_rows() else None


class _StatisticKernel(Kernel):
    """The base of these kernels: a form, its arrays, and a tolerance on their scale."""

    def __init__(self, form: StatisticForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form, self.arrays = form, form.arrays
        self.tolerance = data_tolerance(form.arrays.X)


class StackKernel(_StatisticKernel):
    """Evaluates any built-in statistic on stacks of resamples."""

    name = "vectorized"

    def __call__(self, batch: Batch) -> Array:
        pieces = parts(batch.size, self.arrays.X.size)
        evaluate = self.form.statistic.evaluate
        return np.concatenate([evaluate(batch.stack(p, self.arrays)) for p in pieces])


class MomentKernel(_StatisticKernel):
    """Computes a function of means, variances and covariances from sums over the rows."""

    name = "moments"

    def __init__(self, form: StatisticForm, statistic: MomentStatistic, plan: Plan) -> None:
        super().__init__(form, plan)
        self.statistic, self.sums = statistic, MomentSums(statistic, self.arrays)
        self.table = plan.prepare(Table(self.sums.values))

    def __call__(self, batch: RowBatch) -> Array:
        count, weights = None, self.arrays.weights
        if self.plan.offers(View.WEIGHTS):
            # Random weights leave the number of rows as it is, but not their total.
            if weights is None:
                count = np.reshape(batch.sizes(), (-1, 1))
            else:
                count = (weights > 0).sum(0)
        total = np.reshape(batch.masses(), (-1, 1))
        moments = self.sums.moments(batch.sums(self.table), total, count)
        values = self.statistic.of(moments)
        # Where rounding could hide a zero, leave the resample to refitting.
        if self.statistic.uses_var:
            unsure = moments.var < NEAR_ZERO * self.sums.spread
            values[unsure.any(axis=1)] = np.nan
        if self.statistic.divides_by_mean:
            unsure = np.abs(moments.mean) < NEAR_ZERO * np.sqrt(self.sums.spread)
            values[unsure.any(axis=1)] = np.nan
        return values

    def shortcut(self) -> Shortcut | None:
        values = self.sums.values
        if len(values) <= SHORTCUTS_ABOVE:
            return None
        return distinct_values(self.plan, values, Table(values), self.sums.rounded)


class SparseMomentKernel(Kernel):
    """Computes the moments of nearly empty columns from each resample's counts."""

    name = "moments"

    def __init__(self, form: SparseMomentsForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form

    def __call__(self, batch: RowBatch) -> Array:
        are_weights = self.plan.offers(View.WEIGHTS)
        pieces = parts(batch.size, max(self.form.deviations.shape), CHUNK // 2)
        return np.concatenate(
            [self.form.of_counts(batch.counts(p), are_weights) for p in pieces]
        )


class TotalKernel(_StatisticKernel):
    """Computes weighted totals, which are themselves sums over the rows."""

    name = "moments"

    def __init__(self, form: StatisticForm, plan: Plan) -> None:
        super().__init__(form, plan)
        X, weights = self.arrays.X, self.arrays.weights
        values = X if weights is None else X * weights
        self.tolerance = RELATIVE_ROUNDING * np.abs(values).sum(axis=0)
        self.table = plan.prepare(Table(values))

    def __call__(self, batch: RowBatch) -> Array:
        return batch.sums(self.table)


class OrderKernel(_StatisticKernel):
    """Computes quantiles and trimmed means from one sort, and each resample's counts."""

    name = "order_statistics"

    def __init__(self, form: StatisticForm, statistic: OrderStatistic, plan: Plan) -> None:
        super().__init__(form, plan)
        self.statistic = statistic
        X, weights = self.arrays.X, self.arrays.weights
        cell_weights = None if weights is None else np.broadcast_to(weights, X.shape)
        self.columns = []
        """For each column: its rows of positive weight, in rising order of value; their
        values, (1, rows); and their weights, or None if the data are unweighted."""
        for j, column in enumerate(X.T):
            order, sorted_weights = np.argsort(column), None
            if cell_weights is not None:
                order = order[cell_weights[order, j] > 0]
                if self.arrays.weighted:
                    sorted_weights = cell_weights[order, j]
            self.columns.append((order, column[None, order], sorted_weights))

    @cached_property
    def _without_each_row(self) -> Array | None:
        """Unweighted quantiles with each row left out, (n, k), or None for other terms.

        It matters only whether the row ranks below the quantile, above it, or next to it.
        """
        levels = quantile_levels(self.statistic, len(self.columns))
        if levels is None or self.arrays.weighted:
            return None
        values = np.empty(self.arrays.X.shape)
        for j, (order, ascending, _) in enumerate(self.columns):
            m, statistic = len(order), self.statistic.of_column(j)
            place = int((m - 2) * levels[j])
            near = np.arange(max(place - 1, 0), min(place + 3, m))
            # The last row of counts leaves out none, as when the row is another sample's.
            counts = 1 * (np.arange(m) != np.append(near, -1)[:, None])
            quantiles = statistic.of_sorted(ascending, counts, False)
            values[:, j] = quantiles[-1]
            values[order, j] = quantiles[np.arange(m).clip(near[0], near[-1]) - near[0]]
        return values

    def __call__(self, batch: RowBatch) -> Array:
        leaves_one = self.plan.offers(View.LEFT_OUT) and not isinstance(batch, FullSample)
        if leaves_one and self._without_each_row is not None:
            return self._without_each_row[batch.left_out()]
        values = np.empty((batch.size, len(self.columns)))
        for part in parts(batch.size, len(self.arrays.X)):
            counts = batch.counts(part)
            for j, (order, ascending, weights) in enumerate(self.columns):
                mass = counts.take(order, axis=1)
                if weights is not None:
                    mass = mass * weights
                if self.arrays.counted:  # The mass is then a whole number of observations.
                    mass = np.rint(mass)
                weighted = weights is not None and not self.arrays.counted
                statistic = self.statistic.of_column(j)
                values[part, j] = statistic.of_sorted(ascending, mass, weighted)
        return values

    def shortcut(self) -> Shortcut | None:
        """Beta draws, for quantiles of many unweighted rows drawn independently."""
        levels = quantile_levels(self.statistic, len(self.columns))
        if levels is None or len(self.arrays.X) <= SHORTCUTS_ABOVE or self.arrays.weighted:
            return None
        pools, each = pools_of(self.plan) or [], self.statistic.copies
        # Columns that share rows are dependent, so each must have a pool to itself.
        columns = [ascending[0] for _, ascending, _ in self.columns[::each]]
        if [len(rows) for rows, _ in pools] != [*map(len, columns)]:
            return None
        samples = [*zip(columns, (m for _, m in pools))]
        return Shortcut("beta_draws", partial(_quantile_draws, levels[:each], samples))


def _quantile_draws(
    levels: list[float],
    samples: list[tuple[Array, int]],
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Draw `size` replicates of each sample's quantiles: (size, samples * levels).

    A sample is its n sorted values and the number m that a resample draws from them. To
    draw a value is to take the one at floor(n U), for a uniform U. That keeps the order, so
    a resample's order statistics come from those of m uniforms, and a quantile needs two.
    """
    quantiles = []
    for ascending, m in samples:
        # A quantile lies a fraction of the way from one rank, counted from 0, to the next.
        places = [divmod((m - 1) * q, 1) for q in levels]
        ranks = {rank for rank, _ in places}
        ranks |= {rank + 1 for rank, fraction in places if fraction > 0}
        # The r-th of m uniforms is Beta(r, m - r + 1). Those above it are uniform again.
        at_rank = {}
        previous, uniform = -1.0, np.zeros(size)
        for rank in sorted(ranks):
            uniform = uniform + (1 - uniform) * rng.beta(rank - previous, m - rank, size)
            positions = (uniform * len(ascending)).astype(np.intp)
            at_rank[rank] = ascending.take(positions, mode="clip")
            previous = rank
        for rank, fraction in places:
            lower = at_rank[rank]
            upper = at_rank[rank + 1] if fraction > 0 else lower
            quantiles.append(lower + fraction * (upper - lower))
    return np.column_stack(quantiles)


class Composed(Kernel):
    """Applies a function, `outer`, to the replicates of another kernel or its shortcut."""

    def __init__(self, inner: Kernel, outer: Callable[[Array], Array]) -> None:
        super().__init__(inner.plan)
        self.inner, self.outer, self.name = inner, outer, inner.name
        self.tolerance = inner.tolerance

    def __call__(self, batch: Batch) -> Array:
        return self.outer(self.inner(batch))

    def shortcut(self) -> Shortcut | None:
        inner = self.inner.shortcut()
        if inner is None:
            return None
        return Shortcut(inner.name, partial(self._sample, inner))

    def _sample(self, inner: Shortcut, size: int, rng: np.random.Generator) -> Array:
        return self.outer(inner.sample(size, rng))
