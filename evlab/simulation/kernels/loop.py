"""The event loop: next-event time advance.

A vehicle has an event only where it meets others: on a congested arc, at a station, or at a turn of round
robin. It drives all other arcs at once.
"""

import numpy as np

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.battery import drive
from evlab.core.kernels.heap import Records, pop
from evlab.core.kernels.plans import Plans
from evlab.core.model.breaks import TINY_MINUTES
from evlab.simulation.kernels.calendar import next_time, schedule
from evlab.simulation.kernels.roads import enter, extended, forget_old, present_time
from evlab.simulation.kernels.round_robin import take_turn
from evlab.simulation.kernels.state import (
    AHEAD,
    ARRIVED,
    DEPARTING,
    FINISHED,
    INTERRUPTED,
    NO_PLAN,
    NONE,
    REFUSED,
    STOPPING,
    Fleet,
    Record,
    StationTables,
    World,
    battery_in,
)
from evlab.simulation.kernels.stations import admit, join, meter, next_step, share_grid, unplug

EVENTS_AT_ONCE = 4  # the most that one event schedules


@lean_kernel
def advance_on_plans(world: World) -> int:
    """Run the event loop for drivers who never search. Returns why it stopped."""
    return advance(world, np.inf)


@leaf
def advance(world: World, until: float) -> int:
    """Handle events in order. Returns a car whose driver has a question, or else why it stopped.

    That is INTERRUPTED when the effort or an array is used up, and AHEAD when the next event, whose time is
    then in `clock.now`, comes after `until`. The last arrival is at infinity.
    """
    clock, calendar, heap, cars = world.clock[0], world.calendar, world.calendar.heap, world.cars
    sites, fleet, roads, plans, paths = world.sites, world.fleet, world.roads, world.plans, world.paths
    while (
        clock.effort > 0
        and clock.free != NONE
        and clock.arrived < len(world.arrivals)
        and clock.drawn < max(len(sites.stretches), 1)
        and clock.events + clock.chained + EVENTS_AT_ONCE < len(heap)
        and clock.entries < len(roads.ring)
        and clock.logged < len(world.log)
        and clock.links < len(paths)
    ):
        clock.effort -= 1
        arrival = world.arrivals[clock.arrived]
        now = next_time(clock, calendar, cars, arrival.time)
        if now == np.inf:
            return FINISHED
        clock.now = min(now, clock.tick)
        if clock.now > until:
            return AHEAD
        if clock.tick <= now:
            _tick(clock, sites)
            continue

        if now == arrival.time:
            index, stream = np.int64(clock.free), world.streams[arrival.stream]
            car = cars[index]
            clock.free, clock.arrived = car.next, clock.arrived + 1
            _set_off(clock, car, arrival, stream)
            load_stop(plans, fleet, car)
            if stream.asks:
                car.question = DEPARTING
                return int(index)
        else:
            item = np.int64(heap[0].item)
            clock.events = pop(heap, np.int64(clock.events))
            index = item >> 1
            if item & 1:
                if sites.sites[index].due != now:
                    continue
                index = np.int64(sites.sites[index].soonest)
            car = cars[index]
            stream = world.streams[car.stream]

        if car.plugged:
            charger = np.int64(car.charger)
            site = sites.sites[charger]
            meter(clock, site, sites.hours[charger, clock.hour])
            if not next_step(clock, calendar, site, fleet, car, index):
                unplug(clock, sites, fleet, cars, index)
                admit(clock, calendar, site, fleet, cars)
                car.stop, car.asked, car.changes = car.stop + 1, False, 0
                load_stop(plans, fleet, car)
            if site.grid < np.inf:
                share_grid(clock, calendar, site, charger, cars)
            if car.plugged:
                continue

        # Drive on, as far as is possible without meeting anyone.
        time, moved, over = now, False, False
        battery, restricted = battery_in(fleet, car), fleet.restricted[car.kind]
        while True:
            if car.fate != ARRIVED:
                over = True
                break
            place = plans.first_arc[car.plan] + car.driven
            if car.driven == car.after:
                break
            if place == plans.first_arc[car.plan + 1]:
                over = not car.roaming
                if over or (moved and car.node != stream.destination):
                    break
                take_turn(world.turns, fleet, roads.arcs, car, stream.destination)
                continue
            arc = np.int64(plans.arcs[place])
            road = roads.arcs[arc]
            if moved and not (road.flat and clock.links < len(paths)):
                break
            if not road.flat:
                forget_old(clock, roads)
            minutes, capped = present_time(clock, roads, arc)
            if not road.flat:
                enter(clock, roads, arc, stream.traffic)
            if capped and car.measured:
                road.capped += 1
            if clock.recording:
                car.path = extended(clock, paths, car.path, arc)
            if len(roads.passed) and 0 <= time < clock.end:
                roads.passed[int(time / 60) % len(roads.passed), arc] += stream.weight
            if restricted:
                car.unrested, rests = drive(battery, car.unrested, arc)
                time, car.resting = time + rests * battery.rest, car.resting + rests * battery.rest
                minutes += fleet.slower[car.kind, arc]
            time, moved, car.driving = time + minutes, True, car.driving + minutes
            car.level = min(car.level - battery.energy[arc], battery.full)
            car.lowest, car.node = min(car.lowest, car.level), road.head
            car.driven, car.asked = car.driven + 1, False

        if over:
            if car.measured:
                _count(world.totals[0], world.service, car, stream)
                if clock.recording:
                    _log(clock, world.log, car)
            car.plan, car.next, clock.free = NONE, clock.free, index
        elif moved:
            schedule(clock, calendar, time, car, index)
        elif clock.informed and not car.asked:
            car.question = STOPPING
            return int(index)
        elif join(clock, sites, fleet, cars, index):
            site = sites.sites[car.charger]
            meter(clock, site, sites.hours[car.charger, clock.hour])
            admit(clock, calendar, site, fleet, cars)
        else:
            car.question = REFUSED
            return int(index)
    return INTERRUPTED


@leaf
def load_stop(plans: Plans, fleet: Fleet, car: Record) -> None:
    """Note where a car's next stop is, how far it will charge there, and whether that is its break."""
    car.after = NONE
    if car.plan != NONE and plans.first_stop[car.plan] + car.stop < plans.first_stop[car.plan + 1]:
        stop = plans.stops[plans.first_stop[car.plan] + car.stop]
        car.after, car.charger, car.target = stop.after, stop.charger, stop.departure
        rest = fleet.batteries.rest[car.kind]
        car.hold = rest if stop.minutes >= rest - TINY_MINUTES else 0.0


@leaf
def _tick(clock: Record, sites: StationTables) -> None:
    """Close the meters' hour, and open the next. A steady run has one long hour."""
    chargers, hours = sites.hours.shape
    for charger in range(chargers):
        meter(clock, sites.sites[charger], sites.hours[charger, clock.hour])
    hour = np.floor(clock.now / 60)
    clock.hour, clock.measuring = int(hour) % hours, 0 <= clock.now < clock.end
    clock.tick = 60 * (hour + 1) if hours > 1 else 0.0 if clock.now < 0 else np.inf
    if clock.now < clock.end:
        clock.tick = min(clock.tick, clock.end)
    clock.effort -= chargers / 8


@leaf
def _set_off(clock: Record, car: Record, arrival: Record, stream: Record) -> None:
    car.stream, car.kind, car.plan, car.driven, car.stop = arrival.stream, stream.kind, stream.plan, 0, 0
    car.departure, car.node, car.path = arrival.time, stream.origin, stream.origin
    car.initial = car.level = car.lowest = arrival.level
    car.driving = car.charging = car.waiting = car.charged = car.resting = car.unrested = 0.0
    car.stops = car.refusals = car.changes = 0
    car.fate = NO_PLAN if stream.plan == NONE else ARRIVED
    car.measured, car.roaming, car.unserved = clock.measuring, stream.roaming, stream.unserved
    car.slack, car.asked, car.diverted = stream.slack, False, False


@leaf
def _count(totals: Record, service: Records, car: Record, stream: Record) -> None:
    weight, electric = stream.weight, stream.weight * stream.electric
    served = car.fate == ARRIVED and not car.unserved
    needy = not served or (stream.needy and car.stops > 0)
    totals.vehicles += weight
    totals.electric += electric
    totals.refused += weight * (car.refusals > 0)
    totals.needy += electric * needy
    if car.fate == ARRIVED:
        totals.unserved += weight * car.unserved
        totals.arrived += weight
        totals.driving += weight * car.driving
        totals.charging += weight * car.charging
        totals.waiting += weight * car.waiting
        totals.resting += weight * car.resting
        totals.served += electric * served
        totals.served_waiting += electric * served * car.waiting
    else:
        totals.stranded_electric += electric
    if stream.electric and not stream.passing:
        hour = service[int(car.departure / 60) % len(service)]
        hour.trips += 1
        hour.needy += needy
        hour.served += served
        hour.diverted += served and car.diverted
        hour.gave_up += car.unserved and not stream.unserved


@leaf
def _log(clock: Record, log: Records, car: Record) -> None:
    row = log[clock.logged]
    row.stream, row.path, row.stops, row.refusals = car.stream, car.path, car.stops, car.refusals
    row.driving, row.charging, row.waiting, row.resting = car.driving, car.charging, car.waiting, car.resting
    row.initial, row.charged, row.level, row.lowest = car.initial, car.charged, car.level, car.lowest
    row.departure, row.fate, row.unserved, row.diverted = car.departure, car.fate, car.unserved, car.diverted
    clock.logged += 1
