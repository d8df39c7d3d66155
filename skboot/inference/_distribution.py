"""The result of resampling, and everything that can be asked of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import ALTERNATIVES, Array, check_between, check_choice, check_level
from .._stored import Stored
from ..report._summary import Summary
from . import _derived
from ._diagnostics import tail_notes
from ._intervals import FROM_VARIANCE, LABELS, STUDENTIZED, check_method, simultaneous_alpha
from ._quantiles import average
from ._question import Question
from ._sample import Sample
from ._scales import check_scale


@dataclass(frozen=True)
class Defaults:
    """The interval that is given when none is asked for."""

    method: str = "percentile"
    level: float = 0.95
    scale: str | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    allowed: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Description:
    """What the summary says besides the numbers."""

    title: str = "Replicates"
    header: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    testable: bool | tuple[bool, ...] = True
    """Whether a p-value against zero belongs in the summary, for all or each term."""


class Distribution(Stored):
    """An estimate and its replicates, with no estimator around them.

    It is ``distribution_`` on a fitted estimator, and what `bootstrap_metric`
    returns; it is not built by hand. No method of it draws anything new.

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
    interval : str
        The default method of `conf_int`.

    Examples
    --------
    >>> from skboot import BootstrapVariance, Samples
    >>> data = Samples(a=range(10, 40), b=range(30))
    >>> means = BootstrapVariance("mean", random_state=0).fit(data).distribution_
    >>> means.contrast([1, -1]).estimate
    array([10.])
    """

    def __init__(
        self,
        sample: Sample,
        names: Sequence[str],
        defaults: Defaults,
        description: Description,
    ) -> None:
        self._sample, self._names = sample, tuple(names)
        self._defaults, self._description = defaults, description

    estimate = property(lambda self: self._sample.estimate)
    replicates = property(lambda self: self._sample.replicates)
    weights = property(lambda self: self._sample.weights)
    std_error = property(lambda self: self._sample.std_error)
    variance = property(lambda self: self._sample.variance)
    covariance = property(lambda self: self._sample.covariance)
    bias = property(lambda self: self._sample.bias)
    n_valid = property(lambda self: self._sample.n_valid)
    mse = property(lambda self: self.variance + self.bias**2)
    mc_error = property(lambda self: self.std_error * self._sample.variance_noise / 2)
    term_names = property(lambda self: np.array(self._names, dtype=object))
    interval = property(lambda self: self._defaults.method)

    @property
    def bagged(self) -> Array:
        moments = self._sample.moments
        return average(self.replicates, self.weights) if moments is None else moments[0]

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
        scale: Any = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Confidence intervals for the terms.

        Parameters
        ----------
        confidence_level : float, default=None
            None is the level of the fit.
        method : str, default=None
            "normal", "t", "percentile", "basic", "bc", "bca", "widened",
            "studentized" or "symmetric". None is the method of the fit.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            "less" gives an upper bound, and "greater" a lower one.
        scale : {"log", "fisher", "identity"} or (callable, callable), default=None
            Compute the interval on this scale and map it back. A pair is a monotone
            function and its inverse.
        simultaneous : bool, default=False
            Make the level hold for all terms together.

        Returns
        -------
        DataFrame of shape (k, 2)
            The columns ``lower`` and ``upper``.
        """
        question = self._question(method, scale, alternative)
        alpha = self._alpha(confidence_level)
        if simultaneous:
            alpha = simultaneous_alpha(question.sample, question.method, alpha, alternative)
        tail = alpha / 2 if alternative == "two-sided" else alpha
        if tail < self._alpha(None) / 2 or self.interval in FROM_VARIANCE:
            for note in tail_notes(self._sample, question.method, tail):
                warnings.warn(note.text, note.category, stacklevel=2)
        return self._frame(question.ends(alpha), "lower", "upper")

    def p_values(
        self,
        *,
        null: Any = 0.0,
        alternative: str = "two-sided",
        method: str | None = None,
        scale: Any = None,
    ) -> pd.Series:
        """For each term, the least error rate at which its interval excludes `null`.

        Parameters
        ----------
        null : float or array-like of shape (k,), default=0
            The value under the null hypothesis.
        alternative, method, scale
            As in `conf_int`.

        Returns
        -------
        Series of shape (k,)
            A method that counts replicates gives at least 1 / (B + 1).
        """
        p = self._question(method, scale, alternative).p_values(
            self._per_term(null, "null")
        )
        return pd.Series(p, index=list(self._names), name="p_value")

    def p_value_range(self, *, null: Any = 0.0, method: str | None = None) -> pd.DataFrame:
        """The range that holds each two-sided p-value for about 95% of seeds.

        Parameters
        ----------
        null, method
            As in `p_values`.

        Returns
        -------
        DataFrame of shape (k, 2)
            The columns ``low`` and ``high``.
        """
        question = self._question(method, None, "two-sided")
        p = question.p_values(self._per_term(null, "null"))
        return self._frame(question.p_value_range(p), "low", "high")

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
        question = self._question(method, None, "two-sided")
        errors = question.end_errors(self._alpha(confidence_level))
        return self._frame(errors, "lower", "upper")

    def cdf(self, x: Any) -> Array:
        """The share of each term's replicates that are at most x.

        Parameters
        ----------
        x : float or array-like of shape (m,)

        Returns
        -------
        ndarray of shape (k,) or (m, k)
        """
        self._check_is_distribution("cdf")
        missing = 0 * self.replicates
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
        self._check_is_distribution("quantile")
        for level in np.ravel(q).tolist():
            check_between("q", level, 0, 1, closed=True)
        sample = replace(self._sample, centre=None)
        return sample.quantiles.at(np.asarray(q, dtype=float)[..., None])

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
        matrix, names = _derived.contrast_matrix(c, self._names)
        return self._derive(_derived.combine(self._sample, matrix), names, testable=True)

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
            A studentized default interval becomes the widened BCa one. Its summary
            has p-values only if you give it a ``null``.
        """
        return self._derive(
            *_derived.transform(self._sample, self._names, g), testable=False
        )

    def summary(
        self,
        *,
        confidence_level: float | None = None,
        method: str | None = None,
        null: Any = None,
    ) -> Summary:
        """A table of the terms, with notes on whatever deserves attention.

        Parameters
        ----------
        confidence_level, method
            As in `conf_int`.
        null : float or array-like of shape (k,), default=None
            The value that the p-values test, such as 1 for a ratio. None is 0, except
            that a metric or a result of `apply` then has no p-value.

        Returns
        -------
        Summary
        """
        question, about = self._question(method, None, "two-sided"), self._description
        alpha = self._alpha(confidence_level)
        lower, upper = question.ends(alpha)
        tested = self._per_term(0 if null is None else null, "null")
        p = np.where(
            about.testable if null is None else True, question.p_values(tested), np.nan
        )
        columns = (self.estimate, self.std_error, self.bias, lower, upper, p, self.mc_error)
        frame = self._frame(columns, *Summary.COLUMNS)
        if np.ptp(self.n_valid) > 0:
            frame["n_valid"] = self.n_valid
        low, high = question.p_value_range(p)
        notes = [
            *about.notes,
            *(n.text for n in tail_notes(self._sample, question.method, alpha / 2)),
        ]
        interval = f"{100 * (1 - alpha):.6g}% {LABELS[question.method]}"
        if question.scale is not None:
            interval += f", on the {question.scale.label} scale"
        header = [*about.header, ("Interval", interval)]
        if not np.isnan(p).all():
            values = tested[:1] if np.ptp(tested) == 0 else tested
            header.append(("P-values", "against " + ", ".join(f"{v:g}" for v in values)))
        fragile = (low < alpha) & (alpha < high) & (self.std_error > 0)
        unique = list(dict.fromkeys(notes))
        return Summary(
            about.title, header, frame, unique, fragile, p <= question.least_p_value()
        )

    def _convergence(self, term: int) -> tuple[Array, Array, Array]:
        """Counts B; the standard error from the first B; its Monte Carlo error there."""
        if self._sample.exact or not self._sample.is_distribution:
            raise ValueError(
                "These replicates are not random draws, so there is no Monte Carlo "
                "error to show. Use the ordinary bootstrap."
            )
        own, total = (
            self.contrast(np.eye(len(self._names))[term])._sample,
            len(self.replicates),
        )
        counts = np.unique(np.geomspace(min(10, total), total, 80).round().astype(int))
        running = [own.first(count).std_error[0] for count in counts]
        return counts, np.array(running), self.mc_error[term] * np.sqrt(total / counts)

    def _question(self, method: str | None, scale: Any, alternative: str) -> Question:
        check_choice("alternative", alternative, ALTERNATIVES)
        defaults = self._defaults
        method = defaults.method if method is None else method
        check_method("method", method, defaults.allowed)
        own = method == defaults.method
        chosen = check_scale(defaults.scale if own and scale is None else scale)
        sample = self._sample
        if chosen is not None:
            chosen = chosen.increasing(sample)
            sample = chosen.of(sample)
        bounds = defaults.bounds if own else (-np.inf, np.inf)
        return Question(sample, method, alternative, chosen, bounds)

    def _level(self, level: float | None = None) -> float:
        """The given level, checked, or that of the fit."""
        return self._defaults.level if level is None else check_level(level)

    def _alpha(self, level: float | None) -> float:
        return 1 - self._level(level)

    def _frame(self, columns: Any, *labels: str) -> pd.DataFrame:
        return pd.DataFrame(np.transpose(columns), index=list(self._names), columns=labels)

    def _per_term(self, values: Any, name: str) -> Array:
        if isinstance(values, Mapping | pd.Series):
            return _derived.contrast_matrix(values, self._names)[0][0]
        array = np.asarray(values, dtype=float)
        if array.shape not in ((), (len(self._names),)) or np.isnan(array).any():
            raise ValueError(
                f"{name}={values!r} does not fit the {len(self._names)} term(s). Pass "
                "one number, or one for each term."
            )
        return np.broadcast_to(array, len(self._names))

    def _check_is_distribution(self, what: str) -> None:
        if not self._sample.is_distribution:
            raise ValueError(
                f"These replicates do not vary as the estimate does, so their {what} "
                "means nothing. Use conf_int, or the ordinary bootstrap."
            )

    def _derive(self, sample: Sample, names: Sequence[str], testable: bool) -> Distribution:
        defaults = replace(self._defaults, scale=None, bounds=(-np.inf, np.inf))
        if defaults.method in STUDENTIZED and sample.standard_errors is None:
            defaults = replace(
                defaults, method="t" if sample.influence is None else "widened"
            )
        about = self._description
        title = f"Derived from {about.title.removeprefix('Derived from ')}"
        return Distribution(
            sample, names, defaults, replace(about, title=title, testable=testable)
        )
