"""Each resample's standard errors, which come from sums, are those of its own rows."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import drawn_rows, regression
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge

from skboot import BootstrapVariance, ResidualBootstrapRegressor
from skboot._forms import sandwiches

SIZES = np.array([20, 1, 3, 5, 5, 9, 2, 4, 7, 4])
GROUPS = np.repeat(np.arange(10), SIZES)


def std_errors(fit):
    return fit.distribution_._inference.replication.std_errors


def jackknife(function, rows):
    """By plain refits, leaving out each copy of a cluster in turn."""
    starts = np.isin(rows, np.cumsum(SIZES) - SIZES)
    copy = np.cumsum(starts)
    each = np.array([function(rows[copy != c]) for c in np.unique(copy)])
    return each.std(axis=0) * (len(each) - 1) ** 0.5


@pytest.mark.filterwarnings("ignore:One in a hundred")
@pytest.mark.parametrize("kept", [2**23, 0])
@pytest.mark.parametrize("model", [LinearRegression(), Ridge(4)])
def test_clusters_get_the_jackknife_of_each_resample(model, kept, monkeypatch):
    monkeypatch.setattr(sandwiches, "KEPT", kept)
    X, y = regression(60, 3 if kept else 12)
    y, w = np.c_[y, y**2], 1 + np.arange(60) % 3

    def terms(rows):
        model.fit(X[rows], y[rows], sample_weight=w[rows])
        return np.c_[model.intercept_, model.coef_].ravel()

    fit = BootstrapVariance(model, n_resamples=200, random_state=1)
    fit.fit(X, y, groups=GROUPS, sample_weight=w)
    each = [np.arange(60), *drawn_rows(60, 200, 1, fit={"groups": GROUPS})[:2]]
    assert_allclose(
        std_errors(fit)[:3], [jackknife(terms, rows) for rows in each], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("var", lambda X: X.var(axis=0, ddof=1)),
        ("corr", lambda X: [np.corrcoef(X.T)[0, 1]]),
    ],
)
def test_so_do_moments(name, function):
    X = regression(60, 2)[0]
    fit = BootstrapVariance(name, n_resamples=200, random_state=1).fit(X, groups=GROUPS)
    each = [np.arange(60), *drawn_rows(60, 200, 1, fit={"groups": GROUPS})[:3]]
    assert_allclose(
        std_errors(fit)[:4], [jackknife(lambda r: function(X[r]), r) for r in each]
    )


def test_so_does_the_cluster_wild_bootstrap():
    X, y = regression(60, 2)
    seen = []

    class Recording(LinearRegression):
        def fit(self, X, y):
            seen.append(y)
            return super().fit(X, y)

    def terms(y, rows):
        return sm.OLS(y[rows], sm.add_constant(X[rows])).fit().params

    settings = {"errors": "wild", "residuals": "raw", "n_resamples": 200, "random_state": 0}
    fit = ResidualBootstrapRegressor(**settings).fit(X, y, groups=GROUPS)
    ResidualBootstrapRegressor(Recording(), **settings).fit(X, y, groups=GROUPS)
    expected = [jackknife(partial(terms, each), np.arange(60)) for each in seen[:4]]
    assert_allclose(std_errors(fit)[:4], expected, rtol=1e-3)


def test_rows_get_hc3():
    X, y = regression(60, 2)
    fit = BootstrapVariance(LinearRegression(), n_resamples=200, random_state=0).fit(X, y)
    for own, rows in zip(std_errors(fit)[1:4], drawn_rows(60, 200, 0)):
        # They are centred, and scaled by n / (n - 1), which HC3 is not.
        assert_allclose(
            own, sm.OLS(y[rows], sm.add_constant(X[rows])).fit().HC3_se, rtol=0.01
        )
