"""Whether a model of several classes has no finite fit.

A quasi-Newton solver reports success on such data, with coefficients that say only where it
stopped. Each row's likelihood rises with some linear functions of the parameters. The data
are separated if a direction raises some of these and lowers none, which is the question
that `separated_rows` answers for a binary response that is always 1.

Here each such function is a row of the *gains*, and the log likelihood's derivative in it
is its *slope*. `RefittedResult.fit` calls `classes_are_separated` on each fit.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from .._estimable import TINY, separated_rows


def classes_are_separated(result: Any) -> bool:
    """Whether the data of a fitted MNLogit or OrderedModel are separated."""
    if type(result.model).__name__ == "OrderedModel":
        gains, slopes = _ordered(result)
    else:
        gains, slopes = _multinomial(result)
    slopes = np.nan_to_num(slopes, nan=0, posinf=0)
    mean = 1 - slopes / max(2 * slopes.max(), 1)  # So that the residuals are the slopes.
    return bool(separated_rows(gains, False, np.ones(len(gains)), mean, True).any())


def _multinomial(result: Any) -> tuple[Array, Array]:
    """An MNLogit's gains, (m, parameters), and slopes, (m,).

    Each row has a gain for each other class: the log odds of its own class against that.
    """
    X, one_hot = result.model.exog, result.model.wendog
    rows, others = np.nonzero(one_hot == 0)
    signs = (one_hot[rows] - np.eye(one_hot.shape[1])[others])[:, 1:]
    gains = (signs[:, :, None] * X[rows, None, :]).reshape(len(rows), -1)
    return gains, np.asarray(result.predict())[rows, others]


def _ordered(result: Any) -> tuple[Array, Array]:
    """An OrderedModel's gains, (m, parameters), and slopes, (m,).

    A row's gains are its latent mean's distances to the finite thresholds around its class.
    """
    model, params = result.model, np.asarray(result.params)
    X, y = model.exog, model.endog
    cuts = model.transform_threshold_params(params)
    latent = model.predict(params, which="linpred")
    chance = model.cdf(cuts[y + 1] - latent) - model.cdf(cuts[y] - latent)
    gains, slopes = [], []
    for sign, cut in ((1, y + 1), (-1, y)):
        finite = np.isfinite(cuts[cut])
        gains.append(sign * np.c_[-X, np.eye(len(cuts))[cut, 1:-1]][finite])
        slopes.append((model.pdf(cuts[cut] - latent) / np.maximum(chance, TINY))[finite])
    return np.vstack(gains), np.concatenate(slopes)
