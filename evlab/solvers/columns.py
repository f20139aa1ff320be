"""Column generation: level the known plans' costs, price for better ones, and repeat until the gap closes."""

from itertools import count

import numpy as np

from evlab.errors import Infeasible, listing
from evlab.kernels.costs import Prices, reprice
from evlab.kernels.plans import Plans, chosen, joined
from evlab.kernels.swaps import Hashes, Swaps, differences, level, pair_up
from evlab.model import Scenario
from evlab.model.tables import Floats
from evlab.solvers.arrays import limits_of, prices_at
from evlab.solvers.overload import FIRST_KNEE, refuse_overload, tighten
from evlab.solvers.pricing import Priced, Pricer
from evlab.solvers.solution import Solution, load_of
from evlab.solvers.watch import Watch

LEVELLING = 0.02  # level the known plans until their excess cost is this part of the gap
EFFORT = 2e7  # swap entries between two looks at the clock
MOST_EFFORTS = 10  # in one round
PATIENCE = 60  # rounds with no better gap before giving up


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
    limit = limits_of(scenario)
    prices = prices_at(scenario, load_of(scenario, plans, flow), system=system, knee=FIRST_KNEE * limit)
    knee = prices.resources["knee"]
    salt = np.random.default_rng(0).integers(2**64, size=len(limit), dtype=np.uint64)
    rate, dropped = trips.rate, {}

    unserved = np.bincount(plans.trip, minlength=len(trips)) == 0
    if unserved.any():
        priced = pricer.price(plans, prices.cost, watch.tick)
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
        priced = pricer.price(plans, prices.cost, watch.tick)
        total = (prices.load * np.where(prices.load > 0, prices.cost, 0)).sum()
        excess = max(total - (rate * np.where(rate > 0, priced.best, 0)).sum(), 0.0)
        gap = float(excess / total) if total else 0.0
        over = (prices.load > knee) & (prices.load > 0)
        watch.report(rounds, gap)
        if gap <= target and not over.any():
            return Solution(trips, *_carrying(plans, flow), gap, rounds=rounds, dropped=dropped)
        if over.any() and (stop or gap < 0.03 or rounds - tightened >= 5):
            refuse_overload(scenario, pricer, prices, rate, watch.tick)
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
        swaps = _swaps(scenario, plans, flow, prices, salt)
        enough = max(LEVELLING * excess, 0.2 * target * total)
        effort = min(EFFORT, 2000.0 * (swaps.first_entry[-1] + len(limit)))
        for _ in range(MOST_EFFORTS):
            if level(swaps, flow, prices, enough, effort) <= enough or not watch.in_time():
                break
    raise AssertionError("unreachable")


def _swaps(scenario: Scenario, plans: Plans, flow: Floats, prices: Prices, salt: Hashes) -> Swaps:
    arcs = len(scenario.network.time)
    first_member, next_member, sides = pair_up(plans, flow, prices.cost, salt, arcs)
    entries = differences(plans, sides[first_member], arcs, len(scenario.chargers))
    return Swaps(*entries, first_member, next_member, sides)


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
    if lost and (not drop or len(lost) == len(pricer.trips)):
        named = [f"{pricer.trips.describe(scenario, trip)}: {reasons[trip]}" for trip in lost[:10]]
        mend = ' Pass unreachable="drop" to assign the rest and list these.' * (len(lost) < len(pricer.trips))
        raise Infeasible(
            f"No feasible plan serves {pricer.trips.rate[lost].sum():,.6g} vehicles an hour: "
            f"{listing(named + [''] * (len(lost) - len(named)))}.{mend}"
        )
    return reasons
