"""Column generation: level the known plans' costs, price for better ones, and repeat until the gap closes."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count

import numpy as np

from evlab.errors import Infeasible, listing
from evlab.kernels.costs import Prices, reprice
from evlab.kernels.plans import Plans, chosen, joined
from evlab.model import Scenario
from evlab.model.tables import Floats
from evlab.solvers.arrays import limits_of, prices_at
from evlab.solvers.levelling import level_costs
from evlab.solvers.overload import FIRST_KNEE, refuse_overload, tighten
from evlab.solvers.pricing import Priced, Pricer
from evlab.solvers.solution import Solution, load_of
from evlab.solvers.trips import Trips, trips_of
from evlab.solvers.warm import cold_start, warm_start
from evlab.solvers.watch import Watch

LEVELLING = 0.02  # level the known plans until their excess cost is this part of the gap
PATIENCE = 60  # rounds with no better gap before giving up


def optimal_flows(
    scenario: Scenario,
    watch: Watch | None = None,
    *,
    system: bool,
    gap: float,
    start: tuple[Scenario, Solution] | None = None,
    drop: bool = False,
    shortcut: bool = True,
    threads: int = 1,
) -> Solution:
    """The system or user optimum, from nothing or from the solution of an earlier scenario."""
    trips, watch = trips_of(scenario), watch or Watch("Assigning", progress=False)
    with ThreadPoolExecutor(threads) as executor, closing(watch):
        pricer = Pricer(scenario, trips, executor if threads > 1 else None, watch.tick, shortcut=shortcut)
        plans = warm_start(scenario, trips, *start) if start else cold_start()
        return equilibrate(scenario, pricer, plans, watch, system=system, target=gap, drop=drop)


def equilibrate(
    scenario: Scenario,
    pricer: Pricer,
    start: tuple[Plans, Floats],
    watch: Watch,
    *,
    system: bool,
    target: float,
    drop: bool,
) -> Solution:
    """The optimal flows, from `start`: plans sorted by trip that carry all or none of each trip's demand."""
    trips, (plans, flow) = pricer.trips, start
    arcs, limit = len(scenario.network.time), limits_of(scenario)
    prices = prices_at(scenario, load_of(scenario, plans, flow), system=system, knee=FIRST_KNEE * limit)
    knee = prices.resources["knee"]
    salt = np.random.default_rng(0).integers(2**64, size=len(limit), dtype=np.uint64)
    rate, dropped = trips.rate, {}

    unserved = np.bincount(plans.trip, minlength=len(trips)) == 0
    if unserved.any():
        priced = pricer.price(plans, prices.cost)
        dropped = _unreachable(scenario, pricer, priced, drop)
        rate = np.where(np.isinf(priced.best), 0, rate)
        plans, flow = _merged(plans, flow, priced.plans, np.where(unserved, rate, 0))

    record, since, tightened = np.inf, 0, 0
    for rounds in count(1):
        prices.load[:] = load_of(scenario, plans, flow)
        stop = watch.limit_reached(rounds) or ("rounding error" if rounds - since > PATIENCE else "")
        if stop:  # the last gap is measured at true costs
            knee[:] = np.where(prices.load < limit, np.maximum(knee, prices.load), knee)
        reprice(prices, 0, len(limit))
        priced = pricer.price(plans, prices.cost)
        gap, total = _gap(prices, rate, priced)
        over = (prices.load > knee) & (prices.load > 0)
        watch.report(f"round {rounds}, gap {gap:.1e}")
        if gap <= target and not over.any():
            return Solution(trips, *_carrying(plans, flow), gap, rounds=rounds, dropped=dropped)
        if over.any() and (stop or gap < 0.03 or rounds - tightened >= 5):
            refuse_overload(scenario, pricer, prices, rate)
            tighten(prices, limit)
            record, tightened = np.inf, rounds
        if stop:
            note = f"Stopped by {stop} after {rounds} rounds, " + (
                "with an arc or a station still overloaded." if over.any() else f"at a gap of {gap:.3g}."
            )
            gap = 1.0 if over.any() else gap
            return Solution(trips, *_carrying(plans, flow), gap, "stopped", note, rounds, dropped)
        if gap < record:
            record, since = gap, rounds
        plans, flow = _merged(plans, flow, priced.plans, None)
        tolerance = max(LEVELLING * gap, 0.2 * target) * total
        level_costs(plans, flow, prices, arcs, salt, tolerance, watch.in_time)
        if 1 < len(pricer.cars) < len(pricer.batches):  # a cheap half round saves dear whole ones
            plans, flow = _merged(plans, flow, pricer.better_for_cars(plans, prices.cost), None)
            level_costs(plans, flow, prices, arcs, salt, tolerance / 3, watch.in_time)
    raise AssertionError("unreachable")


def duality_gap(scenario: Scenario, trips: Trips, plans: Plans, flow: Floats, *, system: bool) -> float:
    """The gap of flows from any solver."""
    prices = prices_at(scenario, load_of(scenario, plans, flow), system=system)
    priced = Pricer(scenario, trips).price(plans, prices.cost)
    return _gap(prices, trips.rate, priced)[0]


def _gap(prices: Prices, rate: Floats, priced: Priced) -> tuple[float, float]:
    """The relative duality gap, and the total cost that it is a part of."""
    total = float((prices.load * np.where(prices.load > 0, prices.cost, 0)).sum())
    least = float((rate * np.where(rate > 0, priced.best, 0)).sum())
    return max(total - least, 0.0) / total if total else 0.0, total


def _merged(plans: Plans, flow: Floats, new: list[Plans], demand: Floats | None) -> tuple[Plans, Floats]:
    """The plans that carry flow and the new ones, by trip. A new plan takes its trip's `demand`, if given."""
    every = joined([plans, *new])
    added = every.trip[len(flow) :]
    keep = np.flatnonzero(np.append(flow > 0, np.ones(len(added), bool)))
    keep = keep[np.argsort(every.trip[keep], kind="stable")]
    return chosen(every, keep), np.append(flow, np.zeros(len(added)) if demand is None else demand[added])[
        keep
    ]


def _carrying(plans: Plans, flow: Floats) -> tuple[Plans, Floats]:
    keep = np.flatnonzero(flow > 0)
    return chosen(plans, keep), flow[keep]


def _unreachable(scenario: Scenario, pricer: Pricer, priced: Priced, drop: bool) -> dict[int, str]:
    """The trips that no plan serves, with the reason, if they may be dropped."""
    lost = np.flatnonzero(np.isinf(priced.best)).tolist()
    reasons = {trip: "no road" if np.isinf(priced.by_road[trip]) else "out of range" for trip in lost}
    some_served = len(lost) < len(pricer.trips)
    if lost and not (drop and some_served):
        named = [f"{pricer.trips.describe(scenario, trip)}: {reasons[trip]}" for trip in lost]
        mend = ' Set unreachable to "drop" to assign the rest and list these.' if some_served else ""
        flow = pricer.trips.rate[lost].sum()
        raise Infeasible(f"No feasible plan serves {flow:,.6g} vehicles an hour: {listing(named)}.{mend}")
    return reasons
