"""The notebooks that a release's `evlab init` copied still run, and still say what they computed."""

import shutil
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

import evlab

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")]


@pytest.fixture
def report(tmp_path):
    """Run a user's copy on one plug at B, too few in the peak, and trips to D that need a new station."""
    arcs = [{"source": a, "target": b, "time": 60, "length": 100} for a, b in ("AB", "BC", "CD")]
    scenario = evlab.Scenario(
        evlab.Network(arcs),
        [("A", "C", 6), ("A", "D", 2)],
        [evlab.Vehicle(30, consumption=0.2, share=0.5)],
        [evlab.Charger("B", 60, plugs=1)],
        profile=[0.5] * 15 + [2.0] * 3 + [0.5] * 6,
    )

    def run(notebook, *, plugs=1, **parameters):
        copy = shutil.copy(Path(__file__).parent / notebook, tmp_path)
        file = scenario.replace(chargers=[scenario.chargers[0].replace(plugs=plugs)]).save(
            tmp_path / "s.toml"
        )
        page = evlab.reports.run(copy, {"scenario": file} | parameters, out=tmp_path / "out")
        return BeautifulSoup(page.read_bytes(), "html.parser").get_text(" ")

    return run


def test_the_study_of_2bc989d(report):
    text = report("2bc989d/study.ipynb", time_limit=float("inf"), shares=[0.3, 0.6], days=3)
    assert "Open 1 station of 60 kW, at C" in text and "Add 1 plug to keep each station's mean wait" in text
    assert "The price of anarchy is" in text and "As the fleet turns electric" in text


def test_the_build_of_2bc989d(report, tmp_path):
    assert "A budget of 1 serves 100.00%" in report("2bc989d/build.ipynb", budgets=[1])
    assert [c.node for c in evlab.load(tmp_path / "out/scenarios/build/built.toml").chargers] == ["B", "C"]


def test_the_study_of_4605f79(report):
    text = report("4605f79/study.ipynb", plugs=4, shares=[0.3, 0.6], replications=2)
    assert "No plan can serve 1 vehicles an hour" in text


def test_the_study_of_d332e8a(report):
    text = report("d332e8a/study.ipynb", shares=[0.3, 0.6], days=3)
    assert "Of the electric trips that need a charge, 75% are served" in text
    assert "Add 1 plug to today's stations: 1 at B" in text and "Open 1 station with plugs of 60 kW" in text


def test_the_build_of_d332e8a(report, tmp_path):
    text = report("d332e8a/build.ipynb", money=9)
    assert "the share of those that is served goes from 75% to 100%" in text
    assert len(evlab.load(tmp_path / "out/scenarios/build/built.toml").chargers) == 2
