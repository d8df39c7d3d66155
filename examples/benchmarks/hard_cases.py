"""Populations on which the plain bootstrap's intervals miss, for coverage.py.

Each case makes one sample from a generator, and returns the true value, skboot's default
interval and that of the usual method, if there is one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import signal, special, stats
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import AutoregressiveBootstrap, BootstrapVariance, Samples
from skboot.model_selection import bootstrap_metric
from skboot.schemes import Bayesian, Parametric, Smoothed
from skboot.statistics import Quantile

Rng = np.random.Generator
Z = special.ndtri(0.975)
LOGNORMAL, EXPONENTIAL = stats.lognorm(1), stats.expon()


def fit(target: Any, rng: Rng, *data: Any, fit_with: Any = None, **options: Any) -> Any:
    options = {"n_resamples": 499, "random_state": rng, **options}
    return BootstrapVariance(target, **options).fit(*data, **fit_with or {}).distribution_


def ends(result: Any, term: int = -1, **options: Any) -> Any:
    return result.conf_int(**options).to_numpy()[term]


def student(estimate: float, variance: float, df: float) -> Any:
    return estimate + special.stdtrit(df, [0.025, 0.975]) * variance**0.5


def wilson(hits: Any) -> Any:
    n, p = len(hits), np.mean(hits)
    half = Z * np.sqrt(p * (1 - p) / n + Z**2 / (4 * n * n))
    return (p + Z**2 / (2 * n) + np.array([-half, half])) / (1 + Z**2 / n)


def welch(a: Any, b: Any) -> Any:
    return stats.ttest_ind(a, b, equal_var=False).confidence_interval()


def metric(y: Any, predictions: Any, name: Any, rng: Rng) -> Any:
    return ends(bootstrap_metric(y, predictions, name, n_resamples=499, random_state=rng))


def proportion(p: float, n: int, rng: Rng, target: Any = "mean") -> Any:
    x = rng.random(n) < p
    return p, ends(fit(target, rng, x * 1.0)), wilson(x)


def accuracy(p: float, n: int, rng: Rng) -> Any:
    y, right = rng.integers(2, size=n), rng.random(n) < p
    return p, metric(y, np.where(right, y, 1 - y), "accuracy", rng), wilson(right)


def screening(
    name: str, recall: float, false: float, share: float, n: int, rng: Rng
) -> Any:
    y = guess = np.zeros(n, dtype=int)
    while not (y & guess).any():
        y = (rng.random(n) < share) * 1
        guess = (rng.random(n) < np.where(y, recall, false)) * 1
    hits, alarms = share * recall, (1 - share) * false
    truth, usual = {
        "recall": (recall, wilson(guess[y == 1])),
        "precision": (hits / (hits + alarms), wilson(y[guess == 1])),
        "f1": (2 * hits / (share + hits + alarms), None),
        "balanced_accuracy": ((recall + 1 - false) / 2, None),
    }[name]
    return truth, metric(y, guess, name, rng), usual


def two_accuracies(first: float, second: float, n: int, rng: Rng) -> Any:
    kind = rng.choice(4, n, p=[first, second, 0.1, 0.9 - first - second])
    y, right = rng.integers(2, size=n), {"a": kind % 3 == 0, "b": kind % 2 == 1}
    guesses = {name: np.where(own, y, 1 - y) for name, own in right.items()}
    a, b = (np.bincount(kind, minlength=2)[:2] + 1) / (n + 2)  # Bonett and Price.
    usual = student(a - b, (a + b - (a - b) ** 2) / (n + 2), np.inf)
    return first - second, metric(y, guesses, "accuracy", rng), usual


def auc(truth: float, share: float, n: int, rng: Rng) -> Any:
    m = max(rng.binomial(n, share), 4)
    scores = rng.normal(size=n) + (np.arange(n) < m) * 2**0.5 * special.ndtri(truth)
    above = scores[:m, None] > scores[m:]  # DeLong's variance, on the logit scale.
    area = np.clip(above.mean(), 1e-9, 1 - 1e-9)
    variance = above.mean(1).var(ddof=1) / m + above.mean(0).var(ddof=1) / (n - m)
    usual = special.expit(
        student(special.logit(area), variance / (area * (1 - area)) ** 2, 1e9)
    )
    return truth, metric(np.arange(n) < m, scores, "roc_auc", rng), usual


def revenue(share: float, n: int, rng: Rng) -> Any:
    return (rng.random(n) < share) * rng.lognormal(size=n)


def difference(share: float, sizes: tuple[int, int], rng: Rng) -> Any:
    a, b = (revenue(share, n, rng) for n in sizes)
    return 0, ends(fit("mean", rng, Samples(a, b)).contrast([1, -1])), welch(a, b)


def ratio(sizes: tuple[int, int], rng: Rng) -> Any:
    a, b = (rng.lognormal(size=n) for n in sizes)
    return 1, ends(fit("ratio", rng, Samples(a, b))), None


def difference_function(few: int, sd: float, many: int, rng: Rng) -> Any:
    a, b = sd * rng.normal(size=few), rng.normal(size=many)
    return 0, ends(fit(lambda a, b: a.mean() - b.mean(), rng, Samples(a, b))), welch(a, b)


def mean_revenue(share: float, n: int, rng: Rng, target: Any = "mean") -> Any:
    x = revenue(share, n, rng)
    usual = student(x.mean(), x.var(ddof=1) / n, n - 1)
    return share * LOGNORMAL.mean(), ends(fit(target, rng, x)), usual


def variance_function(law: Any, n: int, rng: Rng) -> Any:
    return (
        law.var(),
        ends(fit(lambda x: x.var(ddof=1), rng, law.rvs(n, random_state=rng))),
        None,
    )


def quantile(q: float, law: Any, n: int, rng: Rng, function: bool = False) -> Any:
    x = np.sort(law.rvs(n, random_state=rng))
    low, high = stats.binom.ppf([0.025, 0.975], n, q).astype(int)
    usual = x[max(low - 1, 0)], x[min(high, n - 1)]
    target = partial(np.quantile, q=q) if function else Quantile(q)
    return law.ppf(q), ends(fit(target, rng, x)), usual


def stratified(count: int, size: int, rng: Rng, target: Any = lambda x: x.mean()) -> Any:
    x = rng.normal(size=(count, size)) + np.linspace(-3, 3, count)[:, None]
    usual = student(x.mean(), x.var(axis=1, ddof=1).mean() / x.size, x.size - count)
    strata = np.repeat(np.arange(count), size)
    return 0, ends(fit(target, rng, x.ravel(), fit_with={"strata": strata})), usual


def scaled(n: int, p: int, rng: Rng, last: Any = None) -> Any:
    X = rng.normal(size=(n, p))
    y = X[:, 0] + np.abs(X[:, 0]) * rng.normal(size=n)
    pipeline = make_pipeline(StandardScaler(), last or LinearRegression())
    # The delta method, with HC3.
    design, sd = np.c_[np.ones(n), X], X[:, 0].std()
    bread = np.linalg.pinv(design)
    slope, residuals = bread[1] @ y, y - design @ bread @ y
    influence = sd * bread[1] * residuals / (1 - np.einsum("ij,ji->i", design, bread))
    influence += slope * ((X[:, 0] - X[:, 0].mean()) ** 2 - sd**2) / (2 * sd * n)
    usual = student(slope * sd, influence @ influence, n - p - 1)
    return 1, ends(fit(pipeline, rng, X, y), 1), usual


def lasso(alpha: float, n: int, rng: Rng) -> Any:
    X, beta = rng.normal(size=(n, 5)), np.array([1, 0.25, 0.1, 0, 0])
    result = fit(Lasso(alpha), rng, X, X @ beta + rng.normal(size=n))
    return beta[1] - alpha, ends(result, 2), ends(result, 2, method="percentile")


def clusters(sizes: list[int], treated: int, rng: Rng) -> Any:
    groups, count = np.repeat(np.arange(len(sizes)), sizes), len(sizes)
    x, y = rng.normal(size=(2, count))[:, groups] + rng.normal(size=(2, len(groups)))
    X = np.c_[np.ones(len(x)), groups < treated if treated else x]
    whole = np.linalg.lstsq(X, y)[0][1]
    each = [np.linalg.lstsq(X[groups != g], y[groups != g])[0][1] for g in range(count)]
    usual = student(whole, np.sum((each - whole) ** 2) * (1 - 1 / count), count - 1)
    return (
        0,
        ends(fit(LinearRegression(), rng, X[:, 1:], y, fit_with={"groups": groups})),
        usual,
    )


def smoothed(law: Any, n: int, rng: Rng) -> Any:
    x = law.rvs(n, random_state=rng)
    usual = ends(fit("median", rng, x))
    return law.median(), ends(fit("median", rng, x, scheme=Smoothed())), usual


def bayesian(law: Any, n: int, rng: Rng) -> Any:
    x = law.rvs(n, random_state=rng)
    return (
        law.mean(),
        ends(fit("mean", rng, x, scheme=Bayesian())),
        ends(fit("mean", rng, x)),
    )


def parametric(name: str, n: int, rng: Rng) -> Any:
    x, power = rng.normal(size=n), 1 if name == "var" else 0.5
    usual = ((n - 1) * x.var(ddof=1) / stats.chi2.ppf([0.975, 0.025], n - 1)) ** power
    return 1, ends(fit(name, rng, x, scheme=Parametric("norm"))), usual


def autoregressive(phi: float, n: int, rng: Rng) -> Any:
    x = signal.lfilter([1], [1, -phi], rng.normal(size=n + 200))[200:]
    slope = np.polyfit(x[:-1], x[1:], 1)[0]
    variance = np.var(x[1:] - slope * x[:-1], ddof=2) / (1 - slope) ** 2 / n
    result = AutoregressiveBootstrap("mean", n_resamples=499, random_state=rng).fit(x)
    return 0, ends(result), student(x.mean(), variance, n - 2)


def few_resamples(count: int, n: int, rng: Rng) -> Any:
    x = rng.gamma(4, size=n)
    return np.log(4), ends(fit(lambda x: np.log(x.mean()), rng, x, n_resamples=count)), None


Cases = dict[str, Callable[[Rng], Any]]
HARD: Cases = {
    "proportion .02, n = 50": partial(proportion, 0.02, 50),
    "accuracy .98, n = 100": partial(accuracy, 0.98, 100),
    "recall .9, about 15 positives": partial(screening, "recall", 0.9, 0.005, 0.05, 300),
    "precision, the same": partial(screening, "precision", 0.9, 0.005, 0.05, 300),
    "two accuracies, n = 100": partial(two_accuracies, 0.02, 0.02, 100),
    "AUC .95, about 15 positives": partial(auc, 0.95, 0.05, 300),
    "AUC .9, the same": partial(auc, 0.9, 0.05, 300),
    "two revenues, 2% buy, 1,001 each": partial(difference, 0.02, (1001, 1001)),
    "two lognormal means, 30 each": partial(difference, 1, (30, 30)),
    "two means as a function, 8 and 50": partial(difference_function, 8, 3, 50),
    "revenue, 2% buy, n = 1,001": partial(mean_revenue, 0.02, 1001),
    "variance as a function, exponential, n = 50": partial(
        variance_function, EXPONENTIAL, 50
    ),
    "quantile .95, lognormal, n = 100": partial(quantile, 0.95, LOGNORMAL, 100),
    "mean as a function, 25 strata of 2": partial(stratified, 25, 2),
    "scaler and least squares, n = 30": partial(scaled, 30, 3),
    "lasso, n = 100": partial(lasso, 0.15, 100),
    "slope, a cluster of 200 and 19 of 10": partial(clusters, [200] + [10] * 19, 0),
    "5 of 60 clusters treated": partial(clusters, [20] * 60, 5),
    "Smoothed, lognormal median, n = 100": partial(smoothed, LOGNORMAL, 100),
    "Bayesian, exponential mean, n = 20": partial(bayesian, EXPONENTIAL, 20),
    "Parametric, normal variance, n = 20": partial(parametric, "var", 20),
    "autoregressive mean, 0.9, n = 200": partial(autoregressive, 0.9, 200),
    "10 resamples": partial(few_resamples, 10, 300),
    "20 resamples": partial(few_resamples, 20, 300),
}
NEIGHBOURS: Cases = {
    "proportion .004, n = 1,500": partial(proportion, 0.004, 1500),
    "proportion .93 as a function, n = 35": partial(
        proportion, 0.93, 35, target=lambda x: x.mean()
    ),
    "recall .8, about 24 positives": partial(screening, "recall", 0.8, 0.02, 0.03, 800),
    "F1, about 12 positives": partial(screening, "f1", 0.85, 0.01, 0.06, 200),
    "balanced accuracy, about 20 positives": partial(
        screening, "balanced_accuracy", 0.95, 0.05, 0.1, 200
    ),
    "two accuracies, n = 250": partial(two_accuracies, 0.03, 0.008, 250),
    "AUC .85, about 10 positives": partial(auc, 0.85, 0.02, 500),
    "AUC .97, about 50 positives": partial(auc, 0.97, 0.3, 170),
    "two revenues, 5% buy, 300 and 3,000": partial(difference, 0.05, (300, 3000)),
    "ratio of lognormal means, 40 and 60": partial(ratio, (40, 60)),
    "two means as a function, 6 and 20": partial(difference_function, 6, 2, 20),
    "revenue, 1% buy, n = 4,000": partial(mean_revenue, 0.01, 4000),
    "revenue as a function, 3% buy, n = 800": partial(
        mean_revenue, 0.03, 800, target=lambda x: x.mean()
    ),
    "variance as a function, gamma(3), n = 150": partial(
        variance_function, stats.gamma(3), 150
    ),
    "quantile .1 as a function, normal, n = 45": partial(
        quantile, 0.1, stats.norm(), 45, function=True
    ),
    "quantile .99, exponential, n = 700": partial(quantile, 0.99, EXPONENTIAL, 700),
    "mean, 10 strata of 3": partial(stratified, 10, 3, target="mean"),
    "scaler and ridge, n = 60": partial(scaled, 60, 5, last=Ridge(0.01)),
    "lasso, n = 250": partial(lasso, 0.1, 250),
    "8 of 40 clusters of 3 to 42 treated": partial(clusters, [*range(3, 43)], 8),
    "Smoothed, exponential median, n = 40": partial(smoothed, EXPONENTIAL, 40),
    "Bayesian, gamma(2) mean, n = 12": partial(bayesian, stats.gamma(2), 12),
    "Parametric, normal sd, n = 10": partial(parametric, "std", 10),
    "autoregressive mean, 0.7, n = 80": partial(autoregressive, 0.7, 80),
    "5 resamples, n = 25": partial(few_resamples, 5, 25),
}
