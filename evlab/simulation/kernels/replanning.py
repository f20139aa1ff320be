"""Drivers who search for a new plan: at departure, at a stop, or when they are turned away.

Informed drivers read a *board* of waits, charging speeds and road times. Costs never fall below those of
empty roads and stations, so a plan that is best there is kept, with no search, while it meets no delay.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.heap import Records, pop, push
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, Goal, Search, search
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.segments import write_plan
from evlab.core.kernels.trees import Graph
from evlab.core.model.tables import Floats
from evlab.simulation.kernels import lean_kernel
from evlab.simulation.kernels.calendar import schedule
from evlab.simulation.kernels.loop import advance, load_stop
from evlab.simulation.kernels.roads import forget_old, present_time
from evlab.simulation.kernels.state import (
    AHEAD,
    ARRIVED,
    DEPARTING,
    INTERRUPTED,
    NO_PLAN,
    NO_ROOM,
    NONE,
    REFUSED,
    Record,
    Traffic,
    World,
    record,
)

OUT_OF_LABELS, OUT_OF_PLANS = -4, -5  # more reasons to return
MOST_CHANGES = 3  # of mind between two charges: stale news could send a driver to and fro for ever
FORESEEN = 64  # cars in a queue whose plugs are worked out one by one; those behind share the plugs evenly
ROAD_MINUTES = 1.0  # road times are posted no more often than this
GAIN = 1e-9  # the part of its cost that a new plan must save
DESK = record(
    # The board of waits is posted every `refresh` minutes, next at `until`; or, with 0, for each driver.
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
    batteries: Battery  # each field with a first axis for the kind of vehicle
    usual: Costs  # likewise
    delay: Floats  # by arc, beyond its usual time
    wait: Floats  # by charger
    slowness: Floats  # by charger: what the grid limit adds to each minute of charging
    refused: NDArray[np.uint8]  # by car, a bit for each charger that has turned it away since it last charged
    costs: Costs
    goal: Goal
    work: Search
    plugs: Records  # a heap


@lean_kernel
def advance_and_replan(world: World, guide: Guide) -> int:
    """Run the event loop, and answer its drivers. Returns why it stopped."""
    clock, desk, plans, work = world.clock[0], guide.desk[0], world.plans, guide.work
    sites, conventional = world.sites.sites, len(world.fleet.kinds) - 1
    while True:
        if desk.asking == NONE:
            answer = advance(world, desk.until)
            if answer == AHEAD:  # nothing happens before `clock.now`, so only the last posting matters
                posted = max(np.floor(clock.now / desk.refresh) * desk.refresh, desk.until)
                _post_waits(guide, sites, world.cars, posted)
                desk.until = max(posted + desk.refresh, clock.now)
                continue
            if answer < 0:
                return answer
            desk.asking = answer
        if desk.plans == len(plans.trip):
            return OUT_OF_PLANS
        index = np.int64(desk.asking)
        car = world.cars[index]
        stream = world.streams[car.stream]
        if desk.congested and clock.now >= desk.roads_due:
            _post_roads(clock, world.roads, guide.delay)
            desk.roads_due = clock.now + max(desk.refresh, ROAD_MINUTES)

        # Price the stations for this driver.
        costs, usual, kind, refused = guide.costs, guide.usual, np.int64(car.kind), guide.refused[index]
        if car.question == DEPARTING and stream.electric:
            kind = np.int64(stream.electric_kind)
        if not car.changes:
            refused[:] = 0
        if car.question == REFUSED:
            refused[car.charger >> 3] |= 1 << (car.charger & 7)
        for charger in range(len(sites)):
            wait, slowness = guide.wait[charger], guide.slowness[charger]
            if clock.informed and (not desk.refresh or sites[charger].node == car.node):
                wait, slowness = _present(sites[charger], world.cars, guide.plugs, clock.now)
            closed = stream.weight > 1 or refused[charger >> 3] >> (charger & 7) & 1
            costs.stop[charger] = np.inf if closed else wait
            costs.minute[charger] = usual.minute[kind, charger] + slowness
            costs.kwh[charger] = usual.kwh[kind, charger]

        to_beat, delayed = np.inf, True
        if car.plan != NONE and not car.roaming and not car.unserved and car.question != REFUSED:
            to_beat, delayed = _rest_of_plan(plans, guide, car)
        # Up to three searches: what a conventional car would take, the driver's own, and that car's path.
        limit, patient = np.inf, car.question != DEPARTING or stream.allowance == np.inf
        searching, outcome = kind if patient else conventional, 0.0
        unbeaten = not delayed and not desk.congested and car.plan < desk.unbeaten
        if unbeaten or (car.question != REFUSED and car.changes >= MOST_CHANGES):
            searching = NONE
        while searching != NONE:
            own = searching == kind
            battery = _battery(guide.batteries, searching, car.level if own else 0.0)
            _price_roads(guide, searching)
            guide.goal.targets[0] = stream.destination
            work.best[stream.destination] = min(to_beat * (1 - GAIN), limit) if own else np.inf
            goal = Goal(np.int64(car.node), guide.goal.targets, guide.goal.guess)
            priced = Costs(
                costs.arc, costs.minute, costs.kwh, costs.stop, usual.rates[searching], costs.backward
            )
            made = search(guide.graph, guide.back, battery, priced, goal, work)
            outcome, work.best[stream.destination] = work.best[stream.destination], -np.inf
            if made == OUT_OF_ROOM:
                return OUT_OF_LABELS
            clock.effort -= len(costs.arc) / 2 + 2 * made
            winner = np.int64(work.winner[stream.destination])
            if not own and not patient:
                limit, patient, searching = outcome + stream.allowance, True, kind
            elif own and winner < 0 and to_beat > limit:
                searching = conventional
            else:
                if winner >= 0:
                    if not write_plan(work.labels, winner, battery, plans, np.int64(desk.plans)):
                        return OUT_OF_PLANS
                    car.plan, car.driven, car.stop, car.fate = desk.plans, 0, 0, ARRIVED
                    car.kind, car.unserved, car.roaming = searching, not own, False
                    load_stop(plans, car)
                    desk.plans += 1
                elif to_beat == np.inf:
                    car.fate = NO_ROOM if car.question == REFUSED else NO_PLAN
                searching = NONE
        car.changes += car.question != DEPARTING
        car.asked, desk.asking = True, NONE
        schedule(clock, world.calendar, clock.now, car, index)
        if clock.effort <= 0:
            return INTERRUPTED


@leaf
def _present(site: Record, cars: Records, plugs: Records, now: float) -> tuple[float, float]:
    """A newcomer's wait, by the recursion of Kiefer and Wolfowitz, and the slowness of charging."""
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
def _post_waits(guide: Guide, sites: Records, cars: Records, now: float) -> None:
    for charger in range(len(sites)):
        guide.wait[charger], guide.slowness[charger] = _present(sites[charger], cars, guide.plugs, now)


@leaf
def _post_roads(clock: Record, roads: Traffic, delay: Floats) -> None:
    forget_old(clock, roads)
    for arc in range(len(delay)):
        delay[arc] = max(present_time(clock, roads, arc)[0] - roads.arcs[arc].time, 0.0)


@leaf
def _price_roads(guide: Guide, kind: int) -> None:
    costs, usual = guide.costs, guide.usual
    for arc in range(len(guide.delay)):
        costs.arc[arc] = usual.arc[kind, arc] + guide.delay[arc]
        for bound in range(len(costs.backward)):  # here `arc` is a slot of the backward graph
            costs.backward[bound, arc] = usual.backward[kind, bound, arc] + guide.delay[guide.back.arc[arc]]


@leaf
def _rest_of_plan(plans: Plans, guide: Guide, car: Record) -> tuple[float, bool]:
    """What is left of a car's plan costs now, and whether any of its stops is slower than when empty."""
    cost, delayed, costs = 0.0, False, guide.costs
    for place in range(plans.first_arc[car.plan] + car.driven, plans.first_arc[car.plan + 1]):
        cost += guide.usual.arc[car.kind, plans.arcs[place]] + guide.delay[plans.arcs[place]]
    for place in range(plans.first_stop[car.plan] + car.stop, plans.first_stop[car.plan + 1]):
        stop = plans.stops[place]
        minute, wait = costs.minute[stop.charger], costs.stop[stop.charger]
        cost += wait + stop.minutes * minute + (stop.departure - stop.arrival) * costs.kwh[stop.charger]
        delayed |= wait > 0 or minute > guide.usual.minute[car.kind, stop.charger]
    return cost, delayed


@leaf
def _battery(stack: Any, kind: int, level: float) -> Battery:
    """One kind's row of `Guide.batteries`, starting at this level."""
    return Battery(
        stack.reserve[kind],
        stack.full[kind],
        level,
        stack.final[kind],
        stack.energy[kind],
        stack.potential[kind],
        stack.first_charger[kind],
        stack.next_charger[kind],
        stack.setup[kind],
        stack.first_step[kind],
        stack.end_step[kind],
        stack.step_top[kind],
        stack.step_pace[kind],
        stack.best_pace[kind],
        stack.charge_to[kind],
        stack.every[kind],
        stack.rest[kind],
        0.0,
        stack.driving[kind],
        stack.dip[kind],
        stack.spill[kind],
        stack.onward[kind],
    )
