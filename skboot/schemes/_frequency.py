"""The bootstrap of rows that each stand for a number of independent observations.

Let row i have the count c_i, and let N be the sum of the counts. Drawing N observations
from the expanded table gives new counts that are multinomial, with N trials and
probabilities c_i / N. `FrequencyPlan` draws those counts directly, and they replace the
data's weights. `Independent` and `Frequency` choose it for counted data with no clusters.
"""

from dataclasses import replace

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._notes import Note
from .._resamples.batch import RowBatch, View
from .._resamples.facts import JackknifeFactors, Principle
from .._resamples.plan import Plan
from ..exceptions import ReliabilityWarning

MOST = 2**53
"""The largest total of the counts. Beyond it, floats cannot hold every whole number."""
ROUNDING = 1e-9
"""A weight this near a whole number is a count, since arithmetic may have rounded it."""


def as_counted(data: Data) -> Data:
    """The data with their weights marked as counts. Raises unless those are whole."""
    if (counts := data.weights) is None:
        raise ValueError(
            "Frequency needs the number of times that each row occurs. Pass them as "
            "sample_weight, or to a statsmodels GLM as freq_weights."
        )
    if (fractional := np.flatnonzero(np.abs(counts - np.rint(counts)) > ROUNDING)).size:
        raise ValueError(
            f"sample_weight holds {counts[fractional[0]]:g}, but Frequency takes "
            "counts, which are whole numbers. For sampling or precision weights, use the "
            "default scheme."
        )
    if not 2 <= counts.sum() <= MOST:
        raise ValueError(
            f"The counts add up to {counts.sum():g}. Pass from 2 to {MOST:.0e}."
        )
    return replace(data, weights=np.rint(counts), counted=True)


class FrequencyPlan(Plan):
    """Draws new counts for the rows, which are multinomial within each stratum.

    `like_copies` says whether the model takes a weight of 2 for two copies of a row.
    """

    views = View.SUMS | View.WEIGHTS
    repeats_rows = False
    draws_counts = True

    def __init__(self, data: Data, like_copies: bool) -> None:
        super().__init__(data)
        assert data.weights is not None
        self.counts = data.weights.astype(np.int64)
        present = np.flatnonzero(data.weights)
        strata = data.stratum_codes
        present = present[np.argsort(strata[present], kind="stable")]
        self.strata = np.split(present, np.flatnonzero(np.diff(strata[present])) + 1)
        """Each stratum's rows, apart from those with a count of 0."""
        self.n_units = int(self.counts.sum())
        self.df = max(self.n_units - len(self.strata), 1)
        self.label = f"bootstrap, {self.n_units:,} observations counted in {data.n:,} rows"
        if len(self.strata) > 1:
            self.label += f" in {len(self.strata):,} strata"
        if not like_copies:
            text = (
                "This estimator does not take a weight of 2 for two copies of a row, so "
                "the results are not those of the expanded table. Repeat the rows instead."
            )
            self.notes = (Note(text, ReliabilityWarning),)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> RowBatch:
        drawn = np.zeros((size, self.data.n))
        for rows in self.strata:
            total = self.counts[rows].sum()
            drawn[:, rows] = rng.multinomial(total, self.counts[rows] / total, size)
        return _Counts(self.data, drawn)

    def jackknife(self, most: int, rng: np.random.Generator) -> Plan | None:
        # Two replicates lie evenly about their mean, so they could show no skewness.
        return _Thinned(self.data, self.counts, most) if most > 2 else None


class _Thinned(Plan):
    """A jackknife of random groups: each resample lacks about one observation in `size`."""

    principle = Principle.LEAVE_OUT
    views = FrequencyPlan.views
    repeats_rows = False

    def __init__(self, data: Data, counts: Array, size: int) -> None:
        super().__init__(data)
        self.counts, self.size = counts, size
        factor = np.array([size - 1.0])
        self.jackknife_factors = JackknifeFactors(np.zeros(size, np.intp), factor, factor)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> RowBatch:
        survival = 1 - 1 / (self.size or 1)
        remaining = rng.binomial(self.counts, survival, (size, self.data.n))
        return _Counts(self.data, remaining.astype(float))


class _Counts(RowBatch):
    """Resamples given as a new count for each row: (resamples, n).

    A refit gets the new counts as its weights. A kernel already weights each row by its
    original count, so `counts` gives it the ratio of the new count to the original.
    """

    def __init__(self, data: Data, drawn: Array) -> None:
        super().__init__(data, len(drawn))
        self.drawn = drawn

    def resample(self, i: int) -> Data:
        return replace(self.data.copy(), weights=self.drawn[i].copy())

    def counts(self, part: slice) -> Array:
        return self.drawn[part] / np.maximum(np.asarray(self.data.weights), 1)
