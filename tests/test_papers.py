"""Small versions of the scripts in examples/papers, against theory and print."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skboot import BootstrapVariance
from skboot.datasets import load_law_school


def script(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / "papers" / name))


@pytest.mark.slow
def test_truncation_has_the_least_error_in_each_of_shaos_rows():
    table = script("shao.py")["table"](n_samples=100)
    rmse = table.pivot(index=["population", "g"], columns="rule", values="rmse")
    assert (rmse.idxmin(axis=1) == "truncated").all()
    assert_allclose(
        table["truth"][::3], [0.1745, 0.0982, 0.2191, 0.2742, 0.1542, 0.3442], atol=1e-4
    )


@pytest.mark.slow
def test_booth_and_sarkars_law_school_experiment():
    functions = script("booth_sarkar.py")
    assert functions["table"]().iloc[0, 1:3].tolist() == [769, 1576]
    for count, printed in [(50, 62), (800, 185)]:
        found = functions["within_a_tenth"](count, 0.133560**2)
        assert (
            stats.fisher_exact([[found, 200 - found], [printed, 200 - printed]]).pvalue
            > 0.003
        )


@pytest.mark.slow
def test_the_thesis_follows_theory():
    functions = script("cortes_colon.py")
    grid = functions["mean_grid"](n_samples=100)
    assert (abs(grid["bagged_mse"] - grid["theory"]) < 4 * grid["bagged_mse_error"]).all()
    # A squared error's relative sd is at most 2 here.
    assert_allclose(
        functions["variance_estimators"](500), [0.19, 0.222, 0.19], rtol=6 / 500**0.5
    )
    table = functions["locations"](n_samples=60)
    assert (
        abs(table["variance"] - [1, 1.57, 1.01, 2, 1, 1.65]) < 4 * table["variance_error"]
    ).all()
    assert_allclose(functions["regression"](60), 3, atol=4 * (6 / 60) ** 0.5)


@pytest.mark.slow
def test_the_bagged_median_of_laplace_data_beats_the_bagged_mean():
    table = script("cortes_colon.py")["bagged_laplace"](400)
    assert (abs(table["bagged_mse"] - [0.102, 0.065]) < 4 * table["bagged_mse_error"]).all()
    assert table["bagged_mse"].is_monotonic_decreasing


@pytest.mark.slow
def test_the_chapters_examples():
    functions = script("chapter.py")
    cdf = functions["exponential_cdf"](20_000)["exact"]
    assert_allclose(cdf, [0.0098, 0.1563, 0.5297, 0.8431, 0.9667], atol=2 / 20_000**0.5)
    median = functions["cauchy_median"](200).iloc[0]
    assert abs(median["variance"] - 0.1367) < 4 * median["variance_error"]
    assert_allclose(
        functions["correlations"](100).iloc[:, 2], [0.217, 0.160, 0.046], rtol=0.2
    )
    assert functions["coverage"](200)["var"].diff().iloc[1] > 0
    distances = functions["failures"](40)["kolmogorov"].to_numpy().reshape(3, 2)
    assert np.all(distances[:, 1] < distances[:, 0])


def test_aspirin_and_law_school():
    functions = script("aspirin_and_law_school.py")
    assert functions["aspirin"](5000).std_error_ == pytest.approx(0.0676, rel=0.04)
    fit = BootstrapVariance("corr", n_resamples=20_000, random_state=0).fit(
        load_law_school()
    )
    assert_allclose(
        functions["law_school_intervals"](fit)["upper"],
        [0.962, 1.092, 0.942, 0.918],
        atol=0.015,
    )
