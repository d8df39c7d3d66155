"""An analysis under clusters that cross, as three ordinary ones.

An entry point analyses its data once for each of the `clusterings`, so that every check and
kernel works as it does for one. `across_clusterings` makes one result of the three, whose
variance is that of `inference/_two_way.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._checks import listing
from .._data.dataset import Data, refuse
from .._data.fingerprints import fingerprint
from .._notes import Note
from .._resamples.facts import Principle
from .._resamples.plan import Plan
from ..exceptions import ReliabilityWarning
from ..inference._two_way import two_way
from .stages import Analysis

SAME_FIT = 1e-6
"""The three fits to all the data must agree to this share of a standard error, and of the
estimate."""
_METHOD = (
    "The data were resampled by each of two clusterings and by their combinations. The "
    "variance is the sum of the first two less the third (Cameron, Gelbach and Miller "
    "2011), and at least either of the first two."
)


def crossed(ways: Sequence[Data]) -> list[Data]:
    """The data under each clustering, marked with the two that cross if there are three."""
    if len(ways) == 1:
        return list(ways)
    remedy = "Leave it out, or pass one column of groups."
    refuse(ways[0], "Clustering in two ways", remedy, "Samples", "strata")
    if ways[0].sampled_shares is not None or ways[0].counted:
        what = "counts as weights" if ways[0].counted else "population_size"
        raise ValueError(f"Clustering in two ways cannot honour {what}. {remedy}")
    first, second = ways[0].groups, ways[1].groups
    assert first is not None and second is not None
    return [replace(data, crossed=(first, second)) for data in ways]


def across_clusterings(analyses: Sequence[Analysis]) -> Analysis:
    """The analysis of the only clustering, or the two-way one from those of all three."""
    first, *others = analyses
    if not others:
        return first
    _check_one_fit(analyses)
    runs = [analysis.replication for analysis in analyses]
    replication = two_way(runs, [_correction(analysis.plan) for analysis in analyses])
    notes = [note for analysis in analyses for note in analysis.notes]
    if any(run.weak_ratios is not None for run in runs):
        text = (
            "A denominator may be near 0, where this interval of a ratio is unreliable. "
            "Take the two means as terms, and their ratio by distribution_.apply."
        )
        notes.append(Note(text, ReliabilityWarning))
    constant = runs[0].constant & runs[1].constant & replication.supported
    if constant.any():
        replication = replace(replication, withheld=constant | ~replication.supported)
        text = (
            f"{listing(np.array(first.names)[constant])} never varies, and gets no "
            "interval under two-way clusters. A share of 0 or 1 gets one from a single "
            "column of groups."
        )
        notes.append(Note(text, ReliabilityWarning))
    counts = [f"{analysis.plan.n_units:,}" for analysis in analyses]
    label = first.plan.label.replace(
        f"{counts[0]} clusters", f"{counts[0]} by {counts[1]} crossed clusters"
    )
    if any(analysis.plan.n_buckets for analysis in analyses):
        label += ", in buckets where the units are many"
    n_resamples = sum(analysis.n_resamples for analysis in analyses)
    n_failed = sum(analysis.n_failed for analysis in analyses)
    count = " + ".join(f"{analysis.n_resamples:,}" for analysis in analyses)
    if n_failed:
        count += f", of which {n_failed:,} failed"
    header = dict(first.header) | {"Scheme": label, "Resamples": count}
    records = [analysis.record for analysis in analyses]
    slowest = next((a for a in analyses if a.refit_reason is not None), first)
    return replace(
        first,
        replication=replication,
        account=replace(first.account, corrections=(_METHOD,)),
        header=tuple(header.items()),
        notes=tuple(dict.fromkeys(notes)),
        engine=slowest.engine,
        refit_reason=slowest.refit_reason,
        n_resamples=n_resamples,
        n_failed=n_failed,
        record=replace(
            max(records, key=lambda record: record.n_resamples),
            seed=first.record.seed,
            rows=first.record.rows,
            chunks=fingerprint([(record.chunks, record.n_resamples) for record in records]),
            plan=fingerprint([record.plan for record in records]),
            obstacle=next(filter(None, (record.obstacle for record in records)), None),
        ),
    )


def _correction(plan: Plan) -> float:
    """G / (G - 1) where G clusters are drawn, whose variance has the divisor G."""
    draws_units = plan.principle in (Principle.UNITS, Principle.POSTERIOR)
    return 1 + 1 / plan.df if draws_units else 1.0


def _check_one_fit(analyses: Sequence[Analysis]) -> None:
    """Raise unless the three runs are of one estimate, and their variances can be added."""
    first = analyses[0].replication
    for analysis in analyses:
        run = analysis.replication
        if run.weights is not None or run.centre is not None or run.moments is not None:
            raise ValueError(
                f"This scheme ({analysis.plan.label}) cannot cluster in two ways. Use the "
                "default one."
            )
        same = analysis.names == analyses[0].names and np.allclose(
            run.estimate,
            first.estimate,
            SAME_FIT,
            SAME_FIT * np.nan_to_num(first.spread),
            True,
        )
        if not same:
            raise ValueError(
                f"The estimate of {listing(analysis.names)} depends on which column of "
                "groups it is given, as a search with GroupKFold does. Give that step "
                "folds of its own."
            )
