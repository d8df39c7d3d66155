"""Terms that are averages of a linear model's predictions, for a whole batch of fits.

Marginal effects and partial dependence predict for m fixed inputs, and average the results
over each resample's rows. The inputs' design D is made once, so the predictors of b fits
are one product with their coefficients.

If a pipeline's steps learn from each resample, D varies too. It is then [1, F] M*, for the
inputs' features F and the resample's mixing matrix M* (see `preprocessing.composed`). F is
not rebuilt here: a `Drift` infers it from what the steps themselves give for a few M*.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._checks import Array
from .._resamples.chunks import CHUNK, parts
from .losses import Loss
from .model import Fits

OUTSIDE_SPAN = 1e-9
"""A change lies in a span if less than this share of it is left over, which is rounding."""


@runtime_checkable
class OfPredictions(Protocol):
    """A statistic that needs only a fit's predictions for some fixed inputs."""

    inputs: Any
    """What the model is asked about: a table, or for statsmodels the design itself."""
    by_row: dict[str, Array]
    """The inputs' offsets and exposures."""

    def of_predictions(self, predictions: Array, mass: Array) -> Array:
        """The terms, (b, k), from predictions (b, outputs, m) and row weights (b, n)."""


class Drift:
    """How the design of some inputs moves when the steps' mixing matrix does.

    `own` is the mixing matrix of the fit to all the data, (features, p), and `trials` are
    some others, (trials, features, p). `change_under` gives the change of the design,
    (m, p), under the trial at a position. It is called only for those that show anything
    new.
    """

    def __init__(
        self, own: Array, trials: Array, change_under: Callable[[int], Array]
    ) -> None:
        self.own = own
        sizes = np.abs(trials - own).max(axis=(0, 2))
        self.scale = np.where(sizes > 0, sizes, 1)[:, None]
        self.span = np.empty((len(own), 0))
        """An orthonormal basis of the scaled changes of the mixing matrix's columns."""
        moves: list[Array] = []
        changes: list[Array] = []
        for i, trial in enumerate(trials):
            if not (moves and self.coordinates(trial[None])[1].all()):
                moves.append((trial - own) / self.scale)
                changes.append(change_under(i))
                left, singular, right = np.linalg.svd(np.hstack(moves), full_matrices=False)
                rank = int((singular > OUTSIDE_SPAN * singular[0]).sum())
                self.span = left[:, :rank]
        self.directions = np.hstack(changes) @ (right[:rank].T / singular[:rank])
        """The change of the inputs' design along each vector of `span`: (m, rank)."""

    def coordinates(self, mixing: Array) -> tuple[Array, Array]:
        """Some mixing matrices' changes in `span`, (b, rank, p), and which lie in it."""
        moves = (mixing - self.own) / self.scale
        inside = self.span.T @ moves
        left_over = np.abs(moves - self.span @ inside).max(axis=(1, 2))
        return inside, left_over <= OUTSIDE_SPAN * (1 + np.abs(moves).max(axis=(1, 2)))


@dataclass(frozen=True, eq=False)
class PredictedTerms:
    """A `ModelForm.read` for a statistic of predictions, which gives its terms: (b, k).

    A resample that has lost a direction or a level goes to `one_by_one`, if there is such a
    reader, and is otherwise left NaN for a refit.
    """

    statistic: OfPredictions
    design: Array
    """Of the inputs, after ones for any intercept, and transposed: (width, m)."""
    loss: Loss | None
    weights: Array | None
    offset: Array | None = None
    drift: Drift | None = None
    one_by_one: Callable[[Fits], Array] | None = None

    def __call__(self, fits: Fits) -> Array:
        assert fits.counts is not None
        points, design = fits.coefficients, self.design
        sound = np.ones(len(points), bool) if fits.free is None else ~fits.free.any(axis=1)
        if self.drift is not None and fits.mixing is not None:
            moves, in_span = self.drift.coordinates(fits.mixing())
            slopes = points[..., -moves.shape[2] :]
            points = np.concatenate([points, slopes @ moves.transpose(0, 2, 1)], axis=2)
            design, sound = np.vstack([design, self.drift.directions.T]), sound & in_span
        if self.loss is not None and self.loss.has_shape:
            points = points[:, :-1]
        pieces = []
        for part in parts(len(points), points.shape[1] * design.shape[1], CHUNK // 4):
            counts = fits.counts(part)
            mass = counts * (1.0 if self.weights is None else self.weights)
            pieces.append(
                self.statistic.of_predictions(self._means(points[part], design), mass)
            )
        terms = np.concatenate(pieces)
        terms[~sound] = np.nan
        unsure = np.isnan(terms).any(axis=1)
        if self.one_by_one is None or not unsure.any():
            return terms
        others = np.where(unsure[:, None, None], fits.coefficients, np.nan)
        return np.ma.where(
            unsure[:, None], self.one_by_one(replace(fits, coefficients=others)), terms
        )

    def _means(self, points: Array, design: Array) -> Array:
        """The predictions, (b, outputs, m), at these multiples of the design's rows."""
        predictor = (points.reshape(-1, len(design)) @ design).reshape(
            *points.shape[:2], -1
        )
        if self.offset is not None:
            predictor += self.offset
        return predictor if self.loss is None else self.loss.mean(predictor)
