import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import BootstrapVariance, JackknifeSE
from skboot.simulation import simulate


@pytest.mark.slow
def test_bagged_mse_of_an_exponential_mean_follows_theory():
    estimators = [BootstrapVariance(interval="normal"), JackknifeSE()]
    table = simulate(
        stats.expon(),
        1,
        estimators,
        n=10,
        n_resamples=[2, 20],
        n_samples=800,
        random_state=0,
    )
    assert table["estimator"].tolist() == ["BootstrapVariance"] * 2 + ["JackknifeSE"]
    assert table["mse"].nunique() == 1
    for row in table[:2].itertuples():
        assert abs(row.bagged_mse - 0.1 - 0.09 / row.n_resamples) < 3 * row.bagged_mse_error
        assert abs(row.variance_estimate - 0.09) < 3 * row.variance_estimate_error


def test_distances_equal_scipys_and_samples_equal_the_table():
    x = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    # Shifts of one sample: the bootstrap's law is fixed, and the true one is known.
    model = BootstrapVariance(n_resamples=4000, interval="normal")
    table, samples = simulate(
        lambda n, rng: x + rng.normal(),
        0,
        model,
        n=30,
        n_samples=100,
        return_samples=True,
        random_state=0,
    )
    law = stats.norm(0, x.std() / 30**0.5)
    assert table["kolmogorov"].item() == pytest.approx(
        stats.kstest(samples["estimate"], law.cdf).statistic, abs=0.015
    )
    gaps = np.sort(samples["estimate"]) - law.ppf((np.arange(100) + 0.5) / 100)
    assert table["wasserstein"].item() == pytest.approx(np.sqrt(np.mean(gaps**2)), rel=0.03)
    assert (
        table["coverage"].item()
        == ((samples["lower"] <= 0) & (samples["upper"] >= 0)).mean()
    )


def test_a_model_with_groups_gives_the_same_table_in_parallel():
    def population(n, rng):
        x = rng.normal(size=(n, 1))
        return {
            "X": x,
            "y": 2 * x[:, 0] + rng.normal(size=n),
            "groups": np.arange(n) // 2,
        }

    serial, parallel = (
        simulate(
            population,
            {"x0": 2},
            BootstrapVariance(LinearRegression()),
            n=[20, 30],
            n_resamples=50,
            n_samples=8,
            n_jobs=jobs,
            random_state=0,
        )
        for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(serial, parallel)
    assert serial["term"].tolist() == ["x0", "x0"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(9), 0, JackknifeSE()), "population is a ndarray"),
        ((stats.norm(), [0, 1], JackknifeSE()), "truth has 2 value"),
        ((stats.norm(), {"median": 0}, JackknifeSE()), "the terms are 'mean'"),
        ((stats.norm(), 0, np.mean), "Wrap a statistic"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(*arguments, n=10)
