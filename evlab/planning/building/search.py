"""The search for sites. It fits plugs to each set in the quick model, and assigns the best plans.

Its steps are: the sites that cover most, for several parts of the money; adding, dropping and swapping sites
(Teitz and Bart, 1968); and the search over plugs again, with an assignment for each trial.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats, Ints
from evlab.planning.building.bound import Cover, Relaxation
from evlab.planning.building.judges import Judges, Spent
from evlab.planning.building.model import MOST_TRIPS, Model, sample
from evlab.planning.building.options import UNLIMITED, Aim, Outcome
from evlab.planning.building.plugs import first_plugs, improved, repaired
from evlab.planning.equilibria import Equilibria
from evlab.planning.siting.shortlist import shortlist

Sites = frozenset[int]
EFFORT = 10.0  # nominal seconds for each step
COVERING = 30  # pricings that one search of `site` counts as
FEW_CANDIDATES = 16  # up to so many, each is tried at every turn
FEW_SETS = 130  # if there are no more sets of sites than this, all are tried
FITTED = 4  # of the sets that a turn tries, these many have their plugs searched
FINALISTS = 8  # sets whose plans are assigned, of which half have their plugs searched again


class Search:
    """Answers one aim after another, and keeps what it has learned.

    Attributes:
        stopped: What cut the last search short, if anything did.
        most: By future, the share that all candidates would serve with no queues.
    """

    def __init__(self, futures: Sequence[Scenario], aim: Aim, deadline: Deadline, gap: float | None) -> None:
        self.futures, self.options, self.deadline, self.stopped = futures, aim.options, deadline, ""
        deadline.report("assigning today's stations")
        self.judges = Judges(futures, aim, deadline, gap)
        self.covers: list[Cover] = []
        self.relaxations: list[Relaxation] = []
        self.most = np.full(len(futures), np.nan)
        self.exact = False  # whether the covers bound what is served
        self.fitted: set[Sites] = set()
        with self._step(deadline, 1, np.inf):
            self._prepare()

    def _prepare(self) -> None:
        judges, options, deadline = self.judges, self.options, self.judges.deadline
        self.deadline.report("sorting the trips")
        self.relaxations = [Relaxation(future, options, deadline) for future in self.futures]
        # In a jam, a conventional car may lose more than an electric one, so empty roads bound nothing.
        jams = any(f.limits_patience and np.isfinite(f.network.capacity).any() for f in self.futures)
        exact, gap = (
            not jams and judges.pricing < 0.5,
            1e-3 if judges.pricing < 0.01 else min(judges.pricing / 4, 0.05),
        )
        covered = self.futures if exact else [_thinned(future) for future in self.futures]
        self.covers = [Cover(future, options, deadline, gap) for future in covered]
        self.most, self.exact = np.array([cover.most for cover in self.covers]), exact
        self.bounding = self.covers if exact else []
        if jams and judges.pricing < 0.01:
            self.bounding = [
                Cover(f.replace(patience=None, detour=None), options, deadline, gap) for f in self.futures
            ]
        for relaxation, cover in zip(self.relaxations, self.bounding, strict=False):
            relaxation.ceilings = cover.ceilings
        pairs = zip(judges.forgiving, judges.before, strict=True)
        judges.models = [Model(future, options, before, deadline.tick) for future, before in pairs]

    def run(self, aim: Aim, deadline: Deadline, effort: float = 1.0) -> None:
        """Improve `judges.best` until the work is done, or the clock says stop."""
        judges, self.aim, self.fitted, effort = self.judges, aim, set(), EFFORT * effort
        judges.take(aim)
        if not judges.models or (aim.budget is None and not aim.miss(judges.best) and not judges.best.cost):
            return
        self.stopped = ""
        with self._step(deadline, 0.4, np.inf):
            self._seed(judges.work + 2 * effort)
        for step, time in (
            (self._check_best, 1.0),
            (self._move_sites, 0.5),
            (self._check_best, 1.0),
            (self._polish, 0.9),
            (self._tighten, 1),
        ):
            with self._step(deadline, time, np.inf if step == self._check_best else effort):
                step()

    def bound(self) -> float:
        """The most that the budget could serve, or the least that the share could cost."""
        aim, best = self.aim, self.judges.best
        if aim.budget is not None:
            most = np.mean([each.most(aim.budget) for each in self.relaxations] or 1)
            return max(float(most), float(best.served.mean()))
        shares = np.broadcast_to(aim.share, len(self.futures))
        return max(
            [
                0.0,
                *(
                    each.least(share, best.cost)
                    for each, share in zip(self.relaxations, shares, strict=False)
                ),
            ]
        )

    def worse(self, deadline: Deadline) -> str:
        """What drivers come to if they start from today's plans, or from those with no queues, if it is worse."""
        judges, note = self.judges, ""
        if not deadline.left or judges.pricing * judges.flows[0].rounds > EFFORT / 4:
            return note
        with self._step(deadline, 1, EFFORT):
            equilibria = Equilibria(judges.deadline, judges.gap, drop=True)
            for flow, before, future in zip(judges.flows, judges.before, judges.forgiving, strict=True):
                ideal = equilibria.solve(self.options.built(future, UNLIMITED * (judges.best.plugs > 0)))
                note = note or equilibria.worse(flow, [before, ideal])
        return note

    @contextmanager
    def _step(self, deadline: Deadline, time: float, effort: float) -> Iterator[None]:
        """Give a step this part of the time that is left, and this much work."""
        judges = self.judges
        judges.deadline, judges.limit = deadline.part(time * deadline.left, strict=True), judges.work + effort
        try:
            yield
        except Stopped as stop:
            self.stopped = str(stop)
        except Spent:
            pass

    def _seed(self, limit: float) -> None:
        """Start from the sites that cover most, for the share, or for the part of the budget that does best."""
        aim, judges, options = self.aim, self.judges, self.options
        if aim.budget is None:
            for part in (0, 0.5, 1):  # more sites than just cover the share may need fewer plugs
                self._cover(None, aim.share + part * (self.most - aim.share).clip(0))
                judges.limit = limit
            self._fit(frozenset())
            return
        costs = options.opening[options.new & (options.opening > 0) & (options.opening <= aim.spendable)]
        usual = float(np.median(costs)) if len(costs) else aim.budget or 1
        count = min(int(np.ceil(aim.budget / usual / 3)), len(costs))
        best = self._cover(min(count * usual, aim.budget))
        judges.limit = limit
        self._fit(frozenset())
        count = min(count, round(options.opening @ (best.plugs > 0) / usual) if len(costs) else 0)
        step, tried = (count + 1) // 2 or 1, {count}
        while step:
            for other in (count - step, count + step):
                if other > 0 and other not in tried and (other - 1) * usual < aim.budget:
                    tried.add(other)
                    if aim.rank(found := self._cover(min(other * usual, aim.budget))) < aim.rank(best):
                        best, count = found, other
                        break
            else:
                step //= 2

    def _cover(self, money: float | None, shares: Floats | None = None) -> Outcome:
        """The best plan at the sites that each future would choose, or at all of those together."""
        judges, sets = self.judges, []
        for row, cover in enumerate(self.covers):
            judges.spend(COVERING * judges.pricing)
            self.deadline.report("covering the trips")
            deadline = judges.deadline.part(judges.deadline.left / (1 + len(self.covers) - row))
            sets.append(cover.sites(deadline, money, 0 if shares is None else shares[row]))
            self.stopped = deadline.reason or self.stopped
        sets.append(frozenset().union(*sets))
        # Coverage takes the cheapest candidate at a node, but a faster one may need fewer plugs.
        node, power = self.options.node, self.options.power * self.options.new
        sets += [frozenset(int((power * (node == node[at])).argmax()) for at in sites) for sites in sets]
        sets = [frozenset({node[at]: at for at in sorted(sites)}.values()) for sites in sets]
        return min(map(self._fit, dict.fromkeys(sets)), key=self.aim.rank)

    def _plan(self, sites: Sites, like: Ints | None = None) -> Ints:
        """These sites with the plugs of another plan. Where it has none, they are UNLIMITED."""
        opened = ~self.options.new
        opened[list(sites)] = True
        return opened * (UNLIMITED if like is None else np.where(like, like, UNLIMITED))

    def _fit(self, sites: Sites) -> Outcome:
        """The best plugs for these sites in the model."""
        aim, judges, plan = self.aim, self.judges, self._plan(sites)
        if sites not in self.fitted and self.options.opening @ (plan > 0) <= aim.spendable:
            self.fitted.add(sites)
            self.deadline.report(f"trying {len(sites):,} sites, set {len(judges.estimated) + 1:,}")
            judges.learn(plan, 0)
            now = first_plugs(aim, judges.estimate, plan)
            now = judges.estimated.pop(sites, now)
            for _ in range(2):  # queues send drivers to plans that the model has yet to learn
                judges.estimate(now.plugs)
                judges.learn(plan, 1)
                judges.estimated.pop(sites)
                now = repaired(aim, judges.estimate, judges.estimate(now.plugs))
                now = improved(aim, judges.estimate, judges.estimate, now, fine=_ > 0)
        return judges.estimated.get(sites) or judges.estimate(self.options.least * (plan > 0))

    def _ranked(self, outcomes: dict[Sites, Outcome]) -> list[Outcome]:
        return sorted(outcomes.values(), key=self.aim.rank)

    def _check_best(self) -> None:
        for best in self._ranked(self.judges.estimated)[:1]:
            repaired(self.aim, self.judges.check, self.judges.check(best.plugs))

    def _move_sites(self) -> None:
        aim, judges, start = self.aim, self.judges, None
        every = list(islice(self._affordable(frozenset(), self.options.old), FEW_SETS + 1))
        for sites in sorted(every, key=len) if len(every) <= FEW_SETS else ():
            if (
                aim.budget is not None
                or aim.miss(judges.best)
                or self.options.opening[list(sites)].sum() <= judges.best.cost
            ):
                self._fit(sites)
        while (
            len(every) > FEW_SETS
            and judges.estimated
            and (best := self._ranked(judges.estimated)[0]) is not start
        ):
            start, tried = best, {}
            for sites in self._neighbours(best):
                if sites not in self.fitted and self.options.opening[list(sites)].sum() <= aim.spendable:
                    tried[sites] = self._try(sites, best)
                    if aim.rank(tried[sites]) < aim.rank(best):
                        break
            for outcome in self._ranked(tried)[:FITTED]:
                if aim.rank(self._fit(self.options.sites(outcome.plugs))) < aim.rank(best):
                    break

    def _try(self, sites: Sites, like: Outcome) -> Outcome:
        """A first guess at the plugs for these sites, from a plan with nearly the same."""
        self.judges.estimate(like.plugs)
        self.judges.learn(plan := self._plan(sites, like.plugs), like.plugs > 0)
        return first_plugs(self.aim, self.judges.estimate, plan)

    def _neighbours(self, plan: Outcome) -> Iterator[Sites]:
        """Sets that differ by a site or two, and have one candidate at a node."""
        options, node, judges = self.options, self.options.node, self.judges
        sites = options.sites(plan.plugs)
        closed = np.flatnonzero(options.new & (plan.plugs == 0) & (options.opening <= self.aim.spendable))
        smallest = sorted(sites, key=lambda at: (plan.wanted[at], at))

        def opening(more: Iterable[int], less: int = -1) -> Sites:
            return frozenset({node[at]: at for at in [*sorted(sites - {less}), *more]}.values())

        yield from (sites - {at} for at in smallest)
        if len(closed) <= FEW_CANDIDATES:
            yield from (opening([more], less) for less in (-1, *smallest) for more in closed.tolist())
        judges.check(plan.plugs)
        judges.spend(6 * judges.pricing)
        worst = int(judges.best.served.argmin())
        free = {at: self.futures[worst].candidates[at - options.old] for at in closed.tolist()}
        promising = (
            shortlist(judges.flows[worst], free, options.opening + 1e-300, judges.deadline.check)
            if free
            else []
        )
        yield from map(opening, promising)
        network = self.futures[0].network
        for at in smallest:  # another power, or the next node
            near = [
                node[at],
                *network.head[network.tail == node[at]],
                *network.tail[network.head == node[at]],
            ]
            yield from (opening([more], at) for more in closed[np.isin(node[closed], near)].tolist())
        yield from (opening(more, less) for less in smallest for more in promising)

    def _affordable(self, sites: Sites, first: int) -> Iterator[Sites]:
        options = self.options
        yield sites
        left = self.aim.spendable - options.opening[list(sites)].sum()
        for at in (first + np.flatnonzero(options.opening[first:] <= left)).tolist():
            if options.node[at] not in options.node[list(sites)]:
                yield from self._affordable(sites | {at}, at + 1)

    def _polish(self) -> None:
        aim, judges = self.aim, self.judges
        limit, judges.limit = judges.limit, (judges.work + judges.limit) / 2
        for plan in self._ranked(judges.estimated)[:FINALISTS]:
            if judges.work < judges.limit:
                judges.limit, half = limit, judges.limit
                repaired(aim, judges.check, judges.check(plan.plugs))
                judges.limit = half
        judges.limit = limit
        for plan in self._ranked(judges.checked)[: FINALISTS // 2]:
            improved(aim, judges.check, judges.estimate, plan, fine=True)

    def _tighten(self) -> None:
        """Cover with the sums that the bound would spend on sites, which lowers it."""
        aim, judges = self.aim, self.judges
        shares = np.broadcast_to(aim.share, len(self.futures))
        for cover, relaxation, share in zip(self.bounding, self.relaxations, shares, strict=False):
            for _ in range(6 if aim.budget is not None else 1):
                judges.spend(COVERING * judges.pricing)
                money = None if aim.budget is None else relaxation.best_split(aim.budget)
                cover.sites(judges.deadline.part(), money, share)


def _thinned(scenario: Scenario) -> Scenario:
    """The scenario with a sample of its pairs."""
    rows, flows = sample(scenario.rates, MOST_TRIPS)
    return scenario.replace(demand=scenario.demand.iloc[rows].assign(flow=flows))
