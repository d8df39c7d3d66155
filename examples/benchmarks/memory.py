"""Peak memory and time as the rows grow, with 1,000 resamples and ``n_jobs=-1``.

    python examples/benchmarks/memory.py

Each case runs in a process of its own. The peak is its resident memory above that
after the imports, and includes the data. It needs Linux or macOS.
"""

import resource
import subprocess
import sys
import time

import numpy as np
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import BootstrapVariance

TARGETS = {
    "mean": "mean",
    "least squares": LinearRegression(),
    "imputer, scaler, ridge": make_pipeline(SimpleImputer(), StandardScaler(), Ridge()),
    "scaler, logistic": make_pipeline(StandardScaler(), LogisticRegression()),
}


def peak() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(job: str, n: int) -> None:
    before, rng = peak(), np.random.default_rng(0)
    data = [rng.normal(size=n)]
    if "mean" not in job:
        data.insert(0, rng.normal(size=(n, 20)))
    if job.startswith("imputer"):
        data[0][rng.integers(n, size=n // 5), rng.integers(4, size=n // 5)] = np.nan
    if "logistic" in job:
        data[1] = data[1] > 0
    started = time.perf_counter()
    if job == "SciPy's mean":
        stats.bootstrap(data, np.mean, n_resamples=1000)
    else:
        model = BootstrapVariance(TARGETS[job], n_resamples=1000, n_jobs=-1, progress=False)
        model.fit(*data).summary()
    seconds, size = (
        time.perf_counter() - started,
        sum(part.nbytes for part in data) / 1e6,
    )
    used, allowed = peak() - before, 4 * size + 300
    print(f"| {job} | {n:,} | {seconds:.2f} | {used:,.0f} | {allowed:,.0f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
        sys.exit()
    print("| Job | n | Seconds | Peak, MB | Four times the data + 300 MB |")
    print("|---|--:|--:|--:|--:|", flush=True)
    cases = [(job, n) for job in TARGETS for n in (10**5, 10**6)]
    for job, n in [*cases, ("SciPy's mean", 10**4)]:
        subprocess.run([sys.executable, __file__, job, str(n)], check=True)
