"""`evlab.assign`: the routes and charging of a whole demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError, choice, count, listing, number, warn
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.term import Term, Terms
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.results.provenance import recorded
from evlab.core.solvers.subflows import USE_GEKKO, checked_subflows, equal_subflows
from evlab.core.solvers.trips import trips_of
from evlab.core.solvers.workers import THREADS


@recorded
def assign(
    scenario: Scenario,
    optimum: str = "system",
    *,
    gap: float = 1e-8,
    subflows: int | Sequence[float] | None = None,
    solver: str = "native",
    start: Flow | None = None,
    unreachable: str = "raise",
    time_limit: float | None = None,
    max_rounds: int = 1000,
    shortcut: bool = True,
    threads: int | None = None,
    progress: bool = True,
    terms: Sequence[Term] = (),
) -> Flow:
    """Split the demand over plans that vehicles can really drive.

    At the user optimum (Wardrop's equilibrium) no driver gains by another plan. The system optimum has the
    least total of driving, charging and waiting. With first-come queues it is the best found, and "unproved".

    Args:
        scenario: The roads, demand, vehicles and chargers.
        optimum: "system" or "user".
        gap: The relative duality gap at which to stop. The electric trips must meet it by themselves too.
        subflows: Route the demand in this many equal parts, or in parts with these shares, each kept whole.
        solver: "native", or "gekko" for the paper's programs. `evlab.programs` has each of their forms.
        start: An earlier result, whose plans are reused wherever they can still be driven.
        unreachable: "raise", or "drop" to leave out trips with no plan and list them in `flow.dropped`.
        time_limit: Seconds, after which the best flow so far is returned with its gap. For GEKKO, 60 by
            default. Compilation does not count.
        max_rounds: The most rounds of column generation.
        shortcut: Whether to use Theorem 1 in place of a label search, where it holds.
        threads: By default one a core, or NUMBA_NUM_THREADS. The result does not depend on it.
        progress: Whether a run of more than a few seconds shows its round and gap.
        terms: Your own prices and limits, as a list of `Term`. `flow.terms` then has their totals and prices.

    Returns:
        The `Flow`, with its figures and its tables of arcs, stations, routes and unserved trips.

    Raises:
        Infeasible: If a trip has no plan, or the demand cannot fit the roads or the plugs. With a patience,
            only if it cannot fit the roads. Also if no flow can keep the limits of the terms.
        InputError: If the scenario has no demand, the solver cannot honour one of its settings or terms, or
            the terms would pay a driver for an arc or a kWh.
        TimeLimit: If the time ends before every trip has a plan.

    >>> import evlab
    >>> round(evlab.assign(evlab.examples.seven_node()).mean_time, 4)
    31.4504
    """
    trips = trips_of(checked_scenario(scenario))
    choice("optimum", optimum, ("system", "user"))
    choice("solver", solver, ("native", "gekko"))
    choice("unreachable", unreachable, ("raise", "drop"))
    gap, max_rounds = number("gap", gap), count("max_rounds", max_rounds)
    time_limit = None if time_limit is None else number("time_limit", time_limit)
    tuning = {
        "gap": gap != 1e-8,
        "start": start,
        "max_rounds": max_rounds != 1000,
        "shortcut": not shortcut,
        "threads": threads,
    }
    threads = count("threads", THREADS if threads is None else threads)
    if not isinstance(start, Flow | None):
        raise InputError(f"start must be a result of evlab.assign, not {start!r}.")
    parts, system = checked_subflows(subflows), optimum == "system"
    own = Terms(scenario, terms)
    if own and parts and solver == "native":
        raise InputError(f"The native subflow solver takes no terms. {USE_GEKKO}")
    if unreachable == "drop" and (parts or solver == "gekko"):
        raise InputError('unreachable="drop" needs the native flow solver: leave out subflows and solver.')

    if parts or solver == "gekko":
        tuning["time_limit"] = solver == "native" and time_limit is not None
        if unused := [name for name, given in tuning.items() if given]:
            warn(f"Subflows and GEKKO are solved to the end in one go, so {listing(unused)} had no effect.")
    warn_of_site_limits(scenario)

    if solver == "gekko":
        from evlab.core.programs.fleet import by_gekko  # here, since GEKKO is slow to import

        return _told(by_gekko(scenario, parts, optimum, time_limit, own))
    if isinstance(parts, tuple):
        raise InputError(f"The native subflow solver takes equal subflows only. {USE_GEKKO}")
    if parts:
        return Flow(scenario, optimum, solver, parts, equal_subflows(scenario, trips, parts, system=system))

    with Deadline("Assigning", time_limit, progress=progress) as deadline:
        tuned: dict[str, Any] = {"shortcut": shortcut, "threads": threads, "max_rounds": max_rounds}
        drop = unreachable == "drop"
        return _told(
            solved_flow(scenario, optimum, deadline, gap=gap, start=start, drop=drop, terms=own, **tuned)
        )


def warn_of_site_limits(scenario: Scenario) -> None:
    """Name the sites whose grid limit or waiting room an assignment cannot honour."""
    stations = scenario.stations
    shared = (stations.grid * stations.efficiency < stations.power * stations.plugs) & (stations.plugs > 1)
    if len(limited := np.flatnonzero(shared | (np.isfinite(stations.room) & np.isfinite(stations.plugs)))):
        sites = listing([repr(scenario.chargers[at].label) for at in limited], 4)
        warn(
            "assign gives each vehicle a site's whole grid limit, and turns nobody away from a full room. "
            f"Use simulate to see what grid and room do at {sites}."
        )


def warn_of_dropped(flow: Flow) -> Flow:
    """Warn of the trips that the flow leaves out."""
    if flow.dropped_demand:
        warn(f"{flow.dropped_demand:,.6g} vehicles an hour have no plan and were dropped: see flow.dropped.")
    return flow


def _told(flow: Flow) -> Flow:
    """Warn of whatever the flow leaves undone."""
    if not warn_of_dropped(flow).converged:
        warn(flow.note)
    return flow


def price_of_anarchy(scenario: Scenario, **options: Any) -> float:
    """The total cost at the user optimum over that at the system optimum.

    The cost is the system's objective: minutes, with any weighted money, distance, terms and allowances.

    Args:
        scenario: The roads, demand, vehicles and chargers.
        options: As for `assign`.

    Returns:
        A ratio of 1 or more. With first-come queues it is a lower bound, since the system's is unproved.

    Raises:
        Infeasible: As `assign` does.

    >>> import evlab
    >>> round(evlab.price_of_anarchy(evlab.examples.seven_node()), 3)
    1.024
    """
    system = assign(scenario, "system", **options)
    if system.rounds:
        options["start"] = system
    selfish = assign(scenario, "user", **options)._solution.objective(scenario, system=True)
    least = min(system.objective, selfish)  # either may be the lower, within the gap
    return selfish / least if least else 1.0
