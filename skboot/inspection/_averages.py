"""Averages over the rows of what a model predicts once one of its inputs is changed.

`MarginalEffects` and `PartialDependence` describe each of their terms as an `Effect`. For a
fit f, its value in row i is ::

    e_i(f) = (f(x_i with column j at high_i) - f(x_i with column j at low_i)) / step_i

That is a slope; without the step, a contrast of two levels; and without `low` too, a plain
prediction. `AverageEffects` is the statistic that the target calls on each refit. It gives
the mean of e_i(f) over the resample, by weighting the original rows by how often they were
drawn. So the changed inputs are built once, and serve every refit. A linear model's kernel
predicts for many fits at once, and calls `of_predictions` with them all.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from .._data.dataset import Data
from .._data.rarity import FEW, count_units
from .._data.tables import InputTable
from .._data.terms import OfResample
from .._notes import Note
from .._predictors.models import Inspected
from .._resamples.seeds import FIXED_SEED
from ..model_selection._scorecard import MOST_COMPARED

FEWEST_ROWS, MOST_PREDICTIONS = 1000, 20_000
"""Each refit is evaluated on as many rows as `MOST_PREDICTIONS` allows, but on no fewer
than `FEWEST_ROWS`. Fewer rows cost less time, and add more noise to a replicate."""
SCARCE_SHARE = 0.25
"""An effect that is defined in less than this share of the rows gets extra rows, since a
random subset would hold few of them."""

_OWN_EXPOSURE = Note("Each row keeps its own exposure and offset in these averages.")


class Effect(NamedTuple):
    """A change to one input column, whose result is measured in each of the n rows.

    The result is the prediction at `high`, less any at `low`, divided by any `step`.
    """

    column: int
    high: pd.Series
    """The value that the column is set to in each row: (n,)."""
    low: pd.Series | None = None
    """The value to compare with in each row, (n,), or None for a plain prediction."""
    step: Array | None = None
    """For a slope, `high` less `low`: (n,). NaN for a row that is left out of the mean."""
    levels: tuple[Array, ...] = ()
    """The rows that hold each level involved. A resample that lacks one gives NaN."""

    def at(self, model: Inspected, table: InputTable, rows: Array) -> Array:
        """The effect in these rows, under the fit to all the data: (rows, outputs)."""
        return _Changed(model, table, [self], rows)(model.fitted)[0]


class _Changed:
    """A function from a fit to its effects in fixed rows: (effects, rows, outputs).

    The rows are stacked once for each distinct `high` or `low`, so that the fit predicts
    only once. The attributes `high` and `low` hold each effect's blocks of that stack, or
    -1 for none.
    """

    def __init__(
        self, model: Inspected, table: InputTable, effects: Sequence[Effect], rows: Array
    ) -> None:
        # Keyed by identity, so that a baseline that levels share is predicted once.
        ends = {
            id(end): (effect.column, end)
            for effect in effects
            for end in (effect.high, effect.low)
            if end is not None
        }
        block = {key: i for i, key in enumerate(ends)}
        self.high = [block[id(effect.high)] for effect in effects]
        self.low = [block.get(id(effect.low), -1) for effect in effects]
        self.steps = np.array(
            [np.ones(len(rows)) if e.step is None else e.step[rows] for e in effects]
        )
        X = table.stacked(rows, [{j: values.take(rows)} for j, values in ends.values()])
        self.predict = model.predictor(X, np.tile(rows, len(ends)))

    def __call__(self, fit: Any) -> Array:
        return np.array([each[0].T for each in self.effects(self.predict(fit).T[None])])

    def effects(self, predictions: Array) -> Iterator[Array]:
        """Each effect, (b, outputs, rows), from b fits' predictions for the whole stack."""
        blocks = predictions.reshape(*predictions.shape[:2], -1, self.steps.shape[1])
        for high, low, step in zip(self.high, self.low, self.steps):
            change = blocks[:, :, high] - (0.0 if low < 0 else blocks[:, :, low])
            yield np.divide(change, step, out=change)


class AverageEffects(OfResample):
    """Each effect's mean over a resample's rows, for one output after another.

    That is the mean of the full fit's effects, which are known for every row, plus the mean
    change from those to this fit's. On large data the change is taken from some of the
    rows, so that a resample's cost does not grow with them.

    With `subgroups`, which gives each row's as a code, an effect has a mean in each. The
    differences of all their pairs follow.
    """

    def __init__(
        self,
        model: Inspected,
        table: InputTable,
        effects: Sequence[Effect],
        subgroups: Array | None = None,
    ) -> None:
        n = model.data.n
        codes = np.zeros(n, np.intp) if subgroups is None else subgroups
        self.members = codes == np.arange(codes.max() + 1)[:, None]
        """A mask of each subgroup's rows: (subgroups, n)."""
        full = np.array([effect.at(model, table, np.arange(n)) for effect in effects])
        self.full = np.ascontiguousarray(np.nan_to_num(full).transpose(1, 0, 2))
        """The full fit's effects, with 0 where undefined: (n, effects, outputs)."""
        self.counts = ~np.isnan(full[..., 0])
        """A mask of the rows that count towards each effect's mean: (effects, n)."""
        self.levels = [effect.levels for effect in effects]
        self.own_weights = model.own_weights
        self.notes = (*model.notes, _OWN_EXPOSURE) if model.shifted else model.notes
        # A fixed seed, so that the statistic is the same function in every run.
        order = np.random.default_rng(FIXED_SEED).permutation(n)
        predictions_per_row = sum(1 if effect.low is None else 2 for effect in effects)
        n_rows = max(FEWEST_ROWS, MOST_PREDICTIONS // predictions_per_row)
        extra_rows = [
            order[counted[order]][: n_rows // 4]
            for counted in (self.counts[:, None] & self.members).reshape(-1, n)
            if counted.mean() < SCARCE_SHARE
        ]
        self.rows = np.unique(np.concatenate([order[:n_rows], *extra_rows]))
        """The rows in which each refit is evaluated."""
        self.changed = _Changed(model, table, effects, self.rows)
        self.before = self.changed(model.fitted).transpose(0, 2, 1)
        """The full fit's effects in those rows: (effects, outputs, rows)."""
        self.undefined = [np.flatnonzero(~counted[self.rows]) for counted in self.counts]
        """For each effect, the positions among those rows at which it is undefined."""
        self.inputs, self.by_row = self.changed.predict.X, self.changed.predict.by_row

    def __call__(self, fit: Any, data: Data) -> Array:
        """The mean effects of `fit` over the resample `data`, in the order of `_laid_out`.

        An effect is NaN if the resample lacks one of its levels.
        """
        n = self.counts.shape[1]
        # New rows from a fitted law cannot be traced to the data's, which then count alike.
        new_rows = data.source is None and data.n != n
        mass = (
            np.ones(n) if new_rows else np.bincount(data.positions, data.total_weights, n)
        )
        return self.of_predictions(self.changed.predict(fit).T[None], mass[None])[0]

    def of_predictions(self, predictions: Array, mass: Array) -> Array:
        """The mean effects of b fits, (b, k), over resamples with these weights, (b, n).

        `predictions`, (b, outputs, m), are the fits' for the changed `inputs`.
        """
        own = (mass * self.own_weights)[:, None] * self.members  # (b, subgroups, n).
        in_rows = own.take(self.rows, axis=2)
        changes = []
        for e, effect in enumerate(self.changed.effects(predictions)):
            effect -= self.before[e]
            effect[..., self.undefined[e]] = 0
            changes.append(in_rows @ effect.transpose(0, 2, 1))
        means = _means(np.tensordot(own, self.full, 1), own, self.counts)
        means += _means(np.stack(changes, axis=2), in_rows, self.counts[:, self.rows])
        for e, levels in enumerate(self.levels):
            for level_rows in levels:
                means[~mass.take(level_rows, axis=1).any(axis=1), :, e] = np.nan
        return _laid_out(means, np.subtract)

    def thin(self, data: Data) -> Array:
        """A mask of the terms that involve a level or subgroup of only a few units."""
        is_thin = [
            any(count_units(level_rows, data.groups) <= FEW for level_rows in levels)
            for levels in self.levels
        ]
        is_small = np.array(
            [count_units(np.flatnonzero(rows), data.groups) <= FEW for rows in self.members]
        ) & (len(self.members) > 1)
        masks = np.logical_or.outer(is_small, is_thin)[..., None]
        return _laid_out(masks.repeat(self.full.shape[2], axis=2)[None], np.logical_or)[0]


def pairs_of(count: int) -> list[tuple[int, int]]:
    """The pairs of that many subgroups that are compared."""
    return list(combinations(range(count), 2)) if count <= MOST_COMPARED else []


def _laid_out(values: Array, compare: np.ufunc) -> Array:
    """Values, (b, subgroups, effects, outputs), as b vectors, and then those of the pairs.

    Both parts go by output, within that by effect, and within that by subgroup or pair.
    """
    first, second = np.array(pairs_of(values.shape[1]), np.intp).reshape(-1, 2).T
    halves = values, compare(values[:, first], values[:, second])
    return np.hstack([half.swapaxes(1, 3).reshape(len(values), -1) for half in halves])


def _means(sums: Array, mass: Array, counted: Array) -> Array:
    """Weighted sums, (b, subgroups, effects, outputs), over the mass of the counted rows.

    `mass` is (b, subgroups, rows), and the mask `counted` (effects, rows). An effect whose
    rows have no mass is NaN.
    """
    total = np.tensordot(mass, counted.T * 1.0, 1)
    return sums / np.where(total > 0, total, np.nan)[..., None]
