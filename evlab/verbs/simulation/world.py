"""One replication's roads and plugs, and what a vehicle does on them."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import simpy

from evlab.model import Scenario
from evlab.model.tables import Floats

JAM = 0.95  # a measured flow counts as at most this part of the flow at which an arc stands still


class Charge(NamedTuple):
    """A step of a journey: plug in."""

    charger: int
    kwh: float
    minutes: float


class Strand(NamedTuple):
    """A step of a journey: give up."""

    reason: str


Step = int | Charge | Strand  # an integer is an arc to drive


@dataclass(slots=True)
class Journey:
    """One vehicle's record."""

    trip: int
    departure: float
    weight: float
    initial: float
    driving_time: float = 0.0
    charging_time: float = 0.0
    waiting_time: float = 0.0
    arcs: list[int] = field(default_factory=list)
    visits: list[tuple[int, float, float, float]] = field(default_factory=list)  # charger, kWh, wait, minutes
    stranded: str = ""


class World:
    """An arc takes the law's time at its rate of entries over the last `window` minutes."""

    def __init__(self, scenario: Scenario, unseen: Floats, window: float, stretch: Iterator[float]) -> None:
        """`unseen` is steady flow that is not simulated. `stretch` gives a factor for each charge time."""
        network = scenario.network
        self.clock = simpy.Environment()
        self.window, self.stretch, self.law = window, stretch, network.law
        columns = [network.time, network.capacity, network.background + unseen, network.b, network.power]
        self.arcs = np.transpose(columns).tolist()
        self.entries: list[deque[tuple[float, float]]] = [deque() for _ in self.arcs]  # when, and how many
        self.entered = [0.0] * len(self.arcs)
        self.plugs = [simpy.Resource(self.clock, plugs) for plugs in scenario.stations.plugs.tolist()]
        self.top_ratio = JAM * self.law.pole

    def travel(
        self, journey: Journey, steps: Iterable[Step], vehicles: float
    ) -> Generator[simpy.Event, Any, None]:
        """The process of one vehicle, which counts as this many in the traffic."""
        clock = self.clock
        for step in steps:
            if isinstance(step, Strand):
                journey.stranded = step.reason
                return
            if isinstance(step, Charge):
                with self.plugs[step.charger].request() as turn:
                    queued = clock.now
                    yield turn
                    wait, minutes = clock.now - queued, step.minutes * next(self.stretch)
                    yield clock.timeout(minutes)
                journey.waiting_time += wait
                journey.charging_time += minutes
                journey.visits.append((step.charger, step.kwh, wait, minutes))
            else:
                minutes = self._enter(step, vehicles)
                journey.driving_time += minutes
                journey.arcs.append(step)
                yield clock.timeout(minutes)

    def _enter(self, arc: int, vehicles: float) -> float:
        time, capacity, steady, b, power = self.arcs[arc]
        if capacity == np.inf:
            return time
        entries, now = self.entries[arc], self.clock.now
        while entries and entries[0][0] <= now - self.window:
            self.entered[arc] -= entries.popleft()[1]
        ratio = (steady + 60 * max(self.entered[arc], 0) / self.window) / capacity
        entries.append((now, vehicles))
        self.entered[arc] += vehicles
        return time * self.law.slowdown(min(ratio, self.top_ratio), b, power)
