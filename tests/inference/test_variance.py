import warnings

import numpy as np
import pytest
from helpers import bootstrap, normal, regression, se_tolerance
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import (
    BootstrapVariance,
    QuantileSpread,
    ResidualBootstrapRegressor,
    Truncated,
    p_value_range,
    required_resamples,
)
from skboot.datasets import load_law_school
from skboot.exceptions import MonteCarloWarning, ReliabilityWarning

X = np.c_[normal(40) + 1, normal(40, 1) + normal(40)]


def test_ordinary_covariance_is_numpys():
    fit = bootstrap().fit(X)
    assert_allclose(fit.covariance_, np.cov(fit.replicates_.T))
    assert_allclose(fit.bias_, fit.replicates_.mean(axis=0) - X.mean(axis=0))


def test_truncated_covariance_is_shaos():
    fit = bootstrap(variance=Truncated(0.1, 0.05)).fit(X)
    tau = np.maximum(0.1 * np.abs(fit.estimate_), 0.05)
    errors = fit.replicates_ - fit.estimate_
    assert_allclose(fit.covariance_, np.cov(np.clip(errors, -tau, tau).T))
    assert f"clipped {(np.abs(errors) > tau).mean(axis=0).max():.1%}" in str(fit.summary())


def test_default_truncation_spares_a_normal_term_near_zero_in_any_units():
    x = 1e-6 * (normal(200) - normal(200).mean())
    assert_allclose(
        bootstrap(variance="truncated").fit(x).variance_,
        bootstrap().fit(x).variance_,
        rtol=0.005,
    )


def test_quantile_spread():
    fit = bootstrap(count=999, variance=QuantileSpread(0.1)).fit(X)
    spread = np.ptp(np.sort(fit.replicates_, axis=0)[[99, 899]], axis=0)
    assert_allclose(fit.std_error_, spread / (2 * stats.norm.ppf(0.9)))
    assert_allclose(np.diag(fit.covariance_), fit.variance_)


def test_heavy_tails_stop_at_the_cap_and_truncation_tames_them():
    x = normal(30) - normal(30).mean() + 0.35
    model = BootstrapVariance("mean", statistic=np.reciprocal, random_state=0)
    with (
        pytest.warns(ReliabilityWarning, match="most of its variance"),
        pytest.warns(MonteCarloWarning, match='variance="truncated"'),
    ):
        assert model.fit(x).n_resamples_ == 20_000
    wild = model.std_error_
    assert model.set_params(variance="truncated").fit(x).std_error_ < wild / 5
    assert model.n_resamples_ < 20_000


def test_booth_and_sarkars_figures():
    assert (required_resamples(), required_resamples(n_terms=10)) == (769, 1576)
    assert required_resamples(kurtosis=5) == 1537
    for delta, expected in [
        (0.1, (0.040, 0.063)),
        (0.2, (0.032, 0.080)),
        (0.5, (0.016, 0.166)),
    ]:
        assert_allclose(p_value_range(0.05, delta), expected, atol=5e-4)
    with pytest.raises(ValueError, match="delta=10"):
        required_resamples(10)


@pytest.mark.slow
def test_auto_puts_the_law_variance_within_a_tenth():
    law = load_law_school().to_numpy()
    fits = [BootstrapVariance("corr", random_state=seed).fit(law) for seed in range(200)]
    errors = np.array([fit.variance_[0] / 0.133560**2 - 1 for fit in fits])
    assert np.mean(np.abs(errors) < 0.1) >= 0.95
    assert all(1000 <= fit.n_resamples_ < 6000 for fit in fits)
    assert (
        BootstrapVariance(random_state=0).fit(normal(1000).reshape(100, 10)).n_resamples_
        >= 1576
    )


@pytest.mark.parametrize(
    "options",
    [
        {"interval": "bca"},
        {"interval": "symmetric"},
        {"interval": "normal", "variance": "quantile"},
    ],
)
@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_over_seeds(options):
    x = normal(30) - normal(30).mean() + 0.3
    results = [
        BootstrapVariance(n_resamples=1000, random_state=seed, **options)
        .fit(x)
        .distribution_
        for seed in range(100)
    ]
    tolerance = se_tolerance(100)
    assert_allclose(
        np.mean([r.mc_error for r in results]),
        np.std([r.std_error for r in results]),
        rtol=tolerance,
    )
    claimed = np.sqrt(np.mean([r.conf_int_error() ** 2 for r in results[:30]], axis=0))
    assert_allclose(
        claimed, np.std([r.conf_int() for r in results], axis=0), rtol=tolerance
    )
    p = np.array([r.p_values().item() for r in results])
    low, high = np.mean([r.p_value_range().iloc[0] for r in results], axis=0)
    assert_allclose((high - low) / 3.92, p.std(), rtol=tolerance)


def test_a_term_that_another_seed_could_flip_is_flagged():
    x = normal(200) - normal(200).mean()
    summary = bootstrap(count=1000).fit(np.c_[x + 1.97 * stats.sem(x), x, x + 1]).summary()
    assert [
        "?" in line for line in str(summary).splitlines() if line.startswith("mean")
    ] == [True, False, False]
    assert "Another seed" in summary.notes[-1]


def test_large_bias_and_few_clusters_are_noted():
    # The bias of a squared mean at 0 is 1 / sqrt(2) standard errors, and of three, 1.2.
    X = normal(120).reshape(40, 3)
    squares = bootstrap(lambda X: (X.mean(axis=0) ** 2).sum(), interval="t")
    with pytest.warns(ReliabilityWarning, match="exceeds its standard error"):
        squares.fit(X - X.mean(0) + 0.05)
    assert "bias of 'statistic' is large" in str(
        squares.fit(X - X.mean(0) + 0.08).summary()
    )
    with pytest.warns(ReliabilityWarning, match="only 4 clusters"):
        bootstrap().fit(normal(40), groups=np.arange(40) % 4)


@pytest.mark.parametrize("column", [0, 2])
def test_unequal_variances_are_warned_of_under_iid_errors(column):
    X = normal(900).reshape(300, 3)
    y = X[:, 0] + np.abs(X[:, column]) * normal(300, 1)
    with pytest.warns(ReliabilityWarning, match='errors="wild"'):
        ResidualBootstrapRegressor(n_resamples=200).fit(X, y)
    wild = ResidualBootstrapRegressor(errors="wild", n_resamples=200).fit(X, y)
    assert not wild.distribution_._inference.description.notes


@pytest.mark.slow
def test_ordinary_data_raise_no_alarm():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(25):
            X, y = regression(50, 2, seed)
            ResidualBootstrapRegressor(random_state=seed).fit(X, y)
            BootstrapVariance(LinearRegression(), random_state=seed).fit(X, y)
            BootstrapVariance("median", random_state=seed).fit(y)
    assert not caught
