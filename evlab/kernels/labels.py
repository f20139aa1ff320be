"""The exact search for one vehicle's walk and charging amounts.

A label keeps its last charger open. It says that the vehicle can be at a node with any level from `low` to
`high`, for `cost + slope × (level − low)`: the amount is settled only when the road ahead demands it. A stop
makes one label for each step of its curve, so every label is a straight segment, whether curves rise or fall.
"""

from typing import NamedTuple

import numpy as np

from evlab.kernels import kernel, leaf
from evlab.kernels.battery import TINY_KWH, Battery, plug_minutes
from evlab.kernels.heap import ENTRY, Records, pop, push
from evlab.kernels.plans import Plans
from evlab.kernels.trees import Graph, Tree, empty_tree, settle
from evlab.model.tables import Floats, Ints

ROUNDING = 1e-13  # costs closer than this, relatively, are equal
OUT_OF_ROOM = -1
LABEL = np.dtype(
    [(name, "f8") for name in ("low", "high", "cost", "slope")]
    + [("later", "i4")]  # the next settled label at this node, by rising `high`
    + [("node", "i4"), ("parent", "i4")]
    + [("step", "i4")]  # the arc that led here, or -1 - charger
    + [("arrival", "f8")]  # the level before a stop
)


class Costs(NamedTuple):
    """What the search minimises, and the weights of its backward bounds."""

    arc: Floats
    minute: Floats  # by charger
    kwh: Floats  # by charger
    rates: Floats  # costs of a kWh that no stop can beat: each gives a bound
    backward: Floats  # by rate and backward slot: cost + rate × (energy, levelled by height)


class Search(NamedTuple):
    """A search's answer and its scratch space."""

    best: Floats  # by node: the cost to beat at a target; -inf elsewhere
    winner: Ints  # by node: the label that last beat it, or -1
    settled: Ints  # by node: its first settled label, or -1
    bound: Floats  # by node and rate
    labels: Records
    heap: Records
    tree: Tree


def empty_search(graph: Graph, costs: Costs, labels: int) -> Search:
    """Room for a search that makes at most this many labels."""
    nodes = len(graph.through)
    return Search(
        np.full(nodes, -np.inf),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty((nodes, len(costs.rates))),
        np.empty(labels, LABEL),
        np.empty(labels, ENTRY),
        empty_tree(graph),
    )


@kernel
def search(
    graph: Graph,
    back: Graph,
    battery: Battery,
    costs: Costs,
    origin: int,
    targets: Ints,
    guess: Floats,
    work: Search,
) -> int:
    """Lower `work.best` at each target to its least cost. Returns the labels made, or OUT_OF_ROOM.

    Labels are taken in order of a bound on how far they could end below a target's `guess`. Any finite
    guess gives the right answer, and a near one gives it soonest.
    """
    _bound(graph, back, battery, costs, origin, targets, guess, work)
    labels, heap = work.labels, work.heap
    limit = _limit(targets, guess, work.best, np.inf)
    made, size = _offer(work, costs, limit, 0, 0, origin, battery.start, battery.start, 0.0, 0.0, -1, 0, 0.0)
    while size and heap[0].key < limit:
        index = np.int64(heap[0].item)
        size = pop(heap, size)
        label = labels[index]
        node, slope = np.int64(label.node), label.slope
        low, high, cost = _trim(work, node, label.low, label.high, label.cost, slope)
        if high < low:
            continue
        shrunk = low > label.low or high < label.high
        label.low, label.high, label.cost = low, high, cost
        key = _key(work, costs, node, low, high, cost, slope)
        if shrunk and size and key > heap[0].key:
            size = push(heap, size, key, index)
            continue
        _keep(work, node, index)
        if cost < work.best[node] * (1 - 10 * ROUNDING):
            work.best[node], work.winner[node] = cost, index
            limit = _limit(targets, guess, work.best, limit)
        if not graph.through[node] and node != origin:
            continue

        for slot in range(graph.first[node], graph.first[node + 1]):
            arc, head = np.int64(graph.arc[slot]), np.int64(graph.head[slot])
            energy = battery.energy[arc]
            top = min(high - energy, battery.full)
            if top < battery.reserve - TINY_KWH or (head == origin and not graph.through[head]):
                continue
            bottom = min(max(low - energy, battery.reserve), top)
            total = cost + costs.arc[arc] + slope * max(bottom - (low - energy), 0.0)
            made, size = _offer(
                work, costs, limit, made, size, head, bottom, top, total, slope, index, arc, 0.0
            )

        charger = np.int64(battery.first_charger[node])
        while charger >= 0:
            if label.step != -1 - charger and costs.minute[charger] < np.inf:
                made, size = _plug_in(work, battery, costs, limit, made, size, index, charger)
            charger = np.int64(battery.next_charger[charger])
        if made == len(labels):
            return OUT_OF_ROOM
    return made


@leaf
def _plug_in(
    work: Search, battery: Battery, costs: Costs, limit: float, made: int, size: int, index: int, charger: int
) -> tuple[int, int]:
    """Offer a label for each step of the curve, each from the best level at which to leave the last charger."""
    label = work.labels[index]
    setup = battery.setup[charger] * costs.minute[charger]
    level, arrival, cost = label.low, label.low, np.inf
    for step in range(battery.first_step[charger], battery.end_step[charger]):
        top, pace = battery.step_top[step], battery.step_pace[step]
        slope = pace * costs.minute[charger] + costs.kwh[charger] if pace < np.inf else np.inf
        while level < top - TINY_KWH:
            inherited = label.cost + label.slope * (level - label.low)
            if level <= label.high + TINY_KWH and inherited < cost * (1 - ROUNDING):
                cost, arrival = inherited, min(level, label.high)
            ends_here = level + TINY_KWH < label.high < top and label.slope < slope
            end = label.high if ends_here else top
            if cost + slope < np.inf:
                node, stop = np.int64(label.node), -1 - charger
                made, size = _offer(
                    work,
                    costs,
                    limit,
                    made,
                    size,
                    node,
                    level,
                    end,
                    cost + setup,
                    slope,
                    index,
                    stop,
                    arrival,
                )
            cost, level = cost + slope * (end - level), end
    return made, size


@leaf
def _offer(
    work: Search,
    costs: Costs,
    limit: float,
    made: int,
    size: int,
    node: int,
    low: float,
    high: float,
    cost: float,
    slope: float,
    parent: int,
    step: int,
    arrival: float,
) -> tuple[int, int]:
    """Queue whatever part of a new label may still matter."""
    if made == len(work.labels) or not _key(work, costs, node, low, high, cost, slope) < limit:
        return made, size
    low, high, cost = _trim(work, node, low, high, cost, slope)
    if high < low:
        return made, size
    label = work.labels[made]
    label.low, label.high, label.cost, label.slope = low, high, cost, slope
    label.node, label.parent, label.step, label.arrival = node, parent, step, arrival
    return made + 1, push(work.heap, size, _key(work, costs, node, low, high, cost, slope), made)


@leaf
def _trim(
    work: Search, node: int, low: float, high: float, cost: float, slope: float
) -> tuple[float, float, float]:
    """Cut from both ends of a segment what settled labels do as cheaply. `high < low` if nothing is left."""
    index = work.settled[node]
    while index >= 0:
        other = work.labels[np.uint32(index)]
        index = other.later
        if other.high < low - TINY_KWH:
            continue
        top, covers = min(high, other.high), other.high >= high - TINY_KWH
        lead = other.cost - cost * (1 + ROUNDING)
        at_low = lead + other.slope * max(low - other.low, 0.0)
        at_top = lead + other.slope * max(top - other.low, 0.0) - slope * max(top - low, 0.0)
        if at_low > 0:
            if covers and at_top <= 0:
                high = low + (top - low) * at_low / (at_low - at_top)
            continue
        if at_top > 0:
            bend = max(low, other.low)
            at_bend = at_low - slope * (bend - low)
            top = bend + (top - bend) * at_bend / (at_bend - at_top)
        elif covers:
            return low, -np.inf, cost
        if top > low:
            low, cost = min(top, high), cost + slope * (top - low)
    return low, high, cost


@leaf
def _keep(work: Search, node: int, index: int) -> None:
    """Settle a label."""
    labels = work.labels
    before, after = np.int32(-1), work.settled[node]
    while after >= 0 and labels[after].high < labels[index].high:
        before, after = after, labels[after].later
    labels[index].later = after
    if before < 0:
        work.settled[node] = index
    else:
        labels[before].later = index


@leaf
def _key(work: Search, costs: Costs, node: int, low: float, high: float, cost: float, slope: float) -> float:
    """A lower bound on a label's final cost, less the guess at its target."""
    ahead = -np.inf
    for column, rate in enumerate(costs.rates):
        ahead = max(
            ahead, work.bound[np.uint32(node), column] - rate * low + min(slope - rate, 0.0) * (high - low)
        )
    return cost + ahead


@leaf
def _limit(targets: Ints, guess: Floats, best: Floats, ceiling: float) -> float:
    """The key from which no target can improve. It never rises, so the scan ends at the last one."""
    limit = -np.inf
    for at, target in enumerate(targets):
        limit = max(limit, best[target] - guess[at])
        if limit >= ceiling:
            break
    return limit


@leaf
def _bound(
    graph: Graph,
    back: Graph,
    battery: Battery,
    costs: Costs,
    origin: int,
    targets: Ints,
    guess: Floats,
    work: Search,
) -> None:
    """Search backward at each rate: what remains costs at least its arcs, plus the rate for each kWh short."""
    tree = work.tree
    for column, rate in enumerate(costs.rates):
        for node in range(len(graph.through)):
            tree.distance[node], work.settled[node], work.winner[node] = np.inf, -1, -1
        size = 0
        for at, target in enumerate(targets):
            tree.distance[target] = rate * (battery.height[target] + battery.reserve) - guess[at]
            size = push(tree.heap, size, tree.distance[target], target)
        settle(back, costs.backward[column], targets[:0], tree, size)
        for node in range(len(graph.through)):
            work.bound[node, column] = tree.distance[node] - rate * battery.height[node]
        if not graph.through[origin]:  # the backward search enters no closed zone
            work.bound[origin, column] = -np.inf


@kernel
def write_plan(labels: Records, last: int, battery: Battery, out: Plans, row: int) -> bool:
    """Write the plan that ends in label `last`, if there is room for it."""
    arcs, stops = out.first_arc[row], out.first_stop[row]
    for writing in (False, True):  # count first, then fill from the end
        label, level = labels[last], labels[last].low
        while label.parent >= 0:
            parent = labels[label.parent]
            if label.step >= 0:
                arcs += -1 if writing else 1
                if writing:
                    out.arcs[arcs] = label.step
                level = min(max(level + battery.energy[label.step], parent.low), parent.high)
            else:
                if level > label.arrival + TINY_KWH:
                    stops += -1 if writing else 1
                    if writing:
                        stop = out.stops[stops]
                        stop.after, stop.charger = arcs - out.first_arc[row], -1 - label.step
                        stop.arrival, stop.departure = label.arrival, level
                        stop.minutes = plug_minutes(battery, stop.charger, label.arrival, level)
                level = label.arrival
            label = parent
        if not writing:
            if arcs > len(out.arcs) or stops > len(out.stops):
                return False
            out.first_arc[row + 1], out.first_stop[row + 1] = arcs, stops
    return True
