"""Working in pieces, so that memory follows the data and not rows times resamples."""

from collections.abc import Iterator

PIECE = 2**17
"""Cells in one working array: a megabyte, which stays in a core's cache."""


CHUNK = 2**20
"""Cells that the draws of one chunk may occupy."""


KEPT = 2**23
"""Cells of a derived table that may be kept for a whole fit."""


def parts(size: int, cells_each: int, budget: int = PIECE) -> Iterator[slice]:
    """Cut range(size) into slices of about `budget` cells."""
    step = max(1, budget // max(1, cells_each))
    for start in range(0, size, step):
        yield slice(start, min(start + step, size))
