"""What a fit's robust covariance says of the rows, in ``cov_type`` and ``cov_kwds``.

A fit with ``cov_type="cluster"`` holds a cluster label for each row. If refits get that
option too, the labels must be resampled with the rows. Such a covariance also shows that
the user thinks the rows dependent, so a scheme that breaks that up deserves a warning.
`StatsmodelsTarget` has a `CovarianceRows` do both.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._data.codes import lies_within
from ..._data.dataset import Data
from ..._notes import Note
from ..._resamples.facts import PlanFacts
from ...exceptions import ReliabilityWarning


def _clusterings(labels: Any) -> Array:
    """The codes of one or two ways to cluster, shape (ways, n)."""
    columns = labels if isinstance(labels, tuple) else pd.DataFrame(labels).to_numpy().T
    return np.array(
        [pd.factorize(np.asarray(column), use_na_sentinel=False)[0] for column in columns]
    )


class CovarianceRows:
    """The clusters in a fit's ``cov_kwds``, which must follow the rows of a resample."""

    def __init__(self, result: Any, options: dict[str, Any], data: Data) -> None:
        self.cov_type = str(getattr(result, "cov_type", "")).lower()
        self.drawn = data.groups
        """The codes of the clusters that are resampled, (n,), or None for rows."""
        keywords = options.get("cov_kwds") or getattr(result, "cov_kwds", None) or {}
        self.clusters: Array | None = None
        """The codes of the covariance's own clusters: (ways, n)."""
        if self.cov_type == "cluster" and keywords.get("groups") is not None:
            self.clusters = _clusterings(keywords["groups"])
        elif any(np.ndim(v) for v in (options.get("cov_kwds") or {}).values()):
            raise ValueError(
                f"The arrays in cov_kwds cannot follow the rows under cov_type="
                f"{self.cov_type!r}. Leave both out, and let resampling do their work."
            )

    def options_for(self, options: dict[str, Any], resample: Data) -> dict[str, Any]:
        """The arguments of `fit`, in which each copy of a drawn cluster is a new one."""
        if self.clusters is None or "cov_kwds" not in options:
            return options
        ways = []
        for codes in self.clusters:
            labels = codes[resample.positions]
            drawn, copies = self.drawn, resample.groups
            if drawn is not None and copies is not None and lies_within(codes, drawn):
                labels = labels * (copies.max() + 1) + copies
            ways.append(pd.factorize(labels)[0])
        groups = ways[0] if len(ways) == 1 else np.transpose(ways)
        return {**options, "cov_kwds": {**options["cov_kwds"], "groups": groups}}

    def review(self, plan: PlanFacts, has_own_groups: bool) -> Iterator[Note]:
        """Warn if the fit allows for dependence that the resamples break up."""
        dependent = has_own_groups or self.cov_type.startswith(("cluster", "hac"))
        crossed = plan.data.crossed
        if dependent and plan.unit == "rows" and crossed is None:
            text = (
                "The result's cov_type allows for dependent rows, but single rows were "
                "resampled. Pass groups= to fit, or use BlockBootstrap."
            )
            yield Note(text, ReliabilityWarning)
        drawn = crossed or (() if self.drawn is None else (self.drawn,))
        if self.clusters is None or not drawn:
            return
        if not all(
            any(lies_within(codes, way) for way in drawn) for codes in self.clusters
        ):
            text = (
                "The result is clustered in two ways, or more widely than by groups. The "
                "resamples allow only for dependence within groups, so the standard errors "
                "may be too small. Pass the same one or two columns as groups."
            )
            yield Note(text, ReliabilityWarning)
