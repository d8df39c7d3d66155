"""`summary_table`: gathering several results' summaries for one table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import check_between, check_choice
from .._data.terms import chosen_terms
from ..report._models import Column, SummaryTable
from ._distribution import Distribution, named_results

USUAL_STARS = (0.1, 0.05, 0.01)
"""The levels of ``stars=True``, which are those of statsmodels' ``summary_col``."""
_BENEATH = {"std_error": ("std_error",), "interval": ("lower", "upper")}


def summary_table(
    results: Mapping[Any, Any],
    *,
    show: str = "std_error",
    stars: bool | Sequence[float] = False,
    terms: Any = None,
    confidence_level: float | None = None,
    adjust: str | None = None,
) -> SummaryTable:
    """Several results side by side, with a column for each, as a paper prints them.

    Parameters
    ----------
    results : dict
        Fitted estimators or `Distribution` objects, by the headings of their columns.
    show : {"std_error", "interval"}, default="std_error"
        What stands beneath each estimate.
    stars : bool or list of float, default=False
        A term gets a star for each of these levels that its p-value is below. True is 0.1,
        0.05 and 0.01.
    terms : list of str or callable, default=None
        The terms to show, as in `Distribution.select`. None is all, in the order in which
        they first appear.
    confidence_level : float, default=None
        The level of the intervals. None is that of the first result.
    adjust : str, default=None
        Adjust each result's p-values, and so its stars, for its number of terms, as in
        `Distribution.summary`. The intervals are not adjusted.

    Returns
    -------
    SummaryTable
        It prints as text or HTML, and has ``to_latex()``, ``to_frame()`` and ``notes``.

    Examples
    --------
    >>> from skboot import JackknifeSE, summary_table
    >>> fits = {"all": JackknifeSE().fit(range(9)), "odd": JackknifeSE().fit([1, 3, 5, 7])}
    >>> summary_table(fits).to_frame().loc["n", ""].tolist()
    [9, 4]
    """
    distributions = named_results(results)
    beneath, levels = _BENEATH[check_choice("show", show, _BENEATH)], _star_levels(stars)
    level = next(iter(distributions.values()))._inference.level(confidence_level)
    names = tuple(dict.fromkeys(n for d in distributions.values() for n in d.term_names))
    if (chosen := chosen_terms(terms, names)) is not None:
        names = tuple(names[j] for j in chosen)

    legend = "Standard errors are in parentheses."
    if show == "interval":
        legend = f"{100 * level:g}% intervals are in brackets."
    if levels:
        marks = (f"{'*' * (i + 1)} p < {bound:g}" for i, bound in enumerate(levels))
        legend += f" {', '.join(marks)}."
        if adjust is not None:
            legend += f" Each column's p-values, but no intervals, are adjusted ({adjust})."
    columns: dict[str, Column] = {}
    noted: dict[str, list[str]] = {}
    for label, distribution in distributions.items():
        columns[label], notes = _column(
            distribution, level, show == "interval", levels, adjust
        )
        for note in notes:
            noted.setdefault(note, []).append(label)
    notes = [f"{', '.join(labels)}: {note}" for note, labels in noted.items()]
    return SummaryTable(columns, names, beneath, levels, [legend, *notes])


def _star_levels(stars: bool | Sequence[float]) -> tuple[float, ...]:
    """The levels that earn a star, from the greatest down."""
    if isinstance(stars, bool | np.bool_):
        return USUAL_STARS if stars else ()
    levels = {check_between("stars", level, 0, 1) for level in np.ravel(stars).tolist()}
    return tuple(sorted(levels, reverse=True))


def _column(
    result: Distribution,
    level: float,
    shows_intervals: bool,
    star_levels: Sequence[float],
    adjust: str | None,
) -> tuple[Column, list[str]]:
    """One result's column, and its notes."""
    inference, summary = (
        result._inference,
        result.summary(confidence_level=level, adjust=adjust),
    )
    numbers = summary._frame[["estimate", "std_error", "lower", "upper", "p_value"]]
    header, record = dict(inference.description.header), inference.description.record
    facts: dict[str, int | str] = {} if record is None else {"n": record.n_rows}
    scheme = header["Scheme"]
    if record is not None:  # The row above has said so.
        scheme = re.sub(f"(,|(?<=clusters) of) {record.n_rows:,} rows", "", scheme)
    facts |= {"Scheme": scheme, "Resamples": header["Resamples"]}
    if shows_intervals or star_levels:
        facts["Interval"] = inference.procedure().label(1 - level).partition(" ")[2]
    notes = [note for note in summary.notes if not note.startswith("?")]
    nulls = inference.nulls(None)[numbers["p_value"].notna()]
    if star_levels and nulls.any():
        against = " or ".join(f"{null:g}" for null in np.unique(nulls))
        notes.append(f"The p-values are against {against}.")
    return Column(numbers, facts, inference.replication.rounding), notes
