"""Calling the swept function at one point, in a worker process."""

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from evlab.core.errors import EvlabWarning
from evlab.core.model.scenario import Scenario
from evlab.sweeps.fingerprint import Fingerprint
from evlab.sweeps.grid import Point
from evlab.sweeps.inputs import Parcel
from evlab.sweeps.sources import is_users
from evlab.sweeps.store import Finished
from evlab.sweeps.tidy import rows_of
from evlab.sweeps.watching import Watch


class Evaluation:
    """Calls the function in a worker. With `watched`, it notes the files that each point reads."""

    watch: Watch | None = None
    _first_state: str | None = None

    def __init__(self, function: Callable[..., Any], scenario: Scenario, watched: bool) -> None:
        self.function, self.scenario, self.watched = function, scenario, watched

    def __reduce__(self) -> tuple[Any, ...]:
        """The watch starts before the function is unpickled, which may import modules that read files."""
        return _unpickled, (self.watched,), vars(self)

    def __call__(self, call: tuple[Point, Parcel | None]) -> Finished:
        point, parcel = call
        if parcel and "" not in sys.path:
            sys.path.insert(0, "")  # for modules that came in the parcel
        if self.watch:
            self._forget_earlier_points(self.watch)
        with parcel.opened() if parcel else nullcontext(), warnings.catch_warnings(record=True) as caught:
            rows = rows_of(self.function(self.scenario, **point))
        notices = [(str(each.message), issubclass(each.category, EvlabWarning)) for each in caught]
        facts = self.watch.facts() if self.watch else set()
        return Finished(rows, list(dict.fromkeys(notices)), facts)

    def _forget_earlier_points(self, watch: Watch) -> None:
        """Forget the files that earlier points read, unless the function may have kept their content."""
        if self._first_state is None:
            self._first_state = Fingerprint(self.function).hex
        elif (
            watch.facts()
            and not any(map(is_users, list(sys.modules.values())))  # a fingerprint misses their caches
            and Fingerprint(self.function).hex == self._first_state
        ):
            watch.forget()


def _unpickled(watched: bool) -> Evaluation:
    evaluation = Evaluation.__new__(Evaluation)
    evaluation.watch = Watch() if watched else None
    return evaluation
