"""What a result remembers of its resamples, so that two results can be shown to share them.

A chunk's draws depend on the seed, on the chunk's start and size, and on the plan. The
first two are kept. The plan is known by trial: it draws one resample for the purpose, and
two plans that draw alike give the same one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._data.fingerprints import RowMarks, fingerprint
from .plan import Plan
from .seeds import Stream, generator

Chunk = tuple[int, int]
"""The start and the size of a chunk of resamples."""


@dataclass(frozen=True)
class DrawRecord:
    n_rows: int
    n_resamples: int
    seed: int | None
    """None if the resamples are all that there are, and so need no seed."""
    chunks: bytes
    """A digest of how the resamples were divided into chunks."""
    plan: bytes
    """A digest of the clusters, the strata, and a resample that was drawn by trial."""
    rows: RowMarks
    obstacle: str | None = None
    """Why the replicates are not those of such resamples alone, with a remedy."""
    cuts: tuple[Chunk, ...] = ()
    """The chunks themselves, from which the resamples can be drawn again."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        seed: int,
        chunks: Sequence[Chunk],
        count: int,
        obstacle: str | None,
    ) -> DrawRecord:
        data, trial = plan.data, plan.label.encode()
        is_random = plan.shuffles or not plan.exact
        if is_random and obstacle is None:
            trial = plan.draw(0, 1, generator(seed, Stream.RESAMPLES)).fingerprint(0)
        design: list[object] = [
            data.groups,
            data.strata,
            data.sampled_shares,
            data.replicate_factors,
        ]
        if data.replicate_factors is not None:
            design.append(plan.jackknife_factors)
        return cls(
            data.stands_for.n_rows if data.stands_for else data.n,
            count,
            seed if is_random else None,
            fingerprint(None if plan.exact else chunks),
            fingerprint(plan.principle.name, design, trial),
            RowMarks.of(data),
            obstacle,
            () if obstacle else tuple(chunks),
        )

    def difference(self, other: DrawRecord) -> str | None:
        """Why two fits' resamples are not the same, with a remedy. None if they are."""
        if self.n_rows != other.n_rows:
            return (
                f"They have {self.n_rows:,} and {other.n_rows:,} rows. Fit both to the "
                "same rows, and drop any with missing values beforehand."
            )
        if self.rows.contradicts(other.rows):
            return (
                "Their rows are not the same, or not in the same order. Fit both to one "
                "table."
            )
        both_random = self.seed is not None and other.seed is not None
        if both_random and self.seed != other.seed:
            return "Their seeds differ. Pass both the same integer as random_state."
        if self.plan != other.plan:
            return (
                "They draw in different ways. Pass both the same scheme, groups and "
                "strata, and for blocks the same block_length. Data that are simulated "
                "from two different fits are never the same."
            )
        if (self.n_resamples, self.chunks) != (other.n_resamples, other.chunks):
            return (
                f"Their {self.n_resamples:,} and {other.n_resamples:,} resamples were not "
                'drawn in the same passes, as happens under "auto" or warm_start. Pass '
                f"both n_resamples={max(self.n_resamples, other.n_resamples)}."
            )
        return None
