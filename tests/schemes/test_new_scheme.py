"""A scheme from outside the package, the Poisson bootstrap, works with the other parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from skboot import BootstrapVariance
from skboot._data.dataset import refuse
from skboot.schemes._base import Scheme
from skboot.schemes._unit_plan import UnitPlan
from skboot.schemes._units import UnitCountBatch

N, B = 120, 4000
X, NOISE = np.random.default_rng(0).exponential(size=(2, N))
FIRMS = np.arange(N) % 40
by_unit = pytest.mark.parametrize("groups", [None, FIRMS], ids=["rows", "clusters"])


class Poisson(Scheme):
    """Each row or cluster occurs a Poisson(1) number of times, independently."""

    def _plan(self, data, model, rng):
        refuse(data, "Poisson", "Its strata would not keep their sizes.", "strata")
        return PoissonPlan(data, "Poisson bootstrap")


class PoissonPlan(UnitPlan):
    def draw(self, start, size, rng):
        copies = rng.poisson(size=(size, self.units.count))
        return UnitCountBatch(self.data, self.units, copies)


def fit(target, *data, groups=None, n_resamples=B, **options):
    boot = BootstrapVariance(target, scheme=Poisson(), n_resamples=n_resamples, **options)
    return boot.fit(*data, groups=groups)


def totals(groups):
    return X if groups is None else np.bincount(groups, X)


def assert_variance(result, expected):
    """Allow four Monte Carlo standard errors."""
    squares = (result.replicates_ - result.replicates_.mean()) ** 2
    assert_allclose(result.variance_, expected, rtol=0, atol=4 * stats.sem(squares)[0])


@by_unit
def test_a_functions_total_has_the_compound_poisson_variance(groups):
    result = fit(lambda x: x.sum(), X, groups=groups)
    assert result.engine_ == "refit"
    assert_variance(result, np.sum(totals(groups) ** 2))


@by_unit
def test_the_mean_has_the_multinomial_variance_averaged_over_sizes(groups):
    means = totals(groups) * len(totals(groups)) / N
    inverse_size = stats.poisson(len(means)).expect(lambda m: 1 / m, lb=1, conditional=True)
    assert_variance(fit("mean", X, groups=groups), means.var() * inverse_size)


@by_unit
@pytest.mark.parametrize(
    ("target", "data"),
    [("mean", (X,)), (LinearRegression(), (X[:, None], X + NOISE))],
    ids=["mean", "least_squares"],
)
def test_a_kernel_gives_the_replicates_of_refitting(target, data, groups):
    options = {"groups": groups, "n_resamples": 200, "random_state": 0}
    fast, slow = (fit(target, *data, engine=e, **options) for e in ("auto", "refit"))
    assert fast.engine_ != "refit" == slow.engine_
    assert_allclose(fast.replicates_, slow.replicates_, rtol=1e-9, equal_nan=False)


@by_unit
def test_bca_ends_have_the_ranks_that_scipy_finds_in_the_same_replicates(groups):
    result = fit("mean", X, groups=groups, interval="bca")
    means = totals(groups) * len(totals(groups)) / N
    replicates = np.sort(result.replicates_[:, 0])
    given = stats.bootstrap((means,), np.mean, n_resamples=2, method="percentile")
    given.bootstrap_distribution = replicates
    peer = stats.bootstrap((means,), np.mean, n_resamples=0, bootstrap_result=given)
    ranks = replicates.searchsorted([result.conf_int().iloc[0], peer.confidence_interval])
    # Shared replicates leave no Monte Carlo error, only the conventions for quantiles.
    assert_allclose(*ranks, rtol=0, atol=2)


@by_unit
@pytest.mark.slow
def test_two_workers_give_the_replicates_of_one(groups):
    one, two = (fit(np.sum, X, groups=groups, n_jobs=j, random_state=0) for j in (1, 2))
    assert_array_equal(one.replicates_, two.replicates_)


def test_strata_are_refused_by_name():
    with pytest.raises(ValueError, match="strata"):
        BootstrapVariance("mean", scheme=Poisson()).fit(X, strata=FIRMS % 2)


def test_a_total_is_zero_on_a_resample_that_draws_no_cluster():
    with pytest.warns(UserWarning, match="only 3 clusters"):
        result = fit(lambda x: x.sum(), X, groups=FIRMS % 3, n_resamples=400)
    assert result.replicates_.min() == result.n_failed_ == 0
