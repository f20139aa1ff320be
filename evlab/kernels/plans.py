"""Many plans in flat arrays. A plan is a walk with its charging stops."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evlab.kernels import kernel, leaf
from evlab.kernels.heap import Records
from evlab.kernels.trees import Indices
from evlab.model.tables import Floats, Ints

Offsets = NDArray[np.int64]
# `after` counts the arcs driven before the stop. Levels are kWh, and `minutes` includes the setup.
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


def room_for(plans: int, arcs: int, stops: int) -> Plans:
    """Arrays for a kernel to write plans in."""
    offsets = [np.zeros(plans + 1, np.int64) for _ in range(2)]
    return Plans(
        np.empty(plans, np.int32), offsets[0], np.empty(arcs, np.uint32), offsets[1], np.empty(stops, STOP)
    )


def first_of(plans: Plans, count: int) -> Plans:
    """The part that a kernel has filled."""
    first_arc, first_stop = plans.first_arc[: count + 1], plans.first_stop[: count + 1]
    return Plans(
        plans.trip[:count], first_arc, plans.arcs[: first_arc[-1]], first_stop, plans.stops[: first_stop[-1]]
    )


def one_plan(trip: int, arcs: Any, stops: Any = ()) -> Plans:
    """A single plan, from its arcs and its STOP records."""
    first_arc, first_stop = np.array([0, len(arcs)], np.int64), np.array([0, len(stops)], np.int64)
    return Plans(
        np.array([trip], np.int32),
        first_arc,
        np.array(arcs, np.uint32),
        first_stop,
        np.array(list(stops), STOP),
    )


def joined(parts: Sequence[Plans]) -> Plans:
    """The plans of all parts, one after another."""
    trips, first_arcs, arcs, first_stops, stops = zip(room_for(0, 0, 0), *parts, strict=True)

    def offsets(each: Sequence[Offsets]) -> Offsets:
        return np.concatenate([[0], *(part[1:] - part[:-1] for part in each)]).cumsum()

    stop_bytes = np.concatenate([part.view(np.uint8) for part in stops])  # many times quicker than by field
    return Plans(
        np.concatenate(trips),
        offsets(first_arcs),
        np.concatenate(arcs),
        offsets(first_stops),
        stop_bytes.view(STOP),
    )


def chosen(plans: Plans, rows: Offsets) -> Plans:
    """These plans, in this order. None may be chosen twice."""
    picked = room_for(len(rows), len(plans.arcs), len(plans.stops))
    _copy(plans, rows, picked)
    return first_of(picked, len(rows))


@kernel
def _copy(plans: Plans, rows: Offsets, out: Plans) -> None:
    arcs = stops = 0
    for row, plan in enumerate(rows):
        for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
            out.arcs[np.uint64(arcs)] = plans.arcs[np.uint64(at)]
            arcs += 1
        for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
            out.stops[stops] = plans.stops[at]
            stops += 1
        out.trip[row], out.first_arc[row + 1], out.first_stop[row + 1] = plans.trip[plan], arcs, stops


@leaf
def plan_cost(plans: Plans, plan: int, arc_cost: Floats, minute_cost: Floats) -> float:
    """One plan's cost, given that of each arc and of a minute at each charger."""
    total = 0.0
    for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
        total += arc_cost[plans.arcs[np.uint64(at)]]
    for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
        total += plans.stops[at].minutes * minute_cost[plans.stops[at].charger]
    return total


@kernel
def plan_costs(plans: Plans, arc_cost: Floats, minute_cost: Floats) -> Floats:
    """Each plan's cost."""
    costs = np.empty(len(plans.trip))
    for plan in range(len(costs)):
        costs[plan] = plan_cost(plans, plan, arc_cost, minute_cost)
    return costs


@kernel
def loads_of(plans: Plans, flow: Floats, arcs: int, chargers: int) -> Floats:
    """Vehicles an hour on each arc, followed by plug minutes an hour at each charger."""
    load = np.zeros(arcs + chargers)
    for plan, rate in enumerate(flow):
        for at in range(plans.first_arc[plan], plans.first_arc[plan + 1]):
            load[plans.arcs[np.uint64(at)]] += rate
        for at in range(plans.first_stop[plan], plans.first_stop[plan + 1]):
            load[arcs + plans.stops[at].charger] += rate * plans.stops[at].minutes
    return load
