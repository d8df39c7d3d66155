"""`Distribution.from_replicates`: the inference for replicates from elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array, check_choice, check_level, is_auto, listing
from .._data.numbers import as_floats, finite
from .._data.terms import Terms, unique_names
from ._defaults import Defaults, term_intervals
from ._description import Description
from ._diagnostics import Diagnosis
from ._explanation import Account
from ._inference import Inference
from ._replication import Replication
from ._rules import ASKED, Choice, Facts, choose

ALLOWED = ("percentile", "basic", "bc", "normal", "cheap")
"""The methods that need nothing but the estimate and its replicates."""


def given_inference(
    estimate: Any, replicates: Any, interval: str, level: float
) -> Inference:
    """The result for an estimate and replicates that were computed elsewhere."""
    check_choice("interval", interval, ("auto", *ALLOWED))
    names, replication = _read(estimate, replicates)
    count, k = replication.replicates.shape
    asked = None if is_auto(interval) else Choice(interval, ASKED)
    facts = Facts(asked, n_resamples=count, given=True)
    defaults = Defaults(
        term_intervals(facts, replication), choose(facts), check_level(level), ALLOWED
    )
    header = (("Scheme", "unknown"), ("Resamples", f"{count:,}"))
    account = Account("reading replicates that were computed elsewhere")
    about = Description("Replicates that were given", header, (), True, account=account)
    inference = Inference(replication, names, defaults, about)
    diagnosis = Diagnosis(
        replication,
        names,
        explained=np.zeros(k, bool),
        from_posterior=np.zeros(k, bool),
        expects=lambda symptom: False,
        may_use_time=False,
        cause_of_bias="Check that they are replicates of this estimate, in its order.",
    )
    procedure = inference.procedure()
    return inference.with_notes(
        *diagnosis.notes(),
        *inference.method_notes(procedure),
        *procedure.tail_notes(names, 1 - defaults.level),
    )


def _read(estimate: Any, replicates: Any) -> tuple[tuple[str, ...], Replication]:
    """The terms' names, and copies of the numbers in that order."""
    terms = Terms(estimate, "statistic")
    names, values = terms.names, np.array(terms.estimate, dtype=float)
    listed = isinstance(replicates, list | tuple) and len(replicates) > 0
    if isinstance(replicates, Mapping):
        replicates = pd.DataFrame(dict(replicates))
    elif listed and isinstance(replicates[0], Mapping | pd.Series):
        replicates = pd.DataFrame([dict(row) for row in replicates])
    rows = _rows(replicates, len(values))
    columns = getattr(replicates, "columns", pd.RangeIndex(0))
    labels = unique_names(map(str, columns))
    if not isinstance(columns, pd.RangeIndex) or set(labels) == set(names):
        if terms.keys is None:
            names = labels
        elif set(labels) != set(names):
            raise ValueError(
                f"{listing(sorted(set(labels) ^ set(names)))} is in only one of estimate "
                "and replicates. Give both the same names."
            )
        rows = rows[:, [labels.index(name) for name in names]]
    values = finite(values)
    if np.isnan(values).all():
        raise ValueError("estimate is NaN or infinite. Pass the terms on all the data.")
    rows[:, np.isnan(values)] = np.nan
    return names, Replication(values, rows)


def _rows(replicates: Any, k: int) -> Array:
    """The replicates as a new array of floats, (B, k)."""
    try:
        rows = np.array(as_floats(replicates))
    except (TypeError, ValueError):
        raise ValueError(
            "replicates must be numbers, in a row of the same length for each resample."
        ) from None
    shape = rows.shape
    rows = rows.reshape(len(rows), -1) if rows.size and rows.ndim else rows.reshape(0, k)
    if rows.shape[1] != k or len(rows) < 2:
        hint = " Transpose it, if it is SciPy's." if shape[:1] == (k,) else ""
        raise ValueError(
            f"replicates has the shape {shape}, but needs a row for each of two or more "
            f"resamples, and a column for each of the {k} term(s).{hint}"
        )
    return rows
