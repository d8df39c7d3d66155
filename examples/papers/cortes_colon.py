"""Cortés-Colón (1986): the error of bagged estimates, against n and B."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats
from sklearn.linear_model import LinearRegression

from skboot import BootstrapVariance, ResidualBootstrapRegressor, bagged_variances
from skboot.simulation import simulate

RUN = {"random_state": 0, "progress": False}


def mean_grid(n_samples: int = 2000, n_jobs: int | None = None) -> pd.DataFrame:
    """The bagged mean of a unit exponential, whose MSE is 1/n + (n - 1)/(n^2 B)."""
    table = simulate(
        stats.expon(),
        1,
        BootstrapVariance(interval="normal"),
        n=[10, 50],
        n_resamples=[5, 10, 100, 500],
        n_samples=n_samples,
        n_jobs=n_jobs,
        **RUN,
    )
    n, count = table["n"], table["n_resamples"]
    table["theory"] = 1 / n + (n - 1) / (n**2 * count)
    return table[["n", "n_resamples", "bagged_mse", "bagged_mse_error", "theory"]]


def variance_estimators(n_samples: int = 4000) -> pd.Series:
    """The MSE of three bagged variances: standard normal, n = 10, B = 50."""
    rng = np.random.default_rng(0)
    each = [
        bagged_variances(rng.normal(size=10), n_resamples=50, random_state=rng)
        for _ in range(n_samples)
    ]
    return ((pd.DataFrame(each) - 1) ** 2).mean()


def locations(n_samples: int = 1000, n_jobs: int | None = None) -> pd.DataFrame:
    """n times the variance of three estimates of location, at n = 200."""
    estimators = {
        name: BootstrapVariance(name, n_resamples=20, interval="normal")
        for name in ("mean", "median", "trimmed_mean")
    }
    tables = {
        name: simulate(law, 0, estimators, n=200, n_samples=n_samples, n_jobs=n_jobs, **RUN)
        for name, law in (("normal", stats.norm()), ("Laplace", stats.laplace()))
    }
    columns = ["variance", "variance_error", "variance_estimate"]
    return 200 * pd.concat(
        {k: t.set_index("estimator")[columns] for k, t in tables.items()}
    )


def bagged_laplace(n_samples: int = 4000, n_jobs: int | None = None) -> pd.DataFrame:
    """The MSE of the bagged mean and the bagged median of 20 Laplace values."""
    estimators = {
        name: BootstrapVariance(name, n_resamples=50, interval="normal")
        for name in ("mean", "median")
    }
    table = simulate(
        stats.laplace(), 0, estimators, n=20, n_samples=n_samples, n_jobs=n_jobs, **RUN
    )
    return table.set_index("estimator")[["bagged_mse", "bagged_mse_error"]]


def orthogonal_design(n: int, rng: np.random.Generator) -> Any:
    X = np.resize(linalg.hadamard(4)[:, 1:], (n, 3))
    return X, X.sum(axis=1) + rng.normal(size=n)


def regression(n_samples: int = 1000, n_jobs: int | None = None) -> pd.Series:
    """n times the MSE of the bagged coefficient vector, which should be about 3."""
    model = ResidualBootstrapRegressor(
        LinearRegression(fit_intercept=False), n_resamples=100
    )
    table = simulate(
        orthogonal_design,
        [1, 1, 1],
        model,
        n=[8, 32],
        n_samples=n_samples,
        n_jobs=n_jobs,
        **RUN,
    )
    return (table["n"] * table["bagged_mse"]).groupby(table["n"]).sum()


if __name__ == "__main__":
    for result in (
        mean_grid(n_jobs=-1),
        variance_estimators(),
        locations(n_jobs=-1),
        bagged_laplace(n_jobs=-1),
        regression(n_jobs=-1),
    ):
        print(result.round(4).to_string(), end="\n\n")
