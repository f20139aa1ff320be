"""The clock of a long solve: its limits, and its progress line."""

import math
from time import monotonic
from typing import Any

QUIET_SECONDS = 3.0


class Watch:
    """Tells a solver when to stop, and shows its progress once it has run for a while."""

    def __init__(self, seconds: float | None, rounds: int, *, progress: bool) -> None:
        self.started = monotonic()
        self.deadline = math.inf if seconds is None else self.started + seconds
        self.rounds, self.progress = rounds, progress
        self.text = "finding first plans"
        self.bar: Any = None

    def in_time(self) -> bool:
        """Whether there is time left."""
        self.tick()
        return monotonic() < self.deadline

    def limit_reached(self, rounds: int) -> str:
        """The limit that makes this round the last, if any."""
        return "the round limit" if rounds >= self.rounds else "" if self.in_time() else "the time limit"

    def report(self, rounds: int, gap: float) -> None:
        """Record a finished round."""
        self.text = f"round {rounds}, gap {gap:.1e}"
        self.tick()

    def tick(self) -> None:
        """Refresh the progress line."""
        if self.progress and self.bar is None and monotonic() > self.started + QUIET_SECONDS:
            from tqdm.auto import tqdm  # slow to import, and most solves never need it

            self.bar = tqdm(desc=self.text, bar_format="Assigning: {desc}", leave=False)
        if self.bar is not None:
            self.bar.set_description_str(f"{self.text}, {monotonic() - self.started:.0f} s", refresh=False)
            self.bar.update()

    def close(self) -> None:
        """Clear the progress line."""
        if self.bar is not None:
            self.bar.close()
