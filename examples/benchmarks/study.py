"""What the benchmarks share: repeating a trial, printing a table, and running parts."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

Rng = np.random.Generator
SEED = 2026


def repeated(trial: Callable[[Rng], Any], samples: int) -> list[Any]:
    def quietly(seed: np.random.SeedSequence) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return trial(np.random.default_rng(seed))

    seeds = np.random.SeedSequence(SEED).spawn(samples)
    return Parallel(-1)(delayed(quietly)(seed) for seed in seeds)


def share(trial: Callable[[Rng], Any], samples: int) -> str:
    """The mean of a trial's results in percent, and its simulation error."""
    results = repeated(trial, samples)
    return f"{100 * np.mean(results):.1f} ± {100 * stats.sem(results):.1f}"


def covered(truths: Any, intervals: Any) -> str:
    """The coverage in percent, then the median length."""
    lower, upper = np.transpose(intervals)
    holds = np.mean((lower <= truths) & (truths <= upper))
    return f"{100 * holds:.1f} ({np.nanmedian(upper - lower):.3g})"


def seconds(call: Callable[[], Any], times: int = 3) -> float:
    """The least of several runs."""
    each = []
    for _ in range(times):
        start = time.perf_counter()
        call()
        each.append(time.perf_counter() - start)
    return min(each)


def show(rows: list[dict[str, str]], misses: bool = False) -> None:
    table = pd.DataFrame(rows)
    if misses:
        shares = table.drop(columns=["case", "n"], errors="ignore")
        shares = shares.apply(lambda c: c.str.split().str[0].astype(float))
        miss = (shares - 95).abs().mean().map("{:.1f}".format)
        table.loc[len(table)] = {"case": "mean miss, in points", **miss}
    table = table.fillna("")
    for line in [table.columns, ["---"] * table.shape[1], *table.to_numpy()]:
        print("| " + " | ".join(line) + " |")
    print(flush=True)


def main(
    parts: dict[str, Callable[[int], None]], samples: int, *helpers: ModuleType
) -> None:
    """Run the parts named on the command line. Workers need not find the `helpers`."""
    del sys.path[0]  # Or numba, in the peers, takes coverage.py for the package.
    for module in (sys.modules[__name__], *helpers):
        cloudpickle.register_pickle_by_value(module)
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--samples", type=int, default=samples)
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(f"## {part}\n")
        parts[part](arguments.samples)
