"""`combine`: the results of several fits that share their resamples, as one result.

Row b of each fit's replicates is then of the same resample, so side by side they are
replicates of all the terms together. Each term keeps its own interval. What one fit's terms
share besides the replicates, such as a sandwich covariance, is unknown between fits. A
contrast across them so gets the interval that needs no such thing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array
from .._data.terms import unique_names
from .._resamples.record import DrawRecord
from .._resamples.seeds import FIXED_SEED, generator
from ..report._summary import Facets
from ._defaults import Defaults
from ._description import Description
from ._distribution import Distribution, named_results
from ._explanation import Account
from ._inference import Inference
from ._inversion import Inversion
from ._posterior import joined_posterior
from ._quotients import Quotients
from ._replication import Posterior, Replication, Studentizer, WeakRatios
from ._rules import Choice
from ._thresholds import FEW_TERMS
from ._two_way import TwoWayRule
from ._variance import SpreadRule, TruncatedRule
from .intervals import is_studentized

_DIFFERENT_METHODS = "its terms come from fits with different methods"
_COARSE = (
    "Some terms have a posterior, which is joined to the other fits' terms only through "
    "the replicates. A contrast of such terms across fits may be too short. For metrics, "
    "pass all the models to one call of bootstrap_metric."
)


def combine(results: Mapping[Any, Any]) -> Distribution:
    """Several fits as one result, so that their terms can be compared.

    The fits must share their resamples: the same rows in the same order, and the same
    ``random_state``, ``n_resamples``, scheme, groups and strata. That is checked.

    Parameters
    ----------
    results : dict
        Fitted estimators or `Distribution` objects, by name.

    Returns
    -------
    Distribution
        Its terms are named like "short, bmi", and can be selected by ``fit=``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from skboot import BootstrapVariance, combine
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> def fit(columns):
    ...     model = BootstrapVariance(LinearRegression(), n_resamples=999, random_state=0)
    ...     return model.fit(X[columns], y)
    >>> both = combine({"short": fit(["bmi"]), "long": fit(["bmi", "s5"])})
    >>> both.contrast({"short, bmi": 1, "long, bmi": -1}).estimate.round(1)
    array([3.])
    """
    parts = {label: result._inference for label, result in named_results(results).items()}
    _check_shared(parts)
    whole = joined(list(parts.values()))
    names = [f"{label}, {name}" for label, part in parts.items() for name in part.names]
    about = _description(parts)
    if whole.replication.posterior is not None and len(parts) > 1:
        about = replace(about, notes=(*about.notes, _COARSE))
    return Distribution(replace(whole, names=unique_names(names), description=about))


def joined(parts: Sequence[Inference]) -> Inference:
    """The terms of several results side by side. The caller names and describes them."""
    replication = side_by_side([part.replication for part in parts])
    defaults = _defaults([part.defaults for part in parts], replication)
    names = tuple(name for part in parts for name in part.names)
    return Inference(replication, names, defaults, parts[0].description)


def _check_shared(parts: Mapping[str, Inference]) -> None:
    """Raise unless the fits have the same resamples, and read them in the same way."""
    records: dict[str, DrawRecord] = {}
    for label, part in parts.items():
        if (record := part.description.record) is None:
            raise ValueError(
                f"{label!r} has no record of its resamples, as a result of an earlier "
                "release has none. Fit it again. For replicates of your own, pass them "
                "side by side to Distribution.from_replicates."
            )
        if record.obstacle is not None:
            raise ValueError(f"{label!r} cannot be combined. {record.obstacle}")
        if part.replication.moments is not None:
            raise ValueError(
                f"{label!r} has kept only a histogram of its replicates. Use fewer rows, "
                "or the default scheme."
            )
        for other, earlier in records.items():
            if difference := earlier.difference(record):
                raise ValueError(
                    f"{other!r} and {label!r} do not share their resamples. {difference}"
                )
        records[label] = record
    if len({part.level() for part in parts.values()}) > 1:
        raise ValueError("The fits differ in confidence_level. Pass all of them the same.")
    rules = [part.replication.rule for part in parts.values()]
    rules = [rule.rules[0] if isinstance(rule, TwoWayRule) else rule for rule in rules]
    # Floors that belong to single terms go with those terms, and so may differ.
    rules = [
        replace(rule, floor=())
        if isinstance(rule, TruncatedRule) and _floors(rule)
        else rule
        for rule in rules
    ]
    chosen = [rule for rule in rules if isinstance(rule, TruncatedRule | SpreadRule)]
    if chosen and any(rule != chosen[0] for rule in rules):
        raise ValueError("The fits differ in variance. Pass all of them the same.")


def _floors(rule: object) -> tuple[float, ...]:
    """The threshold of each term, if the rule has one for each."""
    floor = getattr(rule, "floor", None)
    return floor if isinstance(floor, tuple) else ()


def side_by_side(parts: Sequence[Replication]) -> Replication:
    """One replication of the terms of several that have the same resamples."""

    def field(name: str, fill: float) -> Any:
        return _joined(parts, [getattr(part, name) for part in parts], fill)

    centres = [p.estimate if p.centre is None else p.centre for p in parts]
    rule = parts[0].rule
    if isinstance(rule, TruncatedRule) and _floors(rule):
        rule = replace(rule, floor=tuple(f for part in parts for f in _floors(part.rule)))
    replication = Replication(
        field("estimate", np.nan),
        field("replicates", np.nan),
        parts[0].weights,
        centre=None if all(p.centre is None for p in parts) else np.concatenate(centres),
        rule=rule,
        df=field("df", np.inf),
        exact=parts[0].exact,
        influence=_influence(parts),
        influence_strata=_influence_strata(parts),
        skew_factor=max(part.skew_factor for part in parts),
        studentizer=_studentizer(parts),
        diverged=field("diverged", 0),
        withheld=field("withheld", False),
        rescaled=all(part.rescaled for part in parts),
        carriers=field("carriers", np.inf),
        rounding=min(part.rounding for part in parts),
    )
    return replace(
        replication,
        posterior=_posterior(parts, replication),
        weak_ratios=_weak_ratios(parts),
        inversion=_inversion(parts),
    )


def _joined(
    parts: Sequence[Replication], values: Sequence[Any], fill: float
) -> Array | None:
    """Each part's values, joined along the axis of the terms, with `fill` for a None."""
    shapes = [np.shape(of_part) for of_part in values if of_part is not None]
    if not shapes:
        return None
    blocks = [
        np.broadcast_to(
            fill if block is None else block, (*shapes[0][:-1], len(part.estimate))
        )
        for part, block in zip(parts, values)
    ]
    return np.concatenate(blocks, axis=-1)


def _studentizer(parts: Sequence[Replication]) -> Studentizer | None:
    """Each part's own standard errors, and its covariances if the terms are few."""
    std_errors = _joined(parts, [p.studentizer and p.std_errors for p in parts], np.nan)
    if std_errors is None or std_errors.shape[1] > FEW_TERMS:
        return None if std_errors is None else Studentizer(std_errors)
    covariances, start = (
        np.where(np.eye(std_errors.shape[1]), std_errors[:, None] ** 2, np.nan),
        0,
    )
    for part in parts:
        own, start = slice(start, start + len(part.estimate)), start + len(part.estimate)
        if part.studentizer is not None and part.studentizer.covariances is not None:
            covariances[:, own, own] = part.studentizer.covariances
    return Studentizer(std_errors, covariances)


def _posterior(parts: Sequence[Replication], whole: Replication) -> Posterior | None:
    ends = np.cumsum([len(part.estimate) for part in parts])
    pieces = [
        (posterior.methods, np.arange(end - len(part.estimate), end), posterior.draws)
        for part, end in zip(parts, ends)
        if (posterior := part.posterior) is not None
    ]
    return joined_posterior(pieces, whole, generator(FIXED_SEED)) if pieces else None


def _inversion(parts: Sequence[Replication]) -> Inversion | None:
    found = [part.inversion for part in parts]
    coefficients = _joined(parts, [each and each.coefficients for each in found], np.nan)
    std_error = _joined(parts, [each and each.std_error for each in found], np.nan)
    if coefficients is None or std_error is None:
        return None
    return Inversion(coefficients, std_error)


def _weak_ratios(parts: Sequence[Replication]) -> WeakRatios | None:
    weak = [part.weak_ratios for part in parts]
    if not any(weak):
        return None
    fields: dict[str, Any] = {
        name: _joined(parts, [w and getattr(w.quotients, name) for w in weak], np.nan)
        for name in Quotients.__dataclass_fields__
    }
    differences = [w.differences if w else part for w, part in zip(weak, parts)]
    return WeakRatios(Quotients(**fields), side_by_side(differences))


def _influence(parts: Sequence[Replication]) -> Array | None:
    """Each part's influence values in rows of its own, since they may be of other groups.

    That keeps each term's acceleration. A contrast across fits gets that of independent
    terms, which is near 0 for the difference of like ones.
    """
    if all(part.influence is None for part in parts):
        return None
    blocks = []
    for part in parts:
        if part.influence is None:
            blocks.append(np.zeros((1, len(part.estimate))))
        else:  # A function's values are known only up to a factor.
            size = np.linalg.norm(part.influence, axis=0)
            scale = np.nan_to_num(part.spread) / np.where(size > 0, size, np.inf)
            blocks.append(part.influence * scale)
    return block_diag(*blocks)


def _influence_strata(parts: Sequence[Replication]) -> tuple[Array, Array] | None:
    """The strata of the rows of `_influence`, if every part has them."""
    strata, sizes = [], np.empty(0, np.intp)
    for part in parts:
        if part.influence is None or part.influence_strata is None:
            return None
        strata.append(len(sizes) + part.influence_strata[0])
        sizes = np.r_[sizes, part.influence_strata[1]]
    return np.concatenate(strata), sizes


def _defaults(parts: Sequence[Defaults], replication: Replication) -> Defaults:
    """Each term's record as it was, and a method for the contrasts between them."""
    usual, methods = parts[0].usual, {part.usual.method for part in parts}
    if len(methods) > 1:
        method = "t" if replication.influence is None else "widened"
        if all(map(is_studentized, methods)):
            method = "symmetric"
        elif not all(
            is_studentized(name) or name in ("t", "widened", "inverted") for name in methods
        ):
            method = "cheap" if "cheap" in methods else "percentile"
        usual = Choice(method if replication.is_distribution else "t", _DIFFERENT_METHODS)
    return Defaults(
        tuple(term for part in parts for term in part.terms),
        usual,
        parts[0].level,
        parts[0].allowed,
        positive=all(part.positive for part in parts),
    )


def _description(parts: Mapping[str, Inference]) -> Description:
    first = next(iter(parts.values())).description
    nulls, comparisons = [], []
    for part in parts.values():
        about, k = part.description, len(part.names)
        tested = np.broadcast_to(about.testable, k) & (not part.defaults.positive)
        nulls += np.where(tested, part.nulls(None), np.nan).tolist()
        comparisons += np.isin(np.arange(k), about.comparisons).tolist()
    # Only if all the tested terms are comparisons can `testable` mark them as such.
    compares = any(comparisons) and (np.isnan(nulls) != comparisons).all()
    return Description(
        f"Combination of {', '.join(parts)}",
        tuple(
            line for line in first.header if line[0] in ("Scheme", "Resamples", "Variance")
        ),
        tuple(
            f"{label}: {note}"
            for label, part in parts.items()
            for note in part.description.notes
        ),
        tuple(comparisons) if compares else True,
        _facets(parts),
        null=tuple(nulls),
        account=_account(parts),
        record=first.record,
    )


def _account(parts: Mapping[str, Inference]) -> Account:
    """The first fit's account, with each fit's own sentence on weights if they differ."""
    accounts = {label: part.description.account for label, part in parts.items()}
    first = next(iter(accounts.values()))
    if all(account.weights == first.weights for account in accounts.values()):
        return first
    sentences = (
        f'For "{label}": {account.weights}'
        for label, account in accounts.items()
        if account.weights
    )
    return replace(first, weights=" ".join(sentences))


def _facets(parts: Mapping[str, Inference]) -> Facets:
    """Each term's fit, and then the facets that all the fits have, or else its name."""
    fits = tuple(label for label, part in parts.items() for _ in part.names)
    of_parts = [dict(part.description.facets) for part in parts.values()]
    names = list(of_parts[0])
    if names and "fit" not in names and all(list(facets) == names for facets in of_parts):
        inner = [(n, tuple(v for facets in of_parts for v in facets[n])) for n in names]
    elif len(fits) > len(parts):
        inner = [("term", tuple(name for part in parts.values() for name in part.names))]
    else:
        inner = []
    return (("fit", fits), *inner)
