"""The commands take the readers' options, and the settings of a scenario."""

import json
import subprocess
import sys
from argparse import ArgumentParser

import pandas as pd
import pytest
from io_files import write

import evlab
from evlab.cli import main
from evlab.cli.scenarios import add_scenario_arguments, scenario_from


def scenario(*words):
    add_scenario_arguments(parser := ArgumentParser())
    return scenario_from(parser.parse_args(list(map(str, words))))


def test_every_mend_can_be_typed(tmp_path, capsys):
    arcs = write(tmp_path / "arcs.csv", "Von;to;time;length\nA;B;0,5;30\n")
    mends = ["--columns", "source=Von", "--time-unit", "h", "--set", "length_unit=mi", "--two-way"]
    assert main(["route", str(arcs), "B", "A", *mends, "--json"]) == 0
    trip = json.loads(capsys.readouterr().out)
    assert (trip["total_time"], trip["length"]) == (30, 30 * 1.609344)


def test_a_part_and_its_own_options(tmp_path):
    sites = write(tmp_path / "sites.csv", "node,Rated,plugs\n2,50,1\n2,50,2\n")
    found = scenario(
        "seven_node", "--candidates", sites, "--set", "candidates.columns.power=Rated", "--set", "merge=true"
    )
    assert found.candidates == (evlab.Charger(2, 50, plugs=3),)


def test_settings_and_scales():
    words = (
        "corridor --patience 30 --detour 0.1 --queue first-come --spread 0.3 --consumption 1.3 --electric 0.2"
    )
    wanted = evlab.examples.corridor().replace(patience=30, detour=0.1, queue=evlab.FirstCome(0.3))
    assert scenario(*words.split()) == wanted.scaled(consumption=1.3, electric=0.2)
    with pytest.raises(evlab.InputError, match="length_unit is for network, but no file"):
        scenario("corridor", "--length-unit", "mi")


def test_unserved_trips_come_first(capsys):
    assert main(["assign", "corridor", "--optimum", "user", "--patience", "5", "--gap", "1e-4"]) == 0
    text = capsys.readouterr().out
    assert text.index("served") < text.index("Largest unserved trips") < text.index("Busiest")


@pytest.mark.slow
def test_an_example_needs_no_reader():
    code = "import sys, evlab.cli; evlab.cli.main(['assign', 'seven_node']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"evlab.io", "networkx", "openpyxl"} & {*loaded.split()}


def test_simulate_takes_days_and_informed_drivers(tmp_path, capsys):
    day = [0.2] * 7 + [1.0] * 12 + [0.2] * 5
    profile = write(tmp_path / "day.csv", "factor\n" + "\n".join(map(str, day)))
    words = f"simulate corridor --policy informed --days 1 --replications 2 --seed 3 --profile {profile}"
    assert main([*words.split(), "--out", str(tmp_path / "run.xlsx")]) == 0
    text = capsys.readouterr().out
    run = evlab.simulate(
        evlab.examples.corridor().replace(profile=day), "informed", days=1, replications=2, seed=3
    )
    assert f"wait {run.electric_wait:.1f} minutes" in text.splitlines()[0] and "waits by hour" in text
    pd.testing.assert_frame_equal(pd.read_excel(tmp_path / "run.xlsx", "hours"), run.hours, check_dtype=False)


def test_a_mend_can_be_pasted_from_its_message(tmp_path):
    sites = write(tmp_path / "sites.csv", "node,Rated\n2,50\n")
    found = scenario("seven_node", "--chargers", sites, "--set", "columns={'power': 'Rated'}")
    assert found.chargers == (evlab.Charger(2, 50),)
