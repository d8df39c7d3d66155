"""What every scheme is, and the little that it may ask of a model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import Array
from .._data.dataset import Data
from .._resamples.plan import Plan

JACKKNIFE_INTERVALS = ("t", "normal")
"""For replicates that give a variance, but are no distribution."""

UNADJUSTED_INTERVALS = ("normal", "t", "percentile", "basic")
"""For replicates to which neither BCa nor studentizing applies."""


class Model(Protocol):
    serial: bool
    """Whether it is known to need the order of the rows."""

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        """Fitted values and residuals, shape (n, outputs), and the kind used."""

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        """A function that simulates y from the fit to `data`."""

    def dependence(self) -> Array:
        """The series, shape (n, columns), whose dependence decides the variance."""


class Scheme(BaseEstimator):
    """The parameters of a way to resample. It holds no data."""

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        raise NotImplementedError
