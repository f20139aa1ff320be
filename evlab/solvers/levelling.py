"""Levelling the costs of the known plans: the restricted problem of column generation.

Shifting flow between two plans at a time is quick, but crawls near a pole, where one trip may join a full
station only as another leaves it. Newton steps over all plans at once make such moves.
"""

from collections.abc import Callable

import numpy as np

from evlab.kernels.costs import FIRST_COME, Prices, reprice
from evlab.kernels.plans import Plans
from evlab.kernels.swaps import Hashes, Swaps, differences, level, pair_up
from evlab.model.tables import Floats

MOST_ENTRIES = 2e7  # swap entries visited between two looks at the clock
MOST_SWEEPS = 400  # before shifting counts as crawling
MOST_TURNS = 10
MOST_NEWTON_PLANS = 800  # the system is dense
MOST_NEWTON_STEPS = 40


def level_costs(
    plans: Plans,
    flow: Floats,
    prices: Prices,
    arcs: int,
    salt: Hashes,
    tolerance: float,
    in_time: Callable[[], bool],
) -> None:
    """Change `flow` and `prices` until the excess cost is within `tolerance`, or the budget is spent."""
    first_member, next_member, sides = pair_up(plans, flow, prices, salt, arcs)
    entries = differences(plans, sides[first_member], prices, arcs)
    swaps = Swaps(*entries, first_member, next_member, sides)
    budget = min(MOST_ENTRIES, float(MOST_SWEEPS * (swaps.first_entry[-1] + len(salt))))
    for _ in range(MOST_TURNS):
        if level(swaps, flow, prices, tolerance, budget) <= tolerance or not in_time():
            return
        _newton(plans, flow, prices, arcs)


def _newton(plans: Plans, flow: Floats, prices: Prices, arcs: int) -> None:
    """Newton steps among the plans in use, each cut short where a plan runs empty."""
    from scipy.sparse import csr_array  # slow to import, and seldom needed

    used = np.flatnonzero(flow > 0)
    used = used[np.lexsort((-flow[used], plans.trip[used]))]
    leads = np.diff(plans.trip[used], prepend=-1) > 0
    hub, plan = used[leads][leads.cumsum() - 1][~leads], used[~leads]
    if not 0 < len(plan) <= MOST_NEWTON_PLANS:
        return
    pairs = np.column_stack([hub, plan]).astype(np.int32)
    first, _, resource, amount = differences(plans, pairs, prices, arcs)
    touched, column = np.unique(resource[: first[-1]], return_inverse=True)
    effects = csr_array((amount[: first[-1]], column, first), (len(plan), len(touched)))
    chargers = len(prices.jacobian)
    queues = touched[prices.resources["kind"][touched] == FIRST_COME]
    triples = np.searchsorted(touched, queues[:, None] + chargers * np.arange(3))
    cells = np.repeat(triples, 3, axis=1).ravel(), np.tile(triples, 3).ravel()
    for _ in range(MOST_NEWTON_STEPS):
        free = np.flatnonzero((flow[plan] > 0) & (flow[hub] > 0))
        effect = effects[free]
        coupling = csr_array((prices.jacobian[queues - arcs].ravel(), cells), (len(touched), len(touched)))
        hessian = ((effect.multiply(prices.slope[touched]) + effect @ coupling) @ effect.T).toarray()
        hessian += np.diag(1e-12 * np.abs(hessian.diagonal()) + 1e-12)
        shift = np.linalg.solve(hessian, -effect @ prices.cost[touched])
        change = np.bincount(plan[free], shift, len(flow)) - np.bincount(hub[free], shift, len(flow))
        losing = np.flatnonzero(change < 0)
        if not len(losing):
            return
        reach = flow[losing] / -change[losing]
        step = _line_search(prices, touched, effect.T @ shift, min(reach.min(), 1.0))
        flow += step * change
        flow[losing[reach <= step * (1 + 1e-12)]] = 0
        if step < reach.min():
            return


def _line_search(prices: Prices, touched: np.ndarray, change: Floats, most: float) -> float:
    """Move the loads to the objective's least along `change`, at most `most` of the way."""
    from scipy.optimize import brentq

    start = prices.load[touched]

    def rise(step: float) -> float:
        prices.load[touched] = start + step * change
        reprice(prices, 0, len(prices.load))
        return float(change @ prices.cost[touched])

    if rise(0.0) >= 0:
        return 0.0
    step = most if rise(most) <= 0 else brentq(rise, 0, most, xtol=1e-6 * most)
    rise(step)
    return step
