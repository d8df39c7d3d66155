"""The target of `compare_samples` with covariates: each arm's adjusted means, or ratio.

Its data are `Samples`, one for each arm, whose columns are the outcomes. The covariates
stay with the target, which finds a resample's rows by their positions.
"""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .._data.covariates import whitened
from .._data.dataset import Data
from .._data.numbers import check_numbers
from .._data.rarity import FEW, count_units
from .._forms.base import StatisticForm
from .._forms.statistics.adjusted import Adjusted
from .._notes import Note
from .._resamples.stack import Arrays
from ..exceptions import ReliabilityWarning
from ._base import Target

ROWS_PER_COEFFICIENT = 4
"""With fewer rows than this for each coefficient, an arm's resamples often fit exactly."""
LEAST_EVENTS = 10
"""With fewer events in an arm, only an interval for counts keeps its level."""
IMBALANCE = 5
"""Random assignment almost never parts a covariate's means by this many standard errors."""
LEAST_TO_JUDGE = 30
"""In an arm of fewer units, those standard errors are too rough to go by."""
_UNBALANCED = Note(
    "The covariates differ between the arms far more than random assignment allows. If one "
    "was measured after the assignment, adjusting for it hides part of the effect, so "
    "leave it out.",
    ReliabilityWarning,
)
FEW_EVENTS = Note(
    "An outcome hardly varies in some arm, which leaves nothing to regress. So the "
    "covariates were not used.",
    ReliabilityWarning,
)


def _outcomes(data: Data) -> list[Array]:
    """Each arm's outcomes as numbers: (its rows, outcomes)."""
    return [check_numbers(arm, "X", "An adjusted comparison") for arm in data.samples]


def has_few_events(data: Data) -> bool:
    """Whether some arm has an outcome that is constant, or is 0 or 1 in all but few rows.

    The plain comparison has an interval for such counts. A column that is constant in all
    the arms, such as a denominator of ones, does not count.
    """
    arms = _outcomes(data)
    varies = np.any([(arm != arms[0][0]).any(axis=0) for arm in arms], axis=0)
    for arm in (arm[:, varies] for arm in arms):
        events = np.minimum((arm != 0).sum(axis=0), (arm != 1).sum(axis=0))
        is_constant = (arm == arm[0]).all(axis=0)
        if (is_constant | (events < min(LEAST_EVENTS, len(arm) / 2))).any():
            return True
    return False


class AdjustedTarget(Target):
    """`covariates`, (n, p), has the rows of one arm after another, as the data do."""

    def __init__(
        self, data: Data, covariates: Array, quantities: Sequence[str], is_ratio: bool
    ) -> None:
        super().__init__(data, 0)
        outcomes = _outcomes(data)
        self.arms = np.repeat(np.arange(len(outcomes)), [*map(len, outcomes)])
        weights = data.weights_or_ones
        x, y = whitened(covariates, weights), np.vstack(outcomes)
        self._check_sizes(x.shape[1], weights)
        centre = np.average(y, axis=0, weights=weights)
        statistic = Adjusted(len(outcomes), x.shape[1], centre, is_ratio)
        column = None if data.weights is None else weights[:, None]
        arrays = Arrays(np.c_[self.arms, x, y - centre], None, column, column is not None)
        self._form, self.label = StatisticForm(statistic, arrays), statistic.name
        self.names = tuple(
            arm if len(quantities) == 1 else f"{quantity}, {arm}"
            for arm in data.X.names
            for quantity in quantities
        )
        with np.errstate(all="ignore"):
            self.estimate = statistic.evaluate(arrays.gather())[0]
        if not np.isfinite(self.estimate).all():
            raise ValueError("An arm's denominator is 0, so it has no ratio. Drop it.")
        if self._is_unbalanced(x, weights):
            self.notes += (_UNBALANCED,)

    def _check_sizes(self, p: int, weights: Array) -> None:
        sizes = np.bincount(self.arms, weights > 0)
        if sizes.min() < ROWS_PER_COEFFICIENT * (p + 1):
            raise ValueError(
                f"The arm {self.data.X.names[sizes.argmin()]!r} has {sizes.min():.0f} "
                f"rows, too few to adjust for {p} column(s) of covariates. Pass fewer."
            )

    def _is_unbalanced(self, x: Array, weights: Array) -> bool:
        """Whether some arm's mean of a whitened covariate is far from the others' mean."""
        groups, means, variances = self.data.groups, [], []
        for arm in range(self.arms[-1] + 1):
            rows = slice(*self.arms.searchsorted([arm, arm + 1]))
            shares = weights[rows] / weights[rows].sum()
            means.append(shares @ x[rows])
            parts = shares[:, None] * (x[rows] - means[-1])
            if groups is not None and x.shape[1]:
                parts = np.transpose([np.bincount(groups[rows], part) for part in parts.T])
            if np.count_nonzero(parts.any(axis=1)) < LEAST_TO_JUDGE:
                return False
            # At least that of independent rows, since an arm may lack a rare level.
            variances.append(np.maximum((parts**2).sum(axis=0), shares @ shares))
        gaps = np.abs(np.diff(means, axis=0))
        return bool(
            (gaps > IMBALANCE * np.sqrt(np.add(variances[1:], variances[:-1]))).any()
        )

    def fit(self, data: Data, seed: int) -> Array:
        with np.errstate(all="ignore"):
            return self._form.statistic.evaluate(
                self._form.arrays.gather(data.positions[None])
            )[0]

    def terms(self, fit: Array, data: Data) -> Array:
        return fit

    def form(self, fixed_design: bool = False) -> StatisticForm:
        return self._form

    def weighs_as_copies(self) -> bool:
        return True

    def thin_terms(self) -> Array:
        arms = (np.flatnonzero(self.arms == arm) for arm in range(self.arms[-1] + 1))
        thin = [count_units(rows, self.data.groups) <= FEW for rows in arms]
        return np.repeat(thin, len(self.names) // len(thin))
