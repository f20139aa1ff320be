"""What drivers weigh beside time, and how much they will put up with."""

from functools import partial
from typing import NamedTuple

import numpy as np

from evlab.core.kernels.battery import Battery, rests_of
from evlab.core.kernels.plans import Plans, plan_costs
from evlab.core.model import Network, Scenario, Vehicle
from evlab.core.model.tables import Floats, Ints
from evlab.core.solvers.arrays import battery_of, graphs_of
from evlab.core.solvers.planner import quickest_breaks, tree_from
from evlab.core.solvers.trips import Trips, vehicle_of
from evlab.core.solvers.workers import Workers

TIE = 1e-6  # minutes by which a plan may exceed its allowance and still serve the trip
ARCS_A_JOB = 500_000  # trees × arcs for a thread to take at once


class Tariff(NamedTuple):
    """What money, distance and a top speed add to the minutes of one driver's plan."""

    arc: Floats
    minute: Floats  # by charger, for each minute at the plug
    kwh: Floats  # by charger


NO_TARIFF = Tariff(*np.zeros((3, 1)))


def money_weight(scenario: Scenario, vehicle: Vehicle | None) -> float:
    """Minutes that a unit of toll or fee is worth to this driver. None is a conventional car."""
    return 1 / vehicle.value_of_time if vehicle and vehicle.value_of_time else scenario.toll_weight


def tariff_of(scenario: Scenario, vehicle: Vehicle | None) -> Tariff:
    """What this driver adds to the minutes of a plan. Energy prices weigh only with a value of time."""
    network, stations, weight = scenario.network, scenario.stations, money_weight(scenario, vehicle)
    by_arc = weight * network.toll + scenario.distance_weight * np.nan_to_num(network.length)
    by_kwh = weight * stations.price * bool(vehicle and vehicle.value_of_time)
    return Tariff(by_arc + network.extra_times(vehicle), weight * stations.fee, by_kwh)


def allowances(scenario: Scenario, trips: Trips) -> Floats:
    """Minutes that each trip may lose against a conventional vehicle; infinite where there is no limit."""
    if not scenario.limits_patience:
        return np.full(len(trips), np.inf)
    minutes = np.where(trips.vehicle < len(scenario.fleet), scenario.patience or 0.0, np.inf)
    return minutes + scenario.detour * quickest_times(scenario, trips) if scenario.detour else minutes


def quickest_times(scenario: Scenario, trips: Trips) -> Floats:
    """Each electric trip's least minutes of driving on empty roads. It is 0 for others, or with no road."""
    minutes = _least_at_top_speed(scenario, trips, scenario.network.times())
    return np.where(np.isinf(minutes), 0, minutes)


def least_breaks(scenario: Scenario, trips: Trips) -> Floats:
    """The minutes of breaks on each trip's quickest path. Only a plan with a ferry can have fewer."""
    minutes = np.zeros(len(trips))
    if any(vehicle.breaks for vehicle in scenario.fleet):
        quickest = quickest_times(scenario, trips)
        for kind, rows in trips.spans.items():
            if (vehicle := vehicle_of(scenario, kind)) and vehicle.breaks:
                minutes[rows] = vehicle.breaks.needed(quickest[rows])
                if scenario.network.ferries.any():
                    ends = trips.origin[rows], trips.destination[rows]
                    minutes[rows] = quickest_breaks(scenario, vehicle, *ends)
    return minutes


def conventional_costs(scenario: Scenario, trips: Trips, cost: Floats) -> Floats:
    """What each electric trip would cost with no battery, given the cost of each arc. It is 0 for any other.

    The conventional vehicle keeps the top speed, and takes the breaks that its quickest time needs.
    """
    return _least_at_top_speed(scenario, trips, cost) + least_breaks(scenario, trips)


def _least_at_top_speed(scenario: Scenario, trips: Trips, cost: Floats) -> Floats:
    network, least = scenario.network, np.zeros(len(trips))
    empty = np.array_equal(cost, network.times())  # then many callers ask, so the answer is kept
    for top_speed, vehicle in {vehicle.top_speed: vehicle for vehicle in scenario.fleet}.items():
        rows = np.array([*(part.top_speed == top_speed for part in scenario.fleet), False])[trips.vehicle]
        ends = trips.origin[rows], trips.destination[rows]
        find = partial(least_costs, network, cost + network.extra_times(vehicle), *ends)
        key = ("quickest", top_speed, *(end.tobytes() for end in ends))
        least[rows] = network.derived(key, find) if empty else find()
    return least


def own_minutes(scenario: Scenario, trips: Trips, plans: Plans) -> tuple[Floats, Floats]:
    """By plan: the minutes that its vehicle's top speed adds, and those that it rests by the roadside."""
    slower, rests = np.zeros((2, len(plans.trip)))
    for kind, vehicle in enumerate(scenario.fleet):
        if vehicle.top_speed or vehicle.breaks:
            own = trips.vehicle[plans.trip] == kind
            slower[own] = _on_arcs(scenario, plans, scenario.network.extra_times(vehicle))[own]
            rests[own] = rests_of(battery_of(scenario, vehicle), plans)[own]
    return slower, np.where(plans.unserved, least_breaks(scenario, trips)[plans.trip], rests)


def _on_arcs(scenario: Scenario, plans: Plans, cost: Floats) -> Floats:
    return plan_costs(plans, cost, np.zeros(len(scenario.chargers)))


class Drivers:
    """The costs of some trips that no traffic changes, beyond those that the resources charge to everyone.

    Attributes:
        allowance: By trip.
        breaks: By trip: the minutes of breaks on its quickest path.
        owed: By trip: minutes of breaks that every plan takes.
        slower: By vehicle that has a top speed: the minutes that this adds to each arc.
        premiums: By vehicle that has a top speed or a value of time: its tariff less a conventional car's.
    """

    def __init__(self, scenario: Scenario, trips: Trips) -> None:
        self.scenario, self.trips = scenario, trips
        self.allowance, self.breaks = allowances(scenario, trips), least_breaks(scenario, trips)
        self.owed = self.breaks * (not scenario.network.ferries.any())
        self.first_car = trips.spans.get(len(scenario.fleet), slice(len(trips), None)).start
        usual, fleet = tariff_of(scenario, None), list(enumerate(scenario.fleet))
        extras = {kind: scenario.network.extra_times(vehicle) for kind, vehicle in fleet}
        self.slower = {kind: minutes for kind, minutes in extras.items() if minutes.any()}
        self.premiums = {
            kind: Tariff(*map(np.subtract, tariff_of(scenario, vehicle), usual))
            for kind, vehicle in fleet
            if vehicle.value_of_time or kind in self.slower
        }

    def fix_costs(self, plans: Plans, kind: int) -> None:
        """Set `plans.fixed` for those of one vehicle: its premium and rests, or the cost of giving up."""
        scenario, fixed = self.scenario, np.zeros(len(plans.trip))
        if not len(fixed) or not (vehicle := vehicle_of(scenario, kind)):
            return
        if extra := self.premiums.get(kind):
            fixed += plan_costs(plans, extra.arc, extra.minute) + energy_costs(plans, extra.kwh)
        if vehicle.breaks:
            fixed += rests_of(battery_of(scenario, vehicle), plans)
        if plans.unserved.any():
            slower = _on_arcs(scenario, plans, self.slower[kind]) if kind in self.slower else 0.0
            giving_up = self.allowance[plans.trip] + TIE + self.breaks[plans.trip] + slower
            fixed = np.where(plans.unserved, giving_up, fixed)
        np.copyto(plans.fixed, fixed, where=self.trips.vehicle[plans.trip] == kind)


def energy_costs(plans: Plans, kwh: Floats) -> Floats:
    """Each plan's cost of energy, given that of a kWh at each charger."""
    stops, owner = plans.stops, np.repeat(np.arange(len(plans.trip)), np.diff(plans.first_stop))
    by_stop = (stops["departure"] - stops["arrival"]) * kwh[stops["charger"]]
    return np.bincount(owner, by_stop, len(plans.trip)).astype(float)


def least_costs(network: Network, cost: Floats, origins: Ints, destinations: Ints) -> Floats:
    """The cost of each pair's cheapest path, with no regard for energy."""
    least, order, graph = np.empty(len(origins)), np.argsort(origins, kind="stable"), graphs_of(network)[0]
    groups = np.split(order, np.flatnonzero(np.diff(origins[order])) + 1) if len(order) else []
    step = 1 + ARCS_A_JOB // len(cost)

    def find(first: int) -> None:
        for rows in groups[first : first + step]:
            ends = destinations[rows]
            least[rows] = tree_from(graph, cost, int(origins[rows[0]]), *ends.tolist()).distance[ends]

    Workers.current().map(find, range(0, len(groups), step), small=len(groups) <= step)
    return least


def least_energies(network: Network, battery: Battery, trips: Trips) -> Floats:
    """The least kWh that each trip can use on any road, however slow."""
    level, ends = battery.potential, (trips.origin, trips.destination)
    levelled = np.maximum(battery.energy + level[network.tail] - level[network.head], 0)
    key = ("thriftiest", *(part.tobytes() for part in (levelled, *ends)))
    return (
        network.derived(key, partial(least_costs, network, levelled, *ends)) - level[ends[0]] + level[ends[1]]
    )
