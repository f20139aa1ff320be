"""What every driver who plans again needs: the present waits, the exact search, and a change of plan."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf
from evlab.core.kernels.heap import Records, pop, push
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, Goal, Search, find_bounds, settle_labels
from evlab.core.kernels.segments import write_plan
from evlab.core.kernels.trees import Graph
from evlab.core.model.tables import Floats, Ints
from evlab.simulation.kernels.loop import load_stop
from evlab.simulation.kernels.state import ARRIVED, NONE, REFUSED, Fleet, Record, World, battery_row, record

OUT_OF_LABELS, OUT_OF_PLANS = -4, -5  # more reasons to return to Python, which makes room and calls again
MOST_CHANGES = 3  # of plan between two charges, since changing waits could send a driver to and fro for ever
FORESEEN = 64  # cars in a queue whose plugs are worked out one by one; those behind share the plugs evenly
FALLBACK = np.dtype([("trip", "i8"), ("plan", "i8")])  # `trip` numbers a kind, a node and a destination
DESK = record(
    # Waits are posted every `refresh` minutes, next at `until`. With 0, each driver sees them as they are.
    "refresh until roads_due",
    # The car that is `asking`, the number of `plans`, and how many of those are best on empty roads.
    "asking plans unbeaten",
    "congested",
)


class Guide(NamedTuple):
    """What drivers know, and scratch space for their searches."""

    desk: Records  # one DESK
    graph: Graph
    back: Graph
    usual: Costs  # each field with a first axis for the kind of vehicle
    delay: Floats  # by arc, beyond its usual time
    wait: Floats  # by charger
    slowness: Floats  # by charger: what the grid limit adds to each minute of charging
    refused: NDArray[np.uint8]  # by car, a bit for each charger that has turned it away since it last charged
    costs: Costs
    goal: Goal
    work: Search
    plugs: Records  # a heap
    # Like drivers share the bounds of their searches, which no queue changes. This is a direct-mapped cache.
    bounds: Floats  # by slot: a copy of `work.bound`
    bounded: Ints  # by slot: the number of its destination and kind of vehicle, or NONE
    fallbacks: Records  # another such cache: the FALLBACK of drivers who gave up


@leaf
def present_wait(site: Record, cars: Records, plugs: Records, now: float) -> tuple[float, float]:
    """A newcomer's wait, and the slowness of charging.

    This is the recursion of Kiefer and Wolfowitz (1955): each in the queue takes the plug that is free first.
    """
    slowness = 1 / site.speed - 1
    if site.busy < site.plugs:
        return 0.0, slowness
    if site.changed:
        size, index = 0, site.first_plugged
        while index != NONE:
            size, index = push(plugs, size, max(cars[index].ends, site.clock), 0), cars[index].next
        index, behind = site.first_waiting, site.backlog
        for _ in range(min(site.waiting, FORESEEN)):
            ends = plugs[0].key + cars[index].minutes
            size = push(plugs, pop(plugs, size), ends, 0)
            index, behind = cars[index].next, behind - cars[index].minutes
        site.opens, site.changed = plugs[0].key + behind / site.plugs, False
    return max((site.opens - site.clock) / site.speed - (now - site.metered), 0.0), slowness


@leaf
def note_refusal(guide: Guide, car: Record, index: int) -> None:
    """Keep the list of the chargers that have turned a car away."""
    if not car.changes:
        guide.refused[index] = 0
    if car.question == REFUSED:
        guide.refused[index, car.charger >> 3] |= 1 << (car.charger & 7)


@leaf
def price_station(guide: Guide, index: int, kind: int, charger: int, wait: float, slowness: float) -> None:
    """Set what a charger costs in a car's search."""
    refused = guide.refused[index, charger >> 3] >> (charger & 7) & 1
    guide.costs.stop[charger] = np.inf if refused else wait
    guide.costs.minute[charger] = guide.usual.minute[kind, charger] + slowness
    guide.costs.kwh[charger] = guide.usual.kwh[kind, charger]


@leaf
def best_plan(world: World, guide: Guide, car: Record, kind: int, to_beat: float) -> float:
    """Search for the rest of a car's trip as a vehicle of this kind, and write it in the next row of plans.

    Returns its cost, infinity if no plan beats `to_beat`, or else a negative reason to return. A conventional
    vehicle's cost leaves out its breaks, which a stream's allowance includes.
    """
    costs, usual, work, row = guide.costs, guide.usual, guide.work, np.int64(guide.desk[0].plans)
    if row == len(world.plans.trip):
        return float(OUT_OF_PLANS)
    electric, destination = world.fleet.twin[kind] != kind, world.streams[car.stream].destination
    battery = battery_row(world.fleet, kind, car.level * electric, car.unrested * electric, electric)
    _aim(guide, world.fleet, kind, destination)
    by_arc = usual.arc[kind]
    if guide.desk[0].congested:
        by_arc = costs.arc
        for arc in range(len(by_arc)):
            by_arc[arc] = usual.arc[kind, arc] + guide.delay[arc]
    work.best[destination] = to_beat
    goal = Goal(np.int64(car.node), guide.goal.targets, guide.goal.guess)
    priced = Costs(by_arc, costs.minute, costs.kwh, costs.stop, usual.rates[kind], costs.backward)
    made = settle_labels(guide.graph, battery, priced, goal, work)
    cost, work.best[destination] = work.best[destination], -np.inf
    if made == OUT_OF_ROOM:
        return float(OUT_OF_LABELS)
    world.clock[0].effort -= len(costs.arc) / 2 + 2 * made
    if work.winner[destination] < 0:
        return np.inf
    written = write_plan(work.labels, np.int64(work.winner[destination]), battery, world.plans, row)
    return cost if written else float(OUT_OF_PLANS)


@leaf
def _aim(guide: Guide, fleet: Fleet, kind: int, destination: int) -> None:
    """Set the target of a search, and its bounds for this kind of vehicle at the road times now posted."""
    costs, usual, bound = guide.costs, guide.usual, guide.work.bound
    guide.goal.targets[0], number = destination, kind * len(bound) + destination
    slot = number % len(guide.bounded)
    kept = guide.bounds[slot]
    known = guide.bounded[slot] == number
    if not known:
        for row in range(len(costs.backward)):
            for at, arc in enumerate(guide.back.arc):
                costs.backward[row, at] = usual.backward[kind, row, at] + guide.delay[arc]
        priced = Costs(costs.arc, costs.minute, costs.kwh, costs.stop, usual.rates[kind], costs.backward)
        find_bounds(guide.back, battery_row(fleet, kind, 0.0, 0.0, False), priced, guide.goal, guide.work)
        guide.bounded[slot] = number
    source, copy = (kept, bound) if known else (bound, kept)
    for node in range(len(bound)):
        copy[node, 0], copy[node, 1] = source[node, 0], source[node, 1]


@leaf
def follow(world: World, guide: Guide, car: Record, kind: int, plan: int) -> None:
    """Put a car on a plan. If that is the one that `best_plan` last wrote, its row is then taken."""
    desk = guide.desk[0]
    car.diverted |= car.plan != NONE and not car.unserved
    car.plan, car.driven, car.stop, car.fate, car.roaming = plan, 0, 0, ARRIVED, False
    car.kind, car.unserved = kind, world.streams[car.stream].electric and world.fleet.twin[kind] == kind
    desk.plans += plan == desk.plans
    load_stop(world.plans, world.fleet, car)
