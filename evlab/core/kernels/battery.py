"""One vehicle type as the kernels see it: its energy on each arc, and its pace at each charger."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.heap import Records
from evlab.core.model.tables import Floats, Ints

TINY_KWH = 1e-9


class Battery(NamedTuple):
    """Charger `c` has the steps `first_step[c]` to `end_step[c]`, which span the battery."""

    reserve: float
    full: float
    start: float
    final: float
    energy: Floats  # by arc
    potential: Floats  # by node, such that energy + potential[tail] - potential[head] is never negative
    first_charger: Ints  # by node, or -1
    next_charger: Ints  # the next at the same node, or -1
    setup: Floats
    first_step: Ints
    end_step: Ints
    step_top: Floats  # kWh
    step_pace: Floats  # minutes per kWh
    best_pace: Floats  # by charger: the least minutes per kWh of any stop there, setup included


@leaf
def plug_minutes(battery: Battery, charger: int, arrival: float, departure: float) -> float:
    """Minutes at the plug, setup included."""
    minutes, level = battery.setup[charger], arrival
    for step in range(battery.first_step[charger], battery.end_step[charger]):
        top = min(battery.step_top[step], departure)
        if top > level + TINY_KWH:
            minutes += (top - level) * battery.step_pace[step]
        level = max(level, top)
    return minutes


@kernel
def replan_minutes(battery: Battery, stops: Records, rows: NDArray[Any]) -> None:
    """Work out again how long these stops take."""
    for row in rows:
        stop = stops[int(row)]
        stop.minutes = plug_minutes(battery, stop.charger, stop.arrival, stop.departure)


@kernel
def best_paces(first_step: Ints, step_top: Floats, step_pace: Floats, setup: Floats) -> Floats:
    """For each kind of charger, the least minutes per kWh of any stop, setup included.

    The best stop begins and ends where steps do.
    """
    best = np.full(len(setup), np.inf)
    for kind in range(len(setup)):
        bottom = 0.0
        for first in range(first_step[kind], first_step[kind + 1]):
            minutes, level = setup[kind], bottom
            for step in range(first, first_step[kind + 1]):
                minutes, level = minutes + (step_top[step] - level) * step_pace[step], step_top[step]
                best[kind] = min(best[kind], minutes / (level - bottom))
            bottom = step_top[first]
    return best
