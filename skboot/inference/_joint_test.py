"""A joint test of linear restrictions, from the covariance of any result.

For m restrictions that lie d from their null values, with covariance V, Wald's statistic is
d' V^-1 d. It is chi-squared only if V is known. If V is estimated with v degrees of
freedom, it is Hotelling's T^2, and (v - m + 1) / v times F = d' V^-1 d / m follows the F
law with m and v - m + 1 degrees of freedom.

A robust covariance has fewer degrees of freedom than the data have units, since a few units
carry much of it. Like Tipton and Pustejovsky (2015), we match v to the variance of V's
entries. We estimate that from the influence values, and not from a working model.
"""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from .._checks import Array, listing
from ._derived import check_joint, contrast_matrix
from ._hypothesis import Hypothesis, TestResult
from ._inference import Inference
from ._procedure import ConfidenceProcedure
from ._quantiles import average
from ._replication import Replication
from .intervals import is_posterior, is_studentized, widening

SINGULAR = 1e-9
"""Restrictions follow from each other if their correlation matrix has an eigenvalue below
this. Rounding leaves one of about 1e-15, or 1e-12 after a solver in single precision."""
INVOLVED = 1e-3
"""A restriction takes part in such a dependence if its entry in the eigenvector is above
this."""
LEFT_BY_JACKKNIFE = 0.5
"""A jackknife's covariance, like HC3 and CR3, is already enlarged where few units carry it,
so only this share of the loss in degrees of freedom is counted. Simulation chose it."""


def joint_test(inference: Inference, hypothesis: Hypothesis) -> TestResult:
    """The t or F of a hypothesis about an inference's terms, and its p-value."""
    R, m = hypothesis.R, len(hypothesis.R)
    _check_have_intervals(inference, np.count_nonzero(R, axis=0) > 0)
    if ((R == 1).sum(axis=1) == 1).all() and np.count_nonzero(R) == m:
        restricted = inference.selected(R.argmax(axis=1))
    else:
        restricted = inference.combined(*contrast_matrix(R, inference.names))
    replication = restricted.replication
    procedure = restricted.procedure(alternative=hypothesis.alternative)
    if m == 1:  # The term's own p-value, which agrees with its interval.
        _check_vary(restricted.names, procedure.p_values(hypothesis.r) >= 0)
        with np.errstate(all="ignore"):
            t = (replication.estimate - hypothesis.r) / replication.spread
        return TestResult(t.item(), procedure.p_values(hypothesis.r).item())

    check_joint(replication)
    are_ratios = (restricted.nulls(None) == 1).all() and (hypothesis.r > 0).all()
    if are_ratios and replication.is_positive and procedure.scale is None:
        procedure = restricted.procedure(scale="log")
    distances = procedure.replication.estimate - procedure.on_scale(hypothesis.r)
    covariance, df = _covariance(procedure, replication)
    std_error = np.sqrt(np.diag(covariance))
    _check_vary(restricted.names, np.isfinite(std_error) & procedure.is_informative())
    if df < m:
        raise ValueError(
            f"The covariance has {df:.1f} degrees of freedom in effect, too few for {m} "
            "restrictions. Test fewer, or get more rows, clusters or resamples."
        )
    eigenvalues, axes = np.linalg.eigh(covariance / np.outer(std_error, std_error))
    if (flat := eigenvalues < SINGULAR).any():
        involved = (np.abs(axes[:, flat]) > INVOLVED).any(axis=1)
        raise ValueError(
            f"The restrictions {listing(np.array(restricted.names)[involved])} follow from "
            f"each other. Drop {flat.sum()} of them."
        )
    if not np.isfinite(distances).all():  # A null lies outside the scale's domain.
        return TestResult(np.inf, 0.0)
    F = float(np.sum((distances / std_error @ axes) ** 2 / eigenvalues)) / m
    return TestResult(F, float(fdtrc(m, df - m + 1, F * (df - m + 1) / df)))


def _check_have_intervals(inference: Inference, terms: Array) -> None:
    if (lacking := terms & ~inference.procedure().supported()).any():
        raise ValueError(
            f"{listing(np.array(inference.names)[lacking])} has no interval, and cannot be "
            "tested. The summary's notes say why. Leave it out."
        )


def _check_vary(names: tuple[str, ...], varying: Array) -> None:
    if not varying.all():
        raise ValueError(
            f"{listing(np.array(names)[~varying])} cannot be tested: its standard error is "
            "0 or infinite, or it cannot have the null value. Leave it out."
        )


def _covariance(procedure: ConfidenceProcedure, plain: Replication) -> tuple[Array, float]:
    """The terms' covariance on the procedure's scale, and its degrees of freedom.

    `plain` is the replication on the terms' own scale.
    """
    replication, m = procedure.replication, len(plain.estimate)
    by_formula = bool(procedure.terms_of(is_studentized).all())
    if procedure.terms_of(is_posterior).any():
        assert replication.posterior is not None
        covariance = Replication(
            replication.estimate, replication.posterior.draws
        ).covariance
    elif not replication.is_distribution:
        covariance = replication.covariance
    elif by_formula:
        # A change of scale keeps the correlations, but not the stored covariances.
        stored = replication.studentizer if procedure.quotients else plain.studentizer
        covariance = replication.covariance
        if stored is not None and stored.covariances is not None and stored.is_whole:
            covariance = stored.covariances[0]
        with np.errstate(all="ignore"):
            factors = replication.std_errors[0] / np.sqrt(np.diag(covariance))
            covariance = covariance * np.outer(factors, factors)
    else:  # Any bias counts as error, as it does in the default interval.
        bias = average(replication.errors, replication.weights)
        factors = np.broadcast_to(widening(replication), m)
        covariance = replication.covariance * np.outer(factors, factors)
        covariance = covariance + np.outer(bias, bias)
    leverages = None
    if (influence := unit_parts(replication)) is not None and len(influence) > m:
        leverages = (np.linalg.qr(influence)[0] ** 2).sum(axis=1)
    return covariance, float(effective_df(replication, leverages, m, by_formula).min())


def unit_parts(replication: Replication) -> Array | None:
    """Each unit's part in the terms' errors, (units, k), up to a factor, if it is known."""
    if replication.is_distribution:
        return replication.influence
    return np.nan_to_num(replication.factor)


def effective_df(
    replication: Replication, leverages: Array | None, m: int, by_formula: bool = False
) -> Array:
    """The degrees of freedom, (k,), of a covariance of m combinations of the terms.

    `leverages`, (units,) or (units, k), are each unit's share of that covariance, and add
    up to m. `by_formula` says that it came from a sandwich, and not from the replicates.
    """
    df = np.broadcast_to(replication.df, len(replication.estimate))
    if replication.carriers is not None:
        df = np.minimum(df, replication.carriers - 1)
    noise = 1 / df
    if not (replication.exact or by_formula):
        noise = noise + 1 / np.maximum(replication.n_valid - 1, 1)
    if leverages is not None:
        if_normal = m * (m + 2) / (len(leverages) + 2)
        if replication.is_distribution and replication.influence_strata is not None:
            strata, sizes = replication.influence_strata
            if_normal = m * (m + 2) / (sizes.sum() + 2)
            if_normal += _due_to_grouping(leverages, strata, sizes)
        excess = np.maximum((leverages**2).sum(axis=0) - if_normal, 0) / (m * (m + 1))
        enlarged = by_formula or not replication.is_distribution
        noise = noise + excess * (LEFT_BY_JACKKNIFE if enlarged else 1)
    with np.errstate(divide="ignore"):
        return 1 / noise


def _due_to_grouping(leverages: Array, strata: Array, sizes: Array) -> Array:
    """How much the squared leverages add up to just because units were pooled in groups.

    A term of one stratum rests on its few groups, but on many more units. Among g normal
    values about their mean, the squared shares add up to 3 (g - 1) / (g (g + 1)).
    """
    totals = np.zeros((len(sizes), *leverages.shape[1:]))
    np.add.at(totals, strata, leverages)
    of_groups, of_units = (
        (g - 1) / (g * (g + 1)) for g in (np.bincount(strata, minlength=len(sizes)), sizes)
    )
    return (of_groups - of_units) @ (totals * (totals + 2 * np.minimum(totals, 1)))
