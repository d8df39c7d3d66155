"""Monte Carlo error: how much a result would change with another seed.

Booth and Sarkar (1996) ask how many resamples keep a variance, and so a normal p-value,
within a given share of its limit. The public functions give their formulas. The others
give the error of a bound or p-value that counts replicates in a tail, which is binomial.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import gamma

from .._checks import Array, check_between, check_flag, check_integer

FEWEST_AUTO = 1000
MOST_AUTO = 20_000
"""The range of ``n_resamples="auto"``."""
Z_95 = 1.96
"""The normal score of the ends of a 95% range."""
_TRACY_WIDOM = (46.446, -9.84801, 0.186054)
"""The shape, shift and scale of the gamma law that matches theirs (Chiani 2014)."""


def required_resamples(
    delta: float = 0.1,
    alpha: float = 0.05,
    n_terms: int = 1,
    *,
    kurtosis: float = 3.0,
    contrasts: bool = False,
) -> int:
    """The resamples that keep Monte Carlo error in variances within a given share.

    It is ``(kurtosis - 1) * (z / delta) ** 2``, where z is the normal quantile at
    ``1 - alpha / (2 * n_terms)``.

    Parameters
    ----------
    delta : float, default=0.1
        The largest relative error of a variance.
    alpha : float, default=0.05
        The chance that any term's error is larger.
    n_terms : int, default=1
        The number of variances.
    kurtosis : float, default=3
        That of the replicates; 3 if they are normal.
    contrasts : bool, default=False
        Hold the variance of every linear combination of the terms within `delta` too. That
        bounds a Wishart matrix's extreme eigenvalues, by the law of Tracy and Widom.

    Returns
    -------
    int

    References
    ----------
    Booth, J. G. and Sarkar, S. (1996). Monte Carlo approximation of bootstrap variances.

    Examples
    --------
    >>> from skboot import required_resamples
    >>> required_resamples(), required_resamples(n_terms=10)
    (769, 1576)
    """
    check_between("delta", delta, 0, 1)
    check_between("alpha", alpha, 0, 1)
    check_integer("n_terms", n_terms, 1)
    check_between("kurtosis", kurtosis, 1, np.inf, closed=True)
    z = ndtri(alpha / (2 * n_terms))
    count = 2 * (z / delta) ** 2
    if check_flag("contrasts", contrasts) and n_terms > 1:
        count = _for_all_contrasts(delta, alpha, n_terms)
    return int(np.ceil(count * (kurtosis - 1) / 2))


def _for_all_contrasts(delta: float, alpha: float, k: int) -> float:
    """The normal replicates that keep the covariance's relative eigenvalues within delta.

    The roots of the extreme ones lie at about 1 ± (2 sqrt(m) + T / m^(1/6)) / (2 sqrt(B)),
    for m = k - 1/2 and a Tracy-Widom variable T (Johnstone 2001).
    """
    m, reaches = k - 0.5, np.abs(np.sqrt([1 - delta, 1 + delta]) - 1)

    def excess(root: float) -> float:
        scores = (2 * root * reaches - 2 * m**0.5) * m ** (1 / 6)
        return float(gamma.sf(scores, *_TRACY_WIDOM).sum()) - alpha

    return float(brentq(excess, 0, (k + 1000) / delta) ** 2)


def variance_cv(n_resamples: int, cv: float = 0.0, *, kurtosis: float = 3.0) -> float:
    """A bootstrap variance's coefficient of variation, over samples and seeds together.

    It is Efron's ``sqrt(cv ** 2 + (kurtosis - 1) / n_resamples)``. By this measure a few
    resamples seem enough, since the sample's own error hides theirs. `required_resamples`
    asks instead that another seed should give the same answer.

    Parameters
    ----------
    n_resamples : int
    cv : float, default=0
        That of the variance from infinitely many resamples, between samples. With 0, only
        the Monte Carlo error counts.
    kurtosis : float, default=3
        That of the replicates.

    Returns
    -------
    float

    References
    ----------
    Booth, J. G. and Sarkar, S. (1996). Monte Carlo approximation of bootstrap variances.

    Examples
    --------
    >>> from skboot import variance_cv
    >>> round(variance_cv(50), 2), round(variance_cv(50, cv=0.5), 2)
    (0.2, 0.54)
    """
    check_integer("n_resamples", n_resamples, 1)
    check_between("cv", cv, 0, np.inf, closed=True)
    check_between("kurtosis", kurtosis, 1, np.inf, closed=True)
    return float(np.sqrt(cv**2 + (kurtosis - 1) / n_resamples))


def p_value_range(p_value: Any, delta: float = 0.1) -> tuple[Any, Any]:
    """Where a two-sided normal p-value may fall if its variance is off by a share.

    Parameters
    ----------
    p_value : float or array-like
        The p-value with no Monte Carlo error.
    delta : float, default=0.1
        The largest relative error of the variance.

    Returns
    -------
    lower, upper : float or ndarray

    References
    ----------
    Booth, J. G. and Sarkar, S. (1996). Monte Carlo approximation of bootstrap variances.

    Examples
    --------
    >>> from skboot import p_value_range
    >>> [round(float(p), 3) for p in p_value_range(0.05, delta=0.1)]
    [0.04, 0.063]
    """
    check_between("delta", delta, 0, 1)
    p = np.asarray(p_value, dtype=float)
    if ((p < 0) | (p > 1)).any():
        raise ValueError(f"p_value={p_value!r} is not allowed. Pass values from 0 to 1.")
    return variance_range(p, delta)


def variance_range(p: Array, delta: Array | float) -> tuple[Array, Array]:
    """The range of a two-sided normal p-value whose variance is off by the share delta."""
    z = ndtri(p / 2)
    shrunk = np.sqrt(np.maximum(1 - delta, 1e-12))
    return 2 * ndtr(z * np.sqrt(1 + delta)), 2 * ndtr(z * shrunk)


def score_error(z: Array, count: Array | int, tails: int = 1) -> Array:
    """The Monte Carlo standard error, as a change in z, of a quantile of `count` values.

    It is the binomial error of the share beyond the quantile, over the normal density. With
    ``tails=2`` the values are absolute ones, so both tails count together.
    """
    share = tails * ndtr(-np.abs(z))
    inverse_density_squared = 2 * np.pi * np.exp(np.minimum(z**2, 600))
    return np.sqrt(share * (1 - share) / tails**2 * inverse_density_squared / count)


def tail_range(
    p: Array, step: Array | float, error_at: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The 95% range of a two-sided p-value that counts replicates in a tail.

    One more replicate there adds `step` to it. `error_at` is its method's `score_error`.
    """
    z = ndtri(np.maximum(p, 1e-300) / 2)
    reach = Z_95 * error_at(z)
    # Far in a tail the count is Poisson, which the normal scale overstates.
    poisson = (np.sqrt(p / step + 0.5) + 0.75) ** 2 * step
    high = np.where(p < 3 * step, poisson, 2 * ndtr(z + reach))
    return 2 * ndtr(z - reach), np.minimum(high, 1)
