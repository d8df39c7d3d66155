"""Least squares whose many indicators are left out by ``terms=``, and partialled out.

`absorbing` looks at a fitted model's design for a run of 0-1 columns of which no row has
two. If there are many, and none is a term of interest, it wraps the target. The wrapper has
only the terms of interest, and a form whose size does not depend on the number of levels.
Refits, such as those that check the kernel, are still made by the user's model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.codes import lies_within
from .._data.dataset import Data
from .._data.numbers import as_floats
from .._data.terms import chosen_terms
from .._forms.absorbed import AbsorbedForm, Levels, WithinForm
from .._forms.design import Design
from .._notes import Note
from .._resamples.facts import PlanFacts
from .._resamples.plan import Plan
from ._base import Target
from ._for_reports import Replicates
from ._model import BaseModelTarget, LinearDesign
from ._responses import for_crossed_leverage, for_leverage

MANY_LEVELS = 60
"""A factor is partialled out if it has more indicators than this. Up to here the ordinary
kernel is quick, and can studentize under any scheme."""
MOST_OTHER_COLUMNS = 400
"""The most columns besides those. Each resample decomposes a matrix of that size."""
GLANCE_ROWS = 16
"""These many rows suffice to rule a measurement out as an indicator."""
CONSTANT = 1e-10
"""A column is constant within the levels if it keeps less than this share of its size."""
SAME_FIT = 0.1
"""The within regression must give the model's coefficients to this share of their classical
standard errors. A sparse solver's own error is far below it, unless it stops short."""
RARE_EXTREME = 0.1
"""A resample can well lack a column's extreme, if under this share of rows have it."""


def absorbing(target: Target, terms: Any) -> Target:
    """The target with its largest factor partialled out, if `terms` allows that."""
    if not isinstance(target, BaseModelTarget) or len(target.names) <= MANY_LEVELS:
        return target
    if (design := target.linear_design()) is None:
        return target
    chosen = chosen_terms(terms, target.names)
    kept = np.zeros(0, np.intp) if chosen is None else design.columns[chosen]
    factor = _largest_factor(design.X, kept)
    if len(factor) <= MANY_LEVELS:
        return target
    if chosen is None:
        first = target.names[design.columns.tolist().index(factor[0])]
        text = (
            f"{len(factor):,} terms, from {first!r} on, are the indicators of one factor. "
            "If they are fixed effects, pass terms= with only the others of interest, and "
            "not the intercept. They are then partialled out, which is far quicker."
        )
        target.notes += (Note(text),)
        return target
    if (kept < 0).any() or design.X.shape[1] - len(factor) > MOST_OTHER_COLUMNS:
        return target
    absorbed = AbsorbedTarget(target, design, chosen, factor)
    return absorbed if absorbed.is_faithful() else target


def _largest_factor(X: Any, kept: Array) -> range:
    """The longest run of 0-1 columns, none of them `kept`, of which no row has two."""
    # A glance at the first rows spares a design of measurements from being copied.
    may_be_binary = np.isin(as_floats(X[:GLANCE_ROWS]), (0, 1)).all(axis=0)
    candidates = np.setdiff1d(np.flatnonzero(may_be_binary), kept)
    if len(candidates) <= MANY_LEVELS:
        return range(0)
    columns = sparse.csc_array(X[:, candidates])
    columns.eliminate_zeros()
    longest = run = range(0)
    last_run = np.full(X.shape[0], -1)  # The start of the latest run that covered each row.
    for j, start, stop in zip(candidates.tolist(), columns.indptr, columns.indptr[1:]):
        if (columns.data[start:stop] != 1).any():
            continue
        rows = columns.indices[start:stop]
        goes_on = len(run) and run.stop == j and not (last_run[rows] == run.start).any()
        run = range(run.start if goes_on else j, j + 1)
        last_run[rows] = run.start
        longest = max(longest, run, key=len)
    return longest


def rare_extremes(X: Array) -> Array:
    """A mask of the rows that hold a rare least or greatest value of some measurement."""
    lowest, highest = X.min(axis=0) == X, X.max(axis=0) == X
    ends = np.hstack([lowest, highest])[:, np.tile(~(lowest | highest).all(axis=0), 2)]
    return np.asarray(ends[:, ends.mean(axis=0) < RARE_EXTREME].any(axis=1))


@dataclass(frozen=True, eq=False)
class _Layout:
    """Where the within regression's parts lie in the model's design of p columns."""

    factor: range
    used: Array
    """The positions of the columns that the within regression has."""
    constant: int | None
    """The position of a constant column, or -1 for an intercept, if there is either."""


class AbsorbedTarget(BaseModelTarget):
    """The terms at the positions `chosen` of the target `whole`."""

    def __init__(
        self, whole: BaseModelTarget, design: LinearDesign, chosen: Array, factor: range
    ) -> None:
        super().__init__(whole.data, whole.seed)
        self.whole, self.design, self.chosen = whole, design, chosen
        self.label, self.fitted, self.notes = whole.label, whole.fitted, whole.notes
        self.presentation, self.missing_hint = whole.presentation, whole.missing_hint
        self.runs_users_code = whole.runs_users_code
        self.names = tuple(whole.names[j] for j in chosen)

        X, data, kept = design.X, self.data, design.columns[chosen]
        others = np.setdiff1d(np.arange(X.shape[1]), factor)
        given = as_floats(X[:, others])
        is_constant = (
            (np.ptp(given, axis=0) == 0) & (given[0] != 0) & ~np.isin(others, kept)
        )
        constant = (
            -1 if design.intercept else next(iter(others[is_constant].tolist()), None)
        )
        codes = (X[:, factor.start : factor.stop] @ np.arange(1, len(factor) + 1)).astype(
            np.intp
        ) - 1
        if constant is not None:  # The rows of no indicator are a level too.
            codes[codes < 0] = len(factor)
        self.levels = Levels(codes, data.weights_or_ones)

        columns = self.levels.within(given)
        left, size = (np.sqrt(self.levels.weights @ each**2) for each in (columns, given))
        columns[:, left <= CONSTANT * size] = 0
        decomposed = Design(columns, data.weights, False)
        used = decomposed.independent_columns() if decomposed.rank else np.zeros(0, np.intp)
        self.identified = decomposed.null_direction[np.searchsorted(others, kept)] == 0
        self.estimate = np.where(self.identified, whole.estimate[chosen], np.nan)
        self.layout = _Layout(factor, others[used], constant)
        to_kept = (kept[:, None] == self.layout.used) * design.units[chosen, None]
        within = WithinForm(
            columns[:, used],
            self.levels.within(as_floats(data.y)),
            data.weights,
            False,
            levels=self.levels,
            to_kept=to_kept * self.identified[:, None],
            kept_columns=given[:, np.searchsorted(others, kept)],
        )
        covered = codes >= 0
        nested = data.groups is not None and lies_within(
            codes[covered], data.groups[covered]
        )
        self._form = AbsorbedForm(within, self.estimate, nested)

    def is_faithful(self) -> bool:
        """Whether the within regression gives the model's estimate, from a fixed design."""
        within, known = self._form.within, ~np.isnan(self.estimate)
        if not known.any():
            raise ValueError(
                f"{', '.join(map(repr, self.names))} cannot be estimated beside the "
                "indicators. It is constant within their levels, or collinear with others."
            )
        noise = np.sqrt(np.average(within.residuals[:, 0] ** 2 * within.row_weights))
        std_errors = noise * np.linalg.norm(within.to_terms, axis=1)
        gaps = np.abs(within.terms(within.solution[None])[0] - self.estimate)
        close = gaps <= SAME_FIT * std_errors + CONSTANT * np.abs(self.estimate)
        return bool(close[known].all()) and self.whole.keeps_columns(
            self.design.columns[self.chosen], self.layout.used
        )

    def form(self, fixed_design: bool = False) -> AbsorbedForm:
        return self._form

    def fit(self, data: Data, seed: int) -> Any:
        return self.whole.fit(data, seed)

    def terms(self, fit: Any, data: Data) -> Array:
        """The model's own terms. A sparse solver gives numbers even for those it cannot
        estimate, so they are checked here."""
        values = self.whole.terms(fit, data)[self.chosen]
        if data.generated:
            return values
        masses = np.bincount(data.positions, data.total_weights, self.data.n)
        return np.where(self.identified & self._form.can_estimate(masses), values, np.nan)

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        if data is not self.data or kind == "cv":
            return self.whole.residuals(data, kind)
        within = self._form.within
        fitted = as_floats(data.y) - within.residuals
        if kind == "raw":
            return fitted, within.residuals, kind
        if data.groups is None or self._form.nested:
            return fitted, for_leverage(within, within.residuals, data.groups), "leverage"
        return fitted, for_crossed_leverage(within, data.groups), "leverage"

    def coefficient_errors(self, noise: Array) -> Array:
        """How errors of the responses, (b, n), move any intercept and all the slopes."""
        within, layout, X = self._form.within, self.layout, self.design.X
        slopes = noise * within.row_weights @ within.Z @ within.slopes.T
        means = (
            self.levels.means(noise.T)
            - self.levels.means(as_floats(X[:, layout.used])) @ slopes.T
        )
        errors = np.zeros((len(noise), 1 + X.shape[1]))  # The intercept comes last here.
        errors[:, layout.used] = slopes
        if len(means) > len(layout.factor):  # The constant is the baseline's mean.
            assert layout.constant is not None
            size = 1 if layout.constant < 0 else X[0, layout.constant]
            errors[:, layout.constant], means = means[-1] / size, means[:-1] - means[-1]
        errors[:, layout.factor[: len(means)]] = means.T
        return np.roll(errors, 1, axis=1)[:, 1 - self.design.intercept :]

    def thin_terms(self) -> Array:
        return self.whole.thin_terms()[self.chosen]

    # In all else it is the whole model.

    def arguments(self, fit: Any, data: Data) -> tuple[Any, ...]:
        return self.whole.arguments(fit, data)

    def rehearse(self, plan: Plan) -> None:
        self.whole.rehearse(plan)

    def labelled(self, resample: Data) -> Data:
        return self.whole.labelled(resample)

    def check_reweighting(self) -> None:
        self.whole.check_reweighting()

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        return self.whole.response_sampler(data)

    def dependence(self) -> Array:
        return self._form.within.data_influence

    def order_remedy(self) -> str | None:
        return self.whole.order_remedy()

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        return self.whole.review(plan, replicates)
