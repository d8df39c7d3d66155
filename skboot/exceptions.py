"""The warnings and errors that skboot raises."""

from dataclasses import dataclass

__all__ = [
    "LeakageWarning",
    "MissingTermWarning",
    "MonteCarloWarning",
    "ReliabilityWarning",
    "ResampleError",
    "ResampleWarning",
    "SkbootWarning",
]


class SkbootWarning(UserWarning):
    """Base class of every warning of skboot."""


class ResampleWarning(SkbootWarning):
    """Some resamples failed, or the model warned while it was fitted to them."""


class MissingTermWarning(SkbootWarning):
    """A term cannot be estimated from the data, or from some resamples."""


class MonteCarloWarning(SkbootWarning):
    """There are too few resamples for the result that was asked for."""


class ReliabilityWarning(SkbootWarning):
    """The method is known to be unreliable for this statistic or these data."""


class LeakageWarning(SkbootWarning):
    """Copies of one row can fall on both sides of a split inside the model."""


class ResampleError(ValueError):
    """Resamples failed: most of them, or any under ``on_failure="raise"``."""


class NoEstimate(ValueError):
    """The estimate does not exist on a resample, through no fault of the code.

    Such a resample is counted as failed, but many of them do not stop a fit.
    """


@dataclass(frozen=True)
class Note:
    """A remark under the summary. With a category, `fit` also warns of it."""

    text: str
    category: type[SkbootWarning] | None = None
