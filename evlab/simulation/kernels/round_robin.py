"""Round robin: each node sends vehicles down its arcs in turn, with just enough charge for the next arc."""

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import TINY_KWH, least_departure, plug_minutes
from evlab.core.kernels.heap import Records
from evlab.simulation.kernels.state import NO_ROAD, NONE, OUT_OF_CHARGE, Fleet, Record, Turns, battery_in


@leaf
def take_turn(turns: Turns, fleet: Fleet, roads: Records, car: Record, destination: int) -> None:
    """Give a car its next arc as a plan, after a stop at the quickest charger here if it needs one."""
    battery = battery_in(fleet, car)
    car.driven, car.stop, car.after, car.hold = 0, 0, NONE, 0.0
    if car.node == destination:
        car.plan, needed, car.roaming = len(roads), battery.final, False
    else:
        car.plan = _next_arc(turns, turns.row[destination], car.node)
        if car.plan == NONE:
            car.fate = NO_ROAD
            return
        last_chance = roads[car.plan].head == destination and battery.first_charger[destination] == NONE
        needed = (battery.final if last_chance else battery.reserve) + battery.energy[car.plan]
    if needed > car.level + TINY_KWH:
        charger, least = battery.first_charger[car.node] if needed <= battery.full else NONE, np.inf
        while charger != NONE:
            target = max(needed, least_departure(battery, charger, car.level))
            minutes = plug_minutes(battery, charger, car.level, target)
            if minutes < least:
                least, car.charger, car.target, car.after = minutes, charger, target, 0
            charger = battery.next_charger[charger]
        if least == np.inf:
            car.fate = OUT_OF_CHARGE


@leaf
def _next_arc(turns: Turns, row: int, node: int) -> int:
    first = np.int64(turns.first[node])
    arcs = np.int64(turns.first[node + 1]) - first
    for _ in range(arcs):
        turn = turns.turn[row, node]
        turns.turn[row, node] = turn + 1 if turn + 1 < arcs else 0
        arc = np.int64(turns.arc[first + turn])
        if turns.useful[row, arc]:
            return int(arc)
    return NONE
