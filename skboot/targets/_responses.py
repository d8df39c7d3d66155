"""What schemes that rebuild y need from a fit: residuals, or a way to simulate.

The residual and wild schemes add resampled residuals to the fitted values. Raw residuals
are smaller than the errors, because the fit has moved toward each row. `adjusted_residuals`
can make up for that, by a linear model's leverages or by cross-validation.

The parametric scheme draws y from the fitted model, with a `ClassSampler` or a
`FamilySampler`. The targets of both scikit-learn and statsmodels call this module.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from .._data.codes import rows_by_code
from .._data.containers import like
from .._data.dataset import Data
from .._data.numbers import as_floats
from .._forms.absorbed import WithinForm
from .._forms.linear import LinearForm

FOLDS = 10
"""The folds for cross-validated residuals. Each fit then sees nine tenths of the units."""
FULL_LEVERAGE = 1 - 1e-8
"""A leverage from here up is 1 but for rounding, so its residual is only rounding too."""
MOST_POWERS, SUMMED = 2000, 1e-9
"""A series for the leverage stops at so many terms, or at a term that is this share of the
sum. So many are enough for a leverage of 0.99."""


def adjusted_residuals(
    data: Data,
    kind: str,
    fitted: Array,
    linear: LinearForm | None,
    predict: Callable[[Data, Data], Array],
    seed: int,
) -> tuple[Array, Array, str]:
    """The fitted values and residuals, each (n, outputs), and the kind of residuals used.

    `kind` is "raw", "leverage", "cv", or "auto", which means "leverage" if there is a
    `linear` form and "cv" otherwise. For "cv", ``predict(train, test)`` refits the model.
    """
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
    root_weights = np.sqrt(form.row_weights)[:, None]
    # The whole hat matrix, of the weighted rows, is hat_factor @ hat_factor.T.
    hat_factor = root_weights * form.Z @ np.linalg.cholesky(form.inverse)
    scaled = root_weights * residuals
    for rows in rows_by_code(groups):
        vectors, singular, _ = np.linalg.svd(hat_factor[rows], full_matrices=False)
        gain = _inflation(singular**2)[:, None] - 1
        scaled[rows] += vectors @ (gain * (vectors.T @ scaled[rows]))
    return scaled / np.where(root_weights > 0, root_weights, 1)


def for_crossed_leverage(form: WithinForm, groups: Array) -> Array:
    """`for_leverage` of the residuals, (n, 1), if fixed effects reach across the clusters.

    A cluster's block of the hat matrix then has too high a rank to decompose. But it is
    quick to multiply by, so (I - H)^(-1/2) is summed as its binomial series.
    """
    levels, root = form.levels, np.sqrt(form.row_weights)
    cells = np.unique(
        groups * (levels.codes.max() + 2) + levels.codes, return_inverse=True
    )[1]
    of_levels = np.sqrt(levels.leverage)
    Z, rows = root[:, None] * form.Z, np.arange(len(groups))
    clusters = sparse.csr_array((np.ones(len(groups)), (groups, rows)))
    term = root * form.residuals[:, 0]
    total = term.copy()
    for power in range(1, MOST_POWERS):
        by_level = of_levels * np.bincount(cells, of_levels * term)[cells]
        by_columns = np.einsum("iq,iq->i", Z, (clusters @ (Z * term[:, None]))[groups])
        term = (by_level + by_columns) * (1 - 0.5 / power)
        total += term
        if np.linalg.norm(term) <= SUMMED * np.linalg.norm(total):
            break
    return (total / np.where(root > 0, root, 1))[:, None]


def _inflation(leverage: Array) -> Array:
    """1 / sqrt(1 - leverage), but 1 at a leverage of 1, which leaves no residual."""
    return np.where(leverage < FULL_LEVERAGE, 1 - leverage, 1) ** -0.5


def _cross_validated(
    data: Data, predict: Callable[[Data, Data], Array], seed: int
) -> Array:
    """Each row's prediction, (n, outputs), from a fit without its unit's random fold."""
    unit = data.unit_codes
    fold = (np.random.default_rng(seed).permutation(unit.max() + 1) % FOLDS)[unit]
    predictions = np.empty_like(as_floats(data.y))
    for k in np.unique(fold):
        train, test = np.flatnonzero(fold != k), np.flatnonzero(fold == k)
        predictions[test] = predict(data.take(train), data.take(test))
    return predictions


@dataclass(frozen=True)
class ClassSampler:
    """Simulates a classifier's labels from each row's `probabilities`, (n, classes).

    The labels come in the same kind of container as the original `y`.
    """

    y: Any
    classes: Array
    probabilities: Array

    def __call__(self, rng: np.random.Generator) -> Any:
        cumulative = np.cumsum(self.probabilities[:, :-1], axis=1)
        drawn = (rng.random((len(cumulative), 1)) >= cumulative).sum(axis=1)
        return like(self.y, self.classes[drawn])


@dataclass(frozen=True)
class FamilySampler:
    """Simulates a GLM's responses around the fitted `mean`, in a container like `y`.

    `family` is "poisson", "binomial", "gamma" or "gaussian". Weights are precisions, as in
    the likelihood: a row of weight w is like the mean of w observations. A binomial `y` of
    two columns holds successes and failures. The gamma and Gaussian dispersions are
    Pearson's estimate, which spends a degree of freedom on each of `n_terms`.
    """

    family: str
    y: Any
    mean: Array
    weights: Array | None
    n_terms: int

    def __call__(self, rng: np.random.Generator) -> Any:
        y = as_floats(self.y)
        mean = self.mean.reshape(len(y), -1)
        given_weights = np.ones(len(y)) if self.weights is None else self.weights
        weights = np.where(given_weights > 0, given_weights, 1)[:, None]
        if self.family == "poisson":
            return like(self.y, rng.poisson(mean * weights) / weights)
        if self.family == "binomial":
            trials = y.sum(axis=1, keepdims=True) if y.shape[1] == 2 else weights
            successes = rng.binomial(np.rint(trials).astype(int), mean)
            if y.shape[1] == 2:
                return like(self.y, np.hstack([successes, trials - successes]))
            return like(self.y, successes / trials)
        unit_sd = mean if self.family == "gamma" else 1.0
        df = max(1, np.count_nonzero(given_weights) - self.n_terms)
        dispersion = given_weights @ ((y - mean) / unit_sd) ** 2 / df / weights
        if self.family == "gamma":
            return like(self.y, rng.gamma(1 / dispersion, mean * dispersion))
        return like(self.y, rng.normal(mean, np.sqrt(dispersion)))
