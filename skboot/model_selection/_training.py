"""Adding the variation of training to that of the rows on which a model is scored.

Write a row's loss as a(z) + sum_j h(z, z_j) / n, where a is the expected loss at z,
and h is the effect on it of the training row z_j. Resampling out-of-fold losses shows
Var(a) / n + E h^2 / n^2. It misses that each row is also in the others' training sets,
which adds E h(z, z') h(z', z) / n^2. That is at most E h^2 / n^2, and equal to it for a
model that minimizes the loss.

A random half of the rows varies about the whole as the whole does about the population. So
E h^2 / n^2 is the variance of what is left of the resampled scores of models trained on
halves, once the mean effects of the resample and of the partition are taken out.
`CrossValidation.analysis` calls `with_training`, which adds that remainder to a replicate.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..inference._derived import linear_combination
from ..inference._quantiles import average
from ..inference._replication import Replication

TINY_VARIANCE = 1e-300
"""A floor under a divisor, so that a score which never varies gives 0 and not 0 / 0."""
INFLUENCE_DRAWS = 100
"""The draws of the added part that join the influence values. They are scaled to carry its
variance whatever their number, so a few are enough."""


def with_training(by_partition: Replication, repeats: int, halvings: int) -> Replication:
    """One term for each score, with replicates that include the variation of training.

    For each of k scores, `by_partition` has a term for each of `repeats` cross-validations,
    and then for each of `halvings` partitions into two folds. A result's estimate is the
    mean over the cross-validations. Its replicate is that mean, plus the `_interaction` of
    the resample with one of the halvings, which take turns.
    """
    n_partitions, n_resamples = repeats + halvings, len(by_partition.replicates)
    k = len(by_partition.estimate) // n_partitions
    averaging = (np.arange(n_partitions) < repeats) / repeats
    mean = linear_combination(by_partition, np.kron(np.eye(k), averaging))
    errors = by_partition.errors.reshape(n_resamples, k, n_partitions)
    _, folds_variance = _interaction(errors[:, :, :repeats])
    interactions, halves_variance = _interaction(errors[:, :, repeats:])
    # A model's own randomness varies as much between repeats of the folds as between
    # halvings, and the scores hold some of it already. Half of that overlap is taken back,
    # a share that was found by simulation.
    overlap = np.minimum(folds_variance / np.maximum(halves_variance, TINY_VARIANCE), 1)
    share = 1 - overlap / 2
    resamples = np.arange(n_resamples)
    training = np.sqrt(share) * interactions[resamples, :, resamples % halvings]
    influence = mean.influence
    if influence is not None:  # The added part has no skewness, and so dilutes the rest's.
        draws = training[:INFLUENCE_DRAWS]
        scaled = draws / np.sqrt(2 * len(draws))
        influence = np.vstack([influence, scaled, -scaled])
    return replace(
        mean,
        replicates=mean.replicates + training,
        influence=influence,
        influence_strata=None,
    )


def _interaction(errors: Array) -> tuple[Array, Array]:
    """The residuals of a two-way layout of resamples by partitions, and their variance.

    `errors` and the residuals have shape (B, k, partitions), and the variance (k,). The
    residuals are enlarged to make up for the mean that was taken over the partitions.
    """
    n_partitions = errors.shape[2]
    residuals = errors - errors.mean(axis=2, keepdims=True)
    residuals = np.nan_to_num(residuals - average(residuals)) * np.sqrt(
        n_partitions / max(n_partitions - 1, 1)
    )
    return residuals, np.mean(residuals**2, axis=(0, 2))
