"""What schemes that rebuild y need from a fit: residuals, or a way to simulate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._data.containers import like
from .._data.dataset import Data
from .._data.numbers import as_floats
from .._forms.linear import LinearForm

FOLDS = 10


def adjusted_residuals(
    data: Data,
    kind: str,
    fitted: Array,
    linear: LinearForm | None,
    predict: Callable[[Data, Data], Array],
    seed: int,
) -> tuple[Array, Array, str]:
    """Fitted values and residuals. `predict(train, test)` refits for the "cv" kind."""
    y = as_floats(data.y)
    if kind == "auto":
        kind = "cv" if linear is None else "leverage"
    if kind == "raw":
        return fitted, y - fitted, kind
    if kind == "cv":
        return fitted, y - _cross_validated(data, predict, seed), kind
    if linear is None:
        raise ValueError(
            'residuals="leverage" needs a linear model with at least twice as many '
            'rows as columns. Pass residuals="cv", or "auto".'
        )
    return fitted, for_leverage(linear, y - fitted, data.groups), kind


def for_leverage(form: LinearForm, residuals: Array, groups: Array | None) -> Array:
    """(I - H)^(-1/2) times the residuals, (n, outputs), of each row or cluster.

    H is that row's or cluster's block of the hat matrix. Under equal variances the result
    has the errors' covariance: HC2 (MacKinnon and White 1985), and CR2 (Bell and
    McCaffrey 2002). With H = U S^2 U', only the directions U need to be inflated.
    """
    if groups is None:
        return residuals * _inflation(form.leverage)[:, None]
    root = np.sqrt(form.row_weights)[:, None]
    half = root * form.Z @ np.linalg.cholesky(form.inverse)
    scaled = root * residuals
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        vectors, singular, _ = np.linalg.svd(half[rows], full_matrices=False)
        gain = _inflation(singular**2)[:, None] - 1
        scaled[rows] += vectors @ (gain * (vectors.T @ scaled[rows]))
    return scaled / np.where(root > 0, root, 1)


def _inflation(leverage: Array) -> Array:
    """A direction of leverage 1 has no residual to inflate."""
    return np.where(leverage < 1 - 1e-8, 1 - leverage, 1) ** -0.5


def _cross_validated(
    data: Data, predict: Callable[[Data, Data], Array], seed: int
) -> Array:
    unit = np.arange(data.n) if data.groups is None else data.groups
    fold = (np.random.default_rng(seed).permutation(unit.max() + 1) % FOLDS)[unit]
    predictions = np.empty_like(as_floats(data.y))
    for k in np.unique(fold):
        train, test = np.flatnonzero(fold != k), np.flatnonzero(fold == k)
        predictions[test] = predict(data.take(train), data.take(test))
    return predictions


@dataclass(frozen=True)
class ClassSampler:
    y: Any
    classes: Array
    probabilities: Array

    def __call__(self, rng: np.random.Generator) -> Any:
        reached = np.cumsum(self.probabilities[:, :-1], axis=1)
        drawn = (rng.random((len(reached), 1)) >= reached).sum(axis=1)
        return like(self.y, self.classes[drawn])


@dataclass(frozen=True)
class FamilySampler:
    """Simulates a GLM's responses. Weights are precisions, as in its likelihood."""

    family: str
    y: Any
    mean: Array
    weights: Array | None
    n_terms: int

    def __call__(self, rng: np.random.Generator) -> Any:
        y = as_floats(self.y)
        mean = self.mean.reshape(len(y), -1)
        given = np.ones(len(y)) if self.weights is None else self.weights
        weights = np.where(given > 0, given, 1)[:, None]
        if self.family == "poisson":
            return like(self.y, rng.poisson(mean * weights) / weights)
        if self.family == "binomial":
            trials = y.sum(axis=1, keepdims=True) if y.shape[1] == 2 else weights
            hits = rng.binomial(np.rint(trials).astype(int), mean)
            pair = np.hstack([hits, trials - hits])
            return like(self.y, pair if y.shape[1] == 2 else hits / trials)
        unit = mean if self.family == "gamma" else 1.0
        df = max(1, np.count_nonzero(given) - self.n_terms)
        dispersion = given @ ((y - mean) / unit) ** 2 / df / weights
        if self.family == "gamma":
            return like(self.y, rng.gamma(1 / dispersion, mean * dispersion))
        return like(self.y, rng.normal(mean, np.sqrt(dispersion)))
