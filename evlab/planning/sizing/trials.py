"""The wait at each station for given plugs: from an assignment, the queue estimate and a simulation."""

import math
from typing import NamedTuple

import numpy as np

from evlab.core.errors import SolverError
from evlab.core.model import Scenario
from evlab.core.model.queue import IDLE
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.planning.equilibria import Equilibria
from evlab.simulation.blueprint import DAY, RunSettings
from evlab.simulation.estimate import QueueEstimate, reference_scenario
from evlab.simulation.policies import assigned_policy
from evlab.simulation.result import Run
from evlab.simulation.verb import simulated

REPLICATIONS = 4
VISITS = 1_000_000  # simulated to confirm plugs with a profile, in whole cycles
CYCLES = (8, 1000)  # the least and the most of those
STEADY_VISITS = 100_000  # the same with none
LEAST_FACTOR = 0.75  # a simulation lowers an estimate no further, since a short one may see no queue at all
SETTLED = 1e-4  # an assignment that stalls at a wider gap has found no equilibrium


class Trial(NamedTuple):
    """Plugs and waits by station, for drivers who keep the plans of `queues.flow`.

    A wait is that of the worst hour, and includes the minutes that a visit loses to the grid limit.
    """

    plugs: Ints
    wait: Floats
    queues: QueueEstimate
    run: Run | None = None

    @property
    def flow(self) -> Flow:
        """The assignment whose plans drivers keep."""
        return self.queues.flow

    def worst_hours(self, figure: str = "wait") -> Floats:
        """By station, the most that one figure of the estimate's `Hours` reaches."""
        return np.array([getattr(self.queues.hours(*own), figure).max() for own in enumerate(self.plugs)])


class Trials:
    """Tries plugs on one scenario.

    Attributes:
        ideal: The queues of the user optimum with unlimited plugs.
        factor: By station, what simulations have shown its estimated wait must be multiplied by.
        seed: That of the last simulation.
    """

    def __init__(
        self, scenario: Scenario, target: float, equilibria: Equilibria, seed: int, days: float | None
    ) -> None:
        self.scenario = reference_scenario(scenario).replace(candidates=())
        self.forgiving = with_patience(self.scenario, ample=True)
        self.target, self.equilibria, self.seed, self.days = target, equilibria, seed, days
        self.deadline = equilibria.deadline.part(strict=True)
        self.factor = np.ones(len(scenario.chargers))
        self.ideal = self._queues(self.forgiving, None)
        if self.ideal.flow.served < 1 and not scenario.limits_patience:
            self._queues(self.scenario, None)  # this names the trips with no plan, unless they may be dropped

    def __call__(self, plugs: Ints, start: Flow | None = None) -> Trial:
        """Let drivers choose afresh. A trial that meets the target is always that of a plain `assign`.

        Many fail, and a `start` shows that sooner. So does an ample patience, at which any plugs have a flow.
        """
        trial = self.on_plans(self._queues(self.forgiving, plugs, start), plugs)
        if self.passes(trial) and (start or self.forgiving is not self.scenario):
            return self.on_plans(self._queues(self.scenario, plugs), plugs)
        return trial

    def on_plans(self, queues: QueueEstimate, plugs: Ints) -> Trial:
        """The waits with these plugs, if drivers keep their plans."""
        flow, wait = queues.flow, self.factor * queues.worst(plugs)
        overloaded = (
            flow.scenario.patience != self.scenario.patience and flow.served < self.most_served - 1e-12
        )
        if overloaded or not (flow.converged or flow.gap < SETTLED):
            if wait.max() < IDLE:
                raise SolverError(f"size could not assign the demand. {flow.note}")
            wait[wait >= wait.max() / 2] = np.inf
        return Trial(plugs, wait, queues)

    @property
    def most_served(self) -> float:
        """The share that is served with no queues."""
        return self.ideal.flow.served

    def passes(self, trial: Trial) -> bool:
        """Whether every station meets the target."""
        return bool(trial.wait.max() <= self.target)

    def needed(self, queues: QueueEstimate, least: Ints) -> Ints:
        """By station, the fewest plugs from `least` up that meet the target if drivers keep their plans."""
        targets = (self.target / self.factor).tolist()
        return np.array([queues.fewest(at, target, int(least[at])) for at, target in enumerate(targets)])

    def estimated(self, plugs: Ints) -> Flags:
        """The stations whose wait rests on the estimate: an assignment knows no profile and no grid limit."""
        return bool(self.scenario.profile) | (plugs * self.ideal.draw > self.scenario.stations.grid + 1e-6)

    def simulated(self, trial: Trial, *, lower: bool) -> Trial:
        """Simulate a trial with a fresh seed, and correct each estimate that lies outside its 95% interval.

        The worst of many noisy hours is too high, so a simulation overrules the estimate only where it is
        sure. An estimate that is too low gives way to the simulated wait. One that is too high comes down to
        the top of the interval, if the caller allows it to `lower` and no full room shortens the queue.
        """
        self.seed += 1
        run = self._run(trial.flow)
        lost, margin = run._lost
        hours = np.array([trial.queues.hours(*own).wait for own in enumerate(trial.plugs)])
        held = self.factor[:, None] * hours
        shown = np.where(held < lost - margin, lost, np.fmin(held, lost + margin)).max(axis=1)
        may_fall = lower & bool(self.scenario.profile) & np.isinf(self.scenario.stations.room)
        factor = np.maximum(
            shown / hours.max(axis=1).clip(IDLE), np.where(may_fall, LEAST_FACTOR, self.factor)
        )
        # A ratio of two waits that are both far below the target says little about those near it.
        telling = self.estimated(trial.plugs) & (np.maximum(shown, trial.wait) > self.target / 4)
        self.factor = np.where(telling, factor, self.factor)
        return self.on_plans(trial.queues, trial.plugs)._replace(run=run)

    def _queues(self, scenario: Scenario, plugs: Ints | None, start: Flow | None = None) -> QueueEstimate:
        return QueueEstimate(self.equilibria.solve(with_plugs(scenario, plugs), start), self.deadline)

    def _run(self, flow: Flow) -> Run:
        profile, visits = self.scenario.profile, flow._usage.visits.sum()
        if profile:
            cycles = np.clip(VISITS / (visits * sum(profile)), *CYCLES) / REPLICATIONS
            minutes = 60.0 * len(profile) * math.ceil(self.days * 24 / len(profile) if self.days else cycles)
        else:
            minutes = DAY * self.days if self.days else 60 * STEADY_VISITS / REPLICATIONS / visits
        policy = assigned_policy("user optimum", flow.scenario, flow._solution, flow._times)
        days = minutes / DAY if profile else None
        settings = RunSettings(policy.name, self.seed, REPLICATIONS, minutes, days=days)
        settings = settings._replace(sample=min(0.02 * visits / flow.demand, 1))
        return simulated(policy, settings, ("warmup", "window"), self.deadline)


def with_plugs(scenario: Scenario, plugs: Ints | None) -> Scenario:
    """The scenario with these plugs, or with no limit on any."""
    counts = [None] * len(scenario.chargers) if plugs is None else plugs.tolist()
    chargers = zip(scenario.chargers, counts, strict=True)
    return scenario.replace(chargers=[c if c.plugs == n else c.replace(plugs=n) for c, n in chargers])
