"""Intervals for terms that rest on a few counts or ranks.

No resample can hold an outcome that the data happen to lack, such as a first failure or a
larger value. Each method here allows for that, and gives its result as draws of the true
terms, so that contrasts and functions of them follow as they do from replicates.
"""

import numpy as np

from ..._resamples.plan import Plan
from ...inference._replication import Posterior, Replication
from ...targets import Target
from .counts import dirichlet
from .ranks import fractional_ranks, score

METHODS = {"dirichlet": dirichlet, "score": score, "ranks": fractional_ranks}


def posterior_of(
    target: Target,
    plan: Plan,
    replication: Replication,
    asked: str,
    rng: np.random.Generator,
) -> Posterior | None:
    """That of the method `asked` for. With "auto", that of any that fits a hard problem."""
    for name, method in METHODS.items():
        if asked in (name, "auto"):
            draws = method(target, plan, replication, asked == name, rng)
            if draws is not None:
                return Posterior(name, draws)
    return None
