"""What every assignment solver returns, and the objective that they all minimise."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evlab.core.kernels.plans import Plans, loads_of
from evlab.core.model import Scenario
from evlab.core.model.queue import queue_length
from evlab.core.model.tables import Flags, Floats
from evlab.core.model.term import Terms
from evlab.core.solvers.arrays import fixed_costs, is_convex, limits_of, usage_in
from evlab.core.solvers.drivers import TIE
from evlab.core.solvers.multipliers import weights_of
from evlab.core.solvers.trips import Trips


@dataclass(frozen=True)
class Solution:
    """Flows on plans, sorted by trip, and how far they are proved best."""

    trips: Trips
    plans: Plans
    flow: Floats
    gap: float
    status: str = "optimal"
    note: str = ""
    rounds: int = 0
    dropped: dict[int, str] = field(default_factory=dict)  # trip: reason
    electric_gap: float = math.nan
    stopped_by: str = ""  # what ended a solve that did not reach its gap
    terms: Terms | None = None
    multipliers: Floats = field(default_factory=lambda: np.empty(0))  # by term
    beyond_limits: bool = False  # whether a solve was stopped with a term's limit not yet kept

    @cached_property
    def weights(self) -> Any:
        """A matrix of what one vehicle an hour on each plan adds to each term's total."""
        return weights_of(self.terms, self.trips, self.plans) if self.terms else np.empty((len(self.flow), 0))

    @property
    def totals(self) -> Floats:
        """The total of each term."""
        return self.flow @ self.weights

    @property
    def term_prices(self) -> Floats:
        """Minutes that a driver pays for a unit of each term."""
        return self.terms.prices(self.totals, self.multipliers) if self.terms else np.empty(0)

    @property
    def tolls(self) -> Floats | None:
        """What the terms charge each vehicle for each arc and kWh. An unknown price counts as none."""
        return self.terms.tolls(np.nan_to_num(self.term_prices)) if self.terms else None

    @property
    def unserved(self) -> Flags:
        """By plan: whether it is an electric trip made by conventional car."""
        return self.plans.unserved

    def objective(self, scenario: Scenario, *, system: bool) -> float:
        """The system or the user objective, in vehicle minutes an hour."""
        ties = TIE * float(self.flow @ self.unserved)
        terms = self.terms.objective(self.totals) if self.terms else 0.0
        return objective_of(scenario, load_of(scenario, self.plans, self.flow), system=system) + terms - ties


def load_of(scenario: Scenario, plans: Plans, flow: Floats) -> Floats:
    """The load of every resource: each arc's vehicles an hour, the chargers' usage, and fixed costs."""
    return loads_of(plans, flow, len(scenario.network.time), len(scenario.chargers))


def waiting_minutes(scenario: Scenario, load: Floats, extra_plugs: int = 0) -> Floats:
    """Vehicle minutes an hour in the queue of each charger."""
    usage = usage_in(scenario, load)
    waits = scenario.queue_law.waits(usage, scenario.stations.plugs + extra_plugs)
    return waits.a_minute * usage.minutes + waits.a_visit * usage.visits


def arc_objective(scenario: Scenario, flow: Floats, *, system: bool) -> Floats:
    """Each arc's part of the objective. `flow` may have leading axes."""
    network = scenario.network
    arcs = len(network.time)
    with np.errstate(all="ignore"):  # jammed and uncongested arcs are overwritten below
        if system:
            minutes = flow * network.times(flow)
        else:
            ends = np.broadcast_arrays(flow + network.background, network.background)
            after, before = network.slowdown_integral(np.array(ends) / network.capacity)
            slowed = np.isfinite(network.capacity) & (network.time > 0)
            minutes = network.time * np.where(slowed, network.capacity * (after - before), flow)
            minutes = np.where(flow < limits_of(scenario)[:arcs], minutes, np.inf)
    return np.where(flow > 0, minutes + flow * fixed_costs(scenario)[:arcs], 0)


def objective_of(scenario: Scenario, load: Floats, *, system: bool) -> float:
    """The system or the user objective. First-come queues have no user objective, and take the system's."""
    arcs, minutes = len(scenario.network.time), usage_in(scenario, load).minutes
    system = system or not is_convex(scenario)
    total = arc_objective(scenario, load[:arcs], system=system).sum()
    total += minutes @ (1 + fixed_costs(scenario)[arcs:]) + load[-1]
    if system:
        return float(total + waiting_minutes(scenario, load).sum())
    stations = zip((minutes / 60).tolist(), scenario.chargers, strict=True)
    return float(total + 60 * sum(_queue_integral(busy, c.plugs) for busy, c in stations if c.plugs and busy))


def _queue_integral(busy: float, plugs: int) -> float:
    """The integral of Q(u)/u, taken over the logarithm of the idle plugs, in which it has no pole."""
    from scipy.integrate import quad  # slow to import

    if busy >= plugs:
        return np.inf

    def integrand(depth: float) -> float:
        load = -plugs * np.expm1(-depth)
        return queue_length(load, plugs) / load * (plugs - load)

    return quad(integrand, 0, -np.log1p(-busy / plugs), epsabs=1e-13, epsrel=1e-10, limit=200)[0]
