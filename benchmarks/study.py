"""The study report on the electric Chicago-Sketch, against one assignment: python -m benchmarks.study

The solvers are compiled before the clock starts. The report's time includes starting its kernel.
"""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import evlab
from benchmarks.fleets import chicago
from benchmarks.measure import show, warm_seconds

if __name__ == "__main__":
    scenario = chicago().replace(queue=evlab.FirstCome())
    solve = warm_seconds(lambda: evlab.assign(scenario.replace(), "user", gap=1e-6, progress=False), 1)
    with TemporaryDirectory() as folder:
        evlab.reports.run("study", out=folder)  # compiles the rest
        file = scenario.save(Path(folder, "chicago.toml"))
        start = perf_counter()
        report = evlab.reports.run("study", {"scenario": file}, out=folder)
        seconds, page = perf_counter() - start, report.read_text("utf-8")
    row = {"study, s": seconds, "assign, s": solve, "ratio": seconds / solve, "MB": len(page) / 1e6}
    show("The study report, warm", [row])
    print(*re.findall(r"One more plug was tried[^<]*", page))
