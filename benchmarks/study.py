"""The study report against one assignment: python -m benchmarks.study [SCENARIO FILE]

The scenario is the electric Chicago-Sketch by default. A file's drivers are made to behave as observed. The
solvers are compiled before the clock starts. The report's time includes starting its kernel.
"""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import evlab
from benchmarks.fleets import chicago
from benchmarks.measure import show, warm_seconds

if __name__ == "__main__":
    if sys.argv[1:]:
        scenario = evlab.load(sys.argv[1])
        scenario = scenario.replace(vehicles=[vehicle.as_driven() for vehicle in scenario.vehicles])
    else:
        scenario = chicago().replace(queue=evlab.FirstCome())
    solve = warm_seconds(lambda: evlab.assign(scenario.replace(), "user", gap=1e-6, progress=False), 1)
    with TemporaryDirectory() as folder:
        small = evlab.examples.corridor().replace(profile=[0.5] * 12 + [1.5] * 12, patience=30)
        evlab.reports.run(
            "study", {"scenario": small.save(Path(folder, "small.toml"))}, out=folder
        )  # compiles
        file = scenario.save(Path(folder, "large.toml"))
        start = perf_counter()
        report = evlab.reports.run("study", {"scenario": file}, out=folder)
        seconds = perf_counter() - start
        page = report.read_text("utf-8")
    row = {"study, s": seconds, "assign, s": solve, "ratio": seconds / solve, "MB": len(page) / 1e6}
    show("The study report, warm", [row])
    print(*re.findall(r"Some work was cut short[^<]*", page))
