"""Each resample's covariance, from its counts and fixed sums, with no stacked rows.

A studentized interval needs a standard error for every resample. `_analysis.studentize`
and `_analysis.linearized` get them from a `Sandwich`. Let u_g be the change in the k terms
on leaving one copy of unit g out of a resample that holds N_g copies. Then, up to a factor
near 1, the resample's covariance is ::

    sum_g N_g (u_g - mean u)(u_g - mean u)'

where the mean is taken within g's stratum. For regression on rows that is HC3, and on
clusters the jackknife's CR3 (MacKinnon, Nielsen and Webb 2023). The subclasses differ in
how they find u_g. Shapes use b resamples, n rows, and a design of rank q.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.codes import rows_by_code
from .._resamples.batch import Table, totals_by
from .._resamples.chunks import CHUNK, KEPT, parts
from .._resamples.covariances import SamplingUnits
from .._resamples.gram import NARROW, SANDWICH_JITTER, OuterProducts, regularized
from .base import Formula, StatisticForm
from .linear import LEVERAGE_MARGIN, LinearForm
from .statistics.moments import Mean, MomentStatistic
from .statistics.sums import MomentSums

SORTED_UP_TO = 1000
"""On more rows, a statistic of ranks is studentized as the mean of its influence values,
which is less exact but saves sorting every resample of clusters."""
FOLLOWED = 250
"""About the most units whose counts `FixedInfluence` follows. More would cost time, for
units that each matter little."""
SEEMING_VARIANCE = 4
"""Units of unequal size enlarge what `FixedInfluence` finds in a constant resample, by up
to about this factor. A real variance is so small only where the pivot is over 8."""
FEWEST_PER_TERM = 10
"""`FixedInfluence` follows at least this many units for each term, however many terms."""
CONVERGED = 1e-8
"""Conjugate gradients stop once the residual's squared norm is this share of the first.
That leaves about four digits, which is enough for a standard error."""
LEAST_CURVATURE = 1e-6
"""Below this relative curvature, only the cluster left out can estimate a direction, and a
step along it would have no bound."""


def sandwich_for(formula: Formula, units: SamplingUnits) -> Sandwich | None:
    """The sandwich for this formula and these units, or None to stack the rows instead."""
    if isinstance(formula, LinearForm):
        if units.codes is not None:
            return LinearClusters(formula, units)
        n, q = formula.Z.shape
        table_is_small = q <= NARROW and n * q * q <= KEPT
        if units.stratum is None and formula.y.shape[1] == 1 and table_is_small:
            return LinearRows(formula, units)
        return None
    if units.codes is None or not isinstance(formula, StatisticForm):
        return None
    if isinstance(formula.statistic, MomentStatistic):
        return MomentClusters(MomentSums(formula.statistic, formula.arrays), units)
    if len(formula.arrays.X) <= SORTED_UP_TO:
        return None
    # Stand in for the statistic with the mean of values that have the same influence.
    weights = formula.arrays.weights
    share = 1 / len(formula.arrays.X) if weights is None else weights / weights.sum(axis=0)
    values = np.nan_to_num(formula.data_influence) / np.where(share > 0, share, 1)
    return MomentClusters(MomentSums(Mean(), replace(formula.arrays, X=values)), units)


class Sandwich:
    """Maps what was drawn for each unit, (b, units), to the terms' covariances, (b, k, k).

    A draw is the unit's count or, under a wild scheme, the multiplier of its residuals.
    Passing None gives the covariance of the original data, with b = 1.
    """

    cells: int
    """About how many numbers it works with for each resample."""
    chosen: Array | slice = slice(None)
    """The units whose draws it takes."""

    def __init__(self, units: SamplingUnits) -> None:
        self.units = units

    def __call__(self, drawn: Array | None) -> Array:
        raise NotImplementedError

    def at(self, drawn: Array | None, terms: Array) -> Array:
        """The same, given the resamples' terms, (b, k), which only some sandwiches need."""
        return self(drawn)

    def _counts(self, drawn: Array | None) -> Array:
        """The copies of each unit, (b or 1, units). A wild resample has one of each."""
        once = drawn is None or self.units.wild is not None
        return np.ones((1, self.units.count)) if once else np.asarray(drawn, dtype=float)

    def _covariances(self, changes: Array, counts: Array) -> Array:
        """The jackknife covariances, (b, k, k), from the changes u, (b, units, k)."""
        n_units, stratum = self.units.count, self.units.stratum
        if stratum is None:
            stratum = np.zeros(n_units, np.intp)
        sizes = np.bincount(stratum)
        # A unit that was not drawn cannot be left out, and its change may be NaN.
        changes = np.where(counts[..., None] > 0, changes, 0)
        averaging = sparse.csr_array((1 / sizes[stratum], (stratum, np.arange(n_units))))
        weighted = (counts[..., None] * changes).transpose(1, 0, 2)
        means = (averaging @ weighted.reshape(n_units, -1)).reshape(-1, *weighted.shape[1:])
        centred = changes - means[stratum].transpose(1, 0, 2)
        # With one stratum of G units, this is the jackknife's usual (G - 1) / G.
        factors = (sizes / np.maximum(sizes - 1, 1))[stratum] * (1 - 1 / n_units) ** 2
        scaled = centred * np.sqrt(counts * factors)[..., None]
        return scaled.transpose(0, 2, 1) @ scaled


class FixedInfluence(Sandwich):
    """Covariances as if the terms were sums of the units' `influence` values, (units, k).

    Each unit keeps its influence in the original data, and only its count varies. Of more
    than `FOLLOWED` units, only the counts of the most influential are followed. The others
    add the same matrix to every resample: the sum of their outer products, plus `rest`,
    which is the covariance due to any units whose influence is not known.
    """

    def __init__(
        self, influence: Array, units: SamplingUnits, rest: Array | float = 0
    ) -> None:
        super().__init__(units)
        if units.count > FOLLOWED:
            per_term = max(FEWEST_PER_TERM, FOLLOWED // influence.shape[1])
            pieces = parts(len(influence), influence.shape[1], CHUNK)
            best = np.unique(
                np.hstack([r.start + _largest(influence[r], per_term) for r in pieces])
            )
            self.chosen = best[_largest(influence[best], per_term)]
        self.influence = followed = influence[self.chosen]
        self.rest = rest + influence.T @ influence - followed.T @ followed
        self.cells = followed.size

    def __call__(self, drawn: Array | None) -> Array:
        followed = self.influence
        counts = np.ones((1, len(followed))) if drawn is None else drawn * 1.0
        if len(followed) < self.units.count:
            covariances = (followed.T * counts[:, None]) @ followed + self.rest
            # Influence is measured from the data's estimate, so a resample that has no
            # variance seems to have its squared error over the number of units.
            seeming = ((counts - 1) @ followed) ** 2 / self.units.count
            varies = np.diagonal(covariances, axis1=1, axis2=2) > SEEMING_VARIANCE * seeming
            return covariances * (varies[:, None] & varies[:, :, None])
        # Leaving out one of G units changes a mean by G / (G - 1) times its influence.
        return self._covariances(followed[None] / (1 - 1 / len(followed)), counts)


def _largest(values: Array, count: int) -> Array:
    """The positions of the rows among the `count` largest in size in any column."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.unique(np.argpartition(-np.abs(values.T, order="C"), count)[:, :count])


class MomentClusters(Sandwich):
    """The cluster jackknife of a statistic of moments, within each resample.

    Leaving a cluster out subtracts its totals from the resample's, so u_g is exact.
    """

    def __init__(self, sums: MomentSums, units: SamplingUnits) -> None:
        super().__init__(units)
        assert units.codes is not None
        self.sums = sums
        self.totals = totals_by(units.codes, units.count, Table(sums.values))
        self.sizes = np.bincount(units.codes)
        self.cells = 2 * self.totals.size

    def __call__(self, drawn: Array | None) -> Array:
        counts = self._counts(drawn)
        totals = (counts @ self.totals)[:, None]
        sizes = (counts @ self.sizes)[:, None, None]
        left_out = self.sums.rounded(totals - self.totals, sizes - self.sizes[:, None])
        return self._covariances(self.sums.rounded(totals, sizes) - left_out, counts)


class _Linear(Sandwich):
    """What the sandwiches of least squares share, in the notation of `LinearForm`.

    Let H = Z'WZ + P be a resample's penalized Gram matrix. If unit g has the Gram matrix
    G_g, and the score s_g = Z_g'W e_g at the resample's fit, then ::

        u_g = T (H - G_g)^-1 s_g
    """

    def __init__(self, form: LinearForm, units: SamplingUnits) -> None:
        super().__init__(units)
        self.form = form

    def _responses(self) -> list[Array]:
        """The parts of a resample's y - Zc, for the full fit c, each of shape (n, outputs).

        The first part is fixed. A wild resample has a second, which its draws multiply.
        """
        if self.units.wild is None:
            return [self.form.residuals]
        fitted, residuals = self.units.wild
        return [fitted - self.form.Z @ self.form.solution, residuals]

    def _solve(self, grams: Array, scores: Array) -> tuple[Array, Array]:
        """H^-1, (b, q, q), and each resample's coordinates less the full fit's.

        The `scores` Z'W(y - Zc) and the steps returned have the shape (b, outputs, q).
        """
        form = self.form
        # The jitter keeps a singular resample from stopping all the others.
        inverse = np.linalg.inv(regularized(grams + form.ridge, SANDWICH_JITTER))
        return inverse, (scores - (form.ridge @ form.solution).T) @ inverse


class LinearRows(_Linear):
    """HC3 covariances of least squares, for one output and rows drawn with no strata.

    For one row, u_i = T H^-1 z_i w_i e_i / (1 - h_i). The leverages h and the sum of outer
    products are both matrix products with one table, of the rows' z z'.
    """

    def __init__(self, form: LinearForm, units: SamplingUnits) -> None:
        super().__init__(form, units)
        self.products = OuterProducts(form.Z, np.ones(units.count))
        self.cells = units.count
        self.responses = self._responses()

    def __call__(self, drawn: Array | None) -> Array:
        form, Z, n = self.form, self.form.Z, self.units.count
        counts = self._counts(drawn)
        fixed, *multiplied = [form.residuals] if drawn is None else self.responses
        y = fixed.T + drawn * multiplied[0].T if multiplied else fixed.T
        mass = counts if form.weights is None else counts * form.weights
        inverse, step = self._solve(self.products.grams(mass), ((mass * y) @ Z)[:, None])

        # Build 1 - h, and then w e / (1 - h), in place: both have the shape (b, n).
        one_minus_h = self.products.quadratic(-inverse)
        deleted_residuals = y - step[:, 0] @ Z.T
        if form.weights is not None:
            one_minus_h *= form.weights
            deleted_residuals *= form.weights
        one_minus_h += 1
        one_minus_h[one_minus_h <= LEVERAGE_MARGIN] = np.inf
        deleted_residuals /= one_minus_h

        counted = counts * deleted_residuals
        total = counted @ Z
        uncentred = self.products.grams(counted * deleted_residuals)
        meat = uncentred - total[:, :, None] * total[:, None] / n
        bread = form.to_terms @ inverse
        return bread @ meat @ bread.transpose(0, 2, 1) * (n / (n - 1))


class LinearClusters(_Linear):
    """CR3 covariances of least squares: the cluster jackknife within each resample.

    The systems (H - G_g) x = s_g of all clusters are solved at once, by conjugate gradients
    with H as the preconditioner. A step costs q^2 where a factorization would cost q^3, and
    a few steps suffice unless the cluster's leverage is high in many directions.
    """

    def __init__(self, form: LinearForm, units: SamplingUnits) -> None:
        super().__init__(form, units)
        assert units.codes is not None
        n, q = form.Z.shape
        n_clusters = units.count
        self.marks = sparse.csr_array((form.row_weights, (units.codes, np.arange(n))))
        """Each row's weight, in the row of its cluster: (clusters, n)."""
        self.scores = [self.unit_scores(y) for y in self._responses()]
        self.grams = None
        """Each cluster's G_g, or None if they would take far more room than the design."""
        if n_clusters * q <= max(KEPT // q, 2 * n):
            members = rows_by_code(units.codes)
            blocks = (
                form.Z[rows] * np.sqrt(form.row_weights[rows, None]) for rows in members
            )
            self.grams = np.array([Z.T @ Z for Z in blocks])
        vectors = n if self.grams is None else 2 * n_clusters
        self.cells = q * (vectors + q)

    def unit_scores(self, y: Array) -> Array:
        """Each cluster's Z_g'W y_g, for y of shape (n, outputs): (outputs, clusters, q)."""
        return np.array(
            [self.marks.multiply(column).tocsr() @ self.form.Z for column in y.T]
        )

    def times_cluster_grams(self, vectors: Array) -> Array:
        """G_g v_g for each cluster g, from and to the shape (b, clusters, q)."""
        if self.grams is not None:
            return (vectors.transpose(1, 0, 2) @ self.grams).transpose(1, 0, 2)
        Z = self.form.Z
        along = np.einsum("biq,iq->bi", vectors[:, self.units.codes], Z)
        return np.array([self.marks @ (Z * fitted[:, None]) for fitted in along])

    def __call__(self, drawn: Array | None) -> Array:
        form = self.form
        counts = self._counts(drawn)
        # The clusters' scores at the full fit: (b or 1, outputs, clusters, q).
        if drawn is None:
            scores = self.unit_scores(form.residuals)[None]
        elif self.units.wild is None:
            scores = self.scores[0][None]
        else:
            scores = self.scores[0] + drawn[:, None, :, None] * self.scores[1]
        if self.grams is None:
            masses = (copies[self.units.codes] * form.row_weights for copies in counts)
            grams = np.array([form.Z.T * mass @ form.Z for mass in masses])
        else:
            grams = np.tensordot(counts, self.grams, 1)
        inverse, steps = self._solve(grams, (counts[:, None, None] @ scores)[:, :, 0])
        present = (counts > 0)[..., None]
        changes = []
        for step, score in zip(steps.transpose(1, 0, 2), scores.transpose(1, 0, 2, 3)):
            # For one output, move the scores from the full fit to the resample's.
            repeated = np.repeat(step[:, None], self.units.count, axis=1)
            resample_scores = (score - self.times_cluster_grams(repeated)) * present
            changes.append(self.left_out(inverse, resample_scores) @ form.to_terms.T)
        return self._covariances(np.concatenate(changes, axis=2), counts)

    def left_out(self, inverse: Array, residual: Array) -> Array:
        """Solve (H - G_g) x = s_g, in the directions that the other clusters can estimate.

        `inverse` is H^-1. `residual` starts as the scores s_g, of shape (b, clusters, q).
        """
        direction = residual @ inverse
        # H times the direction follows the same recurrence, so H itself is never needed.
        h_direction = residual.copy()
        solution = np.zeros_like(residual)
        first_norm = norm = _dot(residual, direction)  # The squared norm r'H^-1 r.
        for _ in range(residual.shape[2]):
            product = h_direction - self.times_cluster_grams(direction)
            curvature = _dot(direction, product)
            active = (norm > CONVERGED * first_norm) & (curvature > LEAST_CURVATURE * norm)
            alpha = np.divide(norm, curvature, out=np.zeros_like(norm), where=active)
            solution += alpha * direction
            residual = (residual - alpha * product) * active
            preconditioned = residual @ inverse
            previous_norm = norm
            norm = _dot(residual, preconditioned)
            if not (norm > CONVERGED * first_norm).any():
                break
            beta = np.divide(norm, previous_norm, out=np.zeros_like(norm), where=active)
            direction = preconditioned + beta * direction
            h_direction = residual + beta * h_direction
        return solution


def _dot(a: Array, b: Array) -> Array:
    """The inner product for each resample and cluster: (b, clusters, 1)."""
    return np.einsum("bgq,bgq->bg", a, b)[..., None]
