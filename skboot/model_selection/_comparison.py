"""`Comparison`: the result of comparing a search's candidates.

`compare_candidates` passes one inference. Its terms are the candidates' scores and, last,
the out-of-bag score of whichever candidate each resample chose. The scores and their
differences from the winner's are linear combinations of the first terms. The mean of the
last term's replicates is the corrected score: the rows that score a choice played no part
in making it, so it is free of the winner's luck.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from .._forms.metrics import MetricForm
from .._stored import Stored
from ..inference._distribution import Distribution
from ..inference._inference import Inference
from ..report._display import distinguishing
from ..report._forest import CandidatesDisplay
from ..report._summary import Summary

_CAUTION = (
    "Caution",
    "The intervals leave out the variation of training, and the differences also the "
    "choice of the winner, so they are too short. cross_val_interval counts the first.",
)


class Comparison(Stored):
    """What `compare_candidates` returns. It prints as its summary.

    Attributes
    ----------
    best_index : int
        The search's winner, as a row of ``cv_results_``.
    corrected_score : float
        The winner's score, corrected for its having been chosen.
    corrected_interval : tuple of float
        The middle of the out-of-bag scores that are averaged for it. As a
        confidence interval it is conservative, since each uses a third of the rows.
    scores, differences : Distribution
        Of each candidate that could be fitted, and of it less the winner.

    References
    ----------
    Tsamardinos, I., Greasidou, E. and Borboudakis, G. (2018). Bootstrapping the
    out-of-sample predictions for efficient and accurate cross-validation. Machine Learning,
    107, 1895-1922.
    """

    def __init__(
        self,
        whole: Inference,
        candidates: tuple[str, ...],
        winner: int,
        pooled: bool = True,
    ) -> None:
        # The terms are the candidates that could be scored, and then the out-of-bag
        # score of each resample's best. `winner` is a position among them.
        replication, names = whole.replication, whole.names[:-1]
        about = replace(whole.description, header=(*whole.description.header, _CAUTION))

        def distribution(matrix: Array) -> Distribution:
            return Distribution(replace(whole, description=about).combined(matrix, names))

        eye = np.eye(len(whole.names))[:-1]
        self.scores = distribution(eye)
        self.differences = distribution(eye - eye[winner])
        self.best_index = candidates.index(names[winner])
        self.corrected_score = float(replication.bagged[-1])
        alpha = 1 - whole.level()
        lower, upper = whole.procedure("percentile").ends(alpha)[:, -1].tolist()
        self.corrected_interval = lower, upper
        self._candidates = candidates

        score = self.scores.estimate[winner]
        corrected = f"{self.corrected_score:.4g} ({lower:.4g} to {upper:.4g})"
        folds = "pooled folds" if pooled else "the average fold"
        header = (
            *whole.description.header,
            ("Interval", whole.procedure(None).label(alpha)),
            ("Winner", f"{names[winner]}, scoring {score:.4g} on {folds}"),
            ("Corrected", f"{corrected}, allowing for the choice"),
            _CAUTION,
        )
        self._description = replace(whole.description, header=header)

    def to_frame(self) -> pd.DataFrame:
        """A row for each candidate, in the order of ``cv_results_``.

        ``estimate``, ``std_error``, ``lower`` and ``upper`` are of its score;
        ``difference``, ``diff_lower`` and ``diff_upper`` of that less the winner's;
        and ``wins`` is the share of resamples in which it is best.
        """
        scores, differences = self.scores, self.differences
        table = scores.conf_int()
        table.insert(0, "estimate", scores.estimate)
        table.insert(1, "std_error", scores.std_error)
        table["difference"] = differences.estimate
        table[["diff_lower", "diff_upper"]] = differences.conf_int().to_numpy()
        scored = scores.replicates[~np.isnan(scores.replicates).all(axis=1)]
        best = MetricForm.at_top(scored)
        # Candidates that tie in a resample share its win.
        table["wins"] = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
        table.attrs[_CAUTION[0].lower()] = _CAUTION[1]
        return table.reindex(self._candidates)

    def ranks(
        self,
        greater_is_better: bool | None = None,
        *,
        confidence_level: float | None = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The candidates' ranks, in the order of ``cv_results_``; see `Distribution.ranks`.

        Like the other intervals here, they leave out the variation of training.
        """
        table = self.scores.ranks(
            greater_is_better, confidence_level=confidence_level, simultaneous=simultaneous
        )
        table.attrs[_CAUTION[0].lower()] = _CAUTION[1]
        return table.reindex(self._candidates)

    def summary(self) -> Summary:
        """The table of `to_frame`, best first, under a header with the corrected score."""
        about = self._description
        ranked = self.to_frame().sort_values("estimate", ascending=False, kind="stable")
        return Summary(
            about.title,
            about.header,
            ranked,
            about.notes,
            labels=distinguishing(ranked.index),
        )

    def plot(self, *, ax: Any = None) -> CandidatesDisplay:
        """Plot each candidate's difference from the winner; see `CandidatesDisplay`."""
        return CandidatesDisplay.from_comparison(self, ax=ax)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
