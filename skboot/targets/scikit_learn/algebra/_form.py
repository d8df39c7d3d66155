"""From a fitted model to its form: the steps, the objective, the tuning and the terms.

A `Description` takes a model apart into preprocessing steps, an optional search, and a last
linear model, and raises `NoForm` if one of them is unknown. Its `form` method then asks the
other modules of this folder for each part's mathematics, and joins them in a `ModelForm`.
`ModelTarget` and `model_selection._selector` call it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import RidgeCV

from ...._checks import Array
from ...._data.numbers import as_floats
from ...._forms.design import is_decomposable
from ...._forms.linear import LinearForm
from ...._forms.model import TOO_WIDE, Fits, ModelForm, Tuning
from ...._forms.preprocessing.composed import Preprocessing
from ...._forms.preprocessing.features import Features, NoForm
from ...._process import quietly
from ...._resamples.chunks import KEPT
from .._linear import is_fixed, plain_steps
from .._refit import Refitter
from .._structure import transform_copy
from ._composition import check_known, through
from ._inputs import Gathered, Inputs
from ._objectives import PATHS, check_model, objective_of
from ._replicas import Replicas
from ._tuning import SEARCHES, path_of, ridge_tuning_of, search_of

Read = Callable[[Fits], Array]
"""From the fits to b resamples to their terms, (b, k)."""
MOST_DENSE_CELLS = 2 * KEPT
"""The largest sparse design that is made dense for a kernel. As floats it takes 128 MiB."""


@dataclass(frozen=True, eq=False)
class CoefficientTerms:
    """A `ModelForm.read` that picks coefficients. A position of -1 stands for 0."""

    positions: Array
    of: Read

    def __call__(self, fits: Fits) -> Array:
        terms = self.of(fits)[:, self.positions]
        terms[:, self.positions < 0] = 0
        return terms


class Description:
    """The parts of a fitted model that has a form. Making it raises `NoForm` otherwise.

    `fixed_design` says that only y will be resampled.
    """

    def __init__(self, refitter: Refitter, fixed_design: bool) -> None:
        self.refitter, self.data = refitter, refitter.data
        self.steps, self.last = plain_steps(refitter.fitted)
        self.search = self.last if type(self.last) in SEARCHES else None
        if self.search is not None:
            inner, self.last = plain_steps(getattr(self.search, "best_estimator_", None))
            if inner and self.steps:
                raise NoForm("there are steps both before the search and inside it")
            self.steps += inner
        if type(self.last) is SelectFromModel and not self.last.prefit:
            self.last = self.last.estimator_
        check_model(self.last)
        self.fixed = not self.steps or (fixed_design and is_fixed(self.steps))
        """Whether any steps give every resample the same design, and need no algebra."""
        if not self.fixed:
            check_known(self.steps)
        if self.data.params or self.data.row_params:
            raise NoForm("the model is given fit parameters")
        if refitter.routing.routed and (self.search or not self.fixed):
            raise NoForm("the weights go by metadata routing")

    def form(
        self, design: Any = None, reader: Callable[[Replicas], Read] | None = None
    ) -> ModelForm:
        """The model's form. It may still raise `NoForm`.

        `design` is the steps' output, if at hand. `reader` makes the form's `read` from
        `Replicas`, for terms that need whole models. Without it they are the coefficients.
        """
        data, last = self.data, self.last
        if design is None:
            design = transform_copy(self.steps, data)
        if sparse.issparse(design) and np.prod(design.shape) > MOST_DENSE_CELLS:
            raise NoForm("the design is sparse, and too large to be made dense")
        if not is_decomposable(*np.shape(design)):
            raise NoForm(TOO_WIDE)
        gathered, steps = Gathered(Features(data.n)), None
        if not self.fixed:
            with quietly():  # The full fit has already warned.
                steps = self._preprocessing(design, gathered, reports=reader is not None)
        classes = getattr(last, "classes_", None)
        y = data.y if classes is None else np.searchsorted(classes, np.ravel(data.y))
        objective = objective_of(last, classes, sparse.issparse(design))
        if steps is not None and steps.entries:  # The design varies between resamples.
            if not steps.fixed.shape[1]:
                raise NoForm("every column is constant")
            linear = LinearForm(steps.fixed, as_floats(y), data.weights, True)
        else:
            penalty = 0.0 if objective.is_glm or objective.averaged else objective.ridge
            X = as_floats(design)
            ridged = objective.ridge > 0 or self.search is not None
            linear = LinearForm(
                X, as_floats(y), data.weights, last.fit_intercept, penalty, ridged
            )
        form = ModelForm(
            linear,
            objective,
            last.fit_intercept,
            self._fit(),
            n_classes=0 if classes is None else len(classes),
            steps=steps,
            tuning=self._tuning(classes, design, gathered),
            is_sparse=sparse.issparse(design),
        )
        if reader is None:
            return form
        attributes = list(gathered.attributes)
        fixed = self.steps if self.fixed else []
        replicas = Replicas(self.refitter.fitted, last, self.search, attributes, fixed)
        return replace(form, read=reader(replicas))

    def _preprocessing(
        self, design: Any, gathered: Gathered, reports: bool
    ) -> Preprocessing:
        """The steps' algebra. If `reports`, it also computes their fitted attributes."""
        varying = through(self.steps, self.data.X, {}, gathered)
        final = Inputs(design, varying, gathered)
        columns = [final.column(j) for j in range(np.shape(design)[1])] if varying else []
        reported = []
        if reports:
            reported = [
                entry for entries in gathered.attributes.values() for entry in entries
            ]
        required = list(gathered.required)
        if reports or gathered.lifts_zeros:
            required += gathered.shaping
        return Preprocessing(gathered.features, columns, reported, required)

    def _fit(self) -> Fits:
        """The model's own fit to all the data, as `Fits` with b = 1."""
        coefficients, chosen = np.atleast_2d(self.last.coef_).astype(float), None
        if self.last.fit_intercept:
            coefficients = np.column_stack([np.ravel(self.last.intercept_), coefficients])
        if self.search is not None:
            chosen = np.array([self.search.best_index_])
        elif isinstance(self.last, RidgeCV):
            chosen = np.flatnonzero(np.ravel(self.last.alphas) == self.last.alpha_)[:1]
        elif isinstance(self.last, PATHS):
            chosen = np.array([[self.last.alpha_, getattr(self.last, "l1_ratio_", 1)]])
        return Fits(coefficients[None], chosen=chosen)

    def _tuning(
        self, classes: Array | None, design: Any, gathered: Gathered
    ) -> Tuning | None:
        """How the model chooses its penalty, or None if the penalty is given."""
        if self.search is not None:
            iterative = sparse.issparse(design)
            search = search_of(self.search, self.refitter, self.data, classes, iterative)
            if search.refits_steps and gathered.clips:
                raise NoForm("a scaler inside the search has clip=True")
            return search
        if isinstance(self.last, PATHS):
            return path_of(self.last, self.refitter, self.data)
        if isinstance(self.last, RidgeCV):
            return ridge_tuning_of(self.last, self.refitter, design)
        return None
