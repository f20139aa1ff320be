"""Reading a solved fleet program as a Flow, and judging what it proves."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from evlab.errors import Infeasible, InputError
from evlab.kernels.battery import Battery
from evlab.kernels.plans import Plans, joined, one_plan
from evlab.model.tables import Floats
from evlab.programs.parts import SIMPLE_PATHS, simple_paths_suffice, stops_from
from evlab.programs.program import ADDED, Program
from evlab.results import Flow
from evlab.solvers.arrays import battery_of
from evlab.solvers.columns import duality_gap, optimal_flows
from evlab.solvers.paths import Path, plans_along, split_into_paths
from evlab.solvers.solution import Solution, load_of, objective_of
from evlab.solvers.subflows import equal_subflows
from evlab.solvers.trips import trips_of, vehicle_of

TOLERANCE = 1e-6  # the relative gap within which APOPT's answer counts as optimal
NOT_CONVEX = "With energy that depends on congestion the program need not be convex: this is a local optimum."


class Setup(NamedTuple):
    """Which program was built."""

    name: str
    subflows: int | tuple[float, ...] | None
    optimum: str
    energy_factor: Callable[[Any], Any] | None
    full: bool


class Group(NamedTuple):
    """`units` equal subflows of one trip, each of `rate` vehicles an hour."""

    trip: int
    rate: float
    units: int


def paths_of(
    program: Program, k: int, origin: int, destination: int, units: int, *, whole: bool
) -> dict[Path, float]:
    """The paths of `program.x[k]`, with the units on each."""
    network, values = program.scenario.network, program.values(program.x[k])
    on_arcs = np.zeros(len(network.time))
    on_arcs[list(values)] = list(values.values())
    paths = dict(split_into_paths(network, on_arcs.round() if whole else on_arcs, origin, destination, units))
    return {path: amount * units / sum(paths.values()) for path, amount in paths.items()}


def read_flow(program: Program, setup: Setup, groups: list[Group]) -> Flow:
    """The routes that the program chose, with stops that vehicles can really make."""
    scenario, trips, system = program.scenario, trips_of(program.scenario), setup.optimum == "system"
    plans, flow = _plans(program, setup, groups)
    real = objective_of(scenario, load_of(scenario, plans, flow), system=system) / float(trips.rate.sum())
    excess = max(real - program.objective, 0) / real if real else 0.0
    if program._changed or setup.energy_factor:
        gap, note = math.nan, ADDED if program._changed else NOT_CONVEX
    elif setup.subflows is None:
        gap = duality_gap(scenario, trips, plans, flow, system=system)
        note = "" if gap <= TOLERANCE else f'These flows leave a gap of {gap:.2g}. solver="native" closes it.'
    elif (least := _exact_optimum(program, setup)) < real * (1 - TOLERANCE):
        gap, note = (
            1 - least / real,
            f'These subflows are {real / least - 1:.2%} above the optimum of solver="native".',
        )
    elif setup.full and not simple_paths_suffice(scenario):
        gap, note = math.nan, SIMPLE_PATHS
    else:
        gap, note = excess if excess > 1e-9 else 0.0, ""
    if excess > TOLERANCE:
        note += f" Driven as real plans, these routes cost {excess:.2%} more than the {setup.name} assumes."
    solution = Solution(trips, plans, flow, gap, "unproved" if note else "optimal", note.strip())
    return Flow(scenario, setup.optimum, f"GEKKO with APOPT, {setup.name}", setup.subflows, solution)


def _exact_optimum(program: Program, setup: Setup) -> float:
    """The native optimum a vehicle, or NaN. On a steep law APOPT can report success at a wrong point."""
    if not isinstance(setup.subflows, int):
        return math.nan
    try:
        scenario = program.scenario
        solution = equal_subflows(
            scenario, trips_of(scenario), setup.subflows, system=setup.optimum == "system"
        )
    except InputError:  # outside the native solver's conditions
        return math.nan
    flow = Flow(scenario, setup.optimum, "native", setup.subflows, solution)
    return flow.objective / flow.demand


def _plans(program: Program, setup: Setup, groups: list[Group]) -> tuple[Plans, Floats]:
    scenario, trips = program.scenario, trips_of(program.scenario)
    network = scenario.network
    chosen = []
    for k, group in enumerate(groups):
        ends = int(trips.origin[group.trip]), int(trips.destination[group.trip])
        paths = paths_of(program, k, *ends, group.units, whole=bool(setup.subflows))
        chosen += [(k, group.trip, path, group.rate * units) for path, units in paths.items()]
    load = network.background.copy()
    for _, _, path, rate in chosen:
        load[list(path)] += rate

    def battery(trip: int) -> Battery:
        plain = battery_of(scenario, vehicle_of(scenario, trips.vehicle[trip]))
        if not setup.energy_factor or not len(plain.energy):
            return plain
        return plain._replace(
            energy=plain.energy * [setup.energy_factor(ratio) for ratio in load / network.capacity]
        )

    if setup.full and setup.subflows and program._changed:  # an added constraint may bind the amounts
        amounts = [program.values(recharge) for recharge in program.recharge]
        own = [
            one_plan(trip, path, stops_from(scenario, battery(trip), path, amounts[k]) if amounts[k] else ())
            for k, trip, path, _ in chosen
        ]
        return joined(own), np.array([rate for *_, rate in chosen])

    rates: dict[tuple[int, Path], float] = {}
    for _, trip, path, rate in chosen:
        rates[trip, path] = rates.get((trip, path), 0) + rate
    plans = plans_along(scenario, [(trip, battery(trip), path) for trip, path in rates])
    if plans is None:
        explain_failure(program, setup)
        raise InputError(
            f"The {setup.name} chose a route that cannot be driven, since it takes charging to be possible "
            'everywhere. Use the full MINLP, or solver="native".'
        )
    return plans, np.array(list(rates.values()))


def explain_failure(program: Program, setup: Setup) -> None:
    """Raise Infeasible if the scenario itself is the cause."""
    if setup.energy_factor:
        return
    optimal_flows(program.scenario, system=True, gap=1.0)
    if isinstance(setup.subflows, int):
        with suppress(InputError):  # outside the native solver's conditions
            equal_subflows(program.scenario, trips_of(program.scenario), setup.subflows, system=True)
    if setup.subflows and not program._changed and not program._solved:
        raise Infeasible(
            "No routing of whole subflows, on paths that visit no node twice, fits "
            "the roads and the batteries. "
            "Use more subflows, or none."
        )
