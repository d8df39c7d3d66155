"""What the tests that resample under the null hypothesis share."""

from typing import NamedTuple

import numpy as np

from .._checks import Array

TEST_RESAMPLES = 9999


class TestResult(NamedTuple):
    """The result of a test, with the fields that SciPy's have."""

    statistic: float
    pvalue: float


def count_extreme(observed: float, null: Array, alternative: str) -> float:
    """(1 + the draws that are at least as extreme) / (1 + all draws)."""
    null = null[~np.isnan(null)]
    if alternative == "two-sided":
        observed, null = abs(observed), np.abs(null)
    elif alternative == "less":
        observed, null = -observed, -null
    # A resample that equals the data must count, whatever the rounding.
    reached = null >= observed - 1e-9 * abs(observed)
    return float((1 + reached.sum()) / (1 + len(null)))
