"""The arrays of a replication. Times are minutes from the start of measuring, so the warm-up's are negative.

Kernels never allocate. They return when an array is used up, and go on once Python has renewed it.
"""

from typing import Any, NamedTuple

import numpy as np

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
# A stream that `asks` plans at departure. One that is `roaming` follows round robin.
STREAM = record(
    "weight traffic allowance", "plan kind electric_kind origin destination", "electric unserved asks roaming"
)
ARRIVAL = record("time level", "stream")
KIND = record("reserve full final")  # a row of the fleet, or last the conventional car
# What is kept of a measured vehicle. `level` is the kWh in its battery, and `path` its last LINK.
_JOURNEY = (
    "departure initial charging waiting charged driving level lowest",
    "stream path stops refusals fate",
)
JOURNEY = record(*_JOURNEY, "unserved")
CAR = record(  # what driving needs lies together in the middle, which spares the cache
    # At a station: the level that it wants, when it came or was plugged in, and the factor on its visit.
    # Then its `minutes` at full power, its `kw`, and by the site's own clock the ends of its step and visit.
    # Its next event is at `when`.
    "target since wait stretch minutes kwh kw due ends " + _JOURNEY[0] + " when",
    # It has `driven` arcs and made `stop` stops of its `plan`. The next is at `charger`, `after` some arcs.
    # `next` and `previous` chain it in a queue, among those plugged in, or among the free slots.
    _JOURNEY[1] + " kind node plan driven after stop charger step hour next previous question changes",
    "unserved measured roaming plugged asked",
)
LINK = record(ints="parent arc child sibling")  # paths share a prefix tree, whose roots are the nodes
ROAD = record("time top entered capped", "head", "flat")  # `top` is the most load that counts
ENTERED = record("time vehicles", "arc")
SITE = record(
    # Its own `clock` runs at `speed`: the part of the `wanted` kW that its grid limit lets it give.
    # `backlog` is the minutes of charging in its queue, and `soonest` the car whose step is `due` next.
    "plugs room grid setup wanted speed clock metered due backlog opens",
    "node next_here busy drawing waiting first_waiting last_waiting first_plugged soonest",
    "changed",
)
# A charger's sums for one hour of the profile. `busy`, `metered` and `peak` go by the clock, the rest by
# visit. `work` is minutes at full power, and `lost` those in the queue or to the grid limit.
HOUR = record("busy metered peak visits refused wait longest minutes kwh work work_squared lost lost_squared")
TOTALS = record(  # sums of weights and of weighted minutes, over measured vehicles
    "vehicles electric arrived driving charging waiting served stranded_electric refused unserved"
)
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
    """Each kind of vehicle, as in `Battery`."""

    kinds: Records
    energy: Floats  # by kind and arc
    first_step: Ints  # by kind and charger
    step_top: Floats  # by kind and step
    step_pace: Floats


class Traffic(NamedTuple):
    """The arcs, and who has entered them within the window."""

    arcs: Records
    resources: Records
    pieces: Floats
    steady: Floats  # by hour and arc: the flow that is not simulated
    ring: Records  # whose length is a power of two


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
    first_charger: Ints
    row: Ints  # by destination: its row in the next two
    useful: Flags  # by row and arc
    turn: Ints  # by row and node


class World(NamedTuple):
    """Everything in a replication."""

    clock: Records  # one CLOCK
    totals: Records  # one TOTALS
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
