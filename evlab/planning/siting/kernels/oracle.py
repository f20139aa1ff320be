"""The exact label search for one trip, which settles what the table of sites leaves in doubt."""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, subroutine
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.heap import push
from evlab.core.kernels.labels import OUT_OF_ROOM, Costs, Goal, Search, search
from evlab.core.kernels.plans import Offsets
from evlab.core.kernels.trees import Graph, settle
from evlab.core.model.tables import Flags, Floats, Ints

DESTINATION, CRAMPED = range(2)  # the places in `Oracle.state`


class Oracle(NamedTuple):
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
    stop: Floats  # the sites' part of `costs.stop`: 0 where one is open, and infinite where it is closed
    work: Search
    state: Offsets  # where the star points, and whether a search has run out of room
    used: Flags  # by site: whether the last plan that was found stops there


@subroutine
def is_served(oracle: Oracle, origin: int, target: Ints, limit: float, breaks: float) -> bool:
    """Whether some plan over the open sites costs less than the limit. Its sites are marked as `used`."""
    work, costs, end = oracle.work, oracle.costs, target[0]
    if oracle.state[DESTINATION] != end:
        _aim(oracle, target)
    work.best[end], work.owed[end] = limit, breaks
    goal = Goal(np.int64(origin), target, costs.rates[:1])  # the first rate is 0, which serves as the guess
    oracle.state[CRAMPED] |= (
        search(oracle.graph, oracle.star, oracle.battery, costs, goal, work) == OUT_OF_ROOM
    )
    work.best[end], oracle.used[:], label = -np.inf, False, work.winner[end]
    while label >= 0:
        site = -1 - work.labels[label].step - (len(costs.stop) - len(oracle.stop))
        if site >= 0:
            oracle.used[site] = True
        label = work.labels[label].parent
    return work.winner[end] >= 0


@leaf
def _aim(oracle: Oracle, target: Ints) -> None:
    """Put the star's centre at a destination."""
    tree, nodes, oracle.state[DESTINATION] = oracle.work.tree, len(oracle.back.through), target[0]
    for column in range(len(oracle.backward)):
        for node in range(nodes):
            tree.distance[node] = 0.0 if node == target[0] else np.inf
        settle(oracle.back, oracle.backward[column], target[:0], tree, push(tree.heap, 0, 0.0, target[0]))
        for node in range(nodes):
            oracle.costs.backward[column, node] = tree.distance[node]
    for node in range(nodes + 1):
        oracle.star.first[node] = nodes * (node > target[0])
