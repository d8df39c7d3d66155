"""Permutation importance, against its closed form for a linear model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import normal
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from skboot.inspection import BootstrapImportance

MSE = "neg_mean_squared_error"
QUICK = {"cv": 3, "n_repeats": 1, "n_resamples": 20, "random_state": 0}


def table(n):
    X = pd.DataFrame({"strong": normal(n), "weak": normal(n, 1), "noise": normal(n, 2)})
    X["side"] = np.where(normal(n, 3) > 0, "left", "right")
    return X, X.strong + 0.15 * X.weak + (X.side == "left") + normal(n, 4)


def encoded(last):
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["side"]), remainder=SimpleImputer()
    )
    return make_pipeline(columns, last)


def test_shuffling_costs_twice_the_variance_that_a_column_explains():
    X, y = table(2000)
    fit = BootstrapImportance(encoded(LinearRegression()), scoring=MSE, random_state=0).fit(
        X, y
    )
    truth = 2 * np.array([1, 0.15**2, 0, 0.25])
    assert (np.abs(fit.estimate_ - truth) < 3.5 * fit.std_error_).all()
    assert (fit.conf_int().lower > 0).tolist() == [True, True, False, True]
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_what_a_tree_memorizes_is_not_important():
    X, y = table(300)
    X.loc[::7, "weak"] = np.nan
    model = encoded(DecisionTreeRegressor())
    fit = BootstrapImportance(model, terms=["noise", "strong"], random_state=0).fit(X, y)
    assert (fit.conf_int().lower > 0).to_dict() == {"noise": False, "strong": True}


@pytest.mark.slow
def test_statsmodels_and_any_scorer_give_the_same():
    X, y = table(90)
    own = BootstrapImportance(encoded(LinearRegression()), scoring=MSE, **QUICK).fit(X, y)
    result = smf.ols("y ~ strong + weak + noise + side", X.assign(y=y)).fit()
    assert_allclose(BootstrapImportance(result, **QUICK).fit().replicates_, own.replicates_)

    def reads_steps(model, X, y):
        return -np.mean((model[-1].predict(model[0].transform(X)) - y) ** 2)

    live = BootstrapImportance(
        own.estimator, scoring=reads_steps, terms="strong", **QUICK | {"n_resamples": 2}
    )
    assert_allclose(live.fit(X, y).estimate_, own.estimate_[0])


def test_a_wrong_column_gets_the_near_ones():
    with pytest.raises(ValueError, match="Did you mean 'strong'"):
        BootstrapImportance(LinearRegression(), terms=["stronk"]).fit(*table(50))
