"""A table of sites: the site graph with one number for each leg, so that sets of sites are quick to judge.

A plan costs its legs, and for each stop a setup and `C(departure) − C(arrival)`, where C is the cost of
filling an empty battery so far. Give each leg its own departure and arrival, and that becomes a sum over
legs. With one convex C below those of all chargers, a leg is cheapest when it begins as low as it may, so the
sum is a lower bound. It is exact for like chargers whose power never rises, if no arc gains energy and nobody
takes breaks.
"""

import numpy as np

from evlab.core.kernels.battery import Battery
from evlab.core.kernels.labels import Costs
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats, Ints
from evlab.core.solvers.site_graph import Legs, charging_rates, reach_of, search_legs
from evlab.core.solvers.workers import Workers
from evlab.planning.siting.kernels.table import Matrix, SiteTable, pass_through

STALLED = 1e6  # the cost of a kWh at 0 kW, in an estimate


def tables_of(
    built: Scenario,
    battery: Battery,
    costs: Costs,
    sites: int,
    origins: Ints,
    destinations: Ints,
    *,
    rough: bool,
) -> tuple[SiteTable, SiteTable]:
    """The bound, and an estimate that adds what each charger costs beyond the cheapest.

    The sites are the last chargers of `built`, and the others are always open. Rough legs give no bound.
    """
    network, nodes, count = built.network, built.charger_nodes, len(built.chargers)
    rates, tops = charging_rates(battery, costs, np.arange(count))
    reach = reach_of(network, battery, costs, nodes, destinations, rough=rough)
    knots, cheapest = _cheapest_filling(rates, tops, straight=reach.hilly)
    # Johnson's potentials cancel along a plan, and keep the cost of a leg that gains energy positive.
    potential = np.append(battery.potential[nodes] * cheapest[-1] / knots[-1], np.zeros(len(destinations)))
    filling = np.cumsum(np.minimum(rates, STALLED) * np.diff(tops, prepend=0), axis=1)
    beyond = filling - np.interp(tops, knots, cheapest)
    bound = np.full((count + len(origins), count + len(destinations)), np.inf, np.float32)
    estimate = bound.copy() if beyond.max() > 1e-9 else bound

    def enter(row: int, found: Legs) -> None:
        legs, end = found[0], found[0]["end"]
        level, paid, extra = np.float64(battery.start), np.zeros(len(legs)), np.zeros(len(legs))
        if row < count:
            level = battery.reserve + legs["energy"] + np.maximum(legs["dip"], reach.needed[end])
            level = np.maximum(level, battery.charge_to * (rates[row].max() < np.inf))
            paid += (
                battery.setup[row] * costs.minute[row] + np.interp(level, knots, cheapest) + potential[row]
            )
        if row < count and estimate is not bound:  # as if the stop began at the reserve
            own = np.interp(np.append(level, battery.reserve), [0, *tops[row]], [0, *beyond[row]])
            extra = np.maximum(own[:-1] - own[-1], 0)
        arrival = np.minimum(level, battery.full - legs["spill"]) - legs["energy"]
        cost = legs["cost"] + paid - (end < count) * np.interp(arrival, knots, cheapest) - potential[end]
        for matrix, values in ((bound, cost), (estimate, cost + extra))[: 1 + (estimate is not bound)]:
            np.minimum.at(matrix[row], end, values.astype(np.float32))

    search_legs(network, reach, nodes, enter, arcs=False)
    start = battery.start - battery.reserve
    first = reach._replace(most=start, sure=start, targets=reach.targets[:count])
    search_legs(network, first, origins, lambda at, found: enter(count + at, found), arcs=False)
    table = _for_sites(bound, count, sites)
    return table, table if estimate is bound else _for_sites(estimate, count, sites)


def _cheapest_filling(rates: Floats, tops: Floats, *, straight: bool) -> tuple[Floats, Floats]:
    """The knots and values of C. At each level, its slope is the least rate of any step that ends above."""
    order = np.argsort(tops.ravel())
    knots, first = np.unique(tops.ravel()[order], return_index=True)
    slopes = np.minimum.accumulate(rates.ravel()[order][::-1])[::-1][first]
    slopes = np.minimum(slopes, slopes[slopes < np.inf].max(initial=0))
    if straight:  # a leg that gains energy is cheapest when it begins high, unless C is a straight line
        slopes[:] = slopes[0]
    return np.append(0, knots), np.append(0, np.cumsum(slopes * np.diff(knots, prepend=0)))


def _for_sites(matrix: Matrix, count: int, sites: int) -> SiteTable:
    """Fold the existing chargers into the legs, and leave only the sites."""
    np.maximum(matrix[:count, :count], 0, out=matrix[:count, :count])
    Workers.current().map(lambda station: pass_through(matrix, station), range(count - sites), small=True)
    own = slice(count - sites, count)
    parts = matrix[count:, own], matrix[own, own], matrix[own, count:].T, matrix[own, own].T
    return SiteTable(*(np.array(part, order="C") for part in parts))
