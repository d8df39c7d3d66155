"""A dask DataFrame or a polars LazyFrame gives what its rows give in memory."""

import pickle
from decimal import Decimal
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    combine,
    compare_samples,
    summary_table,
)
from skboot.exceptions import MissingTermWarning, ReliabilityWarning
from skboot.model_selection import bootstrap_curve, bootstrap_metric
from skboot.schemes import Bayesian, Independent

SEEDED = {"n_resamples": 1000, "random_state": 0}
AGREEMENT = 4 * np.sqrt(1 / 1000 + 1 / 4000)
"""Four times the relative error between two runs of 1,000 resamples, one with buckets."""


def polars_table(frame):
    if not hasattr(pl.LazyFrame, "collect_batches"):
        pytest.skip("This version of polars cannot stream.")
    return pl.from_pandas(frame).lazy()


ENGINES = {
    "dask": lambda frame, parts=3: dd.from_pandas(frame, npartitions=parts),
    "polars": polars_table,
}


@pytest.fixture(params=ENGINES)
def lazy(request):
    return ENGINES[request.param]


def visits(n=12_000):
    """Rows that are sorted by y, of users who have about four each."""
    rng = np.random.default_rng(0)
    user = rng.integers(n // 4, size=n)
    effect = rng.normal(size=(2, n // 4))[:, user]
    a, b = effect[0] + rng.normal(size=n), 3 + rng.exponential(size=n)
    frame = pd.DataFrame({"a": a, "b": b, "y": 9 + a - b + effect[1], "user": user})
    frame["arm"], frame["w"] = np.array(["old", "new"])[user % 2], rng.integers(4, size=n)
    return frame.sort_values("y", ignore_index=True)


def assert_agree(streamed, loaded):
    assert list(streamed.term_names) == list(loaded.term_names)
    assert_allclose(streamed.estimate, loaded.estimate, rtol=1e-9, atol=1e-12)
    assert_allclose(streamed.std_error, loaded.std_error, rtol=AGREEMENT)


@pytest.mark.parametrize("named", [{}, {"groups": "user", "sample_weight": "w"}])
@pytest.mark.parametrize(
    "estimator",
    ["mean", "var", "std", "cv", "corr", "ratio", LinearRegression(), Ridge(3000)],
)
def test_a_fit_agrees_with_that_of_the_rows_in_memory(lazy, estimator, named):
    frame, columns = visits(), ["b"] if isinstance(estimator, str) else ["a", "b"]
    fit = BootstrapVariance(estimator, **SEEDED)
    table = lazy(frame[[*columns, "y", *named.values()]])
    streamed = fit.fit(table, "y", **named).distribution_
    assert "12,000 rows, dealt at random" in str(fit.summary())
    loaded = fit.fit(frame[columns], frame.y, **{k: frame[v] for k, v in named.items()})
    assert_agree(streamed, loaded.distribution_)


def test_a_wide_regression_has_the_cluster_sandwich_and_predicts(lazy):
    frame, rng = visits(), np.random.default_rng(1)
    X = frame[["a", "b"]].assign(**{f"x{j}": rng.normal(size=len(frame)) for j in range(7)})
    X["x0"] += 1e9
    table = lazy(X.assign(y=frame.y, user="u" + frame.user.astype(str)))
    fit = BootstrapVariance(LinearRegression(), **SEEDED).fit(table, "y", groups="user")
    peer = sm.OLS(frame.y, sm.add_constant(X - X.mean()))
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": frame.user})
    assert_allclose(fit.estimate_[1:], peer.params[1:], atol=1e-7)
    assert_allclose(fit.std_error_[1:], peer.bse[1:], rtol=AGREEMENT)
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).predict(X), peer.fittedvalues, atol=1e-5
    )


@pytest.mark.parametrize(
    ("statistic", "columns", "contrast"),
    [
        ("mean", ["y", "b"], "difference"),
        ("ratio", ["y", "b"], "lift"),
        ("std", ["y"], "ratio"),
    ],
)
def test_an_experiment_agrees_with_that_in_memory(lazy, statistic, columns, contrast):
    frame = visits().astype({"arm": pd.CategoricalDtype(["old", "new"])})
    table = lazy(frame[[*columns, "arm", "user"]])
    if isinstance(table, pl.LazyFrame):
        table = table.cast({"arm": pl.String}).cast({"arm": pl.Enum(["old", "new"])})
    compare = partial(compare_samples, statistic=statistic, contrast=contrast, **SEEDED)
    assert_agree(
        compare(table, "arm", groups="user"),
        compare(frame[columns], frame.arm, groups=frame.user),
    )


@pytest.mark.parametrize(
    ("kind", "metric"),
    [
        ("numbers", ["r2", "neg_mean_absolute_error", "root_mean_squared_error"]),
        ("numbers", partial(metrics.mean_pinball_loss, alpha=0.9)),
        ("chances", ["log_loss", "brier_score", "root_mean_squared_log_error"]),
        ("labels", ["accuracy", "f1_macro", "matthews_corrcoef"]),
    ],
)
@pytest.mark.slow
def test_metrics_agree_with_those_in_memory(lazy, kind, metric):
    frame = visits()
    scores = pd.DataFrame({"y": frame.y - 5, "one": frame.a, "two": frame.a + 4 - frame.b})
    if kind == "chances":
        scores = (1 / (1 + np.exp(-scores))).assign(y=scores.y > 0)
    elif kind == "labels":
        scores = (scores > 0).map({True: "yes", False: "no"}.get)
    table = lazy(scores.join(frame[["arm", "user"]]))
    models = dict(scores[["one", "two"]].items())
    assert_agree(
        bootstrap_metric("y", table, metric, by="arm", groups="user", **SEEDED),
        bootstrap_metric(
            scores.y, models, metric, by=frame.arm, groups=frame.user, **SEEDED
        ),
    )


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.sampled_from([None, "user", "name"]))
def test_the_answer_depends_on_neither_the_engine_nor_the_partitions(parts, groups):
    frame = visits(2000).assign(name=lambda frame: frame.user.astype(str))
    frame = frame[["a", "y", groups] if groups else ["a", "y"]]
    tables = [
        ENGINES["dask"](frame, 1),
        ENGINES["dask"](frame, parts),
        ENGINES["polars"](frame),
    ]
    fit = BootstrapVariance(Ridge(), n_resamples=100, random_state=0)
    first, *others = (fit.fit(table, "y", groups=groups).conf_int() for table in tables)
    for other in others:
        assert_allclose(other, first, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
def test_a_rare_share_stays_in_its_range(lazy):
    table = lazy(pd.DataFrame({"event": np.arange(50_000) < 3}))
    lower, upper = BootstrapVariance(**SEEDED).fit(table).conf_int().iloc[0]
    assert 0 <= lower < 3 / 50_000 < upper


def test_collinear_columns_are_missing_and_nearly_collinear_ones_refused(lazy):
    frame = visits()[["a", "b", "y"]]
    fit = BootstrapVariance(LinearRegression(), n_resamples=100)
    with pytest.warns(MissingTermWarning):
        fit.fit(lazy(frame.assign(again=0.3 * frame.a)), "y")
    assert np.isnan(fit.estimate_).tolist() == [False, True, False, True]
    with pytest.raises(ValueError, match="nearly collinear"):
        fit.fit(lazy(frame.assign(again=frame.a + 1e-7 * frame.b**2)), "y")


def fitting(*arguments, kind=BootstrapVariance, **options):
    return lambda table, **named: kind(*arguments, **options).fit(table, "y", **named)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (fitting("median"), "median needs more"),
        (fitting("total"), "total needs more"),
        (fitting(np.ptp), "ptp needs more"),
        (fitting(LogisticRegression()), "not LogisticRegression"),
        (fitting(make_pipeline(StandardScaler(), Ridge())), "not Pipeline"),
        (
            fitting(Ridge(), statistic=lambda fit, X, y: fit.score(X, y)),
            "may read the rows",
        ),
        (fitting(scheme=Bayesian()), "Bayesian.. does not draw"),
        (fitting(scheme=Independent(None)), "does not draw"),
        (fitting(scheme=Independent(10**7)), "above the limit"),
        (fitting(kind=JackknifeSE), "needs the rows themselves"),
        (fitting(kind=BlockBootstrap), "needs the rows themselves"),
        (partial(fitting(), strata="user"), "cannot honour strata"),
        (partial(fitting(), groups="usr"), "usr"),
        (partial(fitting(), groups=["user", "w"]), "only one"),
        (partial(fitting(), sample_weight="a"), "negative weight"),
        (fitting(), "'arm' holds something other"),
        (lambda t: compare_samples(t, "arm", covariates="a"), "cannot honour covariates"),
        (lambda t: compare_samples(t, "w", groups="arm"), "in two arms"),
        (lambda t: compare_samples(t, "a", groups="arm"), "different labels"),
        (lambda t: bootstrap_metric("y", t, "roc_auc"), "not known to be a mean"),
        (lambda t: bootstrap_metric(t, "y", "r2"), "would be y_true"),
        (lambda t: bootstrap_metric("y", t, "log_loss", by="arm"), "0s and 1s"),
        (lambda t: bootstrap_metric("y", t, "mean_gamma_deviance", by="arm"), "positive"),
    ],
)
def test_whatever_is_not_made_of_sums_is_refused_with_the_reason(lazy, call, message):
    with pytest.raises(ValueError, match=message):
        call(lazy(visits(4000)))


@pytest.mark.parametrize(
    ("column", "message"),
    [("a", "'a' holds something other"), ("user", "'user' has missing labels")],
)
def test_a_gap_in_the_last_partition_is_refused(lazy, column, message):
    frame = visits(400)[["a", "user"]].astype("Float64")
    frame.loc[399, column] = None
    with pytest.raises(ValueError, match=message):
        BootstrapVariance().fit(lazy(frame), groups="user")


def test_other_uses_of_a_lazy_table_are_refused(lazy):
    frame = visits(400)[["a"]]
    with pytest.raises(ValueError, match="fewer than 2 rows"):
        BootstrapVariance().fit(lazy(frame[:0]))
    fit = BootstrapVariance(**SEEDED).fit(lazy(frame))
    with pytest.raises(ValueError, match="table was lazy"):
        combine({"one": fit, "two": fit})
    with pytest.raises(ValueError, match="collect"):
        bootstrap_curve(frame.a > 0, ENGINES["polars"](frame))


def test_a_dask_frame_beside_arrays_is_loaded_as_one():
    frame = visits(400)
    fit = BootstrapVariance(Ridge(), **SEEDED)
    loaded = fit.fit(ENGINES["dask"](frame[["a"]]), frame.y.to_numpy()).replicates_
    assert_allclose(loaded, fit.fit(frame[["a"]], frame.y).replicates_)


@pytest.mark.parametrize("rows_in_group", [1, 4])
def test_a_share_without_events_is_bounded_by_the_units_and_not_the_buckets(
    lazy, rows_in_group
):
    frame = pd.DataFrame({"event": 0, "user": np.arange(200_000) // rows_in_group})
    groups = None if rows_in_group == 1 else "user"
    table = lazy(frame if groups else frame[["event"]])
    upper = BootstrapVariance(**SEEDED).fit(table, groups=groups).conf_int()["upper"]
    assert_allclose(upper, stats.beta.ppf(0.975, 1, 200_000 / rows_in_group), rtol=0.1)


@pytest.mark.slow
def test_an_arm_without_events_differs_from_one_with_some(lazy):
    rows = np.arange(400_000)
    frame = pd.DataFrame({"event": 1 * ((rows < 80) & (rows % 2 == 0)), "arm": rows % 2})
    loaded = compare_samples(frame.event, frame.arm, **SEEDED).conf_int()
    streamed = compare_samples(lazy(frame), "arm", **SEEDED).conf_int()
    assert_allclose(streamed, loaded, rtol=0.1)


def test_the_log_loss_of_single_precision_is_clipped_as_by_scikit_learn(lazy):
    frame = pd.DataFrame({"y": [0, 1] * 500, "p": np.float32([1.0] + [0.5] * 999)})
    result = bootstrap_metric("y", lazy(frame), "log_loss", **SEEDED)
    assert_allclose(result.estimate, metrics.log_loss(frame.y, frame.p), rtol=1e-6)


def test_a_count_of_hits_is_refused(lazy):
    table = lazy(pd.DataFrame({"y": [0, 1] * 50, "p": [0, 0, 1, 1] * 25}))
    with pytest.raises(ValueError, match="not known to be a mean"):
        bootstrap_metric("y", table, partial(metrics.accuracy_score, normalize=False))


@pytest.mark.parametrize(
    "label", [lambda k: Decimal(10**18 + k), lambda k: pd.Timestamp(10**18 + k)]
)
def test_ids_that_differ_only_in_their_last_digits_are_different_groups(lazy, label):
    frame = visits(4000)[["a", "user"]]
    loaded = BootstrapVariance(**SEEDED).fit(frame[["a"]], groups=frame.user)
    table = frame.assign(user=[label(int(k)) for k in frame.user])
    streamed = BootstrapVariance(**SEEDED).fit(lazy(table), groups="user")
    assert_allclose(streamed.std_error_, loaded.std_error_, rtol=AGREEMENT)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@pytest.mark.slow
def test_labels_without_weight_are_not_lost(lazy):
    frame = pd.DataFrame({"y": [0, 1, 2] * 100, "p": [0, 1, 2] * 100, "w": [1, 1, 0] * 100})
    result = bootstrap_metric("y", lazy(frame), "f1_macro", sample_weight="w", **SEEDED)
    assert_allclose(result.estimate, 2 / 3)
    with pytest.raises(ValueError, match="Every sample_weight in the arm '2' is zero"):
        compare_samples(lazy(frame), "y", sample_weight="w")


def test_a_tally_gets_its_warning(lazy):
    tally = {"x": [0, 1, 0, 1] * 5, "arm": [0, 0, 1, 1] * 5, "w": [900, 100, 850, 150] * 5}
    with pytest.warns(ReliabilityWarning, match="count"):
        compare_samples(lazy(pd.DataFrame(tally)), "arm", sample_weight="w", **SEEDED)


def test_a_dask_series_is_a_table_of_one_column():
    frame = visits(2000)
    fit = BootstrapVariance(**SEEDED).fit(ENGINES["dask"](frame).a)
    assert_allclose(fit.estimate_, frame.a.mean())


def test_a_struct_is_refused_as_groups():
    table = polars_table(visits(100)).select("a", pair=pl.struct("user", "w"))
    with pytest.raises(ValueError, match="Struct, which cannot be a label"):
        BootstrapVariance().fit(table, groups="pair")


def test_a_table_of_results_counts_the_tables_own_rows(lazy):
    fit = BootstrapVariance(**SEEDED).fit(lazy(visits()[["a"]]))
    assert summary_table({"a": fit}).to_frame().loc["n", ""].item() == 12_000


def test_scoring_a_lazy_table_is_refused_with_a_remedy(lazy):
    table = lazy(visits(400)[["a", "y"]])
    with pytest.raises(ValueError, match="bootstrap_metric"):
        BootstrapVariance(Ridge(), **SEEDED).fit(table, "y").score(table, "y")


def test_the_explanation_speaks_of_the_tables_own_weights(lazy):
    frame, fit = visits(400), BootstrapVariance("var", **SEEDED)
    assert "weight" not in fit.fit(lazy(frame[["a"]])).explain()
    weighted = fit.fit(lazy(frame[["a", "w"]]), sample_weight="w")
    assert "rows were weighted" in weighted.explain()
