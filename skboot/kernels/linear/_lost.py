"""The directions that a resample loses, as when it lacks a level, and the terms they move.

These are the rules by which a target judges a refit, restated for Gram matrices.
"""

from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._data.numbers import generic_vector
from ..._forms.linear import LinearForm
from ..._forms.model import Identification
from ..._resamples.chunks import CHUNK, parts
from ..._resamples.gram import OuterProducts, solve
from ._coordinates import Coordinates, inner
from ._sample import Sample

WITNESSES = 16
"""Rows for each column, in a subset that is nearly always of full rank."""


class Ranks:
    """Finds the resamples whose Gram matrices are singular, without making all of them.

    If the rows of a fixed subset that a resample holds have full rank, so has the resample.
    A row is in that subset with a chance that follows its leverage, so rare levels are.
    """

    def __init__(self, linear: LinearForm) -> None:
        self.linear = linear

    @cached_property
    def products(self) -> OuterProducts:
        """Without the weights."""
        return OuterProducts(self.linear.Z, np.ones(len(self.linear.Z)))

    @cached_property
    def witnesses(self) -> tuple[Array, OuterProducts]:
        """Those rows, and their products, scaled to stand for all the rows."""
        Z = self.linear.Z
        leverage = np.einsum("ij,ij->i", Z, Z) * self.linear.row_weights
        chance = np.minimum(leverage * max(WITNESSES, 200 / Z.shape[1]), 1)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(Z)) < chance)
        return rows, OuterProducts(Z[rows], 1 / chance[rows])

    @cached_property
    def has_outliers(self) -> bool:
        """Whether some column's usual spread is lost in rounding beside its largest value.

        A resample without that value then looks singular, though it is not.
        """
        X, n = self.linear.X, len(self.linear.y)
        some = np.sort(X[:: 1 + n // 256], axis=0)
        distances = np.sort(np.abs(some - some[len(some) // 2]), axis=0)
        usual = distances[
            (len(some) - 1 + (distances == 0).sum(axis=0)) // 2, np.arange(X.shape[1])
        ]
        return bool(
            (
                (usual > 0)
                & (self.linear.design.norms > 1e4 * usual * self.linear.design.total**0.5)
            ).any()
        )

    def singular(self, sample: Sample) -> tuple[Array, Array]:
        """The positions of those resamples, and their Gram matrices."""
        scale = (1 / np.maximum(sample.mass / self.linear.design.total, 1e-6))[
            :, None, None
        ]
        if sample.grams is not None:
            which = _near_singular(sample.grams * scale)
            return which, sample.grams[which] * scale[which]
        assert sample.counts is not None
        (rows, products), weights = self.witnesses, self.linear.row_weights
        which = _near_singular(
            products.grams(sample.counts[:, rows] * weights[rows]) * scale
        )
        if not len(which):
            return which, np.empty((0, products.q, products.q))
        grams = [
            self.products.grams(sample.counts[which[part]] * weights)
            for part in parts(len(which), len(weights), 4 * CHUNK)
        ]
        return which, np.concatenate(grams) * scale[which]


def _near_singular(grams: Array) -> Array:
    # No eigenvalue is further from 1 than the Frobenius distance from the identity.
    distances = grams - np.eye(grams.shape[1])
    which = np.flatnonzero(~(np.einsum("bij,bij->b", distances, distances) < 0.9))
    return which[solve(grams[which], grams[which, :, :0])[1]]


def null_vectors(matrices: Array) -> Array:
    """Each matrix's eigenvectors, as columns, with zeros in place of those not null.

    All are NaN if some eigenvalue is too small to be trusted, and yet not 0.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    vectors *= (values < 1e-11)[:, None]
    vectors[((values >= 1e-11) & (values < 1e-5)).any(axis=1)] = np.nan
    return vectors


def unseen(coordinates: Coordinates, sample: Sample, grams: Array) -> Array:
    """The projectors on the coordinates that each resample cannot see: (b, r, r)."""
    null = null_vectors(inner(coordinates.bases(sample), grams))
    return null @ null.transpose(0, 2, 1)


def free_direction(coordinates: Coordinates, sample: Sample, grams: Array) -> Array:
    """With no penalty: `Fits.free`, which is not 0 at just those terms that are lost."""
    T = coordinates.to_terms
    moved = T @ unseen(coordinates, sample, grams)
    lost = np.linalg.norm(moved, axis=2) > 1e-7 * np.linalg.norm(T, axis=1)
    return lost * (moved @ generic_vector(T.shape[1]))


def lost_terms(
    rules: Identification, intercept: bool, designs: Array, grams: Array
) -> Array:
    """With a penalty: a mask of the terms whose values are only the penalty's."""
    if not intercept:
        return rules.varying & _vanishing(designs, grams)
    # The first coordinate is the constant, so the first row holds the columns' means.
    centred = designs.copy()
    centred[:, 0, 1:] = 0
    through = grams[:, :1] / grams[:, :1, :1]
    constant = _vanishing(centred, grams - grams[:, :, :1] * through)
    lost = rules.varying & constant
    if not rules.mimicked:
        lost[:, 0] = (constant & ~_vanishing(designs, grams))[:, 1:].any(axis=1)
    if rules.anchored.any():
        block = np.flatnonzero(rules.indicators | (np.arange(designs.shape[2]) == 0))
        norms = np.linalg.norm(centred[..., block], axis=1)
        norms[norms == 0] = 1
        null = null_vectors(inner(centred[..., block] / norms[:, None], grams))
        # Undo the centring, to see what each null vector does to the intercept.
        level = -designs[:, 0, block] / norms
        level[:, 0] = 1
        level /= np.linalg.norm(level, axis=1, keepdims=True)
        null[:, 0] = np.einsum("bj,bjv->bv", level, null)
        lost[:, block] |= rules.anchored[block] & (np.linalg.norm(null, axis=2) > 1e-7)
    return lost


def _vanishing(designs: Array, grams: Array) -> Array:
    """The columns whose sums of squares are 0 under these Gram matrices."""
    squares = np.einsum("bqj,bqj->bj", designs, grams @ designs)
    return squares <= 1e-11 * np.einsum("bqj,bqj->bj", designs, designs)
