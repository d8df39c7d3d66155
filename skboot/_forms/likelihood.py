"""Robust covariances of a logistic or Poisson regression, for each resample.

Near its optimum such a model is weighted least squares. Row i has the mean m_i, the
variance v_i and the weight w_i, and a resample holds N_i copies of it. Its curvature is
then H = sum N_i w_i v_i z_i z_i' + P, for any ridge penalty P. Unit g adds H_g to that, and
has the score s_g = sum w_i (y_i - m_i) z_i. One Newton step gives the change on leaving a
copy of it out::

    u_g = T (H - H_g)^-1 s_g

Their outer products are HC3 for rows and CR3 for clusters, as in `sandwiches.py`, whose
notation this follows. Means and variances are taken at each resample's own coefficients.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.codes import rows_by_code
from .._resamples.covariances import SamplingUnits
from .._resamples.gram import SANDWICH_JITTER, regularized
from .base import Form
from .linear import LEVERAGE_MARGIN
from .model import ModelForm
from .sandwiches import Sandwich

WIDEST = 100
"""Each cluster of each resample costs a factorization, so wider designs have no
sandwich."""
AT_OPTIMUM = 0.5
"""The model's own fit must lie within this many standard errors of the optimum that we
compute. Otherwise it has minimized something else, or has stopped early."""


class GeneralizedLinear(Sandwich):
    """The sandwich of a binomial or Poisson model with its canonical link."""

    def __init__(self, form: ModelForm, units: SamplingUnits, estimate: Array) -> None:
        super().__init__(units)
        self.form, self.estimate = form, estimate
        n, q = form.linear.Z.shape
        self.cells = 3 * n * q + (0 if units.codes is None else 2 * units.count * q * q)
        self.weights = form.linear.row_weights
        if isinstance(class_weights := form.objective.class_weights, np.ndarray):
            self.weights = self.weights * class_weights[form.linear.y[:, 0].astype(np.intp)]

    @classmethod
    def of(
        cls, form: Form | None, units: SamplingUnits, estimate: Array
    ) -> GeneralizedLinear | None:
        """The sandwich, if the terms are the plain coefficients of such a model."""
        if not isinstance(form, ModelForm) or form.varies or form.tuning or form.read:
            return None
        objective = form.objective
        loss = objective.loss
        if loss is None or not loss.is_canonical or form.n_classes > 2 or objective.lasso:
            return None
        if isinstance(objective.class_weights, str) or len(estimate) > WIDEST:
            return None
        if not np.isfinite(estimate).all() or len(form.linear.to_terms) != len(estimate):
            return None
        sandwich = cls(form, units, estimate)
        return sandwich if sandwich._is_at_optimum() else None

    def __call__(self, drawn: Array | None) -> Array:
        return self.at(drawn, self.estimate[None])

    def at(self, drawn: Array | None, terms: Array) -> Array:
        counts = self._counts(drawn)
        return self._covariances(self._changes(counts, terms), counts)

    @cached_property
    def influence(self) -> Array:
        """The change in the terms on leaving each unit out of the data: (units, k)."""
        return self._changes(self._counts(None), self.estimate[None])[0]

    @np.errstate(over="ignore")
    def _derivatives(
        self, counts: Array, terms: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Each row's w (y - m) and w v, both (b, n); and H and P, both (b, q, q)."""
        form, linear = self.form, self.form.linear
        # A resample cannot estimate the coefficient of rows that it lacks, and any value
        # serves.
        terms = np.where(np.isfinite(terms), terms, self.estimate)
        predictor = terms @ linear.from_terms.T @ linear.Z.T
        if form.offset is not None:
            predictor += form.offset
        loss, predictor, y = form.objective.loss, predictor[:, None], linear.y.T
        assert loss is not None
        variances = self.weights * next(loss.curvatures(predictor.copy(), y))[2]
        copies = counts if self.units.codes is None else counts[:, self.units.codes]
        scale = copies @ self.weights if form.objective.averaged else np.ones(len(copies))
        penalty = (
            form.objective.ridge * scale[:, None, None] * (linear.slopes.T @ linear.slopes)
        )
        curvature = (linear.Z.T * (copies * variances)[:, None]) @ linear.Z + penalty
        residuals = self.weights * loss.score(predictor, y)[:, 0]
        return residuals, variances, regularized(curvature, SANDWICH_JITTER), penalty

    def _changes(self, counts: Array, terms: Array) -> Array:
        """Each unit's u_g, (b, units, k), in resamples with these counts and terms."""
        Z, to_terms = self.form.linear.Z, self.form.linear.to_terms
        residuals, variances, curvature, _ = self._derivatives(counts, terms)
        if self.units.codes is None:
            # For one row, the inverse of H - H_g follows from that of H and the leverage.
            sensitivity = Z @ np.linalg.inv(curvature)
            one_minus_h = 1 - variances * np.einsum("bnq,nq->bn", sensitivity, Z)
            one_minus_h[one_minus_h <= LEVERAGE_MARGIN] = np.inf
            return (sensitivity * (residuals / one_minus_h)[..., None]) @ to_terms.T
        changes = np.empty((len(residuals), self.units.count, Z.shape[1]))
        for g, rows in enumerate(self._members):
            of_cluster = (Z[rows].T * variances[:, None, rows]) @ Z[rows]
            # The margin keeps a direction that only this cluster has from being singular.
            present = (counts[:, g, None, None] > 0) * (1 - LEVERAGE_MARGIN)
            scores = (residuals[:, rows] @ Z[rows])[..., None]
            changes[:, g] = np.linalg.solve(curvature - present * of_cluster, scores)[
                ..., 0
            ]
        return changes @ to_terms.T

    @cached_property
    def _members(self) -> list[Array]:
        """The positions of each cluster's rows."""
        assert self.units.codes is not None
        return rows_by_code(self.units.codes)

    @np.errstate(all="ignore")
    def _is_at_optimum(self) -> bool:
        """Whether a Newton step from the model's own fit to all the data is short."""
        linear, estimate = self.form.linear, self.estimate
        residuals, _, curvature, penalty = self._derivatives(
            self._counts(None), estimate[None]
        )
        if not np.isfinite(curvature).all():
            return False
        gradient = residuals[0] @ linear.Z - penalty[0] @ linear.from_terms @ estimate
        step = linear.to_terms @ np.linalg.solve(curvature[0], gradient)
        return bool(
            (np.abs(step) <= AT_OPTIMUM * np.linalg.norm(self.influence, axis=0)).all()
        )
