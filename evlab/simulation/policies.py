"""Each policy as Poisson streams of like vehicles, with the plans that they set off on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evlab.core.kernels.costs import Prices
from evlab.core.kernels.heap import Records
from evlab.core.kernels.plans import Plans, chosen, joined, plan_costs, room_for
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.solvers.arrays import prices_at
from evlab.core.solvers.drivers import TIE, allowances
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import Solution, load_of
from evlab.core.solvers.trips import trips_of
from evlab.simulation.kernels.state import NONE, STREAM

NAMES = ("round_robin", "shortest", "informed")


@dataclass(frozen=True)
class Policy:
    """Demand as streams: one for each plan, and then one for each trip that has none.

    Attributes:
        name: One of NAMES, or else the optimum whose plans these are.
        weighed: The scenario, with only those prices and limits that these drivers weigh.
        times: Minutes on each arc, as drivers expect them; finite on those that plans use.
        trip, rate, streams: By stream.
        passing: By stream, whether its vehicles are sure never to stop, so that a sample of them will do.
    """

    name: str
    scenario: Scenario
    weighed: Scenario
    times: Floats
    plans: Plans
    trip: Ints
    rate: Floats
    streams: Records
    passing: Flags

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
    return _policy(name, scenario, scenario, times, chosen(solution.plans, used), solution.flow[used])


def named_policy(name: str, scenario: Scenario, *, random_charge: bool) -> Policy:
    """One of NAMES. Each starts from the trips' best plans on empty roads."""
    weighed = scenario if name == "informed" else _by_time_alone(scenario, roaming=name == "round_robin")
    trips = trips_of(scenario)
    plans = joined(Pricer(weighed, trips).price(room_for(0, 0, 0), empty_prices(weighed).cost).plans)
    plans = chosen(plans, np.argsort(plans.trip))
    policy = _policy(name, scenario, weighed, scenario.network.times(), plans, trips.rate[plans.trip])
    streams, passing, electric = policy.streams, policy.passing, policy.streams["electric"]
    if name == "round_robin":
        streams["roaming"], streams["plan"] = True, len(policy.times)
        passing[:] = ~electric
        return policy
    if name == "informed":
        has_plan = streams["plan"] != NONE
        passing &= ~(streams["unserved"] & congested(scenario))  # a jam may come to hold up the others more
        streams["asks"] = has_plan if congested(scenario) else ~passing
    if random_charge:
        streams["asks"] |= electric
        streams["plan"][electric], streams["unserved"], streams["kind"] = (
            NONE,
            False,
            streams["electric_kind"],
        )
        passing &= ~electric
    streams["allowance"] = allowances(weighed, trips)[policy.trip] + TIE
    return policy


def _by_time_alone(scenario: Scenario, *, roaming: bool) -> Scenario:
    vehicles = [vehicle.replace(value_of_time=None) for vehicle in scenario.vehicles]
    changes = {"toll_weight": 0, "distance_weight": 0, "vehicles": tuple(vehicles)}
    changes |= {"patience": None, "detour": None} if roaming else {}
    same = all(getattr(scenario, field) == value for field, value in changes.items())
    return scenario if same else scenario.replace(**changes)


def _policy(
    name: str, scenario: Scenario, weighed: Scenario, times: Floats, plans: Plans, rate: Floats
) -> Policy:
    trips, conventional = trips_of(scenario), len(scenario.fleet)
    lost = np.flatnonzero(np.bincount(plans.trip, minlength=len(trips)) == 0)
    trip = np.append(plans.trip, lost).astype(np.int32)
    streams = np.zeros(len(trip), STREAM)
    streams["origin"], streams["destination"] = trips.origin[trip], trips.destination[trip]
    streams["plan"] = np.append(np.arange(len(rate)), np.full(len(lost), NONE))
    streams["unserved"][: len(rate)] = plans.unserved
    streams["electric"], streams["electric_kind"] = trips.vehicle[trip] < conventional, trips.vehicle[trip]
    streams["kind"] = np.where(streams["unserved"], conventional, trips.vehicle[trip])
    passing = np.append(np.diff(plans.first_stop) == 0, np.ones(len(lost), bool))
    rate = np.append(rate, trips.rate[lost])
    return Policy(name, scenario, weighed, times, plans, trip, rate, streams, passing)
