"""The progress bar."""

from __future__ import annotations

import sys
import time
from typing import Any

import numpy as np

LONG_WAIT = 300
"""Seconds."""


class Progress:
    """A bar that appears at once if `show` is True, and after two seconds if "auto"."""

    def __init__(self, show: bool | str = False) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        delay = 2 if show == "auto" and watched else 0 if show is True else np.inf
        self.due = time.monotonic() + delay
        self.total = self.done = 0
        self.began, self.quiet = time.monotonic(), show is False
        self.can_shorten = False
        """Whether fewer resamples would do, so that a long wait is worth a word."""
        self.bar: Any = None
        self.remark: str | None = None
        """Shown once, above the bar."""

    def advance(self, count: int) -> None:
        self.done += count
        if self.can_shorten and not self.quiet and self.done:
            self._advise()
        if self.bar is not None:
            self.bar.total = self.total
            self.bar.update(count)
        elif time.monotonic() >= self.due:
            from tqdm import tqdm

            if self.remark:
                tqdm.write(self.remark, file=sys.stderr)
            self.bar = tqdm(total=self.total, initial=self.done, unit="fit", leave=False)

    def _advise(self) -> None:
        elapsed = time.monotonic() - self.began
        if elapsed > 2 and (left := elapsed * (self.total / self.done - 1)) > LONG_WAIT:
            self.can_shorten = False
            print(
                f"This fit will take about {left / 60:,.0f} more minutes. With "
                "n_resamples=20 the default interval keeps its level, and is only a little "
                f"longer. {self.remark or ''}".strip(),
                file=sys.stderr,
            )

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self.bar is not None:
            self.bar.close()
