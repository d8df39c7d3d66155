"""Kernels: whole chunks of a known target's replicates, with no refit.

This package is internal: import public names from `skboot` and its listed modules.
"""

import numpy as np

from .._checks import Array
from .._forms.base import Form
from .._resamples.plan import Plan
from ._base import Kernel, Shortcut
from ._glm import glm_kernel
from ._least_squares import least_squares_kernel
from ._metrics import metric_kernel
from ._statistics import statistic_kernel
from ._vectorized import vectorized_kernel

_FINDERS = (
    statistic_kernel,
    least_squares_kernel,
    glm_kernel,
    metric_kernel,
    vectorized_kernel,
)


def find_kernel(
    form: Form | None, plan: Plan, estimate: Array, *, shortcuts: bool = False
) -> Kernel | Shortcut | None:
    """A kernel for this target and plan that reproduces the estimate, if any.

    With `shortcuts` it may draw in its own way, with the same law as the plan.
    """
    if form is None:
        return None
    with np.errstate(all="ignore"):
        for finder in _FINDERS:
            kernel = finder(form, plan)
            if kernel is not None and kernel.reproduces(estimate):
                return (kernel.shortcut() if shortcuts else None) or kernel
    return None
