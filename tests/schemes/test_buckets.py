"""Buckets give the ordinary bootstrap's answers, and their kernels give those of refits."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model as lm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import BootstrapVariance, Samples, combine, compare_samples
from skboot.kernels.linear._expansion import Expansion
from skboot.schemes import Independent

FEW = Independent(n_buckets=400)


def scheme_line(result):
    return str(result.summary()).partition("Scheme")[2].partition("Resamples")[0]


def error_of_std_errors(n_buckets, n_resamples):
    """Four times the relative error that the dealing and the draws leave."""
    return 4 * np.sqrt(1 / (2 * n_buckets) + 1 / (2 * n_resamples))


@pytest.mark.parametrize(
    ("n", "scheme", "buckets"),
    [
        (199_999, None, False),
        (200_000, None, True),
        (200_000, Independent(n_buckets=None), False),
        (799, FEW, False),
        (800, FEW, True),
    ],
)
def test_the_header_says_whether_there_are_buckets(n, scheme, buckets):
    x = np.random.default_rng(0).normal(size=n)
    fit = BootstrapVariance(scheme=scheme, n_resamples=100).fit(x)
    assert ("buckets" in scheme_line(fit)) == ("buckets" in fit.explain()) == buckets


def test_a_shortcut_claims_no_buckets():
    fit = BootstrapVariance().fit(np.arange(200_000) % 2)
    assert fit.engine_ == "distinct_values" and "buckets" not in scheme_line(fit)


@pytest.mark.parametrize("n_buckets", [0, 99, 400.5, True, "many"])
def test_a_bad_number_of_buckets_is_refused(n_buckets):
    with pytest.raises(ValueError, match="n_buckets=.* at least 100"):
        BootstrapVariance(scheme=Independent(n_buckets)).fit(range(1000))


@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_sorted_values_far_from_zero_get_the_textbook_standard_error(statistic):
    x = 1e4 + np.sort(np.random.default_rng(0).normal(size=208_001))
    fit = BootstrapVariance(statistic, n_resamples=4000).fit(x)
    expected = x.std() * len(x) ** (0.5 if statistic == "total" else -0.5)
    assert fit.std_error_[0] == pytest.approx(expected, rel=error_of_std_errors(8000, 4000))


@pytest.mark.slow
def test_clusters_stay_whole_in_their_buckets():
    rng = np.random.default_rng(0)
    user = rng.integers(250_000, size=750_000)
    x, arm = rng.normal(size=250_000)[user], user % 2
    result = compare_samples(x, arm, groups=user, n_resamples=2000)
    variances = [
        (np.bincount(user[rows], x[rows] - x[rows].mean()) ** 2).sum() / rows.sum() ** 2
        for rows in (arm == 0, arm == 1)
    ]
    expected = np.sqrt([*variances, sum(variances)])
    assert "buckets" in scheme_line(result)
    np.testing.assert_allclose(result.std_error, expected, error_of_std_errors(4000, 2000))


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2500, 4000), st.integers(1, 3), st.booleans())
def test_every_stratum_keeps_its_number_of_units(n_units, n_strata, clustered):
    unit = np.repeat(np.arange(n_units), 1 + clustered * (np.arange(n_units) % 3))
    stratum = np.minimum(unit % 7, n_strata - 1)
    shares = np.eye(n_strata)[stratum] / np.bincount(unit)[unit, None]
    for statistic in ("total", lambda X: X.sum(axis=0)):
        fit = BootstrapVariance(statistic, scheme=FEW, n_resamples=5, random_state=0)
        fit.fit(shares, strata=stratum, groups=unit if clustered else None)
        assert "buckets" in scheme_line(fit)
        np.testing.assert_allclose(fit.replicates_ / fit.estimate_, 1)


@pytest.mark.parametrize("statistic", ["mean", "std", "median"])
def test_samples_give_the_same_replicates_by_either_engine(statistic):
    rng = np.random.default_rng(0)
    samples = Samples(rng.normal(size=701), rng.exponential(size=299))
    kernel, refit = (
        BootstrapVariance(
            statistic, scheme=FEW, n_resamples=30, engine=engine, random_state=0
        ).fit(samples)
        for engine in ("auto", "refit")
    )
    assert kernel.engine_ != "refit" and "buckets" in scheme_line(kernel)
    np.testing.assert_allclose(kernel.replicates_, refit.replicates_, atol=1e-12)


def test_fits_combine_only_if_both_have_the_same_buckets():
    x = np.random.default_rng(0).normal(size=1000)
    first, second, plain = (
        BootstrapVariance(name, scheme=scheme, n_resamples=50, random_state=0).fit(x)
        for name, scheme in [("mean", FEW), ("std", FEW), ("std", None)]
    )
    assert len(combine({"a": first, "b": second}).term_names) == 2
    with pytest.raises(ValueError, match="draw in different ways"):
        combine({"a": first, "b": plain})


EXACT = {"solver": "newton-cholesky", "tol": 1e-10}
SMOOTH = {
    "logistic": (lm.LogisticRegression(**EXACT), "event"),
    "balanced": (lm.LogisticRegression(class_weight="balanced", **EXACT), "event"),
    "scaled": (make_pipeline(StandardScaler(), lm.LogisticRegression(**EXACT)), "event"),
    "multinomial": (lm.LogisticRegression(tol=1e-9, max_iter=2000), "class"),
    "Poisson": (lm.PoissonRegressor(alpha=0, **EXACT), "count"),
    "gamma": (lm.GammaRegressor(alpha=1e-4, **EXACT), "amount"),
    "Probit": (sm.Probit, "event"),
    "negative binomial": (sm.NegativeBinomial, "count"),
}


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.slow
def test_smooth_models_match_refits_with_a_rare_level_and_heavy_tails(
    name, clustered, monkeypatch
):
    rng, n, (model, kind) = np.random.default_rng(0), 20_000, SMOOTH[name]
    X = np.c_[rng.normal(size=n), rng.standard_t(3, n) / 3, np.arange(n) % 300 == 0]
    signal = X @ [0.5, 0.2, 0.5] - 0.5
    y = {
        "event": 1 * (signal + rng.logistic(size=n) > 0),
        "class": np.digitize(signal + rng.logistic(size=n), [-1, 0.5]),
        "count": rng.poisson(rng.gamma(2, np.exp(signal))),
        "amount": rng.gamma(2, np.exp(signal)),
    }[kind]
    arguments = {"groups": np.arange(n) // 3} if clustered else {}
    if isinstance(model, type):
        model = model(y, sm.add_constant(X))
    else:
        arguments |= {"X": X, "y": y}
        if name == "logistic":
            arguments["sample_weight"] = rng.uniform(0, 2, n)
    kept, expanded = [], Expansion.expanded
    monkeypatch.setattr(
        Expansion, "expanded", lambda e, *a: kept.append(len(e.scale)) or expanded(e, *a)
    )
    kernel, refit = (
        BootstrapVariance(model, scheme=FEW, n_resamples=8, engine=engine, random_state=0)
        for engine in ("auto", "refit")
    )
    gaps = kernel.fit(**arguments).replicates_ - refit.fit(**arguments).replicates_
    assert kernel.engine_ == "glm" and 0 < max(kept) < n / 4
    assert np.sqrt(np.mean((gaps / refit.std_error_) ** 2)) < 0.02


@pytest.mark.parametrize("width", [3, 60])
@pytest.mark.parametrize(
    "model", [lm.LinearRegression(), make_pipeline(StandardScaler(), lm.Ridge())]
)
def test_least_squares_matches_refits(model, width):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(6001, width)), rng.normal(size=(6001, 2))
    kernel, refit = (
        BootstrapVariance(
            model, scheme=FEW, n_resamples=8, engine=engine, random_state=0
        ).fit(X, y)
        for engine in ("auto", "refit")
    )
    assert kernel.engine_ == "least_squares"
    np.testing.assert_allclose(kernel.replicates_, refit.replicates_, atol=1e-9)
