"""Importances of frozen models and of sets of columns, and effects by subgroup."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import bootstrap, drawn_rows, normal
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skboot.inspection import BootstrapImportance, MarginalEffects

N, MSE = 600, "neg_mean_squared_error"
X = pd.DataFrame(normal((N, 3)), columns=["a", "b", "noise"])
Y = 2 * X.a + X.b + normal(N, 1)
LINE = LinearRegression().fit(X[:300], Y[:300])


def frozen(model=LINE, **options):
    options = {"scoring": MSE, "n_resamples": 500, "random_state": 0} | options
    return BootstrapImportance(FrozenEstimator(model), **options)


@pytest.mark.slow
@pytest.mark.parametrize("scoring", [None, "roc_auc", lambda m, X, y: m.score(X, y)])
def test_a_frozen_models_importances_are_scikit_learns(scoring):
    forest = RandomForestClassifier(5, max_depth=4, random_state=0).fit(
        X[:300], Y[:300] > 0
    )
    test = X[300:], Y[300:] > 0
    fit = frozen(forest, scoring=scoring, n_repeats=8, n_resamples=5).fit(*test)
    right = permutation_importance(
        forest, *test, scoring=scoring, n_repeats=8, random_state=0
    )
    assert (abs(fit.estimate_ - right.importances_mean) <= 2 * right.importances_std).all()
    assert fit.estimator_ is forest
    assert "only the rows given are resampled" in str(fit.summary())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_its_standard_error_counts_the_rows_that_lend_their_values(engine):
    """With many shuffles, the fall is 2 b^2 var(x) + 2 b cov(x, residual)."""
    x, slope = X.a - X.a.mean(), LINE.coef_[0]
    by_row = 2 * slope**2 * x**2 + 2 * slope * x * (Y - LINE.predict(X))
    count = 500 if engine == "auto" else 60
    fit = frozen(terms="a", n_repeats=20, engine=engine, n_resamples=count).fit(X, Y)
    assert_allclose(fit.estimate_, by_row.mean(), rtol=0.03)
    assert_allclose(fit.std_error_, by_row.sem(), rtol=3 / (2 * count) ** 0.5 + 0.05)


@pytest.mark.slow
def test_rows_lend_their_values_as_far_as_they_count():
    weights = np.where(X.a.abs() < 0.5, 4, 1) * (np.arange(N) % 7 > 0)
    copies = np.repeat(np.arange(N), weights)
    options = {"terms": "a", "n_repeats": 40, "n_resamples": 2}
    found = frozen(**options).fit(X, Y, sample_weight=weights)
    right = frozen(**options).fit(X.iloc[copies], Y.iloc[copies])
    assert_allclose(
        [found.score_, *found.estimate_], [right.score_, *right.estimate_], rtol=0.05
    )


@pytest.mark.parametrize("model", [FrozenEstimator(LINE), LinearRegression()])
def test_a_set_of_columns_is_shuffled_together(model):
    features = {"signal": ["a", "b"], "rest": "noise"}
    fit = BootstrapImportance(model, scoring=MSE, features=features, random_state=0).fit(
        X, Y
    )
    assert list(fit.term_names_) == ["signal", "rest"]
    lower, upper = fit.conf_int().loc["signal"]
    assert lower < 2 * (2 * X.a + X.b).var() < upper
    assert list(fit.set_params(features=["a", ["b", 2]]).fit(X, Y).term_names_) == [
        "a",
        "b & noise",
    ]
    with pytest.raises(ValueError, match="'nose'"):
        fit.set_params(features={"rest": ["nose"]}).fit(X, Y)


@pytest.mark.parametrize("library", ["scikit-learn", "statsmodels"])
def test_effects_by_subgroup_are_those_of_a_loop(library):
    table = X[:200].assign(sex=1 * (X.b[:200] > 0))[["a", "sex"]]
    y = Y[:200] + table.a * table.sex + table.a**2

    def by_hand(rows):
        part = table.iloc[rows]
        terms = smf.ols("y ~ a * sex + I(a**2)", part.assign(y=y.iloc[rows])).fit().params
        slopes = terms["a"] + terms["a:sex"] * part.sex + 2 * terms["I(a ** 2)"] * part.a
        first, second = slopes.groupby(part.sex.to_numpy()).mean()
        return first, second, first - second

    statistic = MarginalEffects("a", by="sex")
    if library == "statsmodels":
        model, data = smf.ols("y ~ a * sex + I(a**2)", table.assign(y=y)), ()
    else:
        model, data = make_pipeline(PolynomialFeatures(), LinearRegression()), (table, y)
    fit = bootstrap(model, 5, statistic=statistic).fit(*data)
    assert list(fit.term_names_) == ["a, 0", "a, 1", "a, 0 - 1"]
    assert_allclose(fit.estimate_, by_hand(np.arange(200)), rtol=1e-5)
    assert_allclose(fit.replicates_, [*map(by_hand, drawn_rows(200, 5, 0))], rtol=1e-5)
    assert list(fit.comparisons.term_names) == ["a, 0 - 1"]
    assert fit.p_values().notna().all()


def test_labels_of_subgroups_are_not_taken_for_columns():
    labels = (1 * (X.b > 0)).tolist()
    fit = bootstrap(LinearRegression(), 2, statistic=MarginalEffects("a", by=labels))
    assert list(fit.fit(X, Y).term_names_) == ["a, 0", "a, 1", "a, 0 - 1"]
    with pytest.raises(ValueError, match="by has"):
        fit.fit(X[1:], Y[1:])
