"""Statistics of rows in time order."""

from __future__ import annotations

import numpy as np

from ..._checks import Array
from ..._resamples.stack import Stack
from .base import Statistic


class Autocorrelation(Statistic):
    """The lag-one autocorrelation. Pairs that span two blocks are left out."""

    name = "autocorr"
    serial = True
    bounds = (-1.0, 1.0)

    def evaluate(self, stack: Stack) -> Array:
        products, squares, ends = self._parts(stack)
        return (
            ends * products.sum(axis=1, keepdims=True) / squares.sum(axis=1, keepdims=True)
        )[:, 0]

    def influence(self, stack: Stack) -> Array:
        products, squares, ends = self._parts(stack)
        total = squares.sum(axis=1, keepdims=True)
        pairs = (
            ends
            * (products - squares * products.sum(axis=1, keepdims=True) / total)
            / total
        )
        # Each pair's part is split between its rows.
        return (
            np.pad(pairs, ((0, 0), (1, 0), (0, 0)))
            + np.pad(pairs, ((0, 0), (0, 1), (0, 0)))
        ) / 2

    def _parts(self, stack: Stack) -> tuple[Array, Array, Array]:
        """Each true pair's product and mean square, and the factor for the end rows.

        Dividing by the same pairs' squares keeps the result within -1 and 1.
        """
        centred = stack.X - stack.mean(stack.X)
        if stack.weights is not None:
            centred = centred * (stack.weights > 0)
        squared = centred**2
        products = centred[:, 1:] * centred[:, :-1]
        squares = (squared[:, 1:] + squared[:, :-1]) / 2
        ends = squares.sum(axis=1, keepdims=True) / squared.sum(axis=1, keepdims=True)
        kept = 1 if stack.adjacent is None else stack.adjacent[..., None]
        return products * kept, squares * kept, ends


class Autoregression(Statistic):
    """The least-squares intercept and lag coefficients of one series."""

    name = "autoregression"
    columnwise = False

    def __init__(self, order: int) -> None:
        self.order = order

    def terms(self, columns: list[str]) -> list[str]:
        return ["intercept", *(f"lag{j}" for j in range(1, self.order + 1))]

    def evaluate(self, stack: Stack) -> Array:
        return self.solve(stack)[0]

    def influence(self, stack: Stack) -> Array:
        _, residuals, sensitivity = self.solve(stack)
        return np.pad(sensitivity * residuals, ((0, 0), (self.order, 0), (0, 0)))

    def solve(self, stack: Stack) -> tuple[Array, Array, Array]:
        """The coefficients, the residuals, and X (X'X)^-1."""
        windows = np.lib.stride_tricks.sliding_window_view(
            stack.X[..., 0], self.order + 1, axis=1
        )[..., ::-1]
        means = windows.mean(axis=1, keepdims=True)
        centred = windows - means
        y, lags = centred[..., :1], centred[..., 1:]
        slopes = lags @ np.linalg.pinv(lags.transpose(0, 2, 1) @ lags, hermitian=True)
        phi = slopes.transpose(0, 2, 1) @ y
        intercept = means[..., :1] - means[..., 1:] @ phi
        level = 1 / y.shape[1] - slopes @ means[..., 1:].transpose(0, 2, 1)
        return (
            np.concatenate([intercept, phi], axis=1)[..., 0],
            y - lags @ phi,
            np.concatenate([level, slopes], axis=2),
        )
