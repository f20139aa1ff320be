"""A saved point is reused only while the files that it read are unchanged."""

import os
import shutil
import sqlite3
import time
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evlab

ROADS = pd.DataFrame({"source": ["A"], "target": "B", "time": 2.0, "capacity": 10})
SCENARIO = evlab.Scenario(evlab.Network(ROADS), [("A", "B", 10)])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")


def sweep(function, grid, scenario=SCENARIO):
    return evlab.sweep(scenario, function, grid, workers=1, store="store", progress=False)


def write_inputs(n):
    for folder in ("gmns", "many", "out"):
        os.makedirs(folder, exist_ok=True)
    Path("gmns/node.csv").write_text("node_id,x_coord,y_coord\n1,0,0\n2,1,1\n")
    Path("gmns/config.csv").write_text("dataset_name,long_length,speed\nx,km,kph\n")
    head = "link_id,from_node_id,to_node_id,directed,length,free_speed"
    Path("gmns/link.csv").write_text(f"{head}\n1,1,2,true,{n},60\n")
    for name in ("factor.txt", "built.dat", f"many/{n}", "shapes.dbf"):
        Path(name).write_text(str(n))
    Path("shapes.shp").touch()
    if n == 2:
        Path("override").touch()
    with closing(sqlite3.connect("numbers.db")) as database:
        database.execute(f"pragma user_version = {n}")


@pytest.mark.slow
def test_a_point_runs_again_when_and_only_when_what_it_read_has_changed():
    def by_shapefile():  # as evlab.io does, before GDAL reads the parts unseen
        Path("shapes").with_suffix(".shp").open().close()
        return os.popen("cat shapes.dbf").read()

    def writing():
        with open("log.csv", "a") as log:
            log.write("ran")
        Path("out/scratch").write_text("5")
        evlab.io.write_table(pd.DataFrame({"at": [time.time()]}), "out/table.csv")
        return Path("out/scratch").read_text()

    readers = {
        "folder": lambda: evlab.io.read_network("gmns", length_unit="km").time[0],
        "text": lambda: np.loadtxt("factor.txt"),
        "built": lambda: Path("built").with_suffix(".dat").resolve().read_text(),
        "listed": lambda: len(list(Path("many").glob("*"))),
        "probed": lambda: 1 + Path("override").exists(),
        "database": lambda: sqlite3.connect("numbers.db").execute("pragma user_version").fetchone()[0],
        "shapefile": by_shapefile,
        "writing": writing,
    }

    def run():
        return sweep(lambda _, way: {"n": float(readers[way]()), "at": time.time()}, {"way": list(readers)})

    write_inputs(1)
    first = run()
    pd.testing.assert_frame_equal(run(), first)
    write_inputs(2)
    second = run()
    assert (first["n"].tolist(), second["n"].tolist()) == ([1] * 7 + [5], [2] * 7 + [5])
    assert (second["at"] == first["at"]).tolist() == [False] * 7 + [True]


@pytest.mark.slow
@pytest.mark.parametrize("keeper", ["closure", "module"])
def test_a_file_kept_from_an_earlier_point_counts_for_later_ones(keeper, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("keeper.py").write_text("import functools\nread = functools.cache(lambda: open('factor').read())")
    kept = {}

    def study(_, n):
        if keeper == "module":
            return n * int(__import__("keeper").read())
        if not kept:
            kept["factor"] = int(Path("factor").read_text())
        return n * kept["factor"]

    for factor in (10, 20):
        Path("factor").write_text(str(factor))
        assert sweep(study, {"n": [1, 2]})["value"].tolist() == [factor, 2 * factor]


@pytest.mark.slow
def test_a_copied_project_reads_its_own_files_and_repeats_its_warnings(tmp_path, monkeypatch):
    def study(_, n):
        warnings.warn("km assumed", evlab.EvlabWarning, stacklevel=1)
        return Path("factor").absolute().read_text(), os.getpid()

    def run():
        with pytest.warns(evlab.EvlabWarning, match="km assumed"):
            return sweep(study, {"n": [1]})["value"][0]

    Path("factor").write_text("old")
    first = run()
    monkeypatch.chdir(shutil.copytree(Path.cwd(), tmp_path / "copy"))
    assert run() == first
    Path("factor").write_text("new")
    assert run()[0] == "new"


@pytest.mark.slow
def test_a_law_of_ones_own_and_the_fields_of_a_scenario_are_swept():
    def study(scenario, **fields):
        changed = scenario.replace(**fields)
        return {"time": float(changed.network.times(changed.rates)[0]), "spread": changed.queue.spread}

    own = SCENARIO.replace(network=evlab.Network(ROADS, law=evlab.Law(lambda r: 1 + 3 * r**2)))
    grid = {"queue": [evlab.FirstCome(0), evlab.FirstCome(1)], "patience": 5, "profile": [[1] * 24]}
    assert sweep(study, grid, own)[["time", "spread"]].values.tolist() == [[8, 0], [8, 1]]


def test_an_index_that_is_not_swept_is_named():
    with pytest.warns(evlab.EvlabWarning, match=r"index \(demand\) is not used"):
        evlab.sweeps.grid.points_of(pd.DataFrame({"demand": [1], "n": [2]}).set_index("demand"))
