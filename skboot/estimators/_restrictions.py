"""Tests of linear restrictions on least squares, resampling under the null."""

from typing import Any

import numpy as np

from .._checks import ALTERNATIVES, Array, check_choice, is_auto
from .._data import Data
from .._findings import check_failures
from .._forms import LinearForm
from .._notes import warn_once
from .._options import Options
from .._progress import Progress
from .._runner import Job, run
from .._seeds import Stream, check_seed, generator, model_seed
from .._studentize import ByFormula
from ..inference._derived import contrast_matrix
from ..kernels import find_kernel
from ..targets._responses import adjusted_residuals
from ._testing import TEST_RESAMPLES, TestResult, count_extreme


class _Restricted:
    """The least-squares fit under R b = r, as the model that a scheme resamples."""

    def __init__(self, form: LinearForm, R: Array, r: Array) -> None:
        A = R @ form.back
        if np.linalg.matrix_rank(
            A / np.maximum(np.linalg.norm(A, axis=1), 1e-300)[:, None]
        ) < len(A):
            raise ValueError("A restriction is zero or follows from the others. Drop it.")
        free = np.linalg.svd(A / np.linalg.norm(A, axis=1)[:, None])[2][len(A) :].T
        self.offset = form.Z @ np.linalg.lstsq(A, r, rcond=0)[0][:, None]
        # A column of zeros stands in when every term is restricted.
        design = form.Z @ free if free.size else np.zeros((len(form.Z), 1))
        self.form = LinearForm(design, form.y - self.offset, form.weights, False)
        self.fitted = form.y - self.form.residuals

    def residuals(self, data: Data, kind: str) -> tuple[Array, Array, str]:
        # Under the null, raw wild residuals make the data one of the resamples.
        kind = "raw" if kind == "auto" else "leverage" if kind == "cv" else kind
        return adjusted_residuals(data, kind, self.fitted, self.form, NotImplemented, 0)


def restriction_test(
    estimator: Any, data: Data, restrictions: Any, null: Any, alternative: str
) -> TestResult:
    check_choice("alternative", alternative, ALTERNATIVES)
    options, seed = Options.of(estimator), check_seed(estimator.random_state)
    target = estimator._target(data, model_seed(seed))
    form = target.form(fixed_design=True)
    plain = isinstance(form, LinearForm) and form.family == "gaussian"
    if not plain or form.penalty or form.y.shape[1] > 1 or form.design.deficient:
        raise ValueError(
            "test needs unpenalized least squares with one output, no collinear columns "
            "and no statistic. For other models, use p_values."
        )
    same = target.estimate.shape == estimator.estimate_.shape
    if not (same and np.allclose(target.estimate, estimator.estimate_, rtol=1e-6, atol=0)):
        raise ValueError(
            "These are not the data of the fit. Pass the same X, y and weights."
        )
    R = _matrix(restrictions, target.names)
    if np.shape(null) not in ((), (len(R),)):
        raise ValueError(f"null={null!r} does not fit. Pass one value, or {len(R)}.")
    if len(R) > 1 and alternative != "two-sided":
        raise ValueError('A joint test has no direction. Pass alternative="two-sided".')
    r = np.broadcast_to(np.asarray(null, dtype=float), len(R))

    model = _Restricted(form, R, r)
    plan = estimator._scheme(target)._plan(data, model, generator(seed, Stream.PLAN))
    if len(R) >= plan.n_units:
        raise ValueError(
            f"{len(R)} restrictions need more than {plan.n_units} {plan.unit}. Test fewer."
        )
    kernel = None if options.engine == "refit" else find_kernel(form, plan, target.estimate)
    formula = ByFormula(form, plan, R)
    job = Job(
        plan, target, seed, kernel, options.on_failure == "raise", sides={"V": formula}
    )
    count = TEST_RESAMPLES if is_auto(options.n_resamples) else options.n_resamples
    with Progress(options.progress) as progress:
        outcome = run(job, count, n_jobs=options.n_jobs, progress=progress)
    check_failures(outcome, needed=2)
    warn_once(plan.notes)

    distances = np.vstack([target.estimate, *outcome.values]) @ R.T - r
    covariances = np.concatenate([formula.of_data(), outcome.side("V")])
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    if not (sd[0] > 0).all():
        raise ValueError("The fit is exact, so there is no error to test against.")
    t = distances / np.where(sd > 0, sd, np.nan)
    statistics = t[:, 0]
    if len(R) > 1:
        correlations = np.nan_to_num(covariances / sd[:, None] / sd[:, :, None])
        inverses = np.linalg.pinv(correlations, hermitian=True)
        statistics = np.einsum("bi,bij,bj->b", t, inverses, t) / len(R)
    observed = float(statistics[0])
    return TestResult(observed, count_extreme(observed, statistics[1:], alternative))


def _matrix(restrictions: Any, names: tuple[str, ...]) -> Array:
    if isinstance(restrictions, str):
        restrictions = [restrictions]
    listed = isinstance(restrictions, list | tuple) and len(restrictions) > 0
    if listed and all(isinstance(each, str | dict) for each in restrictions):
        rows = ({each: 1} if isinstance(each, str) else each for each in restrictions)
        return np.vstack([contrast_matrix(row, names)[0] for row in rows])
    return contrast_matrix(restrictions, names)[0]
