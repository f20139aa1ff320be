"""What every assignment solver returns, and the objective that they all minimise."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import quad

from evlab.kernels.plans import Plans, loads_of
from evlab.model import Scenario
from evlab.model.queue import queue_length
from evlab.model.tables import Floats
from evlab.solvers.arrays import fixed_costs, limits_of
from evlab.solvers.trips import Trips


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


def load_of(scenario: Scenario, plans: Plans, flow: Floats) -> Floats:
    """Vehicles an hour on each arc, followed by plug minutes an hour at each charger."""
    return loads_of(plans, flow, len(scenario.network.time), len(scenario.chargers))


def queues(scenario: Scenario, busy: Floats, extra_plugs: int = 0) -> Floats:
    """The mean number of vehicles waiting at each charger, given its mean number of busy plugs."""
    plugs = scenario.stations.plugs + extra_plugs
    return np.array([queue_length(*pair) for pair in zip(busy.tolist(), plugs.tolist(), strict=True)])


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
    """The system or the user objective, in vehicle minutes an hour."""
    arcs = len(scenario.network.time)
    total = arc_objective(scenario, load[:arcs], system=system).sum()
    total += load[arcs:] @ (1 + fixed_costs(scenario)[arcs:])
    for charger, busy in zip(scenario.chargers, (load[arcs:] / 60).tolist(), strict=True):
        if charger.plugs and busy:
            total += 60 * (
                queue_length(busy, charger.plugs) if system else _queue_integral(busy, charger.plugs)
            )
    return float(total)


def _queue_integral(busy: float, plugs: int) -> float:
    """The integral of Q(u)/u, taken over the logarithm of the idle plugs, in which it has no pole."""
    if busy >= plugs:
        return np.inf

    def integrand(depth: float) -> float:
        load = -plugs * np.expm1(-depth)
        return queue_length(load, plugs) / load * (plugs - load)

    return quad(integrand, 0, -np.log1p(-busy / plugs), epsabs=1e-13, epsrel=1e-10, limit=200)[0]
