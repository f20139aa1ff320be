"""Roads and first-come plugs in SimPy: a check that shares no code with the event kernels, and their peer."""

from collections import deque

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
