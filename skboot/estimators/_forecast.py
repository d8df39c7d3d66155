"""Forecasts of an autoregression, and their intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._seeds import Stream, generator
from ..inference._quantiles import new_errors
from ..inference._replication import Replication

PATHS = 4000


@dataclass(frozen=True, eq=False)
class Forecaster:
    coef: Array
    replicates: Array
    innovations: Array
    recent: Array
    seed: int

    def replication(self, steps: int) -> Replication:
        """The forecast, and the forecast plus each resample's forecast error."""
        rng = generator(self.seed, Stream.AUXILIARY, 1)
        shocks = new_errors(self.innovations, rng.random((steps, PATHS)))
        forecast = self._paths(self.coef[None], np.zeros((steps, 1)))
        future = self._paths(self.coef[None], shocks)
        refitted = self._paths(self.replicates, np.zeros((steps, len(self.replicates))))
        errors = future - refitted[np.arange(PATHS) % len(refitted)]
        return Replication(forecast[0], forecast + errors)

    def _paths(self, coef: Array, shocks: Array) -> Array:
        """Continue the series: shape (paths, steps), from shocks (steps, paths)."""
        p = len(self.recent)
        values = np.hstack([np.tile(self.recent, (shocks.shape[1], 1)), shocks.T])
        for t in range(len(shocks)):
            values[:, p + t] += coef[:, 0] + (values[:, t : p + t] * coef[:, :0:-1]).sum(1)
        return values[:, p:]
