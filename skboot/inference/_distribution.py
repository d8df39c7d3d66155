"""The result of resampling, and everything that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, check_between
from .._data.terms import unique_names
from .._notes import warn_once
from .._stored import Stored, plain_index
from ..report._curve import CurveDisplay
from ..report._display import Display, distribution_of
from ..report._forest import ForestDisplay
from ..report._replicates import HistogramDisplay
from ..report._summary import Summary
from ._derived import contrast_matrix
from ._given import given_inference
from ._hypothesis import Hypothesis, TestResult
from ._inference import Inference
from ._joint_test import joint_test
from ._multiplicity import adjusted_p_values, simultaneous_alpha
from ._procedure import ConfidenceProcedure
from ._quantiles import average
from ._ranks import ranks
from ._replication import Replication
from ._scales import ScaleArgument
from .intervals._from_quantiles import bias_correction


def _from_replication(name: str) -> Any:
    return property(lambda self: getattr(self._inference.replication, name))


class _Lacking(ValueError, AttributeError):
    """It is an `AttributeError` too, so that `hasattr` and its like can ask."""


class Distribution(Stored):
    """An estimate and its replicates, with no estimator around them.

    It is ``distribution_`` on a fitted estimator, and what `bootstrap_metric`
    returns. `from_replicates` makes one from your own replicates. No method
    of it draws anything new.

    Attributes
    ----------
    term_names : ndarray of shape (k,)
    estimate, std_error, variance, bias, mse : ndarray of shape (k,)
    bagged : ndarray of shape (k,)
        The replicates' mean.
    mc_error : ndarray of shape (k,)
        The Monte Carlo standard error of `std_error`.
    n_valid : ndarray of shape (k,)
        The number of replicates in which each term is present.
    covariance : ndarray of shape (k, k)
    replicates : ndarray of shape (B, k)
        NaN where a term is missing.
    weights : ndarray of shape (B,) or None
        The replicates' probabilities, if they are not equally likely.
    pivots : ndarray of shape (B, k)
        The replicates of t*: each error over its own resample's standard error. Only a
        studentized fit has them.
    bias_correction, acceleration : ndarray of shape (k,)
        BCa's z₀ and a.
    interval : str
        The default method of `conf_int`, or "mixed" if the terms have different ones.
    term_intervals : Series of shape (k,)
        The name of each term's default method. `explain` gives the reasons.

    References
    ----------
    Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application.
    Cambridge University Press.

    Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American
    Statistical Association 82, 171-185.

    Hall, P. (1988). On symmetric bootstrap confidence intervals. Journal of the Royal
    Statistical Society B 50, 35-45.

    Hesterberg, T. (2014). What teachers should know about the bootstrap. arXiv 1411.5279.

    Examples
    --------
    >>> from skboot import BootstrapVariance, Samples
    >>> data = Samples(a=range(10, 40), b=range(30))
    >>> means = BootstrapVariance("mean", random_state=0).fit(data).distribution_
    >>> means.contrast([1, -1]).estimate
    array([10.])
    """

    def __init__(self, inference: Inference) -> None:
        self._inference = inference

    @classmethod
    def from_replicates(
        cls,
        estimate: Any,
        replicates: Any,
        *,
        interval: str = "auto",
        confidence_level: float = 0.95,
    ) -> Distribution:
        """The distribution of bootstrap replicates that were computed elsewhere.

        They must vary as the estimate does, which a jackknife's do not. Nothing is known of
        the data, so the intervals make no allowance for few rows or clusters.

        Parameters
        ----------
        estimate : float, array-like of shape (k,), dict or Series
            The terms on all the data.
        replicates : array-like of shape (B,) or (B, k), DataFrame or list of dicts
            A row for each resample, with NaN for what is missing. If both arguments have
            names, they are matched by those.
        interval : str, default="auto"
            "percentile", "basic", "bc", "normal" or "cheap". "auto" is "percentile", or
            "cheap" for fewer than 100 replicates.
        confidence_level : float, default=0.95
            The level of `conf_int` and `summary`.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> from skboot import Distribution
        >>> Distribution.from_replicates(500, range(1, 1000)).conf_int()
                   lower  upper
        statistic   25.0  975.0
        """
        return cls(given_inference(estimate, replicates, interval, confidence_level))

    estimate = _from_replication("estimate")
    replicates = _from_replication("replicates")
    weights = _from_replication("weights")
    std_error = _from_replication("std_error")
    variance = _from_replication("variance")
    covariance = _from_replication("covariance")
    bias = _from_replication("bias")
    bagged = _from_replication("bagged")
    mc_error = _from_replication("mc_error")
    n_valid = _from_replication("n_valid")
    mse = property(lambda self: self.variance + self.bias**2)
    term_names = property(lambda self: np.array(self._inference.names, dtype=object))
    interval = property(lambda self: self._inference.defaults.method)

    @property
    def term_intervals(self) -> pd.Series:
        methods = [term.method for term in self._inference.defaults.terms]
        return pd.Series(methods, plain_index(self._inference.names), object, "interval")

    @property
    def pivots(self) -> Array:
        if self._inference.replication.studentizer is None:
            raise _Lacking(
                'The resamples have no standard errors. Set interval="studentized", and '
                "fit again."
            )
        return self._inference.replication.pivots

    @property
    def bias_correction(self) -> Array:
        return bias_correction(self._for_bca())

    @property
    def acceleration(self) -> Array:
        replication = self._for_bca()
        if replication.influence is None and replication.skew_factor:
            raise _Lacking("These replicates came with no jackknife, so a is unknown.")
        return np.where(np.isnan(self.estimate), np.nan, replication.acceleration)

    def _for_bca(self) -> Replication:
        if not (replication := self._inference.replication).is_distribution:
            raise _Lacking(
                "These replicates do not vary as the estimate does, so BCa's constants "
                "mean nothing. Use the ordinary bootstrap."
            )
        return replication

    def _procedure(
        self,
        method: str | None,
        scale: ScaleArgument = None,
        alternative: str = "two-sided",
    ) -> ConfidenceProcedure:
        """The procedure for these arguments. It warns where a passed method fails."""
        procedure = self._inference.procedure(method, scale, alternative)
        if method not in (None, self.interval):  # The fit has warned of its own.
            warn_once(self._inference.method_notes(procedure))
        return procedure

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def conf_int(
        self,
        *,
        confidence_level: float | None = None,
        method: str | None = None,
        alternative: str = "two-sided",
        scale: ScaleArgument = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Confidence intervals for the terms.

        Parameters
        ----------
        confidence_level : float, default=None
            None is the level of the fit.
        method : str, default=None
            "normal", "t", "percentile", "basic", "bc", "bca", "widened",
            "studentized", "symmetric" or "cheap". None is each term's default. A method
            that the fit prepared for only some terms gives the others NaN.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            "less" gives an upper bound, and "greater" a lower one.
        scale : {"log", "log1p", "fisher", "identity"} or (callable, callable), default=None
            Compute the interval on this scale and map it back. A pair is a monotone
            function and its inverse.
        simultaneous : bool, default=False
            Make the level hold for all terms together. In a result with comparisons it
            holds for those together, and apart from them for the other terms together.

        Returns
        -------
        DataFrame of shape (k, 2)
            The columns ``lower`` and ``upper``.
        """
        inference, procedure = self._inference, self._procedure(method, scale, alternative)
        alpha = 1 - inference.level(confidence_level)
        ends = procedure.ends(alpha)
        if simultaneous:
            families = inference.families()
            rates = [simultaneous_alpha(procedure, alpha, terms) for terms in families]
            for terms, rate in zip(families, rates):
                ends[:, terms] = procedure.ends(rate)[:, terms]
            alpha = min(rates)
        # The fit has already warned if its own interval's tails were too thin.
        names, fit_alpha = inference.names, 1 - inference.level()
        if procedure.tail(alpha) < fit_alpha / 2 or (
            method and not any(inference.procedure().tail_notes(names, fit_alpha))
        ):
            warn_once(procedure.tail_notes(names, alpha))
        return inference.frame(ends)

    def p_values(
        self,
        *,
        null: Any = None,
        alternative: str = "two-sided",
        method: str | None = None,
        scale: ScaleArgument = None,
        adjust: str | None = None,
    ) -> pd.Series:
        """For each term, the least error rate at which its interval excludes `null`.

        Parameters
        ----------
        null : float, array-like of shape (k,) or dict, default=None
            The value under the null hypothesis. None is 0, or the statistic's own, such as
            1 for odds ratios. So is that of a term which a dict omits. In a result with
            comparisons only those have one, and the other terms get NaN.
        alternative, method, scale
            As in `conf_int`.
        adjust : {"stepdown", "holm", "fdr_bh"}, default=None
            Allow for the number of terms that have a p-value. The first two bound the
            chance of any false finding, and "stepdown" finds more where the terms are
            correlated. "fdr_bh" bounds the expected share of false findings.

        Returns
        -------
        Series of shape (k,)
            A method that counts replicates gives at least 1 / (B + 1).

        References
        ----------
        Romano, J. P. and Wolf, M. (2005). Stepwise multiple testing as formalized data
        snooping. Econometrica 73, 1237-1282.

        Holm, S. (1979). A simple sequentially rejective multiple test procedure.
        Scandinavian Journal of Statistics 6, 65-70.

        Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. Journal
        of the Royal Statistical Society B 57, 289-300.
        """
        inference, procedure = self._inference, self._procedure(method, scale, alternative)
        if adjust is None:
            p = procedure.p_values(inference.nulls(null))
        else:
            p, _ = adjusted_p_values(procedure, inference.nulls(null), adjust)
        return pd.Series(p, index=list(inference.names), name="p_value")

    def p_value_range(self, *, null: Any = None, method: str | None = None) -> pd.DataFrame:
        """The range that holds each two-sided p-value for about 95% of seeds.

        Parameters
        ----------
        null, method
            As in `p_values`.

        Returns
        -------
        DataFrame of shape (k, 2)
            The columns ``lower`` and ``upper``.
        """
        procedure = self._inference.procedure(method)
        p = procedure.p_values(self._inference.nulls(null))
        return self._inference.frame(procedure.p_value_range(p))

    def conf_int_error(
        self, *, confidence_level: float | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """The Monte Carlo standard error of each end of the two-sided interval.

        Parameters
        ----------
        confidence_level, method
            As in `conf_int`.

        Returns
        -------
        DataFrame of shape (k, 2)
            The columns ``lower`` and ``upper``.
        """
        alpha = 1 - self._inference.level(confidence_level)
        return self._inference.frame(self._inference.procedure(method).end_errors(alpha))

    def cdf(self, x: Any) -> Array:
        """The share of each term's replicates that are at most x.

        Parameters
        ----------
        x : float or array-like of shape (m,)

        Returns
        -------
        ndarray of shape (k,) or (m, k)
        """
        self._inference.check_is_distribution("cdf")
        missing = np.where(np.isnan(self.replicates), np.nan, 0)
        shares = [
            average((self.replicates <= value) + missing, self.weights)
            for value in np.ravel(np.asarray(x, dtype=float))
        ]
        return np.reshape(shares, (*np.shape(x), -1))

    def quantile(self, q: Any) -> Array:
        """Quantiles of each term's replicates.

        Parameters
        ----------
        q : float or array-like of shape (m,)

        Returns
        -------
        ndarray of shape (k,) or (m, k)
        """
        self._inference.check_is_distribution("quantile")
        for level in np.ravel(q).tolist():
            check_between("q", level, 0, 1, closed=True)
        replication = replace(self._inference.replication, centre=None)
        return replication.quantiles.at(np.asarray(q, dtype=float)[..., None])

    def select(self, terms: Any = None, **facets: Any) -> Distribution:
        """The distribution of some of the terms, each with the interval that it had.

        Parameters
        ----------
        terms : str, list of str or callable, default=None
            The terms' names, or a function of a name that says whether to keep it.
        **facets
            A value, or a list of values, of any of the first columns of `to_frame`, as in
            ``metric="recall"``.

        Returns
        -------
        Distribution
        """
        inference = self._inference
        return Distribution(inference.selected(inference.positions(terms, facets)))

    @property
    def comparisons(self) -> Distribution:
        """The differences, ratios or lifts alone, without the terms that they compare."""
        if not len(terms := self._inference.description.comparisons):
            raise _Lacking(
                "This result has no comparisons. compare_samples makes them, and so do "
                "bootstrap_metric and cross_val_interval with several models or subgroups. "
                "For others, use contrast."
            )
        return Distribution(self._inference.selected(terms))

    def contrast(self, c: Any) -> Distribution:
        """The distribution of linear combinations of the terms.

        Parameters
        ----------
        c : array-like of shape (k,) or (m, k), dict, Series or DataFrame
            The multipliers, in the order of the terms or by their names.

        Returns
        -------
        Distribution
        """
        inference = self._inference
        matrix, names = contrast_matrix(c, inference.names)
        return Distribution(inference.combined(matrix, names))

    def apply(self, g: Callable[[Any], Any]) -> Distribution:
        """The distribution of a function of the terms.

        Parameters
        ----------
        g : callable
            It gets the terms as an array that can also be indexed by name, and
            returns a number, an array, a Series or a dict.

        Returns
        -------
        Distribution
            A studentized default interval becomes the widened BCa one, except between
            `Samples`. A ratio whose denominator may be near 0 gets Fieller's interval,
            which can be unbounded. The summary has p-values only if you give it a ``null``.
        """
        return Distribution(self._inference.applied(g))

    def joint_test(
        self, restrictions: Any, *, null: Any = None, alternative: str = "two-sided"
    ) -> TestResult:
        """Test several linear restrictions on the terms at once, by their covariance.

        Parameters
        ----------
        restrictions : str, list of str or dict, callable, dict, DataFrame or array-like
            Terms' names, a function that says whether to test a name, or multipliers as in
            `contrast`. Each is one restriction.
        null : float or array-like, default=None
            The value of each restriction under the null hypothesis. None is that of no
            effect: 0, or 1 for an odds ratio.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            One-sided tests need a single restriction.

        Returns
        -------
        TestResult
            A named pair of ``statistic`` and ``pvalue``. The statistic is F, which is
            Wald's over the number of restrictions, and its p-value allows for few units.
            One restriction gives t, and the p-value of `p_values`.

        References
        ----------
        Tipton, E. and Pustejovsky, J. E. (2015). Small-sample adjustments for tests of
        moderators and model fit using robust variance estimation in meta-regression.
        Journal of Educational and Behavioral Statistics 40, 604-634.
        """
        inference = self._inference
        hypothesis = Hypothesis.of(
            restrictions, null, alternative, inference.names, inference.nulls(None)
        )
        return joint_test(inference, hypothesis)

    def ranks(
        self,
        greater_is_better: bool | None = None,
        *,
        confidence_level: float | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Each term's rank, and the ranks that it could truly have.

        Comparisons are left out. Of several metrics, each is ranked on its own.

        Parameters
        ----------
        greater_is_better : bool, default=None
            Whether the greatest term has rank 1. Pass False for a loss. None is True, with
            a warning if the metric's name says that it is a loss.
        confidence_level : float, default=None
            None is the level of the fit.
        simultaneous : bool, default=False
            Make the level hold for all the terms that are ranked together.

        Returns
        -------
        DataFrame
            The columns ``rank``, ``lower`` and ``upper``, in the order of the terms. A term
            whose ``lower`` is 1 could be the best.

        References
        ----------
        Mogstad, M., Romano, J. P., Shaikh, A. M. and Wilhelm, D. (2024). Inference for
        ranks with applications to mobility across neighbourhoods and academic achievement
        across countries. The Review of Economic Studies 91, 476-518.
        """
        inference = self._inference
        alpha = 1 - inference.level(confidence_level)
        return ranks(inference, greater_is_better, alpha, simultaneous)

    def summary(
        self,
        *,
        confidence_level: float | None = None,
        method: str | None = None,
        null: Any = None,
        adjust: str | None = None,
    ) -> Summary:
        """A table of the terms, with notes on whatever deserves attention.

        Parameters
        ----------
        confidence_level, method
            As in `conf_int`.
        null : float or array-like of shape (k,), default=None
            The value that the p-values test, such as 1 for a ratio. None is as in
            `p_values`, except that a metric or a result of `apply` then has no p-value.
        adjust : str, default=None
            As in `p_values`. The intervals are not adjusted.

        Returns
        -------
        Summary
        """
        procedure = self._procedure(method)
        return self._inference.summary(confidence_level, procedure, null, adjust)

    def explain(self) -> str:
        """A paragraph for a paper, on how the default intervals were made and why.

        It gives the scheme, the number of resamples, each term's method, the reason for
        choosing it, and its source. A method of skboot's own is called so.

        Returns
        -------
        str
        """
        return self._inference.explanation()

    def to_frame(self) -> pd.DataFrame:
        """The numbers of `summary`, with a row for each term."""
        return self.summary().to_frame()

    def plot(
        self, *, term: int | str | None = None, ax: Any = None, **interval: Any
    ) -> Display:
        """A curve in its band, a forest plot of several terms, or one term's histogram.

        A result with comparisons plots those alone, from the greatest down. To see all its
        terms, use `ForestDisplay.from_estimator`.

        Parameters
        ----------
        term : int or str, default=None
            The name or position of a term, for its histogram.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **interval
            As in `conf_int`, such as ``simultaneous=True``.

        Returns
        -------
        CurveDisplay, ForestDisplay or HistogramDisplay
        """
        if term is None and self._inference.description.curve is not None:
            return CurveDisplay.from_estimator(self, ax=ax, **interval)
        if term is None and len(self._inference.description.comparisons):
            ordered = Distribution(self._inference.sorted_comparisons())
            return ForestDisplay.from_estimator(ordered, ax=ax, **interval)
        single = len(self.estimate) == 1 and self._inference.replication.is_distribution
        if single or term is not None:
            return HistogramDisplay.from_estimator(self, term=term, ax=ax, **interval)
        return ForestDisplay.from_estimator(self, ax=ax, **interval)


def named_results(results: Mapping[Any, Any]) -> dict[str, Distribution]:
    """The distributions of a dict of results, as `combine` and `summary_table` take it."""
    if not isinstance(results, Mapping) or not results:
        raise TypeError('Pass the results in a dict by name, as in {"(1)": a, "(2)": b}.')
    found = {}
    for label, result in zip(unique_names(map(str, results)), results.values()):
        found[label] = distribution_of(result)
        if not isinstance(found[label], Distribution):
            raise TypeError(
                f"{label!r} is a {type(result).__name__}. Pass a fitted estimator of "
                "skboot, or a Distribution, such as the scores of a Comparison."
            )
    return found
