import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from io_files import write

from evlab import Charger, EvlabWarning, InputError, Network, Scenario, SpeedDensity, Vehicle, load
from evlab.io import files_of

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
AWKWARD = [7, "7", "007", "7.0", -3, "-3", "NA", "nan", "", " a ", "=1+1", "'7", "'", '\'"a"', "# a", "True"]
AWKWARD += [
    "a,b;c",
    'say "hi"',
    "two\r\nlines",
    "u\u0308",
    "ü",
    "\0",
    "node",
    "1,5",
    "-",
    "```",
    2**70,
    "Total",
]


def town():
    """The scenario that is kept, as version 1 wrote it, in `version_1/`."""
    arcs = {
        "source": [7, "7", "007"],
        "target": ["7", "007", "=A"],
        "time": [0.1 + 0.2, 2, 0],
        "length": [1, 2, 3],
        "capacity": [900, None, np.inf],
        "energy": [None, -0.5, 1],
        "speed": [50, 60, None],
    }
    nodes = {
        "node": [7, "7", "007", "=A"],
        "x": [8, 8.1, 8.2, None],
        "y": 47.0,
        "through": [False, *[True] * 3],
    }
    return Scenario(
        Network(arcs, nodes, law=SpeedDensity(2, 3, 0.01), geographic=True),
        [(7, "=A", 120), ("7", "007", 0)],
        [Vehicle(60, 30, 6, 0.18, 0.4, [(0, 150), (0.8, 35)], "NA")],
        [Charger("007", 150, 3, 4, 0.45, [(0.5, 90)], 0.1, "Café"), Charger(7, 11)],
        toll_weight=0.02,
        distance_weight=0.04,
        name="Town",
    )


def test_a_version_1_file_opens():
    assert load(Path(__file__).parent / "version_1" / "town.toml") == town()


def test_a_saved_scenario_loads_equal_after_a_move(tmp_path):
    path = town().save(tmp_path / "new" / "town.toml")
    assert set(files_of(path)) == set(path.parent.iterdir())
    assert load(path.parent.rename(tmp_path / "moved") / path.name) == town()


@pytest.mark.parametrize("order", [1, -1])
def test_awkward_ids_names_and_floats_survive(tmp_path, order):
    ids = AWKWARD[::order]
    floats = np.random.default_rng(1).lognormal(0, 30, len(ids))
    arcs = pd.DataFrame({"source": ids, "target": ids[1:] + ids[:1], "time": floats, "energy": 1.234})
    texts = [text for text in ids if isinstance(text, str)]
    arcs[[*texts, "Time", "from", "distance", "two_way", "tolls"]] = 1
    arcs["mixed"] = pd.Series(ids[:-3] + [None, True, 0.1], dtype=object)
    arcs["big"] = pd.Series([None] + [2**60 + 1] * (len(ids) - 1), dtype=object)
    scenario = Scenario(
        Network(arcs),
        list(zip(ids, ids[::-1], floats, strict=True)),
        [Vehicle(1 / 3, share=0.01, curve=[(1e-7, 1e17), (1 / 3, 0)], name=text) for text in texts if text],
        [Charger(node, power, name=str(node)) for node, power in zip(ids, floats, strict=True)],
        name="".join(texts),
    )
    loaded = load(scenario.save(tmp_path / "a.toml"))
    assert loaded == scenario
    assert loaded.network.ids == scenario.network.ids


def test_elevations_that_were_not_used_stay_unused(tmp_path):
    arcs = {"source": [1], "target": [2], "time": 1, "length": 1}
    scenario = Scenario(Network(arcs, {"node": [1, 2], "elevation": [0, 50], "lat": 5}))
    assert load(scenario.save(tmp_path / "a.toml")) == scenario


def test_what_a_table_cannot_hold_is_said(tmp_path):
    with pytest.raises(InputError, match=r"node \(0, 0\) cannot be saved"):
        Scenario(Network([((0, 0), (0, 1), 1)])).save(tmp_path / "a.toml")
    with pytest.raises(InputError, match="ends in .toml"):
        town().save(tmp_path / "a.csv")
    with pytest.warns(EvlabWarning, match="'ways' of arcs is saved as text"):
        Scenario(Network([{"source": 1, "target": 2, "time": 1, "ways": [4, 5]}])).save(tmp_path / "a.toml")


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()], ids=repr)
def test_a_failed_save_leaves_the_earlier_files_whole(tmp_path, monkeypatch, failure):
    path = town().replace(vehicles=[]).save(tmp_path / "a.toml")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    move = os.replace

    def fail_last(source, target):
        if target == path:
            raise failure
        move(source, target)

    monkeypatch.setattr(os, "replace", fail_last)
    with pytest.raises((InputError, KeyboardInterrupt)):
        town().scaled(demand=2).save(path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "data" / "arcs.csv", "from,to,time,length\n1,B,30,1000\n")
    write(tmp_path / "data" / "nodes.csv", "node,lon,lat,elevation\n1,8,47,0\nB,8.01,47,30\n")
    return lambda text: write(tmp_path / "study.toml", text, "utf-8-sig")


def test_a_scenario_written_by_hand(study):
    path = study(
        """
        demand = [[1, "B", 5], {origin = "1", destination = "B", flow = 6}]
        law = "speed_density"
        [network]
        file = 'data\\arcs.csv'
        nodes = "data/nodes.csv"
        time_unit = "s"
        length_unit = "m"
        mass = 1200
        [[vehicles]]
        battery = 60
        initial = "50%"
        consumption = 0.25
        curve = [[0, 150], [0.8, 35]]
        [[chargers]]
        longitude = 8.009
        latitude = 47
        power = 50
        """
    )
    scenario = load(path)
    assert scenario.network.time[0] == 0.5 and scenario.network.law == SpeedDensity()
    assert scenario.network.energy[0] == pytest.approx(0.25 + 1200 * 9.80665 * 30 / 3.6e6 / 0.9)
    assert scenario.demand.to_numpy().tolist() == [[1, "B", 5], [1, "B", 6]]
    assert scenario.vehicles == (Vehicle(60, 30, consumption=0.25, curve=[(0, 150), (0.8, 35)]),)
    assert scenario.chargers == (Charger("B", 50),)
    assert [file.name for file in files_of(path)] == ["study.toml", "arcs.csv", "nodes.csv"]


ROADS = 'network = "data/arcs.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nnovelty = 1", "version 2.* Upgrade"),
        ('version = "one"', "version must be"),
        (ROADS + 'demnad = "a.csv"', "Did you mean 'demand'"),
        ('[network]\nfile = "data/arcs.csv"\ntime_units = "h"', "Did you mean 'time_unit'"),
        ('[network]\nfile = "data/arcs.csv"\ntoll_weight = 1', "toll_weight belongs at the top"),
        ('[network]\nfile = "data/arcs.csv"\nhills = "no"', "hills must be true or false"),
        (ROADS + "[[vehicles]]\nbatery = 60", "vehicles entry 1: .*Did you mean 'battery'"),
        (ROADS + "[[chargers]]\nnode = 1", "chargers entry 1: The key power is missing"),
        (ROADS + "[[chargers]]\nnode = 9\npower = 5", "chargers entry 1, column 'node' is '9'"),
        (ROADS + "demand = [[1, 2]]", "demand entry 1: Expected"),
        (ROADS + 'law = "brp"', "Did you mean 'bpr'"),
        (ROADS + '[law]\nname = "bpr"\np = 2', "takes no p"),
        (ROADS + 'toll_weight = "high"', "toll_weight must be a finite number"),
        ('network = "data/arks.csv"', "Did you mean 'arcs.csv'"),
        ("network = 3", "must be a path"),
        ('name = "a"', "network is missing"),
        ("name = \n", "not valid TOML.*line 1"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
    ],
)
def test_a_faulty_scenario_file(study, text, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        load(study(text))


def test_a_folder_that_is_no_scenario_points_to_one(study):
    with pytest.raises(InputError, match="Name a file in it: study.toml"):
        load(study(ROADS).parent)
