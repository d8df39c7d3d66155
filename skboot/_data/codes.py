"""Working with codes: integers from 0 up that name each row's cluster, stratum or kind."""

import numpy as np

from .._checks import Array


def order_by_code(codes: Array) -> Array:
    """The rows' positions, one code after another, and in their own order within each."""
    # NumPy sorts small integers by counting, which is many times quicker.
    small_codes = codes.astype(np.min_scalar_type(codes.max(initial=0)))
    return np.argsort(small_codes, kind="stable")


def rows_by_code(codes: Array) -> list[Array]:
    """The positions of the rows with each code that occurs, from the smallest code up."""
    sizes = np.bincount(codes)
    return np.split(order_by_code(codes), np.cumsum(sizes[sizes > 0])[:-1])


def first_rows(codes: Array) -> Array:
    """The position of each code's first row, if they are numbered as they first appear."""
    # The running maximum of such codes rises at each new one.
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def occurrence(codes: Array) -> Array:
    """How many times each code has occurred before: [5, 2, 5, 5] gives [0, 0, 1, 2]."""
    order = np.argsort(codes, kind="stable")
    ordered = codes[order]
    earlier = np.empty(len(codes), dtype=np.intp)
    # Once sorted, that is the distance from the first of a run of equal codes.
    earlier[order] = np.arange(len(codes)) - np.searchsorted(ordered, ordered)
    return earlier


def stray_rows(inner: Array, outer: Array) -> Array:
    """The rows whose outer code differs from that of the last row with their inner code."""
    outer_of = np.empty(inner.max(initial=0) + 1, outer.dtype)
    outer_of[inner] = outer
    return np.flatnonzero(outer_of[inner] != outer)


def lies_within(inner: Array, outer: Array) -> bool:
    """Whether rows that share an inner code always share an outer one."""
    return not stray_rows(inner, outer).size
