"""The two ways to judge a plan, by the quick model and by assignments, and the work that they may take."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.planning.building.kernels import steady_plugs
from evlab.planning.building.model import Model, law_of
from evlab.planning.building.problem import UNLIMITED, Aim, JudgedPlan, Sites
from evlab.planning.equilibria import Equilibria

LIGHT, HEAVY = 0.05, 0.5  # nominal seconds of a pricing, on a small network and on a large one
NO_QUEUE = 0.5  # minutes: with no wait asked for, plugs are first shared out as if for this one
SETTLED = 1e-4  # an assignment that stalls at a wider gap has found no equilibrium


class Spent(Exception):
    """A step of the search has done the work that it may."""


class Verdict(NamedTuple):
    """One future's part of a `JudgedPlan`, by open station."""

    served: float
    delay: float
    wanted: Ints
    short: Flags  # whether its wait is too long
    overdrawn: Floats  # the part by which it takes more than its grid limit
    settled: bool = True
    fits: bool = True


class Judges:
    """Judges plans in every future, and remembers the best.

    Work is counted in nominal seconds, from the size of each job. So a search ends by itself, and with the
    same answer on any machine.

    Attributes:
        estimated, checked: By set of sites, its best plan in the model, and its best by assignment.
        best, flows: The best checked plan, and its flow in each future.
        today, before: The same with nothing built.
        pricing: The work of finding every trip's best plan once.
        stopped: What cut a step short, if anything did.
    """

    def __init__(self, futures: Sequence[Scenario], aim: Aim, deadline: Deadline, gap: float | None) -> None:
        self.futures, self.aim, self.options, self.deadline = futures, aim, aim.options, deadline
        self.forgiving = [with_patience(future, ample=True) for future in futures]
        self.pricing = 1e-3 + 1e-7 * len(np.unique(futures[0].origins)) * len(futures[0].network.tail)
        self.gap = gap or (1e-8 if self.pricing < LIGHT else 1e-5 if self.pricing < HEAVY else 1e-3)
        self.work, self.limit, self.stopped, self.models = 0.0, np.inf, "", list[Model]()
        self.estimates, self.checks = dict[bytes, JudgedPlan](), dict[bytes, JudgedPlan]()
        self.estimated, self.checked = dict[Sites, JudgedPlan](), dict[Sites, JudgedPlan]()
        self.report = deadline.report  # since a step's own deadline is silent
        self.report("assigning today's stations")
        self.today, self.before = self.best, self.flows = self.assigned(self.options.today, finish=True)

    def take(self, aim: Aim) -> None:
        """Go on to another budget or share."""
        self.aim, self.estimated, self.checked = aim, {}, {}
        if aim.rank(self.today) < aim.rank(self.best):
            self.best, self.flows = self.today, self.before

    @contextmanager
    def step(self, deadline: Deadline, time: float = 1.0, work: float = np.inf) -> Iterator[None]:
        """Give a step of the search this part of the time that is left, and this much work."""
        self.deadline, self.limit = deadline.part(time * deadline.left, strict=True), self.work + work
        try:
            with suppress(Spent):
                yield
        except Stopped as stop:
            self.stopped = str(stop)

    def spend(self, work: float, job: str = "") -> None:
        """Count a job before it starts. Raises Spent or Stopped if it may not."""
        if job:
            self.report(f"{self.best.served.mean():.2%} served for {self.best.cost:,.10g}, {job}")
        self.deadline.check()
        if self.work + work > self.limit:
            raise Spent
        self.work += work

    def learn(self, plugs: Ints, queued: Flags | float) -> None:
        """Teach the models each trip's best plan among a plan's stations, at the last waits if `queued`."""
        self.estimates.clear()
        for model in self.models:
            self.spend(self.pricing, f"trying set {len(self.estimated) + 1:,} of sites")
            model.learn(plugs > 0, queued * model.price, self.deadline.tick)

    def estimate(self, plugs: Ints) -> JudgedPlan:
        """How a plan fares in the model."""
        if (key := plugs.tobytes()) not in self.estimates:
            rows = np.flatnonzero(plugs)
            verdicts = [
                self._estimated(*pair, rows, plugs[rows])
                for pair in zip(self.futures, self.models, strict=True)
            ]
            self.estimates[key] = self._outcome(plugs, verdicts)
        return self._kept(self.estimates[key], self.estimated)

    def check(self, plugs: Ints) -> JudgedPlan:
        """How a plan fares in a plain assignment of each future."""
        outcome = self.checks.get(plugs.tobytes())
        if outcome is None or self.aim.rank(outcome) < self.aim.rank(self.best):
            self.spend(
                self.pricing * sum(2 + flow.rounds for flow in self.flows),
                f"assigning plan {len(self.checks):,}",
            )
            outcome, flows = self.assigned(plugs)
            if self.aim.rank(outcome) < self.aim.rank(self.best):
                self.best, self.flows = outcome, flows
        return self._kept(outcome, self.checked)

    def assigned(self, plugs: Ints, *, finish: bool = False) -> tuple[JudgedPlan, list[Flow]]:
        """Assign a plan in each future."""
        equilibria, flows, verdicts = Equilibria(self.deadline, self.gap, drop=True), [], []
        for future, forgiving in zip(self.futures, self.forgiving, strict=True):
            flow, delay, fits = equilibria.plain(self.options.built(future, plugs), forgiving, finish=finish)
            usage, stations, wait = np.column_stack(flow._usage), flow.scenario.stations, self.aim.wait
            wanted = steady_plugs(usage, NO_QUEUE, *law_of(future))
            short = _saturated(usage, stations.plugs) & (not fits)
            if wait and fits:
                queues = equilibria.queues(flow, finish=finish)
                finite = np.flatnonzero(np.isfinite(stations.plugs)).tolist()
                wanted[finite], short = [queues.fewest(at, wait) for at in finite], queues.worst() > wait
                self.work += 2e-4 * len(finite) * len(future.profile or [1])
            overdrawn = np.zeros(len(usage))
            if np.isfinite(stations.grid).any():
                overdrawn = flow.stations["energy"].to_numpy() / stations.efficiency / stations.grid - 1
            settled = (flow.converged or flow.gap < SETTLED) and bool(fits or short.any())
            verdicts.append(Verdict(flow.served, delay, wanted, short, overdrawn, settled, fits))
            flows.append(flow)
        self.checks[plugs.tobytes()] = outcome = self._outcome(plugs, verdicts)
        return outcome, flows

    def _estimated(self, future: Scenario, model: Model, rows: Ints, plugs: Ints) -> Verdict:
        """For a wait, the model takes the profile's peak to be steady, which errs toward more plugs."""
        self.spend(2e-4 + 2e-7 * model.choices(rows).minutes.size + 1e-9 * len(rows) ** 3)
        (served, delay, usage), wait = model.solve(rows, plugs), self.aim.wait
        peak = usage * (max(future.profile or [1]) if wait else 1)
        wanted = steady_plugs(peak, wait or NO_QUEUE, *law_of(future))
        overloaded = not future.limits_patience and served < model.covered(rows) - 1e-9
        short = wanted > plugs if wait else _saturated(usage, plugs) & overloaded
        return Verdict(served, delay, wanted, short, peak[:, 0] / 60 / self.options.fed[rows] - 1)

    def _outcome(self, plugs: Ints, verdicts: list[Verdict]) -> JudgedPlan:
        each, rows = Verdict._make(map(np.array, zip(*verdicts, strict=True))), np.flatnonzero(plugs)
        wanted, lacking = np.zeros((2, len(plugs)), np.int64)
        wanted[rows] = each.wanted.max(axis=0)
        lacking[rows] = (each.short * np.maximum(each.wanted - plugs[rows], 1)).max(axis=0)
        # A station that stays as it is today is not the plan's fault.
        overdrawn = each.overdrawn.max(axis=0).clip(0) @ (plugs > self.options.today)[rows]
        figures = np.asarray(each.served), float(np.mean(each.delay)), wanted, lacking
        return JudgedPlan(
            plugs,
            self.options.cost(plugs),
            *figures,
            overdrawn + (not np.all(each.settled)),
            bool(np.all(each.fits)),
        )

    def _kept(self, outcome: JudgedPlan, best: dict[Sites, JudgedPlan]) -> JudgedPlan:
        if not (outcome.plugs[self.options.least < UNLIMITED] == UNLIMITED).any():
            sites = self.options.sites(outcome.plugs)
            best[sites] = min(best.get(sites, outcome), outcome, key=self.aim.rank)
        return outcome


def _saturated(usage: Floats, plugs: Floats | Ints) -> Flags:
    return usage[:, 0] > 0.9 * 60 * plugs
