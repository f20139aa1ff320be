"""Finding, for each trip, a plan that beats those it has: by shortest path if possible, by search if not.

Each kernel takes a block of one vehicle type's trips, sorted by origin. It lowers `best` to each trip's
least cost, writes the plans that did so, and returns their number, or OUT_OF_ROOM.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.battery import TINY_KWH, Battery, rest_minutes
from evlab.core.kernels.labels import OUT_OF_ROOM, PAUSED, Costs, Goal, Search, find_bounds, settle_labels
from evlab.core.kernels.plans import Plans
from evlab.core.kernels.segments import ROUNDING, write_plan
from evlab.core.kernels.trees import Graph, Indices, Tree, grow
from evlab.core.model.tables import Flags, Floats, Ints


class Block(NamedTuple):
    """Trips `first[k]` to `first[k + 1]` leave `origins[k]`."""

    origins: Ints
    first: Ints
    destinations: Ints  # by trip, like the rest
    best: Floats
    bound: Floats  # what the trip costs at least
    unsolved: Flags
    breaks: Floats  # the minutes of breaks that any plan needs


class Forest(NamedTuple):
    """The shortest-path tree of each origin of a block."""

    distance: Floats  # by origin and node
    via: Indices


@lean_kernel
def grow_forest(
    graph: Graph,
    weight: Floats,
    origins: Ints,
    first: Ints,
    targets: Ints,
    orders: Ints,
    tree: Tree,
    forest: Forest,
) -> None:
    """Grow each origin's tree as far as its targets. `orders` keeps the trees for the next round."""
    for source, origin in enumerate(origins):
        own = Tree(forest.distance[source], forest.via[source], tree.order, tree.mark, tree.heap)
        grow(graph, weight, np.int64(origin), targets[first[source] : first[source + 1]], orders[source], own)


@lean_kernel
def by_tree(graph: Graph, forest: Forest, battery: Battery, rate: float, block: Block, out: Plans) -> int:
    """Solve the trips whose shortest path can be driven at the cost of the bound that it gives.

    With `rate` 0 that is a path which needs no charge, and no more breaks than any other. Otherwise this is
    Theorem 1: every node has a charger at which a kWh costs `rate`, the forest's weights include that, and
    the plan tops up for each next arc.
    """
    row = 0
    for source, origin in enumerate(block.origins):
        distance, via = forest.distance[source], forest.via[source]
        for trip in range(block.first[source], block.first[source + 1]):
            if not block.unsolved[trip]:
                continue
            destination = block.destinations[trip]
            bound = distance[destination] + block.breaks[trip]
            if rate:
                climb = battery.potential[destination] - battery.potential[origin]
                bound += rate * (climb + battery.final - battery.start)
            block.bound[trip] = max(block.bound[trip], bound)
            if block.best[trip] > bound * (1 + 10 * ROUNDING):
                if not _write_path(graph, via, origin, destination, out, row, rate > 0):
                    return OUT_OF_ROOM
                if len(battery.energy) and not _drive(graph, battery, origin, out, row, rate > 0):
                    continue
                if battery.rest and rest_minutes(battery, out, row) > block.breaks[trip]:
                    continue
                out.trip[row] = trip
                row += 1
            block.best[trip], block.unsolved[trip] = min(bound, block.best[trip]), False
    return row


@leaf
def _write_path(
    graph: Graph, via: Indices, origin: int, destination: int, out: Plans, row: int, stops: bool
) -> bool:
    start = end = out.first_arc[row]
    node = np.uint32(destination)
    while node != origin:
        if end == len(out.arcs):
            return False
        out.arcs[end], node = graph.arc[via[node]], graph.tail[via[node]]
        end += 1
    for at in range((end - start) // 2):
        out.arcs[start + at], out.arcs[end - 1 - at] = out.arcs[end - 1 - at], out.arcs[start + at]
    out.first_arc[row + 1], out.first_stop[row + 1] = end, out.first_stop[row]
    return not stops or out.first_stop[row] + end - start <= len(out.stops)


@leaf
def _drive(graph: Graph, battery: Battery, origin: int, out: Plans, row: int, top_up: bool) -> bool:
    """Whether the path just written can be driven: as it is, or by topping up with no kWh wasted."""
    level, node = battery.start, np.uint32(origin)
    for after in range(out.first_arc[row + 1] - out.first_arc[row]):
        arc = out.arcs[out.first_arc[row] + after]
        needed = battery.reserve + battery.energy[arc]
        if level < needed - TINY_KWH:
            if not top_up or needed > battery.full:
                return False
            stop, charger = out.stops[out.first_stop[row + 1]], battery.first_charger[node]
            stop.after, stop.charger, stop.arrival, stop.departure = after, charger, level, needed
            stop.minutes = (needed - level) * battery.best_pace[charger]
            out.first_stop[row + 1] += 1
            level = needed
        level -= battery.energy[arc]
        if top_up:
            if level > battery.full + TINY_KWH:
                return False
            slot = graph.first[node]
            while graph.arc[slot] != arc:
                slot += np.uint32(1)
            node = graph.head[slot]
        level = min(level, battery.full)
    return level >= battery.final - TINY_KWH and (not top_up or level <= battery.final + TINY_KWH)


@lean_kernel
def by_search(
    graph: Graph,
    back: Graph,
    battery: Battery,
    costs: Costs,
    block: Block,
    guess: Floats,
    labels: Ints,
    work: Search,
    halt: Flags,
    out: Plans,
) -> int:
    """Solve the remaining trips, with one label search for all of an origin's destinations.

    `labels` gets the number that each origin's search made. Once `halt` is set, it ends as if out of room, at
    the next origin or pause. A block of one origin can go on from a pause, with the same `work`.
    """
    row = 0
    for source, origin in enumerate(block.origins):
        count = 0
        for trip in range(block.first[source], block.first[source + 1]):
            if block.unsolved[trip]:
                destination = block.destinations[trip]
                work.targets[count], work.guess[count] = destination, guess[trip]
                if not work.progress[0].made:
                    work.best[destination], work.owed[destination] = block.best[trip], block.breaks[trip]
                count += 1
        if not count:
            continue
        goal, made = Goal(np.int64(origin), work.targets[:count], work.guess), PAUSED
        while made == PAUSED:
            if not work.progress[0].made:
                find_bounds(back, battery, costs, goal, work)
            made = settle_labels(graph, battery, costs, goal, work)
            if made == OUT_OF_ROOM or (halt[0] and (made == PAUSED or len(block.origins) > 1)):
                return OUT_OF_ROOM
        labels[source] = made
        for trip in range(block.first[source], block.first[source + 1]):
            destination = block.destinations[trip]
            if work.winner[destination] >= 0:
                if not write_plan(work.labels, np.int64(work.winner[destination]), battery, out, row):
                    return OUT_OF_ROOM
                block.best[trip], out.trip[row] = work.best[destination], trip
                row += 1
            work.best[destination] = -np.inf
    return row
