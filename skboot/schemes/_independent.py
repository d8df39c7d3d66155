"""Draws of independent rows or clusters: n out of n, m out of n, and subsamples.

`IndependentPlan` is the ordinary bootstrap. It draws from each stratum, with replacement,
as many units as the stratum has. With many units it leaves the drawing to `_tiles`, and
rows that stand for counts go to `_frequency`. The splitters and refits of `model_selection`
use this plan too. With very many units, `BucketPlan` draws the `_buckets` that they are
dealt into.

`SmallerPlan` draws only m of the n units. If the statistic's error shrinks as n^-rate, a
resample's error is too large by (n / m)^rate, so the plan scales it back.
"""

from __future__ import annotations

import numpy as np

from .._checks import Array, check_between, check_integer, is_auto
from .._data.dataset import Data
from .._notes import Symptom
from .._resamples.batch import Batch, Table
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from ._base import Model, Scheme
from ._buckets import (
    BUCKETS,
    BUCKETS_FROM,
    FEWEST_BUCKETS,
    BucketBatch,
    Buckets,
    bucket_counts,
)
from ._frequency import FrequencyPlan, as_counted
from ._leave_out import LeaveOutPlan
from ._survey import FinitePopulationPlan
from ._tiles import TiledBatch, suits_tiles, tiled_chunk_size
from ._uniform import uniform
from ._unit_plan import DrawnUnitsPlan
from ._units import UnitBatch, Units

STRATA_DRAWN_IN_TURN = 32
"""Up to this many strata get a call of `uniform` each. More share one call of NumPy's,
which spends more on each draw but needs no loop."""
NEARLY_ALL = 0.96
"""Resamples that have this share of the variance are not rescaled. Their standard error is
then about 2% too small at most."""
SMALL_STRATUM = 10
"""A stratum of fewer units loses over a tenth of its variance. That matters to a term that
rests on it, even if the loss over all the strata is slight."""


class Independent(Scheme):
    """Draw as many rows, or clusters, as the data have, with replacement.

    This is the ordinary bootstrap, and the default scheme.

    Parameters
    ----------
    n_buckets : int, "auto" or None, default="auto"
        Deal the rows or clusters at random into at least this many buckets, and draw
        those. It is far quicker, and adds a relative error of about
        ``(2 * n_buckets) ** -0.5`` to a standard error. "auto" is 8,000 from 200,000 units
        on. None draws the units themselves, as does any number that would not halve them.

    References
    ----------
    Efron, B. (1979). Bootstrap methods: another look at the jackknife. The Annals of
    Statistics, 7, 1-26.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import Independent
    >>> BootstrapVariance(scheme=Independent()).fit(range(21)).estimate_
    array([10.])
    """

    n_buckets: int | str | None = "auto"  # Releases 0.1 and 0.2 stored none.

    def __init__(self, n_buckets: int | str | None = "auto") -> None:
        self.n_buckets = n_buckets

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        wanted, least_units = BUCKETS, BUCKETS_FROM
        if not (self.n_buckets is None or is_auto(self.n_buckets)):
            wanted = check_integer("n_buckets", self.n_buckets, FEWEST_BUCKETS, auto=True)
            least_units = 0
        if data.sampled_shares is not None:
            if data.counted and data.groups is None:
                raise ValueError(
                    "population_size cannot correct rows whose weights count observations. "
                    "Pass a survey's weights as sample_weight under the default scheme, or "
                    "as a GLM's var_weights."
                )
            model.check_reweighting()
            return FinitePopulationPlan(data)
        if data.counted and data.groups is None:
            return FrequencyPlan(data, model.weighs_as_copies())
        units = Units.of(data)
        counts = bucket_counts(units.stratum_sizes, wanted)
        if self.n_buckets is None or units.count < least_units or counts is None:
            return IndependentPlan(data, units=units)
        return BucketPlan(data, units, Buckets(units, counts, rng))


class Frequency(Independent):
    """Take ``sample_weight`` for counts, and resample as if the rows were repeated.

    The rows are never expanded, so the cost does not depend on the counts. Every step of a
    model must accept ``sample_weight``, and a function must have a parameter named
    ``sample_weight`` or ``weights``. With ``groups``, whole clusters are drawn as usual.
    The default scheme already takes a statsmodels GLM's ``freq_weights`` for counts.

    References
    ----------
    Efron, B. (1979). Bootstrap methods: another look at the jackknife. The Annals of
    Statistics, 7, 1-26.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import Frequency
    >>> fit = BootstrapVariance("mean", scheme=Frequency(), random_state=0)
    >>> fit.fit([0, 1], sample_weight=[9000, 1000]).std_error_.round(3)
    array([0.003])
    """

    def _prepared(self, data: Data) -> Data:
        return as_counted(data)


class IndependentPlan(DrawnUnitsPlan):
    """The ordinary bootstrap: each stratum's units are drawn with replacement."""

    def __init__(
        self, data: Data, name: str = "bootstrap", units: Units | None = None
    ) -> None:
        super().__init__(data, name, units)
        units = self.units
        self.drawn = units.stratum_sizes
        """How many units a resample draws from each stratum."""
        self.tiled = suits_tiles(units)
        self.chunk_size = self.chunk_for(units.count)

    def chunks(self, start: int, stop: int) -> list[tuple[int, int]]:
        if not self.tiled:
            return super().chunks(start, stop)
        step = tiled_chunk_size(self.n_units, stop - start)
        return [(at, min(step, stop - at)) for at in range(start, stop, step)]

    def draw(self, start: int, size: int, rng: np.random.Generator) -> Batch:
        if self.tiled:
            return TiledBatch(self.data, self.units, size, rng)
        return UnitBatch(self.data, self.units, self._draw_units(size, rng))

    def _draw_units(self, size: int, rng: np.random.Generator) -> Array:
        """The units of `size` resamples, one stratum after another: (size, draws)."""
        return _draws(self.units, self.drawn, size, rng)

    def shrinkage(self, influence: Array | None) -> Array | float:
        """The share of each term's variance that the resamples have, or 1 if nearly all.

        Drawing m from a stratum of m gives only (m - 1) / m of its variance. The units'
        `influence`, (units, k), says how much of each term's variance is due to each
        stratum, and gives shares of shape (k,). Without it, all units count alike.
        """
        sizes = self.units.stratum_sizes
        varying_sizes = sizes[sizes > 1]
        share = 1 - len(varying_sizes) / varying_sizes.sum()
        unstratified = len(varying_sizes) <= len(self.data.samples)
        if self.principle is not Principle.UNITS or unstratified:
            return 1.0
        if share > NEARLY_ALL and (varying_sizes >= SMALL_STRATUM).all():
            return 1.0
        if influence is None:
            return float(share) if share < NEARLY_ALL else 1.0
        # Each stratum's part of the resamples' variance: (strata, k).
        squares = np.add.reduceat(influence**2, np.cumsum(sizes) - sizes)
        unbiased = sizes / np.maximum(sizes - 1, 1) @ squares
        varies = unbiased > 0
        shares = np.where(varies, squares.sum(axis=0) / np.where(varies, unbiased, 1), 1)
        return shares if shares.min() < NEARLY_ALL else 1.0

    def pools(self) -> list[tuple[Array, int]] | None:
        """Each stratum's rows and the number drawn from them, or None for clusters."""
        if self.units.codes is not None:
            return None
        return list(zip(self.units.strata(), self.drawn.tolist()))


def _draws(units: Units, drawn: Array, size: int, rng: np.random.Generator) -> Array:
    """Resamples, (size, draws), of `drawn[h]` units of stratum h, with replacement."""
    sizes = units.stratum_sizes
    if len(sizes) == 1:
        return uniform(rng, int(sizes[0]), (size, drawn[0]))
    if len(sizes) <= STRATA_DRAWN_IN_TURN:
        per_stratum = [uniform(rng, int(n), (size, m)) for n, m in zip(sizes, drawn)]
        places = np.concatenate(per_stratum, axis=1)
    else:
        bounds = np.repeat(sizes, drawn)
        places = rng.integers(bounds, size=(size, len(bounds)))
    # From places within a stratum to places in the list of all the strata.
    places += np.repeat(np.cumsum(sizes) - sizes, drawn)
    return units.by_stratum.take(places)


class BucketPlan(IndependentPlan):
    """Draws the units a bucket at a time. Their influence is still judged unit by unit."""

    def __init__(self, data: Data, units: Units, buckets: Buckets) -> None:
        super().__init__(data, units=units)
        self.buckets, self.n_buckets = buckets, buckets.count
        self.tiled, self.chunk_size = False, self.chunk_for(buckets.count)
        self.df = buckets.by_size.df

    def draw(self, start: int, size: int, rng: np.random.Generator) -> Batch:
        by_size = self.buckets.by_size
        draws = _draws(by_size, by_size.stratum_sizes, size, rng)
        return BucketBatch(self.data, self.units, self.buckets, draws)

    def prepare(self, table: Table) -> Table:
        return self.buckets.totals(table)

    def jackknife(self, most: int, rng: np.random.Generator) -> Plan:
        plan = LeaveOutPlan(self.data, self.buckets.grouped(most, rng))
        plan.n_buckets = self.n_buckets
        return plan


class MOutOfN(Scheme):
    """Draw m of the n rows or clusters, with replacement, and rescale the errors.

    It is valid where the ordinary bootstrap is not: for extremes, on a boundary,
    and at a flat point or a kink. The replicates are
    ``estimate + (m / n) ** rate * (value - estimate)``, and the default interval
    is the basic one.

    Parameters
    ----------
    m : int or "auto", default="auto"
        The size of a resample. "auto" is twice the square root of n.
    rate : float, default=0.5
        The statistic's error shrinks as ``n ** -rate``. Pass 1 for the maximum of a
        bounded distribution, or for a function of a mean where it is flat.

    References
    ----------
    Bickel, P. J., Götze, F. and van Zwet, W. R. (1997). Resampling fewer than n
    observations: gains, losses, and remedies for losses. Statistica Sinica, 7, 1-31.

    Examples
    --------
    >>> import numpy as np
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import MOutOfN
    >>> x = np.random.default_rng(0).uniform(size=200)
    >>> fit = BootstrapVariance(np.max, scheme=MOutOfN(rate=1), random_state=0).fit(x)
    >>> bool(fit.conf_int().upper.item() > x.max())
    True
    """

    _replace = True

    def __init__(self, m: int | str = "auto", rate: float = 0.5) -> None:
        self.m = m
        self.rate = rate

    def _plan(self, data: Data, model: Model, rng: np.random.Generator) -> Plan:
        rate = check_between("rate", self.rate, 0, np.inf)
        return SmallerPlan(data, self.m, rate, self._replace)


class Subsample(MOutOfN):
    """Draw m of the n rows or clusters without replacement, and rescale the errors.

    It is like `MOutOfN`, but no row is ever repeated. At ``rate=0.5`` the errors
    are also corrected for drawing from a finite population.

    Parameters
    ----------
    m : int or "auto", default="auto"
        The size of a subsample, less than n. "auto" is twice the square root of n.
    rate : float, default=0.5
        The statistic's error shrinks as ``n ** -rate``.

    References
    ----------
    Politis, D. N. and Romano, J. P. (1994). Large sample confidence regions based on
    subsamples under minimal assumptions. The Annals of Statistics, 22, 2031-2050.

    Examples
    --------
    >>> from skboot import BootstrapVariance
    >>> from skboot.schemes import Subsample
    >>> fit = BootstrapVariance(scheme=Subsample(20), random_state=0).fit(range(100))
    >>> fit.std_error_.round()
    array([3.])
    """

    _replace = False


class SmallerPlan(IndependentPlan):
    """Draws m of the n units, shared among the strata in proportion to their sizes."""

    principle = Principle.RESCALED

    def __init__(self, data: Data, m: int | str, rate: float, replace: bool) -> None:
        super().__init__(data)
        n, sizes = self.n_units, self.units.stratum_sizes
        largest_m = n if replace else n - 1
        size = min(largest_m, round(2 * n**0.5)) if is_auto(m) else m
        size = check_integer("m", size, 1, auto=True)
        if size > largest_m:
            raise ValueError(
                f"m={size} must be {'at most' if replace else 'less than'} the {n} "
                f'{self.unit} of X. Pass a smaller number, or "auto".'
            )
        self.tiled = False
        self.repeats_rows = replace
        self.drawn = np.rint(sizes * size / n).astype(np.intp)
        if len(sizes) > 1 and self.drawn.min() < 2:
            raise ValueError(
                f"m={size} leaves fewer than 2 {self.unit} for a stratum or sample of "
                f"{sizes.min()}. Pass a larger m, or coarser strata."
            )
        share = self.drawn.sum() / n
        if not replace and share == 1:
            raise ValueError(f"m={size} takes every stratum whole. Pass a smaller m.")
        self.shrink = share**rate
        """The factor that takes a resample's error to the scale of the full data."""
        if not replace and rate == 0.5:
            # The finite population correction, which is known only at the root-n rate.
            self.shrink /= np.sqrt(1 - share)
        self.chunk_size = self.chunk_for(n)
        how = "with" if replace else "without"
        self.label = (
            f"{self.drawn.sum():,} out of {self.units.describe()}, {how} replacement"
        )

    def _draw_units(self, size: int, rng: np.random.Generator) -> Array:
        if self.repeats_rows:
            return super()._draw_units(size, rng)
        per_stratum = [
            [rng.choice(members, m, replace=False) for _ in range(size)]
            for members, m in zip(self.units.strata(), self.drawn)
        ]
        return np.concatenate(per_stratum, axis=1)

    def pools(self) -> list[tuple[Array, int]] | None:
        return super().pools() if self.repeats_rows else None

    def stacked_rows(self) -> int | None:
        if super().stacked_rows() is None:
            return None
        return int(self.drawn.sum())

    def finish(self, values: Array, estimate: Array) -> Array:
        return estimate + self.shrink * (values - estimate)

    def expects(self, symptom: Symptom) -> bool:
        # This scheme is the remedy for extremes and boundaries, whose errors are one-sided.
        return symptom in (Symptom.PILE_UP, Symptom.BIAS)
