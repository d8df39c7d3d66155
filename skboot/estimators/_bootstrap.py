"""`BootstrapVariance`: the bootstrap of independent rows, clusters or samples.

Units are drawn with replacement, the target is computed on each resample, and the spread of
those replicates stands for the estimate's sampling error. The class only picks the scheme:
`Independent`, unless the user passes another. `BaseResampler` does the rest.
"""

from collections.abc import Callable, Iterator
from typing import Any

from .._analysis.stages import rows_again
from .._checks import Array
from .._data.dataset import Data
from .._process import leaves_process_unchanged
from .._tables.stand_ins import refuse_for_lazy
from ..schemes import Independent
from ..schemes._base import Scheme
from ..targets import Target
from ._base import BaseResampler
from ._delegation import ROUTED, SURVEY
from ._docs import with_shared_docs
from ._lazy import lazy_data


@with_shared_docs
class BootstrapVariance(BaseResampler):
    """Standard errors and intervals for any statistic or model, by the bootstrap.

    Rows are drawn with replacement, or whole clusters if `fit` gets ``groups``.

    Parameters
    ----------
    {estimator}
    {statistic}
    {terms}
    scheme : object from `skboot.schemes`, default=None
        Another way to draw the resamples.
    {inference}
    {std_error}
    {running}
    {warm_start}

    Attributes
    ----------
    {attributes}

    References
    ----------
    Efron, B. (1979). Bootstrap methods: another look at the jackknife. The Annals of
    Statistics, 7, 1-26.

    Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application.
    Cambridge University Press.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import BootstrapVariance
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> fit = BootstrapVariance(LinearRegression(), random_state=0).fit(X[["bmi"]], y)
    >>> fit.conf_int().round().loc["bmi"].tolist()
    [9.0, 11.0]
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        statistic: Any = None,
        terms: Any = None,
        scheme: Any = None,
        n_resamples: int | str = "auto",
        interval: str = "auto",
        confidence_level: float = 0.95,
        variance: Any = "ordinary",
        std_error: Callable[..., Any] | None = None,
        on_failure: str = "warn",
        engine: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.estimator = estimator
        self.statistic = statistic
        self.terms = terms
        self.scheme = scheme
        self.n_resamples = n_resamples
        self.interval = interval
        self.confidence_level = confidence_level
        self.variance = variance
        self.std_error = std_error
        self.on_failure = on_failure
        self.engine = engine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.warm_start = warm_start

    @leaves_process_unchanged
    def resample_rows(
        self, X: Any = None, y: Any = None, **arguments: Any
    ) -> Iterator[Array]:
        """The positions of the rows in each resample, in the order of ``replicates_``.

        A fit keeps neither its data nor its resamples, so they are drawn again. Under
        `MOutOfN`, or with small strata, a replicate is the rescaled value of its resample.

        Parameters
        ----------
        X, y, **arguments
            As they were passed to `fit`, with any ``groups``, ``strata`` and
            ``sample_weight``.

        Returns
        -------
        iterator of ndarray
            A row that was drawn twice appears twice. The rows of `Samples` are numbered
            through all the samples, and those of a statsmodels model as it uses them.

        Examples
        --------
        >>> import numpy as np
        >>> from skboot import BootstrapVariance
        >>> x = np.arange(30.0) ** 2
        >>> fit = BootstrapVariance("mean", random_state=0).fit(x)
        >>> bool(np.isclose(x[next(fit.resample_rows(x))].mean(), fit.replicates_[0, 0]))
        True
        """
        if (record := self._inference().description.record) is None:
            raise ValueError("This fit kept no record of its draws. Fit it again.")
        by_row = {name: arguments.pop(name, None) for name in ROUTED}
        is_survey = any(arguments.pop(name, None) is not None for name in list(SURVEY))
        if is_survey or len(self._clusterings(by_row["groups"])) > 1:
            raise ValueError(
                "A survey's resamples are weights, and two-way clusters have three sets of "
                "resamples, so their rows cannot be listed. Fit with one column of groups."
            )
        data = self._prepared(self._data(X, y, **by_row, params=arguments))
        return rows_again(self._target(data, 0), self._scheme(None), record)

    def _lazy_data(self, X: Any, y: Any, groups: Any, weights: Any, seed: int) -> Data:
        refuse_for_lazy(std_error=self.std_error, warm_start=self.warm_start or None)
        scheme = self._scheme(None)
        return lazy_data(
            self.estimator, self.statistic, scheme, X, y, groups, weights, seed
        )

    def _prepared(self, data: Data) -> Data:
        return self._scheme(None)._prepared(data)

    def _scheme(self, target: Target | None) -> Scheme:
        """The user's scheme, or `Independent`. It does not depend on the target."""
        if self.scheme is None:
            return Independent()
        if not isinstance(self.scheme, Scheme):
            raise TypeError(
                f"scheme={self.scheme!r} is not a scheme. Pass an instance from "
                "skboot.schemes, such as Bayesian(), or None."
            )
        return self.scheme
