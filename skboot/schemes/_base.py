"""The base class of every scheme, and the questions that a scheme may ask of a model.

A `Scheme` holds the parameters of a way to resample. A fit calls its hooks in turn:
`_prepared` may reinterpret the data, `_settled` fixes a block length, and `_plan` returns
the `Plan` that draws the resamples.

Schemes never import targets. What a scheme needs to know of the statistic, such as its
residuals, it asks through the protocols `Model` and `SerialModel`.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import Array
from .._data.dataset import Data
from .._resamples.plan import Plan


class Model(Protocol):
    """What a scheme may ask of the target. `targets.Target` implements it."""

    def check_reweighting(self) -> None:
        """Raise unless weights drawn by a scheme would be honoured throughout."""

    def weighs_as_copies(self) -> bool:
        """Whether a row of weight 2 counts exactly as two copies of it would."""

    def grows_with_weights(self) -> bool:
        """Whether some term has no bound as all the weights grow, like a total."""

    def quantile_level(self) -> float | None:
        """The level, if the target depends on one unweighted column's quantile alone."""

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        """The fitted values and the residuals, each (n, outputs), and the kind of residual.

        `kind` is "raw", "leverage" or "cv", or "auto" to let the model choose among them.
        """

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        """A function that simulates y from the fit to `data`."""


class SerialModel(Protocol):
    """What a scheme for series may ask. `_analysis.dependence` implements it."""

    data: Data
    length: int
    """The number of periods: rows, or in a panel groups of them."""

    def shortest_block(self) -> int:
        """The fewest neighbouring rows that the statistic needs to see together."""

    def dependence(self) -> list[Array]:
        """The series whose dependence decides the variance, as the columns of arrays.

        An array with fewer rows than the data holds sums over equal runs of them.
        """


class Scheme(BaseEstimator):
    """The parameters of a way to resample. It holds no data.

    As in any scikit-learn estimator, `__init__` only stores its arguments. A subclass must
    implement `_plan`, and an instance can then be passed as ``scheme=``.
    """

    def _prepared(self, data: Data) -> Data:
        """The data, reinterpreted before any fit: `Frequency` marks weights as counts."""
        return data

    def _settled(self, model: SerialModel) -> "Scheme":
        """The scheme to use, checked, and with any automatic block length fixed.

        A resample that is itself resampled then gets the same length as the data.
        """
        return self

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        """Check the parameters against the data, and apply the scheme to them.

        Whatever the scheme cannot honour is refused here, with `_data.dataset.refuse`.
        `rng` is for choices that all resamples share; each chunk gets its own later.
        """
        raise NotImplementedError
