"""The best set of sites so far, its bound, and the local search that improves it."""

import math

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.model.tables import Flags, Floats
from evlab.planning.siting.coverage import Coverage

ROUNDING = 1e-12  # shares closer than this are equal
LEAST_GAP = 1e-7  # the solver's tolerances allow no finer proof


class Incumbent:
    """The set that serves most within `budget`, or if that is None the cheapest that serves `share`.

    Attributes:
        chosen: By candidate.
        served: By trip at stake.
        bound: The most that any set serves within the budget, or the least that any costs for the share.
    """

    def __init__(
        self, coverage: Coverage, deadline: Deadline, gap: float, budget: float | None, share: float = 0.0
    ) -> None:
        self.coverage, self.deadline, self.budget, self.share = coverage, deadline, budget, share
        self.wanted_gap = max(gap, LEAST_GAP)
        everything = budget is None and share > coverage.base + ROUNDING
        self.chosen: Flags = np.full(len(coverage.cost), everything)
        self.served: Flags = np.full(len(coverage.rows), everything)
        self.bound = 0.0 if budget is None else coverage.most
        self.seen: set[tuple[bytes, float]] = set()

    @property
    def cost(self) -> float:
        """What its sites cost."""
        return math.fsum(self.coverage.cost[self.chosen])

    @property
    def value(self) -> float:
        """The share that it serves."""
        return self.coverage.share(self.served)

    @property
    def spendable(self) -> float:
        """The most that a better set may cost."""
        return self.cost * (1 - 1e-9) if self.budget is None else self.budget * (1 + 1e-14)

    @property
    def gap(self) -> float:
        """The bound's lead in share, or the part of the cost that might yet be saved."""
        if self.budget is not None:
            return max(self.bound - self.value, 0.0)
        return max(1 - self.bound / self.cost, 0.0) if self.cost else 0.0

    @property
    def proved(self) -> bool:
        """Whether the gap is closed."""
        return self.gap <= self.wanted_gap

    @property
    def slack(self) -> float:
        """How much of the demand is in doubt: errors in a share that are far below this do not matter yet."""
        doubt = self.gap * (self.coverage.most - self.share if self.budget is None else 1)
        return min(doubt, 0.4 * (self.coverage.most - self.coverage.base))

    def prove(self, bound: float) -> None:
        """Take a new bound, if it is tighter."""
        self.bound = max(self.bound, bound) if self.budget is None else min(self.bound, bound)

    def check(self) -> None:
        """Show how things stand, and raise Stopped if the search must end."""
        self.deadline.report(f"{self.value:.2%} served at a cost of {self.cost:,.6g}, gap {self.gap:.1e}")
        self.deadline.check()

    def offer(self, chosen: Flags) -> float:
        """Keep a set if it is better. Returns the share that it serves."""
        served = self.coverage.served(chosen, self.deadline.check_overdue)
        value = self.coverage.share(served)
        if self._is_enough(value) and math.fsum(self.coverage.cost[chosen]) <= self.spendable:
            self.chosen, self.served = chosen.copy(), served
        return value

    def round(self, x: Floats) -> None:
        """Search from the sites that are most open in the relaxation."""
        chosen, left = np.zeros(len(x), bool), self.spendable
        for site in np.argsort(-x, kind="stable")[: np.count_nonzero(x)]:
            if self.coverage.cost[site] <= left:
                chosen[site], left = True, left - self.coverage.cost[site]
        self.search_from(chosen)

    def search_from(self, chosen: Flags) -> None:
        """Search on the estimates, and judge the outcome exactly. That corrects them, so repeat it.

        With a share to reach, each success lowers what may be spent, so the search goes on by dropping.
        """
        while (state := (np.packbits(chosen).tobytes(), self.spendable)) not in self.seen:
            self.seen.add(state)
            chosen, likely = self._climb(chosen.copy())
            done = not self._is_enough(likely) or abs(self.offer(chosen) - likely) < self.wanted_gap / 10
            if done and self.budget is None and self.chosen.all():
                # The estimates missed some trips, or those need several new sites at once.
                self.offer(self.coverage.completed(chosen, self.share, self.deadline.check_overdue))
            self.check()
            if done and math.fsum(self.coverage.cost[chosen]) <= self.spendable:
                return

    def _is_enough(self, value: float) -> bool:
        return value >= self.share - ROUNDING if self.budget is None else value > self.value + ROUNDING

    def _climb(self, chosen: Flags) -> tuple[Flags, float]:
        """Vertex substitution (Teitz and Bart, 1968): drop until affordable, then add and swap."""
        coverage, cost, sites = self.coverage, self.coverage.cost, np.arange(len(chosen))
        price = np.maximum(cost, ROUNDING * cost[cost > 0].min(initial=1))
        while math.fsum(cost[chosen]) > self.spendable:
            held, loss = np.flatnonzero(chosen), np.full(len(chosen), np.inf)
            value = coverage.share(coverage.estimate(chosen))
            for site in held:
                self.check()
                loss[site] = value - coverage.share(coverage.estimate(chosen & (sites != site)))
            chosen[(loss / price).argmin()] = False
        # Each turn closes one site, or none, and opens the best that fits. It ends when no turn gains.
        value, turn, idle = 0.0, -1, 0
        while idle <= chosen.sum() and self.deadline.in_time():
            fewer = chosen & (sites != turn)
            rest, gain = coverage.gains(fewer)
            gain[(cost > self.spendable - math.fsum(cost[fewer])) | (gain <= ROUNDING)] = 0
            site, value = (gain / price if turn < 0 else gain).argmax(), rest if turn < 0 else value
            if self.budget is None and self._is_enough(value):
                break
            if improved := rest + gain[site] > value + ROUNDING:
                chosen, value = fewer | ((sites == site) & (gain > 0)), rest + gain[site]
            idle = 0 if improved else idle + 1
            if turn >= 0 or not improved:
                turn = int(sites[chosen & (sites > turn)].min(initial=len(sites)))
                turn = turn if turn < len(sites) else -1
        return chosen, value

    def trim(self) -> None:
        """Drop, dearest first, each site that no trip needs."""
        for site in sorted(np.flatnonzero(self.chosen).tolist(), key=lambda site: -self.coverage.cost[site]):
            self.check()
            if not self.coverage.needs(site, self.chosen, self.check):
                self.chosen = self.chosen & (np.arange(len(self.chosen)) != site)
