"""The core stands by itself, and progress stays readable in a file."""

import re
import subprocess
import sys
from pathlib import Path

from evlab.core import deadline
from evlab.sweeps.dispatch import ProgressBar

IN_MEMORY = """
import sys, evlab
network = evlab.Network({"source": ["A", "B"], "target": ["B", "C"], "time": 30, "energy": 20})
scenario = evlab.Scenario(network, [("A", "C", 2)], [evlab.Vehicle(30)], [evlab.Charger("B", 50, plugs=2)])
flow = evlab.assign(scenario, "user")
assert flow.stations["energy"][0] > 0 and repr(flow) and evlab.route(scenario, "A", "C").stops.size
print(*(name for name in sys.modules if name.startswith("evlab.")))
"""


def test_an_assignment_imports_only_the_core():
    done = subprocess.run([sys.executable, "-c", IN_MEMORY], capture_output=True, text=True, check=True)
    assert {name.split(".")[1] for name in done.stdout.split()} == {"core"}


def test_progress_in_a_file_is_a_plain_line_every_half_minute(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(deadline._compilation, "working_clock", lambda: now[0])
    with ProgressBar(1000, 0, "point", shown=True) as bar:
        for _ in range(1000):
            now[0] += 0.125
            bar.update()
    lines = capsys.readouterr().err.split("\n")
    assert lines[0] == "Points: 24 of 1000, about 02:02 to go, 3 s"
    assert len(lines) == 6 and not any("\r" in line for line in lines)


def test_nothing_depends_on_how_pandas_evaluates_text():
    """With numexpr installed, `query` and `eval` fail on an empty column of objects."""
    root = Path(__file__).parents[1]
    files = [*(root / "evlab").rglob("*.py"), *(root / "notebooks").glob("*.ipynb")]
    assert not [
        file.name for file in files if re.search(r"\.(query|eval)\(\s*[fr]?\\?[\"']", file.read_text("utf-8"))
    ]
