"""A statsmodels model or result, refitted on rows of its design matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array, listing
from ..._data.dataset import Data
from ..._data.numbers import as_floats
from ..._data.terms import apply_statistic, unique_names
from ..._forms.design import Design
from ..._forms.linear import LinearForm
from ..._forms.model import Fits, ModelForm, Objective
from ..._notes import Note
from ..._process import quietly
from ..._resamples.computable import Diverged, NoEstimate
from ..._resamples.plan import Plan
from ...exceptions import ReliabilityWarning
from .._base import BaseModelTarget, Replicates, score_products
from .._estimable import (
    ABSENT_OR_SEPARATED,
    SEPARATED,
    diverging_direction,
    limits,
    separated_rows,
)
from .._responses import FamilySampler, adjusted_residuals
from .._thin import thin_columns, thin_directions
from ._builder import (
    CHECKED,
    GROUPED,
    OF_CLASSES,
    WITHOUT_CONSTANT,
    Builder,
    flat_params,
    term_names,
)
from ._input import (
    DISCRETE,
    family_of,
    fit_copy,
    fit_options,
    has_log_mean_of_zeros,
    model_of,
)
from ._separation import classes_are_separated


@dataclass(frozen=True)
class _Fit:
    result: Any
    params: Array
    """NaN where they cannot be estimated."""
    coefficients: Array
    """A solution that gives the fitted values."""
    diverging: Array | None = None
    """Under separation, the parameters that have no bound."""
    free: Array | None = None
    """A change of the coefficients that the resample cannot see."""


class StatsmodelsTarget(BaseModelTarget):
    missing_hint = ABSENT_OR_SEPARATED

    def __init__(self, estimator: Any, statistic: Any, data: Data, seed: int) -> None:
        super().__init__(data, seed)
        model = model_of(estimator)
        self.build, self.label = Builder(model), type(model).__name__
        self.options = {} if model is estimator else fit_options(estimator)
        if self.label in (*DISCRETE, *OF_CLASSES):
            self.options["disp"] = 0
        self.options |= data.params
        self.fitted = fit_copy(model, self.options) if model is estimator else estimator
        self.statistic = statistic = self.take_statistic(statistic)
        self.family, self.counts = family_of(model), has_log_mean_of_zeros(model)
        errors = str(getattr(self.fitted, "cov_type", "")).lower()
        self.allows_dependence = errors.startswith(("cluster", "hac"))
        self.allows_dependence |= self.label == "PHReg" and model.groups is not None
        if _has_frequencies(data) and not data.counted:
            text = (
                "The freq_weights are not whole numbers, so each row is resampled as one "
                "observation, with its weight."
            )
            self.notes += (Note(text),)
        if self.label == "MixedLM" and statistic is None:
            text = (
                "As in params, the random effects' variances are shares of the residuals'."
            )
            self.notes += (Note(text),)
        if not self.build.has_converged(self.fitted):
            raise ValueError(
                f"The {self.label} has not converged on the full data. Fit it with another "
                'method, such as "bfgs", or a larger maxiter, and pass that result.'
            )
        labelled = (
            isinstance(self.fitted.params, pd.Series | pd.DataFrame)
            and statistic is not None
        )
        names = list(model.exog_names)[: data.X.shape[1]]
        self.columns = names if labelled else None
        self.deficient = self._design(data, data.weights).deficient

        params = flat_params(self.fitted)
        with quietly():  # The user's own fit has already warned.
            own = self.fit(data, seed)
        if own.diverging is not None:
            if own.diverging.all() or statistic is not None:
                raise NoEstimate(SEPARATED)
            own.params[own.diverging] = np.nan
        self._check_reproduces(own.params, params)
        self.coefficients = own.coefficients
        if statistic is None:
            self.names = unique_names(term_names(self.fitted)[: len(params)])
            self.estimate = np.where(np.isnan(own.params), np.nan, params)
        else:
            self.name_statistic(apply_statistic(statistic, self.fitted, data))
            self._check_statistic(own)

    def _check_reproduces(self, own: Array, params: Array) -> None:
        scale = np.abs(params) + np.abs(params).max() * 1e-3
        if (wrong := np.flatnonzero(np.abs(own - params) > 2e-3 * scale)).size:
            raise ValueError(
                f"Refitting this {self.label} on all its rows does not reproduce its "
                f"parameter(s) {listing(wrong)}, so it was fitted in a way that the "
                "result does not record (a penalty, a constraint or other options). "
                "Pass the options to fit(), or pass a function that fits the model."
            )

    def _check_statistic(self, own: _Fit) -> None:
        problem = (
            "The statistic does not give the same value on a refit of all the rows. "
            "Refits use the design matrix, not the formula, and keep only HC "
            "covariances: give predict() rows of the design, or pass a function that "
            "fits the model."
        ) + " A group's own effect has no bootstrap interval." * (self.label in GROUPED)
        try:
            values = self.terms(own, self.data)
            if self.label in GROUPED:  # Its terms must not be those of the groups.
                fewer = self.data.take(np.flatnonzero(np.asarray(self.data.groups) > 0))
                with suppress(NoEstimate), quietly():
                    self.terms(self.fit(fewer, self.seed), fewer)
        except Exception as error:
            raise ValueError(problem) from error
        if not np.allclose(values, self.estimate, rtol=2e-3, equal_nan=True):
            raise ValueError(problem)

    def __getstate__(self) -> dict[str, Any]:
        # A worker needs only the design, and a formula may not survive pickling.
        return {**vars(self), "fitted": None}

    def fit(self, data: Data, seed: int) -> _Fit:
        mass = self._row_weights(data)
        if self.family == "binomial" and _proportions(data)[mass > 0].mean() in (0, 1):
            raise NoEstimate("Every response is the same. Pass the response as strata=.")
        design = self._design(data, mass)
        columns = np.arange(data.X.shape[1])
        if design.deficient and self._reads_only_coefficients():
            columns = design.independent_columns()
        elif design.deficient and not self.deficient:
            raise NoEstimate("A column is constant or collinear in the resample.")
        X = data.X[:, columns]
        model = self.build(
            data,
            X
            if self.columns is None
            else pd.DataFrame(X, columns=np.take(self.columns, columns)),
        )
        try:
            result = model.fit(**self.options)
        except np.linalg.LinAlgError:
            if not self._separated(data, mass, np.full(data.n, 0.5)).any():
                raise
            with quietly():  # Stop it early, to see where it was heading.
                result = model.fit(**self.options | {"maxiter": 4})
        if self.label in OF_CLASSES and classes_are_separated(result):
            raise NoEstimate(
                f"The {self.label} did not converge to finite coefficients: the predictors "
                "rule out a class for some rows. Merge rare levels or classes."
            )
        if not self.build.has_converged(result):
            raise NoEstimate(
                f"The {self.label} did not converge. Pass fit() a larger maxiter, or "
                "another method."
            )
        # Each equation has a coefficient for each column, and any other parameters follow.
        found, free = (
            np.atleast_2d(np.asarray(result.params, dtype=float).T),
            design.null_direction,
        )
        coefficients = np.hstack(
            [np.zeros((len(found), len(free))), found[:, len(columns) :]]
        )
        coefficients[:, columns] = found[:, : len(columns)]
        params = coefficients.copy()
        params[:, np.flatnonzero(free)] = np.nan
        if self.label in WITHOUT_CONSTANT and free.any():  # A threshold takes it up.
            params[:, len(free) : len(free) + 1] = np.nan
        params, coefficients = params.ravel(), coefficients.ravel()
        if not (separated := self._separated(data, mass, result)).any():
            return _Fit(result, params, coefficients, free=free if free.any() else None)
        direction = diverging_direction(data.X, mass, False, separated)
        diverging = np.full(len(params), direction is None)
        diverging[: len(free)] |= direction is not None and direction != 0
        return _Fit(result, params, coefficients, diverging)

    def _reads_only_coefficients(self) -> bool:
        """As the statistics of `skboot.inspection` do, so that a column may be dropped."""
        return self.statistic is None or (
            bool(self._given_names) and self.label not in CHECKED
        )

    def _design(self, data: Data, weights: Array | None) -> Design:
        X = data.X - data.X[0] if self.label in WITHOUT_CONSTANT else data.X
        return Design(X, weights, False)

    def _separated(self, data: Data, mass: Array, fit: Any) -> Array:
        """The rows whose fitted mean goes to its bound. `fit` is a result, or the means."""
        rows = np.zeros(data.n, dtype=bool)
        if self.family == "binomial" or self.counts:
            mean = fit if isinstance(fit, np.ndarray) else np.asarray(fit.predict())
            used = mass > 0
            X, y = data.X[used], _proportions(data)[used]
            mean = np.nan_to_num(mean[used], nan=0.5)
            rows[used] = separated_rows(X, False, y, mean, not self.counts)
        return rows

    @staticmethod
    def _row_weights(data: Data) -> Array:
        """Each row's total weight in the likelihood."""
        mass = data.y.sum(axis=1) if data.y.ndim == 2 else np.ones(data.n)
        for name in ("freq_weights", "var_weights"):
            mass = mass * data.row_params.get(name, 1)
        return mass if data.weights is None else mass * data.weights

    def terms(self, fit: _Fit, data: Data) -> Array:
        if (
            self.statistic is not None
            and fit.free is not None
            and self._reads_only_coefficients()
        ):
            shift = np.pad(fit.free, (0, len(fit.coefficients) - len(fit.free)))
            values, moved = (
                self._read(SimpleNamespace(model=fit.result.model, params=own), data)
                for own in (
                    fit.coefficients,
                    fit.coefficients + shift / np.abs(shift).max(),
                )
            )
            return np.where(np.isclose(values, moved, rtol=1e-5), values, np.nan)
        values = fit.params if self.statistic is None else self._read(fit.result, data)
        if fit.diverging is None:
            return values
        heading = limits(values, self.estimate)
        if fit.diverging.all():
            raise Diverged(SEPARATED, heading)
        if self.statistic is None:
            return np.where(fit.diverging, heading, values)
        # What has no bound depends on how far the solver has run.
        near, far = (self._read(self._stopped(fit, share), data) for share in (0.8, 0.9))
        return np.where(np.isclose(near, far, rtol=1e-4, atol=0), values, heading)

    def _stopped(self, fit: _Fit, share: float) -> Any:
        """A separated fit, after about that share of its run from the full fit."""
        params = np.asarray(fit.result.params)
        run = (params - self.coefficients) * fit.diverging
        steps = {"start_params": params - (1 - share) * run, "maxiter": 3}
        steps["method"] = "IRLS" if self.label == "GLM" else "newton"
        with quietly():
            return fit.result.model.fit(**self.options | steps)

    def _read(self, result: Any, data: Data) -> Array:
        return self.aligner.align(apply_statistic(self.statistic, result, data))

    def arguments(self, fit: _Fit, data: Data) -> tuple[Any, ...]:
        return (fit.result,)

    def model_in(self, fit: _Fit) -> Array:
        return fit.coefficients

    def form(self, fixed_design: bool = False) -> ModelForm | None:
        return self._form if self.statistic is None else None

    @cached_property
    def _form(self) -> ModelForm | None:
        data, family = self.data, self.build.settings.get("family")
        if self.label in CHECKED:
            return None
        fit = Fits(self.coefficients[None, None])
        if self.label in ("OLS", "WLS"):
            linear = LinearForm(data.X, as_floats(data.y), data.weights, False)
            return ModelForm(linear, Objective(), False, fit)
        link = {"Logit": "Logit", "Poisson": "Log"}.get(self.label)
        link = link if family is None else type(family.link).__name__
        if (self.family, link) not in (("binomial", "Logit"), ("poisson", "Log")):
            return None
        offset = data.row_params.get("offset", np.zeros(data.n))
        offset = offset + np.log(data.row_params.get("exposure", 1))
        linear = LinearForm(
            data.X, _proportions(data)[:, None], self._row_weights(data), False
        )
        objective = Objective("poisson" if link == "Log" else "binomial", slack=0.1)
        return ModelForm(linear, objective, False, fit, offset if offset.any() else None)

    def check_reweighting(self) -> None:
        if self.label not in ("OLS", "WLS", "GLM"):
            raise ValueError(
                f"{self.label} takes no weights, so they would be ignored. Use the "
                "matching GLM, or the default scheme."
            )

    def _predict(self, train: Data, test: Data) -> Array:
        mass = np.sqrt(self._row_weights(train))
        params = np.linalg.lstsq(train.X * mass[:, None], train.y * mass, rcond=None)[0]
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
        if self.family is None or self.label in CHECKED or _has_frequencies(data):
            return super().response_sampler(data)
        weights = data.row_params.get("var_weights", data.weights)
        mean = np.asarray(self.fit(data, self.seed).result.predict())
        return FamilySampler(self.family, data.y, mean, weights, data.X.shape[1])

    def dependence(self) -> Array | None:
        if self.label in CHECKED:
            return None
        residuals = _proportions(self.data) - np.asarray(self.fitted.predict())
        return score_products(self.data.X, residuals[:, None])

    def thin_terms(self) -> Array:
        data, params = self.data, flat_params(self.fitted)
        columns = thin_columns(data.X, data.groups, None)
        thin = np.zeros(len(params), dtype=bool)
        thin[: data.X.shape[1]] = columns[1:] | columns[0] & (np.ptp(data.X, axis=0) == 0)
        if not thin.any() and data.groups is None and not self.deficient:
            thin[: data.X.shape[1]] = thin_directions(data.X)
        if self.label == "MNLogit":
            thin = np.resize(thin[: data.X.shape[1]], len(params))
        if self.statistic is None:
            return thin
        own = params[thin]  # A statistic's terms are known only if they show their source.
        shown = [*own, *np.exp(own.clip(max=50))]
        return np.isclose(self.estimate[:, None], shown, 1e-9, 0).sum(axis=1) > 0

    def review(self, plan: Plan, replicates: Replicates) -> Iterator[Note]:
        if self.allows_dependence and plan.unit == "rows":
            text = (
                "The result's cov_type allows for dependent rows, but single rows were "
                "resampled. Pass groups= to fit, or use BlockBootstrap."
            )
            yield Note(text, ReliabilityWarning)
        yield from super().review(plan, replicates)


def _has_frequencies(data: Data) -> bool:
    return data.counted or bool(np.any(data.row_params.get("freq_weights", 1) != 1))


def _proportions(data: Data) -> Array:
    return data.y if data.y.ndim == 1 else data.y[:, 0] / np.maximum(data.y.sum(1), 1e-300)
