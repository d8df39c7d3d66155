"""Simulation studies: can this interval be trusted on data like mine?"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ._analysis.options import Options
from ._analysis.progress import Progress
from ._analysis.runner import Job, check_failures, run
from ._checks import Array, check_integer, is_integer, listing
from ._data.dataset import Data
from ._data.terms import unique_names
from ._process import quietly
from ._resamples.batch import Batch, View
from ._resamples.computable import Computable
from ._resamples.plan import Plan
from ._resamples.seeds import check_seed, separate_seed
from .schemes import Exhaustive, Sectioning
from .schemes._generated import SampledBatch

__all__ = ["simulate"]

_FIELDS = ("estimate", "bagged", "variance_estimate", "lower", "upper", "noted")
_LEVELS = (np.arange(200) + 0.5) / 200


def simulate(
    population: Any,
    truth: Any,
    estimators: Any,
    *,
    n: int | Iterable[int],
    n_resamples: int | Iterable[int] | None = None,
    n_samples: int = 1000,
    return_samples: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Any:
    """Fit estimators to many samples of a known population, and score them.

    At each n, every estimator and number of resamples sees the same samples.

    Parameters
    ----------
    population : SciPy distribution or callable
        A frozen distribution, or ``sampler(n, rng)``, which returns X, a tuple
        ``(X, y)``, or a dict of the arguments of ``fit``.
    truth : float, array-like of shape (k,) or dict
        Each term's true value. A dict picks terms by name.
    estimators : estimator, list or dict of estimators
        skboot's estimators. Their ``random_state`` is replaced for each sample.
    n : int or sequence of int
        The sample sizes.
    n_resamples : int or sequence of int, default=None
        The numbers of resamples. None keeps each estimator's own, as does a
        jackknife or a scheme that fixes it.
    n_samples : int, default=1000
        The samples drawn at each size.
    return_samples : bool, default=False
        Also return each sample's results.
    n_jobs : int, default=None
    random_state : int, Generator or RandomState, default=None
    progress : bool or "auto", default="auto"

    Returns
    -------
    table : DataFrame
        A row for each ``estimator``, ``n``, ``n_resamples`` (NaN unless it is a
        number) and ``term``. A column that ends in ``_error`` is the simulation error
        of its namesake.

        - ``bias``, ``variance``, ``mse``: of the estimate.
        - ``bagged_bias``, ``bagged_mse``: of the replicates' mean.
        - ``variance_estimate``: the mean ``variance_``, to compare with ``variance``.
        - ``coverage``, ``length``, ``median_length``: of the interval. A sample that
          gives none counts as a miss, and in ``n_failed``.
        - ``kolmogorov``, ``wasserstein``: the mean distances from the replicates'
          errors to the simulated errors of the estimate, on 200 quantiles. Even for
          a perfect method the first is about ``0.87 / sqrt(n_samples)``.
        - ``noted``: the share of samples whose fit gave a note or a warning.
    samples : DataFrame, if `return_samples`
        A row for each sample too.

    Examples
    --------
    >>> from scipy import stats
    >>> from skboot import JackknifeSE
    >>> from skboot.simulation import simulate
    >>> table = simulate(stats.norm(), 0, JackknifeSE(), n=[5, 20], random_state=0)
    >>> bool((abs(table["coverage"] - 0.95) < 3 * table["coverage_error"]).all())
    True
    """
    Options(n_jobs=n_jobs, progress=progress)  # Making it checks the two.
    check_integer("n_samples", n_samples, 2)
    seed, named = check_seed(random_state), _named(estimators)
    if not (
        callable(population) or hasattr(population, "rvs") or hasattr(population, "icdf")
    ):
        raise TypeError(
            f"population is a {type(population).__name__}. Pass a frozen SciPy "
            "distribution such as scipy.stats.norm(), or a function sampler(n, rng)."
        )
    counts = [None] if n_resamples is None else _integers("n_resamples", n_resamples)
    rows, samples = [], []
    with Progress(progress) as bar:
        for keys, estimator in _cells(named, _integers("n", n), counts):
            plan = _Population(population, keys["n"])
            trial = _Trial(estimator, truth, plan.make(np.random.default_rng(seed)))
            job = Job(plan, trial, separate_seed(seed, keys["n"]))
            outcome = run(job, n_samples, n_jobs=n_jobs, progress=bar)
            check_failures(outcome, needed=2)
            for term, each, sketches in trial.by_term(np.vstack(outcome.values)):
                true = trial.truth[term]
                rows.append({**keys, "term": term, **_scores(each, sketches, true)})
                samples.append(pd.DataFrame({**keys, "term": term, "truth": true, **each}))
    table = pd.DataFrame(rows)
    return (table, pd.concat(samples, ignore_index=True)) if return_samples else table


def _cells(
    named: dict[str, Any], sizes: list[int], counts: list[Any]
) -> Iterator[tuple[dict[str, Any], Any]]:
    """The table's keys for each cell of the study, and the estimator set up for it."""
    for (name, given), size in product(named.items(), sizes):
        for count in counts if _takes_n_resamples(given) else [None]:
            estimator = clone(given)
            if count is not None:
                estimator.set_params(n_resamples=count)
            own = getattr(estimator, "n_resamples", None)
            shown = own if is_integer(own) else np.nan
            yield {"estimator": name, "n": size, "n_resamples": shown}, estimator


def _integers(name: str, values: Any) -> list[Any]:
    each = (
        list(values)
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
    )
    return [check_integer(name, value, 2) for value in each or [None]]


def _named(estimators: Any) -> dict[str, Any]:
    if not isinstance(estimators, Mapping):
        each = estimators if isinstance(estimators, list | tuple) else [estimators]
        estimators = dict(zip(unique_names(type(e).__name__ for e in each), each))
    if not estimators or not all(hasattr(e, "conf_int") for e in estimators.values()):
        raise TypeError(
            "estimators must hold skboot's estimators. Wrap a statistic or a model, as "
            'in BootstrapVariance("median").'
        )
    return dict(estimators)


def _takes_n_resamples(estimator: Any) -> bool:
    fixed = isinstance(getattr(estimator, "scheme", None), Exhaustive | Sectioning)
    return not fixed and getattr(estimator, "delete", None) != 1


def _draw(population: Any, n: int, rng: np.random.Generator) -> Data:
    if hasattr(population, "rvs"):
        drawn = population.rvs(size=n, random_state=rng)
    elif hasattr(population, "icdf"):  # The newer kind of SciPy distribution.
        drawn = population.sample(n, rng=rng)
    else:
        drawn = population(n, rng)
    if not isinstance(drawn, Mapping):
        drawn = dict(zip("Xy", drawn if isinstance(drawn, tuple) else [drawn]))
    return Data(None, params=drawn)


class _Population(Plan):
    views = View.NONE

    def __init__(self, population: Any, n: int) -> None:
        super().__init__(Data(np.empty((n, 0))))
        self.make = partial(_draw, population, n)

    def draw(self, start: int, size: int, rng: np.random.Generator) -> Batch:
        return SampledBatch(self.data, size, rng, self.make)


class _Trial(Computable):
    """A target whose terms are what an estimator reports on one sample."""

    def __init__(self, estimator: Any, truth: Any, example: Data) -> None:
        self.estimator = estimator
        with quietly():
            names = list(self.fit(example, 0).term_names_)
        if not isinstance(truth, Mapping | pd.Series):
            if np.size(truth) != len(names):
                raise ValueError(
                    f"truth has {np.size(truth)} value(s) for the terms {listing(names)}. "
                    "Pass one for each, or a dict of some by name."
                )
            truth = dict(zip(names, np.ravel(truth)))
        self.truth = {term: float(value) for term, value in truth.items()}
        if unknown := [term for term in self.truth if term not in names]:
            raise ValueError(
                f"truth names {listing(unknown)}, but the terms are {listing(names)}."
            )
        self.estimate = np.zeros(len(self.truth) * (len(_FIELDS) + len(_LEVELS)))

    def fit(self, data: Data, seed: int) -> Any:
        estimator = clone(self.estimator)
        estimator.random_state, estimator.progress = seed, False
        return estimator.fit(**data.params)

    def terms(self, fit: Any, data: Data) -> Array:
        k, ends = len(fit.estimate_), np.asarray(fit.conf_int())
        bagged, noted = np.full(k, np.nan), np.nan
        sketch = np.full((len(_LEVELS), k), np.nan)
        if (distribution := getattr(fit, "distribution_", None)) is not None:
            inference = distribution._inference
            noted = bool(inference.description.notes)
            if (replication := inference.replication).is_distribution:
                bagged = replication.bagged
                sketch = replication.quantiles.at(_LEVELS[:, None]) - replication.estimate
        fields = [fit.estimate_, bagged, fit.variance_, *ends.T, np.full(k, noted)]
        table = np.vstack([*fields, sketch]).T
        position = {name: j for j, name in enumerate(fit.term_names_)}
        absent = np.full(table.shape[1], np.nan)
        return np.concatenate(
            [table[position[term]] if term in position else absent for term in self.truth]
        )

    def by_term(self, values: Array) -> Iterator[tuple[str, pd.DataFrame, Array]]:
        """Unpack the rows of `terms`: each term's fields, and its errors' quantiles."""
        for term, own in zip(self.truth, np.split(values, len(self.truth), axis=1)):
            fields, sketches = np.split(own, [len(_FIELDS)], axis=1)
            yield term, pd.DataFrame(fields, columns=_FIELDS), sketches


def _scores(each: pd.DataFrame, sketches: Array, truth: float) -> dict[str, float]:
    errors, lengths = each["estimate"] - truth, each["upper"] - each["lower"]
    count = errors.count()
    kolmogorov, wasserstein = _distances(sketches, np.sort(errors.dropna()))
    averaged = {
        "bias": errors,
        "variance": (errors - errors.mean()) ** 2 * count / (count - 1),
        "mse": errors**2,
        "bagged_bias": each["bagged"] - truth,
        "bagged_mse": (each["bagged"] - truth) ** 2,
        "variance_estimate": each["variance_estimate"],
        "coverage": ((each["lower"] <= truth) & (truth <= each["upper"])) * 1.0,
        "length": lengths,
        "kolmogorov": pd.Series(kolmogorov),
        "wasserstein": pd.Series(wasserstein),
    }
    scores = {}
    for name, values in averaged.items():
        scores[name], scores[f"{name}_error"] = values.mean(), values.sem()
    return scores | {
        "median_length": lengths.median(),
        "noted": each["noted"].mean(),
        "n_failed": int(lengths.isna().sum()),
    }


def _distances(sketches: Array, errors: Array) -> tuple[Array, Array]:
    """From each row's quantiles to the sorted errors' distribution."""
    half = _LEVELS[0]
    below = np.searchsorted(errors, sketches, "left") / len(errors)
    up_to = np.searchsorted(errors, sketches, "right") / len(errors)
    gaps = np.maximum(below - (_LEVELS - half), _LEVELS + half - up_to).max(axis=1)
    wasserstein = np.sqrt(
        ((sketches - np.quantile(errors, _LEVELS, method="inverted_cdf")) ** 2).mean(axis=1)
    )
    return np.where(np.isnan(wasserstein), np.nan, gaps), wasserstein
