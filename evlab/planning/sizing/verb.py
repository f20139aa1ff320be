"""`evlab.size`: how many plugs each station needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, TimeLimit, choice, count, number, warn
from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.planning.equilibria import Equilibria
from evlab.planning.siting.verb import electric_scenario
from evlab.planning.sizing.plugs import PlugSearch
from evlab.planning.sizing.trials import Trial, Trials, with_plugs
from evlab.simulation.result import Run


@dataclass(frozen=True, repr=False, eq=False)
class Sizing(Result):
    """The result of `evlab.size`.

    Attributes:
        scenario: The scenario with the plugs added.
        target: The mean wait that was asked for.
        flow: Its user optimum.
        run: The simulation that confirmed it, if a profile or a grid limit called for one.
        status: "optimal" if no station could have fewer plugs, "unproved", or "stopped" by a limit or Ctrl-C.
        note: What was checked.
    """

    scenario: Scenario
    target: float
    flow: Flow
    run: Run | None
    status: str
    note: str
    _stations: pd.DataFrame

    _TABLES = _PLACED = ("stations",)
    _UNITS = {
        "added": "plugs",
        "cost": "",
        "worst_wait": "min a visit",
        "peak_mw": "MW, summed over the sites",
        "served": "of electric trips",
        "status": "",
    }

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each charger: `plugs` in all, those `added`, their `cost`, `wait` and MW.

        With a profile, `wait` is the mean in the `worst_hour`.
        """
        return self._stations

    @property
    def added(self) -> int:
        """How many plugs are new."""
        return int(self._stations["added"].sum())

    @property
    def cost(self) -> float:
        """The sum of their `plug_cost`."""
        return float(self._stations["cost"].sum())

    @property
    def worst_wait(self) -> float:
        """The longest of the stations' waits."""
        return float(self._stations["wait"].max())

    @property
    def peak_mw(self) -> float:
        """The grid connections that the sites need, together."""
        return float(self._stations["peak_mw"].sum())

    @property
    def served(self) -> float:
        """The share of electric demand that is driven electrically."""
        return self.flow.served

    def _drawn(self) -> dict[str, Any]:
        by_hour = {"hours": self.run.hours} if self.run else {}
        own = {"stations": self.stations, "enlarged": self._stations.index[self._stations["added"] > 0]}
        return self.flow._drawn() | by_hour | own

    def _title(self) -> str:
        name = f" for {self.scenario.name}" if self.scenario.name else ""
        return f"Plugs{name}, for a wait of {self.target:g} min"


def size(
    scenario: Scenario,
    wait: float = 5.0,
    *,
    seed: int = 0,
    days: float | None = None,
    unreachable: str = "raise",
    gap: float = 1e-8,
    time_limit: float | None = None,
    progress: bool = True,
) -> Sizing:
    """Add the cheapest plugs found that keep every station's mean wait within `wait` minutes.

    Drivers choose afresh for each trial, at the user optimum. Plugs that exist stay. Unlimited plugs are
    still to be chosen, and such a station gets one at least. With a `profile`, drivers keep to the plans of
    that optimum, and the target holds in each station's worst hour, by simulation. Minutes lost to a `grid`
    limit count as waiting.

    Args:
        seed: That of the search's simulations. The seeds that follow it confirm the answer.
        days: Measured in each of a simulation's four replications. By default enough for a million visits.
        unreachable: "raise", or "drop" to leave out trips with no plan, as in `assign`.
        gap: That of each assignment.
        time_limit: Seconds. Then, as on Ctrl-C, the cheapest plugs so far are returned, with a warning.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Sizing`, with the new scenario, its cost, and each station's plugs, wait and peak MW.

    Raises:
        InputError: There are no chargers or no electric demand.
        Infeasible: A grid limit puts the target out of reach, or a trip has no plan and no patience.
        TimeLimit: Time ran out before any plugs had met the target.

    >>> import evlab
    >>> sized = evlab.size(evlab.examples.corridor(), wait=3)
    >>> sized.worst_wait <= 3, sized.added > 0
    (True, True)
    """
    scenario, target = electric_scenario(scenario), number("wait", wait, positive=True)
    if not scenario.chargers:
        raise InputError("The scenario has no chargers to size: add some, or choose them with evlab.site.")
    choice("unreachable", unreachable, ("raise", "drop"))
    seed, gap = count("seed", seed, at_least=0), number("gap", gap)
    days = None if days is None else number("days", days, positive=True)

    limit = ""
    with Deadline("Sizing", time_limit, progress=progress, keeps_best=True) as deadline:
        equilibria = Equilibria(deadline, gap, drop=unreachable == "drop")
        trials = Trials(scenario, target, equilibria, seed, days)
        if trials.ideal.served < 1 and not scenario.limits_patience:  # this names the trips with no plan
            equilibria.solve(with_plugs(trials.scenario, None), finish=True)
        search = PlugSearch(trials, deadline)
        try:
            search.run()
        except Stopped as stop:
            limit = f"The search was stopped by {stop}"
        if (best := search.best) is None:
            raise (KeyboardInterrupt if deadline.interrupted else TimeLimit)(f"{limit}, with no answer yet.")
        flow = equilibria.solve(with_plugs(trials.scenario, best.plugs), best.flow, finish=True)

    least = (best.plugs == search.floor).all()
    status = "stopped" if limit else "optimal" if least else "unproved"
    notes = [f"{limit}, so fewer plugs may do."] if limit else search.checked
    if limit and best.run:
        notes.append("The target was not confirmed on fresh seeds.")
    if (lost := trials.ideal.served - flow.served) > 5e-4:
        notes.append(f"Waits within the target still make {lost:.1%} of electric trips give up.")
        notes.append("A shorter wait would keep more of them.")
    if limit:
        warn(" ".join(notes))
    if flow.dropped_demand:
        warn(f"{flow.dropped_demand:,.6g} vehicles an hour have no plan and were dropped: see flow.dropped.")
    if not trials.runs and (days or seed):
        warn(
            "With no profile and no grid limit that binds, nothing is simulated: seed and days had no effect."
        )
    if not best.run and np.isfinite(scenario.stations.room).any():
        warn("With no profile, size turns nobody away from a full room. Use simulate to see what room does.")
    built = with_plugs(scenario, best.plugs)
    return Sizing(built, target, flow, best.run, status, " ".join(notes), _stations(search, best))


def _stations(search: PlugSearch, best: Trial) -> pd.DataFrame:
    scenario, assigned = search.trials.scenario, best.flow.stations
    added, peak = (
        best.plugs - search.existing,
        np.minimum(best.plugs * search.trials.draw, scenario.stations.grid),
    )
    measured = best.run.stations if best.run and scenario.profile else assigned.assign(peak_power=peak)
    return assigned[["node", "name"]].assign(
        plugs=best.plugs,
        added=added,
        cost=added * search.price,
        visits=measured["visits"],
        load=measured["load"],
        wait=best.wait,
        **{"worst_hour": best.hour} if scenario.profile else {},
        mean_mw=measured["energy"] / 1000,
        peak_mw=measured["peak_power"] / 1000,
    )
