"""Smooth losses of a linear predictor, each given by its derivatives.

A generalized linear model gives row i a *predictor* eta_i = x_i'b, and maximizes a sum of
log likelihoods l(y_i, eta_i). All that a kernel or a sandwich needs of it is the row's
*score*, dl / d eta, and its *curvature*, the negative of the second derivative. Constant
factors, such as a dispersion, move no maximum and are left out.

A model may have several predictors for each row, called outputs, as a multinomial has one
for each class. Predictors have the shape (b, outputs, rows), for b resamples, and the
responses y the shape (outputs or 1, rows). A method may overwrite its `predictor`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import helmert

from .._checks import Array

NUDGE = 1e-5
"""The step of a central difference, as a share of the predictor's usual size. It is near
the cube root of rounding, which makes the difference's two errors about equal."""

Curvatures = Iterator[tuple[int, int, Array]]
"""For each pair k <= m of free outputs: k, m and every row's curvature, (b, rows)."""


class Loss:
    """A row's negative log likelihood. A subclass must implement `mean` and `score`."""

    is_canonical = False
    """Whether the score is y less its mean, and the curvature the variance of y, with no
    dispersion to estimate. Predictors and curvatures then have no units."""
    suits_single = False
    """Whether single precision gives its score to about six digits."""
    has_shape = False
    """Whether its last output is a parameter of shape, which all the rows share."""

    @property
    def contrasts(self) -> Array:
        """The combinations of the outputs that are solved for: (outputs, free outputs)."""
        return np.eye(1 + self.has_shape)

    def responses(self, y: Array) -> Array:
        """The responses, (n, 1), in the layout that the other methods take."""
        return y.T

    def mean(self, predictor: Array) -> Array:
        """What the model predicts: (b, outputs other than a shape, rows)."""
        raise NotImplementedError

    def score(self, predictor: Array, y: Array) -> Array:
        """The log likelihood's derivative in each output, or NaN outside its domain."""
        raise NotImplementedError

    def curvatures(self, predictor: Array, y: Array) -> Curvatures:
        """The loss's second derivatives, by default from differences of the score."""
        for m in range(predictor.shape[1]):
            size = np.abs(predictor[:, m]).mean(axis=1, keepdims=True)
            step = np.zeros((*predictor.shape[:2], 1))
            step[:, m] = NUDGE * np.where(size > 0, size, 1)
            fall = self.score(predictor - step, y) - self.score(predictor + step, y)
            for k in range(m + 1):
                yield k, m, fall[:, k] / (2 * step[:, m])

    def value(self, predictor: Array, y: Array) -> Array:
        """The loss itself, (b, rows). Only scikit-learn's models need it, for L-BFGS."""
        raise NotImplementedError

    def first_intercept(self, mean_response: Array) -> Array:
        """The intercept from which scikit-learn's solver starts."""
        return np.zeros_like(mean_response)


class Logistic(Loss):
    """Shares of successes, under the logit link."""

    is_canonical = suits_single = True

    def mean(self, predictor: Array) -> Array:
        # 1 - 1 / (1 + exp(eta)), in place. NumPy's exp is far quicker than SciPy's expit.
        mean = np.exp(predictor, out=predictor)
        mean += 1
        return np.subtract(1, np.reciprocal(mean, out=mean), out=mean)

    def score(self, predictor: Array, y: Array) -> Array:
        return np.subtract(y, self.mean(predictor), out=predictor)

    def curvatures(self, predictor: Array, y: Array) -> Curvatures:
        mean = self.mean(predictor)[:, 0]
        yield 0, 0, mean * (1 - mean)

    def value(self, predictor: Array, y: Array) -> Array:
        return (np.logaddexp(0, predictor) - y * predictor)[:, 0]


@dataclass(frozen=True)
class Softmax(Loss):
    """One of several classes, with an output for each.

    Only the differences between the outputs matter. So it is solved for contrasts, one
    fewer than the classes, which keep each column's coefficients adding up to 0.
    """

    n_classes: int
    is_canonical = suits_single = True

    @property
    def contrasts(self) -> Array:
        return helmert(self.n_classes).T

    def responses(self, y: Array) -> Array:
        return np.arange(self.n_classes)[:, None] == y.T

    def mean(self, predictor: Array) -> Array:
        # The softmax ignores a shift, and this one keeps exp from overflowing.
        predictor -= predictor.max(axis=1, keepdims=True)
        mean = np.exp(predictor, out=predictor)
        mean /= mean.sum(axis=1, keepdims=True)
        return mean

    def score(self, predictor: Array, y: Array) -> Array:
        return np.subtract(y, self.mean(predictor), out=predictor)

    def curvatures(self, predictor: Array, y: Array) -> Curvatures:
        mean, contrasts = self.mean(predictor), self.contrasts.T
        for k, m in combinations_with_replacement(range(len(contrasts)), 2):
            first, second = contrasts[k], contrasts[m]
            yield k, m, (first * second) @ mean - (first @ mean) * (second @ mean)

    def value(self, predictor: Array, y: Array) -> Array:
        return special.logsumexp(predictor, axis=1) - (y * predictor).sum(axis=1)


@dataclass(frozen=True)
class LogTweedie(Loss):
    """A response whose variance is its mean to some `power`, under the log link.

    The power 1 gives Poisson's regression, and 2 the gamma regression.
    """

    power: float
    suits_single = True

    @property
    def is_canonical(self) -> bool:  # type: ignore[override]
        return self.power == 1

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor, out=predictor)

    def _parts(self, predictor: Array, y: Array) -> tuple[Array, Array | float]:
        """y mean^(1 - power) and mean^(2 - power), whose difference is the score."""
        if self.power == 1:
            return y, self.mean(predictor)
        second = 1.0 if self.power == 2 else self.mean((2 - self.power) * predictor)
        predictor *= 1 - self.power
        return np.multiply(y, self.mean(predictor), out=predictor), second

    def score(self, predictor: Array, y: Array) -> Array:
        return np.subtract(*self._parts(predictor, y), out=predictor)

    def curvatures(self, predictor: Array, y: Array) -> Curvatures:
        first, second = self._parts(predictor, y)
        yield 0, 0, ((self.power - 1) * first + (2 - self.power) * second)[:, 0]

    def value(self, predictor: Array, y: Array) -> Array:
        first, second = self._parts(predictor.copy(), y)
        gain = first * predictor if self.power == 1 else first / (1 - self.power)
        cost = predictor if self.power == 2 else second / (2 - self.power)
        return (cost - gain)[:, 0]

    def first_intercept(self, mean_response: Array) -> Array:
        return np.log(mean_response)


@dataclass(frozen=True)
class IdentityTweedie(Loss):
    """As `LogTweedie`, but the mean is the predictor. The power 0 gives least squares."""

    power: float

    def mean(self, predictor: Array) -> Array:
        return predictor

    def score(self, predictor: Array, y: Array) -> Array:
        if self.power == 0:
            return y - predictor
        return (y - predictor) / np.where(predictor > 0, predictor, np.nan) ** self.power

    def value(self, predictor: Array, y: Array) -> Array:
        if self.power == 0:
            return (y - predictor)[:, 0] ** 2 / 2
        return LogTweedie(self.power).value(np.log(predictor), y)

    def first_intercept(self, mean_response: Array) -> Array:
        return mean_response


class Probit(Loss):
    """Successes and failures, whose chance is the normal distribution function."""

    suits_single = True

    def mean(self, predictor: Array) -> Array:
        return special.ndtr(predictor, out=predictor)

    def score(self, predictor: Array, y: Array) -> Array:
        signs = 2 * y - 1
        predictor *= signs
        density = np.exp(-0.5 * predictor**2)
        density *= signs / (2 * np.pi) ** 0.5
        return np.divide(density, self.mean(predictor), out=density)

    def curvatures(self, predictor: Array, y: Array) -> Curvatures:
        score = self.score(predictor.copy(), y)
        yield 0, 0, (score * (score + (2 * y - 1) ** 2 * predictor))[:, 0]


@dataclass(frozen=True)
class NegativeBinomial(Loss):
    """Counts of variance mean + alpha mean^`power`, with the power 1 or 2.

    The outputs are the log of the mean, and the log of alpha.
    """

    power: int
    has_shape = True

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor[:, :1])

    def score(self, predictor: Array, y: Array) -> Array:
        mean, counts = np.exp(predictor[:, 0]), y[0]
        size = np.exp(-predictor[:, 1, :1])  # The number of successes that is waited for.
        if self.power == 1:
            size = size * mean
            rise = special.digamma(counts + size) - special.digamma(size)
        else:  # All rows have one size, so each distinct count needs only one digamma.
            distinct, codes = np.unique(counts, return_inverse=True)
            rise = (special.digamma(distinct + size) - special.digamma(size))[:, codes]
        by_log_mean = size * (counts - mean) / (size + mean)
        by_log_size = size * (rise - np.log1p(mean / size)) - by_log_mean
        predictor[:, 0] = by_log_mean + by_log_size if self.power == 1 else by_log_mean
        predictor[:, 1] = -by_log_size
        return predictor


@dataclass(frozen=True, eq=False)
class OfFamily(Loss):
    """Any family and link of statsmodels, which are asked for their own functions.

    A mean must lie above `least` and below `greatest`.
    """

    family: Any
    least: float
    greatest: float

    def mean(self, predictor: Array) -> Array:
        return self.family.link.inverse(predictor)

    def score(self, predictor: Array, y: Array) -> Array:
        mean = self.mean(predictor)
        score = (y - mean) * self.family.link.inverse_deriv(predictor)
        score /= self.family.variance(mean)
        score[(mean < self.least) | (mean > self.greatest)] = np.nan
        return score
