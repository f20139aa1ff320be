"""Results as files, figures and command output."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from generated import STARTER, awkward

import evlab
from benchmarks import problems
from evlab import EvlabWarning, InputError, Network, Scenario
from evlab.cli import main
from evlab.viz.layout import places
from evlab.viz.theme import png


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def results(scenario):
    trip = evlab.route(scenario, *scenario.demand.iloc[0, :2])
    return [evlab.assign(scenario), trip, evlab.simulate(scenario, duration=300, window=60)]


def test_names_stay_text_in_displays_figures_and_files(tmp_path):
    for result in results(awkward()):
        assert "<script>" not in result._repr_html_() and "<b></b>" not in result._repr_html_()
        assert png(result.plot()).startswith(b"\x89PNG")
        assert "'=1+1" in result.save(tmp_path / "out.csv").read_text()
    assert "&lt;script&gt;" in evlab.assign(awkward())._repr_html_()


def test_json_is_strict_and_whole(tmp_path):
    flow = evlab.assign(evlab.examples.seven_node())
    document = json.loads(flow.save(tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert document["mean_time"] == flow.mean_time and document["converged"] is True
    assert [arc["flow"] for arc in document["arcs"]] == flow.arcs["flow"].tolist()
    assert document["stations"][0]["plugs"] is None and "routes" not in document
    route = json.loads(flow.save(tmp_path / "a.json", ["routes"]).read_text())["routes"][0]
    assert route["path"] == list(flow.routes["path"][0]) and route["stops"][0]["node"] == 1


def test_a_folder_holds_every_table(tmp_path):
    for result in results(awkward()):
        folder = result.save(tmp_path / type(result).__name__)
        assert {path.stem for path in folder.iterdir()} == {"summary", "provenance", *result._TABLES}


def test_geojson_has_lines_and_points(tmp_path):
    flow = evlab.assign(evlab.load(STARTER))
    features = json.loads(flow.save(tmp_path / "a.geojson").read_text())["features"]
    assert features[0]["geometry"] == {"type": "LineString", "coordinates": [[-3.94, 56.12], [-3.43, 56.4]]}
    assert features[-1]["properties"]["load"] == flow.stations["load"].iloc[-1]
    with pytest.warns(EvlabWarning, match="not longitude"):
        evlab.assign(evlab.examples.seven_node()).save(tmp_path / "b.geojson")
    with pytest.raises(InputError, match="needs coordinates"):
        evlab.assign(awkward()).save(tmp_path / "a.geojson")
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == features


def test_a_tntp_flow_file_reads_back(tmp_path):
    flow = evlab.assign(evlab.examples.seven_node())
    back = evlab.io.read_tntp_flows(flow.save(tmp_path / "flow.tntp"))
    assert back.to_numpy().tolist() == flow.arcs[["source", "target", "flow", "time"]].to_numpy().tolist()
    with pytest.raises(InputError, match="whole numbers"):
        evlab.assign(awkward()).save(tmp_path / "flow.tntp")


@pytest.mark.slow
@pytest.mark.parametrize("side", [5, 42])
def test_a_network_with_no_coordinates_unfolds(side):
    scenario = problems.grid(side, 10, 50)
    xy, network = places(scenario.network), scenario.network
    longest = np.hypot(*(xy[network.tail] - xy[network.head]).T).max()
    assert longest < 4 * np.ptp(xy, axis=0).min() / side
    assert (
        evlab.assign(scenario).plot().axes[0].get_legend().get_title().get_text().startswith("No coordinates")
    )


def test_odd_networks_can_be_drawn():
    arcs = {"source": [1, 1, 2, 3], "target": [2, 2, 2, 4], "time": 0}
    for nodes in (None, {"node": [1, 2, 3, 4, 5], "x": [0, 1, 2, 3, None], "y": 0}):
        scenario = Scenario(Network(arcs, nodes), [(1, 2, 1)])
        assert np.isfinite(places(scenario.network)).all()
        figures = [
            evlab.assign(scenario).plot(),
            evlab.route(scenario, 1, 1).plot(),
            evlab.viz.plot_network(scenario),
        ]
        assert all(png(figure) for figure in figures)


def test_the_assign_command(tmp_path, capsys):
    expected = evlab.assign(evlab.load(STARTER), "user")
    assert main(["assign", STARTER, "--optimum", "user", "--out", str(tmp_path / "out"), "--routes"]) == 0
    assert "Busiest stations" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "routes.csv")["flow"].sum() == pytest.approx(expected.demand)
    assert main(["assign", STARTER, "--optimum", "user", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["mean_time"] == expected.mean_time


def test_the_route_command(capsys):
    assert main(["route", "seven_node", "1", "7", "--initial", "3", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["path"], document["total_time"]) == ([1, 4, 7], pytest.approx(14.4))
    assert main(["route", STARTER, "Stirling", "Fort William", "--vehicle", "Van", "--traffic", "user"]) == 0
    assert "Stirling → Crianlarich → Fort William" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["assign", "missing.toml"], "missing.toml"),
        (["assign", "seven_node", "--subflows", "1"], "jams"),
        (["assign", "seven_node", "--gap", "-1"], "gap"),
        (["assign", "seven_node", "--out", "x.pdf"], ".geojson"),
        (["route", "corridor", "Wets", "East", "--vehicle", "Saloon"], "Did you mean 'West'"),
        (["route", "corridor", "West", "East"], "several vehicles"),
        (["route", "corridor", "West", "East", "--vehicle", "Saloon", "--initial", "8"], "out of range"),
    ],
)
def test_bad_input_gives_one_line_and_exit_code_2(words, message, capsys):
    assert main(words) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


@pytest.mark.slow
def test_ctrl_c_stops_a_solve_that_shows_its_progress():
    program = "import evlab, benchmarks.problems as p; evlab.assign(p.grid(120, 2000, 10**5), gap=0)"
    with subprocess.Popen(
        [sys.executable, "-c", program], stderr=subprocess.PIPE, cwd=Path(__file__).parents[2]
    ) as child:
        try:
            assert b"Assigning" in child.stderr.read(20)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_a_workbook_holds_every_table(tmp_path):
    flow = evlab.assign(evlab.examples.corridor().replace(patience=30))
    sheets = pd.read_excel(flow.save(tmp_path / "flow.xlsx"), sheet_name=None)
    tables = ["arcs", "stations", "vehicles", "dropped", "unserved", "routes"]
    assert [len(sheets[name]) for name in tables] == [len(getattr(flow, name)) for name in tables]
