"""The kernel for a user's function that works along an axis."""

import numpy as np

from .._checks import Array
from .._forms.base import Form, VectorizedForm
from .._resamples.batch import Batch
from .._resamples.chunks import parts
from .._resamples.plan import Plan
from ._base import Kernel, data_tolerance


def vectorized_kernel(form: Form, plan: Plan) -> Kernel | None:
    if not isinstance(form, VectorizedForm) or not (length := plan.stacked_rows()):
        return None
    # Several samples are told apart by position, which needs their full sizes.
    several = any(rows != slice(None) for rows, _ in form.layout)
    return None if several and length != plan.data.n else VectorizedKernel(form, plan)


class VectorizedKernel(Kernel):
    name = "vectorized"

    def __init__(self, form: VectorizedForm, plan: Plan) -> None:
        super().__init__(plan)
        self.form = form
        self.tolerance = data_tolerance(form.arrays.X)

    def __call__(self, batch: Batch) -> Array:
        pieces = parts(batch.size, self.form.arrays.X.size)
        stacks = (batch.stack(part, self.form.arrays).X for part in pieces)
        return np.concatenate([self._evaluate(stack) for stack in stacks])

    def _evaluate(self, X: Array) -> Array:
        columns = np.moveaxis(X, 2, 0)
        arguments = (columns[which][..., rows] for rows, which in self.form.layout)
        values = np.asarray(self.form.function(*arguments, axis=-1), dtype=float)
        if values.shape[-1:] != (len(X),):
            raise ValueError(
                f"The vectorized function returned shape {values.shape} for "
                f"{len(X)} resamples. It must reduce the given axis and no other."
            )
        return values.reshape(-1, len(X)).T

    def reproduces(self, estimate: Array) -> bool:
        # Beside other data, a function that mixes resamples up gives another answer.
        X = self.form.arrays.X
        values = self._evaluate(np.stack([X, X[np.arange(len(X)) // 2 * 2]]))
        return values.shape[1:] == estimate.shape and np.allclose(
            values[0], estimate, rtol=1e-9, atol=self.tolerance, equal_nan=True
        )
