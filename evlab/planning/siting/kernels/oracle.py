"""Whether the open sites serve a trip: from memory if possible, and by the exact label search if not.

A *cover* of a trip is a set of sites that serves it. A *cut* is a set of which it needs one at least.
Opening a site never harms a trip, so an open cover answers yes, and a closed cut answers no.
"""

from typing import NamedTuple

import numba
import numpy as np

from evlab.core.kernels import leaf
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.heap import push
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, Goal, Search, search
from evlab.core.kernels.plans import Offsets, Plans
from evlab.core.kernels.segments import write_plan
from evlab.core.kernels.trees import Graph, settle
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.planning.siting.kernels.site_sets import Shelves, set_at, shelve

LABELS_MADE, DESTINATION, TROUBLE = range(3)  # the places in `Oracle.state`
FEW_LABELS, FULL_SHELVES = 1, 2  # kinds of trouble, after which no answer about the trip in hand counts


class Roads(NamedTuple):
    """One vehicle type's searches. The sites are the last of the chargers.

    A search begins by bounding the rest of the trip backward from its destination. Thousands of searches
    share each destination, so they get `star` in place of `back`: an arc straight to each node, weighted
    with the bound that was found once.
    """

    graph: Graph
    back: Graph
    backward: Floats  # the weights of `back`, as in `Costs`
    star: Graph
    battery: Battery
    costs: Costs  # with the weights of `star`
    visit: float  # what a stop at an open site costs
    work: Search
    plan: Plans


class Oracle(NamedTuple):
    """One vehicle type's trips, sorted by destination, and what is known of them."""

    origin: Ints
    destination: Ints
    limit: Floats  # a plan that costs less serves the trip
    covers: Shelves
    cuts: Shelves
    state: Offsets
    sites: Ints  # scratch space


@leaf
def all_are(state: bool, sites: Ints, is_open: Flags) -> bool:
    """Whether these sites are all open, or all closed."""
    for site in sites:  # noqa: SIM110
        if is_open[np.uint32(site)] != state:
            return False
    return True


@leaf
def any_set_is(state: bool, shelves: Shelves, trip: int, is_open: Flags) -> bool:
    """Whether one of a trip's sets is wholly open, or wholly closed."""
    at = shelves.start[trip]
    while at < shelves.end[trip]:
        if all_are(state, set_at(shelves, at), is_open):
            return True
        at += 1 + shelves.pool[at]
    return False


# Not a leaf: `search` would inherit the lack of reference counts, and be cached so for its other callers.
@numba.njit(error_model="numpy", _nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]
def find_cover(roads: Roads, oracle: Oracle, trip: int, is_open: Flags) -> bool:
    """Search for a plan that serves the trip, and shelve the sites at which it stops as a cover."""
    if oracle.state[TROUBLE] or any_set_is(False, oracle.cuts, trip, is_open):
        return False
    work, costs, target = roads.work, roads.costs, oracle.destination[trip : trip + 1]
    if oracle.state[DESTINATION] != target[0]:
        _aim(roads, target)
        oracle.state[DESTINATION] = target[0]
    existing = len(costs.stop) - len(is_open)
    stop = costs.stop[existing:]
    for site in range(len(is_open)):
        stop[site] = roads.visit if is_open[site] else np.inf
    work.best[target[0]] = oracle.limit[trip]
    goal = Goal(np.int64(oracle.origin[trip]), target, costs.rates[:1])  # the first rate is 0: no guess
    made = search(roads.graph, roads.star, roads.battery, costs, goal, work)
    work.best[target[0]] = -np.inf
    if made == OUT_OF_ROOM:
        oracle.state[TROUBLE] = FEW_LABELS
        return False
    oracle.state[LABELS_MADE] += made + len(work.best) // 16
    if work.winner[target[0]] < 0:
        return False
    write_plan(work.labels, np.int64(work.winner[target[0]]), roads.battery, roads.plan, np.int64(0))
    size = 0
    for at in range(roads.plan.first_stop[1]):
        site = roads.plan.stops[at].charger - existing
        if site >= 0 and site not in oracle.sites[:size]:
            oracle.sites[size] = site
            size += 1
    if not shelve(oracle.covers, trip, oracle.sites[:size]):
        oracle.state[TROUBLE] = FULL_SHELVES
    return not oracle.state[TROUBLE]


@leaf
def _aim(roads: Roads, target: Ints) -> None:
    """Put the star's centre at a destination."""
    tree, nodes = roads.work.tree, len(roads.back.through)
    for column in range(len(roads.backward)):
        for node in range(nodes):
            tree.distance[node] = 0.0 if node == target[0] else np.inf
        settle(roads.back, roads.backward[column], target[:0], tree, push(tree.heap, 0, 0.0, target[0]))
        for node in range(nodes):
            roads.costs.backward[column, node] = tree.distance[node]
    for node in range(nodes + 1):
        roads.star.first[node] = nodes * (node > target[0])
