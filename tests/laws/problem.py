"""The generated data that the laws give to an entry point, and what they read back."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import skboot


@dataclass(frozen=True)
class Problem:
    """The arguments from which each entry point takes those that it needs."""

    X: object
    y: object
    label: object
    """Two classes, of which the greater is the likelier where `score` is high."""
    score: object
    guess: object
    arm: object
    groups: object = None
    weights: object = None
    spell_model: Callable = lambda model: model
    spell_metric: Callable = lambda name: name
    params: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    @classmethod
    def drawn(cls, rng):
        n = int(rng.integers(48, 100))
        X = rng.normal(size=(n, 3)) * rng.uniform(0.5, 2, 3) + rng.normal(size=3)
        signal = (X - X.mean(axis=0)) @ rng.uniform(-1, 1, 3)
        latent = signal + rng.logistic(size=n)
        label = (latent > np.quantile(latent, rng.uniform(0.35, 0.65))) * 1
        y, score = 3 + signal + rng.standard_t(5, n), 1 / (1 + np.exp(-signal))
        return cls(X, y, label, score, (signal > 0) * 1, rng.permutation(n) % 2)

    @property
    def by_row(self):
        given = {"groups": self.groups, "sample_weight": self.weights}
        return {name: values for name, values in given.items() if values is not None}

    @property
    def seeded(self):
        return {"n_resamples": 50, "random_state": 0, **self.options}


def distribution_of(result):
    for name in ("distribution_", "scores"):
        result = getattr(result, name, result)
    return result if isinstance(result, skboot.Distribution) else None


def numbers(result):
    """All that a result says, as arrays by name."""
    if (own := distribution_of(result)) is not None:
        with warnings.catch_warnings(action="ignore"):
            ends = own.conf_int().to_numpy().T
        return {"estimate": own.estimate, "replicates": own.replicates, "ends": ends}
    result = getattr(result, "selection_frequency_", result)
    return {"estimate": np.asarray(pd.DataFrame(np.atleast_1d(result)), dtype=float)}
