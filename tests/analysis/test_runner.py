"""One seed gives one answer, memory follows the data, and nothing fails in silence."""

import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from helpers import normal, regression
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge

from skboot import (
    BlockBootstrap,
    BootstrapVariance,
    JackknifeSE,
    ResidualBootstrapRegressor,
)
from skboot.exceptions import ResampleError, ResampleWarning

KINDS = [BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor, BlockBootstrap]


def make(kind, model, count=40, **options):
    size = {} if kind is JackknifeSE else {"n_resamples": count}
    return kind(model, random_state=3, **size, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_unseeded_forest_gives_the_serial_replicates(kind, backend):
    X, y = regression(30)
    model = make(kind, RandomForestRegressor(3), count=12)
    serial = clone(model).fit(X, y)
    with parallel_config(backend=backend):
        parallel = model.set_params(n_jobs=2).fit(X, y)
    assert_array_equal(parallel.replicates_, serial.replicates_)
    assert_array_equal(parallel.estimate_, serial.estimate_)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.slow
def test_kernel_gives_the_serial_replicates(backend):
    X, y = regression(5000)
    model = make(BootstrapVariance, Ridge(), count=500)
    serial = clone(model).fit(X, y)
    with parallel_config(backend=backend):
        parallel = model.set_params(n_jobs=2).fit(X, y)
    assert_array_equal(parallel.replicates_, serial.replicates_)
    assert parallel.conf_int().equals(serial.conf_int())


@pytest.mark.parametrize("make_seed", [np.random.default_rng, np.random.RandomState, int])
def test_each_kind_of_seed_repeats_and_differs(make_seed):
    a, b, c = (
        BootstrapVariance(random_state=make_seed(seed)).fit(normal(30)).replicates_[:1000]
        for seed in (1, 1, 2)
    )
    assert_array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "model", [RandomForestRegressor(2), LinearRegression(copy_X=False)]
)
@pytest.mark.filterwarnings("ignore:With only . blocks")
def test_global_state_data_and_estimator_are_untouched(kind, model):
    X, y = regression(25)
    X_before, y_before, model_before = X.copy(), y.copy(), pickle.dumps(model)
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    make(kind, model, count=5, engine="refit").set_params(random_state=None).fit(X, y)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
    assert pickle.dumps(model) == model_before
    assert_array_equal(X, X_before)
    assert_array_equal(y, y_before)


def test_memory_is_far_below_rows_times_resamples():
    x = normal(100_000)
    tracemalloc.start()
    BootstrapVariance("var", n_resamples=1000).fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes * 1000 / 30


@pytest.mark.parametrize(
    "kind", [BootstrapVariance, ResidualBootstrapRegressor, BlockBootstrap]
)
def test_pickle_keeps_the_results_but_not_the_data(kind):
    X, y = regression(20_000, 5)
    fit = make(kind, LinearRegression(), count=200).fit(X, y)
    stored = pickle.dumps(fit)
    assert len(stored) < y.nbytes / 2
    assert str(pickle.loads(stored).summary()) == str(fit.summary())


def failing(share):
    def statistic(x):
        if len(x) == 50 and len(set(x)) < 50 and x[0] < 50 * share:
            raise ArithmeticError("the real cause")
        return x.mean()

    return statistic


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_failed_resamples_are_missing_counted_and_explained_once(n_jobs):
    model = BootstrapVariance(failing(0.2), n_resamples=300, random_state=0, n_jobs=n_jobs)
    with pytest.warns(ResampleWarning, match="the real cause") as caught:
        model.fit(np.arange(50.0))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert model.n_failed_ == np.isnan(model.replicates_).sum() == 300 - model.n_valid_[0]
    assert 32 < model.n_failed_ < 88
    assert "the real cause" in str(model.summary())


def test_most_resamples_failing_is_an_error_with_the_first_cause():
    with pytest.raises(ResampleError, match="ArithmeticError: the real cause"):
        BootstrapVariance(failing(0.8), n_resamples=100, random_state=0).fit(
            np.arange(50.0)
        )


def test_on_failure_raise_chains_the_cause_and_keeps_the_earlier_fit():
    model = BootstrapVariance(failing(0), n_resamples=100, on_failure="raise")
    before = model.fit(np.arange(50.0)).replicates_
    with pytest.raises(ResampleError) as caught:
        model.set_params(estimator=failing(0.3)).fit(np.arange(50.0))
    assert isinstance(caught.value.__cause__, ArithmeticError)
    assert model.replicates_ is before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_of_the_resamples_arrive_as_one(n_jobs):
    def noisy(x):
        if len(set(x)) < len(x):
            warnings.warn("shaky", stacklevel=1)
        return x.mean()

    with pytest.warns(ResampleWarning, match="50 warning.*shaky") as caught:
        BootstrapVariance(noisy, n_resamples=50, interval="t", n_jobs=n_jobs).fit(
            np.arange(40.0)
        )
    assert len(caught) == 1


def test_progress_bar_shows_only_when_wanted(capsys):
    BootstrapVariance(n_resamples=300).fit(normal(20))
    assert capsys.readouterr().err == ""
    BootstrapVariance(n_resamples=300, progress=True).fit(normal(20))
    assert "300/300" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="It sends SIGINT.")
@pytest.mark.parametrize(
    "job",
    [
        "BootstrapVariance(slow, n_resamples=10**5).fit(x[:50])",
        "BootstrapVariance(slow, n_resamples=10**5, n_jobs=2).fit(x[:50])",
        "BootstrapVariance('var', n_resamples=10**7, n_jobs=2).fit(x)",
    ],
)
def test_ctrl_c_stops_a_fit_that_would_take_hours(job):
    script = f"""
import os, signal, threading, time, numpy as np
from skboot import BootstrapVariance
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.arange(1e5)
slow = lambda x: time.sleep(0.1) or x.mean()
threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
{job}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=90)
    assert done.returncode in (-signal.SIGINT, 1)
    assert b"KeyboardInterrupt" in done.stderr
