"""The work behind a `Distribution`, in the form that the rest of the package uses.

An `Inference` joins a replication, the names of its terms, their default intervals, and
what the summary says of them. It is what a fit stores. Its methods give the results for
fewer terms or for functions of them, and the summary's table.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, check_each, check_level, listing
from .._data.ranges import UNBOUNDED, Range
from .._data.terms import chosen_terms
from .._notes import Note, warn_once
from ..report._summary import Summary
from ._defaults import Defaults, Scales, TermInterval, recorded, term_intervals
from ._derived import (
    contrast_matrix,
    linear_combination,
    probed_range,
    row_function,
    transformed,
)
from ._description import QUANTITIES, Description, picked
from ._explanation import explanation
from ._kinks import function_kinks, kink_notes
from ._migration import migrated
from ._multiplicity import adjusted_p_values
from ._procedure import ConfidenceProcedure
from ._ratios import lost_ratio_notes, ratio_scale, with_weak_ratios
from ._replication import Replication, Studentizer
from ._rules import ASKED, Choice, Facts, choose
from ._scales import ScaleArgument
from ._transformations import (
    RowFunction,
    blanked,
    first_resamples,
    mapped,
    probing,
    selected,
)

LARGEST_EXPONENT = 700
"""The exponential of anything much larger overflows."""
MOST_DIFFERENTIATED = 8
"""The delta method calls a user's function once more for each term and resample, so it
stops at this many terms."""


@dataclass(frozen=True, eq=False)
class Inference:
    """A replication with the names of its terms, its defaults and its description."""

    replication: Replication
    names: tuple[str, ...]
    defaults: Defaults
    description: Description

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(state))

    def level(self, level: float | None = None) -> float:
        """The given confidence level, checked, or that of the fit."""
        return self.defaults.level if level is None else check_level(level)

    def procedure(
        self,
        method: str | None = None,
        scale: ScaleArgument = None,
        alternative: str = "two-sided",
    ) -> ConfidenceProcedure:
        return self.defaults.procedure(self.replication, method, scale, alternative)

    def method_notes(self, procedure: ConfidenceProcedure) -> list[Note]:
        """The remarks of a procedure's methods, on the terms that vary beyond rounding."""
        return [
            *procedure.notes(self.names, ~self.replication.negligible),
            *procedure.open_ratio_notes(self.names, 1 - self.level()),
        ]

    def frame(self, ends: Any) -> pd.DataFrame:
        """Two ends for each term, shape (2, k), as a table."""
        return pd.DataFrame(np.transpose(ends), list(self.names), ["lower", "upper"])

    def nulls(self, null: Any) -> Array:
        """Each term's value under the null hypothesis: as given, or else its own."""
        usual = self.description.natural_nulls(len(self.names))
        if isinstance(null, Mapping | pd.Series):
            given = contrast_matrix(null, self.names)[0][0]
            return np.where([name in null for name in self.names], given, usual)
        if null is None:
            return usual
        return check_each("null", null, len(self.names), "term")

    def check_is_distribution(self, what: str) -> None:
        if not self.replication.is_distribution:
            raise ValueError(
                f"These replicates do not vary as the estimate does, so their {what} "
                "means nothing. Use conf_int, or the ordinary bootstrap."
            )

    def derived(
        self,
        replication: Replication,
        names: tuple[str, ...],
        testable: bool,
        range: Range = UNBOUNDED,
        scales: Scales = None,
    ) -> Inference:
        """The inference for other terms, whose replication was computed from these."""
        facts = Facts(
            parent=self.defaults.usual,
            of_samples=self.defaults.compares_samples,
            has_std_errors=replication.studentizer is not None,
            has_acceleration=replication.influence is not None,
        )
        terms = term_intervals(facts, replication, range, scales)
        defaults = replace(self.defaults, terms=terms, usual=choose(facts), positive=False)
        about = self.description
        title = f"Derived from {about.title.removeprefix('Derived from ')}"
        description = Description(
            title,
            about.header,
            about.notes,
            testable,
            account=about.account,
            record=about.record,
        )
        return Inference(replication, names, defaults, description)

    def transformed(
        self,
        g: RowFunction,
        names: tuple[str, ...],
        studentized: bool,
        range: Range = UNBOUNDED,
        scales: Callable[[Replication], Scales] = lambda result: None,
        alike: bool = False,
    ) -> Inference:
        """The inference for g(terms), where g takes many rows of terms at once.

        With `studentized`, each resample's standard errors follow by the delta method, and
        `scales` may then name scales for the results, given their replication. With
        `alike`, any ratios are of one quantity in two arms.
        """
        with np.errstate(all="ignore"):  # A resample's denominator may be 0.
            result = transformed(self.replication, g, studentized)
        on = None if result.studentizer is None else scales(result)
        if self.defaults.usual.reason != ASKED:
            # Percentiles of a ratio of positive replicates are Fieller's limits already.
            by_percentiles = self.defaults.usual.method == "percentile"
            non_negative = self.defaults.range.low >= 0
            non_negative |= by_percentiles and self.replication.is_positive
            result = with_weak_ratios(
                self.replication, result, g, studentized, non_negative, alike
            )
        derived = self.derived(result, names, False, range, on)
        warn_once(derived.procedure().open_ratio_notes(names, 1 - self.level()))
        return derived

    def applied(self, function: Callable[[Any], Any]) -> Inference:
        """The inference for a user's function of the terms. It warns of a kink."""
        terms = self.replication
        g, names = row_function(terms, self.names, function)
        studentized = (
            self.defaults.compares_samples and len(self.names) <= MOST_DIFFERENTIATED
        )
        scales = partial(ratio_scale, terms, g=g)
        range = probed_range(terms, self.defaults.range, g)
        kinked = function_kinks(terms, probing(g, len(names)))
        return self.transformed(g, names, studentized, range, scales).with_notes(
            *kink_notes(names, kinked), *lost_ratio_notes(terms, g, names)
        )

    def with_notes(self, *notes: Note) -> Inference:
        """The same inference with further notes, of which the grave ones warn now."""
        warn_once(notes)
        texts = (*self.description.notes, *(note.text for note in notes))
        return replace(self, description=replace(self.description, notes=texts))

    def combined(self, matrix: Array, names: tuple[str, ...]) -> Inference:
        """The inference for ``matrix @ terms``."""
        terms, range = self.replication, self.defaults.range.combined(matrix)
        return self.derived(
            linear_combination(terms, matrix), names, True, range
        ).with_notes(*lost_ratio_notes(terms, lambda values: values @ matrix.T, names))

    def selected(self, terms: Array) -> Inference:
        """The inference for the terms at these positions."""
        return Inference(
            selected(self.replication, terms),
            picked(self.names, terms),
            replace(self.defaults, terms=picked(self.defaults.terms, terms)),
            self.description.selected(terms),
        )

    def laid_out(
        self, terms: Array, names: tuple[str, ...], about: Description
    ) -> Inference:
        """The terms at these positions, where -1 stands for one that is undefined."""
        places, undefined = np.maximum(terms, 0), terms < 0
        blank = TermInterval(*self.defaults.usual, None, -np.inf, np.inf)
        records = tuple(
            blank if u else t
            for t, u in zip(picked(self.defaults.terms, places), undefined)
        )
        defaults = replace(self.defaults, terms=records)
        replication = blanked(selected(self.replication, places), undefined)
        return Inference(replication, names, defaults, about)

    def positions(self, terms: Any, facets: Mapping[str, Any]) -> Array:
        """The positions of the terms that the arguments of `Distribution.select` pick."""
        if terms is None and not facets:
            raise ValueError(
                f"Pass the names of some terms, such as {self.names[-1]!r}, or a function "
                "of a name."
            )
        chosen = chosen_terms(terms, self.names)
        chosen = np.arange(len(self.names)) if chosen is None else chosen
        chosen = chosen[self.description.having(len(self.names), facets)[chosen]]
        if not len(chosen):
            raise ValueError("No term meets all these conditions. Pass fewer of them.")
        return chosen

    def families(self) -> list[Array]:
        """The positions of the comparisons and of the other terms, or else of all."""
        comparisons = self.description.comparisons
        others = np.setdiff1d(np.arange(len(self.names)), comparisons)
        return [terms for terms in (others, comparisons) if len(terms)]

    def contests(self) -> Array:
        """A code for each term, the same for those that are ranked against each other.

        They differ in one facet alone: the last that varies, and if possible not one that
        says what is measured.
        """
        varying = [name for name, values in self.description.facets if len(set(values)) > 1]
        ranked = [name for name in varying if name not in QUANTITIES][-1:] or varying[-1:]
        codes = self.description.codes(len(self.names), set(varying) - set(ranked))
        return 0 * codes if codes.max() + 1 == len(codes) else codes  # None has a rival.

    def sorted_comparisons(self) -> Inference:
        """The comparisons alone, quantity by quantity, and of each the greatest first."""
        compared = self.selected(self.description.comparisons)
        about, estimate = compared.description, compared.replication.estimate
        quantities = about.quantities(len(estimate))
        # Ratios and lifts have no unit, and can share an axis whatever they are of.
        relative = all(term.scale is not None for term in compared.defaults.terms)
        about = replace(about, one_unit=about.one_unit or relative or not quantities.any())
        return replace(compared, description=about).selected(
            np.lexsort([-estimate, quantities])
        )

    def exponentiated(self) -> Inference:
        """The inference for exp(terms), whose intervals are the exponentials of these."""
        if (huge := np.abs(self.replication.estimate) > LARGEST_EXPONENT).any():
            raise ValueError(
                f"{listing(np.array(self.names)[huge])} is too large to exponentiate. "
                "Leave it out with terms=, or pass exponentiate=False."
            )
        studentizer = self.replication.studentizer
        with np.errstate(over="ignore", invalid="ignore"):
            result = mapped(self.replication, np.exp)
            if studentizer is not None:  # The derivative of exp is exp.
                slopes = np.vstack([result.estimate, result.replicates])
                studentizer = Studentizer(studentizer.std_errors * slopes)
        result = replace(result, studentizer=studentizer, df=self.replication.df)
        choices = [Choice(term.method, term.reason) for term in self.defaults.terms]
        terms = recorded(
            choices, self.replication, Range(*map(np.exp, self.defaults.range)), "log"
        )
        return replace(
            self, replication=result, defaults=replace(self.defaults, terms=terms)
        )

    def explanation(self) -> str:
        about, is_tested = self.description, not np.isnan(self.nulls(None)).all()
        return explanation(
            self.names,
            dict(about.header),
            about.account,
            self.defaults,
            self.procedure(),
            is_tested,
        )

    def convergence(self, term: int) -> tuple[Array, Array, Array]:
        """Counts B; the standard error from the first B; its Monte Carlo error there."""
        replication = self.replication
        if replication.exact or not replication.is_distribution:
            raise ValueError(
                "These replicates are not random draws, so there is no Monte Carlo "
                "error to show. Use the ordinary bootstrap."
            )
        alone = linear_combination(replication, np.eye(len(self.names))[[term]])
        total = len(alone.replicates)
        counts = np.unique(np.geomspace(min(10, total), total, 80).round().astype(int))
        running = [first_resamples(alone, count).std_error[0] for count in counts]
        return counts, np.array(running), alone.mc_error * np.sqrt(total / counts)

    def summary(
        self,
        level: float | None,
        procedure: ConfidenceProcedure,
        null: Any,
        adjust: str | None = None,
    ) -> Summary:
        replication, about = self.replication, self.description
        alpha, nulls = 1 - self.level(level), self.nulls(null)
        nulls = np.where(about.testable if null is None else True, nulls, np.nan)
        p = procedure.p_values(nulls)
        p_range, adjustment = procedure.p_value_range(p), ""
        if adjust is not None:
            plain = p
            p, name = adjusted_p_values(procedure, nulls, adjust)
            adjustment = f", adjusted for {np.count_nonzero(~np.isnan(p)):,} by {name}"
            # The Monte Carlo error grows with the p-value. Beyond the replicates, the plain
            # one is only a bound, and says nothing of it.
            counted = plain > procedure.least_p_value()
            p_range = np.where(counted, p_range * p / np.where(counted, plain, 1), p)
        lower, upper = procedure.ends(alpha)
        columns = {
            "estimate": replication.estimate,
            "std_error": replication.std_error,
            "bias": replication.bias,
            "lower": lower,
            "upper": upper,
            "p_value": p,
            "mc_error": replication.mc_error,
        }
        if np.ptp(replication.n_valid) > 0:
            columns["n_valid"] = replication.n_valid
        if about.curve is not None and about.curve.marked:  # Bins, drawn at their means.
            columns = {"mean_prediction": np.array(about.curve.x), **columns}
        frame = pd.DataFrame(columns, list(self.names))

        header = [*about.header, ("Interval", procedure.label(alpha))]
        if not np.isnan(p).all():
            shown = nulls[~np.isnan(nulls)]
            shown = shown[:1] if np.ptp(shown) == 0 else shown
            against = ", ".join(f"{value:g}" for value in shown)
            header.append(("P-values", f"against {against}{adjustment}"))
        remarks = [*self.method_notes(procedure), *procedure.tail_notes(self.names, alpha)]
        notes = list(dict.fromkeys([*about.notes, *(note.text for note in remarks)]))
        low, high = p_range
        fragile = (low < alpha) & (alpha < high) & (replication.std_error > 0)
        at_floor = p <= procedure.least_p_value()
        return Summary(
            about.title,
            header,
            frame,
            notes,
            fragile,
            at_floor,
            about.facets,
            rounding=replication.rounding,
        )
