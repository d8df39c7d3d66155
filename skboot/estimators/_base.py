"""What the meta-estimators share: `fit`, and the ways to read its result.

`BaseResampler.fit` checks the data, fits a target to all of them, and has `analyse`
resample it under the subclass's scheme. The result is stored as a `Distribution`, to which
attributes such as ``std_error_`` and methods such as `conf_int` are forwarded.

The five estimators of this folder derive from it. `BootstrapImportance` does too, but has
a `fit` of its own.
"""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._analysis.options import Options
from .._analysis.stages import Analysis, analyse
from .._analysis.two_way import across_clusterings, crossed
from .._checks import Array, check_flag
from .._data.clusters import clusterings
from .._data.containers import streams
from .._data.dataset import Data
from .._process import leaves_process_unchanged, one_blas_thread
from .._resamples.seeds import check_seed, model_seed, separate_seed
from .._tables.stand_ins import NOT_LAZY, refuse_for_lazy
from ..inference._distribution import Distribution
from ..inference._hypothesis import TestResult
from ..inference._inference import Inference
from ..inference.intervals import is_studentized
from ..report._display import Display
from ..report._summary import Summary
from ..schemes._base import Scheme
from ..targets import Target, gather_data, make_target, with_design
from ..targets._absorbed import AbsorbedTarget, absorbing
from ..targets._model import BaseModelTarget
from ..targets.scikit_learn._linear import is_linear
from ._delegation import ROUTED, SURVEY, Wrapper
from ._warm_start import WarmStart

ONE_THREAD_UP_TO = 100_000
"""A linear model of at most this many rows is first fitted with one BLAS thread. More
threads would not speed up so small a fit, but would spin on after it."""


def _from_distribution(name: str) -> Any:
    """A property that reads the attribute `name` of the fitted ``distribution_``."""
    return property(lambda self: getattr(self.distribution_, name))


def _selection_frequency(replicates: Array) -> Array:
    """Each term's share of nonzero replicates, (k,), among those that are not NaN."""
    n_valid = (~np.isnan(replicates)).sum(axis=0)
    return (np.abs(replicates) > 0).sum(axis=0) / np.where(n_valid > 0, n_valid, np.nan)


class BaseResampler(Wrapper):
    """An estimator that fits a target to all the data, and then to each resample.

    A subclass must store its parameters, which `Options.of` reads by name, and implement
    `_scheme`. The other hooks have defaults. `fit` calls them in this order:
    `_clusterings`, `_data`, `_prepared`, `_target`, `_absorbing`, `_scheme`,
    `_fits_to_keep` and `_own_results`.
    """

    statistic: Any
    terms: Any = None  # Release 0.1 stored none.
    warm_start: bool = False  # Nor did 0.2 store this.
    random_state: Any
    distribution_: Distribution
    engine_: str

    __metadata_request__fit: ClassVar = ROUTED | SURVEY

    estimate_ = _from_distribution("estimate")
    std_error_ = _from_distribution("std_error")
    variance_ = _from_distribution("variance")
    covariance_ = _from_distribution("covariance")
    bias_ = _from_distribution("bias")
    mse_ = _from_distribution("mse")
    replicates_ = _from_distribution("replicates")
    term_names_ = _from_distribution("term_names")
    n_valid_ = _from_distribution("n_valid")
    interval_ = _from_distribution("interval")
    term_intervals = _from_distribution("term_intervals")
    comparisons = _from_distribution("comparisons")

    @property
    def refit_reason_(self) -> str | None:
        if "_refit_reason" in vars(self):
            return vars(self)["_refit_reason"]
        return "Release 0.1 kept no reason." if self.engine_ == "refit" else None

    def _scheme(self, target: Target) -> Scheme:
        """The scheme that draws this target's resamples."""
        raise NotImplementedError

    def _clusterings(self, groups: Any) -> list[Any]:
        """The labels to resample by: `groups`, or three if its two columns cross."""
        return clusterings(groups)

    def _data(self, X: Any, y: Any, **arguments: Any) -> Data:
        """The checked arguments of `fit`, or the data that a statsmodels model brings."""
        return gather_data(self._model(), X, y, **arguments)

    def _lazy_data(self, X: Any, y: Any, groups: Any, weights: Any, seed: int) -> Data:
        """The data that stand in for a lazy table X, whose columns the others name."""
        raise ValueError(
            f"{type(self).__name__} needs the rows themselves, but the table is lazy. Use "
            f"BootstrapVariance. {NOT_LAZY}"
        )

    def _prepared(self, data: Data) -> Data:
        """The data, reinterpreted by the scheme before anything is fitted to them."""
        return data

    def _target(self, data: Data, seed: int) -> Target:
        """The target, fitted to all the data. `seed` is for any unseeded model in it."""
        return make_target(self._model(), self.statistic, data, seed)

    def _absorbing(self, target: Target, options: Options) -> Target:
        """The target, with any fixed effects that `terms` leaves out partialled out.

        They stay in if each resample is to get a standard error, and that needs them.
        """
        if options.std_error is not None:
            return target
        absorbed = absorbing(target, options.terms)
        if isinstance(absorbed, AbsorbedTarget) and absorbed.form().formula() is None:
            return target if self._needs_formula(target, options) else absorbed
        return absorbed

    def _needs_formula(self, target: Target, options: Options) -> bool:
        """Whether the interval calls for each resample's sandwich, at any cost."""
        return is_studentized(options.interval) or options.interval == "inverted"

    def _fits_to_keep(self, target: Target) -> int:
        """How many of the first resamples' fits `analysis.fits` should hold."""
        return 0

    def _own_results(self, target: Target, analysis: Analysis, seed: int) -> dict[str, Any]:
        """The fitted attributes that only this subclass has, by name."""
        return {}

    @leaves_process_unchanged
    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        sample_weight: Any = None,
        replicate_weights: Any = None,
        population_size: Any = None,
        **params: Any,
    ) -> Self:
        """Fit to all the data, and then to each resample.

        Parameters
        ----------
        X : array-like, data frame, sparse matrix or Samples
            The data, by rows. Leave it out for a statsmodels model. `BootstrapVariance`
            also takes a dask DataFrame or a polars LazyFrame. Then `y`, `groups` and
            `sample_weight` name its columns, and the other columns are X.
        y : array-like, default=None
            The response, matched to X by position.
        groups : array-like of shape (n,) or (n, 2), default=None
            Labels of clusters, which are drawn or left out whole. Two columns, such as
            firms and years, cluster in both ways, at three times the resamples.
        strata : array-like of shape (n,), default=None
            Labels of strata, which keep their sizes.
        sample_weight : array-like of shape (n,), default=None
            Weights, which travel with their rows.
        replicate_weights : array-like of shape (n, replicates), default=None
            A survey's own, for ``scheme=ReplicateWeights(...)``.
        population_size : float or array-like of shape (n,), default=None
            The number of rows, or of clusters, in the population of each row's stratum.
            It makes the finite population correction.
        **params
            Passed to the estimator. One with n entries travels with the rows.

        Returns
        -------
        self
        """
        options, seed = Options.of(self), check_seed(self.random_state)
        by_row = {"strata": strata, "sample_weight": sample_weight, "params": params}
        design = {
            "replicate_weights": replicate_weights,
            "population_size": population_size,
        }
        ways = []
        if streams(X, y, groups, strata, sample_weight, *design.values()):
            refuse_for_lazy(strata=strata, **design, **params)
            ways.append(self._lazy_data(X, y, groups, sample_weight, seed))
        else:
            for labels in self._clusterings(groups):
                data = self._prepared(self._data(X, y, groups=labels, **by_row))
                ways.append(with_design(self._model(), data, **design))
        ways, warm = crossed(ways), None
        if check_flag("warm_start", self.warm_start):
            warm = WarmStart.of(self, ways, seed)
            seed = warm.seed
        runs = [
            self._analysed(data, way, options, seed, warm) for way, data in enumerate(ways)
        ]
        target, analysis = (
            runs[0][0],
            across_clusterings([analysis for _, analysis in runs]),
        )
        title = f"{type(self).__name__} of {target.label}"
        results = {
            **self._own_results(target, analysis, seed),
            "estimator_": target.fitted,
            "n_resamples_": analysis.n_resamples,
            "n_failed_": analysis.n_failed,
            "engine_": analysis.engine,
            "_refit_reason": analysis.refit_reason,
            "distribution_": Distribution(analysis.inference(title)),
        }
        if isinstance(target, BaseModelTarget) and target.selects:
            frequency = _selection_frequency(analysis.replication.replicates)
            if analysis.chosen is not None:
                frequency = frequency[analysis.chosen]
            results["selection_frequency_"] = frequency
        # Only now is an earlier fit replaced, so that an error leaves it whole.
        self.__dict__.pop("selection_frequency_", None)
        if warm is None:
            self.__dict__.pop("_warm_start", None)
        self.__dict__.update(results)
        return self

    def _analysed(
        self, data: Data, way: int, options: Options, seed: int, warm: WarmStart | None
    ) -> tuple[Target, Analysis]:
        """The target and its analysis, under the clustering with the number `way`."""
        with one_blas_thread(data.n <= ONE_THREAD_UP_TO and is_linear(self._model())):
            target = self._absorbing(self._target(data, model_seed(seed)), options)
        arguments = (target, self._scheme(target), options, separate_seed(seed, way))
        if warm is None:
            return target, analyse(*arguments, self._fits_to_keep(target))
        warm.check_target(target)
        self._warm_start = warm  # Stored now, so that it outlasts an interruption.
        with warm.explaining_interruption():
            return target, analyse(
                *arguments, self._fits_to_keep(target), warm.ledgers[way]
            )

    def _fitted(self) -> Distribution:
        """The stored distribution. Raises `NotFittedError` before `fit`."""
        check_is_fitted(self)
        return self.distribution_

    def _inference(self) -> Inference:
        """The internal object behind the stored distribution."""
        return self._fitted()._inference

    def conf_int(
        self,
        *,
        confidence_level: float | None = None,
        method: str | None = None,
        alternative: str = "two-sided",
        scale: Any = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Confidence intervals for the terms; see `Distribution.conf_int`."""
        return self._fitted().conf_int(
            confidence_level=confidence_level,
            method=method,
            alternative=alternative,
            scale=scale,
            simultaneous=simultaneous,
        )

    def p_values(
        self,
        *,
        null: Any = None,
        alternative: str = "two-sided",
        method: str | None = None,
        scale: Any = None,
        adjust: str | None = None,
    ) -> pd.Series:
        """P-values that agree with the intervals; see `Distribution.p_values`."""
        return self._fitted().p_values(
            null=null, alternative=alternative, method=method, scale=scale, adjust=adjust
        )

    def summary(
        self,
        *,
        confidence_level: float | None = None,
        method: str | None = None,
        null: Any = None,
        adjust: str | None = None,
    ) -> Summary:
        """A table of the terms, with notes; see `Distribution.summary`."""
        return self._fitted().summary(
            confidence_level=confidence_level, method=method, null=null, adjust=adjust
        )

    def select(self, terms: Any = None, **facets: Any) -> Distribution:
        """The distribution of some of the terms; see `Distribution.select`."""
        return self._fitted().select(terms, **facets)

    def joint_test(
        self, restrictions: Any, *, null: Any = None, alternative: str = "two-sided"
    ) -> TestResult:
        """A test of several restrictions at once; see `Distribution.joint_test`."""
        return self._fitted().joint_test(restrictions, null=null, alternative=alternative)

    def ranks(
        self,
        greater_is_better: bool | None = None,
        *,
        confidence_level: float | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The terms' ranks, with intervals; see `Distribution.ranks`."""
        return self._fitted().ranks(
            greater_is_better, confidence_level=confidence_level, simultaneous=simultaneous
        )

    def explain(self) -> str:
        """A paragraph for a paper, on the methods; see `Distribution.explain`."""
        return self._fitted().explain()

    def plot(
        self, *, term: int | str | None = None, ax: Any = None, **interval: Any
    ) -> Display:
        """A curve, a forest plot, or one term's histogram; see `Distribution.plot`."""
        return self._fitted().plot(term=term, ax=ax, **interval)
