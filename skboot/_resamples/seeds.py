"""How all the randomness of a fit derives from one integer.

An entry point turns its `random_state` into a seed, once, with `check_seed`. Whatever needs
random numbers then asks `generator` for its own, by that seed and a key: a `Stream`, and
often a number such as where a chunk starts. Different keys give independent draws. So no
result depends on the order in which chunks run, or on the number of workers.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from .._checks import is_integer

MODEL_SEEDS = 2**30
"""Seeds for models lie below this, well within the 32 bits that scikit-learn takes."""
FIXED_SEED = 0
"""The seed of the few draws that make a check or choose a method, which the user's seed
must not sway."""


class Stream(IntEnum):
    """The independent uses of one seed."""

    RESAMPLES = 0
    """The resamples themselves."""
    MODELS = 1
    """The seed of each resample's fit."""
    PLAN = 2
    """What is drawn once before resampling, to set up a plan or folds."""
    AUXILIARY = 3
    """Any other draws, such as the noise of predictions. A further key tells them apart."""


def generator(seed: int, *key: int) -> np.random.Generator:
    """A new generator, whose draws depend only on the seed and the key."""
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
    """The seed of run `number` of several.

    Run 0 keeps the seed. The others lie beyond any seed that `check_seed` draws.
    """
    return seed + 2**64 * number
