"""Roads and first-come plugs in SimPy: a check that shares no code with the event kernels, and their peer."""

from collections import deque

import numpy as np
import pandas as pd
import simpy


def steps_of(plans, row):
    """A plan as a list of arcs, with (charger, minutes) for each stop."""
    steps = plans.arcs[plans.first_arc[row] : plans.first_arc[row + 1]].tolist()
    for stop in plans.stops[plans.first_stop[row] : plans.first_stop[row + 1]][::-1]:
        steps.insert(stop["after"], (int(stop["charger"]), float(stop["minutes"])))
    return steps


def simulate(scenario, arrivals, window):
    """For each (time, steps) of `arrivals`, the minutes of driving, charging and waiting."""
    network, clock, results = scenario.network, simpy.Environment(), []
    columns = network.time, network.capacity, network.background, network.b, network.power
    arcs = list(zip(*(column.tolist() for column in columns), strict=True))
    entries, law, jam = [deque() for _ in arcs], network.law, 0.95 * network.law.pole
    plugs = [simpy.Resource(clock, count) for count in scenario.stations.plugs.tolist()]

    def vehicle(steps, minutes):
        for step in steps:
            if isinstance(step, tuple):
                with plugs[step[0]].request() as turn:
                    came = clock.now
                    yield turn
                    minutes[2] += clock.now - came
                    minutes[1] += step[1]
                    yield clock.timeout(step[1])
                continue
            (time, capacity, background, b, power), recent = arcs[step], entries[step]
            if capacity < float("inf"):
                while recent and recent[0] <= clock.now - window:
                    recent.popleft()
                time *= law.slowdown(min((background + 60 * len(recent) / window) / capacity, jam), b, power)
                recent.append(clock.now)
            minutes[0] += time
            yield clock.timeout(time)

    def source():
        for time, steps in arrivals:
            yield clock.timeout(max(time - clock.now, 0))
            results.append([0.0, 0.0, 0.0])
            clock.process(vehicle(steps, results[-1]))

    clock.process(source())
    clock.run()
    return results


def replay(run):
    """The measured vehicles of a run's first replication, as `arrivals`."""
    log, plans = np.sort(run._tally.records()[0][0], order="departure"), run._tally.policy.plans
    steps = {row: steps_of(plans, row) for row in np.unique(log["stream"]).tolist()}
    return [(time, steps[row]) for time, row in log[["departure", "stream"]].tolist()]


def visits_under(flow, minutes, warmup, seed):
    """Poisson arrivals on an assignment's plans that stop, with its road times. Returns the visits measured.

    Of evlab it uses only the flow's tables.
    """
    rng, clock, visits = np.random.default_rng(seed), simpy.Environment(), []
    plugs = [simpy.Resource(clock, count) for count in flow.stations["plugs"]]
    times = flow.arcs["time"].to_numpy()

    def vehicle(legs):
        for driving, stop in legs:
            yield clock.timeout(driving)
            with plugs[stop.charger].request() as turn:
                came = clock.now
                yield turn
                if warmup <= came < warmup + minutes:
                    visits.append((stop.charger, clock.now - came))
                yield clock.timeout(stop.minutes)

    def source(route):
        reached = np.append(0, times[list(route.arcs)].cumsum())[[stop.leg for stop in route.stops]]
        legs = list(zip(np.diff(reached, prepend=0).tolist(), route.stops, strict=True))
        while (gap := rng.exponential(60 / route.flow)) < warmup + minutes - clock.now:
            yield clock.timeout(gap)
            clock.process(vehicle(legs))

    for route in flow.routes.itertuples():
        if route.stops and route.flow > 0:
            clock.process(source(route))
    clock.run()
    return pd.DataFrame(visits, columns=["charger", "wait"])
