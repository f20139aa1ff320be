"""Each station's wait by the hour, for any number of plugs, without a simulation.

Arrivals follow the profile, as much later as each plan reaches the station. The queue is solved as M(t)/M/c,
which is exact for exponential visits. Other visits S are replaced by exponential ones that bring the same
work and last `E[S²] / (2·E[S])`. That keeps the lag of the load (Eick, Massey and Whitt, Operations Research
41, 1993), the backlog of an overload, and with Kimura's correction the steady wait of `FirstCome`.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from evlab.core.deadline import Deadline
from evlab.core.model import FirstCome, Scenario
from evlab.core.model.charger import MOST_PLUGS
from evlab.core.model.queue import IDLE, Usage, effective_visit
from evlab.core.model.tables import Floats, Ints
from evlab.core.results.flow import Flow, solved_flow
from evlab.simulation.kernels.forward import periodic_means

PLAIN_GAP, ROUGH_GAP = 1e-8, 1e-3  # that of `assign` by default, and one that a large network can reach
LARGE = 5_000_000  # origins times arcs, from which a network is large
SLOTS = 6  # an hour is cut into so many, in each of which arrivals are steady
FULL = 0.999  # a station that is so busy on average has a queue with no end


def reference_scenario(scenario: Scenario) -> Scenario:
    """The scenario whose steady hour drivers plan for: itself, or its busiest hour if no factor reaches 1."""
    if (peak := max(scenario.profile or [1])) >= 1:
        return scenario
    return scenario.scaled(demand=peak).replace(profile=[factor / peak for factor in scenario.profile or ()])


def is_large(scenario: Scenario) -> bool:
    """Whether an assignment to the default gap would take many minutes."""
    return len(np.unique(scenario.origins)) * len(scenario.network.tail) >= LARGE


def reference_gap(scenario: Scenario) -> float:
    """The gap of the reference flow. It goes by the size of the network, and by no caller's choice."""
    return ROUGH_GAP if is_large(scenario) else PLAIN_GAP


def reference_flow(scenario: Scenario, deadline: Deadline | None = None) -> Flow:
    """The flow on whose plans worst-hour waits are stated: that of a plain `assign`, from a cold start.

    Stations with no queue in the steady hour can tie, and a solver's gap and start then decide how they share
    the trips. A peak magnifies that choice, so it is made in one way, which depends on the scenario alone.
    """
    steady, gap = reference_scenario(scenario), reference_gap(scenario)
    return solved_flow(steady, "user", deadline or Deadline(), gap=gap, drop=True)


class Hours(NamedTuple):
    """One station's means, by hour of arrival. Without a profile there is one hour."""

    wait: Floats  # minutes in the queue, and those by which the visit is `slowed`
    slowed: Floats  # by the grid limit
    load: Floats  # busy plugs
    power: Floats  # kW from the grid
    overflow: Floats  # the share of arrivals that find every waiting place taken


class QueueEstimate:
    """The queues of a flow's stations, if drivers keep to its plans whatever the plugs.

    Nobody gives up, and nobody leaves a full waiting room, so a station cannot look good by losing its
    drivers. A wait is infinite where the plugs or the grid limit cannot keep up over the whole cycle.

    Attributes:
        draw: By station, the most kW that one vehicle takes from the grid.
    """

    def __init__(self, flow: Flow, deadline: Deadline | None = None) -> None:
        self.flow, self.scenario, self.deadline = flow, flow.scenario, deadline or Deadline()
        self._grid, efficiency = self.scenario.stations.grid, self.scenario.stations.efficiency
        plans, stops = flow._solution.plans, flow._solution.plans.stops
        charged = flow._solution.flow[owners(plans.first_stop)] * (stops["departure"] - stops["arrival"])
        kwh = np.bincount(stops["charger"], charged, len(efficiency)) / efficiency
        self._kw = 60 * kwh / np.maximum(flow._usage.minutes, IDLE)  # the mean at a busy plug
        paces = [
            min((step[2] for car in self.scenario.vehicles for step in charger.steps(car)), default=math.inf)
            for charger in self.scenario.chargers
        ]
        self.draw: Floats = 60 / np.array(paces) / efficiency
        self._known: dict[tuple[int, float], Hours] = {}

    def hours(self, station: int, plugs: float) -> Hours:
        """One station with so many plugs, which may be infinite."""
        if (station, plugs) not in self._known:
            self.deadline.tick()
            self._known[station, plugs] = self._solved(station, plugs)
        return self._known[station, plugs]

    def wait(self, station: int, plugs: float) -> float:
        """One station's mean wait in its worst hour."""
        return float(self.hours(station, plugs).wait.max())

    def worst(self, plugs: Sequence[float] | Floats | Ints | None = None) -> Floats:
        """Each station's mean wait in its worst hour, by default with the scenario's plugs."""
        plugs = self.scenario.stations.plugs if plugs is None else plugs
        return np.array([self.wait(station, count) for station, count in enumerate(plugs)])

    def fewest(self, station: int, target: float, least: int = 1) -> int:
        """The fewest plugs, from `least` up, that keep a station's worst hour within the target.

        Where the grid limit rules that out, it is those with the shortest wait.
        """
        if (present := self.scenario.stations.plugs[station]) < math.inf:  # the answer is often that, or next
            for plugs in range(max(int(present), least), int(present) + 2):
                if self.wait(station, plugs) <= target:
                    if plugs == least or self.wait(station, plugs - 1) > target:
                        return plugs
                    break
        offered, fed = self._offered[station], self._grid[station] / max(self._kw[station], IDLE)
        enough, too_few = max(math.ceil(min(offered.max(), fed)), least), max(int(offered.mean()), least - 1)
        while (wait := self.wait(station, enough)) > target:
            more = min(enough + 1 + int(math.sqrt(enough) / 4), MOST_PLUGS)
            if more == enough or (enough >= fed and self.wait(station, more) >= 0.99 * wait):
                return enough
            too_few, enough = enough, more
        return bisect_left(
            range(enough),
            True,
            min(too_few + 1, enough),
            key=lambda plugs: self.wait(station, plugs) <= target,
        )

    def table(self) -> pd.DataFrame:
        """A row for each `charger` and `hour`, with its `visits` and the columns of `Hours`."""
        each = [self.hours(station, plugs) for station, plugs in enumerate(self.scenario.stations.plugs)]
        offered, (minutes, visits, _) = self._by_hour(self._offered), self.flow._usage
        charger, hour = np.indices(offered.shape).reshape(2, -1)
        return pd.DataFrame(
            {
                "charger": charger,
                "node": self.flow.stations["node"].to_numpy()[charger],
                "hour": hour,
                "visits": (60 * offered * (visits / np.maximum(minutes, IDLE))[:, None]).ravel(),
                **{name: np.ravel([getattr(own, name) for own in each]) for name in Hours._fields},
            }
        )

    @cached_property
    def _offered(self) -> Floats:
        """By station and slot of the cycle, the plugs that its arrivals would keep busy in the long run."""
        flow, profile = self.flow, self.scenario.profile
        if profile is None:
            return flow._usage.minutes[:, None] / 60
        plans, slots = flow._solution.plans, SLOTS * len(profile)
        stops, plan = plans.stops, owners(plans.first_stop)
        driven, first = np.append(0, flow._times[plans.arcs].cumsum()), plans.first_arc[plan]
        stopped = stops["minutes"].cumsum() - stops["minutes"]
        minutes = driven[first + stops["after"]] - driven[first] + stopped - stopped[plans.first_stop[plan]]
        lag, late = np.divmod(np.nan_to_num(minutes, posinf=0) * SLOTS / 60, 1)
        by_lag, load = np.zeros((len(self.draw), slots)), flow._solution.flow[plan] * stops["minutes"] / 60
        for whole, part in ((lag, 1 - late), (lag + 1, late)):
            np.add.at(by_lag, (stops["charger"], whole.astype(int) % slots), load * part)
        offered = np.fft.irfft(np.fft.rfft(by_lag) * np.fft.rfft(np.repeat(profile, SLOTS)), slots)
        return np.where(offered > IDLE, offered, 0)  # that circular convolution leaves rounding errors

    def _by_hour(self, by_slot: Floats) -> Floats:
        hours = len(self.scenario.profile or [1])
        return by_slot.reshape(*by_slot.shape[:-1], hours, by_slot.shape[-1] // hours).mean(axis=-1)

    def _solved(self, station: int, plugs: float) -> Hours:
        scenario, offered, kw = self.scenario, self._offered[station], self._kw[station]
        minutes, visits, squares = usage = [float(part[station]) for part in self.flow._usage]
        grid, room = self._grid[station], scenario.stations.room[station]
        weight, capacity = self._by_hour(offered), min(plugs, grid / max(kw, IDLE))
        if minutes < IDLE or not offered.any():
            return Hours(*np.zeros((5, len(weight))))
        steady, limited = np.zeros(1), plugs * self.draw[station] > grid + 1e-6
        if scenario.profile is None:  # the scenario's own law, so that this agrees with an assignment
            waits = scenario.queue_law.waits(Usage(*np.array(usage)[:, None]), np.array([float(plugs)]))
            steady = waits.a_minute * minutes / visits + waits.a_visit
            if not limited and math.isinf(room):
                return Hours(steady, 0 * weight, weight, kw * weight, 0 * weight)
        if offered.mean() >= FULL * capacity:
            endless = math.inf, math.inf if capacity < plugs else 0, plugs, kw * capacity, room < math.inf
            return Hours(*np.outer(endless, np.ones(len(weight))))

        squares *= 1 + (scenario.queue or FirstCome()).spread
        visit, residual = minutes / visits, squares / (2 * minutes)
        state = np.arange(_states(offered, capacity, 60 / SLOTS / residual) + 1.0)
        busy = np.minimum(state, plugs)
        working = self._at_full_power(station, busy) if limited else busy
        ahead = np.maximum(state + 1 - plugs, 0)[:-1]
        # What an arrival meets in each state, and what the station then does.
        met = [ahead / working[1:], visit * (busy[1:] / working[1:] - 1), busy[:-1], kw * working[:-1]]
        full = np.clip(ahead - room * visit / residual, 0, 1)
        values = np.column_stack([state[:-1], *met, full])
        logs = np.append(0, np.log(offered.mean() / working[1:-1]).cumsum())
        chance = np.exp(logs - logs.max())
        chance /= chance.sum()  # the steady state at the mean load
        means = (chance @ values)[None]
        if scenario.profile:
            pace = 60 / SLOTS / residual
            means = periodic_means(pace * offered, pace * working[:-1], chance, values)

        _, queued, slowed, load, power, overflow = means.T.clip(0)
        # Kimura's correction is taken at the load that those who wait meet.
        waiting = offered * queued
        met_load = self._by_hour(waiting * load) / np.maximum(self._by_hour(waiting), 1e-300)
        scaled = np.outer(np.maximum(60 * met_load / minutes, 1e-6), [minutes, visits, squares]).tolist()
        lengths = [effective_visit(m, v, s, min(plugs, len(state)))[0] for m, v, s in scaled]
        by_arrival = self._by_hour(offered * np.array([queued, slowed, overflow])) / np.maximum(weight, IDLE)
        queued, slowed, overflow = by_arrival
        wait = np.maximum(queued * lengths + slowed, steady)
        return Hours(wait, slowed, self._by_hour(load), self._by_hour(power), overflow)

    def _at_full_power(self, station: int, busy: Floats) -> Floats:
        """How many vehicles at full power the grid limit is worth, when so many plugs are busy.

        What a vehicle wants varies along its curve, and the sum over all is taken as normal.
        """
        flow, charger, kw = self.flow, self.scenario.chargers[station], self._kw[station]
        plans, squares = flow._solution.plans, 0.0
        here = plans.stops["charger"] == station
        stops, plan = plans.stops[here], owners(plans.first_stop)[here]
        for kind, vehicle in enumerate(self.scenario.fleet):
            rate = flow._solution.flow[plan] * (flow._fleet_rows[plan] == kind)
            for low, high, pace in charger.steps(vehicle):
                kwh = rate @ (stops["departure"].clip(low, high) - stops["arrival"].clip(low, high))
                squares += kwh * 3600 / pace / charger.efficiency**2  # kW squared, times minutes
        deviation = np.sqrt(busy * max(squares / flow._usage.minutes[station] - kw**2, 0)) + IDLE
        z = (busy * kw - self._grid[station]) / deviation
        short = deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
        short[busy * self.draw[station] <= self._grid[station]] = 0
        return np.maximum.accumulate(busy - short / kw)


def _states(offered: Floats, capacity: float, pace: float) -> int:
    """The most vehicles that a station may hold: its peak load, a peak's backlog, and their random tails."""
    excess = np.tile(pace * (offered - min(capacity, offered.max())), 2).cumsum()
    backlog = (excess - np.minimum.accumulate(excess)).max()
    noise = 8 * math.sqrt(offered.max() + pace * offered[offered > 0.8 * capacity].sum())
    return int(offered.max() + backlog + noise + 20 / (1 - offered.mean() / capacity))


def owners(first: Ints) -> Ints:
    """The plan of each arc or stop, given where each plan's begin."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))
