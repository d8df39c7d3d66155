"""A real cluster of two worker processes on loopback."""

import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import regression
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso, Ridge

from skboot import BootstrapVariance


@pytest.fixture
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Dask's memory manager drops a worker's spare copy of the data at any moment. The
    # worker then fetches it again, which is not a transfer of ours.
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        LocalCluster(2, silence_logs=50, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_cluster_gives_the_serial_replicates_and_gets_the_data_once(client, tmp_path):
    X, y = regression(5000)
    for model, count in [(Lasso(0.01), 64), (Ridge(), 500)]:
        bootstrap = BootstrapVariance(model, n_resamples=count, random_state=0)
        serial = clone(bootstrap).fit(X, y)
        with parallel_config(backend="dask"):
            bootstrap.set_params(n_jobs=-1).fit(X, y)
        assert_array_equal(bootstrap.replicates_, serial.replicates_)

    def arrive(folder):
        with open(folder / str(os.getpid()), "a") as log:
            log.write(".")
        return "arrived"

    class Marker:
        """Travels in the data, and logs each time that a process unpickles them."""

        def __reduce__(self):
            return rebuild, (tmp_path,)

    def rebuild(folder):
        arrive(folder)
        return Marker()

    def mean(x, marker):
        return x.mean()

    with parallel_config(backend="dask"):
        model = BootstrapVariance(mean, n_resamples=640, n_jobs=-1)
        model.fit(y, marker=Marker())
    logs = [path for path in tmp_path.iterdir() if path.name != str(os.getpid())]
    # 32 tasks of resamples and 32 of the jackknife, in two runs.
    assert logs
    assert all(len(path.read_text()) <= 2 for path in logs)


@pytest.mark.slow
def test_losing_a_worker_gives_the_same_replicates_or_a_clear_error(client, tmp_path):
    parent, flag = os.getpid(), tmp_path / "died"

    def mean(x):
        if os.getpid() != parent and x[0] > 1 and not flag.exists():
            flag.touch()
            os._exit(1)
        return x.mean()

    x = np.random.default_rng(0).normal(size=500)
    model = BootstrapVariance(mean, n_resamples=400, random_state=0)
    serial = clone(model).fit(x)
    try:
        with parallel_config(backend="dask"):
            model.set_params(n_jobs=-1).fit(x)
    except RuntimeError as error:
        assert "worker" in str(error)
        assert not hasattr(model, "replicates_")
    else:
        assert_array_equal(model.replicates_, serial.replicates_)
    assert flag.exists()


@pytest.mark.slow
def test_a_lazy_table_gives_the_same_numbers_though_a_worker_is_lost(client, tmp_path):
    X, y = regression(5000)
    table = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y), npartitions=8)
    bootstrap = BootstrapVariance(Ridge(), n_resamples=100, random_state=0)
    with dask.config.set(scheduler="synchronous"):
        serial = bootstrap.fit(table, "y").replicates_

    def lose_worker_once(frame):
        """The second pass over the last partition ends its worker."""
        if len(frame) and frame.index[-1] == 4999:
            with open(tmp_path / "visits", "a") as log:
                log.write(".")
            if (tmp_path / "visits").read_text() == "..":
                os._exit(1)
        return frame

    bootstrap.fit(table.map_partitions(lose_worker_once, meta=table), "y")
    assert (tmp_path / "visits").read_text().startswith("...")
    assert_array_equal(bootstrap.replicates_, serial)
