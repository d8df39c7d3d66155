"""A smooth model's likelihood on very many rows, from the totals of their buckets.

A resample of so many rows moves each one's predictor only a little. So the row's log
likelihood is nearly the quadratic that has its score and curvature at the full fit, and a
resample's sum of those quadratics needs only the buckets' gradients and Hessians. Under a
jackknife it needs only those of all the rows, and of the one that is left out.

What the quadratic leaves of a row's score is its *remainder*. That is large where the
predictor is unsure, as for a rare level or an outlier. Such rows are kept, and get their
exact loss. Of the others a random few are kept, each with a chance that follows its
remainder, and stand for the remainders of all (Horvitz and Thompson 1952).
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..._forms.model import ModelForm
from ..._resamples.batch import RowBatch, ScaledRows, Table, View
from ..._resamples.chunks import parts
from ..._resamples.gram import OuterProducts
from ..._resamples.plan import Plan
from ..._resamples.seeds import FIXED_SEED, Stream, generator
from ._likelihood import Quadratics, Rows, class_factors
from ._newton import Newton
from ._sample import Sample

SAMPLING_ERROR = 0.02
"""The standard errors by which keeping only a few rows may typically move a replicate."""
SLACK = 0.15
"""How far a replicate may then lie from a refit. The most outlying one is checked, whose
remainders are several times the typical ones."""
FEWEST_KEPT = 1000
"""About the fewest rows to keep. So few cost next to nothing."""
MOST_KEPT = 1 / 4
"""If a larger share of the rows must be kept, the expansion saves too little."""

Key = tuple[int, int, int]
"""A class, and a pair of free outputs."""


def suits_expansion(plan: Plan) -> bool:
    """Whether a resample's sums cost far less than a pass over the rows."""
    leaves_one_of_many = (
        plan.offers(View.LEFT_OUT) and plan.data.n > FEWEST_KEPT / MOST_KEPT
    )
    return bool(plan.n_buckets) or leaves_one_of_many


class Expansion:
    """The rows' log likelihoods to second order, about the fit to all the data.

    `tables` has the rows' gradients and Hessians, for each pair of free outputs. If each
    resample weighs the classes afresh, it has them for each class.
    """

    totals: dict[Key, Table]
    """The tables as a plan has prepared them."""
    kept: Rows
    """The rows that get their exact loss. Each stands for its `scale` rows."""
    scale: Array
    kept_tables: dict[Key, OuterProducts]

    def __init__(self, form: ModelForm, newton: Newton, full: Sample) -> None:
        self.form, self.point, rows = form, newton.point[0], newton.rows
        self.predictor = rows.predictor(newton.contrasts @ newton.point)
        self.scores = self._scores(self.predictor.copy(), rows)
        self.curvatures = {
            (k, m): curvature[0]
            for k, m, curvature in rows.loss.curvatures(self.predictor.copy(), rows.y)
        }
        self.factors = class_factors(form, form.objective, full)[0]
        self.mass = rows.mass(np.ones((1, len(rows.Z))), self.factors, slice(None), float)[
            0
        ]
        self.by_class = isinstance(form.objective.class_weights, str)
        self.tables = self._tables(rows, 1.0)

    @classmethod
    def of(
        cls, form: ModelForm, newton: Newton, full: Sample, plan: Plan
    ) -> Expansion | None:
        """The expansion for a plan that suits one, or None if it would not serve."""
        expansion = cls(form, newton, full)
        if (prepared := expansion.under(plan)) is None:
            return None
        sizes = prepared._remainders(newton, plan)
        total = max(sizes[np.isfinite(sizes)].sum(), 1e-300)
        # The squared error is then at most the sum of size^2 / chance.
        chances = np.minimum(sizes * max(total / SAMPLING_ERROR**2, FEWEST_KEPT / total), 1)
        if not chances.mean() <= MOST_KEPT:
            return None
        uniforms = generator(FIXED_SEED, Stream.AUXILIARY).random(len(sizes))
        kept = np.flatnonzero(uniforms < chances)
        prepared.kept, prepared.scale = Rows(form, kept), 1 / chances[kept]
        prepared.kept_tables = prepared._tables(prepared.kept, prepared.scale)
        return prepared

    def under(self, plan: Plan) -> Expansion | None:
        """This expansion with the plan's totals, or None if those are too large to keep."""
        prepared = copy(self)
        prepared.totals = {key: plan.prepare(table) for key, table in self.tables.items()}
        too_large = any(prepared.totals[key] is self.tables[key] for key in self.tables)
        return None if too_large and plan.n_buckets else prepared

    def _scores(self, predictor: Array, rows: Rows) -> Array:
        """The rows' scores in the free outputs: (free outputs, n)."""
        return rows.loss.contrasts.T @ rows.loss.score(predictor, rows.y)[0]

    def _tables(self, rows: Rows, scale: Array | float) -> dict[Key, OuterProducts]:
        """The rows' Hessians and gradients, by any class and by pair of free outputs."""
        mass, tables = self.mass[rows.positions] * scale, {}
        for label in range(self.form.n_classes if self.by_class else 1):
            own = mass * (rows.classes == label) if self.by_class else mass
            for (k, m), curvature in self.curvatures.items():
                scores = own * self.scores[k, rows.positions]
                gradients = ScaledRows(rows.Z, scores) if k == m else None
                weights = own * curvature[rows.positions]
                tables[label, k, m] = OuterProducts(rows.Z, weights, gradients)
        return tables

    def _added(self, sums: dict[Key, Array]) -> tuple[Array, Array]:
        """The gradients, (b, outputs, q), and the information, from sums of the tables."""
        b, (outputs, q) = len(sums[0, 0, 0]), self.point.shape
        gradients = np.zeros((b, outputs, q))
        information = np.zeros((b, outputs, outputs, q, q))
        for (label, k, m), values in sums.items():
            grams, gradient = self.tables[label, k, m].split(values)
            information[:, k, m] += grams
            if k == m:
                gradients[:, k] += gradient
            else:
                information[:, m, k] += grams
        return gradients, information

    def _remainders(self, newton: Newton, plan: Plan) -> Array:
        """By how many standard errors each row's remainder may move a replicate: (n,)."""
        (outputs, q), rows = self.point.shape, newton.rows
        hessian = newton.information[0].swapaxes(1, 2).reshape(outputs * q, -1)
        allowed = np.eye(outputs * q)
        if newton.coordinates.allowed is not None:
            allowed = linalg.orth(newton.coordinates.allowed)
        curvatures, axes = np.linalg.eigh(allowed.T @ hessian @ allowed)
        curvatures = np.abs(curvatures) + 1e-12 * np.abs(curvatures).max()
        root = allowed @ axes / np.sqrt(curvatures)
        gradients = np.hstack(
            [
                plan.prepare(ScaledRows(rows.Z, self.mass * scores)).tile(slice(None))
                for scores in self.scores
            ]
        )
        meat = np.atleast_2d(np.cov((gradients @ root).T)) * len(gradients)
        # A sandwich alone misses an error that the residuals of a rare level may hide.
        dispersion = np.trace(meat) / len(meat)
        covariance = root @ (meat + dispersion * np.eye(len(meat))) @ root.T
        spreads = np.empty_like(self.scores)
        for k, own in enumerate(np.arange(outputs * q).reshape(outputs, q)):
            block = covariance[np.ix_(own, own)]
            for part in parts(*rows.Z.shape):
                spreads[k, part] = np.einsum("ij,ij->i", rows.Z[part] @ block, rows.Z[part])
        spreads = np.sqrt(np.abs(spreads))
        remainders = np.zeros(len(rows.Z))
        for k, spread in enumerate(spreads):
            for step in (spread, -spread):
                moved = self.predictor + rows.loss.contrasts[:, [k]] * step
                change = self._scores(moved, rows) - self.scores
                for m in range(outputs):
                    expected = -self.curvatures[min(k, m), max(k, m)] * step
                    remainders += np.abs(change[m] - expected) * spreads[m] / 2
        sizes = remainders * self.mass / dispersion
        return np.where(np.isnan(sizes), np.inf, sizes)  # The loss's domain ends nearby.

    def sums(self, batch: RowBatch) -> dict[Key, Array]:
        """Each resample's sums of the tables."""
        return {key: batch.sums(table) for key, table in self.totals.items()}

    def expanded(self, sample: Sample, sums: dict[Key, Array]) -> Sample:
        """The sample with its quadratics, from its `sums`."""
        assert sample.counts is not None
        counts = sample.counts[:, self.kept.positions]
        rest = {
            key: sums[key] - table.weigh(counts) for key, table in self.kept_tables.items()
        }
        if self.by_class:
            factors = class_factors(self.form, self.form.objective, sample)[0]
            assert factors is not None and self.factors is not None
            changes = factors / self.factors
            rest = {key: values * changes[:, [key[0]]] for key, values in rest.items()}
        gradients, information = self._added(rest)
        pull = gradients + np.einsum("bkmqs,ms->bkq", information, self.point)
        quadratics = Quadratics(self.kept, counts * self.scale, pull, information)
        return replace(sample, quadratics=quadratics)
