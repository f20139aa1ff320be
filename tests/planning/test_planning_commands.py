"""Planning as users reach it: by commands and in sweeps."""

import json

import pandas as pd
import pytest
from siting_kit import region

import evlab
from evlab.cli import main


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A file with no stations, and a candidates' table with costs."""
    monkeypatch.chdir(tmp_path)
    scenario = region(0, patience=90).replace(chargers=[], candidates=[])
    scenario.save("bare.toml")
    (tmp_path / "sites.csv").write_text("node,power,site_cost,plug_cost\nb,150,3,2\ny,150,1.5,2\na,50,4,1\n")
    return scenario


def test_site_and_then_size_on_the_command_line(bare, capsys):
    words = ["site", "bare.toml", "--candidates", "sites.csv", "--share", "0.9", "--built", "sited.toml"]
    assert main([*words, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["cost"], printed["status"], printed["sites"][0]["node"]) == (1.5, "optimal", "y")
    assert main(["size", "sited.toml", "--wait", "2", "--built", "sized.toml", "--out", "plugs.csv"]) == 0
    sized, plugs = evlab.load("sized.toml"), pd.read_csv("plugs.csv")
    assert sized == evlab.size(evlab.load("sited.toml"), 2).scenario and "Stations" in capsys.readouterr().out
    assert plugs["cost"].tolist() == [2 * sized.chargers[0].plugs]


def test_a_command_says_which_candidates_it_made_and_prints_a_curve(bare, capsys):
    assert main(["site", "bare.toml", "--budget", "0", "2", "--site-cost", "2", "--out", "curve.csv"]) == 0
    assert "8 candidates of 150 kW" in capsys.readouterr().err
    assert pd.read_csv("curve.csv")[["budget", "site_count"]].to_numpy().tolist() == [[0, 0], [2, 1]]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("site bare.toml --budget -1", "budget must be 0 or more"),
        ("site bare.toml --budget 1 --candidates sites.csv --power 9", "leave out --power"),
        ("site bare.toml --budget 1 --built x.csv", "ends in .toml"),
        ("site bare.toml --share 1 --power 1", "together serve 0"),
        ("site bare.toml", "--budget --share is required"),
        ("size bare.toml", "no chargers"),
    ],
)
def test_a_command_names_bad_input(bare, capsys, words, message):
    assert main(words.split()) == 2 and message in capsys.readouterr().err


@pytest.mark.slow
def test_a_sweep_spreads_budgets_and_years_over_dask(bare, need):
    def plan(scenario, budget, growth):
        found = evlab.site(evlab.with_candidates(scenario.scaled(demand=growth)), budget=budget)
        return {"served": found.served, "plugs": evlab.size(found.scenario).added}

    grid = {"budget": [1, 2], "growth": [1, 3]}
    with need("distributed").Client(processes=False, n_workers=1, dashboard_address=None) as client:
        table = evlab.sweep(bare, plan, grid, scheduler=client)
    expected = [plan(bare, *point) for point in table[list(grid)].itertuples(index=False)]
    assert table[["served", "plugs"]].to_dict("records") == expected
    assert table["plugs"][1] > table["plugs"][0]
