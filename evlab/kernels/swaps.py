"""Moving flow among the known plans until their costs are level.

A swap is the difference between two plans of one trip. Many trips choose between the same two stretches of
road, so equal differences are merged, and one Newton step serves all their members.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.kernels import kernel, leaf
from evlab.kernels.costs import Prices, reprice
from evlab.kernels.plans import Offsets, Plans, plan_cost
from evlab.kernels.trees import Indices
from evlab.model.tables import Floats, Ints

Hashes = NDArray[np.uint64]
SWEEPS = 6  # over the unsettled swaps, between two surveys of all


class Swaps(NamedTuple):
    """Moving a unit from `sides[member, 0]` to `sides[member, 1]` adds `amount` to each `resource`."""

    first_entry: Offsets
    resource: Indices
    amount: Floats
    first_member: Ints
    next_member: Ints  # or -1
    sides: Ints


@leaf
def _hash(plans: Plans, plan: int, salt: Hashes, arcs: int) -> np.uint64:
    """A sum over the plan's parts, so that what two plans share cancels in their difference."""
    total = np.uint64(0)
    for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
        total += salt[plans.arcs[np.uint64(at)]]
    for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
        total += salt[arcs + plans.stops[at].charger] * np.uint64(plans.stops[at].minutes * 2.0**36)
    return total


@kernel
def pair_up(plans: Plans, flow: Floats, cost: Floats, salt: Hashes, arcs: int) -> tuple[Ints, Ints, Ints]:
    """Pair each trip's plans with its fullest and its cheapest, and chain the pairs that differ alike."""
    count = len(flow)
    shared = 0
    for plan in range(1, count):
        shared += plans.trip[plan] == plans.trip[plan - 1]
    sides, next_member = np.empty((2 * shared, 2), np.int32), np.empty(2 * shared, np.int32)
    first_member, keys = np.empty(2 * shared, np.int32), np.empty(2 * shared, np.uint64)
    table, hashes = np.zeros(4 * shared + 1, np.int32), np.empty(count, np.uint64)
    members = swaps = end = 0
    while end < count:
        start = fullest = cheapest = end
        while end < count and plans.trip[end] == plans.trip[start]:
            end += 1
        if end - start == 1:
            continue
        least = np.inf
        for plan in range(start, end):
            hashes[plan] = _hash(plans, plan, salt, arcs)
            fullest = plan if flow[plan] > flow[fullest] else fullest
            own = plan_cost(plans, plan, cost, cost[arcs:]) if end - start > 2 else np.inf
            if own < least:
                least, cheapest = own, plan
        for plan in range(start, end):
            for turn, hub in enumerate((fullest, cheapest)):
                if plan in (hub, fullest) or (turn and (hub == fullest or end - start == 2)):
                    continue
                there, back = hashes[plan] - hashes[hub], hashes[hub] - hashes[plan]
                sides[members, 0], sides[members, 1] = (hub, plan) if there < back else (plan, hub)
                key = min(there, back)
                cell = np.int64(key % np.uint64(len(table)))
                while table[cell] and keys[table[cell] - 1] != key:
                    cell = (cell + 1) % len(table)
                if not table[cell]:
                    keys[swaps], first_member[swaps] = key, -1
                    table[cell] = swaps = swaps + 1
                next_member[members], first_member[table[cell] - 1] = first_member[table[cell] - 1], members
                members += 1
    return first_member[:swaps], next_member, sides


@kernel
def differences(plans: Plans, pairs: Ints, arcs: int, chargers: int) -> tuple[Offsets, Indices, Floats]:
    """For each pair of plans, the resources on which they differ, and by how much."""
    room = 0
    for pair in range(len(pairs)):
        for plan in pairs[pair]:
            room += plans.first_arc[plan + 1] - plans.first_arc[plan]
            room += plans.first_stop[plan + 1] - plans.first_stop[plan]
    first_entry, resource, amount = (
        np.zeros(len(pairs) + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room),
    )
    change = np.zeros(arcs + chargers)
    for pair in range(len(pairs)):
        kept = end = first_entry[pair]
        for side, plan in enumerate(pairs[pair]):
            sign = 2.0 * side - 1
            for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
                resource[end] = plans.arcs[at]
                change[resource[end]] += sign
                end += 1
            for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
                resource[end] = arcs + plans.stops[at].charger
                change[resource[end]] += sign * plans.stops[at].minutes
                end += 1
        for at in range(kept, end):
            index = resource[at]
            resource[kept], amount[kept] = index, change[index]
            kept += change[index] != 0
            change[index] = 0.0
        first_entry[pair + 1] = kept
    return first_entry, resource, amount


@kernel
def level(swaps: Swaps, flow: Floats, prices: Prices, tolerance: float, budget: float) -> float:
    """Shift flow until the excess cost, which it returns, is `tolerance`, or `budget` entries are visited."""
    count = len(swaps.first_member)
    excesses, unsettled = np.empty(count), np.empty(count, np.int64)
    while True:
        reprice(prices, 0, len(prices.load))
        excess = 0.0
        for swap in range(count):
            rise, _ = _derivatives(swaps, swap, prices)
            excesses[swap] = abs(rise) * _movable(swaps, swap, flow, np.int64(rise > 0), np.inf)
            excess += excesses[swap]
        if excess <= tolerance or budget <= 0:
            return excess
        budget -= len(prices.load) + swaps.first_entry[count]
        busy = 0
        for swap in range(count):
            if excesses[swap] > 0:
                unsettled[busy] = swap
                busy += 1
                budget -= SWEEPS * (swaps.first_entry[swap + 1] - swaps.first_entry[swap])
        for _ in range(SWEEPS):
            for at in range(busy):
                _shift(swaps, unsettled[at], flow, prices)


@leaf
def _shift(swaps: Swaps, swap: int, flow: Floats, prices: Prices) -> None:
    """One Newton step toward the cheaper side, drawn back if a bending cost makes it go much too far."""
    rise, curvature = _derivatives(swaps, swap, prices)
    if rise == 0:
        return
    dearer, sign = (1, -1.0) if rise > 0 else (0, 1.0)
    step = _movable(swaps, swap, flow, dearer, abs(rise) / curvature)
    if step <= 0:
        return
    if _move(swaps, swap, prices, sign * step):
        for _ in range(60):
            if sign * _derivatives(swaps, swap, prices)[0] <= 0.9 * abs(rise):
                break
            step /= 2
            _move(swaps, swap, prices, -sign * step)
    member = swaps.first_member[swap]
    while member >= 0 and step > 0:
        source, target = swaps.sides[member, dearer], swaps.sides[member, 1 - dearer]
        moved = min(step, flow[source])
        flow[source] -= moved
        flow[target] += moved
        member, step = swaps.next_member[member], step - moved


@leaf
def _derivatives(swaps: Swaps, swap: int, prices: Prices) -> tuple[float, float]:
    """The objective's first and second derivative along a swap."""
    rise = curvature = 0.0
    for at in range(swaps.first_entry[swap], swaps.first_entry[swap + 1]):
        index, amount = swaps.resource[np.uint64(at)], swaps.amount[np.uint64(at)]
        rise += amount * prices.cost[index]
        curvature += amount * amount * prices.slope[index]
    return rise, curvature


@leaf
def _movable(swaps: Swaps, swap: int, flow: Floats, side: int, wanted: float) -> float:
    """The flow on one side of a swap, up to `wanted`."""
    total, member = 0.0, swaps.first_member[swap]
    while member >= 0 and total < wanted:
        total += flow[swaps.sides[member, side]]
        member = swaps.next_member[member]
    return min(total, wanted)


@leaf
def _move(swaps: Swaps, swap: int, prices: Prices, step: float) -> bool:
    """Update loads and costs. Returns whether any cost left its tangent."""
    bent = False
    for at in range(swaps.first_entry[swap], swaps.first_entry[swap + 1]):
        index, change = swaps.resource[np.uint64(at)], step * swaps.amount[np.uint64(at)]
        prices.load[index] += change
        prices.cost[index] += change * prices.slope[index]
        if abs(prices.load[index] - prices.anchor[index]) > prices.trust[index]:
            reprice(prices, np.int64(index), index + 1)
            bent = True
    return bent
