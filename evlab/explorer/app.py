"""The explorer as a whole: its views, its map, and the way back to code."""

from html import escape
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from evlab.errors import InputError
from evlab.explorer.fleet import FleetView
from evlab.explorer.parts import CSS, WIDE, button, paragraph, row
from evlab.explorer.trip import TripView
from evlab.model import Scenario
from evlab.model.scenario import checked_scenario
from evlab.results import Flow, Trip

FLEET, TRIP = 0, 1  # tabs


def explore(scenario: Scenario) -> "Explorer":
    """A widget in which to change demand and chargers, and watch flows and single trips respond.

    Keep it in a variable: its `scenario`, `flow`, `trip` and `code` hold whatever was found by hand.
    """
    return Explorer(checked_scenario(scenario))


class Explorer(widgets.VBox):
    """The result of `evlab.explore`."""

    def __init__(self, start: Scenario) -> None:
        self._map: Any = None
        self._fleet = FleetView(start, self._update)
        self._trip = TripView(self._fleet, self._update_map)
        self._code, self._saved = widgets.HTML(), widgets.HTML()
        self._path = widgets.Text("explored.toml", description="File", **WIDE)
        keep = widgets.VBox([self._code, row(self._path, button("Save", self._save)), self._saved])
        self._tabs = widgets.Tab([self._fleet, self._trip, keep], titles=["Fleet", "Trip", "Keep"])
        self._tabs.selected_index = FLEET if start.rates.any() else TRIP
        self._tabs.observe(lambda _: self._update(), "selected_index")
        below = []
        if start.network.geographic and find_spec("ipyleaflet"):
            from evlab.explorer.leaflet import StreetMap

            self._map = StreetMap(start.network, self._pick)
            self._ends = cycle([self._trip.origin, self._trip.destination])
            self._fleet.node.observe(lambda _: self._update_map(), "value")
            hint = "Click the map to pick a charger's node or, in the trip view, From and then To."
            below = [widgets.HTML(paragraph(hint)), self._map.widget]
        elif start.network.geographic:
            below = [widgets.HTML(paragraph("For a street map, install evlab's geo extra."))]
        super().__init__([widgets.HTML(CSS), self._tabs, *below])
        for name in ("evlab", "tex2jax_ignore", "mathjax_ignore"):
            self.add_class(name)
        self._fleet.refresh()

    @property
    def scenario(self) -> Scenario:
        """The scenario as the controls now have it, feasible or not."""
        return self._fleet.scenario

    @property
    def flow(self) -> Flow | None:
        """Its assignment, or None if it has none."""
        return self._fleet.flow

    @property
    def trip(self) -> Trip | None:
        """The trip view's plan, or None if it has none."""
        if self._trip.trip is None or self._trip.trip.scenario is not self.scenario:
            self._trip.refresh()
        return self._trip.trip

    @property
    def code(self) -> str:
        """Python that makes the current scenario from the starting one."""
        return self._fleet.edits.code

    def _update(self) -> None:
        """Bring what is on show up to date. The trip view waits until it is opened."""
        hint = "The explorer's .scenario is the current scenario. This code makes it from the starting one:"
        self._code.value = f"{paragraph(hint)}<pre>{escape(self.code)}</pre>"
        if self._tabs.selected_index == TRIP:
            self._trip.refresh()
        else:
            self._update_map()

    def _update_map(self) -> None:
        if self._map and self._tabs.selected_index == TRIP:
            self._map.show(
                self.scenario, self._trip.trip, [self._trip.origin.value, self._trip.destination.value]
            )
        elif self._map:
            self._map.show(self.scenario, self.flow, [self._fleet.node.value])

    def _pick(self, node: int) -> None:
        (next(self._ends) if self._tabs.selected_index == TRIP else self._fleet.node).value = node

    def _save(self) -> None:
        try:
            if Path(self._path.value).exists():
                raise InputError(f"{self._path.value} exists. Choose another name.")
            self._saved.value = paragraph(
                f"Saved {self.scenario.save(self._path.value)}. Open it with evlab.load."
            )
        except (InputError, OSError) as error:
            self._saved.value = paragraph(str(error), problem=True)
