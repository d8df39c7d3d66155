"""One whole analysis: a target and a scheme in, a finished result out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._data.terms import chosen_terms
from .._notes import Note, warn_once
from .._process import one_blas_thread
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from ..inference._inference import Defaults, Description, Inference
from ..inference._replication import Replication
from ..schemes._base import Scheme
from ..targets import Target
from ..targets._statistic import Presentation
from .choice import choose_method, default_interval
from .completion import complete
from .dependence import Dependence
from .engine import Engine
from .findings import header, report
from .guards import guard
from .options import Options
from .progress import Progress
from .resampling import resample


@dataclass(frozen=True, eq=False)
class Analysis:
    """The finished result of `analyse`."""

    plan: Plan
    names: tuple[str, ...]
    replication: Replication
    defaults: Defaults
    header: tuple[tuple[str, str], ...]
    notes: tuple[Note, ...]
    engine: str
    """The name of the kernel that ran, or "refit"."""
    refit_reason: str | None
    n_resamples: int
    n_failed: int
    fits: list[Any]
    """The first resamples' fits, if any were asked for."""
    chosen: Array | None = None
    """The positions of the terms of interest, unless all are."""
    presentation: Presentation = field(default_factory=Presentation)

    def with_notes(self, *notes: Note) -> Analysis:
        return replace(self, notes=(*self.notes, *notes))

    def inference(self, title: str, *, testable: bool = True) -> Inference:
        """The result as it is stored. Making it gives the fit's warnings."""
        warn_once(self.notes)
        texts = tuple(note.text for note in self.notes)
        own = self.presentation
        title += f": {own.what}" * bool(own.what)
        about = Description(
            title,
            self.header,
            texts,
            testable and own.null is not None,
            own.facets,
            own.curve,
            own.null,
            own.one_unit,
        )
        defaults = (
            replace(self.defaults, bounds=(0.0, 1.0)) if own.of_shares else self.defaults
        )
        whole = Inference(self.replication, self.names, defaults, about)
        result = whole if self.chosen is None else whole.selected(self.chosen)
        return result.exponentiated() if own.exponentiate else result


def analyse(
    target: Target, scheme: Scheme, options: Options, seed: int, keep: int = 0
) -> Analysis:
    """Choose the method, run, complete and report. `keep` resamples' fits are kept."""
    chosen, ignored = (
        chosen_terms(options.terms, target.names),
        np.ones(len(target.names), bool),
    )
    ignored[slice(None) if chosen is None else chosen] = False
    # Idle BLAS threads spin for a while, and would take cores from a kernel.
    may_use_kernel = options.engine == "auto" and target.form() is not None
    with one_blas_thread(may_use_kernel), Progress(options.progress) as progress:
        engine = Engine(target, options, seed, progress)
        scheme = scheme._settled(Dependence(engine))
        plan = scheme._plan(target.data, target, generator(seed, Stream.PLAN))
        if plan.moves_rows():
            target.rehearse(plan)
        method = choose_method(target, plan, options)
        run = resample(engine, scheme, plan, method, keep, ignored)
        replication = complete(engine, plan, method, run)
        rounding = replication.negligible & (replication.std_error > 0)
        heard, ignored = (
            replication.muted(ignored | rounding),
            ignored | rounding & ~replication.constant,
        )
        defaults, remarks = default_interval(target, method, heard, options)
        notes = [
            *guard(target, plan, method, heard),
            *report(target, plan, method, run, heard, defaults, ignored),
        ]
    return Analysis(
        plan=plan,
        names=target.names,
        replication=replication,
        defaults=defaults,
        header=header(plan, run),
        notes=(
            *target.data.notes,
            *target.notes,
            *plan.notes,
            *run.notes,
            *remarks,
            *notes,
        ),
        engine=run.engine,
        refit_reason=run.refit_reason,
        n_resamples=run.outcome.size
        if replication.is_distribution
        else len(replication.replicates),
        n_failed=run.outcome.n_failed,
        fits=run.fits,
        chosen=chosen,
        presentation=target.presentation,
    )
