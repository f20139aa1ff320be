"""The fleet view's sliders and boxes, and what they mean."""

import math
from dataclasses import replace
from statistics import median_low
from typing import Any

import ipywidgets as widgets

from evlab.core.errors import InputError, choice, count
from evlab.core.model import Charger, Node, Scenario
from evlab.explorer.edits import Edits, minutes_a_mile
from evlab.explorer.widgets import NARROW, WIDE, slider

OPTIMA = ("user", "system")
PATIENCES = (0, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)  # minutes


class Sliders:
    """The controls whose every change is solved."""

    def __init__(self, start: Scenario, optimum: str, subflows: int | None) -> None:
        choice("optimum", optimum, OPTIMA)
        subflows = 0 if subflows is None else count("subflows", subflows)
        self._eg = eg = minutes_a_mile(start)
        self.demand = slider("Demand ×", 1, 0.05, 3, 0.05)
        self.electric = slider("Electric share", min(start.total_share, 1), 0, 1, 0.01, ".0%")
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
        driven = start.rates > 0
        one_pair = driven.any() and not any(
            ends[driven].std() for ends in (start.origins, start.destinations)
        )
        if not one_pair or len(start.fleet) > 1:  # the paper's subflows are parts of one trip
            if subflows:
                raise InputError("subflows needs one origin, one destination and one vehicle type.")
            self.subflows.disabled, self.subflows.layout.display = True, "none"
        order = "demand", "electric", "speed", "patience", "winter", "price", "optimum", "subflows"
        self.at_start: dict[Any, Any] = {getattr(self, name): getattr(self, name).value for name in order}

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


class NewCharger(widgets.HBox):
    """The boxes that describe a charger to add. Some start at those of a middling station."""

    def __init__(self, start: Scenario) -> None:
        def usual(name: str, default: float) -> float:
            return median_low([getattr(charger, name) for charger in start.chargers] or [default])

        self.power = widgets.FloatText(usual("power", 150), description="kW", step=10, **NARROW)
        self.setup = widgets.FloatText(3, description="Setup (min)", **NARROW)
        self.plugs = widgets.IntText(4, description="Plugs (0: any)", **NARROW)
        self.price = widgets.FloatText(usual("price", 0), description="Price a kWh", step=0.01, **NARROW)
        self.efficiency = widgets.FloatText(
            usual("efficiency", 1), description="Efficiency", step=0.01, **NARROW
        )
        boxes = [self.power, self.setup, self.plugs, self.price, self.efficiency]
        super().__init__(boxes, layout={"flex_flow": "row wrap"})

    def at(self, node: Node) -> Charger:
        """That charger at a node."""
        figures = self.power.value, self.setup.value, self.plugs.value or None, self.price.value
        return Charger(node, *figures, efficiency=self.efficiency.value)
