"""The *legs* from one node: the ways to drive from it to others with no stop, of which none beats another.

This is Martins' label-setting search for Pareto paths (European Journal of Operational Research 16, 1984).
On hills a path acts on the battery through three numbers, as in Eisner, Funke and Storandt, "Optimal route
planning for electric vehicles in large networks", AAAI 2011: its energy, and the most that any first part
and any last part of it use. A backward search treats those two alike, with their roles exchanged.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import kernel, leaf, lean_kernel
from evlab.core.kernels.heap import ENTRY, Records, pop, push
from evlab.core.kernels.plans import Offsets
from evlab.core.kernels.trees import Graph, Indices
from evlab.core.model.tables import Flags, Floats, Ints

SAME = 1e-11  # energies and minutes that differ by less are equal
SLACK_KWH = 1e-9  # a leg may pass its limits by this much, as in the label search
PATH = np.dtype(
    [(name, "f8") for name in ("cost", "energy", "driving")]
    + [("near", "f8"), ("far", "f8")]  # the most energy of any part that touches the source, or the other end
    + [("node", "i4"), ("parent", "i4"), ("arc", "i4")]
    + [("older", "i4")]  # the path that was settled at this node before it, or -1
)
# `end` is a place in the list of targets. `dip` and `spill` are those of `Battery`.
LEG = np.dtype([(name, "f8") for name in ("cost", "energy", "driving", "dip", "spill")] + [("end", "i8")])


class Reach(NamedTuple):
    """A graph as one vehicle drives it, and what makes a leg worth keeping. Levels are kWh above reserve."""

    cost: Floats  # by slot of the graph
    energy: Floats
    driving: Floats  # the minutes that count toward a break: zeros, if the vehicle takes none
    backward: bool
    hilly: bool  # whether any arc gains energy
    rough: bool  # whether to lose the slow, thrifty legs that matter only at the edge of the range
    full: float
    most: float  # the highest level at which a leg may begin
    sure: float  # the level to which any stop before a leg can be extended
    price: float  # the most that a kWh costs at any charger
    targets: Ints
    needed: Floats  # by target: the level with which a leg must end there


class Paths(NamedTuple):
    """A search's answer and its scratch space."""

    paths: Records
    heap: Records
    newest: Ints  # by node: the last path that was settled there, or -1
    least: Floats  # by node: the least score of those


def empty_paths(graph: Graph, room: int) -> Paths:
    """Room for a search that makes at most this many paths."""
    nodes = len(graph.through)
    return Paths(np.empty(room, PATH), np.empty(room, ENTRY), np.empty(nodes, np.int32), np.empty(nodes))


@lean_kernel
def spread(graph: Graph, reach: Reach, source: int, work: Paths, halt: Flags) -> bool:
    """Settle the Pareto paths from a source in order of cost. Returns False if out of room, or halted.

    No settled path costs more than a new one. So with two criteria, a new path survives only if it has the
    least energy so far. A rough search scores cost and energy together, at the dearest price of a kWh.
    """
    paths, heap, newest, least = work
    newest[:], least[:] = -1, np.inf
    weight = 1 / reach.price if reach.rough else 0.0
    scans = not reach.rough and (reach.hilly or reach.driving.any())
    limit = (reach.full if reach.backward and reach.hilly else reach.most) + SLACK_KWH
    first = paths[0]
    first.cost = first.energy = first.driving = first.near = first.far = 0.0
    first.node, first.parent = source, -1
    made, size = 1, push(heap, 0, 0.0, 0)
    while size:
        index = heap[0].item
        size = pop(heap, size)
        path = paths[index]
        node, score = np.uint32(path.node), path.energy + weight * path.cost
        if score >= least[node] - SAME and (not scans or _beaten(paths, newest[node], np.int64(index))):
            continue
        path.older, newest[node], least[node] = newest[node], index, min(score, least[node])
        if index and not graph.through[node]:
            continue
        if made + graph.first[node + 1] - graph.first[node] >= len(paths) or halt[0]:
            return False
        for at in range(graph.first[node], graph.first[node + 1]):
            slot = np.uint64(at)
            head, cost, energy = (
                graph.head[slot],
                path.cost + reach.cost[slot],
                path.energy + reach.energy[slot],
            )
            doubtful = energy + weight * cost >= least[head] - SAME
            if (doubtful and not scans) or energy > limit or not cost < np.inf:
                continue
            new = paths[np.uint64(made)]
            new.cost, new.energy, new.driving = cost, energy, path.driving + reach.driving[slot]
            new.near, new.far = max(path.near, energy), max(path.far + reach.energy[slot], 0.0)
            new.node, new.parent, new.arc = head, index, graph.arc[slot]
            if new.far <= reach.full + SLACK_KWH and not (doubtful and _beaten(paths, newest[head], made)):
                made, size = made + 1, push(heap, size, cost, made)
    return True


@leaf
def _beaten(paths: Records, rival: int, index: int) -> bool:
    """Whether a settled path, in the chain from `rival`, is as good as this one in every way."""
    path = paths[index]
    while rival >= 0:
        other = paths[np.uint32(rival)]
        worse = max(other.energy - path.energy, other.driving - path.driving)
        if max(worse, max(other.near - path.near, other.far - path.far)) <= SAME:
            return True
        rival = other.older
    return False


@kernel
def useful_legs(reach: Reach, work: Paths, with_arcs: bool) -> tuple[Records, Offsets, Indices]:
    """The legs to each target that some best plan may need, and where the arcs of each begin in a list.

    A thrifty leg is not needed if a cheaper one is sure to be drivable, and stays cheaper after paying for
    its extra energy at the dearest price. The stops at its two ends can then supply that energy.
    """
    paths, settled = work.paths, 0
    for target in reach.targets:
        index = work.newest[target]
        while index >= 0:
            index, settled = paths[index].older, settled + 1
    legs, kept, chain = np.empty(settled, LEG), np.empty(settled, np.int32), np.empty(settled, np.int32)
    first_arc, count = np.zeros(settled + 1, np.int64), 0
    for end, target in enumerate(reach.targets):
        index, size, begun = work.newest[target], 0, count
        while index >= 0:
            chain[size], index, size = index, paths[index].older, size + 1
        for index in chain[:size][::-1]:
            path, leg = paths[index], legs[count]
            peak, tail = (path.far, path.near) if reach.backward else (path.near, path.far)
            leg.cost, leg.energy, leg.driving, leg.end = path.cost, path.energy, path.driving, end
            leg.dip, leg.spill = peak - path.energy, tail - path.energy
            fits = leg.energy + max(leg.dip, reach.needed[end]) <= reach.most + SLACK_KWH
            if fits and tail + reach.needed[end] <= reach.full + SLACK_KWH:
                kept[count] = index
                count += not _replaceable(reach, legs, begun, count)
    for row in range(count if with_arcs else 0):
        index, first_arc[row + 1] = kept[row], first_arc[row]
        while index:
            index, first_arc[row + 1] = paths[index].parent, first_arc[row + 1] + 1
    arcs = np.empty(first_arc[count], np.uint32)
    for row in range(count):
        index, start, stop = kept[row], first_arc[row], first_arc[row + 1]
        for step in range(stop - start):
            arcs[start + step if reach.backward else stop - 1 - step] = paths[index].arc
            index = paths[index].parent
    return legs[:count].copy(), first_arc[: count + 1].copy(), arcs


@leaf
def _replaceable(reach: Reach, legs: Records, begun: int, row: int) -> bool:
    """Whether one of the cheaper legs from `begun` on, which have the same end, can stand in for this one."""
    leg = legs[row]
    for earlier in range(begun, row):
        other = legs[earlier]
        more = other.energy - leg.energy
        extra = max(more + max(other.dip - leg.dip, 0.0), 0.0)
        if other.spill > 0:  # it may also lose charge to a full battery
            extra += max(more + other.spill - leg.spill, 0.0)
        drivable = other.energy + max(other.dip, reach.needed[leg.end]) <= reach.sure
        if drivable and other.driving <= leg.driving + SAME and other.cost + reach.price * extra <= leg.cost:
            return True
    return False
