"""The fleet view's sliders and boxes, and what they mean."""

import math
from dataclasses import replace
from operator import attrgetter
from statistics import median_high
from typing import Any

import ipywidgets as widgets

from evlab.core.errors import InputError, choice, count
from evlab.core.model import Charger, Node, Scenario
from evlab.explorer.answer import GAP, Options, has_one_pair
from evlab.explorer.edits import Edits, minutes_a_mile
from evlab.explorer.widgets import WIDE, number_box, percent_slider, slider

OPTIMA = ("user", "system")
PATIENCES = (0, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)  # minutes


class Sliders:
    """The controls whose every change is solved."""

    def __init__(self, start: Scenario, optimum: str, subflows: int | None) -> None:
        choice("optimum", optimum, OPTIMA)
        subflows = 0 if subflows is None else count("subflows", subflows)
        self._eg = eg = minutes_a_mile(start)
        self.demand = slider("Demand ×", 1, 0.05, 3, 0.05)
        self.electric = percent_slider("Electric (%)", min(start.total_share, 1))
        self.speed = (
            slider("e·g (min/mi)", eg, min(0.1, eg), max(10, eg), 0.1, ".1f")
            if eg
            else slider("Power ×", 1, 0.1, 3, 0.1, ".1f")
        )
        self.winter = slider("Winter kWh ×", 1, 1, 2, 0.05)
        self.price = slider("Price ×", 1, 0, 3, 0.05)
        self.patience = _patience_slider(start)
        self.optimum = widgets.Dropdown(options=OPTIMA, value=optimum, description="Optimum", **WIDE)
        self.subflows = slider("N (0: fluid)", subflows, 0, max(50, subflows), 1, ".0f")

        for control in (self.electric, self.speed, self.winter, self.price, self.patience):
            control.disabled = not start.vehicles
        self.electric.disabled |= not start.uses_shares
        if not has_one_pair(start) or len(start.fleet) > 1:  # the paper's subflows are parts of one trip
            if subflows:
                raise InputError("subflows needs one origin, one destination and one vehicle type.")
            self.subflows.disabled, self.subflows.layout.display = True, "none"
        self.at_start = self.values

    @property
    def values(self) -> dict[Any, Any]:
        """Each control, in the order in which they are laid out, and its value."""
        order = "demand", "electric", "speed", "patience", "winter", "price", "optimum", "subflows"
        return {control: control.value for control in attrgetter(*order)(self)}

    @property
    def options(self) -> Options:
        """The arguments of `assign` that the controls ask for."""
        subflows = int(self.subflows.value + 0.5)  # a typed fraction is rounded, as the slider shows it
        how = {"subflows": subflows} if subflows else {"gap": GAP, "unreachable": "drop"}
        return {"optimum": self.optimum.value, **how}

    def applied_to(self, edits: Edits) -> Edits:
        """The edits, with the patience and factors that the controls now have."""
        controls = {
            "demand": self.demand,
            "power": self.speed,
            "electric": self.electric,
            "consumption": self.winter,
            "price": self.price,
        }
        scales = {
            name: round(control.value, 12)
            for name, control in controls.items()
            if control.value != self.at_start[control]
        }
        if "electric" in scales:
            scales["electric"] = round(self.electric.value / 100, 12)
        if self._eg and "power" in scales:
            scales["power"] = self._eg / self.speed.value
        patience = None if self.patience.value == math.inf else self.patience.value
        return replace(edits, scales=scales, patience=patience)


def _patience_slider(start: Scenario) -> Any:
    own = math.inf if start.patience is None else start.patience
    none = "no limit" if start.detour is None else "none"
    options = [
        (f"{each:g} min".replace("inf min", none), each) for each in sorted({*PATIENCES, own, math.inf})
    ]
    if start.detour is not None:  # the two add up, so no patience is the least
        options.insert(0, options.pop())
    return widgets.SelectionSlider(
        options=options, value=own, description="Patience", continuous_update=False, **WIDE
    )


class NewCharger:
    """The boxes that describe a charger to add. Most start at those of a middling station."""

    def __init__(self, start: Scenario) -> None:
        def usual(name: str, default: float, stations: tuple[Charger, ...] = start.chargers) -> float:
            return median_high([getattr(station, name) for station in stations] or [default])

        priced = start.candidates or start.chargers  # candidates say best what building costs
        self.boxes = {
            "power": number_box("kW", 10, usual("power", 150)),
            "setup": number_box("Setup (min)", 1, 3),
            "plugs": number_box("Plugs (0: any)", 1, 4),
            "price": number_box("Price a kWh", 0.01, usual("price", 0)),
            "efficiency": number_box("Efficiency", 0.01, usual("efficiency", 1)),
            "site_cost": number_box("Site cost", 1, usual("site_cost", 1, priced)),
            "plug_cost": number_box("Plug cost", 1, usual("plug_cost", 1, priced)),
        }

    def at(self, node: Node) -> Charger:
        """That charger at a node."""
        given = {name: box.value for name, box in self.boxes.items()}
        return Charger(node, plugs=given.pop("plugs") or None, **given)
