"""Stations: first-come queues, waiting rooms, charging curves and grid limits.

A visit is its setup, at no power, and then one event for each step of the curve. Where the vehicles want more
than the grid limit, each gets the same part of what it wants. That slows them all alike, so their steps are
timed on the site's own clock, which runs at that part of real speed: the *virtual time* of processor sharing.
A stop that serves as a break holds its plug, at no power, until the break is over.
"""

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import TINY_KWH, plug_minutes
from evlab.core.kernels.heap import Records
from evlab.core.model.breaks import TINY_MINUTES
from evlab.simulation.kernels.calendar import add_to_heap, schedule
from evlab.simulation.kernels.state import (
    BIN_MINUTES,
    BINS_AN_E,
    NONE,
    WAIT_BINS,
    Calendar,
    Fleet,
    Record,
    StationTables,
    battery_in,
)


@leaf
def meter(clock: Record, site: Record, hour: Record) -> None:
    """Bring a site's clock and meters up to now. Call it before each change in its plugs or its power."""
    minutes = clock.now - site.metered
    site.clock, site.metered, site.changed = site.clock + site.speed * minutes, clock.now, True
    if clock.measuring and minutes > 0:
        kw = min(site.wanted, site.grid)
        hour.busy += site.busy * minutes
        hour.metered += kw * minutes
        hour.peak = max(hour.peak, kw)


@leaf
def join(clock: Record, sites: StationTables, fleet: Fleet, cars: Records, index: int) -> bool:
    """Put a car at the end of its charger's queue, unless the waiting room is full."""
    car = cars[index]
    site, counts = sites.sites[car.charger], clock.measuring if clock.by_clock else car.measured
    if site.busy + site.waiting >= site.plugs + site.room:
        sites.hours[car.charger, clock.hour].refused += counts
        car.refusals += 1
        return False
    car.hour, car.since, car.stretch = clock.hour if counts else NONE, clock.now, 1.0
    if len(sites.stretches):
        car.stretch = sites.stretches[clock.drawn]
        clock.drawn += 1
    car.kwh = max(car.target - car.level, 0.0)
    battery = battery_in(fleet, car)
    car.minutes = max(car.stretch * plug_minutes(battery, car.charger, car.level, car.target), car.hold)
    car.step, car.next = battery.first_step[car.charger], NONE
    if site.waiting:
        cars[site.last_waiting].next = index
    else:
        site.first_waiting = index
    site.last_waiting, site.waiting, site.backlog = index, site.waiting + 1, site.backlog + car.minutes
    return True


@leaf
def admit(clock: Record, calendar: Calendar, site: Record, fleet: Fleet, cars: Records) -> None:
    """Plug in the first in the queue, if a plug is free."""
    if site.waiting and site.busy < site.plugs:
        index = site.first_waiting
        car = cars[index]
        site.first_waiting, site.waiting, site.busy = car.next, site.waiting - 1, site.busy + 1
        site.backlog -= car.minutes
        car.next, car.previous, site.first_plugged = site.first_plugged, NONE, index
        if car.next != NONE:
            cars[car.next].previous = index
        car.wait, car.since, car.plugged = clock.now - car.since, clock.now, True
        car.kw, car.due, car.ends = 0.0, np.inf, site.clock + car.minutes
        site.ends += car.ends
        at_once = site.setup == 0 and site.grid == np.inf
        if not (at_once and next_step(clock, calendar, site, fleet, car, index)):
            schedule(clock, calendar, clock.now + car.stretch * site.setup, car, index)


@leaf
def next_step(clock: Record, calendar: Calendar, site: Record, fleet: Fleet, car: Record, index: int) -> bool:
    """Start a plugged car's next step along its curve. False if its visit is over."""
    site.drawing -= car.kw > 0
    site.wanted = site.wanted - car.kw if site.drawing else 0.0  # so that rounding does not pile up
    if car.level >= car.target - TINY_KWH:
        if not car.hold or clock.now >= car.since + car.hold - TINY_MINUTES:
            return False
        car.kw, car.due = 0.0, np.inf
        schedule(clock, calendar, car.since + car.hold, car, index)
        return True
    top, battery = car.level, battery_in(fleet, car)
    while top <= car.level + TINY_KWH:
        top, pace = min(battery.step_top[car.step], car.target), battery.step_pace[car.step]
        car.step += 1
    minutes = car.stretch * (top - car.level) * pace
    car.level, car.kw, car.due = top, 60 / pace, site.clock + minutes
    site.wanted, site.drawing = site.wanted + car.kw, site.drawing + 1
    if site.grid == np.inf:
        schedule(clock, calendar, clock.now + minutes, car, index)
    return True


@leaf
def unplug(clock: Record, sites: StationTables, fleet: Fleet, cars: Records, index: int) -> None:
    """End a visit, and count it."""
    car = cars[index]
    site = sites.sites[car.charger]
    if car.next != NONE:
        cars[car.next].previous = car.previous
    if car.previous != NONE:
        cars[car.previous].next = car.next
    else:
        site.first_plugged = car.next
    site.busy, site.ends, car.plugged = site.busy - 1, site.ends - car.ends, False
    minutes = car.minutes if site.grid == np.inf else clock.now - car.since
    car.waiting, car.charging = car.waiting + car.wait, car.charging + minutes
    car.charged, car.stops = car.charged + car.kwh, car.stops + 1
    lost = car.wait + minutes - car.minutes
    car.slack = max(car.slack - lost, 0.0)
    if minutes >= fleet.batteries.rest[car.kind] - TINY_MINUTES:  # the wait is no part of a break
        car.unrested = 0.0
    if car.hour != NONE:
        hour = sites.hours[car.charger, car.hour]
        hour.visits, hour.wait, hour.longest = (
            hour.visits + 1,
            hour.wait + car.wait,
            max(hour.longest, car.wait),
        )
        hour.minutes, hour.kwh = hour.minutes + minutes, hour.kwh + car.kwh
        hour.work, hour.work_squared = hour.work + car.minutes, hour.work_squared + car.minutes**2
        hour.lost, hour.lost_squared = hour.lost + lost, hour.lost_squared + lost**2
        place = 1 + BINS_AN_E * np.log(1 + car.wait / BIN_MINUTES) if car.wait > 0 else 0.0
        sites.waits[car.charger, car.hour, int(min(place, WAIT_BINS - 1))] += 1


@leaf
def share_grid(clock: Record, calendar: Calendar, site: Record, charger: int, cars: Records) -> None:
    """Set a limited site's speed, and schedule the next end of a step there in place of the last."""
    site.speed = site.grid / max(site.wanted, site.grid)
    index, soonest, site.due = site.first_plugged, np.inf, np.inf
    while index != NONE:
        if cars[index].due < soonest:
            soonest, site.soonest = cars[index].due, index
        index = cars[index].next
    clock.effort -= site.busy / 8
    if soonest < np.inf:
        site.due = clock.now + max(soonest - site.clock, 0.0) / site.speed
        add_to_heap(clock, calendar, site.due, 2 * charger + 1)
