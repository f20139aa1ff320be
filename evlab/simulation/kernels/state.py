"""The arrays of a replication. Times are minutes from the start of measuring, so the warm-up's are negative.

Kernels never allocate. They return when an array is used up, and go on once Python has renewed it.
"""

from typing import Any, NamedTuple

import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.trees import Indices
from evlab.core.model.tables import Flags, Floats, Ints

NONE = -1  # in place of any index
FINISHED, INTERRUPTED, AHEAD = -1, -2, -3  # why the loop returns, unless it is for a driver's question
DEPARTING, STOPPING, REFUSED = 1, 2, 3  # a driver's questions
ARRIVED, NO_PLAN, NO_ROAD, OUT_OF_CHARGE, NO_ROOM = range(5)  # a trip's fates
WAIT_BINS, BINS_AN_E, BIN_MINUTES = 128, 12, 0.5  # bin 0 is no wait, then 1 + 12 ln(1 + wait / 0.5)


def record(floats: str = "", ints: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = ((floats, "f8"), (flags, "?"), (ints, "i4"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# A Poisson stream of like vehicles. Each stands for `weight` in results, and for `traffic` on the roads.
# A stream that `asks` plans at departure. One that is `roaming` follows round robin. An informed driver may
# lose its `allowance` against a conventional vehicle, and a diverting one may add `slack` to its plan.
# The trips of a `needy` stream might not be served if there were no station at all.
STREAM = record(
    "weight traffic allowance slack",
    "plan kind electric_kind origin destination",
    "electric unserved asks roaming passing needy",
)
ARRIVAL = record("time level", "stream")
# What is kept of a measured vehicle. `level` is the kWh in its battery, and `path` its last LINK.
_JOURNEY = (
    "departure initial charging waiting charged resting driving level lowest",
    "stream path stops refusals fate",
)
JOURNEY = record(*_JOURNEY, "unserved diverted")
CAR = record(  # what driving needs lies together in the middle, which spares the cache
    # At a station it wants the level `target`, and must `hold` the plug if the stop is a break. It came or
    # was plugged in at `since`. Its visit takes `minutes` at full power, with the random factor `stretch`.
    # By the site's own clock, its step of the curve is `due` and its visit `ends`. It has driven for
    # `unrested` minutes since its last break, and its next event is at `when`.
    "target hold since wait stretch minutes kwh kw due ends slack unrested " + _JOURNEY[0] + " when",
    # It has `driven` arcs and made `stop` stops of its `plan`. The next is at `charger`, `after` some arcs.
    # `next` and `previous` chain it in a queue, among those plugged in, or among the free slots.
    _JOURNEY[1] + " kind node plan driven after stop charger step hour next previous question changes",
    "unserved diverted measured roaming plugged asked",
)
LINK = record(ints="parent arc child sibling")  # paths share a prefix tree, whose roots are the nodes
ROAD = record("time top entered capped", "head", "flat")  # `top` is the most load that counts
ENTERED = record("time vehicles", "arc")
SITE = record(
    # Its own `clock` runs at `speed`: the part of the `wanted` kW that its grid limit lets it give.
    # `backlog` is the minutes of charging in its queue, and `soonest` the car whose step is `due` next.
    # `ends` sums that field of its plugged cars. A newcomer's turn `opens` then, unless it has `changed`.
    "plugs room grid setup wanted speed clock metered due backlog ends opens",
    "node busy drawing waiting first_waiting last_waiting first_plugged soonest",
    "changed",
)
# A charger's sums for one hour of the profile. `busy`, `metered` and `peak` go by the clock, the rest by
# visit. `work` is minutes at full power, and `lost` those in the queue or to the grid limit.
HOUR = record("busy metered peak visits refused wait longest minutes kwh work work_squared lost lost_squared")
TOTALS = record(  # sums of weights and of weighted minutes, over measured vehicles
    "vehicles electric arrived driving charging waiting resting served served_waiting "
    "stranded_electric refused unserved needy"
)
SERVICE = record("trips served diverted gave_up needy")  # by hour of departure: electric trips that may stop
CLOCK = record(
    # Measuring ends at `end`. At the next `tick` the `hour` changes, or measuring starts or ends.
    # `bucket` is the first of the calendar whose cars have not moved to the heap.
    "now end tick window effort bucket buckets_a_minute",
    # How much is in use: of the heap, the buckets, the arrivals, the stretches, the log, the paths, the ring.
    "hour events chained arrived drawn logged links oldest entries free",
    "measuring by_clock recording informed",
)


class Calendar(NamedTuple):
    """The events to come."""

    heap: Records  # item 2i is car i's event, and item 2i + 1 is site i's
    buckets: Ints  # the first car in each, in a ring whose length is a power of two
    chain: Ints  # by car: the next in its bucket. Apart from the cars, so that a walk stays in the cache


class Fleet(NamedTuple):
    """Each kind of vehicle: the rows of the scenario's fleet, and then the conventional ones."""

    batteries: Any  # a Battery, each of whose fields has a first axis for the kind
    twin: Ints  # the conventional kind with the same top speed and breaks, which may be the kind itself
    restricted: Flags  # whether it has either
    slower: Floats  # by kind and arc: the minutes that its top speed adds


class Traffic(NamedTuple):
    """The arcs, and who has entered them within the window."""

    arcs: Records
    resources: Records
    pieces: Floats
    steady: Floats  # by hour and arc: the flow that is not simulated
    ring: Records  # whose length is a power of two
    passed: Floats  # by hour and arc: the vehicles that entered. It has no rows unless they are counted


class StationTables(NamedTuple):
    """The chargers, and what is measured at them."""

    sites: Records
    hours: Records  # by charger and hour
    waits: Ints  # by charger, hour and bin
    stretches: Floats  # factors on the lengths of visits; none if they go as planned


class Turns(NamedTuple):
    """Round robin's choices. Plan `a` is then arc `a` alone, and the one after those is empty."""

    first: Indices  # as in a Graph
    arc: Indices
    row: Ints  # by destination: its row in the next two
    useful: Flags  # by row and arc
    turn: Ints  # by row and node


class World(NamedTuple):
    """Everything in a replication."""

    clock: Records  # one CLOCK
    totals: Records  # one TOTALS
    service: Records
    calendar: Calendar
    arrivals: Records
    streams: Records
    cars: Records
    log: Records
    paths: Records
    plans: Plans
    fleet: Fleet
    roads: Traffic
    sites: StationTables
    turns: Turns


Record = Any  # one row of Records, which kernels pass by reference


@leaf
def battery_row(fleet: Fleet, kind: int, level: float, clock: float, rests: bool) -> Battery:
    """One kind's battery, with the level and the driving clock at which a search starts."""
    stack = fleet.batteries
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
        stack.rest[kind] * rests,
        clock,
        stack.driving[kind],
        stack.dip[kind],
        stack.spill[kind],
        stack.onward[kind],
    )


@leaf
def battery_in(fleet: Fleet, car: Record) -> Battery:
    """A car's battery as it is now."""
    return battery_row(fleet, np.int64(car.kind), car.level, car.unrested, np.bool_(True))
