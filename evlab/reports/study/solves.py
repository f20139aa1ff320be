"""A study's assignments: the one that always has an answer, and the further ones that have a time limit."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import pandas as pd

import evlab
from evlab.core.deadline import Deadline
from evlab.core.errors import EvlabWarning, Infeasible, listing, number, warn
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.solvers.patience import with_patience

FULL = 0.999  # a utilisation at which a solve that does not end is put down to the queue
PARTS_OF_DEMAND = (1.0, 0.9, 0.75, 0.5, 0.25, 0.1, 0.01)  # tried in turn where roads jam
UNREACHABLE = ("no road", "out of range")


class Outcome(NamedTuple):
    """A user optimum, and what it took to have one."""

    flow: Flow
    assumed: str = ""  # why the patience is ours, if it is: "unreachable", "overloaded" or "compared"
    part: float = 1.0  # of the demand, which is less than all if the roads cannot carry it
    jam: str = ""  # which roads those are


@contextmanager
def quietly() -> Iterator[None]:
    """Leave out the warnings of a solve whose result tells the same."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvlabWarning)
        yield


def has_trips(scenario: Scenario) -> bool:
    """Whether there is anything to assign."""
    return bool(scenario.rates[scenario.origins != scenario.destinations].any())


def user_optima(scenarios: Sequence[Scenario], gap: float) -> list[Outcome]:
    """An answer for each scenario. If one needs the assumed patience, all that have none take it."""
    with quietly():
        outcomes = [_outcome(scenario, gap) for scenario in scenarios]
        if any(outcome.assumed for outcome in outcomes):
            outcomes = [_made_patient(outcome, "compared", gap) for outcome in outcomes]
    for outcome in outcomes:
        if not outcome.flow.converged:
            warn(f"The figures are rough, since the user optimum was not reached. {outcome.flow.note}")
    return outcomes


def _outcome(scenario: Scenario, gap: float) -> Outcome:
    jam = ""
    for part in PARTS_OF_DEMAND:
        scaled, why = scenario if part == 1 else scenario.scaled(demand=part), "overloaded"
        if not scenario.limits_patience:
            try:
                flow = evlab.assign(scaled, "user", gap=gap, progress=False)
                if flow.converged or not (flow.stations["utilisation"] > FULL).any():
                    return Outcome(flow, "", part, jam)
            except Infeasible as error:
                why = "unreachable" if len(error.trips) else why
        try:
            flow = evlab.assign(with_patience(scaled), "user", gap=gap, progress=False)
            return Outcome(flow, "" if scenario.limits_patience else why, part, jam)
        except Infeasible as error:  # with a patience, only roads can be too full
            jam = jam or str(error)
    raise Infeasible(jam)


def _made_patient(outcome: Outcome, why: str, gap: float) -> Outcome:
    if (scenario := outcome.flow.scenario).limits_patience:
        return outcome
    flow = evlab.assign(with_patience(scenario), "user", gap=gap, start=outcome.flow, progress=False)
    return outcome._replace(flow=flow, assumed=why)


def causes(flow: Flow) -> pd.Series:
    """For each reason that some electric trips are unserved, their share, the largest first."""
    flows = flow.unserved.groupby("reason")["flow"].sum()
    return flows.sort_values(ascending=False) / (flow.electric_demand or 1)


def by_origin(trips: pd.DataFrame) -> pd.DataFrame:
    """`trips_left_out` by origin and reason, with how many `destinations` they have and the `commonest`."""
    pairs = trips.groupby(["origin", "reason", "destination"], sort=False, as_index=False)["flow"].sum()
    groups = pairs.sort_values("flow", ascending=False).groupby(["origin", "reason"], sort=False)
    sums = groups.agg(flow=("flow", "sum"), destinations=("flow", "size"), commonest=("destination", "first"))
    return sums.reset_index().sort_values("flow", ascending=False, kind="stable")


def trips_left_out(flow: Flow) -> pd.DataFrame:
    """The unserved electric trips, and the conventional ones that have no road, largest first."""
    parts = [flow.unserved, flow.dropped.query("vehicle == 'conventional'")]
    trips = pd.concat([part for part in parts if len(part)] or parts[:1])
    return trips.sort_values("flow", ascending=False, kind="stable", ignore_index=True)


def refuse_unreachable(flow: Flow) -> None:
    """Raise Infeasible if some trip has no plan at all."""
    trips = trips_left_out(flow)
    if len(trips := trips[trips["reason"].isin(UNREACHABLE)]):
        named = listing(
            [f"{t.origin!r} to {t.destination!r} ({t.vehicle}): {t.reason}" for t in trips.itertuples()]
        )
        raise Infeasible(
            f"No feasible plan serves {trips['flow'].sum():,.6g} vehicles an hour: {named}. "
            "Leave drop_unreachable true for a report that lists them.",
            trips=trips,
        )


class Resolver:
    """Solves changed scenarios from a known flow, and gives each check at most about `seconds`."""

    def __init__(self, flow: Flow, gap: float, seconds: float) -> None:
        self.flow, self.gap = flow, gap
        self.limit = None if seconds == math.inf else number("time_limit", seconds)

    def deadline(self) -> Deadline:
        """The time for one check, from now."""
        return Deadline(seconds=self.limit)

    def solve(self, scenario: Scenario) -> Flow | None:
        """The user optimum, or None if there is none or time ran out."""
        flow = self._assign(scenario, "user", self.flow, self.gap, self.deadline())
        return flow if flow and flow.converged else None

    def central(self) -> tuple[Flow, float] | None:
        """The best flow found under central control, and the price of anarchy that it shows."""
        scenario = self.flow.scenario
        system = self._assign(scenario, "system", self.flow, self.gap, self.deadline())
        selfish = self.flow._solution.objective(scenario, system=True)
        if system is None or not system.objective <= selfish * (1 + 10 * self.gap):
            return None
        return system, max(selfish / system.objective, 1) if system.objective else 1.0

    def growth(self, shares: Sequence[float] | None) -> tuple[pd.DataFrame, int]:
        """Figures at other electric shares, and how many shares were left out.

        Given shares are all solved. By default they go up to twice the scenario's, the nearest to it first.
        """
        scenario, deadline = self.flow.scenario, self.deadline()
        top = min(2 * scenario.electric_share, 1)
        wanted = shares or [top * eighths / 8 for eighths in (4, 3, 5, 2, 6, 8, 1, 7)]
        wanted = wanted if scenario.vehicles and (shares or top) else []
        flows: dict[float, Flow] = {}
        for share in dict.fromkeys(number("Each of shares", share, at_most=1) for share in wanted):
            if shares or deadline.in_time():
                known = {scenario.electric_share: self.flow} | flows
                nearest = known[min(known, key=lambda other: abs(other - share))]
                changed, limit = (
                    with_patience(scenario).scaled(electric=share),
                    Deadline() if shares else deadline,
                )
                flow = self._assign(changed, "user", nearest, max(self.gap, 1e-4), limit)
                flows |= {share: flow} if flow and flow.converged else {}
        rows = [
            (100 * share, 100 * flow.served, flow.delay, flow.electric_wait, _fullest(flow))
            for share, flow in sorted(flows.items())
        ]
        columns = ["share", "served", "delay", "wait", "fullest"]
        return pd.DataFrame(rows, columns=columns), len(set(shares or wanted)) - len(rows)

    @staticmethod
    def _assign(scenario: Scenario, optimum: str, start: Flow, gap: float, deadline: Deadline) -> Flow | None:
        if deadline.left:
            with quietly(), suppress(Infeasible):
                return solved_flow(scenario, optimum, deadline, gap=gap, start=start)
        return None


def _fullest(flow: Flow) -> float:
    return 100 * max(flow.stations["utilisation"], default=0)
