"""`evlab.route`: one vehicle's fastest route and charging."""

import numpy as np

from evlab.errors import InputError, choice, number
from evlab.model import Node, Scenario, Vehicle
from evlab.model.scenario import checked_scenario
from evlab.model.tables import Floats
from evlab.results import Flow, Trip
from evlab.solvers.planner import (
    plan_trip,
)
from evlab.solvers.trips import chosen_vehicle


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
        from evlab.programs.single import by_decomposition, by_gekko  # here, since GEKKO is slow to import

        solve = by_gekko if solver == "gekko" else by_decomposition
        return solve(scenario, origin, destination, car, time_limit)

    times, waits = _conditions(scenario, traffic)
    plan = plan_trip(scenario, car, start, end, (times, waits) if traffic else None, weight)
    return Trip(scenario, car, network.ids[start], network.ids[end], plan, times, waits)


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
