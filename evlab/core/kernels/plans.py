"""Many plans in flat arrays. A plan is a walk with its charging stops.

Plans load *resources*. These are, in order: the arcs; each charger's minutes at the plug, its visits, and its
minutes squared; and one last resource for the plans' fixed costs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.core.kernels import leaf, lean_kernel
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
    out = room_for(len(rows), 0, 0)
    _gather(plans, more or plans, rows, out)
    out = out._replace(arcs=np.empty(out.first_arc[-1], np.uint32), stops=np.empty(out.first_stop[-1], STOP))
    _gather(plans, more or plans, rows, out)
    return out


@lean_kernel
def _gather(plans: Plans, more: Plans, rows: Offsets, out: Plans) -> None:
    """Copy plans. If `out` has no room for arcs or stops, only count those."""
    for row in range(len(rows)):
        source, plan = plans, rows[row]
        if plan >= len(plans.trip):
            source, plan = more, plan - len(plans.trip)
        if not len(out.arcs) + len(out.stops):
            out.trip[row] = source.trip[plan]
            out.fixed[row] = source.fixed[plan]
            out.unserved[row] = source.unserved[plan]
            out.first_arc[row + 1] = out.first_arc[row] + source.first_arc[plan + 1] - source.first_arc[plan]
            stops = source.first_stop[plan + 1] - source.first_stop[plan]
            out.first_stop[row + 1] = out.first_stop[row] + stops
            continue
        shift = source.first_arc[plan] - out.first_arc[row]
        for at in range(out.first_arc[row], out.first_arc[row + 1]):
            out.arcs[np.uint64(at)] = source.arcs[np.uint64(at + shift)]
        for at in range(out.first_stop[row], out.first_stop[row + 1]):
            out.stops[at] = source.stops[at + source.first_stop[plan] - out.first_stop[row]]


@leaf
def plan_cost(plans: Plans, plan: int, cost: Floats, arcs: int) -> float:
    """One plan's cost, given that of every resource."""
    total, chargers = plans.fixed[plan] * cost[len(cost) - 1], (len(cost) - 1 - arcs) // 3
    for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
        total += cost[plans.arcs[np.uint64(at)]]
    for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
        minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
        total += (
            minutes * cost[index] + cost[index + chargers] + minutes * minutes * cost[index + 2 * chargers]
        )
    return total


def costs_of(plans: Plans, cost: Floats, arcs: int) -> Floats:
    """Each plan's cost, given that of every resource."""
    costs = np.empty(len(plans.trip))
    _add_up(plans, cost, arcs, costs)
    return costs


@lean_kernel
def _add_up(plans: Plans, cost: Floats, arcs: int, costs: Floats) -> None:
    for plan in range(len(costs)):
        costs[plan] = plan_cost(plans, plan, cost, arcs)


@lean_kernel
def tally(trips: Ints, flow: Floats, costs: Floats, best: Floats, paid: Floats) -> None:
    """Lower the `best` of each plan's trip to its cost, and add what its flow pays to `paid`."""
    for plan in range(len(trips)):
        best[trips[plan]] = min(best[trips[plan]], costs[plan])
        if flow[plan] > 0:
            paid[trips[plan]] += flow[plan] * costs[plan]


def plan_costs(plans: Plans, arc: Floats, minute: Floats, visit: Floats | float = 0.0) -> Floats:
    """Each plan's sum over its arcs, its minutes at each charger, and its visits there."""
    nothing = np.zeros(len(minute))
    return costs_of(plans, np.concatenate([arc, minute, nothing + visit, nothing, [0]]), len(arc))


def loads_of(plans: Plans, flow: Floats, arcs: int, chargers: int) -> Floats:
    """The load of every resource in an hour."""
    load = np.zeros(arcs + 3 * chargers + 1)
    _load(plans, flow, arcs, chargers, load)
    return load


@lean_kernel
def _load(plans: Plans, flow: Floats, arcs: int, chargers: int, load: Floats) -> None:
    for plan in range(len(flow)):
        rate = flow[plan]
        if rate == 0:
            continue
        for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
            load[plans.arcs[np.uint64(at)]] += rate
        for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
            minutes, index = plans.stops[at].minutes, arcs + plans.stops[at].charger
            load[index] += rate * minutes
            load[index + chargers] += rate
            load[index + 2 * chargers] += rate * minutes * minutes
        load[-1] += rate * plans.fixed[plan]
