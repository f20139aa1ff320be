"""The queue at a station. Its *load* is its mean number of busy plugs."""

import math
from dataclasses import dataclass

from evlab.errors import number


@dataclass(frozen=True)
class FirstCome:
    """First come, first served: every visit to a station waits the same, whatever its length.

    The wait is Allen and Cunneen's estimate with Kimura's correction. It is exact for one plug
    (Pollaczek-Khinchine) and for exponential visits (Erlang C).

    Args:
        spread: The squared coefficient of variation of real visit lengths about the planned ones.

    >>> import evlab
    >>> evlab.FirstCome(spread=0.3)
    FirstCome(spread=0.3)
    """

    spread: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spread", number("spread", self.spread))


def queue_length(load: float, plugs: float) -> float:
    """Mean number of vehicles waiting in an M/M/c queue (Erlang C)."""
    if load <= 0 or math.isinf(plugs):
        return 0.0
    if load >= plugs:
        return math.inf
    blocked = 1.0
    for servers in range(1, int(plugs) + 1):
        blocked *= load / (servers + load * blocked)
    must_wait = plugs * blocked / (plugs - load + load * blocked)
    return must_wait * load / (plugs - load)
