"""Scores that can be lost, roads that are held out whole, and the first stage of a calibration."""

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab import Charger, EvlabWarning, Network, Scenario, Vehicle, assign, calibrate, validate
from evlab.observed.validation import geh

pytestmark = pytest.mark.filterwarnings("error")


def separate_roads(flows, arcs=1):
    """A scenario of roads that never meet, each of some arcs in a row."""
    ends = [(f"{road}-{at}", f"{road}-{at + 1}", 5) for road in range(len(flows)) for at in range(arcs)]
    return Scenario(Network(ends), [(f"{road}-0", f"{road}-{arcs}", flow) for road, flow in enumerate(flows)])


def towns(visits=1.0, share=0.1):
    """Four stations along a road, each with local visits beside those of the trips along it."""
    nodes = {"node": range(5), "population": [900, 100, None, 300, 50]}
    arcs = pd.DataFrame({"source": range(4), "target": range(1, 5), "time": [30, 20, 40, 30], "length": 50})
    cars = [
        Vehicle(40, 25, consumption=0.2, share=share, name="Car"),
        Vehicle(40, 10, consumption=0.2, final=30, share=0, name="Resident"),
    ]
    demand = [(0, 4, 20, None), *((node, node, visits * node / 4, "Resident") for node in range(1, 5))]
    chargers = [Charger(node, 150, plugs=2 * node) for node in range(1, 5)]
    return Scenario(Network(arcs, nodes), demand, cars, chargers)


def test_no_constant_has_a_better_geh_than_the_baseline():
    rng = np.random.default_rng(1)
    counts = rng.lognormal(4.6, 1.1, 200)
    check = validate(
        assign(separate_roads(counts * rng.lognormal(0, 1.2, 200))), {"arc": range(200), "count": counts}
    )
    best = max((geh(constant, counts) < 5).mean() for constant in np.arange(0, 500, 0.02))
    assert check.scores["geh_share"][1] == pytest.approx(best) and best > check.geh_share
    assert not check.beats_baseline and "the best constant on GEH" in check.note


@pytest.mark.parametrize("coordinates", [{}, {"x": range(31), "y": 0}])
def test_the_neighbouring_counters_can_win(coordinates):
    roads = Network(
        [(at, at + 1, 1) for at in range(30)], {"node": range(31), **coordinates}, geographic=False
    )
    counts = {"arc": range(30), "count": np.repeat([100, 900], 15)}
    check = validate(assign(Scenario(roads, [(0, 30, 200), (15, 30, 500)])), counts)
    assert check.table["neighbours"][[0, 13, 16, 29]].tolist() == [100, 100, 900, 900]
    scores = check.scores.set_index("of")
    assert scores["error"]["model"] < scores["error"]["baseline"]
    assert not check.beats_baseline and "the neighbouring counters on GEH" in check.note


def test_stations_stand_beside_plugs_and_population_and_have_no_geh():
    use = {"node": [1, 2, 3, 4], "visits": np.array([2 * 100, 4 * 100, 6 * 300, 8 * 50]) / 1000}
    check = validate(assign(towns(), "user"), use)
    errors = check.scores.set_index("of")["error"]
    assert errors["population × plugs"] == pytest.approx(0) and errors["plugs"] > 0.1
    assert np.isnan(check.geh_share) and "GEH" not in repr(check)
    assert "The baseline wins on visits: use in proportion to population times plugs" in check.note
    own = validate(assign(towns(), "user"), use | {"population": [1, 2, 3, 5]}).table
    assert (own["population × plugs"] / [2, 8, 18, 40]).std() == pytest.approx(0)


def test_whole_roads_are_held_out():
    truth = np.random.default_rng(0).lognormal(6, 0.7, 20)
    found = calibrate(separate_roads([500] * 20, 3), {"arc": range(60), "count": np.repeat(truth, 3)})
    held = found.table["held_out"].to_numpy().reshape(20, 3)
    assert sorted(np.isfinite(held).sum(axis=1)) == [0] * 16 + [3] * 4
    assert np.nanstd(held) < 1 and found.geh_after == 1  # one road says nothing of another


def test_the_way_back_is_held_out_too():
    ends = [(f"{road}{a}", f"{road}{b}") for road in range(10) for a, b in ("AB", "BA")]
    scenario = Scenario(Network([(*pair, 5) for pair in ends]), [(*pair, 100) for pair in ends])
    held = calibrate(scenario, {"arc": range(20), "count": 150}).table["held_out"].notna()
    assert held.sum() == 4 and held[::2].tolist() == held[1::2].tolist()


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_the_scale_is_fitted_first(size):
    found = calibrate(separate_roads([9 * size, size]), {"arc": [0, 1], "count": [9, 1]}, per="hour")
    assert found.scenario.rates == pytest.approx([9, 1], rel=0.005)
    assert found.factors["fitted"][0] == pytest.approx(1 / size, rel=0.005)


def test_a_fit_that_still_loses_says_so():
    counts = {"arc": [0, 1], "count": [100, 110]}
    with pytest.warns(EvlabWarning, match="disagree"):
        found = calibrate(separate_roads([9, 900]), counts, fit="scale")
    assert "that it was fitted to, a baseline wins" in found.note


def test_the_electric_share_is_fitted_and_the_pairs_are_left():
    scenario = evlab.examples.corridor().replace(patience=60)
    arcs = assign(scenario.scaled(electric=0.07), "user").arcs
    counts = pd.concat(
        pd.DataFrame({"arc": arcs.index, "count": arcs[column], "vehicle": name})
        for name, column in (("all", "flow"), ("electric", "electric_flow"))
    )
    found = calibrate(scenario, counts, hold_out=0)
    assert found.scenario.electric_share == pytest.approx(0.07, rel=0.02) and found.change < 0.005
    assert "set the electric share to 7.0%" in found.note


def test_local_traffic_is_fitted_only_where_the_counts_show_it():
    through = np.geomspace(2, 900, 30)
    scenario = separate_roads(through)
    found = calibrate(scenario, {"arc": range(30), "count": 2 * through + 40})
    assert found.scenario.network.background == pytest.approx(40, rel=0.01) and found.geh_held_out == 1
    assert found.scenario.rates == pytest.approx(2 * through, rel=0.02)
    noisy = {"arc": range(30), "count": through * np.random.default_rng(0).lognormal(0, 0.2, 30)}
    assert not calibrate(scenario, noisy, hold_out=0).scenario.network.background.any()
    kept = calibrate(scenario, {"arc": range(30), "count": 2 * through + 40}, fit="scale", hold_out=0)
    assert not kept.scenario.network.background.any() and np.ptp(kept.scenario.rates / through) < 1e-9


def test_no_background_is_added_that_would_jam_a_lane():
    through = np.geomspace(2, 900, 30)
    scenario = separate_roads(np.append(through, 1))
    arcs = scenario.network.arcs.assign(capacity=[1e5] * 30 + [20])
    scenario = scenario.replace(network=Network(arcs, law=evlab.SpeedDensity()))
    found = calibrate(scenario, {"arc": range(30), "count": through + 40}, hold_out=0)
    assert 0 < found.scenario.network.background.max() < 20 and found.geh_after == 1


@pytest.mark.parametrize("measure", ["visits", "energy", "utilisation"])
def test_the_use_of_stations_is_fitted(measure):
    use = assign(towns(visits=2.5, share=0.05), "user").stations[["node", measure]]
    found = calibrate(towns(), use, hold_out=0)
    assert found.factors["fitted"].tolist() == pytest.approx([1, 0.05, 2.5, 0], rel=0.03)
    assert found.after.error < found.before.error / 30 and "geh" not in repr(found)


def test_one_bad_counter_is_named_and_spoils_no_other():
    truth = np.random.default_rng(0).lognormal(5.7, 0.5, 20)
    counts = np.repeat(truth, 2)
    counts[7] *= 24
    with pytest.warns(EvlabWarning, match=r"check their period.*: row 7 \(arc 7\)\.$"):
        found = calibrate(separate_roads([300] * 20, 2), {"arc": range(40), "count": counts}, hold_out=0)
    assert found.scenario.rates == pytest.approx(truth, rel=0.03) and "arc 7" in found.note
