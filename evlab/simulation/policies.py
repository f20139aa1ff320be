"""Each policy as Poisson streams of like vehicles, with the plans that they set off on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.kernels.costs import Prices
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import Plans, chosen, costs_of, joined, plan_costs, room_for
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.arrays import every_resource, fixed_costs, prices_at
from evlab.core.solvers.drivers import TIE, allowances, conventional_costs, least_breaks, own_minutes
from evlab.core.solvers.patience import with_patience
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.service import need_a_charge
from evlab.core.solvers.solution import Solution, load_of
from evlab.core.solvers.trips import Trips, trips_of
from evlab.simulation.estimate import reference_flow
from evlab.simulation.kernels.state import NONE, STREAM

NAMES = ("round_robin", "shortest", "informed", "divert")


@dataclass(frozen=True)
class Policy:
    """Demand as streams: one for each plan, and then one for each trip that has none.

    Attributes:
        name: One of NAMES, or else the optimum whose plans these are.
        weighed: The scenario, with only those prices and limits that these drivers weigh.
        times: Minutes on each arc, as drivers expect them; finite on those that plans use.
        trip, rate, streams: By stream.
    """

    name: str
    scenario: Scenario
    weighed: Scenario
    times: Floats
    plans: Plans
    trip: Ints
    rate: Floats
    streams: Records

    @property
    def passing(self) -> Flags:
        """The streams whose vehicles are sure never to stop, so that a sample of them will do."""
        return self.streams["passing"]

    @cached_property
    def fixed(self) -> Flags:
        """The streams whose paths are known before they set off."""
        return ~(self.streams["asks"] | self.streams["roaming"])

    @property
    def known_paths(self) -> bool:
        """Whether those left out of a sample can be steady flow. If not, the sample counts for them too."""
        return bool(self.fixed[self.passing].all()) and self.name != "round_robin"

    @cached_property
    def searches(self) -> bool:
        """Whether any driver may search for a new plan."""
        return bool(self.streams["asks"].any() or np.isfinite(self.scenario.stations.room).any())

    @cached_property
    def long_trip(self) -> float:
        """The minutes within which 95% of vehicles arrive with no queues; twice that for round robin."""
        minutes = plan_costs(self.plans, self.times, np.ones(len(self.scenario.chargers)))
        if not len(minutes):
            return 0.0
        minutes += sum(own_minutes(self.scenario, trips_of(self.scenario), self.plans))
        most = np.quantile(minutes, 0.95, weights=self.rate[: len(minutes)], method="inverted_cdf")
        return float(most) * (2 if self.name == "round_robin" else 1)

    @cached_property
    def steady_flow(self) -> Floats:
        """By hour of the profile and arc, the flow of all passing vehicles whose paths are known."""
        scenario, plans = self.scenario, self.plans
        profile, arcs = np.array(scenario.profile or [1.0]), len(self.times)
        rate = (self.rate * (self.passing & self.fixed))[: len(plans.trip)]
        if scenario.profile is None or not congested(scenario):
            return np.outer(profile, load_of(scenario, plans, rate)[:arcs])
        # A vehicle enters each arc some hours after it sets off. Its flow is split between the nearest two.
        plan = np.repeat(np.arange(len(rate)), np.diff(plans.first_arc))
        driven = np.append(0, self.times[plans.arcs].cumsum()) / 60
        lag, late = np.divmod(driven[:-1] - driven[plans.first_arc[plan]], 1)
        by_lag = np.zeros((len(profile), arcs))
        for hours, part in ((lag, 1 - late), (lag + 1, late)):
            np.add.at(by_lag, (hours.astype(int) % len(profile), plans.arcs), rate[plan] * part)
        return np.column_stack([np.roll(profile, lag) for lag in range(len(profile))]) @ by_lag


def congested(scenario: Scenario) -> bool:
    """Whether any arc's time depends on its flow."""
    return bool((np.isfinite(scenario.network.capacity) & (scenario.network.time > 0)).any())


def empty_prices(scenario: Scenario) -> Prices:
    """The costs of roads and stations that nobody uses."""
    return prices_at(scenario, load_of(scenario, room_for(0, 0, 0), np.empty(0)), system=False)


def assigned_policy(name: str, scenario: Scenario, solution: Solution, times: Floats) -> Policy:
    """Everyone follows one of an assignment's plans."""
    used = np.flatnonzero(solution.flow)
    solution = replace(solution, plans=chosen(solution.plans, used), flow=solution.flow[used])
    return _policy(name, scenario, scenario, times, solution)


def named_policy(name: str, scenario: Scenario, deadline: Deadline, *, random_charge: bool) -> Policy:
    """One of NAMES. All but "divert" start from the trips' best plans on empty roads."""
    if name == "divert":
        return _diverting(scenario, deadline, random_charge=random_charge)
    weighed = scenario if name == "informed" else _by_time_alone(scenario, roaming=name == "round_robin")
    trips = trips_of(scenario)
    plans = _best_plans(weighed, trips, empty_prices(weighed).cost, deadline)
    solution = Solution(trips, plans, trips.rate[plans.trip], gap=0.0)
    policy = _policy(name, scenario, weighed, scenario.network.times(), solution)
    streams, passing = policy.streams, policy.passing
    if name == "round_robin":
        # No turn leads a local trip to a charger elsewhere, so it keeps its plan. Those follow single arcs.
        away = (streams["origin"] == streams["destination"]) & (
            scenario.stations.first_at[streams["origin"]] < 0
        )
        streams["roaming"] = ~away | (streams["plan"] == NONE)
        streams["plan"] = len(policy.times) + np.where(streams["roaming"], 0, 1 + streams["plan"])
        passing[:] = ~streams["electric"]
        return policy
    if name == "informed":
        has_plan = streams["plan"] != NONE
        passing &= ~(streams["unserved"] & congested(scenario))  # a jam may make their plans worth it
        streams["asks"] = has_plan if congested(scenario) else ~passing
    if random_charge:
        _plan_at_departure(policy)
    streams["allowance"] = (allowances(weighed, trips) + least_breaks(weighed, trips))[policy.trip] + TIE
    return policy


def before_giving_up(flow: Flow, deadline: Deadline, among: Flags | None = None) -> Flow:
    """The flow with the trips that its queues put off back on their best plans with no queues.

    `among` marks the trips to look at, by default all.
    """
    scenario, solution = flow.scenario, flow._solution
    plans, trips = solution.plans, solution.trips
    lost = np.bincount(plans.trip, solution.flow * plans.unserved, len(trips))
    if not len(rows := np.flatnonzero((lost > 0) & (True if among is None else among))):
        return flow
    best = _best_plans(scenario, trips.only(rows), _costs_with_no_queues(flow), deadline)
    best = chosen(best._replace(trip=rows[best.trip].astype(np.int32)), np.flatnonzero(~best.unserved))
    stays = ~(plans.unserved & np.isin(plans.trip, best.trip))
    flows = np.append(solution.flow * stays, lost[best.trip])
    return replace(flow, _solution=replace(solution, plans=joined([plans, best]), flow=flows.astype(float)))


def _diverting(scenario: Scenario, deadline: Deadline, *, random_charge: bool) -> Policy:
    """Drivers first intend the plans of the user optimum, which already share out the stations well."""
    flow, trips = reference_flow(with_patience(scenario, ample=True), deadline), trips_of(scenario)
    solution, cost = before_giving_up(flow, deadline)._solution, _costs_with_no_queues(flow)
    own = solution.trips.rate[solution.plans.trip]  # the reference may be for the busiest hour
    rates = solution.flow / own * trips.rate[solution.plans.trip]
    rates *= scenario.limits_patience | ~solution.unserved  # else a trip with no plan is stranded
    policy = assigned_policy("divert", scenario, replace(solution, flow=rates), flow._times)
    streams, plans = policy.streams, policy.plans
    most = conventional_costs(scenario, trips, cost[: len(policy.times)]) + allowances(scenario, trips) + TIE
    streams["asks"], streams["slack"] = ~policy.passing, most[policy.trip]
    if random_charge:
        _plan_at_departure(policy)
    else:
        slack = most[plans.trip] - costs_of(plans, cost, len(policy.times))
        streams["slack"][: len(slack)] = np.maximum(slack, TIE)
    return policy


def _costs_with_no_queues(flow: Flow) -> Floats:
    cost = np.append(flow._times, np.ones(len(flow.scenario.chargers))) + fixed_costs(flow.scenario)
    return every_resource(flow.scenario, cost)


def _best_plans(scenario: Scenario, trips: Trips, cost: Floats, deadline: Deadline) -> Plans:
    plans = joined(Pricer(scenario, trips, tick=deadline.tick).price(room_for(0, 0, 0), cost).plans)
    return chosen(plans, np.argsort(plans.trip))


def _plan_at_departure(policy: Policy) -> None:
    """Take away the electric streams' plans, which do not hold for a random initial charge."""
    streams, electric = policy.streams, policy.streams["electric"]
    streams["asks"] |= electric
    streams["needy"] = electric
    streams["plan"][electric], streams["unserved"], streams["kind"] = NONE, False, streams["electric_kind"]
    policy.passing[electric] = False


def twins_of(scenario: Scenario) -> Ints:
    """By kind of vehicle, the kind that makes its trips with no battery.

    The fleet's kinds are followed by the conventional car, and by a twin for each with a top speed or breaks.
    """
    restricted = np.array([bool(car.top_speed or car.breaks) for car in scenario.fleet], bool)
    conventional = len(restricted) + np.arange(1 + restricted.sum())
    return np.append(conventional[restricted * restricted.cumsum()], conventional)


def _by_time_alone(scenario: Scenario, *, roaming: bool) -> Scenario:
    vehicles = [vehicle.replace(value_of_time=None) for vehicle in scenario.vehicles]
    changes = {"toll_weight": 0, "distance_weight": 0, "vehicles": tuple(vehicles)}
    changes |= {"patience": None, "detour": None} if roaming else {}
    same = all(getattr(scenario, field) == value for field, value in changes.items())
    return scenario if same else scenario.replace(**changes)


def _policy(name: str, scenario: Scenario, weighed: Scenario, times: Floats, solution: Solution) -> Policy:
    plans, rate = solution.plans, solution.flow
    trips, conventional = trips_of(scenario), len(scenario.fleet)
    lost = np.flatnonzero(np.bincount(plans.trip, minlength=len(trips)) == 0)
    trip = np.append(plans.trip, lost).astype(np.int32)
    streams = np.zeros(len(trip), STREAM)
    streams["origin"], streams["destination"] = trips.origin[trip], trips.destination[trip]
    streams["plan"] = np.append(np.arange(len(rate)), np.full(len(lost), NONE))
    streams["unserved"][: len(rate)] = plans.unserved
    streams["electric"], streams["electric_kind"] = trips.vehicle[trip] < conventional, trips.vehicle[trip]
    streams["kind"] = np.where(
        streams["unserved"], twins_of(scenario)[trips.vehicle[trip]], trips.vehicle[trip]
    )
    streams["passing"] = np.append(np.diff(plans.first_stop) == 0, np.ones(len(lost), bool))
    streams["needy"] = need_a_charge(weighed, solution, times)[trip]
    rate = np.append(rate, trips.rate[lost])
    return Policy(name, scenario, weighed, times, plans, trip, rate, streams)
