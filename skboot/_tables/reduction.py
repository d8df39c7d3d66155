"""Reducing the partitions of a table to the moments of its buckets.

A unit's bucket is a seeded hash of its label, or of its row's number, so it does not depend
on where the partitions end. A *cell* is the rows of one bucket that share a *key*, which is
their labels in some columns, such as an experiment's arm. Each cell's weight, means and
centred products are kept. Those of two partitions are joined as by Chan, Golub and LeVeque
(1983), which loses no digits to a large mean.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import chain

import numpy as np
import pandas as pd

from .._checks import Array, listing
from .._data.numbers import is_whole
from .._resamples.chunks import parts
from .._resamples.gram import OuterProducts
from .engines import Partition

MOST_CELLS = 2**24
"""The most numbers in a summary, which is 128 MB. Each worker holds a few summaries."""
CENTRED_ON = 101
"""The rows of a partition whose median is taken off before products are added up."""
ROUNDING = 1e-12
"""A variance below this share of the squares behind it is what rounding leaves of none."""
NO_UNIT = np.iinfo(np.int64).max

Key = tuple[Hashable, ...]


class Products(Enum):
    """The second moments that are needed."""

    NONE = auto()
    SQUARES = auto()
    ALL = auto()

    def pairs(self, width: int) -> tuple[Array, Array]:
        """The two columns of each product."""
        if self is Products.ALL:
            return np.triu_indices(width)
        columns = np.arange(width if self is Products.SQUARES else 0)
        return columns, columns


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of one key's cells. Each array's first axis runs over the buckets."""

    n_rows: int
    """The number of rows that have weight."""
    squared_weights: float
    """The sum of the squares of the rows' weights."""
    weights: Array
    means: Array
    products: Array
    """The weighted sums of products of deviations from those means."""
    witnesses: Array | None
    """The least hash of a group in each cell. They show a group that has two keys, and how
    many groups there are."""


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of some rows."""

    n_rows: int = 0
    moments: dict[Key, Moments] = field(default_factory=dict)
    binary: Array | bool = True
    """A mask of the columns that hold only 0s and 1s."""
    orders: frozenset[tuple[tuple[Hashable, ...] | None, ...]] = frozenset()
    """Each partition's `Coded.order` of the keys' columns."""
    has_whole_weights: bool = True


@dataclass(frozen=True, eq=False)
class Reduction:
    """What to keep of a table. `values` gives the columns of numbers in a partition."""

    values: Callable[[Partition], list[Array]]
    products: Products
    n_buckets: int
    salt: np.uint64
    keys: tuple[Hashable, ...] = ()
    groups: Hashable | None = None
    weights: Hashable | None = None
    keys_split_groups: bool = True
    """Whether a group may have several keys."""

    def summarize(self, partition: Partition) -> Summary:
        """The summary of one partition."""
        if not partition.n:
            return Summary()
        weights, columns = self._weights(partition), self.values(partition)
        codes, keys, orders = self._keys(partition, len(columns))
        hashes = self._hashes(partition)
        # The high half of a hash, as a fraction, picks the bucket.
        buckets = (hashes >> np.uint64(32)).view(np.int64)
        buckets *= self.n_buckets
        buckets >>= 32
        cells = (
            buckets if len(keys) == 1 else np.add(buckets, codes * self.n_buckets, buckets)
        )
        count = len(keys) * self.n_buckets
        arrays = list(self._moments(columns, weights, codes, cells, len(keys)))
        witnesses = [None] * len(keys)
        if self.groups is not None:
            least = np.full(count, NO_UNIT, np.int64)
            np.minimum.at(least, cells, hashes.view(np.int64))
            witnesses = list(least.reshape(len(keys), -1))
        if weights is None:
            sizes = squares = arrays[0].reshape(len(keys), -1).sum(axis=1)
        else:
            sizes = np.bincount(codes, weights > 0, len(keys))
            squares = np.bincount(codes, weights**2, len(keys))
        by_key = zip(
            sizes.astype(int), squares, *(np.split(a, len(keys)) for a in arrays), witnesses
        )
        moments = {key: Moments(*own) for key, own in zip(keys, by_key)}
        binary = np.array([_is_binary(c[:CENTRED_ON]) and _is_binary(c) for c in columns])
        are_whole = weights is None or is_whole(weights)
        return Summary(
            partition.n, moments, binary.astype(bool), frozenset([orders]), are_whole
        )

    def _weights(self, partition: Partition) -> Array | None:
        if self.weights is None:
            return None
        if (weights := partition.numbers(self.weights)).min() < 0:
            raise ValueError(
                f"The column {self.weights!r} holds the negative weight {weights.min():g}. "
                "Pass weights of zero or more."
            )
        return weights

    def _keys(
        self, partition: Partition, width: int
    ) -> tuple[Array, list[Key], tuple[tuple[Hashable, ...] | None, ...]]:
        """Each row's position among the keys, those keys, and their columns' orders."""
        codes, keys, orders = np.zeros(partition.n, np.intp), list[Key]([()]), []
        for name in self.keys:
            own_codes, levels, order = partition.coded(name)
            if len(keys) == 1:
                codes, pairs = own_codes, np.arange(len(levels))
            else:
                codes, pairs = pd.factorize(codes * len(levels) + own_codes)
            self._check_size(len(pairs), width)
            keys = [(*keys[i], levels[j]) for i, j in zip(*np.divmod(pairs, len(levels)))]
            orders.append(order)
        return codes, keys, tuple(orders)

    def _check_size(self, n_keys: int, width: int) -> None:
        """Raise if so many keys are too many for a summary of this many columns."""
        each = self.n_buckets * (2 + width + len(self.products.pairs(width)[0]))
        if n_keys > 1 and n_keys * each > MOST_CELLS:
            raise ValueError(
                f"{listing(map(str, self.keys))} has at least {n_keys:,} different labels, "
                f"but here a lazy table allows {max(MOST_CELLS // each, 1):,}. Merge some "
                "of them, or load the table into memory."
            )

    def _hashes(self, partition: Partition) -> Array:
        """A random but repeatable 64-bit number for each row's unit."""
        if self.groups is None:
            words = np.arange(
                partition.start, partition.start + partition.n, dtype=np.uint64
            )
        else:
            words = _words(partition.labels(self.groups))
        # This is SplitMix64 (Steele, Lea and Flood 2014), with the unit as its counter.
        words *= np.uint64(0x9E3779B97F4A7C15)
        words += self.salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            words ^= words >> np.uint64(shift)
            words *= np.uint64(factor)
        return words

    def _moments(
        self,
        columns: list[Array],
        weights: Array | None,
        codes: Array,
        cells: Array,
        n_keys: int,
    ) -> tuple[Array, Array, Array]:
        """Each cell's weight, means and centred products."""
        count, width = n_keys * self.n_buckets, len(columns)
        centres = np.zeros((n_keys, width))
        if self.products is not Products.NONE:
            centres = _centres(columns, weights, codes, n_keys)
            columns = [
                c - (m[0] if n_keys == 1 else m[codes]) for c, m in zip(columns, centres.T)
            ]
        if self.products is Products.ALL:
            mass = np.ones(len(cells)) if weights is None else weights
            Z = np.ones((len(cells), 1 + width))
            for rows in parts(*Z.shape):  # A tile at a time stays in the cache.
                Z[rows, 1:] = np.array([column[rows] for column in columns]).T
            sums = OuterProducts(Z, mass, keep=False).totals(cells, count)
        else:
            squares = [column**2 for column in columns if self.products is Products.SQUARES]
            weighted = (c if weights is None else c * weights for c in [*columns, *squares])
            sums = np.column_stack(
                [np.bincount(cells, c, count) for c in chain([weights], weighted)]
            )
        total, sums, products = np.split(sums * 1.0, [1, 1 + width], axis=1)
        shifts = sums / np.where(total > 0, total, 1)
        first, second = self.products.pairs(width)
        centred = products - sums[:, first] * shifts[:, second]
        centred[(first == second) & (centred < ROUNDING * products)] = 0
        return total[:, 0], shifts + np.repeat(centres, self.n_buckets, axis=0), centred

    def join(self, one: Summary, other: Summary) -> Summary:
        """The summary of the rows of both."""
        moments = one.moments | other.moments
        for key in one.moments.keys() & other.moments.keys():
            moments[key] = self._pooled(one.moments[key], other.moments[key])
        self._check_size(len(moments), np.size(one.binary & other.binary))
        return Summary(
            one.n_rows + other.n_rows,
            moments,
            one.binary & other.binary,
            one.orders | other.orders,
            one.has_whole_weights and other.has_whole_weights,
        )

    def n_groups(self, summary: Summary) -> float:
        """An estimate of the number of groups, to about 1% in the default buckets.

        The groups' hashes are spread evenly at random. So the more of them there are, the
        nearer to the start of each bucket the least one lies.
        """
        least = np.min([np.asarray(m.witnesses) for m in summary.moments.values()], axis=0)
        is_filled = least != NO_UNIT
        places = least.view(np.uint64) / 2.0**64 * self.n_buckets
        gaps = np.where(is_filled, places - np.arange(self.n_buckets), 1).clip(0, 1)
        return float(is_filled.sum() / gaps.mean())

    def _pooled(self, one: Moments, other: Moments) -> Moments:
        weights = one.weights + other.weights
        share = (other.weights / np.where(weights > 0, weights, 1))[:, None]
        gaps = other.means - one.means
        first, second = self.products.pairs(gaps.shape[1])
        products = (gaps * share * one.weights[:, None]).take(first, axis=1)
        products *= gaps.take(second, axis=1)
        products += one.products
        products += other.products
        means = np.where(share == 1, other.means, one.means + share * gaps)
        witnesses = None
        if one.witnesses is not None and other.witnesses is not None:
            witnesses = np.minimum(one.witnesses, other.witnesses)
        return Moments(
            one.n_rows + other.n_rows,
            one.squared_weights + other.squared_weights,
            weights,
            means,
            products,
            witnesses,
        )


def _centres(
    columns: list[Array], weights: Array | None, codes: Array, n_keys: int
) -> Array:
    """A middle value of each column among each key's rows: (keys, columns)."""
    centres = np.zeros((n_keys, len(columns)))
    for key, centre in enumerate(centres):
        rows = np.flatnonzero(
            codes == key if weights is None else (codes == key) & (weights > 0)
        )
        if len(rows := rows[:: 1 + len(rows) // CENTRED_ON]):
            centre[:] = [np.sort(column[rows])[len(rows) // 2] for column in columns]
    return centres


def _is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _words(labels: Array) -> Array:
    """A new array of 64-bit words that are equal for equal labels, such as 1 and 1.0."""
    if labels.dtype.kind in "mM":
        whole = labels.astype(f"{labels.dtype.kind}8[us]")
        nanoseconds = (labels - whole).astype("m8[ns]").view(np.int64)
        labels = whole.view(np.int64) * 1000 + nanoseconds  # An overflow does no harm.
    if labels.dtype.kind in "biu":
        return labels.astype(np.uint64)
    if labels.dtype.kind != "f":
        return pd.util.hash_array(labels.astype(object, copy=False))
    values = labels.astype(float)
    whole = (values == np.floor(values)) & (np.abs(values) < 2**63)
    return np.where(
        whole, np.where(whole, values, 0).astype(np.int64), values.view(np.int64)
    ).view(np.uint64)
