"""All of a pipeline's steps together, ready to be evaluated for batches of resamples."""

from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .column import Column
from .features import ONE, FeatureMatrix, Features
from .learned import Learned, Number, evaluate, needed_for


class Preprocessing:
    """`columns` are those of the design, or none if it is the same in every resample.

    `reported` are further numbers to evaluate, such as a scaler's means. A resample is
    beyond the algebra if any number in `required` is not positive there.
    """

    def __init__(
        self,
        features: Features,
        columns: Sequence[Column],
        reported: Sequence[Number],
        required: Sequence[Number],
    ) -> None:
        self.features, self.reported, self.required = features, reported, required
        used = dict.fromkeys(f for c in columns for f in c.multipliers if f != ONE)
        self.fixed = FeatureMatrix(features, list(used))
        """F, shape (n, m)."""
        row = {feature: i for i, feature in enumerate([ONE, *used])}
        self.shape = len(row), len(columns)
        self.entries = [
            (row[feature], j, multiplier)
            for j, column in enumerate(columns)
            for feature, multiplier in column.multipliers.items()
        ]
        needed = needed_for([*(entry[2] for entry in self.entries), *reported, *required])
        self.summed = FeatureMatrix(
            features, [f for f, total in features.totals.items() if total in needed]
        )
        """The features whose sums over each resample `learn` needs."""
        self.reads_counts = features.counts in needed

    def learn(self, sums: Array, counts: Array | None) -> "Lessons":
        known = dict(zip(map(self.features.total, self.summed.columns), sums.T))
        if counts is not None:
            known[self.features.counts] = counts
        return Lessons(self, known, len(sums))


class Lessons:
    """What the steps learn from each of b resamples."""

    def __init__(self, steps: Preprocessing, known: dict[Learned, Array], b: int) -> None:
        self.steps, self.known, self.b = steps, known, b

    def mixing(self) -> Array:
        """M*, shape (b, 1 + m, p)."""
        mixing = np.zeros((self.b, *self.steps.shape))
        for i, j, multiplier in self.steps.entries:
            mixing[:, i, j] = evaluate(multiplier, self.known)
        return mixing

    def sound(self) -> Array:
        sound = np.ones(self.b, dtype=bool)
        for number in self.steps.required:
            sound &= evaluate(number, self.known) > 0
        return sound

    def reported(self) -> list[Array]:
        return [
            np.broadcast_to(evaluate(number, self.known), self.b)
            for number in self.steps.reported
        ]
