"""The directions that a resample loses, as when it lacks a level, and the terms they move.

Z, (n, q), is an orthonormal basis of the features. A resample with counts N and weights w
has the Gram matrix G = sum N w z z', (q, q), which is near the identity unless the resample
has lost a direction: a change of the coefficients that alters none of its fitted values.
A term that such a change moves cannot be estimated, and is reported as missing.

`RankCheck` finds the singular resamples. For those, `ModelKernel` calls `free_direction` if
the model has no penalty, and `lost_terms` if it has one. The solvers add `unseen` to a
singular matrix, to solve for the other terms. These are the rules by which a target judges
a refit, restated for Gram matrices.
"""

from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._data.numbers import generic_vector
from ..._forms.linear import LinearForm
from ..._forms.model import Identification
from ..._resamples.chunks import CHUNK, parts
from ..._resamples.gram import OuterProducts, solve
from ..._resamples.seeds import FIXED_SEED
from ._coordinates import Coordinates, in_coordinates
from ._sample import Sample

WITNESSES = 16
"""Rows for each column, in a subset that is nearly always of full rank."""
FEWEST_WITNESSES = 200
"""About the fewest rows in that subset, so that a narrow design does not rest on a few."""
OUTLYING_SPREAD = 1e4
"""A column has outliers if its standard deviation is this many times its usual spread. A
Gram matrix squares that ratio, which leaves the usual rows about eight digits."""
NEAR_IDENTITY = 0.9
"""A squared Frobenius distance from the identity. Any below 1 proves full rank, and this
one keeps every eigenvalue above 0.05."""
ROUNDING = 1e-11
"""An eigenvalue or a sum of squares below this share of its usual size is a rounded 0."""
TRUSTED_EIGENVALUE = 1e-5
"""Between `ROUNDING` and this, a direction is neither clearly lost nor well determined, and
a refit decides."""
LEAST_MOVE = 1e-7
"""A lost direction moves a term if more than this share of the term lies along it. Less may
be rounding in the eigenvectors."""


class RankCheck:
    """Finds the resamples whose Gram matrices are singular, without making all of them.

    The *witnesses* are a fixed subset of the rows. If those that a resample holds have full
    rank, so has the resample. A row is a witness with a chance that follows its leverage,
    so the rows of rare levels are included.
    """

    def __init__(self, linear: LinearForm) -> None:
        self.linear = linear

    @cached_property
    def products(self) -> OuterProducts:
        """The outer products z z' of all the rows, without the weights."""
        return OuterProducts(self.linear.Z, np.ones(len(self.linear.Z)))

    @cached_property
    def witnesses(self) -> tuple[Array, OuterProducts]:
        """The witnesses' positions, and their products, scaled to stand for all rows."""
        Z = self.linear.Z
        leverage = np.einsum("ij,ij->i", Z, Z) * self.linear.row_weights
        chance = np.minimum(leverage * max(WITNESSES, FEWEST_WITNESSES / Z.shape[1]), 1)
        rows = np.flatnonzero(np.random.default_rng(FIXED_SEED).random(len(Z)) < chance)
        return rows, OuterProducts(Z[rows], 1 / chance[rows])

    @cached_property
    def has_outliers(self) -> bool:
        """Whether some column's usual spread is lost in rounding beside its largest value.

        A resample without that value then looks singular, though it is not.
        """
        X, n = self.linear.X, len(self.linear.y)
        subsample = np.sort(X[:: 1 + n // 256], axis=0)
        medians = subsample[len(subsample) // 2]
        distances = np.sort(np.abs(subsample - medians), axis=0)
        # The usual spread is the median of the distances that are not 0.
        middle = (len(subsample) - 1 + (distances == 0).sum(axis=0)) // 2
        usual = distances[middle, np.arange(X.shape[1])]
        design = self.linear.design
        swamped = design.norms > OUTLYING_SPREAD * usual * design.total**0.5
        return bool(((usual > 0) & swamped).any())

    def singular(self, sample: Sample) -> tuple[Array, Array]:
        """The positions of the resamples that may be singular, and their Gram matrices.

        The matrices are scaled to the data's total weight, at which the identity is usual.
        If the sample has none of its own, the witnesses decide, and may include too many.
        """
        weight_share = np.maximum(sample.mass / self.linear.design.total, 1e-6)
        scale = (1 / weight_share)[:, None, None]
        if sample.grams is not None:
            which = _near_singular(sample.grams * scale)
            return which, sample.grams[which] * scale[which]
        assert sample.counts is not None
        rows, products = self.witnesses
        weights = self.linear.row_weights
        witness_grams = products.grams(sample.counts[:, rows] * weights[rows])
        which = _near_singular(witness_grams * scale)
        if not len(which):
            return which, np.empty((0, products.q, products.q))
        grams = [
            self.products.grams(sample.counts[which[part], :] * weights)
            for part in parts(len(which), len(weights), 4 * CHUNK)
        ]
        return which, np.concatenate(grams) * scale[which]


def _near_singular(grams: Array) -> Array:
    """The positions of the Gram matrices, (b, q, q), that are singular or nearly so."""
    # No eigenvalue is further from 1 than the Frobenius distance from the identity.
    distances = grams - np.eye(grams.shape[1])
    near_identity = np.einsum("bij,bij->b", distances, distances) < NEAR_IDENTITY
    suspects = np.flatnonzero(~near_identity)
    # With no right-hand sides, `solve` only tests the matrices.
    _, singular = solve(grams[suspects], grams[suspects, :, :0])
    return suspects[singular]


def null_vectors(matrices: Array) -> Array:
    """Each matrix's eigenvectors, as columns, with zeros in place of those not null.

    All of a matrix's are NaN if some eigenvalue is too small to be trusted, and yet not 0.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    vectors *= (values < ROUNDING)[:, None]
    doubtful = (values >= ROUNDING) & (values < TRUSTED_EIGENVALUE)
    vectors[doubtful.any(axis=1)] = np.nan
    return vectors


def unseen(coordinates: Coordinates, sample: Sample, grams: Array) -> Array:
    """The projector on each resample's lost directions, in the coordinates: (b, r, r)."""
    null = null_vectors(in_coordinates(coordinates.bases(sample), grams))
    return null @ null.transpose(0, 2, 1)


def free_direction(coordinates: Coordinates, sample: Sample, grams: Array) -> Array:
    """For a model with no penalty, one lost direction of each resample: (b, width).

    This is `Fits.free`. It mixes all the lost directions, so it is nonzero at just those
    terms that cannot be estimated. It is NaN where a refit must decide.
    """
    T = coordinates.to_terms
    moved = T @ unseen(coordinates, sample, grams)
    lost = np.linalg.norm(moved, axis=2) > LEAST_MOVE * np.linalg.norm(T, axis=1)
    return lost * (moved @ generic_vector(T.shape[1]))


def lost_terms(
    rules: Identification, intercept: bool, designs: Array, grams: Array
) -> Array:
    """For a penalized model, a mask of the terms that only the penalty sets: (b, width).

    A slope is lost if its column has turned constant, or all zero where there is no
    intercept. The intercept is lost if such a column stands in for it. Indicators, and
    perhaps the intercept, are lost if they have lost their baseline. Each resample's design
    is Z times its matrix in `designs`, (b, q, width).
    """
    if not intercept:
        return rules.varying & _vanishing(designs, grams)
    # The first coordinate is the constant, so the first row holds the columns' means.
    centred = designs.copy()
    centred[:, 0, 1:] = 0
    # Regressing the constant out of a Gram matrix centres it on the resample's means.
    through = grams[:, :1] / grams[:, :1, :1]
    constant = _vanishing(centred, grams - grams[:, :, :1] * through)
    lost = rules.varying & constant
    if not rules.mimicked:
        nonzero_constant = constant & ~_vanishing(designs, grams)
        lost[:, 0] = nonzero_constant[:, 1:].any(axis=1)
    if rules.anchored.any():
        # With no baseline, the indicators and the intercept are collinear.
        block = np.flatnonzero(rules.indicators | (np.arange(designs.shape[2]) == 0))
        norms = np.linalg.norm(centred[..., block], axis=1)
        norms[norms == 0] = 1
        null = null_vectors(in_coordinates(centred[..., block] / norms[:, None], grams))
        # Undo the centring, to see what each null vector does to the intercept.
        level = -designs[:, 0, block] / norms
        level[:, 0] = 1
        level /= np.linalg.norm(level, axis=1, keepdims=True)
        null[:, 0] = np.einsum("bj,bjv->bv", level, null)
        moved = np.linalg.norm(null, axis=2) > LEAST_MOVE
        lost[:, block] |= rules.anchored[block] & moved
    return lost


def _vanishing(designs: Array, grams: Array) -> Array:
    """A mask of the columns whose sums of squares are 0 in each resample: (b, width)."""
    squares = np.einsum("bqj,bqj->bj", designs, grams @ designs)
    return squares <= ROUNDING * np.einsum("bqj,bqj->bj", designs, designs)
