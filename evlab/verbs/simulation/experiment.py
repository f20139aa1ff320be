"""Replications: their lengths, their arrivals, and what is recorded of them."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import repeat
from typing import Any

import numpy as np
import simpy

from evlab.errors import EvlabWarning, InputError, choice, count, listing, number
from evlab.model import Scenario
from evlab.model.scenario import checked_scenario
from evlab.model.tables import Floats
from evlab.results import Flow, Run
from evlab.results.run import Settings
from evlab.solvers.watch import Watch
from evlab.verbs.simulation.policies import FixedPlans, Policy, RoundRobin
from evlab.verbs.simulation.world import Journey, World

WINDOW_VEHICLES = 600  # the default window holds this many on a typical arc at capacity
MEASURED_VEHICLES = 3000  # the default duration brings this many
PASSING_VEHICLES = 10_000  # by default, at most this many that never stop are simulated in a replication
MOST_VEHICLES = 20_000_000  # in all replications


def simulate(
    scenario: Scenario,
    policy: str | Flow = "round_robin",
    *,
    seed: int = 0,
    replications: int = 5,
    duration: float | None = None,
    warmup: float | None = None,
    window: float | None = None,
    initial: tuple[float, float] | None = None,
    charge_times: str = "planned",
    sample: float | None = None,
    progress: bool = True,
) -> Run:
    """Send single vehicles through the network, in Poisson streams, with first-come queues at the plugs.

    Congestion is measured as a vehicle enters an arc: the flow in the congestion law is the number of others
    that entered in the last `window` minutes, as a rate, plus background. Under the paper's law that flow is
    capped at 95% of a jam. A short window adds noise, which a convex law turns into delay.

    Args:
        policy: "round_robin" at each node, charging just enough for the next arc; "shortest" for everyone's
            fastest plan on empty roads; or a result of `assign`, whose plans are drawn by their flows.
        seed: The same seed gives the same run.
        replications: Independent runs, whose means give the 95% interval.
        duration: Minutes during which the vehicles that set off are measured, to the end of their trips.
        warmup: Minutes before that. By default the window, plus twice the time that 95% of trips take.
        window: By default at least an hour, and long enough for 600 vehicles on an arc of median capacity.
        initial: (low, high): draw each initial charge uniformly between these fractions of the battery.
        charge_times: "planned", or "exponential" with the planned mean, as the M/M/c estimate assumes.
        sample: The part that is simulated of the vehicles that never stop. Results are weighted to match. By
            default that is 10,000 a replication at most, or 50,000 where paths are not known in advance.
        progress: Whether a run of more than a few seconds shows how far it is.
    """
    checked_scenario(scenario)
    choice("charge_times", charge_times, ("planned", "exponential"))
    seeds = np.random.SeedSequence(count("seed", seed, at_least=0)).spawn(count("replications", replications))
    initial = _checked_initial(initial)
    rule = _policy(scenario, policy, initial)
    name = policy if isinstance(policy, str) else f"{policy.optimum} optimum"
    settings = Settings(
        name, seed, len(seeds), *_lengths(rule, duration, warmup, window, sample), initial, charge_times
    )
    part = np.where(rule.passing, settings.sample, 1.0)
    if (total := rule.rate @ part / 60 * (settings.warmup + settings.duration) * len(seeds)) > MOST_VEHICLES:
        raise InputError(f"That is {total:,.0f} vehicles. Lower duration, warmup, sample or replications.")
    with closing(Watch("Simulating", progress=progress)) as watch:
        journeys = [
            _replicate(rule, settings, part, np.random.default_rng(each), watch, k)
            for k, each in enumerate(seeds)
        ]
    run = Run(scenario, settings, journeys)
    _warn(run, rule)
    return run


def _checked_initial(initial: Any) -> tuple[float, float] | None:
    if initial is None:
        return None
    if np.shape(initial) != (2,):
        raise InputError(f"initial must be (low, high), as fractions of the battery, not {initial!r}.")
    low, high = sorted(number("Each fraction in initial", value, at_most=1) for value in initial)
    return low, high


def _policy(scenario: Scenario, policy: str | Flow, initial: tuple[float, float] | None) -> Policy:
    if isinstance(policy, Flow):
        if initial:
            raise InputError(
                "An assignment's plans rest on each vehicle's own initial charge: leave out initial."
            )
        return FixedPlans(scenario, policy)
    choice("policy", policy, ("round_robin", "shortest"))
    if policy == "round_robin":
        return RoundRobin(scenario)
    return Policy(scenario) if initial else FixedPlans(scenario, None)


def _lengths(
    rule: Policy, duration: float | None, warmup: float | None, window: float | None, sample: float | None
) -> tuple[float, float, float, float]:
    """The duration, warm-up, window and sample, each as given or by default."""
    capacity = rule.scenario.network.capacity
    typical = np.median(capacity[capacity < np.inf]) if (capacity < np.inf).any() else np.inf
    window = number(
        "window", max(60, 60 * WINDOW_VEHICLES / typical) if window is None else window, positive=True
    )
    warmup = number("warmup", window + 2 * rule.minutes if warmup is None else warmup)
    everyone, passing = float(rule.rate.sum()) / 60, float(rule.rate @ rule.passing) / 60  # vehicles a minute
    if duration is None:
        stopping = max(everyone - passing, everyone / 100) if rule.known_paths else everyone
        duration = max(120.0, MEASURED_VEHICLES / stopping)
    duration = number("duration", duration, positive=True)
    if sample is None:
        most = PASSING_VEHICLES * (1 if rule.known_paths else 5)  # a sample that stands alone needs more
        sample = most / max(passing * (warmup + duration), most)
    return duration, warmup, window, number("sample", sample, positive=True, at_most=1)


def _replicate(
    rule: Policy, settings: Settings, part: Floats, rng: np.random.Generator, watch: Watch, replication: int
) -> list[Journey]:
    """One run's measured journeys. Arrivals go on after the last, so that it meets the same traffic."""
    scenario, end = rule.scenario, settings.warmup + settings.duration
    rate, horizon = rule.rate * part, end + rule.minutes
    departures = np.sort(rng.uniform(0, horizon, rng.poisson(rate.sum() / 60 * horizon)))
    streams = rng.choice(len(rate), len(departures), p=rate / rate.sum())
    levels = np.array([[car.start, car.reserve, car.battery] for car in scenario.vehicles] + [[np.nan] * 3])
    charge, reserve, battery = levels[rule.trips.vehicle[rule.trip[streams]]].T
    if settings.initial:
        charge = np.maximum(rng.uniform(*settings.initial, len(streams)) * battery, reserve)
    stretch: Iterator[float] = (
        iter(rng.exponential, None) if settings.charge_times == "exponential" else repeat(1.0)
    )
    world = World(scenario, rule.load(1 - part)[: len(scenario.network.time)], settings.window, stretch)
    rule.reset()
    measured: list[Journey] = []

    def arrivals() -> Generator[simpy.Event, Any, None]:
        rows = zip(departures.tolist(), streams.tolist(), charge.tolist(), strict=True)
        for turn, (departure, stream, initial) in enumerate(rows):
            yield world.clock.timeout(max(departure - world.clock.now, 0))
            journey = Journey(rule.trip[stream], departure, 1 / float(part[stream]), initial)
            vehicles = 1.0 if rule.known_paths else journey.weight
            world.clock.process(world.travel(journey, rule.steps(stream, initial), vehicles))
            if settings.warmup <= departure < end:
                measured.append(journey)
            if turn % 1000 == 0:
                watch.report(f"{(replication + departure / horizon) / settings.replications:.0%}")

    world.clock.process(arrivals())
    world.clock.run()
    return measured


def _warn(run: Run, rule: Policy) -> None:
    scenario, doubts = run.scenario, []
    if run.vehicles.empty:
        raise InputError(
            f"No vehicle set off in the {run.settings.duration:g} minutes measured. Raise duration."
        )
    if run.stranded_share:
        doubts.append(
            f"{run.stranded_share:.1%} of vehicles were stranded, and count in no mean: see run.stranded."
        )
    if rule.known_paths:
        offered = rule.load(np.ones(len(rule.rate)))[len(scenario.network.time) :] / 60
    else:
        offered = run.stations["load"].to_numpy()
    if full := [
        repr(scenario.chargers[row].node) for row in np.flatnonzero(offered >= scenario.stations.plugs)
    ]:
        doubts.append(f"The queues at {listing(full)} grow without end, so waits depend on the run's length.")
    for doubt in doubts:
        warnings.warn(doubt, EvlabWarning, stacklevel=3)
