"""How well a scheme serves: in the steady hour, at each load level, and in each future."""

from dataclasses import dataclass, field

import pandas as pd

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.model.tables import Ints
from evlab.core.results import Flow
from evlab.core.results.base import Result, table
from evlab.planning.engine.buildable import Buildable
from evlab.planning.engine.problem import STEADY, Case, Problem
from evlab.planning.equilibria import Equilibria, Plain
from evlab.simulation.estimate import QueueEstimate

SERVICE = ("served", "served_charging", "delay")


@dataclass(frozen=True, repr=False, eq=False)
class Service(Result):
    """The figures and tables of a `Building` that rest on assignments."""

    scenario: Scenario
    _problem: Problem
    _plugs: Ints
    _solved: dict[tuple[bytes, Case], Plain]  # by scheme and case. Others are added when they are asked for.
    _estimates: dict[Case, QueueEstimate] = field(default_factory=dict, init=False)

    @property
    def over(self) -> str:
        """What the scheme was judged over: "hour" or "profile"."""
        return self._problem.over

    @property
    def flow(self) -> Flow:
        """The user optimum of `scenario` in the steady hour, as `assign` gives it."""
        return self._flow(STEADY)

    @property
    def before(self) -> Flow:
        """The same with nothing built."""
        return self._flow(STEADY, before=True)

    @property
    def served(self) -> float:
        """The share that is driven electrically, queues included."""
        return self._mean("served")

    @property
    def served_before(self) -> float:
        """The same with nothing built."""
        return self._mean("served", before=True)

    @property
    def served_charging(self) -> float:
        """The share served, of the trips that need a charge."""
        return self._mean("served_charging")

    @property
    def served_charging_before(self) -> float:
        """The same with nothing built."""
        return self._mean("served_charging", before=True)

    @property
    def delay(self) -> float:
        """The minutes that a mean electric trip loses."""
        return self._mean("delay")

    @property
    def steady_served(self) -> float:
        """The share served in the steady hour."""
        return self.flow.served

    @property
    def steady_served_charging(self) -> float:
        """The same, of the trips that need a charge."""
        return self.flow.served_charging

    @property
    def week_served(self) -> float:
        """The share served over the profile: the mean of its load levels."""
        return self._mean("served", levels=True)

    @property
    def week_served_charging(self) -> float:
        """The same, of the trips that need a charge. A simulation's `served_charging` checks it."""
        return self._mean("served_charging", levels=True)

    @property
    def peak_served_charging(self) -> float:
        """The share served of the trips that need a charge, at the profile's busiest load level."""
        return self._flow([*self._problem.by_level(0)][-1]).served_charging

    @property
    def worst_wait(self) -> float:
        """The longest mean wait at any station, in its worst hour, or over the profile at its worst level."""
        return self._worst_wait(0)

    @table
    def futures(self) -> pd.DataFrame:
        """How the scheme fares in the scenario and in each future."""
        return pd.DataFrame(
            {"future": name}
            | {figure: self._mean(figure, future) for figure in SERVICE}
            | {
                "worst_wait": self._worst_wait(future),
                "served_before": self._mean("served", future, before=True),
            }
            for future, name in enumerate(self._problem.futures)
        )

    @table
    def levels(self) -> pd.DataFrame:
        """One row for each load level of the profile, quietest first, and how the scheme fares in it.

        A level has so many `hours`, and its `weight` is its part of the trips. It is assigned at `factor`
        times the demand. `wait` is the longest at any station.
        """
        rows = []
        for level, case in zip(self._problem.levels[0], self._problem.by_level(0), strict=True):
            flow = self._flow(case)
            before = self._flow(case, before=True)
            rows.append(
                level._asdict()
                | {figure: getattr(flow, figure) for figure in SERVICE}
                | {"wait": max(flow.stations["wait"], default=0.0)}
                | {"served_before": before.served, "served_charging_before": before.served_charging}
            )
        return pd.DataFrame(rows)

    @property
    def _options(self) -> Buildable:
        return self._problem.options

    def _flow(self, case: Case, *, before: bool = False, deadline: Deadline | None = None) -> Flow:
        plugs = self._options.today if before else self._plugs
        if (plugs.tobytes(), case) not in self._solved:
            equilibria = Equilibria(deadline or Deadline(), self._problem.gap, drop=True)
            self._solved[plugs.tobytes(), case] = self._problem.plain(plugs, case, equilibria)
        return self._solved[plugs.tobytes(), case].flow

    def _mean(self, figure: str, future: int = 0, *, before: bool = False, levels: bool = False) -> float:
        cases = self._problem.by_level(future) if levels else self._problem.cases(future)
        return sum(
            weight * getattr(self._flow(case, before=before), figure) for case, weight in cases.items()
        )

    def _queues(self, future: int) -> list[QueueEstimate]:
        for case in self._problem.cases(future).keys() - self._estimates.keys():
            self._estimates[case] = Equilibria(Deadline(), self._problem.gap, drop=True).queues(
                self._flow(case)
            )
        return [self._estimates[case] for case in self._problem.cases(future)]

    def _worst_wait(self, future: int) -> float:
        return max(float(queues.worst().max(initial=0)) for queues in self._queues(future))
