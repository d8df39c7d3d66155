"""Inputs that break an assumption which the code once made of another library or part."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    OneHotEncoder,
    StandardScaler,
)
from sklearn.tree import DecisionTreeRegressor

from skboot import BootstrapVariance, Truncated, combine, compare_samples, summary_table
from skboot._data.times import places_in_time
from skboot.exceptions import ReliabilityWarning
from skboot.inspection import MarginalEffects, PartialDependence, Predictions
from skboot.model_selection import bootstrap_metric, cross_val_interval
from skboot.schemes import Exhaustive, Frequency, ReplicateWeights
from skboot.statistics import Quantile

pytestmark = pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
SKEWED = np.random.default_rng(0).exponential(size=(30, 2))


def by_both_engines(estimator, *data, n_resamples=100, **options):
    return (
        BootstrapVariance(
            estimator, n_resamples=n_resamples, random_state=0, engine=engine, **options
        ).fit(*data)
        for engine in ("auto", "refit")
    )


def test_a_tall_sparse_matrix_keeps_the_interval_for_few_events():
    n = 150_000
    X = sparse.csr_array(([1.0], ([0], [1])), shape=(n, 30))
    upper = BootstrapVariance(n_resamples=100).fit(X).conf_int()["upper"].iloc[:2]
    assert_allclose(upper, stats.beta.ppf(0.975, [1, 2], n), rtol=0.1)


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    ("seed", "family"),
    [(1, sm.families.Gamma()), (2, sm.families.Gaussian(sm.families.links.InversePower()))],
)
def test_a_glm_with_an_inverse_link_is_refitted_within_its_domain(seed, family):
    rng = np.random.default_rng(seed)
    X = sm.add_constant(rng.normal(size=(80, 2)))
    y = np.exp(0.5 + 0.4 * X[:, 1]) * rng.gamma(2, 0.5, 80)
    kernel, refit = by_both_engines(sm.GLM(y, X, family=family))
    known = ~np.isnan(refit.replicates_)
    assert known.mean() > 0.8
    assert_allclose(kernel.replicates_[known], refit.replicates_[known], atol=2e-3)


def test_partial_dependence_follows_a_scaler_that_clips():
    rng = np.random.default_rng(5)
    X = rng.exponential(size=(40, 1))
    y = X[:, 0] + 0.3 * rng.normal(size=40)
    model = make_pipeline(MinMaxScaler(clip=True), StandardScaler(), Ridge())
    kernel, refit = by_both_engines(
        model, X, y, statistic=PartialDependence(0), n_resamples=200
    )
    assert_allclose(kernel.replicates_, refit.replicates_, atol=1e-8)


def test_the_exact_bootstrap_of_a_tail_quantile_keeps_the_interval_of_ranks():
    x = SKEWED[:, 0]
    with pytest.warns(ReliabilityWarning, match="too small to bound"):
        exact = BootstrapVariance(Quantile(0.95), scheme=Exhaustive()).fit(x)
    assert_allclose(exact.conf_int(), BootstrapVariance(Quantile(0.95)).fit(x).conf_int())


def test_labelled_floors_are_not_read_by_position():
    with pytest.raises(TypeError, match="by position"):
        Truncated(0, pd.Series({"b": 1, "a": 2}))


def test_terms_keep_their_own_floors_when_they_are_combined():
    fit = BootstrapVariance(variance=Truncated(0, [0.1, 9]), random_state=0).fit(SKEWED)
    parts = {"b": fit.select("mean(x1)"), "a": fit.select("mean(x0)")}
    assert_allclose(combine(parts).variance, fit.variance_[::-1])


@pytest.mark.parametrize(
    "design",
    [{"population_size": 99}, {"groups": np.c_[np.arange(30) % 5, np.arange(30) // 5]}],
)
def test_resamples_that_are_not_one_set_of_rows_are_refused_for_that_reason(design):
    fit = BootstrapVariance(n_resamples=50).fit(SKEWED, **design)
    with pytest.raises(ValueError, match="rows cannot be listed"):
        fit.resample_rows(SKEWED, **design)


ROWS = np.arange(240)
x, noise = np.random.default_rng(0).normal(size=(2, len(ROWS)))
FEW = {"n_resamples": 20, "random_state": 0}


def test_a_step_that_reads_the_index_sees_it_in_changed_rows():
    X = pd.DataFrame({"x": x}, index=pd.Index(1780 + ROWS, name="year"))
    with_year = FunctionTransformer(lambda frame: frame.assign(year=frame.index))
    model = make_pipeline(with_year, Ridge()).fit(X, x + 0.05 * ROWS)
    fit = BootstrapVariance(model, statistic=PartialDependence("x", [0]), **FEW)
    assert_allclose(fit.fit(X, x + 0.05 * ROWS).estimate_, model.predict(X * 0).mean())


def test_polars_nulls_stay_nulls_in_changed_rows():
    pl = pytest.importorskip("polars")
    X = pl.DataFrame({"a": np.where(ROWS % 3, x, np.nan), "b": noise}).fill_nan(None)
    y = np.where(ROWS % 3, x, 5)
    filling = FunctionTransformer(lambda frame: frame.fill_null(-9).to_numpy())
    model = make_pipeline(filling, DecisionTreeRegressor(max_depth=4, random_state=0))
    fit = BootstrapVariance(model, statistic=PartialDependence("b", [0]), **FEW).fit(X, y)
    assert_allclose(fit.estimate_, model.fit(X, y).predict(X.with_columns(b=0.0)).mean())


def test_unnamed_columns_of_scores_are_not_taken_for_classes():
    y = (ROWS % 12).astype(str)
    scores = pd.DataFrame(np.where(y[:, None] == np.unique(y), 0.89, 0.01))
    with pytest.raises(ValueError, match="count from 0"):
        bootstrap_metric(y, scores, log_loss, **FEW)


@pytest.fixture
def curved():
    weights = np.where(x > 0, 10.0, 1)
    return pd.DataFrame({"x": x, "y": x**2 + noise, "w": weights, "high": x > 0})


def effects_of(result, **options):
    return BootstrapVariance(result, statistic=MarginalEffects(**options), **FEW).fit()


def test_a_gee_averages_its_effects_with_its_weights(curved):
    result = smf.gee(
        "y ~ x + I(x**2)", ROWS // 4, curved, weights=curved.w.to_numpy()
    ).fit()
    slopes = result.params.iloc[1] + 2 * result.params.iloc[2] * x
    assert_allclose(effects_of(result).estimate_, np.average(slopes, weights=curved.w))


def test_labels_in_another_order_than_a_formulas_rows_get_a_warning(curved):
    shuffled = curved.sample(frac=1, random_state=0)
    result = smf.wls("y ~ x + I(x**2)", shuffled, weights=shuffled.w).fit()
    with pytest.warns(ReliabilityWarning, match="by has the rows' index in another order"):
        effects_of(result, by=curved.high)
    factors = np.random.default_rng(1).choice([0.5, 1.5], (len(ROWS), 8))
    survey = BootstrapVariance(result, scheme=ReplicateWeights("fay", rho=0.5))
    with pytest.warns(ReliabilityWarning, match="replicate_weights has the rows' index"):
        survey.fit(replicate_weights=pd.DataFrame(factors).mul(curved.w, axis=0))


def test_subgroup_labels_skip_the_rows_that_a_formula_dropped(curved):
    result = smf.ols("y ~ x + I(x**2)", curved.assign(y=curved.y.mask(ROWS < 9))).fit()
    by_labels, by_name = (effects_of(result, by=by) for by in (curved.high, "high"))
    assert_allclose(by_labels.estimate_, by_name.estimate_)


def test_counts_reach_the_steps_inside_a_transformed_target():
    model = TransformedTargetRegressor(make_pipeline(StandardScaler(), Ridge(3000)))
    X, y, counts = x[:, None], x + noise, np.where(abs(x) > 1.3, 30, 1)
    fit = BootstrapVariance(
        model, statistic=Predictions([[1.0]]), scheme=Frequency(), **FEW
    )
    repeated = clone(model).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(
        fit.fit(X, y, sample_weight=counts).estimate_, repeated.predict([[1.0]])
    )


def test_an_encoder_that_pools_rare_levels_is_not_fitted_to_counts_as_if_rows():
    model = make_pipeline(OneHotEncoder(min_frequency=20), Ridge())
    fit = BootstrapVariance(model, scheme=Frequency(), **FEW)
    with pytest.raises(ValueError, match="OneHotEncoder does not accept sample_weight"):
        fit.fit(ROWS[:, None] % 20, noise, sample_weight=np.full(len(ROWS), 5))


def test_a_tally_is_not_cross_validated_by_its_rows():
    tally = pd.DataFrame({"a": np.arange(8) // 2, "b": [0, 1] * 4, "n": 100 + np.arange(8)})
    model = smf.glm("b ~ a", tally, freq_weights=tally.n, family=sm.families.Binomial())
    with pytest.raises(ValueError, match="Repeat each row"):
        cross_val_interval(model.fit())


def test_clusters_in_another_order_are_not_combined():
    panel = pd.DataFrame({"firm": ROWS // 6, "x": ROWS % 2, "y": np.rint(noise)})
    fits = {
        name: BootstrapVariance(smf.ols("y ~ x", rows).fit(), **FEW).fit(groups=rows.firm)
        for name, rows in {"a": panel, "b": panel[::-1]}.items()
    }
    with pytest.raises(ValueError, match="not in the same order"):
        combine(fits)


@pytest.mark.parametrize("kinds", [("M8[ns]", "M8[us]"), (int, float), (int, object)])
def test_equal_indexes_of_different_types_are_combined(kinds):
    labels = pd.date_range("2020", periods=240) if "M8[ns]" in kinds else pd.Index(ROWS + 5)
    a, b = (
        BootstrapVariance(**FEW).fit(pd.Series(values, labels.astype(kind)))
        for values, kind in zip((x, noise), kinds)
    )
    assert_allclose(combine({"a": a, "b": b}).estimate, [x.mean(), noise.mean()])


def test_a_backtest_names_a_class_that_is_never_tested():
    y, cv = np.where(ROWS < 12, 0, 1 + (noise > 0)), TimeSeriesSplit(4)
    with pytest.raises(ValueError, match="only in rows that are never tested"):
        cross_val_interval(
            LogisticRegression(), x[:, None], y, cv=cv, scoring="neg_log_loss"
        )


@pytest.mark.parametrize("kind", [lambda d: d.tz_localize("UTC"), lambda d: d.date])
def test_dates_of_any_type_are_no_covariates(kind):
    dates = pd.Series(kind(pd.Timestamp("2020") + pd.to_timedelta(ROWS % 9, "D")))
    with pytest.raises(ValueError, match="holds times"):
        compare_samples(x, ROWS % 2, covariates=dates)


@pytest.mark.parametrize(
    "labels",
    [["2020.25", "2020.5", "2020.75"], ["FY98", "FY99", "FY00"], ["1119", "1219", "0120"]],
)
def test_periods_in_text_are_never_put_in_the_wrong_order(labels):
    assert places_in_time(labels) is None


def test_a_term_of_one_stratum_keeps_its_degrees_of_freedom():
    strata = np.arange(8000) % 40
    values = np.random.default_rng(0).normal(size=len(strata)) + 0.25 * (strata == 0)
    means = BootstrapVariance(
        lambda rows: np.bincount(rows[:, 1].astype(int), rows[:, 0])[:4] / 200,
        n_resamples=1000,
        random_state=0,
    ).fit(np.c_[values, strata], strata=strata)
    test = means.joint_test(np.eye(4))
    # Each mean is of 200 normal values, so the test is nearly one of chi-square.
    assert_allclose(test.pvalue, stats.chi2.sf(4 * test.statistic, 4), rtol=0.4)


@pytest.mark.parametrize("clusters", [None, 3])
def test_a_rare_event_among_many_rows_has_no_wild_upper_end(clusters):
    units = np.arange(600_000) // (clusters or 1)
    events, groups = (units < 2) * 0.5, None if clusters is None else units
    fit = BootstrapVariance(n_resamples=1000, random_state=0).fit(events, groups=groups)
    assert (
        fit.conf_int()["upper"].item() < 3 * stats.gamma.ppf(0.975, 3) / 2 * events.mean()
    )


def test_ranking_a_loss_from_the_greatest_down_gets_a_warning():
    errors = bootstrap_metric(x, {"near": x + noise, "far": -9 * x}, "mean_absolute_error")
    with pytest.warns(ReliabilityWarning, match="mean_absolute_error is a loss"):
        errors.ranks()


def test_the_stars_of_a_table_follow_its_adjustment():
    fit = BootstrapVariance(n_resamples=1000, random_state=0).fit(
        noise.reshape(-1, 12) + 0.5
    )
    plain, adjusted = (
        str(
            summary_table(
                {"a": fit.distribution_.contrast(np.eye(12))}, stars=[0.05], adjust=adjust
            )
        )
        for adjust in (None, "holm")
    )
    assert adjusted.count("*") < plain.count("*")
