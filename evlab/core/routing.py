"""`evlab.route`: one vehicle's fastest route and charging."""

from dataclasses import replace

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, choice, number, warn
from evlab.core.model import Node, Scenario, Vehicle
from evlab.core.model.queue import Waits
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.stations import kind_of
from evlab.core.model.tables import Floats
from evlab.core.results import Flow, Trip
from evlab.core.results.provenance import recorded
from evlab.core.solvers.arrays import graphs_of
from evlab.core.solvers.drivers import TIE
from evlab.core.solvers.planner import no_traffic, plan_trip, quickest_breaks, tree_from
from evlab.core.solvers.trips import chosen_vehicle


@recorded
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
    """Plan the trip that takes the least time in driving, charging, waiting and breaks together.

    The native search is exact over all walks and all continuous amounts. It charges no more than the trip
    needs, and among equally fast amounts on its route it takes the cheapest.

    Args:
        scenario: The roads, chargers and vehicles. Its demand plays no part.
        origin: The node at which the trip starts, by its id or its name.
        destination: The node at which it ends.
        vehicle: A Vehicle, or the name of one of the scenario's. By default its only one, or a conventional
            car if it has none.
        value_of_time: Money that a minute is worth, by default the vehicle's. With one, the plan minimises
            minutes plus energy prices, fees and tolls divided by it.
        traffic: A result of `assign` on the same roads and chargers, whose congestion and waits apply.
        solver: "native"; "gekko" for the paper's MINLP; or "decomposition" for its two LPs.
        time_limit: Seconds for the search, or for each GEKKO solve. Compilation does not count.

    Returns:
        The `Trip`, with its times, `legs` and `stops`.

    Raises:
        Infeasible: If there is no road, or the destination is out of range.
        TimeLimit: If there is no answer in time.
        InputError: For an unknown node or vehicle, or `traffic` from other roads or chargers.

    >>> import evlab
    >>> trip = evlab.route(evlab.examples.seven_node(), 1, 7)
    >>> trip.path, round(trip.total_time, 2)
    ([1, 4, 7], 24.4)
    """
    network = checked_scenario(scenario).network
    choice("solver", solver, ("native", "gekko", "decomposition"))
    start, end = network.position(origin, "origin"), network.position(destination, "destination")
    car = chosen_vehicle(scenario, vehicle)
    seconds = None if time_limit is None else number("time_limit", time_limit)
    if value_of_time is None and car:
        value_of_time = car.value_of_time
    weight = 0.0 if value_of_time is None else 1 / number("value_of_time", value_of_time, positive=True)
    if solver != "native":
        if traffic is not None or weight:
            raise InputError('The paper\'s programs know no traffic or value_of_time: use solver="native".')
        from evlab.core.programs.single import (  # here, since GEKKO is slow to import
            by_decomposition,
            by_gekko,
        )

        solve = by_gekko if solver == "gekko" else by_decomposition
        return solve(scenario, origin, destination, car, time_limit)

    if car and car.charges[0] < car.charges[1]:
        warn(f"One trip has one initial charge: this one is planned for the least, {car.start:g} kWh.")
    times, waits = conditions = _conditions(scenario, traffic)
    with Deadline("Searching", seconds, progress=True) as deadline:
        plan = plan_trip(scenario, car, start, end, conditions if traffic else None, weight, deadline)
    ends = network.ids[start], network.ids[end]
    trip = Trip(
        scenario,
        car,
        *ends,
        plan,
        times + network.extra_times(car),
        waits.a_minute,
        _visit_waits=waits.a_visit,
    )
    notes = _notes(trip, start, end)
    return replace(trip, note=notes) if notes else trip


def _conditions(scenario: Scenario, traffic: Flow | None) -> tuple[Floats, Waits]:
    """Minutes on each arc and in each queue, when the scenario's roads and plugs carry the traffic."""
    if traffic is None:
        return no_traffic(scenario)
    check_same_places("traffic", scenario, traffic)
    theirs = traffic.scenario
    if [*map(kind_of, scenario.chargers)] != [*map(kind_of, theirs.chargers)]:
        raise InputError(
            "traffic was assigned at other powers or setups: assign this scenario, and pass that."
        )
    if scenario is theirs:
        return traffic._times, traffic._waits
    times = scenario.network.times(traffic._arc_flow)
    waits = scenario.queue_law.waits(traffic._usage, scenario.stations.plugs)
    if not (np.array_equal(times, traffic._times) and np.array_equal(waits, traffic._waits)):
        warn(
            "traffic was assigned with other road times, plugs or queues. Its flows are put on this "
            "scenario's as they are: assign this one to let those drivers choose afresh."
        )
    return times, waits


def _notes(trip: Trip, start: int, end: int) -> str:
    """What the scenario sets for assignments, and one trip's plan takes no account of."""
    scenario, notes = trip.scenario, []
    if scenario.toll_weight or scenario.distance_weight:
        notes.append("The scenario's toll_weight and distance_weight apply to assign, not to one trip.")
    if trip.vehicle and scenario.limits_patience:
        network = scenario.network
        quickest, by_car = (
            tree_from(graphs_of(network)[0], times, start, end).distance[end]
            for times in (network.times() + network.extra_times(trip.vehicle), trip._times)
        )
        if trip.vehicle.breaks:
            by_car += quickest_breaks(scenario, trip.vehicle, [start], [end])[0]
        allowance = (scenario.patience or 0) + (scenario.detour or 0) * quickest
        if (lost := trip.total_time - by_car) > allowance + TIE:
            notes.append(
                f"This plan loses {lost:.4g} minutes, beyond the trip's allowance of {allowance:.4g}."
            )
    return " ".join(notes)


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
