import os
import zlib

import numpy as np
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """With a worker on every core, further threads would only wait for each other."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(autouse=True)
def repeatable(request, monkeypatch):
    """What would be seeded by the system is seeded by the test's name instead."""
    entropy = np.random.SeedSequence(zlib.crc32(request.node.nodeid.encode()))
    np.random.seed(entropy.generate_state(1))  # noqa: NPY002 (scikit-learn draws from it)
    make = np.random.default_rng

    def default_rng(seed=None):
        return make(entropy.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", default_rng)
