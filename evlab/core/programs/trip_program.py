"""What the programs for one vehicle share: the trip, and the judging of APOPT's answer."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Self

import numpy as np

from evlab.core.errors import Infeasible, InputError, warn
from evlab.core.kernels.plans import Plans, one_plan
from evlab.core.model import Node, Scenario, Vehicle
from evlab.core.programs.apopt import NoSolution
from evlab.core.programs.program import TOLERANCE, USE_NATIVE, Program, refuse_drivers
from evlab.core.programs.subflow import Subflow
from evlab.core.results import Trip
from evlab.core.solvers.arrays import battery_of
from evlab.core.solvers.planner import plan_trip, stops_along
from evlab.core.solvers.trips import chosen_vehicle

Car = Vehicle | str | None


class TripProgram(Program):
    """A program for one vehicle's fastest plan. Its one subflow is `k`."""

    _NOTE, _MEASURE = "", "total_time"  # what an optimal result says, and which of its figures is minimised

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        origin: Node,
        destination: Node,
        car: Car,
        arcs: Sequence[int] = (),
    ) -> None:
        super().__init__(scenario, name)
        ends = (
            scenario.network.position(origin, "origin"),
            scenario.network.position(destination, "destination"),
        )
        if (vehicle := chosen_vehicle(scenario, car)) is None:
            raise InputError(
                'The paper\'s programs need an electric vehicle. Pass one, or use solver="native".'
            )
        refuse_drivers(scenario, [vehicle])
        if vehicle.charges[0] < vehicle.charges[1]:
            warn(f"The {name} has one initial charge, and takes the least: {vehicle.start:g} kWh.")
        if scenario.toll_weight or scenario.distance_weight or scenario.limits_patience:
            warn("toll_weight, distance_weight, patience and detour apply to assign, not to one vehicle.")
        self._vehicle, battery = vehicle, battery_of(scenario, vehicle)
        self.k = Subflow(self, *ends, battery, battery.energy.tolist(), arcs=list(arcs))

    def minimise(self, *series: Iterable[Any]) -> None:
        """Add terms to the objective."""
        for term in chain(*series):
            self.model.Minimize(term)

    def finished(self) -> Self:
        """End the building."""
        self.model.Minimize(self.model.Var(0, lb=0, ub=1))  # an empty trip needs a model too
        for x in self.x:
            self.flow = tuple(x[a] if a in x else self._zero() for a in range(len(self.k.e)))
        return self._sealed()

    def _zero(self) -> Any:
        self.model.Equation((unusable := self.model.Var(0)) == 0)
        return unusable

    def _path(self) -> Sequence[int]:
        """APOPT's path. An LP may split among paths that tie: any of them will do."""
        paths = self.k.solved_paths(self.x[0])
        return max(paths, key=paths.__getitem__)

    def _stops(self, path: Sequence[int]) -> Any:
        """The result's stops on APOPT's path, or None if it cannot be driven.

        Many amounts are equally fast. Unless the user may have bound them, these are the cheapest.
        """
        if self._amounts_changed:
            return self._own_stops(path)
        return stops_along(self.scenario, self.k.battery, path, np.ones(len(self.scenario.chargers)))

    def _own_stops(self, path: Sequence[int]) -> Any:
        return self.k.stops_taking(self.values(self.recharge[0]) if self.recharge else {}, path, self.k.e)

    def _native(self) -> Plans:
        """The native search's plan for the same question. It raises Infeasible if there is none."""
        return plan_trip(self.scenario, self._vehicle, self.k.origin, self.k.destination)

    def _undrivable(self) -> Exception:
        return NoSolution("APOPT reported success, but its plan cannot be driven.")

    def _remark(self, trip: Trip) -> str:
        """What to say of APOPT's own objective, beside the plan that was read from its answer."""
        if np.isclose(getattr(trip, self._MEASURE), self.objective, rtol=TOLERANCE, atol=1e-7):
            return self._NOTE
        return f"{self._NOTE} APOPT's own objective is {self.objective:.6g}.".strip()

    def _answer(self) -> Trip:
        path = self._path()
        if (stops := self._stops(path)) is None:
            self._native()
            raise self._undrivable()
        trip = self._trip(one_plan(0, path, stops))
        if self._changed:
            note = self._changed_note(np.bincount(np.array(path, int), minlength=len(self.flow)))
            return replace(trip, status="unproved", note=note)
        native = self._trip(self._native())
        ours, bound = getattr(trip, self._MEASURE), getattr(native, self._MEASURE)
        if ours <= bound * (1 + TOLERANCE) + 1e-9:
            return replace(trip, note=self._remark(trip))
        if bound <= self.objective * (1 + TOLERANCE) and not _revisits(native):
            return self._corrected(native)
        spur = " It visits a node twice, which this program cannot." * _revisits(native)
        doubt = f"The native search's plan gives {bound:.6g}, a gap of {1 - bound / ours:.2g}.{spur}"
        return replace(trip, status="unproved", note=f"{self._remark(trip)} {doubt}".strip())

    def _answer_after(self, failure: NoSolution) -> Trip:
        native = self._trip(self._native())
        if self._changed:
            raise failure
        if _revisits(native):
            raise InputError(
                f"APOPT found no plan. The best visits a node twice, which this program cannot. {USE_NATIVE}"
            )
        return self._corrected(native)

    def _corrected(self, native: Trip) -> Trip:
        note = f"{self._NOTE} APOPT gave no answer as good as this, which the native search found."
        return replace(native, solver=self._label("the native search"), note=note.strip())

    def _trip(self, plan: Plans) -> Trip:
        network = self.scenario.network
        ends = network.ids[self.k.origin], network.ids[self.k.destination]
        no_waits = np.zeros(len(self.scenario.chargers))
        return Trip(self.scenario, self._vehicle, *ends, plan, network.times(), no_waits, self._label())


def _revisits(trip: Trip) -> bool:
    return len(set(trip.path)) < len(trip.path)


class NoRechargeProgram(TripProgram):
    """It is judged against the native search with no chargers."""

    _NOTE = "Fastest of the paths with no stop."
    _stops = TripProgram._own_stops

    def _native(self) -> Plans:
        origin, destination, ids = self.k.origin, self.k.destination, self.scenario.network.ids
        try:
            return plan_trip(self.scenario.replace(chargers=()), self._vehicle, origin, destination)
        except Infeasible:
            super()._native()
            raise Infeasible(
                f"Every path from {ids[origin]!r} to {ids[destination]!r} needs a charge."
            ) from None


class TheoremProgram(TripProgram):
    """Its result says whether Theorem 1's condition holds: the route can be driven at the LP's value."""

    def shared_g(self) -> float:
        """g, which must be the same at all chargers."""
        paces = {self.k.g(charger) for charger in range(len(self.scenario.chargers))}
        if len(paces) != 1 or self.k.battery.setup.any():
            raise InputError(f"The paper's LPs need chargers of one power with no setup. {USE_NATIVE}")
        return paces.pop()

    def _undrivable(self) -> Exception:
        return InputError(f"Theorem 1's condition fails: the LP's route cannot be driven. {USE_NATIVE}")

    def _remark(self, trip: Trip) -> str:
        if len(trip.path) == 1 or trip.total_time <= self.objective + 1e-7 * (1 + trip.total_time):
            return "Theorem 1's condition holds."
        why = "loses recuperation or has some left over" if trip.energy else "needs no charge"
        return f"Theorem 1's condition fails: the LP's route {why}."


class PriceProgram(TripProgram):
    """It is judged against the native search along its fixed path."""

    _NOTE, _MEASURE = "Cheapest amounts on this path.", "cost"
    _stops = TripProgram._own_stops

    def least_kwh(self) -> float:
        """What the path lacks."""
        return self._trip(self._cheapest(np.ones(len(self.scenario.chargers)))).energy

    def _path(self) -> Sequence[int]:
        return self.k.arcs

    def _native(self) -> Plans:
        stations = self.scenario.stations
        return self._cheapest(stations.price + stations.fee * self._paces(), stations.fee * stations.setup)

    def _paces(self) -> Any:
        return np.minimum(self.k.battery.step_pace[self.k.battery.first_step], 1e9)

    def _cheapest(self, price: Any, visit: Any = 0.0) -> Plans:
        """The stops of least cost at these prices of a kWh and of a visit."""
        paces = self._paces()
        battery = self.k.battery._replace(setup=np.zeros(len(paces)), best_pace=paces)
        if (stops := stops_along(self.scenario, battery, self.k.arcs, price / paces, visit)) is None:
            nodes = self._trip(one_plan(0, self.k.arcs)).path
            raise Infeasible(f"The path {nodes} is out of range, whatever the vehicle charges along it.")
        stops["minutes"] += self.k.battery.setup[stops["charger"]]
        return one_plan(0, self.k.arcs, stops)
