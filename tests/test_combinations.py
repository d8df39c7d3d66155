"""Options and containers that are seldom used together, against a plainer way."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import classification, normal, regression
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.feature_selection import RFE
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict

from skboot import (
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
    bootstrap_test,
)
from skboot.exceptions import MissingTermWarning
from skboot.model_selection import BootstrapSelector, compare_candidates
from skboot.schemes import Bayesian, Exhaustive, MOutOfN, Parametric, Smoothed

X, y = regression()
FEW = {"n_resamples": 30, "random_state": 0}


def test_clusters_of_two_samples_stay_apart_under_the_same_labels():
    a, b, groups = normal(40), normal(40, 1), np.arange(40) // 4
    both = JackknifeSE().fit(Samples(a, b), groups=Samples(groups, groups))
    each = [x.reshape(10, 4).mean(axis=1).std(ddof=1) / 10**0.5 for x in (a, b)]
    assert_allclose(both.std_error_, each)
    assert both.covariance_[0, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_new_values_come_in_the_users_container(frame):
    table, options = frame({"a": X[:, 0], "b": X[:, 1]}), {"scheme": Smoothed(), **FEW}
    named = BootstrapVariance(lambda t, y: t["b"].mean() + y.mean(), **options)
    plain = BootstrapVariance(lambda t, y: t[:, 1].mean() + y.mean(), **options)
    named.fit(table, frame({"y": y})["y"])
    assert_allclose(named.replicates_, plain.fit(X[:, :2], y).replicates_)


@pytest.mark.parametrize("scheme", [Smoothed(), Parametric("norm")])
def test_new_values_of_two_samples_reach_a_function_as_they_do_a_built_in(scheme):
    data = Samples(normal(20), 5 + normal(30, 1))
    function = BootstrapVariance(lambda a, b: [a.mean(), b.mean()], scheme=scheme, **FEW)
    built_in = BootstrapVariance("mean", scheme=scheme, **FEW)
    assert_allclose(function.fit(data).replicates_, built_in.fit(data).replicates_)


def test_a_sampler_of_pairs_or_of_samples():
    def sampler(a, b, rng):
        return a + 1, b + 3

    fit = BootstrapVariance(scheme=Parametric(sampler), **FEW)
    assert_allclose(fit.fit(y, y).bias_, [1, 3])
    assert_allclose(fit.fit(Samples(y, y[:9])).bias_, [1, 3])


def test_correlations_of_three_columns_are_numpys():
    found, expected = (
        BootstrapVariance(f, **FEW).fit(X)
        for f in ("corr", lambda X: np.corrcoef(X.T)[np.triu_indices(3, 1)])
    )
    assert list(found.term_names_) == ["corr(x0, x1)", "corr(x0, x2)", "corr(x1, x2)"]
    assert_allclose(found.replicates_, expected.replicates_)


def test_a_table_and_a_dict_of_arrays_are_named_by_their_parts():
    table = pd.DataFrame(X[:, :2], columns=["a", "b"])
    fit = JackknifeSE(lambda t: t.cov()).fit(table)
    assert list(fit.term_names_) == ["a: a", "a: b", "b: a", "b: b"]
    parts = JackknifeSE(lambda t: {"cov": t.cov().to_numpy().ravel()}).fit(table)
    assert list(parts.term_names_) == [f"cov[{i}]" for i in range(4)]
    assert_allclose(parts.replicates_, fit.replicates_)


@pytest.mark.parametrize(
    ("scheme", "data"), [(Bayesian(), y), (MOutOfN(), y), (Smoothed(), normal(1500))]
)
def test_the_medians_kernel_equals_refitting_under_other_schemes(scheme, data):
    kernel, refit = (
        BootstrapVariance("median", scheme=scheme, engine=engine, **FEW).fit(data)
        for engine in ("auto", "refit")
    )
    assert kernel.engine_ != "refit"
    assert_allclose(kernel.replicates_, refit.replicates_)


def test_a_kernel_shared_among_threads_gives_the_serial_replicates():
    x = normal(3000)
    serial, threads = (
        BootstrapVariance("var", n_resamples=4000, n_jobs=n, random_state=0).fit(x)
        for n in (1, 2)
    )
    assert (serial.replicates_ == threads.replicates_).all()


def test_covariance_with_missing_replicates_is_near_that_of_the_complete_pairs():
    def sometimes(x):
        return [x.mean(), x[:30].mean() if x[-1] < 0.5 or x[-1] == y[-1] else np.nan]

    with pytest.warns(MissingTermWarning):
        fit = BootstrapVariance(sometimes, n_resamples=2000, random_state=0).fit(y)
    expected = pd.DataFrame(fit.replicates_).cov()
    assert_allclose(fit.covariance_, expected, rtol=0.01)


def test_standard_errors_given_by_name_may_come_in_any_order():
    def errors(X):
        return {"b": stats.sem(X[:, 1]), "a": stats.sem(X[:, 0])}

    data = X[:, :2] * [1, 100]
    own = BootstrapVariance(lambda X: dict(zip("ab", X.mean(0))), std_error=errors, **FEW)
    built_in = BootstrapVariance(**FEW)
    assert_allclose(own.fit(data).conf_int(), built_in.fit(data).conf_int())


def test_nulls_and_contrasts_by_name():
    result = BootstrapVariance(**FEW).fit(X).distribution_
    assert result.p_values(null={"mean(x1)": 9}).equals(result.p_values(null=[0, 9, 0]))
    named = result.contrast(pd.DataFrame({"mean(x2)": [2]}, ["twice"]))
    assert list(named.term_names) == ["twice"]
    assert_allclose(named.replicates[:, 0], 2 * result.replicates[:, 2])


def test_a_multiple_of_a_binned_exhaustive_term_keeps_its_exact_variance():
    x = normal(12)
    result = BootstrapVariance(scheme=Exhaustive()).fit(x).distribution_
    assert_allclose(result.contrast([-3]).variance, 9 * x.var() / 12)


def test_block_influence_of_a_mean_is_the_blocks_mean_less_the_whole():
    fit = JackknifeSE(block_length=5).fit(y)
    blocks = [np.roll(y, -start)[:5].mean() for start in fit.left_out_]
    assert_allclose(fit.influence_[:, 0], blocks - y.mean(), atol=1e-12)


def test_a_ratio_of_independent_samples_has_the_delta_methods_t():
    a, b = 10 + normal(200), 10 + normal(300, 1)
    found = bootstrap_test(a, b, statistic="ratio", null=1, **FEW).statistic
    ratio = a.mean() / b.mean()
    std_error = ratio * np.hypot(stats.sem(a) / a.mean(), stats.sem(b) / b.mean())
    assert found == pytest.approx((ratio - 1) / std_error)


def test_a_restricted_test_with_adjusted_residuals_is_near_students():
    options = {"residuals": "leverage", "n_resamples": 4000, "random_state": 0}
    fit = ResidualBootstrapRegressor(**options).fit(X, y)
    t, p = fit.test("x0", X, y, null=0.9)
    assert p == pytest.approx(2 * stats.t.sf(abs(t), 56), abs=4 * (0.25 / 4000) ** 0.5)


def test_predictions_of_a_studentized_regressor_use_its_refits():
    options = {"statistic": "intercept_", "n_resamples": 6, "random_state": 0}
    nested, plain = (
        ResidualBootstrapRegressor(LinearRegression(), interval=method, **options).fit(X, y)
        for method in ("studentized", "normal")
    )
    assert_allclose(nested.predict_interval(X[:2]), plain.predict_interval(X[:2]))


def test_candidates_are_compared_by_the_scorer_that_the_search_refits_by():
    grid, scoring = {"alpha": [1, 50]}, {"fit": "r2", "error": "neg_mean_absolute_error"}
    several = GridSearchCV(Ridge(), grid, scoring=scoring, refit="error").fit(X, y)
    single = GridSearchCV(Ridge(), grid, scoring=scoring["error"]).fit(X, y)
    found, expected = (compare_candidates(s, X, y, **FEW) for s in (several, single))
    assert found.to_frame().equals(expected.to_frame())


@pytest.mark.filterwarnings("ignore")  # scikit-learn warns of the absent class.
def test_a_class_that_a_fold_never_saw_has_probability_zero():
    X, y = classification()
    y[:3] = 2
    cv, model = KFold(3), LogisticRegression()
    search = GridSearchCV(model, {"C": [1.0]}, cv=cv).fit(X, y)
    found = compare_candidates(search, X, y, scoring="neg_log_loss", **FEW)
    pooled = cross_val_predict(model, X, y, cv=cv, method="predict_proba")
    assert_allclose(found.scores.estimate, -log_loss(y, pooled))


def test_recursive_elimination_chooses_its_own_number_of_features():
    selector = BootstrapSelector(RFE(Ridge(), n_features_to_select=2), **FEW).fit(X, y)
    assert selector.selection_frequency_.sum() == pytest.approx(2)
    assert selector.support_.tolist() == [False, True, True]
