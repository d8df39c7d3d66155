"""`BootstrapSelector`: feature selection by stability over resamples.

A small change in the data can change which features a lasso or a selector picks. So the
selection is repeated on each resample, and a feature is kept if it is picked in a large
enough share of them. With a lasso and a threshold of 1, that is Bach's Bolasso.

`_Chosen` reads one fit's selection as a vector of 0s and 1s, and `Refits` runs the
resamples. Where the model has a form, a kernel finds the coefficients with no refit.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.feature_selection import SelectFromModel, SelectorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import Array, check_between
from .._data.dataset import Data
from .._data.numbers import column_names
from .._data.terms import unique_names
from .._forms.base import Form
from .._forms.preprocessing.features import NoForm
from .._notes import warn_once
from .._process import leaves_process_unchanged
from .._resamples.computable import Computable, NoEstimate
from .._stored import Stored
from ..estimators._delegation import ROUTED
from ..inference._quantiles import average
from ..targets.scikit_learn._columns import Columns, Tracer
from ..targets.scikit_learn._linear import selects_terms
from ..targets.scikit_learn._refit import Refitter
from ..targets.scikit_learn._structure import is_search, unwrap
from ..targets.scikit_learn.algebra._form import Description
from ..targets.scikit_learn.algebra._replicas import ModelTerms
from ._refits import Refits

ROUNDING = 1e-12
"""A frequency this close below the threshold has reached it. That is far less than one
resample's share, so it forgives only rounding."""


class BootstrapSelector(Stored, SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Keep the features that a selector or model chooses in enough resamples.

    Parameters
    ----------
    estimator : estimator
        A feature selector; a sparse model, which chooses the features whose
        coefficients are not zero; or another model, which chooses those of more than
        mean importance. It may end a pipeline whose steps keep the columns.
    threshold : float, default=0.8
        The least share of resamples in which a feature must be chosen.
    n_resamples : int, default=100
    on_failure, engine, n_jobs, random_state, progress
        As in `BootstrapVariance`.

    Attributes
    ----------
    selection_frequency_ : ndarray of shape (features,)
    support_ : ndarray of shape (features,)
    n_resamples_, n_failed_ : int
    estimator_ : estimator
        The fit to all the data.

    References
    ----------
    Bach, F. R. (2008). Bolasso: model consistent Lasso estimation through the bootstrap.
    Proceedings of the 25th International Conference on Machine Learning, 33-40.

    Meinshausen, N. and Bühlmann, P. (2010). Stability selection. Journal of the Royal
    Statistical Society, Series B, 72, 417-473.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Lasso
    >>> from skboot.model_selection import BootstrapSelector
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> selector = BootstrapSelector(Lasso(1.0), threshold=0.95, random_state=0)
    >>> list(selector.fit(X, y).get_feature_names_out())
    ['bmi', 's5']
    """

    __metadata_request__fit: ClassVar = ROUTED
    engine = "auto"  # For a pickle of format 1, which has none.

    def __init__(
        self,
        estimator: Any,
        *,
        threshold: float = 0.8,
        n_resamples: int = 100,
        on_failure: str = "warn",
        engine: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
    ) -> None:
        self.estimator = estimator
        self.threshold = threshold
        self.n_resamples = n_resamples
        self.on_failure = on_failure
        self.engine = engine
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    @leaves_process_unchanged
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        sample_weight: Any = None,
        **params: Any,
    ) -> Self:
        """Select on each resample. The arguments are `BootstrapVariance.fit`'s."""
        check_between("threshold", self.threshold, 0, 1, closed=True)
        refits = Refits(
            self,
            X,
            y,
            groups=groups,
            strata=strata,
            sample_weight=sample_weight,
            params=params,
        )
        chosen = _Chosen(refits.refitter, refits.data)
        form = chosen.form() if refits.options.engine == "auto" else None
        frequency = average(refits.replicates(chosen, form))
        warn_once(refits.notes)
        validate_data(self, refits.data.X, skip_check_array=True)
        self.estimator_ = refits.refitter.fitted
        self.n_resamples_, self.n_failed_ = refits.options.n_resamples, refits.n_failed
        self.selection_frequency_ = frequency
        self.support_ = frequency >= self.threshold - ROUNDING
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags = deepcopy(inner.input_tags)
        tags.target_tags.required = inner.target_tags.required
        return tags


class _Chosen(Computable):
    """A target: 1 for each input column that the fit chooses, and 0 for the rest."""

    def __init__(self, refitter: Refitter, data: Data) -> None:
        self.refitter = refitter
        self.inputs = list(unique_names(column_names(data.X)))
        final_step = unwrap(refitter.fitted)[1]
        self.sparse = selects_terms(final_step) and not is_search(refitter.fitted)
        """Whether every refit chooses by coefficients of 0. A search's winner may vary."""
        self.estimate = self.terms(refitter.fitted, data)

    def fit(self, data: Data, seed: int) -> Any:
        return self.refitter.fit(data, seed).model

    def form(self) -> Form | None:
        """The model's form, whose terms are the choices, or None if it has none."""
        with suppress(NoForm):
            description = Description(self.refitter, fixed_design=False)
            reader = partial(ModelTerms, function=self._choices, k=len(self.inputs))
            return replace(description.form(reader=reader), runs_users_code=True)
        return None

    def terms(self, fit: Any, data: Data) -> Array:
        return self._choices(fit, data, None)

    def _choices(self, fit: Any, data: Data | None, free: Array | None) -> Array:
        """1.0 for each input column that this fit chooses, and 0.0 for the rest: (k,).

        A kernel calls this too, through `ModelTerms`. It passes `free` if the resample
        leaves some coefficients undetermined, and the error then sends it to be refitted.
        """
        if free is not None:
            raise NoEstimate("The solver decides among collinear columns.")
        steps, last = unwrap(fit)
        names = Tracer().trace(steps, Columns(self.inputs)).names
        if names is None or not set(names) <= set(self.inputs):
            raise ValueError(
                "The pipeline inside BootstrapSelector makes new columns. Put those steps "
                "before the selector instead."
            )
        if hasattr(last, "get_support"):
            chosen = last.get_support()
        elif steps and hasattr(steps[-1], "ranking_"):
            # Recursive elimination has already chosen.
            chosen = np.ones(len(names), dtype=bool)
        elif self.sparse or selects_terms(last):
            chosen = np.atleast_2d(last.coef_).any(axis=0)
        elif hasattr(last, "coef_") or hasattr(last, "feature_importances_"):
            chosen = SelectFromModel(last, prefit=True).get_support()
        else:
            raise TypeError(
                f"{type(last).__name__} chooses no features. Pass a selector, or a model "
                "with coef_ or feature_importances_."
            )
        return np.isin(self.inputs, np.array(names)[chosen]).astype(float)
