"""How simulated vehicles choose their way."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import cycle

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from evlab.errors import Infeasible, InputError
from evlab.kernels.battery import TINY_KWH
from evlab.kernels.plans import Plans, chosen, joined, plan_costs, room_for
from evlab.model import Scenario
from evlab.model.tables import Floats
from evlab.results import Flow
from evlab.solvers.arrays import graphs_of
from evlab.solvers.planner import tree_from
from evlab.solvers.pricing import Pricer
from evlab.solvers.solution import load_of
from evlab.solvers.trips import Trips, trips_of, vehicle_of
from evlab.verbs.routing import check_same_places, route
from evlab.verbs.simulation.world import Charge, Step, Strand

NO_PLAN = Strand("no feasible plan")


class Policy:
    """Demand as streams of arrivals. By default each trip is a stream, and each vehicle plans for itself.

    Attributes:
        trip, rate: By stream.
        passing: By stream, whether its vehicles are sure never to stop, so that a sample of them will do.
        minutes: A generous length for a trip, from which the warm-up is set.
        known_paths: If so, those not sampled are steady flow. If not, each that is counts for them too.
    """

    known_paths = False

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.trips = scenario, trips_of(scenario)
        self.trip, self.rate = np.arange(len(self.trips)), self.trips.rate
        self.passing = self.trips.vehicle == len(scenario.vehicles)
        if not self.known_paths:
            plans, rate = _fastest_plans(scenario, self.trips)
            self.minutes = _long_trip(scenario, plans, rate, scenario.network.times())

    def reset(self) -> None:
        """Forget the last replication."""

    def load(self, part: Floats) -> Floats:
        """The steady load of this part of each stream, where paths are known."""
        return np.zeros(len(self.scenario.network.time) + len(self.scenario.chargers))

    def steps(self, stream: int, initial: float) -> Iterable[Step]:
        """The fastest plan on empty roads for a vehicle with this initial charge."""
        ids, vehicle = self.scenario.network.ids, vehicle_of(self.scenario, self.trips.vehicle[stream])
        ends = ids[self.trips.origin[stream]], ids[self.trips.destination[stream]]
        try:
            trip = route(
                self.scenario, *ends, vehicle.replace(initial=initial) if vehicle else "conventional"
            )
        except Infeasible:
            return [NO_PLAN]
        return _steps_of(trip._plan, 0)


class FixedPlans(Policy):
    """Each stream follows a plan: an assignment's, or its trip's fastest on empty roads."""

    known_paths = True

    def __init__(self, scenario: Scenario, flow: Flow | None) -> None:
        super().__init__(scenario)
        if flow is None:
            (self.plans, rate), times = _fastest_plans(scenario, self.trips), scenario.network.times()
        else:
            check_same_places("policy", scenario, flow)
            if _what_plans_rest_on(flow.scenario) != _what_plans_rest_on(scenario):
                raise InputError(
                    "policy was assigned for other demand, vehicles or charging speeds. Assign this one."
                )
            self.plans, rate = flow._solution.plans, flow._solution.flow
            times = np.nan_to_num(flow._times, posinf=0)
        self.minutes = _long_trip(scenario, self.plans, rate, times)
        lost = np.setdiff1d(self.trip, self.plans.trip)
        self.trip, self.rate = np.append(self.plans.trip, lost), np.append(rate, self.trips.rate[lost])
        self.passing = np.append(np.diff(self.plans.first_stop) == 0, np.ones(len(lost), bool))

    def load(self, part: Floats) -> Floats:
        return load_of(self.scenario, self.plans, (self.rate * part)[: len(self.plans.trip)])

    def steps(self, stream: int, initial: float) -> Iterable[Step]:
        return _steps_of(self.plans, stream) if stream < len(self.plans.trip) else [NO_PLAN]


class RoundRobin(Policy):
    """Each node sends vehicles down its arcs in turn, and each vehicle charges just enough for its next arc.

    The turn goes round the arcs from which the destination can be reached. Where an arc could lead back
    to the same node, it must also bring the destination nearer, so that no vehicle circles.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        network = scenario.network
        links = csr_array((np.ones(len(network.tail)), (network.tail, network.head)), (len(network.ids),) * 2)
        component = connected_components(links, connection="strong")[1]
        self.one_way = component[network.tail] != component[network.head]
        self.useful: dict[int, np.ndarray] = {}
        self.turns: dict[tuple[int, int], Iterator[int]] = {}
        self.minutes *= 2

    def reset(self) -> None:
        self.turns.clear()

    def steps(self, stream: int, initial: float) -> Iterator[Step]:
        scenario, network = self.scenario, self.scenario.network
        node, destination = int(self.trips.origin[stream]), int(self.trips.destination[stream])
        vehicle, level = vehicle_of(scenario, self.trips.vehicle[stream]), initial
        while node != destination:
            if (arc := self._next_arc(node, destination)) is None:
                yield Strand("no road")
                return
            if vehicle:
                energy = float(network.energies(vehicle)[arc])
                if (needed := vehicle.reserve + energy) > level + TINY_KWH:
                    here = scenario.stations.at(node)
                    offers = [(scenario.chargers[row].minutes(vehicle, level, needed), row) for row in here]
                    minutes, charger = min(offers, default=(np.inf, 0))
                    if minutes == np.inf or needed > vehicle.battery:
                        yield Strand("out of charge")
                        return
                    yield Charge(charger, needed - level, minutes)
                    level = needed
                level = min(level - energy, vehicle.battery)
            yield arc
            node = int(network.head[arc])

    def _next_arc(self, node: int, destination: int) -> int | None:
        if (node, destination) not in self.turns:
            graph = graphs_of(self.scenario.network)[0]
            leaving = graph.arc[graph.first[node] : graph.first[node + 1]]
            self.turns[node, destination] = cycle(leaving[self._toward(destination)[leaving]].tolist())
        return next(self.turns[node, destination], None)

    def _toward(self, destination: int) -> np.ndarray:
        if destination not in self.useful:
            network, back = self.scenario.network, graphs_of(self.scenario.network)[1]
            tree = tree_from(back, times := network.times(), destination)
            before, after = tree.distance[network.tail], tree.distance[network.head]
            useful = (times + after < np.inf) & (self.one_way | (after < before))
            useful &= network.through[network.head] | (network.head == destination)
            reached = np.setdiff1d(np.flatnonzero(np.isfinite(tree.distance)), destination)
            useful[back.arc[tree.via[reached]]] = True  # the shortest way, even if it takes no time
            self.useful[destination] = useful
        return self.useful[destination]


def _fastest_plans(scenario: Scenario, trips: Trips) -> tuple[Plans, Floats]:
    """The fastest plan on empty roads of each trip that has one, and its demand."""
    cost = np.append(scenario.network.times(), np.ones(len(scenario.chargers)))
    plans = joined(Pricer(scenario, trips).price(room_for(0, 0, 0), cost).plans)
    plans = chosen(plans, np.argsort(plans.trip))
    return plans, trips.rate[plans.trip]


def _long_trip(scenario: Scenario, plans: Plans, rate: Floats, times: Floats) -> float:
    """The minutes within which 95% of vehicles arrive."""
    minutes = plan_costs(plans, times, np.ones(len(scenario.chargers)))
    return float(np.quantile(minutes, 0.95, weights=rate, method="inverted_cdf")) if len(rate) else 0.0


def _what_plans_rest_on(scenario: Scenario) -> tuple[object, ...]:
    """Plugs, prices and road speeds may change under a plan; these may not."""
    trips = trips_of(scenario)
    energies = [scenario.network.energies(vehicle).tobytes() for vehicle in scenario.vehicles]
    speeds = [(charger.power, charger.curve, charger.setup) for charger in scenario.chargers]
    return scenario.vehicles, energies, speeds, *(part.tobytes() for part in astuple(trips))


def _steps_of(plans: Plans, row: int) -> list[Step]:
    steps: list[Step] = plans.arcs[plans.first_arc[row] : plans.first_arc[row + 1]].tolist()
    stops = plans.stops[plans.first_stop[row] : plans.first_stop[row + 1]].tolist()
    for after, charger, arrival, departure, minutes in reversed(stops):
        steps.insert(after, Charge(charger, departure - arrival, minutes))
    return steps
