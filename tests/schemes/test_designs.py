"""Strata under the jackknife, the block length of a function, and stacked panels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import bootstrap, normal, regression, se_tolerance
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

from skboot import BlockBootstrap, JackknifeSE, Samples
from skboot.exceptions import ReliabilityWarning

MEANS = ["mean", lambda v: v.mean(), lambda v, weights=None: np.average(v, weights=weights)]
STRATA = np.repeat(np.arange(5), [2, 3, 4, 6, 9])


def stratified_error(values, strata):
    each = pd.Series(values).groupby(strata)
    return np.sqrt((each.var() * each.size()).sum()) / len(values)


@pytest.mark.parametrize("mean", MEANS)
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_the_jackknife_of_a_mean_is_the_stratified_standard_error(mean, engine):
    pairs = JackknifeSE(mean, engine=engine)
    assert_allclose(
        pairs.fit([0, 2, 10, 12, 20, 22, 30, 32], strata=np.arange(8) // 2).std_error_, 0.5
    )
    v = normal(24) + 5 * STRATA
    fit = JackknifeSE(mean, engine=engine).fit(v, strata=STRATA)
    assert_allclose(fit.std_error_, stratified_error(v, STRATA))
    assert_allclose(fit.bias_, 0, atol=1e-12)
    assert fit.n_resamples_ == len(fit.influence_) == len(fit.left_out_) == 24
    rows = np.repeat(np.arange(24), 3)
    clustered = JackknifeSE(mean, engine=engine).fit(
        v[rows], groups=rows, strata=STRATA[rows]
    )
    assert_allclose(clustered.std_error_, fit.std_error_)


def test_so_it_is_of_a_total_and_of_one_stratums_mean():
    v = normal(24)
    data = pd.DataFrame({"v": v, "s": STRATA})
    fit = JackknifeSE(lambda d: [d.v.sum(), d.v[d.s == 3].mean()]).fit(data, strata=STRATA)
    assert_allclose(
        fit.std_error_, [24 * stratified_error(v, STRATA), data.v[STRATA == 3].sem()]
    )


@pytest.mark.parametrize("mean", MEANS[:2])
@pytest.mark.parametrize("delete", [2, 4])
def test_and_with_several_left_out(mean, delete):
    strata = np.repeat([0, 1], [5, 12])
    v = normal(17) + 5 * strata
    fit = JackknifeSE(mean, delete=delete).fit(v, strata=strata)
    assert_allclose(fit.std_error_, stratified_error(v, strata), rtol=se_tolerance(1000))


@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize("kind", ["ols", "ridge", "statsmodels", "clusters"])
def test_a_models_replicates_are_reweighted_fits(kind, engine):
    unit = np.repeat(np.arange(24), 1 + np.arange(24) % 3 if kind == "clusters" else 1)
    (X, y), strata = regression(len(unit), 2), STRATA[unit]
    model, loop = Ridge() if kind == "ridge" else LinearRegression(), []
    for i in range(24):
        m = (STRATA[i] == STRATA).sum()
        model.fit(X, y, np.where(strata == STRATA[i], m / (m - 1), 1) * (unit != i))
        loop.append([model.intercept_, *model.coef_])
    model, data = (
        (sm.OLS(y, sm.add_constant(X)), ()) if kind == "statsmodels" else (model, (X, y))
    )
    fit = JackknifeSE(model, engine=engine)
    fit.fit(*data, strata=strata, groups=unit if kind == "clusters" else None)
    assert_allclose(fit.replicates_, loop)
    assert (fit.engine_ == "refit") == (engine == "refit")


def test_a_model_that_takes_no_weights_comes_close_to_them():
    (X, y), strata = regression(200, 2), np.arange(200) // 4
    model = make_pipeline(RobustScaler(with_scaling=False), LinearRegression())
    found = JackknifeSE(model).fit(X, y, strata=strata).std_error_[1:]
    expected = JackknifeSE(LinearRegression()).fit(X, y, strata=strata).std_error_[1:]
    assert_allclose(found, expected, rtol=0.03)  # Leverages are about 3 / 200.


def test_the_bias_of_a_squared_mean_is_its_variance():
    strata = np.arange(60) // 3
    v = normal(60) + strata
    fit = JackknifeSE(lambda v: v.mean() ** 2).fit(v, strata=strata)
    assert_allclose(fit.bias_, stratified_error(v, strata) ** 2)


@pytest.mark.parametrize("statistic", ["var", "trimmed_mean"])
def test_kernels_equal_refits_where_units_are_swapped(statistic):
    each = [
        JackknifeSE(statistic, engine=e).fit(normal(24), strata=STRATA)
        for e in ("auto", "refit")
    ]
    assert each[0].engine_ != "refit"
    assert_allclose(each[0].replicates_, each[1].replicates_)


def test_several_samples_need_no_reweighting():
    a, b = normal(5), normal(7, 1)
    fit = JackknifeSE(lambda a, b: a.mean() - b.mean()).fit(Samples(a, b))
    assert_allclose(fit.variance_, a.var(ddof=1) / 5 + b.var(ddof=1) / 7)


def garch(n):
    shocks, variance, returns = normal(n), 1.0, np.empty(n)
    for t in range(n):
        returns[t] = np.sqrt(variance) * shocks[t]
        variance = 0.02 + 0.08 * returns[t] ** 2 + 0.9 * variance
    return returns


def length(statistic, data):
    return BlockBootstrap(statistic, n_resamples=20).fit(data).block_length_


@pytest.mark.parametrize(("n", "tolerance"), [(1500, 0.05), (6000, 0.3)])
def test_a_functions_block_length_is_that_of_the_built_in(n, tolerance):
    returns = garch(n)
    expected = length("std", returns)
    assert expected > 40
    assert_allclose(length(lambda v: v.std(), returns), expected, rtol=tolerance)
    assert length(lambda v: v.mean(), returns) == length("mean", returns)


def test_so_is_the_block_jackknifes_and_that_of_a_function_of_a_built_in():
    returns = garch(600)
    expected = length("std", returns)
    jackknife = JackknifeSE(lambda v: v.std(), block_length="auto").fit(returns)
    assert_allclose(jackknife.block_length_, expected, rtol=0.05)
    logged = BlockBootstrap("std", statistic=np.log, n_resamples=20).fit(returns)
    assert logged.block_length_ == expected


def test_text_has_a_block_length_too():
    labels = np.where(np.convolve(normal(410), np.ones(11), "valid") > 0, "wet", "dry")
    assert length(lambda v: (v == "wet").mean(), labels) == length("mean", labels == "wet")


def panel():
    index = pd.MultiIndex.from_product(
        [list("abcdefghij"), pd.date_range("2001", periods=200)], names=["entity", "date"]
    )
    return pd.Series(np.tile(normal(200), 10) + normal(2000, 1), index, name="v")


@pytest.mark.parametrize(
    "shape",
    [
        lambda s: s,
        lambda s: s.droplevel(0),
        lambda s: s.reset_index(),
        lambda s: s.set_axis(pd.MultiIndex.from_product([list("abcdefghij"), range(200)])),
        lambda s: s.set_axis(
            pd.MultiIndex.from_product([range(10), range(200)], names=["firm", "year"])
        ),
    ],
)
def test_stacked_series_are_warned_of(shape):
    fit = BlockBootstrap(
        lambda d: pd.DataFrame(d).v.mean(), block_length=3, n_resamples=5, interval="t"
    )
    with pytest.warns(ReliabilityWarning, match="panel of stacked series"):
        fit.fit(shape(panel()))


def test_both_remedies_for_a_panel_work():
    expected = panel().groupby("date").mean().sem()
    wide = BlockBootstrap(lambda d: d.to_numpy().mean()).fit(panel().unstack(0))
    by_date = BlockBootstrap(block_length=50).fit(panel().sort_index(level="date"))
    assert_allclose([wide.std_error_, by_date.std_error_], expected, rtol=0.25)


def test_years_and_months_of_one_series_are_no_panel():
    index = pd.MultiIndex.from_product(
        [range(2000, 2020), range(12)], names=["year", "period"]
    )
    assert not BlockBootstrap().fit(pd.Series(normal(240), index)).summary().notes


def test_cluster_numbers_that_restart_get_advice_that_works():
    df = pd.DataFrame({"stratum": np.arange(60) // 20, "cluster": np.arange(60) // 5 % 4})
    with pytest.raises(ValueError, match="make their labels unique"):
        bootstrap().fit(normal(60), groups=df.cluster, strata=df.stratum)
    unique = df.groupby(["stratum", "cluster"]).ngroup()
    assert "12 clusters" in str(
        bootstrap().fit(normal(60), groups=unique, strata=df.stratum).summary()
    )
