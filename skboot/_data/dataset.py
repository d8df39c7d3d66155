"""The user's data, sliced by position and otherwise untouched.

A `Data` holds X and y in their containers, beside everything else that belongs to the n
rows: weights, cluster codes, stratum codes and fit parameters. `make_data`, in
`arguments.py`, builds the original one. Schemes make resamples of it, mostly with
`Data.take`, and targets fit the original and the resamples alike. A resample remembers
which original row and cluster each of its rows came from.

`refuse` raises the error for an argument that a scheme or a target cannot honour.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .._notes import Note
from .containers import Samples, n_rows, take_rows


@dataclass(frozen=True, eq=False)
class ReducedTable:
    """What is known of a lazy table besides the sums, which some rows stand in for."""

    description: str
    n_rows: int
    unit_weights: Array
    """For each row that stands in, the typical weight of one of the table's units: (n,)."""
    keeps_patterns: bool
    """Whether the units are rows, and those that stand in have the same combinations of
    labels, or of 0s and 1s, with the same weights."""
    has_whole_weights: bool
    is_weighted: bool
    """Whether the table's own rows have weights. Those that stand in always do."""


@dataclass(slots=True)
class Data:
    """A data set, or one resample of it. Treated as immutable."""

    X: Any
    y: Any = None
    weights: Array | None = None
    """The user's `sample_weight`, shape (n,)."""
    groups: Array | None = None
    """Cluster codes. Two copies of a cluster in a resample get different codes."""
    strata: Array | None = None
    """Stratum codes, shape (n,). No stratum spans two of several `Samples`."""
    row_params: Mapping[str, Any] = field(default_factory=dict)
    """The fit parameters that have a value for each row, and are resampled with them."""
    params: Mapping[str, Any] = field(default_factory=dict)
    """The other fit parameters, which every resample gets whole."""
    source: Array | None = None
    """In a resample, the position of each row in the original data."""
    origin: Array | None = None
    """The cluster of the original data that each row comes from."""
    scheme_weights: Array | None = None
    """Weights drawn by a scheme. Unlike `weights`, every step must honour them."""
    notes: tuple[Note, ...] = ()
    """In the original data, the remarks that arose from checking the arguments."""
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
    crossed: tuple[Array, Array] | None = None
    """In the original data, the codes of two clusterings that cross. `groups` is then one
    of them, or their combinations."""
    replicate_factors: Array | None = None
    """In the original data, a survey's replicate weights over the full ones: (R, n)."""
    sampled_shares: Array | None = None
    """In the original data, the share of each row's stratum that was sampled: (n,)."""
    stands_for: ReducedTable | None = None
    """In the original data, the lazy table whose sums these rows have."""

    @property
    def n(self) -> int:
        """The number of rows, in all the samples together."""
        return n_rows(self.X)

    @property
    def n_units(self) -> int:
        """The number of clusters, or else of rows."""
        if self.groups is None:
            return self.n
        return int(np.count_nonzero(np.bincount(self.groups)))

    @property
    def unit_codes(self) -> Array:
        """Each row's cluster, or else its own position: (n,)."""
        return np.arange(self.n) if self.groups is None else self.groups

    @property
    def stratum_codes(self) -> Array:
        """Each row's stratum, which is 0 throughout if there are no strata: (n,)."""
        return np.zeros(self.n, np.intp) if self.strata is None else self.strata

    @property
    def weights_or_ones(self) -> Array:
        """The user's weights, or else 1 for each row: (n,)."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def positions(self) -> Array:
        """Where in the original data each row comes from."""
        return np.arange(self.n) if self.source is None else self.source

    @property
    def total_weights(self) -> Array | None:
        """The user's weights times the scheme's, or None if there are neither."""
        if self.scheme_weights is None:
            return self.weights
        if self.weights is None:
            return self.scheme_weights
        return self.weights * self.scheme_weights

    @property
    def samples(self) -> tuple[Any, ...]:
        """Each of several `Samples`, or X as the only one."""
        return self.X.samples if isinstance(self.X, Samples) else (self.X,)

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The arguments of a function of the data: X, or X and y, or each sample."""
        return self.samples if self.y is None else (self.X, self.y)

    def take(self, rows: Array, renumber: bool = True) -> Data:
        """A new `Data` of the rows at the given positions, which may repeat.

        If `renumber`, a pandas index of mere row numbers starts afresh. Cluster codes are
        only sliced, so a scheme that repeats a cluster must recode the copies. What a
        scheme has set (`scheme_weights`, `adjacent` and `generated`) is not carried over.
        """
        return Data(
            take_rows(self.X, rows, renumber),
            take_rows(self.y, rows, renumber),
            weights=None if self.weights is None else self.weights[rows],
            groups=None if self.groups is None else self.groups[rows],
            strata=None if self.strata is None else self.strata[rows],
            row_params={
                name: take_rows(value, rows, renumber)
                for name, value in self.row_params.items()
            },
            params=self.params,
            source=rows if self.source is None else self.source[rows],
            origin=None if self.origin is None else self.origin[rows],
            counted=self.counted,
        )

    def copy(self) -> Data:
        """The same data, safe to hand to code that changes its input."""
        copy = self.take(np.arange(self.n), renumber=False)
        copy.source = self.source
        copy.adjacent = self.adjacent
        copy.scheme_weights = self.scheme_weights
        copy.generated = self.generated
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
        # Samples always have strata, whether or not the user passed any.
        "strata": data.strata is not None and not isinstance(data.X, Samples),
        "sample_weight": data.weights is not None,
        "fit parameters": bool(data.params or data.row_params),
    }
    for argument in arguments:
        if given[argument]:
            raise ValueError(f"{who} cannot honour {argument}. {remedy}")
