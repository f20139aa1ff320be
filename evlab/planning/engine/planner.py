"""From an aim to an answer: propose, improve by estimates, improve by assignments, and assign plainly."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, TimeLimit, listing
from evlab.core.model.tables import Ints
from evlab.planning.engine.aims import Aim, Outcome
from evlab.planning.engine.cover import Cover
from evlab.planning.engine.judges import Assigner, Estimator, Spent
from evlab.planning.engine.menu import Menu
from evlab.planning.engine.problem import Case, Problem
from evlab.planning.engine.program import SchemeProgram, proposal
from evlab.planning.engine.search import LocalSearch
from evlab.planning.equilibria import Equilibria, Plain, out_of_time

SEARCHING = 0.75  # of a time limit. The rest is kept for assigning the answer.
STARTS = 0.4  # of the estimates, for the plugs of the schemes that the search starts from
SITES = 0.45  # of them, for moving sites. The rest put the moves in order for the assignments.
FINALISTS = 1 / 3  # of the assignments, for the best scheme at each set of sites
ROADS_GAP = 10  # today's road times are found to this many times the search's gap
BY_STATION = ("plugs", "load", "ample", "needed", "lacking", "overdrawn")


class Planner:
    """Answers one aim after another for one problem, and keeps what it has learned.

    Attributes:
        problem: As it was given. Every figure of an answer comes from it.
        sorted, order: The same with its rows sorted, on which the search works, and its stations' rows.
        menus, covers: By future, once `prepare` has made them.
        answers: The schemes that were answers. None of them is better than a later answer.
        solved: Their assignments.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self.sorted, self.order = problem.in_order()
        self.menus: list[Menu] = []
        self.covers: list[Cover] = []
        self.answers: list[Ints] = []
        self.solved: dict[tuple[bytes, Case], Plain] = {}

    def assign_today(self) -> dict[Case, Plain]:
        """Assign each case with nothing built, which is then the first answer."""
        self.deadline.report("assigning today's stations")
        today = self.problem.options.today
        equilibria = Equilibria(self.deadline, self.problem.gap, drop=True)
        flows = {
            case: self.problem.plain(today, case, equilibria, finish=True) for case in self.problem.weights
        }
        self.remember(today, flows)
        return flows

    def remember(self, plugs: Ints, flows: dict[Case, Plain]) -> None:
        """Keep an answer, for later aims to beat."""
        self.answers.append(plugs)
        self.solved |= {(plugs.tobytes(), case): flow for case, flow in flows.items()}

    def prepare(self, *, covers: bool = True) -> None:
        """Sort out the trips that need a charge, unless time runs out."""
        problem = self.sorted
        self.deadline.report("sorting the trips")
        clock = self.deadline.part(strict=True)
        with suppress(Stopped):
            clock.check()
            self.covers = [Cover(each, problem, clock) for each in problem.scenarios if covers]
            menus = []
            for future, scenario in enumerate(problem.scenarios):
                forgiving = problem.bare((future, None))[1]
                times = scenario.network.times()
                if np.isfinite(scenario.network.capacity).any():
                    times = Equilibria(clock, ROADS_GAP * problem.gap, drop=True).solve(forgiving)._times
                menus.append(Menu(forgiving, times, problem.tuning, clock.tick))
            self.menus = menus

    def solve(self, aim: Aim, deadline: Deadline, effort: float = 1.0) -> "Answer":
        """The best scheme found with this part of the usual effort. It may miss the aim."""
        answer = Answer(self, aim, deadline)
        if answer.best and aim.budget is None and not (answer.best.cost or aim.miss(answer.best)):
            return answer
        floor = cheapest(answer.sorted_aim, deadline)
        try:
            answer.improve(floor, effort)
        except Stopped as stop:
            answer.stopped = deadline.reason or str(stop)
        answer.conclude(floor)
        return answer


class Answer:
    """The search for one aim.

    Attributes:
        final: The judge of plain assignments. Its best is the answer.
        assign: The judge of the search's own assignments.
        stopped: What cut the search short, if anything did.
        complete: Whether the search ended because no neighbour of its best was assigned as better.
        every_set: Whether every affordable set of sites was assigned.
    """

    def __init__(self, planner: Planner, aim: Aim, deadline: Deadline) -> None:
        self.planner = planner
        self.deadline = deadline
        self.aim = aim
        self.sorted_aim = replace(aim, options=planner.sorted.options)
        self.stopped = ""
        self.complete = False
        self.every_set = False
        self.final = Assigner(planner.problem, aim, Deadline(), np.inf)
        self.final.solved = planner.solved
        for plugs in planner.answers:
            self.final(plugs)
        self.clock = deadline.part(SEARCHING * deadline.left, strict=True)
        self.assign = Assigner(planner.sorted, self.sorted_aim, self.clock, 0)
        self.estimate = Estimator(planner.sorted, self.sorted_aim, self.clock, planner.menus)
        self.search = LocalSearch(self.estimate)
        self._fallbacks: list[Ints] = []

    @property
    def best(self) -> Outcome:
        """The outcome of the answer, in the order of the given problem."""
        return self.final.best  # type: ignore[return-value]

    def improve(self, floor: Ints, effort: float) -> None:
        """Search from the program's scheme and a few others. `floor` is the cheapest that keeps the rules."""
        search = self.search
        estimate = self.estimate
        problem = self.planner.sorted
        tuning = problem.tuning
        money = self.aim.spendable
        self.clock.check()
        if (
            self.aim.budget is None
            and self.aim.wait
            and problem.scenarios[0].profile
            and problem.over == "hour"
        ):
            effort *= tuning.by_peak
        pricings = tuning.pricing / problem.size * len(problem.weights) / len(problem.futures)
        search.pricings = max(effort * pricings, tuning.least_pricings)

        search.learn([floor > 0], queued=False)
        estimate(floor)  # so that there is always a scheme to rank
        for start in self._starts(floor):
            with self._step("fitting plugs", effort * STARTS / (tuning.covers + 2)):
                self._fallbacks.append(start)
                search.refine(start, money)

        every = search.every_set()
        with self._step("trying sites", effort * SITES):
            for outcome in estimate.ranked()[: tuning.covers]:
                search.descend(estimate, outcome, search.plug_moves, search.site_moves)
            for sites in every:
                cheap = problem.options.opening[list(sites)].sum() <= search.money(estimate.ranked()[0])
                if cheap and sites not in search.refined:
                    search.refine(search.with_sites(problem.options.today, sites), money)

        assign = self.assign
        assign.allowance = effort * tuning.assigning - problem.size
        if np.any(self.aim.share):  # a sample's error decides whether a share is served, so correct it first
            with self._step("correcting the estimates", effort * STARTS):
                outcome = self._assigned(estimate.ranked()[0].plugs)
                estimate.agree_with(outcome)
                outcome = search.fit(estimate, outcome.plugs, money)
                search.descend(estimate, outcome, search.plug_moves, search.site_moves)
        with self._step("assigning schemes", effort * (1 - STARTS - SITES)):
            for outcome in estimate.ranked()[: int(FINALISTS * assign.allowance / problem.size) + 2]:
                search.fit(self._assigned, outcome.plugs, money)
            self.every_set = bool(every) and set(every) <= assign.by_sites.keys()
            for outcome in assign.ranked()[: tuning.refined]:
                estimate.agree_with(outcome)
                # Sites are moved from the best scheme alone.
                moves = [search.plug_moves] if self.complete else [search.plug_moves, search.site_moves]
                search.descend(self._repaired, outcome, search.trims, *map(search.by_estimate, moves))
                self.complete = True

    def conclude(self, floor: Ints) -> None:
        """Assign the best scheme in the given order, and mend it if it then falls short."""
        found = [each.plugs for each in self.assign.ranked() or self.estimate.ranked()]
        for scenario in self.planner.sorted.scenarios:  # the given roads will need as much memory for theirs
            scenario.network._derived.pop("legs", None)
        # After Ctrl-C this is still done, and only a second one ends it.
        self.final.deadline = Deadline().part(
            None if self.deadline.reason == "Ctrl-C" else self.deadline.left
        )
        self.final.finish = True
        self.planner.deadline.report("assigning the answer")
        try:
            # The starts include sites that cover the share among all trips, and not only in the sample.
            fallbacks = self._fallbacks if np.any(self.aim.share) else []
            for plugs in [*found, floor][:1] + fallbacks:
                outcome = self.plain(plugs)
                if self.sorted_aim.miss(outcome):
                    outcome = self.search.fit(self.plain, plugs, self.aim.spendable)
                if not self.aim.miss(self.best):
                    break
            if not (self.complete or self.stopped):
                self.trim(outcome)
        except TimeLimit:
            self.stopped = self.stopped or "the time limit"
        if not self.best or self.aim.miss(self.best) == np.inf:
            raise out_of_time(self.planner.deadline, "with no answer yet")
        self.planner.remember(self.best.plugs, self.final.flows)

    def trim(self, outcome: Outcome) -> Outcome:
        """By plain assignments, take away the plugs that a wait does not need."""
        repaired = partial(self.search.repaired, self.plain, money=outcome.cost)
        return self.search.descend(repaired, outcome, self.search.trims)

    @property
    def count(self) -> int:
        """How many schemes have been assigned."""
        return max(len(self.assign.known), len(self.final.known))

    def others(self) -> list[Outcome]:
        """The best that the search assigned at each other set of sites, with plugs in the given order."""
        sites = self.aim.options.sites
        back = np.argsort(self.planner.order)
        found = (each._replace(plugs=each.plugs[back]) for each in self.assign.ranked())
        return [each for each in found if sites(each.plugs) != sites(self.best.plugs)]

    def plain(self, plugs: Ints) -> Outcome:
        """Judge a scheme of the sorted problem by plain assignments of the given one."""
        order = self.planner.order
        outcome = self.final(plugs[np.argsort(order)])
        return outcome._replace(**{name: getattr(outcome, name)[..., order] for name in BY_STATION})

    def _starts(self, floor: Ints) -> Iterator[Ints]:
        """The sites that cover most, the best earlier answer, and last the program's scheme.

        Each is searched before the next is made, so the program chooses among the plans that those found.
        """
        planner = self.planner
        search = self.search
        place = self.sorted_aim.options.place
        shares = np.resize(self.aim.share, len(planner.menus))
        covers = list(zip(planner.covers, shares, strict=False))
        count = search.tuning.covers
        for turn in range(count if covers else 0):
            self._report("covering the trips")
            money = self.aim.budget and self.aim.budget * (turn + 1) / (
                count if search.options.sites_only else 2 * count
            )
            sites: dict[int, int] = {}  # by place, so that a node gets one
            for cover, share in covers:
                larger = share + turn / count * (cover.most - share)
                sites |= {
                    place[at]: at for at in cover.sites(self.clock.part(self.clock.left / 4), money, larger)
                }
            new = [at for at in sites.values() if place[at] not in place[floor > 0]]
            search.learn([(floor > 0) | np.isin(np.arange(len(floor)), new)], queued=False)
            yield search.with_sites(floor, new)
        earlier = self.best and self.aim.miss(self.best) < np.inf
        yield self.best.plugs[planner.order] if earlier else floor

        self._report("solving the program")
        best = self.estimate.ranked()[0].plugs
        search.explore(best > 0, 1 / 3, queued=False)
        parts = [(share - cover.base) / (cover.most - cover.base or 1) for cover, share in covers]
        clock = self.clock.part(self.clock.left / 2)
        proposed = proposal(
            self.sorted_aim, planner.sorted, planner.menus, np.clip(parts or [1], 0, 1), best, clock
        )
        if proposed is not None:
            yield proposed

    def _assigned(self, plugs: Ints) -> Outcome:
        self._report(f"assigning scheme {len(self.assign.known) + 1:,}")
        return self.assign(plugs)

    def _repaired(self, plugs: Ints) -> Outcome:
        """A scheme's assignment. If it falls short it is mended, as far as the money allows."""
        assert self.assign.best  # the finalists have been assigned
        return self.search.repaired(self._assigned, plugs, self.search.money(self.assign.best))

    @contextmanager
    def _step(self, name: str, part: float) -> Iterator[None]:
        """Give a step this part of the estimates, and those that the steps before it left."""
        self._report(name)
        self.estimate.allowance = max(self.estimate.allowance, 0) + part * self.search.tuning.estimating
        with suppress(Spent):
            yield

    def _report(self, step: str) -> None:
        best = self.assign.best
        self.planner.deadline.report(
            f"{best.served.mean():.2%} served for {best.cost:,.10g}, {step}" if best else step
        )


def cheapest(aim: Aim, deadline: Deadline) -> Ints:
    """The cheapest scheme that keeps the rules. Raises Infeasible if the budget is less, or there is none."""
    options = aim.options

    def keeping(*rules: object) -> Ints | None:
        program = SchemeProgram(replace(aim, budget=None, rules=rules))  # type: ignore[arg-type]
        try:
            result = program.minimise(program.cost, deadline, mip_rel_gap=0)
        except Stopped:
            result = None
        if result is None or result.status == 1:
            raise out_of_time(deadline, "before any scheme was known to keep the rules")
        return None if result.x is None else program.scheme()

    def cost(plugs: Ints | None) -> float:
        return np.inf if plugs is None else options.cost(plugs)

    floor = options.today if aim.keeps_rules(options.today) else keeping(*aim.rules)
    if floor is not None and cost(floor) <= aim.spendable:
        return floor
    alone = {f"'{rule}'": cost(keeping(rule)) for rule in aim.rules}
    dearest = max(alone, key=alone.__getitem__)
    if floor is None:
        rules = f"rule {dearest}" if alone[dearest] == np.inf else f"rules {listing(list(alone))} together"
        raise Infeasible(f"No scheme keeps the {rules}, at any cost. Offer more candidates, or ease a rule.")
    raise Infeasible(
        f"A budget of {aim.budget:,.10g} cannot keep the rules. The dearest is {dearest}, which alone takes "
        f"{alone[dearest]:,.10g}. The least money that keeps them all is {cost(floor):,.10g}."
    )
