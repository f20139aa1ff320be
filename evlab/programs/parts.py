"""The constraints and costs from which the paper's programs are put together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from evlab.errors import Infeasible, InputError
from evlab.kernels.battery import Battery
from evlab.model import Scenario
from evlab.programs.program import Program
from evlab.solvers.arrays import fixed_costs, graphs_of
from evlab.solvers.planner import shortest_path, tree_from, why_no_plan

Variables = dict[int, Any]
SIMPLE_PATHS = "Best among paths that visit no node twice. A spur to a charger may be better."


def by_node(program: Program, x: Variables) -> Iterator[tuple[int, list[int], list[int]]]:
    """Each node that x may reach, with its arcs in and its arcs out."""
    network = program.scenario.network
    arcs: defaultdict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for arc in x:
        arcs[int(network.head[arc])][0].append(arc)
        arcs[int(network.tail[arc])][1].append(arc)
    for node, (entering, leaving) in arcs.items():
        yield node, entering, leaving


def add_routing(program: Program, origin: int, destination: int, units: int, *, integer: bool) -> Variables:
    """Variables x that carry `units` from origin to destination: Σ x out − Σ x in = b."""
    scenario, model = program.scenario, program.model
    network, (graph, back), times = scenario.network, graphs_of(scenario.network), scenario.network.times()
    if shortest_path(graph, times, origin, destination) is None:
        raise Infeasible(why_no_plan(scenario, times, origin, destination, None))
    tail, head = network.tail, network.head
    usable = (
        (tail != head) & (tail != destination) & (head != origin) & (network.through[tail] | (tail == origin))
    )
    usable &= network.through[head] | (head == destination)
    times = np.where(usable, times, np.inf)
    usable &= times + tree_from(graph, times, origin).distance[tail] < np.inf
    usable &= tree_from(back, times, destination).distance[head] < np.inf
    arcs = np.flatnonzero(usable).tolist() if origin != destination else []
    x = {arc: model.Var(0, lb=0, ub=units, integer=integer) for arc in arcs}
    for node, entering, leaving in by_node(program, x):
        if node != destination:  # its row follows from the others
            supply = units if node == origin else 0
            model.Equation(
                program.total(x[a] for a in leaving) == supply + program.total(x[a] for a in entering)
            )
    program.x.append(x)
    return x


def add_battery(
    program: Program, x: Variables, battery: Battery, origin: int, used: Sequence[Any]
) -> Variables:
    """The battery along one path: E_j = Σ (E_i + r_i − e_ij)·x_ij and 0 ≤ E ≤ B, at arrival and departure.

    The product (E_i + r_i)·x_ij is a variable of its own, held to 0 off the path. That is exact for binary x
    and makes every constraint linear, so that branch and bound gives a proof. `used` is e by arc.
    """
    model, total, room = program.model, program.total, battery.full - battery.reserve
    setting_off = {arc: model.Var(0, lb=0, ub=room) for arc in x}
    arriving = {}
    for arc in x:
        model.Equation(setting_off[arc] <= room * x[arc])
        arriving[arc] = setting_off[arc] - used[arc] * x[arc]
        if battery.energy[arc] < 0:  # recuperation beyond full is lost
            arriving[arc] -= model.Var(0, lb=0, ub=room - float(battery.energy[arc]))
            model.Equation(arriving[arc] <= room * x[arc])
        model.Equation(arriving[arc] >= 0)
    recharge: Variables = {}
    for node, entering, leaving in by_node(program, x):
        if leaving:
            here = {charger: model.Var(0, lb=0, ub=room) for charger in program.scenario.stations.at(node)}
            held = battery.start - battery.reserve if node == origin else total(arriving[a] for a in entering)
            model.Equation(total(setting_off[arc] for arc in leaving) == held + total(here.values()))
            if len(leaving) > 1 and entering:  # or a cycle could share the battery
                model.Equation(total(x[arc] for arc in leaving) <= 1)
            recharge |= here
    program.energy.append(setting_off)
    program.recharge.append(recharge)
    return recharge


def add_mixing(
    program: Program, x: Variables, battery: Battery, origin: int, used: Sequence[Any]
) -> Variables:
    """The energy of a flow that splits: it is pooled at each node, and leaves in proportion to x."""
    model, total = program.model, program.total
    carried = {arc: model.Var(0, lb=0) for arc in x}
    recharge: Variables = {}
    for node, entering, leaving in by_node(program, x):
        pool = total(carried[arc] - used[arc] * x[arc] for arc in entering)
        if not leaving:
            model.Equation(pool >= 0)
            continue
        here = {charger: model.Var(0, lb=0) for charger in program.scenario.stations.at(node)}
        leaves = total(carried[arc] for arc in leaving)
        model.Equation(
            leaves == pool + total(here.values()) + (node == origin) * (battery.start - battery.reserve)
        )
        for arc in leaving[1:]:  # E_ij / Σ E = x_ij / Σ x, multiplied out because unused nodes give 0/0
            model.Equation(carried[arc] * total(x[other] for other in leaving) == x[arc] * leaves)
        recharge |= here
    program.energy.append(carried)
    program.recharge.append(recharge)
    return recharge


def plug_time(program: Program, recharge: Variables, battery: Battery) -> dict[int, Any]:
    """Minutes at each charger: g·r, and the setup if it is used."""
    minutes = {}
    for charger, kwh in recharge.items():
        minutes[charger] = constant_pace(program.scenario, battery, charger) * kwh
        if setup := float(battery.setup[charger]):
            stops = program.model.Var(0, lb=0, ub=1, integer=True)
            program.model.Equation(kwh <= (battery.full - battery.reserve) * stops)
            minutes[charger] += setup * stops
    return minutes


def constant_pace(scenario: Scenario, battery: Battery, charger: int) -> float:
    """The paper's g at a charger: minutes per kWh."""
    paces = battery.step_pace[battery.first_step[charger] : battery.end_step[charger]]
    if len(paces) > 1 or np.isinf(paces[0]):
        raise InputError(
            "The paper's programs charge at a constant rate, but at "
            f"{scenario.chargers[charger].node!r} a curve "
            'changes it. Use solver="native".'
        )
    return float(paces[0])


def simple_paths_suffice(scenario: Scenario) -> bool:
    """Whether a walk that revisits a node can gain nothing."""
    stations, network = scenario.stations, scenario.network
    fees = set(fixed_costs(scenario)[len(network.time) :].tolist())
    if not stations.kinds or (len(stations.kinds) == len(fees) == 1 and (stations.first_at >= 0).all()):
        return True
    return nx.is_directed_acyclic_graph(
        nx.DiGraph(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    )


def stops_from(
    scenario: Scenario, battery: Battery, path: Sequence[int], amounts: Mapping[int, float]
) -> list[tuple[int, int, float, float, float]]:
    """STOP records for a path with the program's own amounts."""
    stops, level = [], battery.start
    for leg, arc in enumerate(path):
        for charger in scenario.stations.at(int(scenario.network.tail[arc])):
            if (kwh := min(amounts.get(charger, 0), battery.full - level)) > 1e-7:
                minutes = battery.setup[charger] + kwh * constant_pace(scenario, battery, charger)
                stops.append((leg, charger, level, level + kwh, minutes))
                level += kwh
        level = min(level - battery.energy[arc], battery.full)
    return stops
