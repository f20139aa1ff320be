"""The explorer's view of one trip."""

from collections.abc import Callable
from functools import partial

import ipywidgets as widgets
from matplotlib.figure import Figure

from evlab.core.errors import InputError, warn
from evlab.core.model import Scenario, Vehicle
from evlab.core.results import Trip
from evlab.core.routing import route
from evlab.explorer.answer import minutes_of
from evlab.explorer.edits import Edits
from evlab.explorer.fleet import FleetView
from evlab.explorer.view import View
from evlab.explorer.widgets import WIDE, NodeBox, html_table, percent_slider, row
from evlab.explorer.worker import EXPECTED, Worker
from evlab.viz.figures import plot_battery
from evlab.viz.layers import Layers, layers_of
from evlab.viz.theme import png_tag

STOP_COLUMNS = {
    "node": "Stop",
    "energy": "kWh",
    "wait": "Wait (min)",
    "minutes": "Plug (min)",
    "cost": "Cost",
}


class TripView(View):
    """One vehicle in the fleet view's scenario."""

    def __init__(self, fleet: FleetView, worker: Worker, on_change: Callable[[], None]) -> None:
        super().__init__(worker, on_change)
        self.fleet, start = fleet, fleet.edits.start
        self._trip: Trip | None = None
        self._edits: Edits | None = None  # the fleet view's, at the last refresh
        self._lacked_traffic = False
        ends = (
            (start.origins[0], start.destinations[0]) if len(start.rates) else (0, len(start.network.ids) - 1)
        )
        self.origin = NodeBox("From", start, ends[0])
        self.destination = NodeBox("To", start, ends[1])
        kinds = [(name, kind) for kind, name in enumerate(start.vehicle_names)]
        self.vehicle = widgets.Dropdown(options=kinds, description="Vehicle", **WIDE)
        self.initial = percent_slider("Start charge (%)", 1)
        self.traffic = widgets.Checkbox(False, description="In the fleet's traffic and queues", indent=False)
        self._take_vehicles_charge()
        self.vehicle.observe(lambda _: self._take_vehicles_charge(), "value")
        controls = self.origin, self.destination, self.vehicle, self.initial, self.traffic
        for control in controls:
            control.observe(lambda _: self.refresh(), "value")
        self.children = [row(*controls)]

    @property
    def trip(self) -> Trip | None:
        """The present setting's plan, once it is found."""
        self.follow_fleet()
        self.worker.wait()
        return None if self.stale else self._trip

    def follow_fleet(self) -> None:
        """Plan again if the fleet view has changed since the last time."""
        if self._edits is not self.fleet.edits or (self._lacked_traffic and not self.fleet.stale):
            self.refresh()

    def refresh(self) -> None:
        """Plan the trip, and show it."""
        with self.worker.lock:
            self._edits, self._lacked_traffic = self.fleet.edits, self.traffic.value and self.fleet.stale
            self.worker.start("Planning", partial(self._planned, self._edits))
            self.outdate()

    def _car(self, scenario: Scenario) -> Vehicle | None:
        return (*scenario.vehicles, None)[self.vehicle.value]

    def _take_vehicles_charge(self) -> None:
        car = self._car(self.fleet.edits.start)
        self.initial.disabled = car is None
        if car:
            self.initial.value = 100 * (car.start / car.battery)

    def _planned(self, edits: Edits) -> Callable[[], None]:
        """Plan in the background, and return the function that shows the plan."""
        try:
            trip = self._route(edits.scenario)
        except EXPECTED as error:
            warn(str(error))
            return partial(self._take, None, layers_of(edits.scenario), "")
        if trip.note:
            warn(trip.note)
        return partial(self._take, trip, layers_of(trip), _numbers(trip))

    def _route(self, scenario: Scenario) -> Trip:
        traffic = self.fleet.flow if self.traffic.value else None
        if self.traffic.value and traffic is None:
            raise InputError("There is no traffic to drive in: the fleet view has no answer at its setting.")
        car = self._car(scenario)
        if car and self.initial.value != 100 * (car.start / car.battery):
            car = car.replace(initial=round(self.initial.value / 100 * car.battery, 9))
        return route(
            scenario, self.origin.node, self.destination.node, car or "conventional", traffic=traffic
        )

    def _take(self, trip: Trip | None, layers: Layers, numbers: str) -> None:
        self._trip = trip
        self.show(layers, numbers)


def _numbers(trip: Trip) -> str:
    """The trip's minutes and stops, and its battery's level."""
    totals = html_table(["", "Minutes"], minutes_of(trip, trip.total_time).items())
    stops = trip.stops
    stops["node"] = stops.get("name", stops["node"]).astype(str)
    stops = stops[list(STOP_COLUMNS)].itertuples(index=False)
    picture = ""
    if trip.vehicle:
        figure = Figure((4.0, 3.2), dpi=170, layout="constrained")
        plot_battery(trip, figure.subplots())
        picture = png_tag(figure, "The battery's level along the trip", 340)
    return totals + html_table(list(STOP_COLUMNS.values()), stops) + picture
