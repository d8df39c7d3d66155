"""How often nominal 95% intervals cover, beside SciPy and arch.

    python examples/benchmarks/coverage.py [--samples 2000] [part ...]

The parts are: table, further, hard, neighbours, rough, rough_neighbours, dependent,
prediction, tests, experiments, alarms and guards. Each cell is the coverage in percent,
then the median length.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import hard_cases
import numpy as np
import pandas as pd
import rough_cases
from scipy import signal, special, stats
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from study import SEED, Rng, covered, main, repeated, share, show

from skboot import (
    AutoregressiveBootstrap,
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
    Samples,
    bootstrap_test,
)
from skboot.exceptions import ReliabilityWarning, SkbootWarning
from skboot.schemes import MOutOfN
from skboot.simulation import simulate


class Peer(BaseEstimator):
    """Another library's interval, in the shape that `simulate` reads."""

    def __init__(self, interval: Any, statistic: Any, term: str) -> None:
        self.interval, self.statistic, self.term = interval, statistic, term

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "Peer":
        columns = [*np.reshape(X, (len(X), -1)).T, *([] if y is None else [y])]
        self.ends_ = self.interval(self.statistic, columns, vars(self)["random_state"])
        self.estimate_, self.variance_ = [self.statistic(*columns)], [np.nan]
        self.term_names_ = [self.term]
        return self

    def conf_int(self) -> Any:
        return np.reshape(self.ends_, (1, 2))


def scipy_bca(statistic: Any, columns: list[Any], seed: int) -> Any:
    result = stats.bootstrap(columns, statistic, paired=True, n_resamples=1999, rng=seed)
    return result.confidence_interval


def arch_default(statistic: Any, columns: list[Any], seed: int) -> Any:
    from arch.bootstrap import IIDBootstrap

    return IIDBootstrap(*columns, seed=seed).conf_int(statistic, 1000)


def arch_blocks(statistic: Any, columns: list[Any], seed: int) -> Any:
    from arch.bootstrap import CircularBlockBootstrap, optimal_block_length

    length = max(1, round(optimal_block_length(columns[-1])["circular"].item()))
    return CircularBlockBootstrap(length, *columns, seed=seed).conf_int(statistic, 1000)


def mean(x: Any, axis: int = -1) -> Any:
    return x.mean(axis)


def variance(x: Any, axis: int = -1) -> Any:
    return x.var(axis, ddof=1)


def covariance(x: Any, y: Any, axis: int = -1) -> Any:
    return (x * y).mean(axis) - x.mean(axis) * y.mean(axis)


def slope(x: Any, y: Any, axis: int = -1) -> Any:
    return covariance(x, y, axis) / x.var(axis)


def correlation(x: Any, y: Any, axis: int = -1) -> Any:
    return covariance(x, y, axis) / (x.std(axis) * y.std(axis))


def sd(x: Any, axis: int = -1) -> Any:
    return x.std(axis, ddof=1)


def cv(x: Any, axis: int = -1) -> Any:
    return sd(x, axis) / x.mean(axis)


def ratio(x: Any, y: Any, axis: int = -1) -> Any:
    return x.mean(axis) / y.mean(axis)


def median(x: Any, axis: int = -1) -> Any:
    return np.median(x, axis)


def trimmed(x: Any, axis: int = -1) -> Any:
    return stats.trim_mean(x, 0.05, axis)


def line(x_law: Any, error_law: Any, fanning: bool, n: int, rng: Rng) -> Any:
    x = x_law.rvs(n, random_state=rng)
    errors = error_law.rvs(n, random_state=rng)
    return x[:, None], x + (np.abs(x) if fanning else 1) * errors


def pairs(rho: float, n: int, rng: Rng) -> Any:
    x, noise = rng.normal(size=(2, n))
    return x, rho * x + np.sqrt(1 - rho**2) * noise


def gamma_pairs(n: int, rng: Rng) -> Any:
    shared, a, b = rng.gamma(2, size=(3, n))
    return shared + 2 * a, shared + b


def logit(n: int, rng: Rng) -> Any:
    x = rng.normal(size=(n, 1))
    return x, rng.random(n) < special.expit(x[:, 0])


def autoregression(coef: list[float], n: int, rng: Rng) -> Any:
    return signal.lfilter([1], [1, *-np.array(coef)], rng.normal(size=n + 200))[200:]


def moving_average(n: int, rng: Rng) -> Any:
    return np.convolve(rng.exponential(size=n + 2) - 1, [1, 0.7, 0.4], "valid")


def serial_line(n: int, rng: Rng) -> Any:
    x = autoregression([0.6], n, rng)
    return x[:, None], x + autoregression([0.6], n, rng)


def clustered(sizes: Any, effect: float, n: int, rng: Rng) -> Any:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    x, errors = rng.normal(size=(2, len(sizes)))[:, groups] + rng.normal(size=(2, n))
    return {"X": x[:, None], "y": effect * x + errors, "groups": groups}


@dataclass
class Case:
    name: str
    n: int
    population: Any
    truth: float
    estimator: Any
    function: Callable[..., Any] | None = None

    @property
    def term(self) -> str:
        return self.estimator if isinstance(self.estimator, str) else "x0"


NORMAL, EXPONENTIAL, LOGNORMAL = stats.norm(), stats.expon(), stats.lognorm(1)
OLS = LinearRegression()

TABLE = [
    Case("mean, normal", 10, NORMAL, 0, "mean", mean),
    Case("mean, exponential", 20, EXPONENTIAL, 1, "mean", mean),
    Case("mean, lognormal", 30, LOGNORMAL, LOGNORMAL.mean(), "mean", mean),
    Case("variance, normal", 20, NORMAL, 1, "var", variance),
    Case("variance, exponential", 50, EXPONENTIAL, 1, "var", variance),
    Case("slope, normal x", 30, partial(line, NORMAL, NORMAL, True), 1, OLS, slope),
    Case("slope, lognormal x", 50, partial(line, LOGNORMAL, NORMAL, True), 1, OLS, slope),
    Case("correlation 0.5", 20, partial(pairs, 0.5), 0.5, "corr", correlation),
]
FURTHER = [
    Case("mean, uniform", 8, stats.uniform(), 0.5, "mean", mean),
    Case("mean, t(3)", 25, stats.t(3), 0, "mean", mean),
    Case("mean, Poisson(2)", 15, stats.poisson(2), 2, "mean", mean),
    Case("proportion 0.2", 40, stats.bernoulli(0.2), 0.2, "mean", mean),
    Case("mean, lognormal", 2000, LOGNORMAL, LOGNORMAL.mean(), "mean", mean),
    Case("sd, Laplace", 40, stats.laplace(), 2**0.5, "std", sd),
    Case("cv, gamma(4)", 30, stats.gamma(4), 0.5, "cv", cv),
    Case("median, exponential", 25, EXPONENTIAL, np.log(2), "median", median),
    Case("trimmed mean, Laplace", 40, stats.laplace(), 0, "trimmed_mean", trimmed),
    Case("ratio, gamma pairs", 20, gamma_pairs, 1.5, "ratio", ratio),
    Case("correlation 0.9", 12, partial(pairs, 0.9), 0.9, "corr", correlation),
    Case(
        "slope, t(3) errors",
        20,
        partial(line, NORMAL, stats.t(3), False),
        1,
        OLS,
        slope,
    ),
    Case("logistic slope", 150, logit, 1, LogisticRegression(C=np.inf, tol=1e-8)),
]


def cells(case: Case, estimators: dict[str, Any], samples: int) -> dict[str, str]:
    row = {"case": case.name, "n": str(case.n)}
    for name, estimator in estimators.items():
        truth = {"x0": case.truth} if case.term == "x0" else case.truth
        table = simulate(
            case.population, truth, estimator,
            n=case.n, n_samples=samples, n_jobs=-1, random_state=SEED,
        )  # fmt: skip
        (result,) = table.itertuples()
        row[name] = f"{100 * result.coverage:.1f} ({result.median_length:.2f})"
    return row


def independent(cases: list[Case], samples: int, thorough: bool) -> None:
    rows = []
    for case in cases:
        estimators = {"skboot": BootstrapVariance(case.estimator)}
        if thorough and case.term != "x0":
            estimators["skboot, as a function"] = BootstrapVariance(case.function)
        if case.function is not None:
            estimators["SciPy BCa"] = Peer(scipy_bca, case.function, case.term)
        if thorough:
            estimators["arch"] = Peer(arch_default, case.function, case.term)
        rows.append(cells(case, estimators, samples))
    show(rows, misses=True)


def dependent(samples: int) -> None:
    rows = []
    for name, population, truth, target, function in [
        ("mean, AR(1) 0.5", partial(autoregression, [0.5]), 0, "mean", mean),
        ("mean, AR(1) 0.8", partial(autoregression, [0.8]), 0, "mean", mean),
        ("mean, white noise", NORMAL, 0, "mean", mean),
        ("mean, skewed MA(2)", moving_average, 0, "mean", mean),
        ("median, AR(1) 0.5", partial(autoregression, [0.5]), 0, "median", None),
        (
            "autocorrelation, AR(1) 0.5",
            partial(autoregression, [0.5]),
            0.5,
            "autocorr",
            None,
        ),
        ("slope, AR(1) x and errors", serial_line, 1, OLS, slope),
    ]:
        case = Case(name, 200, population, truth, target)
        estimators = {"BlockBootstrap": BlockBootstrap(target)}
        if name.startswith("mean, AR"):
            estimators["as a function"] = BlockBootstrap(function)
            estimators["AutoregressiveBootstrap"] = AutoregressiveBootstrap(target)
        if function is not None:
            estimators["arch"] = Peer(arch_blocks, function, case.term)
        rows.append(cells(case, estimators, samples))
    show(rows)
    rows = []
    for name, sizes in [
        ("slope, 10 clusters of 20", [20] * 10),
        ("slope, 25 clusters of 2 to 26", list(range(2, 27))),
    ]:
        case = Case(name, sum(sizes), partial(clustered, sizes, 1), 1, OLS)
        estimators = {
            "BootstrapVariance": BootstrapVariance(OLS),
            "cluster wild": ResidualBootstrapRegressor(errors="wild"),
            "JackknifeSE": JackknifeSE(OLS),
        }
        rows.append(cells(case, estimators, samples))
    show(rows)
    case = Case("maximum, uniform", 200, stats.uniform(), 1, "max")
    estimators = {
        "MOutOfN(rate=1)": BootstrapVariance(
            np.max, scheme=MOutOfN(rate=1), n_resamples=999
        ),
        "percentile": BootstrapVariance(np.max, interval="percentile", n_resamples=999),
    }
    show([cells(case, estimators, samples)])


def hard(cases: hard_cases.Cases, samples: int) -> None:
    rows = []
    for name, trial in cases.items():
        truths, own, usual = zip(*repeated(trial, samples))
        rows.append({"case": name, "skboot": covered(truths, own)})
        if usual[0] is not None:
            rows[-1]["usual method"] = covered(truths, usual)
    show(rows, misses=True)


def rough_trial(case: rough_cases.Case, rng: Rng) -> tuple[Any, Any, Any, bool]:
    """The default, BCa and percentile intervals, and whether the fit warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = case.fit(rng)
    warned = any(issubclass(each.category, ReliabilityWarning) for each in caught)
    methods = (None, "bca", "percentile")
    own, bca, percentile = (
        fit.conf_int(method=m).iloc[case.term].tolist() for m in methods
    )
    return own, bca, percentile, warned


def rough(cases: Callable[[], dict[str, rough_cases.Case]], samples: int) -> None:
    rows = []
    for name, case in cases().items():
        count, truth = samples // (13 if case.slow else 5), rough_cases.truth_of(case)
        own, bca, percentile, warned = zip(*repeated(partial(rough_trial, case), count))
        missed = np.array([not lower <= truth <= upper for lower, upper in own])
        rows.append(
            {
                "case": name,
                "skboot": covered(truth, own),
                "BCa": covered(truth, bca),
                "percentile": covered(truth, percentile),
                "warned": f"{np.mean(warned):.0%}",
                "missed unwarned": f"{np.mean(missed & ~np.array(warned)):.1%}",
            }
        )
    show(rows)


def rejects_equal_arms(n: int, rng: Rng) -> bool:
    arms = Samples(*(hard_cases.revenue(0.02, n, rng) for _ in "ab"))
    return hard_cases.fit("mean", rng, arms).contrast([1, -1]).p_values().item() <= 0.05


def experiments(samples: int) -> None:
    trials = {f"{n:,}": partial(rejects_equal_arms, n) for n in (200, 1001, 20_000)}
    show([{"rows an arm": n, "rejected": share(t, samples)} for n, t in trials.items()])


def predicted(model: Any, n: int, curved: bool, rng: Rng) -> float:
    X = rng.uniform(-2, 2, (n + 200, 3))
    y = (2 * np.sin(2 * X[:, 0]) if curved else X[:, 0]) + X[:, 1] + rng.normal(size=len(X))
    model = model.set_params(random_state=rng).fit(X[:n], y[:n])
    lower, upper = model.predict_interval(X[n:]).T
    return np.mean((lower <= y[n:]) & (y[n:] <= upper))


def forecast(step: int, rng: Rng) -> bool:
    series = autoregression([0.6, 0.2], 200 + step, rng)
    fit = AutoregressiveBootstrap(random_state=rng).fit(series[:200])
    lower, upper = fit.forecast(step).iloc[-1, 1:]
    return lower <= series[-1] <= upper


def prediction(samples: int) -> None:
    linear = ResidualBootstrapRegressor()
    # The interval of a flexible model uses only the first hundred resamples.
    forest = ResidualBootstrapRegressor(RandomForestRegressor(30), n_resamples=100)
    trials = [
        ("linear model, n = 30", partial(predicted, linear, 30, False), samples),
        ("linear model, n = 200", partial(predicted, linear, 200, False), samples),
        (
            "forest of 30 trees, n = 200",
            partial(predicted, forest, 200, True),
            samples // 50,
        ),
        ("AR(2) forecast, 1 step, n = 200", partial(forecast, 1), samples),
        ("AR(2) forecast, 5 steps, n = 200", partial(forecast, 5), samples),
    ]
    show([{"case": name, "coverage": share(t, count)} for name, t, count in trials])


def rejects(draw: Callable[[Rng], Any], rng: Rng, **options: Any) -> bool:
    test = bootstrap_test(*draw(rng), n_resamples=999, random_state=rng, **options)
    return test.pvalue <= 0.05


def regression_rejects(errors: str, clusters: int, terms: list[str], rng: Rng) -> bool:
    n = 20 * max(clusters, 1)
    groups = np.arange(n) // 20
    columns = rng.normal(size=(n, 3)) + rng.normal(size=(n // 20, 3))[groups]
    data = {
        "X": columns[:, :2],
        "y": columns[:, 2],
        "groups": groups if clusters else None,
    }
    model = ResidualBootstrapRegressor(errors=errors, n_resamples=999, random_state=rng)
    return model.fit(**data).test(terms, **data).pvalue <= 0.05


def tests(samples: int) -> None:
    trials = {
        "one normal sample of 20": partial(rejects, lambda rng: rng.normal(size=(1, 20))),
        "two of 20, unequal variances": partial(
            rejects, lambda rng: rng.normal(size=(2, 20)) * [[1], [3]]
        ),
        "20 pairs": partial(rejects, partial(pairs, 0.5, 20), paired=True),
        "one slope, 20 rows": partial(regression_rejects, "iid", 0, ["x0"]),
        "two slopes, 20 rows": partial(regression_rejects, "iid", 0, ["x0", "x1"]),
        "one slope, 20 rows, wild": partial(regression_rejects, "wild", 0, ["x0"]),
        "one slope, 10 clusters": partial(regression_rejects, "wild", 10, ["x0"]),
        "two slopes, 10 clusters": partial(regression_rejects, "wild", 10, ["x0", "x1"]),
    }
    show([{"null": name, "rejected": share(t, 2 * samples)} for name, t in trials.items()])


def two_samples(n: int, rng: Rng) -> Any:
    return Samples(rng.normal(size=n), rng.exponential(size=n))


def alarms(samples: int) -> None:
    plain = partial(line, NORMAL, NORMAL, False)
    heavy = partial(line, NORMAL, stats.t(3), False)
    series = partial(autoregression, [0.5])
    rows = []
    for name, n, population, estimator, k in [
        ("mean, exponential", 20, EXPONENTIAL, BootstrapVariance(), 1),
        ("two means", 30, two_samples, BootstrapVariance(), 2),
        ("variance, normal", 20, NORMAL, BootstrapVariance("var"), 1),
        ("median, normal", 25, NORMAL, BootstrapVariance("median"), 1),
        ("correlation 0.5", 20, partial(pairs, 0.5), BootstrapVariance("corr"), 1),
        ("regression, pairs", 50, plain, BootstrapVariance(OLS), 2),
        ("regression, residuals", 50, plain, ResidualBootstrapRegressor(), 2),
        ("regression, residuals, t(3)", 200, heavy, ResidualBootstrapRegressor(), 2),
        ("jackknife of a function", 30, NORMAL, JackknifeSE(variance), 1),
        ("blocks, AR(1) 0.5", 200, series, BlockBootstrap(), 1),
        ("blocks of a function, AR(1) 0.5", 200, series, BlockBootstrap(variance), 1),
    ]:
        table = simulate(
            population, np.zeros(k), estimator,
            n=n, n_samples=samples // 2, n_jobs=-1, random_state=SEED,
        )  # fmt: skip
        rows.append({"case": name, "n": str(n), "noted": f"{table['noted'][0]:.1%}"})
    show(rows)


def shop(n: int, rng: Rng) -> pd.DataFrame:
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    spend = np.exp(table.a / 2 + rng.normal(size=n) / 2)
    return table.assign(
        spend=spend, region=rng.choice(list("nsew"), n), user=np.arange(n) // 4
    )


def guarded(target: Any, clustered: bool, rng: Rng) -> bool:
    """Whether a refitted job of 30 resamples gets a warning."""
    table = shop(200, rng)
    data = [table]
    if hasattr(target, "fit"):
        data = [table.drop(columns=["spend", "user"]), table.spend]
        if not isinstance(target, Pipeline):
            data[0] = data[0].drop(columns="region")
    fit = BootstrapVariance(target, n_resamples=30, interval="t", random_state=rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.fit(*data, groups=table.user if clustered else None)
    return any(issubclass(each.category, SkbootWarning) for each in caught)


def guards(samples: int) -> None:
    encoded = make_column_transformer(
        (OneHotEncoder(), ["region"]), remainder=StandardScaler()
    )
    jobs = {
        "a forest's importances": RandomForestRegressor(10),
        "boosting's importances": GradientBoostingRegressor(n_estimators=10),
        "a search": GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=2),
        "a pipeline with an encoder": make_pipeline(encoded, Ridge()),
        "means by group": lambda d: d.groupby("region").spend.mean(),
        "medians by group": lambda d: d.groupby("region").spend.median(),
        "shares": lambda d: d.region.value_counts(normalize=True),
        "rank correlations": lambda d: d[["a", "b"]].corrwith(d.spend, method="spearman"),
        "quantiles": lambda d: d.spend.quantile([0.25, 0.5, 0.9]),
        "spend per user, clustered": lambda d: d.groupby("user").spend.sum().mean(),
    }
    show(
        [
            {
                "case": name,
                "warned": share(partial(guarded, job, "clustered" in name), samples // 20),
            }
            for name, job in jobs.items()
        ]
    )


PARTS = {
    "table": partial(independent, TABLE, thorough=True),
    "further": partial(independent, FURTHER, thorough=False),
    "hard": partial(hard, hard_cases.HARD),
    "neighbours": partial(hard, hard_cases.NEIGHBOURS),
    "rough": partial(rough, rough_cases.known),
    "rough_neighbours": partial(rough, rough_cases.neighbours),
    "dependent": dependent,
    "prediction": prediction,
    "tests": tests,
    "experiments": experiments,
    "alarms": alarms,
    "guards": guards,
}

if __name__ == "__main__":
    main(PARTS, 2000, hard_cases, rough_cases)
