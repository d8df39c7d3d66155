"""The form of a linear model: its steps, its objective, its tuning and its terms.

The scikit-learn and statsmodels targets translate a fitted model into a `ModelForm`. The
kernels in `kernels.linear` then repeat the whole fit on each resample::

    rows --steps--> design --tuning--> objective --minimize--> Fits --read--> terms

The classes here only describe those stages, and solve nothing. Shapes use n rows, b
resamples, and a width that counts the design's columns and any intercept.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .absorbed import AbsorbedForm
from .base import Form, Formula
from .design import QUICK_TO_DECOMPOSE
from .linear import LinearForm
from .losses import Loss
from .metrics import MetricForm
from .preprocessing.composed import Preprocessing

TOO_WIDE = "the model has too many columns for one to be quicker"
"""Why a model has no kernel."""
NEGLIGIBLE_RIDGE = 1e-8
"""A GLM with a ridge no larger than this counts as unpenalized, since a tiny penalty is a
common way to ask for none."""


@dataclass(frozen=True, eq=False)
class Objective:
    """What the coefficients b minimize::

        sum_i w_i loss(y_i, x_i'b)
        + scale * (ridge / 2 * |slopes|^2 + lasso * sum of |slopes|)

    The scale is the sum of the weights if `averaged`, and otherwise 1.
    """

    loss: Loss | None = None
    """None stands for half the squared error."""
    ridge: float = 0.0
    lasso: float = 0.0
    averaged: bool = False
    positive: bool = False
    """Whether the slopes of a lasso are kept from being negative."""
    class_weights: Array | Literal["by rows", "by weights"] | None = None
    """A further weight for each class. A string asks for weights that balance the classes
    in each resample, and says whether a class's size is its rows or their total weight."""
    tol: float = 1e-4
    max_iter: int = 1000
    """Where coordinate descent stops, as in scikit-learn. Other solvers have them too."""
    gradient_tol: float = 0.0
    """The mean gradient at which the model's own solver stops, if it starts from zero and
    sees no curvature."""
    slack: float = 0.01
    """How many standard errors from the minimum the model's own solver may stop."""

    @property
    def penalized(self) -> bool:
        """Whether the penalty is strong enough to give every coefficient a value."""
        least_ridge = NEGLIGIBLE_RIDGE if self.is_glm else 0
        return self.lasso > 0 or self.ridge > least_ridge

    @property
    def is_glm(self) -> bool:
        """Whether the loss is known only by its derivatives, and so needs iterations."""
        return self.loss is not None


Splits = Callable[[Array | None, int], tuple[Array, Array]]
"""From one resample's counts and seed, masks of its training and test rows: (splits, n).

With None for the counts, those of the fit to all the data.
"""


@dataclass(frozen=True, eq=False)
class Search:
    """A search by cross-validation, for the candidate with the best mean score."""

    splits: Splits
    candidates: list[Objective]
    metric: MetricForm
    """The metric, holding all the rows' responses but no predictions yet. It has no weights
    if the scorer ignores them."""
    response: Literal["prediction", "probability", "decision"]
    """Which output of the model the metric scores."""
    refits_steps: bool
    """Whether the steps are fitted to each training set, or once before the search."""
    scores: Array
    """The test scores in the fit to all the data: (candidates, splits)."""


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """A choice of elastic net by cross-validated squared error, along paths of penalties.

    A penalty alpha has a share l1_ratio of lasso, and the rest of ridge.
    """

    splits: Splits
    l1_ratios: Array
    alphas: Array
    """The penalties, in falling order. If `relative`, they are shares of the least penalty
    that leaves every slope at zero."""
    relative: bool
    errors: Array
    """The mean squared errors in the fit to all the data: (l1_ratios, alphas)."""


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """A choice of ridge penalty by the squared errors of leaving each row out.

    All the copies of a row are left out together.
    """

    candidates: list[Objective]
    least_error: float
    """The best candidate's weighted mean squared error, in the fit to all the data."""


Tuning = Search | PenaltyPath | LeaveOneOut


@dataclass(frozen=True, eq=False)
class Identification:
    """Rules for when a resample says nothing about a penalized model's coefficient.

    A penalty still gives such a coefficient a value, which is counted as missing. That
    happens when its column turns constant, or when indicator columns lose the rows of their
    baseline level. The target's `IdentificationCheck` applies the same rules to refits.

    Each mask runs over the intercept, if there is one, and then the columns.
    """

    varying: Array
    """The terms that are lost if their columns turn constant."""
    indicators: Array
    """The columns among which a baseline can be lost."""
    anchored: Array
    """The terms that have a baseline in the full data."""
    mimicked: bool
    """Whether the full data have a constant column that stands in for the intercept."""


@dataclass(frozen=True, eq=False)
class Fits:
    """A model's fits to b resamples."""

    coefficients: Array
    """The intercept, if any, and the slopes: (b, outputs, width). NaN if not found."""
    free: Array | None = None
    """A change of coefficients that alters no fitted value in the resample: (b, width).
    It is 0 at those that can be estimated."""
    reported: list[Array] | None = None
    """The values of the steps' `Preprocessing.reported`, such as a scaler's means."""
    chosen: Array | None = None
    """The chosen candidate's position, (b,); or a path's alpha and l1_ratio, (b, 2)."""
    resample: Callable[[int], Data] | None = None
    """Gives the data of the resample at a position among the b."""
    counts: Callable[[slice], Array] | None = None
    """Gives the copies of each row, (resamples, n), in some of the b resamples."""
    mixing: Callable[[], Array] | None = None
    """Gives the steps' `Lessons.mixing`, if the design varies."""


@dataclass(eq=False)
class ModelForm(Form):
    """A linear or generalized linear model, with its preprocessing, tuning and terms."""

    linear: LinearForm
    """The design, if that is fixed, and otherwise the steps' fixed features. Its y holds
    the responses, or a classifier's codes."""
    objective: Objective
    """The objective of the fit to all the data, after any tuning."""
    intercept: bool
    fit: Fits
    """The model's own fit to all the data."""
    offset: Array | None = None
    n_classes: int = 0
    """A classifier's number of classes, all of which a resample must have; otherwise 0."""
    steps: Preprocessing | None = None
    tuning: Tuning | None = None
    identification: Identification | None = None
    read: Callable[[Fits], Array] | None = None
    """Turns fits into terms, as `Kernel.__call__` returns them. None stands for
    `coefficient_terms`."""
    runs_users_code: bool = False
    is_sparse: bool = False
    """Whether the model is given a sparse design, which makes a refit far cheaper."""

    @property
    def varies(self) -> bool:
        """Whether the design differs between resamples, as the steps learn from each."""
        return self.steps is not None and bool(self.steps.entries)

    @property
    def needs_whole_rows(self) -> bool:
        """Whether it has folds, or steps that rank the rows, which no weights can mimic."""
        steps_read_counts = self.steps is not None and self.steps.reads_counts
        return self.tuning is not None or steps_read_counts

    def formula(self) -> Formula | None:
        linear = least_squares(self)
        if linear is None or linear.X.shape[1] > QUICK_TO_DECOMPOSE:
            return None
        return linear.formula()


def coefficient_terms(fits: Fits) -> Array:
    """Each output's coefficients in turn, (b, outputs * width).

    Those that a resample cannot estimate are masked. NaN still means that no fit was found.
    """
    values = fits.coefficients
    if fits.free is None:
        return values.reshape(len(values), -1)
    lost = (fits.free != 0)[:, None] & ~np.isnan(values)
    return np.ma.masked_array(values, lost).reshape(len(values), -1)


def least_squares(form: Form | None) -> LinearForm | None:
    """The form's `LinearForm`, if its terms are least squares or ridge coefficients.

    Returns None for any other objective, for a design that varies between resamples, for a
    tuned model, and for terms other than the plain coefficients.
    """
    if isinstance(form, AbsorbedForm):
        return form.within if form.nested else None
    if not isinstance(form, ModelForm) or form.varies or form.tuning or form.read:
        return None
    objective = form.objective
    if objective.is_glm or objective.lasso or objective.averaged:
        return None
    return form.linear
