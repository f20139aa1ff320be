"""Many plans in flat arrays. A plan is a walk with its charging stops.

Plans load *resources*. These are, in order: the arcs; each charger's minutes at the plug, its visits, and its
minutes squared; and one last resource for the plans' fixed costs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import kernel, leaf
from evlab.core.kernels.heap import Records
from evlab.core.kernels.trees import Indices
from evlab.core.model.tables import Flags, Floats, Ints

Offsets = NDArray[np.int64]
# `after` counts the arcs driven before the stop. Levels are kWh. `minutes` is the time for which the plug is
# held: the setup, the charge, and whatever more makes the stop a break.
STOP = np.dtype(
    [("after", "i4"), ("charger", "i4"), ("arrival", "f8"), ("departure", "f8"), ("minutes", "f8")]
)


class Plans(NamedTuple):
    """Plan `p` serves `trip[p]` by `arcs[first_arc[p]:first_arc[p + 1]]`, and has stops likewise."""

    trip: Ints
    first_arc: Offsets
    arcs: Indices
    first_stop: Offsets
    stops: Records
    fixed: Floats  # minutes that no load changes, such as rests or an allowance: see `Drivers.fix_costs`
    unserved: Flags  # whether an electric trip is made by conventional car


def room_for(plans: int, arcs: int, stops: int) -> Plans:
    """Arrays for a kernel to write plans in."""
    return Plans(
        np.empty(plans, np.int32),
        np.zeros(plans + 1, np.int64),
        np.empty(arcs, np.uint32),
        np.zeros(plans + 1, np.int64),
        np.empty(stops, STOP),
        np.zeros(plans),
        np.zeros(plans, bool),
    )


def first_of(plans: Plans, count: int) -> Plans:
    """The part that a kernel has filled."""
    trip, first_arc, arcs, first_stop, stops, fixed, unserved = plans
    return Plans(
        trip[:count],
        first_arc[: count + 1],
        arcs[: first_arc[count]],
        first_stop[: count + 1],
        stops[: first_stop[count]],
        fixed[:count],
        unserved[:count],
    )


def one_plan(trip: int, arcs: Any, stops: Any = ()) -> Plans:
    """A single plan, from its arcs and its STOP records."""
    plan = room_for(1, len(arcs), len(stops))
    plan.trip[0], plan.first_arc[1], plan.first_stop[1] = trip, len(arcs), len(stops)
    plan.arcs[:], plan.stops[:] = (
        arcs,
        stops if isinstance(stops, np.ndarray) else np.array(list(stops), STOP),
    )
    return plan


def joined(parts: Sequence[Plans]) -> Plans:
    """The plans of all parts, one after another."""
    trips, first_arcs, arcs, first_stops, stops, fixed, unserved = zip(room_for(0, 0, 0), *parts, strict=True)

    def offsets(each: Sequence[Offsets]) -> Offsets:
        return np.concatenate([[0], *(part[1:] - part[:-1] for part in each)]).cumsum()

    stop_bytes = np.concatenate([part.view(np.uint8) for part in stops])  # many times quicker than by field
    return Plans(
        np.concatenate(trips),
        offsets(first_arcs),
        np.concatenate(arcs),
        offsets(first_stops),
        stop_bytes.view(STOP),
        np.concatenate(fixed),
        np.concatenate(unserved),
    )


def chosen(plans: Plans, rows: Offsets, more: Plans | None = None) -> Plans:
    """These plans, in this order. Rows past the last of `plans` go on into `more`."""
    return Plans(*_gather(plans, more or plans, rows))


@kernel
def _gather(
    plans: Plans, more: Plans, rows: Offsets
) -> tuple[Ints, Offsets, Indices, Offsets, Records, Floats, Flags]:
    """Copy plans in two passes: the first counts their arcs and stops, and the second fills those in."""
    count, known = len(rows), len(plans.trip)
    trip, fixed, unserved = np.empty(count, np.int32), np.empty(count), np.empty(count, np.bool_)
    first_arc, first_stop = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for source, offset in ((plans, 0), (more, known)):
        for row in range(count):
            plan = rows[row] - offset
            if 0 <= plan < len(source.trip):
                trip[row], fixed[row], unserved[row] = (
                    source.trip[plan],
                    source.fixed[plan],
                    source.unserved[plan],
                )
                first_arc[row + 1] = source.first_arc[plan + 1] - source.first_arc[plan]
                first_stop[row + 1] = source.first_stop[plan + 1] - source.first_stop[plan]
    for row in range(count):
        first_arc[row + 1] += first_arc[row]
        first_stop[row + 1] += first_stop[row]
    arcs, stops = np.empty(first_arc[count], np.uint32), np.empty(first_stop[count], STOP)
    for source, offset in ((plans, 0), (more, known)):
        for row in range(count):
            plan = rows[row] - offset
            if 0 <= plan < len(source.trip):
                shift = source.first_arc[plan] - first_arc[row]
                for at in range(first_arc[row], first_arc[row + 1]):
                    arcs[np.uint64(at)] = source.arcs[np.uint64(at + shift)]
                for at in range(first_stop[row], first_stop[row + 1]):
                    stops[at] = source.stops[at + source.first_stop[plan] - first_stop[row]]
    return trip, first_arc, arcs, first_stop, stops, fixed, unserved


@leaf
def plan_cost(plans: Plans, plan: int, cost: Floats, arcs: int) -> float:
    """One plan's cost, given that of every resource."""
    total, chargers = plans.fixed[plan] * cost[len(cost) - 1], (len(cost) - 1 - arcs) // 3
    for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
        total += cost[plans.arcs[np.uint64(at)]]
    for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
        minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
        total += minutes * cost[index] + cost[index + chargers] + minutes**2 * cost[index + 2 * chargers]
    return total


@kernel
def costs_of(plans: Plans, cost: Floats, arcs: int) -> Floats:
    """Each plan's cost, given that of every resource."""
    costs = np.empty(len(plans.trip))
    for plan in range(len(costs)):
        costs[plan] = plan_cost(plans, plan, cost, arcs)
    return costs


@kernel
def tally(plans: Plans, flow: Floats, cost: Floats, arcs: int, best: Floats, paid: Floats) -> Floats:
    """Each plan's cost. Also lower its trip's `best` to that, and add what its flow pays to `paid`."""
    costs = np.empty(len(flow))
    for plan, trip in enumerate(plans.trip):
        costs[plan] = own = plan_cost(plans, plan, cost, arcs)
        best[trip] = min(best[trip], own)
        if flow[plan] > 0:
            paid[trip] += flow[plan] * own
    return costs


def plan_costs(plans: Plans, arc: Floats, minute: Floats, visit: Floats | float = 0.0) -> Floats:
    """Each plan's sum over its arcs, its minutes at each charger, and its visits there."""
    nothing = np.zeros(len(minute))
    return costs_of(plans, np.concatenate([arc, minute, nothing + visit, nothing, [0]]), len(arc))


@kernel
def loads_of(plans: Plans, flow: Floats, arcs: int, chargers: int) -> Floats:
    """The load of every resource in an hour."""
    load = np.zeros(arcs + 3 * chargers + 1)
    for plan, rate in enumerate(flow):
        if rate == 0:
            continue
        for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
            load[plans.arcs[np.uint64(at)]] += rate
        for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
            minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
            load[index] += rate * minutes
            load[index + chargers] += rate
            load[index + 2 * chargers] += rate * minutes**2
        load[-1] += rate * plans.fixed[plan]
    return load
