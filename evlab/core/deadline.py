"""The clock of a long computation: its limits, and its progress line. Compilation never counts."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import Any

from evlab.core.kernels import compilation, notice

QUIET_SECONDS = 3.0
_watcher: ContextVar[tuple[Callable[[str], None], Event] | None] = ContextVar("watcher", default=None)


class Cancelled(Exception):
    """The computation was called off through `watching`."""


@contextmanager
def watching(report: Callable[[str], None], cancelled: Event) -> Iterator[None]:
    """Send this thread's progress lines to `report`, and raise Cancelled in it once `cancelled` is set."""
    token = _watcher.set((report, cancelled))
    notice.listeners.append(report)
    try:
        yield
    finally:
        notice.listeners.remove(report)
        _watcher.reset(token)


class Watch:
    """Tells a solver when to stop, and shows its progress once it has run for a while."""

    def __init__(
        self, title: str, seconds: float | None = None, rounds: float = math.inf, *, progress: bool
    ) -> None:
        self.started = compilation.working_clock()
        self.seconds = math.inf if seconds is None else seconds
        self.title, self.rounds, self.progress = title, rounds, progress
        self.text = "starting"
        self.bar: Any = None
        self.watcher = _watcher.get()

    @property
    def elapsed(self) -> float:
        """Seconds so far, without compilation."""
        return compilation.working_clock() - self.started

    def in_time(self) -> bool:
        """Whether there is time left."""
        self.tick()
        return self.elapsed < self.seconds

    def limit_reached(self, rounds: int) -> str:
        """The limit that makes this round the last, if any."""
        return "the round limit" if rounds >= self.rounds else "" if self.in_time() else "the time limit"

    def report(self, text: str) -> None:
        """Say how far the work is."""
        self.text = text
        if self.watcher:
            self.watcher[0](f"{self.title}: {text}")
        self.tick()

    def tick(self) -> None:
        """Refresh the progress line."""
        if self.watcher and self.watcher[1].is_set():
            raise Cancelled
        if self.watcher or not self.progress or (seconds := self.elapsed) < QUIET_SECONDS:
            return
        line = f"{self.title}: {self.text}, {seconds:.0f} s"
        if self.bar is None:
            from tqdm import tqdm

            self.bar = tqdm(desc=line, bar_format="{desc}", leave=False, miniters=1)
        self.bar.set_description_str(line, refresh=False)
        self.bar.update()

    def close(self) -> None:
        """Clear the progress line."""
        if self.bar is not None:
            self.bar.close()
