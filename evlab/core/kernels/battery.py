"""One vehicle type as the kernels see it: its energy on each arc, its pace at chargers, and its breaks."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import kernel, leaf, lean_kernel
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.trees import Graph, Tree
from evlab.core.model.breaks import TINY_MINUTES
from evlab.core.model.tables import Floats, Ints

TINY_KWH = 1e-9


class Battery(NamedTuple):
    """Levels are kWh. Charger `c` fills the battery in the steps `first_step[c]` to `end_step[c]`."""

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
    step_pace: Floats  # minutes per kWh; infinite at 0 kW
    best_pace: Floats  # by charger: the least minutes per kWh of any stop there, setup included
    charge_to: float  # the least level at which a stop may end
    every: float  # the most minutes of driving between two breaks
    rest: float  # the minutes of a break, or 0 if it takes none
    clock: float  # minutes driven since the last break, at the start
    driving: Floats  # by arc: the minutes that the clock counts, or -inf on a crossing that is a break
    # On a graph of sites an arc is a whole leg between two stops, and a station is two nodes.
    dip: Floats  # by leg, and empty on roads: how far the level falls below its level at the end
    spill: Floats  # likewise: the most that it rises above its level at the start
    onward: int  # what a stop adds to the number of the node


@leaf
def plug_minutes(battery: Battery, charger: int, arrival: float, departure: float) -> float:
    """The minutes that a charge takes, setup included. A stop that serves as a break may last longer."""
    minutes, level = battery.setup[charger], arrival
    for step in range(battery.first_step[charger], battery.end_step[charger]):
        top = min(battery.step_top[step], departure)
        if top > level + TINY_KWH:
            minutes += (top - level) * battery.step_pace[step]
        level = max(level, top)
    return minutes


@leaf
def least_departure(battery: Battery, charger: int, arrival: float) -> float:
    """The level that a stop must reach: `charge_to`, unless a step of 0 kW ends the charge earlier."""
    level = arrival
    for step in range(battery.first_step[charger], battery.end_step[charger]):
        if level >= battery.charge_to:
            break
        if battery.step_top[step] > level + TINY_KWH:
            if battery.step_pace[step] == np.inf:
                break
            level = min(battery.step_top[step], battery.charge_to)
    return level


@leaf
def charged_in(battery: Battery, charger: int, arrival: float, minutes: float) -> tuple[float, int]:
    """The level after charging for so long, and the step in which the charge goes on, or -1 if it ends."""
    level = arrival
    for step in range(battery.first_step[charger], battery.end_step[charger]):
        top, pace = battery.step_top[step], battery.step_pace[step]
        if top > level + TINY_KWH:
            if pace == np.inf:
                break
            if level + minutes / pace < top - TINY_KWH:
                return level + minutes / pace, np.int64(step)
            level, minutes = top, max(minutes - (top - level) * pace, 0.0)
    return level, np.int64(-1)


@leaf
def limits_on(battery: Battery, arc: int) -> tuple[float, float]:
    """The least level with which an arc may end, and the most at its start from which no charge is lost."""
    if len(battery.dip):
        return battery.reserve + battery.dip[arc], battery.full - battery.spill[arc]
    return battery.reserve, battery.full


@leaf
def drive(battery: Battery, clock: float, arc: int) -> tuple[float, int]:
    """The driving clock at the end of an arc, and the number of breaks that fall due on it.

    A rest by the roadside costs the same anywhere, and a later one leaves more time to drive. So it is always
    taken as late as the rule allows, and is no choice for the search.
    """
    if not battery.rest:
        return clock, np.int64(0)
    clock = max(clock + battery.driving[arc], 0.0)
    if not battery.every + TINY_MINUTES < clock < np.inf:
        return clock, np.int64(0)
    rests = np.int64((clock - TINY_MINUTES) / battery.every)
    return clock - rests * battery.every, rests


@leaf
def rest_minutes(battery: Battery, plans: Plans, plan: int) -> float:
    """The minutes that a plan rests by the roadside. A stop that lasts as long as a break is one."""
    clock, rests, stop = battery.clock, 0, plans.first_stop[plan]
    for after in range(plans.first_arc[plan + 1] - plans.first_arc[plan]):
        while stop < plans.first_stop[plan + 1] and plans.stops[stop].after == after:
            if plans.stops[stop].minutes >= battery.rest - TINY_MINUTES:
                clock = 0.0
            stop += 1
        clock, due = drive(battery, clock, np.int64(plans.arcs[plans.first_arc[plan] + after]))
        rests += due
    return rests * battery.rest


@kernel
def rests_of(battery: Battery, plans: Plans) -> Floats:
    """The minutes that this vehicle would rest by the roadside on each plan."""
    minutes = np.empty(len(plans.trip))
    for plan in range(len(minutes)):
        minutes[plan] = rest_minutes(battery, plans, plan)
    return minutes


@kernel
def rests_in_tree(battery: Battery, graph: Graph, tree: Tree, origin: int, ends: Ints) -> Floats:
    """The minutes of rest on a tree's path to each end. They are the same when it is driven backward."""
    minutes = np.zeros(len(ends))
    for at, node in enumerate(ends):
        clock = 0.0
        while node != origin and tree.distance[node] < np.inf:
            clock, rests = drive(battery, clock, graph.arc[tree.via[node]])
            minutes[at] += rests * battery.rest
            node = graph.tail[tree.via[node]]
    return minutes


@lean_kernel
def replan_minutes(battery: Battery, stops: Records, rows: NDArray[Any]) -> None:
    """Work out again how long these stops take. A break stays one. One that ends too low is infinite."""
    for row in rows:
        stop = stops[int(row)]
        least = battery.rest if stop.minutes >= battery.rest - TINY_MINUTES else 0.0
        if stop.departure < least_departure(battery, stop.charger, stop.arrival) - TINY_KWH:
            least = np.inf
        stop.minutes = max(plug_minutes(battery, stop.charger, stop.arrival, stop.departure), least)


def best_paces(first_step: Ints, step_top: Floats, step_pace: Floats, setup: Floats) -> Floats:
    """For each kind of charger, the least minutes per kWh of any stop, setup included.

    The best stop begins and ends where steps do.
    """
    best = np.full(len(setup), np.inf)
    for kind, (first, end) in enumerate(pairwise(first_step)):
        kwh = np.diff(step_top[first:end], prepend=0)
        minutes = kwh * step_pace[first:end]
        for start in range(end - first):
            paces = (setup[kind] + minutes[start:].cumsum()) / kwh[start:].cumsum()
            best[kind] = min(best[kind], paces.min())
    return best
