"""A function's terms mean the same in every resample, or the fit says that they do not."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import drawn_rows, normal
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.cross_decomposition import PLSRegression
from sklearn.dummy import DummyClassifier
from sklearn.metrics import accuracy_score, f1_score

from skboot import BootstrapVariance
from skboot.exceptions import MissingTermWarning, ReliabilityWarning, ResampleWarning
from skboot.model_selection import BootstrapScore, bootstrap_metric

FEW = {"n_resamples": 60, "interval": "t", "random_state": 0}
GROUP = np.arange(60) % 3
COLUMNS = {"g": GROUP, "name": np.array(list("abc"))[GROUP], "v": 5.0 * GROUP + normal(60)}
DATA = pd.DataFrame(COLUMNS)
RARE = pd.DataFrame(
    {"kind": ["a"] * 38 + ["c"] * 2, "v": np.exp(normal(40)), "b": [0, 1] * 20}
)


def fit(function, *data, **options):
    return BootstrapVariance(function, **FEW, **options).fit(*data)


@pytest.mark.parametrize(
    ("function", "data"),
    [
        (lambda d: d.group_by("g").agg(pl.col("v").mean()), pl.DataFrame(COLUMNS)),
        (lambda d: d.group_by("name", "g").agg(pl.col("v").mean()), pl.DataFrame(COLUMNS)),
        (lambda d: d.group_by("name").aggregate([("v", "mean")]), pa.table(COLUMNS)),
        (lambda d: d.groupby("name", sort=False, as_index=False).v.mean(), DATA),
    ],
)
def test_a_table_of_groups_is_matched_by_its_keys(function, data):
    expected = fit(lambda d: d.groupby("g").v.mean(), DATA)
    assert_allclose(fit(function, data).replicates_, expected.replicates_)


def test_a_pandas_table_with_numbers_for_keys_keeps_its_terms():
    found = fit(lambda d: d.groupby("g", sort=False, as_index=False).v.mean(), DATA)
    assert list(found.term_names_[:2]) == ["0: g", "0: v"]
    expected = fit(lambda d: d.groupby("g").v.mean(), DATA)
    assert_allclose(found.replicates_[:, 1::2], expected.replicates_)


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d.groupby("name", sort=False).v.mean().to_numpy(),
        lambda d: [d.v[d.name == name].mean() for name in d.name.unique()],
        lambda d: d.groupby("name", sort=False).v.mean().iloc[0],
        lambda d: np.polyfit(pd.factorize(d.name)[0], d.v, 1),
    ],
)
def test_groups_taken_in_order_of_appearance_are_warned_of(function):
    with pytest.warns(ReliabilityWarning, match="Shuffling the rows changes"):
        fit(function, DATA)


def test_even_if_the_first_label_nearly_always_comes_first():
    data = pd.DataFrame({"name": ["a"] * 54 + ["b"] * 6, "v": normal(60)})
    with pytest.warns(ReliabilityWarning, match="Shuffling the rows changes"):
        fit(lambda d: d.groupby("name", sort=False).v.mean().iloc[0], data)


def test_values_in_a_random_order_are_warned_of():
    rng = np.random.default_rng(0)
    with pytest.warns(ReliabilityWarning, match="another order each time"):
        fit(lambda X: rng.permutation(X.mean(axis=0)), normal(400).reshape(40, 10))


def test_a_function_with_randomness_of_its_own_is_not():
    rng = np.random.default_rng(0)
    assert not fit(lambda v: rng.choice(v, 20).mean(), normal(40)).summary().notes


def test_a_function_that_remembers_its_first_call_is_warned_of():
    calls = []

    def warm(v):
        calls.append(1)
        return v.mean() + 0.1 * (len(calls) > 1)

    with pytest.warns(ReliabilityWarning, match="own rows do not give the estimate"):
        fit(warm, normal(40))


class GroupMeans(BaseEstimator):
    def fit(self, X, y):
        self.means_ = y.groupby(X["name"], sort=False).mean().to_numpy()
        return self


def test_so_is_an_unknown_model_whose_terms_come_in_order_of_appearance():
    with pytest.warns(ReliabilityWarning, match="GroupMeans numbers levels"):
        fit(GroupMeans(), DATA, DATA.v, statistic="means_")


@pytest.mark.parametrize("kind", ["function", "model"])
def test_a_sign_that_flips_with_the_resample_is_warned_of(kind):
    X = np.outer(3 * normal(150), [1, -1]) + normal(300, 1).reshape(150, 2)
    X = np.vstack([X, X[:, ::-1]])  # So that either loading may be the larger.

    def loading(X, y):
        vector = np.linalg.eigh(np.cov(X.T))[1][:, -1]
        return vector * np.sign(vector[np.abs(vector).argmax()])

    model = (loading, None) if kind == "function" else (PLSRegression(1), "x_weights_")
    with pytest.warns(ReliabilityWarning, match="change sign or trade places"):
        fit(model[0], X, X[:, 0] - X[:, 1], statistic=model[1])


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d.kind.value_counts(normalize=True),
        lambda d: 100 * d.kind.value_counts(normalize=True),
        lambda d: d.kind.value_counts(),
        lambda d: d.groupby("kind").v.sum(),
        lambda d: pd.crosstab(d.b, d.kind, normalize="index").stack(),
        lambda d: Counter(d.kind),
    ],
)
def test_the_share_count_or_sum_of_an_absent_label_is_zero(function):
    labels = pd.Series(function(RARE)).index
    loop = [
        pd.Series(function(RARE.take(rows).reset_index())).reindex(labels, fill_value=0)
        for rows in drawn_rows(40, 60, 0)
    ]
    found = fit(function, RARE)
    assert_allclose(found.replicates_, loop)
    assert found.conf_int(method="percentile").lower.iloc[-1] == 0


def test_but_its_mean_is_missing():
    with pytest.warns(MissingTermWarning, match="'c: mean' could not"):
        found = fit(lambda d: d.groupby("kind").v.agg(["mean", "size"]), RARE)
    assert_array_equal(np.isnan(found.replicates_[:, 2]), found.replicates_[:, 3] == 0)


TRUE = np.repeat([0, 1, 2], [20, 19, 1])
PREDICTED = np.minimum(TRUE, 1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.parametrize(
    "metric",
    [
        "f1_macro",
        "recall_macro",
        "jaccard_macro",
        partial(f1_score, average="macro"),
        lambda y, p: np.mean([np.mean(p[y == c] == c) for c in set(y)]),
    ],
)
def test_an_average_over_classes_needs_them_all(metric):
    with pytest.warns(ResampleWarning, match="class is absent.*y_true as strata="):
        result = bootstrap_metric(TRUE, PREDICTED, metric, **FEW)
    absent = [39 not in rows for rows in drawn_rows(40, 60, 0)]
    assert_array_equal(np.isnan(result.replicates[:, 0]), absent)
    assert np.nanmax(result.replicates) <= 2 / 3
    assert bootstrap_metric(TRUE, PREDICTED, metric, strata=TRUE, **FEW).n_valid == 60


def test_so_it_does_as_a_function_and_as_a_scorer():
    with pytest.warns(ResampleWarning, match="class is absent"):
        found = fit(partial(f1_score, average="macro"), TRUE, PREDICTED)
    assert np.nanmax(found.replicates_) <= 2 / 3
    score = BootstrapScore(
        DummyClassifier(), scoring="recall_macro", method="oob", n_resamples=30
    )
    with pytest.warns(ResampleWarning, match="class is absent"):
        assert score.fit(TRUE[:, None], TRUE).score_ == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "metric", ["f1_weighted", "f1_micro", accuracy_score, lambda y, p: np.sum(y != p)]
)
def test_an_average_or_a_sum_over_rows_does_not(metric):
    assert bootstrap_metric(TRUE, PREDICTED, metric, **FEW).n_valid == 60


@pytest.mark.parametrize(
    "function",
    [lambda v: v.value_counts().head(2), lambda v: v.value_counts()[lambda s: s > 27]],
)
def test_a_label_that_the_function_leaves_out_is_not_counted_as_zero(function):
    labels = pd.Series(list("a" * 40 + "b" * 32 + "c" * 28))
    with pytest.warns(MissingTermWarning):
        fit = BootstrapVariance(function, n_resamples=200, random_state=0).fit(labels)
    assert np.nanmin(fit.replicates_) > 20
