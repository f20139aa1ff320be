"""The exact search for one vehicle's walk and charging amounts: A* over the labels of `segments`.

It is a label-setting search with a battery, as in Baum, Dibbelt, Gemsa, Wagner and Zündorf, "Shortest
feasible paths with charging stops for battery electric vehicles", Transportation Science 53, 2019. The
minutes driven since the last break are one more resource of each label.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, subroutine
from evlab.core.kernels.battery import TINY_KWH, Battery, charged_in, drive, least_departure, limits_on
from evlab.core.kernels.heap import ENTRY, Records, pop, push
from evlab.core.kernels.segments import LABEL, ROUNDING, Segment, band_of, has_driven, keep, trimmed
from evlab.core.kernels.trees import Graph, Tree, empty_tree, settle
from evlab.core.model.tables import Floats, Ints

OUT_OF_ROOM, PAUSED = -1, -2
# Where a paused search stands, how many labels a call may settle, and the most breaks that a target needs.
PROGRESS = np.dtype([("made", "i8"), ("size", "i8"), ("limit", "f8"), ("budget", "f8"), ("owed", "i8")])
SLIVER_KWH = 1e-6
RATHER_ROADSIDE = 5e-9  # minutes by which a lengthened stop loses a tie with a rest that holds no plug
SAME_CLOCK = 1e-10  # minutes
BREAK_BOUNDS = 3  # labels with more breaks than this share the last bound
FULLEST_FIRST = 1e-11  # taken off a key for each kWh, so that of equal labels the fullest is settled first
Began = tuple[float, float]  # a label's `arrival` and `lean`


class Link(NamedTuple):
    """Where a new label stands, how it got there, and the state of its breaks, as in `LABEL`."""

    node: int
    parent: int
    step: int
    breaks: int
    clock: float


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
    rates: Floats  # 0, and perhaps a cost of a kWh that no stop can beat: each gives a bound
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
    progress: Records  # one PROGRESS
    owed: Floats  # by node: minutes of breaks that every plan to that target takes. More make it quicker
    rested: Floats  # by node: the first rate's bound for labels that have taken 1, 2, ... breaks
    targets: Ints  # room for those of a Goal
    guess: Floats

    @property
    def settled(self) -> Ints:
        """By node: its first settled label, or -1 if the search never got there."""
        return self.entries[:, 0]


class Judge(NamedTuple):
    """The parts of a search by which a label is judged. Passing no more than these shortens compilation."""

    labels: Records
    entries: Ints
    bound: Floats
    rested: Floats
    owed: int  # the most breaks that a target needs
    rates: Floats
    full: float
    rest: float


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
        np.array([(0, 0, 0.0, budget, 0)], PROGRESS),
        np.zeros(nodes),
        np.empty((nodes, BREAK_BOUNDS)),
        np.empty(nodes, np.int32),
        np.zeros(nodes),
    )


@leaf
def search(graph: Graph, back: Graph, battery: Battery, costs: Costs, goal: Goal, work: Search) -> int:
    """Lower `work.best` at each target to its least cost.

    Returns the labels made, or OUT_OF_ROOM, or PAUSED: then the same call goes on with the search.
    """
    if not work.progress[0].made:
        find_bounds(back, battery, costs, goal, work)
    return settle_labels(graph, battery, costs, goal, work)


@subroutine
def settle_labels(graph: Graph, battery: Battery, costs: Costs, goal: Goal, work: Search) -> int:
    """The `search`, given the bounds for its targets.

    Each settled label *offers* new ones, in the rows from `made` on. Those that may matter are then queued.
    """
    labels, heap, progress = work.labels, work.heap, work.progress[0]
    made, size, limit, budget = progress.made, progress.size, progress.limit, progress.budget
    offered, progress.made = made, 0
    judge = Judge(
        labels, work.entries, work.bound, work.rested, progress.owed, costs.rates, battery.full, battery.rest
    )
    if not made:
        for node in range(len(graph.through)):
            work.winner[node] = -1
            for band in range(work.entries.shape[1]):
                work.entries[node, band] = -1
        if not graph.through[goal.origin]:  # the backward search enters no closed zone
            for column in range(len(costs.rates)):
                work.bound[goal.origin, column] = -np.inf
            for column in range(BREAK_BOUNDS):
                work.rested[goal.origin, column] = -np.inf
        size, limit = 0, _limit(goal, work.best, np.inf)
        start = Segment(battery.start, battery.start, 0.0, 0.0)
        offered = _offer(labels, 0, start, Link(goal.origin, -1, 0, 0, battery.clock), (0.0, 0.0))
    while offered < len(labels):
        for row in range(made, offered):
            key = _trim_offer(judge, row, limit)
            if key < np.inf:
                labels[made] = labels[row]
                size = push(heap, size, key, made)
                made += 1
        offered = made
        if not (size and heap[0].key < limit):
            return made
        if budget <= 0:
            progress.made, progress.size, progress.limit = made, size, limit
            return PAUSED
        budget -= 1
        index = np.int64(heap[0].item)
        size = pop(heap, size)
        label = labels[index]
        node, breaks = np.int64(label.node), np.int64(label.breaks)
        left, top = Segment(label.low, label.high, label.cost, label.slope), np.inf
        # A label whose top was cut may now lie under one that the scan had passed, so scan again. Otherwise
        # two chargers at one node could hand the same sliver back and forth without end.
        while left.low <= left.high < top - TINY_KWH:
            top, left = left.high, _undominated(judge, node, left, label.clock)
        if left.high < left.low:
            continue
        # Trimming can raise a label's key, and it then goes back in the heap. It does not for a tiny trim,
        # which rounding could repeat without end.
        shrunk = left.high - left.low < label.high - label.low - SLIVER_KWH
        key = _key(judge, node, left, breaks)
        label.low, label.high, label.cost = left.low, left.high, left.cost
        if shrunk and size and key > heap[0].key:
            size = push(heap, size, key, index)
            continue
        keep(labels, work.entries[node], battery.full, index)
        ending = left.cost + left.slope * max(battery.final - left.low, 0.0)
        if ending < work.best[node] * (1 - 10 * ROUNDING) and left.high >= battery.final - TINY_KWH:
            work.best[node], work.winner[node] = ending, index
            limit = _limit(goal, work.best, limit)

        # No plan crosses a zone. It returns to the one it left only to end there, after a local charge.
        may_leave = graph.through[node] or (node == goal.origin and not has_driven(labels, index))
        for slot in range(graph.first[node], graph.first[node + 1] if may_leave else graph.first[node]):
            arc, head = np.int64(graph.arc[slot]), np.int64(graph.head[slot])
            (floor, ceiling), energy = limits_on(battery, arc), battery.energy[arc]
            low, high = left.low - energy, min(min(left.high, ceiling) - energy, battery.full)
            may_enter = head != goal.origin or graph.through[head] or work.best[head] > 0
            if left.high - energy >= floor - TINY_KWH and may_enter:
                clock, rests = drive(battery, label.clock, arc)
                cost = left.cost + costs.arc[arc] + left.slope * max(floor - low, 0.0) + rests * battery.rest
                segment = Segment(min(max(low, floor), high), high, cost, left.slope)
                link = Link(head, index, arc, breaks + rests, clock)
                offered = _offer(labels, offered, segment, link, (0.0, 0.0))
        charger = np.int64(battery.first_charger[node] if may_leave or work.best[node] > 0 else -1)
        while charger >= 0:
            if label.step != -1 - charger and costs.minute[charger] + costs.stop[charger] < np.inf:
                link = Link(node + battery.onward, index, -1 - charger, breaks, label.clock)
                rested = Link(link.node, index, link.step, breaks + 1, 0.0)
                if battery.rest > battery.setup[charger] and label.clock > 0:
                    offered = _take_break(labels, offered, battery, costs, rested)
                setup_is_break = 0 < battery.rest <= battery.setup[charger]
                offered = _plug_in(labels, offered, battery, costs, rested if setup_is_break else link)
            charger = np.int64(battery.next_charger[charger])
    return OUT_OF_ROOM


@leaf
def _plug_in(labels: Records, offered: int, battery: Battery, costs: Costs, link: Link) -> int:
    """Offer a label for each step of the curve, each from the best level to leave the last charger with.

    Going up the battery, `cost` is the least at which a level is reached: by charging here from the best
    arrival so far, or by arriving with that level, which then becomes the best arrival.
    """
    label, charger = labels[link.parent], -1 - link.step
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
                segment = _allowed(battery, charger, Segment(level, end, cost + setup, slope))
                offered = _offer(labels, offered, segment, link, (arrival, 0.0))
            cost, level = cost + slope * (end - level), end
    return offered


@leaf
def _take_break(labels: Records, offered: int, battery: Battery, costs: Costs, link: Link) -> int:
    """Offer the labels of a stop that lasts a whole break or longer.

    For a given departure, the cost is piecewise linear in the level on arrival, so it is least at a bend.
    The bends are the ends of the parent label, the levels at which the curve rises, and the level from which
    the charge takes exactly a break. That last one moves with the departure, which gives a label its `lean`.
    """
    label, charger = labels[link.parent], -1 - link.step
    minute, price = costs.minute[charger], costs.kwh[charger]
    dearer = label.slope - price  # how much more a kWh costs at the last charger than during this break
    arrival, pace_below = label.low if dearer > 0 else label.high, np.inf
    while True:
        cost = label.cost + label.slope * (arrival - label.low) + costs.stop[charger] + battery.rest * minute
        first_step, pace, bend = charged_in(battery, charger, arrival, 0.0)[1], np.inf, label.high
        if first_step >= 0:
            pace = battery.step_pace[first_step]
        level, step = charged_in(battery, charger, arrival, battery.rest - battery.setup[charger])
        last = arrival >= label.high - TINY_KWH
        if level > arrival and (pace < pace_below or last):
            within = Segment(arrival, level, cost, price)
            offered = _charge_on(labels, offered, battery, costs, within, step, link)
        if last:
            return offered
        for each in range(battery.first_step[charger], battery.end_step[charger]):
            if battery.step_top[each] > arrival + TINY_KWH:
                bend = min(bend, battery.step_top[each])
        if step >= 0 and dearer < minute * pace:
            lean = battery.step_pace[step] / pace
            top = min(level + (bend - arrival) / lean, battery.step_top[step])
            segment = Segment(level, top, cost + price * (level - arrival), price + dearer * lean)
            began = arrival - lean * level, lean
            offered = _offer(labels, offered, _allowed(battery, charger, segment), link, began)
            bend = min(bend, arrival + max(lean * (top - level), TINY_KWH))
        arrival, pace_below = bend, pace


@leaf
def _charge_on(
    labels: Records, offered: int, battery: Battery, costs: Costs, within: Segment, step: int, link: Link
) -> int:
    """Offer the levels reached `within` a break, and then the steps from `step` on, which prolong it."""
    charger, cost = -1 - link.step, within.cost
    segment = Segment(within.low, within.high, cost + RATHER_ROADSIDE, within.slope)
    while True:
        allowed = _allowed(battery, charger, segment)
        offered = _offer(labels, offered, allowed, link, (within.low, 0.0))
        if not 0 <= step < battery.end_step[charger] or battery.step_pace[step] == np.inf:
            return offered
        cost += segment.slope * (segment.high - segment.low)
        slope = costs.kwh[charger] + costs.minute[charger] * battery.step_pace[step]
        segment, step = Segment(segment.high, battery.step_top[step], cost, slope), step + 1


@leaf
def _allowed(battery: Battery, charger: int, segment: Segment) -> Segment:
    """The part of a stop's segment at which a driver who keeps to `charge_to` may leave."""
    low, high, cost, slope = segment
    if low >= battery.charge_to:
        return segment
    least = least_departure(battery, charger, low)
    if least > high + TINY_KWH:
        return Segment(low, high, np.inf, slope)
    return Segment(min(least, high), high, cost + slope * (min(least, high) - low), slope)


@leaf
def _offer(labels: Records, offered: int, segment: Segment, link: Link, began: Began) -> int:
    """Write a label in the row `offered`, and return the next. The last row takes all that do not fit."""
    label = labels[np.uint64(min(offered, len(labels) - 1))]
    label.low, label.high, label.cost, label.slope = segment
    label.node, label.parent, label.step, label.breaks, label.clock = link
    label.arrival, label.lean = began
    return offered + 1


@leaf
def _trim_offer(judge: Judge, row: int, limit: float) -> float:
    """Cut an offered label down to the part that may still matter. Returns its key, or else infinity."""
    label = judge.labels[np.uint64(row)]
    segment = Segment(label.low, label.high, label.cost, label.slope)
    if not _key(judge, label.node, segment, label.breaks) < limit:
        return np.inf
    left = _undominated(judge, label.node, segment, label.clock)
    if left.high < left.low:
        return np.inf
    label.low, label.high, label.cost, label.slope = left
    return _key(judge, label.node, left, label.breaks)


@leaf
def _undominated(judge: Judge, node: int, segment: Segment, clock: float) -> Segment:
    bands = judge.entries.shape[1]
    band = band_of(segment.low, judge.full, bands) if bands > 1 else 0
    first = judge.entries[np.uint32(node), np.uint32(band)]
    return trimmed(judge.labels, first, segment, clock + SAME_CLOCK, judge.rest)


@leaf
def _key(judge: Judge, node: int, segment: Segment, breaks: int) -> float:
    """A lower bound on a label's final cost, less the guess at its target.

    It is the best of one bound for each rate. The first rate is 0, and its bound counts the breaks that the
    trip still owes. Breaks and charging can overlap, so no bound counts both.
    """
    ahead, taken = judge.bound[np.uint32(node), 0], min(breaks, judge.owed)
    if taken:
        known = min(taken, BREAK_BOUNDS)
        ahead = judge.rested[np.uint32(node), known - 1] - (taken - known) * judge.rest
    for column in range(1, len(judge.rates)):
        rate = judge.rates[column]
        bargain = min(segment.slope - rate, 0.0) * (segment.high - segment.low)
        ahead = max(ahead, judge.bound[np.uint32(node), column] - rate * segment.low + bargain)
    # Of equal labels, those that have yet to rest go first: their later breaks dominate the earlier ones.
    return segment.cost + ahead - FULLEST_FIRST * (segment.high + judge.full * (judge.owed - taken))


@leaf
def _limit(goal: Goal, best: Floats, ceiling: float) -> float:
    """The key from which no target can improve. It never rises, so the scan ends if it meets the last one."""
    limit = -np.inf
    for at, target in enumerate(goal.targets):
        limit = max(limit, best[target] - goal.guess[at])
        if limit >= ceiling:
            break
    return limit


@subroutine
def find_bounds(back: Graph, battery: Battery, costs: Costs, goal: Goal, work: Search) -> None:
    """Bound the rest of a trip from each node by backward searches from the targets.

    Each rate gives a Lagrangian bound: the rest costs at least its arcs, plus the rate for each kWh that it
    lacks. The rate 0 adds the breaks that are still owed, and so has a bound for each number already taken.
    """
    tree, progress, rates = work.tree, work.progress[0], len(costs.rates)
    progress.owed = 0
    if battery.rest:
        for target in goal.targets:
            progress.owed = max(progress.owed, round(work.owed[target] / battery.rest))
    for turn in range(rates + min(progress.owed, BREAK_BOUNDS)):
        column, taken = (turn, 0) if turn < rates else (0, turn - rates + 1)
        rate, bound = costs.rates[column], work.bound[:, column] if not taken else work.rested[:, taken - 1]
        for node in range(len(back.through)):
            tree.distance[node] = np.inf
        size = 0
        for at, target in enumerate(goal.targets):
            owed = 0.0 if column else max(work.owed[target] - taken * battery.rest, 0.0)
            tree.distance[target] = rate * (battery.potential[target] + battery.final) + owed - goal.guess[at]
            size = push(tree.heap, size, tree.distance[target], target)
        settle(back, costs.backward[column], goal.targets[:0], tree, size)
        for node in range(len(back.through)):
            bound[node] = tree.distance[node] - rate * battery.potential[node]
