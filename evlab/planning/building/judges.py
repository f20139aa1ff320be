"""The two ways to judge a plan, by the quick model and by assignments, and the work that they may take."""

from collections.abc import Sequence

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.planning.building.kernels import steady_plugs
from evlab.planning.building.model import Model, law_of
from evlab.planning.building.options import UNLIMITED, Aim, Outcome
from evlab.planning.equilibria import Equilibria
from evlab.simulation.estimate import QueueEstimate, reference_scenario

NO_QUEUE = 0.5  # minutes: with no wait asked for, plugs are first shared out as if for this one
SETTLED = 1e-4  # an assignment that stalls at a wider gap has found no equilibrium


class Spent(Exception):
    """A step of the search has done the work that it may."""


class Judges:
    """Judges plans in every future, and remembers the best.

    Work is counted in nominal seconds, from the size of each job. So a search ends by itself, and with the
    same answer on any machine.

    Attributes:
        estimated, checked: By set of sites, its best plan in the model, and its best by assignment.
        best, flows: The best checked plan, and its flow in each future.
        before: The flows with nothing built.
        pricing: The work of finding every trip's best plan once.
    """

    def __init__(self, futures: Sequence[Scenario], aim: Aim, deadline: Deadline, gap: float | None) -> None:
        self.futures, self.aim, self.options, self.deadline = futures, aim, aim.options, deadline
        self.forgiving = [with_patience(future, ample=True) for future in futures]
        self.pricing = 1e-3 + 1e-7 * len(set(futures[0].origins.tolist())) * len(futures[0].network.tail)
        self.gap = gap or (1e-8 if self.pricing < 0.05 else 1e-5 if self.pricing < 0.5 else 1e-3)
        self.work, self.limit, self.solves = 0.0, np.inf, 0
        self.models: list[Model] = []
        self.estimates, self.checks = dict[bytes, Outcome](), dict[bytes, Outcome]()
        self.estimated, self.checked = dict[frozenset[int], Outcome](), dict[frozenset[int], Outcome]()
        self.today, self.before = self.best, self.flows = self.assigned(self.options.today)

    def take(self, aim: Aim) -> None:
        """Go on to another budget or share."""
        self.aim, self.estimated, self.checked = aim, {}, {}
        if aim.rank(self.today) < aim.rank(self.best):
            self.best, self.flows = self.today, self.before

    def spend(self, work: float) -> None:
        """Count a job before it starts. Raises Spent or Stopped if it may not."""
        self.deadline.check()
        if self.work > self.limit:
            raise Spent
        self.work += work

    def learn(self, plugs: Ints, queued: Floats | float) -> None:
        """Teach the models each trip's best plan among a plan's stations, at this part of their last waits."""
        for model in self.models:
            self.spend(self.pricing)
            model.learn(np.flatnonzero(plugs), queued * model.price, self.deadline.tick)
        self.estimates.clear()

    def estimate(self, plugs: Ints) -> Outcome:
        """How a plan fares in the model. For a wait, it takes the profile's peak to be steady."""
        if (key := plugs.tobytes()) not in self.estimates:
            rows, wait, parts = np.flatnonzero(plugs), self.aim.wait, []
            for future, model in zip(self.futures, self.models, strict=True):
                self.spend(2e-4 + 2e-7 * model.choices(rows).minutes.size + 1e-9 * len(rows) ** 3)
                served, delay, usage = model.solve(rows, plugs[rows])
                peak = usage * (max(future.profile or [1]) if wait else 1)
                wanted = steady_plugs(peak, wait or NO_QUEUE, *law_of(future))
                short = np.full(len(rows), bool(wait))
                if not future.limits_patience and served < model.covered(rows) - 1e-9:
                    short |= usage[:, 0] > 0.9 * 60 * plugs[rows]
                overdrawn = (peak[:, 0] / 60 / self.options.fed[rows] - 1).clip(0)
                parts.append((served, delay, wanted, short * (wanted - plugs[rows]), overdrawn, 0.0))
            self.estimates[key] = self._outcome(plugs, parts)
        return self._kept(self.estimates[key], self.estimated)

    def check(self, plugs: Ints) -> Outcome:
        """How a plan fares in a plain assignment of each future."""
        outcome = self.checks.get(plugs.tobytes())
        if outcome is None or self.aim.rank(outcome) < self.aim.rank(self.best):
            self.spend(0)
            outcome, flows = self.assigned(plugs)
            if self.aim.rank(outcome) < self.aim.rank(self.best):
                self.best, self.flows = outcome, flows
            self.deadline.report(
                f"{self.best.served.mean():.2%} served for {self.best.cost:,.10g}, {self.solves:,} plans assigned"
            )
        return self._kept(outcome, self.checked)

    def assigned(self, plugs: Ints) -> tuple[Outcome, list[Flow]]:
        """Assign a plan in each future."""
        equilibria, rows, wait = (
            Equilibria(self.deadline, self.gap, drop=True),
            np.flatnonzero(plugs),
            self.aim.wait,
        )
        flows, parts = [], []
        for future, forgiving in zip(self.futures, self.forgiving, strict=True):
            flow, delay, fits = equilibria.plain(self.options.built(future, plugs), forgiving)
            self.work += self.pricing * (2 + flow.rounds) * (1 if future.limits_patience else 2)
            usage, stations = np.column_stack(flow._usage), flow.scenario.stations
            wanted = steady_plugs(usage, NO_QUEUE, *law_of(future))
            lacking = (not fits) * (usage[:, 0] > 0.9 * 60 * plugs[rows]) * (wanted - plugs[rows])
            if wait and fits:
                queues = queues_of(flow, equilibria)
                wanted = np.array(
                    [
                        1 if count == UNLIMITED else queues.fewest(at, wait)
                        for at, count in enumerate(plugs[rows])
                    ],
                    int,
                )
                lacking = (queues.worst() > wait) * np.maximum(wanted - plugs[rows], 1)
                self.work += 5e-5 * len(rows) * len(future.profile or [1])
            overdrawn = 0 * usage[:, 0]
            if np.isfinite(stations.grid).any():
                overdrawn = (
                    flow.stations["energy"].to_numpy() / stations.efficiency / stations.grid - 1
                ).clip(0)
            unsettled = not (flow.converged or flow.gap < SETTLED) or not (fits or lacking.any())
            parts.append((flow.served, delay, wanted, lacking, overdrawn, float(unsettled)))
            flows.append(flow)
        self.solves += 1
        self.checks[plugs.tobytes()] = outcome = self._outcome(plugs, parts)
        return outcome, flows

    def _outcome(self, plugs: Ints, parts: list[tuple[float, float, Ints, Ints, Floats, float]]) -> Outcome:
        served, delay, wanted, lacking, overdrawn, unsettled = map(np.array, zip(*parts, strict=True))
        by_station, rows = np.zeros((2, len(plugs)), np.int64), np.flatnonzero(plugs)
        by_station[:, rows] = wanted.max(axis=0), lacking.max(axis=0).clip(0)
        # A station that stays as it is today is not the plan's fault.
        fault = float(overdrawn.max(axis=0) @ (plugs > self.options.today)[rows] + unsettled.sum())
        return Outcome(plugs, self.options.cost(plugs), served, float(delay.mean()), *by_station, fault)

    def _kept(self, outcome: Outcome, best: dict[frozenset[int], Outcome]) -> Outcome:
        if not (outcome.plugs[self.options.least < UNLIMITED] == UNLIMITED).any():
            sites = self.options.sites(outcome.plugs)
            best[sites] = min(outcome, best.get(sites, outcome), key=self.aim.rank)
        return outcome


def queues_of(flow: Flow, equilibria: Equilibria) -> QueueEstimate:
    """The queues by the hour of a flow's stations, on the plans that every worst-hour wait is stated for."""
    reference = reference_scenario(flow.scenario)
    return QueueEstimate(
        flow if reference is flow.scenario else equilibria.solve(reference), equilibria.deadline
    )
