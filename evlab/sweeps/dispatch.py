"""Sending a function and its arguments to local processes or to Dask, and showing progress."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any

import cloudpickle
from tqdm import tqdm

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, count
from evlab.sweeps.cluster import run_on_dask
from evlab.sweeps.processes import Answer, run_locally
from evlab.sweeps.sources import is_users
from evlab.sweeps.worker import describe


def _pickled(values: Sequence[Any]) -> list[bytes]:
    """Pickle the user's own modules too, as loaded: a worker may lack them, or see a later edit."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack, suppress(Exception):
        for name, module in list(sys.modules.items()):
            if is_users(module) and getattr(module, "__name__", None) == name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return [cloudpickle.dumps(value) for value in values]
    try:  # one of those modules holds something like a lock, so the workers must import it
        return [cloudpickle.dumps(value) for value in values]
    except Exception as error:
        raise InputError(
            f"The function or a point cannot be sent to another process ({describe(error)}). "
            "Open files, locks and connections inside the function."
        ) from None


def checked_workers(workers: object, scheduler: object) -> int | None:
    """The number of local processes that was asked for, if any."""
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a scheduler uses all the workers it has.")
    return None if workers is None else count("workers", workers)


class ProgressBar(Deadline):
    """A progress line that counts finished calls, of which `done` were finished before this run."""

    def __init__(self, total: int, done: int, unit: str, shown: bool) -> None:
        super().__init__(f"{unit.capitalize()}s", progress=shown)
        self._total, self._before, self._done = total, done, done

    def update(self) -> None:
        """Count one more call."""
        self._done += 1
        form = "{n_fmt} of {total_fmt}, about {remaining} to go"
        self.report(
            tqdm.format_meter(self._done, self._total, self.elapsed, bar_format=form, initial=self._before)
        )

    def __enter__(self) -> "ProgressBar":
        return self


def dispatch(
    function: Callable[[Any], Any], arguments: Sequence[Any], workers: int | None, scheduler: Any = None
) -> closing[Any]:
    """A context that yields (position, (result, error text)) as each call ends, and stops all on leaving."""

    def answers() -> Generator[tuple[int, Answer], None, None]:
        if not arguments:
            return
        task, *pickles = _pickled([function, *arguments])
        if scheduler is None:
            yield from run_locally(task, pickles, workers)
        else:
            yield from run_on_dask(task, pickles, scheduler)

    return closing(answers())
