"""The build report's sentences, on a line of roads whose answers can be worked out."""

import base64
import json
from dataclasses import replace

import pandas as pd
import pytest
from generated import STARTER
from report_kit import RUSH, line, report_of

import evlab
from evlab import Charger, FirstCome, Quota, Spacing
from evlab.reports.wording import percent

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")]
QUICK = {"guesses": {}, "curve": [], "replications": 0, "currency": "€"}
COSTS = {"site_cost": 300_000, "plug_cost": 80_000}


def short_of_a_site(**changes):
    """Of 20 electric trips an hour, 10 need no charge, 5 charge at B, and 5 need a station at C too."""
    stations = {
        "chargers": [Charger("B", 60, plugs=1, name="Depot", **COSTS)],
        "candidates": [Charger("C", 60, name="Yard", **COSTS), Charger("Isle", 60, **COSTS)],
    }
    trips = [("A", "B", 20), ("A", "C", 10), ("A", "D", 10)]
    return line(**{"demand": trips, "patience": 60, "queue": FirstCome()} | stations | changes)


@pytest.fixture
def build(tmp_path):
    def run(scenario, **given):
        return report_of("build", tmp_path, {"scenario": scenario} | QUICK | given, top="The stations")

    return run


def test_the_first_screen_has_the_answer_of_the_saved_scenario(build, tmp_path):
    report = build(short_of_a_site(), money=1e6)
    built = evlab.load(tmp_path / "built/built.toml")
    depot, yard = (station.plugs for station in built.chargers)
    plugs = depot - 1 + yard
    cost = 300_000 + 80_000 * plugs
    assert cost <= 1e6 and evlab.assign(built, "user").served_charging == 1
    tiles = [tile.text for tile in report.page.select("dd")]
    assert tiles == [f"€{cost:,}", "1", f"{60 * plugs} kW", "100%"]
    assert f"Open 1 station with plugs of 60 kW: Yard ({yard} plugs)." in report.top
    assert f"{depot - 1} at Depot" in report.top and "€300,000 for sites" in report.top
    assert "50% need a charge, and the share of those that is served goes from 50% to 100%" in report.top
    assert "without it, 50% of electric trips are lost" in report.top and "left at 1" not in report.text
    link = report.page.select_one("a[download='plan.csv']")["href"]
    assert base64.b64decode(link.partition(",")[2]) == (tmp_path / "built/plan.csv").read_bytes()


def test_with_no_question_it_holds_the_wait_in_the_busiest_hours(build):
    report = build(short_of_a_site(profile=RUSH), replications=2)
    assert report.scheme.worst_wait <= 5 and report.scheme.served > 0.98
    assert "in the day's busiest hours is" in report.top and "A simulated week" in report.text


def first_screen(report):
    return report.text.partition("The works")[0]


def test_it_leads_with_the_profile_and_its_busiest_hours(build, tmp_path):
    report = build(short_of_a_site(profile=RUSH), money=380_000)
    built = evlab.load(tmp_path / "built/built.toml")
    levels = report.scheme.levels
    served = [
        evlab.assign(built.scaled(demand=factor), "user").served_charging for factor in levels["factor"]
    ]
    tiles = {tile.dt.text: tile.dd.text for tile in report.page.select("dl div")}
    before = percent(report.scheme.served_charging_before)
    label = f"of trips that need a charge are served over the day, against {before} with nothing built"
    assert tiles[label] == percent(levels["weight"] @ served)
    assert tiles["are served in the day's busiest hour"] == percent(served[-1]) != percent(served[0])
    assert "has not been scored against any observation" in first_screen(report)
    steady = build(short_of_a_site(profile=RUSH), money=380_000, over="hour")
    assert "served over the day" in first_screen(steady) and "is served in the steady hour" in steady.top


def test_the_first_screen_says_when_the_simulated_week_disagrees(build):
    """An assignment knows nothing of a full waiting room, which here turns many drivers away."""
    cramped = short_of_a_site(chargers=[Charger("B", 60, plugs=2, room=0, **COSTS)])
    report = build(cramped, money=0, replications=2)
    assert report.scheme.served_charging - report.run.served_charging > 0.05
    assert f"a simulated week serves {percent(report.run.served_charging)}" in first_screen(report)
    assert "simulated week" not in first_screen(build(short_of_a_site(), money=1e6, replications=2))


def test_rules_are_kept_and_priced(build):
    """The money opens one site. The rule takes it to Isle, where it serves nobody."""
    rules = [Quota("sites", nodes=["Isle"], least=1, name="A site on the isle")]
    report = build(short_of_a_site(rules=rules), money=700_000, curve=[0, 100_000, 1.2e6])
    assert [site.node for site in report.scheme.chargers] == ["Isle"]
    assert "Met: A site on the isle" in first_screen(report) and "1 of 1" in first_screen(report)
    assert "So the rules cost 50 points of service" in report.top
    assert [other.budget for other in report.others] == [1.2e6]
    with pytest.raises(evlab.Infeasible, match="A site on the isle"):
        build(short_of_a_site(rules=rules), money=100_000)
    with pytest.raises(evlab.InputError, match="Rules"):
        build(short_of_a_site(rules=rules), budget=300_000)


def test_with_no_question_a_spacing_is_kept_and_its_gaps_are_listed(build):
    report = build(short_of_a_site(demand=[("A", "C", 10)], rules=[Spacing(["A", "D"], km=100)]))
    assert [site.node for site in report.scheme.chargers] == ["C"]
    assert "100 km, the longest stretch" in first_screen(report) and "So the rules add €380,000" in report.top
    assert report.scheme.gaps["km"].tolist() == [100] * 3 and "The stretches between" in report.top


def test_counts_that_the_file_names_are_scored_on_the_first_screen(build, tmp_path):
    file = short_of_a_site().save(tmp_path / "counted.toml")
    file.write_text(f'counts = "counts.csv"\n{file.read_text()}')
    (tmp_path / "counts.csv").write_text("source,target,count\nA,B,41\nB,C,90\n")
    report = build(file, money=1e6, demand=2)
    assert report.fit.table["modelled"].tolist() == pytest.approx([40, 20])
    assert report.fit.note in first_screen(report) and "not been scored" not in report.text


def test_a_budget_for_sites_is_never_called_the_cost(build):
    report = build(short_of_a_site(), budget=300_000)
    assert report.scheme.site_count == 1 and report.scheme.cost == 300_000 + 80_000 * report.scheme.added
    assert report.page.dd.text == f"€{report.scheme.cost:,.0f}" and report.scheme.added > 2
    assert "The budget of €300,000 pays for sites alone, so it is not the scheme's cost" in report.top
    assert report.points["value"].tolist() == pytest.approx([75, 100])


def test_costs_left_at_one_are_pointed_out_until_they_are_given(build):
    scenario = short_of_a_site(chargers=[Charger("B", 60, plugs=1)])
    assert "some costs were left at 1: plug_cost at 1 station" in build(scenario, share=1).top
    report = build(scenario, share=1, plug_cost=1000)
    assert "left at 1" not in report.text and report.scheme.cost == 300_000 + 1000 * report.scheme.added
    assert "the cost is not money" in build(line(plugs=1), share=1).top


def test_guesses_test_the_scheme_and_futures_shape_it(build):
    more = {"twice the trips": {"demand": 2}}
    tested, shaped = (build(short_of_a_site(), share=1, **{kind: more}) for kind in ("guesses", "futures"))
    assert "it fares worst with twice the trips" in tested.top and "as large a share" in shaped.top
    assert shaped.scheme.cost == tested.schemes["twice the trips"].cost > tested.scheme.cost
    assert f"{tested.scheme.added} to {shaped.scheme.added} new plugs" in tested.top
    assert "Every one of these schemes opens Yard" in tested.top


def test_a_guess_with_no_scheme_is_a_finding(build):
    report = build(short_of_a_site(), share=1, guesses={"frost": {"consumption": 2}})
    assert "No scheme was found with frost" in report.top and "when it serves 0%" in report.top


def test_stages_add_up_and_the_curve_rises(build):
    stages = {2030: {"money": 100_000}, 2035: {"money": 900_000, "demand": 1.5}}
    report = build(short_of_a_site(), stages=stages, curve=[0, 500_000])
    assert "2030: Add 1 plug to today's stations: 1 at Depot. That costs €80,000." in report.top
    assert report.scheme.cost == report.points["cost"].sum() and report.scheme.flow.electric_demand == 30
    assert (
        report.rows.sort_values("cost")["served_charging"].is_monotonic_increasing and len(report.rows) == 3
    )


def test_a_search_that_ran_out_of_time_says_so(build, monkeypatch):
    engine = evlab.build
    monkeypatch.setattr(evlab, "build", lambda *a, **k: replace(engine(*a, **k), status="stopped"))
    assert "before the search ran out of time, open 1 station" in build(short_of_a_site(), money=1e6).top


@pytest.mark.parametrize(
    ("scenario", "given", "said"),
    [
        (short_of_a_site(), {"money": 0}, "The scheme builds nothing."),
        (short_of_a_site(), {"money": 80_000, "wait": 1}, "1 minute that was asked for is missed at"),
        (short_of_a_site(), {"demand": 2, "initial": 0.9, "power": 50}, "Demand is 2 times"),
        (short_of_a_site(patience=None), {}, "so a patience is assumed"),
        (line(demand=[("A", "B", 5)]), {}, "No electric trip needs a charge."),
        (line(plugs=None), {}, "Plugs are unlimited at 1 station"),
        (line(chargers=[]), {"budget": 0}, "The scheme builds nothing."),
        (line(plugs=2), {"goal": "time", "budgets": [1]}, "busiest nodes: delay (min)"),
    ],
)
def test_odd_scenarios_and_questions(build, scenario, given, said):
    assert said in build(scenario, **given).text


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"money": 1e6, "share": 0.9}, "Ask one question"),
        ({"money": 1e6, "budget": 1e6}, "Ask one question"),
        ({"budget": 1, "futures": {"a": {}}}, "futures"),
        ({"money": -1}, "money"),
        ({"over": "week"}, "over"),
        ({"wait": -1}, "wait"),
        ({"guesses": {"cold": {"consumtion": 2}}}, "Did you mean 'consumption'"),
        ({"stages": {2030: 3e6}}, "stages"),
        ({"electric": 0}, "no electric demand"),
    ],
)
def test_a_bad_question_is_refused(build, given, said):
    with pytest.raises(evlab.InputError, match=said):
        build(short_of_a_site(), **given)


def test_the_starters_report_hides_its_code_and_carries_its_files(tmp_path):
    asked = {"scenario": STARTER, "money": 150_000, "guesses": {}, "curve": [0], "replications": 2}
    page = evlab.reports.run("build", asked, out=tmp_path).read_text("utf-8")
    assert 'class="code"' not in page and 'download="plan.geojson"' in page
    rows = pd.read_csv(tmp_path / "tables/build/plan.csv")
    points = json.loads((tmp_path / "tables/build/plan.geojson").read_bytes())["features"]
    assert [point["geometry"]["coordinates"] for point in points] == rows[["x", "y"]].to_numpy().tolist()
    assert 100_000 < rows["cost"].sum() <= 150_000
    assert evlab.load(tmp_path / "scenarios/build/built.toml").stations.plugs.sum() == rows["plugs"].sum()
