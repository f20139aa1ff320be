"""One vehicle's route and charging stops."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.kernels.plans import Plans
from evlab.core.model import Breaks, Node, Scenario, Vehicle
from evlab.core.model.breaks import TINY_MINUTES
from evlab.core.model.tables import Floats
from evlab.core.results.base import Result, table
from evlab.core.solvers.arrays import battery_of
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
    _times: Floats  # by arc of the network, at the vehicle's own speed
    _waits: Floats  # by charger: minutes in the queue for each minute at the plug
    solver: str = "native"
    status: str = "optimal"
    note: str = ""
    _visit_waits: Floats | float = 0.0  # by charger: minutes in the queue for each visit

    _PLACED = ("legs", "stops")
    _FIGURE = "plot_trip"

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        times = [
            "total_time",
            "driving_time",
            "charging_time",
            "waiting_time",
            *["break_time"] * bool(self._rule),
        ]
        return dict.fromkeys(times, "min") | {
            "length": "km",
            "energy": "kWh charged",
            "cost": "",
            "status": "",
        }

    @property
    def _TABLES(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("legs", "stops", "breaks") if self._rule else self._PLACED

    @property
    def _rule(self) -> Breaks | None:
        return self.vehicle.breaks if self.vehicle else None

    @property
    def total_time(self) -> float:
        """Minutes from origin to destination."""
        return self.driving_time + self.charging_time + self.waiting_time + self.break_time

    @property
    def driving_time(self) -> float:
        """Minutes on the road, and on any ferry."""
        return float(self._times[self._plan.arcs].sum())

    @property
    def charging_time(self) -> float:
        """Minutes at a plug, with the setup and any break that is taken there."""
        return float(self._plan.stops["minutes"].sum())

    @property
    def waiting_time(self) -> float:
        """Minutes in queues."""
        return float(self._stop_waits().sum())

    @property
    def break_time(self) -> float:
        """Minutes in breaks by the roadside."""
        return float(self._rests().sum())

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
        """One row for each arc driven, with the clock and the battery level at its start and end.

        Any `break_time` falls between the two.
        """
        network, arcs = self.scenario.network, self._plan.arcs.astype(int)
        times, (arrival, _), levels = self._times[arcs], self._clock(), self._levels()
        rests = self._rests()
        return pd.DataFrame(
            {
                "source": node_ids(network, network.tail[arcs]),
                "target": node_ids(network, network.head[arcs]),
                "arc": arcs,
                "departure_time": arrival[1:] - times - rests,
                "arrival_time": arrival[1:],
                "time": times,
                "length": network.length[arcs],
                "energy": self._energies(),
                "battery_start": levels[:, 0],
                "battery_end": levels[:, 1],
                "cost": network.toll[arcs],
                **({"break_time": rests} if self._rule else {}),
            }
        )

    @table
    def stops(self) -> pd.DataFrame:
        """One row for each charge, from `energy_in` up to `energy_out`, made after `leg` legs."""
        stops = self._plan.stops
        table = pd.DataFrame(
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
        chargers = [self.scenario.chargers[row] for row in stops["charger"]]
        located = self.scenario.network.located(table.assign(name=[charger.label for charger in chargers]))
        return located if self.scenario.network.has_names else located.drop(columns="name")

    @table
    def breaks(self) -> pd.DataFrame:
        """One row for each break, taken after `leg` legs and the part `along` of the next.

        One that is `at_charger` is also in `stops`. It begins when any wait for a plug is over. A ferry
        crossing that serves as a break has no row.
        """
        rows, legs, rule = [], self.legs, self._rule
        if rule:
            stops = self.stops
            for stop in stops[stops["minutes"] >= rule.minutes - TINY_MINUTES].itertuples():
                rows.append((stop.leg, 0.0, stop.arrival_time + stop.wait, stop.minutes, True))
            for earlier, (leg, along) in enumerate(self._roadside):
                resting = rule.minutes * earlier - legs["break_time"][:leg].sum()  # on this leg already
                start = legs["departure_time"][leg] + along * legs["time"][leg] + resting
                rows.append((leg, along, start, rule.minutes, False))
        table = pd.DataFrame(rows, columns=["leg", "along", "start_time", "minutes", "at_charger"])
        return table.sort_values("start_time", ignore_index=True)

    @cached_property
    def _roadside(self) -> list[tuple[int, float]]:
        """The leg of each rest by the roadside, and the part of that leg which is driven before it."""
        if not (rule := self._rule):
            return []
        stops, places, clock = self._plan.stops, [], 0.0
        rested = stops["after"][stops["minutes"] >= rule.minutes - TINY_MINUTES]
        for leg, minutes in enumerate(battery_of(self.scenario, self.vehicle).driving[self._plan.arcs]):
            clock = max(minutes + (0.0 if leg in rested else clock), 0.0)
            while clock > rule.every + TINY_MINUTES:
                clock -= rule.every
                places.append((leg, max(1 - clock / minutes, 0.0)))
        return places

    def _rests(self) -> Floats:
        """The minutes of rest by the roadside on each leg."""
        counts = np.bincount([leg for leg, _ in self._roadside], minlength=len(self._plan.arcs))
        return np.multiply(counts, self._rule.minutes if self._rule else 0.0)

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
        driven = np.append(0, (self._times[self._plan.arcs] + self._rests()).cumsum())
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
                # Only rounding could take the level below the reserve.
                level = min(max(start - energy, self.vehicle.reserve), self.vehicle.battery)
                levels[leg] = start, level
        return levels

    def _drawn(self) -> dict[str, Any]:
        return {"route": self}

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"path": self.path}

    def _title(self) -> str:
        stops = len(self._plan.stops)
        network = self.scenario.network
        start, end = (
            network.labels[network.position(node, "trip")] for node in (self.origin, self.destination)
        )
        return f"Trip from {start} to {end} with {stops or 'no'} stop{'s' * (stops != 1)}"
