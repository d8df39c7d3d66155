"""The smaller results of the papers, each against its formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skboot import (
    BootstrapVariance,
    JackknifeSE,
    Samples,
    Truncated,
    combine,
    required_resamples,
    variance_cv,
)
from skboot.schemes import Bayesian, Exhaustive, Independent, Subsample
from skboot.statistics import Quantile

SKEWED = np.random.default_rng(0).exponential(size=25)


def test_the_pivots_and_bcas_constants_follow_from_the_resamples_rows():
    fit = BootstrapVariance("mean", random_state=0).fit(SKEWED)
    result, resamples = fit.distribution_, SKEWED[list(fit.resample_rows(SKEWED))]
    errors = resamples.mean(axis=1) - SKEWED.mean()
    assert_allclose(result.pivots[:, 0], errors / stats.sem(resamples, axis=1), atol=1e-10)
    assert_allclose(result.bias_correction, stats.norm.ppf(np.mean(errors < 0)))
    assert_allclose(result.acceleration, stats.skew(SKEWED) / (6 * 25**0.5))


def test_a_result_without_pivots_or_constants_says_so():
    result = JackknifeSE().fit(SKEWED).distribution_
    assert not any(
        hasattr(result, n) for n in ("pivots", "acceleration", "bias_correction")
    )
    with pytest.raises(ValueError, match="studentized"):
        _ = result.pivots


@pytest.mark.parametrize(
    ("n", "scheme", "by_row"),
    [
        (60, None, {"groups": np.arange(60) ** 2 // 200}),
        (60, Subsample(20), {"strata": np.arange(60) % 2}),
        (5000, None, {}),
        (900, Independent(100), {"groups": np.arange(900) // 2}),
        (5, Exhaustive(), {}),
    ],
)
def test_the_resamples_rows_give_the_replicates(n, scheme, by_row):
    x = np.random.default_rng(0).normal(size=n)
    fit = BootstrapVariance("mean", scheme=scheme).fit(x, **by_row)
    means = [x[rows].mean() for rows in fit.resample_rows(x, **by_row)]
    assert np.corrcoef(means, fit.replicates_[:, 0])[0, 1] == pytest.approx(1, abs=1e-12)


def test_the_rows_of_samples_are_numbered_through_all():
    samples = Samples(SKEWED[:10], SKEWED[10:])
    fit = BootstrapVariance("mean", n_resamples=50).fit(samples)
    rows = next(fit.resample_rows(samples))
    assert_allclose(
        [SKEWED[rows[:10]].mean(), SKEWED[rows[10:]].mean()], fit.replicates_[0]
    )


def test_rows_are_refused_where_they_would_not_be_the_fits():
    groups, binary = np.arange(25) // 2, np.arange(2000) % 2
    with pytest.raises(ValueError, match="not the arguments of the fit"):
        BootstrapVariance().fit(SKEWED, groups=groups).resample_rows(SKEWED)
    with pytest.raises(ValueError, match="not rows of the data"):
        BootstrapVariance(scheme=Bayesian()).fit(SKEWED).resample_rows(SKEWED)
    with pytest.raises(ValueError, match='engine="refit"'):
        BootstrapVariance().fit(binary).resample_rows(binary)


def test_the_exact_bootstrap_of_a_median_is_binomial():
    result = BootstrapVariance("median", scheme=Exhaustive()).fit(SKEWED).distribution_
    expected = stats.binom.sf(12, 25, np.arange(1, 26) / 25)
    assert_allclose(result.cdf(np.sort(SKEWED))[:, 0], expected, atol=1e-14)
    assert result.mc_error == 0


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(3, 7), st.floats(0.05, 0.95))
def test_the_exact_law_of_any_quantile_is_that_of_all_the_resamples(n, q):
    x = SKEWED[:n].round(1)
    fit = BootstrapVariance(Quantile(q), scheme=Exhaustive())
    listed = fit.fit(x).distribution_
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skboot.schemes._exhaustive.MOST_KEPT", 0)
        fit.fit(x)
    assert fit.n_resamples_ <= n * (n + 1) / 2
    assert_allclose([fit.variance_, fit.bias_], [listed.variance, listed.bias], atol=1e-12)


def test_each_term_can_have_a_threshold_of_its_own():
    X, floors = np.c_[SKEWED, 100 * SKEWED[::-1]], np.array([0.1, 25])
    fit = BootstrapVariance("mean", variance=Truncated(0, floors), random_state=0).fit(X)
    clipped = np.clip(fit.replicates_ - fit.estimate_, -floors, floors)
    assert_allclose(fit.covariance_, np.cov(clipped.T))
    assert_allclose(fit.select("mean(x1)").variance, fit.variance_[1])
    assert_allclose(combine({"a": fit, "b": fit}).variance, np.tile(fit.variance_, 2))
    plain = np.var(fit.replicates_.sum(axis=1), ddof=1)
    assert_allclose(fit.distribution_.contrast([1, 1]).variance, plain, rtol=0.01)
    with pytest.raises(ValueError, match="floor has 2 number.s., but there are 1"):
        fit.fit(SKEWED)


def test_the_unconditional_cv_is_that_of_bootstrap_variances():
    rng, n, count = np.random.default_rng(0), 100, 50
    samples = rng.normal(size=(2000, 1, n))
    means = np.take_along_axis(samples, rng.integers(n, size=(2000, count, n)), 2).mean(
        axis=2
    )
    observed = stats.variation(means.var(axis=1, ddof=1))
    assert variance_cv(count, (2 / n) ** 0.5) == pytest.approx(observed, rel=4 / 2000**0.5)


@pytest.mark.parametrize(("k", "delta"), [(10, 0.1), (3, 0.2), (25, 0.4)])
def test_the_resamples_for_all_contrasts_hold_them_as_often_as_claimed(k, delta):
    count = required_resamples(delta, 0.05, k, contrasts=True)
    matrices = stats.wishart(count - 1, np.eye(k)).rvs(2000, random_state=0) / (count - 1)
    held = (np.abs(np.linalg.eigvalsh(matrices) - 1) < delta).all(axis=1)
    assert held.mean() == pytest.approx(0.95, abs=4 * (0.05 * 0.95 / 2000) ** 0.5)
