"""The wait at each station for given plugs: from an assignment, and if that is not enough, a simulation."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from evlab.core.errors import EvlabWarning, SolverError
from evlab.core.model import Scenario
from evlab.core.model.queue import IDLE, Usage
from evlab.core.model.tables import Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.patience import with_patience
from evlab.planning.equilibria import Equilibria
from evlab.simulation import simulate
from evlab.simulation.result import Run

REPLICATIONS = 4
VISITS = 1_000_000  # simulated for one trial with a profile, in whole cycles
CYCLES = (8, 1000)  # the least and the most of those
STEADY_VISITS = 100_000  # the same with none
SAME_LOAD = 2e-3  # a relative difference that a simulation cannot see


class Trial(NamedTuple):
    """By station. A `wait` includes the minutes by which a visit is `slowed` by the grid limit."""

    plugs: Ints
    wait: Floats
    slowed: Floats
    hour: Ints  # the worst, of which these are the means
    flow: Flow
    run: Run | None = None


class Trials:
    """Tries plugs on one scenario.

    Attributes:
        ideal: The user optimum with no queues.
        draw: By station, the most kW that one vehicle takes.
        seed: That of the next simulation.
    """

    def __init__(
        self, scenario: Scenario, target: float, equilibria: Equilibria, seed: int, days: float | None
    ) -> None:
        peak = max(scenario.profile or [1])
        if scenario.profile and peak < 1:  # drivers would choose for an hour that is busier than any
            profile = [factor / peak for factor in scenario.profile]
            scenario = scenario.scaled(demand=peak).replace(profile=profile)
        self.scenario, self.target, self.equilibria = scenario.replace(candidates=()), target, equilibria
        self.forgiving, self.seed, self.days, self.runs = (
            with_patience(self.scenario, ample=True),
            seed,
            days,
            0,
        )
        self.ideal = self.last = equilibria.solve(with_plugs(self.forgiving, None), finish=True)
        paces = [[step[2] for car in scenario.vehicles for step in c.steps(car)] for c in scenario.chargers]
        self.draw: Floats = 60 / np.array([min(each) for each in paces])
        self.failed: dict[tuple[int, int], float] = {}  # by station and plugs: the least load that failed

    def __call__(self, plugs: Ints, doubt: int | None = None) -> Trial:
        """Let drivers choose afresh, and measure their waits.

        No simulation is spent if one has already failed the station in `doubt`, with these plugs and load.
        """
        flow = self.last = self.equilibria.solve(with_plugs(self.forgiving, plugs), self.last)
        load, nothing = flow._usage.minutes, np.zeros(len(plugs), int)
        wait = _mean_wait(self.scenario, flow._usage, plugs)
        trial = Trial(plugs, wait, 1.0 * nothing, nothing, flow)
        overloaded = not self.scenario.limits_patience and flow.served < self.ideal.served - 1e-12
        if overloaded or not flow.converged:
            if wait.max() < IDLE:
                raise SolverError(f"size could not assign the demand. {flow.note}")
            wait[wait >= wait.max() / 2] = np.inf
        elif doubt is not None and load[doubt] >= self.failed.get((doubt, plugs[doubt]), np.inf):
            wait[doubt] = np.inf
        elif self.simulates(plugs) and load.any():
            trial = self._simulated(trial)
            for at in np.flatnonzero(trial.wait > self.target).tolist():
                known = self.failed.get((at, plugs[at]), np.inf)
                self.failed[at, plugs[at]] = min(known, load[at] * (1 - SAME_LOAD))
        return trial

    def simulates(self, plugs: Ints) -> bool:
        """Whether there is a profile or a grid limit to reckon with, of which an assignment knows nothing."""
        return bool(self.scenario.profile or (plugs * self.draw > self.scenario.stations.grid + 1e-6).any())

    def needed(self, flow: Flow) -> Ints:
        """The plugs that meet the target by formula if drivers keep these plans, in the busiest hour."""
        usage = Usage(*(part * max(self.scenario.profile or [1]) for part in flow._usage))
        plugs = (usage.minutes // 60).astype(int) + 1
        while (short := _mean_wait(self.scenario, usage, plugs) > self.target).any():
            plugs += short
        return plugs

    def _simulated(self, trial: Trial) -> Trial:
        profile, visits = self.scenario.profile, self.ideal._usage.visits.sum()
        if profile:
            cycles = np.clip(VISITS / (visits * sum(profile)), *CYCLES) / REPLICATIONS
            cycles = self.days * 24 / len(profile) if self.days else cycles
            length = {"days": math.ceil(cycles) * len(profile) / 24}
        else:
            length = {
                "duration": 1440 * self.days if self.days else 60 * STEADY_VISITS / REPLICATIONS / visits
            }
        self.runs += 1
        with warnings.catch_warnings():  # of queues that do not settle, which is what a trial is to find
            warnings.simplefilter("ignore", EvlabWarning)
            run = simulate(
                with_plugs(self.scenario, trial.plugs),
                trial.flow,
                seed=self.seed,
                replications=REPLICATIONS,
                sample=min(0.02 * visits / trial.flow.demand, 1),
                progress=False,
                **length,  # type: ignore[arg-type]
            )
        sums = run._tally.hours
        lost, queued = (sums[part].sum(0) / np.maximum(sums["visits"].sum(0), 1) for part in ("lost", "wait"))
        worst = np.arange(len(lost)), lost.argmax(axis=1)
        wait, slowed = lost[worst], np.round(lost - queued, 6)[worst]
        if not profile:
            wait = np.maximum(trial.wait, wait * (slowed > 0))
        return trial._replace(wait=wait, slowed=slowed, hour=worst[1], run=run)


def with_plugs(scenario: Scenario, plugs: Ints | None) -> Scenario:
    """The scenario with these plugs, or with no limit on any."""
    counts = [None] * len(scenario.chargers) if plugs is None else plugs.tolist()
    chargers = zip(scenario.chargers, counts, strict=True)
    return scenario.replace(chargers=[c if c.plugs == n else c.replace(plugs=n) for c, n in chargers])


def _mean_wait(scenario: Scenario, usage: Usage, plugs: Ints) -> Floats:
    waits = scenario.queue_law.waits(usage, plugs.astype(float))
    return waits.a_minute * usage.minutes / np.where(usage.visits > 0, usage.visits, 1) + waits.a_visit
