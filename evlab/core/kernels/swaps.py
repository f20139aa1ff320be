"""Gradient projection: moving flow among the known plans until they meet Wardrop's conditions.

A *swap* is the difference between two plans of one trip, and flow moves along it by a Newton step
(Jayakrishnan, Tsai, Prashker and Rajadhyaksha, Transportation Research Record 1443, 1994). Many trips choose
between the same two stretches of road, so equal differences are merged, and one step serves them all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.costs import FIRST_COME, Prices, reprice
from evlab.core.kernels.plans import Offsets, Plans, plan_cost
from evlab.core.kernels.trees import Indices
from evlab.core.model.tables import Floats, Ints

Hashes = NDArray[np.uint64]
Arrays = tuple[NDArray[Any], ...]  # Python allocates for the kernels, which halves their compilation
SWEEPS = 6  # over the unsettled swaps, between two surveys of all


class Swaps(NamedTuple):
    """Moving a unit from `sides[member, 0]` to `sides[member, 1]` adds `amount` to each `resource`.

    A swap's entries from `first_triple` on are the minutes, visits and squares of first-come chargers.
    """

    first_entry: Offsets
    first_triple: Offsets
    resource: Indices
    amount: Floats
    first_member: Ints
    next_member: Ints  # or -1
    sides: Ints


@leaf
def _hash(plans: Plans, plan: int, prices: Prices, salt: Hashes, arcs: int) -> np.uint64:
    """A sum over the plan's parts, so that what two plans share cancels in their difference."""
    total, chargers = salt[-1] * np.uint64(np.int64(plans.fixed[plan] * 2.0**36)), len(prices.jacobian)
    for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
        total += salt[plans.arcs[np.uint64(at)]]
    for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
        minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
        total += salt[index] * np.uint64(minutes * 2.0**36)
        if prices.resources[index].kind == FIRST_COME:
            total += salt[index + chargers] + salt[index + 2 * chargers] * np.uint64(
                minutes * minutes * 2.0**30
            )
    return total


def pair_up(plans: Plans, flow: Floats, prices: Prices, salt: Hashes, arcs: int) -> tuple[Ints, Ints, Ints]:
    """Pair each trip's plans with its fullest and its cheapest, and chain the pairs that differ alike."""
    room = 2 * np.count_nonzero(plans.trip[1:] == plans.trip[:-1])
    chains = np.empty(room, np.int32), np.empty(room, np.int32), np.empty((room, 2), np.int32)
    hashing = np.zeros(2 * room + 1, np.int32), np.empty(room, np.uint64), np.empty(len(flow), np.uint64)
    return chains[0][: _chain(plans, flow, prices, salt, arcs, chains, hashing)], *chains[1:]


@lean_kernel
def _chain(
    plans: Plans, flow: Floats, prices: Prices, salt: Hashes, arcs: int, chains: Arrays, hashing: Arrays
) -> int:
    first_member, next_member, sides = chains
    table, keys, hashes = hashing
    count = len(flow)
    members = swaps = end = 0
    while end < count:
        start = fullest = cheapest = end
        while end < count and plans.trip[end] == plans.trip[start]:
            end += 1
        if end - start == 1:
            continue
        least = np.inf
        for plan in range(start, end):
            hashes[plan] = _hash(plans, plan, prices, salt, arcs)
            fullest = plan if flow[plan] > flow[fullest] else fullest
            own = plan_cost(plans, plan, prices.cost, arcs) if end - start > 2 else np.inf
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
    return swaps


def differences(plans: Plans, pairs: Ints, prices: Prices, arcs: int) -> Arrays:
    """For each pair of plans, the resources on which they differ and by how much: the start of a `Swaps`."""
    room = len(pairs) + np.diff(plans.first_arc + 3 * plans.first_stop)[pairs].sum()
    offsets = np.zeros(len(pairs) + 1, np.int64), np.empty(len(pairs), np.int64)
    entries = *offsets, np.empty(room, np.uint32), np.empty(room)
    _subtract(plans, pairs, prices, arcs, entries, np.zeros(len(prices.load)))
    return entries


@lean_kernel
def _subtract(plans: Plans, pairs: Ints, prices: Prices, arcs: int, entries: Arrays, change: Floats) -> None:
    first_entry, first_triple, resource, amount = entries
    chargers = len(prices.jacobian)
    for pair in range(len(pairs)):
        for side, plan in enumerate(pairs[pair]):
            sign = 2.0 * side - 1
            for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
                change[plans.arcs[at]] += sign
            for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
                minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
                change[index] += sign * minutes
                if prices.resources[index].kind == FIRST_COME:
                    change[index + chargers] += sign
                    change[index + 2 * chargers] += sign * minutes * minutes
        end = first_entry[pair]
        resource[end], amount[end] = (
            len(change) - 1,
            plans.fixed[pairs[pair, 1]] - plans.fixed[pairs[pair, 0]],
        )
        end += amount[end] != 0
        for plan in pairs[pair]:
            for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
                index = plans.arcs[at]
                resource[end], amount[end], change[index] = index, change[index], 0.0
                end += amount[end] != 0
        for parts in (1, 3):
            first_triple[pair] = end
            for plan in pairs[pair]:
                for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
                    index, differs = arcs + plans.stops[at].charger, False
                    if (prices.resources[index].kind == FIRST_COME) != (parts == 3):
                        continue
                    for part in range(parts):
                        own = index + part * chargers
                        resource[end + part], amount[end + part], change[own] = own, change[own], 0.0
                        differs |= amount[end + part] != 0
                    end += parts * differs
        first_entry[pair + 1] = end


@lean_kernel
def level(
    swaps: Swaps, flow: Floats, prices: Prices, tolerance: float, budget: float, unsettled: Offsets
) -> float:
    """Shift flow until the excess cost, which it returns, is within `tolerance`.

    It gives up after visiting `budget` entries. `unsettled` is room for a number for each swap.
    """
    count = len(unsettled)
    while True:
        reprice(prices, 0, len(prices.load))
        excess = 0.0
        busy = entries = 0
        for swap in range(count):
            rise, _ = _derivatives(swaps, swap, prices)
            own = abs(rise) * _movable(swaps, swap, flow, np.int64(rise > 0), np.inf)
            excess += own
            if own > 0:
                unsettled[busy] = swap
                busy += 1
                entries += swaps.first_entry[swap + 1] - swaps.first_entry[swap]
        if excess <= tolerance or budget <= 0:
            return excess
        budget -= len(prices.load) + swaps.first_entry[count] + SWEEPS * entries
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
    for at in range(swaps.first_triple[swap], swaps.first_entry[swap + 1], 3):
        charger = _charger_of(prices, swaps.resource[at])
        for row in range(3):
            for column in range(3):
                curvature += (
                    swaps.amount[at + row] * prices.jacobian[charger, row, column] * swaps.amount[at + column]
                )
    return rise, max(curvature, 0.0)


@leaf
def _charger_of(prices: Prices, resource: int) -> int:
    return int(np.int64(resource)) - (len(prices.load) - 1 - 3 * len(prices.jacobian))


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
    for at in range(swaps.first_triple[swap], swaps.first_entry[swap + 1], 3):
        charger, far = _charger_of(prices, swaps.resource[at]), False
        for row in range(3):
            index = swaps.resource[at + row]
            prices.load[index] += step * swaps.amount[at + row]
            far |= abs(prices.load[index] - prices.anchor[index]) > prices.trust[index]
            for column in range(3):
                prices.cost[index] += prices.jacobian[charger, row, column] * step * swaps.amount[at + column]
        if far:
            reprice(prices, np.int64(swaps.resource[at]), swaps.resource[at] + 1)
            bent = True
    for at in range(swaps.first_entry[swap], swaps.first_triple[swap]):
        index, change = swaps.resource[np.uint64(at)], step * swaps.amount[np.uint64(at)]
        prices.load[index] += change
        prices.cost[index] += change * prices.slope[index]
        if abs(prices.load[index] - prices.anchor[index]) > prices.trust[index]:
            reprice(prices, np.int64(index), index + 1)
            bent = True
    return bent
