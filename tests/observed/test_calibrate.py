"""`calibrate`, its commands, and catalogue cars against real drivers."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest

import evlab
from benchmarks import calibration, drivers
from benchmarks.problems import tntp
from evlab import EvlabWarning, InputError, Network, Scenario, Vehicle, assign, calibrate, validate
from evlab.cli import main
from evlab.observed import fitting

FORK = Network(
    [{"source": a, "target": b, "time": 10, "length": 10} for a, b in ("AB", "BC", "BD", "EF", "BA")]
)


def corridor_counts(factor=1.2):
    scenario = evlab.examples.corridor().replace(patience=90)
    arcs = assign(scenario.scaled(demand=factor), "user").arcs.loc[lambda arcs: arcs["flow"] > 1]
    return scenario, arcs[["source", "target"]].assign(count=arcs["flow"])


def test_it_changes_as_little_as_it_can():
    scenario = Scenario(FORK, [("A", "C", 300), ("A", "D", 300), ("A", "B", 0)])
    found = calibrate(scenario, {"arc": [0], "count": [900]})
    assert found.scenario.demand["flow"].tolist() == pytest.approx([450, 450, 0], rel=0.01)
    assert found.change == pytest.approx(0.5, rel=0.02) and "untested" in found.note
    assert "fitted to traffic counts" in found.scenario.pairs.estimate
    assert calibrate(scenario, {"arc": [0, 1], "count": [600, 300]}).scenario.rates == pytest.approx(
        scenario.rates
    )


@pytest.mark.parametrize("factor", [0.01, 50])
def test_a_demand_of_the_wrong_size(factor):
    found = calibrate(
        Scenario(FORK, [("A", "C", 300), ("A", "D", 100)]),
        {"arc": [1, 2], "hourly count": np.array([300, 100]) * factor},
    )
    assert found.scenario.rates / factor == pytest.approx([300, 100], rel=0.1)


def test_vehicle_types_background_and_profile():
    roads = FORK.replace(arcs=FORK.arcs.assign(background=100))
    truck = Vehicle(600, consumption=1, name="Truck", share=0.1)
    scenario = Scenario(roads, [("A", "C", 50, "Truck"), ("A", "C", 500, None)], [truck], profile=[2] * 24)
    counts = {"arc": 1, "vehicle": ["Truck", None], "aadt": [24 * 2 * 280, 24 * (2 * 1000 + 100)]}
    demand = calibrate(scenario, counts).scenario.demand
    assert demand["flow"].tolist() == pytest.approx([200, 800], rel=0.02) and demand["vehicle"][0] == "Truck"


def test_electric_vehicles_and_queues():
    scenario, counts = corridor_counts()
    found = calibrate(scenario, counts)
    assert found.scenario.rates.sum() == pytest.approx(1.2 * scenario.rates.sum(), rel=0.02)
    assert found.after.error < found.before.error / 10
    assert found.after.error == pytest.approx(validate(assign(found.scenario, "user"), counts).error)
    assert found.scenario.replace(demand=scenario.demand) == scenario
    assert len(found.plot().axes) == 3 and found.table["held_out"].count() >= len(counts) // 5


@pytest.mark.filterwarnings("ignore:These counts disagree")
def test_counts_that_would_overload_the_stations():
    scenario, counts = corridor_counts(1)
    found = calibrate(scenario.replace(patience=None), counts.assign(count=5 * counts["count"]), hold_out=0)
    assert found.after.error < found.before.error and found.flow.converged


def test_held_out_counts_are_never_seen():
    scenario, counts = corridor_counts()
    first = calibrate(scenario, counts).table["held_out"].to_numpy()
    spoilt = counts.assign(count=counts["count"] * np.where(np.isnan(first), 1, 3))
    np.testing.assert_allclose(calibrate(scenario, spoilt).table["held_out"], first)


def test_counts_that_cannot_be_used_are_named():
    counts = {
        "name": ["Bridge", "Island", "Ford"],
        "from": list("AEA"),
        "to": list("BFF"),
        "count": [900, 70, 5],
    }
    with pytest.warns(EvlabWarning) as told:
        found = calibrate(Scenario(FORK, [("A", "C", 300)]), counts)
    assert "Ford" in str(told[0].message) and "Island" in str(told[1].message)
    assert "Ford" in found.note and "Island" in found.note
    assert found.scenario.rates[0] == pytest.approx(900, rel=0.02)
    with pytest.raises(InputError, match="Did you mean 'scale'"):
        calibrate(Scenario(FORK, [("A", "C", 300)]), counts, fit=["scales"])


@pytest.mark.filterwarnings("ignore:No trip reaches")
def test_the_time_limit_and_ctrl_c_give_the_best_so_far(monkeypatch):
    scenario, counts = corridor_counts()
    with pytest.warns(EvlabWarning, match="time limit"):
        found = calibrate(scenario, counts, time_limit=0)
    assert (found.status, found.change, found.held_out) == ("stopped", 0, None)
    steps, step = [], fitting._step

    def interrupted(*arguments):
        if steps:
            signal.raise_signal(signal.SIGINT)
        steps.append(1)
        return step(*arguments)

    monkeypatch.setattr(fitting, "_step", interrupted)
    with pytest.warns(EvlabWarning, match="Ctrl-C"):
        found = calibrate(scenario, counts, hold_out=0, fit="pairs")
    assert found.status == "stopped" and found.after.error < found.before.error


@pytest.mark.filterwarnings("ignore:No trip reaches")
def test_commands_and_a_scenario_file_that_names_its_counts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario, counts = corridor_counts()
    counts.assign(count=24 * counts["count"]).to_csv("counts.csv", index=False)
    path = scenario.save("study.toml")
    assert main(["validate", "study.toml"]) == 2 and "names no counts" in capsys.readouterr().err
    path.write_text(path.read_text() + '\n[counts]\nfile = "counts.csv"\nper = "day"\n')
    assert main(["validate", "study.toml", "--json", "--plot", "fit.png"]) == 0
    before = json.loads(capsys.readouterr().out)["error"]
    assert before == pytest.approx(validate(assign(scenario, "user"), path).error) and os.path.getsize(
        "fit.png"
    )
    assert main(["calibrate", "study.toml", "--fitted", "fitted.toml", "--out", "fit.xlsx"]) == 0
    assert "never saw" in capsys.readouterr().out and "demand" in pd.ExcelFile("fit.xlsx").sheet_names
    assert main(["validate", "fitted.toml", "counts.csv", "--per", "day", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error"] < before / 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No trip reaches")
@pytest.mark.parametrize(("name", "least", "seeds"), [("Anaheim", 0.95, 2), ("Winnipeg", 0.95, 1)])
def test_held_out_roads_of_a_spoiled_demand(shared, name, least, seeds):
    truth = assign(tntp(name), "user")
    for seed in range(seeds):
        shares = calibration.trial(truth, 0.3, 0.3, seed=seed)
        assert max(shares["constant"], shares["neighbours"], shares["given"]) + 0.1 < shares["predicted"]
        assert least <= shares["fitted"]


@pytest.mark.filterwarnings("ignore:.*were dropped")
def test_cars_as_driven_make_the_observed_visits(shared):
    real, cars = drivers.real_visits(), drivers.fast_cars()
    assert real == pytest.approx({"minutes": 32.9, "kWh a plug-hour": 59}, rel=0.01)
    assert drivers.visits([car.as_driven() for car in cars]) == pytest.approx(real, rel=0.15)
    assert drivers.visits(cars) != pytest.approx(real, rel=0.15)


def test_timed_runs_at_their_temperatures(shared):
    runs = drivers.timed_runs(cold=True)
    assert (runs["modelled"] / runs["observed"]).mean() == pytest.approx(1, abs=0.04)
