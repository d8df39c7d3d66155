"""Running SciPy's L-BFGS on one resample, as scikit-learn's linear models call it.

Along a direction that only the penalty determines, a generalized linear model's solver may
stop well short of the minimum. Where `_stopping.py` cannot foretell the place, it has this
module retrace the solver's path, with the same starting point, options and loss::

    weighted mean of the rows' negative log likelihoods + ridge / 2 * |slopes|^2

The path depends on the parametrization, so this works on the model's own coefficients,
(outputs, width), and not on the well-conditioned coordinates that the other solvers use.
"""

import numpy as np
from scipy import optimize

from ..._checks import Array
from ..._forms.model import ModelForm, Objective
from ._likelihood import class_factors
from ._sample import Sample, Sampler


def starting_points(form: ModelForm, sample: Sample) -> Array:
    """The coefficients from which scikit-learn's solver starts: (b, outputs, width).

    They are 0, except that a regressor's intercept predicts the mean response.
    """
    starts = np.zeros((len(sample), *form.fit.coefficients.shape[1:]))
    if form.objective.loss and form.intercept and not form.n_classes:
        assert sample.responses is not None
        mean_response = sample.responses / sample.mass[:, None]
        starts[..., 0] = form.objective.loss.first_intercept(mean_response)
    return starts


def as_lbfgs_leaves_it(sampler: Sampler, objective: Objective, sample: Sample) -> Array:
    """The coefficients at which L-BFGS stops, (outputs, width), or NaN if it fails.

    `sample` holds just one resample.
    """
    form, loss = sampler.form, objective.loss
    assert sample.counts is not None and loss is not None
    mass = sample.counts[0] * form.linear.row_weights
    factors, _ = class_factors(form, objective, sample)
    if factors is not None:
        mass *= factors[0, form.linear.y[:, 0].astype(np.intp)]
    start = starting_points(form, sample)[0]
    rows = np.flatnonzero(mass)
    mixing = sampler.design if sample.designs is None else sample.designs[0]
    # The resample's design, for the rows that it holds: (width, rows).
    columns = np.ascontiguousarray((form.linear.Z[rows] @ mixing).T)
    shares, y = mass[rows] / mass.sum(), loss.responses(form.linear.y[rows])
    # The loss is a mean, so a penalty that was meant for a sum is divided likewise.
    strength = objective.ridge / (1 if objective.averaged else mass.sum())
    ridge = np.full(len(columns), strength)
    ridge[: form.intercept] = 0

    def loss_and_gradient(point: Array) -> tuple[float, Array]:
        coefficients = point.reshape(start.shape)
        predictor = (coefficients @ columns)[None]
        value = loss.value(predictor, y)[0] @ shares + (ridge * coefficients**2).sum() / 2
        scores = loss.score(predictor, y)[0] * shares
        return value, (ridge * coefficients - scores @ columns.T).ravel()

    options = {
        "maxiter": objective.max_iter,
        "maxls": 50,
        "gtol": objective.gradient_tol,
        "ftol": 64 * np.finfo(float).eps,
    }
    result = optimize.minimize(
        loss_and_gradient, start.ravel(), method="L-BFGS-B", jac=True, options=options
    )
    return result.x.reshape(start.shape) if result.success else np.nan * start
