"""Table 1 of Shao (1988): three bootstrap variances of a function of the median.

Samples of 36 and 500 resamples. Each cell is the bias / root mean squared error
against the asymptotic variance.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skboot import BootstrapVariance, Truncated
from skboot.simulation import simulate

N, CENTRE = 36, 1.5
POPULATIONS = {"normal": stats.norm(CENTRE, 2), "Cauchy": stats.cauchy(CENTRE, 2)}
SLOPES = {"x": 1, "x^2/4": CENTRE / 2, "e^x/4": np.exp(CENTRE) / 4}
RULES = {
    "truncated": Truncated(rho=0.5, floor=0.05),
    "ordinary": "ordinary",
    "quantile": "quantile",
}


def functions(x: float) -> list[float]:
    return [x, x**2 / 4, np.exp(x) / 4]


def table(n_samples: int = 2000, n_jobs: int | None = None) -> pd.DataFrame:
    common: dict[str, Any] = {
        "statistic": functions,
        "n_resamples": 500,
        "interval": "t",
    }
    estimators = {
        name: BootstrapVariance("median", variance=rule, **common)
        for name, rule in RULES.items()
    }
    rows = []
    for name, population in POPULATIONS.items():
        _, samples = simulate(
            population,
            functions(CENTRE),
            estimators,
            n=N,
            n_samples=n_samples,
            return_samples=True,
            n_jobs=n_jobs,
            random_state=0,
        )
        for (g, slope), (_, term) in zip(SLOPES.items(), samples.groupby("term")):
            asymptotic = (slope / (2 * population.pdf(CENTRE))) ** 2 / N
            for rule, each in term.groupby("estimator", sort=False):
                errors = each["variance_estimate"] - asymptotic
                rmse = np.sqrt(np.mean(errors**2))
                rows.append((name, g, asymptotic, rule, errors.mean(), rmse))
    return pd.DataFrame(rows, columns=["population", "g", "truth", "rule", "bias", "rmse"])


if __name__ == "__main__":
    print(table(n_jobs=-1).to_string(index=False, float_format="{:.4g}".format))
