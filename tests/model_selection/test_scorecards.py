"""Several metrics and subgroups, against scikit-learn on the same rows."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import drawn_rows
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics

from skboot.exceptions import MissingTermWarning
from skboot.model_selection import bootstrap_metric


def predictions(n=240, classes=2):
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=n)
    models = {
        k: np.where(rng.random(n) < 0.5, y, rng.integers(classes, size=n)) for k in "ba"
    }
    return y, models, rng.choice(["west", "east"], n)


def specificity(y, guess, sample_weight=None):
    return np.average(
        guess[y == 0] == 0, weights=None if sample_weight is None else sample_weight[y == 0]
    )


@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_every_term_equals_a_loop_over_the_same_resamples(engine, weighted, clustered):
    y, models, side = predictions()
    functions = {"f1": metrics.f1_score, "auc": metrics.roc_auc_score, "own": specificity}
    weights = 1.0 + np.arange(240) % 3 * weighted
    extra = {"groups": np.arange(240) // 4} if clustered else {}
    result = bootstrap_metric(
        y, models, functions, by=side, n_resamples=4, engine=engine, random_state=0,
        sample_weight=weights if weighted else None, **extra,
    )  # fmt: skip
    found = pd.DataFrame(result.replicates, columns=result.term_names)
    for i, rows in enumerate(drawn_rows(240, 4, 0, fit=extra)):
        for name, function in functions.items():
            for label in ("east", "west"):
                own = rows[side[rows] == label]
                b, a = (
                    function(y[own], p[own], sample_weight=weights[own])
                    for p in models.values()
                )
                assert_allclose(found[f"{name}, {label}, b"][i], b)
                assert_allclose(found[f"{name}, {label}, b - a"][i], b - a, atol=1e-12)
    assert_allclose(
        found["f1, east - west, a"], found["f1, east, a"] - found["f1, west, a"]
    )


@pytest.mark.parametrize("split", [False, True])
def test_metrics_of_ranks_share_their_sums_and_keep_their_values(split):
    y, _, side = predictions()
    noise = np.random.default_rng(1).normal(size=(2, 240))
    models = {"tied": np.round(y + noise[0]), "smooth": y + noise[1]}
    names = ["average_precision", "hinge_loss", "roc_auc"]
    fast, slow = (
        bootstrap_metric(
            y, models, names, by=side if split else None, n_resamples=5, engine=engine,
            sample_weight=1.0 + np.arange(240) % 3, random_state=0,
        )
        for engine in ("auto", "refit")
    )  # fmt: skip
    assert_allclose(fast.replicates, slow.replicates, atol=1e-12)


def test_the_table_is_ordered_and_can_be_filtered():
    y, models, side = predictions()
    alone = bootstrap_metric(y, models["a"], "recall", by=side, random_state=0)
    assert list(alone.term_names) == ["east", "west", "east - west"]
    result = bootstrap_metric(
        y, models, ["recall", "matthews_corrcoef"], by=side, random_state=0
    )
    table = pickle.loads(pickle.dumps(result)).to_frame()
    assert table.p_value.isna().tolist() == [True] * 8 + [False] * 8
    row = table.query("metric == 'recall' and subgroup == 'east' and model == 'a'")
    assert row.estimate.item() == alone.estimate[0]
    lines = str(result).splitlines()
    assert max(map(len, lines)) <= 80
    assert (
        sum(char.isdigit() for line in lines for char in line[-1:]) < 20 < len(lines) < 40
    )


def test_a_metric_in_a_list_has_the_interval_that_it_has_alone():
    y, guess = (
        np.repeat([1, 1, 0, 0], [14, 1, 60, 225]),
        np.repeat([1, 0, 1, 0], [14, 1, 60, 225]),
    )
    both = bootstrap_metric(
        y, guess, ["recall", "accuracy"], n_resamples=999, random_state=0
    )
    alone = bootstrap_metric(y, guess, "accuracy", n_resamples=999, random_state=0)
    assert_allclose(both.conf_int().iloc[0], stats.beta(15, 2).interval(0.95), atol=0.01)
    assert_allclose(both.conf_int().iloc[1], alone.conf_int().iloc[0])
    assert both.conf_int(method="percentile").upper.iloc[0] == 1


def test_a_small_subgroup_has_its_own_degrees_of_freedom():
    rng, small = np.random.default_rng(0), np.arange(400) < 12
    y = rng.normal(size=400)
    result = bootstrap_metric(y, 0 * y, "mean_absolute_error", by=small, random_state=0)
    reach = (result.conf_int(method="t").upper - result.estimate) / result.std_error
    assert_allclose(reach, stats.t.ppf(0.975, [387, 11, 11]))


def test_each_class_is_named_even_where_a_subgroup_lacks_it():
    y, models, _ = predictions(classes=3)
    y, guess = np.array(list("xyz"))[y], np.array(list("xyz"))[models["a"]]
    recalls = {"recall": partial(metrics.recall_score, average=None)}
    whole = bootstrap_metric(y, guess, recalls, n_resamples=20)
    assert_allclose(whole.estimate, metrics.recall_score(y, guess, average=None))
    with pytest.warns(MissingTermWarning, match=r"recall\[x\], False"):
        result = bootstrap_metric(y, guess, recalls, by=y == "x", n_resamples=20)
    assert list(result.term_names) == [
        "recall[x], True",
        "recall[y], False",
        "recall[z], False",
    ]
    assert_allclose(result.estimate, whole.estimate)


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda d: np.array([*d.values()])])
def test_a_metric_may_return_several_numbers(wrap):
    y, models, _ = predictions()

    def rates(y, guess):
        return wrap({"right": np.mean(y == guess), "flagged": guess.mean()})

    result = bootstrap_metric(y, models, rates, n_resamples=50, random_state=0)
    plain = bootstrap_metric(y, models, "accuracy", n_resamples=50, random_state=0)
    assert_allclose(result.replicates[:, [0, 1, 4]], plain.replicates, atol=1e-12)


def test_subgroups_follow_categories_and_combine_columns():
    y, models, side = predictions()
    levels = pd.Categorical(side, ["west", "north", "east"])
    result = bootstrap_metric(y, models["a"], "accuracy", by=levels, n_resamples=20)
    assert list(result.term_names) == ["west", "east", "west - east"]
    assert "'north' is empty" in result.summary().notes[0]
    table = pd.DataFrame({"side": side, "late": np.arange(240) >= 100})
    result = bootstrap_metric(y, models["a"], "accuracy", by=table, n_resamples=20)
    assert result.term_names[1] == "east & True"
    assert result.estimate[1] == np.mean((y == models["a"])[(side == "east") & table.late])


@pytest.mark.parametrize(
    ("by", "metric", "message"),
    [
        (lambda y: np.where(y, "ill", "well"), "roc_auc", "'ill'.*only one class"),
        (lambda y: [None, *y[1:]], "accuracy", "by has 1 missing label"),
        (lambda y: np.linspace(0, 1, len(y)), "accuracy", "Bin it"),
        (lambda y: y[1:], "accuracy", "by has 239 rows"),
        (lambda y: None, [], "metric is empty"),
    ],
)
def test_bad_subgroups_are_named(by, metric, message):
    y, models, _ = predictions()
    with pytest.raises(ValueError, match=message):
        bootstrap_metric(y, models, metric, by=by(y))


def test_many_rows_give_the_binomial_standard_errors():
    y, models, _ = predictions(20_000)
    result = bootstrap_metric(y, models["a"], ["accuracy", "recall"], random_state=0)
    shares, sizes = result.estimate, [len(y), y.sum()]
    assert_allclose(result.std_error, np.sqrt(shares * (1 - shares) / sizes), rtol=0.08)


@pytest.mark.filterwarnings("ignore:.*could not be estimated")
def test_nothing_is_compared_with_a_subgroup_of_one_row():
    y = np.arange(51) % 2
    result = bootstrap_metric(
        y, y ^ (np.arange(51) < 3), "accuracy", by=np.arange(51) == 50
    )
    assert result.to_frame()[["lower", "p_value"]].iloc[1:].isna().all(axis=None)


def test_a_subgroup_of_one_class_keeps_the_positive_class():
    y = np.array([1, 1, 1, 2] * 10)
    result = bootstrap_metric(
        y, 0.1 + 0.8 * (y - 1), "brier_score", by=np.arange(40) % 2, n_resamples=5
    )
    assert_allclose(result.estimate, [0.01, 0.01, 0], atol=1e-12)


@pytest.mark.filterwarnings("ignore:Every cluster is one row")
def test_a_subgroups_clusters_need_not_be_the_first():
    y = np.tile([1, 1, 2, 1, 0, 2, 0, 0, 2], 20)
    guess, site = np.where(np.arange(180) % 9 == 2, 1, y), np.tile(list("ESENNSSEN"), 20)
    found = bootstrap_metric(y, guess, "f1_macro", by=site, groups=np.arange(180))
    each = [
        metrics.f1_score(y[site == s], guess[site == s], average="macro") for s in "ENS"
    ]
    assert_allclose(found.estimate[:3], each)


@pytest.mark.slow
def test_a_share_of_few_clusters_stays_between_0_and_1():
    y, groups = np.arange(120) % 2, np.arange(120) // 12
    guess = np.where(np.isin(np.arange(120), [*range(9), 20, 33, 50, 71, 90]), 1 - y, y)
    rates = partial(metrics.confusion_matrix, normalize="true")
    for metric in ("accuracy", rates, ["recall", "accuracy"]):
        fit = bootstrap_metric(y, guess, metric, groups=groups, confidence_level=0.99)
        assert fit.conf_int(method="t").upper.max() > 1
        assert 0 <= fit.conf_int().lower.min() < fit.conf_int().upper.max() <= 1
