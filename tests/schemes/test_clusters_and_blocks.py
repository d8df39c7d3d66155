import numpy as np
import pandas as pd
import pytest
from helpers import drawn_rows, nile_flow, normal, se_tolerance
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.linear_model import LinearRegression

from skboot import BlockBootstrap, BootstrapVariance, Samples, optimal_block_length
from skboot._data.arguments import make_data
from skboot._resamples.batch import Table
from skboot.exceptions import ReliabilityWarning
from skboot.schemes._independent import IndependentPlan
from skboot.schemes._uniform import signs, uniform

pytestmark = pytest.mark.filterwarnings("ignore:With only . (clusters|blocks)")
KINDS = ["circular", "moving", "nonoverlapping", "stationary"]


def autoregression(phi, n, seed=0):
    return signal.lfilter([1], [1, -phi], normal(n, seed))


@pytest.mark.parametrize("target", ["mean", lambda x: x.mean()])
def test_a_cluster_drawn_twice_counts_twice(target):
    x, groups = np.array([1, 3, 2, 4, 6, 8]), list("aabbcc")
    fit = BootstrapVariance(target, n_resamples=5000, random_state=0).fit(x, groups=groups)
    assert_allclose(fit.std_error_, (14 / 9) ** 0.5, rtol=se_tolerance(5000))
    assert "3 clusters of 6 rows" in str(fit.summary())


def test_a_resample_with_nothing_out_of_bag_is_kept():
    assert any(len(set(rows)) == 3 for rows in drawn_rows(3, 50, 0))
    assert BootstrapVariance(n_resamples=50, random_state=0).fit([1, 2, 4]).n_valid_ == 50


@pytest.mark.parametrize("count", [3, 40])
def test_strata_keep_their_sizes(count):
    strata = np.arange(130) % count
    for rows in drawn_rows(130, 10, 0, fit={"strata": strata}):
        assert_array_equal(np.bincount(strata[rows]), np.bincount(strata))


def test_samples_keep_their_sizes_and_their_containers():
    data = Samples(
        pd.Series(normal(10), name="treated"), pd.Series(normal(6), name="control")
    )
    fit = BootstrapVariance(lambda a, b: [a.count(), b.count()], n_resamples=9).fit(data)
    assert_array_equal(fit.replicates_, [[10, 6]] * 9)
    assert list(BootstrapVariance().fit(data).term_names_) == [
        "mean(treated)",
        "mean(control)",
    ]


@pytest.mark.parametrize("n", [2, 6, 100, 1000, 11_585, 16_383, 70_000])
def test_draws_are_uniform_and_independent(n):
    draws = uniform(np.random.default_rng(0), n, (4, 200_000))
    assert stats.chisquare(np.bincount(draws.ravel(), minlength=n)).pvalue > 1e-3
    assert np.abs(np.corrcoef(draws)[np.triu_indices(4, 1)]).max() < 4 / 200_000**0.5
    assert (
        stats.binomtest(
            int((signs(np.random.default_rng(n), (3, 999)) == 1).sum()), 2997
        ).pvalue
        > 1e-3
    )


@pytest.mark.parametrize(
    ("n", "count"), [(4096, 300), (4097, 300), (5000, 300), (4200, 3300)]
)
@pytest.mark.slow
def test_tiled_draws_are_uniform_multinomial_and_unordered(n, count):
    rows = np.array(drawn_rows(n, count, 0))
    assert stats.chisquare(np.bincount(rows.ravel(), minlength=n)).pvalue > 1e-3
    assert_allclose(rows.mean(axis=1).std(), (n / 12) ** 0.5, rtol=se_tolerance(count))
    assert abs(np.corrcoef(rows[:, 1:].ravel(), rows[:, :-1].ravel())[0, 1]) < 4 / n**0.5
    assert stats.kstest(rows[:, 0] / n, "uniform").pvalue > 1e-3


def test_tiled_draws_keep_the_size_of_each_stratum():
    strata = (np.arange(4500) % 9 > 0) * 1 + (np.arange(4500) == 7)
    rows = np.array(drawn_rows(4500, 200, 0, fit={"strata": strata}))
    assert (strata[rows] == np.sort(strata)).all()
    assert stats.chisquare(np.bincount(rows.ravel(), minlength=4500)).pvalue > 1e-3
    assert abs(np.corrcoef(rows[:, 501:-1].ravel(), rows[:, 500:-2].ravel())[0, 1]) < 0.06


@pytest.mark.parametrize("count", [9, 3201])
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("design", ["rows", "strata", "clusters"])
def test_tiled_sums_and_counts_are_those_of_the_rows(design, wide, count):
    X = np.random.default_rng(0).normal(size=(4400, 2))
    labels = {
        "rows": {},
        "strata": {"strata": np.arange(4400) % 3},
        "clusters": {"groups": np.arange(4400) % 4150},
    }[design]
    plan = IndependentPlan(make_data(X, **labels))
    batch = plan.draw(*plan.chunks(0, count)[0], np.random.default_rng(0))
    table = Table(np.c_[X, X**2] if wide else np.c_[X[:, 0], np.full(4400, 2)])
    for i in (0, batch.size - 1):
        rows = batch.rows(i)
        assert_allclose(batch.sums(plan.prepare(table))[i], table.values[rows].sum(axis=0))
        assert_array_equal(
            batch.counts(slice(i, i + 1))[0], np.bincount(rows, minlength=4400)
        )
        assert np.broadcast_to(batch.sizes(), batch.size)[i] == len(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_give_n_rows_and_reach_every_row(kind):
    rows = np.array(drawn_rows(10, 200, 0, BlockBootstrap, block_length=4, kind=kind))
    assert rows.shape == (200, 10)
    assert set(rows.ravel()) == set(range(10))
    follows = (np.diff(rows) % 10 == 1).mean(axis=0)
    if kind == "stationary":
        assert follows.mean() == pytest.approx(0.75 + 0.025, abs=0.04)
    else:
        assert_array_equal(follows == 1, [1, 1, 1, 0, 1, 1, 1, 0, 1])


@pytest.mark.parametrize("length", [10, 15, 0, -1, 2.5, "long"])
def test_bad_block_lengths(length):
    with pytest.raises(ValueError, match=f"block_length={length!r}.*auto"):
        BlockBootstrap(block_length=length).fit(np.arange(10))


def test_blocks_refuse_strata():
    with pytest.raises(ValueError, match="cannot honour strata"):
        BlockBootstrap().fit(np.arange(10), strata=np.arange(10) % 2)


@pytest.mark.parametrize("x", [normal(200), np.ones(50), [1.0, 2.0], [1, -1] * 20])
@pytest.mark.parametrize("rule", ["politis_white", "hall_horowitz_jing"])
def test_automatic_length_is_at_least_one(x, rule):
    assert (optimal_block_length(x, method=rule) >= 1).all(axis=None)
    assert 1 <= BlockBootstrap(block_length=rule).fit(x).block_length_ < len(x)


@pytest.mark.parametrize("rule", ["politis_white", "hall_horowitz_jing"])
def test_both_rules_come_near_the_best_length_of_an_autoregression(rule):
    series = np.column_stack([autoregression(0.6, 2000, seed) for seed in range(15)])
    best = (1.5 * 2000 * (2 * 0.6 / (1 - 0.36)) ** 2) ** (1 / 3)
    found = optimal_block_length(series, method=rule)["circular"].median()
    assert best / 1.6 < found < best * 1.6


def test_a_regression_takes_its_length_from_the_score_products():
    x = autoregression(0.95, 1000)[:, None]
    model = BlockBootstrap(LinearRegression(), n_resamples=20)
    assert model.fit(x, x[:, 0] + normal(1000, 1)).block_length_ <= 4
    assert model.fit(x, x[:, 0] + autoregression(0.8, 1000, 1)).block_length_ > 15


def acceleration(totals):
    d = totals - totals.mean()
    return (d**3).sum() / 6 / (d**2).sum() ** 1.5


@pytest.mark.parametrize("target", ["mean", lambda x: x.mean()])
def test_bca_leaves_out_blocks_and_clusters(target):
    x = nile_flow().to_numpy()
    expected = acceleration(x.reshape(10, 10).sum(axis=1))
    blocks = BlockBootstrap(target, block_length=10, n_resamples=50).fit(x)
    clusters = BootstrapVariance(target, n_resamples=50).fit(x, groups=np.arange(100) // 10)
    for fit in (blocks, clusters):
        assert_allclose(fit.distribution_._inference.replication.acceleration, expected)


def test_dates_out_of_order():
    x = pd.Series(normal(40), pd.date_range("2020", periods=40))
    fit = BlockBootstrap(block_length=2).fit(x)
    assert not fit.distribution_._inference.description.notes
    with pytest.warns(ReliabilityWarning, match="sort_index"):
        BlockBootstrap(block_length=2).fit(x.sample(frac=1, random_state=0))


def test_joins_between_blocks_do_not_dilute_the_autocorrelation():
    fit = BlockBootstrap("autocorr", block_length=4, random_state=0).fit(
        autoregression(0.8, 500)
    )
    assert abs(fit.bias_[0]) < 0.01  # Counting the joins would make it -0.2.
    slow = BlockBootstrap("autocorr", block_length=4, random_state=0, engine="refit")
    assert_allclose(slow.fit(autoregression(0.8, 500)).replicates_, fit.replicates_)


@pytest.mark.parametrize("n", [103, 2003])
@pytest.mark.parametrize("kind", ["moving", "nonoverlapping"])
@pytest.mark.filterwarnings("ignore:One stretch of the series")  # The edge is a burst.
def test_centring_removes_the_edge_bias_of_a_mean(kind, n):
    x = normal(n)
    x[:3] += 100
    fit = BlockBootstrap(
        kind=kind, block_length=10, n_resamples=20_000, random_state=0
    ).fit(x)
    assert abs(fit.bias_[0]) < 4 * fit.std_error_[0] / 20_000**0.5
    assert abs(fit.replicates_.mean() - x.mean()) > 0.2 * fit.std_error_[0]


def test_an_autocorrelation_of_independent_draws_is_warned_of():
    with pytest.warns(ReliabilityWarning, match="Use BlockBootstrap"):
        BootstrapVariance("autocorr").fit(normal(50))


def test_a_linear_function_gets_the_built_ins_interval():
    x, options = autoregression(0.6, 120), {"n_resamples": 300, "random_state": 0}
    function = BlockBootstrap(lambda x: x.mean(), **options).fit(x)
    assert_allclose(
        function.conf_int(), BlockBootstrap("mean", **options).fit(x).conf_int()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_persistent_autocorrelation_has_its_theoretical_error(kind):
    fit = BlockBootstrap("autocorr", kind=kind, random_state=0).fit(
        autoregression(0.95, 900)
    )
    assert np.abs(fit.replicates_).max() < 1
    theory = np.sqrt((1 - fit.estimate_**2) / 900)
    assert theory / 1.5 < fit.std_error_ < theory * 1.5
    assert BlockBootstrap("autocorr", n_resamples=9).fit(normal(200, 2)).block_length_ >= 2
    with pytest.raises(ValueError, match="block_length=1.*at least 2"):
        BlockBootstrap("autocorr", block_length=1).fit(normal(50))


@pytest.mark.parametrize("kind", ["circular", "moving"])
def test_dates_stay_in_place_under_blocks(kind):
    x = pd.Series(normal(48), pd.date_range("2020", periods=48, freq="MS"))
    model = BlockBootstrap(
        kind=kind, block_length=5, interval="t", n_resamples=9, random_state=0
    )
    dated = (
        model.set_params(estimator=lambda s: s["2022":].sum()).fit(x).summary().to_frame()
    )
    plain = model.set_params(estimator=lambda v: v[24:].sum()).fit(x.to_numpy())
    assert_allclose(dated, plain.summary().to_frame())


def test_a_trend_is_warned_of():
    with pytest.warns(ReliabilityWarning, match="trend"):
        BlockBootstrap().fit(np.arange(200) + 5 * normal(200))


def test_comparing_periods_warns_and_a_regression_on_the_period_finds_the_step():
    dates = pd.date_range("2000", periods=240, freq="MS")
    late = dates.year >= 2010
    series = pd.Series(normal(240) + late, dates)
    blocks = {"block_length": 6, "random_state": 0}
    by_date = BlockBootstrap(lambda x: x["2010":].mean() - x[:"2009"].mean(), **blocks)
    with pytest.warns(ReliabilityWarning, match="differences between periods"):
        by_date.fit(series)
    fit = BlockBootstrap(LinearRegression(), **blocks).fit(late[:, None], series)
    assert fit.p_values().iloc[1] < 0.01
    # The blocks' own error, with 40 of them, is about a tenth.
    assert fit.std_error_[1] == pytest.approx((2 / 120) ** 0.5, rel=0.3)
