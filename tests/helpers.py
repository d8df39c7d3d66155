"""Data and recorders that several test files use."""

import numpy as np
from sklearn.datasets import load_diabetes
from statsmodels.datasets import grunfeld, nile

from skboot import BootstrapVariance


def diabetes():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    return X[["bmi", "bp", "s5"]], y


def grunfeld_firms():
    data = grunfeld.load().data
    return data[["value", "capital"]], data["invest"], data["firm"]


def nile_flow():
    return nile.load().data["volume"]


def regression(n=60, p=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X @ np.arange(1, p + 1) + rng.normal(size=n)


def classification(n=120, p=3, seed=0):
    X, y = regression(n, p, seed)
    return X, (y + 3 * np.random.default_rng(seed + 1).logistic(size=n) > 0).astype(int)


def normal(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def drawn_rows(
    n, n_resamples, random_state, wrapper=BootstrapVariance, fit=None, **options
):
    """The rows of each resample, as a function of the data sees them."""
    seen = []

    def record(rows):
        seen.append(rows.copy())
        return rows.mean()

    settings = {"n_resamples": n_resamples, "random_state": random_state, **options}
    wrapper(record, interval="normal", **settings).fit(np.arange(n), **fit or {})
    return seen[1 : 1 + n_resamples]


def se_tolerance(n_resamples, kurtosis=3):
    """Four Monte Carlo standard errors of a standard error, as a share of it."""
    return 4 * np.sqrt((kurtosis - 1) / (4 * n_resamples))


def bootstrap(target="mean", count=2000, **options):
    return BootstrapVariance(target, n_resamples=count, random_state=0, **options)
