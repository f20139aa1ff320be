"""`evlab.assign`: the routes and charging of a whole demand."""

import warnings
from collections.abc import Sequence
from typing import Any

import numba

from evlab.errors import EvlabWarning, InputError, choice, count, number
from evlab.model import Scenario
from evlab.model.scenario import checked_scenario
from evlab.results import Flow
from evlab.solvers.columns import optimal_flows
from evlab.solvers.subflows import USE_GEKKO, checked_subflows, equal_subflows
from evlab.solvers.trips import trips_of
from evlab.solvers.watch import Watch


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
) -> Flow:
    """Split the demand over plans that vehicles can really drive.

    The system optimum minimises `Σ x·t(x) + 60·Σ (L + Q(L))` over arc flows `x` and station loads `L`. The
    user optimum is the equilibrium in which no driver gains by another plan.

    Args:
        optimum: "system" or "user".
        gap: The relative duality gap at which to stop.
        subflows: Route the demand in this many equal parts, or in parts with these shares, each kept whole.
        solver: "native", or "gekko" for the paper's programs. `evlab.programs` has each of their forms.
        start: An earlier result, whose plans are reused wherever they can still be driven.
        unreachable: "raise", or "drop" to leave out trips with no plan and list them in `flow.dropped`.
        time_limit: Seconds, after which the round in hand is the last. For GEKKO, 60 by default.
        max_rounds: The most rounds of column generation.
        shortcut: Whether to use Theorem 1 in place of a label search, where it holds.
        threads: By default one a core, or NUMBA_NUM_THREADS. The result does not depend on it.
        progress: Whether a run of more than a few seconds shows its round and gap.

    Raises:
        Infeasible: If a trip has no plan, or the demand cannot fit the roads or the plugs.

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
    threads = count("threads", vars(numba.config)["NUMBA_NUM_THREADS"] if threads is None else threads)
    if not isinstance(start, Flow | None):
        raise InputError(f"start must be a result of evlab.assign, not {start!r}.")
    parts, system = checked_subflows(subflows), optimum == "system"
    if unreachable == "drop" and (parts or solver == "gekko"):
        raise InputError('unreachable="drop" needs the native flow solver: leave out subflows and solver.')

    if solver == "gekko":
        from evlab.programs.fleet import by_gekko  # here, since GEKKO is slow to import

        return _told(by_gekko(scenario, parts, optimum, time_limit))
    if isinstance(parts, tuple):
        raise InputError(f"The native subflow solver takes equal subflows only. {USE_GEKKO}")
    if parts:
        return Flow(scenario, optimum, solver, parts, equal_subflows(scenario, trips, parts, system=system))

    watch = Watch("Assigning", time_limit, max_rounds, progress=progress)
    solution = optimal_flows(
        scenario,
        watch,
        system=system,
        gap=gap,
        start=(start.scenario, start._solution) if start else None,
        drop=unreachable == "drop",
        shortcut=shortcut,
        threads=threads,
    )
    return _told(Flow(scenario, optimum, solver, None, solution))


def _told(flow: Flow) -> Flow:
    """Warn of whatever the flow leaves undone."""
    if flow.dropped_demand:
        dropped = (
            f"{flow.dropped_demand:,.6g} vehicles an hour have no plan and were dropped: see flow.dropped."
        )
        warnings.warn(dropped, EvlabWarning, stacklevel=3)
    if not flow.converged:
        warnings.warn(flow.note, EvlabWarning, stacklevel=3)
    return flow


def price_of_anarchy(scenario: Scenario, **options: Any) -> float:
    """Mean time at the user optimum over that at the system optimum. `options` go to `assign`."""
    system = assign(scenario, "system", **options)
    options["start"] = system
    user = assign(scenario, "user", **options)
    return user.mean_time / system.mean_time if system.mean_time else 1.0
