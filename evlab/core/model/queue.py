"""Queue laws: the mean wait at a station, from the visits that it gets.

A station's *load* is its mean number of busy plugs. The two formulas are plain arithmetic on floats, so that
results use them as they stand and the solvers compile them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evlab.core.errors import number
from evlab.core.model.tables import Floats

IDLE = 1e-9  # a load, or a number of visits an hour, that counts as none


class Usage(NamedTuple):
    """By charger, sums over an hour's visits: of their minutes at the plug, of 1, and of minutes squared."""

    minutes: Floats
    visits: Floats
    squares: Floats


class Waits(NamedTuple):
    """By charger: a visit of `m` minutes waits `a_visit + m × a_minute`."""

    a_minute: Floats
    a_visit: Floats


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

    def waits(self, usage: Usage, plugs: Floats) -> Waits:
        """Each station's wait, given its `usage` and `plugs`: that of M/M/c, times `effective_visit`."""
        wait = ByPlugTime().waits(usage, plugs).a_minute
        for at in np.flatnonzero(wait):
            minutes, visits, squares = (float(part[at]) for part in usage)
            wait[at] *= effective_visit(minutes, visits, (1 + self.spread) * squares, plugs[at])[0]
        return Waits(np.zeros(len(wait)), wait)


@dataclass(frozen=True)
class ByPlugTime:
    """The law of a scenario with no `queue`: M/M/c, with the wait shared out by minutes at the plug."""

    def waits(self, usage: Usage, plugs: Floats) -> Waits:
        """Each station's wait for each minute at the plug."""
        loads = (usage.minutes / 60).tolist()
        wait = [queue_length(load, c) / (load or 1) for load, c in zip(loads, plugs.tolist(), strict=True)]
        return Waits(np.array(wait), np.zeros(len(wait)))


def queue_length(load: float, plugs: float) -> float:
    """The mean number of vehicles waiting in an M/M/c queue."""
    if load <= 0 or math.isinf(plugs):
        return 0.0
    return math.inf if load >= plugs else load * erlang_wait(load, plugs)[0]


def erlang_wait(busy: float, plugs: float) -> tuple[float, float, float]:
    """The M/M/c wait in visit lengths, `C(c, L) / (c − L)`, and two derivatives in the load L = `busy`.

    C is Erlang's probability of waiting, here from his loss formula B: `C = c·B / (c − L + L·B)`.
    """
    load = max(busy, IDLE)
    inverse, term, left = 1.0, 1.0, plugs
    while left > 0 and inverse * 1e-17 < term < 1e200:
        term *= left / load
        inverse, left = inverse + term, left - 1
    blocked = 1 / inverse
    growth = plugs / load - 1 + blocked  # of log B
    bend = blocked * growth - plugs / load**2
    idle = plugs - load
    mix = idle + load * blocked
    mix1 = (blocked * (1 + load * growth) - 1) / mix
    mix2 = blocked * (2 * growth + load * (growth**2 + bend)) / mix
    wait = plugs * blocked / (idle * mix)
    log1, log2 = growth + 1 / idle - mix1, bend + 1 / idle**2 - mix2 + mix1**2
    return wait * busy / load, wait * log1, wait * (log1**2 + log2)


def effective_visit(
    minutes: float, visits: float, squares: float, plugs: float
) -> tuple[float, float, float, float]:
    """The visit length at which M/M/c waits as long as the real mix, and its derivatives in the three sums.

    Allen and Cunneen take the mean residual visit, `E[S²] / (2·E[S])`. With many plugs and like visits that
    is low, so Kimura interpolates between M/M/c and Cosmetatos's estimate of M/D/c, whose wait is
    `1 + excess` times half that of M/M/c (Management Science 32, 1986; INFOR 13, 1975).
    """
    if min(minutes, visits, squares) < IDLE:
        return 1.0, 0.0, 0.0, 0.0
    variation = max(squares * visits / minutes**2 - 1, 0.0)  # the squared coefficient
    many = (plugs - 1) * (math.sqrt(4 + 5 * plugs) - 2) / (16 * plugs)
    excess = many * max(60 * plugs / minutes - 1, 0.0)
    length = squares / (2 * minutes) * (1 + excess) / (1 + variation * excess)
    # Derivatives of its logarithm, in the logarithms of 1 + variation and of the load.
    by_variation = -excess * (1 + variation) / (1 + variation * excess)
    by_load = (variation / (1 + variation * excess) - 1 / (1 + excess)) * (excess + many) * (excess > 0)
    return (
        length,
        length * (by_load - 1 - 2 * by_variation) / minutes,
        length * by_variation / visits,
        length * (1 + by_variation) / squares,
    )
