"""From the engine's answers to a `Building`: its bound, what held it back, and what its figures rest on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, SolverError, TimeLimit, listing, warn
from evlab.core.model.tables import Flags
from evlab.planning.building.bound import Relaxation
from evlab.planning.building.result import Building
from evlab.planning.engine.aims import ROUNDING, Aim, Outcome
from evlab.planning.engine.cover import Cover
from evlab.planning.engine.planner import Answer, Planner
from evlab.planning.engine.problem import Problem
from evlab.planning.equilibria import Equilibria, out_of_time

PROVED = 1e-4  # the gap within which a scheme is optimal
NEAR_SHARE = 0.01  # schemes whose shares differ by less are about as good
NEAR_COST = 0.05  # likewise, for this part of their cost
WORSE_PEAK = 0.03  # the loss of trips that need a charge, in the busiest level, that gets a warning
SLOWED = 2.0  # the minutes that a grid limit may add to a visit without a warning
PROOFS = 4  # of covers, to tighten the bound of a budget
# Covers are proved up to so many origins times arcs, by whether drivers take breaks, which slow the proof.
PROVABLE = {False: 5e6, True: 1e5}


class Adviser:
    """Answers budgets or shares in rising order.

    Attributes:
        most: By future, the share that all candidates would serve on empty roads with no queues.
        exact: Whether no scheme can serve more than that.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem = problem
        self.options = problem.options
        self.planner = Planner(problem, deadline)
        self.planner.assign_today()
        self.planner.prepare()
        self.most = np.array([cover.most for cover in self.planner.covers] or [np.nan])
        # In a jam a conventional car may lose more than an electric one, which is then served though it would
        # not be on empty roads. Only its range still limits it.
        jams = any(
            each.limits_patience and np.isfinite(each.network.capacity).any() for each in problem.scenarios
        )
        self.exact = bool(self.planner.covers) and not jams
        self.provable = (
            problem.roads < PROVABLE[any(car.breaks for each in problem.scenarios for car in each.vehicles)]
        )
        self.relaxations: list[Relaxation] = []
        with suppress(Stopped):
            self.relaxations = [
                self._relaxation(future, deadline) for future in range(len(self.planner.covers))
            ]

    def _relaxation(self, future: int, deadline: Deadline) -> Relaxation:
        problem = self.planner.sorted
        scenario = problem.scenarios[future]
        cover = self.planner.covers[future] if self.exact else None
        if self.provable and not cover:
            cover = Cover(scenario.replace(patience=None, detour=None), problem, deadline)
        levels = {factor or 1.0: weight for (_, factor), weight in problem.cases(future).items()}
        return Relaxation(scenario, problem.options, cover, levels, deadline)

    def building(self, aim: Aim, deadline: Deadline, effort: float, *, lenient: bool, last: bool) -> Building:
        """The best scheme found with this part of the usual effort.

        If `lenient`, it may miss the aim. Only a curve's `last` is tried without rules, and at the peak.
        """
        answer = self._solved(aim, deadline, effort)
        best = answer.best
        warnings = []
        if aim.miss(best) and aim.wait and aim.budget is not None and best.fits:
            answer, warning = self._without_the_wait(answer, deadline, effort)
            warnings.append(warning)
        elif aim.miss(best) and lenient and best.fits:
            warnings.append(f"No scheme was found that does what was asked. {self._nearest(answer)}")
        elif aim.miss(best):
            raise self._failure(answer)

        unruled = None
        with suppress(TimeLimit):
            if aim.rules and last and not answer.stopped:
                unruled = self.planner.solve(replace(answer.aim, rules=()), deadline, effort)
                answer.final(unruled.best.plugs)  # which may keep the rules too, and be better
            warnings.append(self._held_back(answer, deadline, effort))
        found = self._result(answer, aim, deadline)
        if unruled and not unruled.stopped:
            found = replace(found, without_rules=self._result(unruled, aim, deadline))
        with suppress(Stopped):
            warnings.append(self._slowed(found))
            warnings.append(self._peak(found, deadline) if last else "")
            warnings.append(self._worse(answer, deadline))
        for warning in filter(None, warnings):
            warn(warning)
        notes = [*warnings, self._capped(answer), _cost_of_rules(found), found.note]
        return replace(found, note=" ".join(filter(None, notes)))

    def _solved(self, aim: Aim, deadline: Deadline, effort: float) -> Answer:
        """Plugs share a grid limit only if a rule, or a share with a wait, cannot be met otherwise."""
        if np.isfinite(self.options.grid).any():
            with suppress(Infeasible):
                answer = self.planner.solve(aim, deadline, effort)
                if not (aim.miss(answer.best) and aim.wait and aim.budget is None):
                    return answer
            aim = replace(aim, sharing=True)
        return self.planner.solve(aim, deadline, effort)

    def _without_the_wait(self, answer: Answer, deadline: Deadline, effort: float) -> tuple[Answer, str]:
        """Where a budget cannot hold the wait, spend it as if none had been asked for, and say what would."""
        aim = answer.aim
        free = self.planner.solve(replace(aim, wait=None), deadline, effort)
        holding = self.planner.solve(replace(aim, budget=None), deadline, effort)
        if not aim.miss(holding.best):
            return self.planner.solve(aim, deadline, effort), ""
        mend = "No scheme was found that holds it, at any cost."
        if not holding.aim.miss(holding.best):
            mend = f"The least money found that holds it is {holding.best.cost:,.10g}."
        faults = self._faults(aim, answer.final(free.best.plugs))
        return free, f"The wait of {aim.wait:g} minutes is not met: the scheme {faults}. {mend}"

    def _held_back(self, answer: Answer, deadline: Deadline, effort: float) -> str:
        """Say so if money is left that would serve more, but for the wait or a grid limit."""
        aim = answer.aim
        best = answer.best
        limited = aim.wait or (self.options.least > self.options.fed).any()
        left = (aim.budget or 0) - best.cost
        if answer.stopped or not (limited and left > self.options.price.min() and self._far_from_most(best)):
            return ""
        free = self.planner.solve(replace(aim, wait=None, heeds_grid=False), deadline, effort).best
        faults = self._faults(aim, answer.final(free.plugs))
        if not faults or free.served.mean() < best.served.mean() + NEAR_SHARE:
            return ""
        return (
            f"{left:,.10g} of the budget is not spent. A scheme that costs {free.cost:,.10g} would serve "
            f"{free.served.mean():.1%} in place of {best.served.mean():.1%}, but it {faults}."
        )

    def _far_from_most(self, outcome: Outcome) -> bool:
        return bool(outcome.served.mean() < self.most.mean() - NEAR_SHARE)

    def _result(self, answer: Answer, aim: Aim, deadline: Deadline) -> Building:
        best = answer.best
        served = float(best.served.mean())
        bound, gap = self._bound(aim, best)
        for _ in range(1 if aim.budget is None else PROOFS):
            if self.provable and gap > PROVED and deadline.in_time() and answer.aim.rules == aim.rules:
                self._tighten(aim, deadline)
                bound, gap = self._bound(aim, best)
        proved = gap <= PROVED and answer.aim.wait == aim.wait and not aim.miss(best)

        notes = []
        if answer.stopped:
            notes.append(f"The search was stopped by {answer.stopped}, at a gap of {gap:.2g}.")
        notes.append(f"Schemes assigned: {answer.count:,}. The figures are at a gap of {self.problem.gap:g}.")
        if proved and aim.budget is not None:
            notes.append("No scheme serves more, but one may have less delay.")
        if self.options.scenario.profile and self.problem.over == "hour":
            notes.append("The scheme was chosen for the steady hour of factor 1.")
        if any(
            flow.dropped_demand and not flow.scenario.limits_patience
            for flow, *_ in answer.final.flows.values()
        ):
            notes.append('Some trips have no plan, so assign needs unreachable="drop".')

        others = [each for each in answer.others() if not answer.aim.miss(each)]
        if aim.budget is None:
            near = [each for each in others if each.cost <= best.cost * (1 + NEAR_COST)]
        else:
            near = [each for each in others if each.served.mean() >= served - NEAR_SHARE]
        kept = best.plugs.tobytes(), self.options.today.tobytes()
        return Building(
            self.options.built(self.options.scenario, best.plugs),
            self.problem,
            best.plugs,
            {key: plain for key, plain in self.planner.solved.items() if key[0] in kept},
            wait=aim.wait,
            budget=aim.budget,
            share=float(np.min(aim.share)) if aim.budget is None else None,
            most_served=float(self.most[0]),
            bound=bound,
            gap=gap,
            status="optimal" if proved else "stopped" if answer.stopped else "unproved",
            note=" ".join(notes),
            _alternatives=tuple(near),
        )

    def _bound(self, aim: Aim, best: Outcome) -> tuple[float, float]:
        """The bound, and the gap to it."""
        if aim.budget is None:
            bound = max((each.least(share, best.cost) for each, share in self._shares(aim)), default=0.0)
            return bound, 1 - bound / best.cost if best.cost else 0.0
        served = float(best.served.mean())
        bound = max(float(np.mean([each.most(aim.budget) for each in self.relaxations] or 1)), served)
        return bound, bound - served

    def _tighten(self, aim: Aim, deadline: Deadline) -> None:
        """Prove what sites cover for the sum that the bound would spend on them."""
        self.planner.deadline.report("tightening the bound")
        try:
            for each, share in self._shares(aim):
                money = None if aim.budget is None else each.best_split(aim.budget)
                if each.cover and money not in each.cover.ceilings:
                    each.cover.sites(deadline.part(deadline.left / PROOFS), money, share, proof=True)
        except SolverError as error:  # PySCIPOpt is missing
            warn(f"The bound of build may be far off. {error}")
            self.provable = False

    def _shares(self, aim: Aim) -> list[tuple[Relaxation, float]]:
        return list(zip(self.relaxations, np.resize(aim.share, len(self.relaxations)), strict=True))

    def _slowed(self, found: Building) -> str:
        """Say where plugs share a grid limit that slows them, which the shares served do not count."""
        stations = found.scenario.chargers
        slow = [
            repr(stations[at].label)
            for at in np.flatnonzero((found._plugs > self.options.fed)[found._plugs > 0]).tolist()
            if any(
                queues.hours(at, stations[at].plugs or np.inf).slowed.max() > SLOWED
                for queues in found._queues(0)
            )
        ]
        if not slow:
            return ""
        return (
            f"The plugs at {listing(slow, 6)} share a grid limit, which lengthens visits and queues there. "
            "The shares served do not count that, so check them with simulate."
        )

    def _peak(self, found: Building, deadline: Deadline) -> str:
        """Say so if a scheme for the steady hour does materially worse in the busiest hours."""
        if found.over == "profile" or not found.scenario.profile:
            return ""
        level = self.problem.levels[0][-1]
        peak = found._flow((0, level.factor), deadline=deadline).served_charging
        if peak > found.served_charging - WORSE_PEAK:
            return ""
        return (
            f"In the profile's busiest {level.hours:.0f} hours, {peak:.1%} of the trips that need a charge "
            f"are served, against {found.served_charging:.1%} in the steady hour. Build with "
            'over="profile" to plan for the peak.'
        )

    def _worse(self, answer: Answer, deadline: Deadline) -> str:
        """What drivers come to if they start from today's plans, or from those with no queues, if worse."""
        if self.problem.size > self.problem.tuning.assigning:
            return ""
        self.planner.deadline.report("looking for other equilibria")
        equilibria = Equilibria(deadline, self.problem.gap, drop=True)
        for case, (flow, *_) in answer.final.flows.items():
            if flow.scenario.queue:
                ideal = flow.scenario.replace(
                    chargers=[each.replace(plugs=None) for each in flow.scenario.chargers]
                )
                before = self.planner.solved[self.options.today.tobytes(), case].flow
                if note := equilibria.worse(flow, [before, equilibria.solve(ideal)]):
                    level = f", at {case[1]:.2g} times the demand" if case[1] else ""
                    where = f"In {[*self.problem.futures][case[0]]!r}{level}: "
                    return where + note if len(self.problem.weights) > 1 else note
        return ""

    def _failure(self, answer: Answer) -> BaseException:
        """What to raise if no scheme does what is asked. It is Infeasible only if the bound proves that."""
        aim = answer.aim
        for (name, future), (relaxation, share) in zip(
            self.problem.futures.items(), self._shares(aim), strict=False
        ):
            if relaxation.cover and not future.limits_patience:  # then no trip that has a plan gives up
                share = max(share, relaxation.cover.base)
            if (most := relaxation.most(min(aim.spendable, 1e30))) < share - ROUNDING:
                limits = "these candidates" if aim.budget is None else "this budget"
                where = f" in {name!r}" if len(self.problem.futures) > 1 else ""
                return Infeasible(
                    f"With {limits} and any grid limits, no scheme serves more than {most:.2%}{where}, "
                    f"short of {share:.2%}. {self._nearest(answer)}"
                )
        if answer.stopped:
            return out_of_time(self.planner.deadline, "before any scheme had been shown to do what was asked")
        return SolverError(
            f"No scheme was found that does what was asked, though one may exist. {self._nearest(answer)}"
        )

    def _nearest(self, answer: Answer) -> str:
        """Say in what the nearest scheme falls short."""
        best = answer.best
        sentences = [f"The nearest scheme costs {best.cost:,.10g}, and {self._faults(answer.aim, best)}."]
        sentences.append(self._capped(answer))
        if answer.aim.rules:
            sentences.append(f"It keeps the rules: {listing([str(rule) for rule in answer.aim.rules])}.")
        if not best.fits:
            sentences.append("Give the scenario a patience, for drivers to give up where queues have no end.")
        return " ".join(filter(None, sentences))

    def _faults(self, aim: Aim, outcome: Outcome) -> str:
        faults = {
            f"serves {outcome.served.min():.2%}": aim.short(outcome),
            f"has too few plugs at {self._named(outcome.lacking > 0)}": outcome.lacking.any(),
            f"overdraws the grid limit at {self._named(outcome.overdrawn > 0)}": outcome.overdrawn.any(),
            "has no equilibrium": not outcome.settled,
        }
        return " and ".join(filter(faults.get, faults))

    def _capped(self, answer: Answer) -> str:
        best = answer.best
        full = (
            np.isfinite(self.options.grid)
            & (best.plugs >= answer.aim.most)
            & (best.plugs < self.options.caps)
        )
        full &= (best.ample > best.plugs) | (best.lacking > 0)
        return f"The grid limit allows no more plugs at {self._named(full)}." if full.any() else ""

    def _named(self, stations: Flags) -> str:
        return listing([repr(self.options.stations[at].label) for at in np.flatnonzero(stations)], 6)


def _cost_of_rules(found: Building) -> str:
    if not (free := found.without_rules):
        return ""
    if found.budget is None:
        return f"Without the rules, the share would cost {free.cost:,.10g} in place of {found.cost:,.10g}."
    return (
        f"Without the rules, the budget would serve {free.served_charging:.2%} of the trips that need a "
        f"charge, in place of {found.served_charging:.2%}."
    )
