"""Booth and Sarkar (1996): how many resamples does a variance need?"""

import warnings

import pandas as pd

from skboot import BootstrapVariance, p_value_range, required_resamples
from skboot.datasets import load_law_school
from skboot.exceptions import SkbootWarning
from skboot.schemes import Exhaustive


def table() -> pd.DataFrame:
    """For each tolerated error: the resamples, and where a p-value of 0.05 may fall."""
    rows = [
        (
            d,
            required_resamples(d),
            required_resamples(d, n_terms=10),
            *p_value_range(0.05, d),
        )
        for d in (0.1, 0.2, 0.5)
    ]
    return pd.DataFrame(rows, columns=["delta", "1 term", "10 terms", "p from", "p to"])


def within_a_tenth(n_resamples: int | str, exact: float, runs: int = 200) -> int:
    """How many seeds put the law school variance within 10% of the exact one."""
    law, model = load_law_school(), BootstrapVariance("corr", n_resamples=n_resamples)
    with warnings.catch_warnings(action="ignore", category=SkbootWarning):
        variances = [
            model.set_params(random_state=seed).fit(law).variance_[0]
            for seed in range(runs)
        ]
    return sum(abs(variance / exact - 1) < 0.1 for variance in variances)


if __name__ == "__main__":
    print(table().round(3).to_string(index=False))
    exact = (
        BootstrapVariance("corr", scheme=Exhaustive()).fit(load_law_school()).variance_[0]
    )
    for count in (50, 800, "auto"):
        print(f"n_resamples={count}: {within_a_tenth(count, exact)} of 200 within 10%")
