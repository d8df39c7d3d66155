"""Reading a statistic of predictions from a batch of fits, with no model for each.

`ModelTarget` calls `in_batches` on a form whose terms come from replicas, one at a time.
Those replicas then serve only to show how the steps move the design, and for the odd
resample that has lost something.
"""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ...._checks import Array
from ...._forms.model import Fits, ModelForm
from ...._forms.predictions import Drift, OfPredictions, PredictedTerms
from ...._process import quietly
from ...._resamples.chunks import CHUNK, parts
from ...._resamples.seeds import FIXED_SEED, generator
from ..._estimable import dense_design
from .._structure import nested, transform, unwrap
from ._replicas import ModelTerms, StaleAttribute

TRIALS = 12
"""The made-up resamples that show how the steps can move. A scaler after an imputer needs
three, and a median of few distinct values moves in only some."""


def in_batches(form: ModelForm, statistic: OfPredictions, fitted: Any) -> ModelForm:
    """The form with a `PredictedTerms` to read it, if its design is small and unclipped."""
    one_by_one = form.read
    assert isinstance(one_by_one, ModelTerms)

    def design_of(model: Any) -> Any:
        with quietly():
            return dense_design(transform(unwrap(model)[0], deepcopy(statistic.inputs)))

    if (design := design_of(fitted)) is None:
        return form
    drift = None
    if any(getattr(step, "clip", False) for step in nested(fitted)):
        return form  # A clipped design is not linear in what its steps learn.
    if form.varies:
        mixing, reported = _trial_lessons(form)
        coefficients, chosen = (
            None if values is None else np.repeat(values, len(mixing), axis=0)
            for values in (form.fit.coefficients, form.fit.chosen)
        )
        assert coefficients is not None
        models = dict(one_by_one.replicas(Fits(coefficients, None, reported, chosen)))
        try:
            drift = Drift(
                mixing[0], mixing[1:], lambda i: design_of(models[i + 1]) - design
            )
        except StaleAttribute:
            return form
    columns = np.vstack([np.ones((int(form.intercept), len(design))), design.T])
    read = PredictedTerms(
        statistic,
        columns,
        form.objective.loss,
        form.linear.weights,
        None,
        drift,
        one_by_one,
    )
    return replace(form, read=read, runs_users_code=False)


def _trial_lessons(form: ModelForm) -> tuple[Array, list[Array]]:
    """The steps' mixing matrices and reported numbers, for the data and then the trials.

    A trial holds every row at least once, so that it loses nothing.
    """
    steps, n = form.steps, len(form.linear.y)
    assert steps is not None
    counts = generator(FIXED_SEED).choice(
        np.array([1, 1, 1, 9], np.float32), (1 + TRIALS, n)
    )
    counts[0] = 1
    tiles = parts(n, steps.summed.shape[1], CHUNK)
    sums = np.sum(
        [counts[:, rows].astype(float) @ steps.summed[rows] for rows in tiles], axis=0
    )
    lessons = steps.learn(sums, counts)
    return lessons.mixing(), lessons.reported()
