"""Which of many candidates are worth an assignment of their own."""

from collections import Counter

import numpy as np

from evlab.core.kernels.plans import costs_of, joined
from evlab.core.model import Charger
from evlab.core.model.tables import Floats
from evlab.core.results import Flow
from evlab.core.solvers.arrays import prices_at
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import load_of
from evlab.planning.siting.coverage import Check

SHORTLIST = 8  # single sites
BUNDLES = 3  # sets of sites that some trips need together
THINNING = 3  # each pricing keeps one site in so many


def shortlist(flow: Flow, sites: dict[int, Charger], price: Floats, check: Check) -> list[frozenset[int]]:
    """The sites, alone and in bundles, to which drivers would switch for most gain at the present costs.

    Neighbours share the credit for a trip. So the weakest are closed and the trips priced again, until few
    are left.
    """
    kept, bundles = np.array(list(sites)), Counter[frozenset[int]]()
    while True:
        gains = _gains(flow, {site: sites[site] for site in kept.tolist()}, check)
        credit = np.zeros(len(price))
        for used, gain in gains.items():
            credit[list(used)] += gain / price[list(used)].sum()
            if len(used) > 1:
                bundles[used] = max(bundles[used], gain / price[list(used)].sum())
        kept = kept[np.argsort(-credit[kept], kind="stable")[: max(len(kept) // THINNING, SHORTLIST)]]
        if len(kept) <= SHORTLIST:
            singles = [frozenset([site]) for site in kept.tolist()]
            return singles + [used for used, _ in bundles.most_common(BUNDLES)]


def _gains(flow: Flow, sites: dict[int, Charger], check: Check) -> Counter[frozenset[int]]:
    """Minutes an hour that trips would save if all these sites opened with no queue, by the sites used."""
    solution, built, numbers = flow._solution, flow.scenario.chargers, list(sites)
    opened, trips = flow.scenario.replace(chargers=[*built, *sites.values()], candidates=()), solution.trips
    cost = prices_at(opened, load_of(opened, solution.plans, solution.flow), system=False).cost
    paid = np.full(len(trips), np.inf)
    np.minimum.at(paid, solution.plans.trip, costs_of(solution.plans, cost, len(opened.network.time)))
    priced = Pricer(opened, trips, tick=check).price(solution.plans, cost)
    plans, gains = joined(priced.plans), Counter[frozenset[int]]()
    saved = (paid[plans.trip] - priced.best[plans.trip]) * trips.rate[plans.trip]
    stops, first = (plans.stops["charger"] - len(built)).tolist(), plans.first_stop.tolist()
    for start, end, minutes in zip(first, first[1:], saved.tolist(), strict=False):
        if used := frozenset(numbers[at] for at in stops[start:end] if at >= 0):
            gains[used] += minutes
    return gains
