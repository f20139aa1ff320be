"""A country's files as they were published, read from a scenario file alone."""

import runpy
from collections import Counter
from pathlib import Path

import pytest

import evlab
from evlab.cli import main

FILE = Path(__file__).with_name("ireland.toml")


def plugs(scenario):
    """How many plugs each node has."""
    return Counter(station.node for station in scenario.chargers for _ in range(station.plugs))


def test_it_is_the_scenario_that_pandas_makes_of_the_files(shared):
    wanted = runpy.run_path(str(shared / "cases" / "ireland.py"))["ireland"](week=True)
    with pytest.warns(evlab.EvlabWarning) as told:
        found = evlab.load(FILE)
    network = found.network
    assert network.arcs.groupby(network.roads)["time"].sum().tolist() == pytest.approx(wanted.network.time)
    dungloe = network.position("Dungloe", "test")
    assert (network.x[dungloe], network.y[dungloe]) == pytest.approx((-8.358333, 54.950278))
    ends = ["origin", "destination"]
    assert found.demand[ends].to_numpy().tolist() == wanted.demand[ends].to_numpy().tolist()
    assert found.rates == pytest.approx(wanted.rates)
    assert found.profile == wanted.profile
    assert {site.replace(name=None) for site in found.candidates} == set(wanted.candidates)

    # Two stations give two nodes each, as in 50(52). They stand on the road between them.
    assert plugs(wanted) - plugs(found) == {50: 8, 22: 2}
    assert plugs(found) - plugs(wanted) == {92: 8, 91: 2}
    assert set(network.arcs["target"][network.arcs["source"] == 92]) == {50, 52}
    assert any("placed by their coordinates" in str(each.message) for each in told)
    assert [(s.power, s.plugs) for s in found.chargers if s.node == 23] == [(150, 2), (50, 1)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
def test_it_gives_a_build_report(shared, tmp_path):
    asked = {"scenario": str(FILE), "money": "1e6", "over": "hour"}
    asked |= {"guesses": "{}", "curve": "[]", "replications": "0"}
    main(
        ["run", "build", *(word for pair in asked.items() for word in ("-p", *pair)), "--out", str(tmp_path)]
    )
    assert "Ireland" in (tmp_path / "build.html").read_text("utf-8")
    before, after = (evlab.load(path) for path in (FILE, next(tmp_path.rglob("built.toml"))))
    assert plugs(after) > plugs(before)
