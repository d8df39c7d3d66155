"""Counted rows against the expanded table, and panels against their periods' series."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import bootstrap, normal, regression, se_tolerance
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skboot import BlockBootstrap, JackknifeSE
from skboot.exceptions import ReliabilityWarning
from skboot.schemes import Frequency
from skboot.statistics import Quantile

COUNTS = np.random.default_rng(0).poisson(6, 150) * (np.arange(150) > 2)
ROWS = np.repeat(np.arange(150), COUNTS)
X, Y = regression(150)
EVENTS = np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2))
CASES = {
    "mean": ("mean", [Y]),
    "variance": ("var", [Y]),
    "median": ("median", [Y]),
    "quantiles": (Quantile([0.3, 0.8]), [Y]),
    "least squares": (LinearRegression(), [X, Y]),
    "Poisson": (PoissonRegressor(alpha=0, tol=1e-9), [X, EVENTS]),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_counts_agree_with_the_expanded_table(name):
    target, data = CASES[name]
    fit = bootstrap(target, 4000, scheme=Frequency()).fit(*data, sample_weight=COUNTS)
    expanded = bootstrap(target, 4000).fit(*(own[ROWS] for own in data))
    assert fit.engine_ != "refit"
    assert_allclose(fit.estimate_, expanded.estimate_, atol=1e-7)
    assert_allclose(
        fit.std_error_, expanded.std_error_, rtol=2**0.5 * se_tolerance(4000, 5)
    )
    few = (bootstrap(target, 3, scheme=Frequency(), engine=e) for e in ("auto", "refit"))
    assert_allclose(
        *(own.fit(*data, sample_weight=COUNTS).replicates_ for own in few), atol=1e-5
    )


def test_counts_reach_every_step_or_are_warned_of():
    model = make_pipeline(StandardScaler(), LinearRegression())
    fit = bootstrap(model, 3, scheme=Frequency()).fit(X, Y, sample_weight=COUNTS)
    assert_allclose(fit.estimate_[1:], model.fit(X[ROWS], Y[ROWS])[1].coef_)
    with pytest.warns(ReliabilityWarning, match="two copies"):
        bootstrap(DecisionTreeRegressor(min_samples_leaf=20), 3, scheme=Frequency()).fit(
            X, Y, sample_weight=COUNTS
        )


def test_a_billion_observations_and_a_few_events():
    fit = bootstrap("mean", scheme=Frequency()).fit([0, 1], sample_weight=[10**9, 3])
    assert_allclose(
        fit.conf_int().iloc[0], np.divide(stats.gamma(4).interval(0.95), 1e9), rtol=0.07
    )


def test_freq_weights_are_counts():
    result = sm.GLM(
        EVENTS, sm.add_constant(X), sm.families.Poisson(), freq_weights=100 * COUNTS
    ).fit()
    expanded = sm.GLM(EVENTS[ROWS], sm.add_constant(X[ROWS]), sm.families.Poisson())
    assert_allclose(
        bootstrap(result).fit().std_error_,
        expanded.fit(cov_type="HC0").bse / 10,
        rtol=se_tolerance(2000),
    )
    with pytest.warns(ReliabilityWarning, match="count observations"):
        JackknifeSE(result).fit()


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2.5], "whole numbers"),
        ([3, -1], "negative"),
        (None, "Pass them as sample_weight"),
    ],
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(ValueError, match=message):
        bootstrap(scheme=Frequency()).fit([1, 2], sample_weight=counts)


def panel(periods=120):
    shock = signal.lfilter([1], [1, -0.5], normal(periods))
    time = np.tile(np.arange(periods), 5)
    table = pd.DataFrame(
        {"time": time, "x": normal(len(time), 1), "y": shock[time] + normal(len(time), 2)}
    )
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", ["circular", "moving", "nonoverlapping", "stationary"])
@pytest.mark.parametrize("target", ["mean", lambda y: y.mean()])
def test_a_balanced_panels_mean_is_that_of_its_periods_means(kind, target):
    d, options = panel(), {"kind": kind, "n_resamples": 200, "random_state": 0}
    fit = BlockBootstrap(target, **options).fit(d.y, groups=d.time)
    series = BlockBootstrap("mean", **options).fit(d.groupby("time").y.mean())
    assert fit.block_length_ == series.block_length_
    assert_allclose(fit.replicates_, series.replicates_, atol=1e-12)
    assert_allclose(fit.conf_int(), series.conf_int(), atol=0.05 * series.std_error_[0])


@pytest.mark.parametrize(
    "label",
    [
        lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t, "D"),
        lambda t: t.astype(str),
        lambda t: (2000 + t // 12).astype(str) + "." + (1 + t % 12).astype(str),
        lambda t: "week " + t.astype(str),
        lambda t: (2000 + t // 12).astype(str) + "M" + (t % 12).astype(str),
        lambda t: pd.Categorical(-t, -np.arange(120), ordered=True),
    ],
)
def test_an_unbalanced_regression_is_refitted_on_whole_periods_in_order(label):
    d, options = panel()[:450], {"block_length": 4, "n_resamples": 3, "random_state": 0}
    fit = BlockBootstrap(LinearRegression(), **options).fit(
        d[["x"]], d.y, groups=label(d.time)
    )

    def on_periods(times):
        rows = pd.concat([d[d.time == t] for t in times])
        return np.polyfit(rows.x, rows.y, 1)[::-1]

    assert_allclose(
        fit.replicates_,
        BlockBootstrap(on_periods, **options).fit(np.unique(d.time)).replicates_,
    )


@pytest.mark.parametrize(
    "labels",
    [
        ["Jan", "Feb", "Mar"],
        ["12.2020", "01.2021", "02.2021"],
        ["122020", "012021", "022021"],
    ],
)
def test_periods_with_no_plain_order_are_refused(labels):
    with pytest.raises(ValueError, match="order in time"):
        BlockBootstrap().fit(normal(30), groups=labels * 10)
