"""One vehicle's route and charging stops."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.kernels.plans import Plans
from evlab.core.model import Node, Scenario, Vehicle
from evlab.core.model.tables import Floats
from evlab.core.results.base import Result, table
from evlab.core.solvers.trips import node_ids


@dataclass(frozen=True, repr=False, eq=False)
class Trip(Result):
    """The result of `evlab.route`. Times are minutes from departure.

    Attributes:
        vehicle: The vehicle, or None for a conventional car.
        solver: What found the plan.
        status: "optimal" if that is proved. Otherwise "unproved", and `note` says why.
    """

    scenario: Scenario
    vehicle: Vehicle | None
    origin: Node
    destination: Node
    _plan: Plans
    _times: Floats  # by arc of the network
    _waits: Floats  # by charger: minutes in the queue for each minute at the plug
    solver: str = "native"
    status: str = "optimal"
    note: str = ""
    _visit_waits: Floats | float = 0.0  # by charger: minutes in the queue for each visit

    _TABLES = _PLACED = ("legs", "stops")
    _FIGURE = "plot_trip"
    _UNITS = {
        **dict.fromkeys(["total_time", "driving_time", "charging_time", "waiting_time"], "min"),
        "length": "km",
        "energy": "kWh charged",
        "cost": "",
        "status": "",
    }

    @property
    def total_time(self) -> float:
        """Minutes from origin to destination."""
        return self.driving_time + self.charging_time + self.waiting_time

    @property
    def driving_time(self) -> float:
        """Minutes on the road."""
        return float(self._times[self._plan.arcs].sum())

    @property
    def charging_time(self) -> float:
        """Minutes at a plug, setup included."""
        return float(self._plan.stops["minutes"].sum())

    @property
    def waiting_time(self) -> float:
        """Minutes in queues."""
        return float(self._stop_waits().sum())

    @property
    def length(self) -> float:
        """Kilometres driven, or NaN if an arc has no length."""
        return float(self.scenario.network.length[self._plan.arcs].sum())

    @property
    def energy(self) -> float:
        """kWh charged."""
        return float((self._plan.stops["departure"] - self._plan.stops["arrival"]).sum())

    @property
    def cost(self) -> float:
        """Money paid for energy, fees and tolls."""
        return float(self._stop_costs().sum() + self.scenario.network.toll[self._plan.arcs].sum())

    @property
    def path(self) -> list[Node]:
        """The nodes in order. One may come twice, as on a spur to a charger."""
        network = self.scenario.network
        return [self.origin, *(network.ids[node] for node in network.head[self._plan.arcs])]

    @table
    def legs(self) -> pd.DataFrame:
        """One row for each arc driven, with the clock and the battery level at its start and end."""
        network, arcs = self.scenario.network, self._plan.arcs.astype(int)
        times, (arrival, _), levels = self._times[arcs], self._clock(), self._levels()
        return pd.DataFrame(
            {
                "source": node_ids(network, network.tail[arcs]),
                "target": node_ids(network, network.head[arcs]),
                "arc": arcs,
                "departure_time": arrival[1:] - times,
                "arrival_time": arrival[1:],
                "time": times,
                "length": network.length[arcs],
                "energy": self._energies(),
                "battery_start": levels[:, 0],
                "battery_end": levels[:, 1],
                "cost": network.toll[arcs],
            }
        )

    @table
    def stops(self) -> pd.DataFrame:
        """One row for each charge, from `energy_in` up to `energy_out`, made after `leg` legs."""
        stops = self._plan.stops
        return pd.DataFrame(
            {
                "node": node_ids(self.scenario.network, self._by_stop(self.scenario.charger_nodes)),
                "charger": stops["charger"].astype(int),
                "leg": stops["after"].astype(int),
                "arrival_time": self._clock()[1],
                "energy_in": stops["arrival"],
                "energy_out": stops["departure"],
                "energy": stops["departure"] - stops["arrival"],
                "wait": self._stop_waits(),
                "minutes": stops["minutes"],
                "cost": self._stop_costs(),
            }
        )

    def _by_stop(self, by_charger: np.ndarray) -> np.ndarray:
        return by_charger[self._plan.stops["charger"]]

    def _stop_waits(self) -> Floats:
        by_visit = self._by_stop(self._visit_waits + np.zeros(len(self._waits)))
        return by_visit + self._by_stop(self._waits) * self._plan.stops["minutes"]

    def _stop_costs(self) -> Floats:
        stops = self._plan.stops
        price, fee = self._by_stop(self.scenario.stations.price), self._by_stop(self.scenario.stations.fee)
        return price * (stops["departure"] - stops["arrival"]) + fee * stops["minutes"]

    def _clock(self) -> tuple[Floats, Floats]:
        """The time of arrival at each node of the path, and at each stop."""
        stops = self._plan.stops
        driven = np.append(0, self._times[self._plan.arcs].cumsum())
        stopped = np.append(0, (stops["minutes"] + self._stop_waits()).cumsum())
        earlier_stops = np.searchsorted(stops["after"], np.arange(len(driven)))
        return driven + stopped[earlier_stops], driven[stops["after"]] + stopped[:-1]

    def _energies(self) -> Floats:
        if self.vehicle is None:
            return np.full(len(self._plan.arcs), np.nan)
        return self.scenario.network.energies(self.vehicle)[self._plan.arcs]

    def _levels(self) -> Floats:
        """The battery at the start and the end of each leg."""
        levels = np.full((len(self._plan.arcs), 2), np.nan)
        if self.vehicle is not None:
            charged = dict(self._plan.stops[["after", "departure"]].tolist())
            level = self.vehicle.start
            for leg, energy in enumerate(self._energies()):
                start = charged.get(leg, level)
                level = min(
                    max(start - energy, self.vehicle.reserve), self.vehicle.battery
                )  # max: rounding only
                levels[leg] = start, level
        return levels

    def _drawn(self) -> dict[str, Any]:
        return {"route": self}

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"path": self.path}

    def _title(self) -> str:
        stops = len(self._plan.stops)
        return f"Trip from {self.origin} to {self.destination} with {stops or 'no'} stop{'s' * (stops != 1)}"
