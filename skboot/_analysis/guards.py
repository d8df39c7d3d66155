"""Trials that find faults in any target, at a handful of evaluations for each fit.

They know nothing of what the target is, and a target whose form runs no user's code needs
none. `stages.analyse` calls `guard` after the run, when standard errors give a scale. Each
fault makes the replicates wrong with no error raised, and becomes a note:

- Switching: terms change sign or trade places between resamples, as components do.
- Mismatch: the data's own rows, taken as a resample, do not give the estimate.
- Order: shuffling the units moves a term, though the scheme ignores their order.
- Merged copies: the target treats copies of a unit as one, as a groupby does.
- Kinks: a term is near a point where it has no derivative. `kinks.py` has that trial.
"""

from collections.abc import Iterator

import numpy as np

from .._checks import Array, listing
from .._data.columns import columns_of, label_codes
from .._data.dataset import Data
from .._data.numbers import equal_terms, same_numbers
from .._notes import Note
from .._resamples.plan import Plan
from .._resamples.seeds import FIXED_SEED
from ..exceptions import ReliabilityWarning
from ..inference._replication import Replication
from ..inference._switching import switching_terms
from ..inference._thresholds import VERY_FEW_RESAMPLES
from ..schemes._units import Units
from ..targets import Target
from ..targets._identifiers import with_copies
from ..targets._model import BaseModelTarget
from .kinks import kinks
from .preparation import Preparation

FAR = 0.3
"""A term has moved if it has gone this many standard errors."""
VERY_FAR = 4
"""A shuffle that moves a term this many standard errors, beyond nearly all replicates,
earns a warning and not only a note."""
SHUFFLES = 3
"""The orders to try. One may leave a term as it was by chance, and each costs a fit."""
MOST_LEVELS = 100
"""A column with more distinct values than this is not taken for labels."""
GLANCE_ROWS = 4 * MOST_LEVELS
"""The leading rows whose values are counted, so that a long column is ruled out cheaply."""
MOST_LABEL_COLUMNS = 4
"""The search for labels stops at this many columns, to stay cheap on wide data."""
COMMON_TIES = 0.1
"""A term is like an extreme if this share of its replicates equal the estimate. For a
maximum the share is about 63%, and for a smooth term 0."""
COPY_PATTERNS = ((2, 0), (2, 1), (3, 0), (3, 1), (5, 0))
"""Pairs (every, first) for `with_copies`. One pattern may leave a term unmoved by chance.
"""
UNMOVED = 1e-3
"""Copies have left a term alone if it is within this many standard errors. Repeating half
of the units moves a mean by about a third of one."""
HALF_CENTRE = 1.15
HALF_REACH = 0.5
"""Half of the data must give 1.15 times the estimate, give or take 0.5 times its size. That
range holds an average's factor of 1, and leaves out a total's factor of a half."""


def guard(
    target: Target,
    plan: Plan,
    preparation: Preparation,
    replication: Replication,
    seed: int,
) -> Iterator[Note]:
    """Yield a note for each fault that the trials find.

    The trials of order and of copies are made only if there is no mismatch, and if the
    target has a remedy to offer. That of copies is also skipped once the order has been
    found to matter.
    """
    if preparation.form is not None and not preparation.form.runs_users_code:
        return
    yield from _switching(target, replication)
    if not plan.moves_rows():
        return
    data, estimate = target.data, replication.estimate
    recomputed = target.trial(data.take(np.arange(data.n)))
    if (moved := _moved(replication, recomputed)).any():
        yield from _mismatch(target, recomputed, moved)
        return
    # A quantile or a selector has kinks by its nature, and has the interval for that.
    if same_numbers(estimate, recomputed) and not preparation.facts.rough:
        yield from kinks(target, plan, replication, seed)
    if remedy := target.order_remedy():
        order_notes = []
        if not plan.serial and same_numbers(estimate, recomputed):
            order_notes = list(_order_dependence(target, replication, remedy))
        if order_notes:
            yield from order_notes
        elif plan.repeats_rows:
            yield from _merged_copies(target, replication)


def _moved(replication: Replication, values: Array, reach: float = FAR) -> Array:
    """A mask of the terms whose `values` are over `reach` standard errors off: (k,)."""
    estimate = replication.estimate
    with np.errstate(invalid="ignore"):
        far = np.abs(values - estimate) > reach * replication.std_error
    return far & ~equal_terms(estimate, values) & (replication.std_error > 0)


def _named(target: Target, flags: Array) -> str:
    """The names of the terms in a mask, as a phrase."""
    return listing(np.array(target.names)[flags])


def _switching(target: Target, replication: Replication) -> Iterator[Note]:
    """Yield a warning if some terms seem to change sign or place between resamples."""
    # Two like features may truly take each other's place, but then one of them is 0.
    if isinstance(target, BaseModelTarget) and target.selects:
        return
    if (switching := switching_terms(replication)).any():
        text = (
            f"From one resample to the next, {_named(target, switching)} seem(s) to change "
            "sign or trade places with another term, as components and unsorted groups do. "
            "Fix their order and signs in the statistic, or name them."
        )
        yield Note(text, ReliabilityWarning)


def _mismatch(target: Target, recomputed: Array, moved: Array) -> Iterator[Note]:
    """Yield a warning on why the data's own rows gave `recomputed`, not the estimate."""
    if same_numbers(np.sort(target.estimate), np.sort(recomputed)):
        text = (
            f"{target.label} returns its values in another order each time, so the terms "
            "are mixed up. Sort them, or return a dict or a Series."
        )
        yield Note(text, ReliabilityWarning)
    # If two trials differ, it has randomness of its own, and that is all that was seen.
    elif same_numbers(recomputed, target.trial(target.data.take(np.arange(target.data.n)))):
        text = (
            f"Taken as a resample, the data's own rows do not give the estimate of "
            f"{_named(target, moved)}, so the replicates are those of something else. "
            f"Check whether {target.label} keeps state between calls, and pass a function "
            "that builds and fits it afresh."
        )
        cause = target.explain_mismatch() if isinstance(target, BaseModelTarget) else None
        yield cause or Note(text, ReliabilityWarning)


def _order_dependence(
    target: Target, replication: Replication, remedy: str
) -> Iterator[Note]:
    """Yield a note if shuffling the units within their strata moves a term.

    It is a warning if the data hold labels, if the terms only trade places or signs, or if
    one moves very far.
    """
    data, rng = target.data, np.random.default_rng(FIXED_SEED)
    units = Units.of(data)
    labels = _label_columns(data)
    first_rows = units.rows(np.arange(units.count))[np.cumsum(units.sizes) - units.sizes]
    strata = [] if units.stratum is None else [units.stratum]
    moved = np.zeros(len(target.names), dtype=bool)
    grave = bool(labels)
    n_shuffles = SHUFFLES if len(replication.replicates) >= VERY_FEW_RESAMPLES else 1
    for shuffle in range(n_shuffles):
        # Chance often leaves the first label first. So one order meets them all in reverse.
        reverse = [-codes[first_rows] for codes in labels[::-1]] if shuffle == 0 else []
        order = np.lexsort([rng.permutation(units.count), *reverse, *strata])
        values = target.trial(units.take(data, order))
        moved_now = _moved(replication, values)
        moved |= moved_now
        swapped = same_numbers(np.sort(np.abs(target.estimate)), np.sort(np.abs(values)))
        if (moved_now.any() and swapped) or _moved(replication, values, VERY_FAR).any():
            grave = True
    if moved.any():
        text = (
            f"Shuffling the {units.name} changes {_named(target, moved)}, but this scheme "
            f"takes their order to mean nothing. {remedy}"
        )
        # With no labels to meet, the order may only pick some rows, which is harmless.
        yield Note(text, ReliabilityWarning if grave else None)


def _label_columns(data: Data) -> list[Array]:
    """The integer codes, each (n,), of the first few columns that repeat their values."""
    labels: list[Array] = []
    for _, values in columns_of(data):
        if len(values) != data.n:
            continue
        glance = label_codes(np.asarray(values)[:GLANCE_ROWS])
        if glance is not None and 0 < glance.max() < min(MOST_LEVELS, data.n / 2):
            codes = label_codes(values)
            if codes is not None:
                labels.append(codes)
        if len(labels) == MOST_LABEL_COLUMNS:
            break
    return labels


def _merged_copies(target: Target, replication: Replication) -> Iterator[Note]:
    """Yield a warning if the target seems to merge the copies of a unit.

    The sign is a term that varies between resamples, but that further copies of rows either
    do not move at all, or inflate.
    """
    data = target.data
    # An extreme is unmoved by copies too, but its replicates often equal the estimate.
    tied_share = (replication.errors == 0).mean(axis=0)
    unmoved = (replication.std_error > 0) & (tied_share < COMMON_TIES)
    for every, first in COPY_PATTERNS:
        if unmoved.any():
            values = target.trial(data.take(with_copies(data, every, first)))
            unmoved &= equal_terms(replication.estimate, values)
            # Far from 0, a term can move by standard errors and keep eight digits.
            change = np.abs(values - replication.estimate)
            unmoved &= ~(change > UNMOVED * replication.std_error)
    if (merged := unmoved | _grows_with_copies(target, replication)).any():
        text = (
            f"Copies of a row or cluster seem to merge in {_named(target, merged)}, as "
            "after a groupby or drop_duplicates, and then the standard error is wrong. "
            "Copies get ids of their own only if the ids are a column that is used for "
            "nothing else. Or reduce the data to one row for each id first."
        )
        yield Note(text, ReliabilityWarning)


def _grows_with_copies(target: Target, replication: Replication) -> Array:
    """A mask of the terms that grow with copies, like totals, but not with rows: (k,).

    Copying every unit doubles such a term, or quadruples it if it is a square. Yet half of
    the units give about the estimate. A mean of the sums by id does that.
    """
    data, estimate = target.data, replication.estimate
    doubled = target.trial(data.take(with_copies(data, every=1)))
    grows = equal_terms(2 * estimate, doubled) | equal_terms(4 * estimate, doubled)
    grows &= estimate != 0
    if grows.any():
        unit = data.unit_codes
        for side in (0, 1):
            half = target.trial(data.take(np.flatnonzero(unit % 2 == side)))
            grows &= np.abs(half - HALF_CENTRE * estimate) < HALF_REACH * np.abs(estimate)
    return grows
