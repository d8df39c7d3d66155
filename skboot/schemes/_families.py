"""Maximum-likelihood fits of SciPy's continuous and discrete distributions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, stats

from .._checks import Array, listing
from .._process import quietly


def is_family(value: Any) -> bool:
    return isinstance(value, str | stats.rv_continuous | stats.rv_discrete)


@dataclass(frozen=True)
class Family:
    """A family of distributions, and the member that fits the data."""

    family: Any
    params: dict[str, float]
    free: tuple[str, ...]

    @classmethod
    def fit(cls, family: Any, x: Array, fixed: Mapping[str, float]) -> Family:
        if isinstance(family, str):
            name, family = family, getattr(stats, family, None)
            if not is_family(family):
                raise ValueError(
                    f"distribution={name!r} is not a distribution of scipy.stats. "
                    'Pass a name such as "gamma" or "poisson".'
                )
        discrete = isinstance(family, stats.rv_discrete)
        shapes = family.shapes.replace(",", " ").split() if family.shapes else []
        names = [*shapes, "loc"] if discrete else [*shapes, "loc", "scale"]
        if unknown := set(fixed) - set(names):
            raise ValueError(
                f"{family.name} has no parameter {listing(unknown)} to fix. It has "
                f"{listing(names, 9)}."
            )
        known = {"loc": 0, **fixed} if discrete else dict(fixed)
        free = tuple(name for name in names if name not in known)
        try:
            with quietly():
                found = {}
                if free and discrete:
                    found = _fit_discrete(family, x, free, known)
                elif free:
                    held = {f"f{name}": value for name, value in known.items()}
                    found = dict(zip(names, map(float, family.fit(x, **held))))
                fitted = cls(family, {**found, **known}, free)
                if not (fitted._log_likelihood(x) > -np.inf):
                    raise ValueError("the data are impossible under the best fit")
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"{family.name} cannot be fitted to these data: {error}. Choose a "
                "family whose range holds the data, or set parameters with fixed=."
            ) from error
        return fitted

    def __str__(self) -> str:
        shown = (f"{name}={self.params[name]:.4g}" for name in self.free)
        return f"{self.family.name}({', '.join(shown)})"

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return self.family.rvs(**self.params, size=shape, random_state=rng).astype(float)

    def scores(self, x: Array) -> Array:
        """The log-likelihood's gradient for each row of x: (rows, free parameters)."""
        scores = np.zeros((len(x), len(self.free)))
        for j, name in enumerate(self.free):
            value = self.params[name]
            step = 1e-5 * (self.params["scale"] if name == "loc" else abs(value) or 1)
            with np.errstate(all="ignore"):
                above = self._log_likelihood(x, **{name: value + step})
                below = self._log_likelihood(x, **{name: value - step})
                scores[:, j] = (above - below) / (2 * step)
        return scores

    def _log_likelihood(self, x: Array, **changes: float) -> Array:
        discrete = isinstance(self.family, stats.rv_discrete)
        density = self.family.logpmf if discrete else self.family.logpdf
        return density(x, **{**self.params, **changes}).sum(axis=-1)


def _fit_discrete(
    family: Any, x: Array, free: tuple[str, ...], known: Mapping[str, float]
) -> dict[str, float]:
    """`scipy.stats.fit` needs bounds on each parameter; a search from a grid does not."""
    values, counts = np.unique(x, return_counts=True)

    def cost(point: Any) -> float:
        total = -counts @ family.logpmf(values, **dict(zip(free, point)), **known)
        return float(total) if np.isfinite(total) else np.inf

    grid = [0.05, 0.5, 1, 2, x.mean(), x.min(), x.max() + 1]
    start = np.array(min(product(grid, repeat=len(free)), key=cost), dtype=float)
    if cost(start) == np.inf:
        raise ValueError("no member of the family gives them a positive probability")
    for name, step in zip(free, 1e-3 * np.eye(len(free))):
        if min(cost(start + step), cost(start - step)) == np.inf:
            raise ValueError(f"its parameter {name!r} is an integer, and must be fixed")
    options = {"xatol": 1e-9, "fatol": 1e-9, "maxiter": 4000}
    result = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    if not result.success:
        raise ValueError("the likelihood has no maximum")
    return dict(zip(free, result.x.tolist()))
