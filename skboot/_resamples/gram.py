"""Gram matrices from counts, and solving with them.

A resample that holds row i N_i times has the Gram matrix ::

    G = sum_i N_i w_i z_i z_i'

which is linear in the counts. So one matrix product, of the counts (b, n) with a table of
the rows' outer products (n, q (q + 1) / 2), gives the G of b resamples at once. The
linear kernels and the sandwiches of least squares get their normal equations this way.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._checks import Array
from .._data.codes import order_by_code
from .._data.numbers import generic_vector
from .batch import Table
from .chunks import CHUNK, KEPT, parts

NARROW = 48
"""Up to this many columns, a table of the rows' outer products pays for itself."""
JITTER = 1e-13
"""The share added to a diagonal: above the rounding of a sum, and far below its noise."""
SANDWICH_JITTER = 1e-9
"""The jitter for a standard error, which needs fewer digits and squares the inverse."""
FEWEST_FOR_TILES = 8
"""Fewer resamples than this do not repay making the table of outer products again."""
GATHERED_FROM = 8
"""Groups of this many rows on average get their Gram matrices from a matrix product each,
with no table of outer products."""
SINGULAR = 1e5
"""A system that magnifies a probe this much has lost a direction, or nearly so. A sound one
is near the identity, and magnifies little."""


class OuterProducts(Table):
    """A table that holds, for each row, the upper triangle of w z z' and then any `others`.

    It is kept if it is small, unless `keep` is off. Otherwise it is made a tile at a time.
    """

    def __init__(
        self, Z: Array, weights: Array, others: Table | None = None, keep: bool = True
    ) -> None:
        self.Z, self.weights = Z, weights
        self.others = others or Table(np.empty((len(Z), 0)))
        self.n, self.q = Z.shape
        self.upper = np.triu_indices(self.q)
        self.width = len(self.upper[0]) + self.others.width
        self.kept = None
        if keep and self.q <= NARROW and self.n * self.width <= KEPT:
            self.kept = self.tile(slice(None))

    def tile(self, rows: slice | Array) -> Array:
        if self.kept is not None:
            return self.kept[rows]
        Z = np.ascontiguousarray(self.Z[rows].T)
        weighted = Z * self.weights[rows]
        at = 0
        tile = np.empty((self.width, Z.shape[1]))
        for j in range(self.q):
            np.multiply(Z[j:], weighted[j], out=tile[at : at + self.q - j])
            at += self.q - j
        tile[at:] = self.others.tile(rows).T
        return tile.T

    def weigh(self, counts: Array) -> Array:
        counts = np.asarray(counts, dtype=float)
        if self.kept is not None:
            return counts @ self.kept
        if self.q <= NARROW and len(counts) >= FEWEST_FOR_TILES:
            pieces = parts(self.n, self.width, CHUNK // 2)
            return np.sum([counts[:, rows] @ self.tile(rows) for rows in pieces], axis=0)
        grams = [self._gram(row)[self.upper] for row in counts]
        return np.hstack([grams, self.others.weigh(counts)])

    def totals(self, codes: Array, count: int) -> Array:
        if self.kept is not None or self.n < GATHERED_FROM * count:
            return super().totals(codes, count)
        grams = np.zeros((count, len(self.upper[0])))
        for groups, members in _by_size(codes, count):
            for part in parts(len(groups), members.shape[1] * 2 * self.q):
                for piece in parts(members.shape[1], 2 * self.q):
                    rows = members[part, piece]
                    Z = self.Z.take(rows, axis=0)
                    products = (Z * self.weights[rows, None]).transpose(0, 2, 1) @ Z
                    grams[groups[part]] += products[:, *self.upper]
        if not self.others.width:
            return grams
        return np.hstack([grams, self.others.totals(codes, count)])

    def _gram(self, counts: Array) -> Array:
        """One resample's Gram matrix, (q, q), straight from the rows that it holds."""
        drawn = np.flatnonzero(counts)
        gram = np.zeros((self.q, self.q))
        for part in parts(len(drawn), self.q, CHUNK):
            rows = drawn[part]
            gram += _weighted_gram(
                self.Z.take(rows, axis=0), counts[rows] * self.weights[rows]
            )
        return gram

    @cached_property
    def _positions(self) -> Array:
        """The column of the table that holds each entry of a Gram matrix: (q, q)."""
        positions = np.empty((self.q, self.q), dtype=np.intp)
        positions[self.upper] = positions.T[self.upper] = np.arange(len(self.upper[0]))
        return positions

    def grams(self, counts: Array) -> Array:
        """The Gram matrices, (b, q, q), of resamples with these counts, (b, n)."""
        return self.split(self.weigh(counts))[0]

    def quadratic(self, matrices: Array) -> Array:
        """w z'Mz for each row and each symmetric M: (b, n), from (b, q, q)."""
        if self.kept is None:
            return self.weights * np.einsum("biq,iq->bi", self.Z @ matrices, self.Z)
        i, j = self.upper
        return matrices[:, i, j] * np.where(i == j, 1, 2) @ self.kept[:, : len(i)].T

    def split(self, sums: Array) -> tuple[Array, Array]:
        """Split the table's sums into Gram matrices, (b, q, q), and sums of `others`."""
        return sums.take(self._positions, axis=1), sums[:, len(self.upper[0]) :]


def _by_size(codes: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """For each size of group: the groups that have it, and their rows, (groups, size)."""
    order = order_by_code(codes)
    sizes = np.bincount(codes, minlength=count)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        groups = np.flatnonzero(sizes == size)
        yield groups, order[starts[groups, None] + np.arange(size)]


def _weighted_gram(Z: Array, weights: Array) -> Array:
    """Z' diag(weights) Z, for a Z that may be overwritten."""
    if weights.min() < 0:  # A row's curvature can be.
        return (Z.T * weights) @ Z
    Z *= np.sqrt(weights)[:, None]
    return Z.T @ Z  # BLAS does half the work for a matrix times itself.


def regularized(matrices: Array, jitter: float = JITTER) -> Array:
    """The matrices with a jitter on their diagonals, so that none is exactly singular.

    Each entry gets its own, since a penalty can make some 1e24 times as large as others.
    """
    diagonals = np.maximum(np.diagonal(matrices, axis1=-2, axis2=-1), 1)
    return matrices + jitter * diagonals[..., None] * np.eye(matrices.shape[-1])


def solve(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Solve each system, and say which are too near singular to be trusted.

    The shapes are (b, q, q) and (b, q, columns). Apart from any penalty, the matrices are
    near the identity unless a resample has lost a direction, which two fixed probes reveal
    at no extra factorization.
    """
    b, q, _ = matrices.shape
    probes = np.broadcast_to(generic_vector(2 * q).reshape(q, 2), (b, q, 2))
    right = np.concatenate([vectors, probes], axis=2)
    solved = np.linalg.solve(regularized(matrices), right)
    trusted = np.abs(solved[..., -2:]).max(axis=(1, 2)) < SINGULAR  # False for NaN.
    return solved[..., :-2], ~trusted
