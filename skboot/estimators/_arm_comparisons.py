"""The comparisons of an experiment's arms with its baseline.

They are derived from the arms' replicates, with no more resampling. A difference is a
linear contrast. A ratio or a lift is computed in each replicate. If the arms are
studentized, it gets standard errors by the delta method, and its interval is made on the
ratio's log scale where the replication is positive.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._data.ranges import Range
from .._data.terms import unique_names
from ..inference._inference import Inference

CONTRASTS = {"difference": "{} - {}", "ratio": "{} / {}", "lift": "{} / {} - 1"}
"""The name of each kind of comparison, from those of an arm and the baseline."""


def comparison_names(arms: tuple[str, ...], base: int, contrast: str) -> list[str]:
    """The name of each other arm's comparison with the baseline."""
    return [
        CONTRASTS[contrast].format(arm, arms[base]) for arm in arms if arm != arms[base]
    ]


def with_comparisons(
    by_arm: Inference,
    arms: tuple[str, ...],
    quantities: tuple[str, ...],
    base: int,
    contrast: str,
) -> Inference:
    """The inference for each arm's quantities, and then for their comparisons.

    The terms of `by_arm` go arm by arm. Both halves of the result go quantity by quantity.
    `base` is the baseline's position among the `arms`.
    """
    several = len(quantities) > 1
    # Where each term is in `by_arm`: (quantities, arms).
    positions = np.arange(len(arms) * len(quantities)).reshape(-1, len(quantities)).T
    order = positions.ravel()
    # Comparison i sets the term at treated[i] against the one at baselines[i].
    treated = np.delete(positions, base, axis=1).ravel()
    baselines = np.repeat(positions[:, base], len(arms) - 1)

    comparisons = comparison_names(arms, base, contrast)
    keys = [(quantity, arm) for quantity in quantities for arm in arms]
    keys += [(quantity, label) for quantity in quantities for label in comparisons]
    names = unique_names(
        f"{quantity}, {label}" if several else label for quantity, label in keys
    )
    if contrast == "difference":
        matrix = np.zeros((len(names), len(order)))
        matrix[np.arange(len(names)), np.concatenate([order, treated])] = 1
        matrix[np.arange(len(order), len(names)), baselines] = -1
        result = by_arm.combined(matrix, names)
    else:
        least = by_arm.replication.estimate[baselines].min()
        if least <= 0:
            raise ValueError(
                f"The baseline {arms[base]!r} has a statistic of {least:g}, so a ratio to "
                'it means nothing. Pass contrast="difference".'
            )
        result = _ratios(by_arm, names, order, treated, baselines, lift=contrast == "lift")
    term_quantities, term_labels = zip(*keys)
    facets = (("statistic", term_quantities), ("arm", term_labels))
    description = replace(
        by_arm.description,
        testable=(False,) * len(order) + (True,) * len(treated),
        facets=facets,
        null=1.0 if contrast == "ratio" else 0.0,
    )
    return replace(result, description=description)


def _ratios(
    by_arm: Inference,
    names: tuple[str, ...],
    order: Array,
    treated: Array,
    baselines: Array,
    lift: bool,
) -> Inference:
    """The inference for the terms at the positions `order`, and then for their ratios.

    A ratio is a term at `treated` over the matching one at `baselines`, less 1 for a lift.
    """
    shift = 1.0 if lift else 0.0
    k = len(order)

    def with_ratios(terms: Array) -> Array:
        return np.hstack([terms[:, order], terms[:, treated] / terms[:, baselines] - shift])

    # A ratio of two terms that cannot be negative is at least 0, and its lift at least -1.
    arms_range = by_arm.defaults.range
    non_negative = arms_range.of_each(k)[0] >= 0
    least = np.where(non_negative[treated] & non_negative[baselines], 0 - shift, -np.inf)
    ratios_range = Range(least, np.full(len(treated), np.inf))
    term_range = Range.joined([arms_range.selected(k, order), ratios_range])
    scale = None
    if by_arm.replication.is_positive:
        scale = "log1p" if lift else "log"
    scales = [None] * k + [scale] * len(treated)
    studentized = by_arm.defaults.compares_samples
    return by_arm.transformed(
        with_ratios, names, studentized, term_range, lambda _: scales, alike=True
    )
