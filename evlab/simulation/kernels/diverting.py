"""Drivers who divert or give up, and who allow for the others on the way.

Each *books* the stops ahead for the times at which it expects to reach them. A station's wait at a later time
is forecast from the work that it holds now and the work that is booked until then, as a fluid. So drivers who
divert to a quiet station make it look busier to the next, and do not all go there.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.battery import TINY_KWH, drive, least_departure, plug_minutes
from evlab.core.kernels.heap import Records
from evlab.core.model.breaks import TINY_MINUTES
from evlab.core.model.tables import Floats, Ints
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
from evlab.simulation.kernels.state import (
    DEPARTING,
    INTERRUPTED,
    NO_PLAN,
    NO_ROOM,
    NONE,
    REFUSED,
    Record,
    World,
    battery_in,
    record,
)

WORTH = 3.0  # minutes that a change of plan must save, unless the driver would otherwise give up
PERIOD, PERIODS = 10.0, 512  # bookings are summed over periods of so many minutes, in a ring of so many
LATE = 6  # periods for which a booking still counts after its time
MOST_BOOKED = 4  # stops ahead, for each car
BOOKING = record("minutes", "charger period")


class Ways(NamedTuple):
    """The least that it takes to drive between places: origins, chargers and destinations."""

    place: Ints  # by node
    minutes: Floats  # by two places
    kwh: Floats  # by table and two places
    table: Ints  # by kind of electric vehicle


class Bookings(NamedTuple):
    """Who is on the way, and what else a forecast needs."""

    minutes: Floats  # by charger and period: the plug time that is booked
    by_car: Records  # by car and stop ahead: a BOOKING, or one of 0 minutes
    residual: Floats  # by charger: the mean minutes that a visit under way still takes
    times: Floats  # by arc: the usual minutes
    ways: Ways


@lean_kernel
def advance_and_divert(world: World, guide: Guide, bookings: Bookings) -> int:
    """Run the event loop, and answer its drivers. Returns why it stopped."""
    clock, desk = world.clock[0], guide.desk[0]
    while True:
        if desk.asking == NONE:
            answer = advance(world, np.inf)
            if answer < 0:
                return answer
            desk.asking = answer
        index = np.int64(desk.asking)
        car = world.cars[index]
        for booking in bookings.by_car[index]:
            if booking.minutes:
                bookings.minutes[booking.charger, booking.period] -= booking.minutes
                booking.minutes = 0.0
        note_refusal(guide, car, index)

        cost, delay, here = 0.0, np.inf, np.inf
        if car.plan != NONE:
            cost, delay, here = _outlook(world, guide, bookings, car, np.int64(car.plan), NONE)
        if car.question == REFUSED:
            delay = here = np.inf
        if delay > min(WORTH, car.slack) and (delay == np.inf or car.changes < MOST_CHANGES):
            # The search guesses when it would reach each station, so its plan is judged again.
            most = cost + (car.slack if delay > car.slack else delay - WORTH)
            hopeful = _price_stations(world, guide, bookings, car, index, most)
            found = best_plan(world, guide, car, car.kind, most) if hopeful else np.inf
            if found < 0:
                return int(found)
            if found < np.inf:
                new = _outlook(world, guide, bookings, car, np.int64(desk.plans), NONE)
                if new[0] + new[1] <= most or delay == np.inf:
                    car.slack, here = car.slack + cost - new[0], new[2]
                    follow(world, guide, car, car.kind, desk.plans)

        # Only the queue in sight makes a driver give up. A forecast counts others who may yet divert.
        if here > car.slack + TINY_MINUTES:
            # All who give up here for one destination go on by the same plan.
            twin, nodes = world.fleet.twin[car.kind], len(guide.graph.through)
            trip = (twin * nodes + car.node) * nodes + world.streams[car.stream].destination
            known = guide.fallbacks[trip % len(guide.fallbacks)]
            if known.trip != trip:
                found = best_plan(world, guide, car, twin, np.inf)
                if found < 0:
                    return int(found)
                known.trip, known.plan = trip, desk.plans if found < np.inf else NONE
            if known.plan != NONE:
                follow(world, guide, car, twin, known.plan)
            else:
                car.fate = NO_PLAN
        elif here == np.inf:
            car.fate = NO_ROOM if car.question == REFUSED else NO_PLAN
        else:
            _outlook(world, guide, bookings, car, np.int64(car.plan), index)
        car.changes += car.question != DEPARTING
        car.asked, desk.asking = True, NONE
        schedule(clock, world.calendar, clock.now, car, index)
        if clock.effort <= 0:
            return INTERRUPTED


@leaf
def _outlook(
    world: World, guide: Guide, bookings: Bookings, car: Record, plan: int, index: int
) -> tuple[float, float, float]:
    """The cost of the rest of a plan with no queues, its expected delay, and the wait at the car's own node.

    Given the car's `index`, it also books the stops ahead.
    """
    plans, usual, kind, now = world.plans, guide.usual, car.kind, world.clock[0].now
    battery, arcs = (
        battery_in(world.fleet, car),
        plans.arcs[plans.first_arc[plan] : plans.first_arc[plan + 1]],
    )
    start, row = car.driven * (plan == car.plan), plans.first_stop[plan] + car.stop * (plan == car.plan)
    cost, delay, here, ahead, unrested, booked = 0.0, 0.0, 0.0, 0.0, car.unrested, 0
    for driven in range(start, len(arcs) + 1):
        while row < plans.first_stop[plan + 1] and plans.stops[row].after == driven:
            stop, row = plans.stops[row], row + 1
            wait, slowness = _expected_wait(world, guide, bookings, np.int64(stop.charger), ahead)
            if not ahead:
                here = wait
            elif index != NONE and booked < MOST_BOOKED:
                booking, booked = bookings.by_car[index, booked], booked + 1
                booking.charger, booking.minutes = stop.charger, stop.minutes
                booking.period = int(np.floor((now + ahead) / PERIOD)) % PERIODS
                bookings.minutes[booking.charger, booking.period] += stop.minutes
            cost += stop.minutes * usual.minute[kind, stop.charger]
            cost += (stop.departure - stop.arrival) * usual.kwh[kind, stop.charger]
            delay, ahead = delay + wait + slowness * stop.minutes, ahead + wait + stop.minutes
            unrested *= stop.minutes < battery.rest - TINY_MINUTES
        if driven < len(arcs):
            arc = np.int64(arcs[driven])
            unrested, rests = drive(battery, unrested, arc)
            cost += usual.arc[kind, arc] + rests * battery.rest
            ahead += bookings.times[arc] + world.fleet.slower[kind, arc] + rests * battery.rest
    return cost, delay, here


@leaf
def _price_stations(
    world: World, guide: Guide, bookings: Bookings, car: Record, index: int, most: float
) -> bool:
    """Price each station at the wait expected when the quickest way from the car's node would reach it.

    Returns whether any plan might cost under `most`, which spares nearly all searches that would fail. A plan
    costs at least the quickest way by each of its stations, their waits, and the kWh that the car lacks at
    the best rate. With one station, it must charge there from the most that it can bring to the least that
    it needs.
    """
    ways, battery = bookings.ways, battery_in(world.fleet, car)
    here, end = ways.place[car.node], ways.place[world.streams[car.stream].destination]
    minutes, kwh = ways.minutes, ways.kwh[ways.table[car.kind]]
    lacking = kwh[here, end] + battery.final - car.level
    charging = max(lacking, 0.0) * guide.usual.rates[car.kind, 1]
    hopeful, other_wait = lacking <= TINY_KWH, np.inf
    for charger, site in enumerate(world.sites.sites):
        there, wait, slowness = ways.place[site.node], np.inf, 0.0
        spare = most - minutes[here, there] - minutes[there, end]
        if spare > charging:
            wait, slowness = _expected_wait(world, guide, bookings, charger, minutes[here, there])
            arrival = car.level - kwh[here, there]
            needed = max(battery.final + kwh[there, end], least_departure(battery, charger, battery.reserve))
            if arrival >= battery.reserve - TINY_KWH and needed <= battery.full + TINY_KWH:
                hopeful |= wait + plug_minutes(battery, charger, arrival, needed) < spare
            hopeful |= wait + other_wait + charging < spare
            other_wait = min(other_wait, wait)
        price_station(guide, index, car.kind, charger, wait, slowness)
    return hopeful


@leaf
def _expected_wait(
    world: World, guide: Guide, bookings: Bookings, charger: int, ahead: float
) -> tuple[float, float]:
    """The wait of a driver who arrives in so many minutes, and the present slowness of charging.

    Work leaves the station at one minute a minute for each busy plug, and a busy plug holds a residual visit.
    A newcomer waits until the work is down to that of all plugs but one.
    """
    site, now = world.sites.sites[charger], world.clock[0].now
    if not ahead or site.plugs == np.inf or ahead > PERIOD * (PERIODS - LATE - 1):
        return present_wait(site, world.cars, guide.plugs, now)
    booked, residual, rate = bookings.minutes[charger], bookings.residual[charger], site.plugs * site.speed
    period, time = int(np.floor(now / PERIOD)), now
    work = site.backlog + max(site.ends - site.busy * (site.clock + site.speed * (now - site.metered)), 0.0)
    for late in range(period - LATE, period):
        work += booked[late % PERIODS]
    while time < now + ahead:
        left = PERIOD * (period + 1) - time
        span = min(left, now + ahead - time)
        coming = booked[period % PERIODS] * span / left
        work += coming - span * min(rate, (work + coming / 2) / (residual + span / 2))
        period, time = period + 1, PERIOD * (period + 1)
    return max(work - (site.plugs - 1) * residual, 0.0) / rate, 1 / site.speed - 1
