"""Released notebooks call `query` on our tables. With numexpr that fails on an empty column of objects."""

from pathlib import Path

import pytest
from report_kit import line, report_of

import evlab

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")]
RELEASES = Path(__file__).parents[1] / "releases"
NO_STATIONS = line(chargers=[], demand=[("A", "B", 5)])
NO_QUEUES = line(demand=[("A", "B", 5)])


@pytest.mark.parametrize("release", ["4605f79", "2bc989d", "d332e8a"])
@pytest.mark.parametrize("scenario", [NO_STATIONS, NO_QUEUES, line(vehicles=[], chargers=[])])
def test_a_study_with_empty_tables(release, scenario, tmp_path):
    given = {"scenario": scenario, "shares": [0.5], "replications": 2}
    report = report_of(RELEASES / release / "study.ipynb", tmp_path, given, top="Method")
    assert report.user.mean_time == evlab.assign(scenario, "user").mean_time


@pytest.mark.parametrize("scenario", [NO_STATIONS, NO_QUEUES, line(chargers=[])])
@pytest.mark.parametrize("question", [{"budget": 0}, {"money": 0, "wait": 5}])
def test_a_build_with_empty_tables(scenario, question, tmp_path):
    given = {"scenario": scenario, "guesses": {"more": {"demand": 2}}, "replications": 2} | question
    assert "builds nothing" in report_of(RELEASES / "d332e8a/build.ipynb", tmp_path, given, top="Method").text
