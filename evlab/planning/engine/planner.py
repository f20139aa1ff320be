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
from evlab.planning.engine.buildable import Sites
from evlab.planning.engine.cover import Cover
from evlab.planning.engine.judges import Assigner, Estimator, Spent
from evlab.planning.engine.menu import Menu
from evlab.planning.engine.problem import Case, Problem
from evlab.planning.engine.program import SchemeProgram, proposal
from evlab.planning.engine.search import LocalSearch
from evlab.planning.equilibria import Equilibria, Plain, out_of_time

SEARCHING = 0.75  # of a time limit. The rest is kept for assigning the answer.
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
        self.final = Assigner(planner.problem, aim, Deadline())
        self.final.solved = planner.solved
        for plugs in planner.answers:
            self.final(plugs)
        self.clock = deadline.part(SEARCHING * deadline.left, strict=True)
        self.assign = Assigner(planner.sorted, self.sorted_aim, self.clock, allowance=0)
        self.estimate = Estimator(planner.sorted, self.sorted_aim, self.clock, planner.menus)
        self.search = LocalSearch(self.estimate)
        self._estimates = 0.0

    @property
    def best(self) -> Outcome:
        """The outcome of the answer, in the order of the given problem."""
        return self.final.best  # type: ignore[return-value]

    def improve(self, floor: Ints, effort: float) -> None:
        """Search from the program's scheme and a few others. `floor` is the cheapest that keeps the rules."""
        search, estimate, assign = self.search, self.estimate, self.assign
        problem = self.planner.sorted
        tuning = problem.tuning
        money = self.aim.spendable
        self.clock.check()
        sampled = sum(
            len(estimate.menus[future].rate) + tuning.overhead / 10 for future, _ in problem.weights
        )
        self._estimates = effort * tuning.estimating / sampled
        pricings = tuning.pricing / problem.size * len(problem.weights) / len(problem.futures)
        search.pricings = effort * max(pricings, tuning.least_pricings)

        starts = self._starts(floor)
        every = search.every_set()
        for plugs in starts:
            with self._step("fitting plugs", 0.3 / len(starts)):
                search.refine(plugs, money)
        with self._step("trying sites", 0.5):
            for outcome in estimate.ranked()[: tuning.covers]:
                search.descend(estimate, estimate(outcome.plugs), search.plug_moves, search.site_moves)
            for sites in sorted(set(every) - search.refined, key=sorted):
                if money < np.inf or self._may_be_cheaper(sites):
                    search.refine(search.with_sites(problem.options.today, sites), money)

        assign.allowance = effort * tuning.assigning / problem.size
        finalists = estimate.ranked()[: int(assign.allowance / 3) + 1]
        with self._step("assigning schemes", 0.2):
            for outcome in finalists:
                search.fit(self._assigned, outcome.plugs, money)
            self.every_set = bool(every) and set(every) <= assign.by_sites.keys()
            for outcome in assign.ranked()[: tuning.refined]:
                estimate.agree_with(outcome)
                moves = [search.by_estimate(search.plug_moves), search.by_estimate(search.site_moves)]
                search.descend(self._repaired, outcome, search.trims, *moves[: 1 + (not self.complete)])
                self.complete = True

    def conclude(self, floor: Ints) -> None:
        """Assign the best scheme in the given order, and mend it if it then falls short."""
        found = [each.plugs for each in self.assign.ranked() or self.estimate.ranked()]
        # After Ctrl-C this is still done, and only a second one ends it.
        self.final.deadline = Deadline().part(
            None if self.deadline.reason == "Ctrl-C" else self.deadline.left
        )
        self.final.finish = True
        self.planner.deadline.report("assigning the answer")
        try:
            outcome = self.plain([*found, floor][0])
            if self.sorted_aim.miss(outcome):
                outcome = self.search.fit(self.plain, outcome.plugs, self.aim.spendable)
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
        return len(
            {
                *self.assign.known,
                *(each.plugs[self.planner.order].tobytes() for each in self.final.known.values()),
            }
        )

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

    def _starts(self, floor: Ints) -> list[Ints]:
        """The program's scheme, the sites that cover most, the least that is allowed, and earlier answers."""
        planner, search, aim = self.planner, self.search, self.sorted_aim
        options = aim.options
        self._report("covering the trips")
        self.estimate.allowance = np.inf
        covering = []
        for sites in self._covers():
            free = {
                options.place[at]: at for at in sites if options.place[at] not in options.place[floor > 0]
            }
            covering.append(Sites(free.values()))
        opened = [(floor > 0) | np.isin(np.arange(len(floor)), list(sites)) for sites in [*covering, Sites()]]
        search.learn(opened, queued=False)
        search.explore(opened[0], 1 / 3, queued=False)

        self._report("solving the program")
        parts = np.ones(len(planner.menus))
        for future, cover in enumerate(planner.covers):
            share = np.broadcast_to(aim.share, len(parts))[future]
            parts[future] = (share - cover.base) / (cover.most - cover.base or 1)
        proposed = proposal(aim, planner.sorted, planner.menus, parts.clip(0, 1), floor, self.clock)
        starts = [] if proposed is None else [proposed]
        starts += [search.with_sites(floor, sites) for sites in covering]
        starts += [floor, self.best.plugs[planner.order]] if self.best else [floor]
        return list({plugs.tobytes(): plugs for plugs in starts}.values())

    def _covers(self) -> Iterator[Sites]:
        """For parts of the budget, or for the share and larger ones, the best sites in each future."""
        count = self.planner.problem.tuning.covers
        budget = self.aim.budget
        for turn in range(count):
            for cover, share in zip(
                self.planner.covers, np.resize(self.aim.share, len(self.planner.menus)), strict=False
            ):
                whole = self.aim.options.sites_only
                money = None if budget is None else budget * (1 if whole else 0.6) * (turn + 1) / count
                yield cover.sites(
                    self.clock.part(self.clock.left / 4), money, share + turn / count * (cover.most - share)
                )

    def _may_be_cheaper(self, sites: Sites) -> bool:
        """Whether some sites cost less than every scheme so far that does what is asked."""
        aim = self.sorted_aim
        costs = (each.cost for each in self.estimate.by_sites.values() if not aim.miss(each))
        return bool(aim.options.opening[list(sites)].sum() <= min(costs, default=np.inf))

    def _assigned(self, plugs: Ints) -> Outcome:
        self._report(f"assigning scheme {len(self.assign.known) + 1:,}")
        return self.assign(plugs)

    def _repaired(self, plugs: Ints) -> Outcome:
        """A scheme's assignment. Drivers move when plugs do, so one that falls short is mended, if money allows."""
        return self.search.repaired(self._assigned, plugs, self.search.money(self.assign.best))

    @contextmanager
    def _step(self, name: str, part: float) -> Iterator[None]:
        """Give a step this part of the estimates, and those that the steps before it left."""
        self._report(name)
        left = self.estimate.allowance if self.estimate.allowance < np.inf else 0
        self.estimate.allowance = left + part * self._estimates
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
    if alone[dearest] == np.inf:
        raise Infeasible(
            f"No scheme keeps the rule {dearest}, at any cost. Offer more candidates or plugs, or ease the rule."
        )
    if floor is None:
        raise Infeasible(f"No scheme keeps these rules together, at any cost: {listing(list(alone))}.")
    raise Infeasible(
        f"A budget of {aim.budget:,.10g} cannot keep the rule {dearest}, which alone takes {alone[dearest]:,.10g}"
        f"{'' if alone[dearest] > aim.spendable else ', beside the others'}. "
        f"The least money that keeps all the rules is {cost(floor):,.10g}."
    )
