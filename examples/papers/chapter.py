"""A textbook chapter's numerical examples, and the cases where the bootstrap fails."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skboot import BootstrapVariance
from skboot.schemes import MOutOfN, Parametric
from skboot.simulation import simulate

RUN = {"random_state": 0, "progress": False}


def exponential_cdf(n_resamples: int = 200_000) -> pd.DataFrame:
    """The CDF of sqrt(n) (mean - 1) for 20 unit exponentials."""
    x = np.random.default_rng(0).exponential(size=20)
    points = np.arange(-2, 3)
    known = Parametric(stats.expon, fixed={"loc": 0})
    models = {"exact": known, "from one sample": None}
    cdfs = {}
    for name, scheme in models.items():
        model = BootstrapVariance(scheme=scheme, n_resamples=n_resamples, **RUN)
        cdfs[name] = model.fit(x / x.mean()).distribution_.cdf(1 + points / 20**0.5)[:, 0]
    return pd.DataFrame(cdfs, index=points)


def cauchy_median(n_samples: int = 5000, n_jobs: int | None = None) -> pd.DataFrame:
    """The variance of the median of 21, and the mean of its two bootstrap estimates."""
    estimators = {
        rule: BootstrapVariance("median", variance=rule, n_resamples=200)
        for rule in ("ordinary", "quantile")
    }
    table = simulate(
        stats.cauchy(), 0, estimators, n=21, n_samples=n_samples, n_jobs=n_jobs, **RUN
    )
    return table[["estimator", "variance", "variance_error", "variance_estimate"]]


def normal_pairs(rho: float, n: int, rng: np.random.Generator) -> Any:
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def correlations(n_samples: int = 2000, n_jobs: int | None = None) -> pd.DataFrame:
    """For 20 normal pairs: the correlation's sd, and its mean bootstrap estimate."""
    rows, model = [], BootstrapVariance("corr", n_resamples=200, interval="normal")
    for rho in (0, 0.5, 0.9):
        _, each = simulate(
            partial(normal_pairs, rho),
            rho,
            model,
            n=20,
            n_samples=n_samples,
            return_samples=True,
            n_jobs=n_jobs,
            **RUN,
        )
        rows.append(
            (rho, each["estimate"].std(), (each["variance_estimate"] ** 0.5).mean())
        )
    return pd.DataFrame(rows, columns=["rho", "sd", "mean bootstrap SE"])


def coverage(n_samples: int = 2000, n_jobs: int | None = None) -> pd.DataFrame:
    """90% intervals from 20 normal values and 200 resamples."""
    tables = {}
    for statistic, truth in (("mean", 0), ("var", 1)):
        make = partial(BootstrapVariance, statistic, n_resamples=200, confidence_level=0.9)
        estimators = {name: make(interval=name) for name in ("percentile", "studentized")}
        table = simulate(
            stats.norm(),
            truth,
            estimators,
            n=20,
            n_samples=n_samples,
            n_jobs=n_jobs,
            **RUN,
        )
        tables[statistic] = table.set_index("estimator")["coverage"]
    return pd.DataFrame(tables)


def failures(n_samples: int = 500, n_jobs: int | None = None) -> pd.DataFrame:
    """Distance from the true distribution at n = 400, with and without m out of n."""
    tables = {}
    for name, population, truth, target, rate in [
        ("uniform maximum", stats.uniform(), 1, {"estimator": np.max}, 1),
        ("|mean| at 0", stats.norm(), 0, {"estimator": "mean", "statistic": abs}, 0.5),
        (
            "mean^2 at 0",
            stats.norm(),
            0,
            {"estimator": "mean", "statistic": np.square},
            1,
        ),
    ]:
        make = partial(BootstrapVariance, **target, n_resamples=300, interval="basic")
        estimators = {
            "n out of n": make(),
            "m out of n": make(scheme=MOutOfN(rate=rate)),
        }
        table = simulate(
            population,
            truth,
            estimators,
            n=400,
            n_samples=n_samples,
            n_jobs=n_jobs,
            **RUN,
        )
        tables[name] = table.set_index("estimator")[["kolmogorov", "coverage"]]
    return pd.concat(tables)


if __name__ == "__main__":
    print(exponential_cdf().round(4).to_string(), end="\n\n")
    for study in (cauchy_median, correlations, coverage, failures):
        print(study(n_jobs=-1).round(4).to_string(), end="\n\n")
