"""The interface of every kernel, and of the shortcuts that some kernels offer.

`_analysis/runner.py` calls a `Kernel` with a batch of b resamples, and gets their k terms
as an array (b, k). These are the values that refitting would give, but they are computed
from the target's form, for all the resamples at once. A kernel that is unsure of a resample
leaves NaN in its row, and the runner refits that one.

A `Shortcut` goes further and reads no batch: it draws replicates directly from their
bootstrap distribution.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._resamples.batch import Batch, FullSample
from .._resamples.plan import Plan

ROUNDING_OF_RANGE = 1e-10
"""The share of the data's range that rounding may leave in a statistic that should be 0."""
RELATIVE_ROUNDING = 1e-9
"""The share of an estimate by which a kernel may miss it, since it adds up the same numbers
in another order."""


@dataclass(frozen=True)
class Shortcut:
    """A way to draw replicates that have the plan's distribution, but not its draws."""

    name: str
    """What users see as ``engine_``."""
    sample: Callable[[int, np.random.Generator], Array]
    """From a number b of replicates and a generator to the replicates, (b, k)."""
    kernel: Kernel | None = None
    """The kernel that offered the shortcut, and is checked against refits in its place."""


class Kernel:
    """Computes a whole batch of replicates from a form, with no refit.

    A subclass must implement `__call__`, reading only the views that the plan offers.
    """

    name = ""
    """What users see as ``engine_``."""
    tolerance: Array | float = 0.0
    """How far the kernel's estimate may lie from the target's, beyond rounding."""
    solver_slack = 0.0
    """The standard errors by which a refit's own solver may stop short of the optimum."""
    releases_lock = True
    """Whether it mostly runs without Python's global lock, so that threads speed it up."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self, batch: Any) -> Array:
        """The replicates, shape (resamples, k). A row with NaN is left to refitting.

        A masked array can say that a term is missing, and needs no refit to show it.
        Each subclass annotates `batch` with the kind of `Batch` that it reads.
        """
        raise NotImplementedError

    def near_ties(self, batch: Batch, i: int) -> list[Array]:
        """The terms of resample i under each option of a choice that is nearly a tie.

        A refit's solver may tip such a choice, as between a search's candidates, so the
        check against refitting accepts any of them. Most kernels make no choice.
        """
        return []

    def estimate(self) -> Array:
        """The kernel's terms for all the data: (k,)."""
        return self(FullSample(self.plan.data))[0]

    def reproduces(self, estimate: Array) -> bool:
        """Whether the kernel matches each term of the target's estimate that is not NaN."""
        computed = self.estimate()
        if computed.shape != estimate.shape:
            return False
        allowed = self.tolerance + RELATIVE_ROUNDING * np.abs(estimate)
        close = np.abs(computed - estimate) <= allowed
        known = ~np.isnan(estimate)
        return bool(known.any() and close[known].all())

    def under(self, plan: Plan) -> Kernel | None:
        """This kernel for another plan, such as a jackknife. None has a new one made."""
        return None

    def shortcut(self) -> Shortcut | None:
        """A quicker way to draw this kernel's replicates, or None if there is none."""
        return None


def data_tolerance(X: Array) -> float:
    """An absolute tolerance for a statistic of X, on the scale of X's range.

    A relative tolerance alone would be too strict for a statistic near zero.
    """
    return ROUNDING_OF_RANGE * max(1.0, float(np.ptp(X)))


def concatenated(pieces: list[Array]) -> Array:
    """Consecutive replicates as one array, which keeps any masks."""
    masked = any(np.ma.isMaskedArray(piece) for piece in pieces)
    return np.ma.concatenate(pieces) if masked else np.concatenate(pieces)
