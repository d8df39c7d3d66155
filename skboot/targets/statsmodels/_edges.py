"""GLMs whose link lets the mean leave its family's domain, or pass through a pole.

The gamma family's default, the inverse link, is one. statsmodels' solver does not keep to
the domain, and reports a root with negative means as converged. So the target starts such a
model's refits at the full fit, and counts those that still end there as failed.
"""

from typing import Any

import numpy as np

from ..._checks import Array

PROBES = np.array([-30.0, -3.0, -0.3, 0.3, 3.0, 30.0])
"""The predictors at which a link is tried: of both signs, and small and large."""
ROUNDING = 1e-8
"""A mean may lie this far beyond an edge, as a share of the largest, if it is on it."""


def domain_of(family: Any) -> tuple[float, float]:
    """The least and the greatest mean that a family allows."""
    names = [kind.__name__ for kind in type(family).__mro__]
    return -np.inf if "Gaussian" in names else 0, 1 if "Binomial" in names else np.inf


def has_edges(model: Any) -> bool:
    """Whether the model is a GLM whose link does not map all predictors into the domain."""
    if type(model).__name__ != "GLM":
        return False
    least, greatest = domain_of(model.family)
    with np.errstate(all="ignore"):
        means = model.family.link.inverse(PROBES)
    steps = np.diff(means)
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    return not (is_monotone and ((least <= means) & (means <= greatest)).all())


def is_sound(result: Any, weights: Array) -> bool:
    """Whether a GLM's fit has converged, with the rows that have weight in the domain."""
    means = np.asarray(result.mu)[weights > 0]
    least, greatest = domain_of(result.model.family)
    slack = ROUNDING * np.abs(means).max()
    is_inside = (least - slack <= means) & (means <= greatest + slack)
    return bool(getattr(result, "converged", True) and is_inside.all())
