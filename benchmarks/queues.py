"""Thirty like scenarios with first-come queues, against the release: python -m benchmarks.queues [name ...]

Each has 37 more plugs, shared at random among today's stations. Compilation is left out.
"""

import runpy
import sys
from time import perf_counter

import numpy as np

import evlab
from benchmarks.germany import TRUCK
from benchmarks.measure import show
from benchmarks.problems import MIRROR, SHARED
from benchmarks.release import PROJECT, RELEASE, called_in, released_package

LIMIT = 15  # seconds for each scenario


def ireland() -> evlab.Scenario:
    return runpy.run_path(str(SHARED.parent / "cases" / "ireland.py"))["ireland"]()


def dutch_trucks() -> evlab.Scenario:
    """A fifth are electric, and ten of the busiest nodes have four plugs."""
    roads = evlab.datasets.load("trucks-NL", mirror=MIRROR)
    entering = evlab.assign(roads, progress=False).arcs.groupby("target")["flow"].sum()
    today = [evlab.Charger(node, 800, setup=5, plugs=4) for node in entering.nlargest(30).index[::3]]
    trucks = [TRUCK.replace(share=0.2, initial=200)]
    return roads.replace(vehicles=trucks, chargers=today, detour=0.15, queue=evlab.FirstCome())


SCENARIOS = {"Ireland": ireland, "Dutch": dutch_trucks}


def measured(name: str) -> list[tuple[float, bool]]:
    """The seconds of each scenario to the default gap, and whether it got there."""
    scenario = SCENARIOS[name]()
    rng = np.random.default_rng(0)
    evlab.assign(scenario, "user", progress=False)
    runs = []
    for _ in range(30):
        more = rng.multinomial(37, rng.dirichlet(np.ones(len(scenario.chargers))))
        chargers = [c.replace(plugs=c.plugs + n) for c, n in zip(scenario.chargers, more, strict=True)]
        start = perf_counter()
        flow = evlab.assign(scenario.replace(chargers=chargers), "user", time_limit=LIMIT, progress=False)
        runs.append((perf_counter() - start, flow.converged))
    return runs


def main(names: list[str]) -> None:
    rows = []
    for name in names:
        for version, folder in ((RELEASE, released_package()), ("today", PROJECT)):
            seconds, converged = np.array(called_in(folder, "queues", f"measured({name!r})")).T
            times = {"median, s": np.median(seconds), "slowest, s": seconds.max()}
            ratio = seconds.max() / np.median(seconds)
            rows.append(
                {"network": name, "version": version, **times, "ratio": ratio, "converged": converged.sum()}
            )
    show(f"First-come equilibria, with a limit of {LIMIT} s and without compilation", rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(SCENARIOS))
