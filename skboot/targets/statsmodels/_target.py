"""The target for a statsmodels model or result.

`make_target` builds a `StatsmodelsTarget`, which has its fits and terms from `_terms`. The
parameters of least squares and of generalized linear models have a form (`_form`), and so a
kernel. Its other methods answer the schemes and the report.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._forms.model import ModelForm
from ..._forms.predictions import OfPredictions, PredictedTerms
from ..._notes import Note
from ..._resamples.facts import PlanFacts
from ...exceptions import ReliabilityWarning
from .._for_reports import Replicates
from .._model import LinearDesign, score_products
from .._responses import FamilySampler, adjusted_residuals
from .._thin import thin_columns, thin_directions
from ._builder import (
    CHECKED,
    flat_params,
)
from ._form import form_of, offset_of
from ._input import (
    proportions,
    row_weights,
)
from ._terms import RefittedResult, has_frequencies

LARGEST_EXPONENT = 50
"""Parameters are cut to this before they are exponentiated, so that none overflows."""
SAME_NUMBER = 1e-9
"""A term within this share of a parameter is taken to be that parameter."""
SURVEY_WEIGHT, SURVEY_ROWS = 1000, 50
"""The mean weight and the rows from which counts look like a survey's weights. A table of
counts seldom has so many distinct measurements, each seen so many times."""
STRATIFIED_SURVEY_WEIGHT = 10
"""Strata already suggest a survey, so smaller weights are enough."""
_SURVEY = Note(
    "The freq_weights look like a survey's weights, but were taken for counts of "
    "independent observations, which makes the standard errors far too small. Pass a "
    "survey's weights as var_weights.",
    ReliabilityWarning,
)


class StatsmodelsTarget(RefittedResult):
    """A refitted result, with its form and its answers to schemes and reports."""

    def form(self, fixed_design: bool = False) -> ModelForm | None:
        return self._form if self.statistic is None else self._form_of_predictions

    @cached_property
    def _form_of_predictions(self) -> ModelForm | None:
        statistic = self.statistic
        if not isinstance(statistic, OfPredictions) or (form := self._form) is None:
            return None
        design, offset = (
            np.ascontiguousarray(statistic.inputs.T),
            offset_of(statistic.by_row),
        )
        loss, weights = form.objective.loss, self.data.weights
        return replace(form, read=PredictedTerms(statistic, design, loss, weights, offset))

    @cached_property
    def _form(self) -> ModelForm | None:
        return form_of(self.build, self.data, self.coefficients)

    def linear_design(self) -> LinearDesign | None:
        if self.label not in ("OLS", "WLS") or self.statistic is not None:
            return None
        p = self.data.X.shape[1]
        return LinearDesign(self.data.X, False, np.arange(p), np.ones(p))

    def check_reweighting(self) -> None:
        if self.label not in ("OLS", "WLS", "GLM"):
            raise ValueError(
                f"{self.label} takes no weights, so they would be ignored. Use the "
                "matching GLM, or the default scheme."
            )

    def _predict(self, train: Data, test: Data) -> Array:
        """Predictions for `test`, (rows, 1), from weighted least squares on `train`."""
        root_weights = np.sqrt(row_weights(train))
        params = np.linalg.lstsq(
            train.X * root_weights[:, None], train.y * root_weights, rcond=None
        )[0]
        return test.X @ params[:, None]

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        if self.label not in ("OLS", "WLS"):
            return super().residuals(data, kind)
        assert self._form is not None
        form = self._form.linear
        form = form if data is self.data else replace(form, y=as_floats(data.y))
        fitted = form.y - form.residuals
        return adjusted_residuals(data, kind, fitted, form, self._predict, self.seed)

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        if self.family is None or self.label in CHECKED or has_frequencies(data):
            return super().response_sampler(data)
        weights = data.row_params.get("var_weights", data.weights)
        mean = np.asarray(self.fit(data, self.seed).result.predict())
        return FamilySampler(self.family, data.y, mean, weights, data.X.shape[1])

    def dependence(self) -> Array | None:
        if self.label in CHECKED:
            return None
        residuals = proportions(self.data) - np.asarray(self.fitted.predict())
        return score_products(self.data.X, residuals[:, None])

    def _thin_params(self) -> Array:
        """A mask of the parameters that rest on a few units."""
        data, params = self.data, flat_params(self.fitted)
        by_column = thin_columns(data.X, data.groups, None)
        # The design holds its own intercept, as a constant column.
        thin_intercept = by_column[0] & (np.ptp(data.X, axis=0) == 0)
        thin = np.zeros(len(params), dtype=bool)
        thin[: data.X.shape[1]] = by_column[1:] | thin_intercept
        if not thin.any() and data.groups is None and not self.deficient:
            thin[: data.X.shape[1]] = thin_directions(data.X)
        if self.label == "MNLogit":  # Each equation has the same columns.
            thin = np.resize(thin[: data.X.shape[1]], len(params))
        return thin

    def thin_terms(self) -> Array:
        thin, params = self._thin_params(), flat_params(self.fitted)
        if self.statistic is None:
            return thin
        # A statistic's term is known to be thin only if it is such a parameter, or its exp.
        thin_params = params[thin]
        telltales = [*thin_params, *np.exp(thin_params.clip(max=LARGEST_EXPONENT))]
        matches = np.isclose(self.estimate[:, None], telltales, rtol=SAME_NUMBER, atol=0)
        return np.any(matches, axis=1)

    def review(self, plan: PlanFacts, replicates: Replicates) -> Iterator[Note]:
        yield from self.covariance.review(plan, self.has_own_groups)
        if plan.draws_counts and _resembles_a_survey(self.data):
            yield _SURVEY
        yield from super().review(plan, replicates)


def _resembles_a_survey(data: Data) -> bool:
    """Whether large counts come with strata, or with a continuous measurement."""
    mean_weight = 1 if data.weights is None else data.weights.mean()
    if data.strata is not None:
        return bool(mean_weight >= STRATIFIED_SURVEY_WEIGHT)
    if mean_weight < SURVEY_WEIGHT or data.n < SURVEY_ROWS:
        return False
    columns = np.column_stack([data.X, data.y]).T
    return any(len(np.unique(column)) > data.n / 2 for column in columns)
