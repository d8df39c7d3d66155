"""Laws that need no known answer, over every public entry point and on generated data.

Each pair of a law and an entry point gets one example. To run more, set SKBOOT_EXAMPLES.
"""

import inspect
import os
import pickle
import zlib
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import statsmodels.api as sm
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import skboot
from laws.entry_points import ENTRIES, TAKE_NO_DATA
from laws.problem import Problem, distribution_of, numbers

EXAMPLES = int(os.environ.get("SKBOOT_EXAMPLES", "1"))
ARRAYS = ("X", "y", "label", "score", "guess", "arm", "groups", "weights")
LABELS = ("label", "guess", "arm", "groups")


def over(*needs, entries=ENTRIES):
    """Run a law over the entry points that take all of these."""
    suited = [entry for entry in entries if set(needs) <= set(entry.takes)]
    return pytest.mark.parametrize("entry", suited, ids=lambda entry: entry.name)


@pytest.fixture(params=range(EXAMPLES))
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture
def problem(entry, rng):
    """It has clusters, and weights, half of the time that the entry point takes them."""
    problem, n = (drawn := Problem.drawn(rng)), len(drawn.y)
    if "groups" in entry.takes and rng.random() < 0.5:
        problem = replace(problem, groups=rng.permutation(n) % int(rng.integers(16, 24)))
    if "weights" in entry.takes and rng.random() < 0.5:
        problem = replace(problem, weights=rng.uniform(0.5, 2, n))
    return problem


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def changed(problem, change, names=ARRAYS):
    given = {name: getattr(problem, name) for name in names}
    return replace(problem, **{k: change(v) for k, v in given.items() if v is not None})


def assert_same(found, right, keys=None, tolerance=1e-6):
    found, right = numbers(found), numbers(right)
    for key in keys or right:
        size = np.abs(right[key][np.isfinite(right[key])]).max(initial=0)
        assert_allclose(found[key], right[key], tolerance, tolerance * size, err_msg=key)


def test_every_public_name_is_under_the_laws():
    modules = [skboot, *filter(inspect.ismodule, map(vars(skboot).get, skboot.__all__))]
    public = {n for m in modules for n in m.__all__ if not inspect.ismodule(getattr(m, n))}
    assert public - TAKE_NO_DATA == {entry.name.partition(":")[0] for entry in ENTRIES}


def in_pandas(values):
    return pd.Series(values) if values.ndim == 1 else pd.DataFrame(values)


def in_polars(values):
    return pl.Series(values) if values.ndim == 1 else pl.DataFrame(values)


CONTAINERS = {
    "list": (np.ndarray.tolist, ARRAYS),
    "column": (lambda values: values.reshape(len(values), -1), ARRAYS),
    "one column of a frame": (pd.DataFrame, ARRAYS),
    "pandas": (lambda values: in_pandas(values).rename(lambda i: 1000 - i), ARRAYS),
    "nullable": (lambda values: in_pandas(values).convert_dtypes(), ARRAYS),
    "objects": (lambda values: values.astype(object), ARRAYS),
    "objects in pandas": (lambda values: in_pandas(values).astype(object), ARRAYS),
    "categorical": (lambda values: pd.Series(values, dtype="category"), LABELS),
    "polars": (in_polars, ARRAYS),
}


@over()
@pytest.mark.slow
def test_another_container_gives_the_same_result(entry, problem, rng):
    right = entry(problem)
    for kind in rng.choice(list(CONTAINERS), 3, replace=False):
        print(kind)
        assert_same(entry(changed(problem, *CONTAINERS[kind])), right)


@over()
def test_other_names_give_the_same_result(entry, problem, rng):
    classes = np.array(pick(rng, [("no", "yes"), (-1, 1), (False, True), (2.0, 5.0)]))
    renamed = changed(problem, classes.take, ("label", "guess"))
    renamed = changed(renamed, np.array(["new", "old"]).take, ("arm",))
    renamed = changed(renamed, rng.permutation(np.arange(99).astype(str)).take, ("groups",))
    renamed = replace(renamed, X=pd.DataFrame(problem.X, columns=["z", "y", "x"]))
    assert_same(entry(renamed), entry(problem))


SIGNS = {
    "BootstrapVariance: logistic": -1,
    "MarginalEffects: LogisticRegression": -1,
    "bootstrap_metric: accuracy": 1,
    "bootstrap_metric: f1_macro": 1,
    "bootstrap_metric: roc_auc": 1,
    "bootstrap_metric: log_loss": 1,
}
"""What becomes of a result when the other class is the positive one."""


@over(entries=[entry for entry in ENTRIES if entry.name in SIGNS])
def test_classes_in_the_other_order_change_at_most_the_sign(entry, problem):
    swapped = changed(problem, lambda values: 1 - values, ("label", "guess", "score"))
    found, right = numbers(entry(swapped)), numbers(entry(problem))
    for key in ("estimate", "replicates"):
        assert_allclose(SIGNS[entry.name] * found[key], right[key], atol=1e-6)


def ill_conditioned(X, rng):
    X, j = X.copy(), rng.integers(3)
    nearly_another = X[:, j - 1] + 10.0 ** -rng.integers(3, 9) * X[:, j]
    X[:, j] = pick(rng, [X[:, j] * 1e9, X[:, j] * 1e-9, X[:, j] + 1e9, nearly_another])
    return X


SCALED = [e for e in ENTRIES if e.bounds != (0, np.inf) and "Selector" not in e.name]


@over("model", "engine", entries=SCALED)
@pytest.mark.slow
def test_an_ill_conditioned_column_gives_what_refitting_does(entry, problem, rng):
    problem = replace(problem, X=ill_conditioned(problem.X, rng))
    fast, slow = (
        distribution_of(entry(replace(problem, options={"engine": engine})))
        for engine in ("auto", "refit")
    )
    assert_array_equal(fast.estimate, slow.estimate)
    assert_allclose(
        fast.std_error, slow.std_error, 0.02, 1e-12 * np.abs(slow.estimate).max()
    )


WEIGHTED = [entry for entry in ENTRIES if entry.fixed_estimate]
WEIGHTED = [entry for entry in WEIGHTED if {"weights", "counts"} & set(entry.takes)]


@over(entries=WEIGHTED)
def test_rows_of_no_weight_change_no_estimate(entry, problem, rng):
    n = len(problem.y)
    problem = replace(problem, weights=rng.integers(1, 4, n))
    longer = changed(problem, lambda values: np.concatenate([values, values[:9]]))
    longer.weights[n:], longer.score[n:] = 0, rng.random(9)
    longer.X[n:] += 30
    longer.y[n:] -= 30
    assert_same(entry(longer), entry(problem), ["estimate"])


@over(entries=[entry for entry in WEIGHTED if "median" not in entry.name])
def test_whole_weights_give_the_estimate_of_repeated_rows(entry, problem, rng):
    counts = rng.integers(1, 4, len(problem.y))
    repeated = changed(replace(problem, weights=None), lambda v: v.repeat(counts, axis=0))
    assert_same(entry(replace(problem, weights=counts)), entry(repeated), ["estimate"])


def one_step(model):
    return Pipeline([("last", clone(model))])


def search_of_one(model):
    return GridSearchCV(one_step(model), {"last": [clone(model)]}, cv=2)


@over("model")
@pytest.mark.parametrize("spelling", [one_step, search_of_one])
@pytest.mark.slow
def test_a_model_spelled_another_way_gives_the_same_result(entry, problem, spelling):
    options = {} if "Jackknife" in entry.name else {"n_resamples": 8}
    problem = replace(problem, options=options)
    found = entry(replace(problem, spell_model=spelling))
    # Only a model of known algebra has leverages, or a formula for its intervals.
    keys = None if spelling is one_step else ["estimate", "replicates"]
    if spelling is search_of_one and ("Residual" in entry.name or "Selector" in entry.name):
        keys = ["estimate"]
    assert_same(found, entry(problem), keys)


@over("unpenalized")
def test_a_scaler_before_an_unpenalized_model_changes_nothing(entry, problem, rng):
    scaler = pick(rng, [StandardScaler(), MinMaxScaler(), StandardScaler(copy=False)])
    scaled = replace(problem, spell_model=lambda model: make_pipeline(scaler, model))
    assert_same(entry(scaled), entry(problem), ["estimate", "replicates"], 1e-5)


@over("model", "weights")
def test_weights_that_are_named_or_routed_are_the_same(entry, problem, rng):
    weights = rng.uniform(0.5, 2, len(problem.y))
    right = entry(replace(problem, weights=weights, spell_model=one_step))
    problem = replace(problem, weights=None, params={"last__sample_weight": weights})
    assert_same(entry(replace(problem, spell_model=one_step)), right)

    def asking(model):
        return one_step(clone(model).set_fit_request(sample_weight="mass"))

    with sklearn.config_context(enable_metadata_routing=True):
        routed = replace(problem, spell_model=asking, params={"mass": weights})
        assert_same(entry(routed), right, [*numbers(right)][:2])


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@pytest.mark.parametrize("spelling", ["WLS or GLM", "counts or shares"])
@pytest.mark.parametrize(
    "statistic", [None, skboot.inspection.MarginalEffects(), "importance"]
)
def test_a_statsmodels_model_spelled_another_way_gives_the_same_result(
    spelling, statistic, rng
):
    problem = Problem.drawn(rng)
    X, trials = sm.add_constant(problem.X), rng.integers(1, 30, len(problem.y))
    hits, binomial = rng.binomial(trials, problem.score), sm.families.Binomial
    models = sm.WLS(problem.y, X, trials), sm.GLM(problem.y, X, var_weights=trials)
    if spelling == "counts or shares":
        counts = sm.GLM(np.c_[hits, trials - hits], X, binomial())
        models = counts, sm.GLM(hits / trials, X, binomial(), var_weights=trials)

    def fit(model):
        options = {"n_resamples": 10, "random_state": 0}
        if statistic == "importance":
            return skboot.inspection.BootstrapImportance(model, cv=3, **options).fit()
        return skboot.BootstrapVariance(model, statistic=statistic, **options).fit()

    assert_same(*map(fit, models), ["estimate", "replicates"])


def as_function(name):
    if name == "f1_macro":
        return lambda y, p, **weights: metrics.f1_score(y, p, average="macro", **weights)
    return getattr(metrics, name, None) or getattr(metrics, f"{name}_score")


def hidden(name):
    return lambda y, p, **weights: as_function(name)(y, p, **weights)


@over("metric")
@pytest.mark.parametrize("spelling", [as_function, hidden])
def test_a_metric_spelled_another_way_has_the_same_replicates(entry, problem, spelling):
    found = entry(replace(problem, spell_metric=spelling))
    assert_same(found, entry(problem), ["estimate", "replicates"])


@over("engine")
@pytest.mark.slow
def test_refitting_gives_the_same_result(entry, problem):
    assert_same(entry(replace(problem, options={"engine": "refit"})), entry(problem))


@over("n_jobs")
@pytest.mark.slow
def test_two_workers_give_the_same_result(entry, problem, rng):
    options = {"engine": "refit"} if "engine" in entry.takes else {}
    with parallel_config(pick(rng, ["threading", "loky"])):
        found = entry(replace(problem, options={"n_jobs": 2, **options}))
    assert_same(found, entry(replace(problem, options=options)), tolerance=1e-12)


@over()
def test_a_result_pickles_and_its_inputs_stay_as_they_were(entry, problem, rng):
    given = []

    def overwriting(model):
        given.append(make_pipeline(StandardScaler(copy=False), clone(model)))
        return given[-1]

    if "Selector" not in entry.name and rng.random() < 0.7:
        problem = replace(problem, spell_model=overwriting)
    before = deepcopy(problem)
    result = entry(problem)
    for name in ARRAYS:
        assert_array_equal(getattr(problem, name), getattr(before, name), err_msg=name)
    assert not any(hasattr(model[-1], "coef_") for model in given)
    assert_same(pickle.loads(pickle.dumps(result)), result, tolerance=0)


def has_intervals(entry):
    without = ("BootstrapSelector", "OutOfBag", "IntervalScorer", "bootstrap_test")
    return entry.name not in (
        *without,
        "bagged_variances",
        "optimal_block_length",
        "simulate",
        "summary_table",
        "BootstrapVariance: resample_rows",
    )


@over(entries=[*filter(has_intervals, ENTRIES)])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
def test_an_interval_lies_in_its_range_and_agrees_with_the_p_value(entry, problem, rng):
    result = distribution_of(entry(replace(problem, options=many_resamples(entry))))
    level = pick(rng, [0.8, 0.9, 0.95])
    lower, upper = result.conf_int(confidence_level=level).to_numpy().T
    low, high = entry.bounds
    assert not ((lower < low) | (upper > high) | (lower > upper)).any()
    for _ in range(5):
        null = result.estimate + rng.uniform(-3, 3) * result.std_error
        p = result.p_values(null=np.nan_to_num(null)).to_numpy()
        known = ~np.isnan(p) & (low < null) & (null < high)
        assert_array_equal((p < 1 - level)[known], ((null < lower) | (null > upper))[known])


@over(entries=[*filter(has_intervals, ENTRIES)])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.MonteCarloWarning")
@pytest.mark.slow
def test_each_terms_method_is_explained_and_is_the_same_for_another_seed(entry, problem):
    first, second = (
        distribution_of(entry(replace(problem, options=many_resamples(entry) | seed)))
        for seed in [{"random_state": 1}, {"random_state": 2}]
    )
    assert first.term_intervals.equals(second.term_intervals)
    assert all(f'"{method}"' in first.explain() for method in first.term_intervals)
    assert ("rows were weighted" in first.explain()) == (problem.weights is not None)


@over(entries=[*filter(has_intervals, ENTRIES)])
@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
def test_every_question_to_a_result_agrees_with_its_table(entry, problem, rng):
    result = distribution_of(entry(replace(problem, options=many_resamples(entry))))
    ends, k = result.conf_int(), len(result.estimate)
    testable = result.term_names[ends.notna().all(axis=1) & (result.std_error > 1e-9)]
    some = rng.permutation(testable)[:2].tolist()
    assert_allclose(result.select(some).conf_int(), ends.loc[some])

    null = np.nan_to_num(result.estimate + rng.uniform(-3, 3, k) * result.std_error)
    p = result.p_values(null=null)
    stepdown, holm, fdr = (
        result.p_values(null=null, adjust=adjust)
        for adjust in ("stepdown", "holm", "fdr_bh")
    )
    assert not ((stepdown < p) | (fdr < p) | (holm < stepdown) | (holm < fdr - 1e-12)).any()
    assert stepdown.isna().equals(p.isna())

    nulls = pd.Series(null, result.term_names)
    assert result.joint_test(some[0], null=nulls[some[0]]).pvalue == p[some[0]]
    if k > 1:
        best, worst = result.ranks(), result.ranks(greater_is_better=False)
        assert not ((best.lower > best["rank"]) | (best["rank"] > best.upper)).any()
        assert_array_equal(best.upper - best.lower, worst.upper - worst.lower)
    table = skboot.summary_table({"a": result}, show="interval").to_frame()["a"]
    assert table[some[0], "lower"] == ends.lower[some[0]]


def many_resamples(entry):
    return {} if entry.name == "Exhaustive" else {"n_resamples": 200}
