"""The paper's symbols for one subflow k: its data, and its variables x, E and r."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evlab.core.errors import Infeasible, InputError
from evlab.core.kernels.battery import Battery
from evlab.core.programs.apopt import NoSolution
from evlab.core.programs.program import USE_NATIVE, Program, Variables
from evlab.core.solvers.enumeration import usable_arcs
from evlab.core.solvers.paths import Path, split_into_paths
from evlab.core.solvers.planner import why_no_plan
from evlab.core.solvers.subflows import refuse_charging_in_place

Stops = list[tuple[int, int, float, float, float]]  # leg, charger, kWh in, kWh out, minutes


@dataclass
class Subflow:
    """Vehicles of one type between two nodes: one subflow, several equal ones, or a single vehicle.

    Energies are kWh for each vehicle, above its reserve.
    """

    program: Program
    origin: int  # the paper's node 1
    destination: int  # and its node n
    battery: Battery
    e: Sequence[Any]  # kWh by arc: numbers or expressions. Empty for conventional cars
    trip: int = 0
    rate: float = 1.0  # vehicles an hour in each subflow
    units: int = 1  # how many equal subflows x counts
    part: Any = 1  # how much of the subflow this is: a variable, where each path has its own
    arcs: list[int] = field(default_factory=list)  # by default, all that it can use
    lost: Variables = field(default_factory=dict)  # by downhill arc: recuperation into a full battery

    def __post_init__(self) -> None:
        scenario, battery = self.program.scenario, self.battery
        refuse_charging_in_place(battery, self.origin, self.destination)
        self.arcs = self.arcs or usable_arcs(scenario, self.origin, self.destination)
        if not self.arcs and self.origin != self.destination:
            raise Infeasible(
                why_no_plan(scenario, scenario.network.times(), self.origin, self.destination, None)
            )
        self.B = battery.full - battery.reserve
        self.E_1 = battery.start - battery.reserve
        self.E_n = battery.final - battery.reserve  # the least on arrival, which is 0 in the paper
        self.I: defaultdict[int, list[int]] = defaultdict(list)  # by node, the arcs in
        self.O: defaultdict[int, list[int]] = defaultdict(list)  # and the arcs out
        for arc in self.arcs:
            self.I[int(scenario.network.head[arc])].append(arc)
            self.O[int(scenario.network.tail[arc])].append(arc)
        self.nodes = list(self.O)  # all but the destination

    def integer_x(self) -> Variables:
        """x_ij ∈ {0, 1}, or how many of several equal subflows take the arc."""
        return self._declare("x", self.arcs, ub=self.units, integer=True)

    def continuous_x(self) -> Variables:
        """0 ≤ x_ij ≤ 1."""
        return self._declare("x", self.arcs, ub=self.units)

    def battery_E(self) -> Variables:
        """E_ij = (E_i + r_i)·x_ij, the battery's level on setting off along an arc."""
        E = self._declare("energy", self.arcs if self.e else [], ub=self.B)
        regained = {arc: -float(self.battery.energy[arc]) for arc in E if self.battery.energy[arc] < 0}
        self.lost = {arc: self.program.model.Var(0, lb=0, ub=self.B + kwh) for arc, kwh in regained.items()}
        return E

    def pooled_E(self) -> Variables:
        """E_ij ≥ 0, the energy of the part of a flow that sets off along an arc."""
        return self._declare("energy", self.arcs if self.e else [])

    def recharge_r(self) -> Variables:
        """r_i ≥ 0, by charger. Those at the destination count if the trip must end with a charge."""
        nodes = self.nodes + [self.destination] * (self.E_n > 0) if self.e else []
        return self._declare("recharge", [c for i in nodes for c in self.program.scenario.stations.at(i)])

    def _declare(self, kind: str, keys: list[int], **domain: Any) -> Variables:
        variables = {key: self.program.model.Var(0, lb=0, **domain) for key in keys}
        setattr(self.program, kind, (*getattr(self.program, kind), variables))
        return variables

    def r_at(self, r: Variables, i: int) -> Any:
        """r_i, over all the chargers at a node."""
        return self.program.total(r[c] for c in self.program.scenario.stations.at(i) if c in r)

    def g(self, charger: int) -> float:
        """Minutes per kWh at a charger."""
        battery = self.battery
        paces = battery.step_pace[battery.first_step[charger] : battery.end_step[charger]]
        if len(paces) > 1 or np.isinf(paces[0]):
            node = self.program.scenario.chargers[charger].node
            raise InputError(
                f"The paper's programs charge at a constant rate, but at {node!r} a curve changes it. "
                + USE_NATIVE
            )
        return float(paces[0])

    def solved_paths(self, x: Variables) -> dict[Path, float]:
        """The paths of APOPT's x, with the subflows on each."""
        network, values = self.program.scenario.network, self.program.values(x)
        on_arcs = np.zeros(len(network.time))
        on_arcs[list(values)] = list(values.values())
        if any(variable.name.startswith("int_") for variable in x.values()):
            on_arcs = on_arcs.round()
        paths = dict(split_into_paths(network, on_arcs, self.origin, self.destination, self.units))
        if abs(sum(paths.values()) / self.units - 1) > 1e-3:
            raise NoSolution("APOPT reported success, but its flows do not carry the demand.")
        return {path: amount * self.units / sum(paths.values()) for path, amount in paths.items()}

    def stops_taking(self, amounts: Mapping[int, float], path: Sequence[int], energy: Any) -> Stops | None:
        """The stops of a vehicle that takes these kWh at each charger. None if it runs out on the path."""
        scenario, battery = self.program.scenario, self.battery
        stops, level = [], battery.start
        for leg, node in enumerate([self.origin, *scenario.network.head[list(path)].tolist()]):
            level = min(level - energy[path[leg - 1]], battery.full) if leg and self.e else level
            if level < battery.reserve - 1e-6:
                return None
            for charger in scenario.stations.at(node):
                if (kwh := min(amounts.get(charger, 0), battery.full - level)) > 1e-7:
                    minutes = battery.setup[charger] + kwh * self.g(charger)
                    stops.append((leg, charger, level, level + kwh, minutes))
                    level += kwh
        return stops if level > battery.final - 1e-6 else None


class PathFlow(Subflow):
    """The part of a subflow that takes one path, whose arcs are `arcs`. Its E and r scale with `part`."""

    def solved_paths(self, x: Variables) -> dict[Path, float]:
        """Its path with APOPT's part, if that is in use."""
        part = self.part.value[0]
        return {tuple(self.arcs): part} if part > 1e-8 else {}
