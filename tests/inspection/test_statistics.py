"""Coefficients, effects and predictions, against statsmodels and scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from helpers import bootstrap, classification, drawn_rows, regression
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import special
from sklearn import preprocessing as steps
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

from skboot import JackknifeSE, ResidualBootstrapRegressor
from skboot.inspection import Coefficients, MarginalEffects, PartialDependence, Predictions
from skboot.schemes import Bayesian

LOGIT = LogisticRegression(C=np.inf, tol=1e-10, solver="newton-cholesky")


def patients(n=400, gaps=False):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "dose": rng.gamma(3, 10, n),
            "ward": rng.choice(["north", "east", "south"], n),
            "stage": rng.integers(1, 4, n),
            "note": np.arange(n).astype(str),
        }
    )
    risk = special.expit(0.04 * (X.age - 50) - 0.03 * (X.dose - 30) + (X.ward == "south"))
    if gaps:
        X.loc[::9, "dose"] = np.nan
    return X, pd.Series((rng.random(n) < risk) * 1, name="ill")


def pipeline(scaler=None, last=LOGIT):
    numbers = make_pipeline(SimpleImputer(), scaler or "passthrough")
    labels = steps.OneHotEncoder(drop="first", sparse_output=False)
    columns = make_column_transformer(
        (numbers, ["age", "dose"]), (labels, ["ward", "stage"])
    )
    return make_pipeline(columns, last)


def formula_fit(X, y):
    return smf.logit("ill ~ age + dose + ward + C(stage)", X.assign(ill=y)).fit(disp=0)


@pytest.mark.parametrize("engine", ["auto", "refit"])
@pytest.mark.parametrize(
    "scaler", [steps.StandardScaler(), steps.MinMaxScaler((-1, 2)), steps.RobustScaler()]
)
def test_odds_ratios_through_a_scaler_are_those_of_the_unscaled_fit(scaler, engine):
    X, y = patients(gaps=True)
    ratios = Coefficients(exponentiate=True)
    fit = bootstrap(pipeline(scaler), 5, statistic=ratios, engine=engine).fit(X, y)
    plain = bootstrap(pipeline(), 5).fit(X, y)
    assert list(fit.term_names_[:4]) == ["intercept", "age", "dose", "ward_north"]
    assert fit.engine_ == {"auto": "glm", "refit": "refit"}[engine]
    assert_allclose(fit.replicates_, np.exp(plain.replicates_), rtol=1e-4)
    assert_allclose(fit.conf_int(), np.exp(plain.conf_int()), rtol=1e-4)
    assert_allclose(fit.p_values(), plain.p_values(), rtol=1e-3)
    assert_allclose(fit.summary().to_frame().p_value, fit.p_values())


@pytest.mark.parametrize(
    "before",
    [
        [steps.StandardScaler(with_mean=False), steps.MaxAbsScaler()],
        [steps.StandardScaler(), SelectKBest(f_regression, k=3)],
        [
            steps.MinMaxScaler(),
            make_column_transformer(
                (steps.RobustScaler(), [0, 1]), remainder="passthrough"
            ),
        ],
    ],
)
def test_scalers_compose_and_the_responses_is_undone_too(before):
    X, y = regression()
    model = make_pipeline(*before, LinearRegression())
    model = TransformedTargetRegressor(model, transformer=steps.StandardScaler())
    fit = bootstrap(model, 4, statistic=Coefficients()).fit(9 + 4 * X, y)
    assert_allclose(
        fit.replicates_, bootstrap(LinearRegression(), 4).fit(9 + 4 * X, y).replicates_
    )


@pytest.mark.parametrize("wrapper", [JackknifeSE, ResidualBootstrapRegressor])
def test_the_other_estimators_take_these_statistics(wrapper):
    X, y = regression()
    model = make_pipeline(steps.StandardScaler(), LinearRegression())
    plain = wrapper(LinearRegression(), random_state=0).fit(5 * X, y)
    for statistic in (Coefficients(), MarginalEffects()):
        fit = wrapper(model, statistic=statistic, random_state=0)
        if wrapper is not JackknifeSE:
            plain = plain.set_params(n_resamples=30).fit(5 * X, y)
            fit.set_params(n_resamples=30)
        assert_allclose(fit.fit(5 * X, y).std_error_[-3:], plain.std_error_[1:], rtol=1e-6)


def test_marginal_effects_agree_with_statsmodels():
    X, y = patients()
    result = formula_fit(X, y)
    slopes = result.get_margeff()
    fit = bootstrap(pipeline(steps.StandardScaler()), 300, statistic=MarginalEffects()).fit(
        X, y
    )
    levels = ["ward[north - east]", "ward[south - east]", "stage[2 - 1]", "stage[3 - 1]"]
    assert (list(fit.term_names_), fit.engine_) == (["age", "dose", *levels], "glm")
    assert_allclose(fit.estimate_[:2], slopes.margeff[-2:], rtol=1e-5)
    assert_allclose(fit.std_error_[:2], slopes.margeff_se[-2:], rtol=4 / np.sqrt(600))
    south, east = (result.predict(X.assign(ward=own)).mean() for own in ("south", "east"))
    assert_allclose(fit.estimate_[3], south - east, rtol=1e-5)
    twin = bootstrap(result, 5, statistic=MarginalEffects(), n_jobs=2).fit()
    assert list(twin.term_names_) == list(fit.term_names_)
    own = bootstrap(pipeline(), 5, statistic=MarginalEffects()).fit(X, y)
    assert_allclose(twin.replicates_, own.replicates_, atol=1e-6)


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_each_replicate_is_scikit_learns_partial_dependence_on_its_resample(engine):
    X, y = patients(gaps=True)
    X, model = X.astype({"age": float}), pipeline(steps.StandardScaler())
    expected = partial_dependence(clone(model).fit(X, y), X, ["age"], grid_resolution=20)
    fit = bootstrap(model, 2, statistic=PartialDependence("age"), engine=engine).fit(X, y)
    grid = fit.summary().to_frame().age
    assert_allclose(
        [grid, fit.estimate_], [expected.grid_values[0], expected.average[0]], 1e-6
    )
    rows = drawn_rows(len(X), 2, 0)[1]
    refit = clone(model).fit(X.take(rows), y.take(rows))
    means = [refit.predict_proba(X.take(rows).assign(age=age))[:, 1].mean() for age in grid]
    assert_allclose(fit.replicates_[1], means, rtol=1e-5)


def test_on_many_rows_the_replicates_are_close_to_those_of_all_rows():
    X, y = classification(6000)

    def whole(model, X, y):
        return [
            model.predict_proba(np.c_[np.full(len(X), x), X[:, 1:]])[:, 1].mean()
            for x in range(-10, 10)
        ]

    curve = PartialDependence(0, grid=range(-10, 10))
    fit, exact = (bootstrap(LOGIT, 10, statistic=own).fit(X, y) for own in (curve, whole))
    assert_allclose(fit.estimate_, exact.estimate_)
    assert (np.abs(fit.replicates_ - exact.replicates_) < 0.15 * exact.std_error_).all()


@pytest.mark.filterwarnings("ignore::skboot.exceptions.ReliabilityWarning")
def test_trees_get_a_slope_of_sensible_size():
    X, y = regression(2000)
    X = np.c_[X, X[:, 0] > 9, np.arange(2000) % 2]
    model = HistGradientBoostingRegressor(max_iter=60)
    fit = bootstrap(model, 2, statistic=MarginalEffects()).fit(X, y + 4 * X[:, 4])
    assert list(fit.term_names_) == ["x0", "x1", "x2", "x4"]
    assert_allclose(fit.estimate_, [1, 2, 3, 4], atol=0.25)


@pytest.mark.filterwarnings("ignore::skboot.exceptions.ReliabilityWarning")
def test_boosting_takes_categories_and_gaps():
    X, y = patients(gaps=True)
    X = X.drop(columns="note").astype({"ward": "category"})
    model = HistGradientBoostingClassifier(max_iter=5)
    fit = bootstrap(model, 2, statistic=PartialDependence("ward")).fit(X, y)
    south = X.assign(ward=X.ward.where(X.ward == "south", "south"))
    assert fit.term_names_[2] == "ward=south"
    assert_allclose(fit.estimate_[2], fit.estimator_.predict_proba(south)[:, 1].mean())


def test_polars_and_random_weights_are_honoured():
    X, y = patients(gaps=True)
    effects = MarginalEffects(["ward", "dose"])
    own, other = (
        bootstrap(pipeline(), 3, statistic=effects).fit(t, y)
        for t in (X, pl.from_pandas(X))
    )
    assert_allclose(other.replicates_, own.replicates_, atol=1e-8)
    X, y = regression(200)
    curve = bootstrap(
        LinearRegression(), 500, statistic=PartialDependence(0, [0]), scheme=Bayesian()
    )
    assert_allclose(curve.fit(X, y).std_error_, np.std(y - X[:, 0]) / 200**0.5, rtol=0.15)


def test_predictions_are_named_by_the_index_and_have_no_null():
    X, y = patients()
    new = X[:2].set_axis(["first", "second"])
    fit = bootstrap(pipeline(), 20, statistic=Predictions(new)).fit(X, y)
    twin = bootstrap(formula_fit(X, y), 20, statistic=Predictions(new)).fit()
    assert list(twin.term_names_) == ["first", "second"]
    assert_allclose(twin.replicates_, fit.replicates_, atol=1e-6)
    assert fit.p_values().isna().all()
    assert fit.p_values(null=0.5).notna().all()
    three = bootstrap(LOGIT, 5, statistic=Predictions([[50, 30]])).fit(
        X.to_numpy()[:, :2].astype(float), X.ward
    )
    assert list(three.term_names_) == ["east: 0", "north: 0", "south: 0"]
    assert_allclose(three.replicates_.sum(axis=1), 1)


def test_each_can_be_cloned_and_pickled_and_has_its_plot():
    X, y = patients()
    plots = {
        "CurveDisplay": PartialDependence("age", 3),
        "ForestDisplay": Coefficients(exponentiate=True),
    }
    for name, statistic in plots.items():
        fit = clone(bootstrap(pipeline(), 20, statistic=statistic)).fit(X, y)
        display = pickle.loads(pickle.dumps(fit)).plot()
        assert type(display).__name__ == name
    assert (display.null, display.ax_.get_xscale()) == (1, "log")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("model", "statistic", "message"),
    [
        (pipeline(), MarginalEffects(["Dose"]), "no column 'Dose'. Did you mean 'dose'"),
        (pipeline(), PartialDependence("ward", ["nort"]), "Did you mean 'north'"),
        (pipeline(), MarginalEffects("note"), "never reaches the model"),
        (
            pipeline(make_pipeline(steps.StandardScaler(), PCA())),
            Coefficients(),
            "Through PCA",
        ),
        (pipeline(steps.PowerTransformer()), Coefficients(), "Through PowerTransformer"),
        (
            pipeline(last=HistGradientBoostingClassifier(max_iter=1)),
            Coefficients(),
            "no coefficients",
        ),
        (len, Coefficients(), "reads a fitted model"),
        (Coefficients(), None, "Pass it as statistic="),
    ],
)
def test_bad_input_is_named(model, statistic, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bootstrap(model, 2, statistic=statistic).fit(*patients())


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
def test_codes_are_found_inside_any_model():
    X, y = patients()
    X, columns = (
        X[["age", "stage"]],
        make_column_transformer(
            (steps.OneHotEncoder(handle_unknown="ignore"), ["stage"]),
            remainder="passthrough",
        ),
    )
    for model in (
        CalibratedClassifierCV(make_pipeline(columns, LogisticRegression()), cv=2),
        make_pipeline(
            SimpleImputer(),
            HistGradientBoostingClassifier(categorical_features=[1], max_iter=9),
        ),
    ):
        fit = bootstrap(model, 2, statistic=MarginalEffects()).fit(X, y)
        assert list(fit.term_names_) == ["age", "stage[2 - 1]", "stage[3 - 1]"]
    forest = RandomForestClassifier(10, random_state=0)
    assert list(
        bootstrap(forest, 2, statistic=MarginalEffects()).fit(X, y).term_names_
    ) == ["age", "stage"]


def test_a_code_for_missing_values_is_not_moved():
    X, y = regression()
    X[::4, 0] = -9
    fit = bootstrap(
        make_pipeline(SimpleImputer(missing_values=-9), LinearRegression()),
        2,
        statistic=MarginalEffects(),
    )
    assert_allclose(fit.fit(X, y).estimate_, fit.estimator_[1].coef_)


def test_fixed_effects_that_a_resample_lacks_leave_the_others_as_they_are():
    X, y = patients(96)
    table = X.assign(y=y, state=np.arange(96) // 8)
    result = smf.ols("y ~ dose + C(state)", table).fit()
    effect = bootstrap(result, 9, statistic=MarginalEffects("dose")).fit(groups=table.state)
    assert_allclose(
        effect.replicates_,
        bootstrap(result, 9, terms="dose").fit(groups=table.state).replicates_,
        1e-6,
    )
    with pytest.raises(ValueError, match="center"):
        bootstrap(
            smf.ols("y ~ I(dose - dose.mean())", table), statistic=MarginalEffects()
        ).fit()


@pytest.mark.filterwarnings("ignore:.*(could not be estimated|raised)")
def test_a_level_of_one_row_has_no_interval():
    X, y = patients()
    X.loc[0, "ward"] = "west"
    fit = bootstrap(
        pipeline(last=LogisticRegression()), 20, statistic=MarginalEffects("ward")
    ).fit(X, y)
    assert fit.conf_int().lower.isna().tolist() == [False, False, True]
    assert fit.n_valid_[2] == sum(0 in rows for rows in drawn_rows(len(X), 20, 0))


def test_a_glms_weights_count_in_the_average():
    d = pd.DataFrame({"x": np.sin(np.arange(80)), "z": np.arange(80) % 2})
    d["y"], weights = d.x * d.z + np.cos(np.arange(80) ** 2) / 10, 1 + 9 * d.z
    glm, wls = (
        bootstrap(model, 5, statistic=MarginalEffects(["x"])).fit()
        for model in (
            smf.glm("y ~ x * z", d, var_weights=weights),
            smf.wls("y ~ x * z", d, weights=weights),
        )
    )
    assert_allclose(glm.estimate_, 10 / 11, atol=0.05)
    assert_allclose(glm.replicates_, wls.replicates_, rtol=1e-6)


def test_exposures_and_what_is_no_coefficient_get_notes():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.normal(size=150), "n": rng.negative_binomial(2, 0.3, 150)})
    result = smf.negativebinomial("n ~ x", d, exposure=np.full(150, 2)).fit(disp=0)
    for statistic, words in [
        (MarginalEffects(), "own exposure"),
        (PartialDependence("x", [0]), "own exposure"),
        (Coefficients(exponentiate=True), "'alpha' is no coefficient"),
    ]:
        notes = bootstrap(result, 3, statistic=statistic).fit().summary().notes
        assert words in " ".join(notes)
