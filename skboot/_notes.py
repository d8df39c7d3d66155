"""Remarks on a fit, and warning of them once."""

import inspect
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from .exceptions import SkbootWarning


@dataclass(frozen=True)
class Note:
    """A remark under the summary. With a category, `fit` also warns of it."""

    text: str
    category: type[SkbootWarning] | None = None


class Symptom(Enum):
    """Signs of failure in the replicates, which some schemes show by design."""

    PILE_UP = auto()
    """Many replicates equal the estimate, and the rest lie to one side of it."""
    BIAS = auto()
    """Their mean lies far from the estimate."""
    LONG_INTERVAL = auto()
    """The interval is far longer than the standard error suggests."""


def warn_once(notes: Iterable[Note]) -> None:
    """One warning for each class, pointing at the first caller outside skboot."""
    texts: dict[type[Warning], list[str]] = {}
    for note in notes:
        if note.category is not None:
            texts.setdefault(note.category, []).append(note.text)
    if not texts:
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    for category, each in texts.items():
        warnings.warn(" ".join(each), category, stacklevel=level)
