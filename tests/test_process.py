"""Fits in overlapping threads leave the process, and each other, alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bootstrap, normal, regression
from joblib import Parallel, delayed
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

from skboot.exceptions import ResampleWarning

X = normal(30)


def state():
    threads = [p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"]
    return warnings.showwarning, list(warnings.filters), threads


def pausing(arrived, proceed, message=None):
    """A mean that waits in the middle of its resamples."""

    def mean(v):
        if len(np.unique(v)) < len(v) - 3:
            arrived.set()
            assert proceed.wait(20)
            if message:
                warnings.warn(message, stacklevel=1)
        return v.mean()

    return mean


@pytest.mark.filterwarnings("ignore::skboot.exceptions.ResampleWarning")
def test_the_fit_that_began_first_may_end_first():
    before = state()
    events = [(threading.Event(), threading.Event()) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        futures = []
        for name, (arrived, proceed) in zip("ab", events):
            fit = bootstrap(pausing(arrived, proceed, f"from {name}"), 20, interval="t")
            futures.append(pool.submit(fit.fit, X))
            assert arrived.wait(20)
        for name, future, (_, proceed) in zip("ab", futures, events):
            proceed.set()
            (note,) = future.result().summary().notes
            assert note.endswith(f"from {name}")
    assert state() == before


def test_the_programs_own_warnings_go_on_during_a_fit():
    arrived, proceed = threading.Event(), threading.Event()
    with pytest.warns(UserWarning, match="mine"), ThreadPoolExecutor(1) as pool:
        future = pool.submit(bootstrap(pausing(arrived, proceed), 20, interval="t").fit, X)
        assert arrived.wait(20)
        warnings.warn("mine", stacklevel=1)
        proceed.set()
    assert not future.result().summary().notes


def test_many_kernels_and_refits_at_once():
    data = regression(200)

    def run(i):
        return bootstrap(Ridge(), 200 if i % 2 else 20, interval="t", engine=engine(i)).fit(
            *data
        )

    def engine(i):
        return "auto" if i % 2 else "refit"

    with threadpool_limits(2, user_api="blas"):
        before = state()
        with ThreadPoolExecutor(4) as pool:
            fits = list(pool.map(run, range(12)))
        assert state() == before
    np.testing.assert_array_equal(fits[1].replicates_, fits[11].replicates_)


def test_warnings_from_a_models_own_threads_are_counted():
    def mean(v):
        if len(np.unique(v)) < len(v):
            Parallel(2, prefer="threads")([delayed(warnings.warn)("inner")])
        return v.mean()

    with pytest.warns(ResampleWarning, match="inner"):
        bootstrap(mean, 5, interval="t").fit(X)
