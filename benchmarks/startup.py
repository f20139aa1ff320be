"""A small command against its imports, and a first run against the release: python -m benchmarks.startup"""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measure import command_seconds, show
from benchmarks.release import PROJECT, RELEASE, released_package

EVLAB = [sys.executable, "-m", "evlab"]
IMPORTS = [sys.executable, "-c", "import pandas, numba"]


def warm(*words: str) -> dict[str, Any]:
    """The two take turns, so that a change in the machine's pace touches both."""
    pairs = [[command_seconds(*each, repeats=3) for each in ([*EVLAB, *words], IMPORTS)] for _ in range(3)]
    ours, theirs = (median(times) for times in zip(*pairs, strict=True))
    return {
        "command": " ".join(words),
        "s": ours,
        "importing pandas and numba, s": theirs,
        "ratio": ours / theirs,
    }


FIRST_PROGRAM = """
import json, time
start = time.perf_counter()
import evlab
scenario = evlab.examples.corridor().replace(queue=evlab.FirstCome(), patience=60)
evlab.route(scenario, "West", "East", vehicle="Saloon").total_time
times = {"route": time.perf_counter() - start}
flow = evlab.assign(scenario, "user")
flow.served, flow.delay, flow.stations
times["and assign"] = time.perf_counter() - start
costs = {"site_cost": 300_000, "plug_cost": 80_000}
priced = scenario.replace(chargers=[charger.replace(**costs) for charger in scenario.chargers])
evlab.build(evlab.with_candidates(priced, power=300, **costs), budget=1e6).served_charging
times["and build"] = time.perf_counter() - start
evlab.simulate(scenario, flow).mean_time
times["and simulate"] = time.perf_counter() - start
print(json.dumps(times))
"""


def cold(folder: Path) -> dict[str, float]:
    """The seconds after which the README's program has each answer, with the package in this folder."""
    with TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        words = [sys.executable, "-c", FIRST_PROGRAM]
        return json.loads(
            subprocess.check_output(words, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )


if __name__ == "__main__":
    show("Whole commands, already compiled", [warm("--help"), warm("assign", "seven_node")])
    then, now = cold(released_package()), cold(PROJECT)
    rows = [{"answer": a, "release, s": then[a], "today, s": now[a], "ratio": now[a] / then[a]} for a in now]
    show(f"The README's program against release {RELEASE}, with compilation", rows)
