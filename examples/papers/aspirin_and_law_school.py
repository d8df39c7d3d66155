"""Efron's two examples: the aspirin trial, and the law schools' correlation."""

import time

import pandas as pd

from skboot import BootstrapVariance, JackknifeSE
from skboot.datasets import load_aspirin, load_law_school
from skboot.schemes import Exhaustive


def aspirin(n_resamples: int = 100_000) -> BootstrapVariance:
    model = BootstrapVariance("ratio", n_resamples=n_resamples, interval="percentile")
    return model.set_params(random_state=0).fit(load_aspirin())


def law_school_intervals(fit: BootstrapVariance) -> pd.DataFrame:
    intervals = {m: fit.conf_int(method=m) for m in ("percentile", "basic", "bca")}
    intervals["basic, Fisher's z"] = fit.conf_int(method="basic", scale="fisher")
    return pd.concat(intervals).droplevel(1)


if __name__ == "__main__":
    print(aspirin().summary(null=1), end="\n\n")
    law, started = load_law_school(), time.perf_counter()
    exact = BootstrapVariance("corr", scheme=Exhaustive(), progress=False).fit(law)
    print(f"All {exact.n_resamples_:,} resamples in {time.perf_counter() - started:.1f} s")
    print(f"mean {exact.distribution_.bagged[0]:.6f}, SE {exact.std_error_[0]:.6f}")
    print(law_school_intervals(exact).round(3))
    jackknife = JackknifeSE("corr").fit(law)
    print(f"jackknife SE {jackknife.std_error_[0]:.6f}, bias {jackknife.bias_[0]:.6f}")
