"""Running all replications, on threads, and what is kept of them."""

from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Event, Lock

import numpy as np
from numpy.typing import NDArray

from evlab.core.deadline import Deadline
from evlab.core.errors import InputError
from evlab.core.kernels.heap import Records
from evlab.core.model.tables import Floats
from evlab.simulation.blueprint import Blueprint, RunSettings, hours_of
from evlab.simulation.departures import ProfileClock
from evlab.simulation.kernels.state import HOUR, SERVICE, TOTALS, WAIT_BINS
from evlab.simulation.policies import Policy
from evlab.simulation.replication import Replication

MOST_VEHICLES = 200_000_000  # simulated, in all replications
MOST_RECORDS = 20_000_000  # of single vehicles, and of a charger's hour in a replication
MOST_CHARGER_HOURS = 2_000_000_000  # simulated, in all replications
FEW_RECORDS = 500_000  # so many are kept from a steady run unasked, which is quicker than running it again


@dataclass(frozen=True)
class Tally:
    """The sums of a simulation, and how to run it again."""

    policy: Policy
    settings: RunSettings
    threads: int
    totals: Records  # by replication
    service: Records  # by replication and hour
    hours: Records  # by replication, charger and hour
    waits: NDArray[np.int32]  # by charger, hour and bin
    capped: Floats  # by arc: measured vehicles that met the cap on a jam
    passed: Floats  # by hour and arc: the vehicles that entered, if they were counted
    logs: list[tuple[Records, Records] | None]  # by replication: its journeys and their paths, if kept
    progress: bool = False

    def records(self) -> list[tuple[Records, Records]]:
        """The logs. If they were not kept, the same random numbers are run again."""
        return [log for log in (self.logs if self.logs[0] else self.again(recording=True).logs) if log]

    def again(self, **kept: bool) -> "Tally":
        """Run the same random numbers again, to keep what would have slowed the first run."""
        with Deadline("Simulating", progress=self.progress) as deadline:
            return replicate(self.policy, self.settings, self.threads, deadline, **kept)


def replicate(
    policy: Policy,
    settings: RunSettings,
    threads: int,
    deadline: Deadline,
    *,
    recording: bool = False,
    counting: bool = False,
) -> Tally:
    """Run the replications. Each has its own random numbers, so the number of threads changes nothing.

    Raises:
        Stopped: At the deadline.
    """
    count, shape = settings.replications, (len(policy.scenario.chargers), hours_of(policy.scenario, settings))
    measured = _checked_size(policy, settings, recording=recording)
    recording |= not settings.days and measured < FEW_RECORDS
    blueprint = Blueprint(policy, settings, recording * (measured / count + 1), deadline.part(strict=True))
    tally = Tally(
        policy,
        settings,
        threads,
        totals=np.zeros(count, TOTALS),
        service=np.zeros((count, blueprint.hours), SERVICE),
        hours=np.zeros((count, *shape), HOUR),
        waits=np.zeros((*shape, WAIT_BINS), np.int32),
        capped=np.zeros(len(policy.times)),
        passed=np.zeros((blueprint.hours * counting, len(policy.times))),
        logs=[None] * count,
    )
    done, stop, adding = np.zeros(count), Event(), Lock()

    def run(number: int) -> None:
        replication = begun.pop(number, None) or Replication(blueprint, number, counting=counting)
        while not stop.is_set() and replication.advance():
            done[number] = replication.done
        world, done[number] = replication.world, 1
        tally.totals[number], tally.hours[number] = world.totals[0], world.sites.hours
        tally.service[number] = world.service
        if blueprint.recording:
            tally.logs[number] = (
                world.log[: world.clock["logged"][0]],
                world.paths[: world.clock["links"][0]],
            )
        with adding:  # these sums are exact, and so the same in any order
            tally.waits[:] += world.sites.waits
            tally.capped[:] += world.roads.arcs["capped"]
            tally.passed[:] += np.round(world.roads.passed * 1024) / 1024

    # Only the main thread hears Ctrl-C, so it takes the first step, in which kernels are compiled.
    begun = {0: Replication(blueprint, 0, counting=counting)}
    begun[0].advance(effort=0)
    with ThreadPoolExecutor(threads) as executor:
        try:
            waiting = {executor.submit(run, number) for number in range(count)}
            while waiting:
                finished, waiting = wait(waiting, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                deadline.report(f"{done.mean():.0%}")
                if waiting:
                    deadline.check()
        finally:
            stop.set()
            executor.shutdown(cancel_futures=True)
    return tally


def _checked_size(policy: Policy, settings: RunSettings, *, recording: bool) -> float:
    """Refuse a run that is too large. Returns how many vehicles it will measure."""
    demand, chargers = ProfileClock(policy.scenario), len(policy.scenario.chargers) + 10
    rate = float(policy.rate @ np.where(policy.passing, settings.sample, 1.0)) / 60 * settings.replications
    measured, hours = rate * demand.until(settings.duration), hours_of(policy.scenario, settings)
    ticks = settings.replications * (settings.warmup + settings.duration) / 60 * (hours > 1)
    sizes = [
        ("vehicles", measured - rate * demand.until(-settings.warmup), MOST_VEHICLES),
        ("records of single vehicles", measured * recording, MOST_RECORDS),
        ("hourly records of chargers", settings.replications * max(chargers * hours, 200), MOST_RECORDS),
        ("hours at chargers", ticks * chargers, MOST_CHARGER_HOURS),
    ]
    for what, size, most in sizes:
        if size > most:
            raise InputError(
                f"That is {size:,.0f} {what}, and the limit is {most:,}. "
                f"Lower {'days' if settings.days else 'duration'}, warmup, sample or replications."
            )
    return measured
