"""Level and speed for experiments, counted rows and panels.

python examples/benchmarks/designs.py [--samples 1000] [arms] [panels] [speed]
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import signal
from study import Rng, covered, main, repeated, seconds, share, show

from skboot import BlockBootstrap, BootstrapVariance, compare_samples
from skboot.schemes import Frequency
from skboot.statistics import Quantile

MEASURES = {
    "conversion rate of 5%": ("mean", lambda rng, n: 1.0 * (rng.random(n) < 0.05)),
    "revenue per user, 20% buy": (
        "mean",
        lambda rng, n: (rng.random(n) < 0.2) * rng.lognormal(size=n),
    ),
    "90th percentile": (Quantile(0.9), lambda rng, n: rng.lognormal(size=n)),
}


def rejects(name: str, contrast: str, n: int, rng: Rng) -> bool:
    statistic, draw = MEASURES[name]
    result = compare_samples(
        draw(rng, 2 * n),
        np.arange(2 * n) % 2,
        statistic,
        contrast=contrast,
        random_state=rng,
    )
    return result.p_values().iloc[2] <= 0.05


def arms(samples: int) -> None:
    designs = {
        "difference, 500 an arm": ("difference", 500),
        "lift, 3,000 an arm": ("lift", 3000),
    }
    show(
        [
            {
                "measure": name,
                **{
                    k: share(partial(rejects, name, *v), samples)
                    for k, v in designs.items()
                },
            }
            for name in MEASURES
        ]
    )


def panel_mean(periods: int, kept: float, rng: Rng) -> Any:
    shocks = signal.lfilter([1], [1, -0.5], rng.normal(size=(11, periods + 50)))[:, 50:]
    values, time = shocks[0] + shocks[1:], np.tile(np.arange(periods), (10, 1))
    seen = rng.random(values.shape) < kept
    return (
        BlockBootstrap("mean", random_state=rng)
        .fit(values[seen], groups=time[seen])
        .conf_int()
        .to_numpy()[0]
    )


def panels(samples: int) -> None:
    shares = {"balanced": 1.0, "40% missing": 0.6}
    show(
        [
            {
                "periods": str(periods),
                **{
                    k: covered(0, repeated(partial(panel_mean, periods, v), samples))
                    for k, v in shares.items()
                },
            }
            for periods in (60, 200)
        ]
    )


def speed(samples: int) -> None:
    rng, n = np.random.default_rng(0), 1_000_000
    x, user = rng.lognormal(size=n), rng.integers(200_000, size=n)
    mean = seconds(partial(BootstrapVariance().fit, x))
    clustered = partial(compare_samples, by=user % 2, groups=user, contrast="lift")
    counts, counted = rng.integers(1, 5, 1000), BootstrapVariance(scheme=Frequency())
    few, many = (
        seconds(partial(counted.fit, x[:1000], sample_weight=counts * k))
        for k in (1, 400_000)
    )
    ratios = {
        "a million rows of 200,000 users, to their mean": seconds(partial(clustered, x))
        / mean,
        "the same for a ratio": seconds(
            partial(clustered, np.c_[x, 1 + user % 5], statistic="ratio")
        )
        / mean,
        "counts of a billion, to counts of 2,500": many / few,
    }
    show([{"job": name, "time": f"{ratio:.1f} times"} for name, ratio in ratios.items()])


if __name__ == "__main__":
    main({"arms": arms, "panels": panels, "speed": speed}, 1000)
