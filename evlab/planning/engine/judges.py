"""The two ways to judge a scheme: by an estimate on the menus, and by assignments."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.planning.engine.aims import Aim, Outcome
from evlab.planning.engine.buildable import UNLIMITED, Sites
from evlab.planning.engine.kernels import steady_plugs
from evlab.planning.engine.menu import Menu, law_of
from evlab.planning.engine.problem import Case, Problem
from evlab.planning.equilibria import Equilibria, Plain

SETTLED = 1e-4  # an assignment that stalls at a wider gap has found no equilibrium
SATURATED = 0.9  # where the demand does not fit, stations that are so busy are to blame


class Spent(Exception):
    """A judge has judged as many schemes as it may."""


class Verdict(NamedTuple):
    """One case's part of an `Outcome`. Vectors are by open station."""

    served: float
    delay: float
    usage: Floats  # a row of minutes, visits and squares for each
    needed: Ints
    too_long: Flags  # whether the wait is
    drawn: Floats  # the part of the grid limit that is used
    settled: bool = True
    fits: bool = True


class Judge:
    """Gives a scheme's `Outcome`, and remembers it.

    Attributes:
        allowance: How much more it may judge, in the units of `Tuning`. After that it raises Spent.
        by_sites: For each set of sites that it has seen, the best outcome.
    """

    def __init__(self, problem: Problem, aim: Aim, deadline: Deadline, allowance: float) -> None:
        self.problem = problem
        self.aim = aim
        self.deadline = deadline
        self.allowance = allowance
        self.known: dict[bytes, Outcome] = {}
        self.by_sites: dict[Sites, Outcome] = {}

    def __call__(self, plugs: Ints) -> Outcome:
        """How a scheme fares."""
        if plugs.tobytes() not in self.known:
            if self.allowance <= 0:
                raise Spent
            outcome = self._outcome(plugs, [self._verdict(plugs, case) for case in self.problem.weights])
            self.known[plugs.tobytes()] = outcome
            self._keep(outcome)
        return self.known[plugs.tobytes()]

    def ranked(self) -> list[Outcome]:
        """The best scheme that is allowed at each set of sites, best first."""
        return sorted(self.by_sites.values(), key=self.aim.rank)

    def _keep(self, outcome: Outcome) -> None:
        if self.aim.miss(outcome) < np.inf:
            sites = self.aim.options.sites(outcome.plugs)
            self.by_sites[sites] = min(self.by_sites.get(sites, outcome), outcome, key=self.aim.rank)

    def _verdict(self, plugs: Ints, case: Case) -> Verdict:
        raise NotImplementedError

    def _outcome(self, plugs: Ints, verdicts: list[Verdict]) -> Outcome:
        problem = self.problem
        each = Verdict._make(map(np.array, zip(*verdicts, strict=True)))
        rows = np.flatnonzero(plugs)

        def by_station(values: np.ndarray) -> np.ndarray:
            spread = np.zeros((*values.shape[:-1], len(plugs)), values.dtype)
            spread[..., rows] = values
            return spread

        weights = np.array([*problem.weights.values()])
        load = each.usage[..., 0] / 60
        endless = (load > SATURATED * plugs[rows]) & ~np.asarray(each.fits)[:, None]
        lacking = (each.too_long | endless) * np.maximum(each.needed - plugs[rows], 1)
        ample = steady_plugs(
            each.usage.reshape(-1, 3), problem.tuning.no_queue, *law_of(problem.scenarios[0])
        )
        # A station that stays as it is today is not the scheme's fault.
        changed = plugs > problem.options.today
        return Outcome(
            plugs=plugs,
            cost=problem.options.cost(plugs),
            served=np.bincount([future for future, _ in problem.weights], weights * each.served).astype(
                float
            ),
            delay=float(weights @ each.delay) / len(problem.futures),
            load=by_station(load),
            ample=by_station(ample.reshape(load.shape).max(axis=0)),
            needed=by_station(each.needed.max(axis=0)),
            lacking=by_station(lacking.max(axis=0)),
            overdrawn=by_station(each.drawn.max(axis=0) - 1).clip(0) * changed,
            settled=bool(np.all(each.settled) and (np.all(each.fits) or endless.any())),
            fits=bool(np.all(each.fits)),
        )


class Estimator(Judge):
    """Judges by the equilibrium of the sampled trips on their known plans, in about a millisecond.

    Attributes:
        bias: By future, what is added to the share served, so that it agrees with the last assignment.
    """

    def __init__(self, problem: Problem, aim: Aim, deadline: Deadline, menus: list[Menu]) -> None:
        super().__init__(problem, aim, deadline, 1)
        self.menus = menus
        self.bias = np.zeros(len(menus))
        self._prices = {case: np.zeros(len(aim.most)) for case in problem.weights}

    def learn(self, sets: Iterable[Flags], *, queued: bool = True) -> None:
        """Add each trip's best plan among each set of open stations, at the last waits or with none."""
        sets = list(sets)
        self.known.clear()
        for menu in self.menus:
            menu.learn(
                (np.where(opened, queued * menu.price, np.inf) for opened in sets), self.deadline.check
            )

    def solve(self, plugs: Ints) -> Outcome:
        """Estimate a scheme whatever the allowance, and leave the menus with its waits."""
        return self._outcome(plugs, [self._verdict(plugs, case) for case in self.problem.weights])

    def agree_with(self, assigned: Outcome) -> None:
        """Shift the estimates, so that this scheme's is right."""
        error = assigned.served - self.solve(assigned.plugs).served
        self.bias += error
        self.known.clear()
        self.by_sites = {
            sites: old._replace(served=old.served + error) for sites, old in self.by_sites.items()
        }

    def _verdict(self, plugs: Ints, case: Case) -> Verdict:
        """For a wait in the worst hour, the peak is taken as steady, which errs toward more plugs."""
        self.deadline.check()
        future, factor = case
        menu = self.menus[future]
        scenario = self.problem.scenarios[future]
        rows = np.flatnonzero(plugs)
        served, delay, usage = menu.solve(plugs, factor or 1.0, self._prices[case])
        needed = np.zeros(len(rows), np.int64)
        if self.aim.wait:
            peak = 1 if factor else max(scenario.profile or [1])
            needed = steady_plugs(peak * usage, self.aim.wait, *menu.law)
        plans = menu.among(rows)
        self.allowance -= len(plans.slack) + self.problem.tuning.overhead / 2
        fits = scenario.limits_patience or served > menu.base + plans.rate @ plans.stake / menu.demand - 1e-9
        drawn = usage[:, 0] / 60 / self.aim.options.fed[rows]
        return Verdict(
            served + self.bias[future], delay, usage, needed, needed > plugs[rows], drawn, fits=bool(fits)
        )


class Assigner(Judge):
    """Judges by a plain assignment of each case.

    Attributes:
        best, flows: The best outcome so far, and its flow in each case.
        factor: By station, what simulations have shown that its estimated wait must be multiplied by.
        finish: Whether an assignment may end a moment late, since the answer cannot do without it.
        solved: Assignments that are at hand, by scheme and case.
    """

    def __init__(self, problem: Problem, aim: Aim, deadline: Deadline, allowance: float) -> None:
        super().__init__(problem, aim, deadline, allowance)
        self.best: Outcome | None = None
        self.flows: dict[Case, Plain] = {}
        self.solved: dict[tuple[bytes, Case], Plain] = {}
        self.factor = np.ones(len(aim.most))
        self.finish = False
        self._last: dict[Case, Plain] = {}

    def _keep(self, outcome: Outcome) -> None:
        super()._keep(outcome)
        aim = self.aim
        best = self.best
        # Along a list of budgets service must not fall, whatever delay that would save.
        if (
            best
            and aim.budget
            and not (aim.miss(best) or aim.options.sites_only)
            and outcome.served.sum() < best.served.sum()
        ):
            return
        if not best or aim.rank(outcome) < aim.rank(best):
            self.best = outcome
            self.flows = dict(self._last)

    def _verdict(self, plugs: Ints, case: Case) -> Verdict:
        equilibria = Equilibria(self.deadline, self.problem.gap, drop=True)
        self.allowance -= self.problem.size / len(self.problem.weights)
        plain = self.solved.get((plugs.tobytes(), case))
        self._last[case] = plain = plain or self.problem.plain(plugs, case, equilibria, finish=self.finish)
        flow: Flow = plain.flow
        rows = np.flatnonzero(plugs)
        needed = np.zeros(len(rows), np.int64)
        too_long = needed > 0
        if self.aim.wait and plain.fits:
            queues = equilibria.queues(flow, finish=self.finish)
            targets = self.aim.wait / self.factor[rows]
            too_long = queues.worst() > targets
            for at in np.flatnonzero(plugs[rows] < UNLIMITED).tolist():
                needed[at] = queues.fewest(at, targets[at])
        stations = flow.scenario.stations
        drawn = np.zeros(len(rows))
        if np.isfinite(stations.grid).any():
            drawn = flow.stations["energy"].to_numpy() / stations.efficiency / stations.grid
        settled = flow.converged or flow.gap < SETTLED
        usage = np.column_stack(flow._usage)
        return Verdict(flow.served, plain.delay, usage, needed, too_long, drawn, settled, plain.fits)
