"""One whole analysis: a target and a scheme in, a finished result out.

`analyse` applies the scheme to the data, and then runs the stages in turn: prepare,
resample, complete, choose and report. Each is a module of this folder, and returns a value.
Every entry point of the package goes through it, and turns the `Analysis` into the
`Inference` that it stores.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from .._checks import Array
from .._data.ranges import Range
from .._data.terms import chosen_terms
from .._notes import Note, warn_once
from .._process import one_blas_thread
from .._resamples.batch import View
from .._resamples.plan import Plan
from .._resamples.record import DrawRecord
from .._resamples.seeds import Stream, generator
from ..inference._description import Description
from ..inference._explanation import Account
from ..inference._inference import Inference
from ..inference._ratios import with_weak_ratios
from ..inference._replication import Replication
from ..inference._transformations import muted
from ..schemes._base import Scheme
from ..targets import Target
from ..targets._statistic import Presentation
from .account import account_of
from .choice import Setting, setting_of
from .completion import complete
from .dependence import Dependence
from .engine import Engine
from .findings import header, report
from .guards import guard
from .ledger import Ledger
from .options import Options
from .preparation import prepare, weak_means
from .progress import Progress
from .resampling import Run, resample
from .runner import Job, draw_again
from .vetting import vetted

_BY_SHORTCUT = 'Its replicates were drawn directly, with no resamples. Pass engine="refit".'
_OF_EXACT_LAW = (
    "Its replicates are an exact law, with no resamples. Use the default scheme."
)
_OF_LAZY_TABLE = "Its table was lazy, and was reduced to sums. Load the table into memory."
_CROSS_VALIDATED = (
    "Its replicates include the variation of training. To compare models, pass them to "
    "cross_val_interval together, as a dict."
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The finished result of `analyse`."""

    plan: Plan
    names: tuple[str, ...]
    replication: Replication
    range: Range
    setting: Setting
    account: Account
    header: tuple[tuple[str, str], ...]
    notes: tuple[Note, ...]
    engine: str
    """The name of the kernel that ran, or "refit"."""
    refit_reason: str | None
    n_resamples: int
    n_failed: int
    fits: list[Any]
    """The first resamples' fits, if any were asked for."""
    record: DrawRecord
    chosen: Array | None = None
    """The positions of the terms of interest, unless all are."""
    presentation: Presentation = field(default_factory=Presentation)

    def with_notes(self, *notes: Note) -> Analysis:
        return replace(self, notes=(*self.notes, *notes))

    def inference(self, title: str, *, testable: bool = True) -> Inference:
        """The result as it is stored. Making it gives the fit's warnings."""
        shown = self.presentation
        if shown.what:
            title = f"{title}: {shown.what}"
        about = Description(
            title,
            self.header,
            tuple(note.text for note in self.notes),
            testable and shown.null is not None,
            shown.facets,
            shown.curve,
            shown.null,
            shown.one_unit,
            self.account,
            self.record,
        )
        if shown.n_comparisons:
            k = len(self.names)
            about = replace(
                about, compares=tuple(j >= k - shown.n_comparisons for j in range(k))
            )
        defaults = self.setting.defaults(self.replication, self.range)
        result = Inference(self.replication, self.names, defaults, about)
        if self.chosen is not None:
            result = result.selected(self.chosen)
        if shown.exponentiate:
            result = result.exponentiated()
        warn_once([*self.notes, *result.method_notes(result.procedure())])
        return result


def analyse(
    target: Target,
    scheme: Scheme,
    options: Options,
    seed: int,
    keep: int = 0,
    ledger: Ledger | None = None,
) -> Analysis:
    """Resample the target under the scheme. The first `keep` resamples' fits are kept.

    With a `ledger`, it goes on from the work that is entered there, and enters its own.
    """
    chosen = chosen_terms(options.terms, target.names)
    ignored = np.ones(len(target.names), bool)
    ignored[slice(None) if chosen is None else chosen] = False
    # Idle BLAS threads spin for a while, and would take cores from a kernel.
    may_use_kernel = options.engine == "auto" and target.form() is not None
    with one_blas_thread(may_use_kernel), Progress(options.progress) as progress:
        engine = Engine(target, options, seed, progress, ledger)
        scheme = scheme._settled(Dependence(engine))
        plan = scheme._plan(target.data, target, generator(seed, Stream.PLAN))
        if plan.moves_rows():
            target.rehearse(plan)
        preparation = prepare(target, plan, options)

        def run_with(engine: Engine, keep: int = 0) -> Run:
            return resample(engine, scheme, plan, preparation, keep, ignored)

        run = run_with(engine, keep)
        replication = complete(engine, plan, preparation, run)
        # Terms that vary only by rounding have no more say than those that were left out.
        unheeded = ignored | (replication.negligible & (replication.std_error > 0))
        replication, facts = vetted(
            engine, plan, preparation, run, replication, unheeded, run_with
        )
        heeded, range = muted(replication, unheeded), target.term_range()
        setting = setting_of(target, preparation, facts, heeded, options.confidence_level)
        # A term that is constant in its own right still gets a remark, unless it is
        # ignored.
        silent = ignored | (unheeded & ~replication.constant)
        notes = [
            *target.data.notes,
            *target.notes,
            *plan.notes,
            *run.notes,
            *guard(target, plan, preparation, heeded, seed),
            *report(target, plan, preparation, run, heeded, setting, silent),
        ]
    if (means := weak_means(target, plan, preparation)) is not None:
        same = replace(options, terms=None, variance="ordinary", on_failure="warn")
        if plan.size is None:
            same = replace(same, n_resamples=run.outcome.size)
        of_means = analyse(means, scheme, same, seed).replication
        replication = with_weak_ratios(of_means, replication, _of_pairs, studentized=True)
    if ledger is not None:
        ledger.n_resamples = run.outcome.size
    obstacle = _BY_SHORTCUT if run.by_shortcut else None
    obstacle = _OF_EXACT_LAW if plan.merges_resamples else obstacle
    obstacle = _CROSS_VALIDATED if options.cross_validated else obstacle
    obstacle = _OF_LAZY_TABLE if plan.data.stands_for else obstacle
    return Analysis(
        plan=plan,
        names=target.names,
        replication=replication,
        range=range,
        setting=setting,
        account=account_of(plan, preparation, replication),
        header=header(plan, run),
        notes=tuple(notes),
        engine=run.engine,
        refit_reason=run.refit_reason,
        n_resamples=(
            run.outcome.size if replication.is_distribution else len(replication.replicates)
        ),
        n_failed=run.outcome.n_failed,
        fits=run.fits,
        record=DrawRecord.of(plan, seed, run.chunks, run.outcome.size, obstacle),
        chosen=chosen,
        presentation=target.presentation,
    )


def rows_again(target: Target, scheme: Scheme, record: DrawRecord) -> Iterator[Array]:
    """The rows' positions in each resample of the fit that left this record.

    Raises at once unless these data and this scheme give just that fit's draws.
    """
    if record.obstacle is not None:
        raise ValueError(f"The fit's resamples cannot be listed. {record.obstacle}")
    seed = record.seed or 0
    plan = scheme._plan(target.data, target, generator(seed, Stream.PLAN))
    if not plan.offers(View.COUNTS):
        raise ValueError(
            f"The resamples of this scheme ({plan.label}) are not rows of the data. Use "
            "the default scheme."
        )
    again = DrawRecord.of(plan, seed, record.cuts, record.n_resamples, None)
    if (difference := record.difference(again)) is not None:
        raise ValueError(f"These are not the arguments of the fit. {difference}")
    job = Job(plan, target, seed, begun=record.cuts)
    batches = (draw_again(job, record.n_resamples, start)[0] for start, _ in record.cuts)
    rows = (batch.resample(i).positions for batch in batches for i in range(batch.size))
    return islice(rows, record.n_resamples)


def _of_pairs(means: Array) -> Array:
    """The built-in ratios, from the means of their numerators and denominators in turn."""
    return means[:, ::2] / means[:, 1::2]
