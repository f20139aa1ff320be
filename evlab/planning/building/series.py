"""What `build` returns for several budgets, stages or futures."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from evlab.core.model import Scenario
from evlab.core.results.base import table
from evlab.planning.building.result import Building
from evlab.planning.series import Series


@dataclass(frozen=True, repr=False, eq=False)
class BuildingSeries(Series[Building]):
    """A sequence of `Building`. Its `scenario`, `served` and map are those of the last.

    Attributes:
        key: What tells the schemes apart: "budget", "share", "stage" or "future".
        labels: Its value for each scheme.
    """

    points: tuple[Building, ...]
    key: str
    labels: tuple[Hashable, ...]

    _TABLES = ("curve", "stations", "sites")
    _PLACED = ("stations",)
    _UNITS = {"cost": "", "served": "of electric trips", "status": ""}

    @property
    def scenario(self) -> Scenario:  # type: ignore[override]
        """That of the last scheme."""
        return self[-1].scenario

    @property
    def served(self) -> float:
        """That of the last scheme."""
        return self[-1].served

    @property
    def cost(self) -> float:
        """That of all stages together, or else of the last scheme."""
        return math.fsum(point.cost for point in self) if self.key == "stage" else self[-1].cost

    @table
    def curve(self) -> pd.DataFrame:
        """One row for each scheme, with its summary. Stages also have the `total_cost` so far."""
        curve = pd.DataFrame(
            [{self.key: label, **point.summary()} for label, point in zip(self.labels, self, strict=True)]
        )
        return curve.assign(total_cost=curve["cost"].cumsum()) if self.key == "stage" else curve

    @table
    def stations(self) -> pd.DataFrame:
        """The stations that each scheme opens or enlarges."""
        parts = [
            point.stations.assign(**{self.key: label}) for label, point in zip(self.labels, self, strict=True)
        ]
        stations = pd.concat(parts)
        return stations[stations["added"] > 0].reset_index(drop=True)

    @table
    def sites(self) -> pd.DataFrame:
        """Each new site: in how many schemes it is `chosen`, whether `always`, and the range of its plugs."""
        new = self.stations[self.stations["new"]]
        places = {name: (name, "first") for name in new.columns.intersection(["name", "x", "y", "region"])}
        ranges = {
            "chosen": ("plugs", "size"),
            "least_plugs": ("plugs", "min"),
            "most_plugs": ("plugs", "max"),
        }
        sites = new.groupby("node", sort=False, as_index=False).agg(
            **places, power=("power", "max"), **ranges
        )
        return sites.assign(always=sites["chosen"] == len(self)).sort_values(
            "chosen", ascending=False, kind="stable", ignore_index=True
        )

    def plot(self, *, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw service against money, on `ax` if it is given, and return the matplotlib figure."""
        from evlab.viz.theme import new_figure, styled

        curve, labelled = self.curve, self.key in ("stage", "future")
        curve = curve.assign(cost=curve.get("total_cost", curve["cost"])).sort_values("cost", kind="stable")
        with styled():
            ax = ax or new_figure(6.4, 3.6).subplots()
            ax.plot(
                curve["cost"],
                100 * curve["served"],
                "o" if self.key == "future" else "o-",
                label="best schemes found",
            )
            if self.key == "budget":
                ax.plot(
                    curve["budget"], 100 * curve["bound"], ":", color="grey", label="no scheme serves more"
                )
            for label, cost, served in (
                curve[[self.key, "cost", "served"]].to_numpy(object) if labelled else ()
            ):
                ax.annotate(str(label), (cost, 100 * served), (4, 4), textcoords="offset points")
            ax.set(xlabel="Cost of sites and plugs", ylabel="Electric demand served (%)")
            ax.xaxis.set_major_formatter("{x:,.10g}")
            ax.locator_params("x", nbins=5)
            ax.legend()
        return ax.figure

    def _drawn(self) -> dict[str, Any]:
        return self[-1]._drawn()
