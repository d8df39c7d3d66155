"""Models that naive resampling gets wrong with no error."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import classification, drawn_rows, normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.compose import (
    ColumnTransformer,
    TransformedTargetRegressor,
    make_column_selector,
)
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    OrdinalEncoder,
    StandardScaler,
)
from sklearn.svm import SVC
from sklearn.utils import all_estimators, get_tags

from skboot import BootstrapVariance, JackknifeSE
from skboot.exceptions import (
    MissingTermWarning,
    ReliabilityWarning,
    ResampleWarning,
    SkbootWarning,
)


def bootstrap(model, count=200, **options):
    return BootstrapVariance(model, n_resamples=count, random_state=0, **options)


def column(fit, name):
    return fit.replicates_[:, list(fit.term_names_).index(name)]


def lacking(rows, n, count=200):
    """Which resamples hold none of the rows."""
    return np.array([not np.isin(rows, drawn).any() for drawn in drawn_rows(n, count, 0)])


@pytest.mark.parametrize("model", [LogisticRegression(), SVC(kernel="linear")])
def test_an_absent_class_is_missing_and_the_others_keep_their_contrast(model):
    y = np.repeat(["a", "b", "rare"], [15, 14, 1])
    X = (normal(30) + 3 * (y == "b"))[:, None]
    with pytest.warns(MissingTermWarning, match="strata=y") as caught:
        fit = bootstrap(model).fit(X, y)
    ours = [w for w in caught if issubclass(w.category, SkbootWarning)]
    assert len([w for w in ours if "too few for the tails" not in str(w.message)]) == 1
    absent = lacking([29], 30)
    pairwise = isinstance(model, SVC)
    rare = column(fit, "a vs rare: x0" if pairwise else "rare: x0")
    assert_array_equal(np.isnan(rare), absent)
    if pairwise:
        b_over_a = -column(fit, "a vs b: x0")
    else:
        b_over_a = column(fit, "b: x0") - column(fit, "a: x0")
    rows = np.array(drawn_rows(30, 200, 0))[absent][:5]
    binary = [clone(model).fit(X[r], y[r]).coef_.item() for r in rows]
    assert_allclose(b_over_a[absent][:5], binary)
    assert set(fit.summary().to_frame()["n_valid"]) == {200, (~absent).sum()}
    assert (bootstrap(model, 30).fit(X, y, strata=y).n_valid_ == 30).all()


@pytest.mark.parametrize("model", [LinearRegression(), Ridge(0.01)])
@pytest.mark.parametrize("levels", ["abc", "bac"])
@pytest.mark.slow
def test_an_absent_level_is_missing_and_the_baseline_never_shifts(model, levels):
    X = pd.DataFrame({"level": np.repeat(list(levels), [10, 1, 9])})
    y = X["level"].map({"a": 0, "b": 10, "c": 30}) + 0.1 * normal(20)
    with pytest.warns((MissingTermWarning, ResampleWarning)):
        fit = bootstrap(make_pipeline(OneHotEncoder(drop="first"), model)).fit(X, y)
    assert list(fit.term_names_) == ["intercept", "level_b", "level_c"]
    absent = lacking([10], 20)
    expected = [False, True, False] if levels == "abc" else [True, True, True]
    assert_array_equal(np.isnan(fit.replicates_), np.outer(absent, expected))
    assert np.nanmax(np.abs(fit.replicates_ - [0, 10, 30])) < 1


def test_ordinal_codes_do_not_shift():
    X = np.repeat(["a", "b", "c"], [10, 1, 9])[:, None]
    y = np.repeat([0.0, 1, 2], [10, 1, 9])
    fit = bootstrap(make_pipeline(OrdinalEncoder(), LinearRegression()), 30).fit(X, y)
    assert_allclose(fit.replicates_, [[0, 1]] * 30, atol=1e-9)


@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        Ridge(),
        make_pipeline(StandardScaler(), Ridge()),
        PoissonRegressor(tol=1e-8),
    ],
)
def test_a_dummy_that_turns_constant_is_missing(model, engine):
    X = np.c_[normal(20), np.arange(20) == 3]
    y = np.exp(normal(20, 1))
    with pytest.warns(MissingTermWarning, match="'x1'"):
        fit = bootstrap(model, 60, engine=engine).fit(X, y)
    assert_array_equal(np.isnan(fit.replicates_), np.outer(lacking([3], 20, 60), [0, 0, 1]))
    with pytest.warns(MissingTermWarning):
        assert JackknifeSE(model, engine=engine).fit(X, y).n_valid_.tolist() == [
            20,
            20,
            19,
        ]


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_collinear_terms_are_missing_and_the_rest_are_right(engine):
    X, y = regression(p=2)
    with pytest.warns(MissingTermWarning, match="'x0', 'x2' cannot be estimated"):
        fit = bootstrap(LinearRegression(), engine=engine).fit(np.c_[X, 2 * X[:, 0]], y)
    plain = bootstrap(LinearRegression()).fit(X, y)
    assert np.isnan(fit.summary().to_frame().loc[["x0", "x2"]].iloc[:, :6]).all(axis=None)
    assert_allclose(fit.conf_int().iloc[[0, 2]], plain.conf_int().iloc[[0, 2]], rtol=1e-6)


def test_a_statistic_is_missing_only_where_it_needs_the_lost_direction():
    X, y = np.c_[normal(20), np.arange(20) == 3], normal(20, 1)
    with pytest.warns(MissingTermWarning):
        fit = bootstrap(
            LinearRegression(), statistic=lambda m: m.predict([[1, 0], [1, 1]])
        ).fit(X, y)
    assert_array_equal(np.isnan(fit.replicates_), np.outer(lacking([3], 20), [0, 1]))


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(SelectKBest(f_regression, k=2), StandardScaler(), LinearRegression()),
        RFE(LinearRegression(), n_features_to_select=2),
    ],
)
def test_a_term_dropped_by_selection_counts_as_zero(model):
    X = pd.DataFrame(normal(160).reshape(40, 4), columns=list("abcd"))
    y = 5 * X["c"] + normal(40, 1)
    fit = bootstrap(model, 50).fit(X, y)
    assert list(fit.term_names_) == ["intercept", *"abcd"]
    supports = []
    for rows in drawn_rows(40, 50, 0):
        own = clone(model).fit(X.iloc[rows], y.iloc[rows])
        supports.append((own if isinstance(own, RFE) else own[0]).get_support())
    assert_array_equal(fit.replicates_[:, 1:] != 0, supports)
    assert_allclose(fit.selection_frequency_[1:], np.mean(supports, axis=0))
    assert "selection_frequency_" in str(fit.summary())


def test_a_selector_inside_a_column_transformer():
    X, y = regression(40, 4)
    columns = ColumnTransformer(
        [("best", SelectKBest(f_regression, k=1), [0, 1])], remainder="passthrough"
    )
    fit = bootstrap(make_pipeline(columns, Ridge()), 30).fit(X, y)
    frequency = dict(zip(fit.term_names_, fit.selection_frequency_))
    assert frequency["best__x0"] + frequency["best__x1"] == pytest.approx(1)
    assert frequency["remainder__x3"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_separated_resamples_are_found_and_reported_once(engine):
    x, y = np.arange(1.0, 9), np.array([0, 0, 0, 1, 0, 1, 1, 1])
    with pytest.warns(ResampleWarning, match="separated") as caught:
        fit = bootstrap(LogisticRegression(C=1e12), engine=engine).fit(x[:, None], y)
    assert sum(issubclass(w.category, SkbootWarning) for w in caught) == 1
    separated = (
        lacking([3], 8) | lacking([4], 8) | (lacking([0, 1, 2], 8) & lacking([5, 6, 7], 8))
    )
    assert_array_equal(np.isnan(fit.replicates_[:, 1]), separated)
    assert fit.n_failed_ == separated.sum()


@pytest.mark.slow
def test_a_separated_dummy_costs_only_its_own_term():
    X, y = classification(80, 1)
    X, y[:4] = np.c_[X, np.arange(80) < 4], [1, 1, 1, 0]
    with pytest.warns(MissingTermWarning, match="separated"):
        fit = bootstrap(LogisticRegression(C=1e12, tol=1e-8), 60).fit(X, y)
    lost = lacking([3], 80, 60) | lacking([0, 1, 2], 80, 60)
    assert_array_equal(np.isnan(fit.replicates_), np.outer(lost, [0, 0, 1]))


def test_components_are_matched_in_order_and_sign():
    # The two largest loadings tie, so scikit-learn's sign convention flips at random.
    X = np.outer(3 * normal(300), [1, -1, 0]) + normal(900, 1).reshape(300, 3) * [
        1,
        1,
        0.3,
    ]
    naive = np.std([PCA(1).fit(X[r]).components_[0, 0] for r in drawn_rows(300, 40, 0)])
    fit = bootstrap(PCA(2), 40).fit(X)
    assert fit.term_names_[0] == "component0: x0"
    assert fit.std_error_[0] < 0.03 < 0.4 < naive
    own = bootstrap(PCA(2), 40, statistic=lambda m: m.components_).fit(X)
    assert_allclose(own.replicates_, fit.replicates_)
    piped = bootstrap(make_pipeline(PCA(1), LinearRegression()), 40).fit(X, X[:, 0])
    assert list(piped.term_names_) == ["intercept", "pca0"]
    assert piped.std_error_[1] < 0.03


def test_cluster_centres_are_matched():
    X, _ = make_blobs(150, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
    fit = bootstrap(KMeans(3, n_init=3), 40).fit(X)
    assert_allclose(fit.std_error_, 50**-0.5, rtol=0.6)


def test_the_lasso_gets_a_note():
    notes = bootstrap(Lasso(0.8), 50).fit(*regression()).summary().notes
    assert any("unreliable for coefficients at or near zero" in note for note in notes)


def test_a_frozen_model_is_refused_but_a_frozen_step_is_kept():
    X, y = regression()
    frozen = FrozenEstimator(Ridge().fit(X, y))
    for model in (frozen, make_pipeline(StandardScaler(), frozen)):
        with pytest.raises(ValueError, match="FrozenEstimator ignores fit"):
            bootstrap(model).fit(X, y)
    scaler = StandardScaler().fit(X)
    found = bootstrap(make_pipeline(FrozenEstimator(scaler), Ridge()), 20).fit(X, y)
    assert_allclose(
        found.replicates_,
        bootstrap(Ridge(), 20).fit(scaler.transform(X), y).replicates_,
    )


def test_a_badly_scaled_column_agrees_with_the_estimator():
    X, y = regression()
    X[:, 0] *= 1e7
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bootstrap(LinearRegression()).fit(X, y)
    assert_allclose(fit.estimate_[1:], fit.estimator_.coef_)
    lost = [
        w for w in caught if w.category is ReliabilityWarning and "rank" in str(w.message)
    ]
    assert len(lost) == (fit.estimator_.rank_ < 3)
    assert (np.abs(fit.bias_) < fit.std_error_).all()


def test_a_messy_frame_gives_a_named_table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": np.where(rng.random(120) < 0.1, np.nan, rng.normal(50, 9, 120)),
            "city": ["Oslo", "Rome", np.nan] * 39 + ["Oslo", "Rome", "Lima"],
        }
    ).astype({"city": object})
    text = make_pipeline(
        SimpleImputer(strategy="most_frequent"), OneHotEncoder(sparse_output=False)
    )
    columns = ColumnTransformer(
        [
            ("num", SimpleImputer(), make_column_selector(dtype_include="number")),
            ("cat", text, ["city"]),
        ]
    )
    model = Pipeline(
        [
            ("columns", columns),
            ("scale", StandardScaler()),
            ("fit", LogisticRegression()),
        ]
    )
    y = np.where(rng.random(120) < 0.5, "yes", "no")
    with pytest.warns(MissingTermWarning, match="cat__city_Lima"):
        fit = bootstrap(model, 40).fit(frame, y)
    table = fit.summary().to_frame()
    assert list(table.index) == [
        "intercept",
        *clone(model).fit(frame, y)[:-1].get_feature_names_out(),
    ]
    assert table["n_valid"].tolist() == [
        40,
        40,
        40 - lacking([119], 120, 40).sum(),
        40,
        40,
    ]


@pytest.mark.parametrize(
    ("model", "y", "names"),
    [
        (Ridge(fit_intercept=False), "one", ["a", "intercept"]),
        (Ridge(), "one", ["intercept", "a", "intercept.1"]),
        (
            Ridge(fit_intercept=False),
            "two",
            ["u: a", "u: intercept", "v: a", "v: intercept"],
        ),
        (
            MultiOutputRegressor(Ridge(fit_intercept=False)),
            "two",
            ["u: a", "u: intercept", "v: a", "v: intercept"],
        ),
        (
            TransformedTargetRegressor(
                Ridge(fit_intercept=False), func=np.log, inverse_func=np.exp
            ),
            "one",
            ["a", "intercept"],
        ),
        (RandomForestClassifier(2), "classes", ["a", "intercept"]),
        (
            make_pipeline(FunctionTransformer(np.tanh), Ridge(fit_intercept=False)),
            "one",
            ["a", "intercept"],
        ),
        (
            make_pipeline(FunctionTransformer(np.fliplr), Ridge(fit_intercept=False)),
            "one",
            ["feature 1 of 2", "feature 2 of 2"],
        ),
    ],
)
def test_natural_terms(model, y, names):
    X = pd.DataFrame(normal(60).reshape(30, 2), columns=["a", "intercept"])
    two = pd.DataFrame(np.exp(normal(60, 1)).reshape(30, 2), columns=["u", "v"])
    y = {"one": two["u"], "two": two, "classes": np.arange(30) % 2}[y]
    assert list(bootstrap(model, 5).fit(X, y).term_names_) == names


def test_a_model_without_parameters_says_how_to_pass_a_statistic():
    with pytest.raises(ValueError, match="statistic=lambda model: model.predict"):
        bootstrap(KNeighborsRegressor()).fit(*regression())


@pytest.mark.parametrize("routing", [False, True])
def test_weights_and_fit_parameters_reach_a_search_and_its_pipeline(routing):
    X, y = regression(30)
    w = np.exp(normal(30, 5))
    with sklearn.config_context(enable_metadata_routing=routing):
        scaler, ridge = StandardScaler(), Ridge()
        params = {"standardscaler__sample_weight": 1 / w}
        if routing:
            scaler.set_fit_request(sample_weight="other")
            ridge.set_fit_request(sample_weight=True)
            params = {"other": 1 / w}
        fit = bootstrap(make_pipeline(scaler, ridge), 5).fit(
            X, y, sample_weight=w, **params
        )
    for found, rows in zip(fit.replicates_, drawn_rows(30, 5, 0)):
        scaled = StandardScaler().fit(X[rows], sample_weight=1 / w[rows]).transform(X[rows])
        assert_allclose(found[1:], Ridge().fit(scaled, y[rows], w[rows]).coef_)
    search = GridSearchCV(
        make_pipeline("passthrough", Ridge()), {"ridge__alpha": [1]}, cv=2
    )
    with (
        sklearn.config_context(enable_metadata_routing=routing),
        warnings.catch_warnings(action="ignore"),
    ):
        searched = bootstrap(search, 3).fit(X, y, sample_weight=w)
    assert_allclose(
        searched.replicates_,
        bootstrap(Ridge(), 3).fit(X, y, sample_weight=w).replicates_,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_model_with_parameters_gives_a_table_or_our_own_error():
    X, y = regression(40, 2)
    tried = []
    for name, kind in all_estimators(["regressor", "classifier"]):
        try:
            model = kind()
            get_tags(model)
        except (TypeError, AttributeError):  # It needs an estimator to wrap.
            continue
        fewer = {
            "n_estimators": 2,
            "cv": 2,
            "Cs": 2,
            "n_components": 1,
            "max_subpopulation": 50,
        }
        model.set_params(**{k: v for k, v in fewer.items() if k in model.get_params()})
        response = (
            y > 0 if get_tags(model).estimator_type == "classifier" else y - y.min() + 1
        )
        if not get_tags(model).target_tags.single_output or name.startswith("MultiTask"):
            response = np.c_[response, response**2]
        try:
            bare = clone(model).fit(X - X.min(), response)
        except (ValueError, TypeError):
            continue
        if not (hasattr(bare, "coef_") or hasattr(bare, "feature_importances_")):
            continue
        table = bootstrap(model, 4).fit(X - X.min(), response).summary().to_frame()
        assert np.isfinite(table[["estimate", "std_error", "lower", "upper"]]).all(
            axis=None
        ), name
        assert table.index[-1].endswith("x1"), name
        tried.append(name)
    assert len(tried) > 50


def test_a_precomputed_kernel_is_refused():
    X, y = classification(30)
    with pytest.raises(ValueError, match="precomputed matrix"):
        bootstrap(SVC(kernel="precomputed"), statistic="intercept_").fit(X @ X.T, y)


def test_strata_that_fix_a_levels_outcomes_are_warned_of():
    X, y = classification(200)
    level = np.arange(200) % 4
    X, model = np.c_[X, level == 0], bootstrap(LogisticRegression(), 20)
    for strata in (2 * level + y, 2 * (level == 0) + y):
        with pytest.warns(ReliabilityWarning, match="not by both"):
            model.fit(X, y, strata=strata)
    for strata in (y, level, 2 * (np.arange(200) % 3) + y):
        assert "not by both" not in " ".join(model.fit(X, y, strata=strata).summary().notes)
