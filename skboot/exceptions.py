"""The warnings and errors that skboot raises."""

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
