"""Carrying an earlier solution's plans over to a changed scenario."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from evlab.core.kernels.battery import Battery, replan_minutes
from evlab.core.kernels.plans import Plans, chosen, plan_costs, room_for
from evlab.core.model import Scenario
from evlab.core.model.stations import kind_of
from evlab.core.model.tables import Floats, Ints
from evlab.core.model.term import Terms
from evlab.core.solvers.arrays import battery_of
from evlab.core.solvers.drivers import Drivers
from evlab.core.solvers.solution import Solution
from evlab.core.solvers.trips import Trips, vehicle_of


def cold_start() -> tuple[Plans, Floats]:
    """No plans yet."""
    return room_for(0, 0, 0), np.empty(0)


def warm_start(
    scenario: Scenario, drivers: Drivers, before: Scenario, solution: Solution
) -> tuple[Plans, Floats]:
    """The earlier plans that can still be driven, scaled to the new demand."""
    old, new, trips = before.network, scenario.network, drivers.trips
    if solution.status == "unproved" and not solution.rounds:  # a GEKKO program may rest on other energies
        return cold_start()
    if _same_but_plugs(before, scenario):
        return solution.plans, solution.flow
    if not all(
        np.array_equal(getattr(old, part), getattr(new, part)) for part in ("tail", "head", "through")
    ):
        return cold_start()
    plans = chosen(solution.plans, np.arange(len(solution.flow)))
    batteries = [battery_of(scenario, vehicle_of(scenario, kind)) for kind in range(len(scenario.fleet) + 1)]
    kinds = np.array([_successor(before, kind, batteries) for kind in range(len(before.fleet) + 1)])
    kind = kinds[solution.trips.vehicle[plans.trip]]

    plans.stops["charger"] = _same_chargers(before, scenario)[plans.stops["charger"]]
    stop_kind = np.repeat(kind, np.diff(plans.first_stop))
    plans.stops["minutes"][(stop_kind < 0) | (plans.stops["charger"] < 0)] = np.inf
    for number, battery in enumerate(batteries[:-1]):
        replan_minutes(
            battery, plans.stops, np.flatnonzero((stop_kind == number) & (plans.stops["charger"] >= 0))
        )
    drivable = np.isfinite(plan_costs(plans, new.times(), np.ones(len(scenario.chargers) + 1)))

    def keys(vehicle: Ints, of: Trips, rows: Ints | slice) -> Ints:
        return (vehicle.astype(np.int64) * len(new.ids) + of.origin[rows]) * len(new.ids) + of.destination[
            rows
        ]

    have, want = keys(kind, solution.trips, plans.trip), keys(trips.vehicle, trips, slice(None))
    plans.trip[:] = np.searchsorted(want, have).clip(max=len(want) - 1)
    if not scenario.limits_patience:
        drivable &= ~plans.unserved
    elif plans.unserved.any() and not _only_plugs_differ(before, scenario):
        # A trip that nothing served is priced afresh, so that a plan which only ties with giving up is found.
        drivable &= np.isin(solution.plans.trip, solution.plans.trip[~plans.unserved])
    keep = np.flatnonzero(drivable & (want[plans.trip] == have))
    keep = keep[np.argsort(plans.trip[keep], kind="stable")]
    plans, flow = chosen(plans, keep), solution.flow[keep]
    plans.fixed[:] = 0
    for number in trips.spans:
        drivers.fix_costs(plans, number)
    return plans, flow * trips.rate[plans.trip] / np.bincount(plans.trip, flow)[plans.trip]


def earlier_multipliers(terms: Terms, solution: Solution | None) -> Floats:
    """For each term, the multiplier of an earlier one of the same name, or 0."""
    names = solution.terms.names if solution and solution.terms else []
    known = dict(zip(names, solution.multipliers if solution else [], strict=True))
    return np.nan_to_num([known.get(name, 0.0) for name in terms.names])


def _same_but_plugs(before: Scenario, after: Scenario) -> bool:
    """Whether every plan stays as it was, with the same trip, minutes and fixed cost."""
    same_trips = before.pairs is after.pairs and before.toll_weight == after.toll_weight
    return same_trips and _only_plugs_differ(before, after)


def _only_plugs_differ(before: Scenario, after: Scenario) -> bool:
    def rest(scenario: Scenario) -> tuple[object, ...]:
        chargers = [(c.node, kind_of(c), c.price, c.fee) for c in scenario.chargers]
        return id(scenario.network), scenario.vehicles, scenario.patience, scenario.detour, chargers

    return rest(before) == rest(after)


def _successor(before: Scenario, kind: int, batteries: list[Battery]) -> int:
    """The new vehicle type whose battery goes through the same levels, or -1."""
    if kind == len(before.fleet):
        return len(batteries) - 1
    if kind >= len(batteries) - 1:
        return -1
    old, new = battery_of(before, before.fleet[kind]), batteries[kind]
    fields = "reserve", "full", "start", "final", "energy", "rest"
    return kind if all(np.array_equal(getattr(old, name), getattr(new, name)) for name in fields) else -1


def _same_chargers(before: Scenario, after: Scenario) -> Ints:
    """For each old charger, the new one in the same place, or -1."""

    def places(scenario: Scenario) -> list[tuple[int, int]]:
        turns: defaultdict[int, Iterator[int]] = defaultdict(count)
        return [(node, next(turns[node])) for node in scenario.charger_nodes.tolist()]

    new = {place: charger for charger, place in enumerate(places(after))}
    return np.array([new.get(place, -1) for place in places(before)], np.int32)
