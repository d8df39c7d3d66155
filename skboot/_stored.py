"""The format version that every pickled result carries."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

FORMAT = 1
"""Raise this, and migrate older states in `Stored.__setstate__`, when the stored
attributes change. Pickles also name the modules of the classes that they hold, so
those must stay importable; tests/test_stored.py loads a pickle of each format.
"""


def plain_index(labels: Iterable[str]) -> pd.Index:
    """An index for a stored Series. pandas' own for text may need pyarrow to load."""
    return pd.Index(list(labels), dtype=object)


class Stored:
    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {**state, "_skboot_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (found := state.pop("_skboot_format")) > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {found}, but this "
                f"skboot reads up to format {FORMAT}. Upgrade skboot."
            )
        getattr(super(), "__setstate__", vars(self).update)(state)
