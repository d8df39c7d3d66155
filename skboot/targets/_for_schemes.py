"""What schemes ask of a target: how it treats weights, and its residuals and dependence.

`schemes._base.Model` states the questions. The answers here assume nothing of the target,
and are found by trial where they can be.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._data.numbers import same_numbers
from ._core import TargetCore
from ._identifiers import with_copies

SAME_FIT = 1e-4
"""The share by which two fits of one problem may differ, through a solver's tolerance."""
SAME_COUNTED_FIT, NEAR_ZERO = 0.01, 1e-3
"""The share by which a fit to counts may differ from one to repeated rows, plus a share of
the largest term, for terms near 0. It is loose, since it need only show a function that
takes the counts for another kind of weight."""


class AnswersSchemes(TargetCore):
    """The role of a target that schemes use."""

    def shortest_block(self) -> int:
        """The fewest neighbouring rows that the statistic needs to see together."""
        return 1

    def check_reweighting(self) -> None:
        """By default `fit` is taken to honour `Data.total_weights`."""

    def weighs_as_copies(self) -> bool:
        """Whether a row of weight 2 counts exactly as two copies of it would."""
        data = self.data
        rows = with_copies(data, every=3)
        with suppress(ValueError):
            self.check_reweighting()
            counts = np.bincount(rows) * 1.0
            if data.counted and data.weights is not None:
                return self._counts_as_copies(np.minimum(data.weights, 1) * counts)
            weighted = self._attempt(replace(data.copy(), scheme_weights=counts))
            same = np.allclose(weighted, self._attempt(data.take(rows)), SAME_FIT, 0, True)
            return (
                same
                and not same_numbers(weighted, self.estimate)
                and np.isfinite(weighted).any().item()
            )
        return False

    def grows_with_weights(self) -> bool:
        """Whether some term has no bound as all the weights grow, like a total."""
        return False

    def quantile_level(self) -> float | None:
        """The level, if the target depends on one unweighted column's quantile alone."""
        return None

    def _counts_as_copies(self, counts: Array) -> bool:
        """Whether these small counts, as weights, give the terms of repeated rows."""
        data = self.data
        repeated = data.take(np.repeat(np.arange(data.n), counts.astype(np.intp)))
        spellings = (
            replace(data.copy(), weights=counts),
            replace(repeated, weights=np.ones(repeated.n)),
        )
        weighted, copied = map(self._attempt, spellings)
        sizes = np.abs(copied)
        allowed = SAME_COUNTED_FIT * sizes + NEAR_ZERO * np.nan_to_num(sizes).max()
        return not (np.abs(weighted - copied) > allowed).any()

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        raise TypeError(
            f"{self.label} is not a regressor, so it has no residuals to resample. "
            "Pass a scikit-learn regressor, or statsmodels' OLS or WLS; or use "
            "BootstrapVariance."
        )

    def response_sampler(self, data: Data) -> Callable[[np.random.Generator], Any]:
        raise TypeError(
            f"Parametric() cannot simulate responses from {self.label}. It needs least "
            "squares, a Poisson, binomial or gamma GLM, or a classifier with "
            "predict_proba. Otherwise pass it a SciPy distribution or a sampler."
        )

    of_predictions = False
    """Whether the terms are scores of fixed predictions. Its data are then only the rows'
    positions, and the terms' differences matter as much as the terms."""

    def dependence(self) -> Array | None:
        """Series, (n, columns), whose dependence decides the variance, if known."""
        return None
