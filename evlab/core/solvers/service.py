"""How electric drivers fare in a solution: what they lose against conventional cars, and why some give up."""

import numpy as np

from evlab.core.kernels.plans import joined, plan_costs, room_for
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.solvers.arrays import fixed_costs
from evlab.core.solvers.drivers import TIE, allowances, conventional_costs, tariff_of
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import Solution


def minutes_lost(scenario: Scenario, solution: Solution, times: Floats, own: Floats) -> float:
    """Minutes an hour that electric trips lose against a conventional car's best path.

    Args:
        times: Minutes on each arc.
        own: Each plan's other minutes: of charging, waiting and resting, and those that a top speed adds.
    """
    trips, plans, cost = solution.trips, solution.plans, times + tariff_of(scenario, None).arc
    if terms := solution.terms:  # those that count every vehicle are tolls like any other
        tolls = terms.tolls(np.nan_to_num(solution.term_prices) * terms.counts.all(axis=1))
        cost = np.maximum(cost + tolls[-1, : len(cost)], 0)
    electric, allowance = trips.vehicle < len(scenario.fleet), allowances(scenario, trips)
    by_car = conventional_costs(scenario, trips, cost)
    lost = plan_costs(plans, cost, np.zeros(len(scenario.chargers))) + own - by_car[plans.trip]
    lost = np.where(plans.unserved, allowance[plans.trip], np.maximum(lost, 0))
    dropped = [trip for trip in solution.dropped if electric[trip]]
    counted = electric[plans.trip]
    return float(solution.flow[counted] @ lost[counted] + trips.rate[dropped] @ allowance[dropped])


def why_unserved(scenario: Scenario, solution: Solution, times: Floats) -> dict[int, str]:
    """For each electric trip that is not served in full, the first of the reasons that holds.

    Those are "no road", "out of range" (no plan at all), "too slow" (even with no queue) and "queues".
    """
    reasons = {
        t: why for t, why in solution.dropped.items() if solution.trips.vehicle[t] < len(scenario.fleet)
    }
    rows = np.unique(solution.plans.trip[solution.unserved])
    if len(rows):
        trips, arcs = solution.trips.only(rows), len(times)
        cost = np.append(times, np.ones(len(scenario.chargers))) + fixed_costs(scenario)
        pricer = Pricer(scenario.replace(patience=None, detour=None), trips, shortcut=not solution.terms)
        tolls = solution.tolls
        best = pricer.price(room_for(0, 0, 0), cost, tolls=tolls).best
        by_car = cost[:arcs] if tolls is None else np.maximum(cost[:arcs] + tolls[-1, :arcs], 0)
        most = conventional_costs(scenario, trips, by_car) + allowances(scenario, trips)
        # With no queue anywhere, part of a trip can still give up, once its road to a station has filled.
        slow = (best > most + TIE) | np.isinf(scenario.stations.plugs).all()
        why = np.select([np.isinf(best), slow], ["out of range", "too slow"], "queues")
        reasons |= dict(zip(rows.tolist(), why.tolist(), strict=True))
    return dict(sorted(reasons.items()))


def need_a_charge(scenario: Scenario, solution: Solution, times: Floats) -> Flags:
    """By trip: whether it is electric, and at these road times would not be served with no station at all."""
    trips, plans = solution.trips, solution.plans
    needy = trips.vehicle < len(scenario.fleet)
    needy[plans.trip[(np.diff(plans.first_stop) == 0) & ~plans.unserved]] = False
    # A trip that stops may yet have a slower way that needs no stop, and is within its allowance.
    if len(rows := np.flatnonzero(needy)):
        closed = np.append(times, np.full(len(scenario.chargers), np.inf)) + fixed_costs(scenario)
        pricer = Pricer(scenario, trips.only(rows), shortcut=False)
        found = joined(pricer.price(room_for(0, 0, 0), closed, tolls=solution.tolls).plans)
        needy[rows[found.trip[~found.unserved]]] = False
    return needy
