"""Contrasts and functions of the terms, computed from the replicates alone.

This module reads what a user passes to `contrast` and `apply`, names the results, and hands
the arithmetic to `_transformations.mapped`. A linear combination keeps each resample's
standard errors exactly. Another function can get them by the delta method, which is done
where samples are compared.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import Array, listing, unknown_name
from .._data.numbers import finite
from .._data.ranges import Range
from .._data.terms import Terms, name_of, unique_names
from .._resamples.seeds import FIXED_SEED, generator
from ._replication import Replication, Studentizer
from ._transformations import RowFunction, mapped, probing

DENSE_CONTRASTS = 10**5
"""A matrix of contrasts with up to this many entries is quicker to use as it is."""
PROBES, STRETCHES = 60, (1, 3, 10, 100)
"""A function's range is probed with so many normal errors, times each of these numbers of
standard errors. That goes both within an interval and far beyond any that is asked for."""


def contrast_matrix(c: Any, names: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """The multipliers, shape (m, k), and a name for each row."""
    labels = None
    if isinstance(c, Mapping | pd.Series):
        c = pd.DataFrame([dict(c)])
    elif isinstance(c, pd.DataFrame) and not isinstance(c.index, pd.RangeIndex):
        labels = [str(label) for label in c.index]
    if isinstance(c, pd.DataFrame):
        if unknown := [column for column in c.columns if column not in names]:
            raise unknown_name("term", unknown[0], names)
        c = c.reindex(columns=list(names), fill_value=0)
    try:
        matrix = np.atleast_2d(np.asarray(c, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
        raise ValueError(
            f"A contrast needs one finite multiplier for each of the {len(names)} terms "
            f"({listing(names)}). Pass that many, or a dict of some by name."
        )
    return matrix, unique_names(labels or (_formula(row, names) for row in matrix))


def _formula(row: Array, names: tuple[str, ...]) -> str:
    """The name of a contrast, such as "a - 2*b"."""
    text = ""
    for weight, name in zip(row, names):
        if weight:
            factor = "" if abs(weight) == 1 else f"{abs(weight):g}*"
            text += f" {'+' if weight > 0 else '-'} {factor}{name}"
    return text.removeprefix(" + ").strip() or "0"


def linear_combination(replication: Replication, matrix: Array) -> Replication:
    """The replication of ``matrix @ terms``, missing only where a term that it uses is."""
    check_joint(replication)

    # Comparisons of many terms use two each, and a sparse product skips the rest.
    factors = sparse.csc_array(matrix.T) if matrix.size > DENSE_CONTRASTS else matrix.T
    used = (factors != 0) * 1.0

    def product(values: Array) -> Array:
        if np.isfinite(values).all():
            return values @ factors
        missing = np.isnan(values) @ used > 0
        sums = np.nan_to_num(values, posinf=0, neginf=0) @ factors
        if (infinite := np.isinf(values)).any():
            signs = np.sign(np.where(infinite, values, 0))
            net, count = signs @ np.sign(matrix).T, np.abs(signs) @ used
            missing |= np.abs(net) < count  # Infinities of both signs.
            sums = np.where(count > 0, np.copysign(np.inf, net), sums)
        return np.where(missing, np.nan, sums)

    studentizer, influence = replication.studentizer, replication.influence
    result = mapped(replication, product)
    if studentizer is not None:
        studentizer = studentizer.combined(matrix)
    # Of a combination of fits, only some may have kept standard errors.
    if (
        studentizer
        and (np.isnan(studentizer.std_errors).all(axis=0) & result.supported).any()
    ):
        studentizer = None
    if (moments := replication.moments) is not None:
        moments = matrix @ moments[0], matrix @ moments[1] @ matrix.T
    return replace(
        result,
        influence=None if influence is None else influence @ factors,
        studentizer=studentizer,
        moments=moments,
    )


def row_function(
    replication: Replication, names: tuple[str, ...], g: Callable[[Any], Any]
) -> tuple[RowFunction, tuple[str, ...]]:
    """A user's function of the named terms as one of many rows, and its results' names."""
    check_joint(replication)
    position = {name: j for j, name in enumerate(names)}

    def call(row: Array) -> Any:
        named = row.copy().view(_Named)
        named.position = position
        with np.errstate(all="ignore"):
            return g(named)

    terms = Terms(call(replication.estimate), name_of(g))
    if np.isnan(terms.estimate).all():
        raise ValueError("g is NaN or infinite at the estimate. Check its domain.")

    def rows(values: Array) -> Array:
        results = np.full((len(values), len(terms.names)), np.nan)
        for i in np.flatnonzero(~np.isnan(values).all(axis=1)):
            results[i] = terms.align(call(values[i]))
        return results

    labels = terms.names
    if isinstance(g, np.ufunc) and len(labels) == len(names):
        labels = tuple(f"{g.__name__}({name})" for name in names)
    return rows, labels


def probed_range(replication: Replication, range: Range, g: RowFunction) -> Range:
    """The range of each result of g, as far as it shows on terms far from the estimate.

    `range` is that of the terms. A result that is never negative there, as an exponential,
    is taken to be at least 0. If it is never above 1 either, as a probability, it is taken
    to be at most 1.
    """
    spread = np.nan_to_num(replication.spread)
    if replication.posterior is not None:  # Such a term may have no spread of its own.
        spread = np.fmax(spread, finite(replication.posterior.draws).std(axis=0))
    steps = generator(FIXED_SEED).normal(size=(PROBES, len(spread))) * spread
    far = np.vstack([replication.estimate + stretch * steps for stretch in STRETCHES])
    at_estimate = g(replication.estimate[None])[0]
    values = probing(g, len(at_estimate))(np.clip(far, *range))
    values = np.where(np.isnan(values), at_estimate, values)
    non_negative = (values >= 0).all(axis=0) & (values != at_estimate).any(axis=0)
    share = non_negative & (values <= 1).all(axis=0)
    return Range(np.where(non_negative, 0, -np.inf), np.where(share, 1, np.inf))


def transformed(replication: Replication, g: RowFunction, studentized: bool) -> Replication:
    """The replication of g(terms), with standard errors by the delta method if asked."""
    result, studentizer = mapped(replication, g), replication.studentizer
    if not studentized or studentizer is None or not studentizer.is_whole:
        return result
    assert studentizer.covariances is not None
    at = np.vstack([replication.estimate, replication.replicates])
    steps, start = 1e-4 * np.diag(np.nan_to_num(replication.spread) + 1e-150), g(at)
    slopes = np.stack([(g(at + step) - start) / step.max() for step in steps], axis=2)
    covariances = slopes @ studentizer.covariances @ slopes.transpose(0, 2, 1)
    return replace(result, studentizer=Studentizer.of(covariances))


class _Named(np.ndarray):
    """An array of terms whose entries can be had by name as well as by position."""

    position: dict[str, int]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.position:
                raise KeyError(
                    f"There is no term {key!r}, only {listing(self.position, 8)}."
                )
            key = self.position[key]
        return np.asarray(self)[key]

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, **keywords: Any
    ) -> Any:
        plain = (np.asarray(x) if isinstance(x, _Named) else x for x in inputs)
        if "out" in keywords:
            keywords["out"] = tuple(np.asarray(x) for x in keywords["out"])
        return getattr(ufunc, method)(*plain, **keywords)


def check_joint(replication: Replication) -> None:
    """Raise unless each row of the replicates is one resample of all the terms."""
    if not replication.is_joint:
        raise ValueError(
            "Only each term's own distribution was kept, not their joint one. Use fewer "
            "rows, or the default scheme."
        )
