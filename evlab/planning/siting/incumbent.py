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
        served = self.coverage.served(chosen, self.check)
        value = self.coverage.share(served)
        enough = value >= self.share - ROUNDING if self.budget is None else value > self.value + ROUNDING
        if enough and math.fsum(self.coverage.cost[chosen]) <= self.spendable:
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
        """Vertex substitution (Teitz and Bart, 1968): drop until affordable, then add and swap while it pays.

        With a share to reach, each success lowers what may be spent, so the search goes on by dropping.
        """
        cost, chosen = np.append(self.coverage.cost, 0), np.append(chosen, False)  # the last is "no site"
        price = np.maximum(cost, ROUNDING * cost[cost > 0].min(initial=1))
        while (state := (np.packbits(chosen).tobytes(), self.spendable)) not in self.seen:
            self.seen.add(state)
            value = self.offer(chosen[:-1])
            gain, held = self.coverage.exchanges(chosen[:-1]) - value, np.append(np.flatnonzero(chosen), -1)
            left = self.spendable - math.fsum(cost[chosen])
            if left < 0:
                chosen[held[(gain[:-1, -1] / price[held[:-1]]).argmax()]] = False
                continue
            gain[(cost - cost[held, None] > left) | (gain <= ROUNDING)] = 0
            if gain[-1].any():
                chosen[(gain[-1] / price).argmax()] = True
            elif gain.any():
                row, column = np.unravel_index(gain.argmax(), gain.shape)
                chosen[held[row]], chosen[column] = False, True
            chosen[-1] = False

    def trim(self) -> None:
        """Drop, dearest first, each site that no trip needs."""
        for site in sorted(np.flatnonzero(self.chosen), key=lambda site: -self.coverage.cost[site]):
            fewer = self.chosen & (np.arange(len(self.chosen)) != site)
            if (self.coverage.served(fewer, self.check) == self.served).all():
                self.chosen = fewer
