"""Wide data take other routes, which give the same numbers or a quick refusal."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats
from sklearn import metrics
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge

from skboot import BootstrapVariance, JackknifeSE, Samples, compare_samples
from skboot._forms.design import Design
from skboot.inference.intervals import student
from skboot.model_selection import BootstrapSelector, bootstrap_metric
from skboot.model_selection._score_target import ScoreTarget
from skboot.schemes import Bayesian
from skboot.statistics import Quantile
from skboot.targets._wide import null_by_iteration

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
FEW = {"n_resamples": 12, "random_state": 0}


@pytest.mark.parametrize(
    ("wrapper", "model", "is_sparse"),
    [
        (BootstrapVariance, LogisticRegression(), True),
        (BootstrapVariance, Ridge(), False),
        (BootstrapVariance, LinearRegression(), True),
        (BootstrapSelector, Lasso(0.1), False),
    ],
)
def test_a_wide_design_is_never_decomposed(wrapper, model, is_sparse, monkeypatch):
    X = sparse.random(200, 3000, 0.02, "csr", random_state=0)
    widths, decompose = [0], Design.__init__

    def recording(self, X, *arguments):
        widths.append(X.shape[1])
        decompose(self, X, *arguments)

    monkeypatch.setattr(Design, "__init__", recording)
    fit = wrapper(model, **FEW).fit(X if is_sparse else X.toarray(), np.arange(200) % 2)
    assert fit.n_resamples_ == 12 and max(widths) <= 200


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([30, 400]))
def test_iteration_loses_the_terms_that_a_decomposition_does(seed, intercept, weighted, n):
    rng = np.random.default_rng(seed)
    levels = np.eye(70)[rng.integers(70, size=n)][:, rng.integers(2) :]
    numbers = rng.normal(size=(n, 3)) * [1e-6, 1, 1e6]
    X = np.c_[
        levels, numbers, numbers[:, : rng.integers(2)], np.full((n, rng.integers(2)), 3)
    ]
    weights = rng.integers(3, size=n) * 1.0 if weighted else None
    expected = Design(X, weights, intercept).null_direction
    for design in (X, sparse.csr_array(X)):
        assert_array_equal(
            null_by_iteration(design, weights, intercept) != 0, expected != 0
        )


def test_a_large_sparse_regression_counts_an_absent_level_as_missing():
    rng = np.random.default_rng(0)
    level = np.r_[np.arange(1500), rng.integers(1500, size=6000)]
    X = sparse.csr_array((np.ones(7500), (np.arange(7500), level)))
    y = 5 + rng.normal(size=7500)
    fit = BootstrapVariance(LinearRegression(fit_intercept=False), **FEW).fit(X, y)
    assert np.isnan(fit.replicates_).any() and np.nanmin(fit.replicates_) > 0.1


@pytest.mark.parametrize("scheme", [None, Bayesian()])
@pytest.mark.parametrize("statistic", ["mean", "std"])
@pytest.mark.parametrize("layout", ["sparse", "samples"])
def test_sparse_sums_give_the_dense_replicates(layout, statistic, scheme, monkeypatch):
    rng = np.random.default_rng(0)
    if layout == "sparse":
        X = sparse.random(300, 400, 0.01, random_state=0)
        X = sparse.hstack([X, 1e9 + rng.normal(size=(300, 1))], "csr")
    else:
        X = Samples(*(rng.normal(1e6 * j, size=5 + j % 4) for j in range(120)))
    weights = rng.uniform(1, 2, 300) if layout == "sparse" else None
    fit = BootstrapVariance(statistic, scheme=scheme, **FEW)
    dense = fit.fit(X, sample_weight=weights).distribution_
    monkeypatch.setattr("skboot.targets._sparse.DENSE_UP_TO", 0)
    monkeypatch.delattr("skboot.targets.BuiltInTarget")
    fit.fit(X, sample_weight=weights)
    assert fit.engine_ == "moments" and list(fit.term_names_) == list(dense.term_names)
    assert_allclose(fit.replicates_, dense.replicates, rtol=1e-6, atol=1e-7)


def test_a_thousand_arms_get_the_textbook_differences():
    x = np.random.default_rng(0).normal(size=(1000, 20))
    result = compare_samples(x.ravel(), np.repeat(np.arange(1000), 20), n_resamples=400)
    assert_allclose(result.comparisons.estimate, x[1:].mean(axis=1) - x[0].mean())
    expected = np.sqrt((x[1:].var(axis=1) + x[0].var()) / 20)
    assert_allclose(result.comparisons.std_error, expected, rtol=5 / np.sqrt(800))


@pytest.mark.parametrize(
    ("statistic", "X"),
    [("corr", np.eye(200, 2000)), ("median", sparse.eye(30_000, format="csr"))],
)
def test_what_cannot_fit_is_refused_with_the_limit(statistic, X):
    with pytest.raises(ValueError, match="above the limit of 250,000,000"):
        BootstrapVariance(statistic).fit(X)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.floats(0, 1), st.integers(0, 99))
def test_a_quantile_without_each_row_is_numpys(n, q, seed):
    x = np.random.default_rng(seed).normal(size=n).round(1)
    fit = JackknifeSE(Quantile(q)).fit(x)
    expected = [np.quantile(np.delete(x, i), q) for i in range(n)]
    assert fit.engine_ == "order_statistics"
    assert_allclose(fit.replicates_[:, 0], expected, atol=1e-12)


def test_the_logistic_jackknife_of_many_rows_matches_refits():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=6000), np.arange(6000) < 12]
    y = X[:, 0] + rng.logistic(size=6000) > 0
    model = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    fit = JackknifeSE(model).fit(X, y)
    assert fit.engine_ == "glm"
    for row in (0, 5, 3000, 5999):
        model.fit(np.delete(X, row, axis=0), np.delete(y, row))
        change = np.r_[model.intercept_, model.coef_[0]] - fit.estimate_
        assert_allclose(fit.replicates_[row] - fit.estimate_, change, rtol=0.01, atol=1e-7)


@pytest.mark.parametrize(
    "metric",
    [
        "roc_auc_ovr",
        "roc_auc_ovr_weighted",
        partial(metrics.ndcg_score, k=2),
        metrics.label_ranking_loss,
    ],
)
def test_metrics_of_several_scores_have_kernels(metric, monkeypatch):
    rng, calls = np.random.default_rng(0), []
    y = rng.integers(3, size=60)
    y = np.array(["c", "a", "b"])[y] if isinstance(metric, str) else np.eye(3)[y]
    models = {name: special.softmax(rng.normal(size=(60, 3)), axis=1) for name in "ab"}
    run = partial(bootstrap_metric, y, models, metric, sample_weight=rng.random(60), **FEW)
    refitted = run(engine="refit").replicates
    score = ScoreTarget.fit
    monkeypatch.setattr(ScoreTarget, "fit", lambda *a: calls.append(1) or score(*a))
    assert_allclose(run().replicates, refitted, atol=1e-12)
    assert len(calls) < 6


@pytest.mark.parametrize("df", [1, 4.5, 300])
def test_many_quantiles_of_students_law_are_scipys(df):
    z = np.linspace(-8, 8, 4001)
    assert_allclose(
        student(z, df), np.sign(z) * stats.t.isf(stats.norm.sf(abs(z)), df), 1e-7
    )


@pytest.mark.parametrize("dfs", [[9.0], [30.0, 9.0]])
def test_students_quantiles_of_many_terms_are_right_far_out(dfs):
    z, df = np.resize(np.linspace(-25, -1, 49), (2, 3000)), np.resize(dfs, 3000)
    assert_allclose(student(z, df), stats.t.ppf(stats.norm.cdf(z), df), rtol=1e-6)
