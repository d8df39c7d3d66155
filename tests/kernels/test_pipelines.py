"""Pipelines, penalties and searches on the fast path give what refitting gives."""

import os
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, model_selection
from sklearn import preprocessing as pre
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
)
from skboot.model_selection import BootstrapSelector
from skboot.schemes import Bayesian, Subsample
from skboot.targets.scikit_learn._target import ModelTarget

pytestmark = [
    pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning"),
    pytest.mark.filterwarnings("ignore:Found unknown categories"),
]
generated = settings(
    max_examples=int(os.environ.get("SKBOOT_EXAMPLES", "30")),
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
)
seeds = st.integers(0, 2**20)
NUMBERS, LABELS = ["a", "b", "c"], ["colour", "size"]
EXACT = {"tol": 1e-11, "solver": "newton-cholesky"}
SETTLED = {"tol": 1e-12, "max_iter": 100_000}


def table(seed, n=120, rare=False):
    """Numbers with gaps, one of them with ties; and labels, one of them with gaps."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=NUMBERS)
    X["colour"] = pd.Series(rng.choice(["red", "green", "blue"], n), dtype=object)
    X["size"] = rng.integers(1, 3, n)
    signal = X["a"] - X["b"] / 2 + (X["colour"] == "red") + rng.logistic(size=n)
    X["a"], X["c"] = 3 * X["a"] + 50, X["c"].round()
    for name, count in (("a", 12), ("c", 2), ("colour", 15)):
        X.loc[rng.choice(n, count, replace=False), name] = np.nan
    if rare:
        X.loc[5, "colour"], X.loc[[7, 8], "size"] = "white", 0
    return X, signal.to_numpy()


def response(model, signal):
    if is_classifier(model):
        return np.where(signal > 0, "yes", "no")
    poisson = "Poisson" in repr(model)
    return np.floor(np.exp(signal.clip(max=3) / 2)) if poisson else signal


def agree(wrapper, X, y, engines=("least_squares", "lasso", "glm"), atol=2e-5, **arguments):
    fast = clone(wrapper).fit(X, y, **arguments)
    assert fast.engine_ in engines, fast.refit_reason_
    slow = clone(wrapper).set_params(engine="refit").fit(X, y, **arguments)
    assert_allclose(fast.replicates_, slow.replicates_, rtol=1e-5, atol=atol)
    assert (fast.n_failed_, fast.interval_) == (slow.n_failed_, slow.interval_)
    return fast


def few(model, seed=0, **options):
    settings = {"n_resamples": 8, "interval": "t", "random_state": seed, **options}
    return BootstrapVariance(model, **settings)


imputers = st.builds(
    SimpleImputer,
    strategy=st.sampled_from(["mean", "median", "most_frequent", "constant"]),
    add_indicator=st.booleans(),
)
standard = st.builds(pre.StandardScaler, with_mean=st.booleans(), with_std=st.booleans())
scalers = standard | st.sampled_from(
    [
        pre.MinMaxScaler((-1, 2)),
        pre.MaxAbsScaler(),
        pre.RobustScaler(),
        pre.RobustScaler(with_centering=False, quantile_range=(10, 80), unit_variance=True),
        "passthrough",
    ]
)
squares = st.builds(pre.PolynomialFeatures, include_bias=st.booleans())
numeric = st.one_of(
    st.tuples(imputers, scalers),
    st.tuples(scalers, st.builds(SimpleImputer, strategy=st.just("median")), scalers),
    st.tuples(st.builds(SimpleImputer), st.builds(pre.StandardScaler), squares, standard),
).map(lambda steps: make_pipeline(*map(fresh, steps)))
encoders = st.builds(
    pre.OneHotEncoder,
    drop=st.sampled_from([None, "first", "if_binary"]),
    min_frequency=st.sampled_from([None, 4]),
    sparse_output=st.just(False),
) | st.builds(pre.OrdinalEncoder)
labelled = st.tuples(encoders, st.just("passthrough") | scalers).map(
    lambda steps: make_pipeline(SimpleImputer(strategy="most_frequent"), *map(fresh, steps))
)
preprocessing = st.builds(
    lambda numbers, labels: make_column_transformer((numbers, NUMBERS), (labels, LABELS)),
    numeric,
    labelled | st.just("drop"),
)
lasts = st.sampled_from(
    [
        LinearRegression(),
        Ridge(3),
        Ridge(0.5, fit_intercept=False),
        linear_model.ElasticNet(0.05, **SETTLED),
        linear_model.ElasticNet(0.03, positive=True, fit_intercept=False, **SETTLED),
        LogisticRegression(C=0.5, **EXACT),
        LogisticRegression(class_weight="balanced", **EXACT),
        LogisticRegression(class_weight={"yes": 3}, **EXACT),
        linear_model.PoissonRegressor(alpha=0.1, **EXACT),
    ]
)


def fresh(step):
    return step if isinstance(step, str) else clone(step)


def design(name, n, seed):
    rows, rng = np.arange(n), np.random.default_rng(seed)
    return {
        "rows": {},
        "weights": {"sample_weight": rng.uniform(0.3, 3, n)},
        "clusters": {"groups": rows // 4, "sample_weight": rng.integers(1, 4, n)},
        "strata": {"strata": rows % 3},
    }[name]


designs = st.sampled_from(["rows", "weights", "clusters", "strata"])
wrappers = st.sampled_from(
    [few(None), few(None, scheme=Subsample(24)), JackknifeSE(delete=2, n_resamples=8)]
)


@pytest.mark.slow
@generated
@given(preprocessing, lasts, designs, wrappers, st.booleans(), seeds)
def test_generated_pipelines(steps, last, name, wrapper, rare, seed):
    X, signal = table(seed, rare=rare)
    model = make_pipeline(steps, last)
    if name != "clusters" and getattr(wrapper, "scheme", None):
        wrapper = few(None, scheme=Subsample(100))
    wrapper = clone(wrapper).set_params(estimator=model, random_state=seed)
    agree(wrapper, X, response(last, signal), **design(name, len(X), seed))


@pytest.mark.slow
@settings(generated, max_examples=generated.max_examples // 5)
@given(preprocessing, lasts, designs, st.booleans(), seeds)
def test_statistics_of_generated_pipelines(steps, last, name, rare, seed):
    X, signal = table(seed, rare=rare)
    method = "predict_proba" if is_classifier(last) else "predict"
    wrapper = few(
        make_pipeline(steps, last), seed, statistic=lambda m: getattr(m, method)(X[:10])
    )
    agree(wrapper, X, response(last, signal), **design(name, len(X), seed))


def everyday(last, drop=None):
    numbers = make_pipeline(SimpleImputer(), pre.StandardScaler())
    labels = pre.OneHotEncoder(drop=drop)
    return make_pipeline(
        make_column_transformer((numbers, NUMBERS), (labels, LABELS)), last
    )


splitters = st.sampled_from(
    [
        3,
        model_selection.KFold(3, shuffle=True),
        model_selection.ShuffleSplit(2, test_size=0.3, random_state=1),
        model_selection.TimeSeriesSplit(2),
        [(np.arange(80), np.arange(80, 120)), (np.arange(40, 120), np.arange(40))],
    ]
)
searched = st.one_of(
    st.tuples(
        st.sampled_from([Ridge(), linear_model.ElasticNet(**SETTLED)]),
        st.just({"alpha": [0.01, 0.3, 10]}),
        st.sampled_from([None, "neg_mean_absolute_error", "neg_root_mean_squared_error"]),
    ),
    st.tuples(
        st.just(LogisticRegression(**EXACT)),
        st.just({"C": [0.03, 3], "class_weight": [None, "balanced"]}),
        st.sampled_from([None, "roc_auc", "neg_log_loss", "f1_macro", "neg_brier_score"]),
    ),
    st.tuples(
        st.just(linear_model.PoissonRegressor(**EXACT)),
        st.just({"alpha": [0.01, 1]}),
        st.sampled_from([None, "neg_mean_poisson_deviance"]),
    ),
)


@pytest.mark.slow
@settings(generated, max_examples=generated.max_examples // 5)
@given(searched, splitters, st.booleans(), designs, seeds)
def test_searches(searched, cv, outside, name, seed):
    (last, grid, scoring), (X, signal) = searched, table(seed)
    if outside:
        model = everyday(last)
        grid = {f"{model.steps[-1][0]}__{key}": values for key, values in grid.items()}
        model = GridSearchCV(model, grid, scoring=scoring, cv=cv)
    else:
        model = everyday(GridSearchCV(last, grid, scoring=scoring, cv=cv))
    y = response(last, signal)
    y = (y == "yes") * 1 if is_classifier(last) else y
    wrapper = JackknifeSE(model, delete=6, n_resamples=4, random_state=seed)
    agree(
        wrapper if seed % 3 else few(model, seed, n_resamples=4),
        X,
        y,
        **design(name, 120, seed),
    )


@pytest.mark.slow
@settings(generated, max_examples=generated.max_examples // 5)
@given(st.booleans(), st.booleans(), splitters, designs, seeds)
def test_paths_of_penalties(mixed, listed, cv, name, seed):
    X, y = table(seed)
    last = linear_model.LassoCV(cv=cv, eps=0.02, **SETTLED)
    if mixed:
        last = linear_model.ElasticNetCV(l1_ratio=[0.3, 0.9], cv=cv, eps=0.02, **SETTLED)
    if listed:
        last.set_params(alphas=[0.02, 0.5, 0.1])
    else:
        last.set_params(**{"n_alphas" if last.alphas is None else "alphas": 8})
    statistic = None if seed % 2 else lambda m: [m[-1].alpha_, *m.predict(X[:2])]
    wrapper = few(everyday(last, "first"), seed, n_resamples=4, statistic=statistic)
    agree(wrapper, X, y, **design(name, 120, seed))


@pytest.mark.parametrize(
    "last",
    [
        LogisticRegression(**EXACT),
        LogisticRegression(class_weight="balanced", C=0.1, **EXACT),
        LogisticRegression(C=np.inf, tol=1e-12, solver="newton-cg", max_iter=999),
    ],
)
def test_three_classes(last):
    X, signal = table(0, 300)
    y = np.array(list("abc"))[np.digitize(signal, [-1, 1])]
    agree(few(everyday(last, "first")), X, y)


CHECKS = 2
"""The refits that check a kernel."""


@pytest.fixture
def refits(monkeypatch):
    """A list that grows by one for each refit."""
    calls, fit = [], ModelTarget.fit
    monkeypatch.setattr(ModelTarget, "fit", lambda *given: calls.append(1) or fit(*given))
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize("last", [LinearRegression(), Ridge(), LogisticRegression(**EXACT)])
def test_a_resample_that_lacks_a_level_is_not_refitted(last, drop, refits):
    X, signal = table(0, rare=True)
    wrapper, y = few(everyday(last, drop), n_resamples=30), response(last, signal)
    fit = clone(wrapper).fit(X, y)
    assert len(refits) == CHECKS
    assert fit.n_valid_.min() < 30
    agree(wrapper, X, y)


@pytest.mark.slow
def test_steps_of_every_arrangement():
    X, y = table(1)
    frozen = FrozenEstimator(PCA(1).fit(X[["b", "size"]]))
    both = make_union(
        pre.MaxAbsScaler(), pre.PolynomialFeatures((2, 2), include_bias=False)
    )
    columns = ColumnTransformer(
        [
            ("union", make_pipeline(SimpleImputer(), both), slice("a", "b")),
            ("frozen", frozen, ["b", "size"]),
            ("exp", pre.FunctionTransformer(np.exp), [1]),
            ("gone", "drop", ["colour"]),
        ],
        remainder=SimpleImputer(strategy="median"),
        transformer_weights={"union": 0.1},
    )
    model = make_pipeline(columns, "passthrough", pre.StandardScaler(), Ridge())
    agree(few(model), X, y)
    agree(few(model.set_output(transform="pandas"), statistic="coef_"), X, y)
    agree(BlockBootstrap(model, block_length=5, n_resamples=8, random_state=0), X, y)


def test_sparse_output_and_a_solver_that_iterates():
    X, y = table(2, 600)
    X["size"] = np.arange(600) % 30
    model = everyday(Ridge(tol=1e-10))
    model[0].sparse_threshold = 1
    agree(few(model), X, y)


def test_random_weights_reach_a_scaler():
    X, y = table(0)
    model = make_pipeline(pre.StandardScaler(), linear_model.Lasso(0.1, **SETTLED))
    agree(few(model, scheme=Bayesian()), X[["b", "size"]], y)


@pytest.mark.parametrize("statistic", [None, lambda m: m.predict([[np.nan, 1]])])
@pytest.mark.parametrize("last", [Ridge(), linear_model.ElasticNet(0.05, **SETTLED)])
def test_new_responses(last, statistic):
    X, y = table(0)
    wrapper = ResidualBootstrapRegressor(
        make_pipeline(SimpleImputer(), last),
        statistic=statistic,
        errors="wild",
        n_resamples=102,
        random_state=0,
    )
    agree(wrapper, X[["a", "b"]].to_numpy(), y)


def test_on_few_rows_the_default_solver_reaches_the_minimum():
    X, signal = table(4, 150)
    wrapper = few(everyday(LogisticRegression()), n_resamples=20)
    fast = clone(wrapper).fit(X, signal > 0)
    slow = wrapper.set_params(engine="refit").fit(X, signal > 0)
    assert fast.engine_ == "glm"
    assert_allclose(fast.std_error_, slow.std_error_, rtol=0.02)


@pytest.mark.parametrize(
    "last", [LinearRegression(), Ridge(), linear_model.Lasso(0.05, tol=1e-8)]
)
@pytest.mark.parametrize("fault", ["huge", "constant", "empty"])
def test_awkward_columns(fault, last):
    X, y = table(0)
    column = {
        "huge": np.r_[1e9, X["b"][:0:-1]],
        "constant": np.r_[7.3, [1000.1] * 119],
        "empty": np.r_[1, 2.5, 4, [np.nan] * 117],
    }[fault]
    model = make_pipeline(SimpleImputer(), pre.StandardScaler(), last)
    with warnings.catch_warnings(action="ignore"):
        agree(few(model, n_resamples=25), np.c_[X["b"], column], y)


def test_a_wide_model_on_many_rows():
    rng = np.random.default_rng(0)
    X = np.hstack([rng.normal(size=(5000, 100)), rng.random((5000, 20)) < 0.002])
    y = X[:, :3].sum(axis=1) + rng.logistic(size=5000) > 0
    agree(few(LogisticRegression(**EXACT), n_resamples=3), X, y, atol=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rows", "weights"])
def test_a_logistic_model_whose_counts_are_read_in_several_pieces(name):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150_000, 2))
    y = X[:, 0] + rng.logistic(size=len(X)) > 1
    last = LogisticRegression(class_weight="balanced", **EXACT)
    model = make_pipeline(
        pre.MaxAbsScaler() if name == "weights" else SimpleImputer(), last
    )
    agree(few(model, n_resamples=8), X, y, **design(name, len(X), 0))


def test_a_large_design_is_not_kept_beside_its_form(monkeypatch):
    monkeypatch.setattr("skboot.targets.scikit_learn._target.KEPT", 0)
    X = np.random.default_rng(0).normal(size=(80, 3))
    model = make_pipeline(pre.StandardScaler(), Ridge())
    with mock.patch.object(
        ModelTarget, "form", autospec=True, side_effect=ModelTarget.form
    ) as form:
        assert few(model).fit(X, X[:, 0] ** 2).engine_ == "least_squares"
    assert "design" not in vars(form.call_args.args[0])
    agree(few(model), X, X[:, 0] ** 2)


def hidden(model):
    try:
        return model[-1].singular_[0]
    except Exception:
        return model[-1].coef_[0]


@pytest.mark.parametrize(
    "statistic",
    [
        lambda m: m[-1].singular_,
        lambda m: m[0].n_samples_seen_,
        lambda m: getattr(m[-1], "rank_", 2),
        lambda m: m[-1].rank_ == 2,
        lambda m: m[-1].singular_[0] if m[0].mean_[1] > 1.55 else m[-1].coef_[0],
        hidden,
    ],
)
def test_a_statistic_never_reads_what_only_the_full_fit_learned(statistic):
    X, y = table(0)
    model = make_pipeline(pre.StandardScaler(), LinearRegression())
    wrapper = few(model, statistic=statistic, n_resamples=30)
    engines = ("refit", "least_squares")
    agree(wrapper, X[["b", "size"]], y, engines, groups=np.arange(120) ** 2 // 700)


@pytest.mark.slow
def test_a_statistic_reads_a_search(refits):
    def statistic(search):
        chosen = search.best_estimator_[-1]
        return [search.best_index_, search.best_params_["ridge__alpha"], chosen.alpha]

    search = GridSearchCV(everyday(Ridge()), {"ridge__alpha": [1, 20, 50]}, cv=2)
    clone(wrapper := few(search, statistic=statistic)).fit(*table(0))
    assert len(refits) <= CHECKS + 1  # And the guard's trial.
    assert agree(wrapper, *table(0)).std_error_.all()


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (make_pipeline(pre.PowerTransformer(), Ridge()), "PowerTransformer"),
        (
            make_pipeline(pre.FunctionTransformer(lambda X: X - X.mean(0)), Ridge()),
            "Function",
        ),
        (make_pipeline(pre.StandardScaler(), pre.Normalizer(), Ridge()), "Normalizer"),
        (make_pipeline(pre.StandardScaler(), linear_model.HuberRegressor()), "Huber"),
        (GridSearchCV(Ridge(), {"positive": [False]}), "positive"),
        (Ridge(solver="lsqr"), "solver='lsqr'"),
    ],
)
def test_what_prevents_a_kernel_is_named(model, named):
    X, y = table(0)
    fit = few(model, n_resamples=2).fit(X[["b", "size"]], y)
    assert fit.engine_ == "refit"
    assert named in fit.refit_reason_
    assert few(Ridge()).fit(X[["b"]], y).refit_reason_ is None


@pytest.mark.parametrize(
    "last",
    [linear_model.Lasso(0.2, **SETTLED), linear_model.LassoCV(cv=3, **SETTLED), Ridge()],
)
def test_the_selector_uses_the_kernels(last, monkeypatch):
    from skboot.model_selection._selector import _Chosen

    X, y = table(0)
    model = make_pipeline(SimpleImputer(), pre.StandardScaler(), last)
    selector = BootstrapSelector(model, n_resamples=20, random_state=0)
    slow = clone(selector).set_params(engine="refit").fit(X[[*NUMBERS, "size"]], y)
    calls, fit = [], _Chosen.fit
    monkeypatch.setattr(_Chosen, "fit", lambda *given: calls.append(1) or fit(*given))
    fast = selector.fit(X[[*NUMBERS, "size"]], y)
    assert_array_equal(fast.selection_frequency_, slow.selection_frequency_)
    assert len(calls) == CHECKS


@pytest.mark.parametrize(
    ("last", "n", "cut"),
    [
        (LogisticRegression(), 1000, -1),
        (LogisticRegression(), 6000, -1),
        (LogisticRegression(class_weight="balanced"), 1000, -1),
        (LogisticRegression(), 1500, [-1, 2]),
        (linear_model.PoissonRegressor(alpha=1e-3), 500, None),
    ],
)
@pytest.mark.slow
def test_the_default_solver_is_followed_where_only_the_penalty_fixes_the_level(
    last, n, cut
):
    # L-BFGS stops at the minimum, or several standard errors from it, or anywhere between.
    X, signal = table(3, n)
    rng = np.random.default_rng(0)
    if cut is None:
        y = rng.poisson(np.exp(signal / 4))
    else:
        y = np.digitize(signal + rng.logistic(size=n), np.ravel(cut))
    wrapper = few(everyday(last), n_resamples=20)
    fast, slow = (clone(wrapper).set_params(engine=e).fit(X, y) for e in ("auto", "refit"))
    assert fast.engine_ == "glm"
    # Noise of 0.3 standard errors adds under 5% to one.
    gaps = (fast.replicates_ - slow.replicates_) / slow.std_error_
    assert (np.sqrt((gaps**2).mean(axis=0)) < 0.3).all()


def test_a_poisson_solver_starts_from_each_resamples_own_mean():
    rng = np.random.default_rng(1)
    x, level = rng.normal(size=3000), rng.integers(4, size=3000)
    X, y = np.c_[x, np.eye(4)[level]], rng.poisson(np.exp(1 + x / 2 + level / 7))
    wrapper = few(linear_model.PoissonRegressor(alpha=1e-4), n_resamples=40)
    fast, slow = (clone(wrapper).set_params(engine=e).fit(X, y) for e in ("auto", "refit"))
    assert fast.engine_ == "glm"
    assert_allclose(fast.std_error_, slow.std_error_, 0.03)
