"""The arguments of `evlab.simulate`, and their checks."""

from collections.abc import Collection
from dataclasses import astuple, replace
from typing import Any

import numba
import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError, TimeLimit, choice, count, number, warn
from evlab.core.model import Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.model.stations import kind_of
from evlab.core.results import Flow
from evlab.core.results.provenance import recorded
from evlab.core.routing import check_same_places
from evlab.core.solvers.trips import trips_of
from evlab.core.solvers.workers import Workers
from evlab.simulation.blueprint import DAY, RunSettings
from evlab.simulation.caveats import caveats_of
from evlab.simulation.policies import NAMES, Policy, assigned_policy, named_policy
from evlab.simulation.result import Run
from evlab.simulation.settling import settled_run


@recorded
def simulate(
    scenario: Scenario,
    policy: str | Flow = "round_robin",
    *,
    seed: int = 0,
    replications: int = 5,
    days: float | None = None,
    duration: float | None = None,
    warmup: float | None = None,
    window: float | None = None,
    initial: tuple[float, float] | None = None,
    charge_times: str = "planned",
    refresh: float = 0.0,
    sample: float | None = None,
    threads: int | None = None,
    progress: bool = True,
    time_limit: float | None = None,
) -> Run:
    """Send single vehicles through the network, in Poisson streams, with first-come queues at the plugs.

    Departures follow the scenario's `profile`. Plugs share their charger's `grid` limit, and a full `room`
    turns a driver away to the next best station in reach.

    Congestion is measured as a vehicle enters an arc: the flow in the congestion law is the number of others
    that entered in the last `window` minutes, as a rate, plus background. Where the law has a pole, that flow
    is capped at 95% of a jam. A short window adds noise, which a convex law turns into delay.

    Args:
        scenario: The roads, demand, vehicles and chargers, with any profile.
        policy: "round_robin" at each node, charging just enough for the next arc; "shortest" for everyone's
            fastest plan on empty roads; "informed" for drivers who plan at departure and at each stop,
            knowing the present waits and road times; "divert" for drivers who set off on the plans of the
            user optimum, and divert or give up as they foresee queues; or a result of `assign`, whose plans
            are drawn by their flows.
        seed: The same seed gives the same run.
        replications: Independent runs, whose means give the 95% intervals.
        days: Days measured in each replication, from midnight (on Monday).
        duration: The same in minutes: the vehicles that set off in them are measured, to the end of their
            trips. By default enough for 3,000 vehicles, and for the busiest queue to settle many times over.
        warmup: Minutes before that. By default long enough for the roads to fill and the queues to settle.
        window: By default an hour; with no profile, enough for 600 vehicles on an arc of median capacity.
        initial: (low, high): draw each initial charge uniformly between these fractions of the battery.
        charge_times: "planned", varied by the `spread` of the scenario's `FirstCome` if it has one; or
            "exponential" with the planned mean, as the M/M/c estimate assumes.
        refresh: Minutes between updates of what informed drivers know. With 0, waits are known as they are,
            and road times to the minute.
        sample: The part that is simulated of the vehicles that never stop. Results are weighted to match. By
            default that is at most 10,000 in a replication, or in six hours of a run by days; and 50,000
            where paths are not known in advance.
        threads: By default one a core, or NUMBA_NUM_THREADS. The result does not depend on it.
        progress: Whether a run of more than a few seconds shows how far it is.
        time_limit: Seconds. If they end while a run is repeated at a greater length, the shorter is returned.

    Returns:
        A Run, with mean times and tables of stations, hours and vehicles.

    Raises:
        InputError: If an argument is wrong, or the run would simulate over 200 million vehicles.
        TimeLimit: If no run had finished in time.

    >>> import evlab
    >>> day = [0.2] * 7 + [1.0] * 12 + [0.2] * 5
    >>> run = evlab.simulate(evlab.examples.corridor().replace(profile=day), "informed", days=2)
    >>> power = run.hours.groupby("hour")["power"].sum()
    >>> bool(power[15] > 3 * power[4])
    True
    """
    checked_scenario(scenario)
    choice("charge_times", charge_times, ("planned", "exponential"))
    if days is not None:
        if duration is not None:
            raise InputError("days and duration both say how long to measure: give only one.")
        duration = DAY * number("days", days, positive=True)
    lengths = {"duration": duration, "warmup": warmup, "window": window, "sample": sample}
    free = {name for name, value in lengths.items() if value is None}
    minutes = number("duration", 1 if duration is None else duration, positive=True)
    settings = RunSettings(
        policy=f"{policy.optimum} optimum" if isinstance(policy, Flow) else policy,
        seed=count("seed", seed, at_least=0),
        replications=count("replications", replications),
        duration=minutes,
        warmup=number("warmup", 0 if warmup is None else warmup),
        window=number("window", 1 if window is None else window, positive=True),
        sample=number("sample", 1 if sample is None else sample, positive=True, at_most=1),
        initial=_checked_initial(initial),
        charge_times=charge_times,
        days=minutes / DAY if days or scenario.profile else None,
        refresh=number("refresh", refresh),
    )
    threads = None if threads is None else count("threads", threads)
    with Deadline("Simulating", time_limit, progress=progress) as deadline:
        try:
            with Workers(deadline.check).in_use():
                drivers = _policy(scenario, policy, settings, deadline.part(strict=True))
            run = simulated(drivers, settings, free, deadline, threads)
        except Stopped as stop:
            raise TimeLimit(f"The simulation was stopped by {stop}. Lower days or replications.") from None
    for caveat in run.caveats.values():
        warn(" ".join(caveat).strip())
    return replace(run, _tally=replace(run._tally, progress=progress))


def simulated(
    policy: Policy,
    settings: RunSettings,
    free: Collection[str],
    deadline: Deadline,
    threads: int | None = None,
) -> Run:
    """A run under the caller's own deadline, which may raise Stopped. It warns of nothing.

    `free` names the settings, of "duration", "warmup", "window" and "sample", that are still to be chosen.
    """
    threads = threads or vars(numba.config)["NUMBA_NUM_THREADS"]
    tally, queues = settled_run(policy, settings, free, threads, deadline)
    if not tally.totals["vehicles"].any():
        mend = "Raise days." if settings.days else "Raise duration."
        raise InputError(f"No vehicle set off in the {tally.settings.duration:g} minutes measured. {mend}")
    run = Run(policy.scenario, tally.settings, tally)
    run.caveats.update(caveats_of(tally, queues, run.stranded_share))
    return run


def _checked_initial(initial: Any) -> tuple[float, float] | None:
    if initial is None:
        return None
    if np.shape(initial) != (2,):
        raise InputError(f"initial must be (low, high), as fractions of the battery, not {initial!r}.")
    low, high = sorted(number("Each fraction in initial", value, at_most=1) for value in initial)
    return low, high


def _policy(scenario: Scenario, policy: str | Flow, settings: RunSettings, deadline: Deadline) -> Policy:
    if not isinstance(policy, Flow):
        choice("policy", policy, NAMES)
        return named_policy(policy, scenario, deadline, random_charge=bool(settings.initial))
    if settings.initial:
        raise InputError(
            "An assignment's plans rest on each vehicle's own initial charge: leave out initial."
        )
    check_same_places("policy", scenario, policy)
    if _what_plans_rest_on(policy.scenario) != _what_plans_rest_on(scenario):
        raise InputError(
            "policy was assigned for other demand, vehicles or charging speeds. Assign this one."
        )
    return assigned_policy(settings.policy, scenario, policy._solution, policy._times)


def _what_plans_rest_on(scenario: Scenario) -> tuple[object, ...]:
    """Plugs, grids, rooms, prices, road speeds and the profile may change under a plan; these may not."""
    trips = trips_of(scenario)
    energies = [scenario.network.energies(vehicle).tobytes() for vehicle in scenario.vehicles]
    speeds = [kind_of(charger.replace(grid=None)) for charger in scenario.chargers]  # a grid limit may change
    return scenario.vehicles, energies, speeds, *(part.tobytes() for part in astuple(trips))
