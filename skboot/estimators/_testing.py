"""What the tests that resample under the null hypothesis share."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, is_auto

TEST_RESAMPLES = 9999


class TestResult(NamedTuple):
    """The result of a test, with the fields that SciPy's have."""

    statistic: float
    pvalue: float


def result_of_test(observed: float, draws: Array, alternative: str) -> TestResult:
    """The p-value is (1 + the draws at least as extreme) / (1 + all draws)."""
    values = np.append(observed, draws[~np.isnan(draws)])
    sizes = {"two-sided": np.abs(values), "less": -values, "greater": values}[alternative]
    # A resample that equals the data must count, whatever the rounding.
    reached = sizes >= sizes[0] - 1e-9 * abs(sizes[0])
    return TestResult(float(observed), float(reached.mean()))


def resamples_for_test(n_resamples: Any) -> Any:
    """A p-value needs a fixed count, and more than a variance does."""
    return TEST_RESAMPLES if is_auto(n_resamples) else n_resamples
