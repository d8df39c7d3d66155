"""Scales on which an interval can be computed, and then mapped back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, check_choice
from ._replication import Replication, Studentizer


@dataclass(frozen=True)
class Scale:
    label: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]

    def _signs(self, replication: Replication) -> Array:
        step = 1e-4 * np.nan_to_num(replication.spread)
        falls = self.forward(replication.estimate + step) < self.forward(
            replication.estimate - step
        )
        return np.where(falls, -1.0, 1.0)

    def increasing(self, replication: Replication) -> Scale:
        """The same scale, turned round for the terms on which it decreases."""
        with np.errstate(all="ignore"):
            sign = self._signs(replication)
        return Scale(
            self.label, lambda x: sign * self.forward(x), lambda x: self.inverse(sign * x)
        )

    def of(self, replication: Replication) -> Replication:
        with np.errstate(all="ignore"):
            mapped = replication.mapped(self.forward)
            restored = self.inverse(mapped.estimate)
            own = self._standard_errors(replication)
        known = ~np.isnan(replication.estimate)
        outside = np.isnan(mapped.replicates) & ~np.isnan(replication.replicates)
        if outside.any() or not np.isfinite(mapped.estimate[known]).all():
            raise ValueError(
                f"The estimate or some replicates lie outside the domain of the "
                f'{self.label} scale. Choose another, or pass scale="identity".'
            )
        if not np.allclose(
            restored[known], replication.estimate[known], rtol=1e-6, atol=1e-12
        ):
            raise ValueError(
                "The second function of scale does not undo the first. Pass a monotone "
                "function and its inverse, such as (numpy.sqrt, numpy.square)."
            )
        # A replicate on the edge of the domain counts as the most extreme other one.
        finite = np.where(
            np.isfinite(mapped.replicates), mapped.replicates, mapped.estimate
        )
        replicates = np.clip(mapped.replicates, finite.min(axis=0), finite.max(axis=0))
        replicates = np.where(
            np.isinf(replication.replicates), mapped.replicates, replicates
        )
        return replace(mapped, replicates=replicates, studentizer=own)

    def _standard_errors(self, replication: Replication) -> Studentizer | None:
        """By the delta method."""
        if replication.studentizer is None:
            return None
        at = np.vstack([replication.estimate, replication.replicates])
        step = 1e-4 * replication.studentizer.std_errors
        return Studentizer(np.abs(self.forward(at + step) - self.forward(at - step)) / 2e-4)


_NAMED = {
    "log": Scale("log", np.log, np.exp),
    "log1p": Scale("log(1 + x)", np.log1p, np.expm1),
    "fisher": Scale("Fisher's z", np.arctanh, np.tanh),
    "identity": None,
}


@dataclass(frozen=True)
class ScaleOfSome:
    """A named scale that only some terms are put on."""

    name: str
    terms: tuple[bool, ...]

    def scale(self) -> Scale:
        own = _NAMED[self.name]
        assert own is not None

        def partly(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda x: np.where(self.terms, f(np.where(self.terms, x, 1)), x)

        return Scale(f"comparisons' {own.label}", partly(own.forward), partly(own.inverse))


def check_scale(scale: Any) -> Scale | None:
    if isinstance(scale, ScaleOfSome):
        return scale.scale()
    if isinstance(scale, tuple | list) and len(scale) == 2 and all(map(callable, scale)):
        return Scale("transformed", *scale)
    return None if scale is None else _NAMED[check_choice("scale", scale, _NAMED)]
