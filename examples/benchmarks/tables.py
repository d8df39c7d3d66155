"""Time and memory on Parquet files that do not fit in memory, against the estimate alone.

    python examples/benchmarks/tables.py FOLDER [--rows 100000000]

It writes the files into FOLDER unless they are there. Each job runs in its own process,
so that its peak memory is its own.
"""

import argparse
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import psutil
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression

from skboot import BootstrapVariance, compare_samples

ROWS_IN_FILE = 10**6
FEATURES = [f"x{j}" for j in range(5)]
OURS = {"n_resamples": 1000, "random_state": 0, "progress": False}
JOBS = {
    "A/B test, by user": ["y", "arm", "user"],
    "regression, by user": [*FEATURES, "y", "user"],
    "regression, by row": [*FEATURES, "y"],
}


def write(folder: Path, n: int) -> None:
    """Visits of users who have ten each on average, scattered over all the files."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(len(list(folder.glob("*.parquet"))), n // ROWS_IN_FILE):
        rng = np.random.default_rng(number)
        X, user = (
            rng.normal(size=(ROWS_IN_FILE, 5)),
            rng.integers(n // 10, size=ROWS_IN_FILE),
        )
        y = X.sum(axis=1) + 3 * np.sin(user) + rng.exponential(size=ROWS_IN_FILE)
        frame = pl.DataFrame(X, FEATURES).with_columns(y=y, user=user, arm=user % 2)
        frame.write_parquet(folder / f"{number:04}.parquet", compression="snappy")


def opened(engine: str, folder: Path, job: str) -> Any:
    if engine == "polars":
        return pl.scan_parquet(folder / "*.parquet").select(JOBS[job])
    return dd.read_parquet(folder, columns=JOBS[job])


def ours(table: Any, job: str) -> np.ndarray:
    """The estimates and their standard errors."""
    groups = "user" if "user" in JOBS[job] else None
    if job.startswith("A/B"):
        result = compare_samples(table, "arm", groups=groups, **OURS)
    else:
        fit = BootstrapVariance(LinearRegression(), **OURS)
        result = fit.fit(table, "y", groups=groups).distribution_
    result.summary()
    return np.array([result.estimate, result.std_error])


def _products(frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.assign(one=1.0).to_numpy()
    return pd.DataFrame((values.T @ values).reshape(1, -1))


def estimate_alone(table: Any, job: str) -> Any:
    """The arms' means, or the sums of products from which least squares follows."""
    columns = [*FEATURES, "y"]
    if not isinstance(table, pl.LazyFrame):
        if job.startswith("A/B"):
            return table.groupby("arm")["y"].mean().compute()
        return table[columns].map_partitions(_products).sum().compute()
    if job.startswith("A/B"):
        return table.group_by("arm").agg(pl.mean("y")).collect(engine="streaming")
    products = [
        (pl.col(a) * pl.col(b)).sum().alias(a + b)
        for a in columns
        for b in columns
        if a <= b
    ]
    return table.select(pl.sum(*columns), *products).collect(engine="streaming")


def measured(compute: Callable[..., Any], engine: str, folder: Path, job: str) -> Any:
    """The result, the seconds, and the peak megabytes that are not the files' own pages."""
    process, peak = psutil.Process(), [0]

    def watch() -> None:
        while True:
            memory = process.memory_info()
            peak[0] = max(peak[0], memory.rss - getattr(memory, "shared", 0))
            time.sleep(0.02)

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    result = compute(opened(engine, folder, job), job)
    return result, time.perf_counter() - started, peak[0] / 2**20


def apart(*arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, *arguments).result()


def on_cluster(folder: Path, job: str, lost_after: float | None) -> np.ndarray:
    """Our result on two workers, of which one may end after so many seconds."""
    settings = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(2, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
        worker = psutil.Process(next(iter(client.run(os.getpid).values())))
        if lost_after is not None:
            threading.Timer(lost_after, worker.kill).start()
        result = ours(opened("dask", folder, job), job)
        assert worker.is_running() == (lost_after is None)
        return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=10**8)
    parser.add_argument("--no-cluster", action="store_true")
    arguments = parser.parse_args()
    write(arguments.folder, arguments.rows)
    print("| Job | Engine | skboot, s | Estimate alone, s | Ratio | Peak, MB |")
    for job in JOBS:
        results = []
        for engine in ("polars", "dask"):
            alone = min(
                apart(estimate_alone, engine, arguments.folder, job)[1] for _ in "12"
            )
            result, seconds, peak = apart(ours, engine, arguments.folder, job)
            figures = f"{seconds:.1f} | {alone:.1f} | {seconds / alone:.1f} | {peak:.0f}"
            print(f"| {job} | {engine} | {figures} |", flush=True)
            results.append(result)
        if not arguments.no_cluster and job.endswith("user"):
            results += map(partial(on_cluster, arguments.folder, job), (None, seconds / 2))
        gap = np.abs(np.array(results) - results[0]).max(axis=(0, 1)) / results[0][1]
        print(f"{len(results)} runs differ by at most {gap.max():.0e} standard errors.")
