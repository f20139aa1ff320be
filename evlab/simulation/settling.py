"""How long queues take to forget that they began empty, and so how long a run must be.

In heavy traffic the work at a station is a reflected Brownian motion, with a drift of `1 − ρ` and a variance
of `σ² = λ·E[S²] / c²` a minute, for visits of length S at rate λ to c plugs. Its *settling time* (relaxation
time) is `τ = 2σ² / (1 − ρ)²`; see Whitt, "Planning queueing simulations", Management Science 35, 1989. Its
waits then have a variance of `σ²·τ / 8`. A waiting room, or drivers who go elsewhere, hold that variance down
and shorten τ with it, so τ is the lesser of the two estimates.
"""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.simulation.blueprint import DAY, RunSettings, hours_of, spread_of
from evlab.simulation.policies import Policy
from evlab.simulation.tally import Tally, replicate

WINDOW_VEHICLES = 600  # the default window holds this many on a typical arc at capacity
MEASURED_VEHICLES = 3000  # the default duration brings at least this many
PASSING_VEHICLES = 10_000  # by default, so many that never stop are simulated in a replication or in 6 hours
MOST_BY_DEFAULT = 600_000  # vehicles that may stop, up to which a replication is lengthened for its queues
WARMUP, DURATION = (2, 3), (50, 150)  # settling times: the least by default, and what is then chosen
BUSY, CRITICAL = 0.75, 0.9  # utilisations from which the duration is lengthened, and warned of


class Queues(NamedTuple):
    """By charger."""

    utilisation: Floats  # of its plugs or its grid limit, whichever is the fuller, by the work offered
    settling: Floats  # minutes
    endless: Flags
    backlog: Floats  # minutes that a peak may take to clear

    def unsettled(self, settings: RunSettings) -> Flags:
        """Where the empty start may still show, or too little is measured for an interval to hold."""
        warmup, duration = settings.warmup, settings.duration
        biased = (warmup < WARMUP[0] * self.settling) & (duration < 20 * self.settling)
        brief = (self.utilisation >= CRITICAL) & (duration < 10 * self.settling)
        return (biased | brief | (warmup < self.backlog)) & ~self.endless


def settled_run(
    policy: Policy, settings: RunSettings, free: Collection[str], threads: int, deadline: Deadline
) -> tuple[Tally, Queues]:
    """Simulate, choosing the lengths that are `free`. If queues prove slower, it is run again, longer."""
    settings, planned = _least_lengths(policy, settings, free), _planned_queues(policy, settings)
    if "sample" in free and not policy.known_paths:  # a longer run must not make their traffic noisier
        settings, free = _sampled(policy, settings), set(free) - {"sample"}
    if planned:
        settings = _lengthened(policy, settings, free, planned)

    def run() -> tuple[Tally, Queues]:
        tally = replicate(
            policy, _sampled(policy, settings) if "sample" in free else settings, threads, deadline
        )
        queues = _measured_queues(tally)
        return tally, planned._replace(backlog=queues.backlog) if planned else queues

    tally, queues = run()
    with suppress(Stopped):  # the shorter run is then the answer, and its caveats say what has not settled
        while (longer := _lengthened(policy, settings, free, queues)) != settings:
            settings = longer
            tally, queues = run()
    return tally, queues


def _rates(policy: Policy) -> tuple[float, float]:
    """Vehicles a minute, on average: those that may stop, and those that pass."""
    factor = float(np.mean(policy.scenario.profile or 1)) / 60
    return factor * policy.rate[~policy.passing].sum(), factor * policy.rate[policy.passing].sum()


def _least_lengths(policy: Policy, settings: RunSettings, free: Collection[str]) -> RunSettings:
    """The lengths that would do if there were no queues."""
    capacity = policy.scenario.network.capacity
    window, warmup, duration = settings.window, settings.warmup, settings.duration
    if "window" in free:  # a longer one would blur the hours
        typical = np.median(capacity[capacity < np.inf]) if (capacity < np.inf).any() else np.inf
        window = 60.0 if policy.scenario.profile else float(max(60, 60 * WINDOW_VEHICLES / typical))
    if "warmup" in free:
        warmup = window + 2 * policy.long_trip
    if "duration" in free:
        stopping, passing = _rates(policy)
        counted = max(stopping, (stopping + passing) / 100) if policy.known_paths else stopping + passing
        duration = max(120.0, MEASURED_VEHICLES / counted)
    return _with_lengths(policy.scenario, settings._replace(window=window), free, warmup, duration)


def _with_lengths(
    scenario: Scenario, settings: RunSettings, free: Collection[str], warmup: float, duration: float
) -> RunSettings:
    """In a run by days, a warm-up of our choosing is whole days, and a duration whole cycles."""
    if settings.days is None:
        return settings._replace(warmup=float(warmup), duration=float(duration))
    cycle = 60.0 * len(scenario.profile or range(24))
    warmup = DAY * math.ceil(warmup / DAY) if "warmup" in free else warmup
    duration = cycle * math.ceil(duration / cycle) if "duration" in free else duration
    return settings._replace(warmup=warmup, duration=duration, days=duration / DAY)


def _sampled(policy: Policy, settings: RunSettings) -> RunSettings:
    most = PASSING_VEHICLES * (1 if policy.known_paths else 5)  # a sample that stands alone needs more
    minutes = DAY / 4 if settings.days else settings.warmup + settings.duration
    return settings._replace(sample=float(most / max(_rates(policy)[1] * minutes, most)))


def _lengthened(policy: Policy, settings: RunSettings, free: Collection[str], queues: Queues) -> RunSettings:
    warmup, duration = settings.warmup, settings.duration
    settling, (stopping, passing) = queues.settling, _rates(policy)
    # No length settles an endless queue. But drivers who plan again let one grow only so far.
    if not stopping or (queues.endless.any() and policy.name not in ("informed", "divert")):
        return settings
    effort = 1 + len(policy.times) / 5 * policy.streams["asks"].any()  # a search costs by the network's size
    most = MOST_BY_DEFAULT / effort / (stopping + passing * settings.sample * (not policy.known_paths))
    backlog = queues.backlog[~queues.endless].max(initial=0)
    if "warmup" in free and warmup < max(WARMUP[0] * settling.max(initial=0), backlog):
        warmup = max(
            warmup, backlog, min(WARMUP[1] * settling.max(), max(most / 4, duration * bool(settings.days)))
        )
    slowest = settling[queues.utilisation >= BUSY].max(initial=0)
    if "duration" in free and duration < DURATION[0] * slowest:
        duration = max(duration, min(DURATION[1] * slowest, most))
    return _with_lengths(policy.scenario, settings, free, warmup, duration)


def _planned_queues(policy: Policy, settings: RunSettings) -> Queues | None:
    """The queues, if every stop is known in advance."""
    if policy.searches or not policy.fixed.all():
        return None
    scenario, stops = policy.scenario, policy.plans.stops
    rate = np.repeat(policy.rate[: len(policy.plans.trip)], np.diff(policy.plans.first_stop))
    rate = rate * np.mean(scenario.profile or 1) / 60
    squares = (1 + spread_of(scenario, settings)) * stops["minutes"] ** 2
    each = stops["minutes"], squares, stops["departure"] - stops["arrival"]
    sums = [np.bincount(stops["charger"], rate * part, len(scenario.chargers)) for part in each]
    work, squares, kwh = np.array(sums, float)
    utilisation, settling = _brownian(scenario, work, squares, kwh, np.inf)
    return Queues(utilisation, settling, utilisation >= 1, np.zeros(len(work)))


def _measured_queues(tally: Tally) -> Queues:
    scenario, settings = tally.policy.scenario, tally.settings
    total = {name: tally.hours[name].sum(axis=(0, 2)) for name in tally.hours.dtype.names or ()}
    visits, minutes = np.maximum(total["visits"], 1), settings.duration * settings.replications
    variance = np.maximum(total["lost_squared"] / visits - (total["lost"] / visits) ** 2, 0)
    work, squares, kwh = (total[name] / minutes for name in ("work", "work_squared", "kwh"))
    utilisation, settling = _brownian(scenario, work, squares, kwh, variance)
    cycle, stations = 60 * hours_of(scenario, settings), scenario.stations
    endless = (utilisation > 1.02) & np.isinf(stations.plugs + stations.room) & (settings.duration >= cycle)
    backlog = np.minimum(4 * tally.hours["longest"].max(axis=(0, 2)), cycle) * bool(scenario.profile)
    return Queues(utilisation, settling, endless, backlog)


def _brownian(
    scenario: Scenario, work: Floats, squares: Floats, kwh: Floats, variance: Floats | float
) -> tuple[Floats, Floats]:
    """Utilisations and settling times, from a minute's sums of visit lengths, their squares and kWh."""
    stations = scenario.stations
    with np.errstate(all="ignore"):  # for chargers with no visits, no limits or no end to their queue
        plugs = np.fmin(stations.plugs, stations.grid * stations.efficiency * work / (60 * kwh))
        utilisation, noise = work / plugs, squares / plugs**2
        settling = np.fmin(2 * noise / np.maximum(1 - utilisation, 0) ** 2, 8 * variance / noise)
    return utilisation, np.where(noise > 0, settling, 0)
