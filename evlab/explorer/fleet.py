"""The explorer's view of the whole demand."""

from collections.abc import Callable
from functools import partial

import ipywidgets as widgets
import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.explorer.edits import Edits, minutes_a_mile
from evlab.explorer.parts import NARROW, WIDE, Panel, button, html_table, node_menu, row, slider
from evlab.model import Scenario
from evlab.results import Flow
from evlab.solvers.trips import trips_of
from evlab.verbs.assignment import assign
from evlab.viz.drawing import map_size
from evlab.viz.figures import plot_flow

GAP = 1e-6
SECONDS = 30.0
STATIONS_SHOWN = 8


class FleetView(widgets.VBox):
    """Controls for demand and chargers, and the assignment that they give."""

    def __init__(self, start: Scenario, on_change: Callable[[], None]) -> None:
        self.edits, self.scenario, self.on_change = Edits(start), start, on_change
        self.flow: Flow | None = None
        self._last: Flow | None = None  # the warm start, which outlives an infeasible setting
        self._baseline: Flow | None = None
        self._eg, self._resetting = minutes_a_mile(start), False

        self.demand = slider("Demand ×", 1, 0.05, 3, 0.05)
        self.electric = slider("Electric share", min(start.electric_share, 1), 0, 1, 0.01, ".0%")
        self.speed = (
            slider("e·g (min/mi)", self._eg, min(0.1, self._eg), max(10, self._eg), 0.1, ".1f")
            if self._eg
            else slider("Power ×", 1, 0.1, 3, 0.1, ".1f")
        )
        self.subflows = slider("N (0: fluid)", 0, 0, 50, 1, ".0f")
        self.optimum = widgets.Dropdown(options=["system", "user"], description="Optimum", **WIDE)
        self.electric.disabled = self.speed.disabled = not start.vehicles
        self.subflows.disabled = not start.rates.any() or len(trips_of(start)) > 1
        self._settings = {
            each: each.value for each in (self.demand, self.electric, self.speed, self.subflows, self.optimum)
        }
        for control in self._settings:
            control.observe(self._on_control, "value")

        self.node = node_menu("At node", start.network, next(iter(start.charger_nodes), 0), NARROW)
        self.power = widgets.FloatText(150, description="kW", step=10, **NARROW)
        self.setup = widgets.FloatText(3, description="Setup (min)", **NARROW)
        self.plugs = widgets.IntText(4, description="Plugs (0: any)", **NARROW)
        actions: dict[str, Callable[[], None]] = {
            "Add charger": self.add_charger,
            "Remove charger": partial(self._edit, Edits.remove_charger),
            "Add plug": partial(self._edit, Edits.add_plugs, 1),
            "Remove plug": partial(self._edit, Edits.add_plugs, -1),
            "Reset": self.reset,
        }
        self.buttons = {name: button(name, action) for name, action in actions.items()}
        self.panel = Panel()
        chargers = row(self.node, self.power, self.setup, self.plugs)
        super().__init__([row(*self._settings), chargers, row(*self.buttons.values()), self.panel])

    def add_charger(self) -> None:
        """Add the charger that the boxes describe."""
        self._edit(Edits.add_charger, self.power.value, self.setup.value, self.plugs.value or None)

    def reset(self) -> None:
        """Go back to the starting scenario."""
        self.edits, self._resetting = Edits(self.edits.start), True
        for control, value in self._settings.items():
            control.value = value
        self._resetting = False
        self.refresh()

    def _on_control(self, _: object) -> None:
        if not self._resetting:
            self.refresh()

    def _edit(self, change: Callable[..., None], *arguments: object) -> None:
        try:
            change(self.edits, self.scenario.network.ids[self.node.value], *arguments)
        except InputError as error:
            self.panel.say(str(error), problem=True)
        else:
            self.refresh()

    def refresh(self) -> None:
        """Solve the current setting from the last answer, and show it."""
        power = self._eg / self.speed.value if self._eg else self.speed.value
        scales = {"demand": self.demand, "power": self.speed, "electric": self.electric}
        self.edits.scales = {
            name: power if name == "power" else control.value
            for name, control in scales.items()
            if control.value != self._settings[control]
        }
        self.scenario, self.flow = self.edits.scenario, None
        self.panel.say("Solving…")
        with self.panel.reporting():
            flow = assign(
                self.scenario,
                self.optimum.value,
                gap=GAP,
                subflows=int(self.subflows.value) or None,
                start=self._last,
                time_limit=SECONDS,
                progress=False,
            )
            self.flow = self._last = flow
            if self.scenario is self.edits.start and self._baseline is None:
                self._baseline = flow
            self.panel.draw(
                map_size(self.scenario.network), lambda figure: plot_flow(flow, ax=figure.subplots())
            )
            self.panel.numbers.value = html_table(self._totals(flow)) + html_table(self._stations(flow))
        self.on_change()

    def _totals(self, flow: Flow) -> pd.DataFrame:
        parts = {
            "Trip": "mean_time",
            "Driving": "driving_time",
            "Charging": "charging_time",
            "Waiting": "waiting_time",
        }
        start, now = (
            np.array([getattr(f, name, np.nan) for name in parts.values()]) for f in (self._baseline, flow)
        )
        return pd.DataFrame(
            {"Minutes a vehicle": list(parts), "Start": start, "Now": now, "Change": _signed(now - start)}
        )

    def _stations(self, flow: Flow) -> pd.DataFrame:
        """The stations at the chosen node, then the busiest."""
        stations = flow.stations.assign(at=flow.scenario.charger_nodes)
        change = stations.groupby("at")["load"].transform("sum") * (1 if self._baseline else np.nan)
        if self._baseline:
            before = self._baseline.stations.groupby(self._baseline.scenario.charger_nodes)["load"].sum()
            change -= stations["at"].map(before).fillna(0)
        shown = stations.assign(chosen=stations["at"] == self.node.value, change=_signed(change.to_numpy()))
        shown = shown.sort_values(["chosen", "utilisation", "load"], ascending=False).head(STATIONS_SHOWN)
        shown["plugs"] = shown["plugs"].map("{:.0f}".format).replace("inf", "any")
        columns = {
            "name": "Station",
            "plugs": "Plugs",
            "load": "Busy",
            "change": "Change",
            "wait": "Wait (min)",
        }
        return shown[list(columns)].rename(columns=columns)


def _signed(changes: np.ndarray) -> list[str]:
    return ["" if np.isnan(change) or abs(change) < 0.005 else f"{change:+,.2f}" for change in changes]
