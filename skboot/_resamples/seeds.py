"""How all the randomness of a fit derives from one integer."""

from enum import IntEnum
from typing import Any

import numpy as np

from .._checks import is_integer

MODEL_SEEDS = 2**30


class Stream(IntEnum):
    """The independent uses of one seed."""

    RESAMPLES = 0
    MODELS = 1
    PLAN = 2
    AUXILIARY = 3


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def check_seed(random_state: Any) -> int:
    """The one integer from which all the draws of a fit derive."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    if is_integer(random_state) and random_state >= 0:
        return int(random_state)
    raise ValueError(
        f"random_state={random_state!r} is not allowed. Pass None, a non-negative "
        "integer, or a NumPy Generator or RandomState."
    )


def model_seed(seed: int) -> int:
    """The seed of the fit to all the data, within the range that scikit-learn takes."""
    return seed % MODEL_SEEDS


def separate_seed(seed: int, number: int) -> int:
    """A seed for one of several runs, beyond those that `check_seed` draws."""
    return seed + 2**64 * number
