"""The local search: move plugs between stations, and add, drop and swap sites (Teitz and Bart, 1968).

One descent serves both judges. Estimates are cheap, so they take it first, and then put the moves in order
for the assignments, which have the last word.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, product

import numpy as np

from evlab.core.model.queue import queue_length
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.planning.engine.aims import Outcome
from evlab.planning.engine.buildable import UNLIMITED, Sites
from evlab.planning.engine.judges import Estimator

Judge = Callable[[Ints], Outcome]
Moves = Callable[[Outcome], Iterable[Ints]]
KEPT_OPEN = 0.7  # the chance of each open station to be in a random set
SHED = 0.3  # in visit lengths: the rise in a station's wait that sends one plug's load elsewhere


class LocalSearch:
    """Moves from one scheme to a better, for the aim of its estimator.

    Attributes:
        pricings: How many more sets of stations the menus may learn the plans of.
        refined: The sets of sites whose plugs have been searched.
    """

    def __init__(self, estimate: Estimator) -> None:
        self.estimate = estimate
        self.aim = estimate.aim
        self.options = estimate.aim.options
        self.tuning = estimate.problem.tuning
        self.pricings = 0.0
        self._random = np.random.default_rng(0)
        self.refined: set[Sites] = set()

    def descend(self, judge: Judge, now: Outcome, *neighbourhoods: Moves) -> Outcome:
        """Take the first move that pays, until none does. A neighbourhood is tried once those before fail."""
        rank = self.aim.rank
        while True:
            moves = chain.from_iterable(each(now) for each in neighbourhoods)
            # The present scheme is judged again, since the menus may have grown meanwhile.
            better = next((plugs for plugs in moves if rank(judge(plugs)) < rank(judge(now.plugs))), None)
            if better is None:
                return judge(now.plugs)
            now = judge(better)

    def by_estimate(self, moves: Moves) -> Moves:
        """The same moves, with the most promising first."""
        return lambda now: sorted(moves(now), key=lambda plugs: self.aim.rank(self.estimate(plugs)))

    def refine(self, plugs: Ints, money: float) -> Outcome:
        """The best plugs by estimate at a scheme's sites, once the menus have learned their plans."""
        self.refined.add(self.options.sites(plugs))
        for _ in range(2):  # queues send drivers to plans that the menus have yet to learn
            self.estimate.solve(plugs)
            self.learn([plugs > 0])
            now = self.fit(self.estimate, plugs, money)
            plugs = now.plugs
        if self.aim.miss(now) < np.inf:  # an earlier outcome at these sites rested on fewer plans
            self.estimate.by_sites[self.options.sites(plugs)] = now
        return self.descend(self.estimate, now, self.plug_moves)

    def learn(self, sets: Iterable[Flags], *, queued: bool = True) -> None:
        """Teach the menus the best plans among some sets of open stations, within the allowance."""
        if allowed := list(islice(sets, int(self.pricings))):
            self.pricings -= len(allowed)
            self.estimate.learn(allowed, queued=queued)

    def explore(self, opened: Flags, part: float, *, queued: bool = True) -> None:
        """Spend a part of the pricings on random sets, each with most open stations and some closed ones."""
        closed = ~opened & (self.options.opening <= self.aim.spendable)
        count = int(min(part * self.pricings, 2 * closed.sum() + opened.sum()))
        chances = np.geomspace(1, closed.sum() + 1, count) / (closed.sum() + 1)
        sets = (self._random.random(len(opened)) < closed * chance + opened * KEPT_OPEN for chance in chances)
        self.learn(sets, queued=queued)

    # Fitting a scheme to its money

    def with_sites(self, plugs: Ints, sites: Iterable[int]) -> Ints:
        """A scheme with more sites. Rules allowing, each gets plugs for all who would come with no queue."""
        rows = list(sites)
        plugs = plugs * ~np.isin(self.options.place, self.options.place[rows])
        plugs[rows] = UNLIMITED
        load = self.estimate.solve(plugs).load.max(axis=0)
        plugs[rows] = self.options.least[rows]
        wanted = np.clip(load + 1, plugs, self.aim.most).astype(int)
        return self._traded(plugs, np.inf, [], np.repeat(rows, (wanted - plugs)[rows]).astype(int))

    def fit(self, judge: Judge, plugs: Ints, money: float, kept: Sites = frozenset()) -> Outcome:
        """Add the plugs that a wait lacks, and then remove or add others until `money` is just spent.

        With infinite money, plugs are added until the share is served. A site that is not `kept` may close.
        """
        now = self.repaired(judge, plugs, 2 * money)
        while now.cost > money:
            fewer = self._trimmed(now, money, kept)
            if (fewer == now.plugs).all():
                return now
            now = judge(fewer)
        while money < np.inf and ((more := self._topped_up(now, money)) != now.plugs).any():
            now = judge(more)
        return now

    def repaired(self, judge: Judge, plugs: Ints, money: float) -> Outcome:
        """Add plugs until the wait holds and the share is served, or until the next would pass `money`."""
        now = judge(plugs)
        step = 0.0
        for turn in range(self.tuning.repairs * (not self.options.sites_only)):
            # Drivers follow new plugs, so after a few turns each crowded station gets some to spare.
            more = np.minimum(now.plugs + now.lacking * (1 + turn // 3), self.aim.most)
            if (more <= now.plugs).all() and self.aim.budget is None and self.aim.miss(now):
                # What is still missing must come from shorter queues at the other stations.
                step = max(3 * step, self.aim.short(now) * now.load.max(axis=0).sum(), 1)
                more = self._topped_up(now, money, step)
            if not self.aim.keeps_rules(more):
                more = self._traded(now.plugs, np.inf, [], np.flatnonzero(more > now.plugs))
            if (more <= now.plugs).all() or self.options.cost(more) > money:
                break
            now = judge(more)
        return now

    def _trimmed(self, now: Outcome, money: float, kept: Sites) -> Ints:
        """Take plugs from the half of the stations that lose least, or else close the idlest site."""
        options = self.options
        rows = np.flatnonzero((options.extra(now.plugs) > 0) & (options.price > 0))
        spare = rows[now.plugs[rows] > now.needed[rows]]
        rows = spare if len(spare) else rows
        rows = rows[np.argsort(self._worth(now, rows, -1), kind="stable")]
        step = int((now.cost - money) / (options.price[rows].sum() or 1)) + 1
        for givers in (rows[: len(rows) // 2 + 1], rows):
            if ((plugs := self._traded(now.plugs, money, np.tile(givers, step), [])) != now.plugs).any():
                return plugs
        sites = sorted(options.sites(now.plugs) - kept, key=lambda at: now.load[:, at].sum())
        return next(filter(self.aim.keeps_rules, (_changed(plugs, at, -plugs[at]) for at in sites)), plugs)

    def _topped_up(self, now: Outcome, money: float, count: float = np.inf) -> Ints:
        """Give up to `count` plugs to the half of the stations with a queue that gain most."""
        price = self.options.price
        room = np.minimum(np.maximum(now.ample, now.needed), self.aim.most) - now.plugs
        rows = np.flatnonzero((now.plugs > 0) & (room > 0) & (now.cost + price <= money))
        rows = rows[np.argsort(-self._worth(now, rows, 1), kind="stable")]
        better = rows[: len(rows) // 2 + 1]
        step = min((money - now.cost) / (2 * price[better].sum() or 1), count, room.max()) + 1
        takers = [at for turn in range(int(step)) for at in better if turn < room[at]]
        return self._traded(now.plugs, money, [], takers[: int(min(count, len(takers)))])

    def _worth(self, now: Outcome, rows: Ints, change: int) -> Floats:
        """Roughly, the waiting that one plug more saves at some stations, or one fewer causes, for its price.

        Either the same drivers wait longer or shorter, or one plug's load comes or goes at about that wait.
        """
        worth = np.zeros(len(rows))
        for loads, (number, at) in product(now.load, enumerate(rows.tolist())):
            plugs = int(now.plugs[at])
            load = min(loads[at], 0.999 * plugs)
            queue = queue_length(load, plugs)
            moved = queue / (load or 1) + SHED * (change < 0)
            worth[number] += min(abs(queue - queue_length(load, plugs + change)), moved)
        return worth / (self.options.price[rows] + 1e-9)

    def _traded(self, plugs: Ints, money: float, givers: Iterable[int], takers: Iterable[int]) -> Ints:
        """Take a plug from each giver while the cost is above `money`, then give each taker one if it can."""
        options = self.options
        cost = options.cost(plugs)
        for at, change in chain(product(givers, [-1]), product(takers, [1])):
            wanted = cost > money if change < 0 else cost + options.price[at] <= money
            if wanted and options.least[at] <= plugs[at] + change <= self.aim.most[at]:
                changed = _changed(plugs, at, change)
                if self.aim.keeps_rules(changed) or not self.aim.keeps_rules(plugs):
                    plugs = changed
                    cost += change * options.price[at]
        return plugs

    # Neighbourhoods

    def money(self, now: Outcome) -> float:
        """What a neighbour may cost: the budget, or else no more than a scheme that does what is asked."""
        if self.aim.budget is None and not self.aim.miss(now):
            return now.cost * (1 + 1e-12)
        return self.aim.spendable

    def removals(self, now: Outcome) -> Iterator[Ints]:
        """The schemes with one plug fewer, dearest first."""
        rows = np.flatnonzero(self.options.extra(now.plugs))
        for at in rows[np.argsort(-self.options.price[rows], kind="stable")]:
            yield _changed(now.plugs, at, -1)

    def trims(self, now: Outcome) -> Iterator[Ints]:
        """The scheme without the plugs that a wait does not need, if drivers keep their plans."""
        if self.aim.wait and self.aim.budget is None:
            yield np.minimum(now.plugs, np.maximum(now.needed, self.options.least))

    def plug_moves(self, now: Outcome) -> Iterator[Ints]:
        """Schemes with the same sites. Plugs go from where they are missed least to where they gain."""
        options = self.options
        plugs = now.plugs
        money = self.money(now)
        merit = self.aim.merit(self.estimate(plugs))
        yield from self.trims(now)

        def gains(rows: Flags, change: int) -> dict[int, float]:
            found = {
                at: (self.aim.merit(self.estimate(_changed(plugs, at, change))) - merit)
                / (options.price[at] or 1e-9)
                for at in np.flatnonzero(rows).tolist()
            }
            return dict(sorted(found.items(), key=lambda item: -item[1]))

        giving = gains(options.extra(plugs) > 0, -1)
        taking = gains((plugs > 0) & (plugs < self.aim.most), 1)
        givers = list(giving)
        takers = [at for at, gain in taking.items() if gain > 0]

        # Many plugs move at once if they can, since each step costs two estimates a station.
        count = max(len(givers), len(takers))
        while count := count // 2:
            fewer = self._traded(plugs, -np.inf, givers[:count], [])
            yield fewer
            yield self._traded(plugs, money, [], takers[:count])
            yield self._traded(fewer, money, [], [at for at in takers if at not in givers[:count]][:count])
        yield from self.removals(now)
        yield from (self._traded(plugs, money, [], [at]) for at in taking)
        pairs = [pair for pair in product(givers, taking) if pair[0] != pair[1]]
        pairs.sort(key=lambda pair: -giving[pair[0]] - taking[pair[1]])
        pairs = pairs if len(pairs) <= self.tuning.pairs else pairs[: self.tuning.refined]
        for size, (giver, taker) in product((1, 2, 3, np.inf), pairs):
            size = int(min(size, options.extra(plugs)[giver]))
            fewer = self._traded(plugs, -np.inf, [giver] * size, [])
            yield self._traded(fewer, money, [], [taker] * size * 2 + [at for at in takers if at != giver])
            if self.aim.budget is None:  # where plugs are pooled, fewer may do
                yield self._traded(fewer, money, [], [taker] * (size - 1))
        for taker, size in product(takers[: self.tuning.refined], (1, 2)):
            more = self._traded(plugs, np.inf, [], [taker] * size)
            yield self._traded(more, money, [at for at in givers if at != taker] * 2, takers)

    def site_moves(self, now: Outcome) -> Iterator[Ints]:
        """Schemes with a site more or fewer, or one swapped, whose plugs are fitted to the same money."""
        options = self.options
        money = self.money(now)
        self.estimate.solve(now.plugs)
        self.explore(now.plugs > 0, 1 / 4)
        tried = []
        for dropped in [None, *sorted(options.sites(now.plugs), key=lambda at: now.load[:, at].sum())]:
            rest = now.plugs if dropped is None else _changed(now.plugs, dropped, -now.plugs[dropped])
            for sites in self._promising(now.plugs, rest):
                plugs = self.with_sites(rest, sites) if sites else rest
                if dropped is not None and not self.aim.keeps_rules(plugs):
                    plugs = self._traded(plugs, np.inf, [], [*sites] * now.plugs[dropped])
                if self.aim.keeps_rules(plugs):
                    tried.append(self.fit(self.estimate, plugs, money, sites))
                    yield tried[-1].plugs
        # The present plugs have been searched and a neighbour's have not, so the nearest get a second chance.
        fresh = (
            each for each in sorted(tried, key=self.aim.rank) if options.sites(each.plugs) not in self.refined
        )
        for outcome in islice(fresh, self.tuning.refined):
            yield self.refine(outcome.plugs, self.aim.spendable).plugs

    def _promising(self, plugs: Ints, rest: Ints) -> list[Sites]:
        """What to open beside the `rest` of a scheme: nothing, one site, or several that trips need."""
        options = self.options
        closed = np.flatnonzero((plugs == 0) & (options.opening <= self.aim.spendable)).tolist()
        self.estimate.solve(plugs)
        gains: dict[Sites, float] = {}
        for sites, gain in chain.from_iterable(menu.gains(rest > 0).items() for menu in self.estimate.menus):
            rows = list(sites)
            if rows and not plugs[rows].any() and len(set(options.place[rows])) == len(rows):
                gains[sites] = gains.get(sites, 0) + gain / (options.opening[rows].sum() + 1e-9)
        affordable = [sites for sites in gains if options.opening[list(sites)].sum() <= self.aim.spendable]
        count = self.tuning.few_sites if rest is plugs else self.tuning.substitutes
        best = sorted(affordable, key=lambda sites: -gains[sites])[:count]
        every = [Sites([at]) for at in closed if len(closed) <= self.tuning.few_sites]
        return list(dict.fromkeys([Sites(), *best, *every]))

    def every_set(self) -> list[Sites]:
        """Every set of sites that is affordable, if there are few, and otherwise none."""
        options = self.options
        sets = [Sites()]
        for at in np.flatnonzero(options.new).tolist():
            left = self.aim.spendable - options.opening[at]
            fitting = [sites for sites in sets if options.opening[list(sites)].sum() <= left]
            sets += [sites | {at} for sites in fitting if options.place[at] not in options.place[list(sites)]]
            if len(sets) > self.tuning.few_sets:
                return []
        return sets


def _changed(plugs: Ints, at: int, by: int) -> Ints:
    changed = plugs.copy()
    changed[at] += by
    return changed
