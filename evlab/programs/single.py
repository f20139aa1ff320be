"""The paper's programs for one vehicle. Each `solve()` returns a Trip."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from evlab.errors import Infeasible, InputError
from evlab.kernels.battery import Battery
from evlab.kernels.plans import one_plan
from evlab.model import Node, Scenario, Vehicle
from evlab.model.scenario import checked_scenario
from evlab.programs.answers import paths_of
from evlab.programs.parts import (
    SIMPLE_PATHS,
    add_battery,
    add_routing,
    constant_pace,
    plug_time,
    simple_paths_suffice,
    stops_from,
)
from evlab.programs.program import ADDED, Program
from evlab.results import Trip
from evlab.solvers.arrays import battery_of
from evlab.solvers.planner import plan_trip, stops_along
from evlab.solvers.trips import chosen_vehicle

Car = Vehicle | str | None


class _Journey:
    """One vehicle between two nodes, and the program that is being built for it."""

    def __init__(self, name: str, scenario: Scenario, origin: Node, destination: Node, vehicle: Car) -> None:
        self.scenario, self.network = scenario, checked_scenario(scenario).network
        self.origin = self.network.position(origin, "origin")
        self.destination = self.network.position(destination, "destination")
        self.vehicle = chosen_vehicle(scenario, vehicle)
        if self.vehicle is None:
            raise InputError(
                'The paper\'s programs need an electric vehicle. Pass one, or use solver="native".'
            )
        self.battery: Battery = battery_of(scenario, self.vehicle)
        self.spare = self.battery.start - self.battery.reserve
        self.times, self.used = self.network.times().tolist(), self.battery.energy.tolist()
        self.program = Program(scenario, name)
        self.program.model.Minimize(self.program.model.Var(0, lb=0, ub=1))  # an empty trip needs a model too

    def add_path(self, *, integer: bool, g: float = 0.0) -> dict[int, Any]:
        """min Σ (τ + g·e)·x, subject to flow conservation."""
        x = add_routing(self.program, self.origin, self.destination, 1, integer=integer)
        self.program.flow = [x.get(arc, 0) for arc in range(len(self.times))]
        for arc in x:
            self.program.model.Minimize((self.times[arc] + g * self.used[arc]) * x[arc])
        return x

    def path(self) -> list[int]:
        """The solved path. An LP may split among paths that tie: any of them will do."""
        paths = paths_of(self.program, 0, self.origin, self.destination, 1, whole=False)
        return list(max(paths, key=paths.__getitem__))

    def best_stops(self, path: list[int]) -> Any:
        """The fastest stops on the path, or None if it cannot be driven."""
        return stops_along(self.scenario, self.battery, path, np.ones(len(self.scenario.chargers)))

    def own_stops(self, path: list[int]) -> Any:
        """The stops that the program chose."""
        return stops_from(self.scenario, self.battery, path, self.program.values(self.program.recharge[0]))

    def trip(self, path: list[int], stops: Any, doubt: str = "", note: str = "") -> Trip:
        """The plan as a result, which is optimal unless there is a doubt."""
        doubt = ADDED if self.program._changed else doubt
        ends = self.network.ids[self.origin], self.network.ids[self.destination]
        conditions = np.array(self.times), np.zeros(len(self.scenario.chargers))
        verdict = "unproved" if doubt else "optimal", doubt or note
        solver = f"GEKKO with APOPT, {self.program.name}"
        return Trip(
            self.scenario, self.vehicle, *ends, one_plan(0, path, stops), *conditions, solver, *verdict
        )

    def sealed(self, result: Callable[[], Trip], failure: Exception) -> Program:
        """The finished program. If it has no solution though the trip has one, `failure` says why."""
        return self.program._seal(result, partial(self.fail, failure))

    def fail(self, failure: Exception) -> None:
        plan_trip(self.scenario, self.vehicle, self.origin, self.destination)
        if not self.program._changed:
            raise failure

    def shared_pace(self) -> float:
        """g, which must be the same at all chargers."""
        paces = {
            constant_pace(self.scenario, self.battery, row) for row in range(len(self.scenario.chargers))
        }
        if len(paces) != 1 or self.battery.setup.any():
            raise InputError(
                'The paper\'s LPs need chargers of one power with no setup. Use solver="native".'
            )
        return paces.pop()


def trip_minlp(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """min Σ τ·x + Σ g·r over a binary path, battery levels and recharge amounts."""
    journey = _Journey("MINLP", scenario, origin, destination, vehicle)
    program, x = journey.program, journey.add_path(integer=True)
    recharge = add_battery(program, x, journey.battery, journey.origin, journey.used)
    for minutes in plug_time(program, recharge, journey.battery).values():
        program.model.Minimize(minutes)

    def result() -> Trip:
        path = journey.path()
        stops = None if program._changed else journey.best_stops(path)  # as fast as its own, and the cheapest
        doubt = "" if simple_paths_suffice(scenario) else SIMPLE_PATHS
        return journey.trip(path, journey.own_stops(path) if stops is None else stops, doubt)

    revisits = InputError(
        'Every plan for this trip visits a node twice, which the MINLP cannot. Use solver="native".'
    )
    return journey.sealed(result, revisits)


def no_recharge_ip(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """min Σ τ·x subject to Σ e·x ≤ E₁: the fastest path that needs no charge.

    With recuperation that sum can hide an empty battery on the way, so levels are then tracked too.
    """
    journey = _Journey("no-recharge IP", scenario, origin, destination, vehicle)
    program, x = journey.program, journey.add_path(integer=True)
    if any(journey.used[arc] < 0 for arc in x):
        for kwh in add_battery(program, x, journey.battery, journey.origin, journey.used).values():
            kwh.UPPER = 0
    elif x:
        program.model.Equation(program.total(journey.used[arc] * x[arc] for arc in x) <= journey.spare)
    failure = Infeasible(f"Every path from {origin!r} to {destination!r} needs a charge.")
    return journey.sealed(
        lambda: journey.trip(journey.path(), (), note="Fastest of the paths with no stop."), failure
    )


def theorem_lp(scenario: Scenario, origin: Node, destination: Node, vehicle: Car = None) -> Program:
    """Theorem 1's LP: min Σ (τ + g·e)·x − g·E₁ over 0 ≤ x ≤ 1.

    Its value is a lower bound for every plan. The theorem's condition holds when the LP's own route can be
    driven at that value: when it needs charge, and no recuperation is lost or left over.
    """
    journey = _Journey("Theorem 1 LP", scenario, origin, destination, vehicle)
    program, g = journey.program, journey.shared_pace()
    journey.add_path(integer=False, g=g)
    program.model.Minimize(-g * journey.spare)
    undrivable = InputError(
        "Theorem 1's condition fails: the LP's route cannot be driven. Use solver=\"native\"."
    )

    def result() -> Trip:
        path = journey.path()
        if (stops := journey.best_stops(path)) is None:
            journey.fail(undrivable)
            raise undrivable
        trip = journey.trip(path, stops, note="Theorem 1's condition holds.")
        if not path or trip.total_time <= program.objective + 1e-7 * (1 + trip.total_time):
            return trip
        why = "loses recuperation or has some left over" if len(stops) else "needs no charge"
        return journey.trip(
            path, stops, f"Theorem 1's condition fails: the LP's route {why}. Another may be faster."
        )

    return journey.sealed(result, undrivable)


def price_lp(scenario: Scenario, path: Sequence[Node] | Trip, vehicle: Car = None) -> Program:
    """min Σ p·r on a fixed path, with 0 ≤ E ≤ B at arrival and at departure.

    `path` is a Trip, or a list of nodes joined by their fastest arcs. No more is bought than the path needs,
    so with chargers of one power the cheapest amounts are also the fastest.
    """
    network = checked_scenario(scenario).network
    if isinstance(path, Trip):
        nodes, arcs, vehicle = path.path, path.legs["arc"].tolist(), vehicle or path.vehicle
    else:
        nodes, times = list(path), network.times()
        arcs = [min(network.arcs_between(*pair), key=times.__getitem__) for pair in pairwise(nodes)]
    if not nodes or len(set(nodes)) < len(nodes):
        raise InputError('path must list one node or more, and none twice. solver="native" prices any walk.')
    journey = _Journey("price LP", scenario, nodes[0], nodes[-1], vehicle)
    program, model, room = (
        journey.program,
        journey.program.model,
        journey.battery.full - journey.battery.reserve,
    )
    program.recharge, program.energy = [{}], [{}]
    level: Any = journey.spare
    for arc in arcs:
        here = {charger: model.Var(0, lb=0) for charger in scenario.stations.at(int(network.tail[arc]))}
        setting_off, arriving = model.Var(0, lb=0, ub=room), model.Var(0, lb=0, ub=room)
        model.Equation(setting_off == level + program.total(here.values()))
        left = setting_off - journey.used[arc]
        model.Equation(arriving <= left if journey.used[arc] < 0 else arriving == left)
        program.recharge[0] |= here
        program.energy[0][arc], level = setting_off, arriving
    for charger, kwh in program.recharge[0].items():
        station = scenario.chargers[charger]
        model.Minimize(
            (station.price + station.fee * constant_pace(scenario, journey.battery, charger)) * kwh
        )
    if journey.best_stops(arcs) is None:
        raise Infeasible(f"The path {nodes} is out of range, whatever the vehicle charges along it.")
    if not all(scenario.chargers[charger].price for charger in program.recharge[0]):
        # Free energy is no reason to stay.
        model.Equation(program.total(program.recharge[0].values()) <= _least_kwh(journey, arcs) + 1e-9)
    note = "Cheapest amounts on this path."
    return program._seal(lambda: journey.trip(arcs, journey.own_stops(arcs), note=note), lambda: None)


def _least_kwh(journey: _Journey, arcs: list[int]) -> float:
    """What the path lacks: the sum of top-ups that just reach each next node."""
    level, lacking = journey.spare, 0.0
    for arc in arcs:
        lacking += max(journey.used[arc] - level, 0)
        level = min(max(level - journey.used[arc], 0), journey.battery.full - journey.battery.reserve)
    return lacking


def by_gekko(
    scenario: Scenario, origin: Node, destination: Node, vehicle: Car, time_limit: float | None
) -> Trip:
    """The MINLP."""
    return trip_minlp(scenario, origin, destination, vehicle or "conventional").solve(time_limit)


def by_decomposition(
    scenario: Scenario, origin: Node, destination: Node, vehicle: Car, time_limit: float | None
) -> Trip:
    """Theorem 1's LP for the route, then the price LP for the amounts."""
    routed = theorem_lp(scenario, origin, destination, vehicle or "conventional").solve(time_limit)
    priced = price_lp(scenario, routed).solve(time_limit)
    return replace(priced, solver="GEKKO with APOPT, decomposition", status=routed.status, note=routed.note)
