"""The explorer as a whole: its views, its map, and the way back to code."""

from html import escape
from itertools import cycle
from pathlib import Path
from threading import RLock

import ipywidgets as widgets
from IPython import get_ipython

from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.results import Flow, Trip
from evlab.core.solvers.patience import DETOUR, PATIENCE
from evlab.explorer.controls import Sliders
from evlab.explorer.fleet import FleetView
from evlab.explorer.trip import TripView
from evlab.explorer.widgets import CSS, WIDE, button, paragraph, row
from evlab.explorer.worker import Worker
from evlab.viz.layers import Layers
from evlab.viz.maps import BACKGROUND, Background, live_map

FLEET, TRIP = 0, 1  # tabs
ASSUMED = f".replace(patience={PATIENCE:g}, detour={DETOUR:g})"


def explore(
    scenario: Scenario,
    optimum: str = "user",
    *,
    subflows: int | None = None,
    background: Background = BACKGROUND,
) -> "Explorer":
    """A widget in which to change demand, drivers and chargers, and watch flows and single trips respond.

    In Jupyter it appears at once, and solves in the background.

    Args:
        scenario: The scenario to start from.
        optimum: The optimum that it opens on: "user" or "system".
        subflows: The paper's N, the number of equal parts in which the demand is routed. It needs one
            origin, one destination and one vehicle type. By default the flow splits freely.
        background: The street map on offer, as for `evlab.viz.save_map`.

    Returns:
        The widget. Keep it in a variable: its `scenario`, `flow`, `trip` and `code` hold whatever was found
        by hand. `flow` and `trip` wait for a solve that is under way.

    Raises:
        InputError: `scenario` is not one, it cannot have subflows, or the optimum or background is unknown.

    >>> import evlab
    >>> round(evlab.explore(evlab.examples.seven_node(), "system", subflows=10).flow.mean_time, 2)
    31.53
    """
    explorer = Explorer(scenario, Sliders(checked_scenario(scenario), optimum, subflows), background)
    if get_ipython() is None:  # a script could end in the middle of the solve, and nobody is watching
        explorer._fleet.worker.wait()
        explorer._trip.worker.wait()
    return explorer


class Explorer(widgets.VBox):
    """The result of `evlab.explore`."""

    def __init__(self, start: Scenario, settings: Sliders, background: Background) -> None:
        lock = RLock()
        self._map = live_map(start, background=background)
        self._map.layout.flex, self._map.layout.min_width = "1 1 480px", "0"
        self._map.on_click(self._pick)
        self._drawn: Layers | None = None
        self._fleet = FleetView(start, settings, Worker(lock), self._update)
        self._trip = TripView(self._fleet, Worker(lock), self._update)
        self._ends = cycle([self._trip.origin, self._trip.destination])

        self._code, self._saved = widgets.HTML(), widgets.HTML()
        self._path = widgets.Text("explored.toml", description="File", **WIDE)
        keep = widgets.VBox([self._code, row(self._path, button("Save", self._save)), self._saved])
        self._tabs = widgets.Tab([self._fleet, self._trip, keep], titles=["Fleet", "Trip", "Keep"])
        self._tabs.selected_index = FLEET if start.rates.any() else TRIP
        self._tabs.observe(lambda _: self._update(), "selected_index")
        self._status = widgets.VBox()
        self._side = widgets.VBox(layout={"flex": "0 0 350px", "margin": "0 0 0 12px"})
        self._answer = row(self._map, self._side)
        super().__init__([widgets.HTML(CSS), self._tabs, self._status, self._answer])
        for name in ("evlab", "tex2jax_ignore", "mathjax_ignore"):
            self.add_class(name)
        self._fleet.refresh()

    @property
    def scenario(self) -> Scenario:
        """The scenario as the controls now have it, feasible or not."""
        return self._fleet.edits.scenario

    @property
    def flow(self) -> Flow | None:
        """Its assignment, or None if none was found. An assumed patience is in `flow.scenario`."""
        return self._fleet.flow

    @property
    def trip(self) -> Trip | None:
        """The trip view's plan, or None if it has none."""
        return self._trip.trip

    @property
    def code(self) -> str:
        """Python that makes `changed` from the starting `scenario`, and then the `flow` that is on show."""
        self._fleet.worker.wait()
        return self._code_so_far()

    def _code_so_far(self) -> str:
        lines = ["import evlab", self._fleet.edits.code]
        if flow := self._fleet.flow_on_show:
            assumed = "" if flow.scenario is self.scenario else ASSUMED
            options = ", ".join(f"{name}={value!r}" for name, value in self._fleet.settings.options.items())
            lines.append(f"flow = evlab.assign(changed{assumed}, {options})")
        return "\n".join(lines)

    def _update(self) -> None:
        """Bring what is on show up to date. The trip view waits until it is opened."""
        with self._fleet.worker.lock:
            hint = "This code gives the figures below, from the scenario that you began with:"
            self._code.value = f"{paragraph(hint)}<pre>{escape(self._code_so_far())}</pre>"
            view: FleetView | TripView = self._fleet
            boxes = [self._fleet.node]
            if self._tabs.selected_index == TRIP:
                view, boxes = self._trip, [self._trip.origin, self._trip.destination]
                view.follow_fleet()
            if view.layers is not None and view.layers is not self._drawn:
                self._drawn = view.layers
                self._map.show(view.layers)
            self._map.mark([position for box in boxes if (position := box.found) is not None])
            self._status.children, self._side.children = [view.worker], [view.numbers]
            # Old numbers must not pass for new ones.
            (self._answer.add_class if view.stale else self._answer.remove_class)("evlab-stale")

    def _pick(self, position: int) -> None:
        (next(self._ends) if self._tabs.selected_index == TRIP else self._fleet.node).pick(position)

    def _save(self) -> None:
        """Save the scenario that was solved. It has no optimum or N, so a comment in the file gives those."""
        flow = self.flow
        try:
            if Path(self._path.value).expanduser().exists():
                raise InputError(f"{self._path.value} exists. Choose another name.")
            path = (flow.scenario if flow else self.scenario).save(self._path.value)
            text = f"Saved {path}. Open it with evlab.load."
            if flow:
                flags = " ".join(f"--{name} {value}" for name, value in self._fleet.settings.options.items())
                how = f'In its folder, this gives the figures on show: evlab assign "{path.name}" {flags}'
                with path.open("a", encoding="utf-8") as file:
                    file.write(f"\n# {how}\n")
                text += f" {how}"
            self._saved.value = paragraph(text)
        except (InputError, OSError) as error:
            self._saved.value = paragraph(str(error), problem=True)
