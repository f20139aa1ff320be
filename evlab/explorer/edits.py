"""Changes made by hand to a scenario, kept both as a scenario and as code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model import Breaks, Charger, Node, Scenario, Vehicle
from evlab.core.model.geometry import KM_A_MILE
from evlab.core.solvers.arrays import battery_of, uniform_pace


def minutes_a_mile(scenario: Scenario) -> float | None:
    """The paper's e·g, for a scenario that has one."""
    if len(scenario.vehicles) != 1 or not np.isnan(scenario.network.energy).all():
        return None
    vehicle = scenario.vehicles[0]
    pace = uniform_pace(scenario, battery_of(scenario, vehicle))
    kwh = vehicle.consumption
    return round(pace * kwh * KM_A_MILE, 12) if pace and kwh and isinstance(kwh, float) else None


@dataclass(frozen=True)
class Edits:
    """The starting scenario with its chargers, vehicles and patience changed, and then scaled.

    Each change gives a new value, so a solve in the background keeps the one that it began with.
    """

    start: Scenario
    chargers: tuple[Charger, ...]
    candidates: tuple[Charger, ...]
    vehicles: tuple[Vehicle, ...]
    patience: float | None
    scales: Mapping[str, float] = field(default_factory=dict)
    lines: tuple[str, ...] = ()

    @classmethod
    def none(cls, start: Scenario) -> "Edits":
        """The edits that leave a scenario as it is."""
        return cls(start, start.chargers, start.candidates, start.vehicles, start.patience)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it now stands."""
        changes = {name: getattr(self, name) for name in self._changed}
        edited = self.start.replace(**changes) if changes else self.start
        return edited.scaled(**self.scales) if self.scales else edited

    @property
    def code(self) -> str:
        """Python that makes `changed` from the starting `scenario`."""
        lists = [name for name in self._changed if name != "patience"]
        changes = [f"{name}={name if name in lists else self.patience}" for name in self._changed]
        scales = [f"{name}={value!r}" for name, value in self.scales.items()]
        calls = {"replace": changes, "scaled": scales}
        chain = "".join(f".{method}({', '.join(given)})" for method, given in calls.items() if given)
        copies = [f"{name} = list(scenario.{name})" for name in lists]
        return "\n".join([*copies, *self.lines, f"changed = scenario{chain}"])

    @property
    def _changed(self) -> list[str]:
        changed = {
            "chargers": self.chargers is not self.start.chargers,
            "candidates": len(self.candidates) < len(self.start.candidates),
            "vehicles": self.vehicles is not self.start.vehicles,
            "patience": self.patience != self.start.patience,
        }
        return [name for name, differs in changed.items() if differs]

    def with_charger(self, charger: Charger) -> "Edits":
        """Add a charger, beside any that its node has. One of the candidates stops being a candidate."""
        if charger in self.candidates:
            row = self.candidates.index(charger)
            edits = replace(self, candidates=self.candidates[:row] + self.candidates[row + 1 :])
            return edits._then([*self.chargers, charger], f"chargers.append(candidates.pop({row}))")
        given = ((each.name, getattr(charger, each.name), each.default) for each in fields(Charger)[1:])
        arguments = ", ".join(f"{name}={value!r}" for name, value, default in given if value != default)
        line = f"chargers.append(evlab.Charger({charger.node!r}, {arguments}))"
        return self._then([*self.chargers, charger], line)

    def without_charger(self, node: Node) -> "Edits":
        """Remove the node's last charger."""
        row = self._last_at(node)
        return self._then([*self.chargers[:row], *self.chargers[row + 1 :]], f"del chargers[{row}]")

    def with_more_plugs(self, node: Node, more: int) -> "Edits":
        """Change the plugs of the node's last charger."""
        plugs = self.chargers[row := self._last_at(node)].plugs
        if plugs is None:
            raise InputError(
                f"The charger at {node} has unlimited plugs. Replace it by one with a number of them."
            )
        if plugs + more < 1:
            raise InputError(f"The charger at {node} has only one plug. Remove the charger instead.")
        return self.with_plugs(row, plugs + more)

    def with_plugs(self, row: int, plugs: int | None) -> "Edits":
        """Set the plugs of the charger in this row."""
        chargers = list(self.chargers)
        chargers[row] = chargers[row].replace(plugs=plugs)
        return self._then(chargers, f"chargers[{row}] = chargers[{row}].replace(plugs={plugs})")

    def with_vehicles(self, rows: Sequence[int], method: str, **changes: Any) -> "Edits":
        """Put what a method of `Vehicle` returns in place of the vehicles in these rows."""
        vehicles = list(self.vehicles)
        for row in rows:
            vehicles[row] = getattr(vehicles[row], method)(**changes)
        given = (
            f"{name}={'evlab.' if isinstance(value, Breaks) else ''}{value!r}"
            for name, value in changes.items()
        )
        call = f"{method}({', '.join(given)})"
        if len(rows) == 1:
            line = f"vehicles[{rows[0]}] = vehicles[{rows[0]}].{call}"
        else:
            line = f"vehicles = [vehicle.{call} for vehicle in vehicles]"
        return replace(self, vehicles=tuple(vehicles), lines=(*self.lines, line))

    def _then(self, chargers: list[Charger], line: str) -> "Edits":
        return replace(self, chargers=tuple(chargers), lines=(*self.lines, line))

    def _last_at(self, node: Node) -> int:
        rows = [row for row, charger in enumerate(self.chargers) if charger.node == node]
        if not rows:
            raise InputError(f"There is no charger at {node}.")
        return rows[-1]
