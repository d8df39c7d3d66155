"""What the runner computes on each resample."""

from typing import Any

from .._checks import Array
from .._data.dataset import Data


class NoEstimate(ValueError):
    """The estimate does not exist on a resample, through no fault of the code.

    Such a resample is counted as failed, but many of them do not stop a fit.
    """


class Computable:
    """All that the runner asks of a target. It is sent to workers, so it must pickle."""

    estimate: Array
    """The terms on the full data, shape (k,). NaN marks one that has no estimate."""

    def labelled(self, resample: Data) -> Data:
        """The resample as `fit` and `terms` are to see it. It may be changed."""
        return resample

    def fit(self, data: Data, seed: int) -> Any:
        """Fit one resample, which may be changed. Any randomness must come from `seed`.

        An exception makes it a failed resample. The result goes to `terms`.
        """
        raise NotImplementedError

    def terms(self, fit: Any, data: Data) -> Array:
        """The terms' values, in the order of `estimate`, and NaN where missing."""
        raise NotImplementedError

    def nothing_estimated(self) -> Exception:
        """The cause to report when every term of a resample is missing."""
        return ValueError("The statistic is NaN or infinite.")
