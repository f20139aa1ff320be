"""The explorer's view of one trip."""

from collections.abc import Callable

import ipywidgets as widgets
import pandas as pd

from evlab.errors import InputError
from evlab.explorer.fleet import FleetView
from evlab.explorer.parts import WIDE, Panel, html_table, node_menu, row, slider
from evlab.results import Trip
from evlab.solvers.trips import vehicle_of
from evlab.verbs.routing import route
from evlab.viz.figures import plot_trip


class TripView(widgets.VBox):
    """One vehicle in the fleet view's scenario."""

    def __init__(self, fleet: FleetView, on_change: Callable[[], None]) -> None:
        self.fleet, self.on_change, start = fleet, on_change, fleet.scenario
        self.trip: Trip | None = None
        ends = (
            (start.origins[0], start.destinations[0]) if len(start.rates) else (0, len(start.network.ids) - 1)
        )
        self.origin = node_menu("From", start.network, ends[0])
        self.destination = node_menu("To", start.network, ends[1])
        kinds = [(name, kind) for kind, name in enumerate(start.vehicle_names)]
        self.vehicle = widgets.Dropdown(options=kinds, description="Vehicle", **WIDE)
        self.initial = slider("Initial charge", 1, 0, 1, 0.01, ".0%")
        self.traffic = widgets.Checkbox(False, description="In the fleet's traffic and queues", **WIDE)
        self.panel = Panel()
        self._take_vehicles_charge()
        controls = self.origin, self.destination, self.vehicle, self.initial, self.traffic
        self.vehicle.observe(lambda _: self._take_vehicles_charge(), "value")
        for control in controls:
            control.observe(lambda _: self.refresh(), "value")
        super().__init__([row(*controls), self.panel])

    def _take_vehicles_charge(self) -> None:
        car = vehicle_of(self.fleet.scenario, self.vehicle.value)
        self.initial.disabled = car is None
        if car:
            self.initial.value = car.start / car.battery

    def refresh(self) -> None:
        """Plan the trip, and show it."""
        scenario, self.trip = self.fleet.scenario, None
        with self.panel.reporting():
            if self.traffic.value and self.fleet.flow is None:
                raise InputError(
                    "There is no traffic to drive in: the fleet view has no answer at its setting."
                )
            car = vehicle_of(scenario, self.vehicle.value)
            if car and self.initial.value != car.start / car.battery:
                car = car.replace(initial=round(self.initial.value * car.battery, 9))
            origin, destination = (
                scenario.network.ids[menu.value] for menu in (self.origin, self.destination)
            )
            traffic = self.fleet.flow if self.traffic.value else None
            self.trip = trip = route(scenario, origin, destination, car or "conventional", traffic=traffic)
            self.panel.draw((9.6, 3.8), lambda figure: plot_trip(trip, figure=figure))
            minutes = [trip.total_time, trip.driving_time, trip.charging_time, trip.waiting_time]
            totals = pd.DataFrame({"": ["Trip", "Driving", "Charging", "Waiting"], "Minutes": minutes})
            columns = {
                "node": "Stop",
                "energy": "kWh",
                "wait": "Wait (min)",
                "minutes": "Plug (min)",
                "cost": "Cost",
            }
            self.panel.numbers.value = html_table(totals) + html_table(
                trip.stops[list(columns)].rename(columns=columns)
            )
        self.on_change()
