"""Ranks, and the ranks that each term could truly have."""

import numpy as np
import pandas as pd
import pytest
from helpers import bootstrap, classification, normal, regression
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV

from skboot import Distribution, JackknifeSE, compare_samples
from skboot.exceptions import ReliabilityWarning
from skboot.inspection import BootstrapImportance
from skboot.model_selection import bootstrap_metric, compare_candidates
from skboot.plots import RankDisplay


def scores(means, n=400):
    """Items' scores with a common difficulty, and exactly these means."""
    table = normal((n, len(means))) + 3 * normal((n, 1), 1)
    return table - table.mean(axis=0) + means


@pytest.mark.parametrize("fit", [bootstrap(), JackknifeSE(), bootstrap(count=20)])
def test_a_clear_leader_is_first_and_near_ties_share_their_ranks(fit):
    fit.fit(scores([0.02, 1, 0, -1, 0.04]))
    assert list(fit.ranks()) == ["rank", "lower", "upper"]
    assert_array_equal(fit.ranks(), [[3, 2, 4], [1, 1, 1], [4, 2, 4], [5, 5, 5], [2, 2, 4]])
    assert fit.ranks(greater_is_better=False).iloc[3].tolist() == [1, 1, 1]


def test_they_are_those_of_simultaneous_differences_in_a_plain_loop():
    estimate = np.linspace(0, 12, 15)
    replicates = estimate + normal((4000, 15)) * np.linspace(0.5, 1.5, 15)
    found = Distribution.from_replicates(estimate, replicates).ranks()
    for j in range(15):
        others = np.arange(15) != j
        differences = replicates[:, others] - replicates[:, [j]]
        errors, sd = differences - differences.mean(axis=0), differences.std(axis=0, ddof=1)
        z = np.quantile(np.abs(errors / sd).max(axis=1), 0.95)
        margin = sd * stats.t.isf(stats.norm.sf(z), 3999)  # The replicates are finite too.
        lead = estimate[others] - estimate[j]
        right = [15 - j, 1 + (lead > margin).sum(), 15 - (lead < -margin).sum()]
        assert found.iloc[j].tolist() == right


@pytest.mark.slow
@pytest.mark.parametrize("simultaneous", [False, True])
def test_exact_ties_among_few_items_are_covered(simultaneous):
    rng, holds = np.random.default_rng(), []
    for _ in range(200):
        fit = bootstrap(count=400, interval="normal").fit(rng.normal(size=(20, 6)))
        table = fit.ranks(simultaneous=simultaneous)
        whole = (table.lower == 1) & (table.upper == 6)
        holds.append(whole.all() if simultaneous else whole.iloc[0])
    assert np.mean(holds) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_copies_tie_and_a_constant_lead_is_certain():
    x = normal(100)
    table = bootstrap().fit(np.c_[x, x, x + 0.001]).ranks()
    assert_array_equal(table, [[2, 2, 3], [2, 2, 3], [1, 1, 1]])


def test_each_metric_ranks_the_models_and_not_their_differences():
    X, y = classification(600)
    guesses = {"weak": X[:, 0] > 0, "strong": X @ [1, 2, 3] > 0, "wrong": X[:, 2] < 0}
    result = bootstrap_metric(y, guesses, ["accuracy", "f1"], random_state=0)
    assert list(result.ranks().index) == list(result.term_names[:6])
    assert_array_equal(result.ranks(), np.tile([[2], [1], [3]], (2, 3)))
    shown = RankDisplay.from_estimator(result).names
    assert shown[:4] == [
        "accuracy, strong",
        "accuracy, weak",
        "accuracy, wrong",
        "f1, strong",
    ]


def test_arms_with_no_failures_are_not_taken_to_be_known():
    success = np.r_[np.ones(15), np.ones(39), 0]
    table = compare_samples(success, np.repeat(["a", "b"], [15, 40])).ranks()
    assert_array_equal(table, [[1, 1, 2], [2, 1, 2]])


def test_importances_and_candidates_are_ranked():
    X, y = regression(300)
    fit = BootstrapImportance(LinearRegression(), n_repeats=1, random_state=0).fit(X, y)
    assert_array_equal(fit.ranks(), np.tile([[3], [2], [1]], 3))
    search = GridSearchCV(Ridge(), {"alpha": [3000, 0.01, 0.02, 300]}).fit(X, y)
    comparison = compare_candidates(search, X, y, random_state=0)
    assert_array_equal(
        comparison.ranks()[["lower", "upper"]], [[4, 4], [1, 2], [1, 2], [3, 3]]
    )
    assert RankDisplay.from_estimator(comparison).names[-1] == "alpha=3000"


@pytest.mark.filterwarnings("ignore::skboot.exceptions.MissingTermWarning")
def test_a_term_with_no_interval_may_have_any_rank_and_is_named():
    X, y = regression(200, 2)
    table = pd.DataFrame(X, columns=["a", "b"]).assign(rare=np.arange(200) < 2, empty=0)
    fit = bootstrap(LinearRegression(), 500).fit(table, y + 50 * table.rare)
    with pytest.warns(ReliabilityWarning, match="'rare', 'empty' has no interval"):
        ranks = fit.ranks()
    assert ranks.loc["rare"].tolist() == [1, 1, 4]
    assert ranks.loc["b"].tolist() == [2, 1, 2]
    assert ranks.loc["empty"].isna().all()
    with pytest.raises(ValueError, match="only the term 'a'"):
        fit.select("a").ranks()
