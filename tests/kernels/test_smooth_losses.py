"""Any smooth loss has the one kernel, and so does RidgeCV. Refits are the judge."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import (
    GammaRegressor,
    LogisticRegression,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

from skboot import BootstrapVariance, JackknifeSE
from skboot._forms import losses
from skboot.inspection import MarginalEffects, PartialDependence
from skboot.schemes import Bayesian
from skboot.targets.scikit_learn.algebra._replicas import ModelTerms

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.DomainWarning"
)

rng = np.random.default_rng(0)
N = 400
X = rng.normal(size=(N, 3))
DESIGN = sm.add_constant(X)
SIGNAL = X @ [0.3, -0.2, 0.0]
AMOUNTS = rng.gamma(3, np.exp(1 + SIGNAL) / 3)
COUNTS = rng.poisson(rng.gamma(1.5, np.exp(1 + SIGNAL) / 1.5))
CLAIMS = AMOUNTS * (COUNTS > 0)
EVENTS = (SIGNAL + rng.normal(size=N) > 0.5) * 1.0
WEIGHTS = rng.uniform(0.5, 2, N)
FIRMS = np.arange(N) // 5
families, links = sm.families, sm.families.links


def assert_like_refits(
    model, *data, within, options=None, kind=BootstrapVariance, **arguments
):
    options = dict(options or {})
    if kind is BootstrapVariance:
        options |= {"n_resamples": 25, "random_state": 0, "interval": "normal"}
    fast, slow = (
        kind(model, engine=engine, **options).fit(*data, **arguments)
        for engine in ("auto", "refit")
    )
    assert fast.refit_reason_ is None
    gaps = np.abs(fast.replicates_ - slow.replicates_) / np.nanstd(slow.replicates_, axis=0)
    np.testing.assert_array_equal(np.isnan(fast.replicates_), np.isnan(slow.replicates_))
    assert np.nanmax(gaps) < within
    return fast


@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (losses.Logistic(), EVENTS),
        (losses.Softmax(3), COUNTS % 3),
        *((losses.LogTweedie(power), AMOUNTS) for power in (0, 1, 1.5, 2, 3)),
        *((losses.IdentityTweedie(power), AMOUNTS) for power in (0, 1, 2.5)),
    ],
)
def test_a_score_is_the_slope_of_the_loss(loss, y):
    y = loss.responses(y[:, None])
    predictor = np.random.default_rng(1).uniform(0.5, 2, (1, len(y), N))
    step = np.eye(len(y))[0, :, None] * 1e-6
    slope = (loss.value(predictor - step, y) - loss.value(predictor + step, y)) / 2e-6
    np.testing.assert_allclose(loss.score(predictor, y)[:, 0], slope, atol=1e-6)


@pytest.mark.parametrize("power", [1, 2])
def test_a_negative_binomial_has_the_scores_and_hessian_of_statsmodels(power):
    model = sm.NegativeBinomial(COUNTS, np.ones(N), loglike_method=f"nb{power}")
    loss, params = losses.NegativeBinomial(power), np.array([1.1, 0.7])
    model._transparams = False
    predictor = np.tile([[params[0]], [np.log(params[1])]], (1, 1, N))
    in_logs, score = np.array([1, params[1]]), model.score(params)
    found = loss.score(predictor.copy(), COUNTS[None])[0].sum(axis=1)
    np.testing.assert_allclose(found, score * in_logs)
    hessian = model.hessian(params) * np.outer(in_logs, in_logs)
    hessian[1, 1] += score[1] * params[1]
    for k, m, curvature in loss.curvatures(predictor, COUNTS[None]):
        assert -curvature.sum() == pytest.approx(hessian[k, m], rel=1e-5)


TIGHT = {"tol": 1e-9, "max_iter": 1000}


@pytest.mark.parametrize("arguments", [{}, {"sample_weight": WEIGHTS, "groups": FIRMS}])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (GammaRegressor(alpha=0, **TIGHT), AMOUNTS),
        (GammaRegressor(alpha=0.1, **TIGHT), AMOUNTS * 1e6),
        (GammaRegressor(fit_intercept=False, solver="newton-cholesky", **TIGHT), AMOUNTS),
        (TweedieRegressor(power=1.5, alpha=0.01, **TIGHT), CLAIMS),
        (TweedieRegressor(power=3, alpha=0, **TIGHT), AMOUNTS),
        (TweedieRegressor(power=0, link="log", **TIGHT), AMOUNTS),
        (TweedieRegressor(**TIGHT), AMOUNTS * 1e4),
        (make_pipeline(StandardScaler(), GammaRegressor(**TIGHT)), AMOUNTS),
    ],
)
def test_tweedie_models_match_their_refits(model, y, arguments):
    assert assert_like_refits(model, X, y, within=0.002, **arguments).engine_ == "glm"


@pytest.mark.slow
def test_a_search_over_a_gamma_model_matches_its_refits():
    grid = {"alpha": [0.001, 3.0]}
    search = GridSearchCV(GammaRegressor(**TIGHT), grid, scoring="neg_mean_absolute_error")
    assert_like_refits(search, X, AMOUNTS, within=0.002)


class Cube(links.Power):
    def __init__(self):
        super().__init__(power=1 / 3)


MODELS = {
    "probit": lambda: sm.Probit(EVENTS, DESIGN),
    "probit with an offset": lambda: sm.Probit(EVENTS, DESIGN[:, :3], offset=X[:, 2] / 4),
    "nb2": lambda: sm.NegativeBinomial(COUNTS, DESIGN, exposure=WEIGHTS),
    "nb1": lambda: sm.NegativeBinomial(COUNTS, DESIGN, loglike_method="nb1"),
    "geometric": lambda: sm.NegativeBinomial(COUNTS, DESIGN, loglike_method="geometric"),
    "gaussian": lambda: sm.GLM(AMOUNTS * 1e9, DESIGN),
    "inverse link": lambda: sm.GLM(1e3 * (AMOUNTS + 3), DESIGN, families.Gamma()),
    "gamma": lambda: sm.GLM(
        AMOUNTS, DESIGN, families.Gamma(links.Log()), var_weights=WEIGHTS
    ),
    "inverse gaussian": lambda: sm.GLM(AMOUNTS + 9, DESIGN, families.InverseGaussian()),
    "tweedie": lambda: sm.GLM(CLAIMS, DESIGN, families.Tweedie(var_power=1.3)),
    "cloglog": lambda: sm.GLM(EVENTS, DESIGN, families.Binomial(links.CLogLog())),
    "trials": lambda: sm.GLM(
        np.c_[COUNTS, 3 + EVENTS], DESIGN, families.Binomial(links.Probit())
    ),
    "identity link": lambda: sm.GLM(COUNTS + 5, DESIGN, families.Poisson(links.Identity())),
    "fixed alpha": lambda: sm.GLM(COUNTS, DESIGN, families.NegativeBinomial(alpha=0.6)),
    "a user's link": lambda: sm.GLM(AMOUNTS, DESIGN, families.Tweedie(Cube(), 2)),
}


@pytest.mark.parametrize("name", MODELS)
def test_statsmodels_likelihoods_match_their_refits(name):
    assert_like_refits(MODELS[name](), within=0.01)


@pytest.mark.parametrize("name", ["probit", "nb2", "inverse link"])
def test_their_jackknives_match_too(name):
    assert_like_refits(MODELS[name](), within=0.05, kind=JackknifeSE, groups=FIRMS // 4)


def test_random_weights_reach_any_loss():
    assert_like_refits(MODELS["cloglog"](), within=0.01, options={"scheme": Bayesian()})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [sm.Probit, sm.NegativeBinomial])
def test_a_level_that_is_absent_or_separated_is_missing_as_in_a_refit(kind):
    y = EVENTS if kind is sm.Probit else COUNTS
    rare = np.zeros(N)
    rare[[np.argmax(y == 0), np.argmax(y > 0)]] = 1
    fit = assert_like_refits(kind(y, np.c_[DESIGN, rare]), within=0.05)
    assert fit.n_valid_[4] < fit.n_valid_[0]


ALPHAS = np.logspace(0, 3, 7)
NOISY = SIGNAL + 2 * rng.normal(size=N)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y", "arguments"),
    [
        (RidgeCV(ALPHAS), NOISY, {}),
        (RidgeCV(ALPHAS, fit_intercept=False), NOISY, {"sample_weight": WEIGHTS}),
        (RidgeCV(ALPHAS), np.c_[NOISY, AMOUNTS], {}),
        (make_pipeline(SimpleImputer(), StandardScaler(), RidgeCV(ALPHAS)), NOISY, {}),
        (RidgeCV(ALPHAS, cv=KFold(3, shuffle=True)), NOISY, {}),
        (RidgeCV(ALPHAS), NOISY, {"groups": FIRMS}),
    ],
)
def test_ridge_chooses_its_penalty_as_in_a_refit(model, y, arguments):
    assert_like_refits(model, X, y, within=1e-6, **arguments)


def test_a_statistic_reads_the_penalty_that_ridge_chose():
    options = {"statistic": lambda model: np.log10(model.alpha_)}
    fit = assert_like_refits(RidgeCV(ALPHAS), X, NOISY, within=1e-9, options=options)
    assert len(np.unique(fit.replicates_)) > 1


def never_called(*arguments):
    raise AssertionError("A model was made for a single resample.")


GAPPY = np.where(rng.random(X.shape) < 0.1, np.nan, X * [1, 1e6, 1] + [0, 0, 1e4])
PIPELINES = {
    "gamma": (GammaRegressor(alpha=0, **TIGHT), X, AMOUNTS),
    "three classes": (LogisticRegression(**TIGHT), X, COUNTS % 3),
    "imputed": (
        make_pipeline(SimpleImputer(), StandardScaler(), LogisticRegression(**TIGHT)),
        GAPPY,
        EVENTS,
    ),
    "curved": (
        make_pipeline(StandardScaler(), PolynomialFeatures(include_bias=False), RidgeCV()),
        X,
        NOISY,
    ),
}


@pytest.mark.parametrize("statistic", [MarginalEffects(), PartialDependence(1)])
@pytest.mark.parametrize("name", [*PIPELINES, "probit", "nb2", "trials", "tweedie"])
def test_effects_are_computed_in_batches_and_match_refits(name, statistic, monkeypatch):
    monkeypatch.setattr(ModelTerms, "__call__", never_called)
    model, *data = PIPELINES.get(name) or [MODELS[name]()]
    assert_like_refits(model, *data, within=0.01, options={"statistic": statistic})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_an_effect_of_a_level_that_a_resample_lacks_is_missing():
    table = pd.DataFrame({"x": X[:, 0], "level": ["a", "b"] * 199 + ["c"] * 2})
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["level"]), remainder=StandardScaler()
    )
    options = {"statistic": MarginalEffects()}
    model = make_pipeline(columns, GammaRegressor(alpha=0, **TIGHT))
    fit = assert_like_refits(model, table, AMOUNTS, within=0.01, options=options)
    assert fit.n_valid_[-1] < fit.n_valid_[0]
