"""Adding the variation of training to that of the rows on which a model is scored.

Write a row's loss as a(z) + sum_j h(z, z_j) / n, over the training rows z_j. Resampling
out-of-fold losses shows Var(a) / n + E h^2 / n^2. It misses that each row is also in the
others' training sets, which adds E h(z, z') h(z', z) / n^2. That is at most E h^2 / n^2,
and equal to it for a model that minimizes the loss.

A random half of the rows varies about the whole as the whole does about the population. So
E h^2 / n^2 is the variance of what is left of the resampled scores of models trained on
halves, once the mean effects of the resample and of the partition are taken out.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..inference._derived import combine
from ..inference._quantiles import average
from ..inference._replication import Replication


def with_training(each: Replication, repeats: int, halvings: int) -> Replication:
    """From the scores of each partition to one score for each run of them.

    Each run of terms has `repeats` cross-validations, and then `halvings` of two folds.
    """
    width, count = repeats + halvings, len(each.replicates)
    k = len(each.estimate) // width
    mean = combine(each, np.kron(np.eye(k), (np.arange(width) < repeats) / repeats))
    errors = each.errors.reshape(count, k, width)
    (_, unstable), (left, variance) = map(_interaction, np.split(errors, [repeats], axis=2))
    # A forest's own draws, and votes that flip, vary as much on nine tenths as on halves.
    # The scores hold some of that already; to take half of it back was found by simulation.
    share = 1 - np.minimum(unstable / np.maximum(variance, 1e-300), 1) / 2
    training = np.sqrt(share) * left[np.arange(count), :, np.arange(count) % halvings]
    influence = mean.influence
    if influence is not None:  # The added part has no skewness, and so dilutes the rest's.
        some = training[:100] / np.sqrt(2 * len(training[:100]))
        influence = np.vstack([influence, some, -some])
    return replace(mean, replicates=mean.replicates + training, influence=influence)


def _interaction(errors: Array) -> tuple[Array, Array]:
    """What each partition's errors, (B, k, partitions), do not share, and its variance."""
    count = errors.shape[2]
    left = errors - errors.mean(axis=2, keepdims=True)
    left = np.nan_to_num(left - average(left)) * np.sqrt(count / max(count - 1, 1))
    return left, np.mean(left**2, axis=(0, 2))
