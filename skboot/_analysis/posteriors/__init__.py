"""Intervals for terms that rest on a few counts or ranks.

No resample can hold an outcome that the data happen to lack, such as a first failure or a
larger value. Each method here allows for that, and gives its result as draws of the true
terms, so that contrasts and functions of them follow as they do from replicates.
"""

import numpy as np

from ..._checks import Array
from ..._resamples.plan import Plan
from ...inference._replication import Posterior, Replication
from ...schemes._independent import IndependentPlan
from ...targets import Target
from .counts import dirichlet
from .padding import padded
from .ranks import fractional_ranks, score

METHODS = {
    "dirichlet": dirichlet,
    "score": score,
    "ranks": fractional_ranks,
    "padded": padded,
}
DRAWS = 10_000


def posterior_of(
    target: Target,
    plan: Plan,
    replication: Replication,
    asked: str,
    rng: np.random.Generator,
) -> Posterior | None:
    """That of the method `asked` for. With "auto", that of any that fits a hard problem."""
    if target.parts():
        return _of_parts(target, replication, asked, rng)
    for name, method in METHODS.items():
        if asked in (name, "auto"):
            draws = method(target, plan, replication, asked == name, rng)
            if draws is not None:
                return Posterior(name, draws)
    return None


def _of_parts(
    target: Target, replication: Replication, asked: str, rng: np.random.Generator
) -> Posterior | None:
    """Each part gets the posterior that it would get alone. The rest keep replicates."""
    replicates = replication.replicates
    draws = replicates[np.arange(DRAWS) % len(replicates)]
    hard, methods = np.zeros(len(target.names), dtype=bool), set()
    for part, kept, columns in target.parts():
        if part.data.n_units < 2 or part.as_metric() is None:
            continue
        own = np.full((len(replicates), len(kept)), np.nan)
        own[:, kept] = replicates[:, columns]
        alone = Replication(part.estimate, own)
        if found := posterior_of(part, IndependentPlan(part.data), alone, asked, rng):
            values = found.draws[np.linspace(0, len(found.draws) - 1, DRAWS).astype(int)]
            draws[:, columns] = _in_step(values[:, kept], draws[:, columns], rng)
            hard[columns] = True
            methods.add(found.method)
    if hard.all() and len(methods) == 1:
        return Posterior(methods.pop(), draws)
    return (
        Posterior(" ".join(sorted(methods)), draws, hard)
        if hard.any() and asked == "auto"
        else None
    )


def _in_step(draws: Array, replicates: Array, rng: np.random.Generator) -> Array:
    """The draws, high where the replicates are, so as to vary with the other terms too."""
    places = np.lexsort([rng.random(len(draws)), replicates.sum(axis=1)])
    return draws[np.argsort(draws.sum(axis=1))][np.argsort(places)]
