"""`evlab.route`: one vehicle's fastest route and charging."""

from importlib import import_module

import numpy as np

from evlab.errors import Infeasible, InputError, choice, did_you_mean, number
from evlab.kernels.labels import Costs
from evlab.kernels.plans import Plans, one_plan
from evlab.model import Node, Scenario, Vehicle
from evlab.model.scenario import checked_scenario
from evlab.model.tables import Floats
from evlab.results import Flow, Trip
from evlab.solvers.arrays import battery_of, graphs_of
from evlab.solvers.planner import (
    best_plan,
    search_costs,
    shortest_path,
    stops_along,
    why_no_plan,
)
from evlab.solvers.trips import vehicle_of


def route(
    scenario: Scenario,
    origin: Node,
    destination: Node,
    vehicle: Vehicle | str | None = None,
    *,
    value_of_time: float | None = None,
    traffic: Flow | None = None,
    solver: str = "native",
    time_limit: float | None = 60.0,
) -> Trip:
    """Plan the trip that takes the least driving, charging and waiting time together.

    The native search is exact over all walks and all continuous amounts. It charges no more than the trip
    needs, and among equally fast amounts on its route it takes the cheapest.

    Args:
        vehicle: A Vehicle, or the name of one of the scenario's. By default its only one, or a conventional
            car if it has none.
        value_of_time: Money that a minute is worth. If given, the plan minimises minutes plus energy prices,
            fees and tolls divided by this.
        traffic: A result of `assign` on the same roads and chargers, whose congestion and waits apply.
        solver: "native"; "gekko" for the paper's MINLP; or "decomposition" for its two LPs.
        time_limit: Seconds for each GEKKO solve.

    Raises:
        Infeasible: If there is no road, or the destination is out of range.

    >>> import evlab
    >>> trip = evlab.route(evlab.examples.seven_node(), 1, 7)
    >>> trip.path, round(trip.total_time, 2)
    ([1, 4, 7], 24.4)
    """
    network = checked_scenario(scenario).network
    choice("solver", solver, ("native", "gekko", "decomposition"))
    start, end = network.position(origin, "origin"), network.position(destination, "destination")
    car = chosen_vehicle(scenario, vehicle)
    weight = 0.0 if value_of_time is None else 1 / number("value_of_time", value_of_time, positive=True)
    if solver != "native":
        if traffic is not None or weight:
            raise InputError('The paper\'s programs know no traffic or value_of_time: use solver="native".')
        solve = getattr(import_module("evlab.programs.single"), f"by_{solver}")
        return solve(scenario, origin, destination, car, time_limit)

    times, waits = _conditions(scenario, traffic)
    graph, back = graphs_of(scenario)
    plan: Plans | None
    if car is None:
        work, arcs = None, shortest_path(graph, times + weight * network.toll, start, end)
        plan = None if arcs is None else one_plan(0, arcs)
    else:
        battery = battery_of(scenario, car)

        def costs() -> Costs:
            minute, kwh = (
                1 + waits + weight * scenario.stations.fee,
                weight * scenario.stations.price,
            )
            return search_costs(back, battery, times + weight * network.toll, minute, kwh)

        key = ("costs", car.battery, car.consumption, car.curve, weight)
        plan, work = best_plan(
            graph, back, battery, costs() if traffic else scenario.derived(key, costs), start, end
        )
        if plan and len(plan.stops) and not weight and scenario.stations.prices_differ:
            plan = one_plan(0, plan.arcs, stops_along(scenario, battery, plan.arcs, 1 + waits))
    if plan is None:
        raise Infeasible(why_no_plan(scenario, times, start, end, work))
    plan = one_plan(0, plan.arcs, plan.stops)  # lets go of the search's large arrays
    return Trip(scenario, car, network.ids[start], network.ids[end], plan, times, waits)


def chosen_vehicle(scenario: Scenario, vehicle: Vehicle | str | None) -> Vehicle | None:
    """The vehicle that an argument means. None is a conventional car."""
    if isinstance(vehicle, Vehicle):
        return vehicle
    if vehicle is None and len(scenario.vehicles) <= 1:
        return vehicle_of(scenario, 0)
    names = scenario.vehicle_names
    if isinstance(vehicle, str) and vehicle in names:
        return vehicle_of(scenario, names.index(vehicle))
    problem = "The scenario has several vehicles" if vehicle is None else f"There is no vehicle {vehicle!r}"
    raise InputError(
        f"{problem}: name one of {', '.join(map(repr, names))}.{did_you_mean(vehicle or '', names)}"
    )


def _conditions(scenario: Scenario, traffic: Flow | None) -> tuple[Floats, Floats]:
    """Minutes on each arc, and in each queue for each minute at the plug."""
    if traffic is None:
        return scenario.derived("quiet", lambda: (scenario.network.times(), np.zeros(len(scenario.chargers))))
    check_same_places("traffic", scenario, traffic)
    return traffic._times, traffic._waits


def check_same_places(name: str, scenario: Scenario, flow: object) -> None:
    """Refuse an assignment that was made for other roads or chargers."""
    if not isinstance(flow, Flow):
        raise InputError(f"{name} must be a result of evlab.assign, not {flow!r}.")
    ours, theirs = (
        (
            each.network.ids,
            each.network.tail.tobytes(),
            each.network.head.tobytes(),
            each.charger_nodes.tobytes(),
        )
        for each in (scenario, flow.scenario)
    )
    if ours != theirs:
        raise InputError(
            f"{name} was assigned on other arcs or chargers: assign this scenario, and pass that."
        )
