"""Informed drivers, who search at departure and at each stop, and any driver whom a full room turns away.

Informed drivers know the waits, charging speeds and road times as last posted. Costs never fall below those
of empty roads and stations, so a plan that is best there is kept, with no search, while it meets no delay.
"""

import numpy as np

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.battery import drive
from evlab.core.kernels.heap import Records
from evlab.core.model.breaks import TINY_MINUTES
from evlab.core.model.tables import Floats
from evlab.simulation.kernels.calendar import schedule
from evlab.simulation.kernels.guidance import (
    MOST_CHANGES,
    Guide,
    best_plan,
    follow,
    note_refusal,
    present_wait,
    price_station,
)
from evlab.simulation.kernels.loop import advance
from evlab.simulation.kernels.roads import forget_old, present_time
from evlab.simulation.kernels.state import (
    AHEAD,
    DEPARTING,
    INTERRUPTED,
    NO_PLAN,
    NO_ROOM,
    NONE,
    REFUSED,
    Record,
    Traffic,
    World,
    battery_in,
)

ROAD_MINUTES = 1.0  # road times are posted no more often than this
GAIN = 1e-9  # the part of its cost that a new plan must save


@lean_kernel
def advance_and_replan(world: World, guide: Guide) -> int:
    """Run the event loop, and answer its drivers. Returns why it stopped."""
    clock, desk, sites = world.clock[0], guide.desk[0], world.sites.sites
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
        index = np.int64(desk.asking)
        car = world.cars[index]
        stream = world.streams[car.stream]
        if desk.congested and clock.now >= desk.roads_due:
            _post_roads(clock, world.roads, guide.delay)
            guide.bounded[:] = NONE
            desk.roads_due = clock.now + max(desk.refresh, ROAD_MINUTES)

        kind = np.int64(stream.electric_kind if car.question == DEPARTING and stream.electric else car.kind)
        note_refusal(guide, car, index)
        for charger in range(len(sites)):
            wait, slowness = guide.wait[charger], guide.slowness[charger]
            if clock.informed and (not desk.refresh or sites[charger].node == car.node):
                wait, slowness = present_wait(sites[charger], world.cars, guide.plugs, clock.now)
            # A sampled vehicle stands for several, so it must not take a plug.
            price_station(guide, index, kind, charger, np.inf if stream.weight > 1 else wait, slowness)

        to_beat, delayed = np.inf, True
        if car.plan != NONE and not car.roaming and not car.unserved and car.question != REFUSED:
            to_beat, delayed = _rest_of_plan(world, guide, car)
        unbeaten = not delayed and not desk.congested and car.plan < desk.unbeaten
        if not unbeaten and (car.question == REFUSED or car.changes < MOST_CHANGES):
            limit, twin = np.inf, np.int64(world.fleet.twin[kind])
            if car.question == DEPARTING and stream.allowance < np.inf:
                limit = best_plan(world, guide, car, twin, np.inf)
                if limit < 0:
                    return int(limit)
                limit += stream.allowance
            cost = best_plan(world, guide, car, kind, min(to_beat * (1 - GAIN), limit))
            if cost == np.inf and to_beat > limit:
                kind, cost = twin, best_plan(world, guide, car, twin, np.inf)
            if cost < 0:
                return int(cost)
            if cost < np.inf:
                follow(world, guide, car, kind, desk.plans)
            elif to_beat == np.inf:
                car.fate = NO_ROOM if car.question == REFUSED else NO_PLAN
        car.changes += car.question != DEPARTING
        car.asked, desk.asking = True, NONE
        schedule(clock, world.calendar, clock.now, car, index)
        if clock.effort <= 0:
            return INTERRUPTED


@leaf
def _post_waits(guide: Guide, sites: Records, cars: Records, now: float) -> None:
    for charger in range(len(sites)):
        guide.wait[charger], guide.slowness[charger] = present_wait(sites[charger], cars, guide.plugs, now)


@leaf
def _post_roads(clock: Record, roads: Traffic, delay: Floats) -> None:
    forget_old(clock, roads)
    for arc in range(len(delay)):
        delay[arc] = max(present_time(clock, roads, arc)[0] - roads.arcs[arc].time, 0.0)


@leaf
def _rest_of_plan(world: World, guide: Guide, car: Record) -> tuple[float, bool]:
    """What the rest of a car's plan costs now, and whether any of its stops is slower than when empty."""
    plans, costs, battery = world.plans, guide.costs, battery_in(world.fleet, car)
    cost, delayed, unrested, row = 0.0, False, car.unrested, plans.first_stop[car.plan] + car.stop
    arcs = plans.arcs[plans.first_arc[car.plan] : plans.first_arc[car.plan + 1]]
    for driven in range(car.driven, len(arcs) + 1):
        while row < plans.first_stop[car.plan + 1] and plans.stops[row].after == driven:
            stop, row = plans.stops[row], row + 1
            minute, wait = costs.minute[stop.charger], costs.stop[stop.charger]
            cost += wait + stop.minutes * minute + (stop.departure - stop.arrival) * costs.kwh[stop.charger]
            delayed |= wait > 0 or minute > guide.usual.minute[car.kind, stop.charger]
            unrested *= stop.minutes < battery.rest - TINY_MINUTES
        if driven < len(arcs):
            arc = np.int64(arcs[driven])
            unrested, rests = drive(battery, unrested, arc)
            cost += guide.usual.arc[car.kind, arc] + guide.delay[arc] + rests * battery.rest
    return cost, delayed
