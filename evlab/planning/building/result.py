"""What `build` returns: a plan, and how it fares."""

import math
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, warn
from evlab.core.model import Charger, Scenario
from evlab.core.model.tables import Ints
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.core.solvers.patience import with_patience
from evlab.planning.building.problem import Buildable, JudgedPlan
from evlab.planning.equilibria import Equilibria
from evlab.simulation.estimate import QueueEstimate

OWN = "scenario"  # the label of the scenario itself, among its futures


@dataclass(frozen=True, repr=False, eq=False)
class Building(Result):
    """The result of `evlab.build`. Shares are of the electric demand, and figures are the scenario's own.

    Attributes:
        scenario: The scenario with the plan built. Its new stations follow the old.
        budget, share, wait: What was asked for, or None.
        most_served: The share that all candidates would serve, on empty roads with no queues.
        bound: The most that any plan within the budget serves, in the mean of the futures. With a share, the
            least that any plan costs.
        gap: The bound's lead over that mean, or with a share its relative distance from `cost`.
        status: "optimal" if the gap is within 1e-4, "stopped" by a limit or Ctrl-C, or "unproved".
        note: What was checked, and what the figures rest on.
        default_costs: The kinds of cost that were left at 1 beside stated ones, as phrases.
    """

    scenario: Scenario
    _options: Buildable
    _plugs: Ints
    _futures: Mapping[Hashable, Scenario]  # with nothing built. The first is the scenario.
    _flows: list[Flow]
    _before: list[Flow]
    _solver_gap: float
    wait: float | None
    budget: float | None = None
    share: float | None = None
    most_served: float = math.nan
    bound: float = math.nan
    gap: float = math.nan
    status: str = "unproved"
    note: str = ""
    default_costs: tuple[str, ...] = ()
    _alternatives: tuple[JudgedPlan, ...] = ()

    _TABLES = ("stations", "futures", "alternatives")
    _PLACED = ("stations",)

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        return {
            "cost": "",
            "site_count": "new",
            "added": "plugs",
            "added_mw": "MW",
            "served": "of electric trips",
            "served_before": "",
            "served_charging": "of those that need a charge",
            "worst_wait": "min a visit" + ", in the worst hour" * bool(self.scenario.profile),
            "bound": "least cost" if self.budget is None else "most served",
            "status": "",
        }

    @classmethod
    def of(
        cls, scenario: Scenario, built: Scenario, futures: Any = None, wait: float | None = None
    ) -> "Building":
        """The figures of a plan that was made otherwise, as by `site` and `size`. It has no bound."""
        from evlab.planning.building.verb import judged  # which imports this module

        return judged(scenario, built, futures, wait)

    @property
    def flow(self) -> Flow:
        """The user optimum of `scenario`, as `assign` gives it."""
        return self._flows[0]

    @property
    def before(self) -> Flow:
        """The user optimum with nothing built."""
        return self._before[0]

    @property
    def chargers(self) -> tuple[Charger, ...]:
        """The new stations."""
        return self.scenario.chargers[self._options.old :]

    @property
    def site_count(self) -> int:
        """How many stations are new."""
        return len(self.chargers)

    @property
    def site_costs(self) -> float:
        """The sum of their `site_cost`."""
        return math.fsum(charger.site_cost for charger in self.chargers)

    @property
    def plug_costs(self) -> float:
        """The sum of the `plug_cost` of each plug that is added, beyond those that a candidate states."""
        return self.cost - self.site_costs

    @property
    def cost(self) -> float:
        """That of the sites and the plugs."""
        return self._options.cost(self._plugs)

    @property
    def added(self) -> int:
        """How many plugs are new, at old and new stations."""
        return int(self._options.added(self._plugs).sum())

    @property
    def added_mw(self) -> float:
        """The grid connections that the plan adds."""
        return float(self.stations["added_mw"].sum())

    @property
    def peak_mw(self) -> float:
        """The grid connections of all stations, old and new."""
        return float(self.stations["peak_mw"].sum())

    @property
    def served(self) -> float:
        """The share that is driven electrically, queues included."""
        return self.flow.served

    @property
    def served_before(self) -> float:
        """The same with nothing built."""
        return self.before.served

    @property
    def served_charging(self) -> float:
        """The share served, of the trips that need a charge."""
        return self.flow.served_charging

    @property
    def served_charging_before(self) -> float:
        """The same with nothing built."""
        return self.before.served_charging

    @property
    def delay(self) -> float:
        """The minutes that a mean electric trip loses."""
        return self.flow.delay

    @property
    def worst_wait(self) -> float:
        """The longest mean wait at any station, in its worst hour."""
        return float(self._queues[0].worst().max(initial=0))

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each station, old or `new`: its place, `plugs`, those `added`, `cost`, `wait` and MW.

        With a profile, `wait` is the mean in the `worst_hour`. `peak_mw` is what all its plugs draw at once.
        """
        options, rows, assigned = self._options, np.flatnonzero(self._plugs), self.flow.stations
        stations, added = self.scenario.stations, options.added(self._plugs)[rows]
        hours = [self._queues[0].hours(at, plugs).wait for at, plugs in enumerate(stations.plugs)]
        plugs = np.where(np.isinf(stations.plugs), np.ceil(assigned["load"]), stations.plugs)
        peak, earlier = (
            np.minimum(n * options.power[rows] / stations.efficiency, stations.grid)
            for n in (plugs, plugs - added)
        )
        return self.scenario.network.located(assigned[["node", "name"]]).assign(
            new=options.new[rows],
            power=stations.power,
            plugs=stations.plugs if np.isinf(stations.plugs).any() else self._plugs[rows],
            added=added,
            cost=options.costs(self._plugs)[rows],
            visits=assigned["visits"],
            load=assigned["load"],
            wait=np.array([each.max() for each in hours]),
            **{"worst_hour": np.array([each.argmax() for each in hours], int)}
            if self.scenario.profile
            else {},
            mean_mw=assigned["energy"] / stations.efficiency / 1000,
            peak_mw=peak / 1000,
            added_mw=(peak - earlier) / 1000,
        )

    @table
    def futures(self) -> pd.DataFrame:
        """How the plan fares in the scenario and in each future."""
        figures = {
            name: [getattr(flow, name) for flow in self._flows]
            for name in ("served", "served_charging", "delay")
        }
        return pd.DataFrame({"future": [*self._futures], **figures}).assign(
            worst_wait=[queues.worst().max(initial=0) for queues in self._queues],
            served_before=[flow.served for flow in self._before],
        )

    @table
    def alternatives(self) -> pd.DataFrame:
        """Plans nearly as good that the search assigned: the sites that each `opens` and `closes` instead."""
        options = self._options
        names = self.scenario.network.located(
            pd.DataFrame([{"node": c.node, "name": c.label} for c in options.stations])
        )["name"]
        names = names + np.where(
            pd.Series(options.node).duplicated(keep=False),
            [f" ({c.power:g} kW)" for c in options.stations],
            "",
        )
        own = options.sites(self._plugs)
        rows = [
            (
                *(", ".join(names[sorted(rows)]) for rows in (sites - own, own - sites)),
                *(len(sites), options.added(other.plugs).sum(), other.cost, other.served[0]),
            )
            for other in self._alternatives
            for sites in [options.sites(other.plugs)]
        ]
        return pd.DataFrame(rows, columns=["opens", "closes", "sites", "added", "cost", "served"])

    def outages(self, *, time_limit: float | None = None, progress: bool = True) -> pd.DataFrame:
        """What is lost with each station out of service, by an assignment in which drivers know of it.

        Args:
            time_limit: Seconds for all stations, busiest first. The rest are then NaN, with a warning.
            progress: Whether a run of more than a few seconds shows how far it is.

        Returns:
            A row for each station, with the share that is then `served`, the share `lost`, and the
            `worst_wait` at the others. With no patience, trips are lost where they would queue for ever.
        """
        stations, chargers, rows = self.stations, self.scenario.chargers, dict[int, tuple[float, ...]]()
        forgiving = with_patience(self.scenario, ample=True)
        with (
            Deadline("Closing stations", time_limit, progress=progress, keeps_best=True) as deadline,
            suppress(Stopped),
        ):
            equilibria = Equilibria(deadline, self._solver_gap, drop=True)
            for at in stations.sort_values("load", ascending=False).index:
                deadline.report(f"station {len(rows) + 1} of {len(stations)}")
                flow = equilibria.plain(
                    self.scenario.replace(chargers=chargers[:at] + chargers[at + 1 :]), forgiving
                ).flow
                rows[at] = (
                    flow.served,
                    self.served - flow.served,
                    equilibria.queues(flow).worst().max(initial=0),
                )
        if missing := len(stations) - len(rows):
            warn(f"The outages of {missing:,} stations were not tried, because of {deadline.reason}.")
        found = pd.DataFrame(list(rows.values()), list(rows), ["served", "lost", "worst_wait"], float)
        return stations.filter(["node", "name", "x", "y", "region", "plugs"]).join(found)

    def sensitivity(
        self, futures: Any = None, *, time_limit: float | None = None, progress: bool = True
    ) -> Any:
        """The plan that the same question gets in the scenario, and in each future, taken by itself.

        Args:
            futures: As for `build`. By default the plan's own.
            time_limit: Seconds for all of them.
            progress: Whether a run of more than a few seconds shows how far it is.

        Returns:
            A `BuildingSeries`. Its `curve` has the range of cost and plugs, and its `sites` those that are
            always chosen. A future that has no plan is left out, with a warning.
        """
        from evlab.planning.building.verb import each_alone  # which imports this module

        if self.budget is None and self.share is None:
            raise InputError("This plan was not made by build, so there is no question to ask again.")
        with Deadline("Building for each future", time_limit, progress=progress, keeps_best=True) as deadline:
            return each_alone(self, futures, deadline)

    @cached_property
    def _queues(self) -> list[QueueEstimate]:
        return [*map(Equilibria(Deadline(), self._solver_gap, drop=True).queues, self._flows)]

    def _drawn(self) -> dict[str, Any]:
        own = self.stations
        stations = self.flow.stations.assign(**own[["added", "cost", "wait"]])
        enlarged = own.index[(own["added"] > 0) & ~own["new"]]
        return self.flow._drawn() | {"stations": stations, "sites": self.chargers, "enlarged": enlarged}

    def _title(self) -> str:
        name = f" for {self.scenario.name}" if self.scenario.name else ""
        asked = {"budget of": self.budget, "share of": self.share, "wait of": self.wait}
        given = [f"a {what} {value:,.10g}" for what, value in asked.items() if value is not None]
        return f"What to build{name}" + f", with {' and '.join(given)}" * bool(given)
