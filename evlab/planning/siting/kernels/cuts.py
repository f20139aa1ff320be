"""Separation: for each trip, a cut whose sites are as little open as can be found.

A *cover* of a trip is a set of sites that serves it. A *cut* is a set of which it needs one at least. At a
point `x` of the relaxation, a trip is served to at most `min(1, Σ x over a cut)`. The lightest cut is a least
hitting set of the trip's covers. It is approximated by the local-ratio method with reverse deletion
(Bar-Yehuda and Even, 1985), among the sites that are open at all, and is then lifted to the others.

The table of sites never overstates a cost, so a trip that fails in it fails on the roads, and every cut is
valid. Where the table says that a trip is served, but only just, the exact search is asked as well.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import kernel, leaf
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.planning.siting.kernels.oracle import CRAMPED, Oracle, is_served
from evlab.planning.siting.kernels.table import Matrix, SiteTable

Bits = NDArray[np.uint8]
LIGHTER = 1e-3  # by how much a new cut must beat the known ones


class Journeys(NamedTuple):
    """One vehicle type's trips, sorted by destination."""

    origin: Ints  # nodes of the roads
    destination: Ints
    start: Ints  # rows of the table
    end: Ints
    limit: Floats  # a plan that costs less serves the trip
    breaks: Floats  # the least minutes of them


class Bounds(NamedTuple):
    """What the trips cost at least, and the cuts that are known."""

    table: SiteTable
    ahead: Matrix  # by origin and site: the least cost of getting there, with every site open
    behind: Matrix  # by destination and site, likewise
    limit: Floats  # by trip, with room for the table's rounding
    margin: float  # a cost this close to its limit is in doubt
    cuts: Bits  # by trip and slot, a bit for each site
    found: Ints  # by trip: how many cuts it has had. A new one takes the slot of the oldest


class Point(NamedTuple):
    """A point of the relaxation, and the lightest cuts at it."""

    x: Floats  # by site
    support: Ints  # the sites that are open at all
    others: Ints  # the rest, in the order in which to keep them out of cuts
    whole: bool  # if so, the `wanted` trips are known to fail
    wanted: Flags  # by trip: for the others, the known cuts will do
    slot: Ints  # by trip: that of the cut which limits it, or -1


class Scratch(NamedTuple):
    """The sites that matter to the trip in hand, and arrays by place in that list."""

    sites: Ints
    ahead: NDArray[np.float32]
    behind: NDArray[np.float32]
    is_open: Flags
    due: Flags
    left: Floats  # a site's `x`, less what the covers that hold it have taken
    parent: Ints
    hit: Ints


@kernel
def separate(
    trips: Journeys, bounds: Bounds, oracle: Oracle, point: Point, start: int, end: int, halt: Flags
) -> int:
    """Find the cuts of a run of trips. Returns the first one left by a lack of room, or by `halt`."""
    count = len(point.x)
    numbers, flags = np.empty((3, count), np.int32), np.empty((2, count), np.bool_)
    costs = np.empty((2, count), np.float32)
    own = Scratch(numbers[0], costs[0], costs[1], flags[0], flags[1], np.empty(count), numbers[1], numbers[2])
    cut = np.empty(bounds.cuts.shape[2], np.uint8)
    for trip in range(start, end):
        service, point.slot[trip] = _lightest(bounds, trip, point)
        if service <= LIGHTER or not point.wanted[trip]:
            continue
        for at in range(len(cut)):
            cut[at] = 0
        lighter = _new_cut(trips, bounds, oracle, point, trip, service - LIGHTER, own, cut)
        if oracle.state[CRAMPED] or halt[0]:
            return trip
        if lighter:
            point.slot[trip] = slot = bounds.found[trip] % bounds.cuts.shape[1]
            bounds.found[trip] += 1
            for at in range(len(cut)):
                bounds.cuts[trip, slot, at] = cut[at]
    return end


@leaf
def _weight(cut: Bits, point: Point) -> float:
    weight = 0.0
    for site in point.support:
        weight += point.x[np.uint32(site)] * (cut[np.uint32(site >> 3)] >> (site & 7) & 1)
    return weight


@leaf
def _lightest(bounds: Bounds, trip: int, point: Point) -> tuple[float, int]:
    """The weight and slot of a trip's lightest known cut, or (1, -1) if none weighs less than 1."""
    least, lightest = 1.0, -1
    for slot in range(min(bounds.found[trip], bounds.cuts.shape[1])):
        weight = _weight(bounds.cuts[trip, slot], point)
        if weight < least:
            least, lightest = weight, slot
    return least, lightest


@leaf
def _new_cut(
    trips: Journeys,
    bounds: Bounds,
    oracle: Oracle,
    point: Point,
    trip: int,
    most: float,
    own: Scratch,
    cut: Bits,
) -> bool:
    """Write a minimal cut, and say whether it weighs less than `most`."""
    size = failing = _listed(trips, bounds, trip, point.support, own, np.int64(0))
    for at in range(size):
        own.is_open[at], own.left[at], oracle.stop[own.sites[at]] = True, point.x[own.sites[at]], 0.0
    taken = 0.0  # no cut weighs less
    while not point.whole and taken < most and _find_cover(trips, bounds, oracle, trip, own, size):
        # Each site of the cover gives up as much as its weakest has left, and that one is closed.
        weakest = -1
        for at in range(size):
            if own.due[at] and (weakest < 0 or own.left[at] < own.left[weakest]):
                weakest = at
        share, failing = own.left[weakest], failing - 1
        for at in range(size):
            own.left[at] -= share * own.due[at]
        own.is_open[weakest], own.hit[failing], taken = False, own.sites[weakest], taken + share
        oracle.stop[own.sites[weakest]] = np.inf
    lighter = taken < most
    if lighter:
        _keep_open(own, size)
        for at in range(failing, size):  # the last that was closed is the first to be tried again
            own.sites[at] = own.hit[at]
        failing = _open_all_that_fail(trips, bounds, oracle, trip, own, failing, size, cut)
        lighter, size = _weight(cut, point) < most, failing
    if lighter:
        size = _listed(trips, bounds, trip, point.others, own, failing)
        size = _open_all_that_fail(trips, bounds, oracle, trip, own, failing, size, cut)
    for at in range(size):
        oracle.stop[own.sites[at]] = np.inf
    return lighter


@leaf
def _listed(trips: Journeys, bounds: Bounds, trip: int, sites: Ints, own: Scratch, size: int) -> int:
    """Add to the list those of `sites` at which the trip might stop, and return its new size."""
    ahead, behind, limit = bounds.ahead[trips.start[trip]], bounds.behind[trips.end[trip]], bounds.limit[trip]
    for site in sites:
        own.sites[np.uint64(size)] = site
        size += ahead[np.uint32(site)] + behind[np.uint32(site)] <= limit
    return size


@leaf
def _keep_open(own: Scratch, size: int) -> int:
    """Shorten the list to its open sites, and return their number."""
    kept = 0
    for at in range(size):
        own.sites[kept] = own.sites[at]
        kept += own.is_open[at]
    return kept


@leaf
def _find_cover(trips: Journeys, bounds: Bounds, oracle: Oracle, trip: int, own: Scratch, size: int) -> bool:
    """Whether the open sites serve the trip, by Dijkstra's algorithm. It marks those of a cover as `due`."""
    table, end, best, final = bounds.table, trips.end[trip], bounds.limit[trip], -1
    for at in range(size):
        own.ahead[at] = table.first[trips.start[trip], own.sites[at]]
        own.due[at], own.parent[at] = own.is_open[at], -1
    while True:
        nearest = -1
        for at in range(size):
            if own.due[at] and (nearest < 0 or own.ahead[at] < own.ahead[nearest]):
                nearest = at
        if nearest < 0:
            break
        own.due[nearest], site, there = False, own.sites[nearest], own.ahead[nearest]
        if there + table.last[end, site] <= best:
            best, final = there + table.last[end, site], nearest
        for at in range(size if there + bounds.behind[end, site] <= best else 0):
            if own.due[at] and there + table.between[site, own.sites[at]] < own.ahead[at]:
                own.ahead[at], own.parent[at] = there + table.between[site, own.sites[at]], nearest
    if final >= 0 and best > bounds.limit[trip] - bounds.margin:
        _confirmed(trips, oracle, trip)
        served = False
        for at in range(size):
            own.due[at] = oracle.used[own.sites[at]]
            served |= own.due[at]
        return served
    served = final >= 0
    while final >= 0:
        own.due[final], final = True, own.parent[final]
    return served


@leaf
def _confirmed(trips: Journeys, oracle: Oracle, trip: int) -> bool:
    target = trips.destination[trip : trip + 1]
    return is_served(oracle, trips.origin[trip], target, trips.limit[trip], trips.breaks[trip])


@leaf
def _open_all_that_fail(
    trips: Journeys,
    bounds: Bounds,
    oracle: Oracle,
    trip: int,
    own: Scratch,
    failing: int,
    size: int,
    cut: Bits,
) -> int:
    """Open the listed sites in turn, but put in the cut each that would serve the trip.

    The first `failing` are known not to. Any new plan must stop at the new site, so it is enough to know the
    least costs to and from each site by way of the open ones. Returns how many are open, and lists them.
    """
    table, start, end, limit = bounds.table, trips.start[trip], trips.end[trip], bounds.limit[trip]
    for at in range(size):
        own.ahead[at], own.behind[at] = table.first[start, own.sites[at]], table.last[end, own.sites[at]]
        own.is_open[at] = own.due[at] = False
    for at in range(size):
        site, cost = own.sites[at], own.ahead[at] + own.behind[at]
        oracle.stop[site] = 0.0
        may_serve = at >= failing and cost <= limit
        if may_serve and (cost <= limit - bounds.margin or _confirmed(trips, oracle, trip)):
            cut[site >> 3] |= 1 << (site & 7)
            oracle.stop[site] = np.inf
            continue
        own.is_open[at] = True
        _pass_on(table.between, own.ahead, bounds.behind[end], limit, own, at, size)
        _pass_on(table.before, own.behind, bounds.ahead[start], limit, own, at, size)
    return _keep_open(own, size)


@leaf
def _pass_on(
    between: Matrix,
    cost: NDArray[np.float32],
    rest: NDArray[np.float32],
    limit: float,
    own: Scratch,
    new: int,
    size: int,
) -> None:
    """Lower the listed sites' costs by way of a newly opened one, and of the open ones that it lowers."""
    at, waiting = new, 0
    while True:
        there, onward = cost[at], between[own.sites[at]]
        if there + rest[own.sites[at]] <= limit:
            for each in range(new):
                other = np.uint64(each)
                further = there + onward[np.uint32(own.sites[other])]
                if further < cost[other] and own.is_open[other]:
                    cost[other], own.parent[waiting] = further, each
                    waiting, own.due[other] = waiting + (not own.due[other]), True
            for each in range(new, size):
                other = np.uint64(each)
                cost[other] = min(cost[other], there + onward[np.uint32(own.sites[other])])
        if not waiting:
            return
        waiting -= 1
        at = np.int64(own.parent[waiting])
        own.due[at] = False


@kernel
def add_up(cuts: Bits, slot: Ints, weight: Floats, group: Ints, rows: Floats) -> None:
    """Add each trip's weighted cut to its group's row. A trip with none adds to the last column."""
    for trip in range(len(slot)):
        row = rows[group[trip]]
        if slot[trip] < 0:
            row[-1] += weight[trip]
            continue
        for at, byte in enumerate(cuts[trip, slot[trip]]):
            for bit in range(min(8, len(row) - 8 * at) if byte else 0):
                row[8 * at + bit] += weight[trip] * (byte >> bit & 1)
