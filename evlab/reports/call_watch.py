"""An IPython extension that notes, for the report's footer, how each of a notebook's results was made."""

from typing import Any

from evlab.core.results import provenance
from evlab.core.results.base import Result
from evlab.reports.display import keep_records

CALLS_FILE = "calls.jsonl"
MOST_CALLS = 100  # a notebook may make thousands in a loop


def load_ipython_extension(shell: Any) -> None:
    waiting: list[Result] = []
    room = iter(range(MOST_CALLS))

    def hear(result: Result) -> None:
        if next(room, None) is not None:
            waiting.append(result)

    def save() -> None:
        # A digest takes time, so it waits for the end of the cell, whose code may be timing its verbs.
        keep_records(CALLS_FILE, [result.provenance for result in waiting])
        waiting.clear()

    provenance.listeners.append(hear)
    shell.events.register("post_execute", save)
