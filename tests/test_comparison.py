"""What changed between two results."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from generated import awkward, one_station

import evlab
from evlab import Charger, InputError, Network, Scenario, Vehicle
from evlab.examples import corridor
from evlab.viz.layers import layers_of


def test_one_more_plug_against_erlangs_formula():
    # One visit an hour of half an hour waits 30 minutes at one plug, and 2 at two.
    changes = evlab.compare(evlab.assign(one_station(1, 1)), evlab.assign(one_station(1, 2)))
    for table in (changes.stations, changes.operators):
        figures = table.loc[0, ["wait_before", "wait_after", "wait_change", "plugs_change", "visits_change"]]
        assert figures.tolist() == pytest.approx([30, 2, -28, 1, 0])
    assert changes.vehicles["waiting_time_change"][0] == pytest.approx(-28)
    assert changes.summary()["mean_time"] == pytest.approx(-28) and "70.000 → 42.000" in repr(changes)


def test_trips_that_go_unserved_show_by_vehicle_type_and_on_the_map():
    patient, hasty = (one_station(1, 9).replace(patience=minutes) for minutes in (40, 20))
    flow = evlab.assign(hasty, "user")
    changes = evlab.compare(evlab.assign(patient, "user"), flow)
    assert changes.vehicles[["flow_change", "unserved_change"]].values.tolist() == [[-1, 1], [1, 0]]
    assert changes.summary()["served"] == -1
    run = evlab.simulate(hasty, policy=flow, duration=6000)
    assert evlab.compare(flow, run).vehicles["unserved_after"].tolist() == pytest.approx([1, 0], abs=0.2)
    assert [layers_of(each).unserved["unserved"][0] for each in (flow, run)] == pytest.approx([1, 1], abs=0.2)


def test_stations_and_roads_that_only_one_side_has():
    def solved(via, operator):
        arcs = {"source": ["A", via], "target": [via, 9], "time": 5, "energy": 6}
        chargers = [Charger("A", 60, operator="Same"), Charger(via, 60, operator=operator)]
        return evlab.assign(Scenario(Network(arcs), [("A", 9, 4)], [Vehicle(6)], chargers))

    changes = evlab.compare(solved("old", "Leaving"), solved("new", "Coming"))
    assert changes.stations[["node", "status", "visits_change", "plugs_change"]].values.tolist() == [
        ["A", "kept", 0, 0],
        ["new", "opened", 4, np.inf],
        ["old", "closed", -4, -np.inf],
    ]
    energy = changes.operators.set_index("operator")["energy_change"].to_dict()
    assert energy == {"Same": 0, "Coming": 24, "Leaving": -24}
    assert changes.arcs["flow_change"].tolist() == [4, 4, -4, -4]
    assert layers_of(changes).chosen["name"].tolist() == ["new"]


def test_a_result_does_not_differ_from_itself():
    scenario = corridor().replace(chargers=[*corridor().chargers, corridor().chargers[0]])
    run = evlab.simulate(scenario, duration=300, replications=2, policy=(flow := evlab.assign(scenario)))
    for result in (flow, run, evlab.route(scenario, "West", "East", "Saloon")):
        same = evlab.compare(result, result)
        assert len(same.stations) == len(scenario.chargers) and not same.summary().any()
        for table in (same.stations, same.vehicles, same.operators, same.arcs):
            assert not table.filter(like="_change").fillna(0).to_numpy().any()
        plt.close(same.plot())
    vehicles = evlab.compare(flow, run).vehicles
    assert vehicles["mean_time_after"].tolist() == pytest.approx(
        vehicles["mean_time_before"].tolist(), rel=0.15
    )


def test_a_comparison_is_saved_and_shown_like_any_result(tmp_path):
    changes = evlab.compare(
        evlab.assign(awkward()), evlab.assign(awkward().scaled(demand=2).replace(name="<b>x"))
    )
    document = json.loads(changes.save(tmp_path / "a.json").read_text())
    assert document["demand"] == 4 and document["arcs"][0]["flow_change"] == 4
    assert "<script>" not in changes._repr_html_() and "<b>x" not in changes._repr_html_()
    assert evlab.viz.save_map(changes, tmp_path / "a.html").exists()
    with pytest.raises(InputError, match="after must be a result.*Solve it first"):
        evlab.compare(changes.before, awkward())
