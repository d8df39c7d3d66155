"""Coverage and speed of the intervals for scores and curves.

    python examples/benchmarks/scores.py [--samples 400] [part ...]

The parts are: cross_val, equal, curves, subgroups and speed.
"""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline
from study import Rng, covered, main, repeated, seconds, share, show

from skboot.model_selection import bootstrap_curve, bootstrap_metric, cross_val_interval

MSE = "neg_mean_squared_error"


def population(classes: bool, p: int, n: int, rng: Rng) -> Any:
    X = rng.normal(size=(n, p))
    if classes:
        return X, 1 * (rng.random(n) < special.expit(1.5 * X[:, 0] + X[:, 1]))
    return X, X[:, 0] + rng.normal(size=n)


def scored(model: Any, p: int, n: int, scorings: list[str], rng: Rng) -> Any:
    """For each scorer, the fitted model's score on 20,000 new rows, and the interval."""
    data, new = (population(is_classifier(model), p, size, rng) for size in (n, 20_000))
    result = cross_val_interval(model, *data, scoring=scorings, random_state=rng)
    fitted = clone(model)
    if "random_state" in fitted.get_params():
        fitted.set_params(random_state=int(rng.integers(2**31)))
    fitted.fit(*data)
    return [
        get_scorer(name)(fitted, *new) for name in scorings
    ], result.conf_int().to_numpy()


def nested_length(model: Any, p: int, n: int, rng: Rng, k: int = 10) -> float:
    """That of nested cross-validation (Bates, Hastie and Tibshirani), repeated 10 times."""
    X, y = population(is_classifier(model), p, n, rng)
    errors, naive = [], []
    for _ in range(10):
        fold, losses = rng.permutation(n) % k, np.full((k, n), np.nan)
        for a, b in [*combinations(range(k), 2), *zip(range(k), range(k))]:
            train = (fold != a) & (fold != b)
            loss = (clone(model).fit(X[train], y[train]).predict(X) - y) ** 2
            losses[a, fold == b], losses[b, fold == a] = loss[fold == b], loss[fold == a]
        for a in range(k):
            inner, outer = losses[a, fold != a], losses[a, fold == a]
            errors.append(
                (inner.mean() - outer.mean()) ** 2 - outer.var(ddof=1) / len(outer)
            )
        naive.append(losses[fold, np.arange(n)].var(ddof=1) / n)
    variance = np.clip(np.mean(errors) * (k - 1) / k, np.mean(naive), k * np.mean(naive))
    return 2 * 1.96 * variance**0.5


def cross_val(samples: int) -> None:
    rows, both = [], ["accuracy", "roc_auc"]
    for name, model, p, scorings, nested in [
        ("least squares, 20 columns", LinearRegression(), 20, [MSE], True),
        ("logistic, 10 columns", LogisticRegression(), 10, both, True),
        ("forest of 10 trees", RandomForestClassifier(10), 5, both, False),
    ]:
        for n in (100, 1000):
            truths, ends = map(
                np.array, zip(*repeated(partial(scored, model, p, n, scorings), samples))
            )
            for j, scoring in enumerate(scorings):
                own = covered(truths[:, j], ends[:, j])
                rows.append({"model": name, "scorer": scoring, "n": str(n), "skboot": own})
                if nested and scoring != "roc_auc":
                    lengths = repeated(partial(nested_length, model, p, n), samples // 20)
                    rows[-1]["length, nested"] = f"{np.median(lengths):.3g}"
    show(rows)


def differs(model: Any, columns: Any, rng: Rng) -> bool:
    """Two models of columns that are equally useful."""
    X, y = population(is_classifier(model), 6, 100, rng)
    pick = (make_column_transformer(("passthrough", own)) for own in columns)
    models = {k: make_pipeline(own, model) for k, own in zip("ab", pick)}
    return (
        cross_val_interval(models, X, y, cv=5, random_state=rng).p_values().iloc[2] <= 0.05
    )


def equal(samples: int) -> None:
    trials = {
        "least squares, with different noise": (LinearRegression(), [[0, 2, 3], [0, 4, 5]]),
        "logistic, on nothing but noise": (LogisticRegression(), [[2, 3], [4, 5]]),
    }
    show(
        [
            {"models": k, "differ": share(partial(differs, *v), samples // 2)}
            for k, v in trials.items()
        ]
    )


def binormal(prevalence: float, n: int, rng: Rng) -> Any:
    y = 1 * (rng.random(n) < prevalence)
    return y, rng.normal(size=n) + 1.5 * y


def band(kind: str, prevalence: float, rng: Rng) -> Any:
    """Whether each point's interval holds the truth, and whether the whole band does."""
    y, scores = binormal(prevalence, 1000, rng)
    if kind == "calibration":
        scores = special.expit(1.5 * (scores - 0.75) + special.logit(prevalence))
    result = bootstrap_curve(y, scores, kind, random_state=rng)
    x = result.to_frame().iloc[:, 0].to_numpy()
    if kind == "calibration":  # A bin's true share is the mean of its probabilities.
        truth = np.array([scores[np.abs(scores - point) < 0.05].mean() for point in x])
    elif kind == "roc":
        truth = special.ndtr(special.ndtri(x) + 1.5)
    else:
        false = (1 - prevalence) * special.ndtr(special.ndtri(x) - 1.5)
        truth = prevalence * x / (prevalence * x + false)
    each, whole = (
        (ends.lower <= truth) & (truth <= ends.upper)
        for ends in (result.conf_int(), result.conf_int(simultaneous=True))
    )
    return [each[np.isclose(x, at)].all() for at in INNER[kind]], whole.all()


INNER = {
    "roc": [0.04, 0.1, 0.3, 0.5, 0.7],
    "precision_recall": [0.1, 0.3, 0.5, 0.7, 0.9],
    "calibration": [0.05, 0.25, 0.45, 0.65, 0.85],
}


def curves(samples: int) -> None:
    rows = []
    for kind, points in INNER.items():
        for prevalence in (0.5, 0.15):
            each, whole = zip(*repeated(partial(band, kind, prevalence), 2 * samples))
            rows.append(
                {
                    "curve": kind,
                    "positives": f"{prevalence:.0%}",
                    "points": ", ".join(map(str, points)),
                    "pointwise": ", ".join(f"{100 * c:.1f}" for c in np.mean(each, axis=0)),
                    "simultaneous": f"{100 * np.mean(whole):.1f}",
                }
            )
    show(rows)


def by_subgroup(name: str, truth: float, rng: Rng) -> Any:
    y, scores = binormal(0.4, 540, rng)
    guess = {"recall": 1 * (scores > 0), "roc_auc": scores}.get(name, scores - 0.5 * y)
    result = bootstrap_metric(y, guess, name, by=np.arange(540) < 40, random_state=rng)
    return [truth, 0], result.conf_int().to_numpy()[1:]


def subgroups(samples: int) -> None:
    rows = []
    for name, truth in [
        ("recall", special.ndtr(1.5)),
        ("roc_auc", special.ndtr(1.5 / 2**0.5)),
        ("mean_squared_error", 1),
    ]:
        truths, ends = map(
            np.array, zip(*repeated(partial(by_subgroup, name, truth), 2 * samples))
        )
        small, gap = (covered(truths[:, j], ends[:, j]) for j in (0, 1))
        rows.append({"metric": name, "40 rows": small, "500 rows less those": gap})
    show(rows)


def speed(samples: int) -> None:
    y, scores = binormal(0.3, 100_000, np.random.default_rng(0))
    p = special.expit(scores)

    def timed(*arguments: Any) -> float:
        return seconds(partial(bootstrap_metric, *arguments, random_state=0))

    ratios = {
        "a ROC band, to the AUC": seconds(partial(bootstrap_curve, y, p))
        / timed(y, p, "roc_auc")
    }
    for what, truth, guess, names in [
        ("labels", y, 1 * (p > 0.6), "accuracy precision recall f1 matthews_corrcoef"),
        ("scores", y, p, "roc_auc average_precision log_loss brier_score hinge_loss"),
        (
            "numbers",
            scores + y,
            scores,
            "r2 mean_squared_error mean_absolute_error explained_variance "
            "mean_pinball_loss",
        ),
    ]:
        slowest = max(timed(truth, guess, name) for name in names.split())
        ratios[f"five metrics of {what}, to the slowest"] = (
            timed(truth, guess, names.split()) / slowest
        )
    show(
        [
            {"100,000 rows": name, "time": f"{ratio:.1f} times"}
            for name, ratio in ratios.items()
        ]
    )


if __name__ == "__main__":
    main(
        {part.__name__: part for part in (cross_val, equal, curves, subgroups, speed)}, 400
    )
