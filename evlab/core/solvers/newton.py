"""Newton's method over many plans at once, for where moving flow between two at a time fails.

That crawls near a pole, where one trip may join a full station only as another leaves it. Under first-come
queues it can also circle round an equilibrium for ever, since their costs are not monotone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import csr_array

from evlab.core.kernels.costs import FIRST_COME, Prices, reprice
from evlab.core.kernels.plans import Offsets, Plans, chosen, costs_of
from evlab.core.kernels.swaps import differences
from evlab.core.model.tables import Floats

InTime = Callable[[], bool]
MOST_PLANS = 800  # the system is dense
MOST_STEPS = 40
MOST_PIVOTS = 200
MOST_WIDENINGS = 5


class Linearised:
    """Costs and their derivatives as flow moves to some plans, each from its trip's fullest, its *hub*."""

    def __init__(
        self, plans: Plans, flow: Floats, prices: Prices, arcs: int, plan: Offsets, hub: Offsets
    ) -> None:
        self.flow, self.prices, self.plan, self.hub = flow, prices, plan, hub
        first, _, resource, amount = differences(
            plans, np.column_stack([hub, plan]).astype(np.int32), prices, arcs
        )
        self.touched, column = np.unique(resource[: first[-1]], return_inverse=True)
        self.effects = csr_array((amount[: first[-1]], column, first), (len(plan), len(self.touched)))
        self.queues = self.touched[prices.resources["kind"][self.touched] == FIRST_COME]
        self.chargers = self.queues - arcs
        self.triples = np.searchsorted(
            self.touched, self.queues[:, None] + len(prices.jacobian) * np.arange(3)
        )

    def excess(self) -> Floats:
        """How much more each plan costs than its hub."""
        return self.effects @ self.prices.cost[self.touched]

    def jacobian(self) -> Floats:
        """The derivatives of `excess`, kept from being singular by a hair."""
        size, diagonal = len(self.touched), np.arange(len(self.touched))
        rows = np.append(diagonal, np.repeat(self.triples, 3, axis=1))
        columns = np.append(diagonal, np.tile(self.triples, 3))
        slopes = np.append(self.prices.slope[self.touched], self.prices.jacobian[self.chargers])
        matrix = (
            self.effects @ csr_array((slopes, (rows, columns)), (size, size)) @ self.effects.T
        ).toarray()
        return matrix + np.diag(1e-12 * np.abs(matrix.diagonal()) + 1e-12)

    def move(self, shift: NDArray[np.floating], length: Callable[[Floats, float], float]) -> bool:
        """Move along `shift`, and say whether a plan ran empty.

        `length` chooses how far, given the change of the loads and how far the flows allow.
        """
        flow, start, loads = self.flow, self.prices.load[self.touched], self.effects.T @ shift
        change = np.bincount(self.plan, shift, len(flow)) - np.bincount(self.hub, shift, len(flow))
        losing = np.flatnonzero(change < 0)
        if not len(losing):
            return False
        reach = flow[losing] / -change[losing]
        step = length(loads, reach.min())
        self.put(start + step * loads)
        flow += step * change
        flow[losing[reach <= step * (1 + 1e-12)]] = 0
        return bool(step >= reach.min())

    def short_of_poles(self, most: float, change: Floats, reach: float) -> float:
        """A step of at most `most` that takes no more than half of any first-come station's idle plugs."""
        queues = self.prices.resources[self.queues]
        idle = 60 * queues["capacity"] - np.minimum(self.prices.load[self.queues], queues["knee"])
        crowding = (change[self.triples[:, 0]] / idle).max(initial=0)
        return min(most, reach, 0.5 / crowding if crowding > 0 else np.inf)

    def put(self, loads: Floats) -> None:
        """Set the loads that these plans touch."""
        self.prices.load[self.touched] = loads
        reprice(self.prices, 0, len(self.prices.load))


def _hubs(plans: Plans, flow: Floats) -> Offsets:
    """For each plan, the fullest of its trip."""
    order = np.lexsort((-flow, plans.trip))
    leads = np.diff(plans.trip[order], prepend=-1) > 0
    hub = np.empty(len(flow), np.int64)
    hub[order] = order[leads][leads.cumsum() - 1]
    return hub


def descend(plans: Plans, flow: Floats, prices: Prices, arcs: int, in_time: InTime) -> None:
    """Newton steps on an objective among the plans in use, each cut short where a plan runs empty."""
    hub = _hubs(plans, flow)
    plan = np.flatnonzero((flow > 0) & (hub != np.arange(len(flow))))
    if not 0 < len(plan) <= MOST_PLANS:
        return
    model = Linearised(plans, flow, prices, arcs, plan, hub[plan])

    def line_search(change: Floats, reach: float) -> float:
        start, most = prices.load[model.touched], min(reach, 1.0)

        def rise(step: float) -> float:
            model.put(start + step * change)
            return float(change @ prices.cost[model.touched])

        return 0.0 if rise(0.0) >= 0 else most if rise(most) <= 0 else brentq(rise, 0, most, xtol=1e-6 * most)

    for _ in range(MOST_STEPS):
        free, shift = (flow[plan] > 0) & (flow[model.hub] > 0), np.zeros(len(plan))
        shift[free] = np.linalg.solve(model.jacobian()[np.ix_(free, free)], -model.excess()[free])
        if not model.move(shift, line_search) or not in_time():
            return


def pivot(plans: Plans, flow: Floats, prices: Prices, arcs: int, tolerance: float, in_time: InTime) -> None:
    """Principal pivoting toward an equilibrium that has no objective (Cottle and Dantzig, 1968).

    Newton steps level the plans in use. Then the most attractive unused plan is *driven*: it gains flow, with
    the others kept level, until it is level too, even if at first that makes it more attractive still.
    """
    included = np.zeros(len(flow), bool)  # most trips have one good plan, and are left out while that lasts
    for _ in range(MOST_WIDENINGS):
        hub, cost = _hubs(plans, flow), costs_of(plans, prices.cost, arcs)
        unsettled = (hub != np.arange(len(flow))) & ((flow > 0) | (cost < cost[hub])) & ~included
        if not unsettled.any():
            return
        included |= np.isin(plans.trip, plans.trip[unsettled])
        own = flow[included]
        level = _pivot(chosen(plans, np.flatnonzero(included)), own, prices, arcs, tolerance, in_time)
        flow[included] = own
        if not level:
            return


def _pivot(plans: Plans, flow: Floats, prices: Prices, arcs: int, tolerance: float, in_time: InTime) -> bool:
    """Pivot among these plans, and say whether they came level."""
    driven, uneven = -1, 0.0
    for _ in range(MOST_PIVOTS):
        hub, cost = _hubs(plans, flow), costs_of(plans, prices.cost, arcs)
        excess, side = cost - cost[hub], hub != np.arange(len(flow))
        stake = np.where(excess < 0, -excess * flow[hub], excess * flow)
        if stake.sum() <= tolerance:
            return True
        others = side & (flow > 0) & (np.arange(len(flow)) != driven)
        # A long drive leaves the others uneven. They are levelled again before the driven plan is judged.
        correcting = driven >= 0 and flow[driven] > 0 and np.abs(excess[others]).max(initial=0) > uneven
        if driven >= 0 and not correcting and not (side[driven] and excess[driven] < 0):
            driven = -1
        if driven < 0 and stake[flow > 0].sum() < 0.1 * stake[flow == 0].max(initial=0):
            driven = int(np.where(flow == 0, stake, 0).argmax())
            uneven = -0.1 * excess[driven]
        plan = np.flatnonzero(
            others if correcting else side & ((flow > 0) | (np.arange(len(flow)) == driven))
        )
        if not 0 < len(plan) <= MOST_PLANS or not in_time():
            return False
        model = Linearised(plans, flow, prices, arcs, plan, hub[plan])
        jacobian, drive = model.jacobian(), plan == driven
        shift, most = np.linalg.solve(jacobian, -excess[plan]), 1.0
        if drive.any() and shift[drive][0] < 0:
            shift, most = np.linalg.solve(jacobian, -1.0 * drive), np.inf
            shift *= np.sign(shift[drive][0])
        if not model.move(shift, partial(model.short_of_poles, most)) and most == 1 and not correcting:
            driven = -1
    return False
