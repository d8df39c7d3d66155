"""Infinite replicates, and fits that have no bound, count in the tails."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import bootstrap, drawn_rows, normal
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression, PoissonRegressor, TweedieRegressor

from skboot import BlockBootstrap, BootstrapVariance, JackknifeSE, plots
from skboot.exceptions import MonteCarloWarning, SkbootWarning
from skboot.schemes import Exhaustive, MOutOfN

SURVIVAL = np.r_[1:13, [np.inf] * 9]
X, Y = np.arange(1.0, 9)[:, None], np.array([0, 0, 0, 1, 0, 1, 1, 1])
METHODS = ["normal", "t", "percentile", "basic", "bc", "bca", "widened"]


def test_the_median_of_censored_times_has_an_open_end():
    fit = bootstrap(np.median).fit(SURVIVAL)
    loop = [np.median(SURVIVAL[rows]) for rows in drawn_rows(21, 2000, 0)]
    assert_array_equal(fit.replicates_[:, 0], loop)
    assert fit.conf_int(method="percentile").iloc[0].tolist() == [7, np.inf]
    assert (fit.n_failed_, fit.std_error_[0]) == (0, np.inf)
    assert fit.distribution_.cdf(12) == np.isfinite(loop).mean()
    assert "are infinite" in str(fit.summary())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_no_method_closes_it(method, sign):
    fit = bootstrap(np.median, 200).fit(sign * SURVIVAL)
    assert fit.conf_int(method=method).iloc[0, int(sign > 0)] == sign * np.inf
    assert fit.p_values(null=sign * 1e9, method=method).item() > 0.05


@pytest.mark.parametrize(
    "fit",
    [
        bootstrap(np.median, 100, interval="studentized"),
        bootstrap(np.median, 200, scheme=MOutOfN()),
        bootstrap(np.median, 200, variance="truncated"),
        bootstrap(np.median, 200, variance="quantile"),
        BlockBootstrap(np.median, block_length=2, n_resamples=200),
    ],
)
def test_nor_does_any_scheme_or_variance(fit):
    assert (
        fit.fit(np.random.default_rng(0).permutation(SURVIVAL)).conf_int().upper.item()
        == np.inf
    )
    assert "inf" in fit.summary().to_latex()


def test_an_exact_distribution_keeps_its_mass_at_infinity():
    fit = BootstrapVariance(np.median, scheme=Exhaustive()).fit([1, 2, np.inf])
    assert_allclose(fit.distribution_.cdf(2), 20 / 27)


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_a_ratio_whose_denominator_can_vanish(engine):
    data = np.c_[1 + normal(40) ** 2, np.arange(40) < 2]
    # Neither part can be negative, so the ratio keeps its own replicates' interval.
    with pytest.warns(MonteCarloWarning, match="most extreme replicate"):
        fit = bootstrap("ratio", 400, engine=engine).fit(data)
    assert fit.conf_int().upper.item() == np.inf
    assert_array_equal(
        np.isinf(fit.replicates_[:, 0]), [r.min() > 1 for r in drawn_rows(40, 400, 0)]
    )


def test_a_few_infinities_leave_the_ends_finite_and_truncation_tames_them():
    data = np.c_[1 + normal(40) ** 2, np.arange(40) < 6]
    fit = bootstrap("ratio", variance="truncated", interval="percentile").fit(data)
    assert np.isinf(fit.replicates_).any()
    assert np.isfinite([*fit.conf_int().iloc[0], *fit.std_error_]).all()


def test_derived_terms_and_plots():
    data = np.c_[SURVIVAL, np.arange(21)]
    result = bootstrap(lambda X: np.median(X, axis=0), 400).fit(data).distribution_
    assert result.contrast([-1, 1]).conf_int().lower.item() == -np.inf
    assert np.isfinite(result.contrast([0, 1]).std_error)
    assert result.apply(lambda t: 1 / t[0]).conf_int().lower.item() == 0
    assert (
        result.conf_int(scale=(np.arcsinh, np.sinh), simultaneous=True).upper.iloc[0]
        == np.inf
    )
    for display in (plots.HistogramDisplay, plots.QQDisplay, plots.ForestDisplay):
        ax = display.from_estimator(result, ax=Figure().subplots()).ax_
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def separated(rows):
    x, y = X[rows, 0], Y[rows]
    return 0 < y.sum() < 8 and x[y == 0].max() <= x[y == 1].min()


@pytest.mark.filterwarnings("ignore:.*Perfect separation")
@pytest.mark.parametrize("kind", ["scikit-learn", "statistic", "Logit", "GLM", "odds"])
@pytest.mark.slow
def test_separated_resamples_open_the_end_that_they_fill(kind):
    design, free = sm.add_constant(X), LogisticRegression(C=np.inf)
    model, statistic, data = {
        "scikit-learn": (free, None, (X, Y)),
        "statistic": (free, lambda m: m.coef_[0], (X, Y)),
        "Logit": (sm.Logit(Y, design), None, ()),
        "GLM": (sm.GLM(Y, design, sm.families.Binomial()), None, ()),
        "odds": (sm.Logit(Y, design), lambda r: np.exp(r.params[1]), ()),
    }[kind]
    with pytest.warns(SkbootWarning):
        fit = bootstrap(model, 200, statistic=statistic).fit(*data)
    assert fit.n_failed_ >= sum(map(separated, drawn_rows(8, 200, 0))) > 100
    for method in METHODS:
        assert fit.conf_int(method=method).upper.iloc[-1] == np.inf
    assert np.isfinite(fit.std_error_).all()
    assert fit.distribution_.apply(lambda t: -t[-1]).conf_int().lower.item() == -np.inf


def test_a_jackknife_with_a_separated_leave_out_has_no_ends():
    with pytest.warns(SkbootWarning):
        fit = JackknifeSE(LogisticRegression(C=np.inf)).fit(X, Y)
    assert np.isinf(fit.conf_int()).all(axis=None)


@pytest.mark.filterwarnings(
    "ignore::UserWarning:statsmodels", "ignore::RuntimeWarning:statsmodels"
)
@pytest.mark.parametrize(
    "kind",
    ["Poisson", "NegativeBinomial", "GLM", "statistic", "bfgs", "sklearn", "Tweedie"],
)
def test_a_level_of_mostly_zeros_is_separated_in_any_model_of_counts(kind):
    rng, level = np.random.default_rng(0), (np.arange(80) < 12) * 1.0
    y = np.r_[[0] * 10, 1, 3, rng.negative_binomial(2, 0.4, 68)]
    design, data = sm.add_constant(level), (level[:, None], y)
    model, statistic, data = {
        "Poisson": (sm.Poisson(y, design), None, ()),
        "NegativeBinomial": (sm.NegativeBinomial(y, design), None, ()),
        "GLM": (sm.GLM(y, design, sm.families.NegativeBinomial(alpha=1)), None, ()),
        "statistic": (sm.Poisson(y, design), lambda r: r.params, ()),
        "bfgs": (sm.Poisson(y, design).fit(method="bfgs", disp=0), lambda r: r.params, ()),
        "sklearn": (PoissonRegressor(alpha=0), None, data),
        "Tweedie": (TweedieRegressor(power=1.5, alpha=0), None, data),
    }[kind]
    with pytest.warns(SkbootWarning):
        fit = bootstrap(model, 100, statistic=statistic).fit(*data)
    zeros = [not np.isin([10, 11], rows).any() for rows in drawn_rows(80, 100, 0)]
    assert_array_equal(np.isnan(fit.replicates_[:, 1]), zeros)
    assert fit.conf_int().lower.iloc[1] == -np.inf
    assert np.isfinite(fit.conf_int().iloc[0]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
def test_separation_leaves_what_is_bounded_within_its_bounds():
    def read(model):
        return [
            model.predict_proba([[4.0]])[0, 1],
            -model.intercept_[0] / model.coef_[0, 0],
        ]

    free = LogisticRegression(C=np.inf)
    chance, boundary = bootstrap(free, 100, statistic=read).fit(X, Y).conf_int().to_numpy()
    assert 0 <= chance[0] < chance[1] <= 1
    assert np.isfinite(boundary).all()
    odds = bootstrap(free, 100).fit(X, Y).distribution_.apply(np.exp).conf_int()
    assert odds.lower.iloc[0] == pytest.approx(0, abs=1e-9)
    assert odds.upper.iloc[1] == np.inf


@pytest.mark.filterwarnings("ignore::skboot.exceptions.ResampleWarning")
def test_a_quantile_next_to_infinity_is_that_of_numpys_median():
    median = bootstrap(np.median, 200).fit(SURVIVAL)
    assert_array_equal(
        bootstrap(lambda v: np.percentile(v, 50), 200).fit(SURVIVAL).replicates_,
        median.replicates_,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_statsmodels_keeps_the_side_of_a_separated_slope():
    x, y = np.arange(12.0), np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1])
    lower, upper = bootstrap(sm.Logit(y, sm.add_constant(x)), 300).fit().conf_int().iloc[1]
    assert 0 < lower < upper == np.inf
