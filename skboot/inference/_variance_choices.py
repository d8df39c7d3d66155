"""What users pass as ``variance=``, and the rule that each stands for.

A few wild replicates can make up most of the ordinary bootstrap variance. `Truncated` and
`QuantileSpread` are the public settings of two estimates that resist them, and hold only
checked parameters. `check_variance` turns either, or a name, into the rule of
`_variance.py` that does the arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_between, check_choice, is_auto
from ._variance import SpreadRule, TruncatedRule, VarianceRule


@dataclass(frozen=True)
class Truncated:
    """Shao's (1988) truncated covariance, for replicates with heavy tails.

    Each replicate's distance from the estimate is clipped at
    ``max(rho * abs(estimate), floor)``.

    Parameters
    ----------
    rho : float, default=0.5
        Pass 0 for a threshold that does not depend on the estimate.
    floor : float, array-like of shape (k,) or "auto", default="auto"
        In the units of the terms: one for all, or one for each of the target's. "auto" is
        four robust standard deviations of each term's replicates, which clips next to
        nothing of a normal distribution. Contrasts of terms with floors of their own get
        that.

    References
    ----------
    Shao, J. (1988). A note on bootstrap variance estimation.

    Examples
    --------
    >>> from skboot import BootstrapVariance, Truncated
    >>> fit = BootstrapVariance("median", variance=Truncated(0, 1.0), random_state=0)
    >>> bool(fit.fit(range(31)).std_error_[0] < 1)
    True
    """

    rho: float = 0.5
    floor: float | Sequence[float] | str = "auto"

    def __post_init__(self) -> None:
        check_between("rho", self.rho, 0, np.inf, closed=True)
        if hasattr(self.floor, "keys"):
            raise TypeError("floor is read by position. Pass a list, in the terms' order.")
        if np.ndim(self.floor) == 1:
            object.__setattr__(self, "floor", tuple(np.asarray(self.floor).tolist()))
        if not is_auto(self.floor):
            for floor in self.floor if isinstance(self.floor, tuple) else [self.floor]:
                check_between("floor", floor, 0, np.inf, closed=self.rho > 0)


@dataclass(frozen=True)
class QuantileSpread:
    """The variance of a normal distribution with the replicates' quantile spread.

    Correlations are those of the replicates, with their far tails clipped.

    Parameters
    ----------
    alpha : float, default=0.25
        The spread runs from the `alpha` to the ``1 - alpha`` quantile.

    References
    ----------
    Shao, J. (1988). A note on bootstrap variance estimation.

    Examples
    --------
    >>> from skboot import BootstrapVariance, QuantileSpread
    >>> fit = BootstrapVariance(variance=QuantileSpread(0.1), random_state=0)
    >>> fit.fit(range(100)).std_error_.round()
    array([3.])
    """

    alpha: float = 0.25

    def __post_init__(self) -> None:
        check_between("alpha", self.alpha, 0, 0.5)


_NAMED = {"ordinary": None, "truncated": Truncated(), "quantile": QuantileSpread()}


def check_variance(variance: Any) -> VarianceRule:
    """The rule for a value of ``variance=``. Raises if it is no known name or setting."""
    if not isinstance(variance, Truncated | QuantileSpread):
        variance = _NAMED[check_choice("variance", variance, _NAMED)]
    if isinstance(variance, Truncated):
        return TruncatedRule(variance.rho, variance.floor)
    return VarianceRule() if variance is None else SpreadRule(variance.alpha)
