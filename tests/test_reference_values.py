"""Values from R's boot and sandwich, from arch, or from exact arithmetic."""

import numpy as np
import pytest
from helpers import diabetes, grunfeld_firms, nile_flow, se_tolerance
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from statsmodels.datasets import engel, sunspots

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    optimal_block_length,
)
from skboot.datasets import load_aspirin, load_law_school

B = 40_000
MANY = {"n_resamples": B, "random_state": 0}
EXACT = se_tolerance(B)
# The reference has Monte Carlo error of its own, and three or four digits.
SIMULATED = 2**0.5 * se_tolerance(B, kurtosis=4) + 0.002


def test_diabetes_pairs():
    fit = BootstrapVariance(LinearRegression(), **MANY).fit(*diabetes())
    assert list(fit.term_names_) == ["intercept", "bmi", "bp", "s5"]
    assert_allclose(fit.estimate_, [-334.881, 6.50005, 0.902963, 49.5771], rtol=2e-6)
    assert_allclose(fit.std_error_, [21.89, 0.7308, 0.2298, 5.880], rtol=SIMULATED)


@pytest.mark.parametrize(
    ("errors", "residuals", "expected"),
    [
        ("iid", "raw", [25.7611, 0.693936, 0.215786, 5.86368]),
        ("wild", "raw", [21.6912, 0.730088, 0.228310, 5.81561]),
        ("wild", "leverage", [21.8258, 0.736486, 0.229859, 5.85989]),
    ],
)
@pytest.mark.slow
def test_diabetes_residual_schemes_reach_their_limits(errors, residuals, expected):
    # So many resamples tell raw from leverage residuals, 0.9% apart.
    model = ResidualBootstrapRegressor(errors=errors, residuals=residuals, random_state=0)
    X, y = diabetes()
    fit = model.set_params(n_resamples=150_000).fit(X, y)
    assert_allclose(fit.std_error_, expected, rtol=se_tolerance(150_000))


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_diabetes_and_grunfeld_jackknives(engine):
    jackknife = JackknifeSE(LinearRegression(), engine=engine)
    expected = [21.9369, 0.742147, 0.231164, 5.89808]
    assert_allclose(jackknife.fit(*diabetes()).std_error_, expected, rtol=5e-6)
    X, y, firm = grunfeld_firms()
    expected = [30.6864, 0.016618, 0.145691]
    assert_allclose(jackknife.fit(X, y, groups=firm).std_error_, expected, rtol=5e-5)


@pytest.mark.slow
def test_grunfeld_cluster_schemes():
    X, y, firm = grunfeld_firms()
    pairs = BootstrapVariance(LinearRegression(), **MANY).fit(X, y, groups=firm)
    tolerance = 2**0.5 * se_tolerance(B, kurtosis=8) + 0.002
    assert_allclose(pairs.std_error_, [23.86, 0.0356, 0.0878], rtol=tolerance)
    for multiplier in ("rademacher", "mammen", "webb", "normal"):
        wild = ResidualBootstrapRegressor(
            errors="wild", residuals="raw", multiplier=multiplier, **MANY
        ).fit(X, y, groups=firm)
        assert_allclose(wild.std_error_, [17.2131, 0.0153758, 0.0811269], rtol=EXACT)


@pytest.mark.parametrize(
    ("kind", "expected", "tolerance"),
    [
        ("circular", 32.162, EXACT),
        ("moving", 32.842, EXACT),
        ("nonoverlapping", 34.679, EXACT),
        ("stationary", 35.35, SIMULATED),
    ],
)
def test_nile_block_standard_errors(kind, expected, tolerance):
    fit = BlockBootstrap("mean", kind=kind, block_length=10, **MANY).fit(nile_flow())
    assert_allclose(fit.std_error_, expected, rtol=tolerance)
    assert abs(fit.bias_[0]) < 4 * expected / B**0.5


@pytest.mark.parametrize("target", ["mean", lambda x: x.sum() / 100])
def test_nile_moving_blocks_are_centred_on_their_own_mean(target):
    fit = BlockBootstrap(target, kind="moving", block_length=10, n_resamples=50)
    fit.fit(nile_flow().to_numpy())
    assert_allclose(fit.estimate_, 919.35)
    assert_allclose(fit.replicates_.mean() - fit.bias_, 915.134, atol=5e-4)


def test_automatic_block_lengths_match_arch():
    assert_allclose(optimal_block_length(nile_flow()), [[12.33, 14.12]], atol=0.005)
    spots = sunspots.load().data["SUNACTIVITY"]
    assert_allclose(optimal_block_length(spots), [[21.05, 24.10]], atol=0.005)
    assert BlockBootstrap(kind="stationary").fit(spots).block_length_ == 21


@pytest.mark.parametrize(
    "target",
    [
        {"estimator": "ratio"},
        {"estimator": "mean", "statistic": lambda m: m.iloc[0] / m.iloc[1]},
    ],
)
def test_aspirin_ratio(target):
    fit = BootstrapVariance(**target, **MANY).fit(load_aspirin())
    assert_allclose(fit.estimate_, 0.5501, atol=5e-5)
    assert_allclose(fit.std_error_, 0.0676, rtol=SIMULATED)
    assert_allclose(fit.conf_int(method="percentile"), [[0.430, 0.695]], atol=0.006)


def test_law_school_bootstrap_and_intervals():
    fit = BootstrapVariance("corr", n_resamples=200_000, random_state=0)
    fit.fit(load_law_school())
    assert_allclose(fit.estimate_, 0.776374, atol=5e-7)
    assert_allclose(fit.std_error_, 0.133560, rtol=se_tolerance(200_000, kurtosis=4.5))
    assert_allclose(
        fit.distribution_._inference.replication.acceleration, -0.075672, atol=5e-7
    )
    for options, expected, error in [
        ({"method": "percentile"}, [0.460, 0.962], 0.003),
        ({"method": "basic"}, [0.591, 1.092], 0.003),
        ({"method": "bca"}, [0.332, 0.942], 0.006),
        ({"method": "basic", "scale": "fisher"}, [0.101, 0.918], 0.006),
    ]:
        assert_allclose(fit.conf_int(**options), [expected], atol=3 * error)


def test_law_school_jackknife():
    fit = JackknifeSE("corr").fit(load_law_school())
    assert_allclose([fit.std_error_, fit.bias_], [[0.142519], [-0.006474]], atol=1e-6)


def test_engel_intervals():
    fit = BootstrapVariance("mean", **MANY).fit(engel.load().data["foodexp"])
    assert_allclose(fit.estimate_, 624.15, atol=0.005)
    for method, expected in [
        ("percentile", [589.8, 660.6]),
        ("bca", [591.7, 663.1]),
        ("studentized", [591.1, 663.1]),
    ]:
        error = (
            np.sqrt(2) * fit.distribution_.conf_int_error(method=method).to_numpy().max()
        )
        assert_allclose(fit.conf_int(method=method), [expected], atol=3 * error)
