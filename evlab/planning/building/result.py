"""What `build` returns: a scheme, and how it fares."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, warn
from evlab.core.model import Charger, Scenario
from evlab.core.results.base import table
from evlab.planning.building.service import Service
from evlab.planning.engine.aims import Outcome
from evlab.planning.equilibria import Equilibria
from evlab.rules import Spacing


@dataclass(frozen=True, repr=False, eq=False)
class Building(Service):
    """The result of `evlab.build`. Shares are of the electric demand, and figures are the scenario's own.

    `served`, `served_charging` and `delay` are for what the scheme was judged `over`: the steady hour, or the
    mean of the profile's load levels. Those that start with `steady_`, `week_` and `peak_` are always for the
    steady hour, that mean, and the busiest level. With no profile the three are the same.

    Attributes:
        scenario: The scenario with the scheme built. Its new stations follow the old.
        budget, share, wait: What was asked for, or None.
        most_served: The share that all candidates would serve, on empty roads with no queues.
        bound: The most that any scheme within the budget serves, in the mean of the futures. With a share,
            the least that any scheme costs.
        gap: The bound's lead over that mean, or with a share its relative distance from `cost`.
        status: "optimal" if the gap is within 1e-4, "stopped" by a limit or Ctrl-C, or "unproved".
        note: What was checked, and what the figures rest on.
        default_costs: The kinds of cost that were left at 1 beside stated ones, as phrases.
        without_rules: The answer to the same question with no rules, which shows what they cost. It is None
            if there are no rules, if time ran out, and for all but the largest point of a curve.
    """

    wait: float | None
    budget: float | None = None
    share: float | None = None
    most_served: float = math.nan
    bound: float = math.nan
    gap: float = math.nan
    status: str = "unproved"
    note: str = ""
    default_costs: tuple[str, ...] = ()
    without_rules: "Building | None" = None
    _alternatives: tuple[Outcome, ...] = ()

    _PLACED = ("stations",)

    @property
    def _TABLES(self) -> tuple[str, ...]:  # type: ignore[override]
        wanted = {"rules": self._options.rules, "levels": self.scenario.profile}
        return ("stations", "futures", "alternatives", *filter(wanted.get, wanted))

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        needy = "of those that need a charge"
        week = {}
        when = worst = ""
        if self.scenario.profile:
            week = {
                "week_served": "of electric trips, over the profile",
                "week_served_charging": f"{needy}, over the profile",
                "peak_served_charging": f"{needy}, in its busiest hours",
            }
            when = ", in the steady hour" if self.over == "hour" else ", over the profile"
            worst = ", in the worst hour" if self.over == "hour" else ", at the worst load level"
        return week | {
            "cost": "",
            "site_count": "new",
            "added": "plugs",
            "added_mw": "MW",
            "served": f"of electric trips{when}",
            "served_before": "",
            "served_charging": f"{needy}{when}",
            "worst_wait": f"min a visit{worst}",
            "bound": "least cost" if self.budget is None else "most served",
            "status": "",
        }

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        built: Scenario,
        futures: Any = None,
        wait: float | None = None,
        over: str = "hour",
    ) -> "Building":
        """The figures of a scheme that was made otherwise, as by `site` and `size`. It has no bound.

        Args:
            scenario: With nothing built. Its rules are checked.
            built: The same with some of its candidates built, or with more plugs.
            futures: As for `build`.
            wait: The minutes to show as asked for.
            over: "hour" or "profile", as for `build`.

        Raises:
            InputError: If a station of `built` is not among the scenario's chargers and candidates.
        """
        from evlab.planning.building.verb import judged  # which imports this module

        return judged(scenario, built, futures, wait, over)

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
        """The grid connections to order: the rated power of the new plugs, losses included."""
        return float(self.stations["added_mw"].sum())

    @property
    def peak_mw(self) -> float:
        """The grid connections of all stations, old and new."""
        return float(self.stations["peak_mw"].sum())

    @table
    def stations(self) -> pd.DataFrame:
        """One row for each station, old or `new`: its place, `plugs`, those `added`, `cost`, `wait` and MW.

        With a profile, `wait` is the mean in the `worst_hour`. Over the profile it is that of the worst load
        level, and `visits`, `load` and `mean_mw` are means over its hours. `peak_mw` is what all its plugs
        draw at once at their rated power.
        """
        options = self._options
        stations = self.scenario.stations
        rows = np.flatnonzero(self._plugs)
        added = options.added(self._plugs)[rows]
        hours = [
            np.concatenate([queues.hours(at, plugs).wait for queues in self._queues(0)])
            for at, plugs in enumerate(stations.plugs)
        ]
        waits = {"wait": np.array([each.max() for each in hours])}
        if self.scenario.profile and self.over == "hour":
            waits["worst_hour"] = np.array([each.argmax() for each in hours], int)
        # A level's part of the hours is its part of the trips, over its factor.
        mean = np.mean(self.scenario.profile or 1)
        used: Any = 0
        for case, weight in self._problem.cases(0).items():
            assigned = self._flow(case).stations
            used += assigned[["visits", "load", "energy"]] * (weight * mean / case[1] if case[1] else 1)
        plugs = np.where(np.isinf(stations.plugs), np.ceil(assigned["load"]), stations.plugs)
        kw = stations.power / stations.efficiency
        peak = np.minimum(plugs * kw, stations.grid)
        return self.scenario.network.located(assigned[["node", "name"]]).assign(
            new=options.new[rows],
            power=stations.power,
            plugs=stations.plugs if np.isinf(stations.plugs).any() else self._plugs[rows],
            added=added,
            cost=options.costs(self._plugs)[rows],
            visits=used["visits"],
            load=used["load"],
            **waits,
            mean_mw=used["energy"] / stations.efficiency / 1000,
            peak_mw=peak / 1000,
            added_mw=(peak - np.minimum((plugs - added) * kw, stations.grid)) / 1000,
        )

    @table
    def rules(self) -> pd.DataFrame:
        """One row for each `rule`: the `value` that it limits, its `unit`, and whether it is `met`.

        `met_before` is with nothing built. Required sites have one row together, and so have caps on plugs.
        """
        now = self._options.scheme(self._plugs)
        before = self._options.scheme(self._options.today)
        rows = [
            (str(rule), rule.measure(now), rule.unit, rule.met(now), rule.met(before))
            for rule in self._options.rules
        ]
        return pd.DataFrame(rows, columns=["rule", "value", "unit", "met", "met_before"]).astype(
            {"met": bool}
        )

    @table
    def gaps(self) -> pd.DataFrame:
        """What `Spacing.gaps` gives for each such `rule`, with the scheme built."""
        parts = {
            str(rule): rule.gaps(self.scenario) for rule in self.scenario.rules if isinstance(rule, Spacing)
        }
        if not parts:
            return pd.DataFrame(columns=["rule", "source", "target", "km", "met", "direction", "path"])
        return pd.concat(parts, names=["rule"]).reset_index("rule").reset_index(drop=True)

    @table
    def alternatives(self) -> pd.DataFrame:
        """Schemes nearly as good that the search assigned, with the sites that each `opens` and `closes`."""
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
        rows = []
        for other in self._alternatives:
            sites = options.sites(other.plugs)
            opens = ", ".join(names[sorted(sites - own)])
            closes = ", ".join(names[sorted(own - sites)])
            rows.append(
                (opens, closes, len(sites), options.added(other.plugs).sum(), other.cost, other.served[0])
            )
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
        stations = self.stations
        rows: dict[int, tuple[float, ...]] = {}
        with (
            Deadline("Closing stations", time_limit, progress=progress, keeps_best=True) as deadline,
            suppress(Stopped),
        ):
            equilibria = Equilibria(deadline, self._problem.gap, drop=True)
            for at in stations.sort_values("load", ascending=False).index:
                deadline.report(f"station {len(rows) + 1} of {len(stations)}")
                plugs = self._plugs.copy()
                plugs[np.flatnonzero(plugs)[at]] = 0
                cases = self._problem.cases(0)
                flows = [self._problem.plain(plugs, case, equilibria).flow for case in cases]
                served = np.dot([flow.served for flow in flows], [*cases.values()])
                wait = max(equilibria.queues(flow).worst().max(initial=0) for flow in flows)
                rows[at] = served, self.served - served, wait
        if missing := len(stations) - len(rows):
            warn(f"The outages of {missing:,} stations were not tried, because of {deadline.reason}.")
        found = pd.DataFrame(list(rows.values()), list(rows), ["served", "lost", "worst_wait"], float)
        return stations.filter(["node", "name", "x", "y", "region", "plugs"]).join(found)

    def sensitivity(
        self, futures: Any = None, *, time_limit: float | None = None, progress: bool = True
    ) -> Any:
        """The scheme that the same question gets in the scenario, and in each future, taken by itself.

        Args:
            futures: As for `build`. By default the scheme's own.
            time_limit: Seconds for all of them.
            progress: Whether a run of more than a few seconds shows how far it is.

        Returns:
            A `BuildingSeries`. Its `curve` has the range of cost and plugs, and its `sites` those that are
            always chosen. A future that has no scheme is left out, with a warning.
        """
        from evlab.planning.building.verb import each_alone  # which imports this module

        if self.budget is None and self.share is None:
            raise InputError("This scheme was not made by build, so there is no question to ask again.")
        with Deadline("Building for each future", time_limit, progress=progress, keeps_best=True) as deadline:
            return each_alone(self, futures, deadline)

    def _drawn(self) -> dict[str, Any]:
        own = self.stations
        stations = self.flow.stations.assign(**own[["added", "cost", "wait"]])
        enlarged = own.index[(own["added"] > 0) & ~own["new"]]
        drawn = self.flow._drawn() | {"stations": stations, "sites": self.chargers, "enlarged": enlarged}
        return drawn | {"gaps": self.gaps} if len(self.gaps) else drawn

    def _title(self) -> str:
        name = f" for {self.scenario.name}" if self.scenario.name else ""
        asked = {"budget of": self.budget, "share of": self.share, "wait of": self.wait}
        given = [f"a {what} {value:,.10g}" for what, value in asked.items() if value is not None]
        return f"What to build{name}, with {' and '.join(given)}" if given else f"What to build{name}"
