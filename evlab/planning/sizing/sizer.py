"""The least cost that holds a wait, as an aim of the engine, and the checks of its answer."""

import math
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, SolverError, listing, warn
from evlab.core.model import Scenario
from evlab.core.model.queue import IDLE
from evlab.core.model.tables import Flags, Ints
from evlab.core.results import Flow
from evlab.planning.engine.aims import Aim
from evlab.planning.engine.planner import Planner
from evlab.planning.engine.problem import OWN, STEADY, Problem
from evlab.planning.engine.tuning import Tuning
from evlab.planning.equilibria import Equilibria, out_of_time
from evlab.planning.sizing.result import Sizing
from evlab.simulation.blueprint import DAY, RunSettings
from evlab.simulation.estimate import QueueEstimate, is_large, reference_scenario
from evlab.simulation.policies import assigned_policy
from evlab.simulation.result import Run
from evlab.simulation.verb import simulated

GIVING_UP = 5e-4  # the share of electric trips that may give up at the queues without a warning
FEW_STATIONS = 30  # up to so many, each added plug is shown to be needed even with a profile
REPLICATIONS = 4
VISITS = 1_000_000  # simulated to confirm plugs with a profile, in whole cycles
CYCLES = (8, 1000)  # the least and the most of those
STEADY_VISITS = 100_000  # the same with none
LEAST_FACTOR = 0.75  # a simulation lowers an estimate no further, since a short one may see no queue at all


class Sizer:
    """Asks the engine for the least cost that holds a wait, and then checks its answer further.

    Attributes:
        equilibria: For the solves that are no answer, at a gap that any network can reach.
        ideal: The user optimum with unlimited plugs.
        checked: What has been shown of the answer, in sentences.
        run: The simulation that confirmed it.
    """

    def __init__(self, scenario: Scenario, target: float, gap: float, equilibria: Equilibria) -> None:
        self.scenario = scenario
        self.target = target
        self.equilibria = equilibria
        self.existing = np.array([charger.plugs or 0 for charger in scenario.chargers])
        self.checked: list[str] = []
        self.worse = ""
        self.run: Run | None = None
        bare = reference_scenario(scenario).replace(candidates=(), rules=())
        self.ideal = equilibria.solve(with_plugs(bare, None))  # this names the trips that have no plan
        problem = Problem({OWN: with_plugs(bare, self.existing.clip(1))}, "hour", gap, Tuning())
        planner = Planner(problem, equilibria.deadline)
        if self.existing.all():
            planner.assign_today()
        planner.prepare(covers=False)
        self.aim = Aim(problem.options, target, rules=problem.options.rules, sharing=True, heeds_grid=False)
        self.answer = planner.solve(self.aim, equilibria.deadline)
        self.judge = self.answer.final
        self._require_target()

    @property
    def plugs(self) -> Ints:
        """Those of the answer so far."""
        return self.answer.best.plugs

    @property
    def flow(self) -> Flow:
        """Their user optimum."""
        return self.judge.flows[STEADY].flow

    def check(self, seed: int, days: float | None) -> None:
        """Take away what plugs can go, simulate where the waits are estimates, and seek other equilibria."""
        deadline = self.equilibria.deadline
        self.judge.deadline = deadline
        self.judge.finish = False
        try:
            self._prune()
            if self._estimated().any() and self.flow._usage.visits.any():
                self._confirm(seed, days)
            before = self.answer.planner.solved.get((self.aim.options.today.tobytes(), STEADY))
            self.worse = self.equilibria.worse(
                self.flow, [self.ideal, before.flow] if before else [self.ideal]
            )
        except Stopped as stop:
            self.answer.stopped = str(stop)
        self._require_target()

    def _prune(self) -> None:
        """Take single plugs away, dearest first, until none can go."""
        # Drivers choose for the steady hour, so a plug that a peak needs seldom moves them.
        few = len(self.plugs) <= FEW_STATIONS and not is_large(self.scenario)
        if self.scenario.profile and not few:
            return
        options = self.aim.options
        order = self.answer.planner.order
        forgiving = self.judge.problem.bare(STEADY)[1]
        start = None
        while start is not self.plugs:
            start = self.plugs
            for at in order[np.argsort(-options.price[order], kind="stable")]:
                self.equilibria.deadline.report(f"taking plugs away, least cost {self.answer.best.cost:,.6g}")
                fewer = self.plugs - (np.arange(len(order)) == at)
                if fewer[at] < options.least[at]:
                    continue
                # Most of these fail, and a warm start shows that sooner.
                warm = None if few else self.equilibria.solve(options.built(forgiving, fewer), self.flow)
                if not warm or QueueEstimate(warm).worst().max() <= self.target:
                    self.judge(fewer)
        self.checked = ["No added plug can be taken away by itself."]

    def _confirm(self, seed: int, days: float | None) -> None:
        """Simulate, and choose again wherever that corrects the estimate, until no plug changes."""
        answer = self.answer
        first = self.plugs
        while not self.run:
            seed += 1
            plugs = self.plugs
            self.equilibria.deadline.report("simulating")
            run = _simulated(self.flow, seed, days, self.equilibria.deadline.part(strict=True))
            self._correct(run, may_fall=plugs is first)
            outcome = answer.search.repaired(answer.plain, plugs[answer.planner.order], np.inf)
            self._require_target()
            if (self.plugs == first).all() and (self.judge.factor < 1).any():
                answer.trim(outcome)
                self._prune()
            if (self.plugs == plugs).all():
                self.run = run
        if more := (self.plugs - first).clip(0).sum():
            self.checked = [f"Simulation called for {more:,} more than the queue estimate."]
        self.checked.append("The target was confirmed on fresh seeds.")

    def _correct(self, run: Run, *, may_fall: bool) -> None:
        """Correct each estimate that lies outside a simulation's 95% interval, and judge the answer afresh.

        The worst of many noisy hours is too high, so a simulation overrules the estimate only where it is
        sure. An estimate that is too low gives way to the simulated wait. One that is too high comes down to
        the top of the interval, if it `may_fall` and no full room shortens the queue.
        """
        judge = self.judge
        queues = QueueEstimate(self.flow)
        lost, margin = run._lost
        hours = np.array([queues.hours(*own).wait for own in enumerate(self.plugs)])
        held = judge.factor[:, None] * hours
        shown = np.where(held < lost - margin, lost, np.fmin(held, lost + margin)).max(axis=1)
        falls = may_fall & bool(self.scenario.profile) & np.isinf(self.scenario.stations.room)
        factor = np.maximum(shown / hours.max(axis=1).clip(IDLE), np.where(falls, LEAST_FACTOR, judge.factor))
        # A ratio of two waits that are both far below the target says little about those near it.
        telling = self._estimated() & (np.maximum(shown, held.max(axis=1)) > self.target / 4)
        judge.factor = np.where(telling, factor, judge.factor)
        plugs = self.plugs
        self.answer.planner.remember(plugs, judge.flows)
        judge.known.clear()
        judge.best = None
        judge(plugs)

    def _estimated(self) -> Flags:
        """The stations whose wait rests on the estimate: an assignment knows no profile and no grid limit."""
        return bool(self.scenario.profile) | (self.plugs > self.aim.options.fed)

    def _require_target(self) -> None:
        """Raise the right error if the answer does not hold the wait."""
        best = self.answer.best
        if not self.aim.miss(best):
            return
        if self.answer.stopped:
            raise out_of_time(self.equilibria.deadline, "with no answer yet")
        if not best.lacking.any():
            raise SolverError(f"size could not assign the demand. {self.flow.note}")
        waits = self.judge.factor * QueueEstimate(self.flow).worst()
        named = {}
        for at in np.flatnonzero(best.lacking):
            charger = self.scenario.chargers[at]
            limit = f"grid={charger.grid:,g} kW" if charger.grid else f"most_plugs={charger.most_plugs}"
            wait = f"{waits[at]:,.1f} minutes, with plugs={best.plugs[at]}"
            named[at] = (
                f"{charger.label!r} ({limit}: {wait if waits[at] < math.inf else 'its queue has no end'})"
            )
        starved = [
            at
            for at in named
            if self.scenario.chargers[at].grid and best.plugs[at] < self.aim.options.caps[at]
        ]
        where = f"the wait above {self.target:g} minutes at {listing([*named.values()], 6)}"
        if not starved:
            raise SolverError(f"The best plugs found leave {where}. Allow more plugs, or a longer wait.")
        stations = self.flow.stations.loc[starved, ["node", "name", "plugs", "load"]]
        raise Infeasible(
            f"The grid limit keeps {where}. More plugs would only share the same power, and minutes lost to "
            "that count as waiting. Raise the limit, add a station nearby, or allow a longer wait.",
            stations=stations.rename_axis("charger").reset_index(),
        )

    def result(self, *, simulation_set: bool) -> Sizing:
        """The answer, with a warning of all that it passes over."""
        stopped = self.answer.stopped
        queues = QueueEstimate(self.flow)
        lost = self.ideal.served - self.flow.served
        notes = []
        if stopped:
            notes.append(f"The search was stopped by {stopped}, so fewer plugs may do.")
            if self._estimated().any() and not self.run:
                notes[0] += " The target was not confirmed on fresh seeds."
        if lost > GIVING_UP:
            notes.append(
                f"Waits within the target still make {lost:.1%} of electric trips give up. A shorter wait "
                "would keep more of them, and evlab.build holds a share served as well as a wait."
            )
        notes.append(self.worse)

        unused = []
        if dropped := self.flow.dropped_demand:
            unused.append(f"{dropped:,.6g} vehicles an hour have no plan and were dropped: see flow.dropped.")
        if simulation_set and not (self.run or stopped):
            unused.append(
                "With no profile and no grid limit that binds, nothing is simulated: seed and days had no "
                "effect."
            )
        if np.isfinite(self.scenario.stations.room).any():
            overflow = np.array([queues.hours(*own).overflow.max() for own in enumerate(self.plugs)])
            unused.append(
                f"size turns nobody away from a full room, though up to {overflow.max():.1%} of arrivals "
                f"would find one, at {self.scenario.chargers[overflow.argmax()].label!r}. Use simulate to "
                "see what they do."
            )
        for sentence in filter(None, notes + unused):
            warn(sentence)
        least = (self.plugs == self.aim.options.today).all() and lost <= GIVING_UP
        status = "stopped" if stopped else "optimal" if least else "unproved"
        note = " ".join(notes if stopped else self.checked + notes).strip()
        built = with_plugs(self.scenario, self.plugs)
        return Sizing(built, self.target, self.flow, self.run, status, note, self._stations(queues))

    def _stations(self, queues: QueueEstimate) -> pd.DataFrame:
        scenario = self.flow.scenario
        assigned = self.flow.stations
        added = self.plugs - self.existing
        if self.run and scenario.profile:
            measured = self.run.stations
        else:
            means = assigned[["visits", "load", "energy"]] * np.mean(scenario.profile or 1)
            measured = means.assign(peak_power=[charger.peak_draw for charger in scenario.chargers])
        hour = np.array([queues.hours(*own).wait.argmax() for own in enumerate(self.plugs)])
        waits: dict[str, Any] = {"wait": self.judge.factor * queues.worst()}
        if scenario.profile:
            waits["worst_hour"] = hour
        if self.run:
            lost, margin = (part[np.arange(len(hour)), hour] for part in self.run._lost)
            waits |= {"simulated_wait": np.nan_to_num(lost), "wait_margin": margin}
        return scenario.network.located(assigned[["node", "name"]]).assign(
            plugs=self.plugs,
            added=added,
            cost=added * self.aim.options.price,
            visits=measured["visits"],
            load=measured["load"],
            **waits,
            mean_mw=measured["energy"] / scenario.stations.efficiency / 1000,
            peak_mw=measured["peak_power"] / 1000,
        )


def _simulated(flow: Flow, seed: int, days: float | None, deadline: Deadline) -> Run:
    """A simulation of drivers who keep a flow's plans, long enough to tell the waits."""
    profile = flow.scenario.profile
    visits = flow._usage.visits.sum()
    if profile:
        cycles = np.clip(VISITS / (visits * sum(profile)), *CYCLES) / REPLICATIONS
        minutes = 60.0 * len(profile) * math.ceil(days * 24 / len(profile) if days else cycles)
    else:
        minutes = DAY * days if days else 60 * STEADY_VISITS / REPLICATIONS / visits
    policy = assigned_policy("user optimum", flow.scenario, flow._solution, flow._times)
    settings = RunSettings(policy.name, seed, REPLICATIONS, minutes, days=minutes / DAY if profile else None)
    settings = settings._replace(sample=min(0.02 * visits / flow.demand, 1))
    return simulated(policy, settings, ("warmup", "window"), deadline)


def with_plugs(scenario: Scenario, plugs: Ints | None) -> Scenario:
    """The scenario with these plugs, or with no limit on any."""
    counts = [None] * len(scenario.chargers) if plugs is None else plugs.tolist()
    chargers = zip(scenario.chargers, counts, strict=True)
    return scenario.replace(chargers=[charger.replace(plugs=count) for charger, count in chargers])
