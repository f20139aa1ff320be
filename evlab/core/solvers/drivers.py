"""What drivers weigh beside time, and how much they will put up with."""

from typing import NamedTuple

import numpy as np

from evlab.core.kernels.plans import Plans, plan_costs
from evlab.core.model import Network, Scenario, Vehicle
from evlab.core.model.tables import Floats, Ints
from evlab.core.solvers.arrays import graphs_of
from evlab.core.solvers.planner import tree_from
from evlab.core.solvers.trips import Trips

TIE = 1e-6  # minutes by which a plan may exceed its allowance and still serve the trip


class Tariff(NamedTuple):
    """Money and distance, in one driver's minutes."""

    arc: Floats
    minute: Floats  # by charger, for each minute at the plug
    kwh: Floats  # by charger


def money_weight(scenario: Scenario, vehicle: Vehicle | None) -> float:
    """Minutes that a unit of toll or fee is worth to this driver. None is a conventional car."""
    return 1 / vehicle.value_of_time if vehicle and vehicle.value_of_time else scenario.toll_weight


def tariff_of(scenario: Scenario, vehicle: Vehicle | None) -> Tariff:
    """What this driver adds to the minutes of a plan. Energy prices weigh only with a value of time."""
    network, stations, weight = scenario.network, scenario.stations, money_weight(scenario, vehicle)
    by_arc = weight * network.toll + scenario.distance_weight * np.nan_to_num(network.length)
    return Tariff(
        by_arc, weight * stations.fee, weight * stations.price * bool(vehicle and vehicle.value_of_time)
    )


def allowances(scenario: Scenario, trips: Trips) -> Floats:
    """Minutes that each trip may lose against a conventional car; infinite where there is no limit."""
    electric = trips.vehicle < len(scenario.fleet)
    if not scenario.limits_patience:
        return np.full(len(trips), np.inf)
    minutes = np.where(electric, scenario.patience or 0.0, np.inf)
    if scenario.detour:
        network, origins, destinations = scenario.network, trips.origin[electric], trips.destination[electric]
        key = ("quickest", origins.tobytes(), destinations.tobytes())
        quickest = network.derived(key, lambda: least_costs(network, network.times(), origins, destinations))
        minutes[electric] += scenario.detour * np.where(np.isinf(quickest), 0, quickest)
    return minutes


class Drivers:
    """What sets some trips' costs apart from a conventional car's, whatever the traffic."""

    def __init__(self, scenario: Scenario, trips: Trips) -> None:
        self.trips, self.allowance = trips, allowances(scenario, trips)
        self.first_car = trips.spans.get(len(scenario.fleet), slice(len(trips), None)).start
        usual = tariff_of(scenario, None)
        self.premiums = {  # by vehicle with a value of time: its tariff, less the one that resources carry
            kind: Tariff(*map(np.subtract, tariff_of(scenario, vehicle), usual))
            for kind, vehicle in enumerate(scenario.fleet)
            if vehicle.value_of_time
        }

    def fix_costs(self, plans: Plans, kind: int) -> None:
        """Set `plans.fixed` for those of one vehicle."""
        if extra := self.premiums.get(kind):
            money = plan_costs(plans, extra.arc, extra.minute) + energy_costs(plans, extra.kwh)
            np.copyto(plans.fixed, money, where=self.trips.vehicle[plans.trip] == kind)
        plans.fixed[plans.unserved] = self.allowance[plans.trip[plans.unserved]] + TIE


def energy_costs(plans: Plans, kwh: Floats) -> Floats:
    """Each plan's cost of energy, given that of a kWh at each charger."""
    stops, owner = plans.stops, np.repeat(np.arange(len(plans.trip)), np.diff(plans.first_stop))
    by_stop = (stops["departure"] - stops["arrival"]) * kwh[stops["charger"]]
    return np.bincount(owner, by_stop, len(plans.trip)).astype(float)


def least_costs(network: Network, cost: Floats, origins: Ints, destinations: Ints) -> Floats:
    """The cost of each pair's cheapest path, with no regard for energy."""
    least, order = np.empty(len(origins)), np.argsort(origins, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(origins[order])) + 1) if len(order) else ():
        tree = tree_from(graphs_of(network)[0], cost, int(origins[rows[0]]))
        least[rows] = tree.distance[destinations[rows]]
    return least
