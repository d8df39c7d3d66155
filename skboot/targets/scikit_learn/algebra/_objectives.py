"""What each known linear model minimizes.

`objective_of` translates a model's parameters into an `Objective`: a loss, ridge and
lasso penalties, and class weights. scikit-learn's conventions differ between models. Ridge
and LogisticRegression add the penalty to a summed loss, the latter as 1 / C.
The Tweedie regressors and the elastic nets add it to an averaged loss.

The objective also says how far from the minimum the model's own solver may stop, since a
kernel is checked against refits. `_form` and `_tuning` call this module.
"""

from dataclasses import replace
from inspect import signature
from typing import Any, Literal

import numpy as np
from sklearn import linear_model
from sklearn.utils.class_weight import compute_class_weight

from ...._checks import Array
from ...._forms.losses import IdentityTweedie, Logistic, LogTweedie, Loss, Softmax
from ...._forms.model import Objective
from ...._forms.preprocessing.features import NoForm
from .._linear import selects_terms

PATHS = (linear_model.LassoCV, linear_model.ElasticNetCV)
"""The models that choose their own penalty along a path."""
_NETS = (linear_model.Lasso, linear_model.ElasticNet, *PATHS)
GLMS = (
    linear_model.PoissonRegressor,
    linear_model.GammaRegressor,
    linear_model.TweedieRegressor,
)
"""The regressors that predict through a link."""
MODELS = (
    linear_model.LinearRegression,
    linear_model.Ridge,
    linear_model.RidgeCV,
    linear_model.LogisticRegression,
    *GLMS,
    *_NETS,
)
_KNOWN_PARAMETERS = {
    "alpha", "alphas", "C", "class_weight", "copy_X", "cv", "dual", "eps", "fit_intercept",
    "intercept_scaling", "l1_ratio", "max_iter", "multi_class", "n_alphas", "n_jobs",
    "penalty", "positive", "precompute", "random_state", "selection", "solver", "tol",
    "verbose", "warm_start", "link", "power", "gcv_mode", "scoring", "store_cv_results",
    "store_cv_values", "alpha_per_target",
}  # fmt: skip
"""A parameter outside this set, as a later scikit-learn may add, could change the fit."""
_SOLVERS = ("auto", "cholesky", "svd", "lbfgs", "newton-cg", "newton-cholesky")
USUAL_TOL = 1e-4
"""The default `tol` of scikit-learn's Ridge, GLMs and elastic nets."""
SETTLED_SLACK, UNSETTLED_SLACK = 0.5, 0.1
"""How many standard errors from the minimum an iterative solver may stop. One that met its
usual tolerance gets the first, since its own noise on ordinary data reaches half of that.
A loose or unfinished solver, and a lasso's coordinate descent, get the second."""


def check_model(model: Any) -> None:
    """Raise `NoForm` unless the model's exact type and all its settings are known."""
    name = type(model).__name__
    if type(model) not in MODELS:
        raise NoForm(f"{name} is not among the models that have one")
    params = model.get_params()
    unknown = set(params) - _KNOWN_PARAMETERS
    if type(model) not in _NETS and params.get("positive"):
        unknown.add("positive")
    if params.get("solver", "auto") not in _SOLVERS:
        unknown.add("solver")
    if params.get("multi_class", "auto") not in ("auto", "deprecated"):
        unknown.add("multi_class")
    if len(np.unique(params.get("alpha", 0))) > 1:
        unknown.add("alpha")
    if params.get("alpha_per_target"):
        unknown.add("alpha_per_target")
    if isinstance(params.get("precompute"), np.ndarray):
        unknown.add("precompute")
    if unknown:
        first = min(unknown)
        raise NoForm(f"{name} has {first}={params[first]!r}")


def objective_of(model: Any, classes: Array | None, iterative: bool) -> Objective:
    """What the model minimizes, and where its solver may stop.

    `classes` are a classifier's labels, or None. `iterative` says that even least squares
    iterates, as it does on sparse data.
    """
    check_model(model)
    objective = _objective(model, classes)
    if not (iterative or objective.is_glm or objective.averaged):
        return objective
    # A solver that met its usual tolerance is allowed more than one that was cut short.
    cut_short = objective.is_glm and np.max(getattr(model, "n_iter_", 0)) >= model.max_iter
    tol = getattr(model, "tol", 0)  # LinearRegression has none before scikit-learn 1.7.
    settled = not cut_short and tol <= USUAL_TOL and not objective.lasso
    objective = replace(objective, slack=SETTLED_SLACK if settled else UNSETTLED_SLACK)
    objective = replace(objective, tol=tol)
    if objective.is_glm and model.solver == "lbfgs":  # It is given no curvature.
        return replace(objective, gradient_tol=tol, max_iter=model.max_iter)
    return objective


def _objective(model: Any, classes: Array | None) -> Objective:
    """The model's loss, penalties and class weights, with the default slack."""
    if isinstance(model, _NETS):
        return _elastic_net(model)
    if isinstance(model, GLMS):
        return Objective(_tweedie_loss(model), float(model.alpha), averaged=True)
    if isinstance(model, linear_model.RidgeCV):
        return Objective(ridge=float(model.alpha_))
    if classes is None:
        return Objective(ridge=float(np.ravel(getattr(model, "alpha", 0))[0]))
    if selects_terms(model):
        raise NoForm("LogisticRegression has an L1 penalty")
    return Objective(
        Logistic() if len(classes) == 2 else Softmax(len(classes)),
        0.0 if model.penalty is None else 1 / model.C,
        class_weights=_class_weights(model.class_weight, classes),
    )


def _tweedie_loss(model: Any) -> Loss:
    """The loss of one of the `GLMS`."""
    if not isinstance(model, linear_model.TweedieRegressor):
        return LogTweedie(1 if isinstance(model, linear_model.PoissonRegressor) else 2)
    has_log_link = model.link == "log" or (model.link == "auto" and model.power > 0)
    return (LogTweedie if has_log_link else IdentityTweedie)(float(model.power))


def _elastic_net(model: Any) -> Objective:
    """The objective of a lasso or an elastic net, at the chosen penalty if it is tuned."""
    tuned = isinstance(model, PATHS)
    alpha = model.alpha_ if tuned else model.alpha
    ratio = getattr(model, "l1_ratio_" if tuned else "l1_ratio", 1)
    if not alpha * ratio > 0:
        raise NoForm(f"{type(model).__name__} has no L1 penalty; Ridge has a kernel")
    return Objective(
        ridge=alpha * (1 - ratio),
        lasso=alpha * ratio,
        averaged=True,
        positive=model.positive,
        tol=model.tol,
        max_iter=model.max_iter,
    )


def _class_weights(
    class_weight: Any, classes: Array
) -> Array | Literal["by rows", "by weights"] | None:
    """A model's `class_weight` as `Objective.class_weights`.

    Whether "balanced" goes by rows or by weights depends on the version of scikit-learn.
    """
    if class_weight == "balanced":
        weighs = "sample_weight" in signature(compute_class_weight).parameters
        return "by weights" if weighs else "by rows"
    if class_weight is None:
        return None
    return compute_class_weight(class_weight, classes=classes, y=classes)
