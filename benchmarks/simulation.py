"""The simulation's speed, memory and honesty: python -m benchmarks.simulation [part ...]

The parts are divert, germany, simpy, intervals and estimates. Times are CPU seconds on one thread, with
compilation left out.
"""

import _thread
import multiprocessing
import resource
import runpy
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np
import pandas as pd

import evlab
from benchmarks import fleets
from benchmarks.germany import germany
from benchmarks.measure import show
from benchmarks.problems import SHARED
from benchmarks.release import PROJECT, RELEASE, called_in, released_package
from evlab import Charger, EvlabWarning, FirstCome, Network, Scenario, Vehicle

SIMPY = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "simpy_model.py"))
ONE = {"replications": 1, "threads": 1, "progress": False}


def cpu_seconds(call: Callable[[], Any], repeats: int) -> float:
    """The least CPU time of a few calls."""
    times = []
    for _ in range(repeats):
        start = process_time()
        call()
        times.append(process_time() - start)
    return min(times)


def half_hour_stops(plugs: int, utilisation: float) -> Scenario:
    """One station, at which every vehicle must charge for 30 minutes."""
    network = Network({"source": [0], "target": [1], "time": [10], "energy": [30]})
    charger = Charger(0, 60, plugs=plugs)
    return Scenario(network, [(0, 1, 2 * plugs * utilisation)], [Vehicle(60, 0)], [charger])


def corridor_with(electric: float, patience: float | None = None) -> Scenario:
    """The corridor, with this part of its trips electric."""
    scenario = evlab.examples.corridor()
    factor = electric / sum(car.share for car in scenario.vehicles)
    vehicles = [car.replace(share=factor * car.share) for car in scenario.vehicles]
    return scenario.replace(vehicles=vehicles, patience=patience)


def against_simpy(name: str, scenario: Scenario, vehicles: int = 300_000) -> dict[str, Any]:
    """Both follow the same vehicles of a user optimum. SimPy is handed their departures and plans."""
    flow = evlab.assign(scenario, "user", gap=1e-4, progress=False)
    days = vehicles / flow.demand / 24

    def simulate() -> evlab.Run:
        return evlab.simulate(scenario, flow, days=days, warmup=0, window=60, sample=1, **ONE)

    with warnings.catch_warnings(action="ignore", category=EvlabWarning):  # these runs start empty
        run, ours = simulate(), cpu_seconds(simulate, 5)
    arrivals = SIMPY["replay"](run)
    # evlab goes on sending vehicles while the last measured ones drive.
    ours = (len(arrivals) + flow.demand * run._tally.policy.long_trip / 60) / ours
    theirs = len(arrivals) / cpu_seconds(lambda: SIMPY["simulate"](scenario, arrivals, 60), 1)
    return {"scenario": name, "evlab, vehicles/s": ours, "SimPy, vehicles/s": theirs, "ratio": ours / theirs}


def compiled_germany() -> Scenario:
    """The scenario, once every kernel that it needs is on disk."""
    scenario = germany()
    with warnings.catch_warnings(action="ignore", category=EvlabWarning):
        for policy in (evlab.assign(scenario, "user", progress=False), "informed"):
            evlab.simulate(scenario, policy, duration=10, warmup=0, **ONE)
    return scenario


def weeks(scenario: Scenario, drivers: str, days: int) -> dict[str, Any]:
    """One replication, and the peak memory of the process that it has to itself."""

    def assign() -> evlab.Flow:
        fresh = scenario.replace(network=scenario.network.replace())
        return evlab.assign(fresh, "user", threads=1, progress=False)

    cold, policy = cpu_seconds(assign, 2), assign() if drivers == "planned" else drivers
    with warnings.catch_warnings(action="ignore", category=EvlabWarning):
        evlab.simulate(scenario, policy, duration=10, warmup=0, **ONE)
    start, run = process_time(), evlab.simulate(scenario, policy, days=days, **ONE)
    stops = 24 * run.hours.groupby("hour")["visits"].sum().mean()
    seconds, peak = process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "drivers": drivers,
        "days": days,
        "stops a day": stops,
        "s": seconds,
        "assignment, s": cold,
        "ratio": seconds / cold,
        "MB": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "Ctrl-C, wall s": seconds_to_stop(lambda: evlab.simulate(scenario, policy, days=700, progress=False)),
    }


def seconds_to_stop(call: Callable[[], Any], after: float = 4.0) -> float:
    """How long a call goes on once Ctrl-C is pressed."""
    timer, start = threading.Timer(after, _thread.interrupt_main), perf_counter()
    timer.start()
    with suppress(KeyboardInterrupt):
        call()
    timer.cancel()
    return perf_counter() - start - after


def coverage(plugs: int, utilisation: float) -> dict[str, Any]:
    """How often the default interval holds Erlang C's time."""
    flow = evlab.assign(half_hour_stops(plugs, utilisation))
    with warnings.catch_warnings(record=True, action="always") as told:
        runs = [
            evlab.simulate(flow.scenario, flow, seed=seed, charge_times="exponential", progress=False)
            for seed in range(20)
        ]
    return {
        "plugs": plugs,
        "utilisation": utilisation,
        "Erlang C wait": flow.waiting_time,
        "simulated": np.mean([run.waiting_time for run in runs]),
        "covered, of 20": sum(run.interval[0] < flow.mean_time < run.interval[1] for run in runs),
        "warnings": len(told),
    }


def estimate(name: str, scenario: Scenario, visits: int, warmup: float) -> dict[str, Any]:
    """A visit's wait by `assign`, and in five runs of SimPy. The worst station is by minutes."""
    flow = evlab.assign(scenario.replace(queue=FirstCome()), "user", gap=1e-6, progress=False)
    stations = flow.stations
    minutes = 60 * visits / 5 / stations["visits"].sum()
    runs = [SIMPY["visits_under"](flow, minutes, warmup, seed) for seed in range(5)]
    means = pd.Series([run["wait"].mean() for run in runs])
    simulated = pd.concat(runs).groupby("charger")["wait"].mean()
    worst = (simulated - stations["wait"]).abs().idxmax()
    estimated = np.average(stations["wait"], weights=stations["visits"])
    return {
        "scenario": name,
        "estimate": estimated,
        "SimPy": means.mean(),
        "± (95%)": 2.776 * means.sem(),
        "ratio": means.mean() / estimated,
        "worst station": stations["node"][worst],
        "its estimate": stations["wait"][worst],
        "its SimPy": simulated[worst],
    }


def diverting_week(replications: int) -> dict[str, float]:
    """Ireland's week under the evlab that was imported. The time includes the drivers' first plans."""
    ireland = runpy.run_path(str(SHARED.parent / "cases" / "ireland.py"))["ireland"]
    evlab.simulate(ireland(week=True), "divert", days=0.1, warmup=0, **ONE)
    scenario, start = ireland(week=True), process_time()
    run = evlab.simulate(scenario, "divert", days=7, **ONE | {"replications": replications})
    figures = {"CPU s": process_time() - start, "mean time": run.mean_time, "its margin": run.margin}
    figures |= {"served": run.served, "electric wait": run.electric_wait}
    return figures | {"served's margin": getattr(run, "served_margin", np.nan)}


def against_release(replications: int) -> list[dict[str, Any]]:
    call = f"diverting_week({replications})"
    then, now = (called_in(folder, "simulation", call) for folder in (released_package(), PROJECT))
    return [
        {"replications": replications, "evlab": name, **figures, "ratio": figures["CPU s"] / then["CPU s"]}
        for name, figures in ((RELEASE, then), ("today", now))
    ]


def main(parts: list[str]) -> None:
    if "germany" in parts:  # first, since a process inherits its parent's peak of memory
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            scenario = pool.submit(compiled_germany).result()
            cases = [(drivers, days) for drivers in ("planned", "informed") for days in (7, 70)]
            show("Germany's trucks, 15% electric", [pool.submit(weeks, scenario, *c).result() for c in cases])
    if "divert" in parts:
        show("A diverting week on Ireland", against_release(1) + against_release(5))
    if "simpy" in parts:
        scenarios = {
            "one station": half_hour_stops(4, 0.8),
            "seven nodes": evlab.examples.seven_node(),
            "corridor": evlab.examples.corridor(),
            "Eastern-Massachusetts": fleets.massachusetts(),
        }
        show("Vehicles a second", [against_simpy(*case) for case in scenarios.items()])
    if "intervals" in parts:
        show("Default intervals", [coverage(*case) for case in ((4, 0.95), (4, 0.98), (50, 0.98))])
    if "estimates" in parts:
        rows = [
            estimate("corridor, 10%", corridor_with(0.1), 500_000, 3000),
            estimate("corridor, 15%, patience 60", corridor_with(0.15, patience=60), 500_000, 3000),
            estimate("corridor, 15%, patience 120", corridor_with(0.15, patience=120), 500_000, 10_000),
            estimate("Eastern-Massachusetts", fleets.massachusetts(), 1_000_000, 300),
        ]
        show("Minutes that a visit waits under FirstCome", rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["divert", "germany", "simpy", "intervals", "estimates"])
