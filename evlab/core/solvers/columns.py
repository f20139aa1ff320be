"""Traffic assignment by column generation: level the known plans' costs, price for better ones, and repeat.

The user optimum meets Wardrop's first principle (1952), and minimises Beckmann's objective (1956) unless
queues are first come, first served. The system optimum is the user optimum at marginal costs.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from evlab.core.deadline import GRACE_SECONDS, Deadline, Stopped
from evlab.core.errors import Infeasible, TimeLimit, listing
from evlab.core.kernels.costs import Prices, reprice
from evlab.core.kernels.plans import costs_of
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags
from evlab.core.model.term import Terms
from evlab.core.solvers.arrays import is_convex, limits_of, prices_at
from evlab.core.solvers.levelling import Levelling
from evlab.core.solvers.multipliers import Multipliers, weights_of
from evlab.core.solvers.overload import FIRST_KNEE, hopeless, overload_note, refuse_overload, tighten
from evlab.core.solvers.pool import Excess, Pool, Survey
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.solution import Solution
from evlab.core.solvers.trips import trips_of
from evlab.core.solvers.warm import cold_start, earlier_multipliers, warm_start
from evlab.core.solvers.workers import THREADS, Workers

LEVELLING = 0.02  # level the known plans until their excess cost is this part of the gap
ROADS_LEVELLING = 0.007  # with no batteries that goes quickly, and going further saves a round
WITHIN = 0.2  # but no further than this part of the target
MARGIN = 2e-3  # an unused plan within this part of its trip's best cost is kept
AHEAD = 0.03  # between two searches, bring the other trips to this part of the searched trips' excess
FIRST_AIM = 3e-3  # the gap to which they are brought before the first and the second search
MOST_TREE_ROUNDS = 6  # between two searches
ROUGH_GAP = 3e-3  # above this gap a rough site graph prices the trips, and only below it is the gap exact
EXACT_TO_ROUGH = 3  # about how much longer an exact round takes
STALLED = 60  # rounds with no better gap before giving up
CIRCLING = 20  # the same under first-come queues, where the gap must also fall by a tenth
DESCENT_ROUNDS = 8  # and for their system optimum
PAYING_ROUNDS = 12  # for which a term's price may overshoot, so far that an arc or a kWh pays its user
NEARLY = 10  # within this many times the target gap, the terms' limits are kept exactly
OVERLOAD, STALL = "an overload", "a lack of progress"


def optimal_flows(
    scenario: Scenario,
    deadline: Deadline | None = None,
    *,
    system: bool,
    gap: float,
    start: tuple[Scenario, Solution] | None = None,
    drop: bool = False,
    shortcut: bool = True,
    threads: int = THREADS,
    max_rounds: float = math.inf,
    terms: Terms | None = None,
) -> Solution:
    """The system or user optimum, from nothing or from the solution of an earlier scenario."""
    trips, deadline = trips_of(scenario), deadline or Deadline()
    own = terms or Terms(scenario)

    def solve(problem: Scenario, system: bool, start: tuple[Scenario, Solution] | None) -> Solution:
        solver = None
        try:
            pricer = Pricer(problem, trips, shortcut=shortcut and not own)
            known = warm_start(problem, pricer.drivers, *start) if start else cold_start()
            limits = Multipliers(own, earlier_multipliers(own, start[1] if start else None))
            solver = Equilibration(Pool(pricer, *known, own), limits, deadline, system=system, target=gap)
            return solver.run(max_rounds, drop=drop)
        except Stopped as stop:
            deadline.tick()  # a strict deadline has no use for an unfinished flow, and raises again
            if found := solver and solver.unfinished(str(stop)):
                return found
            raise TimeLimit(f"The assignment was stopped by {stop} before every trip had a plan.") from None

    with Workers(deadline.check_overdue, threads).in_use():
        if is_convex(scenario):
            return solve(scenario, system, start)
        found = solve(scenario, False, start)
        if found.stopped_by == OVERLOAD:
            # Whether the demand fits does not depend on the queue law, and the convex one gives a proof.
            fitting = solve(scenario.replace(queue=None), True, None)
            found = fitting if system else found
        return _better(scenario, found, solve(scenario, True, (scenario, found))) if system else found


def _better(scenario: Scenario, start: Solution, descended: Solution) -> Solution:
    """The better of a local descent's two ends, neither of which is proved best."""
    best = min(descended, start, key=lambda end: (end.beyond_limits, end.objective(scenario, system=True)))
    unfit = best.beyond_limits or math.isinf(best.objective(scenario, system=True))
    stopped = unfit or descended.stopped_by not in ("", OVERLOAD, STALL)
    note = "With first-come queues the system optimum is not convex: this is the best found by local descent."
    return replace(
        best,
        gap=math.nan,
        electric_gap=math.nan,
        status="stopped" if stopped else "unproved",
        note=f"{descended.note} {note}" if stopped else note,
        rounds=start.rounds + descended.rounds,
    )


class Equilibration:
    """One run of column generation. A *round* prices every trip, and so measures the gap."""

    def __init__(
        self, pool: Pool, limits: Multipliers, deadline: Deadline, *, system: bool, target: float
    ) -> None:
        self.limits = limits
        self.pool, self.deadline, self.target, self.pricer = pool, deadline, target, pool.pricer
        self.scenario = scenario = pool.pricer.scenario
        self.limit = limits_of(scenario)
        load = pool.load()
        self.prices: Prices = prices_at(scenario, load, system=system, knee=FIRST_KNEE * self.limit)
        self.knee = self.prices.resources["knee"][: len(self.limit)]
        self.load = self.prices.load[: len(self.limit)]
        fits = self.load < self.limit  # an earlier solution is likely to be near this one
        self.knee[fits] = np.maximum(self.knee, (self.load + self.limit) / 2)[fits]
        self.salt = np.random.default_rng(0).integers(
            2**64, size=len(load) + len(pool.terms), dtype=np.uint64
        )
        self.margin = MARGIN
        congests = np.isfinite(scenario.network.capacity).any()
        self.trees_help = bool(congests and scenario.fleet and len(self.pricer.batches) > 1)
        self.convex = is_convex(scenario)
        self.idle_rounds = STALLED if self.convex else DESCENT_ROUNDS if system else CIRCLING
        self.rough, self.rounds, self.search_seconds = True, 0, 0.0
        self.dropped: dict[int, str] = {}
        self.last: Solution | None = None  # what to return if time runs out within a round

    def run(self, max_rounds: float, *, drop: bool) -> Solution:
        """Go on until all trips, and the electric ones by themselves, are within the target gap."""
        pool, deadline = self.pool, self.deadline
        if pool.empty.any():
            self._follow_trees(None)
            self._price(search=True)
            if self.rough and np.isfinite(self.pricer.by_road[pool.empty]).any():
                self.rough = False  # only an exact search can prove that a trip is out of range
                self._price(search=True)
            self.dropped = _unreachable(pool, drop)
            if self.pricer.searched.any():
                self._follow_trees(None)
        elif deadline.in_time():
            self._reprice()
            paid = float(self.load @ np.where(self.load > 0, self.prices.cost[: len(self.load)], 0))
            self._level(WITHIN * self.target * paid * (self.scenario.electric_share or 1))

        record, since, tightened, lost, paying = np.inf, 0, 0, False, 0
        for rounds in count(1):
            stop = "the round limit" if rounds >= max_rounds else self._lack_of_time()
            stop = stop or (OVERLOAD if lost else STALL if rounds - since > self.idle_rounds else "")
            self.rounds, self.rough = rounds, self.rough and not stop
            survey = self._price(search=True, truly=bool(stop))
            gaps = survey.everyone.gap, survey.electric.gap
            gap, over = max(gaps), (self.load > self.knee) & (self.load > 0)
            deadline.report(f"round {rounds}, gap {gap:.1e}")
            missed = bool(pool.terms) and self.limits.miss.any()
            done = gap <= self.target and not (over.any() or self.rough or missed)
            paying = paying + 1 if self.pricer.paying else 0
            if done or stop or paying > PAYING_ROUNDS:
                self.pricer.refuse_paying()
            if done:
                return self._solution(gaps, "optimal", "")
            crowded = over.any() and (stop or gap < 0.03 or rounds - tightened >= 5)
            if crowded or self.limits.proof is not None:
                refuse_overload(self.pricer, self.prices, ~pool.empty, self.limits)
            if crowded:
                lost = bool(hopeless(self.scenario, self.prices).any())
                tighten(self.prices, self.limit)
                record, tightened = np.inf, rounds
            if stop:
                return self._stopped(stop, gaps, over)
            if not self.rough and not over.any() and deadline.left < np.inf:
                self.last = self._stopped("the time limit", gaps, over)
            if self.rough and gap <= ROUGH_GAP and not over.any():
                self.rough, record = False, np.inf
            elif gap < record * (1 if self.convex else 0.9):
                record, since = gap, rounds
            elif rounds - since > 2:  # dropping plans can go round in circles
                self.margin = np.inf
            self._level(self._tolerance(survey), last=gap <= NEARLY * self.target)
            self._follow_trees(survey)
        raise AssertionError("unreachable")

    def unfinished(self, stop: str) -> Solution | None:
        """The answer if a round is cut short: the last flows whose gap is known, or else these, if whole."""
        if self.last or self.pool.empty.sum() > len(self.dropped):
            return self.last
        return self._stopped(stop, (1.0, 1.0), np.zeros(len(self.load), bool))

    def _lack_of_time(self) -> str:
        """What makes the next round the last, if there would be no time for another that proves a gap."""
        if not self.deadline.in_time():
            return self.deadline.reason
        proving = self.search_seconds * (EXACT_TO_ROUGH if self.rough else 1)
        return "the time limit" if self.deadline.left + GRACE_SECONDS < 2 * proving else ""

    def _follow_trees(self, last: Survey | None) -> None:
        """Improve the trips that need no label search, which is cheap, and so saves whole rounds."""
        if not self.trees_help or (last and not last.searched):
            return
        for _ in range(MOST_TREE_ROUNDS):
            if not self.deadline.in_time():
                return
            survey = self._price(search=False)
            if not survey.everyone.total:  # that was the first loading
                continue
            aim = AHEAD * last.searched if last else FIRST_AIM * survey.everyone.total
            self._level(self._tolerance(survey))
            if survey.everyone.over <= max(aim, 10 * self._tolerance(survey, 0)):
                return

    def _tolerance(self, survey: Survey, share: float = 1.0) -> float:
        """The excess to which the known plans are levelled. With a `share` of 0, only the target sets it."""
        part = share * (LEVELLING if self.scenario.fleet else ROADS_LEVELLING)
        groups: list[Excess] = (
            [survey.everyone, survey.electric] if survey.electric.total else [survey.everyone]
        )
        return min(max(part * group.over, WITHIN * self.target * group.total) for group in groups)

    def _reprice(self, *, truly: bool = False) -> None:
        self.prices.load[:] = self.pool.load()
        if self.pool.terms:
            self.limits.total = self.pool.totals()
        if truly:  # with no cost left on a tangent, wherever the load is short of the pole
            self.knee[:] = np.where(self.load < self.limit, np.maximum(self.knee, self.load), self.knee)
        reprice(self.prices, 0, len(self.prices.load))

    def _price(self, *, search: bool, truly: bool = False) -> Survey:
        self._reprice(truly=truly)
        cost, began = self.prices.cost, self.deadline.elapsed
        terms = self.pool.terms
        term_prices = terms.prices(self.limits.total, self.limits.values) if terms else terms.price
        tolls = terms.tolls(term_prices) if terms else None
        rates = self.pricer.rates(cost, search=search, load=self.prices.load, rough=self.rough, tolls=tolls)
        survey = self.pool.improve(cost, term_prices, rates, self.margin)
        if search:
            self.rough, self.search_seconds = rates.rough, self.deadline.elapsed - began
        return survey

    def _level(self, tolerance: float, *, last: bool = False) -> None:
        pool, limits, in_time = self.pool, self.limits, self.deadline.in_time
        if not pool.terms:
            Levelling(pool.plans, pool.flow, self.prices, pool.arcs, self.salt).run(tolerance, in_time)
            return
        if limits.limited.any() and not limits.softest.any():
            plans, flow = pool.carrying()
            paid = float(flow @ costs_of(plans, self.prices.cost, pool.arcs))
            limits.scale_to(weights_of(pool.terms, self.pricer.trips, plans), flow, paid)
        prices, arcs = limits.among(self.prices, pool.arcs), pool.arcs + len(pool.terms)
        known = Levelling(pool.plans, pool.flow, prices, arcs, self.salt, pool.weights)
        limits.level(known, tolerance, in_time, last=last)

    def _stopped(self, stop: str, gaps: tuple[float, float], over: Flags) -> Solution:
        state = overload_note(self.scenario, over) if over.any() else f"at a gap of {max(gaps):.3g}."
        note = f"Stopped by {stop} after {self.rounds} rounds, {state}"
        limits = self.limits
        if (beyond := limits.miss > 0).any():
            note += f" It does not keep {limits.describe(beyond)}."
        found = self._solution((1.0, 1.0) if over.any() else gaps, "stopped", note)
        return replace(found, stopped_by=stop, beyond_limits=bool(beyond.any()))

    def _solution(self, gaps: tuple[float, float], status: str, note: str) -> Solution:
        trips, carrying = self.pricer.trips, self.pool.carrying()
        found = Solution(trips, *carrying, gaps[0], status, note, self.rounds, self.dropped, gaps[1])
        return replace(found, terms=self.pool.terms, multipliers=self.limits.values)


def _unreachable(pool: Pool, drop: bool) -> dict[int, str]:
    """The trips that no plan serves, with the reason, if they may be dropped."""
    scenario, trips, by_road = pool.pricer.scenario, pool.pricer.trips, pool.pricer.by_road
    lost = np.flatnonzero(pool.empty).tolist()
    reasons = {trip: "no road" if np.isinf(by_road[trip]) else "out of range" for trip in lost}
    some_served = len(lost) < len(trips)
    if lost and not (scenario.limits_patience or (drop and some_served)):
        named = [f"{trips.describe(scenario, trip)}: {reasons[trip]}" for trip in lost[:10]] + [""] * len(
            lost[10:]
        )
        mend = (
            'Give the scenario a patience, or set unreachable to "drop", to assign the rest and list these.'
        )
        raise Infeasible(
            f"No feasible plan serves {trips.rate[lost].sum():,.6g} vehicles an hour: {listing(named)}."
            + f" {mend}" * some_served,
            trips=trips.with_reasons(scenario, reasons),
        )
    return reasons
