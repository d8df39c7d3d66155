"""The target for a scikit-learn estimator, pipeline or search.

`make_target` builds a `ModelTarget`, as do the estimators that resample residuals. It has
its fits and terms from `_terms`. Where `algebra` can describe the model, `form` lets a
kernel replace the refits. Its other methods answer the schemes and the report, as `Target`
and `BaseModelTarget` describe.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.base import is_regressor

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._data.ranges import SHARE, Range
from ..._data.terms import OfResample
from ..._forms.model import ModelForm, coefficient_terms, least_squares
from ..._forms.predictions import OfPredictions
from ..._forms.preprocessing.features import NoForm
from ..._notes import Note
from ..._process import quietly
from ..._resamples.chunks import KEPT
from ..._resamples.facts import PlanFacts
from ..._resamples.plan import Plan
from .._absorbed import rare_extremes
from .._estimable import (
    as_design,
)
from .._for_reports import Replicates
from .._identifiers import with_copies
from .._model import RANGES, LinearDesign
from .._responses import adjusted_residuals
from ._parameters import (
    Grid,
    has_intercept,
)
from ._responses import dependence_of, least_squares_stand_in, sampler_of
from ._structure import is_search, nested, transform_copy, unwrap
from ._support import resting_on, thin_coefficients
from ._terms import UNMOVED, RefittedEstimator, coefficient_labels
from ._weights import weighted_steps
from .algebra._form import CoefficientTerms, Description
from .algebra._objectives import MODELS
from .algebra._predictions import in_batches
from .algebra._replicas import ModelTerms, UnscaledTerms

OFTEN_ZERO = 0.3
"""A selecting model's term that is 0 in more than this share of the resamples has a spike
there by design, so the shape of its replicates needs no remark."""


class ModelTarget(RefittedEstimator):
    """A refitted estimator, with its form and its answers to schemes and reports."""

    def form(self, fixed_design: bool = False) -> ModelForm | None:
        return self._form(fixed_design, with_terms=True)

    def linear_design(self) -> LinearDesign | None:
        last, design = self.last, self.design
        is_plain = type(last) is linear_model.LinearRegression and not last.positive
        if not is_plain or self.reader is None or len(self.grid.rows) > 1 or design is None:
            return None
        tunes = any(is_search(part) for part in nested(self.fitted))
        names = (
            self.reader.features(self.steps, last, self.inputs)
            .filled(design.shape[1])
            .names
        )
        if tunes or self.selects or self.matcher is not None or names is None:
            return None
        position = {name: j for j, name in enumerate(names)}
        columns = np.array([position.get(label or "", -1) for label in self.grid.columns])
        with np.errstate(all="ignore"):
            units = np.nan_to_num(self.estimate / np.ravel(last.coef_)[columns], nan=1)
        return LinearDesign(design, has_intercept(last), columns, units)

    def keeps_columns(self, kept: Array, used: Array) -> bool:
        """It tries the steps with some rows repeated, which moves means and quantiles, and
        with each column's extremes left out, which moves its range."""
        if not self.steps:
            return True
        before = as_floats(self.design[:, used])
        rows = with_copies(self.data, every=3)
        rows = rows[~rare_extremes(before)[rows]]
        if not rows.size:
            return False
        with quietly():
            steps = unwrap(self.fit(self.data.take(rows), self.seed).model)[0]
            design = as_design(transform_copy(steps, self.data))
        if design is None or design.shape != self.design.shape:
            return False
        after = as_floats(design[:, used])
        before, after = before - before.mean(axis=0), after - after.mean(axis=0)
        factors = np.linalg.norm(after, axis=0) / np.linalg.norm(before, axis=0)
        # A term in the original units does not feel its column's scale.
        factors[np.isin(used, kept) & (self.units is None)] = 1
        gaps = np.linalg.norm(after - factors * before, axis=0)
        return bool((gaps <= UNMOVED * np.linalg.norm(after, axis=0)).all())

    def is_near_a_kernel(self) -> bool:
        return type(self.last) in MODELS

    @cached_property
    def _forms(self) -> dict[tuple[bool, bool], ModelForm | None]:
        """The forms made so far, by the arguments of `_described`."""
        return {}

    def _form(self, fixed_design: bool, with_terms: bool) -> ModelForm | None:
        """The model's form, cached; or None, with the reason left in `no_kernel`.

        Unless `with_terms`, its terms are the coefficients, whatever the statistic.
        """
        transforms_coefficients = self.statistic is not None or self.units is not None
        key = fixed_design and bool(self.steps), with_terms and transforms_coefficients
        if key not in self._forms:
            try:
                self._forms[key] = self._described(*key)
            except NoForm as reason:
                self._forms[key], self.no_kernel = None, str(reason)
            else:
                self._release_design()
        return self._forms[key]

    def _release_design(self) -> None:
        """Drop a large cached design, which a form has copied, unless a term is thin."""
        if self.design is None or np.prod(self.design.shape) <= KEPT:
            return
        if self._thin_coefficients is None or not self._thin_coefficients.any():
            del self.design

    def _described(self, fixed_design: bool, with_statistic: bool) -> ModelForm:
        """Build the model's form, or raise `NoForm` with the reason that it has none.

        If `with_statistic`, its terms are the statistic's, or are in the original units.
        """
        description = Description(self.refitter, fixed_design)
        if self.lost_rank or description.last is not self.last:
            raise NoForm(f"the coefficients of {self.label} are not those that it finds")
        if with_statistic and self.reader is None:
            given = self.labelled if isinstance(self.statistic, OfResample) else None
            terms = partial(
                ModelTerms, function=self._statistic_terms, k=len(self.names), given=given
            )
            form = replace(description.form(self.design, terms), runs_users_code=True)
            if isinstance(self.statistic, OfPredictions):
                return in_batches(form, self.statistic, self.fitted)
            return form
        unscaled = partial(UnscaledTerms, units=self.units) if self.units else None
        form = description.form(self.design, unscaled if with_statistic else None)
        if self.reader is None:
            return form
        features = self.reader.features(self.steps, self.last, self.inputs)
        width = form.fit.coefficients.shape[2]
        names = features.filled(width - form.intercept).names
        labels = coefficient_labels(names, form.intercept)
        if self.identification is not None:
            form.identification = self.identification.rules(labels)
        if with_statistic or (labels != self.grid.columns and self.statistic is None):
            # Aligning a grid of positions tells where each term lies among the form's
            # coefficients. One that is not among them gets -1.
            places = np.arange(form.fit.coefficients.size).reshape(-1, width) * 1.0
            places = Grid(self.grid.rows, labels, places).aligned(self.grid).ravel()
            positions = np.nan_to_num(places, nan=-1).astype(np.intp)
            form.read = CoefficientTerms(positions, form.read or coefficient_terms)
        return form

    def check_reweighting(self) -> None:
        """Raise a ValueError if a step that learns from the data takes no weights."""
        weighted_steps(self.refitter.template)

    def _fit_to(self, data: Data) -> Any:
        """The model fitted to `data`, which for the original data is the full fit."""
        return self.fitted if data is self.data else self.fit(data.copy(), self.seed).model

    def _predict(self, train: Data, test: Data) -> Array:
        """The predictions for `test` of the model fitted to `train`: (rows, outputs)."""
        return as_floats(
            self._fit_to(train).predict(test.copy().X if self.steps else test.X)
        )

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        """The fitted values and residuals, each (n, outputs), and the kind used."""
        if not is_regressor(self.fitted):
            return super().residuals(data, kind)
        linear = least_squares(self._form(fixed_design=True, with_terms=False))
        linear = linear or least_squares_stand_in(self.fitted, self.data)
        fitted = self._predict(data, data)
        return adjusted_residuals(data, kind, fitted, linear, self._predict, self.seed)

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        return sampler_of(self._fit_to(data), data) or super().response_sampler(data)

    def dependence(self) -> Array | None:
        return dependence_of(self.fitted, self.data)

    @cached_property
    def _thin_coefficients(self) -> Array | None:
        """A mask of the coefficients that rest on a few units, or None if it is unknown.

        Its shape is (rows of ``coef_``, 1 + p), with the intercept first.
        """
        design = None
        if hasattr(self.last, "coef_"):
            with suppress(Exception):  # A user's model may take any input at all.
                design = self.design
        if design is None or design.shape != (self.data.n, np.shape(self.last.coef_)[-1]):
            return None
        return thin_coefficients(self.last, design, self.data)

    def thin_terms(self) -> Array:
        if (thin := self._thin_coefficients) is None:
            return super().thin_terms()
        if not thin.any():
            return np.zeros(len(self.names), dtype=bool)
        design = self.design
        if self.reader is None:
            with suppress(Exception), quietly():  # Its coefficients may be read-only.
                return resting_on(
                    self.fitted,
                    thin,
                    design,
                    partial(self._statistic_terms, data=self.data),
                )
            return super().thin_terms()
        features = self.reader.features(self.steps, self.last, self.inputs)
        labels = [None, *(features.filled(design.shape[1]).names or ())]
        return (Grid(self.grid.rows, labels, thin * 1.0).aligned(self.grid) == 1).ravel()

    def term_range(self) -> Range:
        if self.reader is not None and self.reader.attribute in RANGES:
            # Most models' importances are shares of a whole, but a booster's may be counts.
            are_shares = np.isclose(self.estimate.sum(), 1) and self.is_importance(
                self.estimate
            )
            return SHARE if are_shares else RANGES[self.reader.attribute]
        return super().term_range()

    def is_importance(self, replicates: Array) -> bool:
        if self.presentation.what:
            return False
        if self.reader is not None:
            return self.reader.attribute == "feature_importances_"
        # A statistic may ask for another kind, such as a booster's gain.
        one_per_feature = len(self.names) == getattr(self.last, "n_features_in_", 0) > 1
        if not one_per_feature or (replicates < 0).any() or hasattr(self.last, "coef_"):
            return False
        return hasattr(self.last, "feature_importances_")

    def unselected(self, replicates: Array) -> Array:
        return self.selects & ((replicates == 0).mean(axis=0) > OFTEN_ZERO)

    def rehearse(self, plan: Plan) -> None:
        self.refitter.rehearse()
        super().rehearse(plan)

    def order_remedy(self) -> str | None:
        if not self.runs_users_code or self.refitter.is_noisy():
            return None
        return (
            f"Check whether {self._makers()} numbers levels or components as it meets "
            "them. Make it sort them, or fit that step once and wrap it in FrozenEstimator."
        )

    def explain_mismatch(self) -> Note | None:
        if not self.refitter.tunes_across_clusters():
            return None
        return Note(
            "The fit to all the data was tuned on folds that cut through clusters, but the "
            "resamples were not. Pass cv=GroupKFold(), so that the two agree."
        )

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        yield from self.refitter.review(plan)
        yield from super().review(plan, replicates)

    def _is_unsmooth(self, left_out: Replicates, df: float) -> bool:
        return not self.selects and super()._is_unsmooth(left_out, df)
