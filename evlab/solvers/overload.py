"""Poles: loads at which an arc stands still or a queue has no end.

The search sees each cost as a straight line past a knee short of its pole, so it may start anywhere. An
optimum that stays below every knee is the true one. Otherwise the knee moves closer to the pole, until the
flow fits or is proved not to.
"""

import numpy as np

from evlab.errors import Infeasible, listing
from evlab.kernels.costs import Prices, reprice
from evlab.kernels.plans import room_for
from evlab.model import Scenario
from evlab.model.tables import Floats
from evlab.solvers.arrays import limits_of
from evlab.solvers.pricing import Pricer

FIRST_KNEE = 0.9
SATURATED = 1e-9  # a load that must come this close to its pole, relatively, is at it


def tighten(prices: Prices, limit: Floats) -> None:
    """Move each knee that is passed toward its pole."""
    knee = prices.resources["knee"]
    over = (prices.load > knee) & (limit > 0)
    room = (limit[over] - knee[over]) / 3
    spare = limit[over] - prices.load[over]
    knee[over] = limit[over] - np.where(spare > 0, np.clip(spare / 2, room / 10, room), room)
    reprice(prices, 0, len(limit))


def refuse_overload(scenario: Scenario, pricer: Pricer, prices: Prices, rate: Floats) -> None:
    """Raise Infeasible if the demand provably cannot fit.

    The proof is Farkas's: charge for the crowded resources alone. If even the cheapest plans then pay as
    much as those resources would earn at their poles, no flow stays below them all.
    """
    limit, knee = limits_of(scenario), prices.resources["knee"]
    crowded = (prices.load > knee) & (limit > 0)
    if not (prices.load[crowded] >= limit[crowded] * (1 - SATURATED)).any():
        return
    hopeless = crowded & (knee >= limit * (1 - SATURATED))
    if hopeless.any():
        raise Infeasible(_message(scenario, prices, hopeless))
    weight = np.where(crowded, prices.cost / prices.cost[crowded].max(), 0)
    best = pricer.price(room_for(0, 0, 0), np.where(limit > 0, weight, np.inf)).best
    if rate[rate > 0] @ best[rate > 0] >= weight[crowded] @ limit[crowded] * (1 - SATURATED):
        raise Infeasible(_message(scenario, prices, crowded))


def _message(scenario: Scenario, prices: Prices, crowded: np.ndarray) -> str:
    network, limit = scenario.network, limits_of(scenario)
    arcs = len(network.time)
    worst = sorted(np.flatnonzero(crowded).tolist(), key=lambda at: -prices.load[at] / limit[at])
    stations = [
        f"{scenario.chargers[at - arcs].node!r} (has {limit[at] / 60:g}, would keep "
        f"{prices.load[at] / 60:.3g} busy)"
        for at in worst
        if at >= arcs
    ]
    roads = [
        f"{network.describe(at)} (stands still at {limit[at]:.4g} vehicles an hour, "
        f"would carry {prices.load[at]:.4g})"
        for at in worst
        if at < arcs
    ]
    causes = ["However it is routed, the demand does not fit."]
    if stations:
        causes.append(
            f"There are too few plugs at {listing(stations, 6)}. Add plugs or power, or lower the demand."
        )
    if roads:
        causes.append(f"Traffic jams on {listing(roads, 6)}. Add capacity, or lower the demand.")
    return " ".join(causes)
