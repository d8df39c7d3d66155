"""The features of the rows whose sums give a moment statistic."""

import numpy as np

from ..._checks import Array
from ..._resamples.stack import Arrays
from .moments import Moments, MomentStatistic, pair_products


class MomentSums:
    """Sums of powers of d = x - centre, where the centre is the data's mean.

    With means over a resample, its mean is centre + mean(d), and its variance
    mean(d^2) - mean(d)^2. Centring first keeps that difference from cancelling.
    """

    def __init__(self, statistic: MomentStatistic, arrays: Arrays) -> None:
        self.statistic, X, weights = statistic, arrays.X, arrays.weights
        self.weights, self.counted = weights, arrays.counted
        self.centre = X[0] + arrays.gather().mean(X[None] - X[0])[0, 0]
        centred = X - self.centre
        blocks = [centred]
        if statistic.uses_var:
            blocks.append(centred**2)
        if statistic.uses_cov:
            blocks.append(pair_products(centred))
        if weights is not None:
            blocks = [*(block * weights for block in blocks), weights]
            if statistic.uses_var:
                blocks.append(weights > 0)
            self.heaviest = weights.max()
        self.cuts = np.cumsum([block.shape[1] for block in blocks])[:-1]
        self.values = np.hstack(blocks)
        """Shape (n, features)."""
        self.spread = np.einsum("ij,ij->j", centred, centred) / len(X)

    def moments(
        self, sums: Array, total: Array | int, count: Array | int | None
    ) -> Moments:
        """`total` is the sum of the counts. `count` is the rows' number, if not that."""
        blocks, statistic = np.split(sums, self.cuts, axis=-1), self.statistic
        counted = total
        if self.weights is not None:
            counted = blocks.pop() if statistic.uses_var else total
            total = blocks.pop()
            total = np.where(total > 1e-12 * self.heaviest, total, np.nan)
        shift = blocks[0] / total
        var = blocks[1] / total - shift**2 if statistic.uses_var else None
        cov = blocks[2] / total - pair_products(shift) if statistic.uses_cov else None
        mean = self.centre + shift
        mean[np.abs(mean) < 1e-12 * np.abs(self.centre)] = 0  # It is only rounding.
        count = total if self.counted else counted if count is None else count
        return Moments(count, mean, var, cov)

    def rounded(self, sums: Array, total: Array | int) -> Array:
        """The statistic, with 0 for a mean or variance that is only rounding."""
        moments = self.moments(sums, total, None)
        if moments.var is not None:
            moments.var[moments.var < 1e-12 * self.spread] = 0
        return self.statistic.of(moments)
