"""False alarms and power of importances, and prediction intervals beside MAPIE's.

python examples/benchmarks/explanations.py [--samples 100] [importance] [noise]
"""

from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, QuantileRegressor
from study import Rng, main, repeated, show

from skboot import ResidualBootstrapRegressor
from skboot.inspection import BootstrapImportance


def important(model: Any, weak: float, rng: Rng) -> Any:
    """Whether each of a weak column and three of noise has an interval above 0."""
    X = rng.normal(size=(300, 5))
    y = X[:, 0] + weak * X[:, 1] + rng.normal(size=300)
    return (
        BootstrapImportance(model, random_state=rng)
        .fit(X, y)
        .conf_int()
        .lower.to_numpy()[1:]
        > 0
    )


def importance(samples: int) -> None:
    rows = []
    for name, model, weak, count in [
        ("least squares", LinearRegression(), 0.25, 2 * samples),
        (
            "forest of 20 trees",
            RandomForestRegressor(20, min_samples_leaf=3),
            0.4,
            samples // 2,
        ),
    ]:
        found = 100 * np.mean(repeated(partial(important, model, weak), count), axis=0)
        rows.append(
            {
                "model": name,
                "noise": f"{found[1:].mean():.1f}",
                "weak slope": str(weak),
                "found": f"{found[0]:.0f}",
            }
        )
    show(rows)


def fanning(curved: bool, n: int, rng: Rng) -> Any:
    X = rng.random((n, 2))
    mean = np.sin(5 * X[:, 0]) + X[:, 1] if curved else X.sum(axis=1)
    return X, mean + (0.2 + 1.8 * X[:, 0]) * rng.normal(size=n)


def predicted(model: Any, quantiles: Any, n: int, rng: Rng) -> Any:
    """For each library: the coverage of the quietest and noisiest fifth, and the length."""
    from mapie.regression import ConformalizedQuantileRegressor

    curved = not isinstance(model, LinearRegression)
    (X, y), (new, truth) = (fanning(curved, size, rng) for size in (n, 4000))
    own = ResidualBootstrapRegressor(
        model, noise_model="auto", n_resamples=20 if curved else 500, random_state=rng
    )
    peer, cut = ConformalizedQuantileRegressor(quantiles, confidence_level=0.95), 3 * n // 4
    peer.fit(X[:cut], y[:cut]).conformalize(X[cut:], y[cut:])
    each = []
    for lower, upper in (
        own.fit(X, y).predict_interval(new).T,
        peer.predict_interval(new)[1][..., 0].T,
    ):
        holds = 100 * ((lower <= truth) & (truth <= upper))
        each.append(
            [
                holds[new[:, 0] < 0.2].mean(),
                holds[new[:, 0] > 0.8].mean(),
                np.mean(upper - lower),
            ]
        )
    return each


def noise(samples: int) -> None:
    boosting, rows = partial(GradientBoostingRegressor, n_estimators=50, max_depth=2), []
    for name, model, quantiles, count in [
        ("linear", LinearRegression(), QuantileRegressor(alpha=0), samples),
        ("boosted", boosting(), boosting(loss="quantile"), samples // 4),
    ]:
        for n in (400, 2000):
            each = np.mean(
                repeated(partial(predicted, model, quantiles, n), count * 400 // n), axis=0
            )
            own, peer = ("{:.1f}, {:.1f} ({:.2f})".format(*row) for row in each)
            rows.append({"model": name, "n": f"{n:,}", "skboot": own, "MAPIE": peer})
    show(rows)


if __name__ == "__main__":
    main({"importance": importance, "noise": noise}, 100)
