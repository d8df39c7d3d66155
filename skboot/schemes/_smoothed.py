"""The smoothed bootstrap, which draws from a kernel estimate of the data's density.

Take rows with mean m and covariance S, and a bandwidth h. A row x is drawn as in the
ordinary bootstrap, and replaced by ::

    m + (x - m + h e) / sqrt(1 + h^2),    with e ~ N(0, S)

The divisor keeps the covariance at S. Each *kind* of row has its own m and S. A kind is a
stratum or sample or, if y holds labels, one class within it.
"""

import numpy as np

from .._checks import Array, check_between, is_auto
from .._data.dataset import Data, refuse
from .._data.numbers import check_numbers
from .._resamples.batch import View
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from ._base import Model, Scheme
from ._generated import ValueBatch
from ._independent import IndependentPlan

FEWEST_PER_CLASS = 3
"""With fewer rows to a class on average, y is more likely a measurement than a label, and
most classes have too few rows for a covariance."""


class Smoothed(Scheme):
    """Draw rows with replacement, and add normal noise to them.

    The noise has the covariance of the data (of the row's stratum or sample) times
    ``bandwidth ** 2``, and the result is shrunk to keep the data's mean and
    covariance. It steadies the standard error of a quantile. X and a floating-point
    y are smoothed; any other y is taken for class labels, and X is then smoothed
    within each class.

    Parameters
    ----------
    bandwidth : float or "auto", default="auto"
        The noise, in standard deviations of the data. "auto" is Scott's rule,
        ``n ** (-1 / (columns + 4))``.

    References
    ----------
    Silverman, B. W. and Young, G. A. (1987). The bootstrap: to smooth or not to smooth?
    Biometrika, 74, 469-479.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import Smoothed
    >>> fit = BootstrapVariance("median", scheme=Smoothed(), n_resamples=1000)
    >>> len(set(fit.fit(range(15)).replicates_.ravel()))
    1000
    """

    def __init__(self, bandwidth: float | str = "auto") -> None:
        self.bandwidth = bandwidth

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        remedy = "Noise on each row would break up the clusters; use Independent()."
        refuse(data, "Smoothed", remedy, "groups")
        values = np.vstack([check_numbers(part, "X", "Smoothed") for part in data.samples])
        kinds = data.stratum_codes
        if _is_labelled(data):
            kinds = _within_classes(kinds, data)
        elif data.y is not None:
            values = np.hstack([values, check_numbers(data.y, "y", "Smoothed")])
        h = self.bandwidth
        if is_auto(h):
            h = data.n ** (-1 / (values.shape[1] + 4))  # Scott's rule.
        h = check_between("bandwidth", h, 0, np.inf)
        return SmoothedPlan(data, values, kinds, h)


def _is_labelled(data: Data) -> bool:
    """Whether there is a y of class labels, which any y but floating-point is taken for."""
    return data.y is not None and np.asarray(data.y).dtype.kind != "f"


def _within_classes(strata: Array, data: Data) -> Array:
    """Each row's kind, (n,): a code for its combination of stratum and class."""
    labels = np.column_stack([strata, np.asarray(data.y).astype(str)])
    _, kinds, sizes = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    if sizes.mean() < FEWEST_PER_CLASS:
        raise ValueError(
            "Smoothed takes a y that is not floating-point for class labels, but "
            f"this one has {len(sizes)} values in {data.n} rows. Convert it to float."
        )
    return kinds.ravel()


class SmoothedPlan(IndependentPlan):
    """Draws rows of `values`, (n, columns), and adds normal noise that suits their kind."""

    principle = Principle.SIMULATION

    def __init__(self, data: Data, values: Array, kinds: Array, h: float) -> None:
        super().__init__(data, f"smoothed bootstrap (bandwidth {h:.3g})")
        self.views = View.NONE if _is_labelled(data) else View.VALUES
        self.tiled = False
        self.chunk_size = self.chunk_for(values.size)
        self.kinds = kinds
        self.centres = np.empty_like(values)
        """Each row, shrunk towards the mean of its kind."""
        self.roots = []
        """For each kind, a matrix R such that R'R is the covariance of its noise."""
        shrink = 1 / np.sqrt(1 + h**2)
        for kind in range(kinds.max() + 1):
            members = values[kinds == kind]
            mean = members.mean(axis=0)
            self.centres[kinds == kind] = mean + shrink * (members - mean)
            root = np.linalg.qr((members - mean) / np.sqrt(len(members)), mode="r")
            self.roots.append(h * shrink * root)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> ValueBatch:
        rows = self._draw_units(size, rng)
        values, kinds = self.centres[rows], self.kinds[rows]
        for kind, root in enumerate(self.roots):
            of_kind = kinds == kind
            values[of_kind] += rng.standard_normal((of_kind.sum(), len(root))) @ root
        return ValueBatch(self.data, values, rows)

    def pools(self) -> None:
        return None

    def sampling_units(self) -> None:
        return None

    def population(self, rng: np.random.Generator, copies: int) -> Data:
        """One sample from the smoothed distribution, `copies` times the data's size."""
        return self.draw(0, copies, rng).pooled()
