"""`evlab.size`: how many plugs each station needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, choice, count, number, warn
from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.planning.costs import warn_of_default_costs
from evlab.planning.equilibria import LEAST_GAP, Equilibria, out_of_time
from evlab.planning.siting.verb import electric_scenario
from evlab.planning.sizing.plugs import PlugSearch
from evlab.planning.sizing.trials import Trial, Trials, with_plugs
from evlab.simulation.estimate import is_large, reference_gap
from evlab.simulation.result import Run

GIVING_UP = 5e-4  # the share of electric trips that may give up at the queues without a warning


@dataclass(frozen=True, repr=False, eq=False)
class Sizing(Result):
    """The result of `evlab.size`.

    Attributes:
        scenario: The scenario with the plugs added.
        target: The mean wait that was asked for.
        flow: Its user optimum, as a plain `assign` gives it.
        run: The simulation that confirmed it, if a profile or a grid limit called for one.
        status: "optimal" if no station could have fewer plugs and no trip gives up at a queue, "unproved", or
            "stopped" by a limit or Ctrl-C.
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

        With a profile, `wait` is the mean in the `worst_hour`. The confirming run found a `simulated_wait` in
        that hour, to within `wait_margin`.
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
    that optimum, and the target holds in each station's worst hour. A queue estimate chooses those plugs, and
    a simulation confirms or corrects it. Minutes lost to a `grid` limit count as waiting. Drivers who give up
    also shorten a queue, and a warning gives their share.

    Args:
        seed: The simulations that confirm the answer take the seeds that follow this one.
        days: Measured in each of a simulation's four replications. By default enough for a million visits.
        unreachable: "raise", or "drop" to leave out trips with no plan, as in `assign`.
        gap: That of the answer's assignment. With a profile it is always 1e-8, or 1e-3 on a very large
            network, since the way in which tied stations share a peak would otherwise depend on it.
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
    warn_of_default_costs(scenario, sites=False)

    # Worst hours are stated for the reference flow. Otherwise only a large network's search is less exact.
    rough = reference_gap(scenario) if scenario.profile or is_large(scenario) else 0.0
    gap, limit, other = rough if scenario.profile else max(gap, LEAST_GAP), "", ""
    with Deadline("Sizing", time_limit, progress=progress, keeps_best=True) as deadline:
        equilibria, search = Equilibria(deadline, max(gap, rough), drop=unreachable == "drop"), None
        try:
            search = PlugSearch(Trials(scenario, target, equilibria, seed, days))
            search.run(gap)
            other = search.other_equilibrium()
        except Stopped as stop:
            limit = f"The search was stopped by {stop}"
        if not search or not (best := search.best or search.guess):
            raise out_of_time(deadline, "with no answer yet")

    trials, flow = search.trials, best.flow if search.best else _unassigned(best)
    lost = trials.most_served - flow.served
    unfinished = [f"{limit}, so fewer plugs may do.", *_unchecked(search, best, gap)] if limit else []
    giving_up = [
        f"Waits within the target still make {lost:.1%} of electric trips give up.",
        "A shorter wait would keep more of them, and evlab.build holds a share served as well as a wait.",
    ] * (lost > GIVING_UP)
    for sentences in (
        unfinished,
        giving_up,
        [other],
        _unused(trials, best, bool(days or seed) and not limit),
    ):
        if any(sentences):
            warn(" ".join(sentences))
    least = (best.plugs == search.floor).all() and not giving_up
    status = "stopped" if limit else "optimal" if least else "unproved"
    note = " ".join([*(unfinished or search.checked), *giving_up, other]).strip()
    return Sizing(
        with_plugs(scenario, best.plugs), target, flow, best.run, status, note, _stations(search, best)
    )


def _unassigned(guess: Trial) -> Flow:
    """The plans that a guess rests on, as a flow at its plugs whose gap is unknown."""
    note = "These plans were assigned for other plugs."
    solution = replace(guess.flow._solution, status="stopped", gap=1.0, electric_gap=1.0, note=note)
    return replace(guess.flow, scenario=with_plugs(guess.flow.scenario, guess.plugs), _solution=solution)


def _unchecked(search: PlugSearch, best: Trial, gap: float) -> Iterator[str]:
    """A sentence for each check that a stopped search did not reach."""
    if not search.best:
        yield "The waits are those of plans made for other plugs, and drivers may choose otherwise."
    elif best.flow.gap > gap:
        yield f"The assignment's gap is {best.flow.gap:.1e}."
    if search.trials.estimated(best.plugs).any() and not best.run:
        yield "The target was not confirmed on fresh seeds."


def _unused(trials: Trials, best: Trial, simulation_set: bool) -> list[str]:
    """A sentence for each part of the input that the answer passes over."""
    found = []
    if dropped := best.flow.dropped_demand:
        found.append(f"{dropped:,.6g} vehicles an hour have no plan and were dropped: see flow.dropped.")
    if simulation_set and not best.run:
        found.append(
            "With no profile and no grid limit that binds, nothing is simulated: seed and days had no effect."
        )
    if np.isfinite(trials.scenario.stations.room).any():
        overflow = best.worst_hours("overflow")
        found.append(
            f"size turns nobody away from a full room, though up to {overflow.max():.1%} of arrivals would "
            f"find one, at {trials.scenario.chargers[overflow.argmax()].label!r}. Use simulate to see what "
            "they do."
        )
    return found


def _stations(search: PlugSearch, best: Trial) -> pd.DataFrame:
    scenario, assigned, added = search.trials.scenario, best.flow.stations, best.plugs - search.existing
    if best.run and scenario.profile:
        measured = best.run.stations
    else:
        means = assigned[["visits", "load", "energy"]] * np.mean(scenario.profile or 1)
        measured = means.assign(peak_power=np.minimum(best.plugs * best.queues.draw, scenario.stations.grid))
    hour = np.array([best.queues.hours(*own).wait.argmax() for own in enumerate(best.plugs)])
    waits = {"wait": best.wait} | ({"worst_hour": hour} if scenario.profile else {})
    if best.run:
        lost, margin = (part[np.arange(len(hour)), hour] for part in best.run._lost)
        waits |= {"simulated_wait": np.nan_to_num(lost), "wait_margin": margin}
    return scenario.network.located(assigned[["node", "name"]]).assign(
        plugs=best.plugs,
        added=added,
        cost=added * search.price,
        visits=measured["visits"],
        load=measured["load"],
        **waits,
        mean_mw=measured["energy"] / scenario.stations.efficiency / 1000,
        peak_mw=measured["peak_power"] / 1000,
    )
