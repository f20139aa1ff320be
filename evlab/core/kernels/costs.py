"""The cost of one more unit on a *resource*, which is anything that plans share.

The resources are the arcs; then for the chargers in turn their minutes, their visits and their minutes
squared (`model.queue.Usage`); and last the plans' own fixed costs, at a cost of 1.

A cost is infinite at a *pole*: the load at which an arc stands still or a queue has no end. A solver may
have to start beyond one. So from a *knee*, a load short of the pole, cost goes on along its tangent.
"""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels import leaf, lean_kernel
from evlab.core.kernels.heap import Records
from evlab.core.model import queue
from evlab.core.model.tables import Floats

# A FIRST_COME resource is a charger's minutes, and prices its visits and squares too, which are FOLLOWERs.
# A TERM costs `time + b × load`, and `power` more for each unit of load beyond its knee.
FLAT, BPR_LAW, SPEED_DENSITY, TABULATED, BY_PLUG_TIME, FIRST_COME, FOLLOWER, TERM = range(8)
RESOURCE = np.dtype(
    [("kind", "i8"), ("first_piece", "i4"), ("end_piece", "i4")]
    + [(name, "f8") for name in ("time", "fixed", "background", "b", "power", "guard", "knee", "spread")]
    + [("capacity", "f8")]  # for a charger, its plugs
)
STRAIGHT = 0.01  # the relative change of slope within which a cost is updated along its tangent

_erlang_wait, _effective_visit = leaf(queue.erlang_wait), leaf(queue.effective_visit)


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
    jacobian: Floats  # by charger, under first come: its three costs by its three loads, in place of `slope`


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
def _raised(base: float, power: float) -> float:
    """A power, which is slow to work out in general, but quick for the usual two."""
    return base * base if power == 2 else (base * base) ** 2 if power == 4 else base**power


@leaf
def arc_time(resources: Records, pieces: Floats, index: int, load: float) -> tuple[float, float, float]:
    """Minutes on an arc that is not FLAT, at this load, and two derivatives."""
    it = resources[index]
    total = max(load + it.background, 1e-100)
    ratio = total / it.capacity
    if it.kind == TABULATED:
        slowdown, first, second = _from_table(pieces, it.first_piece, it.end_piece, ratio)
        return it.time * slowdown, it.time * first / it.capacity, it.time * second / it.capacity**2
    raised = _raised(ratio, it.power)
    first = it.power * raised / total
    second = (it.power - 1) * first / total
    if it.kind == BPR_LAW:
        return it.time * (1 + it.b * raised), it.time * it.b * first, it.time * it.b * second
    free = 1 - raised + it.guard  # here `b` is the law's q
    time = it.time / _raised(free, it.b)
    return time, it.b * time * first / free, it.b * time * (second + (it.b + 1) * first**2 / free) / free


@lean_kernel
def reprice(prices: Prices, start: int, end: int) -> None:
    """Work out in full the cost and slope of these resources at their loads."""
    for index in range(start, end):
        it, load = prices.resources[index], max(prices.load[index], 0.0)
        if it.kind == FOLLOWER:
            continue
        cost, slope, trust = it.time, 0.0, np.inf
        if it.kind == TERM:
            beyond = prices.load[index] - it.knee
            cost += it.b * prices.load[index] + it.power * max(beyond, 0.0)
            slope, trust = it.b + it.power * (beyond > 0), abs(beyond)
        elif it.kind != FLAT:
            inside = min(load, it.knee)
            if it.kind >= BY_PLUG_TIME:
                cost, slope, curve = _erlang_wait(inside / 60, it.capacity)
                slope, curve = slope / 60, curve / 3600
            else:
                cost, slope, curve = arc_time(prices.resources, prices.pieces, index, inside)
            trust = STRAIGHT * (load + it.background)
            if abs(curve) * trust > STRAIGHT * slope:
                trust = STRAIGHT * slope / abs(curve)
            if it.kind == FIRST_COME:
                wait = cost + slope * (load - inside)
                cost, slope = _first_come(prices, index, (wait, slope, curve * (load <= inside))), 0.0
            else:
                if prices.system:
                    cost, slope = cost + inside * slope, 2 * slope + inside * curve
                cost += slope * (load - inside)
            cost += it.kind >= BY_PLUG_TIME  # the minute at the plug itself
        prices.cost[index], prices.slope[index] = cost + it.fixed, slope
        prices.anchor[index], prices.trust[index] = prices.load[index], trust


@leaf
def _first_come(prices: Prices, index: int, erlang: tuple[float, float, float]) -> float:
    """Price a charger's visits and squares, and return what its queue adds to the cost of a minute.

    A selfish driver pays the wait `W = w(minutes) × g(minutes, visits, squares)` once a visit, where w and
    its derivatives are `erlang`. The system pays the gradient of `visits × W`, and its Newton steps leave
    out the slight curvature of `visits × g`.
    """
    it, chargers, load = prices.resources[index], len(prices.jacobian), prices.load
    jacobian = prices.jacobian[index - (len(load) - 1 - 3 * chargers)]
    visit, square, (w, w1, w2) = index + chargers, index + 2 * chargers, erlang
    g, by_minutes, by_visits, by_squares = _effective_visit(
        load[index], load[visit], (1 + it.spread) * load[square], it.capacity
    )
    by_squares *= 1 + it.spread
    for follower in (visit, square):
        prices.anchor[follower], prices.trust[follower] = load[follower], STRAIGHT * load[follower]
    if not prices.system:
        jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = (
            w1 * g + w * by_minutes,
            w * by_visits,
            w * by_squares,
        )
        prices.cost[visit] = w * g
        return 0.0
    visits = max(load[visit], 0.0)
    gradient = visits * by_minutes, g + visits * by_visits, visits * by_squares  # of visits × g
    for part in range(3):
        jacobian[0, part] = jacobian[part, 0] = w1 * gradient[part]
    jacobian[0, 0] = 2 * w1 * gradient[0] + w2 * visits * g
    prices.cost[visit], prices.cost[square] = w * gradient[1], w * gradient[2]
    return w * gradient[0] + w1 * visits * g
