"""Each resample's own standard error: by formula, user's function or inner loop.

A studentized interval divides each replicate's error by a standard error computed from the
same resample. `preparation.py` has decided where those come from, and `standard_errors`
builds that source. `resampling.resample` attaches it to the job before the run, and
collects a `Studentizer` from it afterwards.

`ByFormula` computes covariances from influence values, beside the replicates and with no
further fits. `WithStandardErrors` wraps the target, so that each refit also calls the
user's function or runs an inner bootstrap.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from .._data.dataset import Data
from .._data.numbers import finite
from .._data.terms import Terms
from .._forms.base import Formula, StatisticForm
from .._forms.sandwiches import FixedInfluence, Sandwich, sandwich_for
from .._forms.statistics.moments import Mean
from .._resamples.batch import Batch
from .._resamples.chunks import parts
from .._resamples.computable import Computable, Diverged
from .._resamples.plan import Plan
from .._resamples.seeds import Stream, generator
from .._resamples.stack import Arrays
from ..inference._replication import Replication, Studentizer
from ..schemes._base import Scheme
from ..targets import Target
from .dependence import by_period
from .engine import Engine
from .influence import by_formula, of_runs
from .preparation import Preparation, Studentizing
from .runner import Job, Outcome, run

INNER_RESAMPLES = 50
"""The size of each inner bootstrap. It multiplies the cost, and gives a standard error to
about 10% if the replicates are normal."""
MOST_COVARIANCES = 30
"""Up to this many terms, each resample's whole covariance is kept for contrasts."""


class StandardErrors:
    """A source of each resample's standard errors. This base gives none."""

    def attach(self, job: Job) -> Job:
        """The job, changed so that it computes standard errors beside the replicates."""
        return job

    def collect(self, outcome: Outcome, replication: Replication) -> Studentizer | None:
        """The standard errors of the data and of each resample, from that job's outcome."""
        return None

    def target_fits(self, outcome: Outcome) -> list[Any]:
        """The fits that the run kept, as the original target made them."""
        return outcome.fits


def standard_errors(
    engine: Engine, scheme: Scheme, plan: Plan, preparation: Preparation
) -> StandardErrors:
    """The source of each resample's standard errors that the preparation calls for."""
    if preparation.studentizing is Studentizing.REFITS:
        return WithStandardErrors(engine.target, scheme, engine.options.std_error)
    if preparation.studentizing is Studentizing.LINEARIZED:
        # To first order, the error is the mean of these values, one for each period.
        data = plan.data
        formula = preparation.form and preparation.form.formula()
        if data.groups is not None and isinstance(formula, StatisticForm):
            influence = data.n_units * by_period(
                np.nan_to_num(formula.data_influence), data
            )
        else:
            influence = of_runs(engine, data.n_units)
        of_means = StatisticForm(Mean(), Arrays(influence))
        return ByFormula(of_means, plan, chosen=preparation.chosen)
    if (sandwich := preparation.likelihood) is not None:
        return ByFormula(
            sandwich.form.linear, plan, chosen=preparation.chosen, sandwich=sandwich
        )
    if preparation.studentizing is not None and preparation.formula is not None:
        quick = preparation.studentizing is Studentizing.LEADING
        return ByFormula(preparation.formula, plan, quick=quick, chosen=preparation.chosen)
    return StandardErrors()


@dataclass
class ByFormula(StandardErrors):
    """Covariances from influence values, added up over what the scheme resamples.

    They are the same whichever engine computes the replicates.
    """

    formula: Formula
    plan: Plan
    contrast: Array | None = None
    """A matrix R, (r, k), if the covariances of R times the terms are wanted instead."""
    quick: bool = False
    """Whether to follow only the most influential rows, where all would be stacked."""
    chosen: Array | None = None
    """The positions of the terms of interest, unless all are. Only theirs are kept."""
    sandwich: Sandwich | None = None
    """By default, the formula's own for the plan's units, if it has one."""

    def __post_init__(self) -> None:
        if self.sandwich is not None or (units := self.plan.sampling_units()) is None:
            return
        if not (self.quick and self.plan.n_buckets):  # An exact one reads every unit.
            self.sandwich = sandwich_for(self.formula, units)
        if self.sandwich is None and self.quick:
            influence = by_formula(self.plan, self.formula)
            self.sandwich = FixedInfluence(units.in_order(influence), units)

    def __call__(self, batch: Batch, part: slice, replicates: Array) -> Array:
        """The covariances of a part of the batch, in the shape that `_reduced` gives.

        A sandwich needs only the units that were drawn. Without one, the resamples' rows
        are stacked. Either way it works in pieces, to bound the memory.
        """
        formula, sandwich = self.formula, self.sandwich
        wanted = range(batch.size)[part]
        if sandwich:
            cells = sandwich.cells
        else:
            cells = max(formula.arrays.X.size, formula.data_influence.size)
        pieces = []
        for piece in parts(len(wanted), cells):
            resamples = slice(wanted.start + piece.start, wanted.start + piece.stop)
            if sandwich is None:
                stack = batch.stack(resamples, formula.arrays)
                pieces.append(self._reduced(self.plan.resample_covariances(formula, stack)))
            else:
                drawn = batch.unit_draws(resamples, sandwich.chosen)
                pieces.append(self._reduced(sandwich.at(drawn, replicates[piece])))
        return np.concatenate(pieces)

    def _of_data(self) -> Array:
        """The covariance of the data themselves, shaped like a batch of one resample."""
        if self.sandwich is not None:
            return self._reduced(self.sandwich(None))
        return self._reduced(self.plan.data_covariance(self.formula)[None])

    def attach(self, job: Job) -> Job:
        return replace(job, auxiliaries={**job.auxiliaries, "covariance": self})

    def covariances(self, outcome: Outcome) -> Array:
        """The covariances of the data and then of each resample: (1 + B, k, k).

        See `_reduced` for the shape with a contrast, or with many terms.
        """
        with np.errstate(all="ignore"):
            return np.concatenate([self._of_data(), outcome.auxiliary("covariance")])

    def collect(self, outcome: Outcome, replication: Replication) -> Studentizer:
        covariances = self.covariances(outcome)
        if covariances.ndim == 3:
            studentizer = Studentizer.of(covariances)
        else:  # Only the variances were kept.
            studentizer = Studentizer(np.sqrt(covariances))
        return studentizer.among(len(replication.estimate), self.chosen)

    def _reduced(self, covariances: Array) -> Array:
        """The part of some covariances, (b, k, k), that is worth storing.

        With a contrast it is R V R', (b, r, r). Otherwise it is all of them, or only the
        variances, (b, k), if the terms are many.
        """
        if self.contrast is not None:
            return self.contrast @ covariances @ self.contrast.T
        if self.chosen is not None:
            covariances = covariances[:, self.chosen[:, None], self.chosen]
        if covariances.shape[1] <= MOST_COVARIANCES:
            return covariances
        return np.diagonal(covariances, axis1=1, axis2=2).copy()


class WithStandardErrors(Computable, StandardErrors):
    """A target whose k terms are followed by their k standard errors.

    Those come from the user's `function`, or if that is None, from an inner bootstrap of
    each resample under the same scheme.
    """

    def __init__(
        self, target: Target, scheme: Scheme, function: Callable[..., Any] | None
    ) -> None:
        self.target, self.scheme, self.function = target, scheme, function
        self.estimate = np.tile(target.estimate, 2)
        self.keeps_infinity = target.keeps_infinity
        self.std_error: Array | None = None
        """The function's standard errors for the data themselves: (k,)."""
        if function is not None:
            fit = target.fit(target.data.copy(), target.seed)
            self.aligner = Terms(function(*target.arguments(fit, target.data.copy())), "")
            self.std_error = self._in_order(self.aligner.estimate)
            if len(self.std_error) != len(target.names) or (self.std_error < 0).any():
                raise ValueError(
                    f"std_error must return {len(target.names)} non-negative number(s), "
                    f"one for each term, but returned {self.std_error}."
                )

    def attach(self, job: Job) -> Job:
        return replace(job, target=self)

    def collect(self, outcome: Outcome, replication: Replication) -> Studentizer:
        of_data = replication.spread if self.std_error is None else self.std_error
        of_resamples = np.vstack(outcome.values)[:, len(of_data) :]
        return Studentizer(np.vstack([of_data, of_resamples]))

    def target_fits(self, outcome: Outcome) -> list[Any]:
        return [fit for fit, _ in outcome.fits]

    def labelled(self, resample: Data) -> Data:
        return self.target.labelled(resample)

    def nothing_estimated(self) -> Exception:
        return self.target.nothing_estimated()

    def _in_order(self, values: Array) -> Array:
        """The function's values in the order of the terms, if it names the same ones."""
        names = self.aligner.names
        if set(names) != set(self.target.names):
            return values
        return values[[names.index(name) for name in self.target.names]]

    def fit(self, data: Data, seed: int) -> tuple[Any, int]:
        """The target's fit, and the seed, which the inner bootstrap needs again."""
        # The resample is used again, so a function must not get the chance to sort it.
        return self.target.fit(data.copy(), seed), seed

    def _with_errors(self, error: Diverged) -> Diverged:
        """The same divergence, with its limits repeated to cover all 2k columns."""
        return Diverged(str(error), np.resize(error.limits, len(self.estimate)))

    def terms(self, fit: tuple[Any, int], data: Data) -> Array:
        """One resample's terms and then their standard errors: (2k,)."""
        fit, seed = fit
        try:
            values = self.target.terms(fit, data)
        except Diverged as error:
            raise self._with_errors(error) from None
        if not np.isfinite(values).any():
            return np.tile(values, 2)
        if self.function is not None:
            returned = self.function(*self.target.arguments(fit, data))
            return np.concatenate([values, self._in_order(self.aligner.align(returned))])
        plan = self.scheme._plan(data, self.target, generator(seed, Stream.PLAN))
        inner = run(Job(plan, self.target, seed), INNER_RESAMPLES)
        std_errors = Replication(finite(values), np.vstack(inner.values)).spread
        return np.concatenate([values, std_errors])
