"""The search over sites, in the quick model.

It starts from the sites that cover most trips, and then adds, drops and swaps sites (Teitz and Bart, 1968).
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from evlab.core.model.tables import Ints
from evlab.planning.building.bound import Cover
from evlab.planning.building.judges import Judges
from evlab.planning.building.plugs import first_plugs, improved, repaired
from evlab.planning.building.problem import UNLIMITED, JudgedPlan, Sites
from evlab.planning.siting.shortlist import shortlist

FEW_CANDIDATES = 16  # up to so many, each is tried at every turn
FEW_SETS = 130  # if there are no more sets of sites than this, all are tried
FITTED = 4  # of the sets that a turn tries, so many have their plugs searched


class SiteSearch:
    """Fills `judges.estimated` with good plans for one aim."""

    def __init__(self, judges: Judges, covers: Sequence[Cover]) -> None:
        self.judges, self.aim, self.options, self.covers = judges, judges.aim, judges.options, covers
        self.fitted: set[Sites] = set()
        costs = self.options.opening[self.options.new & (self.options.opening <= self.aim.spendable)]
        self.usual = float(np.median(costs[costs > 0])) if costs.any() else 1.0  # the cost of a site

    def start(self) -> None:
        """Try the cheapest sites that cover the share, or the best for a third of the budget."""
        budget = self.aim.budget
        self._cover(None if budget is None else min(np.ceil(budget / 3 / self.usual) * self.usual, budget))

    def start_again(self) -> None:
        """Try the sites that cover larger shares, or look for the best part of the budget for sites."""
        aim = self.aim
        self._fit(frozenset())
        if aim.budget is None:
            for part in (0.5, 1):  # more sites than just cover the share may need fewer plugs
                self._cover(None, part)
            return
        count = max(round(self._cost(self.options.sites(each.plugs)) / self.usual) for each in self._ranked())
        step, best = (count + 1) // 2 or 1, self._cover(min(count * self.usual, aim.budget))
        while step:
            counts = [n for n in (count - step, count + step) if 0 < n < aim.budget / self.usual + 1]
            tried = ((self._cover(min(n * self.usual, aim.budget)), n) for n in counts)
            better = next((pair for pair in tried if aim.rank(pair[0]) < aim.rank(best)), None)
            (best, count), step = better or (best, count), step if better else step // 2

    def move(self) -> None:
        """Try every set of sites if there are few, or else move from the best for as long as that pays."""
        aim, judges, start = self.aim, self.judges, None
        every = list(islice(self._affordable(frozenset(), self.options.old), FEW_SETS + 1))
        if len(every) <= FEW_SETS:
            for sites in sorted(every, key=len):
                if aim.budget is not None or aim.miss(judges.best) or self._cost(sites) <= judges.best.cost:
                    self._fit(sites)
            return
        while judges.estimated and (best := self._ranked()[0]) is not start:
            start, tried = best, dict[Sites, tuple[float, ...]]()
            for sites in self._neighbours(best):
                if sites not in self.fitted and sites not in tried and self._cost(sites) <= aim.spendable:
                    judges.estimate(best.plugs)  # for its waits
                    judges.learn(plan := self._plan(sites, best.plugs), best.plugs > 0)
                    tried[sites] = aim.rank(first_plugs(aim, judges.estimate, plan))
                    if tried[sites] < aim.rank(best):
                        break
            for sites in sorted(tried, key=tried.__getitem__)[:FITTED]:
                if aim.rank(self._fit(sites)) < aim.rank(best):
                    break

    def _cover(self, money: float | None, beyond: float = 0.0) -> JudgedPlan:
        """The best plan at the sites that one future would choose, or at those of all together.

        With no money, they cover the share and this part of what is `beyond` it.
        """
        judges, sets = self.judges, list[Sites]()
        for cover, share in zip(self.covers, np.broadcast_to(self.aim.share, len(self.covers)), strict=True):
            judges.spend(cover.pricings * judges.pricing, "covering the trips")
            deadline = judges.deadline.part(judges.deadline.left / (2 + len(self.covers) - len(sets)))
            sets.append(cover.sites(deadline, money, share + beyond * (cover.most - share)))
            judges.stopped = deadline.reason or judges.stopped
        sets.append(frozenset().union(*sets))
        # Coverage takes the cheapest candidate at a node, but the fastest may need fewer plugs.
        node, power = self.options.node, self.options.power * self.options.new
        sets += [frozenset(int((power * (node == node[at])).argmax()) for at in sites) for sites in sets]
        return min((self._fit(self._one_a_node(sorted(sites))) for sites in sets), key=self.aim.rank)

    def _fit(self, sites: Sites) -> JudgedPlan:
        """The best plugs for these sites."""
        aim, judges, plan = self.aim, self.judges, self._plan(sites)
        if sites not in self.fitted and self._cost(sites) <= aim.spendable:
            self.fitted.add(sites)
            judges.learn(plan, 0.0)
            now = first_plugs(aim, judges.estimate, plan)
            for fine in (False, True):  # queues send drivers to plans that the model has yet to learn
                judges.estimate(now.plugs)
                judges.learn(plan, 1.0)
                del judges.estimated[sites]
                now = repaired(aim, judges.estimate, judges.estimate(now.plugs))
                now = improved(aim, judges.estimate, judges.estimate, now, fine=fine)
        return judges.estimated.get(sites) or judges.estimate(self.options.least * (plan > 0))

    def _neighbours(self, plan: JudgedPlan) -> Iterator[Sites]:
        """Sets that differ by a site or two, those that are quickest to find first."""
        options, node, judges = self.options, self.options.node, self.judges
        held = sorted(options.sites(plan.plugs), key=lambda at: (plan.wanted[at], at))
        closed = np.flatnonzero(options.new & (plan.plugs == 0) & (options.opening <= self.aim.spendable))

        def swapped(less: int | None, more: Iterable[int]) -> Sites:
            return self._one_a_node([*(at for at in held if at != less), *more])

        yield from (swapped(at, ()) for at in held)
        if len(closed) <= FEW_CANDIDATES:
            yield from (swapped(less, [more]) for less in (None, *held) for more in closed.tolist())
        if not len(closed):
            return
        judges.check(plan.plugs)
        judges.spend(6 * judges.pricing)
        worst, price = int(judges.best.served.argmin()), options.opening + 1e-9 * self.usual
        free = {at: judges.futures[worst].candidates[at - options.old] for at in closed.tolist()}
        promising = shortlist(judges.flows[worst], free, price, judges.deadline.check)
        yield from (swapped(None, more) for more in promising)
        tail, head = options.scenario.network.tail, options.scenario.network.head
        for at in held:  # another power, or the next node
            near = np.isin(node[closed], [node[at], *head[tail == node[at]], *tail[head == node[at]]])
            yield from (swapped(at, [more]) for more in closed[near].tolist())
        yield from (swapped(less, more) for less in held for more in promising)

    def _affordable(self, sites: Sites, first: int) -> Iterator[Sites]:
        options = self.options
        yield sites
        cheap = options.opening[first:] <= self.aim.spendable - self._cost(sites)
        for at in (
            first + np.flatnonzero(cheap & ~np.isin(options.node[first:], options.node[[*sites]]))
        ).tolist():
            yield from self._affordable(sites | {at}, at + 1)

    def _plan(self, sites: Sites, like: Ints | None = None) -> Ints:
        """Today's stations and these sites, with the plugs of another plan. Where it has none, UNLIMITED."""
        opened = ~self.options.new
        opened[[*sites]] = True
        return opened * (UNLIMITED if like is None else np.where(like, like, UNLIMITED))

    def _one_a_node(self, rows: list[int]) -> Sites:
        return frozenset({self.options.node[at]: at for at in rows}.values())

    def _cost(self, sites: Sites) -> float:
        return float(self.options.opening[[*sites]].sum())

    def _ranked(self) -> list[JudgedPlan]:
        return sorted(self.judges.estimated.values(), key=self.aim.rank)
