"""Changes made by hand to a scenario, kept both as a scenario and as code."""

import numpy as np

from evlab.errors import InputError
from evlab.model import Charger, Node, Scenario
from evlab.model.geometry import KM_A_MILE
from evlab.solvers.arrays import battery_of, uniform_pace


def minutes_a_mile(scenario: Scenario) -> float | None:
    """The paper's e·g, for a scenario that has one."""
    if len(scenario.vehicles) != 1 or not np.isnan(scenario.network.energy).all():
        return None
    vehicle = scenario.vehicles[0]
    pace = uniform_pace(scenario, battery_of(scenario, vehicle))
    return round(pace * vehicle.consumption * KM_A_MILE, 12) if pace and vehicle.consumption else None


class Edits:
    """The starting scenario, with its chargers edited, and then scaled."""

    def __init__(self, start: Scenario) -> None:
        self.start, self.chargers = start, list(start.chargers)
        self.scales: dict[str, float] = {}
        self.lines: list[str] = []

    @property
    def scenario(self) -> Scenario:
        """The scenario as it now stands."""
        edited = self.start.replace(chargers=self.chargers) if self.lines else self.start
        return edited.scaled(**self.scales) if self.scales else edited

    @property
    def code(self) -> str:
        """Python that makes `changed` from the starting `scenario`."""
        lines = ["chargers = list(scenario.chargers)", *self.lines] if self.lines else []
        scales = ", ".join(f"{name}={value!r}" for name, value in self.scales.items())
        calls = ".replace(chargers=chargers)" if self.lines else ""
        calls += f".scaled({scales})" if scales else ""
        return "\n".join([*lines, f"changed = scenario{calls}"])

    def add_charger(self, node: Node, power: float, setup: float, plugs: int | None) -> None:
        """Add a charger, beside any that the node has."""
        self.chargers.append(Charger(node, power, setup, plugs))
        self.lines.append(
            f"chargers.append(evlab.Charger({node!r}, power={power!r}, setup={setup!r}, plugs={plugs}))"
        )

    def remove_charger(self, node: Node) -> None:
        """Remove the node's last charger."""
        del self.chargers[row := self._last_at(node)]
        self.lines.append(f"del chargers[{row}]")

    def add_plugs(self, node: Node, more: int) -> None:
        """Change the plugs of the node's last charger."""
        charger = self.chargers[row := self._last_at(node)]
        if charger.plugs is None:
            raise InputError(
                f"The charger at {node} has unlimited plugs. Replace it by one with a number of them."
            )
        if charger.plugs + more < 1:
            raise InputError(f"The charger at {node} has only one plug. Remove the charger instead.")
        self.chargers[row] = charger.replace(plugs=charger.plugs + more)
        self.lines.append(f"chargers[{row}] = chargers[{row}].replace(plugs={charger.plugs + more})")

    def _last_at(self, node: Node) -> int:
        rows = [row for row, charger in enumerate(self.chargers) if charger.node == node]
        if not rows:
            raise InputError(f"There is no charger at {node}.")
        return rows[-1]
