"""Solving in the background, so that the controls stay alive."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event, RLock

import ipywidgets as widgets

from evlab.core.deadline import Cancelled, watching
from evlab.core.errors import Infeasible, InputError, SolverError, collected_warnings
from evlab.explorer.widgets import button, paragraph

Job = Callable[[], Callable[[], None]]  # computes, and returns what will show its answer
EXPECTED = (Infeasible, InputError, SolverError)


class Worker(widgets.HBox):
    """Runs one job at a time, and is its status line. A job gives way to a newer one, and then shows nothing.

    Errors and warnings go to the line, since Jupyter would hide those of a thread or a callback.
    """

    def __init__(self, lock: RLock) -> None:
        self.lock = lock  # held to start a job and to show its answer, so that no old answer comes last
        self._thread, self._cancelled = ThreadPoolExecutor(1, "evlab-explorer"), Event()
        self._latest: Future[None] | None = None
        self._again: tuple[str, Job]
        self.message = widgets.HTML(layout={"flex": "1 1 0"})
        self.cancel_button = button("Cancel", self.cancel)
        self.retry_button = button("Try again", lambda: self.start(*self._again))
        super().__init__([self.cancel_button, self.retry_button, self.message], layout={"min_height": "34px"})
        self._status("")

    def start(self, doing: str, job: Job) -> None:
        """Call off the job in hand, and run this one next."""
        with self.lock:
            self._cancelled.set()
            self._cancelled, self._again = Event(), (doing, job)
            self._status(f"{doing}…", offer=self.cancel_button)
            self._latest = self._thread.submit(self._run, doing, job, self._cancelled)

    def cancel(self) -> None:
        """Call off the job in hand. Its solver stops at its next look at the clock."""
        with self.lock:
            if not self._cancelled.is_set():
                self._cancelled.set()
                self._status("Cancelled.", offer=self.retry_button)

    def wait(self) -> None:
        """Return once the newest job has ended. An error that no solver should raise is raised here."""
        waited = None
        while (latest := self._latest) and latest is not waited:
            (waited := latest).result()

    def say(self, problem: str) -> None:
        """Show why a control did nothing."""
        self.message.value = paragraph(problem, problem=True)

    def _run(self, doing: str, job: Job, cancelled: Event) -> None:
        def report(text: str) -> None:
            with self.lock:
                if not cancelled.is_set():
                    self.message.value = paragraph(f"{doing}… {text}")

        def end(problem: str, show: Callable[[], None] | None = None) -> None:
            with self.lock:
                if not cancelled.is_set():
                    if show:
                        show()
                    cancelled.set()
                    self._status(problem, offer=None if show else self.retry_button, problem=True)

        if cancelled.is_set():
            return
        try:
            with watching(report, cancelled), collected_warnings() as notes:
                show = job()
            end(" ".join(dict.fromkeys(notes)), show)
        except Cancelled:
            pass
        except Exception as error:
            end(f"{type(error).__name__}: {error}")
            raise

    def _status(self, text: str, *, offer: widgets.Button | None = None, problem: bool = False) -> None:
        self.message.value = paragraph(text, problem=problem)
        for each in (self.cancel_button, self.retry_button):
            each.layout.display = None if each is offer else "none"
