import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import drawn_rows, regression
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
)
from skboot.exceptions import MissingTermWarning, ReliabilityWarning, ResampleWarning

N = 70
rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": rng.normal(size=N), "g": np.resize(list("abc"), N)})
FRAME["y"] = FRAME["x"] + rng.normal(size=N)
FRAME["hit"] = (FRAME["x"] + rng.logistic(size=N) > 0) * 1
FRAME["time"], FRAME["w"] = rng.uniform(1, 3, N), rng.integers(1, 4, N)
FRAME["events"] = rng.poisson(FRAME["time"] * rng.gamma(2, size=N) * 2)
Poisson, Binomial = sm.families.Poisson, sm.families.Binomial


def design(d):
    return sm.add_constant(d[["x"]].to_numpy())


FITS = {
    "OLS": lambda d: smf.ols("y ~ x + C(g)", d).fit(),
    "OLS, arrays": lambda d: sm.OLS(d["y"].to_numpy(), design(d)).fit(),
    "WLS": lambda d: smf.wls("y ~ x", d, weights=d["time"]).fit(),
    "GLM, offset and exposure": lambda d: smf.glm(
        "events ~ x", d, family=Poisson(), exposure=d["time"], offset=d["w"] / 9
    ).fit(),
    "GLM, weights": lambda d: smf.glm(
        "events ~ x", d, family=Poisson(), freq_weights=d["w"] + 0.5, var_weights=d["time"]
    ).fit(),
    "GLM, trials": lambda d: smf.glm("events + w ~ x", d, family=Binomial()).fit(),
    "GLM, link": lambda d: smf.glm(
        "time ~ x", d, family=sm.families.Gamma(sm.families.links.Log())
    ).fit(),
    "Logit": lambda d: smf.logit("hit ~ x", d).fit(disp=0),
    "Probit": lambda d: sm.Probit(d["hit"].to_numpy(), design(d)).fit(disp=0),
    "Poisson": lambda d: smf.poisson("events ~ x", d, exposure=d["time"]).fit(disp=0),
    "NegativeBinomial": lambda d: smf.negativebinomial("events ~ x", d).fit(
        disp=0, method="newton"
    ),
    "QuantReg": lambda d: smf.quantreg("y ~ x", d).fit(q=0.3),
    "RLM": lambda d: smf.rlm("y ~ x", d, M=sm.robust.norms.TukeyBiweight()).fit(),
    "RLM, scale": lambda d: smf.rlm("y ~ x", d).fit(scale_est=sm.robust.scale.HuberScale()),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_replicates_equal_refits_by_hand(name, engine):
    result = FITS[name](FRAME)
    fit = BootstrapVariance(result, n_resamples=6, random_state=0, engine=engine).fit()
    frames = (FRAME.iloc[rows].reset_index() for rows in drawn_rows(N, 6, 0))
    assert_allclose(fit.replicates_, [FITS[name](d).params for d in frames], atol=1e-6)
    assert_array_equal(fit.estimate_, result.params)
    assert list(fit.term_names_) == result.model.exog_names


def test_an_unfitted_model_takes_its_options_from_fit():
    model = smf.quantreg("y ~ x", FRAME)
    fit = BootstrapVariance(model, n_resamples=4, random_state=0).fit(q=0.3)
    same = BootstrapVariance(FITS["QuantReg"](FRAME), n_resamples=4, random_state=0).fit()
    assert_allclose(fit.replicates_, same.replicates_)


@pytest.mark.parametrize(
    "wrapper",
    [
        BootstrapVariance(n_resamples=200),
        JackknifeSE(),
        BlockBootstrap(n_resamples=200),
        ResidualBootstrapRegressor(n_resamples=200),
        ResidualBootstrapRegressor(errors="wild", n_resamples=200),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals. variance changes")
def test_wls_equals_scikit_learn_under_every_scheme(wrapper):
    wrapper = clone(wrapper).set_params(random_state=0)
    ours = clone(wrapper).set_params(estimator=FITS["WLS"](FRAME)).fit()
    theirs = wrapper.set_params(estimator=LinearRegression())
    theirs.fit(FRAME[["x"]], FRAME["y"], sample_weight=FRAME["time"])
    assert ours.engine_ == "least_squares"
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    if isinstance(wrapper, ResidualBootstrapRegressor):
        new = FRAME[["x"]].head()
        assert_allclose(ours.predict_interval(new), theirs.predict_interval(new), rtol=1e-6)
        assert_allclose(
            ours.test("x"),
            theirs.test("x", FRAME[["x"]], FRAME["y"], sample_weight=FRAME["time"]),
        )


def test_a_formula_fit_clones_pickles_and_reaches_workers():
    def twice(x):
        return 2 * x

    result = smf.probit("hit ~ twice(x)", FRAME).fit(disp=0)
    model = BootstrapVariance(result, n_resamples=8, random_state=0)
    serial, parallel = clone(model).fit(), model.set_params(n_jobs=2).fit()
    assert_array_equal(serial.replicates_, parallel.replicates_)
    plain = BootstrapVariance(FITS["OLS"](FRAME), n_resamples=8).fit()
    assert_allclose(pickle.loads(pickle.dumps(plain)).predict(FRAME), plain.predict(FRAME))


def test_rows_dropped_as_missing_are_dropped_from_the_groups():
    holed = FRAME.assign(x=FRAME["x"].mask(FRAME.index < 9), site=FRAME.index % 12)
    whole = JackknifeSE(smf.ols("y ~ x", holed).fit()).fit(groups=holed["site"])
    kept = holed.dropna()
    expected = JackknifeSE(smf.ols("y ~ x", kept).fit()).fit(groups=kept["site"])
    assert_allclose(whole.std_error_, expected.std_error_)


@pytest.mark.parametrize("make", [smf.ols, smf.poisson])
def test_an_absent_level_is_missing(make):
    frame = FRAME.assign(
        g=np.where(FRAME.index == FRAME["events"].idxmax(), "z", FRAME["g"])
    )
    with pytest.warns(MissingTermWarning, match="T.z"):
        fit = BootstrapVariance(
            make("events ~ g", frame), n_resamples=30, random_state=0
        ).fit()
    present = sum(FRAME["events"].idxmax() in rows for rows in drawn_rows(N, 30, 0))
    assert fit.n_valid_.tolist() == [30, 30, 30, present]


def test_separation_is_reported():
    result = sm.Logit([0, 0, 0, 1, 0, 1, 1, 1], sm.add_constant(np.arange(8.0))).fit(disp=0)
    with pytest.warns(ResampleWarning, match="separated"):
        fit = BootstrapVariance(result, n_resamples=60, random_state=0).fit()
    assert np.nanmax(np.abs(fit.replicates_[:, 1])) < 5


def test_a_statistic_sees_the_terms_by_name():
    result = FITS["Logit"](FRAME)
    options = {"n_resamples": 5, "random_state": 0}
    odds = BootstrapVariance(result, statistic=lambda r: np.exp(r.params["x"]), **options)
    assert_allclose(
        odds.fit().replicates_[:, 0],
        np.exp(BootstrapVariance(result, **options).fit().replicates_[:, 1]),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (
            lambda: BootstrapVariance(smf.ols("y ~ x", FRAME).fit_regularized(alpha=0.3)),
            "does not reproduce",
        ),
        (
            lambda: BootstrapVariance(
                FITS["OLS"](FRAME), statistic=lambda r: r.predict(FRAME[:2])
            ),
            "design matrix",
        ),
        (
            lambda: ResidualBootstrapRegressor(FITS["Logit"](FRAME)),
            "Logit is not a regressor",
        ),
    ],
)
def test_what_cannot_be_refitted_is_refused(wrapper, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wrapper().fit()


def test_a_clustered_covariance_without_groups_is_warned_of():
    site = FRAME.index % 14
    result = smf.ols("y ~ x", FRAME).fit(cov_type="cluster", cov_kwds={"groups": site})
    with pytest.warns(UserWarning, match="Pass groups="):
        JackknifeSE(result).fit()
    assert not JackknifeSE(result).fit(groups=site).summary().notes


@pytest.mark.slow
def test_inner_block_resamples_give_the_serial_result_in_workers():
    X, y = regression(40, 1)
    result = sm.GLM(y, sm.add_constant(X)).fit()
    options = {"interval": "studentized", "n_resamples": 4, "random_state": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)  # There may be few blocks.
        serial = BlockBootstrap(result, **options).fit()
        parallel = BlockBootstrap(result, n_jobs=2, **options).fit()
    assert parallel.n_failed_ == 0
    assert_allclose(parallel.conf_int(), serial.conf_int())


def test_a_statistic_that_is_missing_on_the_data_is_refused():
    X, y = regression()
    with pytest.raises(ValueError, match="NaN or infinite on the full data"):
        BootstrapVariance(sm.OLS(y, X).fit(), statistic=lambda result: np.nan).fit()


@pytest.mark.parametrize("kind", [sm.Logit, sm.Poisson, sm.OLS])
def test_a_regularized_result_is_refused_with_a_remedy_that_works(kind):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(80, 2)), rng.integers(2, size=80)
    options = {"alpha": 0.01} | ({} if kind is sm.OLS else {"disp": 0, "qc_tol": 1})
    result = kind(y, X).fit_regularized(**options)
    with pytest.raises(ValueError, match="fit_regularized, which does not record"):
        BootstrapVariance(result).fit()
    fit = BootstrapVariance(
        lambda X, y: kind(y, X).fit_regularized(**options).params,
        n_resamples=10,
        interval="t",
    )
    assert_allclose(fit.fit(X, y).estimate_, result.params)
