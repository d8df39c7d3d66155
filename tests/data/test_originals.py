"""On the full data, the estimate is what the function gives for the user's own objects."""

from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import drawn_rows, normal
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skboot import BlockBootstrap, BootstrapVariance, JackknifeSE, Samples
from skboot.model_selection import bootstrap_metric

FEW = {"n_resamples": 20, "interval": "t", "random_state": 0}
x = normal(40)
MASKED = np.ma.masked_array(np.tile([1, 2, 3, 4, 5, 6, 9, 9], 5), np.arange(40) % 8 > 5)
TOKENS = [["a", "b"], ["c", "d"]] * 20, [["a", "b"], ["c", "e"]] * 20
YEARLY = pd.Series(x, np.arange(1981, 2021))


def rows_of(values, rows):
    if isinstance(values, list | tuple):
        return type(values)(values[i] for i in rows)
    return (
        values.take(rows)
        if isinstance(values, pd.Series | pa.ChunkedArray)
        else values[rows]
    )


def exact_match(a, b):
    return np.mean([p == q for p, q in zip(a, b)])


CASES = {
    "masked": (lambda v: (v > 3).mean(), MASKED),
    "masked, by NumPy": (np.mean, MASKED),
    "text and NaN": (lambda v: pd.isna(v).mean(), ["a", np.nan, "b", "a"] * 10),
    "text and numbers": (lambda v: np.mean([e == 1 for e in v]), ("1", 1, "b", 1) * 10),
    "tokens": (exact_match, *TOKENS),
    "token numbers": (exact_match, [[1, 2], [3, 4]] * 20, [[1, 2], [3, 5]] * 20),
    "tuples as keys": (lambda v: Counter(v)[1, 2], [(1, 2), (3, 4)] * 20),
    "a list's method": (lambda v: v.count("a"), ["a", "b"] * 20),
    "xarray": (
        lambda a: a.mean("time").values,
        xr.DataArray(np.c_[x, -x], dims=["time", "s"]),
    ),
    "categorical": (
        lambda v: v.codes.mean(),
        pd.Categorical(["u", "v"] * 20, ["v", "w", "u"]),
    ),
    "dates": (lambda v: np.mean(v.month), pd.date_range("2001", periods=40, freq="MS")),
    "arrow": (lambda v: v.null_count, pa.chunked_array([[1.0, None] * 20])),
    "index of years": (lambda s: s[s.index > 2000].mean(), YEARLY),
    "index as a key": (lambda s: (s * x[s.index]).mean(), pd.Series(x)),
    "repeated index": (lambda s: s[s.index == 1].mean(), pd.Series(x, [0, 1] * 20)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_and_replicates_are_a_loops_over_the_users_objects(case):
    function, *data = CASES[case]
    fit = BootstrapVariance(function, **FEW).fit(*data)
    assert_allclose(fit.estimate_, np.ravel(function(*data)))
    loop = [function(*(rows_of(d, rows) for d in data)) for rows in drawn_rows(40, 20, 0)]
    assert_allclose(fit.replicates_, np.reshape(loop, (20, -1)))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b: np.mean(a == b), 0.5),
        (lambda a, b: np.mean(a < b), 0.5),
        (lambda a, b: np.mean(a * 2), 3),
        (lambda a, b: (b - a).mean(), 0.5),
    ],
)
def test_what_is_written_for_arrays_still_gets_them_for_lists(function, expected):
    assert JackknifeSE(function).fit([1, 2] * 9, [1, 3] * 9).estimate_ == expected


def test_each_of_several_samples_keeps_its_mask():
    def difference(a, b):
        return a.mean() - b.mean()

    found = BootstrapVariance(difference, **FEW).fit(Samples(MASKED, MASKED[:16] + 1))
    filled = (np.ma.filled(m * 1.0, np.nan) for m in (MASKED, MASKED[:16] + 1))
    expected = BootstrapVariance(lambda a, b: np.nanmean(a) - np.nanmean(b), **FEW)
    assert_allclose(found.replicates_, expected.fit(Samples(*filled)).replicates_)


def test_a_model_sees_what_is_masked_as_missing():
    model = BootstrapVariance(make_pipeline(SimpleImputer(), Ridge()), **FEW)
    expected = model.fit(MASKED.astype(float).filled(np.nan)[:, None], x).replicates_
    assert_allclose(model.fit(MASKED[:, None], x).replicates_, expected)


def test_blocks_keep_an_index_of_years_in_place():
    found, expected = (
        BlockBootstrap(f, block_length=4, **FEW).fit(YEARLY)
        for f in (lambda s: s.loc[2001:].mean(), lambda s: s.iloc[20:].mean())
    )
    assert_allclose(found.replicates_, expected.replicates_)


@pytest.mark.parametrize(
    "metric",
    [
        lambda y, p: (y - p).std(),
        lambda y, p: y.corr(p),
        lambda y, p: ((y - p) * YEARLY[y.index].to_numpy()).mean(),
    ],
)
def test_a_metric_gets_series(metric):
    y, p = YEARLY, YEARLY + normal(40, 1)
    result = bootstrap_metric(y, p, metric, **FEW)
    assert_allclose(result.estimate, metric(y, p))
    loop = [metric(y.iloc[rows], p.iloc[rows]) for rows in drawn_rows(40, 20, 0)]
    assert_allclose(result.replicates[:, 0], loop)


def test_a_metric_gets_lists_of_tokens_and_arrays_if_it_needs_them():
    assert bootstrap_metric(*TOKENS, exact_match, **FEW).estimate == 0.5
    best = bootstrap_metric(YEARLY, YEARLY, lambda y, p: y[np.argsort(p)[9:]].mean(), **FEW)
    assert_allclose(best.estimate, np.sort(x)[9:].mean())


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d.groupby("g").wait.mean(),
        lambda d: d.wait.mean(),
        lambda d: {"wait": d.wait.to_numpy().max()},
        lambda d: d.groupby("g", as_index=False).wait.mean(),
        lambda d: (d.wait + pd.Timestamp("2001")).groupby(d.g).min(),
    ],
)
def test_durations_and_dates_are_refused_until_a_unit_is_chosen(function):
    data = pd.DataFrame({"g": list("ab") * 20, "wait": pd.to_timedelta(np.arange(40), "h")})
    with pytest.raises(TypeError, match="Choose a unit"):
        JackknifeSE(function).fit(data)
    assert (
        JackknifeSE(lambda d: d.wait.mean() / pd.Timedelta("1h")).fit(data).estimate_
        == 19.5
    )


def test_a_masked_result_is_missing_and_a_complex_one_is_refused():
    table = np.ma.masked_array(np.c_[x, x], np.c_[x > 9, x < 9])
    with pytest.warns(UserWarning, match="cannot be estimated"):
        fit = JackknifeSE(lambda t: t.mean(axis=0)).fit(table)
    assert_allclose(fit.estimate_, [x.mean(), np.nan])
    with pytest.raises(TypeError, match="real numbers"):
        JackknifeSE(lambda v: pd.Series(np.fft.fft(v)[:2])).fit(x)


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame])
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_columns_of_other_tables_are_named(table, engine):
    fit = BootstrapVariance("mean", engine=engine, **FEW).fit(table({"a": x, "b": 2 * x}))
    assert list(fit.term_names_) == ["mean(a)", "mean(b)"]
    assert_allclose(fit.replicates_[:, 0], x[drawn_rows(40, 20, 0)].mean(axis=1))
