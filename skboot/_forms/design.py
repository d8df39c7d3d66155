"""The rank, null space and orthonormal bases of a design matrix X, of shape (n, p).

Targets use `Design` to find which coefficients the data can estimate. `LinearForm` and the
linear kernels use it for a basis in which least squares is well conditioned.

The columns are scaled to length 1 before the decomposition, so the rank does not depend on
their units. X is read a tile of rows at a time, and is never copied whole.
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from .._checks import Array
from .._data.numbers import generic_vector
from .._resamples.chunks import CHUNK, parts

RANK_TOLERANCE = 1e-11
"""A singular value below this share of the largest is rounding, and adds no rank."""
LEAST_GRAM_EIGENVALUE = 1e-8
"""A smaller eigenvalue of the scaled Gram matrix has lost half its digits to rounding, so
the slower QR decomposition is used."""
NULL_TOLERANCE = 1e-7
"""A coefficient with a smaller relative part in the null space has it only by rounding."""
QUICK_TO_DECOMPOSE = 600
"""The most columns that are decomposed in well under a second, whether or not it pays."""
MOST_DECOMPOSED = 2500
"""The most columns that are decomposed at all. That takes seconds, and 50 MB a matrix."""
ILL_CONDITIONED = 1e4
"""Beyond this condition number, a penalty's matrix keeps fewer than eight digits."""


def is_decomposable(n: int, p: int) -> bool:
    """Whether a design of this shape can repay a decomposition of p by p."""
    return p <= QUICK_TO_DECOMPOSE or p <= min(n, MOST_DECOMPOSED)


class Matrix(Protocol):
    """A two-dimensional array, or an object that computes slices of its rows on demand."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


class Design:
    """The singular value decomposition of a centred design with unit columns.

    With X of shape (n, p), weights W, and D the diagonal of the columns' `norms`::

        sqrt(W) (X - mean) D^-1 = U diag(singular) vectors'

    U, which has n rows, is never formed. Without an intercept the mean is 0.
    """

    def __init__(self, X: Matrix, weights: Array | None, intercept: bool) -> None:
        n, p = X.shape
        self.X, self.intercept = X, intercept
        self.total = float(n if weights is None else weights.sum())
        # Measured from one of its rows, a constant column becomes exactly zero.
        self._first: Array = np.zeros(p)
        self._shift: Array | float = 0.0
        pieces = list(parts(n, p, max(CHUNK, 4 * p * p)))
        if intercept:
            # The mean is held in two parts: the first row that has weight, and a shift.
            mass = np.ones(n) if weights is None else weights
            first = int(np.argmax(mass > 0))
            self._first = X[first : first + 1][0]
            self._shift = sum(mass[r] @ self.centred(r) for r in pieces) / self.total
        self.mean = self._first + self._shift
        self._pieces, self._weights = pieces, weights
        gram = sum(tile.T @ tile for tile in map(self._weighted, pieces))
        norms = np.sqrt(np.diag(gram))
        self.norms = np.where(norms > 0, norms, 1)
        eigenvalues, vectors = np.linalg.eigh(gram / np.outer(self.norms, self.norms))
        if eigenvalues[0] > LEAST_GRAM_EIGENVALUE:
            self.singular, self.vectors = np.sqrt(eigenvalues[::-1]), vectors[:, ::-1]
        else:
            self._decompose_accurately()
        self.rank = int((self.singular > RANK_TOLERANCE * self.singular[0]).sum())

    def centred(self, rows: slice) -> Array:
        """These rows of X, less the columns' weighted means if there is an intercept."""
        return self.X[rows] - self._first - self._shift

    def _weighted(self, rows: slice) -> Array:
        """These rows of sqrt(W) (X - mean)."""
        tile = self.centred(rows)
        if self._weights is not None:
            tile *= np.sqrt(self._weights[rows, None])
        return tile

    def _decompose_accurately(self) -> None:
        """Set `singular` and `vectors` from a QR factor, built up one tile at a time.

        The Gram matrix squares the condition number; a QR factor does not.
        """
        factor: Any = np.zeros((0, self.X.shape[1]))  # NumPy mistypes qr(mode="r").
        for rows in self._pieces:
            stacked = np.vstack([factor, self._weighted(rows) / self.norms])
            factor = np.linalg.qr(stacked, mode="r")
        _, self.singular, transposed = linalg.svd(factor)
        self.vectors = transposed.T

    @property
    def deficient(self) -> bool:
        """Whether the centred columns are linearly dependent."""
        return self.rank < self.X.shape[1]

    @cached_property
    def null_direction(self) -> Array:
        """A change of (intercept, slopes) that alters no fitted value: (p + intercept,).

        Its zeros mark exactly the coefficients that can be estimated. It is a generic
        combination of the null vectors, so that no other entry cancels to zero.
        """
        null_basis = self.vectors[:, self.rank :]
        combination = null_basis @ (null_basis.T @ generic_vector(len(null_basis)))
        inestimable = np.linalg.norm(null_basis, axis=1) > NULL_TOLERANCE
        slopes = np.where(inestimable, combination, 0) / self.norms
        # The intercept must cancel what the slopes add at the columns' means.
        level = float(-self.mean @ slopes)
        if abs(level) <= NULL_TOLERANCE * (np.abs(self.mean) @ np.abs(slopes)):
            level = 0.0
        return np.concatenate([[level], slopes]) if self.intercept else slopes

    def independent_columns(self) -> Array:
        """The positions of `rank` linearly independent columns, in rising order."""
        pivots = linalg.qr(self.vectors[:, : self.rank].T, mode="r", pivoting=True)[1]
        return np.sort(pivots[: self.rank])

    def whitener(self) -> Array:
        """T, shape (p, rank), such that (X - mean) T is orthonormal under the weights."""
        kept = self.vectors[:, : self.rank]
        T = kept / self.singular[: self.rank] / self.norms[:, None]
        if self.deficient:  # Stay in the row space, where ridge solutions lie.
            space = np.linalg.qr(kept * self.norms[:, None])[0]
            T = space @ (space.T @ T)
        return T

    def unwhitener(self) -> Array:
        """R, shape (rank, p), which undoes the whitener T: (X - mean) T R = X - mean."""
        rank = self.rank
        return self.singular[:rank, None] * self.vectors[:, :rank].T * self.norms

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the unscaled design, on which a penalty acts, may be ill conditioned.

        Its condition number is bounded by that of the scaled design, times the ratio of the
        longest column to the shortest.
        """
        if not self.rank:
            return False
        condition = self.singular[0] / self.singular[self.rank - 1]
        return bool(condition * self.norms.max() > ILL_CONDITIONED * self.norms.min())

    def principal_axes(self) -> tuple[Array, Array]:
        """A `whitener` T whose columns are orthogonal, and its `unwhitener`.

        A ridge penalty is diagonal in that basis, so its huge entries stay apart from its
        small ones. Jacobi's method finds even the smallest axis to full relative accuracy
        (Drmac and Veselic 2008), which the usual decomposition does not.
        """
        factor = self.unwhitener()
        # The options are for badly scaled rows and columns, with no axis dropped as noise.
        lengths, axes, rotation, work, _, failed = linalg.lapack.dgejsv(
            factor.T, joba=2, jobu=0, jobv=0, jobr=0, jobt=0, jobp=0
        )
        if failed or not lengths.all():
            return self.whitener(), factor
        # LAPACK returns the singular values scaled, with the factor in `work`.
        return axes / (lengths * work[0] / work[1]), rotation.T @ factor
