"""The search for the cheapest plugs that meet a target wait.

Plugs have economies of scale and drivers move between stations, so the problem is not convex. This is a local
search: grow until the target holds, prune until no plug can go, and then trade plugs between stations. Waits
come from the queue estimate, and a simulation only checks the answer.
"""

import math

import numpy as np
import pandas as pd

from evlab.core.errors import Infeasible, listing
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Flags, Ints
from evlab.planning.sizing.trials import Trial, Trials
from evlab.simulation.estimate import QueueEstimate, is_large

FEW_STATIONS = 30  # up to so many, plugs are also traded between them
GRID_COUNTS = 10  # numbers of plugs that are tried at a site whose grid limit binds
NO_QUEUE = 1e-3  # a wait that is this part of the target


class PlugSearch:
    """Holds in `best` the cheapest trial so far that meets the target.

    Attributes:
        existing: By station, the plugs that it has; 0 if they are still to be chosen.
        guess: Plugs that meet the target on the plans of another trial, to offer while there is no `best`.
        checked: What has been shown of `best`, in sentences.
    """

    def __init__(self, trials: Trials) -> None:
        self.trials, self.target, self.chargers = trials, trials.target, trials.scenario.chargers
        self.existing = np.array([charger.plugs or 0 for charger in self.chargers])
        self.price = np.array([charger.plug_cost for charger in self.chargers])
        self.floor, self.ceiling = np.maximum(self.existing, 1), np.full(len(self.chargers), MOST_PLUGS)
        self.few = len(self.chargers) <= FEW_STATIONS and not is_large(trials.scenario)
        self.best: Trial | None = None
        self.guess: Trial | None = None
        self.checked: list[str] = []
        self.failures: set[bytes] = set()
        self.crowded: list[Trial] = []  # of the trials that failed, the worst and the last

    def run(self, gap: float) -> None:
        """Search to the end, unless the clock raises Stopped. The answer's assignment must reach `gap`."""
        trials = self.trials
        first = self._guessed(trials.ideal, trials.needed(trials.ideal, self.floor))
        found = (self.existing.all() and self._passing(self.floor)) or self._shrink(self._grow(first))
        if self.cost(found) and self.few and not trials.estimated(found.plugs).any():
            found = self._trade(min(found, self._prune(self._grow(self.floor)), key=self.cost))
            self.checked.append("Trading plugs between stations found nothing cheaper.")
        if gap < trials.equilibria.gap:
            trials.equilibria.gap = gap
            found = self._grow(found.plugs)
        self.best = found
        if trials.estimated(found.plugs).any() and found.flow._usage.visits.any():
            self._confirm(found)

    def other_equilibrium(self) -> str:
        """A sentence on a worse equilibrium at the best plugs, if one is reached from an earlier flow."""
        starts = [self.trials.ideal.flow, *(trial.flow for trial in self.crowded)]
        return self.trials.equilibria.worse(self.best.flow, starts) if self.best else ""

    def cost(self, trial: Trial) -> float:
        """That of its added plugs."""
        return math.fsum(self.price * (trial.plugs - self.existing))

    def _try(self, plugs: Ints, start: Trial | None = None) -> Trial:
        self._report(f"trial {self.trials.equilibria.solves:,}")
        trial = self.trials(plugs, start and start.flow)
        if not self.trials.passes(trial):
            self.failures.add(plugs.tobytes())
            self.crowded = [max([trial, *self.crowded], key=lambda each: each.wait.max()), trial]
        elif self.best is None or self.cost(trial) < self.cost(self.best):
            self.best = trial
        return trial

    def _report(self, step: str) -> None:
        least = f", least cost {self.cost(self.best):,.6g}" if self.best else ""
        self.trials.equilibria.deadline.report(step + least)

    def _passing(self, plugs: Ints, start: Trial | None = None) -> Trial | None:
        if plugs.tobytes() in self.failures:
            return None
        return trial if self.trials.passes(trial := self._try(plugs, start)) else None

    def _guessed(self, queues: QueueEstimate, plugs: Ints) -> Ints:
        """Keep these plugs as the `guess`, if they meet the target on these plans, and return them."""
        if self.best is None and self.trials.passes(trial := self.trials.on_plans(queues, plugs)):
            self.guess = trial
        return plugs

    def _grow(self, plugs: Ints) -> Trial:
        """Add plugs wherever the wait is too long, until it is nowhere."""
        while not self.trials.passes(trial := self._try(plugs)):
            plugs = self._more(trial)
        return trial

    def _more(self, trial: Trial) -> Ints:
        """The plugs to try after a trial that failed."""
        plugs, short = trial.plugs, trial.wait > self.target
        starved = short & (trial.worst_hours("slowed") > self.target / 2) & (self.ceiling == MOST_PLUGS)
        if starved.any():
            return self._fit_grid(trial, _rows(starved))
        if not (short & (plugs < self.ceiling)).any():  # only shorter queues elsewhere can relieve these
            stuck, short = short, (trial.wait > NO_QUEUE * self.target) & (plugs < self.ceiling)
            if not short.any():
                raise self._starved([(at, trial) for at in _rows(stuck)])
        more = np.maximum(self.trials.needed(trial.queues, plugs), plugs + 1).clip(max=self.ceiling)
        return self._guessed(trial.queues, np.where(short, more, plugs))

    def _fit_grid(self, trial: Trial, sites: list[int]) -> Ints:
        """Fix the plugs of sites at which more would only share out the same power.

        Fewer may do better, as they send drivers elsewhere. So each is tried with no queue at the others.
        """
        grid, plugs, hopeless = self.trials.scenario.stations.grid, trial.plugs.copy(), []
        # Any one of the others may have to take the load of all.
        load = self.trials.ideal.flow.stations["load"].sum() * max(self.trials.scenario.profile or [1])
        ample = np.minimum(np.where(np.isinf(grid), 2 * (plugs.sum() + math.ceil(load)), plugs), self.ceiling)
        for at in sites:
            fed = grid[at] / self.trials.ideal.draw[at]
            counts = np.append(np.geomspace(self.floor[at], max(plugs[at], 2 * fed), GRID_COUNTS), fed)
            counts = np.unique(counts.round().clip(self.floor[at], MOST_PLUGS - 1)).astype(int)
            tried = [self._try(_changed(ample, at, count - ample[at])) for count in counts]
            least = min(tried, key=lambda each: each.wait[at])
            plugs[at] = self.ceiling[at] = least.plugs[at]
            if least.wait[at] > self.target:
                hopeless.append((at, least))
        if hopeless:
            raise self._starved(hopeless)
        return plugs

    def _starved(self, sites: list[tuple[int, Trial]]) -> Infeasible:
        named = [
            f"{self.chargers[at].label!r} (grid={self.chargers[at].grid or math.inf:,g} kW: "
            + (
                f"at best {trial.wait[at]:,.1f} minutes, with plugs={trial.plugs[at]})"
                if trial.wait[at] < math.inf
                else "its queue has no end)"
            )
            for at, trial in sites
        ]
        columns = ["node", "name", "plugs", "load"]
        table = pd.DataFrame([trial.flow.stations.loc[at, columns] for at, trial in sites])
        return Infeasible(
            f"The grid limit keeps the wait above {self.target:g} minutes at {listing(named, 6)}. More plugs "
            "would only share the same power, and minutes lost to that count as waiting. Raise the limit, "
            "add a station nearby, or allow a longer wait.",
            stations=table.rename_axis("charger").reset_index(),
        )

    def _shrink(self, trial: Trial) -> Trial:
        """Take plugs from all stations at once, as if each stood alone, and then one at a time."""
        while ((fewer := self.trials.needed(trial.queues, self.floor)) < trial.plugs).any():
            shrunk = self._grow(np.minimum(fewer, trial.plugs))
            if self.cost(shrunk) >= self.cost(trial):
                break
            trial = shrunk
        self.checked = []
        # Drivers choose for the steady hour, so a plug that a peak needs seldom moves them.
        if self.few or not self.trials.scenario.profile:
            trial = self._prune(trial)
            self.checked.append("No added plug can be taken away by itself.")
        return trial

    def _prune(self, trial: Trial, among: list[int] | None = None) -> Trial:
        """Take single plugs away, dearest first, until none can go."""
        order = np.argsort(-self.price, kind="stable")
        start = None
        while trial is not start:
            start = trial
            for at in order if among is None else order[np.isin(order, among)]:
                while trial.plugs[at] > self.floor[at] and (
                    fewer := self._passing(_changed(trial.plugs, at, -1), None if self.few else trial)
                ):
                    trial = fewer
        return trial

    def _trade(self, trial: Trial) -> Trial:
        """Give one station more plugs, and prune those that it relieves, for as long as that pays."""
        start = None
        while trial is not start:
            start = trial
            for at in _rows(self.ceiling == MOST_PLUGS):
                for more in (
                    (1, 2, 2 + trial.plugs[at] // 2) if trial.wait[at] > NO_QUEUE * self.target else ()
                ):
                    larger = self._grow(_changed(trial.plugs, at, more))
                    relieved = larger.flow._usage.minutes < trial.flow._usage.minutes * (1 - 1e-3)
                    traded = self._prune(larger, _rows(relieved))
                    if (traded.plugs < trial.plugs).any():
                        traded = self._prune(traded, _rows(traded.plugs > trial.plugs))
                    if self.cost(traded) < self.cost(trial) * (1 - 1e-9):
                        trial = self._prune(traded)
        return trial

    def _confirm(self, found: Trial) -> None:
        """Simulate, and choose again wherever that corrects the estimate, until no plug changes."""
        trials, first = self.trials, found
        while True:
            self._report("simulating")
            seen = trials.simulated(found, lower=found is first)
            if not trials.passes(seen):
                self.best = self.guess = None
                found = self._grow(self._more(seen))
            elif found is first and (trials.factor < 1).any():
                self.best, self.failures = seen, set()
                found = self._shrink(seen)
            if trials.passes(seen) and (found.plugs == seen.plugs).all():
                break
        if (more := (seen.plugs - first.plugs).clip(0).sum()) > 0:
            self.checked = [f"Simulation called for {more:,} more than the queue estimate."]
        self.best = seen
        self.checked.append("The target was confirmed on fresh seeds.")


def _changed(plugs: Ints, at: int, by: int) -> Ints:
    return plugs + by * (np.arange(len(plugs)) == at)


def _rows(flags: Flags) -> list[int]:
    return np.flatnonzero(flags).tolist()
