"""The goal "time": the sites that cut electric drivers' delay most, at the user optimum with queues.

A new station draws drivers from others, and may even make things worse, so there is no bound. The search is
greedy addition and vertex substitution (Teitz and Bart, 1968), and it judges each set by an assignment.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from evlab.core.assignment import warn_of_site_limits
from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, SolverError, warn
from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.planning.equilibria import Equilibria
from evlab.planning.siting.incumbent import ROUNDING
from evlab.planning.siting.most_served import MostServed
from evlab.planning.siting.result import Siting, with_built
from evlab.planning.siting.shortlist import shortlist

Sites = frozenset[int]
FEW_CANDIDATES = 24  # up to so many, each is tried at every step
FEW_SETS = 200  # if the budget allows no more sets than this, all are tried
ROUGH_GAP = 0.01  # for the sites that serve most, which are one start of the search
UNSERVED = 1e7  # minutes for a trip that is left out, in a scenario that allows none to be


class LeastDelay:
    """Answers one budget after another, in rising order, each from the answer before."""

    def __init__(self, scenario: Scenario, deadline: Deadline, gap: float) -> None:
        self.scenario, self.forgiving, self.deadline = scenario, with_patience(scenario, ample=True), deadline
        self.equilibria = Equilibria(deadline, gap)
        self.cost = np.array([site.site_cost for site in scenario.candidates])
        self.price = np.maximum(self.cost, ROUNDING * self.cost.max() or 1)
        warn_of_site_limits(scenario.replace(chargers=scenario.chargers + scenario.candidates))
        deadline.report("assigning with no new site")
        self.before = self.flow = self.equilibria.plain(scenario, self.forgiving, finish=True).flow
        self.noise = max(gap, 1e-9) * self.flow.mean_time
        self.best: Sites = frozenset()
        self.scores = {self.best: self._score_of(self.flow)}
        self.shortlists: dict[tuple[Sites, tuple[int, ...]], list[Sites]] = {}
        self.budget = 0.0
        self.service: MostServed | None = None

    def solve(self, budget: float) -> Siting:
        """Search until no move pays, or the clock says stop."""
        self.budget = budget
        try:
            status, checked = "unproved", self._search()
        except Stopped as stop:
            status, checked = "stopped", f"The search was stopped by {stop}."
        flow, worse = self._true_flow(checked), ""
        with suppress(Stopped):
            worse = self.equilibria.worse(flow, [self.before]) if self.best else ""
        if worse:
            warn(worse)
        unsettled = sum(map(math.isinf, self.scores.values()))
        note = [
            f"{len(self.scores):,} sets of sites were assigned at the user optimum.",
            checked,
            worse,
            f"{unsettled:,} had no equilibrium within the gap, and were passed over." * bool(unsettled),
            "Delays are those of the steady hour of factor 1." * bool(self.scenario.profile),
        ]
        fitted = self.scenario.limits_patience or self.before.served == 1
        return Siting(
            *with_built(self.scenario, self.best),
            goal="time",
            budget=budget,
            share=None,
            served=flow.served,
            status=status,
            note=" ".join(filter(None, note)),
            _unserved=flow,
            served_before=self.before.served,
            delay=flow.delay,
            delay_before=self.before.delay if fitted else math.inf,
        )

    def _search(self) -> str:
        """Improve `best`, and say what was checked."""
        self._fill(self.best)
        if self.flow.served < 1:  # some trips may need several new sites at once
            self._fill(self._most_served())
        every = list(islice(self._affordable(frozenset(), 0), FEW_SETS + 1))
        for sites in sorted(every, key=len) if len(every) <= FEW_SETS else ():
            self._score(sites)
        ends = set[Sites]()
        while self.best not in ends:
            ends.add(start := self.best)
            self._fill(start)
            for site in sorted(start):
                self._fill(self.best - {site}, barred=site)
            if np.ptp(self.cost):  # one dear site may be worth several others
                for more in self._additions(self.best, self.budget):
                    self._fill(self._afford(self.best | more, keep=more))
            self._drop_idle_sites()
        if len(every) <= FEW_SETS:
            return "They include every set within the budget."
        tried = (
            "any candidate" if len(self.cost) <= FEW_CANDIDATES else "any of the most promising candidates"
        )
        return f"Neither dropping a site, nor adding or swapping in {tried}, lowers the delay."

    def _drop_idle_sites(self) -> None:
        """Close each site without which the delay is the same."""
        for site in sorted(self.best):
            now, fewer = self.scores[self.best], self.best - {site}
            unused = not self.flow._usage.visits[len(self.scenario.chargers) + sorted(self.best).index(site)]
            # Closing even an unused site can send first-come queues to another equilibrium.
            if self._score(fewer) <= now + self.noise or (unused and not self.scenario.queue):
                self.flow, self.best = self._flow(fewer), fewer

    def _fill(self, sites: Sites, barred: int | None = None) -> None:
        """Add what gains most for its cost, while anything gains. The first addition is not `barred`."""
        while True:
            now, left = self._score(sites), self._left(sites)
            gains = {more: now - self._score(sites | more) for more in self._additions(sites, left, barred)}
            worth = {more: gain / self.price[list(more)].sum() for more, gain in gains.items()}
            paying = [more for more in gains if gains[more] > self.noise]
            if not paying:
                return
            sites, barred = sites | max(paying, key=worth.__getitem__), None

    def _most_served(self) -> Sites:
        self.service = self.service or MostServed(self.scenario, self.deadline, ROUGH_GAP)
        return frozenset(np.flatnonzero(self.service.search(self.budget)[0].chosen).tolist())

    def _afford(self, sites: Sites, keep: Sites) -> Sites:
        """Drop what loses least for its cost, until the rest is within the budget."""
        while self._left(sites) < 0 and sites - keep:
            now = self._score(sites)
            losses = {site: (self._score(sites - {site}) - now) / self.price[site] for site in sites - keep}
            sites -= {min(losses, key=losses.__getitem__)}
        return sites

    def _additions(self, sites: Sites, money: float, barred: int | None = None) -> list[Sites]:
        allowed = tuple(k for k in np.flatnonzero(self.cost <= money).tolist() if k not in {*sites, barred})
        if allowed and (sites, allowed) not in self.shortlists:
            others = {site: self.scenario.candidates[site] for site in allowed}
            self.shortlists[sites, allowed] = shortlist(
                self._flow(sites), others, self.price, self.deadline.check
            )
        singles = [frozenset([site]) for site in allowed if len(self.cost) <= FEW_CANDIDATES]
        options = dict.fromkeys(self.shortlists.get((sites, allowed), []) + singles)
        return [more for more in options if self.cost[list(more)].sum() <= money]

    def _affordable(self, sites: Sites, first: int) -> Iterator[Sites]:
        yield sites
        for site in (first + np.flatnonzero(self.cost[first:] <= self._left(sites))).tolist():
            yield from self._affordable(sites | {site}, site + 1)

    def _left(self, sites: Sites) -> float:
        return self.budget * (1 + ROUNDING) - math.fsum(self.cost[list(sites)])

    def _flow(self, sites: Sites) -> Flow:
        if sites == self.best:
            return self.flow
        if self.scenario.queue:  # which equilibrium first-come queues reach depends on where they start
            return self.equilibria.plain(with_built(self.scenario, sites)[0], self.forgiving).flow
        return self.equilibria.solve(with_built(self.forgiving, sites)[0], self.flow)

    def _score(self, sites: Sites) -> float:
        """A set's delay. It becomes `best` if it is within the budget, and better."""
        flow = None
        if sites not in self.scores:
            self.deadline.report(f"{len(self.scores):,} sets tried, least delay {self.flow.delay:.4g} min")
            self.scores[sites] = self._score_of(flow := self._flow(sites))
        if self._left(sites) >= 0 and self.scores[sites] < self.scores[self.best] - self.noise:
            self.flow, self.best = flow or self._flow(sites), sites
        return self.scores[sites]

    def _score_of(self, flow: Flow) -> float:
        penalty = 0 if self.scenario.limits_patience else UNSERVED * (1 - flow.served)
        return flow.delay + penalty if flow.converged else math.inf

    def _true_flow(self, checked: str) -> Flow:
        """The flow of the best set, with only the patience that the scenario has."""
        flow, built = self.flow, with_built(self.scenario, self.best)[0]
        failure = f"No set that was tried lets the whole demand be assigned. {checked} With the best:"
        if not built.limits_patience and flow.served < 1:
            try:
                flow = self.equilibria.solve(built, finish=True)
            except Infeasible as error:
                raise Infeasible(f"{failure} {error}", trips=error.trips, stations=error.stations) from None
        elif self.best and not built.queue:  # it was solved from a warm start, and so differs within the gap
            with suppress(Stopped):
                flow = self.equilibria.solve(built)
        if not flow.converged:
            raise SolverError(f"{failure} {flow.note}")
        return flow
