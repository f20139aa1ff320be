"""The exact search for one vehicle's walk and charging amounts: A* over the labels of `segments`.

It is a label-setting search with a battery, as in Baum, Dibbelt, Gemsa, Wagner and Zündorf, "Shortest
feasible paths with charging stops for battery electric vehicles", Transportation Science 53, 2019.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.battery import TINY_KWH, Battery
from evlab.core.kernels.heap import ENTRY, Records, pop, push
from evlab.core.kernels.segments import LABEL, ROUNDING, Segment, band_of, keep, trimmed
from evlab.core.kernels.trees import Graph, Tree, empty_tree, settle
from evlab.core.model.tables import Floats, Ints

OUT_OF_ROOM, PAUSED = -1, -2
PROGRESS = np.dtype([("made", "i8"), ("size", "i8"), ("limit", "f8"), ("budget", "f8")])
CRUMB_KWH = 1e-6
FULLEST_FIRST = 1e-11  # lowers a key by this a kWh, so that among equals the one that dominates goes first
Queue = tuple[int, int, float]  # labels made, labels in the heap, and the key from which none can matter
Link = tuple[int, int, int, float]  # a label's node, parent, step and arrival


class Goal(NamedTuple):
    """Where a search starts and ends. Any finite guess is safe, and a near one is quick."""

    origin: int
    targets: Ints
    guess: Floats  # of each target's cost


class Costs(NamedTuple):
    """What the search minimises, and the weights of its backward bounds."""

    arc: Floats
    minute: Floats  # by charger
    kwh: Floats  # by charger
    stop: Floats  # by charger: what a visit costs whatever its length, such as a wait
    rates: Floats  # costs of a kWh that no stop can beat: each gives a bound
    backward: Floats  # by rate and backward slot: cost + rate × (energy, levelled by potential)


class Search(NamedTuple):
    """A search's answer and its scratch space."""

    best: Floats  # by node: the cost to beat at a target; -inf elsewhere
    winner: Ints  # by node: the label that last beat it, or -1
    entries: Ints  # by node and band of the battery: the first settled label that reaches it, or -1
    bound: Floats  # by node and rate
    labels: Records
    heap: Records
    tree: Tree
    progress: Records  # one PROGRESS: where a paused search stands, and how many labels a call may settle

    @property
    def settled(self) -> Ints:
        """By node: its first settled label, or -1 if the search never got there."""
        return self.entries[:, 0]


def empty_search(graph: Graph, costs: Costs, labels: int, bands: int = 1, budget: float = np.inf) -> Search:
    """Room for a search that makes at most this many labels, and pauses each time it has settled `budget`.

    More `bands` make it quicker where a node has many labels, as with a curve of many steps.
    """
    nodes = len(graph.through)
    return Search(
        np.full(nodes, -np.inf),
        np.empty(nodes, np.int32),
        np.empty((nodes, bands), np.int32),
        np.empty((nodes, len(costs.rates))),
        np.empty(labels, LABEL),
        np.empty(labels, ENTRY),
        empty_tree(graph),
        np.array([(0, 0, 0.0, budget)], PROGRESS),
    )


@kernel
def search(graph: Graph, back: Graph, battery: Battery, costs: Costs, goal: Goal, work: Search) -> int:
    """Lower `work.best` at each target to its least cost.

    Returns the labels made, or OUT_OF_ROOM, or PAUSED: then the same call goes on with the search.
    """
    labels, heap, progress = work.labels, work.heap, work.progress[0]
    made, size, limit, budget = progress.made, progress.size, progress.limit, progress.budget
    progress.made = 0
    if not made:
        _bound(back, battery, costs, goal, work)
        start, unlinked = Segment(battery.start, battery.start, 0.0, 0.0), (goal.origin, -1, 0, 0.0)
        made, size, limit = _offer(
            work, battery, costs, (0, 0, _limit(goal, work.best, np.inf)), start, unlinked
        )
    while size and heap[0].key < limit:
        if budget <= 0:
            progress.made, progress.size, progress.limit = made, size, limit
            return PAUSED
        budget -= 1
        index = np.int64(heap[0].item)
        size = pop(heap, size)
        label = labels[index]
        node = np.int64(label.node)
        left = _undominated(work, battery, node, Segment(label.low, label.high, label.cost, label.slope))
        if left.high < left.low:
            continue
        # A label that lost much may no longer be next. Crumbs do not count: rounding sheds them for ever.
        shrunk = left.high - left.low < label.high - label.low - CRUMB_KWH
        key = _key(work, costs, node, left)
        label.low, label.high, label.cost = left.low, left.high, left.cost
        if shrunk and size and key > heap[0].key:
            size = push(heap, size, key, index)
            continue
        keep(labels, work.entries[node], battery.full, index)
        ending = left.cost + left.slope * max(battery.final - left.low, 0.0)
        if ending < work.best[node] * (1 - 10 * ROUNDING) and left.high >= battery.final - TINY_KWH:
            work.best[node], work.winner[node] = ending, index
            limit = _limit(goal, work.best, limit)

        queue, may_leave = (made, size, limit), graph.through[node] or node == goal.origin
        for slot in range(graph.first[node], graph.first[node + 1] if may_leave else graph.first[node]):
            arc, head = np.int64(graph.arc[slot]), np.int64(graph.head[slot])
            low, high = left.low - battery.energy[arc], min(left.high - battery.energy[arc], battery.full)
            if high >= battery.reserve - TINY_KWH and (head != goal.origin or graph.through[head]):
                bottom = min(max(low, battery.reserve), high)
                cost = left.cost + costs.arc[arc] + left.slope * max(bottom - low, 0.0)
                queue = _offer(
                    work,
                    battery,
                    costs,
                    queue,
                    Segment(bottom, high, cost, left.slope),
                    (head, index, arc, 0.0),
                )
        charger = np.int64(battery.first_charger[node] if may_leave or work.best[node] > 0 else -1)
        while charger >= 0:
            if label.step != -1 - charger and costs.minute[charger] + costs.stop[charger] < np.inf:
                queue = _plug_in(work, battery, costs, queue, index, charger)
            charger = np.int64(battery.next_charger[charger])
        made, size, limit = queue
        if made == len(labels):
            return OUT_OF_ROOM
    return made


@leaf
def _plug_in(work: Search, battery: Battery, costs: Costs, queue: Queue, index: int, charger: int) -> Queue:
    """Offer a label for each step of the curve, each from the best level to leave the last charger with."""
    label = work.labels[index]
    setup = battery.setup[charger] * costs.minute[charger] + costs.stop[charger]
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
                link = np.int64(label.node), index, -1 - charger, arrival
                queue = _offer(work, battery, costs, queue, Segment(level, end, cost + setup, slope), link)
            cost, level = cost + slope * (end - level), end
    return queue


@leaf
def _offer(work: Search, battery: Battery, costs: Costs, queue: Queue, segment: Segment, link: Link) -> Queue:
    """Queue whatever part of a new label may still matter."""
    (made, size, limit), node = queue, link[0]
    if made == len(work.labels) or not _key(work, costs, node, segment) < limit:
        return made, size, limit
    left = _undominated(work, battery, node, segment)
    if left.high < left.low:
        return made, size, limit
    label = work.labels[made]
    label.low, label.high, label.cost, label.slope = left
    label.node, label.parent, label.step, label.arrival = link
    return made + 1, push(work.heap, size, _key(work, costs, node, left), made), limit


@leaf
def _undominated(work: Search, battery: Battery, node: int, segment: Segment) -> Segment:
    bands = work.entries.shape[1]
    band = band_of(segment.low, battery.full, bands) if bands > 1 else 0
    return trimmed(work.labels, work.entries[np.uint32(node), np.uint32(band)], segment)


@leaf
def _key(work: Search, costs: Costs, node: int, segment: Segment) -> float:
    """A lower bound on a label's final cost, less the guess at its target."""
    ahead = -np.inf
    for column, rate in enumerate(costs.rates):
        bargain = min(segment.slope - rate, 0.0) * (segment.high - segment.low)
        ahead = max(ahead, work.bound[np.uint32(node), column] - rate * segment.low + bargain)
    return segment.cost + ahead - FULLEST_FIRST * segment.high


@leaf
def _limit(goal: Goal, best: Floats, ceiling: float) -> float:
    """The key from which no target can improve. It never rises, so the scan may end at the last one."""
    limit = -np.inf
    for at, target in enumerate(goal.targets):
        limit = max(limit, best[target] - goal.guess[at])
        if limit >= ceiling:
            break
    return limit


@leaf
def _bound(back: Graph, battery: Battery, costs: Costs, goal: Goal, work: Search) -> None:
    """Search backward at each rate: the rest costs at least its arcs, plus the rate for each kWh short."""
    tree = work.tree
    for node in range(len(back.through)):
        work.winner[node] = -1
        for band in range(work.entries.shape[1]):
            work.entries[node, band] = -1
    for column, rate in enumerate(costs.rates):
        for node in range(len(back.through)):
            tree.distance[node] = np.inf
        size = 0
        for at, target in enumerate(goal.targets):
            tree.distance[target] = rate * (battery.potential[target] + battery.final) - goal.guess[at]
            size = push(tree.heap, size, tree.distance[target], target)
        settle(back, costs.backward[column], goal.targets[:0], tree, size)
        for node in range(len(back.through)):
            work.bound[node, column] = tree.distance[node] - rate * battery.potential[node]
        if not back.through[goal.origin]:  # the backward search enters no closed zone
            work.bound[goal.origin, column] = -np.inf
