"""The visits of people who have no plug at home."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from io_files import write

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle
from evlab.io import files_of, local_demand

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
LINE = Network([("A", "B", 40), ("B", "A", 40), ("B", "C", 900), ("C", "B", 900), ("A", "End", 5)])
TWO = Scenario(LINE, chargers=[Charger("A", 50, plugs=1), Charger("B", 50, plugs=3)])


def places(**people):
    return pd.DataFrame({"node": list(people), "population": list(people.values())})


@pytest.mark.parametrize("seed", range(5))
def test_the_visits_are_those_of_huffs_model(seed):
    rng = np.random.default_rng(seed)
    ring = [(n, (n + step) % 9, rng.uniform(5, 60)) for n in range(9) for step in (1, 4)]
    graph = nx.DiGraph([(a, b, {"weight": time}) for a, b, time in ring])
    minutes = dict(nx.all_pairs_dijkstra_path_length(graph))
    chargers = [Charger(int(node), 50, plugs=int(rng.integers(1, 9))) for node in rng.integers(0, 9, 6)]
    towns = pd.DataFrame({"node": rng.integers(0, 9, 7), "population": rng.integers(0, 9000, 7)})
    expected = dict.fromkeys((charger.node for charger in chargers), 0.0)
    for town, people in towns.values:
        pulls = [charger.plugs * np.exp(-minutes[town][charger.node] / 25) for charger in chargers]
        for charger, pull in zip(chargers, pulls, strict=True):
            expected[charger.node] += 70 * people / towns["population"].sum() * pull / sum(pulls)
    rows = local_demand(
        towns, Scenario(Network(ring), chargers=chargers), vehicle="Flat", visits=70, reach=25
    )
    assert dict(zip(rows["origin"], rows["flow"], strict=True)) == pytest.approx(expected)
    assert rows["origin"].equals(rows["destination"]) and set(rows["vehicle"]) == {"Flat"}


def test_a_remote_place_keeps_its_visits_under_a_short_reach():
    assert local_demand(places(C=10), TWO, visits=6, reach=0.01)["flow"].tolist() == [0, 6]


def test_people_who_can_reach_no_charger():
    with pytest.warns(EvlabWarning, match="30 people can reach no charger"):
        assert local_demand(places(A=10, End=30), TWO, visits=6)["flow"].sum() == pytest.approx(6)
    for scenario, towns in ((TWO, places(End=30)), (TWO, places(A=0)), (Scenario(LINE), places(A=5))):
        with pytest.raises(InputError, match="no place with people from which a road leads to a charger"):
            local_demand(towns, scenario, visits=6)


def test_rows_with_no_population():
    with pytest.warns(EvlabWarning, match=r"row 1 has no population. Such rows \(2\)"):
        rows = local_demand(places(A=10, B=None, C="/"), TWO, visits=6)
    assert rows.equals(local_demand(places(A=10), TWO, visits=6))


def test_a_population_that_is_a_sum():
    expected = local_demand(places(A=10, B=35), TWO, visits=6)
    assert local_demand(places(A=10, B="30+5"), TWO, visits=6).equals(expected)


def test_unlimited_plugs():
    def flows(*plugs):
        chargers = [Charger(node, 50, plugs=count) for node, count in zip("AB", plugs, strict=True)]
        return local_demand(places(A=10), Scenario(LINE, chargers=chargers), visits=6)["flow"].tolist()

    assert flows(None, None) == flows(1, 1)
    with pytest.warns(EvlabWarning, match="as if they had the most, 4"):
        assert flows(None, 4) == flows(4, 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs visits"),
        ({"visits": -1}, "visits"),
        ({"visits": 1, "reach": 0}, "reach"),
        ({"visit": 1, "visits": 1}, "option"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        local_demand(places(A=1), TWO, **options)


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "arcs.csv", "from,to,time,length,two_way\nA,B,40,50,yes\n")
    write(tmp_path / "trips.csv", "from,to,flow\nA,B,9\n")
    write(tmp_path / "towns.csv", "town,inhabitants\nA,9000\n")
    text = """network = "arcs.csv"
        demand = "trips.csv"
        chargers = [{node = "A", power = 50, plugs = 9}, {node = "B", power = 50, plugs = 9}]
        vehicles = [{name = "Resident", battery = 60, initial = 12, final = 42, consumption = 0.2, share = 0}]
        local_demand = {file = "towns.csv", visits = 4}"""
    return write(tmp_path / "a.toml", text)


def test_a_scenario_file_adds_the_visits_and_they_reach_the_stations(study):
    scenario = evlab.load(study)
    near = 4 / (1 + np.exp(-1))
    assert scenario.rates.tolist() == pytest.approx([9, near, 4 - near])
    assert "Local charging is an estimate" in scenario.pairs.estimate
    assert study.with_name("towns.csv") in files_of(study)
    assert evlab.load(scenario.save(study.with_name("b.toml"))) == scenario
    stations = evlab.assign(scenario, "user").stations
    assert stations["visits"].tolist() == pytest.approx([near, 4 - near])
    assert stations["energy"].sum() == pytest.approx(4 * 30)


def test_visits_that_outlast_the_patience_are_pointed_out(study):
    assert evlab.assign(evlab.load(study, patience=37), "user").served == pytest.approx(1)
    with pytest.warns(EvlabWarning, match="At 2 stations a visit of 'Resident' takes longer"):
        assert evlab.assign(evlab.load(study, patience=35), "user").served == pytest.approx(0)


def test_options_of_load(study):
    assert evlab.load(study, visits=8).rates.sum() == pytest.approx(17)
    assert evlab.load(study, local_demand=[]).rates.tolist() == [9]
    assert evlab.load(study, demand=[]).rates.sum() == pytest.approx(4)
    assert evlab.load(study, vehicle="conventional").demand["vehicle"].tolist() == [
        "conventional",
        *["Resident"] * 2,
    ]
    with pytest.raises(InputError, match=r"\[local_demand\].*would not charge"):
        evlab.load(study, vehicles=[Vehicle(60, consumption=0.2, name="Resident")])
    with pytest.raises(InputError, match=r"\[local_demand\].*'Tenant', but the scenario has only"):
        evlab.load(study, local_demand={"vehicle": "Tenant"})
