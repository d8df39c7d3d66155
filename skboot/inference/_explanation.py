"""The paragraph of `explain`: what was done and why, in words that fit in a paper.

It is put together from what the result stores: the header of its summary, an `Account` of
the resampling, and each term's record. Terms with the same method, reason and scale share a
sentence. The methods describe themselves, in the table of `intervals/`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import listing
from ._defaults import Defaults, TermInterval
from ._procedure import ConfidenceProcedure
from ._quotients import FIELLER
from ._scales import NAMED
from .intervals import METHODS, is_studentized

MOST_NAMED = 6
"""A sentence names at most this many terms. `term_intervals` lists them all."""


@dataclass(frozen=True)
class Account:
    """What `explain` says of a fit's resampling, beyond the header of its summary."""

    resampling: str = "resampling"
    """The kind of resampling, with its source, to follow "were computed by"."""
    std_errors: str = ""
    """A sentence on where each resample's standard error came from, if it has one."""
    corrections: tuple[str, ...] = ()
    """Sentences on whatever else was done to the replicates."""
    weights: str = ""
    """A sentence on the rows' weights, if they have any."""


PLAIN_ACCOUNT = Account()
"""The account of a result that was stored before there were any."""


def explanation(
    names: Sequence[str],
    header: Mapping[str, str],
    account: Account,
    defaults: Defaults,
    procedure: ConfidenceProcedure,
    is_tested: bool,
) -> str:
    """The paragraph for the terms `names`. If `is_tested`, it defines their p-values."""
    # In a sentence, "9 clusters of 90 rows" would read as 90 in each.
    scheme = header["Scheme"].replace("clusters of", "clusters with a total of")
    sentences = [
        f"Standard errors and {100 * defaults.level:g}% intervals were computed with "
        f"skboot, by {account.resampling}.",
        f"The scheme was: {scheme}.",
        f"The number of resamples was {header['Resamples']}.",
    ]
    if account.weights:
        sentences.append(account.weights)
    if "Variance" in header:
        sentences.append(f"The rule for the variance was: {header['Variance']}.")
    sentences += account.corrections
    replication = procedure.replication
    if (n_missing := len(replication.replicates) - np.min(replication.n_valid)) > 0:
        sentences.append(f"Up to {n_missing:,} of the resamples gave no value for a term.")
    sentences += _methods(names, defaults.terms)
    if procedure.terms_of(is_studentized).any() and account.std_errors:
        sentences.append(account.std_errors)
    heeded = ~procedure.replication.negligible
    sentences += [note.text for note in procedure.notes(names, heeded)]
    if np.isfinite(defaults.range.of_each(len(names))).any():
        sentences.append("No interval extends beyond the values that its term can have.")
    if is_tested:
        sentences.append(
            "A p-value is the least error rate at which the interval leaves out the null "
            "value."
        )
    return " ".join(sentences)


def _methods(names: Sequence[str], terms: Sequence[TermInterval]) -> Iterator[str]:
    """Sentences on each method, the terms that have it, and why."""
    groups: dict[tuple[str, str, str | None], list[str]] = {}
    for name, term in zip(names, terms):
        groups.setdefault((term.method, term.reason, term.scale), []).append(name)
    for (method, reason, scale), members in groups.items():
        whose = "The interval"
        if len(groups) > 1:
            whose = f"For {listing(members, MOST_NAMED)}, the interval"
        yield f"{whose} is {METHODS[method].description}."
        yield f'This method ("{method}") was used because {reason}.'
        if scale == FIELLER:
            yield (
                "Since the denominator may be near 0, that method was applied to the "
                "difference of numerator and denominator, and its critical values were "
                "used in the interval of Fieller (1954), which can be unbounded."
            )
        elif scale is not None:
            yield f"It was computed on the {NAMED[scale].label} scale, and mapped back."
