"""A user optimum that always exists, because it assumes what it must, and the trips that it leaves out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

import evlab
from evlab.core.errors import Infeasible, collected_warnings, listing, warn
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow
from evlab.core.solvers.patience import with_patience
from evlab.reports.steps.inputs import names_counts
from evlab.reports.wording import allowance, percent

FULL = 0.999  # a solve that fails to converge at this utilisation is blamed on an overloaded station
PARTS_OF_DEMAND = (1.0, 0.9, 0.75, 0.5, 0.25, 0.1, 0.01)  # tried in turn where roads jam
UNREACHABLE = ("no road", "out of range")
NEEDS_PATIENCE = {
    "unreachable": "Some trips have no plan at all",
    "overloaded": "The stations cannot take all who would charge",
    "compared": "The scenario that it is compared with needs a patience",
}


class Outcome(NamedTuple):
    """A user optimum, with the assumptions that were needed for one to exist.

    Attributes:
        flow: The user optimum.
        assumed: Why a patience was assumed, if one was: "unreachable", "overloaded" or "compared".
        part: The part of the demand that was assigned, which is under 1 if the roads jam.
        jam: The error that names the jammed roads.
    """

    flow: Flow
    assumed: str = ""
    part: float = 1.0
    jam: str = ""

    def assumptions(self) -> list[str]:
        """Sentences on the part of the demand that was assigned, and on the drivers' patience."""
        scenario = self.flow.scenario
        said = [f"The roads cannot carry this demand, so every figure is for {percent(self.part)} of it."]
        said = [*said, self.jam] if self.jam else []
        if self.flow.electric_demand and scenario.limits_patience:
            why = self.assumed and f"{NEEDS_PATIENCE[self.assumed]}, so a patience is assumed"
            rule = f"a driver who would lose more than {allowance(scenario)} takes a conventional car"
            said.append(f"{why or 'Patience is limited'}: {rule}.")
        return said


def has_trips(scenario: Scenario) -> bool:
    """Returns whether `scenario` has anything to assign."""
    return bool(scenario.rates[scenario.origins != scenario.destinations].any())


def user_optima(scenarios: Sequence[Scenario], gap: float) -> list[Outcome]:
    """Find the user optimum of each scenario, assuming what is needed for one to exist.

    Where a trip has no plan or the stations are overloaded, a default patience is assumed. So that they can
    be compared, all scenarios with no patience of their own then take it. Where the roads jam, the demand is
    cut.

    Args:
        scenarios: Those that are to be compared.
        gap: The relative gap of each assignment.

    Returns:
        An `Outcome` for each.

    Raises:
        Infeasible: The roads cannot carry a hundredth of the demand.
    """
    with collected_warnings():  # the report says the same in its own words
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


def scored(path: str, scenario: Scenario, gap: float = 1e-6) -> "evlab.Validation | None":
    """Score a scenario's user optimum against the observations that its file names.

    Args:
        path: The scenario's file, or "" if it has none.
        scenario: The scenario as it was when they were made, with no what-if and nothing built.
        gap: The relative gap of the assignment.

    Returns:
        What `evlab.validate` does, or None if the file names no observations.
    """
    return evlab.validate(user_optima([scenario], gap)[0].flow, path) if names_counts(path) else None


def causes(flow: Flow) -> pd.Series:
    """Returns the share of the electric trips of `flow` that each reason leaves unserved, largest first."""
    flows = flow.unserved.groupby("reason")["flow"].sum()
    return flows.sort_values(ascending=False) / (flow.electric_demand or 1)


def needing_a_charge(flow: Flow) -> float:
    """Returns the share of the electric trips of `flow` that no car could make without a station."""
    return flow.regions["needs_charge"].sum() / (flow.electric_demand or 1)


def unlimited(flow: Flow) -> int:
    """Returns how many of the stations that drivers visit in `flow` have no stated number of plugs."""
    return int(((flow.stations["plugs"] == math.inf) & (flow.stations["visits"] > 0)).sum())


def by_origin(trips: pd.DataFrame) -> pd.DataFrame:
    """Returns `trips` summed by origin and reason, with a count of `destinations` and the `commonest`."""
    pairs = trips.groupby(["origin", "reason", "destination"], sort=False, as_index=False)["flow"].sum()
    groups = pairs.sort_values("flow", ascending=False).groupby(["origin", "reason"], sort=False)
    sums = groups.agg(flow=("flow", "sum"), destinations=("flow", "size"), commonest=("destination", "first"))
    return sums.reset_index().sort_values("flow", ascending=False, kind="stable")


def trips_left_out(flow: Flow) -> pd.DataFrame:
    """Returns the unserved electric trips of `flow`, and conventional ones with no road, largest first."""
    parts = [flow.unserved, flow.dropped[flow.dropped["vehicle"] == "conventional"]]
    trips = pd.concat([part for part in parts if len(part)] or parts[:1])
    return trips.sort_values("flow", ascending=False, kind="stable", ignore_index=True)


def refuse_unreachable(flow: Flow) -> None:
    """Raise Infeasible if some trip of `flow` has no plan at all."""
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
