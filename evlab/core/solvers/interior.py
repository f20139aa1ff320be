"""A primal-dual interior-point method over all known plans at once, for where shifting flow in pairs fails.

Shifting crawls where one trip may join a full station only as another leaves it, and under first-come queues
it can circle for ever. Such plans nearly tie, so a method that decides one at a time which of them are in use
takes thousands of steps. Here all of them keep some flow x, and Newton's method solves

    cost(x) − its trip's least cost = s,    x·s = μ × its trip's demand

while μ falls to 0 (Wright, Primal-Dual Interior-Point Methods, 1997). It needs no objective.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from evlab.core.kernels.costs import FIRST_COME, FLAT, Prices, reprice
from evlab.core.model.tables import Floats, Ints

MOST_UNKNOWNS = 800  # the system is dense
MOST_IDLE = 2000  # of the plans with no flow, only the cheapest take part
MOST_STEPS = 60
RETREAT = 1000  # the first μ, over the mean excess cost: far enough back to be clear of the ties
SHORTEST_STEP = 0.3  # where the path folds, a step goes on, and only what would run empty is held back
DAMPING = 1e-8  # minutes for a trip's whole demand, which keep exact ties from making the system singular


def solve(
    effects: csr_array, hub: Ints, flow: Floats, prices: Prices, tolerance: float, in_time: Callable[[], bool]
) -> None:
    """Change `flow` and `prices` to the best point found. `effects` has each plan's loads less its hub's."""
    sides = hub != np.arange(len(flow))
    excess = np.where(flow > 0, -np.inf, effects @ prices.cost)
    moving = sides & (excess <= np.sort(excess[flow == 0])[:MOST_IDLE].max(initial=0))
    curved = prices.resources["kind"] != FLAT
    if curved[np.unique(effects[moving].indices)].sum() > MOST_UNKNOWNS:
        moving = sides & (excess < 0)
        if moving.sum() > MOST_UNKNOWNS:
            return
    if not moving.any():
        return
    hubs, trip = np.unique(hub[moving], return_inverse=True)
    rows = np.append(np.flatnonzero(moving), hubs)
    problem = Restricted(effects[rows], np.append(trip, np.arange(len(hubs))), flow[rows], prices)
    flow[rows] = problem.follow_path(tolerance, in_time)
    problem.excess(flow[rows])


class Restricted:
    """The equilibrium of some plans, with all other flows held. `trip` numbers their trips from 0."""

    def __init__(self, effects: csr_array, trip: Ints, flow: Floats, prices: Prices) -> None:
        self.effects = effects
        self.trip = trip
        self.start = flow
        self.prices = prices
        self.load = prices.load.copy()
        self.members = csr_array((np.ones(len(trip)), (trip, np.arange(len(trip)))))
        self.demand = self._by_trip(flow)
        self.sides = len(trip) - trip.max() - 1  # the hubs come last
        touched = np.unique(effects.indices)
        self.curved = touched[prices.resources["kind"][touched] != FLAT]
        self.loads = effects[:, self.curved]

    def excess(self, flow: Floats) -> Floats:
        """Load these flows, and give each plan's cost above its trip's least."""
        self.prices.load[:] = self.load + (flow - self.start) @ self.effects
        reprice(self.prices, 0, len(self.load))
        cost = self.effects @ self.prices.cost
        least = np.zeros(len(cost))
        np.minimum.at(least, self.trip, cost)
        return cost - least[self.trip]

    def follow_path(self, tolerance: float, in_time: Callable[[], bool]) -> Floats:
        """The flows of least excess cost on the way to μ = 0, with none left on plans that are out of use."""
        excess = self.excess(self.start)
        best = self.start
        record = excess @ best
        mu = RETREAT * record / self.demand.sum()
        flow = self._whole(best + self.demand * mu / (excess + np.sqrt(mu)))
        slack = excess + mu * self.demand / flow
        step = 1.0
        for _ in range(MOST_STEPS):
            excess = self.excess(flow)
            if excess @ flow < record:
                record = excess @ flow
                best = self._whole(np.where(flow > np.minimum(slack, 1e-3) * self.demand, flow, 0))
            if not record > tolerance or not in_time():
                break
            mu = max(0.1, (1 - step) ** 2) * (flow @ slack) / self.demand.sum()
            barrier = mu * self.demand / flow
            shift = self._newton(1 / (slack / flow + DAMPING / self.demand), barrier - excess)
            rise = barrier - slack - slack / flow * shift
            steepest = max((-shift / flow).max(), (-rise / slack).max(), 0.99)
            step = max(0.99 / steepest, SHORTEST_STEP)
            floor = 0.1 if step == SHORTEST_STEP else 0.0
            flow = self._whole(np.maximum(flow + step * shift, floor * flow))
            slack = np.maximum(slack + step * rise, floor * slack)
        return best

    def _newton(self, weight: Floats, gain: Floats) -> Floats:
        """The shift that solves (1 / weight + Jacobian) × shift = gain, and keeps each trip's demand."""
        pooled = self.members * weight
        response = diags_array(weight) - pooled.T @ (pooled / pooled.sum(axis=1)[:, None])
        free = response @ gain
        by_cost = csr_array(response @ self.loads)
        costs = self._jacobian() @ self.loads.T
        # Woodbury's identity gives a choice of unknowns: the resources or the plans, whichever are fewer.
        if len(self.curved) <= self.sides:
            return free - by_cost @ _solved(costs @ by_cost, costs @ free)
        sides = slice(self.sides)
        shift = _solved(by_cost[sides] @ costs[:, sides], free[sides])
        return np.append(shift, -np.bincount(self.trip[sides], shift))

    def _jacobian(self) -> csr_array:
        """The derivatives of the costs by the loads. A first-come charger has a block for its three."""
        prices = self.prices
        chargers = len(prices.jacobian)
        queues = self.curved[prices.resources["kind"][self.curved] == FIRST_COME]
        triples = np.searchsorted(self.curved, queues[:, None] + chargers * np.arange(3))
        diagonal = np.arange(len(self.curved))
        rows = np.append(diagonal, np.repeat(triples, 3, axis=1))
        columns = np.append(diagonal, np.tile(triples, 3))
        blocks = prices.jacobian[queues - (len(self.load) - 1 - 3 * chargers)]
        return csr_array(
            (np.append(prices.slope[self.curved], blocks), (rows, columns)), (len(diagonal),) * 2
        )

    def _by_trip(self, values: Floats) -> Floats:
        return (self.members @ values)[self.trip]

    def _whole(self, flow: Floats) -> Floats:
        return flow * self.demand / self._by_trip(flow)


def _solved(matrix: csr_array, right: Floats) -> Floats:
    """The solution of (1 + matrix) × x = right."""
    return np.linalg.solve(np.eye(len(right)) + matrix.toarray(), right)
