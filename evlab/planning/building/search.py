"""The steps of `build` for one aim after another: sites in the quick model, assignments, and the bound."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, SolverError, listing, warn
from evlab.core.model import Scenario
from evlab.planning.building.bound import Cover, Relaxation
from evlab.planning.building.judges import HEAVY, LIGHT, Judges
from evlab.planning.building.model import MOST_TRIPS, Model, sample
from evlab.planning.building.plugs import improved, repaired
from evlab.planning.building.problem import ROUNDING, UNLIMITED, Aim, Buildable, JudgedPlan
from evlab.planning.building.result import Building
from evlab.planning.building.sites import SiteSearch
from evlab.planning.equilibria import Equilibria, out_of_time

EFFORT, LEAST_PRICINGS = 10.0, 25  # each step may take so many nominal seconds, or pricings if that is more
PEAK_EFFORT, PEAK_PRICINGS = 0.6, 150  # where a peak sets the plugs, the sum of these is enough
FINALISTS = 8  # sets of sites whose plans are assigned. Half of them have their plugs searched again.
PROVED = 1e-4  # the gap within which a plan is optimal
NEAR_SHARE, NEAR_COST = 0.01, 0.05  # an alternative serves at most this much less, or costs this part more


class PlanSearch:
    """Answers budgets or shares in rising order, and keeps what it has learned.

    Attributes:
        most: By future, the share that all candidates would serve on empty roads with no queues.
        exact: Whether no plan can serve more than that.
    """

    def __init__(
        self, futures: Mapping[Hashable, Scenario], wait: float | None, gap: float | None, deadline: Deadline
    ) -> None:
        self.futures, self.options, self.wait = futures, Buildable(*futures.values()), wait
        self.deadline = deadline
        self.relaxations, self.covers = list[Relaxation](), list[Cover]()
        self.most, self.exact = np.full(len(futures), np.nan), False
        self.judges = Judges([*futures.values()], Aim(self.options, wait), deadline, gap)

    def prepare(self) -> None:
        """Sort out the trips that need a charge, unless time runs out."""
        judges, options, futures = self.judges, self.options, self.judges.futures
        with judges.step(self.deadline):
            judges.spend(0, "sorting the trips")
            clock, gap = judges.deadline, np.clip(judges.pricing / 4, 1e-3, 0.05)
            self.relaxations = [Relaxation(future, options, clock) for future in futures]
            # In a jam a conventional car may lose more than an electric one, which is then served though it
            # would not be on empty roads. Only its range still limits it.
            jams = any(each.limits_patience and np.isfinite(each.network.capacity).any() for each in futures)
            exact = not jams and judges.pricing < HEAVY
            # A proof of which sites cover most pays only if it gives a bound. With breaks it is far slower.
            breaks = any(car.breaks for each in futures for car in each.vehicles)
            proof = judges.pricing < LIGHT / 5 if breaks else exact or judges.pricing < LIGHT
            cover_of = partial(Cover, options=options, deadline=clock, gap=gap, proof=proof)
            self.covers = [cover_of(each if exact else _thinned(each)) for each in futures]
            self.most, self.exact = np.array([cover.most for cover in self.covers]), exact
            for relaxation, cover, future in zip(self.relaxations, self.covers, futures, strict=True):
                if jams and judges.pricing < LIGHT:
                    relaxation.cover = cover_of(future.replace(patience=None, detour=None))
                elif exact:
                    relaxation.cover = cover
            pairs = zip(judges.forgiving, judges.before, strict=True)
            judges.models = [Model(future, before, clock.tick) for future, before in pairs]

    def solve(self, aim: Aim, deadline: Deadline, effort: float, *, lenient: bool) -> Building:
        """The best plan found with this part of the usual effort. If `lenient`, it may miss the aim."""
        judges = self.judges
        usual = min(EFFORT, PEAK_EFFORT + PEAK_PRICINGS * judges.pricing) if aim.by_peak else EFFORT
        effort *= max(usual, LEAST_PRICINGS * judges.pricing)
        judges.take(aim)
        if judges.models and (aim.budget is not None or aim.miss(judges.today)):
            judges.stopped, sites = "", SiteSearch(judges, self.covers)
            steps = [  # each with its part of the time that is left, and its effort
                (sites.start, 0.6, np.inf),
                (sites.start_again, 0.3, effort),
                (self._check_best, 1.0, np.inf),
                (sites.move, 0.5, effort),
                (self._check_best, 1.0, np.inf),
                (self._check_others, 0.4, effort / 2),
                (self._polish, 0.8, effort / 2),
                (self._tighten, 0.5, effort / 2),
            ]
            for step, time, work in steps:
                with judges.step(deadline, time, work):
                    step()
        if not aim.miss(judges.best):
            return self._result(self._worse(deadline, effort / 2))
        if lenient and judges.best.fits:
            return self._result(f"No plan was found that does what was asked. {self._missed()}")
        if proof := self._impossible():
            raise Infeasible(f"{proof} {self._missed()}")
        if judges.stopped:
            raise out_of_time(self.deadline, "before any plan had been shown to do what was asked")
        raise SolverError(
            f"No plan was found that does what was asked, though one may exist. {self._missed()}"
        )

    def building(self) -> Building:
        """The best checked plan, with no word on the search."""
        judges, options = self.judges, self.options
        built = options.built(options.scenario, judges.best.plugs)
        flows = judges.flows, judges.before
        return Building(built, options, judges.best.plugs, self.futures, *flows, judges.gap, self.wait)

    def _check_best(self) -> None:
        for plan in self._ranked(self.judges.estimated)[:1]:
            repaired(self.judges.aim, self.judges.check, self.judges.check(plan.plugs))

    def _check_others(self) -> None:
        for plan in self._ranked(self.judges.estimated)[1:FINALISTS]:
            repaired(self.judges.aim, self.judges.check, self.judges.check(plan.plugs))

    def _polish(self) -> None:
        for plan in self._ranked(self.judges.checked)[: FINALISTS // 2]:
            improved(self.judges.aim, self.judges.check, self.judges.estimate, plan, fine=True)

    def _tighten(self) -> None:
        """Find what sites cover for the sums that the bound would spend on them."""
        aim, judges = self.judges.aim, self.judges
        for _ in range(1 if aim.budget is None else 6):
            for each, share in zip(self.relaxations, np.broadcast_to(aim.share, len(self.most)), strict=True):
                if each.cover and each.cover.proof:
                    judges.spend(each.cover.pricings * judges.pricing / 4, "tightening the bound")
                    money = None if aim.budget is None else each.best_split(aim.budget)
                    each.cover.sites(judges.deadline.part(), money, share)

    def _worse(self, deadline: Deadline, effort: float) -> str:
        """What drivers come to if they start from today's plans, or from those with no queues, if worse."""
        judges, stopped, note = self.judges, self.judges.stopped, ""
        with judges.step(deadline, 1, effort):
            equilibria = Equilibria(judges.deadline, judges.gap, drop=True)
            for name, flow, before, future in zip(
                self.futures, judges.flows, judges.before, judges.forgiving, strict=True
            ):
                if future.queue and not note:
                    judges.spend(2 * judges.pricing * flow.rounds, "looking for other equilibria")
                    ideal = equilibria.solve(self.options.built(future, UNLIMITED * (judges.best.plugs > 0)))
                    note = equilibria.worse(flow, [before, ideal])
                    note = f"In {name!r}: {note}" if note and len(self.futures) > 1 else note
        judges.stopped = stopped
        return note

    def _result(self, warning: str) -> Building:
        judges, aim, best, sites = self.judges, self.judges.aim, self.judges.best, self.options.sites
        others = [each for each in self._ranked(judges.checked) if sites(each.plugs) != sites(best.plugs)]
        if aim.budget is None:
            shares = zip(self.relaxations, np.broadcast_to(aim.share, len(self.most)), strict=False)
            bound = max((each.least(share, best.cost) for each, share in shares), default=0.0)
            gap = 1 - bound / best.cost if best.cost else 0.0
            near = [each for each in others if each.cost <= best.cost * (1 + NEAR_COST)]
        else:
            served = float(best.served.mean())
            bound = max(float(np.mean([each.most(aim.budget) for each in self.relaxations] or 1)), served)
            gap, near = bound - served, [each for each in others if each.served.mean() >= served - NEAR_SHARE]
        proved = gap <= PROVED and not aim.miss(best)
        dropped = any(flow.dropped_demand and not flow.scenario.limits_patience for flow in judges.flows)
        notes = [
            warning,
            f"The search was stopped by {judges.stopped}, at a gap of {gap:.2g}." * bool(judges.stopped),
            f"Plans assigned at the user optimum, each to a gap of {judges.gap:g}: {len(judges.checks):,}.",
            "No plan serves more, but one may have less delay." * (proved and aim.budget is not None),
            "Shares are those of the steady hour of factor 1." * bool(self.options.scenario.profile),
            'Some trips have no plan, so assign needs unreachable="drop".' * dropped,
        ]
        if warning:
            warn(warning)
        return replace(
            self.building(),
            budget=aim.budget,
            share=float(np.min(aim.share)) if aim.budget is None else None,
            most_served=float(self.most[0]),
            bound=bound,
            gap=gap,
            status="optimal" if proved else "stopped" if judges.stopped else "unproved",
            note=" ".join(filter(None, notes)),
            _alternatives=tuple(each for each in near if not aim.miss(each)),
        )

    def _impossible(self) -> str:
        """Say why no plan can do what was asked, if the bound proves that."""
        aim = self.judges.aim
        for (name, future), relaxation, share in zip(
            self.futures.items(), self.relaxations, np.broadcast_to(aim.share, len(self.most)), strict=False
        ):
            if relaxation.cover and not future.limits_patience:  # then no trip that has a plan gives up
                share = max(share, relaxation.cover.base)
            if (most := relaxation.most(min(aim.spendable, 1e30))) < share - ROUNDING:
                limits = "the grid limits" if aim.budget is None else "the budget and any grid limits"
                where = f" in {name!r}" * (len(self.futures) > 1)
                return f"Within {limits}, no plan serves more than {most:.2%}{where}, short of {share:.2%}."
        return ""

    def _missed(self) -> str:
        """Say in what the nearest plan falls short."""
        aim, best, stations = self.judges.aim, self.judges.best, self.options.stations
        crowded = listing([repr(stations[at].label) for at in np.flatnonzero(best.lacking)], 6)
        full = listing(
            [
                repr(each.label)
                for each, n, most in zip(stations, best.plugs, aim.most, strict=True)
                if each.grid and n >= most
            ],
            6,
        )
        faults = [
            f"serves {best.served.min():.2%}" * bool(aim.short(best)),
            f"has too few plugs at {crowded}" * bool(crowded),
            "overdraws a grid limit, or has no equilibrium" * bool(best.fault),
        ]
        sentences = [
            f"The nearest plan costs {best.cost:,.10g}, and {' and '.join(filter(None, faults))}.",
            f"The grid limit allows no more plugs at {full}." * bool(full),
            "Give the scenario a patience, for drivers to give up where queues have no end."
            * (not best.fits),
        ]
        return " ".join(filter(None, sentences))

    def _ranked(self, outcomes: Mapping[frozenset[int], JudgedPlan]) -> list[JudgedPlan]:
        return sorted(outcomes.values(), key=self.judges.aim.rank)


def _thinned(scenario: Scenario) -> Scenario:
    """The scenario with a sample of its pairs."""
    rows, flows = sample(scenario.rates, MOST_TRIPS)
    return scenario.replace(demand=scenario.demand.iloc[rows].assign(flow=flows))
