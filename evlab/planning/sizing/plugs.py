"""The search for the cheapest plugs that meet a target wait.

Plugs have economies of scale and drivers move between stations, so the problem is not convex. This is a local
search: grow until the target holds, prune until no plug can go, and then trade plugs between stations.
"""

import math

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, listing
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.tables import Flags, Ints
from evlab.planning.sizing.trials import Trial, Trials

FEW_STATIONS = 30  # up to so many, plugs are also traded between them
GRID_COUNTS = 10  # numbers of plugs that are tried at a site whose grid limit binds
SAFE = 0.8  # after a simulation fails, this part of the target is aimed at, since the next has its own noise
NO_QUEUE = 1e-3  # a wait that is this part of the target


class PlugSearch:
    """Holds in `best` the cheapest trial so far that meets the target.

    Attributes:
        existing: By station, the plugs that it has; 0 if they are still to be chosen.
        checked: What has been shown of `best`, in sentences.
    """

    def __init__(self, trials: Trials, deadline: Deadline) -> None:
        self.trials, self.deadline, self.target = trials, deadline, trials.target
        self.chargers = trials.scenario.chargers
        self.existing = np.array([charger.plugs or 0 for charger in self.chargers])
        self.price = np.array([charger.plug_cost for charger in self.chargers])
        self.floor, self.ceiling = np.maximum(self.existing, 1), np.full(len(self.chargers), MOST_PLUGS)
        self.best: Trial | None = None
        self.checked: list[str] = []
        self.failures: set[bytes] = set()

    def run(self) -> None:
        """Search to the end, unless the clock raises Stopped."""
        guess = np.maximum(self.trials.needed(self.trials.ideal), self.floor)
        found = self.existing.all() and self._passing(self.floor)
        if not found:
            found = self._prune(self._grow(self._descend(self._grow(guess))))
            self.checked.append("No added plug can be taken away by itself.")
        if self.cost(found) and len(guess) <= FEW_STATIONS and not self.trials.simulates(found.plugs):
            found = self._trade(min(found, self._prune(self._grow(self.floor)), key=self.cost))
            self.checked.append("Trading plugs between stations found nothing cheaper.")
        self.best = found
        if found.run:
            self._confirm(found)

    def cost(self, trial: Trial) -> float:
        """That of its added plugs."""
        return math.fsum(self.price * (trial.plugs - self.existing))

    def _try(self, plugs: Ints, doubt: int | None = None) -> Trial:
        least = f", least cost {self.cost(self.best):,.6g}" if self.best else ""
        self.deadline.report(f"trial {self.trials.equilibria.solves:,}{least}")
        trial = self.trials(plugs, doubt)
        if trial.wait.max() > self.target:
            self.failures.add(plugs.tobytes())
        elif self.best is None or self.cost(trial) < self.cost(self.best):
            self.best = trial
        return trial

    def _passing(self, plugs: Ints, doubt: int | None = None) -> Trial | None:
        if plugs.tobytes() in self.failures:
            return None
        trial = self._try(plugs, doubt)
        return trial if trial.wait.max() <= self.target else None

    def _grow(self, plugs: Ints) -> Trial:
        """Add plugs wherever the wait is too long, until it is nowhere."""
        while (trial := self._try(plugs)).wait.max() > self.target:
            plugs = self._more(trial)
        return trial

    def _more(self, trial: Trial) -> Ints:
        """The plugs to try after a trial that failed."""
        plugs, short = trial.plugs, trial.wait > self.target
        if (starved := short & (trial.slowed > self.target / 2) & (self.ceiling == MOST_PLUGS)).any():
            return self._fit_grid(trial, _rows(starved))
        if not (short & (plugs < self.ceiling)).any():  # only shorter queues elsewhere can relieve these
            stuck, short = short, (trial.wait > NO_QUEUE * self.target) & (plugs < self.ceiling)
            if not short.any():
                raise self._starved([(at, trial) for at in _rows(stuck)])
        step = _lacking(trial, SAFE * self.target) if trial.run else self.trials.needed(trial.flow) - plugs
        return np.minimum(plugs + short * np.maximum(step, 1), self.ceiling)

    def _fit_grid(self, trial: Trial, sites: list[int]) -> Ints:
        """Fix the plugs of sites at which more would only share out the same power.

        Fewer may do better, as they send drivers elsewhere. So each is tried with no queue at the others.
        """
        grid, plugs, hopeless = self.trials.scenario.stations.grid, trial.plugs.copy(), []
        ample = np.minimum(np.where(np.isinf(grid), 2 * plugs.sum(), plugs), self.ceiling)
        for at in sites:
            fed = grid[at] / self.trials.draw[at]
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
            f"{self.chargers[at].label!r} (grid={self.chargers[at].grid or math.inf:,g} kW: at best "
            f"{trial.wait[at]:,.1f} minutes, with plugs={trial.plugs[at]})"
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

    def _descend(self, trial: Trial) -> Ints:
        """Close in on the fewest plugs at all stations at once, as if each stood alone."""
        enough, too_few = trial.plugs, self.floor - 1
        while (unknown := enough - too_few > 1).any():
            guess = (trial.plugs + _lacking(trial, self.target)).clip(too_few + 1, enough - 1)
            trial = self._try(np.where(unknown, guess, enough))
            holds = trial.wait <= self.target
            enough = np.where(unknown & holds, guess, enough)
            too_few = np.where(unknown & ~holds, guess, too_few)
        return enough

    def _prune(self, trial: Trial, among: list[int] | None = None) -> Trial:
        """Take single plugs away, dearest first, until none can go."""
        order = np.argsort(-self.price, kind="stable")
        start = None
        while trial is not start:
            start = trial
            for at in order if among is None else order[np.isin(order, among)]:
                while trial.plugs[at] > self.floor[at] and (
                    fewer := self._passing(_changed(trial.plugs, at, -1), at)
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
        """Simulate with one fresh seed after another, and add plugs until a run passes everywhere."""
        plugs = found.plugs
        while True:
            self.trials.seed += 1
            if (trial := self._try(plugs)).wait.max() <= self.target:
                break
            plugs = self._more(trial)
        self.best, more = trial, (plugs - found.plugs).sum()
        self.checked.append(
            f"Fresh seeds then called for {more:,} more, with which the target was confirmed on fresh seeds."
            if more > 0
            else "The target was confirmed on fresh seeds."
        )


def _lacking(trial: Trial, target: float) -> Ints:
    """A guess at the plugs to add. With `c` plugs, `√c / 2` more cut a wait by about a factor of e.

    That is the square-root staffing rule (Halfin and Whitt, 1981).
    """
    return np.ceil(np.sqrt(trial.plugs) / 2 * np.log((trial.wait / target).clip(0.05, 20))).astype(int)


def _changed(plugs: Ints, at: int, by: int) -> Ints:
    return plugs + by * (np.arange(len(plugs)) == at)


def _rows(flags: Flags) -> list[int]:
    return np.flatnonzero(flags).tolist()
