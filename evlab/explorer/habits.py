"""The boxes that show and change drivers' habits and limits."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets

from evlab.core.errors import InputError
from evlab.core.model import Breaks, Scenario, Vehicle
from evlab.explorer.widgets import NARROW, number_box

RULES = (Breaks(270, 45), Breaks(480, 30))  # for trucks in the EU and in the US


class Habits:
    """The habits of one vehicle type, or of all. With all, the boxes show those of the first."""

    def __init__(self, start: Scenario) -> None:
        names = [(name, kind) for kind, name in enumerate(start.vehicle_names[:-1])]
        self.kind = widgets.Dropdown(options=[("All types", -1), *names], description="Drivers of", **NARROW)
        rules = dict.fromkeys([*RULES, *(car.breaks for car in start.vehicles if car.breaks)])
        worded = [(f"{rule.minutes:g} min after {rule.every / 60:g} h", rule) for rule in rules]
        self.boxes = {
            "charge_to": number_box("Charge to (%)", 5),
            "charging_speed": number_box("Charging speed ×", 0.05),
            "top_speed": number_box("Top km/h (0: any)", 5),
            "breaks": widgets.Dropdown(options=[("none", False), *worded], description="Breaks", **NARROW),
        }
        self.kind.observe(lambda _: self.show(self._vehicles), "value")
        self.show(start.vehicles)

    @property
    def rows(self) -> list[int]:
        """The vehicle types that are picked."""
        if not self._vehicles:
            raise InputError("The scenario has no electric vehicle, and so no habits to change.")
        return list(range(len(self._vehicles))) if self.kind.value < 0 else [self.kind.value]

    def show(self, vehicles: Sequence[Vehicle]) -> None:
        """Fill the boxes from these vehicles."""
        self._vehicles = vehicles
        if vehicles:
            car = vehicles[self.rows[0]]
            shown = round(100 * car.charge_to, 9), car.charging_speed, car.top_speed or 0, car.breaks or False
            for box, value in zip(self.boxes.values(), shown, strict=True):
                box.value = value

    def changes(self) -> dict[str, Any]:
        """The arguments of `Vehicle.replace` for the boxes that were changed."""
        car, asked = self._vehicles[self.rows[0]], {}
        for name, box in self.boxes.items():
            value = round(box.value / 100, 12) if name == "charge_to" else box.value
            value = (value or None) if name in ("top_speed", "breaks") else value
            if value != getattr(car, name):
                asked[name] = value
        if not asked:
            raise InputError("Change a box of the drivers' habits first.")
        return asked
