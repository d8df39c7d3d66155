"""The result of comparing a search's candidates."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._stored import Stored, plain_index
from ..inference._distribution import Distribution
from ..report._summary import Summary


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
    """

    def __init__(
        self,
        summary: Summary,
        best_index: int,
        corrected: tuple[float, float, float],
        scores: Distribution,
        differences: Distribution,
    ) -> None:
        table = summary.to_frame()
        self._table = pd.DataFrame(
            table.to_numpy(), plain_index(table.index), plain_index(table.columns)
        )
        self._about = summary._title, summary._header, summary.notes
        self.best_index, self.scores, self.differences = best_index, scores, differences
        self.corrected_score, self.corrected_interval = corrected[0], corrected[1:]

    def to_frame(self) -> pd.DataFrame:
        """A row for each candidate, in the order of ``cv_results_``.

        ``estimate``, ``std_error``, ``lower`` and ``upper`` are of its score;
        ``difference``, ``diff_lower`` and ``diff_upper`` of that less the winner's;
        and ``wins`` is the share of resamples in which it is best.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The same table, best first, with the corrected score."""
        title, header, notes = self._about
        ranked = self._table.sort_values("estimate", ascending=False, kind="stable")
        return Summary(title, header, ranked, notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot each candidate's difference from the winner; see `CandidatesDisplay`."""
        from ..plots import CandidatesDisplay

        return CandidatesDisplay.from_comparison(self, ax=ax)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
