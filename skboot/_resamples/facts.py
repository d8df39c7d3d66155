"""What a plan says of itself, for targets, reports and the choice of interval.

This is the first of the three roles of a `plan.Plan`. Code that only needs to know what
kind of resamples there are, and never draws one, takes a `PlanFacts`.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._notes import Note, Symptom
from ..exceptions import ReliabilityWarning
from .batch import View

_TOO_FEW = {
    "clusters": (8, "the cluster wild test of ResidualBootstrapRegressor"),
    "blocks": (5, "shorter blocks"),
}
"""For each kind of unit, the fewest with which an interval keeps its level, and a
remedy."""


class Principle(Enum):
    """How resamples stand in for new samples. The choice of interval goes by it."""

    UNITS = auto()
    """Independent rows or clusters, about as many as the data have."""
    BLOCKS = auto()
    """Runs of neighbouring rows."""
    AUTOREGRESSION = auto()
    """New series from a fitted autoregression."""
    RESIDUALS = auto()
    """New responses around the fitted values."""
    SIMULATION = auto()
    """New data from a fitted or smoothed distribution."""
    POSTERIOR = auto()
    """Random weights, which give a posterior distribution."""
    RESCALED = auto()
    """Fewer units than the data have, with the errors scaled to the full size."""
    SURVEY = auto()
    """Random weights that have the variance of a sample from a finite population."""
    LEAVE_OUT = auto()
    """Parts of the data, which give a variance but no distribution."""


class JackknifeFactors(NamedTuple):
    """How the replicates of a jackknife, or of sections, give variance and bias.

    Within each stratum, the replicates' mean square about their mean is multiplied
    by `variance`, and their mean distance from the estimate by `bias`.
    """

    strata: Array
    variance: Array
    bias: Array
    shares: Array | None = None
    """In a single stratum, each replicate's share in those means, unless all are equal."""
    about_estimate: bool = False
    """Whether the squares are taken about the estimate instead."""


class PlanFacts:
    """The kind of resamples that a plan draws. The defaults describe independent rows."""

    label = ""
    """The scheme, for the summary's header."""
    principle = Principle.UNITS
    views = View.SUMS | View.COUNTS
    """The ways in which its batches can be read, besides one resample at a time."""
    unit = "rows"
    """What it draws: "rows", "clusters" or "blocks". There are `n_units` of them."""
    n_buckets: int | None = None
    """If it draws or leaves out only whole buckets of those units, the buckets' number."""
    serial = False
    """Whether its resamples keep the dependence between neighbouring rows."""
    size: int | None = None
    """The number of resamples, if the scheme fixes it."""
    exact = False
    """Whether those are all that there are, so that there is no Monte Carlo error."""
    merges_resamples = False
    """Whether each resample stands for all that give the target the same value."""
    shuffles = False
    """Whether, though `exact`, they depend on the seed, as random sections do."""
    jackknife_factors: JackknifeFactors | None = None
    """Required under `Principle.LEAVE_OUT`."""
    repeats_rows = True
    """Whether a resample can hold copies, or near copies, of one row."""
    leaves_one_row = False
    """Whether each resample lacks just one row, which is too little for a quantile."""
    draws_counts = False
    """Whether its units are the observations that `Data.counted` weights stand for."""
    pools_errors = False
    """Whether a row's noise comes from a model of all rows, and not from that row alone."""
    honours: tuple[str, ...] = ()
    """Which of the arguments "replicate_weights" and "population_size" the plan honours."""
    notes: tuple[Note, ...] = ()
    """What the user should know of this scheme on these data."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.n_units = data.n
        self.df: float = data.n - 1
        """The degrees of freedom of a variance, for Student's quantiles."""

    def offers(self, views: View) -> bool:
        """Whether its batches can be read in any of these ways."""
        return bool(self.views & views)

    def magnification(self) -> float:
        """The standard error, as a multiple of the spread of the resamples' values.

        It is about the root of n for a jackknife, and is taken to be 1 for a bootstrap.
        """
        if self.jackknife_factors is None:
            return 1.0
        return float(np.sqrt(self.jackknife_factors.variance.max()))

    def moves_rows(self) -> bool:
        """Whether a resample can lack, repeat or reorder the data's rows."""
        return self.repeats_rows or self.offers(View.COUNTS)

    def only_drops_rows(self) -> bool:
        """Whether a resample neither repeats rows nor reweights those that it keeps."""
        return not (self.repeats_rows or self.offers(View.WEIGHTS))

    def honours_counts(self) -> bool:
        """Whether the weights are counts, and the resamples have the variance of those."""
        data = self.data
        has_design = data.groups is not None or data.replicate_factors is not None
        return data.counted and (has_design or self.draws_counts)

    def expects(self, symptom: Symptom) -> bool:
        """Whether its replicates show this by design, so that it needs no note."""
        return False

    def review(self) -> Iterator[Note]:
        """Warn if there are too few units for any interval to be trusted."""
        least, remedy = _TOO_FEW.get(self.unit, (0, ""))
        if self.n_units < least:
            text = (
                f"With only {self.n_units} {self.unit}, standard errors are rough and "
                f"intervals may not keep their level. Get more data, or try {remedy}."
            )
            yield Note(text, ReliabilityWarning)
