"""What `size` returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from evlab.core.model import Scenario
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.simulation.result import Run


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
