"""Generated pipelines and containers, against a plain loop.

To run more of them, set SKBOOT_EXAMPLES, to 2000 for instance.
"""

import os
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from helpers import drawn_rows
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import linear_model, model_selection, preprocessing
from sklearn.base import clone
from sklearn.cluster import FeatureAgglomeration
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA, KernelPCA, TruncatedSVD
from sklearn.ensemble import BaggingRegressor, GradientBoostingRegressor, VotingRegressor
from sklearn.feature_selection import RFE, SelectKBest, VarianceThreshold, f_regression
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from skboot import BootstrapVariance, JackknifeSE
from skboot.exceptions import ReliabilityWarning
from skboot.schemes import Sectioning

N, B = 60, 3
generated = settings(
    max_examples=int(os.environ.get("SKBOOT_EXAMPLES", "30")),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

IMPUTERS = [
    SimpleImputer(),
    SimpleImputer(strategy="median", add_indicator=True),
    KNNImputer(),
]
TRANSFORMERS = [
    "passthrough",
    preprocessing.StandardScaler(),
    preprocessing.MinMaxScaler(),
    preprocessing.RobustScaler(),
    preprocessing.PowerTransformer(),
    preprocessing.QuantileTransformer(n_quantiles=10),
    preprocessing.Normalizer(),
    preprocessing.FunctionTransformer(np.tanh),
    preprocessing.FunctionTransformer(lambda X: X * 2),
    preprocessing.SplineTransformer(3, 1),
    PCA(2),
    TruncatedSVD(1, random_state=0),
    KernelPCA(2, kernel="rbf", random_state=0),
    FeatureAgglomeration(2),
    VarianceThreshold(),
    SelectKBest(f_regression, k=2),
    RFE(linear_model.Ridge(), n_features_to_select=2),
    make_union(PCA(1), preprocessing.MaxAbsScaler()),
]
ENCODERS = [
    "drop",
    preprocessing.OneHotEncoder(sparse_output=False),
    preprocessing.OneHotEncoder(drop="first", sparse_output=False),
    preprocessing.OrdinalEncoder(),
]
MODELS = [
    linear_model.Ridge(),
    linear_model.Lasso(0.05, tol=1e-10, max_iter=10**5),
    linear_model.BayesianRidge(),
    linear_model.HuberRegressor(),
    linear_model.SGDRegressor(random_state=0),
    SVR(),
    KNeighborsRegressor(3),
    DecisionTreeRegressor(max_depth=2, random_state=0),
    GradientBoostingRegressor(n_estimators=3, random_state=0),
    BaggingRegressor(n_estimators=2, random_state=0),
    VotingRegressor([("a", linear_model.Ridge()), ("b", SVR())]),
    TransformedTargetRegressor(
        linear_model.Ridge(), transformer=preprocessing.StandardScaler()
    ),
]
SPLITTERS = [
    3,
    model_selection.KFold(3, shuffle=True, random_state=0),
    model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    model_selection.ShuffleSplit(2, random_state=0),
    model_selection.TimeSeriesSplit(2),
]


@st.composite
def pipelines(draw, models=MODELS):
    steps = [
        draw(st.sampled_from(IMPUTERS)),
        *draw(st.lists(st.sampled_from(TRANSFORMERS), max_size=2)),
    ]
    columns = make_column_transformer(
        (make_pipeline(*map(blank, steps)), ["a", "b", "c"]),
        (blank(draw(st.sampled_from(ENCODERS))), ["level"]),
    )
    pipeline = make_pipeline(columns, clone(draw(st.sampled_from(models))))
    with warnings.catch_warnings(action="ignore"):
        return pipeline.set_output(transform=draw(st.sampled_from(["default", "pandas"])))


def blank(step):
    return step if isinstance(step, str) else clone(step)


def table(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(N, 3)) * [3, 1, 0.3], columns=list("abc"))
    y = X.a + X.b + np.arange(N) % 3 + rng.normal(size=N)
    X.loc[::4, "b"] = np.nan
    return X.assign(level=np.array(list("xyz"))[np.arange(N) % 3]), y


def assert_like_loop(fit, model, X, y, resamples, read, **arguments):
    """Wherever the loop works, so does the wrapper, with no false alarm."""
    with warnings.catch_warnings(action="ignore"):
        try:
            whole, *loop = (
                read(clone(model).fit(X.take(r), y.take(r))) for r in [range(N), *resamples]
            )
        except ValueError:
            assume(False)
        warnings.simplefilter("error", ReliabilityWarning)
        fit.fit(X, y, **arguments)
    assert_allclose(fit.estimate_, whole, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.replicates_, loop, rtol=1e-6, atol=1e-8)


@pytest.mark.slow
@generated
@given(pipelines(), st.integers(0, 99))
def test_a_pipelines_predictions_are_those_of_a_loop(model, seed):
    X, y = table(seed)

    def read(fitted):
        return fitted.predict(X[:5])

    fit = BootstrapVariance(
        model, statistic=read, n_resamples=B, interval="t", random_state=seed
    )
    assert_like_loop(fit, model, X, y, drawn_rows(N, B, seed), read)


@pytest.mark.slow
@settings(generated, max_examples=generated.max_examples // 3)
@given(
    pipelines([linear_model.Ridge()]),
    st.sampled_from(SPLITTERS),
    st.booleans(),
    st.integers(0, 99),
)
def test_where_no_row_repeats_a_search_is_that_of_a_loop(model, cv, inside, seed):
    (X, y), grid = table(seed), [0.1, 30]
    if inside:
        model.steps[-1] = "ridge", linear_model.RidgeCV(grid, cv=cv)
    else:
        model = model_selection.GridSearchCV(model, {"ridge__alpha": grid}, cv=cv)

    def read(fitted):
        return fitted.predict(X[:5])

    fit = BootstrapVariance(model, statistic=read, scheme=Sectioning(2), random_state=seed)
    seen = []
    BootstrapVariance(
        lambda v: seen.append(v) or v.mean(), scheme=Sectioning(2), random_state=seed
    ).fit(np.arange(N))
    assert_like_loop(fit, model, X, y, [rows for rows in seen if len(rows) < N][:2], read)


VALUES = st.lists(st.integers(-9, 9) | st.none(), min_size=8, max_size=14)
CONTAINERS = {
    "list": (list, lambda v: sum(x is None for x in v) / len(v)),
    "tuple": (tuple, lambda v: v.count(None) + sum(filter(None, v))),
    "text and NaN": (
        lambda v: [np.nan if x is None else str(x) for x in v],
        lambda v: pd.isna(np.array(v, object)).mean(),
    ),
    "tokens": (
        lambda v: [[str(x), "a"] for x in v],
        lambda v: np.mean([row == ["None", "a"] for row in v]),
    ),
    "dicts": (
        lambda v: [{"x": x or 0} for x in v],
        lambda v: np.mean([row["x"] for row in v]),
    ),
    "masked": (
        lambda v: np.ma.masked_invalid(np.array(v, float)),
        lambda v: v.filled(20).mean() + v.count(),
    ),
    "nullable": (lambda v: pd.Series(v, dtype="Int64"), lambda v: v.fillna(20).std()),
    "categorical": (pd.Categorical, lambda v: v.codes.mean()),
    "index": (lambda v: pd.Index(v, dtype=float), lambda v: v.isna().mean()),
    "labelled": (
        lambda v: pd.Series(v, np.arange(len(v)) * 3, float),
        lambda v: (v.fillna(1) * v.index).mean(),
    ),
    "polars": (
        lambda v: pl.DataFrame({"x": v}, {"x": pl.Int8}),
        lambda d: d["x"].fill_null(20).mean(),
    ),
    "arrow": (lambda v: pa.array(v, pa.int8()), lambda v: v.null_count / len(v)),
    "xarray": (
        lambda v: xr.DataArray(np.array(v, float), dims="time"),
        lambda a: a.fillna(20).mean("time"),
    ),
    "records": (
        lambda v: np.rec.fromarrays([np.array(v, float)], names="x"),
        lambda r: np.isnan(r.x).mean(),
    ),
}


@pytest.mark.slow
@settings(generated, max_examples=5 * generated.max_examples)
@given(st.sampled_from(sorted(CONTAINERS)), VALUES)
def test_the_estimate_is_the_function_of_the_users_own_object(kind, values):
    make, function = CONTAINERS[kind]
    with warnings.catch_warnings(action="ignore"):
        fit = JackknifeSE(function).fit(make(values))
    assert_allclose(fit.estimate_, float(function(make(values))))
    if kind not in ("categorical", "labelled"):  # Their labels depend on the rows.
        loop = [
            float(function(make(values[:i] + values[i + 1 :]))) for i in range(len(values))
        ]
        assert_allclose(fit.replicates_[:, 0], loop)
