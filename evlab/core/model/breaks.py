"""The rule for a driver's breaks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evlab.core.errors import InputError, number

TINY_MINUTES = 1e-7  # rounding may take a sum of times this far past a limit that it only meets


@dataclass(frozen=True)
class Breaks:
    """After at most `every` minutes of driving, a driver rests for `minutes`.

    A stop at a charger serves as the break if it lasts that long, or is lengthened to that. Otherwise the
    driver rests by the roadside, as late as the rule allows. Time on a ferry is no driving, and an arc of a
    ferry that takes `minutes` or more is a break.

    Args:
        every: The most minutes of driving between two breaks.
        minutes: The length of a break, in minutes.

    Raises:
        InputError: Unless both numbers are above 0.

    >>> import evlab
    >>> float(evlab.Breaks(every=270, minutes=45).needed(600))
    90.0
    """

    every: float
    minutes: float

    def __post_init__(self) -> None:
        for field in ("every", "minutes"):
            object.__setattr__(self, field, number(f"Breaks: {field}", getattr(self, field), positive=True))

    def needed(self, driving: Any) -> Any:
        """The least minutes of breaks in so many minutes of `driving`. None is needed at the very end."""
        return self.minutes * np.maximum(np.ceil((driving - TINY_MINUTES) / self.every) - 1, 0)


def checked_breaks(name: str, given: Any) -> Breaks | None:
    """The rule, which may also be given as a pair or a dict."""
    if isinstance(given, Breaks | None):
        return given
    if isinstance(given, Mapping) and set(given) == {"every", "minutes"}:
        return Breaks(**given)
    if isinstance(given, tuple | list) and len(given) == 2:
        return Breaks(*given)
    raise InputError(f"{name} must be such as evlab.Breaks(every=270, minutes=45), not {given!r}.")
