"""The clock of a long computation: its limits, and its progress line."""

import math
from time import monotonic
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 3.0


class Watch:
    """Tells a solver when to stop, and shows its progress once it has run for a while."""

    def __init__(
        self, title: str, seconds: float | None = None, rounds: float = math.inf, *, progress: bool
    ) -> None:
        self.started = monotonic()
        self.deadline = math.inf if seconds is None else self.started + seconds
        self.title, self.rounds, self.progress = title, rounds, progress
        self.text = "starting"
        self.bar: Any = None

    def in_time(self) -> bool:
        """Whether there is time left."""
        self.tick()
        return monotonic() < self.deadline

    def limit_reached(self, rounds: int) -> str:
        """The limit that makes this round the last, if any."""
        return "the round limit" if rounds >= self.rounds else "" if self.in_time() else "the time limit"

    def report(self, text: str) -> None:
        """Say how far the work is."""
        self.text = text
        self.tick()

    def tick(self) -> None:
        """Refresh the progress line."""
        if not self.progress or (seconds := monotonic() - self.started) < QUIET_SECONDS:
            return
        line = f"{self.title}: {self.text}, {seconds:.0f} s"
        if self.bar is None:
            self.bar = tqdm(desc=line, bar_format="{desc}", leave=False, miniters=1)
        self.bar.set_description_str(line, refresh=False)
        self.bar.update()

    def close(self) -> None:
        """Clear the progress line."""
        if self.bar is not None:
            self.bar.close()
