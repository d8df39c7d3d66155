import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import statsmodels.formula.api as smf
from helpers import normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
)
from skboot.schemes import Exhaustive

KINDS = [BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor, BlockBootstrap]


def small(kind, model, **options):
    size = {} if kind is JackknifeSE else {"n_resamples": 30}
    return kind(model, random_state=0, **size, **options)


def test_rows_go_by_position_whatever_the_indexes():
    X = pd.Series([1.0, 2, 3, 4], index=[5, 5, 8, 9])
    y = pd.Series([10.0, 20, 30, 40], index=[9, 8, 5, 0])

    def check(X, y):
        return {"rows": len(X), "gap": (y - 10 * X).abs().sum(), "mean": X.mean()}

    fit = BootstrapVariance(check, n_resamples=50).fit(X, y)
    assert_array_equal(fit.replicates_[:, :2], [[4, 0]] * 50)


def test_a_meaningful_index_travels_with_its_rows():
    x = pd.Series(np.tile([1.0, 2], 20), pd.Index(["a", "b"] * 20, name="kind"))
    fit = BootstrapVariance(lambda s: s.groupby("kind").mean(), n_resamples=20).fit(x)
    assert_array_equal(fit.replicates_, [[1, 2]] * 20)


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_reaches_a_column_transformer_as_a_frame(kind):
    frame = pd.DataFrame({"size": normal(40), "city": ["Oslo", "Rome"] * 20, "id": "x"})
    columns = make_column_transformer(
        (StandardScaler(), ["size"]), (OneHotEncoder(drop="first"), ["city"])
    )
    fit = small(kind, make_pipeline(columns, Ridge())).fit(frame, normal(40, 1))
    assert list(fit.term_names_) == [
        "intercept",
        "standardscaler__size",
        "onehotencoder__city_Rome",
    ]
    assert (fit.std_error_ > 0).all()


def read_only(X):
    X = X.astype(float)
    X.flags.writeable = False
    return X


CONTAINERS = {
    "list": lambda X: X.tolist(),
    "integers": lambda X: X,
    "booleans": lambda X: X.astype(bool),
    "float32": lambda X: X.astype(np.float32),
    "fortran": lambda X: np.asfortranarray(X, float),
    "nullable": lambda X: pd.DataFrame(X).astype("Int64"),
    "categorical": lambda X: pd.DataFrame(X).astype("category"),
    "polars": lambda X: pl.DataFrame(X, orient="row"),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "read-only": read_only,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_container_gives_the_float64_result(container, engine, kind):
    X, y = np.random.default_rng(0).integers(2, size=(50, 2)), normal(50)
    for model in [LinearRegression()] + ["var"] * (kind is not ResidualBootstrapRegressor):
        own = {"block_length": 3} if kind is BlockBootstrap else {}
        expected = small(kind, model, **own).fit(X.astype(float), y)
        found = small(kind, model, engine=engine, **own).fit(CONTAINERS[container](X), y)
        assert_allclose(found.replicates_, expected.replicates_, atol=2e-5)
        assert_allclose(found.conf_int(), expected.conf_int(), atol=2e-4)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.0, np.nan, 2], "Column 'b' of X holds 1 NaN.*Drop or impute"),
        ([1.0, np.inf, 2], "Column 'b' of X holds 1 NaN or infinite"),
        (pd.array([1, None, 2], "Int64"), "Column 'b' of X holds 1 NaN"),
        (["1", "2", "3"], "Column 'b' of X holds text.*to_numeric"),
        ([1j, 2, 3], "Column 'b' of X holds complex"),
    ],
)
def test_built_ins_name_the_column_that_they_cannot_use(column, message):
    with pytest.raises(ValueError, match=message):
        BootstrapVariance("mean").fit(pd.DataFrame({"a": [1, 2, 3], "b": column}))


def test_nan_reaches_a_function_or_model_that_handles_it():
    X, y = regression(40)
    X[::7, 0] = np.nan
    assert_allclose(
        BootstrapVariance(np.nanmean).fit(X[:, 0]).estimate_, np.nanmean(X[:, 0])
    )
    model = HistGradientBoostingRegressor(max_iter=2, min_samples_leaf=3)
    fit = BootstrapVariance(model, statistic=lambda m: m.predict(X[:1]), n_resamples=5)
    assert fit.fit(X, y).n_valid_ == 5


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_weights_travel_with_their_rows_into_a_pipeline(routing, engine):
    y, w = np.array([0.0, 0, 10]), [1, 1, 8]
    model = make_pipeline(StandardScaler(), Ridge())
    options = {"n_resamples": 50, "random_state": 0, "interval": "normal"}
    with sklearn.config_context(enable_metadata_routing=routing):
        fit = BootstrapVariance(model, engine=engine, **options)
        fit.fit(np.zeros((3, 1)), y, sample_weight=w)
    mean = BootstrapVariance("mean", engine=engine, **options).fit(y, sample_weight=w)
    by_hand = BootstrapVariance(lambda y, w: y @ w / w.sum(), **options).fit(y, np.array(w))
    assert_allclose([fit.estimate_[0], mean.estimate_[0]], 8)
    assert_allclose(fit.replicates_[:, :1], by_hand.replicates_, atol=1e-12)
    assert_allclose(mean.replicates_, by_hand.replicates_, atol=1e-12)


def test_weighted_median_is_where_half_the_weight_lies():
    x, w = np.arange(9.0), [20, 1, 1, 1, 1, 1, 1, 1, 20]
    fit = BootstrapVariance("median", random_state=0)
    assert fit.fit(x, sample_weight=w).estimate_ == 4
    assert fit.fit(x, sample_weight=[1, 1, 1, 1, 1, 1, 9, 1, 1]).estimate_ == 6


x10 = np.arange(10.0)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"X": []}, "X has 0 row.*at least 2"),
        ({}, {"X": [1.0]}, "X has 1 row.*at least 2"),
        ({}, {"X": None}, "X is None"),
        ({}, {"X": 3.0}, "X is a float"),
        ({}, {"X": Samples([1, 2], [3])}, "sample1 has 1 row"),
        ({}, {"X": Samples(x10, x10), "y": x10}, "y cannot go with Samples"),
        ({}, {"y": x10[:9]}, "y has 9 rows but X has 10.*Samples"),
        ({}, {"groups": [1] * 10}, "single cluster.*at least 2"),
        ({}, {"groups": [1, 2, None] + [3] * 7}, "groups has 1 missing.*position 2"),
        ({}, {"groups": "site"}, r"groups='site' is a name.*df\['site'\]"),
        ({}, {"groups": [1, 2]}, "groups has 2 rows but X has 10"),
        ({}, {"strata": x10}, "No stratum has 2 or more rows"),
        ({}, {"groups": x10 // 2, "strata": x10 % 2}, "spans several strata"),
        ({}, {"sample_weight": -x10}, "negative value -9"),
        ({}, {"sample_weight": 0 * x10}, "Every sample_weight is zero"),
        ({}, {"extra": 1}, "cannot honour fit parameters"),
        ({"confidence_level": 95}, {}, "confidence_level=95.*0.95 for 95%"),
        ({"n_resamples": 10**10}, {}, "limit of 10,000,000"),
        ({"n_resamples": 1}, {}, 'n_resamples=1.*at least 2, or "auto"'),
        ({"n_resamples": 99.5}, {}, "n_resamples=99.5"),
        ({"scheme": Exhaustive()}, {"X": np.arange(40)}, "limit is 352,716"),
        ({"scheme": "bayesian"}, {}, "not a scheme"),
        ({"interval": "BCa"}, {}, "interval='BCa'.*\"bca\""),
        ({"variance": "robust"}, {}, "variance='robust'.*truncated"),
        ({"engine": "fast"}, {}, "engine='fast'"),
        ({"on_failure": "skip"}, {}, "on_failure='skip'"),
        ({"n_jobs": 0}, {}, "n_jobs=0"),
        ({"progress": "yes"}, {}, "progress='yes'"),
        ({"random_state": -1}, {}, "random_state=-1"),
        ({"estimator": "average"}, {}, "'average' is not a built-in.*'mean'"),
        ({"estimator": Ridge}, {}, r"Pass an instance: Ridge\("),
        ({"estimator": x10}, {}, "the data go to fit"),
        ({"estimator": "corr"}, {}, "needs two columns"),
        ({"estimator": "corr"}, {"y": 0 * x10}, "constant column"),
        ({"estimator": np.mean}, {"y": x10}, "2 data arguments"),
        ({"estimator": lambda x: "text"}, {}, "does not hold real numbers"),
        ({"estimator": np.ptp}, {"sample_weight": x10}, "takes no weights"),
        (
            {"estimator": Ridge(), "statistic": "slope"},
            {"X": x10[:, None], "y": x10},
            "not an attribute",
        ),
        (
            {"estimator": KNeighborsRegressor()},
            {"X": x10[:, None], "y": x10, "sample_weight": x10},
            "does not accept sample_weight",
        ),
    ],
)
def test_bad_input_names_its_cause(options, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BootstrapVariance(**options).fit(**{"X": x10, **arguments})


def test_a_function_that_changes_its_input_harms_nothing():
    def vandal(x):
        first = x[0]
        x.sort()
        x[:] = 0
        return first

    x = normal(30)
    found = BootstrapVariance(vandal, n_resamples=50, random_state=0).fit(x)
    assert_array_equal(x, normal(30))
    expected = BootstrapVariance(lambda x: x[0], n_resamples=50, random_state=0).fit(x)
    assert_array_equal(found.replicates_, expected.replicates_)


def test_terms_of_a_function_are_aligned_by_name():
    x = pd.Series(["a"] * 20 + ["b"] * 20)
    fit = BootstrapVariance(lambda s: s.value_counts(), n_resamples=50, random_state=0)
    by_hand = BootstrapVariance(lambda s: (s == "a").sum(), n_resamples=50, random_state=0)
    assert_array_equal(fit.fit(x).replicates_[:, :1], by_hand.fit(x).replicates_)


def test_labels_in_another_order_are_pointed_out():
    frame = pd.DataFrame({"x": normal(40), "y": normal(40, 1), "g": np.arange(40) // 4})
    shuffled = frame.sample(frac=1, random_state=0)
    fit = JackknifeSE(Ridge()).fit(shuffled[["x"]], frame["y"])
    assert "y has the rows' index in another order" in fit.summary().notes[0]
    with pytest.warns(UserWarning, match="groups has the rows' index in another order"):
        JackknifeSE().fit(shuffled["x"], groups=frame["g"])
    with pytest.warns(UserWarning, match="groups has the rows' index in another order"):
        JackknifeSE(smf.ols("y ~ x", shuffled)).fit(groups=frame["g"])
