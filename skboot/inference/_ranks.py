"""Intervals for the ranks of terms, after Mogstad, Romano, Shaikh and Wilhelm (2024).

Percentiles of the replicates' ranks cover far too seldom near ties. Instead, a term's
differences from all the others get intervals that hold together. Its rank is then at least
1 more than the number of terms that are clearly better, and at most k less the number that
are clearly worse.

Those intervals are each difference plus or minus a critical number of standard errors. The
number is a quantile of the replicates' largest standardized difference, or else
Bonferroni's, and is then taken from the normal scale to Student's.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from .._checks import Array, check_flag, listing
from .._notes import Note, warn_once
from ..exceptions import ReliabilityWarning
from ._derived import check_joint, linear_combination
from ._inference import Inference
from ._joint_test import effective_df, unit_parts
from ._replication import Replication
from ._thresholds import LEAST_IN_TAIL
from ._two_way import TwoWayRule
from .intervals import is_posterior, student, widening


def ranks(
    inference: Inference, greater_is_better: bool | None, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    """The table of `Distribution.ranks`."""
    inference = inference.selected(inference.families()[0])
    if greater_is_better is None:
        greater_is_better = True
        warn_once(_of_losses(inference))
    check_flag("greater_is_better", greater_is_better)
    k, names = len(inference.names), np.array(inference.names)
    if k < 2:
        raise ValueError(f"There is only the term {listing(names)} to rank. Pass several.")
    check_joint(inference.replication)
    estimated = ~np.isnan(inference.replication.estimate)
    contests = inference.contests()
    alone = np.bincount(contests)[contests] == 1
    table, has_interval = np.full((k, 3), np.nan), np.zeros(k, bool)
    for contest in np.unique(contests[estimated & ~alone]):
        terms = np.flatnonzero(estimated & (contests == contest))
        rivals = inference.selected(terms)
        scores = rivals.replication.estimate * (1 if greater_is_better else -1)
        margins, has_interval[terms] = _margins(rivals, alpha, simultaneous)
        leads = scores[:, None] - scores
        table[terms, 0] = rankdata(-scores, "min")
        table[terms, 1] = 1 + (leads < -margins).sum(axis=1)
        table[terms, 2] = len(terms) - (leads > margins).sum(axis=1)
    remarks = [
        (alone, "has no counterpart among the other terms, and so no rank."),
        (
            ~has_interval & ~alone,
            "has no interval, so it may have any rank, and is not counted as better or "
            "worse than any other term.",
        ),
    ]
    warn_once(
        Note(f"{listing(names[terms])} {text}", ReliabilityWarning)
        for terms, text in remarks
        if terms.any()
    )
    frame = pd.DataFrame(table, list(inference.names), ["rank", "lower", "upper"])
    return frame if np.isnan(table).any() else frame.astype(int)


def _of_losses(inference: Inference) -> list[Note]:
    """A warning for each metric that scikit-learn's naming shows to be a loss."""
    about = inference.description
    words = " ".join([about.title, *map(str, dict(about.facets).get("metric", ()))])
    losses = re.findall(r"\b(?!neg_|d2_)\w+_(?:error|loss|deviance)\b", words)
    text = "{} is a loss, but the greatest has rank 1. Pass greater_is_better=False."
    return [Note(text.format(name), ReliabilityWarning) for name in dict.fromkeys(losses)]


def _margins(rivals: Inference, alpha: float, simultaneous: bool) -> tuple[Array, Array]:
    """The lead that makes a term clearly differ from each other one, (k, k), or NaN.

    Also a mask of the terms that have an interval, (k,).
    """
    replication, procedure = rivals.replication, rivals.procedure()
    if procedure.terms_of(is_posterior).any():
        assert replication.posterior is not None
        draws = replication.posterior.draws
        replication = Replication(replication.estimate, draws, df=replication.df)
    usable = procedure.supported() & np.isfinite(replication.std_error)
    factor = np.where(usable, replication.factor, np.nan)
    k, count = len(usable), len(factor)
    std_errors, largest = np.empty((k, k)), np.empty((k, count))
    for j in range(k):
        std_errors[j], largest[j] = _differences(factor, j, usable)
        if isinstance(replication.rule, TwoWayRule):  # Its factor is not linear in them.
            differences = np.eye(k) - np.eye(k)[j]
            exact = linear_combination(replication, differences).std_error
            std_errors[j] = np.where(np.isnan(std_errors[j]), np.nan, exact)
    n_intervals = max(int(usable.sum()) - 1, 1)
    if simultaneous:
        n_intervals = n_intervals * (n_intervals + 1) // 2
        largest = largest.max(axis=0, keepdims=True)
    least, bonferroni = -ndtri(alpha / 2), -ndtri(alpha / 2 / n_intervals)
    z = np.full(k, bonferroni)
    if replication.is_random_sample and count * alpha >= LEAST_IN_TAIL:
        z[:] = np.clip(np.quantile(largest, 1 - alpha, axis=1), least, bonferroni)
    critical = np.array([_in_students(replication, j, z[j]) for j in range(k)])
    # Terms whose difference never varies are apart if they differ by more than rounding.
    rounding = replication.rounding * np.abs(replication.estimate)
    return np.maximum(critical * std_errors, rounding), usable


def _differences(factor: Array, j: int, usable: Array) -> tuple[Array, Array]:
    """The standard errors of all the terms' differences from term j, (k,); and each
    replicate's largest difference in those, (B,). `factor` is `Replication.factor`.
    """
    differences, count = factor - factor[:, [j]], len(factor)
    present: Array | int = count
    if (missing := np.isnan(differences)).any():
        # The factor is scaled for each term's own resamples, of which a pair shares fewer.
        differences[missing], present = 0, count - missing.sum(axis=0)
        own = (~np.isnan(factor)).sum(axis=0)
        differences *= np.sqrt(np.maximum(own, own[j]) / np.maximum(present, 1))
    std_error = np.sqrt(np.einsum("bk,bk->k", differences, differences))
    np.abs(differences, out=differences)
    differences *= np.sqrt(np.maximum(present - 1, 0)) / np.where(
        std_error > 0, std_error, np.inf
    )
    return np.where(usable & (present > 1), std_error, np.nan), differences.max(axis=1)


def _in_students(replication: Replication, j: int, z: float) -> Array:
    """The critical values, (k,), of the differences from term j at the normal score z."""
    leverages = None
    if (parts := unit_parts(replication)) is not None:
        squares = (parts - parts[:, [j]]) ** 2
        leverages = squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)
    own = effective_df(replication, None, 1)
    df = np.minimum(effective_df(replication, leverages, 1), own[j])
    factors = np.broadcast_to(
        widening(replication) if replication.is_distribution else 1, len(df)
    )
    return student(np.array(z), df) * np.maximum(factors, factors[j])
