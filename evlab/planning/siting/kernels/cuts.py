"""Separation: for each trip, a cut whose sites are as little open as can be found.

At a point `x` of the relaxation, a trip is served to at most `min(1, Σ x over a cut)`. The lightest cut is a
least hitting set of the trip's covers. It is approximated by the local-ratio method with reverse deletion
(Bar-Yehuda and Even, 1985), while the search supplies each cover that is not yet hit. At a whole `x` the
answer is exact.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.plans import Offsets
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.planning.siting.kernels.oracle import (
    FULL_SHELVES,
    LABELS_MADE,
    TROUBLE,
    Oracle,
    Roads,
    all_are,
    any_set_is,
    find_cover,
)
from evlab.planning.siting.kernels.site_sets import Shelves, set_at, shelve

LABELS_A_CALL = 3_000_000  # about a tenth of a second, after which Python looks at the clock
LIGHTER = 1e-3  # by how much a new cut must beat the known ones


class Point(NamedTuple):
    """A question and its answer."""

    x: Floats  # by site
    with_cuts: bool  # if not, `x` must be whole, and only `service` is found
    wanted: Flags  # by trip: for the others, the known cuts will do
    service: Floats  # by trip
    cut: Offsets  # by trip: the place of the cut that limits it, or -1


class Hitting(NamedTuple):
    """A hitting set in the making."""

    sites: Ints
    left: Floats  # by site: its `x`, less what the covers that hold it have taken
    stamp: Offsets  # by site: the turn to which `left` belongs


@kernel
def separate(roads: Roads, oracle: Oracle, point: Point, start: int) -> int:
    """Answer for the trips from `start` on, until there is trouble or a pause is due. Returns the next."""
    x, count = point.x, len(point.x)
    support, everything = np.empty(count, np.bool_), np.empty(count, np.bool_)
    hitting = Hitting(np.empty(count, np.int32), np.empty(count), np.empty(count, np.int64))
    for site in range(count):
        support[site], everything[site], hitting.stamp[site] = x[site] > 0, True, -1
    oracle.state[LABELS_MADE] = 0
    for trip in range(start, len(oracle.origin)):
        if oracle.state[LABELS_MADE] > LABELS_A_CALL:
            return trip
        service, cut = _lightest(oracle.cuts, trip, x)
        if service > LIGHTER and point.wanted[trip]:
            # First among the sites that are open at all, which settles the weight. Then among the rest.
            size, taken = _hit(roads, oracle, trip, x, service - LIGHTER, support, hitting, np.int64(0))
            if taken < service - LIGHTER and not point.with_cuts:
                service = 0.0
            elif taken < service - LIGHTER:
                size = _thin(roads, oracle, trip, support, hitting.sites, np.int64(0), size)
                if not any_set_is(False, oracle.cuts, trip, support):
                    _set(everything, hitting.sites[:size], False)
                    more, _ = _hit(roads, oracle, trip, x, np.inf, everything, hitting, size)
                    more = _thin(roads, oracle, trip, everything, hitting.sites, size, more)
                    _set(everything, hitting.sites[:more], True)
                    if not oracle.state[TROUBLE] and not shelve(oracle.cuts, trip, hitting.sites[:more]):
                        oracle.state[TROUBLE] = FULL_SHELVES
                    service, cut = _lightest(oracle.cuts, trip, x)
            _set(support, hitting.sites[:size], True)
        if oracle.state[TROUBLE]:
            return trip
        point.service[trip], point.cut[trip] = service, cut
    return len(oracle.origin)


@leaf
def _set(is_open: Flags, sites: Ints, state: bool) -> None:
    for site in sites:
        is_open[site] = state


@leaf
def _lightest(cuts: Shelves, trip: int, x: Floats) -> tuple[float, int]:
    """The weight and place of a trip's lightest known cut, or (1, -1) if none weighs less than 1."""
    least, place, at = 1.0, -1, cuts.start[trip]
    while at < cuts.end[trip]:
        weight = 0.0
        for site in set_at(cuts, at):
            weight += x[np.uint32(site)]
        if weight < least:
            least, place = weight, at
        at += 1 + cuts.pool[at]
    return least, place


@leaf
def _hit(
    roads: Roads,
    oracle: Oracle,
    trip: int,
    x: Floats,
    enough: float,
    is_open: Flags,
    hitting: Hitting,
    size: int,
) -> tuple[int, float]:
    """Close a site of each open cover, until the trip fails or the covers have taken `enough` of `x`.

    Returns the new size of the hitting set, and what was taken: no cut weighs less than that.
    """
    covers, left, turn = oracle.covers, hitting.left, 2 * trip + (enough == np.inf)
    taken, read = 0.0, 0  # counted from the start of the shelf, which moves as it grows
    while taken < enough and (
        covers.start[trip] + read < covers.end[trip] or find_cover(roads, oracle, trip, is_open)
    ):
        cover = set_at(covers, covers.start[trip] + read)
        read += 1 + len(cover)
        if not all_are(True, cover, is_open):
            continue
        if not len(cover):
            return size, np.inf
        weakest = cover[0]
        for site in cover:
            if hitting.stamp[site] != turn:
                hitting.stamp[site], left[site] = turn, x[site]
            if left[site] < left[weakest]:
                weakest = site
        share = left[weakest]
        for site in cover:
            left[site] -= share
        is_open[weakest], hitting.sites[size] = False, weakest
        size, taken = size + 1, taken + share
    return size, taken


@leaf
def _thin(roads: Roads, oracle: Oracle, trip: int, is_open: Flags, sites: Ints, start: int, end: int) -> int:
    """Reopen, last first, each of `sites[start:end]` with which the trip still fails. Returns the new end."""
    for at in range(end - 1, start - 1, -1):
        site = sites[at]
        is_open[site] = True
        if any_set_is(True, oracle.covers, trip, is_open) or find_cover(roads, oracle, trip, is_open):
            is_open[site] = False
        else:
            end -= 1
            sites[at] = sites[end]
    return end


@kernel
def add_up(cuts: Shelves, cut: Offsets, weight: Floats, group: Ints, rows: Floats) -> None:
    """Add each trip's weighted cut to its group's row. A trip with none adds to the last column."""
    for trip in range(len(cut)):
        row = rows[group[trip]]
        if cut[trip] < 0:
            row[-1] += weight[trip]
        else:
            for site in set_at(cuts, cut[trip]):
                row[np.uint32(site)] += weight[trip]
