"""The default interval where the replicates are biased or rough, and near a kink."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import bootstrap, normal, regression
from numpy.testing import assert_allclose
from scipy import special, stats

from skboot import BootstrapVariance, JackknifeSE, Samples
from skboot.exceptions import MonteCarloWarning, ReliabilityWarning
from skboot.inference._procedure import ConfidenceProcedure
from skboot.inference._replication import Replication

SCORES = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]


def ends(bias, method="widened", **fields):
    """The interval about 0 from normal replicates with this mean."""
    replication = Replication(np.zeros(1), SCORES + bias, skew_factor=0)
    procedure = ConfidenceProcedure.of(replace(replication, **fields), method)
    return procedure.ends(0.05)[:, 0]


def test_a_small_bias_leaves_the_interval_that_of_bca():
    assert_allclose(ends(0.1), ends(0.1, "bca"))
    assert_allclose(ends(0.1), -0.1 + np.array([-1.96, 1.96]), atol=0.01)


@pytest.mark.parametrize("bias", [0.5, -1, 2])
def test_a_large_bias_gives_an_interval_that_holds_whether_or_not_it_is_real(bias):
    reach = 1.96 * np.hypot(1, bias / 2)
    assert_allclose(ends(bias), [min(0, -bias) - reach, max(0, -bias) + reach], atol=0.01)


def test_the_interval_changes_smoothly_with_the_bias():
    each = np.array([ends(bias) for bias in np.arange(-2.5, 2.5, 0.02)])
    assert np.abs(np.diff(each, axis=0)).max() < 0.1


def test_the_p_value_of_an_enlarged_interval_is_five_per_cent_at_its_ends():
    replication = Replication(np.zeros(1), SCORES + 0.3, skew_factor=0)
    procedure = ConfidenceProcedure.of(replication, "widened")
    for end in procedure.ends(0.05):
        assert_allclose(procedure.p_values(end), 0.05, rtol=1e-6)


def r_squared(X, y):
    X, y = X - X.mean(axis=0), y - y.mean()
    return y @ X @ np.linalg.solve(X.T @ X, X.T @ y) / (y @ y)


def test_an_enlarged_interval_is_noted_and_explained():
    X, y = regression(100, 10)
    y = y + 30 * normal(100, 1)
    with warnings.catch_warnings(action="ignore"):
        fit = bootstrap(r_squared, 500).fit(X, y)
    assert "skboot's own rule enlarges" in " ".join(fit.summary().notes)
    assert "own" in fit.explain()
    lower, upper = fit.conf_int().iloc[0]
    assert lower < fit.estimate_[0] - fit.bias_[0] - 1.96 * fit.std_error_[0]
    assert upper > fit.estimate_[0] + 1.96 * fit.std_error_[0]


def test_an_end_that_is_the_most_extreme_replicate_warns():
    X, y = regression(100, 10)
    with warnings.catch_warnings(action="ignore"):
        fit = bootstrap(r_squared, 500).fit(X, y + 30 * normal(100, 1))
    with pytest.warns(MonteCarloWarning, match="most extreme replicate"):
        lower = fit.conf_int(method="bca").iloc[0, 0]
    assert lower == fit.replicates_.min()


def warns_of_kink(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return any("near a kink" in str(each.message) for each in caught)


def centred(means, seed=0):
    X = np.random.default_rng(seed).normal(size=(100, len(means)))
    return X - X.mean(axis=0) + means


@pytest.mark.parametrize(
    ("statistic", "near", "far"),
    [
        (lambda X: abs(X.mean()), [0.15], [0.5]),
        (lambda X: X.mean(axis=0).max(), [0.2, 0.1, 0], [1, 0.1, 0]),
        (lambda X: X.mean(axis=0).min(), [0.2, 0.1, 0], [0.2, 0.1, -1]),
        (lambda X: np.ptp(X.mean(axis=0)), [0.2, 0.1, 0], [1, 0, -1]),
        (lambda X: max(X.mean() - 3, 0), [3.1], [3.5]),
    ],
)
def test_a_function_warns_near_its_kink_and_not_far_from_it(statistic, near, far):
    assert warns_of_kink(lambda: bootstrap(statistic, 200).fit(centred(near)))
    assert not warns_of_kink(lambda: bootstrap(statistic, 200).fit(centred(far)))


def test_a_kink_is_found_between_samples_and_with_clusters():
    a, b = centred([0.2, 0]).T
    gap = bootstrap(lambda a, b: abs(a.mean() - b.mean()), 200)
    assert warns_of_kink(lambda: gap.fit(Samples(a, b)))
    size = bootstrap(lambda x: abs(x.mean()), 200)
    assert warns_of_kink(
        lambda: size.fit(np.repeat(a - 0.05, 3), groups=np.arange(300) // 3)
    )


def test_a_function_of_the_terms_warns_near_its_kink():
    means = bootstrap().fit(centred([0.1, 1])).distribution_
    with pytest.warns(ReliabilityWarning, match="near a kink") as caught:
        result = means.apply(np.abs)
    assert "x0" in str(caught[0].message)
    assert "x1" not in str(caught[0].message)
    assert "near a kink" in " ".join(result.summary().notes)


@pytest.mark.parametrize(
    "smooth",
    [
        lambda X: X.mean() ** 2,
        lambda X: np.exp(5 * X.mean()),
        lambda X: X.std(),
        lambda X: np.corrcoef(X.T)[0, 1],
        lambda X: stats.skew(X[:, 0]),
    ],
)
def test_a_smooth_function_is_not_taken_for_a_kink(smooth):
    for seed in range(4):
        X = centred([0.1, 0.2], seed)
        assert not warns_of_kink(lambda: bootstrap(smooth, 100).fit(X))  # noqa: B023


@pytest.mark.slow
def test_r_squared_is_covered():
    rng, holds = np.random.default_rng(), []
    for _ in range(200):
        X = rng.normal(size=(100, 10))
        y = X.sum(axis=1) * 0.03**0.5 + rng.normal(size=100) * 0.7**0.5
        with warnings.catch_warnings(action="ignore"):
            fit = BootstrapVariance(r_squared, n_resamples=199).fit(X, y)
        lower, upper = fit.conf_int().iloc[0]
        holds.append(lower <= 0.3 <= upper)
    assert np.mean(holds) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_a_function_of_the_terms_stays_within_the_range_that_it_shows():
    mean = JackknifeSE().fit(3 * normal(6)).distribution_
    plain = mean.apply(np.exp).conf_int(method="normal")
    assert plain.lower.item() < 0 == mean.apply(np.exp).conf_int().lower.item()
    assert mean.apply(special.expit).conf_int(confidence_level=0.999).upper.item() == 1
    shifted = mean.apply(lambda terms: terms[0] + 1)
    assert_allclose(shifted.conf_int(), mean.conf_int() + 1)
    guarded = mean.apply(lambda terms: math.log(terms[0] + 100))
    assert np.isfinite(guarded.conf_int()).all(axis=None)


def test_a_root_stays_above_zero_though_it_is_undefined_on_some_probes():
    variance = JackknifeSE("var").fit(np.exp(2 * normal(30, 3))).distribution_
    assert variance.apply(np.sqrt).conf_int().lower.item() == 0


@pytest.mark.parametrize(("curve", "spread"), [(special.ndtr, 5), (np.tanh, 3)])
def test_an_s_shaped_curve_is_not_taken_for_a_kink(curve, spread):
    mean = bootstrap().fit(spread * centred([0.4 / spread])).distribution_
    assert not warns_of_kink(lambda: mean.apply(curve))
