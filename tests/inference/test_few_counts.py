"""The intervals for terms that rest on a few counts or ranks."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import bootstrap, normal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.metrics import recall_score

from skboot import Samples
from skboot.exceptions import ReliabilityWarning
from skboot.model_selection import bootstrap_metric
from skboot.statistics import Quantile

TAILS = np.array([0.025, 0.975])


def assert_quantiles_of(law, ends, draws=10_000):
    """Within four Monte Carlo errors of the tails' probabilities."""
    assert_allclose(law.cdf(ends), TAILS, atol=4 * np.sqrt(0.025 / draws))


def hits(count, n):
    return (np.arange(n) < count) * 1.0


@pytest.mark.parametrize(("count", "n"), [(1, 50), (4, 30), (97, 100), (6, 5000)])
def test_a_rare_proportion_has_the_posterior_of_a_uniform_prior(count, n):
    fit = bootstrap().fit(hits(count, n))
    assert "Dirichlet posterior" in str(fit.summary())
    assert_quantiles_of(stats.beta(count + 1, n - count + 1), fit.conf_int().iloc[0])


def test_no_success_in_fifty_gives_an_interval_from_zero_and_a_p_value():
    fit = bootstrap().fit(np.zeros(50))
    lower, upper = fit.conf_int().iloc[0]
    assert lower == 0
    assert_allclose(stats.beta(1, 51).sf(upper), 0.025, atol=0.007)
    assert fit.p_values(null=0.2).item() < 0.001 < 0.05 < fit.p_values(null=0.03).item()


def test_a_common_proportion_keeps_its_bootstrap_interval():
    assert bootstrap().fit(hits(30, 100)).distribution_.interval == "studentized"


def test_a_function_gets_the_interval_of_the_proportion_that_it_computes():
    fit = bootstrap(lambda x: x.mean(), 200).fit(hits(2, 40))
    assert_quantiles_of(stats.beta(3, 39), fit.conf_int().iloc[0], draws=1000)


def test_a_function_that_counts_is_not_taken_for_a_share():
    fit = bootstrap(lambda x: x.sum(), 200).fit(hits(6, 40))
    assert fit.distribution_.interval != "dirichlet"


@pytest.mark.parametrize("through", ["bootstrap_metric", "BootstrapVariance"])
def test_a_recall_is_a_proportion_of_the_positives_alone(through):
    y, predicted = hits(15, 300), np.roll(hits(17, 300), 1)
    result = (
        bootstrap_metric(y, predicted, "recall", random_state=0)
        if through == "bootstrap_metric"
        else bootstrap(recall_score, 100).fit(y, predicted)
    )
    assert_quantiles_of(stats.beta(15, 2), result.conf_int().iloc[0])


def test_two_rare_rates_differ_as_two_betas_do():
    arms = Samples(hits(0, 80), hits(5, 60))
    lower, upper = bootstrap().fit(arms).distribution_.contrast([-1, 1]).conf_int().iloc[0]
    rng = np.random.default_rng(0)
    differences = rng.beta(6, 56, 10**6) - rng.beta(1, 81, 10**6)
    shares = [np.mean(differences < lower), np.mean(differences < upper)]
    assert_allclose(shares, TAILS, atol=0.007)


def test_models_that_never_disagree_are_not_known_to_be_equal():
    y = np.arange(100) % 2
    predicted = np.where(np.arange(100) < 20, 1 - y, y)
    result = bootstrap_metric(y, {"a": predicted, "b": predicted}, "accuracy")
    lower, upper = result.conf_int().loc["a - b"]
    # By the rule of three, they disagree on under 3% of rows.
    assert -0.03 < lower < -0.01 < 0.01 < upper < 0.03


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 9), st.integers(20, 400), st.floats(0.5, 0.99))
def test_a_rare_proportion_is_rejected_just_outside_its_interval(count, n, level):
    fit = bootstrap(count=100).fit(hits(count, n))
    lower, upper = fit.conf_int(confidence_level=level).iloc[0]
    assert 0 <= lower <= count / n <= upper <= 1
    inside, outside = (fit.p_values(null=upper * f).item() for f in (0.99, 1.01))
    assert outside <= 1 - level <= inside


def test_a_perfect_auc_has_newcombes_lower_end():
    m, n = 8, 92

    def distance(auc):
        others = ((m + n) / 2 - 1) * ((1 - auc) / (2 - auc) + auc / (1 + auc))
        return (1 - auc) / np.sqrt(auc * (1 - auc) * (1 + others) / (m * n)) - 1.96

    y = hits(m, m + n)
    result = bootstrap_metric(y, y + normal(m + n) / 10, "roc_auc", strata=y)
    expected = optimize.brentq(distance, 0.5, 1 - 1e-9)
    assert_allclose(result.conf_int().iloc[0], [expected, 1], atol=0.002)


@pytest.mark.parametrize("target", [Quantile(0.95), partial(np.quantile, q=0.95)])
def test_a_tail_quantile_has_hutsons_fractional_ranks(target):
    x = np.exp(normal(100))
    ranks = 101 * stats.beta(101 * 0.95, 101 * 0.05).ppf(TAILS)
    expected = np.interp(ranks, np.arange(1, 101), np.sort(x))
    assert_allclose(bootstrap(target).fit(x).conf_int().iloc[0], expected, rtol=1e-3)


def test_a_quantile_that_the_sample_cannot_bound_warns():
    with pytest.warns(ReliabilityWarning, match="too small to bound.*37%"):
        bootstrap(Quantile(0.99)).fit(normal(100))


@pytest.mark.parametrize("method", ["dirichlet", "score", "ranks"])
def test_a_method_of_another_kind_of_statistic_is_refused(method):
    with pytest.raises(ValueError, match="does not suit this statistic"):
        bootstrap(interval=method).fit(normal(30))
    with pytest.raises(ValueError, match=f"set interval='{method}' and fit again"):
        bootstrap().fit(normal(30)).conf_int(method=method)


@pytest.mark.slow
def test_the_posterior_is_the_same_for_any_engine_or_workers_and_after_pickling():
    x = hits(3, 60)
    first = bootstrap(count=200).fit(x)
    second = bootstrap(count=200, engine="refit", n_jobs=2).fit(x)
    assert_array_equal(pickle.loads(pickle.dumps(first)).conf_int(), second.conf_int())


def marks(ones, n):
    return (np.arange(n) < ones) * 1.0


def test_a_total_is_not_taken_for_a_share():
    fit = bootstrap(lambda a, b: a.sum() - b.sum()).fit(Samples(marks(3, 50), marks(3, 50)))
    assert np.abs(fit.conf_int().to_numpy()).max() < 7


@pytest.mark.parametrize("weight", [1 / 49, 49])
def test_a_weight_for_each_class_leaves_the_recall_as_it_is(weight):
    y, guess = marks(40, 2000), np.r_[marks(36, 40), marks(50, 1960)]
    weights = np.where(y, weight, 1)
    result = bootstrap_metric(y, guess, "recall", sample_weight=weights, random_state=0)
    assert_quantiles_of(stats.beta(37, 5), result.conf_int().iloc[0])


def test_rows_of_no_weight_do_not_sharpen_an_auc():
    y, kept = marks(50, 100), np.r_[marks(3, 50), np.ones(50)] > 0
    weighted = bootstrap_metric(y, y, "roc_auc", sample_weight=kept, strata=kept * (1 + y))
    assert_allclose(
        weighted.conf_int(),
        bootstrap_metric(y[kept], y[kept], "roc_auc", strata=y[kept]).conf_int(),
    )


@pytest.mark.filterwarnings("ignore:.*resamples failed")  # A few have no positive.
def test_a_users_metric_of_labels_gets_the_posterior_too():
    y = np.where(marks(8, 100), "ill", "well")
    guess = np.where(np.r_[marks(7, 8), marks(2, 92)], "ill", "well")
    result = bootstrap_metric(
        y, guess, lambda y, p: np.mean(p[y == "ill"] == "ill"), random_state=0
    )
    assert_quantiles_of(stats.beta(8, 2), result.conf_int().iloc[0], draws=1000)


def test_a_rare_rate_beside_a_measurement_keeps_its_interval():
    fit = bootstrap().fit(np.c_[normal(100), np.zeros(100)])
    assert_allclose(fit.conf_int().iloc[1], [0, stats.beta(1, 101).ppf(0.975)], atol=0.003)
    assert_allclose(
        fit.conf_int().iloc[0],
        stats.ttest_1samp(normal(100), 0).confidence_interval(),
        atol=0.02,
    )


def test_a_ratio_of_rare_rates_is_that_of_their_posteriors():
    arms = Samples(marks(1, 60), marks(12, 40))
    expected = bootstrap().fit(arms).distribution_.apply(lambda t: t[0] / t[1])
    assert_allclose(bootstrap("ratio").fit(arms).conf_int(), expected.conf_int())


def test_three_disagreements_are_no_evidence():
    models = {"a": marks(83, 100), "b": marks(80, 100)}
    assert (
        bootstrap_metric(np.ones(100), models, "accuracy", random_state=0)
        .p_values()
        .iloc[2]
        > 0.05
    )
