import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from io_files import write

from evlab import (
    Charger,
    EvlabWarning,
    FirstCome,
    InputError,
    Law,
    Network,
    Quota,
    Scenario,
    Spacing,
    SpeedDensity,
    Vehicle,
    load,
)
from evlab.io import files_of
from evlab.io.scenario_files.loading import counts_of
from evlab.rules import Rule

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning", "ignore:.*has no charging curve")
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
        version = 2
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
    cut = load(path, cut=True)  # which is the default from version 3
    assert cut.network.time[:2] == pytest.approx([0.45, 0.05]) and cut.chargers[0].node == "1-B 1"
    assert cut == load(write(path, path.read_text().replace("version = 2", "")))


ROADS = 'network = "data/arcs.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 5\nnovelty = 1", "version 5.* Upgrade"),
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


def village():
    """Columns that had no meaning when the release wrote this scenario to `version_1/`."""
    arcs = {"source": [1, 2], "target": [2, 3], "time": 0.5, "length": 900, "capacity": 9000, "lanes": 1}
    arcs |= {"oneway": False, "direction": -1, "grade": 5, "rise": 9, "VDF_cap1": 5, "allowed_uses": "walk"}
    arcs |= {"bidirectio": True, "link_toll": 3}
    return Scenario(Network(arcs), [(1, 3, 9)], [Vehicle(60, 0.8, 0.1, 18)], [Charger(2, 22000, plugs=1)] * 2)


def city():
    """The scenario that is kept, as version 2 wrote it, in `version_2/`."""
    arcs = {"source": ["Köln", "B"], "target": ["B", "C"], "time": 9, "length": 10, "capacity": 900}
    arcs |= {"geometry": ["LINESTRING (7 51, 7.1 51)", None], "energy": [2.5, 1], "rise": [100, -100]}
    arcs |= {"reference_energy": [2.5, 1], "reference_mass": 1900, "oneway": False}
    return Scenario(
        Network(arcs, law=Law([1, 0, 0.2], pole=3)),
        [("Köln", "C", 50)],
        [Vehicle(60, (1e-7, 50), consumption=0.2, final=12, power=100, mass=2100, value_of_time=0.3)],
        [Charger("B", 150, plugs=8, grid=800, room=0, operator="North"), Charger("C", 50)],
        queue=FirstCome(0.3),
        patience=0,
        detour=0.1,
        profile=np.arange(24) / 7,
        candidates=[Charger("Köln", 350, site_cost=5, plug_cost=0)],
    )


def country():
    """The scenario that is kept, as version 3 wrote it, in `version_3/`."""
    nodes = {"node": [1, 2], "name": ["Köln", None], "region": ["West", "East"]}
    truck = Vehicle(600, consumption=1.2, share=0, name="Truck", top_speed=80, breaks=(270, 45))
    return Scenario(
        Network([{"source": 1, "target": 2, "time": 9, "length": 10}], nodes),
        [(1, 2, 50, None), (1, 2, 5, "Truck"), (1, 2, 7, "conventional")],
        [Vehicle(60, consumption=0.17).as_driven(), truck],
        [Charger(2, 150, efficiency=0.93)],
    )


def province():
    """The scenario that is kept, as version 4 wrote it, in `version_4/`."""
    nodes = {"node": [1, 2], "name": ["Köln", None], "region": ["West", "East"]}
    return Scenario(
        Network([{"source": 1, "target": 2, "time": 9, "length": 10}], nodes),
        chargers=[Charger(2, 150, plugs=2, most_plugs=6)],
        candidates=[Charger(1, 150, required=True), Charger(2, 50, most_plugs=12)],
        rules=[
            Spacing(["Köln", 2], km=60, power=400, plug_power=150, name="AFIR"),
            Quota("plugs", region="West", least=20),
            Quota("cost", nodes=[2], most=0),
        ],
    )


@pytest.mark.parametrize("field", ["chargers", "candidates", "rules"])
def test_each_newer_thing_needs_version_4(tmp_path, field):
    scenario = Scenario(province().network, **{field: getattr(province(), field)})
    assert scenario.save(tmp_path / "a.toml").read_text().startswith("version = 4")
    assert load(tmp_path / "a.toml") == scenario


@pytest.fixture
def with_rules(tmp_path):
    write(tmp_path / "arcs.csv", "from,to,time,length\nA,B,60,100\n")
    write(tmp_path / "sites.csv", "node,required\nA,yes\nB,\n")
    top = 'network = "arcs.csv"\ncandidates = {file = "sites.csv", power = 150, most_plugs = 8}\n'
    return lambda text: write(tmp_path / "a.toml", top + text)


def test_rules_as_a_user_writes_them(with_rules):
    spacing = '[[rules]]\nkind = "Spacing"\nnodes = ["A", "B"]\nkm = 60\n'
    path = with_rules(spacing + '[[rules]]\nwhat = "sites"\nmost = 3\n')
    scenario = load(path)
    assert scenario.rules == (Spacing(["A", "B"], 60), Quota("sites", most=3))
    assert scenario.candidates == (
        Charger("A", 150, required=True, most_plugs=8),
        Charger("B", 150, most_plugs=8),
    )
    assert load(path, rules=[]).rules == ()
    assert load(path, rules=scenario.rules[1:]).rules == scenario.rules[1:]
    assert load(with_rules(spacing.replace("[[rules]]", "[rules]"))).rules == scenario.rules[:1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[rules]]\nkind = "spacin"', "rule 1: kind must be"),
        ("[[rules]]\nkm = 60", "rule 1: A spacing needs the key nodes"),
        ('[[rules]]\nwhat = "sites"\nleest = 1', "no key 'leest'. Did you mean 'least'"),
        ('[[rules]]\nkm = 60\nnodes = ["A", "Z"]', "no node 'Z'"),
        ('[[rules]]\nwhat = "sites"\nleast = 1\npatience = 3', "patience belongs at the top"),
        ('rules = "rules.csv"', "Expected a section"),
    ],
)
def test_a_faulty_rule(with_rules, text, message):
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        load(with_rules(text))


def test_a_rule_that_is_code_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="holds no code"):
        province().replace(rules=[type("Mine", (Rule,), {})()]).save(tmp_path / "a.toml")


def test_habits_and_limits_as_a_user_writes_them(tmp_path):
    write(tmp_path / "arcs.csv", "from,to,time,length\nA,B,60,100\n")
    write(tmp_path / "cars.csv", "from,to,flow\nA,B,10\n")
    write(tmp_path / "counts.csv", "from,to,count\nA,B,10\n")
    write(
        tmp_path / "fleet.csv",
        "name,battery,share,consumption (Wh/km),charge_to,top_speed (mph),break_every (h),break_minutes\n"
        "Van,90,0.1,90:200 120:300,80%,50,4.5,45\n",
    )
    text = """network = "arcs.csv"
        counts = { file = "counts.csv", per = "day" }
        demand = [{ file = "cars.csv" }, { file = "cars.csv", vehicle = "Truck" }]
        [[vehicles]]
        battery = 60
        consumption = 0.17
        as_driven = true
        [[vehicles]]
        name = "Truck"
        share = 0
        battery = 600
        consumption = [[60, 1.0], [80, 1.2]]
        breaks = { every = 270, minutes = 45 }
    """
    scenario = load(path := write(tmp_path / "a.toml", text))
    truck = Vehicle(600, consumption=[(60, 1), (80, 1.2)], share=0, name="Truck", breaks=(270, 45))
    assert scenario.vehicles == (Vehicle(60, consumption=0.17).as_driven(), truck)
    assert scenario.demand["vehicle"].fillna("").tolist() == ["", "Truck"]
    assert counts_of(path).options == {"per": "day"} and tmp_path / "counts.csv" in files_of(path)
    (van,) = load(path, vehicles=tmp_path / "fleet.csv", demand=[("A", "B", 1)], as_driven=True).vehicles
    assert (van.consumption, van.breaks) == (((90, 0.2), (120, 0.3)), truck.breaks)
    assert (van.charge_to, van.charging_speed, round(van.top_speed)) == (0.8, 0.77, 80)


@pytest.mark.parametrize(("version", "build"), [(1, village), (2, city), (3, country), (4, province)])
def test_stored_files_open_and_are_written_in_the_oldest_version_that_serves(tmp_path, version, build):
    assert load(Path(__file__).parent / f"version_{version}" / f"{build.__name__}.toml") == build()
    path = build().save(tmp_path / "a.toml")
    assert load(path) == build() and path.read_text().startswith(f"version = {version}")


@pytest.mark.parametrize("field", ["vehicles", "chargers", "queue", "patience", "profile", "network"])
def test_each_newer_thing_needs_version_2(tmp_path, field):
    plain = Scenario(Network(city().network.arcs[["source", "target", "time", "length"]]))
    path = plain.replace(**{field: getattr(city(), field)}).save(tmp_path / "a.toml")
    assert path.read_text().startswith("version = 2")


def test_a_shape_of_any_length_survives(tmp_path):
    line = f"LINESTRING ({', '.join(f'{n} {n}' for n in range(30_000))})"
    scenario = Scenario(Network([{"source": 1, "target": 2, "time": 1, "geometry": line}]))
    assert load(scenario.save(tmp_path / "a.toml")) == scenario


@pytest.mark.parametrize(
    "law", [Law(lambda r: 1 + r), type("Mine", (SpeedDensity,), {})()], ids=["def", "class"]
)
def test_a_law_that_is_code_is_not_saved(tmp_path, law):
    with pytest.raises(InputError, match="holds no code.*polynomial"):
        Scenario(Network([(1, 2, 1)], law=law)).save(tmp_path / "a.toml")
    assert not list(tmp_path.iterdir())


def test_options_reach_the_parts_that_take_them(tmp_path):
    arcs = write(tmp_path / "arcs.csv", "from,to,time,Exponent\nA,B,0.5,2\n")
    sites = write(tmp_path / "sites.csv", "node,Rated\nA,11\nB,150\n")
    options = {"chargers": sites, "columns": {"power": "Rated"}, "least_power": 50, "time_unit": "h"}
    with pytest.warns(EvlabWarning, match="below 50 kW"):
        scenario = load(arcs, **options, queue="first-come")
    assert scenario.chargers == (Charger("B", 150),) and scenario.network.time[0] == 30
    assert scenario.queue == FirstCome()
    with pytest.raises(InputError, match="within is for demand or chargers or candidates.*, but no file"):
        load(arcs, within=5)
    with pytest.raises(InputError, match="Did you mean 'length_unit'"):
        load(arcs, lenght_unit="mi")


def test_a_saved_table_may_gain_a_column_or_be_replaced(tmp_path):
    path = Scenario(Network([(1, 2, 5)])).save(tmp_path / "a.toml")
    write(tmp_path / "a.arcs.csv", "source,target,time,oneway\n1,2,5,no\n")
    assert len(load(path).network.time) == 2
    write(tmp_path / "a.arcs.csv", "from,to,time,length\n1,2,0.5,50\n")
    with pytest.warns(EvlabWarning, match="time_unit='h'"):
        load(path)
