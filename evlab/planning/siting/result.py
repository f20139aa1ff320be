"""What `site` returns: one set of sites, or one for each of several budgets."""

import math
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import pandas as pd

from evlab.core.model import Charger, Scenario
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.core.solvers.trips import node_ids
from evlab.planning.series import Series

NOT_CHOSEN, HOPELESS, ROADLESS = "needs more sites", "no candidates can serve it", "no road"


@dataclass(frozen=True, repr=False, eq=False)
class Siting(Result):
    """The result of `evlab.site`. Shares are of the electric demand.

    Attributes:
        scenario: The scenario with the chosen sites built, after its own chargers. The rest stay candidates.
        chargers: The chosen candidates.
        goal: "served" or "time".
        budget, share: What was asked for. One of them is None.
        served: The share that is served.
        served_before: The same with no new site.
        most_served: The share that all candidates together serve; NaN for the goal "time".
        delay: For the goal "time", the minutes that a mean electric trip loses; otherwise NaN.
        delay_before: The same with no new site. It is infinite if the demand then does not fit.
        bound: With a budget, the most that any set serves. With a share, the least that any set costs.
        gap: The bound's lead over `served`, or with a share its relative distance from `cost`.
        status: "optimal" if the gap is closed, "stopped" by a limit or Ctrl-C, or "unproved".
        note: What was checked, or what stopped the search.
    """

    scenario: Scenario
    chargers: tuple[Charger, ...]
    goal: str
    budget: float | None
    share: float | None
    served: float
    status: str
    note: str
    _unserved: pd.DataFrame | Flow  # a flow works out its reasons only when asked, since that takes a search
    served_before: float
    most_served: float = math.nan
    delay: float = math.nan
    delay_before: float = math.nan
    bound: float = math.nan
    gap: float = math.nan

    _TABLES = ("sites", "unserved")
    _PLACED = ("sites",)

    @property
    def _UNITS(self) -> dict[str, str]:  # type: ignore[override]
        share = "of electric demand"
        bound = {"bound": "least cost" if self.budget is None else "most served", "gap": ""}
        delays = dict.fromkeys(["delay", "delay_before"], "min an electric trip")
        own = delays if self.goal == "time" else {"served_before": share, "most_served": share} | bound
        return {"site_count": "", "cost": "", "served": share, **own, "status": ""}

    @property
    def site_count(self) -> int:
        """How many candidates are chosen."""
        return len(self.chargers)

    @property
    def cost(self) -> float:
        """The sum of their `site_cost`."""
        return math.fsum(charger.site_cost for charger in self.chargers)

    @table
    def sites(self) -> pd.DataFrame:
        """One row for each chosen candidate, with its name and place."""
        network, at = self.scenario.network, self.scenario.charger_nodes
        at = at[len(at) - len(self.chargers) :]
        columns = {"name": "label", "power": "power", "site_cost": "site_cost"}
        fields = {name: [getattr(c, field) for c in self.chargers] for name, field in columns.items()}
        sites = {"node": node_ids(network, at), **fields, "x": network.x[at], "y": network.y[at]}
        return network.located(pd.DataFrame(sites))

    @table
    def unserved(self) -> pd.DataFrame:
        """The electric trips that are not served: `origin`, `destination`, `vehicle`, `flow` and `reason`."""
        return self._unserved.unserved if isinstance(self._unserved, Flow) else self._unserved

    @table
    def unservable(self) -> pd.DataFrame:
        """The rows of `unserved` that even all candidates together cannot serve, for the goal "served"."""
        return self.unserved[self.unserved["reason"].isin([HOPELESS, ROADLESS])]

    def _drawn(self) -> dict[str, Any]:
        return {"sites": self.chargers, "unserved": self.unserved}

    def _title(self) -> str:
        name = f" for {self.scenario.name}" if self.scenario.name else ""
        asked = f"a share of {self.share:g}" if self.budget is None else f"a budget of {self.budget:,.10g}"
        return f"Sites{name}, with {asked}"


@dataclass(frozen=True, repr=False, eq=False)
class SitingCurve(Series[Siting]):
    """The result of `evlab.site` for a list of budgets or shares: a sequence of `Siting`, in that order."""

    points: tuple[Siting, ...]

    _TABLES = ("curve", "sites")
    _PLACED = ("sites",)
    _UNITS = {"cost": "at most", "served": "of electric demand, at most", "status": ""}

    def __getattr__(self, name: str) -> Any:
        if name not in ("scenario", "chargers", "cost", "served", "unserved"):
            raise AttributeError(f"A SitingCurve has no {name!r}. Take one of its points, such as curve[-1].")
        return getattr(max(self.points, key=lambda point: (point.served, point.cost)), name)

    @table
    def curve(self) -> pd.DataFrame:
        """One row for each point: what was asked for, and its summary."""
        return pd.DataFrame([self._asked(point) | point.summary().to_dict() for point in self])

    @table
    def sites(self) -> pd.DataFrame:
        """The sites of every point, each with its budget or share."""
        return pd.concat([point.sites.assign(**self._asked(point)) for point in self], ignore_index=True)

    def plot(self, *, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw service, or delay, against cost, on `ax` if it is given, and return the matplotlib figure."""
        from evlab.viz.theme import new_figure, styled

        curve, first = self.curve.sort_values("cost"), self.points[0]
        with styled():
            ax = ax or new_figure(6.4, 3.6).subplots()
            if first.goal == "time":
                ax.plot(curve["cost"], curve["delay"], "o-", label="best sites found")
            else:
                ax.plot(curve["cost"], 100 * curve["served"], "o-", label="best sites found")
                ax.axhline(100 * first.most_served, color="grey", linestyle=":", label="all candidates")
            measure = "Delay (min an electric trip)" if first.goal == "time" else "Electric demand served (%)"
            ax.set(xlabel="Cost of the sites", ylabel=measure)
            ax.legend()
        return ax.figure

    def _drawn(self) -> dict[str, Any]:
        return {"sites": self.chargers, "unserved": self.unserved}

    @staticmethod
    def _asked(point: Siting) -> dict[str, Any]:
        return {"share": point.share} if point.budget is None else {"budget": point.budget}


def with_built(scenario: Scenario, chosen: Set[int]) -> tuple[Scenario, tuple[Charger, ...]]:
    """The scenario in which the candidates in these rows have become chargers, and those chargers."""
    new = tuple(scenario.candidates[row] for row in sorted(chosen))
    rest = [site for row, site in enumerate(scenario.candidates) if row not in chosen]
    return scenario.replace(chargers=scenario.chargers + new, candidates=rest), new
