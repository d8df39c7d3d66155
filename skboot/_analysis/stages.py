"""One whole analysis: a target and a scheme in, a distribution out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import Array, is_auto
from .._forms.base import Form, Formula, StatisticForm
from .._notes import Note, warn_once
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from ..exceptions import MonteCarloWarning
from ..inference._binning import Bins
from ..inference._diagnostics import diagnose, length_notes, tail_notes
from ..inference._inference import Defaults, Description, Inference
from ..inference._intervals import STUDENTIZED, check_method
from ..inference._monte_carlo import MOST_AUTO
from ..inference._quantiles import average
from ..inference._replication import Replication, Studentizer
from ..inference._variance import JackknifeRule, VarianceRule
from ..inference._variance_choices import check_variance
from ..kernels import Kernel, Shortcut, find_kernel
from ..schemes._base import Scheme
from ..schemes._independent import IndependentPlan
from ..schemes._leave_out import LeaveOutPlan
from ..schemes._units import Units
from ..targets import Target
from . import choice as _choice
from . import findings as _findings
from .acceleration import influence_values, projected_scores
from .options import Options
from .progress import Progress
from .runner import Job, Outcome, one_blas_thread, run
from .studentize import ByFormula, WithStandardErrors, linearized

MOST_CELLS = 5 * 10**8
"""The most replicates times terms: 4 GB."""


class Analysis:
    """Runs when it is made. `keep` is the number of resamples' fits to bring back."""

    def __init__(
        self, target: Target, scheme: Scheme, options: Options, seed: int, keep: int = 0
    ) -> None:
        self.target, self.scheme = target, scheme
        self.options, self.seed = options, seed
        # Idle BLAS threads spin for a while, and would take cores from a kernel.
        with one_blas_thread(options.engine == "auto" and target.form() is not None):
            self._analyse(keep)

    def _analyse(self, keep: int) -> None:
        target, rng = self.target, generator(self.seed, Stream.PLAN)
        self.plan = plan = self.scheme._plan(target.data, target, rng)
        self._check()
        self.form = self._form(plan)
        self.formula = None if self.form is None else self.form.formula(plan)
        self.notes = [*target.data.notes, *target.notes, *plan.notes]
        with Progress(self.options.progress) as self.progress:
            self.job = self._job(keep)
            self.outcome, replication = self._resample()
            self.replication = self._completed(replication)
        self.defaults = self._defaults()
        self.notes += self._later_notes()

    @property
    def engine(self) -> str:
        return "refit" if self.job.kernel is None else self.job.kernel.name

    def inference(self, title: str, *, testable: bool = True) -> Inference:
        """The result. Making it gives the fit's warnings."""
        warn_once(self.notes)
        outcome, rule = self.outcome, self.replication.rule
        count = f"{outcome.size:,}" + (" (all)" if self.plan.exact else "")
        if outcome.n_failed:
            count += f", of which {outcome.n_failed:,} failed"
        header = [("Scheme", self.plan.label), ("Resamples", count)]
        if rule.label != VarianceRule.label:
            header.append(("Variance", rule.label))
        texts = tuple(note.text for note in self.notes)
        description = Description(title, tuple(header), texts, testable)
        return Inference(self.replication, self.target.names, self.defaults, description)

    def _check(self) -> None:
        plan, options = self.plan, self.options
        if not is_auto(options.interval):
            check_method("interval", options.interval, plan.methods)
        if plan.moves == "weights":
            self.target.check_reweighting()
        if (
            plan.size is not None
            and not plan.takes_n_resamples
            and not is_auto(options.n_resamples)
        ):
            raise ValueError(
                f"n_resamples={options.n_resamples} cannot be honoured: this scheme has "
                f'{plan.size:,} resamples. Pass n_resamples="auto".'
            )
        if plan.jackknife_factors is not None and options.variance != "ordinary":
            raise ValueError(
                f"variance={options.variance!r} has no meaning for {plan.label}. Pass "
                'variance="ordinary".'
            )
        count = options.n_resamples
        if not is_auto(count) and count * len(self.target.names) > MOST_CELLS:
            raise ValueError(
                f"n_resamples={count:,} times {len(self.target.names):,} terms is above "
                f"the limit of {MOST_CELLS:,} stored numbers. Pass fewer of either."
            )

    def _job(self, keep: int) -> Job:
        """Decide how replicates are computed, and how they are studentized."""
        plan, target, options = self.plan, self.target, self.options
        job = Job(plan, target, self.seed, raises=options.raises, keep=keep)
        asked = options.interval in STUDENTIZED
        wanted = asked or _choice.is_small(plan, len(target.names))
        if options.std_error is not None:
            check_method("interval", "studentized", plan.methods)
        if options.std_error is not None or (asked and self.formula is None):
            job.target = WithStandardErrors(target, self.scheme, options.std_error)
        elif self.formula is not None and wanted and self._allows("studentized"):
            job.auxiliaries["covariance"] = ByFormula(self.formula, plan)
        elif _choice.linearizes(plan, len(target.names), options):
            rows = LeaveOutPlan(plan.data, Units(plan.data.n, None, None))
            job.auxiliaries["covariance"] = ByFormula(
                linearized(self._auxiliary(rows)), plan
            )
        if plan.has_scores:
            job.auxiliaries["scores"] = plan.scores
        if job.target is target and not keep:
            job.kernel = self._kernel(plan, shortcuts=not job.auxiliaries)
        if plan.binned:
            job.accumulate = self._bins(job)
        return job

    def _form(self, plan: Plan) -> Form | None:
        return self.target.form(fixed_design=plan.moves == "responses")

    def _allows(self, method: str) -> bool:
        return self.plan.methods is None or method in self.plan.methods

    def _kernel(self, plan: Plan, shortcuts: bool = False) -> Kernel | Shortcut | None:
        if self.options.engine == "refit":
            return None
        return find_kernel(
            self._form(plan), plan, self.target.estimate, shortcuts=shortcuts
        )

    def _bins(self, job: Job) -> Bins:
        plain = isinstance(self.form, StatisticForm) and self.form.outer is None
        if job.kernel is None or job.kernel.name != "moments" or not plain:
            raise ValueError(
                f"Exhaustive cannot refit {self.plan.size:,} resamples; its limit is 11 "
                'rows. Up to 16 rows, pass engine="auto" and one of "mean", "var", '
                '"std", "cv", "corr" or "ratio". Otherwise use the default scheme.'
            )
        pilot = IndependentPlan(self.target.data)
        pilot.size = 2000
        # The pilot only places the bins. An exact result must not vary with the seed.
        return Bins.around(self.target.estimate, self._auxiliary(pilot, seed=0))

    def _auxiliary(self, plan: Plan, seed: int | None = None) -> Array:
        """The values on the resamples of a helper plan. Failures are just missing."""
        seed = self.seed + 1 if seed is None else seed
        job = Job(plan, self.target, seed, self._kernel(plan))
        return np.vstack(self._run(job, plan.size or 0).values)

    def _run(self, job: Job, stop: int, start: int = 0) -> Outcome:
        n_jobs = self.options.n_jobs
        return run(job, stop, start=start, n_jobs=n_jobs, progress=self.progress)

    def _resample(self) -> tuple[Outcome, Replication]:
        grows = is_auto(self.options.n_resamples) and self.plan.size is None
        count = self.plan.size or self.options.n_resamples
        if grows:
            count = _choice.first_resamples(len(self.target.names))
        outcome = self._run(self.job, count)
        while True:
            _findings.check_failures(outcome)
            replication = self._replication(outcome)
            if not grows:
                return outcome, replication
            needed = _choice.needed_resamples(replication, self._unselected(replication))
            if needed <= outcome.size:
                return outcome, replication
            if outcome.size >= MOST_AUTO:
                text = (
                    f"The replicates' tails are so heavy that {MOST_AUTO:,} resamples, the "
                    'most that "auto" takes, leave much Monte Carlo error in the '
                    'variance. Pass variance="truncated".'
                )
                self.notes.append(Note(text, MonteCarloWarning))
                return outcome, replication
            stop = min(needed, 3 * outcome.size, MOST_AUTO)
            outcome.extend(self._run(self.job, stop, start=outcome.size))

    def _replication(self, outcome: Outcome) -> Replication:
        plan, estimate = self.plan, self.target.estimate
        rule = check_variance(self.options.variance)
        if plan.jackknife_factors is not None:
            rule = JackknifeRule(*plan.jackknife_factors)
        make = partial(Replication, estimate, rule=rule, df=plan.df, exact=plan.exact)
        if isinstance(self.job.accumulate, Bins):
            quantiles, moments, mass = self.job.accumulate.read(np.asarray(outcome.totals))
            self.lost = 1 - mass
            return make(quantiles, moments=moments)
        replicates = plan.finish(np.vstack(outcome.values)[:, : len(estimate)], estimate)
        weights = np.concatenate(outcome.probabilities) if outcome.probabilities else None
        failed = np.isnan(replicates).all(axis=1)
        self.lost = 1.0 if weights is None else float(weights[failed].sum())
        return make(replicates, weights)

    def _unselected(self, replication: Replication) -> Array:
        """The terms that a selector or a lasso often sets to zero."""
        zero = average((replication.replicates == 0) * 1.0) > 0.3
        return zero & self.target.sparse_terms

    def _completed(self, replication: Replication) -> Replication:
        """Add the centre, the standard errors and the influence values."""
        plan, centre = self.plan, self._centre()
        replication = replace(
            replication, centre=centre, studentizer=self._studentizer(replication)
        )
        if not (self._allows("bca") and self.options.accelerate):
            return replication
        count = len(replication.replicates)
        if plan.has_scores:
            influence = projected_scores(
                self.outcome.auxiliary("scores"), replication.replicates
            )
            return replace(replication, influence=influence, skew_factor=np.sqrt(count))
        rng = generator(self.seed, Stream.AUXILIARY)
        values = influence_values(plan, self.formula, count, rng, self._auxiliary)
        return replace(replication, influence=values)

    def _centre(self) -> Array | None:
        if (frequencies := self.plan.frequencies()) is None:
            return None
        if self.formula is None or self.plan.data.n <= _choice.SMALL_ROWS:
            return average(self._auxiliary(self.plan.centring(frequencies)))
        influence = np.nan_to_num(self.formula.data_influence)
        return self.target.estimate + (frequencies - 1) @ influence

    def _studentizer(self, replication: Replication) -> Studentizer | None:
        job, k = self.job, len(replication.estimate)
        if isinstance(job.target, WithStandardErrors):
            own = (
                replication.std_error
                if job.target.std_error is None
                else job.target.std_error
            )
            return Studentizer(np.vstack([own, np.vstack(self.outcome.values)[:, k:]]))
        if not isinstance(side := job.auxiliaries.get("covariance"), ByFormula):
            return None
        with np.errstate(all="ignore"):
            kept = np.concatenate([side.of_data(), self.outcome.auxiliary("covariance")])
        return Studentizer.of(kept) if kept.ndim == 3 else Studentizer(np.sqrt(kept))

    def _defaults(self) -> Defaults:
        options, plan, replication = self.options, self.plan, self.replication
        defaults = Defaults(
            options.interval, options.confidence_level, allowed=plan.methods
        )
        if not is_auto(options.interval):
            return defaults
        side = self.job.auxiliaries.get("covariance")
        by_formula = side.formula if isinstance(side, ByFormula) else None
        supplied = options.std_error is not None
        method = _choice.choose_interval(plan, self.form, by_formula, supplied)
        if method in STUDENTIZED and _choice.is_erratic(replication):
            method = _choice.plain_interval(plan)
            text = "Some resamples have a standard error of 0, so none is studentized."
            self.notes.append(Note(text))
        if not isinstance(self.form, StatisticForm) or self.form.outer is not None:
            return replace(defaults, method=method)
        statistic = self.form.statistic
        low, high = statistic.bounds
        estimate, replicates = replication.estimate, replication.replicates
        inside = (estimate > low + 1e-12) & (estimate < high - 1e-12)
        within = not ((replicates < low) | (replicates > high)).any()
        scaled = method in (*STUDENTIZED, "t", "basic") and inside.all() and within
        scale = statistic.scale if scaled else None
        return replace(defaults, method=method, scale=scale, bounds=statistic.bounds)

    def _later_notes(self) -> Iterator[Note]:
        replication, plan, method = self.replication, self.plan, self.defaults.method
        target, outcome = self.target, self.outcome
        if (
            plan.moves == "weights"
            and not replication.std_error.any()
            and target.smooth is None
        ):
            raise ValueError(
                f"{target.label} gives the same result under any weights, so it ignores "
                "them. Use the default scheme, which repeats rows instead."
            )
        yield from _findings.failure_notes(outcome, self.lost)
        if not plan.binned:
            yield from _findings.missing_notes(replication, target, outcome.n_failed)
        yield from _findings.scheme_notes(replication, plan, target)
        unselected = self._unselected(replication)
        small_m = plan.interval == "basic"
        may_use_time = plan.serial and not isinstance(self.form, Formula)
        yield from diagnose(
            replication, target.names, method, unselected, small_m, may_use_time
        )
        # The intervals of blocks are widened on purpose.
        if method in STUDENTIZED and not plan.serial:
            procedure = self.defaults.procedure(replication)
            yield from length_notes(replication, target.names, procedure)
        yield from tail_notes(replication, method, (1 - self.defaults.level) / 2)
