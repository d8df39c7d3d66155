"""The user's data, sliced by position and otherwise untouched."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._notes import Note
from .containers import Samples, n_rows, take_rows


@dataclass(slots=True)
class Data:
    """A data set, or one resample of it. Treated as immutable."""

    X: Any
    y: Any = None
    weights: Array | None = None
    groups: Array | None = None
    """Cluster codes. Two copies of a cluster in a resample get different codes."""
    strata: Array | None = None
    row_params: Mapping[str, Any] = field(default_factory=dict)
    params: Mapping[str, Any] = field(default_factory=dict)
    source: Array | None = None
    """In a resample, the position of each row in the original data."""
    origin: Array | None = None
    """The cluster of the original data that each row comes from."""
    scheme_weights: Array | None = None
    """Weights drawn by a scheme. Unlike `weights`, every step must honour them."""
    notes: tuple[Note, ...] = ()
    adjacent: Array | None = None
    """In a resample of blocks, whether each row truly follows the one before."""
    unit_labels: Any = None
    """In the original data, the user's label of each cluster, or else of each row."""
    generated: bool = False
    """Whether a scheme has made up the values of X."""
    given: tuple[Any, ...] = ()
    """In the original data, the `arguments` as the user passed them."""
    counted: bool = False
    """Whether the weights are counts: a row stands for that many copies of itself."""

    @property
    def n(self) -> int:
        return n_rows(self.X)

    @property
    def n_units(self) -> int:
        """The number of clusters, or else of rows."""
        return (
            self.n
            if self.groups is None
            else int(np.count_nonzero(np.bincount(self.groups)))
        )

    @property
    def positions(self) -> Array:
        """Where in the original data each row comes from."""
        return np.arange(self.n) if self.source is None else self.source

    @property
    def total_weights(self) -> Array | None:
        if self.scheme_weights is None or self.weights is None:
            return self.weights if self.scheme_weights is None else self.scheme_weights
        return self.weights * self.scheme_weights

    @property
    def samples(self) -> tuple[Any, ...]:
        """Each of several `Samples`, or X as the only one."""
        return self.X.samples if isinstance(self.X, Samples) else (self.X,)

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What a function of the data is called with."""
        return self.samples if self.y is None else (self.X, self.y)

    def take(self, rows: Array, renumber: bool = True) -> Data:
        """The given rows. An index of mere row numbers starts afresh, if `renumber`."""
        return Data(
            take_rows(self.X, rows, renumber),
            take_rows(self.y, rows, renumber),
            None if self.weights is None else self.weights[rows],
            None if self.groups is None else self.groups[rows],
            None if self.strata is None else self.strata[rows],
            {
                name: take_rows(value, rows, renumber)
                for name, value in self.row_params.items()
            },
            self.params,
            rows if self.source is None else self.source[rows],
            None if self.origin is None else self.origin[rows],
            counted=self.counted,
        )

    def copy(self) -> Data:
        """The same data, safe to hand to code that changes its input."""
        copy = self.take(np.arange(self.n), renumber=False)
        copy.source, copy.adjacent = self.source, self.adjacent
        copy.scheme_weights, copy.generated = self.scheme_weights, self.generated
        return copy


def refuse(data: Data, who: str, remedy: str, *arguments: str) -> None:
    """Raise a ValueError if the data carry `arguments` that `who` cannot honour.

    They may be "Samples", "y", "groups", "strata", "sample_weight" and "fit parameters".
    `remedy` is a whole sentence, which ends the message.
    """
    given = {
        "Samples": isinstance(data.X, Samples),
        "y": data.y is not None,
        "groups": data.groups is not None,
        "strata": data.strata is not None and not isinstance(data.X, Samples),
        "sample_weight": data.weights is not None,
        "fit parameters": bool(data.params or data.row_params),
    }
    for argument in arguments:
        if given[argument]:
            raise ValueError(f"{who} cannot honour {argument}. {remedy}")
