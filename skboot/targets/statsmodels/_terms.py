"""Refitting a statsmodels model on rows of its design matrix, and reading its terms.

The terms are the model's `params`, or what a user's statistic reads from the result. A
result does not record all that went into its fit, so `RefittedResult` first refits all the
rows, and raises an error unless that gives the same terms.

A resample may have collinear columns, or be separated (see `_estimable`). Terms that it
cannot estimate are then NaN, and those with no bound are infinite.
"""

from __future__ import annotations

import inspect
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array, listing
from ..._data.dataset import Data
from ..._data.terms import apply_statistic, unique_names
from ..._forms.design import Design
from ..._notes import Note
from ..._process import quietly
from ..._resamples.computable import Diverged, NoEstimate
from .._estimable import (
    ABSENT_OR_SEPARATED,
    SEPARATED,
    diverging_direction,
    limits,
    separated_rows,
)
from .._model import BaseModelTarget
from ._builder import (
    CHECKED,
    DISCRETE,
    GROUPED,
    OF_CLASSES,
    WITHOUT_CONSTANT,
    Builder,
    flat_params,
    term_names,
)
from ._covariance import CovarianceRows
from ._edges import has_edges, is_sound
from ._input import (
    family_of,
    fit_options,
    model_of,
    proportions,
    row_weights,
    unreachable_means,
)
from ._results import fit_copy, moved, spare, widened
from ._separation import classes_are_separated

SAME_FIT = 2e-3
"""The share by which a refit of all the rows may differ from the user's fit. It is loose,
since two runs of an iterative solver need not stop at the same point."""
NEAR_ZERO = 1e-3
"""In that comparison each parameter's size is raised by this share of the largest's, since
one near 0 has no relative accuracy."""
EARLY_STOP = 4
"""The iterations for a separated fit whose full run ends in a singular matrix. A few show
where it is heading, before the weights of the separated rows vanish."""
RESTART_SHARES = (0.8, 0.9)
"""How far along a separated fit's run it is restarted, for two results to compare. Both
are late, so that the terms with a finite limit are close to it."""
RESTART_STEPS = 3
"""The iterations after a restart. A few let the finite coefficients settle, while the two
restarts stay apart in the others."""
SETTLED = 1e-4
"""A term on which the two restarts agree to this share is taken to have a finite limit."""
UNMOVED = 1e-5
"""A term that moves by less than this share along a null direction can be estimated."""


@dataclass(frozen=True)
class Refit:
    """A statsmodels result for one resample, and which of its parameters are sound."""

    result: Any
    params: Array
    """The parameters as a vector, with NaN where they cannot be estimated."""
    coefficients: Array
    """The same, but with numbers throughout: one solution that gives the fitted values."""
    diverging: Array | None = None
    """Under separation, a mask of the parameters that have no bound."""
    free: Array | None = None
    """A change of the coefficients that alters no fitted value, if there is one: (p,)."""


class RefittedResult(BaseModelTarget):
    """A statsmodels model, which is fitted here, or a result, which is taken as it is."""

    missing_hint = ABSENT_OR_SEPARATED

    def __init__(self, estimator: Any, statistic: Any, data: Data, seed: int) -> None:
        super().__init__(data, seed)
        model = model_of(estimator)
        self.build, self.label = Builder(model), type(model).__name__
        self.options = {} if model is estimator else fit_options(estimator)
        if self.label in (*DISCRETE, *OF_CLASSES) or _prints_by_default(model):
            self.options["disp"] = 0
        self.options |= data.params
        self.fitted = fit_copy(model, self.options) if model is estimator else estimator
        self.statistic = statistic = self.take_statistic(statistic)
        self.family = family_of(model)
        self.unreachable = unreachable_means(model)
        """Whether separation can drive a fitted mean to 0, and to 1."""
        self.inside = None
        """The full fit's parameters, if a GLM's link lets means leave their domain."""
        if has_edges(model) and is_sound(self.fitted, row_weights(data)):
            self.inside = flat_params(self.fitted)
        self._adopt(model)
        self.covariance = CovarianceRows(self.fitted, self.options, data)
        self.has_own_groups = self.label == "PHReg" and model.groups is not None
        if has_frequencies(data) and not data.counted:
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
        """The design's column names, if a statistic may read a refit by name."""
        self.deficient = self._design(data, data.weights).deficient
        """Whether the columns are collinear even in the full data."""

        params = flat_params(self.fitted)
        with quietly():  # The user's own fit has already warned.
            refit = self.fit(data, seed)
        if refit.diverging is not None:
            if refit.diverging.all() or statistic is not None:
                raise NoEstimate(SEPARATED)
            refit.params[refit.diverging] = np.nan
        self._check_reproduces(refit.params, params)
        self.coefficients = refit.coefficients
        if statistic is None:
            self.names = unique_names(term_names(self.fitted)[: len(params)])
            self.estimate = np.where(np.isnan(refit.params), np.nan, params)
        else:
            self.name_statistic(apply_statistic(statistic, spare(self.fitted), data))
            self._check_statistic(refit)

    def _adopt(self, model: Any) -> None:
        """Prepare for refits, once `fitted` is set. A known model needs nothing more."""

    def _check_reproduces(self, refitted: Array, params: Array) -> None:
        """Raise a ValueError unless a refit of all the rows has the user's `params`."""
        if refitted.shape != params.shape:
            refitted = np.full(params.shape, np.inf)
        scale = np.abs(params) + np.abs(params).max() * NEAR_ZERO
        wrong = np.flatnonzero(np.abs(refitted - params) > SAME_FIT * scale)
        if wrong.size:
            raise ValueError(
                f"Refitting this {self.label} on all its rows does not reproduce its "
                f"parameter(s) {listing(wrong)}, so it was fitted in a way that the "
                "result does not record (a penalty, a constraint or other options). "
                "Pass the options to fit(), or pass a function that fits the model."
            )

    def _check_statistic(self, refit: Refit) -> None:
        """Raise a ValueError unless the statistic of a refit of all the rows is `estimate`.

        Terms that collinear columns leave open become NaN in `estimate`.
        """
        problem = (
            "The statistic does not give the same value on a refit of all the rows. "
            "Refits use the design matrix, not the formula, and keep only HC "
            "covariances: give predict() rows of the design and transform=False, or pass a "
            "function that fits the model."
        )
        if self.label in GROUPED:
            problem += " A group's own effect has no bootstrap interval."
        try:
            values = self.terms(refit, self.data)
            if self.label in GROUPED:  # Its terms must not be those of the groups.
                fewer = self.data.take(np.flatnonzero(np.asarray(self.data.groups) > 0))
                with suppress(NoEstimate), quietly():
                    self.terms(self.fit(fewer, self.seed), fewer)
        except Exception as error:
            raise ValueError(problem) from error
        if refit.free is not None:  # The user's fit chose one of many solutions for these.
            self.estimate = np.where(np.isnan(values), np.nan, self.estimate)
            if np.isnan(values).all():
                raise ValueError(
                    f"{listing(self.names)} cannot be estimated, because the model's "
                    "columns are collinear. Drop one, or merge the levels of an empty cell."
                )
        if not np.allclose(values, self.estimate, rtol=SAME_FIT, equal_nan=True):
            raise ValueError(problem)

    def __getstate__(self) -> dict[str, Any]:
        # A worker needs only the design, and a formula may not survive pickling.
        return {**vars(self), "fitted": None}

    def fit(self, data: Data, seed: int) -> Refit:
        """The fit to a resample, without any columns that are redundant in it.

        Raises `NoEstimate` if the response is constant, an MNLogit or an OrderedModel is
        separated, or a `CHECKED` model does not converge.
        """
        mass = row_weights(data)
        if self.family == "binomial" and proportions(data)[mass > 0].mean() in (0, 1):
            raise NoEstimate("Every response is the same. Pass the response as strata=.")
        design = self._design(data, mass)
        columns = np.arange(data.X.shape[1])
        if design.deficient and (self.statistic is None or self.label not in CHECKED):
            columns = design.independent_columns()
        elif design.deficient and not self.deficient:
            raise NoEstimate("A column is constant or collinear in the resample.")
        result = self._solved(self._model(data, columns), data, mass)
        if self.inside is not None and not is_sound(result, mass):
            raise NoEstimate(
                "The GLM did not converge to means that its family allows. Use a link that "
                "keeps them there, such as the logarithm."
            )
        if self.label in OF_CLASSES and classes_are_separated(result):
            raise NoEstimate(
                f"The {self.label} did not converge to finite coefficients: the predictors "
                "rule out a class for some rows. Merge rare levels or classes."
            )
        self._check_converged(result)
        # Each equation has a coefficient for each column, and any other parameters follow.
        by_equation = np.atleast_2d(np.asarray(result.params, dtype=float).T)
        free = design.null_direction
        coefficients = np.hstack(
            [np.zeros((len(by_equation), len(free))), by_equation[:, len(columns) :]]
        )
        coefficients[:, columns] = by_equation[:, : len(columns)]
        params = coefficients.copy()
        params[:, np.flatnonzero(free)] = np.nan
        if self.label in WITHOUT_CONSTANT and free.any():  # A threshold takes it up.
            params[:, len(free) : len(free) + 1] = np.nan
        params, coefficients = params.ravel(), coefficients.ravel()
        separated = self._separated(data, mass, result)
        unseen = free if free.any() else None
        if self.statistic is not None and len(columns) < len(free):
            positions = np.r_[columns, len(free) : len(params)]
            whole = self._model(data, np.arange(len(free)))
            result = widened(result, whole, positions, len(params))
        if not separated.any():
            return Refit(result, params, coefficients, free=unseen)
        direction = diverging_direction(data.X, mass, False, separated)
        if direction is None:
            diverging = np.ones(len(params), dtype=bool)
        else:
            diverging = np.zeros(len(params), dtype=bool)
            diverging[: len(free)] = direction != 0
        return Refit(result, params, coefficients, diverging, unseen)

    def _check_converged(self, result: Any) -> None:
        """Raise `NoEstimate` if a refit says that it has not converged."""
        if not self.build.has_converged(result):
            raise NoEstimate(
                f"The {self.label} did not converge. Pass fit() a larger maxiter, or "
                "another method."
            )

    def _model(self, data: Data, columns: Array) -> Any:
        """An unfitted model of these columns of the design."""
        X = data.X[:, columns]
        if self.columns is not None:
            X = pd.DataFrame(X, columns=np.take(self.columns, columns))
        return self.build(data, X)

    def _solved(self, model: Any, data: Data, mass: Array) -> Any:
        """The result of fitting `model`, even if separation breaks its solver."""
        options = self.covariance.options_for(self.options, data)
        if self.inside is not None and data.source is not None:
            # From its usual start, the solver often ends beyond the edge of the domain.
            predictor = data.X @ self.inside
            options = options | {
                "start_params": np.linalg.lstsq(model.exog, predictor, rcond=None)[0]
            }
        if self.label == "MixedLM":
            return _by_either_optimizer(model, options)
        try:
            return model.fit(**options)
        except np.linalg.LinAlgError:
            if not self._separated(data, mass, np.full(data.n, 0.5)).any():
                raise
            with quietly():  # Stop it early, to see where it was heading.
                return model.fit(**options | {"maxiter": EARLY_STOP})

    def _design(self, data: Data, weights: Array | None) -> Design:
        """The decomposed design, less what any thresholds or baseline hazards absorb."""
        if self.label not in WITHOUT_CONSTANT:
            return Design(data.X, weights, False)
        # Each stratum of a hazard model has a baseline of its own.
        strata = data.row_params.get("strata", np.zeros(data.n))
        _, first, codes = np.unique(strata, return_index=True, return_inverse=True)
        return Design(data.X - data.X[first[codes]], weights, False)

    def _separated(self, data: Data, mass: Array, fit: Any) -> Array:
        """A mask (n,) of the rows whose fitted mean goes to its bound.

        `fit` is a result, or the fitted means. `mass` holds the `row_weights`.
        """
        rows = np.zeros(data.n, dtype=bool)
        at_0, at_1 = self.unreachable
        if at_0:
            mean = fit if isinstance(fit, np.ndarray) else np.asarray(fit.predict())
            used = mass > 0
            X, y = data.X[used], proportions(data)[used]
            mean = np.nan_to_num(mean[used], nan=0.5)
            rows[used] = separated_rows(X, False, y, mean, bounded=at_1)
        return rows

    def terms(self, fit: Refit, data: Data) -> Array:
        values = fit.params if self.statistic is None else self._estimable(fit, data)
        if fit.diverging is None:
            return values
        heading = limits(values, self.estimate)
        if fit.diverging.all():
            raise Diverged(SEPARATED, heading)
        if self.statistic is None:
            return np.where(fit.diverging, heading, values)
        # What has no bound depends on how far the solver has run.
        near, far = (
            self._read(self._stopped(fit, data, share), data) for share in RESTART_SHARES
        )
        return np.where(np.isclose(near, far, rtol=SETTLED, atol=0), values, heading)

    def _estimable(self, fit: Refit, data: Data) -> Array:
        """The statistic's terms (k,), with NaN for any that move along `Refit.free`."""
        values = self._read(fit.result, data)
        if fit.free is None or self.label in CHECKED:
            return values
        shift = np.pad(fit.free, (0, len(fit.coefficients) - len(fit.free)))
        with quietly():
            other = self._read(moved(fit.result, shift / np.abs(shift).max()), data)
        return np.where(np.isclose(values, other, rtol=UNMOVED), values, np.nan)

    def _stopped(self, fit: Refit, data: Data, share: float) -> Any:
        """The result of a separated fit, had it stopped after about `share` of its run.

        The run is the path of the diverging parameters from their values in the full fit.
        """
        params = np.asarray(fit.result.params)
        run = (params - self.coefficients) * fit.diverging
        restart = {"start_params": params - (1 - share) * run, "maxiter": RESTART_STEPS}
        restart["method"] = "IRLS" if self.label == "GLM" else "newton"
        with quietly():
            return fit.result.model.fit(
                **self.covariance.options_for(self.options, data) | restart
            )

    def _read(self, result: Any, data: Data) -> Array:
        """The statistic's terms (k,) for a result, which is left unchanged."""
        return self.aligner.align(apply_statistic(self.statistic, spare(result), data))

    def arguments(self, fit: Refit, data: Data) -> tuple[Any, ...]:
        return (fit.result,)

    def model_in(self, fit: Refit) -> Array:
        return fit.coefficients


def _prints_by_default(model: Any) -> bool:
    """Whether the model's `fit` reports on its optimizer unless it is told not to."""
    parameter = inspect.signature(model.fit).parameters.get("disp")
    return parameter is not None and bool(parameter.default)


def has_frequencies(data: Data) -> bool:
    """Whether the model has `freq_weights` other than 1, whole or not."""
    return data.counted or bool(np.any(data.row_params.get("freq_weights", 1) != 1))


def _by_either_optimizer(model: Any, options: dict[str, Any]) -> Any:
    """A mixed model's result, by Powell's method if the given one does not converge.

    Near a boundary, the gradient methods fail where Powell's does not.
    """
    with suppress(np.linalg.LinAlgError):
        if (result := model.fit(**options)).converged:
            return result
    return model.fit(**options | {"method": "powell"})
