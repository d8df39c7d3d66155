"""Few successes or few failures: proportions, and the metrics of a confusion matrix.

The rows fall in a few cells, and the terms are functions of the cells' shares. Those get a
Dirichlet posterior. Its prior is one row that would raise the term and one that would lower
it, which for a proportion is the uniform prior, and gives nearly Wilson's interval.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._data.containers import Samples, like, like_samples
from ..._data.dataset import Data
from ..._data.numbers import same_numbers
from ..._forms.base import StatisticForm
from ..._forms.metrics import CONFUSION_METRICS, MetricForm
from ..._forms.statistics.moments import Mean
from ..._resamples.plan import Plan
from ...inference._replication import Replication
from ...kernels import scores_of
from ...targets import Target

FEW_COUNTS = 10
"""A term is hard if fewer rows than this move it in one of the two directions."""
MOST_CELLS = 1000
_SHARES = ("accuracy_score", "zero_one_loss", "hamming_loss")


@dataclass(frozen=True, eq=False)
class Tabulation:
    """Some of the terms, as a function of the mass in each of `size` cells."""

    cells: Array
    """Each row's, or -1 if it belongs to another sample."""
    size: int
    evaluate: Callable[[Array], Array]
    """From (b, size) to (b, terms)."""
    draws: int = 10_000

    def slopes(self, counts: Array) -> Array:
        """How far one more row in each cell moves each term: (size, terms)."""
        masses = counts + 2 / self.size + np.eye(self.size + 1, self.size, -1)
        values = self.evaluate(masses)
        return np.nan_to_num(values[1:] - values[0])


def _sides(slopes: Array) -> list[Array]:
    """For up and for down, each cell's squared slope as a share of the steepest."""
    sides = [np.maximum(sign * slopes, 0) ** 2 for sign in (1, -1)]
    return [
        side / side.max(axis=0)
        for side in (s[:, s.any(axis=0)] for s in sides)
        if side.size
    ]


def dirichlet(
    target: Target,
    plan: Plan,
    replication: Replication,
    asked: bool,
    rng: np.random.Generator,
) -> Array | None:
    data, tabulations = plan.data, _tabulations(target)
    # Clusters share their luck, which only the bootstrap knows. But it may show nothing.
    if not tabulations or (data.groups is not None and not replication.constant.all()):
        return None
    joint = np.zeros(data.n, np.intp)
    for own in tabulations:
        joint = pd.factorize(joint * (own.size + 1) + own.cells + 1)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(joint), prepend=-1))
    if len(first) > MOST_CELLS:
        return None
    # With weights, a cell's mass is like that of fewer rows of one greater weight.
    weights = np.ones(data.n) if data.weights is None else data.weights
    weights = weights * weights.sum() / (weights @ weights) * (plan.n_units / data.n)
    counts = np.bincount(joint, weights)
    members = [own.cells[first, None] == np.arange(own.size) for own in tabulations]
    slopes = [own.slopes(counts @ marks) for own, marks in zip(tabulations, members)]
    if not (asked or _is_hard(counts, members, slopes)):
        return None

    draws = min(
        tabulations[0].draws, max(2000, 10**6 // max(len(first), tabulations[0].size))
    )
    masses = rng.standard_gamma(counts, (draws, len(counts)))
    priors = [_prior(own) for own in slopes]
    # Models of the same rows share half of the prior, so their difference gets the rest.
    paired = not isinstance(data.X, Samples) and len({own.size for own in tabulations}) == 1
    common = np.min(priors, axis=0) / 2 if paired else np.zeros(1)
    shared, each = rng.standard_gamma(common, (draws, len(common))), []
    for own, marks, prior in zip(tabulations, members, priors):
        alone = rng.standard_gamma(prior - common, (draws, own.size))
        each.append(own.evaluate(masses @ marks + shared + alone))
    return np.hstack(each)


def _prior(slopes: Array) -> Array:
    shares = [(side / side.sum(axis=0)).mean(axis=1) for side in _sides(slopes)]
    return sum(shares, np.zeros(len(slopes)))


def _is_hard(counts: Array, members: list[Array], slopes: list[Array]) -> bool:
    """Whether any term is, or the difference between two models of the same rows."""
    for marks, own in zip(members, slopes):
        if any((counts @ marks @ side).min() < FEW_COUNTS for side in _sides(own)):
            return True
    whole = [(m, own) for m, own in zip(members, slopes) if m.any(axis=1).all()][:10]
    for (a, first), (b, second) in combinations(whole, 2):
        gaps = (a @ first - b @ second)[:, 0] / max(np.ptp(first), np.ptp(second), 1e-300)
        if counts[np.abs(gaps) > 0.1].sum() < 2 * FEW_COUNTS:
            return True
    return False


def _tabulations(target: Target) -> list[Tabulation]:
    form = target.as_metric() or target.form()
    with np.errstate(all="ignore"):
        if isinstance(form, MetricForm):
            return _of_metric(form)
        if isinstance(form, StatisticForm):
            return _of_proportions(form)
        return _of_function(target) if target.runs_users_code else []


def _of_proportions(form: StatisticForm) -> list[Tabulation]:
    plain = isinstance(form.statistic, Mean) and form.outer is None
    if (
        not plain
        or form.arrays.X.shape[1] > 100
        or not np.all(np.equal(form.bounds()[1], 1))
    ):
        return []
    X, marks = form.arrays.X, form.arrays.weights
    cells = X if marks is None else np.where(marks > 0, X, -1)
    return [Tabulation(column, 2, _share) for column in cells.T.astype(np.intp)]


def _share(masses: Array) -> Array:
    return masses[:, 1:] / masses.sum(axis=1, keepdims=True)


def _of_metric(form: MetricForm) -> list[Tabulation]:
    if (
        form.name not in (*CONFUSION_METRICS, *_SHARES)
        or form.choose
        or form.folds is not None
    ):
        return []
    y, each = form.y.astype(np.intp), form.predictions.T.astype(np.intp)
    if form.name in _SHARES:  # Only right and wrong matter.
        y, each = np.zeros_like(y), (form.y != form.predictions.T).astype(np.intp)
    classes = max(2, y.max() + 1, each.max() + 1)
    if form.options.get("positive") == -1 or classes * classes > MOST_CELLS:
        return []
    true, predicted = np.divmod(
        np.arange(2 if form.name in _SHARES else classes**2), classes
    )
    cells = replace(form, y=true * 1.0, predictions=predicted[:, None] * 1.0, weights=None)
    scores = scores_of(cells)
    assert scores is not None
    return [
        Tabulation(y * classes + p, len(true), lambda m: form.sign * scores(m))
        for p in each
    ]


def _of_function(target: Target) -> list[Tabulation]:
    """A function of one or two columns of 0s and 1s is given data with the drawn shares."""
    data = target.data
    columns = [np.asarray(part) for part in data.arguments if np.ndim(part) == 1]
    plain = len(columns) == len(data.arguments) <= 2 and data.n <= 5000
    if not plain or data.weights is not None or data.row_params or data.groups is not None:
        return []
    if not all(c.dtype.kind in "biuf" and np.isin(c, (0, 1)).all() for c in columns):
        return []
    several = isinstance(data.X, Samples)
    if several:
        cells = np.concatenate([2 * i + c for i, c in enumerate(columns)])
    else:
        cells = columns[0] if len(columns) == 1 else 2 * columns[0] + columns[1]
    cells, size = cells.astype(np.intp), 2 * len(columns)
    own = Tabulation(
        cells, size, partial(_on_made_data, target, max(2000, 8 * data.n)), 1000
    )
    # It must depend on the shares alone, and not on the number or the order of the rows.
    again = _on_made_data(
        target, 3 * data.n, np.bincount(cells, minlength=size)[None] * 1.0
    )
    return [own] if same_numbers(target.estimate, again[0]) else []


def _on_made_data(target: Target, rows: int, masses: Array) -> Array:
    data, values = target.data, []
    for counts in np.rint(masses * rows / masses.sum(axis=1, keepdims=True)).astype(
        np.intp
    ):
        cells = np.repeat(np.arange(len(counts)), counts)
        columns = [cells] if len(counts) == 2 else [cells // 2, cells % 2]
        if isinstance(data.X, Samples):
            columns = [cells[cells // 2 == i] % 2 for i in range(len(counts) // 2)]
        made = [
            like(old, new.astype(np.asarray(old).dtype))
            for old, new in zip(data.arguments, columns)
        ]
        if isinstance(data.X, Samples):
            made = [like_samples(data.X, made)]
        values.append(
            target.trial(replace(Data(*made), params=data.params, generated=True))
        )
    return np.array(values)
