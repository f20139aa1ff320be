import datetime
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from waiting_kit import is_gone, wait_until

import evlab
from evlab.sweeps.fingerprint import Fingerprint
from evlab.sweeps.inputs import Disk, files_in
from evlab.sweeps.store import Store

SCENARIO = evlab.Scenario(evlab.Network([("A", "B", 2.0)]), [("A", "B", 10)])
SCRIPT = """
import os, pathlib, tempfile, time
from dataclasses import dataclass
import evlab, helpers

NAMES = {"a", "b", "c", "d"}

@dataclass
class Weight:
    size: int = 2

def study(scenario, n):
    with open("calls", "a") as log:
        print(n, os.getpid(), file=log)
    tempfile.mkdtemp()
    while n == 2 and not os.path.exists("go"):
        time.sleep(0.02)
    return {"flow": helpers.times(scenario.rates.sum(), n) * Weight().size, "names": len(NAMES)}

scenario = evlab.Scenario(evlab.Network([("A", "B", 2.0)]), [("A", "B", 10)])
print(evlab.sweep(scenario, study, {"n": range(4)}, workers=1, store="store")["flow"].tolist())
"""


@pytest.mark.slow
def test_a_killed_sweep_resumes_without_redoing_finished_points(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helpers.py").write_text("def times(a, b):\n    return a * b\n")
    (temporary := tmp_path / "tmp").mkdir()
    (log := tmp_path / "calls").touch()

    def start(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed, "TMPDIR": str(temporary)}
        return subprocess.Popen(
            [sys.executable, "script.py"], cwd=tmp_path, env=environment, stdout=subprocess.PIPE
        )

    with start("1") as first:
        try:
            wait_until(
                lambda: log.read_text().count("\n") == 3 and len([*tmp_path.glob("store/*.json")]) == 2
            )
        finally:
            first.kill()
    wait_until(lambda: is_gone(int(log.read_text().split()[1])))
    assert not list(temporary.iterdir())

    (tmp_path / "go").touch()
    (tmp_path / "script.py").write_text("# Lines have moved.\n" + SCRIPT)
    assert start("2").communicate()[0].strip() == b"[0.0, 20.0, 40.0, 60.0]"
    assert log.read_text().split()[::2] == ["0", "1", "2", "2", "3"]


@pytest.mark.slow
def test_a_file_named_by_a_point_counts_as_an_input(tmp_path):
    def sweep():
        grid = {"file": [tmp_path / "a.txt", tmp_path / "b.txt"]}
        return evlab.sweep(
            SCENARIO, lambda _, file: (file.read_text(), os.getpid()), grid, workers=1, store=tmp_path
        )

    for name in ("a.txt", "b.txt"):
        (tmp_path / name).write_text("old")
    first = sweep()
    pd.testing.assert_frame_equal(sweep(), first)
    (tmp_path / "b.txt").write_text("new")
    second = sweep()
    assert second["value"][0] == first["value"][0]
    assert second["value"][1][0] == "new"


def test_a_scenario_file_brings_its_tables(tmp_path):
    SCENARIO.save(tmp_path / "study.toml")
    files = files_in({"scenario": ["study.toml"], "optimum": "user"}, tmp_path)
    assert sorted(files) == sorted(tmp_path.iterdir())
    store = Store(tmp_path / "store")
    for edited in (False, True):
        store.find("key", files)
        if edited:
            files[-1].write_text("edited while the point ran")
        store.write("key", "", [{}])
        assert (store.find("key", files) is None) == edited


def key_of(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    fingerprint = Fingerprint(namespace["f"])
    return fingerprint.hex, Disk().contents(fingerprint.files, Path.cwd())


@pytest.mark.parametrize(
    "template",
    [
        "f = lambda s: {}",
        "def f(s, k={}): return k",
        "def f(s, *, k={}): return k",
        "k = {}\ndef f(s): return [k for _ in s]",
        "f = (lambda k: lambda s: k)({})",
        "def g(n): return g(n - 1) if n else {}\ndef f(s): return g(3)",
        "import functools\nf = functools.partial(max, {})",
        "import functools\n@functools.cache\ndef g(): return {}\nf = lambda s: g()",
        "import numba\n@numba.njit\ndef g(): return {}\nf = lambda s: g()",
        "class A:\n @property\n def k(self): return {}\nclass B(A): pass\nf = lambda s: B().k",
        "class A:\n def go(self, s): return self.k\na = A()\na.k = {}\nf = a.go",
        "k = dict(a={}).values()\nf = lambda s: sum(k)",
        "class Scale:\n def __init__(self): self.__wrapped__, self.k = max, {}\nf = Scale()",
        "import enum\nclass A(enum.Enum):\n k = {}\nf = lambda s: A.k.value",
        "import numpy as np\nk = np.zeros(5000)\nk[2500] = {}\nf = lambda s: k",
        "import numpy as np\nk = np.random.default_rng({})\nf = lambda s: k",
        "import pandas as pd\nk = pd.DataFrame([[1, '1'][{} - 1], 'a'])\nf = lambda s: k",
        "import evlab\nf = evlab.Scenario(evlab.Network([('A', 'B', {})]))",
        "import evlab\nf = evlab.Scenario(evlab.Network([(1, 2, 1)]), chargers=[evlab.Charger(1, {})])",
        "import evlab\nf = evlab.Network([(1, 2, 1)], law=evlab.Law(lambda r: 1 + r + r * {} * 0))",
    ],
)
def test_the_key_changes_with_each_input_and_only_then(template):
    assert key_of(template.format(1)) == key_of("\n\nunused = 5\n" + template.format(1))
    assert key_of(template.format(1)) != key_of(template.format(2))


def test_every_field_of_the_model_changes_the_key():
    car, stop = evlab.Vehicle(60, consumption=0.2), evlab.Charger("A", 50, plugs=2)
    cars = {"final": 9, "power": 90, "mass": 2000, "value_of_time": 0.3, "initial": (10, 50)}
    stops = {"grid": 80, "room": 3, "site_cost": 7, "plug_cost": 7, "operator": "North"}
    changes = [{}, {"queue": evlab.FirstCome()}, {"queue": evlab.FirstCome(0.3)}, {"patience": 1}]
    changes += [{"detour": 1}, {"profile": [1] * 24}, {"candidates": [stop]}, {"chargers": [stop]}]
    changes += [{"vehicles": [car.replace(**dict([pair]))]} for pair in [("battery", 60), *cars.items()]]
    changes += [{"chargers": [stop.replace(**dict([pair]))]} for pair in stops.items()]
    roads = evlab.Network(pd.DataFrame({"source": ["A"], "target": "B", "time": 2.0, "length": 2.0}))
    keys = {Fingerprint(SCENARIO.replace(network=roads, **change)).hex for change in changes}
    assert len(keys) == len(changes)


@pytest.mark.parametrize(
    ("source", "file"), [("def f(s): import near", "far.py"), ("f = lambda s: open('t.csv')", "t.csv")]
)
def test_the_key_follows_files_that_the_code_imports_or_names(tmp_path, monkeypatch, source, file):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("near.py").write_text("import os, far")
    Path(file).write_text("1")
    before = key_of(source)
    Path(file).write_text("2")
    assert key_of(source) != before


def test_the_key_changes_with_evlabs_version(monkeypatch):
    before = Fingerprint(SCENARIO).hex
    monkeypatch.setattr(evlab, "__version__", "99")
    assert Fingerprint(SCENARIO).hex != before


def test_the_first_store_format_still_opens(tmp_path):
    store = Store(shutil.copytree(Path(__file__).with_name("store_format_1"), tmp_path / "store"))
    rows = [
        {"mean_time": 31.45, "converged": True, "node": "Köln", "wait": math.inf, "note": None}
        | {"path": (1, "B"), "stops": [{7: 2.5}], "start": pd.Timestamp("2024-03-01 08:00")}
        | {"span": pd.Timedelta(minutes=5), "day": datetime.date(2024, 3, 1)}
    ]
    assert store.read("point") == rows
    store.write("again", "", rows)
    assert store.read("again") == rows


def test_a_damaged_point_is_run_again_and_a_later_format_is_refused(tmp_path):
    (tmp_path / "torn.json").write_text('{"format": 1, "ro')
    (tmp_path / "later.json").write_text('{"format": 2}')
    assert Store(tmp_path).read("torn") is None
    with pytest.raises(evlab.InputError, match="later evlab"):
        Store(tmp_path).read("later")
