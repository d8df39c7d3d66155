"""Refitting a scikit-learn estimator, pipeline or search, and reading its terms.

`RefittedEstimator` refits the model to each resample (`_refit`) and reads k terms from the
fit: its natural parameters, aligned by label to the full fit's (`_parameters`), or a
statistic. A term that a resample cannot estimate is NaN, as when its column is constant or
collinear. One that separation leaves unbounded gets its limit, which may be infinite.
"""

from __future__ import annotations

from functools import cached_property
from itertools import compress
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from sklearn import linear_model

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import GROWTH, column_names, limit_of
from ..._data.terms import OfResample, apply_statistic
from ..._forms.design import Design, is_decomposable
from ..._notes import Note
from ..._process import quietly
from ..._resamples.computable import Diverged
from ...exceptions import ReliabilityWarning
from .._base import spare_copy
from .._estimable import (
    ABSENT_OR_SEPARATED,
    SEPARATED,
    as_design,
    diverging_direction,
    limits,
    null_direction,
)
from .._model import BaseModelTarget
from ._anonymous import ValueMatcher
from ._columns import Columns
from ._components import components_of, reorder
from ._likeness import same_attributes
from ._linear import (
    is_unpenalized,
    selects_terms,
)
from ._parameters import (
    ATTRIBUTES,
    Grid,
    ParameterReader,
    has_intercept,
    is_softmax,
    natural_attribute,
)
from ._penalized import IdentificationCheck
from ._refit import Fit, Refitter
from ._separation import separated_in
from ._structure import counterparts, is_search, transform_copy, unwrap
from ._support import with_coefficients_moved
from ._units import OriginalUnits, original_units

RANK_MARGIN = 1e-3
"""A refit's cutoff for singular values is at most this share of the smallest that the full
fit kept, both relative to the largest. That leaves room for a resample's to be smaller."""
CLEARLY_FULL_RANK = 1e-7
"""Least squares whose smallest singular value exceeds this share of its largest is far from
singular in float64, and is spared the check for collinearity."""
UNMOVED = 1e-7
"""The relative change in a statistic that is put down to rounding, when the coefficients
move in a direction that the data cannot see."""
MATCHING_ROWS = 1000
"""The most original rows that a fit to made-up data transforms to have its columns matched.
It bounds the cost, and gives correlations a standard error of about 0.03."""


class RefittedEstimator(BaseModelTarget):
    """A model whose terms are its natural parameters, or what `statistic` returns.

    `fallback` is the statistic for a model that has no natural parameters. In the full fit,
    `last` is the final model and `steps` are what the columns pass through before it.

    For natural parameters, `reader` reads each fit and `grid` holds the full fit's labels.
    Where they are needed, `matcher` pairs anonymous columns, `identification` finds a
    penalized model's lost terms, and `units` undoes the scalers. For any other statistic,
    all four helpers are None.
    """

    missing_hint = ABSENT_OR_SEPARATED

    def __init__(
        self, estimator: Any, statistic: Any, data: Data, seed: int, fallback: Any = None
    ) -> None:
        super().__init__(data, seed)
        self.refitter = Refitter(estimator, data, seed)
        self.fitted = self.refitter.fitted
        self.runs_users_code = bool(self.refitter.foreign)
        self.steps, self.last = unwrap(self.fitted)
        self.label = type(self.last).__name__
        if self.last is not self.fitted:
            self.label += f" in {type(self.fitted).__name__}"
        self.inputs = column_names(data.X)
        self.unpenalized = hasattr(self.last, "coef_") and is_unpenalized(self.last)
        self.lost_rank = self.selects = False
        self.identification: IdentificationCheck | None = None
        self.matcher: ValueMatcher | None = None

        attribute = natural_attribute(self.last)
        statistic = self.take_statistic(statistic)
        self.units: OriginalUnits | None = None
        if statistic is None and attribute is None:
            statistic = fallback or self._refuse_without_terms()
        if isinstance(statistic, str) and statistic in ATTRIBUTES:
            attribute = statistic if hasattr(self.last, statistic) else None
        elif statistic is not None:
            attribute = None
        self.statistic = statistic
        self.reader: ParameterReader | None = None
        full_fit = Fit(self.fitted)
        if isinstance(self.last, linear_model.LinearRegression):
            self._check_rank(self.design)
        self.overwrites = False
        """Whether the statistic changes the model that it is given."""
        if attribute is None:
            is_users_function = callable(statistic) and not self._given_names
            model = spare_copy(self.fitted) if is_users_function else self.fitted
            self.name_statistic(self._read_statistic(model, data))
            self.overwrites = is_users_function and not same_attributes(model, self.fitted)
        else:
            self._name_parameters(attribute)
        self.estimate = self.terms(full_fit, data)
        self._add_notes()

    def _refuse_without_terms(self) -> NoReturn:
        """Raise the error for a model that has neither parameters nor a statistic."""
        if is_search(self.last):
            raise ValueError(
                "The search keeps no best_estimator_. Pass refit=True to it, or pass a "
                'statistic such as "best_score_".'
            )
        raise ValueError(
            f"{self.label} has no coef_, feature_importances_, components_ or "
            "cluster_centers_. Say which numbers you want, for example "
            "statistic=lambda model: model.predict(X_new)."
        )

    def _name_parameters(self, attribute: str) -> None:
        """Name the terms after the full fit's `attribute`, and set up what reads refits."""
        y = self.data.y
        outputs = ["y"] if y is None else column_names(y, "y")
        intercept = attribute == "coef_" and has_intercept(self.last)
        self.reader = reader = ParameterReader(
            self.last, attribute, intercept and self.statistic is None, outputs
        )
        features = reader.features(self.steps, self.last, self.inputs)
        grid = reader.read(self.last, features)
        if features.dropped and {*grid.columns} - {None} <= {*self.inputs}:
            # The reader lists dropped columns last, so restore the order of X.
            order = [None, *self.inputs]
            columns = sorted(grid.columns, key=order.index)
            grid = Grid(
                grid.rows, columns, grid.aligned(Grid(grid.rows, columns, grid.values))
            )
        self.grid = grid
        self.names = grid.names(self.inputs if self.presentation.what else ())
        if self.original_units:
            self.units, notes = original_units(self.fitted, self.data, features.names)
            self.notes += notes
        self.selects = reader.tracer.selects or selects_terms(self.last)
        if features.anonymous and ValueMatcher.suits(self.design, features):
            self.matcher = ValueMatcher(self.design, features, self._makers())
        if attribute == "coef_" and not self.unpenalized and features.names:
            design = self.design
            if design is not None and design.shape[1] == len(features.names):
                self.identification = IdentificationCheck(design, features.names, intercept)

    def _makers(self) -> str:
        """The names of the steps to suspect when a column changes its meaning, as text."""
        steps = [type(step).__name__ for step in self.steps]
        return " or ".join(dict.fromkeys(self.refitter.foreign or steps))

    def _check_rank(self, design: Any) -> None:
        """Set `lost_rank` if LinearRegression dropped a direction that the design has.

        It drops those that are small in the data's own units. If it lost none, the
        template's `tol` is lowered as needed, so that resamples lose none either.
        """
        rank = getattr(self.last, "rank_", None)
        if rank is None or design is None or sparse.issparse(design):
            return
        if rank < min(design.shape[1], len(design) - 1) and is_decomposable(*design.shape):
            true_rank = Design(design, self.data.weights, self.last.fit_intercept).rank
            self.lost_rank = rank < true_rank
        if self.lost_rank or rank == 0:
            return
        # Keep a resample from dropping a direction that the full fit kept.
        margin = RANK_MARGIN * self.last.singular_[rank - 1] / self.last.singular_[0]
        for blank, fitted in counterparts(self.refitter.template, self.fitted):
            if fitted is self.last and hasattr(blank, "tol"):
                blank.tol = min(blank.tol, margin)

    def _add_notes(self) -> None:
        """Add the notes on a full fit that lost rank, or that selects terms."""
        if self.lost_rank:
            text = (
                f"LinearRegression kept rank {self.last.rank_} of "
                f"{self.last.n_features_in_} because the columns' scales differ so "
                "much, and its coefficients are not those of least squares. Rescale "
                "the columns, or lower its tol."
            )
            self.notes += (Note(text, ReliabilityWarning),)
        if self.selects:
            text = (
                "Terms that are not selected count as 0; see selection_frequency_. The "
                "ordinary bootstrap is unreliable for coefficients at or near zero."
            )
            self.notes += (Note(text),)

    def fit(self, data: Data, seed: int) -> Fit:
        """Refit the model to a resample, recording its design if `terms` will read that."""
        needs_design = self.unpenalized or bool(self.identification or self.matcher)
        # A statistic that reads the resample must get it as it was before the fit.
        needs_copy = (
            isinstance(self.statistic, OfResample) and self.refitter.may_change_data
        )
        return self.refitter.fit(
            data.copy() if needs_copy else data, seed, record=needs_design
        )

    def arguments(self, fit: Fit, data: Data) -> tuple[Any, ...]:
        return (fit.model, *data.arguments)

    def model_in(self, fit: Fit) -> Any:
        return fit.model

    def terms(self, fit: Fit, data: Data) -> Array:
        """The terms of a fit to `data`, (k,), with NaN for those that it cannot estimate.

        An unpenalized fit is checked for collinearity and separation. A term that
        separation moves gets its limit in a resample, and NaN in the full fit. If
        separation leaves no term finite, it raises `Diverged`.
        """
        last = unwrap(fit.model)[1]
        if fit.model is not self.fitted and np.isnan(self.estimate).all():
            return self.estimate.copy()  # What the data cannot estimate, no resample can.
        if not self.unpenalized or (rows := self._rows_to_check(fit, last, data)) is None:
            return self._terms(fit, data, None)
        X, y, weights = rows
        values = self._terms(fit, data, null_direction(X, weights, has_intercept(last)))
        if (separated := separated_in(last, X, y)) is None or not separated.any():
            return values
        direction = diverging_direction(X, weights, has_intercept(last), separated)
        term_limits: Array | float = np.nan
        if fit.model is not self.fitted:
            term_limits = limits(values, self.estimate)
            if self.reader is None:  # The product with 0 keeps missing terms missing.
                term_limits = (
                    self._statistic_limits(fit.model, data, direction) + 0 * values
                )
        if direction is None and not np.isfinite(term_limits).any():
            raise Diverged(SEPARATED, term_limits)
        if direction is None:
            bounded = np.nan * values
        else:
            bounded = self._terms(fit, data, direction)
        return np.where(np.isnan(bounded), term_limits, bounded)

    def _statistic_limits(self, model: Any, data: Data, direction: Array | None) -> Array:
        """The statistic's limits, (k,), as the separated coefficients grow without bound.

        The coefficients that `direction` marks move on, away from the full fit's. Without
        a direction, all grow in proportion. A probability's limit is finite.
        """
        drift = _coefficients(unwrap(model)[1])
        full = _coefficients(self.last)
        if direction is not None and drift.shape == full.shape:
            diverges = _with_intercept_entry(direction, self.last) != 0
            drift = (drift - full) * diverges
        # They have drifted once already.
        moved = (with_coefficients_moved(model, (times - 1) * drift) for times in GROWTH)
        with quietly():
            return limit_of(*(self._statistic_terms(m, data) for m in moved))

    def _terms(self, fit: Fit, data: Data, free: Array | None) -> Array:
        """The terms of a fit, (k,), in the order of the full fit's.

        `free` is a direction of the coefficients that the data do not determine, if any.
        Terms that it would change are NaN, as are those that the fit lacks or has lost.
        """
        steps, last = unwrap(fit.model)
        free = free if free is not None and free.any() else None
        if self.reader is None:
            return self._statistic_terms(fit.model, data, free)
        features = self._matched(self.reader.features(steps, last, self.inputs), fit, data)
        grid = self.reader.read(last, features)
        lost: set[str | None] = set()
        if free is not None:
            labels = coefficient_labels(features.names, has_intercept(last))
            lost = set(compress(labels, free.tolist()))
        elif self.identification is not None and features.names and hasattr(last, "coef_"):
            design = self._design(fit, data)
            if data.weights is not None:
                design = design[np.flatnonzero(data.weights)]
            lost = self.identification.lost(design, features.names)
        if lost:
            grid.values[:, np.fromiter(map(lost.__contains__, grid.columns), bool)] = np.nan
        if self.units is not None:
            fitted_values = grid.values[:, : len(grid.columns) - len(features.dropped)]
            fitted_values[:] = self.units(fitted_values, fit.model)
        values = grid.aligned(self.grid)
        if len(grid.rows) < len(self.grid.rows) and is_softmax(last):
            # Such coefficients are fixed only up to a common shift, which an absent
            # class would change. Keep the present classes at the full fit's level.
            present = np.isin(self.grid.rows, grid.rows)
            gaps = self.estimate.reshape(values.shape) - values
            values = values + gaps[present].mean(axis=0)
        return values.ravel()

    def _matched(self, features: Columns, fit: Fit, data: Data) -> Columns:
        """A refit's `features`, with any anonymous ones named as in the full fit."""
        if self.matcher is None or fit.model is self.fitted:
            return features
        if data.generated:  # The full fit has not seen these rows, so use some that it has.
            fit = Fit(fit.model)
            data = self.data.take(np.arange(min(self.data.n, MATCHING_ROWS)))
        return self.matcher.match(self._design(fit, data), data.positions, features)

    def _read_statistic(self, model: Any, data: Data | None) -> Any:
        """The statistic's raw value. A name that a wrapper lacks is sought on its model."""
        named = isinstance(self.statistic, str)
        if named and not hasattr(model, self.statistic.partition(".")[0]):
            model = unwrap(model)[1]
        return apply_statistic(
            self.statistic, spare_copy(model) if self.overwrites else model, data
        )

    def _statistic_terms(
        self, model: Any, data: Data | None, free: Array | None = None
    ) -> Array:
        """The statistic's terms for a fitted model, (k,); NaN where `free` changes them.

        A refit's components or clusters first get the full fit's order, in place.
        """
        if (reference := self._components) is not None and model is not self.fitted:
            reorder(unwrap(model)[1], reference)
        values = self.aligner.align(self._read_statistic(model, data))
        if free is not None:
            # What changes when the fit moves where the data cannot see is unknown.
            last = unwrap(model)[1]
            shift = free * max(1.0, np.abs(last.coef_).max()) / np.abs(free).max()
            shift = _with_intercept_entry(shift, last)
            moved = with_coefficients_moved(model, shift[None])
            moved_values = self.aligner.align(self._read_statistic(moved, data))
            values = np.where(
                np.isclose(values, moved_values, rtol=UNMOVED), values, np.nan
            )
        return values

    @cached_property
    def _components(self) -> Array | None:
        """The full fit's components or centres, if it has some that we can reorder."""
        return components_of(self.last)

    @cached_property
    def design(self) -> Any:
        """The full fit's design, (n, p), dense or sparse; None if it is not numeric."""
        steps, data = self.steps, self.data
        return as_design(transform_copy(steps, data))

    def _design(self, fit: Fit, data: Data) -> Any:
        """The design that the last model of `fit` was fitted to, as recorded or rebuilt."""
        if fit.model is self.fitted and data is self.data:
            return self.design
        design = fit.design
        if design is None or fit.model.steps[-1][1] is not unwrap(fit.model)[1]:
            steps = unwrap(fit.model)[0]
            design = transform_copy(steps, data)
        return as_design(design)

    def _rows_to_check(
        self, fit: Fit, last: Any, data: Data
    ) -> tuple[Any, Array, Array | None] | None:
        """The design, y and weights, without the rows that have no weight.

        It is None if the fit itself shows full rank, or if the design is not numeric.
        """
        singular = getattr(last, "singular_", None)
        full_rank = singular is not None and last.rank_ == last.n_features_in_
        if full_rank and last.singular_[-1] > CLEARLY_FULL_RANK * last.singular_[0]:
            return None
        if (X := self._design(fit, data)) is None:
            return None
        weights, y = data.total_weights, np.asarray(data.y)
        if weights is not None and not weights.all():
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        return X, y, weights


def _coefficients(last: Any) -> Array:
    """A fitted linear model's intercept, which may be 0, and slopes: (outputs, 1 + p)."""
    slopes = np.atleast_2d(last.coef_)
    return np.column_stack([np.ravel(last.intercept_) * np.ones(len(slopes)), slopes])


def coefficient_labels(names: list[str] | None, intercept: bool) -> list[str | None]:
    """The labels of a model's coefficients: None for any intercept, then the columns'."""
    labels: list[str | None] = [None] if intercept else []
    labels.extend(names or ())
    return labels


def _with_intercept_entry(direction: Array, last: Any) -> Array:
    """A direction of the coefficients as (1 + p,), led by 0 if there is no intercept."""
    return direction if has_intercept(last) else np.append(0, direction)
