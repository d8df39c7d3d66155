"""Statistics with parameters, and wrappers that describe a statistic of your own."""

from ._statistics.custom import UStatistic, Vectorized
from ._statistics.order import Quantile, TrimmedMean

__all__ = ["Quantile", "TrimmedMean", "UStatistic", "Vectorized"]
