"""Each term has one named interval, within its range, whatever the seed."""

import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import bootstrap, classification, normal, regression
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import ndtr, ndtri
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import root_mean_squared_error

from skboot import BlockBootstrap, BootstrapVariance, JackknifeSE, combine, compare_samples
from skboot.exceptions import ReliabilityWarning
from skboot.inference import _rules
from skboot.inference.intervals import METHODS
from skboot.inference.intervals._from_variance import FromVariance
from skboot.inspection import Coefficients
from skboot.model_selection import bootstrap_metric, cross_val_interval
from skboot.schemes import MOutOfN

MANUAL = Path(__file__).parents[2] / "docs" / "methods.md"


def few_treated():
    X = np.c_[np.arange(60) < 9, normal(60, 1)]
    return bootstrap(LinearRegression(), 400).fit(X, normal(60))


def scorecard():
    truth = np.arange(200) < 100
    guess = truth ^ np.isin(np.arange(200), [0, 1, *range(100, 140)])
    metrics = ["recall", "mean_absolute_error"]
    return bootstrap_metric(truth * 1, guess * 1, metrics, n_resamples=400, random_state=0)


def gini(x):
    ranks = np.arange(1, len(x) + 1)
    return (2 * ranks - len(x) - 1) @ np.sort(x) / (len(x) * x.sum())


def test_the_manuals_table_is_the_table_of_rules():
    section = MANUAL.read_text().split('## What "auto" chooses')[1].split("\n## ")[0]
    rows = re.findall(r'^\| (.*) \| `"(\w+)"` \|$', section, re.MULTILINE)
    rules = (
        *_rules.POSTERIOR_RULES,
        *_rules.RULES_OF_A_FIT,
        *_rules.RULES_OF_DERIVED_TERMS,
    )
    assert rows == [(rule.reason, rule.method) for rule in rules]


def test_the_manual_defines_every_method():
    section = MANUAL.read_text().split("## The intervals")[1].split("\n## ")[0]
    assert [name for name in METHODS if f'`"{name}"`' not in section] == []


def test_a_new_method_takes_one_class_and_one_row(monkeypatch):
    class Cauchy(FromVariance):
        def degrees_of_freedom(self, replication):
            return 1.0

    monkeypatch.setitem(METHODS, "cauchy", Cauchy("Cauchy's", "Cauchy's interval"))
    fit = bootstrap("mean", 50, interval="cauchy").fit(normal(30))
    law = stats.cauchy(fit.estimate_[0], fit.std_error_[0])
    assert_allclose(fit.conf_int().iloc[0], law.interval(0.95))
    assert_allclose(fit.p_values(), 2 * min(law.cdf(0), law.sf(0)))
    assert "Cauchy's interval" in fit.explain()


@pytest.mark.parametrize(
    ("make", "methods"),
    [
        (few_treated, ["symmetric", "jackknife_t", "symmetric"]),
        (scorecard, ["dirichlet", "widened"]),
    ],
)
def test_each_terms_interval_is_that_of_the_method_it_names(make, methods):
    result = make()
    assert result.term_intervals.tolist() == methods
    assert getattr(result, "distribution_", result).interval == "mixed"
    assert result.conf_int(method="mixed").equals(result.conf_int())
    for term, method in result.term_intervals.items():
        assert_array_equal(
            result.conf_int(method=method).loc[term], result.conf_int().loc[term]
        )
        assert METHODS[method].label in str(result.summary())
        assert METHODS[method].description in result.explain()


def test_the_jackknife_t_interval_is_students_on_one_side_too():
    fit = few_treated()
    two_sided = fit.conf_int(confidence_level=0.9).iloc[1]
    assert_allclose(fit.conf_int(alternative="greater").lower.iloc[1], two_sided.lower)
    wider = fit.conf_int().iloc[1]
    ratio = stats.t.ppf(0.975, 8) / stats.t.ppf(0.95, 8)
    assert_allclose(np.ptp(wider) / np.ptp(two_sided), ratio)


def test_what_interval_says_can_be_passed_as_interval():
    fit = few_treated()
    X = np.c_[np.arange(60) < 9, normal(60, 1)]
    for name in (fit.interval_, "jackknife_t"):
        again = bootstrap(LinearRegression(), 400, interval=name).fit(X, normal(60))
        assert again.conf_int().equals(fit.conf_int())


def test_a_contrast_has_a_posterior_only_if_one_of_its_terms_has():
    derived = scorecard().contrast([[1, -1], [0, 2]])
    assert derived.term_intervals.tolist() == ["dirichlet", "widened"]


def test_bca_stays_bca_for_lopsided_replicates_and_warns():
    x = normal(100)

    def biased(v):  # Copies of a row lower it by about two standard errors.
        return v.mean() + len(np.unique(v)) / 210

    with pytest.warns(ReliabilityWarning, match="most extreme few"):
        fit = bootstrap(biased, 2000, interval="bca").fit(x)
    replicates = fit.replicates_[:, 0]
    z0 = ndtri(np.mean(replicates < fit.estimate_))
    left_out = np.array([np.delete(x, i).mean() for i in range(100)])
    u = left_out.mean() - left_out
    a = (u**3).sum() / 6 / (u**2).sum() ** 1.5
    z = z0 + ndtri([0.025, 0.975])
    expected = np.quantile(replicates, ndtr(z0 + z / (1 - a * z)), method="weibull")
    assert_allclose(fit.conf_int().iloc[0], expected)
    with pytest.warns(ReliabilityWarning, match="most extreme few"):
        fit.conf_int(method="bc")


def backtest():
    errors = 3 * normal(144) + 25 * (np.arange(144) // 12 == 8)
    return errors, np.zeros(144)


def separable():
    X = normal(120).reshape(60, 2)
    return X, (X[:, 0] + 0.3 * normal(60, 1) > 0) * 1


RANGES = {
    "RMSE of blocks": (
        lambda: BlockBootstrap(root_mean_squared_error, random_state=0).fit(*backtest()),
        (0, np.inf),
    ),
    "jackknife of np.var": (
        lambda: JackknifeSE(np.var).fit(np.exp(3 * normal(12))),
        (0, np.inf),
    ),
    "normal interval of a variance": (
        lambda: bootstrap("var", 99, interval="normal").fit(np.exp(3 * normal(12))),
        (0, np.inf),
    ),
    "m out of n": (
        lambda: bootstrap("corr", 400, scheme=MOutOfN()).fit(
            np.c_[normal(9), normal(9) ** 3]
        ),
        (-1, 1),
    ),
    "importances": (
        lambda: bootstrap(ExtraTreesRegressor(3), 5).fit(*regression(30)),
        (0, 1),
    ),
    "odds ratios": (
        lambda: JackknifeSE(
            LogisticRegression(), statistic=Coefficients(exponentiate=True)
        ).fit(*classification(20)),
        (0, np.inf),
    ),
    "ratio of variances": (
        lambda: compare_samples(
            np.exp(3 * normal(20)), [0, 1] * 10, "var", contrast="ratio", interval="t"
        ),
        (0, np.inf),
    ),
}


@pytest.mark.filterwarnings("ignore::skboot.exceptions.SkbootWarning")
@pytest.mark.parametrize("case", RANGES)
def test_an_interval_stays_within_its_terms_range(case):
    make, (low, high) = RANGES[case]
    ends = make().conf_int(confidence_level=0.999).to_numpy()
    assert ((low <= ends) & (ends <= high)).all()


def test_each_cross_validated_score_keeps_its_own_range():
    scores = cross_val_interval(
        LogisticRegression(),
        *separable(),
        scoring=["roc_auc", "neg_log_loss"],
        interval="normal",
        confidence_level=1 - 1e-12,
        random_state=0,
    )
    assert scores.conf_int().upper.tolist() == [1, 0]


def test_a_contrast_keeps_the_range_that_its_terms_allow():
    fit = JackknifeSE().fit(np.array([[1, 0]] * 5 + [[0, 1]]))
    assert fit.distribution_.contrast([1, -1]).conf_int().upper.item() == 1


@pytest.mark.parametrize("n_resamples", [200, 1000])
@pytest.mark.parametrize("data_seed", range(6))
def test_the_seed_does_not_decide_whether_a_function_is_studentized(data_seed, n_resamples):
    x = np.exp(normal(200, data_seed))
    fits = (
        BootstrapVariance(gini, n_resamples=n_resamples, random_state=s) for s in range(5)
    )
    assert len({fit.fit(x).interval_ for fit in fits}) == 1


@pytest.mark.parametrize("n_resamples", [200, "auto"])
def test_nor_whether_standard_errors_of_zero_are_too_many(n_resamples):
    x = np.r_[
        np.zeros(45), 1.5 + np.arange(5)
    ]  # A resample has only zeros 0.5% of the time.
    fits = (BootstrapVariance(n_resamples=n_resamples, random_state=s) for s in range(20))
    assert len({fit.fit(x).interval_ for fit in fits}) == 1


@pytest.mark.slow
def test_nor_whether_a_cross_validated_share_has_few_errors():
    settings = {"n_repeats": 1, "n_resamples": 200}
    X, y = separable()
    y[:2] = 1 - y[:2]
    results = [
        cross_val_interval(LogisticRegression(), X, y, random_state=s, **settings)
        for s in range(6)
    ]
    assert len({result.estimate[0] for result in results}) > 1
    assert len({result.interval for result in results}) == 1


def test_the_explanation_gives_the_scheme_the_count_the_reason_and_the_source():
    text = bootstrap("corr", 500).fit(np.c_[normal(30), normal(30, 1)]).explain()
    for part in (
        "30 rows",
        "500",
        "because the problem is small",
        "Hinkley 1997",
        "Fisher",
    ):
        assert part in text
    assert "skboot's own" not in text


@pytest.mark.parametrize(
    "make",
    [
        scorecard,
        few_treated,
        lambda: bootstrap(lambda v: v.sum() / len(v), 400).fit(np.exp(2 * normal(30))),
        lambda: bootstrap("mean", 400).fit(normal(30), strata=np.arange(30) // 2),
        lambda: cross_val_interval(LinearRegression(), *regression(), random_state=0),
    ],
)
def test_a_method_of_our_own_is_called_so(make):
    assert "skboot's own" in make().explain()


@pytest.mark.parametrize(
    ("kind", "said"),
    [(None, None), ("freq_weights", "were counts"), ("var_weights", "were weighted")],
)
def test_the_explanation_says_what_weights_were_taken_for(kind, said):
    weights = {kind: 1 + np.arange(40) % 3} if kind else {}
    model = sm.GLM(normal(40), sm.add_constant(normal(40, 1)), **weights)
    text = bootstrap(model, 100).fit().explain()
    assert said in text if said else "weight" not in text


@pytest.mark.filterwarnings("ignore:The weights count observations")
def test_counts_that_a_scheme_ignores_are_not_said_to_be_observations():
    model = sm.GLM(normal(40), np.ones(40), freq_weights=1 + np.arange(40) % 3)
    assert "not taken for counts" in JackknifeSE(model).fit().explain()


@pytest.mark.parametrize(
    "params",
    [
        {"body_weight": 70 + normal(30)},
        {"weights": sparse.csr_array(np.eye(30))},
        {"weights": [[1] * (1 + i % 3) for i in range(30)]},
    ],
)
def test_other_fit_parameters_are_not_said_to_be_weights(params):
    fit = bootstrap(lambda x, **others: x.mean(), 100).fit(normal(30), **params)
    assert "weight" not in fit.explain()


def test_a_combination_says_which_of_its_fits_were_weighted():
    plain = bootstrap("mean", 100).fit(normal(30))
    weighted = bootstrap("mean", 100).fit(normal(30), sample_weight=1 + np.arange(30) / 30)
    text = combine({"plain": plain, "weighted": weighted}).explain()
    assert 'For "weighted": The rows were weighted' in text
    assert 'For "plain":' not in text
