"""Round robin: each node sends vehicles down its arcs in turn, with just enough charge for the next arc."""

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import TINY_KWH
from evlab.core.kernels.heap import Records
from evlab.simulation.kernels.state import NO_ROAD, NONE, OUT_OF_CHARGE, Fleet, Record, Turns
from evlab.simulation.kernels.stations import minutes_to_charge


@leaf
def take_turn(
    turns: Turns, fleet: Fleet, sites: Records, roads: Records, car: Record, destination: int
) -> None:
    """Give a car its next arc as a plan, after a stop at the quickest charger here if it needs one."""
    kind = fleet.kinds[car.kind]
    car.driven, car.stop, car.after = 0, 0, NONE
    if car.node == destination:
        car.plan, car.target, car.roaming = len(roads), kind.final, False
    else:
        car.plan = _next_arc(turns, turns.row[destination], car.node)
        if car.plan == NONE:
            car.fate = NO_ROAD
            return
        last_chance = roads[car.plan].head == destination and turns.first_charger[destination] == NONE
        car.target = (kind.final if last_chance else kind.reserve) + fleet.energy[car.kind, car.plan]
    if car.target > car.level + TINY_KWH:
        charger, least = turns.first_charger[car.node] if car.target <= kind.full else NONE, np.inf
        while charger != NONE:
            minutes = sites[charger].setup + minutes_to_charge(fleet, car, charger)
            if minutes < least:
                least, car.charger, car.after = minutes, charger, 0
            charger = sites[charger].next_here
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
