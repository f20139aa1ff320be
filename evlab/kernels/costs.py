"""The cost of one more unit on a resource: a vehicle on an arc, or a plug minute at a charger."""

from typing import NamedTuple

import numpy as np

from evlab.kernels import kernel, leaf
from evlab.kernels.heap import Records
from evlab.model.tables import Floats

FLAT, BPR_LAW, SPEED_DENSITY, TABULATED, QUEUE = range(5)
# A charger's `capacity` is its plugs. Past `knee`, a point short of a pole, cost goes on as a straight line.
RESOURCE = np.dtype(
    [("kind", "i8"), ("first_piece", "i4"), ("end_piece", "i4")]
    + [(name, "f8") for name in ("time", "fixed", "capacity", "background", "b", "power", "guard", "knee")]
)
STRAIGHT = 0.01  # the relative change of slope within which a cost is updated along its tangent


class Prices(NamedTuple):
    """Each resource's load, and its cost there."""

    resources: Records
    pieces: Floats  # of tabulated laws
    system: bool  # whether a unit pays for the delay that it causes others
    load: Floats
    cost: Floats
    slope: Floats
    anchor: Floats  # the load at which cost and slope were last worked out in full
    trust: Floats  # how far from there the tangent serves


@leaf
def _wait(busy: float, plugs: float) -> tuple[float, float, float]:
    """Minutes in an M/M/c queue for each minute at the plug, and two derivatives in `busy` plugs."""
    load = max(busy, 1e-9)
    inverse, term, left = 1.0, 1.0, plugs
    while left > 0 and inverse * 1e-17 < term < 1e200:
        term *= left / load
        inverse, left = inverse + term, left - 1
    blocked = 1 / inverse  # Erlang B
    growth = plugs / load - 1 + blocked
    bend = blocked * growth - plugs / load**2
    idle = plugs - load
    mix = idle + load * blocked
    mix1 = (blocked * (1 + load * growth) - 1) / mix
    mix2 = blocked * (2 * growth + load * (growth**2 + bend)) / mix
    wait = plugs * blocked / (idle * mix)
    log1, log2 = growth + 1 / idle - mix1, bend + 1 / idle**2 - mix2 + mix1**2
    return wait * busy / load, wait * log1, wait * (log1**2 + log2)


@leaf
def _from_table(pieces: Floats, first: int, end: int, ratio: float) -> tuple[float, float, float]:
    """A tabulated slowdown and two derivatives, by bisection and Horner's rule."""
    row, last = np.int64(first), np.int64(end - 1)
    while row < last:
        middle = (row + last) // 2
        row, last = (middle + 1, last) if ratio > pieces[middle, 1] else (row, middle)
    scale = 2 / (pieces[row, 1] - pieces[row, 0])
    u = min((ratio - pieces[row, 0]) * scale - 1, 1.0)
    value = slope = bend = 0.0
    for term in range(pieces.shape[1] - 1, 1, -1):
        value, slope, bend = value * u + pieces[row, term], slope * u + value, bend * u + 2 * slope
    slope = max(slope * scale, 0.0)
    return value + slope * max(ratio - pieces[row, 1], 0.0), slope, bend * scale**2


@leaf
def arc_time(resources: Records, pieces: Floats, index: int, load: float) -> tuple[float, float, float]:
    """Minutes for a unit at this load, and two derivatives."""
    it = resources[index]
    if it.kind == QUEUE:
        wait, first, second = _wait(load / 60, it.capacity)
        return 1 + wait, first / 60, second / 3600
    total = max(load + it.background, 1e-100)
    ratio = total / it.capacity
    if it.kind == TABULATED:
        slowdown, first, second = _from_table(pieces, it.first_piece, it.end_piece, ratio)
        return it.time * slowdown, it.time * first / it.capacity, it.time * second / it.capacity**2
    raised = (ratio * ratio) ** 2 if it.power == 4 else ratio**it.power
    first = it.power * raised / total
    second = (it.power - 1) * first / total
    if it.kind == BPR_LAW:
        return it.time * (1 + it.b * raised), it.time * it.b * first, it.time * it.b * second
    free = 1 - raised + it.guard  # here `b` is the law's q
    time = it.time / free**it.b
    return time, it.b * time * first / free, it.b * time * (second + (it.b + 1) * first**2 / free) / free


@kernel
def reprice(prices: Prices, start: int, end: int) -> None:
    """Work out in full the cost and slope of these resources at their loads."""
    for index in range(start, end):
        it, load = prices.resources[index], max(prices.load[index], 0.0)
        if it.kind == FLAT:
            cost, slope, trust = it.time, 0.0, np.inf
        else:
            inside = min(load, it.knee)
            cost, slope, curve = arc_time(prices.resources, prices.pieces, index, inside)
            trust = STRAIGHT * (load + it.background)
            if abs(curve) * trust > STRAIGHT * slope:
                trust = STRAIGHT * slope / abs(curve)
            if prices.system:
                cost, slope = cost + inside * slope, 2 * slope + inside * curve
            cost += slope * (load - inside)
        prices.cost[index], prices.slope[index] = cost + it.fixed, slope
        prices.anchor[index], prices.trust[index] = load, trust
